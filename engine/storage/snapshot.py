"""An engine's whole state as bytes, with its book and calendar, so that nothing else is needed to carry on.

Arrays are stored by field and by name of symbol or index, not as the kernel lays them out: the layout may change, and
an edited book numbers them differently. A column that an older state lacks keeps the value that a new engine
gives it. Any other change to what is stored needs a new version: see engine.storage.versions.
"""

from collections.abc import Collection, Iterator, Sequence
from datetime import date
from typing import Any

import msgspec
import numpy as np
from msgspec import Struct, field
from msgspec.structs import replace

from engine.book.book import Book
from engine.core import Engine
from engine.daily.chain import ChainState
from engine.daily.market import Market
from engine.definitions.calendars import Calendar
from engine.kernel.basket_arrays import RunningSums
from engine.kernel.ticks import Array
from engine.messages.waiting import Suspensions
from engine.methods.terms import Weighted
from engine.storage.migrations import engine_state_from_1, engine_state_from_2
from engine.storage.versions import StoredFormat


class RecordedBook(Struct, frozen=True):
    document: dict[str, Any]
    years: dict[int, str]
    """The calendar, resolved."""
    rules_version: int = 2
    venue_years: dict[str, dict[int, str]] = {}
    """The venues' calendars, resolved, by their names."""
    restores: int = 0

    @classmethod
    def of(cls, book: Book, today: date) -> "RecordedBook":
        calendars = (venue.schedule.calendar for venue in book.venues)
        venue_years = {calendar.name: _resolved(calendar, today) for calendar in calendars}
        years = _resolved(book.schedule.calendar, today)
        return cls(book.document, years, book.rules_version, venue_years, book.restores)

    def load(self) -> Book:
        book = Book(self.document, self.years)
        book.rules_version, book.restores = self.rules_version, self.restores
        self.update_calendars(book)
        return book

    def update_calendars(self, book: Book) -> None:
        """Gives a book and its venues the trading days that were recorded."""
        book.schedule.calendar.years.update(self.years)
        for calendar in (venue.schedule.calendar for venue in book.venues):
            calendar.years.update(self.venue_years.get(calendar.name, {}))


def _resolved(calendar: Calendar, today: date) -> dict[int, str]:
    # Methods look ahead: to the month's end, or to the day on which a split takes effect.
    for year in range(today.year, today.year + 2):
        calendar.resolve(year)
    return dict(sorted(calendar.years.items()))


class _Snapshot(Struct):
    book: RecordedBook
    market: Market
    chain_state: ChainState = field(name="standing")
    clock_ns: int
    day: date | None
    published: int
    nodes: list[str | None]
    ids: list[str]
    columns: dict[str, bytes]
    baskets: dict[str, RunningSums]
    suspensions: Suspensions = field(default_factory=Suspensions)


_FORMAT = StoredFormat[_Snapshot]("engine state", 3, _Snapshot, {1: engine_state_from_1, 2: engine_state_from_2})


def save(engine: Engine) -> bytes:
    """Call it between steps."""
    engine.intraday.arm_waiting()
    arrays, day = engine.arrays, engine.session.date if engine.session else None
    # A futures basket names a century of contracts, and few of them ever have a price.
    names, priced = (
        list(arrays.node_of),
        np.flatnonzero(arrays.are_in_use()),
    )
    snapshot = _Snapshot(
        RecordedBook.of(engine.book, day or engine.book.base_date),
        engine.market,
        engine.chain_state,
        engine.clock_ns,
        day,
        engine.intraday.published,
        [names[node] for node in priced.tolist()],
        arrays.ids,
        {name: _as_bytes(column, rows) for name, column, rows in _columns(engine, priced)},
        arrays.baskets.running_sums(),
        engine.outbox.suspensions,
    )
    return _FORMAT.pack(snapshot)


def restore(saved: bytes, closes_only: bool = False, book: Book | None = None, unstart: Collection[str] = ()) -> Engine:
    """With `book`, the state is carried over to it unchecked: see engine.storage.book_edits.

    The indices in `unstart` have come no further than their base date, and forget that too.
    """
    snapshot = _FORMAT.unpack(saved)
    for record in snapshot.market.records:
        for id in unstart:
            if record.closings.pop(id, None):
                del record.prices[id]
    book = book or snapshot.book.load()
    _fit_records(snapshot, book)
    engine = Engine(book, closes_only, snapshot.market, snapshot.chain_state)
    engine.clock_ns = snapshot.clock_ns
    engine.outbox.suspensions = snapshot.suspensions
    arrays = engine.arrays
    node_pairs, index_pairs = _pairs(snapshot.nodes, list(arrays.node_of)), _pairs(snapshot.ids, arrays.ids)
    for name, column, rows in _columns(engine, np.arange(len(arrays.nodes))):
        old, new = node_pairs if name.startswith(("nodes.", "watches.")) else index_pairs
        if name in snapshot.columns:
            column.flat[rows[new]] = np.frombuffer(snapshot.columns[name], _stored(column))[old]

    if snapshot.day:
        schedule, today = book.schedule, snapshot.market.today
        engine.session = schedule.session(schedule.calendar.shift(today.date, 1) if today.settled else today.date)
        if today.settled and len(snapshot.market.records) > 1:
            arrays.set_hours(schedule.session(today.date).stretches, is_settled=True)
        if not today.settled:
            engine.intraday.start_day(engine.session, snapshot.published)
        running = {id: each.terms for id, each in today.openings.items() if id in snapshot.baskets}
        arrays.set_baskets(
            {id: terms for id, terms in running.items() if isinstance(terms, Weighted)}, snapshot.baskets
        )
        engine.venues.start(snapshot.clock_ns)
        engine.intraday.refresh(snapshot.clock_ns)
    return engine


def is_of_older_release(saved: bytes) -> bool:
    """Returns whether the state is of the first release, whose journals may not replay as they were published."""
    return saved[0] == 1


def clock_ns_of(saved: bytes) -> int:
    return _FORMAT.unpack(saved).clock_ns


def recorded_book(saved: bytes) -> RecordedBook:
    return _FORMAT.unpack(saved).book


def _columns(engine: Engine, nodes: Array) -> Iterator[tuple[str, Array, Array]]:
    """Each stored column, with its rows in the order of these nodes or of the book's indices."""
    arrays = engine.arrays
    positions, slots = np.arange(len(arrays.ids)), arrays.indices["slot"]
    for name, table, rows, fields in (
        ("nodes", arrays.nodes, nodes, "value expected ts stamp ticks low high held held_ts"),
        ("watches", arrays.watches, nodes, "last_reset_ns first_harmful first_unsure flagged"),
        ("watches", arrays.watches, nodes, "stale_at_tick official_days"),
        ("levels", arrays.levels, slots, "underlying_ref level_ref leverage carry cost alarm level high low"),
        ("windows", arrays.windows, slots, "is_open count price_sum level_sum lowest_price highest_price"),
        ("indices", arrays.indices, positions, "ticks_published"),
        ("progress", engine.intraday.resets.progress, positions, "stage triggered_ns"),
        ("disparities", engine.intraday.side_prices.disparities, positions, "side"),
        ("shown", engine.outbox.shown, positions, "seq ts level unrounded status"),
    ):
        yield from ((f"{name}.{each}", table[each], rows) for each in fields.split())


def _as_bytes(column: Array, rows: Array) -> bytes:
    return bytes(column.flat[rows].astype(_stored(column)).tobytes())


def _stored(column: Array) -> np.dtype[Any]:
    return column.dtype.newbyteorder("<")


def _pairs(old: Sequence[str | None], new: Sequence[str | None]) -> tuple[list[int], list[int]]:
    """The places, in each list, of the names that both have."""
    place = {name: number for number, name in enumerate(old)}
    shared = [number for number, name in enumerate(new) if name in place]
    return [place[new[number]] for number in shared], shared


def _fit_records(snapshot: _Snapshot, book: Book) -> None:
    """Gives each method's memory its type back, and drops what the book no longer has."""

    def typed(by_id: dict[str, Any]) -> dict[str, Any]:
        return {
            id: replace(each, memory=msgspec.convert(each.memory, book.indices[id].memory_type))
            for id, each in by_id.items()
            if id in book.indices
        }

    gone = set(snapshot.ids) - set(book.indices)
    for record in snapshot.market.records:
        record.openings, record.closings = typed(record.openings), typed(record.closings)
        record.prices = {
            name: quote
            for name, quote in record.prices.items()
            if name not in gone and (name in book.symbols.ids or name in book.indices)
        }
        record.venues = {symbol: facts for symbol, facts in record.venues.items() if symbol in book.venue_of}
    venues = snapshot.market.venues
    venues.proxy_refs = {id: refs for id, refs in venues.proxy_refs.items() if id in book.notes}
    if revision := venues.revision:
        revision.reasons = {symbol: reason for symbol, reason in revision.reasons.items() if symbol in book.venue_of}
    for id in gone:
        snapshot.chain_state.ended.pop(id, None)
        snapshot.chain_state.halted.pop(id, None)
        snapshot.suspensions.reasons.pop(id, None)
        snapshot.suspensions.closes.pop(id, None)
    snapshot.suspensions.held = [held for held in snapshot.suspensions.held if held.id not in gone]
    state = snapshot.chain_state
    state.late.symbols = dict.fromkeys(symbol for symbol in state.late.symbols if symbol in book.symbols.ids)
    state.closes_to_redo = [symbol for symbol in state.closes_to_redo if symbol in book.symbols.ids]
