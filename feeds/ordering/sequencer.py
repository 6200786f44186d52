"""Merges a book's input partitions into one stream in order of event time. Here the wall clock becomes event time.

Each partition has a *watermark*, the time up to which it has nothing more to bring:

- its newest event, less `grace`, or its newest heartbeat;
- once it has been read to its end: the wall clock at that moment, less `grace` and the book's `delay`. On the event
  clock, instead, the newest event that any partition had brought `grace` earlier. A partition that is behind has
  neither: its silence only means that it has not been read yet.

Events up to the earliest watermark are released. One that comes after its time is *late*. It keeps its own stamp and
takes its turn at the first instant still open, and the engine then judges what it changes. Only a tick of a trading
day after which another has opened is rejected here. Nothing else is dropped: that is for the filter, which comes next.
"""

from bisect import bisect_right
from collections import Counter, deque
from collections.abc import Iterable
from dataclasses import replace
from datetime import datetime, time

import numpy as np
from msgspec import Struct, field
from numpy.typing import NDArray

from engine.book.book import Book
from engine.book.evening_closes import with_evening_closes_moved
from engine.book.feeds import feeds_of, renumbered
from engine.book.stamps import on_new_hours
from engine.definitions.events import Batch, Kind, Rejection, Role, Verdict, is_action, is_timed
from engine.definitions.hours_edits import last_trading_day_begun
from engine.definitions.instants import DAWN_NS, NEVER_NS, SECOND_NS, to_ns
from engine.definitions.schedule import Schedule
from engine.storage.journal import Events
from feeds.ordering.resending import Resending

REJECT_REASONS = ("future", "late")
CLOCK_SKEW_NS = 5 * SECOND_NS
"""An event stamped up to this far ahead waits for its time. Beyond that it is rejected."""
MAX_WAITING = 500_000
"""With more events waiting, the partitions that are ahead of the others are not read."""

Times = NDArray[np.int64]
Mask = NDArray[np.bool_]


class Progress(Struct):
    """How far one partition has shown that time has come."""

    newest_ns: int = DAWN_NS
    heartbeat_ns: int = DAWN_NS


class SavedSequencer(Struct):
    partitions: dict[str, Progress] = field(name="lanes")
    watermark_ns: int = field(name="sealed_ns")
    follows_wall: bool
    waiting: Events
    recent: bytes = field(name="ids")
    """What the filter remembers. The sequencer only stores it."""
    resending: Resending | None = None


class Sequencer:
    """Events go in through `add`, a partition at a time, wait, and come out through `release` in order of time."""

    def __init__(self, book: Book, grace_ns: int) -> None:
        self.follows_wall = False
        self.resending: Resending | None = None
        self.watermark_ns = DAWN_NS
        """An event at or before this time is late."""
        self.linked_ns = DAWN_NS
        """How far linked books show that time has come on the event clock."""
        self.waiting = 0
        self.applied_late = 0
        self.skipped: Counter[str] = Counter()
        self._book = book
        self._limit_ns = NEVER_NS
        self._grace_ns = grace_ns
        self._resolution_ns: dict[str, int] = {}
        self._is_backup = np.array([feed.is_backup for feed in feeds_of(book)])
        self._partitions: dict[str, Progress] = {}
        self._read_to_end_ns: dict[str, int] = {}
        self._chunks: list[Batch] = []
        """The waiting events. Each chunk is in order of time, and the chunks are in order of arrival."""
        self._brought: deque[tuple[int, int]] = deque(maxlen=10_000)
        """Wall times, each with the newest event that had come by then."""

    def set_partitions(self, names: Iterable[str]) -> None:
        self._partitions = {name: self._partitions.get(name, Progress()) for name in names}
        for name in self._partitions:
            sources = (each for each in self._book.sources if each.topic == name.rpartition("/")[0])
            self._resolution_ns.setdefault(name, max((each.resolution_ns for each in sources), default=0))

    def set_resolution(self, partition: str, resolution_ns: int) -> None:
        """Lengthens a partition's grace, since its stamps are cut down to this unit and so look older than they are."""
        self._resolution_ns[partition] = resolution_ns

    def _grace_of(self, partition: str) -> int:
        return self._grace_ns + self._resolution_ns.get(partition, 0)

    @property
    def _newest_ns(self) -> int:
        return max((self.linked_ns, *(partition.newest_ns for partition in self._partitions.values())))

    def read_to_end(self, partition: str, wall_ns: int) -> None:
        """Everything that the partition held at this wall time has been added."""
        self._read_to_end_ns[partition] = wall_ns

    def add(self, name: str, batch: Batch, sent_ns: Times | int) -> list[tuple[int, Rejection]]:
        """Takes a partition's next events, with the wall times by which they were sent. Returns rejections by row."""
        batch = with_evening_closes_moved(self._book, batch)
        partition = self._partitions[name]
        is_heartbeat = batch.kind == Kind.HEARTBEAT
        concerns_book = (batch.symbol >= 0) | is_heartbeat
        self.skipped["unused_symbol"] += len(batch) - int(np.count_nonzero(concerns_book))

        reached_ns = self._times_reached(batch)
        is_future = reached_ns > sent_ns + CLOCK_SKEW_NS
        # On the event clock, other books' symbols may be from another time altogether.
        shows_no_time = is_future if self.follows_wall else is_future | ~concerns_book
        reached_ns = np.where(shows_no_time, DAWN_NS, np.minimum(reached_ns, sent_ns - self._delay_ns))
        if self.resending:
            reached_ns = self.resending.times_shown(self._book, reached_ns, sent_ns)
        passed_ns = self._times_passed(name, reached_ns, is_heartbeat)

        counts = concerns_book & ~is_heartbeat & ~is_future
        refused = dict.fromkeys(np.flatnonzero(is_future & concerns_book).tolist(), "future")

        # An action's own time is its ex-date. It goes to the engine now, which keeps it until then.
        is_moved = batch.ts <= passed_ns
        if batch.kind.max(initial=0) > Kind.DISRUPTION:
            is_moved |= is_action(batch.kind)
        is_moved &= counts
        waiting = batch
        if is_moved.any():
            late_rows = np.flatnonzero(is_moved)
            waiting = self._moved_forward(partition, batch, late_rows, passed_ns)
            if len(too_late := self._too_late(batch, late_rows, passed_ns)):
                refused |= dict.fromkeys(too_late.tolist(), "late")
                verdicts = np.zeros(len(batch), np.uint8)
                verdicts[too_late] = Verdict.TOO_LATE
                waiting = replace(waiting, verdict=verdicts)
            self.applied_late += int(np.count_nonzero(is_timed(batch.kind[late_rows]))) - len(too_late)
        self.put(self._with_backups_closes_at_settle(waiting if counts.all() else waiting[counts]))
        return [(row, self._rejection(refused[row], batch, row)) for row in sorted(refused)]

    @property
    def _delay_ns(self) -> int:
        return self._book.delay_ns if self.follows_wall else 0

    def _times_passed(self, name: str, reached_ns: Times, is_heartbeat: Mask) -> Times:
        """For each row, the time at or before which it is late. It also moves the partition's progress on.

        Lateness is judged row by row, so that it does not depend on how the partition was cut into fetches.
        """
        partition = self._partitions[name]
        newest_ns, partition.newest_ns = _running_max(partition.newest_ns, reached_ns)
        passed_ns = np.maximum(newest_ns - (self._grace_of(name) + 1), max(self.watermark_ns, partition.heartbeat_ns))
        if is_heartbeat.any():
            heartbeats_ns = np.where(is_heartbeat, reached_ns, DAWN_NS)
            heartbeats_ns, partition.heartbeat_ns = _running_max(partition.heartbeat_ns, heartbeats_ns)
            passed_ns = np.maximum(passed_ns, heartbeats_ns)
        return passed_ns

    def _too_late(self, batch: Batch, late_rows: Times, passed_ns: Times) -> Times:
        """The late ticks and cancellations of a day after which another has opened. The engine judges the rest."""
        kind = batch.kind[late_rows]
        is_rate = self._book.symbols.roles[batch.symbol[late_rows]] == Role.RATE
        rows = late_rows[((kind == Kind.TICK) & ~is_rate) | (kind == Kind.CANCEL)]
        too_late = []
        for venue in self._book.venues:
            is_its = np.isin(batch.symbol[rows], [self._book.symbols.ids[symbol] for symbol in venue.symbols])
            too_late.append(_of_earlier_days(venue.schedule, batch, rows[is_its], passed_ns))
            rows = rows[~is_its]
        return np.concatenate([*too_late, _of_earlier_days(self._book.schedule, batch, rows, passed_ns)])

    def _with_backups_closes_at_settle(self, batch: Batch) -> Batch:
        """Gives the feeds before a backup until `settle` to close the day, so that a verdict is seldom overturned."""
        if batch.feed is None or not self._is_backup.any():
            return batch
        rows = np.flatnonzero((batch.kind == Kind.CLOSE) & self._is_backup[batch.feed])
        rows = rows[self._book.symbols.roles[batch.symbol[rows]] != Role.RATE]
        if not len(rows):
            return batch
        turns_ns = batch.ts.copy()
        for row in rows.tolist():
            schedule, stamp_ns = self._book.schedules[batch.symbol[row]], batch.stamps.item(row)
            if day := schedule.day_of_close(stamp_ns):
                settle_ns = min(schedule.settle_ns(day), self._book.schedule.session_from(stamp_ns).settle_ns)
                turns_ns[row] = max(turns_ns[row], settle_ns)
        return replace(batch, ts=turns_ns, stamped=batch.stamps)

    def _moved_forward(self, partition: Progress, batch: Batch, rows: Times, passed_ns: Times) -> Batch:
        turns_ns = batch.ts.copy()
        turns_ns[rows] = passed_ns[rows] + 1
        # On the event clock nothing else may come to release them.
        partition.newest_ns = int(turns_ns[rows].max(initial=partition.newest_ns))
        return replace(batch, ts=turns_ns, stamped=batch.ts)

    def release(self, wall_ns: int, limit_ns: int = NEVER_NS) -> Batch:
        """Returns the events whose turn has come, up to `limit_ns`, and a heartbeat if time has moved beyond them."""
        if not self.follows_wall and (not self._brought or self._newest_ns > self._brought[-1][1]):
            self._brought.append((wall_ns, self._newest_ns))
        through_ns = min((self._watermark_of(name) for name in self._partitions), default=DAWN_NS)
        through_ns = min(through_ns, limit_ns)
        self._limit_ns = limit_ns
        if through_ns <= self.watermark_ns:
            return Batch.join([])

        due = []
        waiting = []
        for chunk in self._chunks:
            if chunk.ts[0] > through_ns:
                waiting.append(chunk)
            elif chunk.ts[-1] <= through_ns:
                due.append(chunk)
            else:
                cut = int(np.searchsorted(chunk.ts, through_ns, "right"))
                due.append(chunk[:cut])
                waiting.append(chunk[cut:])
        batch = Batch.join(due).in_time_order()
        self._chunks = waiting
        self.waiting -= len(batch)

        # On the event clock, only a heartbeat says that no more events will share the newest time.
        whole = self.follows_wall or any(
            partition.heartbeat_ns >= through_ns for partition in self._partitions.values()
        )
        watermark_ns = through_ns if whole else through_ns - 1
        if watermark_ns > self.watermark_ns and not (len(batch) and batch.ts[-1] > watermark_ns):
            batch = Batch.join([batch, Batch.heartbeat(watermark_ns)])
        self.watermark_ns = watermark_ns
        return batch

    def partitions_to_pause(self) -> set[str]:
        if self.waiting <= MAX_WAITING:
            return set()
        watermarks = {name: self._watermark_of(name) for name in self._partitions}
        return {name for name, each in watermarks.items() if each > min(*watermarks.values(), self._limit_ns)}

    def _watermark_of(self, name: str) -> int:
        partition = self._partitions[name]
        quiet_ns = self._read_to_end_ns.get(name, DAWN_NS) - self._grace_of(name) - self._delay_ns
        if not self.follows_wall:
            passed = bisect_right(self._brought, quiet_ns, key=lambda sample: sample[0])
            quiet_ns = self._brought[passed - 1][1] if passed else DAWN_NS
        return max(partition.newest_ns - self._grace_of(name) - 1, partition.heartbeat_ns, quiet_ns)

    def _times_reached(self, batch: Batch) -> Times:
        """How far each event shows that time has come, which is also the earliest moment at which it can be sent."""
        others = np.flatnonzero((batch.kind != Kind.TICK) & (batch.kind != Kind.HEARTBEAT))
        if not len(others):
            return batch.ts
        reached_ns = batch.ts.copy()
        for row in others:
            schedule = self._book.schedules[batch.symbol[row]]
            day = schedule.local_date(int(batch.ts[row]))
            if is_action(batch.kind[row]):
                reached_ns[row] = DAWN_NS
            elif batch.ts[row] == schedule.settle_ns(day):  # A bare date may come at any time of its day.
                midnight_ns = to_ns(datetime.combine(day, time.min, schedule.zone))
                reached_ns[row] = min(midnight_ns, schedule.action_ns(day))
        return reached_ns

    def add_linked(self, batch: Batch) -> None:
        """Takes events that belong to no partition and show no time. Any that is late takes the first turn open."""
        self.put(replace(batch, ts=np.maximum(batch.ts, self.watermark_ns + 1), stamped=batch.stamps))

    def put(self, batch: Batch) -> None:
        """Makes events wait for their turn, which must lie after the watermark."""
        if len(batch):
            self._chunks.append(batch.in_time_order())
            self.waiting += len(batch)

    def _rejection(self, reason: str, batch: Batch, row: int) -> Rejection:
        detail = {
            "future": "it is stamped in the future. Check the producer's clock and time zone.",
            "late": "the next trading day has opened. To take it in, use `gearing restate --from-rejects`.",
        }[reason]
        return Rejection(reason, detail, batch.fields(row, self._book.symbols))

    def save(self, recent: bytes = b"") -> SavedSequencer:
        waiting = Events.of(Batch.join(self._chunks))
        return SavedSequencer(self._partitions, self.watermark_ns, self.follows_wall, waiting, recent, self.resending)

    def load(self, saved: SavedSequencer, then: Book) -> None:
        """If the hours have been edited since `then`, a close with a bare date waits for the new `settle`."""
        self._partitions = saved.partitions
        self.watermark_ns = saved.watermark_ns
        self.follows_wall, self.resending = saved.follows_wall, saved.resending
        waiting = renumbered(saved.waiting.recorded(), then, self._book).in_time_order()
        self.put(on_new_hours(waiting, then, self._book, self.watermark_ns + 1))


def _of_earlier_days(schedule: Schedule, batch: Batch, rows: Times, passed_ns: Times) -> Times:
    """Returns those of these rows that belong to a trading day after which another has opened."""
    earlier = [rows[:0]]
    while len(rows):
        day = last_trading_day_begun(schedule, int(passed_ns[rows[-1]]))
        of_day = passed_ns[rows] >= schedule.action_ns(day)
        is_earlier = batch.ts[rows] <= schedule.settle_ns(schedule.calendar.shift(day, -1))
        earlier.append(rows[of_day & is_earlier])
        rows = rows[~of_day]
    return np.concatenate(earlier)


def _running_max(first: int, values: Times) -> tuple[Times, int]:
    """For each row the greatest value before it, and the greatest of all."""
    running = np.maximum.accumulate(np.concatenate(([first], values)))
    return running[:-1], int(running[-1])
