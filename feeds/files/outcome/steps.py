"""Follows each symbol from one price to the next, in compiled code, and hands the few large steps to Python."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from engine.book.book import Book
from engine.definitions.events import Batch, Kind, Role
from engine.definitions.instants import DAY_NS, MINUTE_NS
from engine.kernel.jit import compiled, inlined

Records = NDArray[Any]

OVERNIGHT_NS = DAY_NS // 2
"""Prices that are further apart than this count as those of two days."""

TRACK = np.dtype(
    [
        ("price", "f8"),  # the last, after any split since, or NaN
        ("ts", "i8"),
        ("row", "i8"),  # counted through all batches
        ("kind", "i8"),  # of the last price, or of a corporate action since
        ("count", "i8"),
        ("day_moves", "i8"),  # how often the price has changed within a day
        ("least_step", "f8"),  # of those that are not 0
        ("direction", "i8"),  # 1 if its times last rose, -1 if they fell
        ("first_ns", "i8"),
        ("has_prices", "i8"),  # 0 for what is not followed, such as a rate
        ("gives_closes", "i8"),  # 1: each close is a step, however small
        ("swings", "i8"),  # steps of at least _LEAST_SWING
        ("left", "f8"),  # the price that the last swing left
        ("returns", "i8"),  # how many swings in a row have gone back to where the one before began
        ("most_returns", "i8"),
        ("returns_ns", "i8"),  # the time and the two prices of the last swing in that longest run
        ("returns_from", "f8"),
        ("returns_to", "f8"),
    ]
)
STEP = np.dtype(
    [
        *(("symbol", "i8"), ("row", "i8"), ("ts", "i8"), ("price", "f8"), ("kind", "i8")),
        *(("last_row", "i8"), ("last_ts", "i8"), ("last_price", "f8"), ("last_kind", "i8")),
        ("turns_back", "i8"),  # 1: the symbol's times change direction here
    ]
)

_LEAST_SWING = 0.005
_CLOSE, _SPLIT = Kind.CLOSE.value, Kind.SPLIT.value
_FIRST_ACTION, _LAST_ACTION = Kind.DIVIDEND.value, Kind.SPIN_OFF.value


class Steps:
    """A step is large beyond a fraction of the smaller price: one within a day, and another overnight."""

    def __init__(self, book: Book, within_a_day: float, overnight: float) -> None:
        self._limits = within_a_day, overnight
        self.tracks: Records = np.zeros(len(book.symbols), TRACK)
        """By symbol."""
        self.tracks["price"] = self.tracks["left"] = np.nan
        self.tracks["row"] = -1
        self.tracks["least_step"] = np.inf
        self.tracks["has_prices"] = np.isin(book.symbols.roles, (Role.PRICE, Role.FUTURE))
        self.rows = 0
        self._found: Records = np.empty(0, STEP)

    def follow(self, batch: Batch) -> Records:
        """Returns the large steps of a batch. They hold only until the next call."""
        if len(self._found) < len(batch):
            self._found = np.empty(len(batch), STEP)
        batch = batch.packed()
        count = _follow(
            batch.ts, batch.symbol, batch.price, batch.kind, self.rows, *self._limits, self.tracks, self._found
        )
        self.rows += len(batch)
        return self._found[:count]


def sizes_of(steps: Records) -> NDArray[np.float64]:
    """Each step as a fraction of the smaller price. It is infinite from or to 0."""
    smaller = np.minimum(np.abs(steps["price"]), np.abs(steps["last_price"]))
    with np.errstate(divide="ignore", invalid="ignore"):
        sizes: NDArray[np.float64] = np.abs(steps["price"] - steps["last_price"]) / smaller
    return np.where(np.isnan(sizes), 0.0, sizes)


@inlined
def _note_swing(track: Any, ts_ns: int, price: float, size: float) -> None:
    track.swings += 1
    miss = abs(price - track.left)
    track.returns = track.returns + 1 if miss < size / 5 else 0
    if 0 < miss < track.least_step:  # Two series that take turns at every row have no other small step.
        track.least_step = miss
    track.left = track.price
    if track.returns > track.most_returns:
        track.most_returns = track.returns
        track.returns_ns = ts_ns
        track.returns_from = track.price
        track.returns_to = price


@inlined
def _move_on(track: Any, row: int, ts_ns: int, price: float, kind: int) -> None:
    track.row, track.ts, track.price, track.kind = row, ts_ns, price, kind
    track.count += 1


@compiled
def _follow(
    ts: Records,
    symbol: Records,
    prices: Records,
    kinds: Records,
    first_row: int,
    within_a_day: float,
    overnight: float,
    tracks: Records,
    found: Records,
) -> int:
    count = 0
    calm = min(within_a_day, _LEAST_SWING)
    for row in range(len(ts)):
        if symbol[row] < 0:
            continue
        track = tracks[np.uint32(symbol[row])]
        now, price, kind = ts[row], prices[row], kinds[row]
        if kind > _CLOSE or not track.has_prices:
            if _FIRST_ACTION <= kind <= _LAST_ACTION:
                track.kind = kind
                track.price /= price if kind == _SPLIT else 1.0
            continue
        size = abs(price - track.price)
        smaller = min(abs(price), abs(track.price))
        elapsed = now - track.ts
        # Nearly every tick is a calm one, soon after the last.
        if (kind == 0) & (size < calm * smaller) & (abs(elapsed) <= MINUTE_NS) & (track.direction != 0):
            track.day_moves += size > 0
            track.least_step = min(track.least_step, size if size > 0 else np.inf)
            _move_on(track, first_row + row, now, price, kind)
            continue
        is_same_day = abs(elapsed) < OVERNIGHT_NS
        turns_back = False
        if track.count == 0:  # Any price that it has is the book's.
            track.first_ns = now
        else:
            track.day_moves += (size > 0) & is_same_day
            track.least_step = min(track.least_step, size if size > 0 else np.inf)
            if abs(elapsed) > MINUTE_NS or (track.direction == 0 and elapsed != 0):
                turns_back = elapsed * track.direction < 0
                track.direction = 1 if elapsed > 0 else -1
            if size > _LEAST_SWING * smaller:
                _note_swing(track, now, price, size)
        is_large = size >= (within_a_day if is_same_day else overnight) * smaller and size > 0
        if is_large or turns_back or (kind == _CLOSE and track.gives_closes and size >= 0):
            step = found[count]
            step.symbol, step.row, step.ts, step.price, step.kind = symbol[row], first_row + row, now, price, kind
            step.last_row, step.last_ts, step.last_price, step.last_kind = track.row, track.ts, track.price, track.kind
            step.turns_back = turns_back
            count += 1
        _move_on(track, first_row + row, now, price, kind)
    return count
