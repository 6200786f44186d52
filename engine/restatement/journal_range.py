"""A stretch of the journal in the form in which it is played again: long runs of events, each knowing its place."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from engine.definitions.events import Batch
from engine.storage.journal import ROWS_PER_PLACE, Checkpoint, Edit, Entry, Events, Restatement, Suspension

EVENTS_PER_SPAN = 250_000


@dataclass(frozen=True, slots=True)
class EventRun:
    """The events of consecutive entries. A day has thousands of small entries, and joined they play far faster."""

    batch: Batch
    first_entry: int
    first_rows: NDArray[np.int64]
    """Where each entry starts in the batch."""

    def places(self, rows: NDArray[np.int64]) -> NDArray[np.int64]:
        entries = np.searchsorted(self.first_rows, rows, "right") - 1
        places: NDArray[np.int64] = (self.first_entry + entries) * ROWS_PER_PLACE + rows - self.first_rows[entries]
        return places

    def rows(self, places: NDArray[np.int64]) -> tuple[NDArray[np.int64], slice]:
        """The rows of those of these sorted places that lie in the span, and which part of `places` they are."""
        bounds = np.array([self.first_entry, self.first_entry + len(self.first_rows)]) * ROWS_PER_PLACE
        part = slice(*np.searchsorted(places, bounds).tolist())
        entries, rows = np.divmod(places[part], ROWS_PER_PLACE)
        return self.first_rows[entries - self.first_entry] + rows, part


@dataclass(frozen=True, slots=True)
class Numbered:
    """Any other entry."""

    number: int
    entry: Checkpoint | Edit | Restatement | Suspension


RangePart = EventRun | Numbered
JournalRange = Iterable[RangePart]
"""It starts with a checkpoint, ends with the newest entry, and can be gone through several times."""


class Joiner:
    """Turns entries into pieces."""

    def __init__(self, first_number: int) -> None:
        self._number = first_number
        self._waiting: list[Events] = []
        self._rows = 0

    def add(self, entry: Entry) -> Iterator[RangePart]:
        if isinstance(entry, Events):
            self._waiting.append(entry)
            self._rows += len(entry.kind)
            self._number += 1
            if self._rows >= EVENTS_PER_SPAN:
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
    symbol, price, kind = column("symbol", "<i4"), column("price", "<f8"), column("kind", "u1")
    return Batch(ts, symbol, price, kind, stamped, column("ident", "<u8", may_lack=True), details)
