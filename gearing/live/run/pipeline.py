"""One book between two commits: records in; messages, journal entries and state out. No I/O, and time is passed in."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date
from time import perf_counter
from typing import Any
from uuid import uuid4

import numpy as np
from msgspec.structs import replace

from engine import core
from engine.book.book import Book
from engine.book.control import THE_SERVICE
from engine.book.feeds import renumbered
from engine.book.stamps import on_new_hours
from engine.book.validation import choose_from
from engine.core import MESSAGES_PER_STEP, Engine, Hold
from engine.definitions.events import Batch, Rejection
from engine.errors import InputError
from engine.messages.types import MESSAGE_VERSION, Message
from engine.restatement.corrections import Request
from engine.restatement.replay import Restated
from engine.storage import book_edits, changes, snapshot
from engine.storage.audit import Audit
from engine.storage.journal import ROWS_PER_ENTRY, Edit, Entry, Events, Release, Suspension, UnderCorrection, edited
from engine.storage.snapshot import RecordedBook
from engine.view import Correcting, EngineView
from feeds.decoding import decoder
from feeds.kafka.inputs import Place
from feeds.ordering import sequencer
from feeds.ordering.links import Links
from feeds.ordering.live import LiveFilter
from feeds.ordering.recent import Unmatched
from feeds.ordering.recorded import skipped_among
from feeds.ordering.sequencer import Sequencer
from feeds.records import Records
from gearing.live.docket import Docket
from gearing.live.run.failover_log import FailoverLog
from gearing.live.run.intake import Intake
from gearing.live.run.journalling import Journalling, is_lone_heartbeat
from gearing.live.settings import Settings
from gearing.live.state import Bookmark, BookState, CarriedOut, JournalIndex
from publishers.metrics.stats import BookStats

REJECT_REASONS = tuple(dict.fromkeys((*decoder.REASONS, *sequencer.REJECT_REASONS, *core.REJECT_REASONS)))
MAX_DAYS_WITHOUT_HISTORY = 5
"""A new book whose base date lies more trading days back than this waits for its history. The wall clock would
otherwise publish all the days since from the base prices."""


@dataclass
class Output:
    """What the next commit must hold."""

    messages: list[Message] = field(default_factory=list)
    rejects: list[Message] = field(default_factory=list)
    entries: list[Entry] = field(default_factory=list)
    """The commit's journal entries. The list is empty until `hand_over` fills it."""
    records_read: int = 0
    events: int = 0


@dataclass(frozen=True)
class History:
    """A live book's past as of one moment. It shares nothing that changes, so another thread may read it."""

    engine: bytes
    index: JournalIndex
    """It counts the uncommitted entries too."""
    carried_out: Sequence[CarriedOut]
    unmatched: Unmatched = field(default_factory=Unmatched)
    uncommitted: Sequence[Entry] = ()


@dataclass
class Tail:
    """What the live engine has taken and published since a replay started, which that replay must catch up with."""

    batches: list[Batch] = field(default_factory=list)
    events: int = 0
    notices: list[Message] = field(default_factory=list)

    def take(self) -> Batch:
        batch = Batch.join(self.batches)
        self.batches, self.events = [], 0
        return batch


class Pipeline:
    """The stages of one book: the intake, the sequencer, the filter, the engine and the journal.

    `take` feeds it records and `advance` moves it on. What it produces collects in `output` until `hand_over` gives
    that, with the whole state, to one commit.
    """

    def __init__(self, book: Book, settings: Settings, stats: BookStats, saved: BookState | JournalIndex) -> None:
        """From a saved state, or for a new book from an empty index. Raises BookError if an edit alters the past."""
        self.book = book
        self._restored_ns = () if isinstance(saved, JournalIndex) else saved.restored_ns
        book.restores = len(self._restored_ns)
        self.stats = stats
        self.output = Output()
        self.was_edited = False
        self.replaced: Book | None = None
        """The book that ran before, if this one's start has put an edit in the journal."""
        self.hold = Hold.RESETS if book.self_correct else Hold.NOTHING
        self.awaits_replay = False
        """The engine has stopped, as `hold` asks, until late input has been taken in."""
        grace_ms = settings.grace_ms if book.grace_ms is None else book.grace_ms
        self.sequencer = Sequencer(book, grace_ms * 1_000_000)
        self.intake = Intake(book, self.sequencer, stats, settings.wall_clock)
        self.links = Links(book, {} if isinstance(saved, JournalIndex) else saved.links)
        self.filter = LiveFilter(book)
        self.requests: list[Request] = []
        """Operators' requests to restate. Each stays here, and in the state, until it is answered."""
        self.docket = Docket()
        self.epoch = uuid4().hex
        self.tail: Tail | None = None
        self._settings = settings
        self._correcting: Correcting = "by itself" if book.self_correct else "by an operator"
        self._released = Batch.join([])
        self._carried_out: list[CarriedOut] = []
        self._rejects_taken_in: dict[int, int] = {}
        self._counted: dict[str, int] = {}
        if isinstance(saved, JournalIndex):
            self._start(saved)
        else:
            self._resume(saved)
        self._failover_log = FailoverLog(book, self.filter, stats)
        if self.filter.feeds.are_several:  # Every count starts at 0, or Prometheus would not see its first rise.
            stats.skipped.update(skipped_among(self._released[:0]))

    def _start(self, index: JournalIndex) -> None:
        self._journalling = Journalling(index)
        self.engine = Engine(self.book)
        self.engine.correct_late_input(self._correcting)
        self._checkpoint()

    def _resume(self, saved: BookState) -> None:
        self._journalling = Journalling(saved.journal)
        self._carried_out = saved.restatements
        self._rejects_taken_in = saved.rejects_taken_in
        self.requests = saved.requests
        self.docket = saved.docket
        self.epoch = saved.epoch or self.epoch
        self.engine = snapshot.restore(saved.engine)
        book, then, watermark_ns = self.book, self.engine.book, saved.sequencer.watermark_ns
        if self.view.is_under_correction:
            self.give_up_correction()
        self._take_up_edits()
        released = renumbered(saved.released.recorded(), then, book)
        self._released = on_new_hours(released, then, book, self.view.clock_ns, watermark_ns)
        self.sequencer.load(saved.sequencer, then)
        waiting = saved.sequencer.waiting.recorded()
        self.sequencer.put(self.filter.recent.load(saved.sequencer.recent, then, watermark_ns, waiting))
        if not self._settings.wall_clock:
            self.sequencer.follows_wall, self.sequencer.resending = False, None

    def _take_up_edits(self) -> None:
        old, book, view = self.engine, self.book, self.view
        today = view.session.date if view.session else book.base_date
        book_edits.keep_past_calendar(old, book)
        book_edits.check_edit(old, book)
        recorded = RecordedBook.of(book, today)
        is_same = recorded == RecordedBook.of(old.book, today) and book.symbols.names == old.book.symbols.names
        if not is_same or view.correcting != self._correcting:
            self._journalling.write(Edit(recorded, self._correcting))
            self.replaced = old.book
        self.engine = edited(old, book, self._correcting)
        self.was_edited = book.document != old.book.document
        self.output.messages += self.engine.take_messages()

    @property
    def view(self) -> EngineView:
        return EngineView(self.engine)

    @property
    def journal(self) -> JournalIndex:
        return self._journalling.index

    @property
    def is_behind(self) -> bool:
        """The engine has events left to do, so no more should be read."""
        return bool(len(self._released))

    @property
    def waits_for_history(self) -> bool:
        return self._settings.wall_clock and not self.sequencer.follows_wall

    # Moving on

    def take(self, partition: str, records: Sequence[Any], wall_ns: int) -> None:
        """Takes the next Kafka records of one partition."""
        for rejection, record in self.intake.take(partition, records, wall_ns):
            self._reject(rejection, record)
        self.output.records_read += len(records)

    def take_linked(self, records: Records) -> None:
        """Takes the next records of one partition of the levels, among which are those of the linked books."""
        batch, rejected = self.links.take(records)
        self.sequencer.add_linked(batch)
        for rejection, record in rejected:
            self._reject(rejection, record)
        self.output.records_read += len(batch)

    def advance(self, wall_ns: int) -> None:
        """Steps the engine over what the sequencer releases, or over as much of it as suits one commit."""
        if not self.is_behind:
            self._release(wall_ns)
        if resending := self.sequencer.resending:
            is_over = resending.is_over(self.book, self.sequencer.watermark_ns, wall_ns)
            if self._settings.fill_gap or (is_over and self.links.are_on_time(wall_ns)):
                self.sequencer.follows_wall, self.sequencer.resending = True, None
        elif self.waits_for_history:
            self._join_wall_clock(wall_ns)
        self.awaits_replay = False
        while self.is_behind and not self.awaits_replay and len(self.output.messages) < MESSAGES_PER_STEP:
            self._step()
        if restated := self.engine.take_restated():  # by going forward, as when a close comes just after `settle`
            changed = changes.of_restated((each.id, each.day, each.body) for each in restated)
            self.record(Audit("restate", wall_ns, THE_SERVICE, restated[0].body["reason"], changed))

    def _release(self, wall_ns: int) -> None:
        started, waiting = perf_counter(), self.sequencer.waiting
        self.sequencer.linked_ns = self.links.shown_ns
        limit_ns = self.links.limit_ns(self.sequencer.watermark_ns, may_give_up=not self.sequencer.resending)
        self._released = self.filter.judge(self.sequencer.release(wall_ns, limit_ns))
        if self._released.verdict is not None:
            self.stats.skipped.update(+skipped_among(self._released))
        self._failover_log.report()
        self.reject(self.filter.rejections)
        self.filter.rejections = []
        self.stats.released_events += waiting - self.sequencer.waiting
        self.stats.timed("sequence", perf_counter() - started)

    def _step(self) -> None:
        """The engine stops before it opens a day that has no checkpoint yet."""
        started = perf_counter()
        released = self._released
        step = self.engine.step(released.counted(), MESSAGES_PER_STEP, self.journal.bookmarks[-1].day, self.hold)
        self.stats.timed("kernel", perf_counter() - started)
        taken = len(released) - len(step.rest)
        self._released = released[taken:]
        self.awaits_replay = step.awaits_replay
        # The journal has the events as they came, and any heartbeat that the engine has put after them.
        self._journalling.record(Batch.join([released[:taken], step.done[taken:]]))
        self.output.events += len(step.done) - is_lone_heartbeat(step.done)
        if self.tail:
            self.tail.batches.append(step.done)
            self.tail.events += len(step.done)
        self._publish(step.messages)
        self.reject(step.rejections)
        is_before_open = self.is_behind and not step.awaits_replay and len(step.messages) < MESSAGES_PER_STEP
        if is_before_open:
            self._checkpoint()

    def _publish(self, messages: list[Message]) -> None:
        self.output.messages += messages
        if self.tail:
            self.tail.notices += (message for message in messages if message["type"] != "level")

    def _checkpoint(self) -> None:
        self._journalling.checkpoint(self.view.next_day or self.book.base_date, snapshot.save(self.engine))

    def _recent_ns(self, wall_ns: int) -> int:
        schedule = self.book.schedule
        return schedule.action_ns(schedule.calendar.shift(schedule.local_date(wall_ns), -MAX_DAYS_WITHOUT_HISTORY))

    def _join_wall_clock(self, wall_ns: int) -> None:
        """Does so once the history is recent. Before that, a jump to the present would publish days without input."""
        schedule, times = self.book.schedule, self._released.ts
        recent = int(np.searchsorted(times, self._recent_ns(wall_ns)))
        has_recent = recent < len(times)
        last_ns = max(schedule.settle_ns(self.book.base_date), self.view.clock_ns, *times[:recent][-1:].tolist())
        if has_recent and last_ns < self._recent_ns(int(times[recent])) and not self._settings.fill_gap:
            start, end = map(schedule.local_date, (last_ns, int(times[recent])))
            raise InputError(
                f"its input has nothing from {start} to {end}. "
                "Give the book a recent `base_date` and its closes, or feed that history to a new topic ahead of the "
                "live ticks. To publish those days from the last prices, add --fill-gap."
            )
        self.sequencer.follows_wall = has_recent or last_ns >= self._recent_ns(wall_ns)

    def _reject(self, rejection: Rejection, record: Any) -> None:
        event = rejection.event
        self.output.rejects.append(
            {
                "v": MESSAGE_VERSION,
                "type": "reject",
                "book": self.book.name,
                "reason": rejection.reason,
                "detail": rejection.detail,
                **{key: getattr(record, key, None) for key in ("topic", "partition", "offset")},
                "event": event.decode(errors="backslashreplace") if isinstance(event, bytes) else event,
                **({"count": rejection.count} if rejection.count > 1 else {}),
                **({} if rejection.last_offset is None else {"last_offset": rejection.last_offset}),
            }
        )

    def hand_over(self, places: dict[str, Place]) -> tuple[Output, BookState]:
        """What to commit, together. If that fails, this object is spent: go back to the last committed state."""
        output = self.output
        output.entries = self._journalling.take()
        self.output = Output()
        state = BookState(
            engine=snapshot.save(self.engine),
            sequencer=self.sequencer.save(self.filter.recent.save()),
            released=Events.of(self._released),
            places=places,
            journal=self.journal,
            restatements=self._carried_out,
            rejects_taken_in=self._rejects_taken_in,
            requests=self.requests,
            epoch=self.epoch,
            docket=self.docket,
            links=self.links.heard,
            restored_ns=self._restored_ns,
        )
        return output, state

    # Changes from outside the stream of events

    def history(self) -> History:
        uncommitted = list(self._journalling.uncommitted())
        unmatched = self.filter.recent.unmatched
        if self.is_behind:  # Some of them may not be in the journal yet, so this history cannot settle them all.
            unmatched = unmatched._replace(events=-1)
        index = replace(self.journal, bookmarks=self.journal.bookmarks.copy())
        return History(snapshot.save(self.engine), index, self._carried_out, unmatched, uncommitted)

    def begin_correction(self, symbols: Sequence[str]) -> History:
        """Returns what is to be played again. Until that is done, levels on these symbols carry a doubt."""
        history = self.history()
        self._apply(UnderCorrection(tuple(symbols)))
        self.tail = Tail()
        return history

    def give_up_correction(self) -> None:
        self._apply(UnderCorrection(None))
        self.tail = None

    def go_on_from(self, request: Request, restated: Restated, start: Bookmark) -> None:
        """Publishes a restatement, and takes its corrected engine."""
        self.count()
        self.engine = restated.engine
        self.awaits_replay = False
        self.tail = None
        self._counted = self._totals()
        self._journalling.write(restated.entry)
        self._publish(restated.entry.messages)
        self._rejects_taken_in = self._rejects_taken_in | request.rejects_through
        if restated.entry.messages:
            brief = Request(request.id, request.reason)
            earlier = [each for each in self._carried_out if not each.has_checkpoints]
            self._carried_out = [*earlier, CarriedOut(brief, start, self.journal.entries - 1, has_checkpoints=True)]

    def note_matched(self, history: History, unmatched: Sequence[tuple[int, Rejection]]) -> None:
        """Rejects the cancellations of this history that fit no tick, as far as that has not been done before."""
        self.reject([each for position, each in unmatched if position >= self.journal.matched_entries * ROWS_PER_ENTRY])
        self.journal.matched_entries = history.index.entries
        if self.filter.recent.unmatched == history.unmatched:
            self.filter.recent.unmatched = Unmatched()

    def reject(self, rejections: Sequence[Rejection]) -> None:
        for rejection in rejections:
            self._reject(rejection, None)

    def _apply(self, entry: Suspension | Release | UnderCorrection) -> None:
        self._journalling.write(entry)
        entry.apply_to(self.engine)
        self._publish(self.engine.take_messages())

    def suspend(self, ids: Sequence[str], reason: str | None) -> set[str]:
        """Suspends these indices, or all, or without a reason resumes them. Returns those that this changes."""
        if unknown := [id for id in ids if id not in self.book.indices]:
            raise InputError(
                f"the running book has no index {unknown[0]}", fix=choose_from(unknown[0], self.book.indices)
            )
        if self.view.session is None:
            raise InputError("the book has had no input yet, so it publishes nothing", fix="Ask again once it has")
        before = self.view.suspended()
        self._apply(Suspension(tuple(ids or self.book.indices), reason))
        return before ^ self.view.suspended()

    def release(self, day: date, ids: Sequence[str]) -> None:
        self._apply(Release(day, tuple(ids)))

    def record(self, audit: Audit) -> None:
        self._journalling.write(audit)

    # Statistics

    def count(self) -> None:
        """Adds what the engine and the sequencer have counted since the last call to the worker's statistics."""
        stats, totals = self.stats, self._totals()
        new = {name: total - self._counted.get(name, 0) for name, total in totals.items()}
        stats.applied_ticks += new.pop("applied_ticks")
        stats.level_updates += new.pop("level_updates")
        stats.applied_late += new.pop("applied_late")
        stats.skipped.update(new)
        stats.waiting_events = self.sequencer.waiting + len(self._released)
        self._counted = totals

    def _totals(self) -> dict[str, int]:
        counts = self.view.counts()
        # To the engine, what the filter has dropped is of an unused symbol. The sequencer has the true count.
        return dict(counts.skipped) | {
            "unused_symbol": self.sequencer.skipped["unused_symbol"],
            "applied_ticks": counts.applied_ticks,
            "level_updates": counts.level_updates,
            "applied_late": self.sequencer.applied_late,
        }
