"""How late a book's next level or close is, by its timetable and the wall clock.

It needs nothing from a running engine, so it keeps growing while the engine is stuck or Kafka is down. Nothing is due
in a blackout, a break, overnight or on a holiday, nor from an index that is halted or has ended.
"""

from functools import cache

from engine.definitions.instants import NEVER_NS, SECOND_NS
from engine.definitions.schedule import Hours, Schedule
from engine.view import FrozenView
from publishers.metrics.stats import BookStats


def overdue_s(stats: BookStats, now_ns: int) -> float | None:
    """Returns how late the book is, or None if this worker cannot tell.

    A worker that does not own the book answers from what it last knew, and only in trading hours. The owner knows
    best and gives the least, so take the minimum over workers: the others count only when there is no owner.
    """
    if not stats.wall_clock:
        return 0.0 if stats.owned else None
    schedule = own_schedule(stats.book.schedule.hours)
    view = stats.view
    now_ns = stats.feed_time_ns(now_ns)
    if view:
        due_ns = _next_due_ns(schedule, view)
    else:
        started_ns = stats.feed_time_ns(stats.started_ns)
        due_ns = _scheduled_after(schedule, max(started_ns, schedule.settle_ns(stats.book.base_date)))
    late_s = max(now_ns - due_ns, 0) / SECOND_NS
    if stats.owned:
        return late_s
    session = schedule.session_from(now_ns)
    trading = session.open_ns <= now_ns <= session.close_ns and not session.in_break(now_ns)
    return late_s if trading and late_s else None


@cache
def own_schedule(hours: Hours) -> Schedule:
    """Returns a schedule for the scraper's thread. A book's own stores each year that it is asked about."""
    return Schedule(hours)


def _next_due_ns(schedule: Schedule, view: FrozenView) -> int:
    # What is due at the clock's own instant may still be to come.
    done_ns = max(view.clock_ns - 1, *(shown.ts_ns for shown in view.shown()))
    kinds = {
        (view.book.base_date_of(id), view.resetting.get(id))
        for id, phase in zip(view.book.indices, view.phases, strict=True)
        if phase not in ("halted", "ended")
    }
    earliest_ns = NEVER_NS
    for base_date, reset_times in kinds:
        due_ns = _scheduled_after(schedule, max(done_ns, schedule.settle_ns(base_date)))
        if reset_times:
            _, blackout_ns, reset_ns = reset_times
            due_ns = reset_ns if due_ns > blackout_ns else due_ns
        earliest_ns = min(earliest_ns, due_ns)
    return earliest_ns


def _scheduled_after(schedule: Schedule, ts_ns: int) -> int:
    session = schedule.session_from(ts_ns + 1)
    times = schedule.publication_times(session)
    later = times[times > ts_ns]
    return int(later[0]) if len(later) else session.settle_ns
