"""`gearing feed`: sends files of events to the running service."""

from typing import Annotated

import typer

from feeds.files import ReadOptions
from gearing.commands.options import DEFAULT_PREFIX, BookPath, Files, Kafka, Prefix
from gearing.commands.reading import with_reading
from gearing.commands.terminal import progress_line, remark


@with_reading()
def feed(
    book_path: BookPath,
    files: Files,
    kafka: Kafka,
    reading: ReadOptions,
    prefix: Prefix = DEFAULT_PREFIX,
    speed: Annotated[
        float | None,
        typer.Option(
            metavar="N",
            envvar="GEARING_SPEED",
            min=0.001,
            max=1e9,
            help="N times real time in the book's trading hours, and full speed outside them. Default: full speed.",
        ),
    ] = None,
    per_message: Annotated[
        int, typer.Option(envvar="GEARING_PER_MESSAGE", min=1, max=2000, help="Events in each Kafka message.")
    ] = 1,
    keep_open: Annotated[
        bool,
        typer.Option(
            "--keep-open", envvar="GEARING_KEEP_OPEN", help="Do not end the day, because more of it will follow."
        ),
    ] = False,
    until: Annotated[
        str | None,
        typer.Option(metavar="TIME", envvar="GEARING_UNTIL", help="Send up to this time, or this day's close."),
    ] = None,
) -> None:
    """Send the prices in files to the running service, through the book's input topic."""
    import asyncio

    from engine.book.links import with_symbols_of
    from engine.definitions.instants import rfc3339
    from feeds.book_file import load_book
    from feeds.decoding.decoder import parse_time
    from gearing.commands.logs import start_logging
    from gearing.feeding import CheckedFiles, checked_files, feeding, linked_books
    from gearing.kafka.connection import Connection
    from gearing.kafka.provision import reaching
    from gearing.kafka.topics import Topics
    from gearing.replaying import reading_remarks

    start_logging()
    connection, topics = Connection.from_environment(kafka), Topics(prefix)
    book = load_book(book_path)
    linked = linked_books(book)
    until_ns = parse_time(until, book.schedule) if until else None

    async def send(source: CheckedFiles) -> int:
        async with (
            reaching(connection),
            feeding(source.book, connection, topics, per_message, [book, *linked]) as feeder,
        ):
            await feeder.send_all(source, speed, keep_open, until_ns)
            return feeder.sent

    with progress_line("sent") as progress:
        checked = checked_files(with_symbols_of(book, linked) if linked else book, files, reading, progress)
        sent = asyncio.run(send(checked))
    up_to = "" if until_ns is None else f", up to {rfc3339(until_ns)}"
    count = "1 event" if sent == 1 else f"{sent:,} events"
    sent_to = ", ".join(dict.fromkeys(topics.inputs(each)[0] for each in (book, *linked)))
    remark([*reading_remarks(checked.files), f"sent {count} to {sent_to}{up_to}"])
    if checked.events_unused:
        events = "the events" if until_ns is None else "all the events in the files"
        remark([f"{checked.events_unused:,} of {events} are on symbols that {book.name} does not use"])
