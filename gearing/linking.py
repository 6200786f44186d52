"""Calculates a book's linked books from the same files, and puts their messages among its own events.

Each book reads the files by itself, since a bare date and a time without an offset mean something else to each. The
readings then go forward together, a span of time at a time, so that memory stays bounded.
"""

from collections.abc import Callable, Generator, Iterable, Iterator
from copy import copy
from dataclasses import replace

import numpy as np

from engine.book.book import Book
from engine.book.links import linked_events, with_symbols_of
from engine.core import Engine
from engine.definitions.events import Batch, Kind, Rejection, is_timed
from engine.definitions.instants import DAWN_NS, DAY_NS
from engine.definitions.trading_time import sessions_from
from engine.errors import HaltError, InputError
from engine.messages.types import Message
from feeds.files import EventFiles

Record = Callable[[Book, EventFiles, int | None], Iterable[Batch]]
"""Gives the events of some files that count for a book, up to a time."""

_LONGEST_SPAN_NS = 2 * DAY_NS
_MAX_REJECTIONS_KEPT = 10


class _Reading:
    """One book's events, as far as they have been read and not yet taken."""

    def __init__(self, book: Book, source: EventFiles, batches: Iterable[Batch]) -> None:
        self.is_over = False
        self.read_ns = DAWN_NS
        """Every event before this time has been read."""
        self._book = book
        self._source = source
        self._batches = iter(batches)
        self._waiting = Batch.join([])
        self._last_of_any_book_ns = DAWN_NS

    @property
    def first_ns(self) -> int | None:
        return int(self._waiting.ts[0]) if len(self._waiting) else None

    @property
    def last_ns(self) -> int:
        """The time of the book's last event, or of a heartbeat in the files that comes after every event."""
        last_ns = self._source.last_ns
        return last_ns if last_ns is not None and last_ns > self._last_of_any_book_ns else self.read_ns

    def read(self) -> None:
        batch = next(self._batches, None)
        if batch is None:
            self.is_over = True
            return
        shows_time = (batch.symbol >= 0) & is_timed(batch.kind)
        is_own = (batch.symbol < len(self._book.symbols)) & (batch.kind != Kind.HEARTBEAT)
        self._last_of_any_book_ns = int(batch.ts[shows_time].max(initial=self._last_of_any_book_ns))
        self.read_ns = int(batch.ts[shows_time & is_own].max(initial=self.read_ns))
        self._waiting = Batch.join([self._waiting, batch[is_own]])

    def take(self, through_ns: int) -> Batch:
        cut = int(np.searchsorted(self._waiting.ts, through_ns, "right"))
        taken, self._waiting = self._waiting[:cut], self._waiting[cut:]
        return taken

    def rest(self, end_ns: int) -> Batch:
        """Returns what lies beyond the end: corporate actions, and rows of unused symbols, which are only counted."""
        rest = self._waiting
        return replace(rest, ts=np.where(is_timed(rest.kind), end_ns, rest.ts))


class _Calculation:
    """A linked book's engine. In years of closes it builds one level a day, since without a tick all are the same."""

    def __init__(self, book: Book, levels_from_ns: int) -> None:
        self.engine = Engine(book)
        self.rejections: list[Rejection] = []
        self._levels_from_ns = levels_from_ns
        self._ticked_ns = DAWN_NS
        self._through_ns: int | None = None

    def step(self, events: Batch, through_ns: int) -> list[Message]:
        """Returns the messages up to this time. Raises HaltError if an index lacks an input."""
        book, messages = self.engine.book, []
        if self._through_ns is None:
            self._through_ns = min(int(events.ts.min(initial=through_ns)), book.schedule.settle_ns(book.base_date)) - 1
        self._ticked_ns = int(events.ts[(events.kind == Kind.TICK) & (events.symbol >= 0)].max(initial=self._ticked_ns))
        is_quiet = self._ticked_ns < self._through_ns - DAY_NS and through_ns < self._levels_from_ns
        for end_ns, builds_levels in (
            self._stretches(self._through_ns, through_ns) if is_quiet else [(through_ns, True)]
        ):
            cut = int(np.searchsorted(events.ts, end_ns, "right"))
            self.engine.build_levels(builds_levels)
            for step in self.engine.stream(Batch.join([events[:cut], Batch.heartbeat(end_ns)])):
                messages += step.messages
                self.rejections += step.rejections[: _MAX_REJECTIONS_KEPT - len(self.rejections)]
            events = events[cut:]
        self._through_ns = through_ns
        if halt := next((message for message in messages if message["type"] == "halted"), None):
            raise HaltError(f"book {book.name}: index {halt['index']}: {halt['reason']}", halt["cure"], halt["missing"])
        return messages

    def _stretches(self, after_ns: int, through_ns: int) -> Iterator[tuple[int, bool]]:
        """Yields the end of each stretch of time, and whether its levels are built: only that of each open is."""
        for session in sessions_from(self.engine.book.schedule, after_ns):
            if session.open_ns > through_ns:
                break
            if session.open_ns > after_ns:
                yield from ((session.open_ns - 1, False), (session.open_ns, True))
        yield through_ns, False


class LinkedBooks:
    """The linked books of one replay. Iterate `with_messages` once."""

    def __init__(self, book: Book, source: EventFiles, until_ns: int | None, levels_from_ns: int) -> None:
        """From `levels_from_ns` on the notes' own levels are wanted. Raises InputError."""
        if source.reads_standard_input:
            raise InputError("each linked book reads the input, and standard input comes only once", fix="Give a file")
        self.read_as = with_symbols_of(book, book.linked.values())
        """The book for the notes' own reading of the files. It knows the other books' symbols too."""
        source.read_for(self.read_as)
        self.on_messages: Callable[[list[Message]], None] = lambda messages: None
        """It is shown the linked books' messages. Their levels are complete only from `levels_from_ns` on."""
        self._book = book
        self._source = source
        self._until_ns = until_ns
        self._calculations = [_Calculation(each, levels_from_ns) for each in book.linked.values()]
        self._sources: list[EventFiles] = []

    def with_messages(self, own: Iterable[Batch], record: Record) -> Iterator[Batch]:
        """Yields the book's own events with those of its linked books, and then the heartbeat that ends the replay."""
        notes = _Reading(self._book, self._source, own)
        others = [self._reading(each.engine.book, record) for each in self._calculations]
        readings, through_ns = [notes, *others], None
        while unread := [each for each in readings if not each.is_over]:
            slowest = min(unread, key=lambda each: each.read_ns)
            if slowest.read_ns > DAWN_NS:
                through_ns = yield from self._spans(notes, others, through_ns, slowest.read_ns - 1)
            slowest.read()
        last_ns = max(each.last_ns for each in readings)
        if self._until_ns is None and last_ns == DAWN_NS:
            yield notes.rest(self._book.schedule.settle_ns(self._book.base_date))
            return
        end_ns = self._book.schedule.replay_end_ns(last_ns) if self._until_ns is None else self._until_ns
        yield from self._spans(notes, others, through_ns, end_ns)
        yield Batch.join([notes.rest(end_ns), Batch.heartbeat(end_ns)])

    def _reading(self, book: Book, record: Record) -> _Reading:
        source = copy(self._source)
        source.read_for(with_symbols_of(book, [self._book, *self._book.linked.values()]))
        self._sources.append(source)
        return _Reading(book, source, record(source.book, source, self._until_ns))

    def _spans(
        self, notes: _Reading, others: list[_Reading], done_ns: int | None, through_ns: int
    ) -> Generator[Batch, None, int]:
        """Yields the events up to a time, and returns how far they have come."""
        if done_ns is None:
            first = [ns for each in (notes, *others) if (ns := each.first_ns) is not None]
            done_ns = min([*first, through_ns, self._book.schedule.settle_ns(self._book.base_date)]) - 1
        while done_ns < through_ns:
            done_ns = min(done_ns + _LONGEST_SPAN_NS, through_ns)
            batches = [notes.take(done_ns)]  # They come first, so that a note's level has every tick of its instant.
            for reading, calculation in zip(others, self._calculations, strict=True):
                messages = calculation.step(reading.take(done_ns), done_ns)
                self.on_messages(messages)
                batches.append(linked_events(self._book, messages))
            if len(batch := Batch.join(batches)):
                yield batch.in_time_order()
        return done_ns

    def remarks(self) -> Iterator[str]:
        """After the run: what did not count in each linked book, or is probably not what was meant."""
        said = set(self._source.remarks)
        for source, calculation in zip(self._sources, self._calculations, strict=False):
            engine = calculation.engine
            remarks = [*(each for each in source.remarks if each not in said), *engine.take_warnings()]
            for rejection in calculation.rejections:
                event = rejection.event
                remarks.append(f"rejected {event['symbol']} {event['price']:g} at {event['ts']}: {rejection.detail}")
            yield from (f"book {engine.book.name}: {remark}" for remark in remarks)
