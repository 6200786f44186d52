"""When the close of a bar counts: at the bar's end, and never before.

The rules, in order of precedence:

1. The length is --bar-length, or else the commonest step between two bars of a symbol.
2. A bar of a day is that day's close, also if it is dated by the midnight at which it ends. One of a week or a month
   closes on its last trading day.
3. Which end a stamp names is said by --bar-stamp, else by the header, else by the stamps: trading starts with a bar
   stamped at the open, or ends with one stamped at the close.
4. If nothing says, the close counts at its stamp, and a remark names the option.

The whole file may be needed to tell, so its events are moved afterwards, in the spool.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from datetime import date, timedelta
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from engine.book.book import Book
from engine.definitions.calendars import ONE_DAY, month_start
from engine.definitions.events import Batch, Kind, Role
from engine.definitions.instants import DAY_NS, MINUTE_NS, SECOND_NS, to_datetime
from engine.definitions.schedule import Schedule
from engine.errors import InputError
from feeds.files.dialect.bar_columns import BarSigns
from feeds.files.options import BarStamp, ReadOptions
from feeds.files.trading_hours import Instants, TradingHours, by_schedule

_MAX_ROWS_KEPT = 500_000
_HOUR_NS = 60 * MINUTE_NS
_SHORTEST_DAY_NS = 22 * _HOUR_NS
_SHORTEST_WEEK_NS = 4 * DAY_NS
_SHORTEST_MONTH_NS = 25 * DAY_NS
_FEWEST_BARS_TO_SHOW_A_PATTERN = 4
_MONDAY, _FRIDAY, _SUNDAY = 0, 4, 6


@dataclass(frozen=True)
class BarTiming:
    """How the bars of one file are read."""

    words: str
    move: Callable[[Batch], Batch] | None = None
    """Gives the events their right times. None: they have them."""
    remark: str | None = None


class _Dating(NamedTuple):
    """What bars of a day or more are, and for the date of one the day on which it closes."""

    words: str
    last_day: Callable[[date], date]
    remark: str | None = None


class Bars:
    """Follows the events of a file that may hold bars, and then says when they count."""

    def __init__(self, book: Book, name: str, signs: BarSigns, header: BarStamp | None, options: ReadOptions) -> None:
        self._book = book
        self._judge = partial(_Judge, book, name, signs, header, options)
        self._kept: list[Batch] = []

    def follow(self, batch: Batch) -> None:
        if sum(map(len, self._kept)) < _MAX_ROWS_KEPT:
            self._kept.append(batch[(batch.symbol >= 0) & (batch.kind <= Kind.CLOSE)])

    def timings(self) -> Iterator[BarTiming]:
        """One for each market whose rows are bars, since each keeps its own hours. Raises InputError."""
        kept = Batch.join(self._kept)
        for schedule, rows in by_schedule(self._book, kept):
            if timing := self._judge(schedule).timing(kept[rows]):
                yield replace(timing, move=timing.move and partial(self._move_only, schedule, timing.move))

    def _move_only(self, wanted: Schedule, move: Callable[[Batch], Batch], batch: Batch) -> Batch:
        ts, kind = batch.ts.copy(), batch.kind.copy()
        for schedule, rows in by_schedule(self._book, batch):
            if schedule is wanted:
                moved = move(batch[rows])
                ts[rows], kind[rows] = moved.ts, moved.kind
        return replace(batch, ts=ts, kind=kind)


class _Judge:
    """Applies the rules to the rows of one market."""

    def __init__(
        self, book: Book, name: str, signs: BarSigns, header: BarStamp | None, options: ReadOptions, schedule: Schedule
    ) -> None:
        self._book = book
        self._schedule = schedule
        self._name = name
        self._signs = signs
        self._options = options
        self._stamp = header or options.bar_stamp
        self._origin = "its header" if header else "--bar-stamp"

    def timing(self, rows: Batch) -> BarTiming | None:
        """None: the rows are no bars after all. Raises InputError."""
        ticks = rows[rows.kind == Kind.TICK]
        if not len(ticks):
            rows = rows[self._book.symbols.roles[rows.symbol] != Role.RATE] if self._options.bar_stamp else rows
            are_bars = self._signs in (BarSigns.CLEAR, BarSigns.FIGURES_ALONE) or self._options.bar_stamp
            return self._of_dates(rows) if are_bars and len(rows) else None
        stamps = np.unique(ticks.ts)
        steps = _steps(ticks)
        length_ns = self._options.bar_length_ns()
        is_daily = length_ns >= DAY_NS if length_ns else len(steps) > 0 and steps.min() >= _SHORTEST_DAY_NS
        length_ns = length_ns or _commonest(steps)
        are_regular = is_daily or (not (stamps % SECOND_NS).any() and 2 * np.sum(steps == length_ns) > len(steps))
        if self._signs is not BarSigns.CLEAR and not (self._signs is BarSigns.FIGURES_ALONE and are_regular):
            return self._of_unmarked(ticks, stamps, length_ns, is_daily)
        if is_daily or (length_ns is None and self._is_midnight(int(stamps[0]))):
            return self._of_days(ticks, stamps)
        if self._stamp:
            return self._of_minutes(stamps, length_ns, self._stamp, self._origin)
        if length_ns and (stamp := self._shown_by(stamps, length_ns)):
            return self._of_minutes(stamps, length_ns, stamp, "its times")
        return BarTiming(
            f"{_bars_of(length_ns)}, read at their stamps",
            remark="nothing shows which end of a bar its times name, so each close counts at its stamp. That looks "
            "ahead if they name the start. Give --bar-stamp start or --bar-stamp end.",
        )

    def _of_unmarked(self, ticks: Batch, stamps: Instants, length_ns: int | None, is_daily: bool) -> BarTiming | None:
        """A lone price may be a tick's as well. It is a bar's if the user says so, or if the times leave no doubt."""
        if (self._book.symbols.roles[ticks.symbol] == Role.RATE).all():
            return None
        hours = TradingHours(self._schedule, stamps)
        if is_daily:
            are_opens = self._signs is BarSigns.CLOSE_ALONE and np.isin(stamps, hours.starts).all()
            return self._of_days(ticks, stamps) if are_opens or self._options.bar_length else None
        if length_ns is None:
            return None
        grid_ns = min(length_ns, MINUTE_NS) if self._options.bar_length else MINUTE_NS
        if self._stamp and not (stamps % grid_ns).any():
            return self._of_minutes(stamps, length_ns, self._stamp, self._origin)
        fills_the_hours = stamps[0] in hours.starts and stamps[-1] + length_ns in hours.ends
        is_long_enough = len(stamps) > _FEWEST_BARS_TO_SHOW_A_PATTERN
        if self._signs is BarSigns.CLOSE_ALONE and fills_the_hours and is_long_enough:
            stamp = self._shown_by(stamps, length_ns)
            return stamp and self._of_minutes(stamps, length_ns, stamp, "its times")
        return None

    def _shown_by(self, stamps: Instants, length_ns: int) -> BarStamp | None:
        """Each unbroken run of bars has a vote. The book's hours decide, or else round times at both its ends."""
        steps = np.diff(stamps)
        is_break = steps > max(length_ns, _HOUR_NS - 1)
        if length_ns % SECOND_NS or 10 * np.count_nonzero(steps[~is_break] % length_ns) > len(steps):
            return None  # they are not on a grid
        firsts = stamps[np.append(True, is_break)]
        lasts = stamps[np.append(is_break, True)]
        hours = TradingHours(self._schedule, stamps)
        like_starts = np.isin(firsts, hours.starts)
        like_ends = np.isin(lasts, hours.ends) | (np.isin(firsts - length_ns, hours.starts) & ~like_starts)
        needed = 1
        if not (like_starts | like_ends).any() and length_ns < _HOUR_NS / 2:
            like_starts = _is_round(firsts) & _is_round(lasts + length_ns)
            like_ends = _is_round(firsts - length_ns) & _is_round(lasts)
            needed = (len(firsts) + 1) // 2
        if _outvote(like_starts & ~like_ends, like_ends, needed):
            return "start"
        is_last_plausible = np.isin(lasts, hours.ends) | _is_round(lasts)
        if _outvote(like_ends & is_last_plausible & ~like_starts, like_starts, needed):
            return "end"
        return None

    def _of_minutes(self, stamps: Instants, length_ns: int | None, stamp: BarStamp, origin: str) -> BarTiming:
        words = f"{_bars_of(length_ns)}, stamped at their {stamp} (from {origin})"
        if stamp == "end":
            return BarTiming(words)
        if length_ns is None:
            cause = "its bars are stamped at their start, and one bar does not show their length"
            raise InputError(cause, place=self._name, fix="Give it as in --bar-length 5m")

        # In a file that keeps to the trading hours, the last bar before a break or the close may be a short one.
        def keeps_to_hours(ignore_breaks: bool) -> bool:
            return bool((stamps < TradingHours(self._schedule, stamps, ignore_breaks).end_of_stretch(stamps)).all())

        stops_at_breaks = keeps_to_hours(ignore_breaks=False)
        stops_at_close = stops_at_breaks or keeps_to_hours(ignore_breaks=True)

        def move(batch: Batch) -> Batch:
            ends = batch.ts + length_ns
            if stops_at_close:
                last = TradingHours(self._schedule, batch.ts, not stops_at_breaks).end_of_stretch(batch.ts)
                ends = np.where(batch.ts < last, np.minimum(ends, last), ends)
            return replace(batch, ts=np.where(batch.kind == Kind.TICK, ends, batch.ts))

        return BarTiming(f"{words}, counted at their end", move)

    def _of_days(self, ticks: Batch, stamps: Instants) -> BarTiming | None:
        """Daily bars that have a time of day."""
        if self._options.midnight == "time" and self._is_midnight(int(stamps[0])):
            return None
        schedule = self._schedule
        are_utc_midnights = not (stamps % DAY_NS).any()
        starts_in_the_evening = not are_utc_midnights and self._start_in_the_evening(stamps)

        def day_of(ts_ns: int) -> date:
            if are_utc_midnights:
                return to_datetime(ts_ns).date()
            day = schedule.local_date(ts_ns)
            is_after_next_open = ts_ns > schedule.action_ns(day + ONE_DAY)
            is_evening = starts_in_the_evening and ts_ns >= schedule.session(day).close_ns
            return day + ONE_DAY if is_after_next_open or is_evening else day

        words, last_day, remark = self._last_days(ticks, [day_of(ts_ns) for ts_ns in stamps.tolist()])
        return BarTiming(words, self._to_closes(Kind.TICK, lambda ts_ns: last_day(day_of(ts_ns))), remark)

    def _start_in_the_evening(self, stamps: Instants) -> bool:
        """Whether a stamp after the close starts the next day's bar, as in currencies, or ends this day's."""
        if self._stamp:
            return self._stamp == "start"
        schedule = self._schedule
        days = {ts_ns: schedule.local_date(ts_ns) for ts_ns in stamps.tolist()}
        weekdays = {day.weekday() for day in days.values()}
        if _FRIDAY in weekdays or _SUNDAY in weekdays:
            return _FRIDAY not in weekdays
        if any(schedule.settle_ns(day) < ts_ns <= schedule.action_ns(day + ONE_DAY) for ts_ns, day in days.items()):
            cause = "its daily bars are stamped after the close, which may end that day's bar or start the next"
            raise InputError(cause, place=self._name, fix="Give --bar-stamp start or --bar-stamp end")
        return False

    def _of_dates(self, closes: Batch) -> BarTiming:
        local_date = self._schedule.local_date
        words, last_day, remark = self._last_days(closes, list(map(local_date, np.unique(closes.ts).tolist())))
        if last_day is _the_same_day:
            return BarTiming(words, remark=remark)
        return BarTiming(words, self._to_closes(Kind.CLOSE, lambda ts_ns: last_day(local_date(ts_ns))), remark)

    def _last_days(self, rows: Batch, days: list[date]) -> _Dating:
        steps = _steps(rows[rows.symbol == np.bincount(rows.symbol).argmax()])
        usual_ns = float(np.median(steps)) if len(steps) + 1 >= _FEWEST_BARS_TO_SHOW_A_PATTERN else 0
        if len(steps) and (np.abs(steps - 7 * DAY_NS) <= _HOUR_NS).all() and days[0].weekday() > _FRIDAY:
            usual_ns = 7 * DAY_NS  # even two bars show it, if they are dated on weekends
        if _SHORTEST_WEEK_NS <= usual_ns <= 32 * DAY_NS:
            return self._of_weeks_or_months(days, is_monthly=usual_ns >= _SHORTEST_MONTH_NS)
        if self._stamp is None:
            return _Dating("daily bars, read as closes", _the_same_day)
        # The end of Friday's bar is Saturday's midnight, and the start of Monday's may be on Sunday.
        shift = -ONE_DAY if self._stamp == "end" else ONE_DAY
        is_trading = self._schedule.calendar.is_trading
        gained = sum(is_trading(day + shift) > is_trading(day) for day in days)
        lost = sum(is_trading(day + shift) < is_trading(day) for day in days)
        if gained > 4 * lost:
            words = f"daily bars, read as closes of the day {'before' if self._stamp == 'end' else 'after'} their date"
            return _Dating(f"{words} (from {self._origin})", lambda day: day + shift)
        remark = None
        if self._stamp == "end" and not lost and self._origin == "its header":
            remark = (
                f"its header calls the dates an end, and nothing shows whether {days[0]} is that day or the midnight "
                "that begins it. It counts as that day, which may be a day late. If so, date each bar by its own day."
            )
        return _Dating("daily bars, read as closes", _the_same_day, remark)

    def _of_weeks_or_months(self, days: list[date], is_monthly: bool) -> _Dating:
        calendar = self._schedule.calendar
        name = "monthly" if is_monthly else "weekly"
        at_start = [day.day <= 4 if is_monthly else day.weekday() in (_SUNDAY, _MONDAY) for day in days]
        if 4 * sum(at_start) < 3 * len(days) or self._stamp == "end":
            words = f"{name} bars, read as closes of the last trading day up to their date"
            return _Dating(words, lambda day: calendar.shift(day + ONE_DAY, -1))

        def last_day(day: date) -> date:
            following = month_start(day, 1) if is_monthly else day + timedelta(7 - day.isoweekday() % 7)
            return max(day, calendar.shift(following, -1))

        remark = None
        if not is_monthly and not self._stamp and days[0].weekday() == _SUNDAY:
            remark = (
                f"its weekly bars are dated on Sundays, which are taken to start their week: that of {days[0]} counts "
                f"on {last_day(days[0])}. If they end it, as pandas writes them, give --bar-stamp end, or else "
                "--bar-stamp start."
            )
        return _Dating(f"{name} bars, read as closes of their last trading day", last_day, remark)

    def _to_closes(self, kind: Kind, day_of: Callable[[int], date]) -> Callable[[Batch], Batch]:
        def move(batch: Batch) -> Batch:
            moved = batch.kind == kind
            stamps, place = np.unique(batch.ts[moved], return_inverse=True)
            settles = np.array([self._schedule.settle_ns(day_of(ts_ns)) for ts_ns in stamps.tolist()], np.int64)
            ts = batch.ts.copy()
            ts[moved] = settles[place]
            return replace(batch, ts=ts, kind=np.where(moved, np.uint8(Kind.CLOSE), batch.kind))

        return move

    def _is_midnight(self, ts_ns: int) -> bool:
        return ts_ns % DAY_NS == 0 or f"{to_datetime(ts_ns, self._schedule.zone):%T}" == "00:00:00"


def _the_same_day(day: date) -> date:
    return day


def _steps(rows: Batch) -> Instants:
    """From each time of a symbol to its next."""
    order = np.lexsort((rows.ts, rows.symbol))
    steps = np.diff(rows.ts[order])
    return steps.compress((np.diff(rows.symbol[order]) == 0) & (steps > 0))


def _commonest(steps: Instants) -> int | None:
    """Of those within a day. Of equally common ones, the shortest."""
    values, counts = np.unique(steps[steps < _SHORTEST_DAY_NS], return_counts=True)
    return int(values[counts.argmax()]) if len(values) else None


def _outvote(ayes: NDArray[np.bool_], noes: NDArray[np.bool_], needed: int) -> bool:
    return int(ayes.sum()) >= max(needed, 2 * int(noes.sum()) + 1)


def _is_round(instants: Instants) -> NDArray[np.bool_]:
    return np.equal(instants % (_HOUR_NS // 2), 0)


def _bars_of(length_ns: int | None) -> str:
    if length_ns is None:
        return "bars"
    for unit, unit_ns in (("hour", _HOUR_NS), ("minute", MINUTE_NS)):
        if length_ns % unit_ns == 0:
            return f"{length_ns // unit_ns}-{unit} bars"
    return f"{length_ns / SECOND_NS:g}-second bars"
