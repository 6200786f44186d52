"""Makes an event that comes on two topics count once.

An event is a copy if another topic has brought the same type, symbol, stamp and price. One feed may rightly have two
such ticks, as when stamps are in whole seconds. So they are counted: each counts as often as the topic that has it
most often.

Each topic's recent events are kept as they came, which costs next to nothing. They are compared only when a second
topic brings the same symbol.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from engine.definitions.events import Batch, Kind, Symbols
from engine.definitions.instants import DAWN_NS, SECOND_NS
from engine.storage.journal import Events
from feeds.ordering.repeats import Hashes, hash_of

Mask = NDArray[np.bool_]

REMEMBERED_NS = 30 * SECOND_NS
"""How long a tick is remembered after its turn, within the next two bounds."""
FEWEST_REMEMBERED = 32_768
MOST_REMEMBERED = 131_072
"""Of each topic. Events that still wait for their turn are remembered however many they are."""
SAVED_OF_ONE_FEED = 2048
"""So many of the newest ticks are saved even if no second topic has ever had their symbol."""
_REMEMBERED_OTHER_TYPES = 16_384


class Verdict(NamedTuple):
    """What is known of each event of a batch."""

    is_copy: Mask
    is_too_old: Mask
    """It may be a copy: another topic had ticks of that symbol and time, and they are forgotten."""


class SavedTopic(Struct):
    """A topic's memory. The symbols are numbered by a list of names that is saved with it."""

    events: Events
    forgotten_ns: dict[int, int]


class _Memory:
    """What one topic has brought, in order of arrival."""

    def __init__(self, symbol_count: int) -> None:
        self.forgotten_ns = np.full(symbol_count, DAWN_NS)
        """By symbol: the newest stamp among the ticks that are no longer here."""
        self._has_symbol = np.zeros(symbol_count, np.bool_)
        self._joined = Batch.of([])
        self._newer: list[Batch] = []
        self._unmarked = 0
        self._rows = 0
        self._trim_at = 2 * FEWEST_REMEMBERED

    def add(self, batch: Batch, sealed_ns: int) -> None:
        self._newer.append(Batch(batch.ts, batch.symbol, batch.price, batch.kind))
        self._rows += len(batch)
        if self._rows > self._trim_at or len(self._newer) > FEWEST_REMEMBERED // 32:
            self.trim(sealed_ns)

    @property
    def events(self) -> Batch:
        if self._newer:
            self._mark_symbols()
            self._joined = Batch.join([self._joined, *self._newer])
            self._newer = []
            self._unmarked = 0
        return self._joined

    @property
    def has_symbol(self) -> Mask:
        """By symbol: whether the topic has ever brought it."""
        self._mark_symbols()
        has_symbol: Mask = self._has_symbol | (self.forgotten_ns > DAWN_NS)
        return has_symbol

    def hashes_between(self, first_ns: int, last_ns: int) -> Hashes:
        events = self.events
        return np.sort(_hashes(events[np.flatnonzero((events.ts >= first_ns) & (events.ts <= last_ns))]))

    def trim(self, sealed_ns: int) -> None:
        events = self.events
        is_tick = events.kind == Kind.TICK
        first_recent = _first(is_tick & (events.ts > sealed_ns - REMEMBERED_NS))
        first_waiting = _first(is_tick & (events.ts > sealed_ns))
        cut = min(max(first_recent, len(events) - MOST_REMEMBERED), first_waiting, len(events) - FEWEST_REMEMBERED)
        if cut > 0:
            self._joined = Batch.join([_forget_ticks(events[:cut], self.forgotten_ns), events[cut:]])
        self._rows = len(self._joined)
        self._trim_at = 2 * max(self._rows, FEWEST_REMEMBERED)

    def _mark_symbols(self) -> None:
        for batch in self._newer[self._unmarked :]:
            self._has_symbol[batch.symbol] = True
        self._unmarked = len(self._newer)


class Copies:
    """The recent events of each of a book's topics."""

    def __init__(self, symbols: Symbols) -> None:
        self._symbols = symbols
        self._memories: dict[str, _Memory] = {}

    def judge(self, topic: str, batch: Batch, sealed_ns: int) -> Verdict:
        """Judges a topic's next events, and remembers them. Each must be of one of the book's symbols."""
        verdict = Verdict(np.zeros(len(batch), np.bool_), np.zeros(len(batch), np.bool_))
        if not len(batch):
            return verdict
        own = self._memory_of(topic)
        others = [each for each in self._memories.values() if each is not own and each.has_symbol[batch.symbol].any()]
        if others:
            verdict.is_copy[:] = _are_copies(batch, own, others)
            verdict.is_copy[_corrections(batch, verdict.is_copy, own, others)] = False
            for other in others:
                verdict.is_too_old[batch.ts <= other.forgotten_ns[batch.symbol]] = True
            verdict.is_too_old[verdict.is_copy | (batch.kind != Kind.TICK)] = False
        own.add(batch, sealed_ns)
        return verdict

    def save(self, sealed_ns: int, expects_second_feed: bool) -> dict[str, SavedTopic]:
        """Ticks of a symbol that only one topic has are mostly left out, so that a single feed keeps a small state."""
        is_shared = np.sum([memory.has_symbol for memory in self._memories.values()], axis=0) > 1
        saved = {}
        for topic, memory in self._memories.items():
            memory.trim(sealed_ns)
            older = memory.events[:-SAVED_OF_ONE_FEED]
            is_needed = is_shared[older.symbol] if is_shared.any() else np.zeros(len(older), np.bool_)
            if expects_second_feed:
                is_needed |= older.ts > sealed_ns
            forgotten_ns = memory.forgotten_ns.copy()
            kept = [_forget_ticks(older, forgotten_ns, is_needed), memory.events[-SAVED_OF_ONE_FEED:]]
            marks = {int(each): int(forgotten_ns[each]) for each in np.flatnonzero(forgotten_ns > DAWN_NS)}
            saved[topic] = SavedTopic(Events.of(Batch.join(kept)), marks)
        return saved

    def load(self, saved: Mapping[str, SavedTopic], symbols: Symbols) -> None:
        """`symbols` are those of the book as it was then."""
        for topic, each in saved.items():
            memory = self._memory_of(topic)
            events = each.events.batch().renumbered(symbols, self._symbols)
            memory.add(events[events.symbol >= 0], DAWN_NS)
            for number, ts_ns in each.forgotten_ns.items():
                if symbols.names[number] in self._symbols.ids:
                    memory.forgotten_ns[self._symbols.ids[symbols.names[number]]] = ts_ns

    def _memory_of(self, topic: str) -> _Memory:
        if topic not in self._memories:
            self._memories[topic] = _Memory(len(self._symbols))
        return self._memories[topic]


def _are_copies(batch: Batch, own: _Memory, others: list[_Memory]) -> Mask:
    span = (int(batch.ts.min()), int(batch.ts.max()))
    hashes = _hashes(batch)
    order = np.argsort(hashes, kind="stable")
    in_order = hashes[order]
    earlier_in_batch = np.arange(len(batch)) - np.searchsorted(in_order, in_order)
    brought_before = earlier_in_batch + _counts(in_order, own.hashes_between(*span))
    most_of_others = np.max([_counts(in_order, other.hashes_between(*span)) for other in others], axis=0)
    is_copy = np.empty(len(batch), np.bool_)
    is_copy[order] = brought_before < most_of_others
    return is_copy


def _corrections(batch: Batch, is_copy: Mask, own: _Memory, others: list[_Memory]) -> list[int]:
    """The rows of the closes that look like copies, but put right a close of that stamp which only this topic had.

    The last close to come is the one that counts, so without these the wrong one would stand.
    """
    is_close = batch.kind == Kind.CLOSE
    symbols = batch.symbol[is_close & is_copy]
    if not len(symbols):
        return []

    def closes(events: Batch) -> dict[int, tuple[int, int, float]]:
        rows = np.flatnonzero(events.kind == Kind.CLOSE)
        rows = rows[np.isin(events.symbol[rows], symbols)]
        columns = (column[rows].tolist() for column in (events.symbol, events.ts, events.price))
        return dict(zip(rows.tolist(), zip(*columns, strict=True), strict=True))

    elsewhere = {close for other in others for close in closes(other.events).values()}
    newest = {close[:2]: close for close in closes(own.events).values()}
    rows = []
    for row, close in closes(batch).items():
        if is_copy[row] and newest.get(close[:2], close) not in elsewhere:
            rows.append(row)
        newest[close[:2]] = close
    return rows


def _hashes(batch: Batch) -> Hashes:
    return hash_of(batch.ts, batch.symbol, batch.price, batch.kind)


def _counts(hashes: Hashes, among_sorted: Hashes) -> NDArray[np.int64]:
    counts: NDArray[np.int64] = among_sorted.searchsorted(hashes, "right") - among_sorted.searchsorted(hashes)
    return counts


def _first(mask: Mask) -> int:
    """The first true row, or else the length."""
    return int(mask.argmax()) if mask.any() else len(mask)


def _forget_ticks(events: Batch, forgotten_ns: NDArray[np.int64], is_needed: Mask | None = None) -> Batch:
    """Notes in `forgotten_ns` what goes, and returns what stays. A dividend's copy may come days later, so it stays."""
    stays = np.zeros(len(events), np.bool_) if is_needed is None else is_needed.copy()
    stays[np.flatnonzero(events.kind)[-_REMEMBERED_OTHER_TYPES:]] = True
    goes = ~stays & (events.kind == Kind.TICK)
    gone = events if goes.all() else events[goes]
    np.maximum.at(forgotten_ns, gone.symbol, gone.ts)
    return events[np.flatnonzero(stays)]
