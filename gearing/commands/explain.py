"""`gearing explain`: shows how a level came about."""

import shutil
import sys
from pathlib import Path
from typing import Annotated

import typer

from engine.errors import GearingError
from feeds.files import ReadOptions
from gearing.commands.options import DEFAULT_PREFIX, BookPath, Prefix
from gearing.commands.reading import FILES_HELP, with_reading
from gearing.commands.terminal import progress_line


@with_reading()
def explain(
    book_path: BookPath,
    at: Annotated[
        str,
        typer.Option(
            metavar="TIME",
            envvar="GEARING_AT",
            show_default=False,
            help="A date for that day's close, or a time for the level at or last before it: 2024-01-04T10:15.",
        ),
    ],
    reading: ReadOptions,
    files: Annotated[
        list[Path] | None,
        typer.Argument(metavar="FILE...", help=f"An exported journal, or events: {FILES_HELP}", show_default=False),
    ] = None,
    index: Annotated[
        str | None, typer.Option(metavar="ID", envvar="GEARING_INDEX", help="Not needed if the book has one index.")
    ] = None,
    kafka: Annotated[
        str | None,
        typer.Option(metavar="HOST:PORT", envvar="GEARING_KAFKA", help="Without files: read the live journal."),
    ] = None,
    prefix: Prefix = DEFAULT_PREFIX,
    as_json: Annotated[bool, typer.Option("--json", envvar="GEARING_JSON", help="Print one JSON object.")] = False,
) -> None:
    """Show how a level came about: the formula with its numbers, where each came from, and what else affected it."""
    import orjson

    from feeds.book_file import load_book
    from gearing.explaining.explanation import lines
    from gearing.explaining.question import Question
    from gearing.explaining.text import WIDTH

    question = Question.of(load_book(book_path), index, at)
    if files:  # they win, since GEARING_KAFKA may be set for the whole shell
        from gearing.explaining.recorded import from_files

        with progress_line("read") as progress:
            explanation = from_files(question, files, reading, progress)
    elif kafka:
        import asyncio

        from gearing.commands.logs import start_logging
        from gearing.explaining.live import from_kafka
        from gearing.kafka.connection import Connection
        from gearing.kafka.topics import Topics
        from gearing.live.store import Store

        start_logging()
        store = Store(Connection.from_environment(kafka), Topics(prefix), question.book)
        explanation = asyncio.run(from_kafka(question, store))
    else:
        raise GearingError("there is no input. Name files of events or an exported journal, or give --kafka.")

    if as_json:
        options = orjson.OPT_INDENT_2 | orjson.OPT_APPEND_NEWLINE
        sys.stdout.buffer.write(orjson.dumps(explanation.to_dict(), option=options))
    else:
        for line in lines(
            explanation, min(WIDTH, shutil.get_terminal_size().columns) if sys.stdout.isatty() else WIDTH
        ):
            typer.secho(line, bold=True if line[:1].strip() else None)
    sys.stdout.flush()
    if not explanation.agrees:
        raise typer.Exit(1)
