"""A book's hours, laid over its calendar: when each trading day opens, pauses, closes and settles."""

from dataclasses import dataclass
from datetime import date, datetime, time
from functools import lru_cache
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from engine.definitions.calendars import ONE_DAY, Calendar
from engine.definitions.hours import DatedHours, Hours
from engine.definitions.instants import SECOND_NS, to_datetime, to_ns, zone_named
from engine.errors import BookError

__all__ = ["Hours", "Schedule", "Session"]


@dataclass(frozen=True, slots=True)
class Session:
    """The instants of one trading day."""

    date: date
    open_ns: int
    close_ns: int
    settle_ns: int
    breaks: tuple[tuple[int, int], ...]
    publish_every: int
    """Seconds from one level to the next."""
    stale_after: int
    """Seconds without a tick, after which a price is stale."""

    @property
    def stretches(self) -> list[tuple[int, int]]:
        """When ticks count, with both ends included."""
        edges = [self.open_ns, *(edge for pause in self.breaks for edge in pause), self.close_ns]
        return list(zip(edges[::2], edges[1::2], strict=True))

    def in_break(self, ts_ns: int) -> bool:
        return any(start < ts_ns < end for start, end in self.breaks)


class Schedule:
    """Turns dates into instants and back. It remembers each day, since history asks for the same ones many times."""

    def __init__(self, hours: Hours) -> None:
        self.hours = hours
        """The table as it is written. Its times may not be today's: ask `session` for those."""
        self.calendar = Calendar(hours.calendar, hours.closed, hours.extra_days)
        self.zone = _zone(hours.timezone)
        self.local_hours = DatedHours(hours)
        self.ever_opens_overnight = self.local_hours.ever_opens_overnight
        """Whether any trading day opens on the evening before."""
        self._sessions: dict[tuple[date, bool], Session] = {}
        self._opens_ns: dict[date, int] = {}
        self._settles_ns: dict[date, int] = {}

    def session(self, day: date) -> Session:
        # A stored calendar may replace this one's half days later, so that fact is part of the key.
        key = (day, self.calendar.is_half(day))
        if (session := self._sessions.get(key)) is None:
            session = self._sessions[key] = self._new_session(*key)
        return session

    def _new_session(self, day: date, is_half: bool) -> Session:
        hours = self.local_hours.on(day)
        close = hours.half_day_close if is_half and hours.half_day_close is not None else hours.close
        close_ns = self.instant(day, close)
        breaks = [(self.instant(day, start), self.instant(day, end)) for start, end in hours.breaks]
        return Session(
            date=day,
            open_ns=self.action_ns(day) + 1,
            close_ns=close_ns,
            settle_ns=self.settle_ns(day),
            breaks=tuple((start, min(end, close_ns)) for start, end in breaks if start < close_ns),
            publish_every=hours.publish_every,
            stale_after=hours.stale_after,
        )

    def instant(self, day: date, moment: time) -> int:
        """Returns a local time of a trading day, which may lie on the evening before."""
        if self.local_hours.on(day).is_evening_before(moment):
            day -= ONE_DAY
        return to_ns(datetime.combine(day, moment, self.zone))

    def settle_ns(self, day: date) -> int:
        """What a bare date means, on a trading day or not."""
        if (settle_ns := self._settles_ns.get(day)) is None:
            settle_ns = self._settles_ns[day] = self.instant(day, self.local_hours.on(day).settle)
        return settle_ns

    def action_ns(self, ex_date: date) -> int:
        """The last instant before the open: a corporate action's place among the events."""
        if (open_ns := self._opens_ns.get(ex_date)) is None:
            open_ns = self._opens_ns[ex_date] = self.instant(ex_date, self.local_hours.on(ex_date).open)
        return open_ns - 1

    def ex_date(self, action_ns: int) -> date:
        """The inverse of `action_ns`."""
        day = self.local_date(action_ns + 1)
        return day if action_ns <= self.action_ns(day) else day + ONE_DAY

    def local_date(self, ts_ns: int) -> date:
        return _local_date(ts_ns, self.zone)

    def session_from(self, ts_ns: int) -> Session:
        """The trading day under way at an instant (from its open through its settle), or else the next one."""
        day = self.calendar.on_or_after(self.local_date(ts_ns))
        return self.session(day if ts_ns <= self.settle_ns(day) else self.calendar.shift(day, 1))

    def day_of_close(self, ts_ns: int) -> date | None:
        """The trading day that a close with this stamp is for. None: it is dated on other than a trading day."""
        session = self.session_from(ts_ns)
        if ts_ns >= session.open_ns:
            return session.date
        # The closes of an evening on which trading has opened again are moved to this instant, a Sunday's too.
        is_moved = ts_ns == session.open_ns - 1
        if is_moved or self.calendar.is_trading(self.local_date(ts_ns)):
            return self.calendar.shift(session.date, -1)
        return None

    def replay_end_ns(self, last_event_ns: int) -> int:
        """Input that reaches a trading day's close has all of that day, so the replay goes on to `settle`."""
        session = self.session_from(last_event_ns)
        return session.settle_ns if last_event_ns >= session.close_ns else last_event_ns

    def publication_times(self, session: Session) -> NDArray[np.int64]:
        times = np.arange(session.open_ns, session.close_ns + 1, session.publish_every * SECOND_NS, dtype=np.int64)
        for start, end in session.breaks:
            times = times[(times <= start) | (times >= end)]
        return times


@lru_cache(maxsize=16)  # The closes of a day come together, and share one stamp.
def _local_date(ts_ns: int, zone: ZoneInfo) -> date:
    return to_datetime(ts_ns, zone).date()


def _zone(name: str) -> ZoneInfo:
    if zone := zone_named(name):
        return zone
    raise BookError(f'hours.timezone: {name[:100]!r} is not a time zone. Use a name such as "Europe/Berlin".')
