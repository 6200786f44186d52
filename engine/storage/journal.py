"""A book's journal: all its input in order, and what was done to it. Playing it gives the published messages again."""

from collections.abc import Iterator
from datetime import date
from typing import Any

import numpy as np
from msgspec import Struct
from msgspec.structs import replace
from numpy.typing import NDArray

from engine.book.book import Book
from engine.core import Engine
from engine.daily.late_input import Correcting
from engine.definitions.events import Batch, Kind, is_timed
from engine.definitions.instants import NEVER_NS
from engine.errors import InputError
from engine.messages.types import Message
from engine.storage.audit import Audit
from engine.storage.book_edits import adopt
from engine.storage.packed_columns import Int64, PackedFloats, PackedIntegers
from engine.storage.snapshot import RecordedBook, recorded_book, restore
from engine.storage.versions import StoredFormat

ROWS_PER_ENTRY = 2**20
FEWEST_EVENTS_PACKED = 1000
"""A quiet day has many small entries. Unpacking each of them would slow its replay, and save little."""


class Checkpoint(Struct, frozen=True, tag="checkpoint"):
    """The engine's state before a trading day opens, so that a span of days plays without those before it."""

    day: date
    state: bytes


class Events(Struct, frozen=True, tag="events", omit_defaults=True):
    """A run of events in little-endian columns. Times are stored as differences, which compress.

    Since version 4 it also has the events that the filter dropped, and each event's feed, so that a correction can
    decide again. For one plain feed both columns are left out.
    """

    ts_steps: bytes
    symbol: bytes
    price: bytes
    kind: bytes
    lateness: bytes | None
    details: dict[int, dict[str, Any]]
    ident: bytes | None = None
    """The hashes of the events' ids, by which a cancellation may name a tick."""
    late_rows: bytes | None = None
    """The rows that `lateness` is of. In version 1 it has a value for every row."""
    feed: bytes | None = None
    verdict: bytes | None = None

    @classmethod
    def of(cls, batch: Batch) -> "Events":
        late = None if batch.stamped is None else np.flatnonzero(batch.stamped != batch.ts)
        return cls(
            np.diff(batch.ts, prepend=0).astype("<i8", copy=False).tobytes(),
            batch.symbol.astype("<i4", copy=False).tobytes(),
            batch.price.astype("<f8", copy=False).tobytes(),
            batch.kind.tobytes(),
            None if late is None else (batch.ts[late] - batch.stamps[late]).astype("<i8", copy=False).tobytes(),
            {row: dict(fields) for row, fields in batch.details.items()},
            None if batch.ident is None else batch.ident.astype("<u8", copy=False).tobytes(),
            None if late is None else late.astype("<u4").tobytes(),
            batch.feed.astype("<u2", copy=False).tobytes() if batch.feed is not None and batch.feed.any() else None,
            batch.verdict.tobytes() if batch.verdict is not None and batch.verdict.any() else None,
        )

    def move_back(self, times: NDArray[np.int64]) -> NDArray[np.int64]:
        """Turns the times at which its events were applied into their own stamps, in place."""
        if self.lateness:
            rows = slice(None) if self.late_rows is None else np.frombuffer(self.late_rows, "<u4")
            times[rows] -= np.frombuffer(self.lateness, "<i8")
        return times

    def batch(self) -> Batch:
        """Returns the events as the engine had them."""
        return self.recorded().counted()

    def recorded(self) -> Batch:
        """Returns the events as they came, those that did not count included."""
        ts = np.cumsum(np.frombuffer(self.ts_steps, "<i8"))
        return Batch(
            ts,
            np.frombuffer(self.symbol, "<i4").astype(np.int32),
            np.frombuffer(self.price, "<f8").astype(np.float64),
            np.frombuffer(self.kind, np.uint8).copy(),
            None if self.lateness is None else self.move_back(ts.copy()),
            None if self.ident is None else np.frombuffer(self.ident, "<u8").astype(np.uint64),
            self.details,
            None if self.feed is None else np.frombuffer(self.feed, "<u2").astype(np.uint16),
            None if self.verdict is None else np.frombuffer(self.verdict, np.uint8).copy(),
        )


class Edit(Struct, frozen=True, tag="edit"):
    """From here on the book, or its calendar, is this one."""

    book: RecordedBook
    correcting: Correcting | None = None
    """Who has late input taken in from here on."""


class Suspension(Struct, frozen=True, tag="suspension"):
    """An operator has stopped the publication of these indices or, without a reason, has let it go on."""

    indices: tuple[str, ...]
    reason: str | None

    def apply_to(self, engine: Engine) -> None:
        if self.reason is None:
            engine.resume(self.indices)
        else:
            engine.suspend(self.indices, self.reason)


class Release(Struct, frozen=True, tag="release"):
    """An operator has let these indices' held closes of one trading day go out."""

    day: date
    indices: tuple[str, ...]

    def apply_to(self, engine: Engine) -> None:
        engine.release(self.day, self.indices)


class UnderCorrection(Struct, frozen=True, tag="under correction"):
    """A replay of all earlier entries has started beside the engine or, without symbols, has been given up."""

    symbols: tuple[str, ...] | None
    """The levels that stand on these carry a doubt until its restatement."""

    def apply_to(self, engine: Engine) -> None:
        engine.chain_state.late.under_correction = self.symbols


class Restore(Struct, frozen=True, tag="restore"):
    """The entries before this one have come from a backup."""

    at_ns: int
    """The wall time, from which the book's new numbers follow."""

    def apply_to(self, engine: Engine) -> None:
        engine.go_on_from_backup(self.at_ns)


class Amendments(Struct, frozen=True):
    """What a request has done to the journal's events, for every later replay to do again.

    An event is known by its place: the number of its entry, times ROWS_PER_ENTRY, plus its row. An event that
    a request added has its place in the first entry that its replay did not take in.
    """

    removed: list[int] = []
    repriced: dict[int, float] = {}
    added: list[tuple[Kind, str, int, float, int]] = []
    """Each is a kind, a symbol, a stamp, a price and the hash of an id."""


class Restatement(Struct, frozen=True, tag="restatement"):
    """What was asked for, what was published, and the corrected state from which the chain went on."""

    request: dict[str, Any]
    messages: list[Message]
    state: bytes
    amendments: Amendments | None = None
    """None in version 1, whose requests must be matched with the events again."""
    checkpoints: dict[date, bytes] = {}
    """The corrected state before each trading day that the replay opened. A later replay starts from these."""
    start_ns: int = NEVER_NS
    """The replay moved back the late events that are stamped after this time."""
    as_of_entry: int | None = None
    """It took in the entries before this one. Until version 4 the book stood still, so that was this very entry."""


Entry = Checkpoint | Events | Edit | Restatement | Suspension | Release | UnderCorrection | Audit | Restore


class _PackedEvents(Struct, frozen=True, tag="packed events"):
    """The stored form of a large `Events`, since version 3. It is unpacked as it is read: no other module meets it."""

    first_ns: Int64
    later_steps: PackedIntegers
    symbol: PackedIntegers
    price: PackedFloats
    rest: Events
    """With those three columns empty."""

    def __post_init__(self) -> None:
        if {self.later_steps.count + 1, self.symbol.count, self.price.integers.count} != {len(self.rest.kind)}:
            raise ValueError("its columns differ in length")

    @classmethod
    def of(cls, events: Events) -> "_PackedEvents":
        steps = np.frombuffer(events.ts_steps, "<i8")
        return cls(
            first_ns=int(steps[0]),
            later_steps=PackedIntegers.of(steps[1:]),
            symbol=PackedIntegers.of(np.frombuffer(events.symbol, "<i4")),
            price=PackedFloats.of(np.frombuffer(events.price, "<f8")),
            rest=replace(events, ts_steps=b"", symbol=b"", price=b""),
        )

    def unpacked(self) -> Events:
        return replace(
            self.rest,
            ts_steps=np.append(self.first_ns, self.later_steps.unpacked()).astype("<i8", copy=False).tobytes(),
            symbol=self.symbol.unpacked().astype("<i4").tobytes(),
            price=self.price.unpacked().astype("<f8", copy=False).tobytes(),
        )


_FORMAT = StoredFormat[Entry | _PackedEvents]("journal entry", 4, Entry | _PackedEvents)


def encode(entry: Entry) -> bytes:
    if isinstance(entry, Events) and len(entry.kind) >= FEWEST_EVENTS_PACKED:
        return _FORMAT.pack(_PackedEvents.of(entry))
    return _FORMAT.pack(entry)


def decode(data: bytes) -> Entry:
    entry = _FORMAT.unpack(data)
    return entry.unpacked() if isinstance(entry, _PackedEvents) else entry


def without_idle_heartbeats(batch: Batch) -> Batch:
    """A heartbeat does nothing that the next event would not do, unless that is a corporate action."""
    idle = batch.kind == Kind.HEARTBEAT
    idle[:-1] &= is_timed(batch.kind[1:])
    idle[-1:] = False
    return batch[~idle] if idle.any() else batch


def edited(engine: Engine, book: Book, correcting: Correcting | None) -> Engine:
    """A new engine on the edited book. If the edit ends a halt, the days of that halt are to be played again."""
    adopted = adopt(engine, book)
    if correcting:
        adopted.correct_late_input(correcting)
    if not adopted.chain_state.late.is_deferred:
        return adopted
    halted = engine.chain_state.halted
    awaited = (symbol for halt in halted.values() for symbol in halt.awaited)
    if supplied := [each for each in awaited if each in book.base_prices and each not in engine.book.base_prices]:
        adopted.ask_for_replay(supplied, book.schedule.action_ns(book.base_date) + 1)
    elif cured := {id for id in halted if id in book.indices and id not in adopted.chain_state.halted}:
        symbols = [symbol for symbol, readers in book.dependents.items() if not cured.isdisjoint(readers)]
        adopted.ask_for_replay(symbols, book.schedule.action_ns(engine.market.records[0].date) + 1)
    return adopted


class Player:
    """Plays entries in their order, from a checkpoint on."""

    def __init__(self, closes_only: bool = False) -> None:
        self._closes_only = closes_only
        self._engine: Engine | None = None

    @property
    def engine(self) -> Engine:
        if self._engine is None:
            raise InputError("the journal does not start with a checkpoint. Export it again with `gearing journal`.")
        return self._engine

    def play(self, entry: Entry) -> Iterator[list[Message]]:
        match entry:
            case Checkpoint() if self._engine is None:
                self._engine = restore(entry.state, self._closes_only)
            case Checkpoint():
                # Only the calendar is taken: the state must follow from the events, or the replay would prove nothing.
                recorded_book(entry.state).update_calendars(self.engine.book)
            case Events():
                yield from (step.messages for step in self.engine.stream(entry.batch()))
            case Edit():
                self._engine = edited(self.engine, entry.book.load(), entry.correcting)
                yield self.engine.take_messages()
            case Suspension() | Release() | UnderCorrection() | Restore():
                entry.apply_to(self.engine)
                yield self.engine.take_messages()
            case Restatement():
                self._engine = restore(entry.state, self._closes_only, self._book_of(entry.state))
                yield entry.messages

    def _book_of(self, state: bytes) -> Book | None:
        """The engine's own, which a restatement does not change. Checking a large book again would take long."""
        if self._engine is None:
            return None
        recorded_book(state).update_calendars(self._engine.book)
        return self._engine.book
