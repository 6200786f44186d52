"""`gearing replay`: calculates levels from files."""

import sys
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import typer

from engine.errors import HaltError
from feeds.files import ReadOptions
from gearing.commands.options import BookPath, Files, Plot, Until, check_out_is_no_input
from gearing.commands.reading import with_reading
from gearing.commands.terminal import progress_line, remark
from publishers.text import printable


@with_reading()
def replay(
    book_path: BookPath,
    files: Files,
    reading: ReadOptions,
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE", envvar="GEARING_OUT", help="Write to a .jsonl, .csv or .parquet file."),
    ] = None,
    closes_only: Annotated[
        bool, typer.Option("--closes-only", envvar="GEARING_CLOSES_ONLY", help="Leave out `level` messages.")
    ] = False,
    until: Until = None,
    plot: Plot = None,
) -> None:
    """Calculate levels from files or an exported journal. Prints a summary, or JSON Lines when piped."""
    from engine.messages.encoding import json_lines
    from feeds.book_file import load_book
    from feeds.decoding.decoder import parse_time
    from gearing.replaying import EventReplay, replay_files
    from publishers.files import Write, message_file
    from publishers.terminal.endings import Endings

    book = load_book(book_path)
    until_ns = parse_time(until, book.schedule) if until else None
    check_out_is_no_input(out, files)

    with ExitStack() as stack:
        writers: list[Write] = []
        summary, endings = None, Endings()
        if out:
            writers.append(stack.enter_context(message_file(out)))
        if plot:
            from publishers.plot.drawing import plot_file

            writers.append(stack.enter_context(plot_file(plot, book)))
        if sys.stdout.isatty():
            from publishers.terminal.summary import Summary

            summary = Summary(book)
            writers.append(summary.add)
        else:
            writers.append(endings.add)
        if not (summary or out):
            writers.append(lambda messages: sys.stdout.buffer.write(json_lines(messages)))

        with progress_line("replayed") as progress:
            run = replay_files(book, files, reading, closes_only, until_ns, progress)
            try:
                for messages in run:
                    for write in writers:
                        write(messages)
            except HaltError:
                remark(run.remarks())
                raise
    sys.stdout.flush()
    if isinstance(run, EventReplay) and (summary or sys.stderr.isatty()):
        for account in run.source.accounts:
            print(printable(account.line()), file=sys.stdout if summary else sys.stderr, flush=True)
    if summary:
        from rich.console import Console

        summary.print(Console())
    remark([*run.remarks(), *endings.remarks()])
