"""What an edit of the hours means for a book that is running: which of its times may still move."""

from collections.abc import Iterator
from datetime import date

from engine.definitions.calendars import ONE_DAY
from engine.definitions.instants import to_datetime
from engine.definitions.schedule import Schedule, Session


def last_day_begun(schedule: Schedule, clock_ns: int) -> date:
    """The last day, trading or not, whose time of opening has passed."""
    day = schedule.local_date(clock_ns) + ONE_DAY
    while schedule.action_ns(day) > clock_ns:
        day -= ONE_DAY
    return day


def last_trading_day_begun(schedule: Schedule, clock_ns: int) -> date:
    return schedule.calendar.shift(last_day_begun(schedule, clock_ns) + ONE_DAY, -1)


def times_that_have_passed(old: Schedule, new: Schedule, clock_ns: int) -> Iterator[str]:
    """Names each time of the current trading day that an edit moves out of the past, or into it.

    Without any, both schedules have the same publication times so far, and a saved count of them stays right.
    """
    now = f"{to_datetime(clock_ns, old.zone):%H:%M:%S on %Y-%m-%d}"
    for day in sorted({last_trading_day_begun(schedule, clock_ns) for schedule in (old, new)}):
        before = old.session(day)
        after = new.session(day)
        for key in _keys_that_differ_so_far(before, after, clock_ns):
            was = _shown(old, getattr(before, key), key)
            becomes = _shown(new, getattr(after, key), key)
            yield f"hours: `{key.removesuffix('_ns')}` of {day} was {was} and is now {becomes}, but it is already {now}"


def _keys_that_differ_so_far(before: Session, after: Session, clock_ns: int) -> Iterator[str]:
    def so_far(session: Session) -> dict[str, object]:
        return {
            # The engine opens a day one instant early.
            "open_ns": min(session.open_ns - 1, clock_ns + 1),
            "close_ns": min(session.close_ns, clock_ns + 1),
            "settle_ns": min(session.settle_ns, clock_ns + 1),
            "breaks": [edge for pause in session.breaks for edge in pause if edge <= clock_ns],
            "publish_every": session.publish_every,
            "stale_after": session.stale_after,
        }

    edited = so_far(after)
    return (key for key, value in so_far(before).items() if value != edited[key])


def _shown(schedule: Schedule, value: int | tuple[tuple[int, int], ...], key: str) -> str:
    def clock(ts_ns: int) -> str:
        return f"{to_datetime(ts_ns, schedule.zone):%H:%M:%S}".removesuffix(":00")

    if isinstance(value, tuple):
        return " and ".join(f"{clock(start)} to {clock(end)}" for start, end in value) or "none"
    return clock(value) if key.endswith("_ns") else str(value)
