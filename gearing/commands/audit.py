"""`gearing audit`: who did what to a live book."""

from datetime import date, datetime
from typing import Annotated

from engine.errors import GearingError
from gearing.commands.asking import show, store_of
from gearing.commands.options import DEFAULT_PREFIX, BookPath, Kafka, Prefix, day_option
from gearing.commands.terminal import remark


def audit(
    book_path: BookPath,
    kafka: Kafka,
    prefix: Prefix = DEFAULT_PREFIX,
    first: Annotated[datetime | None, day_option("from", "The first trading day. Default: the base date.")] = None,
    last: Annotated[datetime | None, day_option("to", "The last trading day. Default: up to now.")] = None,
) -> None:
    """Show what was done to a live book, by whom and why, with the old and new values. Piped, it is JSON Lines."""
    import asyncio
    import sys

    from engine.messages.encoding import json_lines
    from feeds.book_file import load_book
    from gearing.kafka.provision import reached
    from gearing.live.oversight.records import audit_records
    from publishers.terminal.oversight import audit_lines

    first_day, last_day = first.date() if first else date.min, last.date() if last else date.max
    if first_day > last_day:
        raise GearingError("--from is after --to. Swap them.")
    store = store_of(load_book(book_path), kafka, prefix)

    async def write() -> None:
        index, count = (await store.recorded()).journal, 0
        if any(first_day <= mark.day <= last_day for mark in index.bookmarks):
            async for record in audit_records(store, index, *index.span(first_day, last_day)):
                count += 1
                if sys.stdout.isatty():
                    show(audit_lines(record))
                else:
                    sys.stdout.buffer.write(json_lines([record]))
        if not count:
            known = f"{index.bookmarks[0].day} to {index.bookmarks[-1].day}"
            remark([f"nothing was done in these trading days. The journal has those from {known}."])

    asyncio.run(reached(store.connection, write()))
