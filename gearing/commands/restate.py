"""`gearing restate`: corrects a live book's recorded input."""

import logging
from pathlib import Path
from typing import Annotated

import typer

from engine.errors import GearingError
from feeds.files import ReadOptions
from gearing.commands.asking import checked_reason, confirmed, say_it_waits, show, store_of
from gearing.commands.options import DEFAULT_PREFIX, BookPath, Kafka, Prefix
from gearing.commands.reading import CORRECTION_OPTIONS, with_reading
from gearing.commands.terminal import remark

MAX_CORRECTIONS = 5000
REJECTS_PER_REQUEST = 40_000
"""As many as fit in one Kafka message."""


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
    from feeds.book_file import load_book
    from feeds.lists import corrections
    from gearing.kafka.provision import reached
    from gearing.operating.late_rejects import LateRejects, late_rejects
    from gearing.operating.requests import RunningBook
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
    reason = checked_reason(reason.strip() or ("" if wanted else "late input, taken in by an operator"))

    running = RunningBook.read(store_of(given, kafka, prefix, logging.WARNING))
    store, book, operator = running.store, running.book, running.operator
    # A bare date is an instant only on the hours that the book runs on.
    if book.schedule.hours != given.schedule.hours:
        wanted = named(book)
    late = LateRejects([], {})
    if from_rejects:
        late = asyncio.run(reached(store.connection, late_rejects(store, book, running.saved.rejects_taken_in)))
        remark([f"rejected as late, and not yet taken in: {len(late.corrections):,}"])

    whole = Request(uuid4().hex, reason, (*late.corrections, *wanted), rejects_through=late.through)
    show(change_lines(running.preview(whole)))
    if not confirmed(
        f"Publish this as {operator.name}?" if operator.key else "Publish this?", yes, "nothing was published"
    ):
        return
    answers = []
    for first in range(0, len(whole.corrections) or 1, REJECTS_PER_REQUEST):
        is_last = first + REJECTS_PER_REQUEST >= len(whole.corrections)
        part = whole.corrections[first : first + REJECTS_PER_REQUEST]
        request = Request(uuid4().hex, reason, part, rejects_through=late.through if is_last else {})
        says_sent = is_last and book.control.approvals == 1
        sent = ["the request is sent, and will be carried out even if this command stops now."] * says_sent
        answers.append(running.ask(request, on_sent=partial(remark, sent)))
        if answers[-1].waits:
            say_it_waits(request.id)
    if not answers[-1].waits:
        restated, held = sum(each.restated for each in answers), sum(each.held for each in answers)
        remark([f"published {restated:,} `restated` messages; {book.name} goes on from the corrected state."])
        remark([f"{held:,} more wait, for a held close's `gearing approve` or a suspension's end."] if held else [])
