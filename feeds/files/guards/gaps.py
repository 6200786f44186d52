"""A gap of over a year without any price. It is nearly always one mistyped year, and gives years of flat levels."""

from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from engine.book.book import Book
from engine.definitions.events import Batch, Kind, Role, is_timed
from engine.definitions.instants import DAY_NS
from engine.errors import InputError

MAX_GAP_NS = 366 * DAY_NS
_LONGEST_STRAY_NS = 7 * DAY_NS
_FIX = "Correct the date, or supply the missing prices. If the gap is real, give --fill-gap"


class _Moment(NamedTuple):
    ts_ns: int
    place: str
    """Empty for the base date."""


class _Span(NamedTuple):
    """Events with no such gap between them."""

    first: _Moment
    last: _Moment


class GapGuard:
    """Keeps only the ends of each run of events, so its memory does not grow with the files."""

    def __init__(self, book: Book) -> None:
        self._schedule = book.schedule
        self._base = _Moment(book.schedule.settle_ns(book.base_date), "")
        self._is_price = np.append(book.symbols.roles != Role.RATE, False)  # the last is for unused symbols
        self._prices = [_Span(self._base, self._base)]
        self._others: list[_Span] = []
        """Of the other events that move the clock, such as rates and heartbeats."""

    def follow(self, batch: Batch, place_of: Callable[[int], str]) -> None:
        lowest, highest = int(batch.symbol.min()), int(batch.symbol.max())
        if lowest >= 0 and self._is_price[lowest : highest + 1].all() and batch.kind.max() <= Kind.CLOSE:
            self._prices += _spans(batch.ts, place_of)
            return
        is_price = self._is_price.take(batch.symbol) & (batch.kind <= Kind.CLOSE)
        moves_clock = ((batch.symbol >= 0) & is_timed(batch.kind)) | (batch.kind == Kind.HEARTBEAT)
        for spans, mask in ((self._prices, is_price), (self._others, moves_clock & ~is_price)):
            rows = np.flatnonzero(mask)
            spans += _spans(batch.ts[rows], lambda at: place_of(int(rows[at])))  # noqa: B023 (it is used at once)

    def check(self) -> None:
        """Raises InputError. History may have gaps before the base date, and rates may run on after the last price."""
        prices = _joined(self._prices)
        for earlier, later in pairwise(prices):
            if earlier.last.ts_ns >= self._base.ts_ns:
                raise self._error(later.first, earlier.last, "after")
            if earlier.last.ts_ns - earlier.first.ts_ns < _LONGEST_STRAY_NS:
                raise self._error(earlier.last, later.first, "before")
        for later in _joined(self._prices + self._others)[1:]:
            if later.first.ts_ns > prices[-1].last.ts_ns:
                raise self._error(later.first, prices[-1].last, "after")

    def _error(self, stray: _Moment, nearest: _Moment, side: str) -> InputError:
        day, nearest_day = (self._schedule.local_date(moment.ts_ns) for moment in (stray, nearest))
        other = (
            f"the nearest price, of {nearest_day} ({nearest.place})"
            if nearest.place
            else f"the base date, {nearest_day}"
        )
        cause = f"this row is dated {day}, over a year {side} {other}, with no price between them"
        return InputError(cause, place=stray.place, fix=_FIX)


def _spans(ts: NDArray[np.int64], place_of: Callable[[int], str]) -> Iterator[_Span]:
    if not len(ts):
        return
    ends = [(ts.argmin(), ts.argmax())]
    if int(ts[ends[0][1]]) - int(ts[ends[0][0]]) > MAX_GAP_NS:
        order = np.argsort(ts, kind="stable")
        cuts = np.flatnonzero(np.diff(ts[order]) > MAX_GAP_NS)
        ends = list(zip(order[np.append(0, cuts + 1)], order[np.append(cuts, -1)], strict=True))
    for rows in ends:
        yield _Span(*(_Moment(int(ts[row]), place_of(int(row))) for row in rows))


def _joined(spans: list[_Span]) -> list[_Span]:
    joined: list[_Span] = []
    for span in sorted(spans):
        if joined and span.first.ts_ns - joined[-1].last.ts_ns <= MAX_GAP_NS:
            joined[-1] = _Span(joined[-1].first, max(joined[-1].last, span.last))
        else:
            joined.append(span)
    return joined
