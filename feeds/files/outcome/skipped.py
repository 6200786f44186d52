"""Which rows the engine will skip: their first dates, any pattern, and the cure. The engine only counts them."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from datetime import date, time, timedelta
from difflib import get_close_matches
from itertools import pairwise

import numpy as np

from engine.book.book import Book
from engine.definitions.events import UNKNOWN_SYMBOL, Batch, Kind, Role
from engine.definitions.instants import to_datetime
from engine.definitions.schedule import Schedule
from feeds.files.dialect.spelling import likeness_key
from feeds.files.outcome.steps import Records
from feeds.files.outcome.timeline import swapped_date
from feeds.files.outcome.words import some, when
from feeds.files.trading_hours import TradingHours, by_schedule

_WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
_MONDAY, _FRIDAY, _SATURDAY, _SUNDAY = 0, 4, 5, 6
_EXTRA_DAYS = "If the market traded then, list the day in `hours.extra_days`, or check `hours.calendar`."
_TICK = Kind.TICK.value
_MOST_NAMED = 5
_MOST_COMPARED = 50
_FEWEST_SWAPPED = 3


class SkippedRows:
    """Follows events in order of time."""

    def __init__(self, book: Book) -> None:
        self._book = book
        has_hours = np.isin(book.symbols.roles, (Role.PRICE, Role.FUTURE))
        names, lagged = book.symbols.names, book.lagged_symbols - book.venue_of.keys()
        # By symbol, whether the hours bind its ticks and the calendar its closes. The last is for unused symbols.
        self._has_ticks = np.append(has_hours & np.array([name not in book.proxy_symbols for name in names]), False)
        self._has_closes = np.append(has_hours & np.array([name not in lagged for name in names]), False)
        self._close_days: set[date] = set()
        self._closed_days: dict[date, int] = {}
        """The days without trading that have a close, each with the symbol of the first."""
        self._tick_days: dict[date, None] = {}
        self._tick_times: dict[str, tuple[time, time]] = {}
        """By where they lie, such as before the open: the earliest and the latest time of day of the skipped ticks."""
        self._first: dict[str, str] = {}
        """By reason, the first row."""

    def follow(self, batch: Batch) -> Batch:
        """Returns the batch with no symbol on the prices that will be skipped, since they make no series."""
        if "unused_symbol" not in self._first and batch.symbol.min() < 0:
            self._first["unused_symbol"] = when(self._book, -1, int(batch.ts[batch.symbol.argmin()]))
        symbols = batch.symbol
        for schedule, rows in by_schedule(self._book, batch):
            part = batch[rows]
            skipped = [*self._ticks_outside(schedule, part)]
            if part.kind.any():
                skipped += self._closes_on_closed_days(schedule, part)
                self._follow_others(part)
            if skipped:
                symbols = symbols.copy()
                symbols[np.arange(len(batch))[rows][np.concatenate(skipped)]] = UNKNOWN_SYMBOL
        return replace(batch, symbol=symbols)

    def _closes_on_closed_days(self, schedule: Schedule, batch: Batch) -> Iterator[Records]:
        rows = np.flatnonzero((batch.kind == Kind.CLOSE) & self._has_closes[batch.symbol])
        firsts = np.flatnonzero(np.diff(batch.ts[rows], prepend=0)).tolist()
        for (first, end), ts_ns in zip(pairwise([*firsts, len(rows)]), batch.ts[rows[firsts]].tolist(), strict=True):
            self._close_days.add(day := schedule.local_date(ts_ns))
            if not schedule.calendar.is_trading(day) and schedule.day_of_close(ts_ns) is None:
                self._closed_days.setdefault(day, int(batch.symbol[rows[first]]))
                yield rows[first:end]

    def _follow_others(self, batch: Batch) -> None:
        rows = np.flatnonzero((batch.kind == Kind.STALE) & (batch.symbol >= 0))
        for row in rows[self._book.symbols.roles[batch.symbol[rows]] == Role.RATE][:1]:
            self._first.setdefault("not_for_this_symbol", self._in_words(batch, row))

    def _ticks_outside(self, schedule: Schedule, batch: Batch) -> Iterator[Records]:
        """Only the rows between two stretches of trading are looked at, and an ordinary file has none."""
        if batch.kind.all():
            return
        session = schedule.session_from(int(batch.ts[0]))
        if any(start <= batch.ts[0] and batch.ts[-1] <= end for start, end in session.stretches):
            return
        hours = TradingHours(schedule, batch.ts, is_sorted=True)
        starts = np.searchsorted(batch.ts, hours.ends, "right")
        ends = np.append(np.searchsorted(batch.ts, hours.starts[1:]), len(batch))
        for gap in np.flatnonzero(starts < ends).tolist():
            span = slice(starts[gap], ends[gap])
            rows = span.start + np.flatnonzero(self._has_ticks[batch.symbol[span]] & (batch.kind[span] == _TICK))
            if len(rows):
                self._first.setdefault("outside_hours", self._in_words(batch, rows[0]))
                yield rows
            while len(rows):
                rows = rows[self._note_day(schedule, batch.ts[rows]) :]

    def _note_day(self, schedule: Schedule, ticks_ns: Records) -> int:
        """Notes the skipped ticks of the first one's day, and returns how many they are."""
        first = to_datetime(int(ticks_ns[0]), schedule.zone)
        day = first.date()
        midnight = first.replace(hour=0, minute=0, second=0, microsecond=0) + timedelta(1)
        count = max(1, int(np.searchsorted(ticks_ns, int(midnight.timestamp()) * 10**9)))
        if not schedule.calendar.is_trading(day):
            opens_today = schedule.local_date(schedule.session_from(int(ticks_ns[0])).open_ns) == day
            where = "before the open" if opens_today else "on days without trading"
        elif ticks_ns[0] < schedule.session(day).open_ns:
            where = "before the open"
        else:
            where = "after the close" if ticks_ns[0] > schedule.session(day).close_ns else "in a break"
        times = [first.time(), to_datetime(int(ticks_ns[count - 1]), schedule.zone).time()]
        times += self._tick_times.get(where, ())
        self._tick_times[where] = min(times), max(times)
        self._tick_days[day] = None
        return count

    def _in_words(self, batch: Batch, row: int) -> str:
        symbol = int(batch.symbol[row])
        return f"{self._book.symbols.names[symbol]} {when(self._book, symbol, int(batch.ts[row]))}"

    def why(self, reason: str, unused: Counter[str]) -> str:
        """Whole sentences on the rows that the engine skips for this reason. Empty if nothing is known of them."""
        first = self._first.get(reason)
        if reason == "not_a_trading_day" and self._closed_days:
            return self._why_closes()
        if reason == "outside_hours" and first:
            return f"The first is {first}. {self._why_ticks()}"
        if reason == "not_for_this_symbol" and first:
            return f"The first is {first}. A rate is never stale, so leave out its `stale` events."
        if reason == "unused_symbol" and unused:
            names = ", ".join(symbol for symbol, _ in unused.most_common(_MOST_NAMED))
            names += " and others" * (len(unused) > _MOST_NAMED)
            since = f", the first {first}" if first else ""
            return f"They are on {names}{since}. If one is meant, spell it as the book does."
        return ""

    def _why_closes(self) -> str:
        days = sorted(self._closed_days)
        words = f"They are on {some(days)}, the first for {self._book.symbols.names[self._closed_days[days[0]]]}."
        is_trading = self._book.schedules[self._closed_days[days[0]]].calendar.is_trading
        if len(days) >= _FEWEST_SWAPPED and all(is_trading(swapped_date(day)) for day in days):
            return (
                f"{words} Each is a trading day with its day and month swapped, so {days[0]} may be "
                f"{swapped_date(days[0])}, and other dates wrong too. A spreadsheet of another country does that. Get "
                f"the file again and import its dates as text. {_EXTRA_DAYS}"
            )
        weekdays = Counter(day.weekday() for day in days)
        seen = Counter(day.weekday() for day in self._close_days)
        first, last = min(self._close_days), max(self._close_days)
        span = {(first + timedelta(ahead)).weekday() for ahead in range(-1, min((last - first).days, 7) + 2)}
        for weekend, missing, how, stamp in ((_SATURDAY, _MONDAY, "late", "end"), (_SUNDAY, _FRIDAY, "early", "start")):
            if weekdays[weekend] > 4 * seen[missing] and missing in span and len(seen) > 1:
                return (
                    f"{words} Closes fall on {_WEEKDAYS[weekend]}s and not on {_WEEKDAYS[missing]}s, so all may be "
                    f"dated a day {how}. If a date names the {stamp} of its bar, give --bar-stamp {stamp}. If it was "
                    f"cut from a time in another zone, give the whole time. {_EXTRA_DAYS}"
                )
        if len(days) > 1 and len(weekdays) == 1:
            weekly = " If they end weeks, give --bar-stamp end." * (len(seen) == 1)
            return f"{words} Every one is a {_WEEKDAYS[days[0].weekday()]}.{weekly} {_EXTRA_DAYS}"
        if 2 * min(weekdays[_SATURDAY], weekdays[_SUNDAY]) > seen[_FRIDAY]:
            return f"{words} Weekends have rows too, which does no harm if they only repeat Friday. {_EXTRA_DAYS}"
        return f"{words} {_EXTRA_DAYS}"

    def _why_ticks(self) -> str:
        days = list(self._tick_days)
        places = [f"{where} ({first:%T} to {last:%T})" for where, (first, last) in self._tick_times.items()]
        words = f"They lie {' and '.join(places)}, on {some(days)}."
        if len(days) > 1 and len({day.weekday() for day in days}) == 1:
            words += f" Every one is a {_WEEKDAYS[days[0].weekday()]}."
        if set(self._tick_times) != {"on days without trading"}:
            words += " If their times are in another zone, give --timezone, or the source's `timezone`. "
            words += "If they should count, change `hours`."
        return words + f" {_EXTRA_DAYS}" * ("on days without trading" in self._tick_times)


def near_matches(book: Book, tracks: Records, unused: Iterable[str], cure: str) -> Iterator[str]:
    """Names the symbols of the book that lack rows which the input has under nearly the same name."""
    by_key = {likeness_key(symbol): symbol for symbol in reversed(list(unused))}
    if not by_key:
        return
    found = []
    compared = 0
    for number, symbol in enumerate(book.symbols.names):
        key, has_prices = likeness_key(symbol), bool(tracks["count"][number])
        alike = by_key.get(key) if key else None
        if has_prices and alike and alike.lstrip("0").removesuffix(".0") != symbol.lstrip("0"):
            continue  # another listing of the same stock, most likely
        # Contracts and numbered codes differ by one sign from many others that are no slip.
        is_a_word = book.symbols.roles[number] == Role.PRICE and 2 * sum(map(str.isdigit, key)) < len(key)
        if not alike and not has_prices and is_a_word and (compared := compared + 1) <= _MOST_COMPARED:
            alike = next((by_key[near] for near in get_close_matches(key, by_key, n=1, cutoff=0.8)), None)
        if alike:
            found.append((symbol, alike, has_prices))
    for symbol, alike, has_prices in found[:_MOST_NAMED]:
        lost = " A spreadsheet drops leading zeros." * (symbol.startswith("0") and not alike.startswith("0"))
        yield (
            f"{symbol} {'may lack prices' if has_prices else 'has no price'}, and the input has {alike}, which the "
            f"book does not use.{lost} If they are the same, {cure}."
        )
    if found[_MOST_NAMED:]:
        yield f"the same goes for {some([f'{symbol} ({alike})' for symbol, alike, _ in found[_MOST_NAMED:]])}."
