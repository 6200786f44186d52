"""Sends recorded events to a book's input topic."""

import asyncio
from collections import defaultdict
from collections.abc import AsyncIterator, Callable, Iterable, Mapping, Sequence
from contextlib import asynccontextmanager, suppress
from copy import copy
from dataclasses import dataclass, replace
from itertools import chain, islice
from pathlib import Path
from time import monotonic
from typing import Any
from uuid import uuid4

import numpy as np
from numpy.typing import NDArray

from engine.book.book import Book
from engine.definitions.events import Batch, Role, Symbols, is_timed, up_to
from engine.errors import InputError
from engine.messages.encoding import json_bytes
from feeds.book_file import load_book
from feeds.files import EventFiles, ReadOptions
from feeds.files.file_argument import file_argument_of
from feeds.journal_file import journal_among
from gearing.kafka.connection import Connection
from gearing.kafka.heartbeats import heartbeat_key
from gearing.kafka.producer import writing
from gearing.kafka.provision import provision
from gearing.kafka.topics import Topics
from publishers.input_events import event_objects, heartbeat
from publishers.kafka import Transaction, Writer, key_hash

EVENTS_PER_TRANSACTION = 20_000
_PACE_S = 0.1


@dataclass(frozen=True)
class CheckedFiles:
    """Files that have been checked to their end, so that a bad row never leaves half of them sent."""

    book: Book
    files: EventFiles
    """As the book itself reads them, so that a symbol which it does not use never moves the last heartbeat."""
    batches: Iterable[Batch]
    events_unused: int = 0


def linked_books(book: Book) -> list[Book]:
    """Returns the books that this one links to, whole, as the service runs them."""
    tables = book.document.get("venue", ())
    return [load_book(Path(book.folder) / table["book"]) for table in tables if table.get("book")]


def checked_files(
    book: Book, paths: Sequence[Path], reading: ReadOptions, progress: Callable[[int, int], None] | None = None
) -> CheckedFiles:
    if journal := journal_among(paths):
        raise InputError(f"{journal}: a journal holds state as well as events. Give it to `gearing replay`.")
    files = EventFiles(book, paths, reading, progress)
    batches = _checked(files)
    unused = files.unused_symbols
    if unused and all(file_argument_of(path).path.is_file() for path in paths):
        # Other books may read the same topic, so symbols that this one does not use are sent too, if they are valid.
        wider = copy(book)
        roles = dict(zip(book.symbols.names, map(Role, book.symbols.roles), strict=True))
        wider.symbols = Symbols(roles | dict.fromkeys(unused, Role.FUTURE))
        with suppress(InputError):
            whole = EventFiles(wider, paths, replace(reading, skip_bad=False), progress)
            return CheckedFiles(wider, files, _checked(whole), unused.total())
    return CheckedFiles(book, files, batches, unused.total())


def _checked(files: EventFiles) -> Iterable[Batch]:
    batches = iter(files)
    return chain(list(islice(batches, 1)), batches)


class Feeder:
    """Sends events to a topic in transactions.

    A worker then sees each lot on all partitions or on none, and cannot mistake a slow partition for an idle one.
    """

    def __init__(self, book: Book, writer: Writer, topics: Mapping[str, NDArray[np.bool_]], per_message: int) -> None:
        """`topics` says which of the book's symbols go to each topic."""
        self._book = book
        self._writer = writer
        self._topics = topics
        self._per_message = per_message
        self.sent = 0
        # A book of notes on linked indices may have no symbol of the feed, and its time must pass all the same.
        self._symbols_sent = {
            id for id, note in book.notes.items() if (venue := book.venue_of.get(note.underlying)) and venue.book_name
        }

    async def send_all(
        self, checked: CheckedFiles, speed: float | None = None, keep_open: bool = False, until_ns: int | None = None
    ) -> None:
        """Sends the files. As in a replay, `until_ns` leaves out later events, and is the last heartbeat's time."""
        batches = checked.batches if until_ns is None else up_to(checked.batches, until_ns)
        if speed:
            async for due, through_ns in paced(self._book, batches, speed):
                await self.send(due, through_ns)
        else:
            for batch in batches:
                await self.send(batch)
        if keep_open or checked.files.last_ns is None:
            return
        if until_ns is None:
            await self.send(Batch.join([]), self._book.schedule.replay_end_ns(checked.files.last_ns))
        elif self.sent:  # A heartbeat that names no symbol would move every book that reads the topic.
            await self.send(Batch.join([]), until_ns)

    async def send(self, batch: Batch, through_ns: int | None = None) -> None:
        """Sends one batch. With `through_ns`, a heartbeat follows on every partition of every input topic."""
        batch = batch[batch.symbol >= 0]
        self._symbols_sent.update(self._book.symbols.names[number] for number in np.unique(batch.symbol))
        starts = range(0, len(batch) or 1, EVENTS_PER_TRANSACTION)
        for start in starts:
            transaction = self._writer.begin()
            lot = batch[start : start + EVENTS_PER_TRANSACTION]
            for topic, takes in self._topics.items():
                self._add(transaction, topic, event_objects(self._book, lot[takes[lot.symbol]]))
            if through_ns is not None and start == starts[-1]:
                beat = heartbeat_key(sorted(self._symbols_sent)), json_bytes(heartbeat(through_ns))
                for topic, partitions in self._writer.partitions.items():
                    for partition in range(partitions):
                        transaction.add(topic, partition, [beat])
            await self._writer.commit(transaction)
        self.sent += len(batch)

    def _add(self, transaction: Transaction, topic: str, events: list[dict[str, Any]]) -> None:
        if self._per_message == 1:
            transaction.add_by_key(topic, [(event["symbol"].encode(), json_bytes(event)) for event in events])
            return
        by_partition = defaultdict(list)
        for event in events:
            by_partition[key_hash(event["symbol"].encode()) % transaction.partitions[topic]].append(event)
        for partition, its_events in by_partition.items():
            lots = (
                its_events[start : start + self._per_message] for start in range(0, len(its_events), self._per_message)
            )
            transaction.add(topic, partition, [(None, json_bytes(lot)) for lot in lots])


async def paced(book: Book, batches: Iterable[Batch], speed: float) -> AsyncIterator[tuple[Batch, int | None]]:
    """The events as they fall due, each lot with the time of the heartbeat that may follow it.

    The book's trading hours pass at `speed` times real time. All other time passes at once, whatever events it has.
    """
    now_ns = None
    paced_at = None
    for batch in batches:
        while len(batch):
            first_ns = int(batch.ts[0])
            if now_ns is None:
                now_ns = first_ns
            if first_ns > now_ns:
                if (trading_ns := _next_trading_ns(book, now_ns)) > now_ns:
                    now_ns = trading_ns
                    paced_at = None  # The time that it takes to send a night's events is not taken from the morning.
                else:
                    started_at = monotonic() if paced_at is None else paced_at
                    await asyncio.sleep(started_at + _PACE_S - monotonic())
                    paced_at = monotonic()
                    now_ns += int((paced_at - started_at) * speed * 1e9)
            cut = int(np.searchsorted(batch.ts, now_ns, "right"))
            due = batch[:cut]
            batch = batch[cut:]
            # A heartbeat is safe only before an event that is known to follow and to move the clock.
            is_safe = len(batch) and np.any(is_timed(batch.kind))
            yield due, now_ns if is_safe else None


def _next_trading_ns(book: Book, now_ns: int) -> int:
    """The first instant from now on at which the book publishes levels. It publishes none through its base date."""
    schedule = book.schedule
    base_date = min(map(book.base_date_of, book.indices), default=book.base_date)
    session = schedule.session_from(max(now_ns, schedule.settle_ns(base_date) + 1))
    for start_ns, end_ns in session.stretches:
        if now_ns < end_ns:
            return max(now_ns, start_ns)
    return schedule.session(schedule.calendar.shift(session.date, 1)).open_ns


@asynccontextmanager
async def feeding(
    book: Book, connection: Connection, topics: Topics, per_message: int = 1, readers: Sequence[Book] = ()
) -> AsyncIterator[Feeder]:
    """Gives a feeder for events that were read for `book`.

    Each symbol goes to the first input topic of those `readers` that use it. If none does, it goes to the book's.
    """
    books = [book, *readers]
    inputs = list(dict.fromkeys(topic for each in books for topic in topics.own_shape(each)))
    settings = topics.settings(books)
    await provision(connection, {topic: settings[topic] for topic in inputs}, {})
    names = book.symbols.names
    routes = {inputs[0]: ~np.isin(names, [name for each in readers for name in each.symbols.names])}
    for each in readers:
        topic = topics.own_shape(each)[0]
        routes[topic] = np.isin(names, each.symbols.names) | routes.get(topic, False)
    async with writing(connection.options, topics[f"feed.{uuid4().hex}"], inputs) as writer:
        yield Feeder(book, writer, routes, per_message)
