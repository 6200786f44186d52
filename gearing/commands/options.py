"""Arguments and options that several commands share."""

from collections.abc import Iterable
from pathlib import Path
from typing import Annotated

import typer

from engine.errors import GearingError
from gearing.commands.reading import FILES_HELP

BookPath = Annotated[Path, typer.Argument(metavar="BOOK", help="The book, a TOML file.", show_default=False)]
Files = Annotated[list[Path], typer.Argument(metavar="FILE...", help=FILES_HELP, show_default=False)]
Kafka = Annotated[
    str,
    typer.Option(
        metavar="HOST:PORT",
        envvar="GEARING_KAFKA",
        show_default=False,
        help="The brokers, separated by commas. TLS and SASL are set by GEARING_KAFKA_* variables.",
    ),
]
Prefix = Annotated[str, typer.Option(envvar="GEARING_PREFIX", help="The start of every topic's name.")]
DEFAULT_PREFIX = "gearing"
Until = Annotated[
    str | None, typer.Option(metavar="TIME", envvar="GEARING_UNTIL", help="Run to this time, or this day's close.")
]
Plot = Annotated[
    Path | None, typer.Option(metavar="FILE", envvar="GEARING_PLOT", help="Draw to a .png, .svg or .pdf file.")
]


def day_option(name: str, help: str) -> typer.models.OptionInfo:
    option: typer.models.OptionInfo = typer.Option(
        f"--{name}", formats=["%Y-%m-%d"], metavar="DATE", envvar=f"GEARING_{name.upper()}", help=help
    )
    return option


def check_out_is_no_input(out: Path | None, arguments: Iterable[str | Path]) -> None:
    """Each argument is a file as the user named it, perhaps with a symbol, a sheet or a column."""
    from feeds.files.file_argument import file_argument_of

    paths = (file_argument_of(argument).path for argument in arguments)
    if out and out.exists() and any(path.exists() and out.samefile(path) for path in paths):
        raise GearingError(f"--out {out}: this is one of the input files. Name another.")
