"""The real service and history server on an embedded broker, fed the ready books' made-up day in fast-forward."""

import asyncio
import tomllib
from collections.abc import Awaitable, Callable, Sequence
from contextlib import aclosing, closing
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from engine.book.book import Book
from engine.definitions.events import Batch
from engine.definitions.instants import MINUTE_NS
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
from gearing.made_up.samples import BASE_DATE, TRADING_DAY, MadeUpPrices, Sample
from gearing.serving.server import serve_kafka
from publishers.history.database import Database
from publishers.history.store import Store
from publishers.web.server import Listener

TOPICS = Topics("demo")
SLOW_FRAMES, FAST_FRAMES = 45, 10
SLOW_SHARE = 1 / 6
"""The STOXX sample's resets fall in this first share of its day, so that is played slowly."""
_DEADLINE_S = 120.0

# The book of Korean notes gets one more, on a European index. Europe is shut all through Seoul's day, so the note's
# value stands still, while its fair value and its traded price follow a future.
_SEOUL = "etn"
_NOTE_ON_EUROPE = """
[[venue]]
symbols = ["EU_SHORT"]
hours = { calendar = "STOXX-EUROPE", timezone = "Europe/Berlin", open = "09:00", close = "18:00", settle = "18:30" }

[[index]]
id = "ETN_EU_SHORT"
name = "Europe Short ETN"
method = "note"
underlying = "EU_SHORT"
base_level = 10000
fee = 0.9
lag = 1
market = "ETN_EU_SHORT_PRICE"
proxy = { symbol = "EU_FUTURE", beta = -1 }
"""
_UNITS = {"ETN_2X": 3_000_000}
_MORE_NOTES = {"stoxx": ("SX5TS", "SX5DLG"), "hang-seng": ("HSI2SI",)}
"""Each of these indices gets a note, so that the board has exposures to show."""
_FUTURE = ((0, 0.3), (30, 0.8), (60, 0.6), (140, 1.1), (230, 0.7), (390, 1.4))
_OF_THAT_NOTE = Sample(
    f"{TRADING_DAY}T09:00+09:00",
    sessions=[(0, 390)],
    tick_every_s=60,
    prices={
        "EU_FUTURE": MadeUpPrices(4500, _FUTURE, 0.03, decimals=0),
        "ETN_EU_SHORT_PRICE": MadeUpPrices(10_050, [(minutes, -move) for minutes, move in _FUTURE], 0.06, decimals=0),
    },
    rates={},
    foreign_closes=[("2024-01-02", "EU_SHORT", 1000.0), (BASE_DATE, "EU_SHORT", 1004.0)],
)
_MORE_IN_SEOUL = [
    {"ts": f"{BASE_DATE}T17:59:30+01:00", "symbol": "EU_FUTURE", "price": 4500.0, "type": "tick"},  # as Europe shuts
    {"ts": f"{TRADING_DAY}T09:15:30+09:00", "symbol": "KOSPI200", "price": 35.16, "type": "tick"},  # a bad print
]
_CORRECTION = {"ts": TRADING_DAY, "symbol": "KOSPI200", "price": 353.85, "type": "close"}
"""The exchange corrects its close after ours has gone out, which restates these:"""
_RESTATED = ("K200_2X", "ETN_2X")

Show = Callable[[Sequence[Message]], None]
PlayDay = Callable[[Show, float], Awaitable[None]]
"""Plays the day, with so many seconds for each of its frames. It returns when every index has its final close."""


def demo_books() -> list[Book]:
    books = []
    for name in ready.NAMES:
        document = tomllib.loads(ready.book_text(name) + _NOTE_ON_EUROPE * (name == _SEOUL))
        for table in (table for table in document["index"] if table["id"] in _UNITS):
            table["units"] = _UNITS[table["id"]]
        for id in _MORE_NOTES.get(name, ()):
            note = {"id": f"NOTE_{id}", "method": "note", "underlying": id, "base_level": 100, "fee": 0.6}
            document["index"].append(note | {"units": 400_000})
        # Each has a topic of its own, since the markets are played side by side at different times of day.
        books.append(Book(document | {"topics": [TOPICS[f"ticks.{name}"]]}))
    return books


async def run(books: Sequence[Book], listener: Listener, script: Callable[[PlayDay], Awaitable[None]]) -> None:
    """Starts everything, and then runs `script`, which plays the day when it likes. All stops when that ends."""
    with (
        embedded_broker(TOPICS.settings(books)) as address,
        TemporaryDirectory(prefix="gearing-demo-") as folder,
        closing(Database(Path(folder))) as database,
    ):
        connection = Connection(address, check_crcs=False)  # this broker's commit markers have no checksum
        worker, stop = Worker(books, Settings(connection, TOPICS, wall_clock=False)), asyncio.Event()

        async def play_day(show: Show, frame_s: float) -> None:
            await _in_time(_feed_and_watch(books, connection, show, frame_s))

        async def follow_script() -> None:
            await _in_time(_started(worker))
            await script(play_day)

        tasks = [
            scripted := asyncio.create_task(follow_script()),
            asyncio.create_task(worker.run()),
            asyncio.create_task(serve_kafka(Store(database), listener, stop, connection, TOPICS)),
        ]
        try:
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            done.pop().result()
        finally:
            scripted.cancel()
            worker.stop()
            stop.set()
            await asyncio.gather(*tasks, return_exceptions=True)


async def _in_time(work: Awaitable[None]) -> None:
    try:
        await asyncio.wait_for(work, _DEADLINE_S)
    except TimeoutError:
        raise ServiceError(
            f"the demo stood still for {_DEADLINE_S:g} s. Run it again on a less busy machine."
        ) from None


async def _started(worker: Worker) -> None:
    while not all(stats.running for stats in worker.stats.values()):
        await asyncio.sleep(0.02)


async def _feed_and_watch(books: Sequence[Book], connection: Connection, show: Show, frame_s: float) -> None:
    awaited = {(id, "close") for book in books for id in book.indices} | {(id, "restated") for id in _RESTATED}
    has_closed = asyncio.Event()
    async with aclosing(subscribe(connection.consumer_options, TOPICS["levels"], TOPICS["latest"])) as published:
        await anext(published)  # subscribed, so that no message is missed
        async with asyncio.TaskGroup() as feeds:
            for book in books:
                feeds.create_task(_feed(book, connection, frame_s, has_closed))
            while awaited:
                show(messages := await anext(published))
                awaited -= {(each["index"], each["type"]) for each in messages}
                if all(type == "restated" for _, type in awaited):
                    has_closed.set()


def _batch_of(book: Book, events: list[dict[str, Any]]) -> Batch:
    return Batch.join(list(events_from_table(book, events)))


async def _feed(book: Book, connection: Connection, frame_s: float, has_closed: asyncio.Event) -> None:
    sample = ready.sample_events(book.name)
    if book.name == _SEOUL:
        of_the_note = (
            each for each in _OF_THAT_NOTE.events() if each["type"] == "tick" or each["symbol"] == "EU_SHORT"
        )
        sample = [*sample, *of_the_note, *_MORE_IN_SEOUL]
    events = _batch_of(book, sample)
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
            await asyncio.sleep(started + frame * frame_s - clock())
        if book.name == _SEOUL:
            await has_closed.wait()
            await feeder.send(_batch_of(book, [_CORRECTION]), session.settle_ns + 20 * MINUTE_NS)
