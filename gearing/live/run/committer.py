"""One commit: levels, latest, rejects, journal, state and input offsets, all or none."""

import asyncio
import logging
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from time import perf_counter, time_ns

from engine.core import MESSAGES_PER_STEP
from engine.latest import Latest
from engine.messages.encoding import json_bytes
from engine.messages.sentences import describe
from engine.messages.types import Message
from engine.storage import journal, record_parts
from engine.view import FrozenView
from feeds.kafka.inputs import Inputs
from gearing.kafka.topics import Topics
from gearing.live import control, state
from gearing.live.deployment import Deployment
from gearing.live.run.pipeline import Output, Pipeline
from gearing.live.run.reject_log import RejectLog
from publishers.kafka import Record, Transaction, Writer
from publishers.metrics.stats import BookStats

log = logging.getLogger("gearing")

QUIET_COMMIT_S = 2.0
"""A message is committed at once. Input that gave none waits this long, since every commit writes the whole state."""
BACKLOG_COMMIT_S = 0.5
"""While there is a backlog, messages are late anyway, and fewer commits clear it sooner."""
MAX_UNCOMMITTED_EVENTS = 1_000_000
MAX_UNCOMMITTED_REJECTS = 2000
_UNLOGGED = ("level", "open", "close", "blackout", "roll")

AfterCommit = Callable[[Sequence[Message], Sequence[Message]], None]
"""Given the committed messages, and the `latest` of the indices that changed."""


class Committer:
    """At most one commit is under way, and the next waits for it: that is how a slow broker slows the reading."""

    def __init__(
        self,
        pipeline: Pipeline,
        writer: Writer,
        topics: Topics,
        stats: BookStats,
        after_commit: AfterCommit,
        state_partition: int,
        commits: int,
        deployment: Deployment,
        clock: Callable[[], float],
    ) -> None:
        self._clock = clock
        self._pipeline = pipeline
        self._writer = writer
        self._topics = topics
        self._stats = stats
        self._after_commit = after_commit
        self._state_partition = state_partition
        self._deployment = deployment
        self.commits = commits
        self.answers: list[control.Answer] = []
        self.once_committed: list[Callable[[], None]] = []
        """These are called after the next commit that begins."""
        self._reject_log = RejectLog(pipeline.book.name)
        self.changed = set(pipeline.book.indices)
        """Indices whose `latest` is out of date though they have no message, as when a break starts."""
        self._latest = Latest()
        self._phases = pipeline.view.phases()
        self._begun_at = self._clock()
        self._under_way: asyncio.Task[None] | None = None

    def is_due(self, has_backlog: bool) -> bool:
        output = self._pipeline.output
        waited_s = self._clock() - self._begun_at
        can_wait = has_backlog and waited_s < BACKLOG_COMMIT_S and len(output.messages) < MESSAGES_PER_STEP
        if (output.messages or self.changed or self.answers or self.once_committed) and not can_wait:
            return True
        if output.events >= MAX_UNCOMMITTED_EVENTS or len(output.rejects) >= MAX_UNCOMMITTED_REJECTS:
            return True
        has_input = bool(output.records_read or output.events or output.rejects or output.entries)
        return has_input and waited_s >= QUIET_COMMIT_S

    def note_phases(self) -> None:
        now = zip(self._pipeline.book.indices, self._phases, self._pipeline.view.phases(), strict=True)
        self.changed |= {id for id, was, phase in now if was != phase}

    async def begin(self, inputs: Inputs) -> None:
        """Takes all that the pipeline has, which may then go on. `finish` tells whether it was committed."""
        await self.finish()
        pipeline = self._pipeline
        topics = self._topics
        book = pipeline.book
        asked_at = perf_counter()
        # The offsets still match the state below, because the task that waits here is the only one that reads input.
        transaction = await self._writer.begin_with_offsets(inputs.offsets, topics.owner(book))
        started = perf_counter()
        opening_s = started - asked_at
        output, saved = pipeline.hand_over(inputs.places)
        saved.deployment = self._deployment
        has_backlog = inputs.has_backlog
        changed = self.changed | {message["index"] for message in output.messages}
        latest = list(self._latest.messages(pipeline.engine, (id for id in book.indices if id in changed)))

        transaction.add_by_key(topics["levels"], _keyed(output.messages, "index"))
        transaction.add_by_key(topics["latest"], _keyed(latest, "index"))
        transaction.add_by_key(topics["rejects"], _keyed(output.rejects, "book"))
        transaction.add(topics.control(book), 0, [(None, control.encode(answer)) for answer in self.answers])
        self.commits += 1
        first_entry = pipeline.journal.entries - len(output.entries)
        encoded = state.encode(saved)

        self.changed = set()
        self.answers = []
        callbacks, self.once_committed = self.once_committed, []
        self._phases = pipeline.view.phases()
        self._begun_at = self._clock()
        view = pipeline.view.frozen()
        self._stats.timed("publish", perf_counter() - started)

        async def commit() -> None:
            started = perf_counter()
            add_stored = partial(self._add_stored, transaction, output, first_entry, encoded)
            if has_backlog:  # Compressing lets go of the interpreter, so it can run beside the next events.
                await asyncio.to_thread(add_stored)
            else:
                add_stored()
            written = await self._writer.commit(transaction)
            index = pipeline.journal
            index.offset = written.get((topics["journal"], index.partition), index.offset)
            self._stats.timed("commit", opening_s + perf_counter() - started)
            self._report(output, view)
            for callback in callbacks:
                callback()
            self._after_commit(output.messages, latest)

        self._under_way = asyncio.create_task(commit())

    @property
    def is_under_way(self) -> bool:
        return self._under_way is not None and not self._under_way.done()

    async def finish(self) -> None:
        """Raises if the last commit has failed."""
        if self._under_way:
            await self._under_way

    async def abandon(self) -> None:
        if self._under_way:
            self._under_way.cancel()
            await asyncio.gather(self._under_way, return_exceptions=True)

    def _add_stored(self, transaction: Transaction, output: Output, first_entry: int, encoded_state: bytes) -> None:
        cut = partial(record_parts.cut, self._pipeline.book.name, max_batch_bytes=self._writer.max_batch_bytes)
        entries = enumerate(output.entries, first_entry)
        records = [record for number, entry in entries for record in cut(number, journal.encode(entry))]
        transaction.add(self._topics["journal"], self._pipeline.journal.partition, records)
        self._stats.journal_bytes += _size(records)
        records = cut(self.commits, encoded_state)
        transaction.add(self._topics["state"], self._state_partition, records)
        self._stats.state_bytes = _size(records)

    def _report(self, output: Output, view: FrozenView | None) -> None:
        stats = self._stats
        book = self._pipeline.book
        stats.commits = max(stats.commits, self.commits)
        stats.committed(output.messages, time_ns())
        for reject in output.rejects:
            stats.rejected[reject["reason"]] += reject.get("count", 1)
        self._reject_log.report(output.rejects)
        stats.view = view
        self._pipeline.count()
        for notice in (message for message in output.messages if message["type"] not in _UNLOGGED):
            level = logging.WARNING if notice["type"] in ("halted", "terminated") else logging.INFO
            words = describe(notice, book.schedule.zone)
            log.log(level, "%s: %s at %s: %s", book.name, notice["index"], notice["ts"], words)


def _keyed(messages: Iterable[Message], field: str) -> list[tuple[bytes, bytes]]:
    return [(message[field].encode(), json_bytes(message)) for message in messages]


def _size(records: Iterable[Record]) -> int:
    return sum(len(value) for _, value in records)
