"""A file whose times are out of order as they were read, and in order under another reading, was read wrongly."""

from collections.abc import Callable
from dataclasses import replace
from datetime import date, datetime, time, timedelta

import numpy as np

from engine.book.book import Book
from engine.definitions.calendars import ONE_DAY
from engine.definitions.events import Batch, Kind
from engine.definitions.instants import DAY_NS, SECOND_NS, to_datetime, to_ns
from engine.definitions.schedule import Schedule
from engine.errors import InputError
from feeds.files.account import FileAccount
from feeds.files.dialect import vocabulary
from feeds.files.trading_hours import Instants, days_around

_MOST_TIMES_KEPT = 20_000
_TICKS_KEPT_A_PIECE = 2048
_LEAP_DAYS = 20
"""With its day and month swapped, a date lies about a month from its neighbour, or more."""


class Timeline:
    """Keeps some times of one file's first symbol, in the order of the file."""

    def __init__(self, book: Book) -> None:
        self._book = book
        self._symbol: int | None = None
        self._kept: list[Instants] = []
        self._count = 0

    def follow(self, used: Batch) -> None:
        if not len(used) or self._count > _MOST_TIMES_KEPT:
            return
        self._symbol = int(used.symbol[0]) if self._symbol is None else self._symbol
        rows = slice(None, None, 1 if used.kind[0] == Kind.CLOSE else len(used) // _TICKS_KEPT_A_PIECE + 1)
        self._kept.append(used.ts[rows][(used.symbol[rows] == self._symbol) & (used.kind[rows] <= Kind.CLOSE.value)])
        self._count += len(self._kept[-1])

    def check_days_and_months(self, account: FileAccount) -> None:
        """A spreadsheet in another locale swaps the dates that it can, and leaves the others. Raises InputError."""
        if self._count < 3 or self._symbol is None:
            return
        ts = np.concatenate(self._kept)
        offset = to_datetime(int(ts[0]), self._book.schedules[self._symbol].zone).utcoffset() or timedelta()
        numbers = (ts + int(offset.total_seconds()) * SECOND_NS) // DAY_NS
        numbers = numbers[np.diff(numbers, prepend=numbers[0] - 1) != 0]
        leaps = np.flatnonzero(np.abs(np.diff(numbers)) > _LEAP_DAYS)
        if not len(leaps):
            return
        days = [date(1970, 1, 1) + timedelta(number) for number in numbers.tolist()]
        swapped = np.array([swapped_date(day).toordinal() for day in days])
        is_disordered = _turns(numbers) > 0
        if 10 * np.count_nonzero(np.abs(np.diff(swapped)) > _LEAP_DAYS // 2) >= len(leaps) or _turns(swapped):
            return
        if len({day.day for day in days}) == 1 and (days[0].day == 1 or len(days) < 4):
            return  # a monthly series
        before, after = days[leaps[0]], days[leaps[0] + 1]
        odd = next(day for day in (before, after) if swapped_date(day) != day)
        cause = (
            f"{after} follows {before}, and its dates run day by day only if the day and the month are swapped "
            f"wherever they can be, so that {odd} is {swapped_date(odd)}. A spreadsheet of another country does that"
        )
        fix = "Get the file again and import its dates as text, or give the other --date-order"
        if is_disordered:
            raise InputError(cause, place=account.name, fix=fix)
        account.remarks.append(f"{cause}. {fix}.")

    def evenings_moved(self, account: FileAccount) -> Callable[[Batch], Batch] | None:
        """Exchanges that open in the evening date those ticks by their trading day. Gives what puts them a day back."""
        layout, columns = account.layout, account.columns
        if self._symbol is None or layout is None or columns is None:
            return None
        book, symbol = self._book, self._symbol
        schedule = book.schedules[symbol]
        ts = np.concatenate(self._kept)
        if not schedule.ever_opens_overnight or not len(ts) or (ts == (moved := _a_day_back(schedule, ts))).all():
            return None
        title, first = columns.title(layout.times.time), int(np.argmax(ts != moved))
        written, meant = (f"{to_datetime(int(each[first]), schedule.zone):%F %T}" for each in (ts, moved))
        is_shown = 4 * _turns(moved) < _turns(ts)
        if layout.times.clock is None:  # A whole time is believed.
            if is_shown:
                account.remarks.append(
                    f"each date's evening ticks come before its morning's, so {title} may have the date of the trading "
                    f"day: {written} may be {meant}. It counts as written. To move such ticks a day back, put the date "
                    "and the time of day in two columns."
                )
            return None
        if not is_shown:
            if columns.is_called(layout.times.time, vocabulary.TRADING_DAY):
                account.remarks.append(
                    f"{title} is read as the calendar's date, so its evening tick at {written} counts for the next "
                    "trading day. If it is the trading day, name a column of calendar dates with --time-column, or "
                    "keep the rows in the order in which they traded, which shows it."
                )
            return None
        account.remarks.append(
            f"each date's evening ticks come before its morning's, so {title} is taken for the trading day: "
            f"{written} is read as {meant}."
        )
        is_alike = np.array([each is schedule for each in book.schedules])

        def move(batch: Batch) -> Batch:
            are_moved = (batch.kind == Kind.TICK) & is_alike[batch.symbol]
            return replace(batch, ts=np.where(are_moved, _a_day_back(schedule, batch.ts), batch.ts))

        return move


def swapped_date(day: date) -> date:
    """The same date if they cannot be."""
    return day if day.day > 12 else date(day.year, day.day, day.month)


def _turns(values: Instants) -> int:
    """How many steps go against the usual direction."""
    steps = np.diff(values)
    return int(min(np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)))


def _a_day_back(schedule: Schedule, ts: Instants) -> Instants:
    """Moves the instants that lie between an evening's open and midnight to the same time on the evening before."""
    days = days_around(ts)
    opens = np.array([schedule.action_ns(day) + 1 for day in days], np.int64)
    midnights = np.array([to_ns(datetime.combine(day, time.min, schedule.zone)) for day in days], np.int64)
    day_before = np.array([schedule.action_ns(day) - schedule.action_ns(day - ONE_DAY) for day in days], np.int64)
    at = np.maximum(np.searchsorted(opens, ts, "right") - 1, 0)
    return np.where((opens[at] <= ts) & (ts < midnights[at]), ts - day_before[at], ts)
