"""A range of the journal in the form in which it is played again: long runs of events, each knowing its position."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from engine.definitions.events import Batch, Kind, Role, Symbols
from engine.storage.journal import ROWS_PER_ENTRY, Entry, Events

EVENTS_PER_RUN = 250_000

Positions = NDArray[np.int64]
"""An event's position is the number of its entry, times ROWS_PER_ENTRY, plus its row."""


@dataclass(frozen=True, slots=True)
class EventRun:
    """The events of consecutive entries. A day has thousands of small entries, and joined they play far faster."""

    batch: Batch
    """As they were recorded, with those that did not count."""
    first_entry: int
    first_rows: NDArray[np.int64]
    """Where each entry starts in the batch."""

    @property
    def next_entry(self) -> int:
        return self.first_entry + len(self.first_rows)

    def positions(self, rows: NDArray[np.int64]) -> Positions:
        entries = np.searchsorted(self.first_rows, rows, "right") - 1
        positions: Positions = (self.first_entry + entries) * ROWS_PER_ENTRY + rows - self.first_rows[entries]
        return positions

    def rows(self, positions: Positions) -> tuple[NDArray[np.int64], slice]:
        """Returns the rows of those of these sorted positions that lie in the run, and which part of them they are."""
        bounds = np.array([self.first_entry, self.next_entry]) * ROWS_PER_ENTRY
        part = slice(*np.searchsorted(positions, bounds).tolist())
        entries, rows = np.divmod(positions[part], ROWS_PER_ENTRY)
        return self.first_rows[entries - self.first_entry] + rows, part


@dataclass(frozen=True, slots=True)
class Numbered:
    """Any other entry."""

    number: int
    entry: Entry


RangePart = EventRun | Numbered
JournalRange = Sequence[RangePart]
"""It starts with a checkpoint, and is gone through several times."""


@dataclass(frozen=True, slots=True)
class Positioned:
    """Some of the journal's events, each with its position. Their symbols are numbered for the newest book."""

    batch: Batch
    positions: Positions

    @classmethod
    def of(cls, run: EventRun, picked: NDArray[np.bool_], then: Symbols, now: Symbols) -> "Positioned":
        rows = np.flatnonzero(picked)
        return cls(renumbered(run.batch[rows], then, now), run.positions(rows))

    @classmethod
    def facts_of(cls, run: EventRun, then: Symbols, now: Symbols) -> "Positioned":
        """Returns the closes, rates and disruptions that count. A rate's tick is a fact of a whole day too."""
        batch, is_rate = run.batch.counted(), np.append(then.roles == Role.RATE, False)
        is_fact = (batch.kind == Kind.CLOSE) | (batch.kind == Kind.DISRUPTION)
        if is_rate.any():
            is_fact |= is_rate[batch.symbol] & (batch.kind == Kind.TICK)
        facts = cls.of(run, is_fact, then, now)
        return facts[facts.batch.symbol >= 0]

    @classmethod
    def join(cls, parts: Sequence["Positioned"]) -> "Positioned":
        positions = np.concatenate([np.zeros(0, np.int64), *(part.positions for part in parts)])
        return cls(Batch.join([part.batch for part in parts]), positions)

    def __getitem__(self, rows: NDArray[np.bool_] | NDArray[np.int64] | slice) -> "Positioned":
        return Positioned(self.batch[rows], self.positions[rows])


def renumbered(batch: Batch, old: Symbols, new: Symbols) -> Batch:
    return batch if old.names == new.names else batch.renumbered(old, new)


class Joiner:
    """Turns entries into the parts of a range."""

    def __init__(self, first_number: int) -> None:
        self._number = first_number
        self._waiting: list[Events] = []
        self._rows = 0

    def add(self, entry: Entry) -> Iterator[RangePart]:
        if isinstance(entry, Events):
            self._waiting.append(entry)
            self._rows += len(entry.kind)
            self._number += 1
            if self._rows >= EVENTS_PER_RUN:
                yield from self.finish()
        else:
            yield from self.finish()
            yield Numbered(self._number, entry)
            self._number += 1

    def finish(self) -> Iterator[EventRun]:
        entries = self._waiting
        self._waiting = []
        self._rows = 0
        if entries:
            sizes = np.array([len(entry.kind) for entry in entries])
            first_rows = np.cumsum(sizes) - sizes
            yield EventRun(_joined(entries, first_rows), self._number - len(entries), first_rows)


def _joined(entries: list[Events], first_rows: NDArray[np.int64]) -> Batch:
    """Joins the columns while they are still bytes, which costs next to nothing for each entry."""

    def column(name: str, dtype: str, may_lack: bool = False) -> Any:
        parts = [getattr(entry, name) for entry in entries]
        if may_lack and not any(parts):
            return None
        size = np.dtype(dtype).itemsize
        filled = (part or bytes(size * len(entry.kind)) for part, entry in zip(parts, entries, strict=True))
        return np.frombuffer(bytearray().join(filled), dtype)

    steps = column("ts_steps", "<i8")
    # Each entry's first step is from zero, and must become one from the last time of the entry before it.
    steps[first_rows[1:]] -= np.add.reduceat(steps, first_rows)[:-1]
    ts = np.cumsum(steps)
    stamped = ts.copy() if any(entry.lateness for entry in entries) else None
    if stamped is not None:
        for entry, first_row in zip(entries, first_rows.tolist(), strict=True):
            entry.move_back(stamped[first_row : first_row + len(entry.kind)])
    details = {
        first_row + row: fields
        for entry, first_row in zip(entries, first_rows.tolist(), strict=True)
        for row, fields in entry.details.items()
    }
    return Batch(
        ts,
        column("symbol", "<i4"),
        column("price", "<f8"),
        column("kind", "u1"),
        stamped,
        column("ident", "<u8", may_lack=True),
        details,
        column("feed", "<u2", may_lack=True),
        column("verdict", "u1", may_lack=True),
    )
