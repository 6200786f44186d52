"""A bar's high or low beyond a trigger. The index would have reset that day, and a replay of closes hides it."""

from collections.abc import Iterator
from datetime import date
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from engine.book.book import Book
from engine.definitions.events import Batch, Kind, is_action
from engine.definitions.instants import SECOND_NS
from engine.methods.leverage.resetting import Resetting
from engine.methods.terms import TRIGGER_ALLOWANCE
from feeds.files.outcome.steps import Records
from feeds.files.outcome.words import some

_MOST_NAMED = 10
_MOST_DAYS_JUDGED = 20_000
_ACTIONS = [kind.value for kind in Kind if is_action(kind)]
_EXTREME = ("low", "high")
_NO_RANGE = (np.inf, -np.inf)


class _Breach(NamedTuple):
    day: date
    words: str
    ids: list[str]


class _Day(NamedTuple):
    """A day of bars that are shorter than a day. Each pair has the lowest and the highest."""

    close_before: float
    closes: tuple[float, float]
    extremes: tuple[float, float]


class HiddenResets:
    """Is given the ranges of bars while files are read, and then the prices in order of time."""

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
        self._with_short_bars: set[int] = set()
        self._days: dict[tuple[int, date], _Day] = {}

    def take_ranges(self, lows: Batch, highs: Batch) -> None:
        """Two batches of the same bars, whose prices are multiples of the close."""
        self._with_short_bars.update(np.unique(lows.symbol[lows.kind == Kind.TICK]).tolist())
        keys = np.append(self._keys, self._key(lows.ts, lows.symbol))
        order = np.argsort(keys, kind="stable")
        self._keys = keys[order]
        self._extremes = np.append(self._extremes, [lows.price, highs.price], axis=1)[:, order]

    def _key(self, ts: NDArray[np.int64], symbols: NDArray[Any]) -> NDArray[np.int64]:
        keys: NDArray[np.int64] = ts // SECOND_NS * len(self._book.symbols) + symbols
        return keys

    def _multiples(self, ts: NDArray[np.int64], symbols: NDArray[Any]) -> NDArray[np.float64]:
        """The lows and the highs of these prices' bars, as multiples of them. They are 1 where there is no bar."""
        if not len(self._keys):
            return np.ones((2, len(ts)))
        keys = self._key(ts, symbols)
        places = np.searchsorted(self._keys, keys, "right") - 1
        return np.where(self._keys[places] == keys, self._extremes[:, places], 1.0)

    def follow_short_bars(self, batch: Batch, tracks: Records) -> None:
        """Sums up each day of bars whose closes count as ticks. `tracks` stand where the batch begins."""
        for symbol in self._with_short_bars:
            own = batch[(batch.symbol == symbol) & ((batch.kind <= Kind.CLOSE) | np.isin(batch.kind, _ACTIONS))]
            # A corporate action moves the price that the trigger is measured from, so such a day is not judged.
            are_prices = np.append(tracks["kind"][symbol], own.kind) <= Kind.CLOSE
            before = np.where(are_prices, np.append(tracks["price"][symbol], own.price), np.nan)
            are_ticks = own.kind == Kind.TICK
            ticks, before = own[are_ticks], before[:-1][are_ticks]
            lows, highs = ticks.price * self._multiples(ticks.ts, ticks.symbol)
            start = 0
            while start < len(ticks):
                session = self._book.schedules[symbol].session_from(int(ticks.ts[start]))
                rows = slice(start, max(start + 1, int(np.searchsorted(ticks.ts, session.close_ns, "right"))))
                day = self._days.get((symbol, session.date)) or _Day(float(before[start]), _NO_RANGE, _NO_RANGE)
                self._days[symbol, session.date] = day._replace(
                    closes=_widened(day.closes, ticks.price[rows], ticks.price[rows]),
                    extremes=_widened(day.extremes, lows[rows], highs[rows]),
                )
                start = rows.stop

    def _judge_short_bars(self) -> None:
        days, self._days = self._days, {}
        for (symbol, day), (before, closes, extremes) in days.items():
            for is_short in (False, True) if before > 0 else ():
                seen, move = ((each[is_short] / before - 1) * (1 if is_short else -1) for each in (closes, extremes))
                if move > self._least_triggers[int(is_short), symbol]:
                    self._note(symbol, day, is_short, _EXTREME[is_short], extremes[is_short], before, seen)

    def follow(self, steps: Records) -> None:
        are_closes = steps["kind"] == Kind.CLOSE.value
        multiples = self._multiples(steps["ts"], steps["symbol"])
        for is_short in (False, True):
            extremes = steps["price"] * (np.maximum if is_short else np.minimum)(multiples[int(is_short)], 1.0)
            with np.errstate(divide="ignore", invalid="ignore"):  # a future may have stood at 0
                moves = (extremes / steps["last_price"] - 1) * (1 if is_short else -1)
            beyond = np.flatnonzero(are_closes & (moves > self._least_triggers[int(is_short)].take(steps["symbol"])))
            for at in beyond[: _MOST_DAYS_JUDGED - self._judged]:
                self._judged += 1
                self._judge(steps[at], is_short, float(extremes[at]))

    def _judge(self, step: Any, is_short: bool, extreme: float) -> None:
        symbol = int(step["symbol"])
        schedule = self._book.schedules[symbol]
        day = schedule.day_of_close(int(step["ts"]))
        if day is None:
            return
        # After a tick of the same day the engine has seen for itself. After a gap, the move is that of several days.
        if not schedule.action_ns(schedule.calendar.shift(day, -1)) < step["last_ts"] <= schedule.action_ns(day):
            return
        what = "close" if extreme == step["price"] else _EXTREME[is_short]
        self._note(symbol, day, is_short, what, extreme, step["last_price"])

    def _note(
        self, symbol: int, day: date, is_short: bool, what: str, extreme: float, before: float, seen: float = 0.0
    ) -> None:
        """`seen` is the move that the day's ticks show, and so the engine."""
        book = self._book
        with np.errstate(divide="ignore"):
            move = (np.float64(extreme) / before - 1) * (1 if is_short else -1)
        beyond = [
            (trigger, index.id)
            for index in self._indices[symbol, is_short]
            if book.base_date_of(index.id) < day <= (index.last_date or day)
            and (trigger := index.trigger_on(day))
            and move > trigger / 100 + TRIGGER_ALLOWANCE >= seen
        ]
        if beyond:
            words = (
                f"the {what} of {book.symbols.names[symbol]}, {extreme:.10g}, is {100 * move:.1f}% "
                f"{'above' if is_short else 'below'} the close before, {before:.10g}, "
                f"and so beyond the trigger of {min(beyond)[0]:.4g}%"
            )
            ids = [id for _, id in sorted(beyond)]
            self._breaches.setdefault((symbol, is_short), []).append(_Breach(day, words, ids))

    def remarks(self) -> Iterator[str]:
        self._judge_short_bars()
        for first, *later in (sorted(each) for each in list(self._breaches.values())[:_MOST_NAMED]):
            again = f" It happens again on {some([each.day for each in later])}." * bool(later)
            yield (
                f"on {first.day} {first.words}. {some(first.ids)} would have reset or ended, which closes alone do "
                f"not show, so the levels from then on are not the index's. Supply that day's ticks.{again}"
            )
        if others := list(dict.fromkeys(symbol for symbol, _ in list(self._breaches)[_MOST_NAMED:])):
            names = [self._book.symbols.names[symbol] for symbol in others]
            yield f"a trigger is passed between the closes of {some(names)} too."


def _widened(span: tuple[float, float], lows: Records, highs: Records) -> tuple[float, float]:
    return min(span[0], float(lows.min())), max(span[1], float(highs.max()))


def _least(index: Resetting[Any]) -> float | None:
    """The least trigger that an index ever has."""
    dated = [step.value for step in index.trigger] if isinstance(index.trigger, tuple) else []
    return min(filter(None, [index.trigger_on(date.min), *dated]), default=None)
