"""A daily high or low beyond a trigger. The index would have reset that day, and a replay of closes hides it."""

from collections.abc import Iterator
from datetime import date
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from engine.book.book import Book
from engine.definitions.events import Batch, Kind
from engine.definitions.instants import MINUTE_NS
from engine.methods.leverage.resetting import Resetting
from engine.methods.terms import TRIGGER_ALLOWANCE
from feeds.files.outcome.steps import Records
from feeds.files.outcome.words import some

_MOST_NAMED = 10
_MOST_DAYS_JUDGED = 20_000


class _Breach(NamedTuple):
    day: date
    words: str
    ids: list[str]


class HiddenResets:
    """Is given the ranges of daily bars while files are read, and then the closes in order of time."""

    def __init__(self, book: Book) -> None:
        self._book = book
        self._indices: dict[tuple[int, bool], list[Resetting[Any]]] = {}
        """By symbol, and by whether a rise goes against them."""
        self._least_triggers = np.full((2, len(book.symbols)), np.inf)
        for index in book.indices.values():
            if isinstance(index, Resetting) and index.underlying in book.symbols.ids and (least := _least(index)):
                symbol, is_short = book.symbols.ids[index.underlying], index.leverage < 0
                self._indices.setdefault((symbol, is_short), []).append(index)
                triggers = self._least_triggers[int(is_short)]
                triggers[symbol] = min(triggers[symbol], least / 100)
        self.is_watched: NDArray[np.bool_] = np.isfinite(self._least_triggers).any(axis=0)
        """By symbol."""
        self._keys: NDArray[np.int64] = np.empty(0, np.int64)
        self._extremes: NDArray[np.float64] = np.empty((2, 0))
        """The low and the high of each bar in `_keys`, as multiples of its close."""
        self._breaches: dict[tuple[int, bool], list[_Breach]] = {}
        self._judged = 0

    def take_ranges(self, lows: Batch, highs: Batch) -> None:
        """Two batches of the same bars, whose prices are multiples of the close."""
        are_closes = lows.kind == Kind.CLOSE
        keys = np.append(self._keys, self._key(lows.ts, lows.symbol)[are_closes])
        order = np.argsort(keys, kind="stable")
        self._keys = keys[order]
        self._extremes = np.append(self._extremes, [lows.price[are_closes], highs.price[are_closes]], axis=1)[:, order]

    def _key(self, ts: NDArray[np.int64], symbols: NDArray[Any]) -> NDArray[np.int64]:
        keys: NDArray[np.int64] = ts // MINUTE_NS * len(self._book.symbols) + symbols
        return keys

    def follow(self, steps: Records) -> None:
        are_closes = steps["kind"] == Kind.CLOSE.value
        multiples = np.ones((2, len(steps)))
        if len(self._keys):
            keys = self._key(steps["ts"], steps["symbol"])
            places = np.searchsorted(self._keys, keys, "right") - 1
            multiples = np.where(self._keys[places] == keys, self._extremes[:, places], 1.0)
        for is_short in (False, True):
            extremes = steps["price"] * (np.maximum if is_short else np.minimum)(multiples[int(is_short)], 1.0)
            with np.errstate(divide="ignore", invalid="ignore"):  # a future may have stood at 0
                moves = (extremes / steps["last_price"] - 1) * (1 if is_short else -1)
            beyond = np.flatnonzero(are_closes & (moves > self._least_triggers[int(is_short)].take(steps["symbol"])))
            for at in beyond[: _MOST_DAYS_JUDGED - self._judged]:
                self._judged += 1
                self._judge(steps[at], is_short, float(extremes[at]), float(moves[at]))

    def _judge(self, step: Any, is_short: bool, extreme: float, move: float) -> None:
        book, symbol = self._book, int(step["symbol"])
        schedule = book.schedules[symbol]
        day = schedule.day_of_close(int(step["ts"]))
        if day is None:
            return
        # After a tick of the same day the engine has seen for itself. After a gap, the move is that of several days.
        if not schedule.action_ns(schedule.calendar.shift(day, -1)) < step["last_ts"] <= schedule.action_ns(day):
            return
        beyond = [
            (trigger, index.id)
            for index in self._indices[symbol, is_short]
            if book.base_date_of(index.id) < day <= (index.last_date or day)
            and (trigger := index.trigger_on(day))
            and move > trigger / 100 + TRIGGER_ALLOWANCE
        ]
        if beyond:
            what = "close" if extreme == step["price"] else "high" if is_short else "low"
            words = (
                f"the {what} of {book.symbols.names[symbol]}, {extreme:.10g}, is {100 * move:.1f}% "
                f"{'above' if is_short else 'below'} the close before, {step['last_price']:.10g}, "
                f"and so beyond the trigger of {min(beyond)[0]:.4g}%"
            )
            ids = [id for _, id in sorted(beyond)]
            self._breaches.setdefault((symbol, is_short), []).append(_Breach(day, words, ids))

    def remarks(self) -> Iterator[str]:
        for first, *later in list(self._breaches.values())[:_MOST_NAMED]:
            again = f" It happens again on {some([each.day for each in later])}." * bool(later)
            yield (
                f"on {first.day} {first.words}. {some(first.ids)} would have reset or ended, which closes alone do "
                f"not show, so the levels from then on are not the index's. Supply that day's ticks.{again}"
            )
        if others := list(dict.fromkeys(symbol for symbol, _ in list(self._breaches)[_MOST_NAMED:])):
            names = [self._book.symbols.names[symbol] for symbol in others]
            yield f"a trigger is passed between the closes of {some(names)} too."


def _least(index: Resetting[Any]) -> float | None:
    """The least trigger that an index ever has."""
    dated = [step.value for step in index.trigger] if isinstance(index.trigger, tuple) else []
    return min(filter(None, [index.trigger_on(date.min), *dated]), default=None)
