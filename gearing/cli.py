"""The `gearing` command. An error that users can cure exits with status 2, any other with 1."""

import os
import sys
from collections.abc import Sequence
from importlib import import_module
from typing import Annotated

import typer

from engine.errors import GearingError, ServiceError
from gearing.commands.help_page import PlainCommand, PlainGroup
from gearing.tuning import tune_process
from publishers.text import printable

COMMANDS = (
    "demo",
    "init",
    "check",
    "replay",
    "run",
    "feed",
    "watch",
    "serve",
    "journal",
    "explain",
    "compare",
    "apply",
    "approve",
    "audit",
    "restate",
    "suspend",
    "resume",
    "backup",
    "restore",
    "review",
    "simulate",
)


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"gearing {version('gearing')}")
        raise typer.Exit


def _main_options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Calculates leveraged and inverse indices, and the notes on them, live or from files.

    A book is one TOML file that describes your indices. Start with `gearing demo`.
    """


def build_app(commands: Sequence[str] = COMMANDS) -> typer.Typer:
    app = typer.Typer(
        cls=PlainGroup,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    app.callback()(_main_options)
    for name in commands:
        app.command(name, cls=PlainCommand)(getattr(import_module(f"gearing.commands.{name}"), name))
    return app


def main() -> None:
    tune_process()
    # Typer sets up every command that it is given, so it is given only the one that is asked for.
    named = [name for name in COMMANDS if [name] == sys.argv[1:2]]
    try:
        build_app(named or COMMANDS)(prog_name="gearing")
    except (GearingError, ServiceError, OSError) as error:
        if isinstance(error, BrokenPipeError):  # as in `gearing replay ... | head`
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        else:
            print(f"gearing: {printable(str(error))}", file=sys.stderr)
        sys.exit(2 if isinstance(error, GearingError) else 1)
