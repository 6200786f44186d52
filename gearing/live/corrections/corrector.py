"""Carries out what changes a running book from outside its stream of events: operators' requests, and late input."""

import logging
from collections.abc import Callable, Iterable
from typing import Any
from uuid import uuid4

from aiokafka.errors import KafkaError

from engine.book.book import Book
from engine.core import Hold
from engine.definitions.instants import to_datetime
from engine.errors import InputError, ServiceError
from engine.restatement.corrections import Request
from engine.view import Pending
from gearing.live import control
from gearing.live.control import Answer, SuspendRequest
from gearing.live.corrections.pacing import RETRY_S, Pacing
from gearing.live.corrections.rewriting import rewrite
from gearing.live.run.committer import Committer
from gearing.live.run.pipeline import Pipeline
from gearing.live.world import World
from publishers.text import some_of

log = logging.getLogger("gearing")

_LOOK_EVERY_S = 0.05
_MAX_SYMBOLS_NAMED = 5
_OF_THE_BROKER = (KafkaError, TimeoutError, ServiceError)
"""These end the ownership, and the next one finds the same work waiting."""


class Corrector:
    """It works between two steps of the book's owner, so nothing races with it."""

    def __init__(self, pipeline: Pipeline, committer: Committer, world: World, on_progress: Callable[[], None]) -> None:
        self._pipeline = pipeline
        self._committer = committer
        self._world = world
        self._on_progress = on_progress
        self._book = pipeline.book
        self._pacing = Pacing()
        self._looked_at = 0.0
        self._halted = pipeline.view.halted()
        self._has_told_operator = False

    async def correct_if_due(self, has_backlog: bool) -> None:
        """Takes late input in, if its time has come."""
        pipeline, pacing, now = self._pipeline, self._pacing, self._world.monotonic()
        if not pipeline.awaits_replay and now - self._looked_at < _LOOK_EVERY_S:
            return
        self._looked_at = now
        late = pipeline.engine.late_input(can_wait=not pipeline.awaits_replay)
        pipeline.stats.note_late_input(late is not None)
        if not self._book.self_correct:
            if late and not self._has_told_operator:
                log.warning(
                    "%s: %s waits for `gearing restate --from-rejects`", self._book.name, reason_for(self._book, late)
                )
            self._has_told_operator = late is not None
        elif pacing.is_due(late and late.events, has_backlog, now) or (late and pipeline.awaits_replay):
            assert late is not None
            await self._take_in(reason_for(self._book, late))
        if self._book.self_correct:
            now = self._world.monotonic()
            rested = Hold.RESETS if pacing.has_rested(has_backlog, now) else Hold.CLOSES
            pipeline.hold = rested if pacing.can_replay(now) else Hold.NOTHING
        self._log_ended_halts()

    async def _take_in(self, reason: str) -> None:
        started = self._world.monotonic()
        answer = await self._restate(Request(uuid4().hex, reason, is_automatic=True))
        if answer.error:
            # The book goes on, and its levels say what they lack.
            self._pacing.note_failure(self._world.monotonic())
            log.error(
                "%s: %s cannot be taken in: %s Trying again in %g s.", self._book.name, reason, answer.error, RETRY_S
            )
            return
        self._pacing.note_replay(started, self._world.monotonic())
        self._pipeline.stats.note_late_input(False)
        log.info(
            "%s: took in %s in %.1f s: %d restated",
            self._book.name,
            reason,
            self._world.monotonic() - started,
            answer.restated,
        )

    def _log_ended_halts(self) -> None:
        halted = self._pipeline.view.halted()
        for id in sorted(self._halted - halted):
            log.info("%s: %s is no longer halted", self._book.name, id)
        self._halted = halted

    async def handle(self, records: Iterable[Any]) -> None:
        """Takes records of the control topic. An answer is committed with its effects, so each is carried out once."""
        for record in records:
            try:
                request = control.decode(record.value)
            except InputError as error:
                log.warning("%s, offset %d, is ignored: %s", record.topic, record.offset, error)
                continue
            if isinstance(request, Request):
                answer = await self._restate(request)
            elif isinstance(request, SuspendRequest):
                answer = self._suspend(request)
            else:
                continue
            if answer.error:
                log.error("%s: a request was refused: %s", self._book.name, answer.error)
            self._committer.answers.append(answer)

    async def _restate(self, request: Request) -> Answer:
        await self._committer.finish()
        pipeline, started = self._pipeline, self._world.monotonic()
        try:
            rewritten, start = await rewrite(request, self._world.store, pipeline.history(), self._on_progress)
        except _OF_THE_BROKER:
            raise
        except Exception as error:  # A request that cannot be met must not stop the book.
            if not isinstance(error, InputError):
                log.exception("%s: a replay failed", self._book.name)
            return Answer(request.id, error=str(error) or repr(error))
        pipeline.go_on_from(request, rewritten, start)
        pipeline.stats.timed("replay", self._world.monotonic() - started)
        self._committer.changed = set(self._book.indices)
        return Answer(request.id, sum(message["type"] == "restated" for message in rewritten.entry.messages))

    def _suspend(self, request: SuspendRequest) -> Answer:
        try:
            changed = self._pipeline.suspend(request.indices, request.reason)
        except InputError as error:
            return Answer(request.id, error=str(error))
        self._committer.changed |= changed
        if request.reason is None:
            log.info("%s: an operator has resumed %d indices", self._book.name, len(changed))
        return Answer(request.id, indices=len(changed))


def reason_for(book: Book, late: Pending) -> str:
    """What desks and `gearing explain` are told of the late input behind a restatement."""
    symbols = some_of(late.symbols, _MAX_SYMBOLS_NAMED)
    since = to_datetime(late.earliest_ns, book.schedule.zone)
    return f"late input of {symbols}, from {since:%Y-%m-%dT%H:%M:%S} on"
