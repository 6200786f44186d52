"""`gearing compare`: proves a book's closes against those that the provider published."""

import sys
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from datetime import date
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from engine.errors import GearingError
from feeds.files import ReadOptions
from gearing.commands.options import DEFAULT_PREFIX, BookPath, Plot, Prefix, Until, check_out_is_no_input
from gearing.commands.reading import FILES_HELP, with_reading
from gearing.commands.terminal import progress_line, remark
from publishers.text import printable

if TYPE_CHECKING:
    from engine.book.book import Book
    from engine.messages.types import Message
    from gearing.comparing.comparison import Comparison


@with_reading()
def compare(
    book_path: BookPath,
    against: Annotated[
        list[str],
        typer.Option(
            metavar="INDEX=FILE[:COLUMN]",
            show_default=False,
            help="The provider's closes of an index. Repeatable. FILE alone serves if it names the book's indices.",
        ),
    ],
    reading: ReadOptions,
    files: Annotated[list[Path] | None, typer.Argument(metavar="FILE...", help=FILES_HELP, show_default=False)] = None,
    kafka: Annotated[
        str | None,
        typer.Option(metavar="HOST:PORT", envvar="GEARING_KAFKA", help="Without files: read the live journal."),
    ] = None,
    prefix: Prefix = DEFAULT_PREFIX,
    tolerance_bp: Annotated[
        float,
        typer.Option(
            metavar="BP", envvar="GEARING_TOLERANCE_BP", help="The drift allowed beyond the provider's rounding."
        ),
    ] = 1.0,
    rounding: Annotated[
        float | None,
        typer.Option(
            metavar="STEP",
            envvar="GEARING_ROUNDING",
            help="The provider's step, such as 0.05. Default: as its closes show.",
        ),
    ] = None,
    until: Until = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", envvar="GEARING_OUT", help="Write every compared day to a .csv file.")
    ] = None,
    plot: Plot = None,
    as_json: Annotated[bool, typer.Option("--json", envvar="GEARING_JSON", help="Print one JSON object.")] = False,
) -> None:
    """Put each published close beside ours, in basis points. Exits with status 1 if one is beyond the tolerance."""
    import orjson

    from feeds.book_file import load_book
    from feeds.decoding.decoder import parse_time
    from gearing.comparing.findings import explain_command
    from gearing.comparing.outcome import compare_closes
    from gearing.comparing.table import as_csv
    from publishers.files import replacing

    if out and out.suffix.lower() != ".csv":
        raise GearingError(f"--out {out}: end the name in .csv.")
    if not (files or kafka):
        raise GearingError("there is no input. Name files of events or an exported journal, or give --kafka.")
    check_out_is_no_input(out, [*map(str, files or ()), *against])
    book = load_book(book_path)
    # Files win, since GEARING_KAFKA may be set for the whole shell.
    events = files or _live_journal(book, str(kafka), prefix)
    source = list(map(str, files)) if files else ["--kafka", str(kafka), "--prefix", prefix]
    until_ns = parse_time(until, book.schedule) if until else None

    with ExitStack() as stack:
        table = stack.enter_context(replacing(out)) if out else None
        if plot:
            from gearing.comparing.plot import draw
            from publishers.plot.canvas import picture_file

            stack.enter_context(picture_file(plot, lambda: draw(book.name, outcome.indices)))
        with progress_line("replayed") as progress:
            outcome = compare_closes(book, events, against, reading, tolerance_bp, rounding, until_ns, progress, remark)
        if table:
            table.write(as_csv(outcome.indices))

    if as_json:
        sys.stdout.buffer.write(orjson.dumps(outcome.to_dict(), option=orjson.OPT_INDENT_2 | orjson.OPT_APPEND_NEWLINE))
    else:
        _print(outcome.indices, explain_command(book_path, source, reading, outcome.is_only_the_providers))
    sys.stdout.flush()
    if not outcome.agrees:
        raise typer.Exit(1)


def _live_journal(book: "Book", kafka: str, prefix: str) -> Callable[[date], Sequence["Message"]]:
    from gearing.commands.logs import start_logging
    from gearing.comparing.live import published_since
    from gearing.kafka.connection import Connection
    from gearing.kafka.topics import Topics
    from gearing.live.store import Store

    start_logging()
    return partial(published_since, Store(Connection.from_environment(kafka), Topics(prefix), book))


def _print(comparisons: Sequence["Comparison"], explain: Callable[[str, date], str]) -> None:
    """Prints the tables and then the verdicts, so that every verdict stays on the screen."""
    from gearing.comparing.findings import cautions, summary, verdict
    from gearing.comparing.table import text_lines

    for comparison in comparisons:
        typer.secho(printable(comparison.index), bold=True)
        typer.echo("\n".join(text_lines(comparison, sys.stdout.isatty())) + "\n")
    for comparison in comparisons:
        first = comparison.first_beyond
        headline, *details = verdict(comparison)
        typer.secho(printable(headline), bold=True, fg="red" if first else "green")
        for line in (*details, *summary(comparison), *cautions(comparison)):
            typer.echo(f"  {line}")
        if first:
            typer.echo(f"  To see how our close came about:\n    {printable(explain(comparison.index, first.date))}")
