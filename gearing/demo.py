"""The real service on an embedded broker, fed the ready books' made-up trading day in fast-forward."""

import asyncio
import tomllib
from collections.abc import Callable, Sequence
from contextlib import aclosing

import numpy as np

from engine.book.book import Book
from engine.definitions.events import Batch
from engine.errors import ServiceError
from engine.messages.types import Message
from feeds.files import events_from_table
from feeds.kafka.subscriber import subscribe
from gearing import ready
from gearing.feeding import feeding
from gearing.kafka.connection import Connection
from gearing.kafka.embedded import embedded_broker
from gearing.kafka.topics import Topics
from gearing.live.cluster.worker import Worker
from gearing.live.settings import Settings

TOPICS = Topics("demo")
FRAME_S = 0.2
SLOW_FRAMES, FAST_FRAMES = 45, 10
SLOW_SHARE = 1 / 6
"""The STOXX sample's resets fall in this first share of its day, so that is played slowly."""
_DEADLINE_S = 120.0


def demo_books() -> list[Book]:
    # Each has a topic of its own, since the four markets are played side by side at different times of day.
    return [Book(tomllib.loads(ready.book_text(name)) | {"topics": [TOPICS[f"ticks.{name}"]]}) for name in ready.NAMES]


async def play(books: Sequence[Book], show: Callable[[Sequence[Message]], None]) -> None:
    """Returns when every index has closed."""
    with embedded_broker(TOPICS.settings(books)) as address:
        connection = Connection(address, check_crcs=False)  # this broker's commit markers have no checksum
        worker = Worker(books, Settings(connection, TOPICS, wall_clock=False))
        service = asyncio.create_task(worker.run())
        watching = asyncio.create_task(_feed_and_watch(books, connection, worker, show))
        try:
            done, _ = await asyncio.wait([service, watching], timeout=_DEADLINE_S, return_when=asyncio.FIRST_COMPLETED)
            if not done:
                raise ServiceError(
                    f"the demo did not finish in {_DEADLINE_S:g} s. Run it again on a less busy machine."
                )
            for task in done:
                task.result()
        finally:
            watching.cancel()
            worker.stop()
            await asyncio.gather(service, watching, return_exceptions=True)


async def _feed_and_watch(
    books: Sequence[Book], connection: Connection, worker: Worker, show: Callable[[Sequence[Message]], None]
) -> None:
    while not all(stats.running for stats in worker.stats.values()):
        await asyncio.sleep(0.02)
    to_close = {(book.name, id) for book in books for id in book.indices}
    async with aclosing(subscribe(connection.consumer_options, TOPICS["levels"], TOPICS["latest"])) as published:
        await anext(published)  # subscribed, so that no message is missed
        async with asyncio.TaskGroup() as feeds:
            for book in books:
                feeds.create_task(_feed(book, connection))
            while to_close:
                messages = await anext(published)
                show(messages)
                to_close -= {(each["book"], each["index"]) for each in messages if each["type"] == "close"}


async def _feed(book: Book, connection: Connection) -> None:
    events = Batch.join(list(events_from_table(book, ready.sample_events(book.name))))
    session = book.schedule.session(book.schedule.calendar.shift(book.base_date, 1))
    shares = [*np.linspace(0, SLOW_SHARE, SLOW_FRAMES, endpoint=False), *np.linspace(SLOW_SHARE, 1, FAST_FRAMES)]
    frames_ns = [session.open_ns + round(share * (session.close_ns - session.open_ns)) for share in shares]
    clock = asyncio.get_running_loop().time
    async with feeding(book, connection, TOPICS) as feeder:
        started = clock()
        for frame, through_ns in enumerate([*frames_ns, session.settle_ns], 1):
            due = int(np.searchsorted(events.ts, through_ns, "right"))
            await feeder.send(events[:due], through_ns)
            events = events[due:]
            await asyncio.sleep(started + frame * FRAME_S - clock())
