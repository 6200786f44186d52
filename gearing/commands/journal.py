"""`gearing journal`: exports a live book's recorded input."""

from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer

from gearing.commands.options import DEFAULT_PREFIX, BookPath, Kafka, Prefix, day_option
from gearing.commands.terminal import remark


def journal(
    book_path: BookPath,
    kafka: Kafka,
    prefix: Prefix = DEFAULT_PREFIX,
    first: Annotated[datetime | None, day_option("from", "The first trading day. Default: the base date.")] = None,
    last: Annotated[datetime | None, day_option("to", "The last trading day. Default: up to now.")] = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE", envvar="GEARING_OUT", help="Default: standard output. .gz compresses."),
    ] = None,
) -> None:
    """Export the input that the service recorded. Replaying the file gives exactly what was published."""
    import asyncio
    import gzip
    import sys
    from contextlib import ExitStack
    from typing import IO

    from feeds.book_file import load_book
    from feeds.journal_file import JournalLines
    from gearing.commands.logs import start_logging
    from gearing.kafka.connection import Connection
    from gearing.kafka.provision import reaching
    from gearing.kafka.topics import Topics
    from gearing.live.store import Store
    from gearing.operating.export import JournalExport
    from publishers.files import replacing

    start_logging()
    store = Store(Connection.from_environment(kafka), Topics(prefix), load_book(book_path))

    async def export(file: IO[bytes] | gzip.GzipFile) -> None:
        async with reaching(store.connection):
            days = JournalExport(store, await store.recorded(), first and first.date(), last and last.date())
            lines = JournalLines(store.book.name, days.first_entry)
            file.write(lines.start())
            async for entry in days.entries():
                file.write(lines.entry(entry))
            file.write(lines.end())
        remark(days.remarks())

    with ExitStack() as stack:
        file = stack.enter_context(replacing(out)) if out else sys.stdout.buffer
        zipped = out and out.suffix == ".gz"
        asyncio.run(export(stack.enter_context(gzip.GzipFile("", "wb", 1, file)) if zipped else file))
