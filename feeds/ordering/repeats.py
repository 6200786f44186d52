"""Makes an event that is sent again with the same `id` count once."""

from collections import deque
from functools import cached_property
from hashlib import blake2b
from typing import Any

import numpy as np
from numpy.typing import NDArray

from engine.book.book import Book
from engine.definitions.events import Batch, Kind, is_action
from engine.definitions.instants import DAY_NS, MINUTE_NS

Hashes = NDArray[np.uint64]

REMEMBERED_IDS = 65_536
_CLOCK_CHANGE_NS = 60 * MINUTE_NS
_SPREAD = np.uint64(0x9E3779B97F4A7C15)
"""An odd multiplier that spreads a small number over all 64 bits."""


def hash_of(*columns: NDArray[Any]) -> Hashes:
    """One hash for each row of these columns. Saved state holds such hashes, so this never changes."""
    hashes = np.zeros(len(columns[0]), np.uint64)
    for column in columns:
        # Adding 0 makes -0.0 equal 0.0, and every NaN is given the same bits.
        bits = np.where(np.isnan(column), np.nan, column + 0.0).view(np.uint64) if column.dtype.kind == "f" else column
        hashes = (hashes ^ bits.astype(np.uint64)) * _SPREAD
        hashes = (hashes ^ hashes >> np.uint64(32)) * _SPREAD
        hashes ^= hashes >> np.uint64(29)
    return hashes


class RecentIds:
    """The hashes of the newest events that had an id. They are part of the live state, so their number is bounded.

    A tick or a cancellation is a repeat only if it is a true copy, since a producer that restarts may count its ids
    from 1 again. For any other type it is enough that the id, the symbol and the day are the same.
    """

    def __init__(self, book: Book, saved: bytes = b"", older_hashes: int = 0) -> None:
        """The first `older_hashes` of those saved are from release 0.1, which hashed only id, symbol and day."""
        self._book = book
        self._order = deque(np.frombuffer(saved, "<u8").tolist())
        self._seen = set(self._order)
        self.older_hashes = older_hashes
        self.repeats = 0

    def save(self) -> bytes:
        return np.fromiter(self._order, "<u8", len(self._order)).tobytes()

    def are_new(self, batch: Batch) -> NDArray[np.bool_]:
        new = np.ones(len(batch), np.bool_)
        if batch.ident is None:
            return new
        rows = np.flatnonzero((batch.ident != 0) & (batch.symbol >= 0))
        if self.older_hashes:
            new[rows] = ~self._seen_by_older_release(batch[rows], batch.ident[rows])
            rows = rows[new[rows]]
        order = self._order
        seen = self._seen
        for row, each in zip(rows.tolist(), self._hashes(batch, batch.ident, rows).tolist(), strict=True):
            if each in seen:
                new[row] = False
            else:
                seen.add(each)
                order.append(each)
                if len(order) > REMEMBERED_IDS:
                    seen.remove(order.popleft())
                    if self.older_hashes:
                        self.older_hashes -= 1
        self.repeats += len(new) - int(np.count_nonzero(new))
        return new

    @cached_property
    def _symbol_hashes(self) -> Hashes:
        """A symbol's number may change when the book is edited. Its name does not."""
        digests = (blake2b(name.encode(), digest_size=8).digest() for name in self._book.symbols.names)
        return np.frombuffer(b"".join(digests), "<u8")

    def _hashes(self, batch: Batch, ident: Hashes, rows: NDArray[np.int64]) -> Hashes:
        kind = batch.kind[rows]
        when = batch.ts[rows]
        price = batch.price[rows]
        for place in np.flatnonzero((kind != Kind.TICK) & (kind != Kind.CANCEL)).tolist():
            when[place] = self._day_number(int(when[place]), kind[place])
            price[place] = 0
        return hash_of(ident[rows], self._symbol_hashes[batch.symbol[rows]], kind, when, price)

    def _day_number(self, ts_ns: int, kind: int) -> int:
        schedule = self._book.schedule
        day = schedule.ex_date(ts_ns) if is_action(kind) else schedule.day_of_close(ts_ns)
        return (day or schedule.local_date(ts_ns)).toordinal()

    def _seen_by_older_release(self, batch: Batch, ident: Hashes) -> NDArray[np.bool_]:
        day_start_ns = self._book.schedule.action_ns(self._book.base_date) - _CLOCK_CHANGE_NS
        days = ((batch.ts - day_start_ns) // DAY_NS).astype(np.uint64)
        hashes = ident ^ self._symbol_hashes[batch.symbol] ^ days * _SPREAD
        is_seen: NDArray[np.bool_] = np.array([each in self._seen for each in hashes.tolist()], np.bool_)
        is_seen[batch.kind == Kind.CANCEL] = False
        return is_seen
