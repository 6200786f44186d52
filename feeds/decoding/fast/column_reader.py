"""The fast path: good ticks and closes, read a column at a time.

A row that is neither plainly good nor surely bad is left to checks.py, which also words every refusal.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from engine.definitions.events import UNKNOWN_SYMBOL, Batch, Kind
from engine.definitions.instants import DAY_NS, NEVER_NS
from feeds.decoding.checks import Checker, Event, batch_of, has_finite_form, kind_of
from feeds.decoding.fast.byte_access import Bytes
from feeds.decoding.fast.field_scanners import ID, PRICE, SYMBOL, TS, TYPE, Cells, FieldSpans, Places
from feeds.decoding.fast.value_parsers import (
    DATE,
    INSTANT,
    LOCAL,
    UNREAD,
    read_idents,
    read_names,
    read_numbers,
    read_times,
)
from feeds.decoding.reasons import REASONS, BadEvent
from feeds.decoding.timestamps import may_be_time

Names = tuple[Sequence[bytes], Places]
"""A column's distinct texts, and each row's place among them."""

NO_FAULT = 255
"""Any other number is a place in REASONS."""

_NOT_PLAIN = -2
_NO_KIND = 255
_DIGITS_TO_ZEROS = bytes.maketrans(b"123456789", b"0" * 9)
_MAX_REMEMBERED = 100_000


@dataclass(frozen=True, slots=True)
class TextColumns:
    """Fields as the kernels read them, before the book gives them a meaning."""

    ns: NDArray[np.int64]
    forms: Bytes
    symbols: Names
    prices: NDArray[np.float64]
    types: Names | None = None
    ids: tuple[NDArray[np.uint64], NDArray[np.bool_]] | None = None

    @staticmethod
    def of(split: FieldSpans, decimal_mark: str | None = ".", joint: str = " ") -> "TextColumns":
        types = split.cells(TYPE)
        ids = split.cells(ID)
        return TextColumns(
            *read_times(split.cells(TS), joint),
            read_names(split.cells(SYMBOL)),
            read_numbers(split.cells(PRICE), decimal_mark),
            read_names(types) if np.count_nonzero(types.ends) else None,
            read_idents(ids) if np.count_nonzero(ids.ends) else None,
        )


class ColumnReader:
    """Gives the columns their meaning in one book."""

    def __init__(
        self, checker: Checker, respell: Callable[[str], str] = str, may_be_time: Callable[[str], bool] = may_be_time
    ) -> None:
        """`respell` gives the book's spelling of a symbol."""
        self._may_be_time = may_be_time
        self._checker = checker
        self._respell = respell
        ranges = [*checker.ranges, (np.inf, -np.inf), (0.0, 0.0)]
        self._lowest_prices, self._highest_prices = np.array(ranges).T.copy()
        """By symbol id. The last two are those of _NOT_PLAIN and UNKNOWN_SYMBOL."""
        self._is_on_venue = np.array([each is not checker.schedules[-1] for each in checker.schedules] + [False])
        """By symbol id too. Such a symbol's bare dates are left to Python, which knows the venue's `settle`."""
        self._symbol_id = lru_cache(_MAX_REMEMBERED)(self._look_up_symbol)
        self._day_shift_ns = lru_cache(_MAX_REMEMBERED)(self._look_up_day)

    def read(self, columns: TextColumns) -> tuple[Batch, NDArray[np.bool_]]:
        """A row for each of the columns' rows, and which of them are good as they stand."""
        symbol = self.symbol_ids(columns.symbols)
        price = columns.prices
        if symbol.min(initial=0) < 0:
            price = np.where(symbol == UNKNOWN_SYMBOL, 0.0, price)
        plain = (price >= self._lowest_prices.take(symbol)) & (price <= self._highest_prices.take(symbol))

        kind = _kinds(columns)
        if columns.types:
            plain &= kind <= Kind.CLOSE.value
        ts = columns.ns
        if np.count_nonzero(columns.forms != INSTANT):
            ts = self._instants(columns.ns, columns.forms)
            plain &= ts != NEVER_NS
            kind[columns.forms == DATE] = Kind.CLOSE
            if self._is_on_venue.any():
                plain &= (columns.forms != DATE) | ~self._is_on_venue.take(symbol)
        ident = None
        if columns.ids:
            ident = columns.ids[0]
            plain &= columns.ids[1]
        return Batch(ts, symbol, price, kind, ident=ident), plain

    def sure_faults(self, columns: TextColumns, batch: Batch, times: Cells | None, prices: Cells | None) -> Bytes:
        """For each row that `read` gave, a reason for which Python is sure to refuse it, or NO_FAULT.

        It lets a flood be counted without being read. `times` and `prices` are the texts, if they are to be judged.
        """
        faults = np.full(len(batch), NO_FAULT, np.uint8)
        kind = _kinds(columns)
        has_price = kind <= Kind.CLOSE.value
        if prices:
            is_used = has_price & (batch.symbol >= 0)
            lowest = self._lowest_prices.take(batch.symbol)
            is_beyond = (batch.price < lowest) | (batch.price > self._highest_prices.take(batch.symbol))
            faults[is_used & is_beyond] = REASONS.index("out_of_range")
            faults[is_used & (batch.price <= 0) & (lowest > 0)] = REASONS.index("non_positive")
            faults[_with_wrong_shape(prices, is_used & np.isnan(batch.price), has_finite_form)] = REASONS.index(
                "bad_price"
            )
        faults[has_price & (batch.symbol == _NOT_PLAIN)] = REASONS.index("bad_symbol")
        faults[kind == _NO_KIND] = REASONS.index("bad_type")
        if times:
            faults[_with_wrong_shape(times, columns.forms == UNREAD, self._may_be_time)] = REASONS.index("bad_ts")
        return faults

    def symbol_ids(self, symbols: Names) -> NDArray[np.int32]:
        """Each row's symbol. It is below UNKNOWN_SYMBOL where Python must read the name."""
        names, codes = symbols
        return np.array(list(map(self._symbol_id, names)), np.int32).take(codes)

    def _instants(self, ns: NDArray[np.int64], forms: Bytes) -> NDArray[np.int64]:
        """NEVER_NS where Python must read the time."""
        ts = np.where(forms == UNREAD, NEVER_NS, ns)
        for form in (LOCAL, DATE):
            if len(rows := np.flatnonzero(forms == form)):
                days = ns[rows] // DAY_NS
                stretches = np.concatenate(([0], np.flatnonzero(days[1:] != days[:-1]) + 1, [len(days)]))
                shifts = [self._day_shift_ns(day, form) for day in days[stretches[:-1]].tolist()]
                shift = np.array(shifts, np.int64).repeat(stretches[1:] - stretches[:-1])
                ts[rows] = np.where(shift == NEVER_NS, NEVER_NS, ns[rows] + shift)
        return ts

    def _look_up_day(self, days_since_1970: int, form: int) -> int:
        """What turns a wall-clock time of that day into an instant."""
        times = self._checker.times
        day = date(1970, 1, 1) + timedelta(days_since_1970)
        if form == DATE:
            return times.schedule.settle_ns(day) - days_since_1970 * DAY_NS
        offset_ns = times.steady_offset_ns(day)
        return NEVER_NS if offset_ns is None else -offset_ns

    def _look_up_symbol(self, name: bytes) -> int:
        if b'"' in name:  # in CSV, two of them stand for one
            return _NOT_PLAIN
        try:
            return self._checker.symbol_id(self._respell(name.decode(errors="surrogateescape")))
        except BadEvent:
            return _NOT_PLAIN


def _kinds(columns: TextColumns) -> Bytes:
    if columns.types is None:
        return np.zeros(len(columns.prices), np.uint8)
    return np.array([_kind(name) for name in columns.types[0]], np.uint8).take(columns.types[1])


@lru_cache(100)
def _kind(name: bytes) -> int:
    try:
        return kind_of(name.decode(errors="replace")).value
    except BadEvent:
        return _NO_KIND


def _with_wrong_shape(cells: Cells, among: NDArray[np.bool_], may_fit: Callable[[str], bool]) -> NDArray[np.int64]:
    """The rows whose text no digits could make right. A feed has few shapes, so Python looks at few texts."""
    rows = np.flatnonzero(among)
    if not len(rows):
        return rows
    zeroed = np.frombuffer(cells.data.tobytes().translate(_DIGITS_TO_ZEROS), np.uint8)
    shapes, codes = read_names(Cells(zeroed, cells.starts[rows], cells.ends[rows]))
    fits = np.array([may_fit(shape.decode(errors="replace")) for shape in shapes], np.bool_)
    return rows.compress(~fits[codes])


def interleaved(
    batch: Batch, plain: NDArray[np.bool_], events: Sequence[Event], rows: Sequence[int]
) -> tuple[Batch, NDArray[np.int64]]:
    """The plain rows with the events that Python read from other rows, in row order, and the row of each."""
    all_rows = np.concatenate((np.flatnonzero(plain), np.array(rows, np.int64)))
    order = np.argsort(all_rows, kind="stable")
    return Batch.join([batch[plain], batch_of(events)])[order], all_rows[order]
