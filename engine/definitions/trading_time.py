"""Time as another market lives it: whether it trades, when it last stopped, and for how long it has traded."""

from collections.abc import Iterator
from datetime import date, timedelta
from typing import Literal

from engine.definitions.calendars import ONE_DAY
from engine.definitions.schedule import Schedule, Session

VenuePhase = Literal["live", "break", "closed"]


def phase_at(schedule: Schedule, ts_ns: int) -> VenuePhase:
    """Returns `live` while the market trades, its first and last instants included, and else `break` or `closed`."""
    return phase_in(schedule.session_from(ts_ns), ts_ns)


def phase_in(session: Session, ts_ns: int) -> VenuePhase:
    if not session.open_ns <= ts_ns <= session.close_ns:
        return "closed"
    return "break" if session.in_break(ts_ns) else "live"


def day_due(schedule: Schedule, day: date, lag: int) -> date:
    """Returns the market's trading day whose close a note takes for its own close of `day`."""
    return schedule.calendar.shift(day - timedelta(lag) + ONE_DAY, -1)


def sessions_from(schedule: Schedule, ts_ns: int) -> Iterator[Session]:
    """Yields the trading day that is under way at an instant, or else the next, and then every later one."""
    session = schedule.session_from(ts_ns)
    while True:
        yield session
        session = schedule.session(schedule.calendar.shift(session.date, 1))


def has_traded_longer(schedule: Schedule, since_ns: int, now_ns: int, limit_ns: int) -> bool:
    """Returns whether the market has traded for more than `limit_ns` between two instants."""
    if now_ns - since_ns <= limit_ns:
        return False
    traded_ns = 0
    for session in sessions_from(schedule, since_ns):
        if session.open_ns >= now_ns or traded_ns > limit_ns:
            break
        traded_ns += sum(max(min(end, now_ns) - max(start, since_ns), 0) for start, end in session.stretches)
    return traded_ns > limit_ns
