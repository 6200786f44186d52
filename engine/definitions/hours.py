"""The `[hours]` table of a book, and the local times that it gives each day.

Hours come in three layers. The table's own keys hold from the start. Each `[[hours.change]]` replaces some of them from
its date on. An `[[hours.day]]` replaces some for one day. This module knows no time zone and no holidays:
engine.definitions.schedule turns its times into instants.
"""

from bisect import bisect_right
from dataclasses import dataclass, replace
from datetime import date, time, timedelta
from itertools import pairwise
from typing import Annotated, Any

from msgspec import Meta, field
from msgspec.structs import asdict

from engine.definitions.calendars import ONE_DAY
from engine.definitions.key_types import BookTable
from engine.errors import BookError

Seconds = Annotated[int, Meta(ge=1, le=86_400)]
StaleSeconds = Annotated[int, Meta(ge=0, le=366 * 86_400)]
Breaks = tuple[tuple[str, str], ...]


class HoursChange(BookTable, frozen=True, kw_only=True):
    """An `[[hours.change]]`. The keys that it leaves out stay as they were."""

    start: date = field(name="from")
    open: str | None = None
    close: str | None = None
    settle: str | None = None
    breaks: Breaks | None = None
    half_day_close: str | None = None
    publish_every: Seconds | None = None
    stale_after: StaleSeconds | None = None


class HoursOfOneDay(BookTable, frozen=True, kw_only=True):
    """An `[[hours.day]]`. The keys that it leaves out are the regular ones of that date."""

    date: date
    open: str | None = None
    close: str | None = None
    settle: str | None = None
    breaks: Breaks | None = None


class Hours(BookTable, frozen=True, kw_only=True):
    """The `[hours]` table as it is written. For the hours of a given day, ask `Schedule.session`."""

    calendar: str
    timezone: str
    open: str
    close: str
    settle: str
    publish_every: Seconds = 60
    stale_after: StaleSeconds = 300
    breaks: Breaks = ()
    half_day_close: str | None = None
    closed: tuple[date, ...] = ()
    extra_days: tuple[date, ...] = ()
    change: tuple[HoursChange, ...] = ()
    day: tuple[HoursOfOneDay, ...] = ()


@dataclass(frozen=True, slots=True)
class LocalHours:
    """The hours of a day, as the clock on the exchange's wall shows them."""

    open: time
    close: time
    settle: time
    publish_every: int
    stale_after: int
    breaks: tuple[tuple[time, time], ...]
    half_day_close: time | None = None

    @property
    def opens_overnight(self) -> bool:
        return self.open > self.close

    def is_evening_before(self, moment: time) -> bool:
        return self.opens_overnight and moment >= self.open

    def since_midnight(self, moment: time) -> timedelta:
        """Counted from the start of the trading day's own date, so the evening before is negative."""
        elapsed = timedelta(hours=moment.hour, minutes=moment.minute, seconds=moment.second)
        return elapsed - ONE_DAY if self.is_evening_before(moment) else elapsed


class DatedHours:
    """The three layers, checked. It raises BookError with the key and the cure."""

    def __init__(self, hours: Hours) -> None:
        first = LocalHours(**_given("hours", hours))
        _check_order("hours", first)
        self._starts = [date.min]
        self._regular = [first]
        self._single_days: dict[date, LocalHours] = {}
        for number, change in enumerate(hours.change, 1):
            self._add_change(f"hours.change[{number}]", change)
        for number, entry in enumerate(hours.day, 1):
            self._add_day(f"hours.day[{number}]", entry)
        for number, entry in enumerate(hours.day, 1):
            self._check_night_before(f"hours.day[{number}].open", entry.date)
            self._check_night_before(f"hours.day[{number}].settle", entry.date + ONE_DAY)
        for number, change in enumerate(hours.change, 1):
            self._check_night_before(f"hours.change[{number}].open", change.start)

    def on(self, day: date) -> LocalHours:
        return self._single_days.get(day) or self.regular_on(day)

    def regular_on(self, day: date) -> LocalHours:
        return self._regular[bisect_right(self._starts, day) - 1]

    @property
    def ever_opens_overnight(self) -> bool:
        return any(hours.opens_overnight for hours in (*self._regular, *self._single_days.values()))

    def _add_change(self, place: str, change: HoursChange) -> None:
        if change.start <= self._starts[-1]:
            raise BookError(f"{place}.from: it is not after {self._starts[-1]}. List the changes in order of date.")
        changed = replace(self._regular[-1], **_given(place, change))
        _check_order(place, changed)
        self._starts.append(change.start)
        self._regular.append(changed)

    def _add_day(self, place: str, entry: HoursOfOneDay) -> None:
        if entry.date in self._single_days:
            raise BookError(f"{place}.date: {entry.date} is listed more than once. Keep one entry.")
        regular = self.regular_on(entry.date)
        special = replace(regular, **_given(place, entry))
        if entry.close is not None or not _is_within(special, regular.half_day_close):
            special = replace(special, half_day_close=None)
        if entry.breaks is None:
            # The regular breaks may reach beyond a short day. That is no mistake, so they are cut to fit.
            _check_order(place, replace(special, breaks=()))
            special = replace(special, breaks=_breaks_that_fit(regular, special))
        else:
            _check_order(place, special)
        self._single_days[entry.date] = special

    def _check_night_before(self, place: str, day: date) -> None:
        before = self.on(day - ONE_DAY)
        after = self.on(day)
        if before.since_midnight(before.settle) - ONE_DAY >= after.since_midnight(after.open):
            raise BookError(
                f"{place}: {day} would open at {after.open}, and {day - ONE_DAY} settles only at {before.settle}. "
                "Open later, or give the day before an earlier `settle` in [[hours.day]]."
            )


def _given(place: str, table: Hours | HoursChange | HoursOfOneDay) -> dict[str, Any]:
    """The fields of LocalHours that a table sets."""
    keys = {key: value for key, value in asdict(table).items() if key in LocalHours.__slots__ and value is not None}
    if not keys:
        raise BookError(f"{place}: it changes nothing. Give `open`, `close`, `settle` or `breaks`, or remove it.")
    for key in ("open", "close", "settle", "half_day_close"):
        if key in keys:
            keys[key] = time_of_day(f"{place}.{key}", keys[key])
    if "breaks" in keys:
        keys["breaks"] = tuple(
            tuple(time_of_day(f"{place}.breaks", edge) for edge in pause) for pause in keys["breaks"]
        )
    return keys


def _is_within(hours: LocalHours, moment: time | None) -> bool:
    """Whether it comes after the open, and no later than the close."""
    position = hours.since_midnight
    return moment is not None and position(hours.open) < position(moment) <= position(hours.close)


def _breaks_that_fit(regular: LocalHours, special: LocalHours) -> tuple[tuple[time, time], ...]:
    """The regular breaks, or the parts of them, that lie between a special day's open and close."""
    opens = special.since_midnight(special.open)
    closes = special.since_midnight(special.close)
    position = regular.since_midnight
    return tuple(
        (start if position(start) > opens else special.open, end if position(end) < closes else special.close)
        for start, end in regular.breaks
        if position(start) < closes and position(end) > opens
    )


def _check_order(place: str, hours: LocalHours) -> None:
    if hours.open == hours.close:
        raise BookError(f"{place}.close: it equals `open`. Leave a gap between one trading day and the next.")
    if hours.settle < hours.close or hours.is_evening_before(hours.settle):
        raise BookError(
            f"{place}.settle: set it at or after `close`, on the same day, and before the next `open`. "
            f"These hours open at {hours.open}, close at {hours.close} and settle at {hours.settle}."
        )
    if hours.half_day_close is not None and not _is_within(hours, hours.half_day_close):
        raise BookError(f"{place}.half_day_close: set it after `open` and no later than `close`.")
    edges = [hours.open, *(edge for pause in hours.breaks for edge in pause), hours.close]
    if any(earlier >= later for earlier, later in pairwise(map(hours.since_midnight, edges))):
        raise BookError(f"{place}.breaks: list them in order, each as [start, end] between `open` and `close`.")


def time_of_day(place: str, text: str) -> time:
    try:
        moment = time.fromisoformat(text.zfill(5))
    except ValueError:
        moment = None
    if moment is None or moment.tzinfo or moment.microsecond or ":" not in text:
        raise BookError(f'{place}: {text[:100]!r} is not a local time of day. Write it as "09:00" or "09:00:30".')
    return moment
