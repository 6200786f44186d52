"""Changes the history of a running book: for an operator's restatement, or to take late input in.

A replay is long, and the book must go on meanwhile. So it runs in the background on the history up to one moment, then
catches up with what the live engine has had since, and only the last of that and the swap happen between two steps.
Closes and opens wait for it, so that there is never more than one trading day to catch up with.
"""

import asyncio
import logging
from collections.abc import Callable, Iterable
from functools import partial
from uuid import uuid4

from aiokafka.errors import KafkaError

from engine.book.book import Book
from engine.core import Hold
from engine.definitions.events import Batch
from engine.definitions.instants import NEVER_NS, to_datetime
from engine.errors import InputError, ServiceError
from engine.restatement.corrections import Request
from engine.restatement.replay import CorrectedHistory
from engine.view import Pending
from gearing.live.corrections import replays
from gearing.live.corrections.pacing import RETRY_S, Pacing
from gearing.live.oversight.clerk import Clerk
from gearing.live.run.committer import Committer
from gearing.live.run.pipeline import History, Pipeline
from gearing.live.state import Bookmark
from gearing.live.world import World
from publishers.text import some_of

log = logging.getLogger("gearing")

TAIL_PLAYED_AT_THE_SWAP = 50_000
LONGEST_TAIL = 2_000_000
"""With more events to catch up with, the book reads no input until the replay has come closer."""
_LOOK_EVERY_S = 0.05
_MAX_SYMBOLS_NAMED = 5
_OF_THE_BROKER = (KafkaError, TimeoutError, ServiceError)
"""These end the ownership, and the next one finds the same work waiting."""

Finish = Callable[[], None]
"""What is left of a job once its work in the background is done."""


class Corrector:
    """It runs one job at a time, and changes the book only between two steps of its owner."""

    def __init__(self, pipeline: Pipeline, committer: Committer, clerk: Clerk, world: World) -> None:
        self._clerk = clerk
        self._pipeline = pipeline
        self._committer = committer
        self._world = world
        self._book = pipeline.book
        self._replay_pacing = Pacing()
        self._matching_pacing = Pacing()
        self._job: asyncio.Task[Finish] | None = None
        self._is_abandoned = False
        self._looked_at = 0.0
        self._halted = pipeline.view.halted()
        self._has_told_operator = False

    @property
    def is_busy(self) -> bool:
        return self._job is not None or bool(self._pipeline.requests)

    @property
    def holds_book_up(self) -> bool:
        """Whether the book can do nothing until the job has come further."""
        tail = self._pipeline.tail
        return self._job is not None and (self._pipeline.awaits_replay or bool(tail and tail.events > LONGEST_TAIL))

    async def wait(self) -> None:
        """Gives the job a moment, if there is one."""
        if self._job:
            await asyncio.wait([self._job], timeout=_LOOK_EVERY_S)

    def abandon(self) -> None:
        self._is_abandoned = True
        if self._job and not self._job.cancel():
            self._job.exception()

    async def work(self, has_backlog: bool, takes_late_input: bool = True) -> None:
        """Finishes the job that is done, and starts the next if its time has come."""
        pipeline, now = self._pipeline, self._world.monotonic()
        if self._job and self._job.done():
            job, self._job = self._job, None
            job.result()()
        elif not self._job and pipeline.requests:
            request = pipeline.requests[0]
            await self._start_replay(request, (each.symbol for each in request.corrections))
        elif takes_late_input and (pipeline.awaits_replay or now - self._looked_at >= _LOOK_EVERY_S):
            self._looked_at = now
            await self._look_at_late_input(has_backlog, now)
            self._log_ended_halts()
        pipeline.hold = self._hold(has_backlog, now)

    async def _look_at_late_input(self, has_backlog: bool, now: float) -> None:
        pipeline = self._pipeline
        late = pipeline.engine.late_input(can_wait=not pipeline.awaits_replay)
        pipeline.stats.note_late_input(late is not None)
        if self._job:
            return
        if not self._book.self_correct:
            if late and not self._has_told_operator:
                words = reason_for(self._book, late)
                log.warning("%s: %s waits for `gearing restate --from-rejects`", self._book.name, words)
            self._has_told_operator = late is not None
        elif self._replay_pacing.is_due(late and late.events, has_backlog, now) or (late and pipeline.awaits_replay):
            assert late is not None
            await self._start_replay(
                Request(uuid4().hex, reason_for(self._book, late), is_automatic=True), late.symbols
            )
            return
        unmatched = pipeline.filter.recent.unmatched
        is_needed = unmatched.from_ns < NEVER_NS and not (late and self._book.self_correct)
        if self._matching_pacing.is_due(unmatched.events if is_needed else None, has_backlog, now):
            await self._committer.finish()
            self._job = asyncio.create_task(self._match(pipeline.history(), now))

    def _hold(self, has_backlog: bool, now: float) -> Hold:
        pacing = self._replay_pacing
        if not (self._book.self_correct and pacing.can_replay(now)):
            return Hold.CLOSES if self._pipeline.tail else Hold.NOTHING
        return Hold.RESETS if pacing.has_rested(has_backlog, now) else Hold.CLOSES

    # A replay

    async def _start_replay(self, request: Request, symbols: Iterable[str]) -> None:
        await self._committer.finish()  # The replay reads from Kafka whatever the pipeline has handed over.
        history = self._pipeline.begin_correction([each for each in symbols if each in self._book.symbols.ids])
        self._job = asyncio.create_task(self._replay(request, history, self._world.monotonic()))

    async def _replay(self, request: Request, history: History, started: float) -> Finish:
        tail = self._pipeline.tail
        assert tail is not None
        try:
            work = replays.replay(request, self._world.store, history, self._go_on)
            corrected, start = await self._world.in_background(work)
            while tail.events > TAIL_PLAYED_AT_THE_SWAP:
                await self._world.in_background(_catching_up(corrected, tail.take()))
        except _OF_THE_BROKER:
            raise
        except Exception as error:  # A request that cannot be met must not stop the book.
            return partial(self._give_up, request, error)
        return partial(self._swap, request, history, corrected, start, started)

    def _swap(
        self, request: Request, history: History, corrected: CorrectedHistory, start: Bookmark, started: float
    ) -> None:
        pipeline, tail = self._pipeline, self._pipeline.tail
        assert tail is not None
        try:
            corrected.catch_up(tail.take())
            restated = corrected.restate(pipeline.engine, tail.notices)
        except Exception as error:
            self._give_up(request, error)
            return
        pipeline.go_on_from(request, restated, start)
        self._clerk.note_restated(request, restated)
        pipeline.note_matched(history, corrected.unmatched)
        pipeline.reject(corrected.rejections)
        now, count = self._world.monotonic(), sum(message["type"] == "restated" for message in restated.entry.messages)
        pipeline.stats.timed("replay", now - started)
        pipeline.stats.note_late_input(pipeline.engine.late_input() is not None)
        self._committer.changed = set(self._book.indices)
        if request.is_automatic:
            self._replay_pacing.note_replay(started, now)
            self._log_once_committed("took in %s in %.1f s: %d restated", request.reason, now - started, count)

    def _give_up(self, request: Request, error: Exception) -> None:
        pipeline, words = self._pipeline, str(error) or repr(error)
        pipeline.give_up_correction()
        if not isinstance(error, InputError):
            log.error("%s: a replay failed", self._book.name, exc_info=error)
        if not self._clerk.note_not_restated(request, words):  # The book goes on, and its levels say what they lack.
            self._replay_pacing.note_failure(self._world.monotonic())
            log.error(
                "%s: %s cannot be taken in: %s Trying again in %g s.", self._book.name, request.reason, words, RETRY_S
            )

    def _go_on(self) -> None:
        if self._is_abandoned:
            raise asyncio.CancelledError

    # Cancellations that need no replay

    async def _match(self, history: History, started: float) -> Finish:
        """Even a harmless cancellation is rejected if it fits no tick, and for an old one only the journal can tell."""
        try:
            work = replays.match_cancellations(self._world.store, history, self._go_on)
            unmatched = await self._world.in_background(work)
        except InputError as error:
            log.error("%s: cancellations cannot be matched: %s Trying again in %g s.", self._book.name, error, RETRY_S)
            return partial(self._matching_pacing.note_failure, self._world.monotonic())
        self._matching_pacing.note_replay(started, self._world.monotonic())
        return partial(self._pipeline.note_matched, history, unmatched)

    # The rest

    def _log_ended_halts(self) -> None:
        halted = self._pipeline.view.halted()
        for id in sorted(self._halted - halted):
            self._log_once_committed("%s is no longer halted", id)
        self._halted = halted

    def _log_once_committed(self, text: str, *values: object) -> None:
        """An owner that has been fenced may not know it yet, and must not claim what it will never publish."""
        self._committer.once_committed.append(partial(log.info, f"%s: {text}", self._book.name, *values))


async def _catching_up(corrected: CorrectedHistory, batch: Batch) -> None:
    corrected.catch_up(batch)


def reason_for(book: Book, late: Pending) -> str:
    """Returns what desks and `gearing explain` are told of the late input behind a restatement."""
    symbols = some_of(late.symbols, _MAX_SYMBOLS_NAMED)
    since = to_datetime(late.earliest_ns, book.schedule.zone)
    return late.reason or f"late input of {symbols}, from {since:%Y-%m-%dT%H:%M:%S} on"
