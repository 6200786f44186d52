"""What goes into the engine: batches of events in columns, with symbols as numbers."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import IntEnum
from math import isnan
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from engine.definitions.instants import rfc3339

UNKNOWN_SYMBOL = -1
"""The id of a symbol that the book does not use, and of a heartbeat's."""
HASHED_ID_PREFIX = "fnv1a:"
"""With 16 hexadecimal digits after it, this stands for any id that has that hash."""


class Kind(IntEnum):
    """An event's `type`. Journals store these numbers, so they never change."""

    TICK = 0
    CLOSE = 1
    """An official close, or a rate's fixing. A bare date is a CLOSE at that day's `settle`."""
    HEARTBEAT = 2
    """Nothing more will come with this time or an earlier one."""
    DISRUPTION = 3
    DIVIDEND = 4
    SPECIAL_DIVIDEND = 5
    SPLIT = 6
    RIGHTS = 7
    SPIN_OFF = 8
    CANCEL = 9
    """Takes out the tick with this stamp, or with this event's `id`. Its price is NaN unless it picks among several."""
    STALE = 10
    """The symbol's price is stale from this time until its next tick. It has no price."""
    LINKED = 11
    """A message that a linked book has published: see engine.book.links. No feed can send one."""
    REVIEW = 12
    """Ticks of the symbol may count otherwise than they have so far. Only the service's filter makes one."""


_FIRST_ACTION, _LAST_ACTION = Kind.DIVIDEND.value, Kind.SPIN_OFF.value


def is_action(kind: Any) -> Any:
    """Whether a kind, or each of an array of kinds, is a corporate action.

    An action's time is `Schedule.action_ns(ex_date)`. It never moves the clock, and may stand anywhere in a batch.
    """
    return (kind >= _FIRST_ACTION) & (kind <= _LAST_ACTION)


def is_timed(kind: Any) -> Any:
    """The opposite: whether the event takes its turn by its time."""
    return (kind < _FIRST_ACTION) | (kind > _LAST_ACTION)


EVENT_TYPES = {kind.name.lower(): kind for kind in Kind if kind < Kind.LINKED}

ACTION_FIELDS: Mapping[Kind, Mapping[str, type]] = {
    Kind.RIGHTS: {"ratio": float},  # `price` is the subscription price, `ratio` the new shares per old
    Kind.SPIN_OFF: {"ratio": float},  # `price` is the new company's price, `ratio` its shares per old
}
"""What an action needs beside `ts`, `symbol` and `price`. These travel in `Batch.details`, as does its `id`."""


class Role(IntEnum):
    """What a book uses a symbol for."""

    PRICE = 0
    """Above zero."""
    FUTURE = 1
    """A price of any sign."""
    RATE = 2
    """Percent a year, of any sign. It counts at any hour of any day."""
    ROOT = 3
    """A commodity, named only by disruptions."""
    NOTE = 4
    """A note of the book, named only by its own splits and distributions."""
    LINKED = 5
    """An index of a linked book, named only by that book's messages."""


class Verdict(IntEnum):
    """What the filter made of an event: see feeds.ordering.filter. Journals store these numbers for good."""

    COUNTS = 0
    STANDING_BY = 1
    """It is a backup's, and an earlier feed was not silent."""
    REPEATED = 2
    """It was sent before with the same `id`."""
    COPY = 3
    """Another topic has brought it."""
    CANCELLED = 4
    """It is a tick that has been cancelled, or the cancellation itself."""
    UNDECIDED = 5
    """It came after its neighbours had been forgotten, so only the journal can tell."""
    TOO_LATE = 6
    """It was rejected, since the next trading day had opened."""


class Symbols:
    """The feed symbols of one book. A symbol's id is its place in `names`."""

    def __init__(self, roles: Mapping[str, Role]) -> None:
        self.names = tuple(roles)
        self.ids = {name: number for number, name in enumerate(self.names)}
        self.roles: NDArray[np.uint8] = np.array(list(roles.values()), dtype=np.uint8)

    def __len__(self) -> int:
        return len(self.names)

    def is_rate(self, name: str) -> bool:
        return bool(self.roles[self.ids[name]] == Role.RATE)


@dataclass(frozen=True, slots=True)
class Batch:
    """Events in columns. The engine takes them in order of time, and already checked: see feeds.decoding.decoder."""

    ts: NDArray[np.int64]
    symbol: NDArray[np.int32]
    price: NDArray[np.float64]
    kind: NDArray[np.uint8]
    stamped: NDArray[np.int64] | None = None
    """The producers' own times, where the sequencer moved a late event forward. None: the same as `ts`."""
    ident: NDArray[np.uint64] | None = None
    """A stable hash of each event's `id`, 0 without one. None: no event has one. The engine does not read it."""
    details: Mapping[int, Mapping[str, Any]] = field(default_factory=dict)
    """Further fields of corporate actions and of a linked book's messages, by row."""
    feed: NDArray[np.uint16] | None = None
    """The place of each event's feed in `feeds_of(book)`. None: all are of the first."""
    verdict: NDArray[np.uint8] | None = None
    """Each event's `Verdict`. None: all count. The engine reads neither this nor `feed`, so give it `counted()`."""

    def __len__(self) -> int:
        return len(self.ts)

    @classmethod
    def of(cls, rows: Sequence[tuple[int, int, float, int]]) -> Self:
        """From rows of (ts, symbol, price, kind)."""
        ts, symbol, price, kind = zip(*rows, strict=True) if rows else ((), (), (), ())
        return cls(
            np.array(ts, np.int64), np.array(symbol, np.int32), np.array(price, np.float64), np.array(kind, np.uint8)
        )

    @classmethod
    def heartbeat(cls, ts_ns: int) -> Self:
        return cls.of([(ts_ns, UNKNOWN_SYMBOL, 0.0, Kind.HEARTBEAT)])

    def with_idents(self, idents: Sequence[int]) -> "Batch":
        return replace(self, ident=np.array(idents, np.uint64))

    @property
    def stamps(self) -> NDArray[np.int64]:
        return self.ts if self.stamped is None else self.stamped

    @property
    def idents(self) -> NDArray[np.uint64]:
        return np.zeros(len(self), np.uint64) if self.ident is None else self.ident

    @property
    def feeds(self) -> NDArray[np.uint16]:
        return np.zeros(len(self), np.uint16) if self.feed is None else self.feed

    @property
    def verdicts(self) -> NDArray[np.uint8]:
        return np.zeros(len(self), np.uint8) if self.verdict is None else self.verdict

    def counted(self) -> "Batch":
        """Returns the events for the engine. One that does not count is of no symbol, but time passes alike."""
        if self.verdict is None or not self.verdict.any():
            return self
        is_dropped = self.verdict != Verdict.COUNTS.value
        return replace(
            self,
            symbol=np.where(is_dropped, np.int32(UNKNOWN_SYMBOL), self.symbol),
            kind=np.where(is_dropped & is_timed(self.kind), np.uint8(Kind.TICK), self.kind),
        )

    def __getitem__(self, rows: slice | NDArray[Any]) -> "Batch":
        """The rows picked by a slice, a mask or an array of row numbers."""
        details = {}
        if self.details and isinstance(rows, slice) and rows.step is None:
            first, end, _ = rows.indices(len(self))
            details = {row - first: fields for row, fields in self.details.items() if first <= row < end}
        elif self.details:
            picked = np.arange(len(self))[rows]
            kept = np.flatnonzero(np.isin(picked, list(self.details)))
            details = {int(row): self.details[int(picked[row])] for row in kept}

        def of(column: NDArray[Any]) -> NDArray[Any]:
            # For row numbers, `take` is much faster than indexing.
            return column.take(rows) if isinstance(rows, np.ndarray) and rows.dtype.kind == "i" else column[rows]

        return Batch(
            of(self.ts),
            of(self.symbol),
            of(self.price),
            of(self.kind),
            None if self.stamped is None else of(self.stamped),
            None if self.ident is None else of(self.ident),
            details,
            None if self.feed is None else of(self.feed),
            None if self.verdict is None else of(self.verdict),
        )

    @staticmethod
    def join(batches: Sequence["Batch"]) -> "Batch":
        """One after the other."""
        parts = [batch for batch in batches if len(batch)]
        if len(parts) < 2:
            return parts[0] if parts else Batch.of([])
        details: dict[int, Mapping[str, Any]] = {}
        first_row = 0
        for part in parts:
            details.update({first_row + row: fields for row, fields in part.details.items()})
            first_row += len(part)
        stamped = ident = feed = verdict = None
        if any(part.stamped is not None for part in parts):
            stamped = np.concatenate([part.stamps for part in parts])
        if any(part.ident is not None for part in parts):
            ident = np.concatenate([part.idents for part in parts])
        if any(part.feed is not None for part in parts):
            feed = np.concatenate([part.feeds for part in parts])
        if any(part.verdict is not None for part in parts):
            verdict = np.concatenate([part.verdicts for part in parts])
        return Batch(
            np.concatenate([part.ts for part in parts]),
            np.concatenate([part.symbol for part in parts]),
            np.concatenate([part.price for part in parts]),
            np.concatenate([part.kind for part in parts]),
            stamped,
            ident,
            details,
            feed,
            verdict,
        )

    def fields(self, row: int, symbols: Symbols) -> dict[str, Any]:
        """One event as a reject shows it, with all that is needed to take it in later."""
        symbol = symbols.names[self.symbol[row]] if self.symbol[row] >= 0 else None
        fields = event_fields(int(self.stamps[row]), symbol, float(self.price[row]), self.kind[row])
        if self.ident is not None and self.ident[row]:
            fields["id"] = hashed_id(int(self.ident[row]))
        return fields

    def packed(self) -> "Batch":
        """With every column contiguous, writable and of its exact type. Numba compiles anew for each other layout."""

        def column(values: NDArray[Any], dtype: type) -> NDArray[Any]:
            return np.require(values, dtype, ["C", "A", "W"])

        return Batch(
            column(self.ts, np.int64),
            column(self.symbol, np.int32),
            column(self.price, np.float64),
            column(self.kind, np.uint8),
            None if self.stamped is None else column(self.stamped, np.int64),
            self.ident,
            self.details,
        )

    def in_time_order(self) -> "Batch":
        """Equal times keep their order."""
        ts = self.ts
        steps_back = np.flatnonzero(ts[:-1] > ts[1:]) + 1
        if not len(steps_back):
            return self
        # Batches that were joined often overlap only at a seam, and then only that part needs sorting.
        first, last = int(steps_back[0]), int(steps_back[-1])
        start = int(np.searchsorted(ts[:first], ts[first:].min(), "right"))
        end = last + int(np.searchsorted(ts[last:], ts[:last].max()))
        if end - start > len(ts) // 2:
            return self[np.argsort(ts, kind="stable")]
        return Batch.join([self[:start], self[start + np.argsort(ts[start:end], kind="stable")], self[end:]])

    def renumbered(self, old: Symbols, new: Symbols) -> "Batch":
        """The same events with the symbol ids of an edited book."""
        new_ids = np.array([*(new.ids.get(name, UNKNOWN_SYMBOL) for name in old.names), UNKNOWN_SYMBOL], np.int32)
        return replace(self, symbol=new_ids[self.symbol])


def up_to(batches: Iterable[Batch], until_ns: int) -> Iterator[Batch]:
    """The events through this time, of batches that are in order. No batch is read beyond it."""
    for batch in batches:
        cut = int(np.searchsorted(batch.ts, until_ns, "right"))
        yield batch[:cut]
        if cut < len(batch):
            return


@dataclass(frozen=True, slots=True)
class Rejection:
    """An event that was refused."""

    reason: str
    """One of a fixed set of short names, fit for a metric's label."""
    detail: str
    """What is wrong, and the cure."""
    event: Any = None
    """The event's fields, or the message's bytes if it had none."""
    count: int = 1
    """How many bad events it stands for. It shows the first."""
    last_offset: int | None = None
    """Of the last message that it stands for, if there are several."""


def hashed_id(ident: int) -> str:
    return f"{HASHED_ID_PREFIX}{ident:016x}"


def event_fields(ts_ns: int, symbol: str | None, price: float, kind: int) -> dict[str, Any]:
    return {
        "ts": rfc3339(ts_ns),
        "symbol": symbol,
        "price": None if isnan(price) else price,
        "type": Kind(kind).name.lower(),
    }
