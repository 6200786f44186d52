"""`gearing restate`: corrects a live book's recorded input."""

import logging
from pathlib import Path
from typing import Annotated

import typer

from engine.errors import GearingError
from feeds.files import ReadOptions
from gearing.commands.options import DEFAULT_PREFIX, BookPath, Kafka, Prefix
from gearing.commands.reading import CORRECTION_OPTIONS, with_reading
from gearing.commands.terminal import remark
from publishers.text import printable

MAX_CORRECTIONS = 5000
REJECTS_PER_REQUEST = 40_000
"""As many as fit in one Kafka message."""
MAX_REASON_CHARACTERS = 1000


@with_reading(*CORRECTION_OPTIONS)
def restate(
    book_path: BookPath,
    kafka: Kafka,
    reading: ReadOptions,
    reason: Annotated[
        str,
        typer.Option(
            envvar="GEARING_REASON",
            show_default=False,
            help="Why, in words for the desks. Required, except with --from-rejects.",
        ),
    ] = "",
    file: Annotated[
        Path | None, typer.Argument(metavar="FILE", help="Corrections as CSV: action,ts,symbol,price,type.")
    ] = None,
    cancel: Annotated[
        list[str] | None,
        typer.Option(metavar="SYMBOL@TIME", help="Take out a tick; with a bare date, a close or rate."),
    ] = None,
    replace: Annotated[
        list[str] | None,
        typer.Option(metavar="SYMBOL@TIME=PRICE", help="Change a tick; with a bare date, a close or rate."),
    ] = None,
    add: Annotated[
        list[str] | None,
        typer.Option(metavar="SYMBOL@TIME=PRICE", help="Put in a tick, a close or a rate that never came."),
    ] = None,
    from_rejects: Annotated[
        bool,
        typer.Option("--from-rejects", help="Take in the events that were rejected as late, or that wait for you."),
    ] = False,
    prefix: Prefix = DEFAULT_PREFIX,
    yes: Annotated[bool, typer.Option("--yes", "-y", envvar="GEARING_YES", help="Publish without asking.")] = False,
) -> None:
    """Correct recorded input. Shows each close that changes and, once confirmed, publishes `restated` messages."""
    import asyncio
    from functools import partial
    from uuid import uuid4

    from engine.book.book import Book
    from engine.restatement.corrections import Correction, Request
    from engine.storage.snapshot import recorded_book
    from feeds.book_file import load_book
    from feeds.lists import corrections
    from gearing.commands.logs import start_logging
    from gearing.kafka.connection import Connection
    from gearing.kafka.provision import reached
    from gearing.kafka.topics import Topics
    from gearing.live.store import Store
    from gearing.operating.late_rejects import LateRejects, late_rejects
    from gearing.operating.requests import preview, submit
    from publishers.terminal.restatements import change_lines

    def named(book: Book) -> list[Correction]:
        options = {"cancel": cancel, "replace": replace, "add": add}
        found = [
            corrections.from_option(book, action, text) for action, texts in options.items() for text in texts or ()
        ]
        return found + list(corrections.from_file(book, file, reading) if file else ())

    given = load_book(book_path)
    wanted = named(given)
    if len(wanted) > MAX_CORRECTIONS or not (wanted or from_rejects):
        raise GearingError(
            f"give from 1 to {MAX_CORRECTIONS:,} corrections, by --cancel, --replace, --add or a file. "
            "Or give --from-rejects."
        )
    reason = reason.strip() or ("" if wanted else "late input, taken in by an operator")
    if not 0 < len(reason) <= MAX_REASON_CHARACTERS:
        raise GearingError(f"--reason: say why, in at most {MAX_REASON_CHARACTERS:,} characters.")

    start_logging(logging.WARNING)
    store = Store(Connection.from_environment(kafka), Topics(prefix), given)
    saved = asyncio.run(reached(store.connection, store.recorded()))
    book = recorded_book(saved.engine).load()
    if (
        book.schedule.hours != given.schedule.hours
    ):  # A bare date is an instant only on the hours that the book runs on.
        wanted = named(book)
    late = LateRejects([], {})
    if from_rejects:
        late = asyncio.run(reached(store.connection, late_rejects(store, book, saved.rejects_taken_in)))
        remark([f"rejected as late, and not yet taken in: {len(late.corrections):,}"])

    whole = Request(uuid4().hex, reason, (*late.corrections, *wanted), rejects_through=late.through)
    for line in change_lines(asyncio.run(reached(store.connection, preview(store, saved, whole)))):
        print(printable(line), flush=True)
    if not (yes or _confirmed()):
        remark(["nothing was published. Answer y, or add --yes."])
        return
    restated = 0
    for first in range(0, len(whole.corrections) or 1, REJECTS_PER_REQUEST):
        is_last = first + REJECTS_PER_REQUEST >= len(whole.corrections)
        part = whole.corrections[first : first + REJECTS_PER_REQUEST]
        request = Request(uuid4().hex, reason, part, rejects_through=late.through if is_last else {})
        sent = partial(
            remark, ["the request is sent, and will be carried out even if this command stops now."] * is_last
        )
        restated += asyncio.run(reached(store.connection, submit(store, book, request, sent))).restated
    remark([f"published {restated:,} `restated` messages; {book.name} goes on from the corrected state."])


def _confirmed() -> bool:
    try:
        return typer.confirm("Publish this?", err=True)
    except typer.Abort:
        typer.echo(err=True)
        return False
