"""Finds out how each book is doing, from its owner's note and from the rejects topic. None of it is stored."""

import asyncio
import logging
from collections import deque
from contextlib import suppress
from dataclasses import replace
from time import monotonic, time_ns
from typing import Any

import orjson
from aiokafka import TopicPartition
from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.errors import GroupAuthorizationFailedError, KafkaError

from engine.definitions.instants import SECOND_NS, rfc3339
from engine.messages.types import Message
from feeds.kafka import aiokafka_internals
from feeds.kafka.consumer import DEADLINE_S, consuming, partitions_of
from gearing.kafka.book_notes import BookNote
from gearing.kafka.connection import Connection
from gearing.kafka.topics import Topics
from publishers.web.live import BookStatus, Live

log = logging.getLogger("gearing")

SILENT_AFTER_S = 5.0
"""An owner changes its note every second."""
KEPT_REJECTS = 50
_REJECTS_READ = 2000
_LOOK_EVERY_S = 0.5
_SELDOM_S = 5.0


class Workers:
    def __init__(self, connection: Connection, topics: Topics, live: Live) -> None:
        self._connection, self._topics, self._live = connection, topics, live
        self._changes: dict[str, tuple[int, float]] = {}
        """By book: its note's wall time, and when that was seen to change."""
        self._stopped_lags: dict[str, int | None] = {}

    async def watch(self) -> None:
        """Runs until it is cancelled. While the notes cannot be read, nothing is claimed of any worker."""
        has_warned = False
        while True:
            try:
                async with consuming(self._connection.consumer_options, group_id=self._topics["workers"]) as consumer:
                    while True:
                        await self._look(consumer)
            except (KafkaError, TimeoutError, ConnectionError) as error:
                if isinstance(error, GroupAuthorizationFailedError) and not has_warned:
                    has_warned = True
                    log.warning(
                        "whether books run is not known: grant Describe on the group %s", self._topics["workers"]
                    )
                books = self._live.books
                self._live.books = {name: replace(each, running=None, lag=None) for name, each in books.items()}
                self._changes.clear()
            await asyncio.sleep(1)

    async def _look(self, consumer: Any) -> None:
        """Lists the control topics, and reads their notes for a while."""
        async with asyncio.timeout(DEADLINE_S):
            controls = [topic for topic in await consumer.topics() if topic.startswith(self._topics["control."])]
        known = {book for book, _ in self._live.now.series}
        until = monotonic() + (_SELDOM_S if controls else 0)
        while True:
            async with asyncio.timeout(SILENT_AFTER_S):
                partitions = [TopicPartition(topic, 0) for topic in controls]
                texts = await aiokafka_internals.committed_notes(consumer, partitions) if controls else {}
            notes = {partition.topic: BookNote.read(text) for partition, text in texts.items()}
            names = known | {note.book for note in notes.values() if note and note.book}
            self._live.books = {name: self._status(name, controls, notes) for name in sorted(names)}
            await asyncio.sleep(_LOOK_EVERY_S)
            if monotonic() > until or known != {book for book, _ in self._live.now.series}:
                return

    def _status(self, name: str, controls: list[str], notes: dict[str, BookNote | None]) -> BookStatus:
        topic, before = self._topics.control_of(name), self._live.books.get(name, BookStatus())
        if not (note := notes.get(topic)):
            # The first release committed an offset without a note, and a login may be unable to see the topic.
            return BookStatus(running=False if topic in controls and topic not in notes else None)
        running = self._is_running(name, note)
        status = replace(before, running=running, lag=note.lag if running else self._stopped_lags.get(name))
        if note.wall_clock is None:
            return status
        return replace(
            status,
            edition=note.edition,
            clock="wall" if note.wall_clock else "event",
            clock_ts=rfc3339(note.clock_ns) if note.clock_ns else None,
            delay_s=note.delay_ns / SECOND_NS,
        )

    def _is_running(self, name: str, note: BookNote) -> bool:
        """Only the first look trusts that the two machines' clocks agree."""
        if name not in self._changes:
            self._changes[name] = note.running_at, monotonic() - abs(time_ns() - note.running_at) / SECOND_NS
        elif self._changes[name][0] != note.running_at:
            self._changes[name] = note.running_at, monotonic()
        return note.running_at > 0 and monotonic() - self._changes[name][1] < SILENT_AFTER_S

    async def watch_stopped(self) -> None:
        """Nobody reports a stopped book's lag, so it is worked out from its committed offsets, if they may be seen."""
        while True:
            lags = {}
            for name in [name for name, status in self._live.books.items() if status.running is False]:
                with suppress(KafkaError, TimeoutError, TypeError):  # aiokafka trips over a reply without topics
                    lags[name] = await asyncio.wait_for(self._unread_input(name), DEADLINE_S)
            self._stopped_lags = lags
            await asyncio.sleep(_SELDOM_S if lags else 1)

    async def _unread_input(self, name: str) -> int | None:
        admin = AIOKafkaAdminClient(**self._connection.options, request_timeout_ms=5000)
        aiokafka_internals.mend_bootstrap(admin)
        try:
            await admin.start()
            committed = await admin.list_consumer_group_offsets(self._topics.owner_of(name))
        finally:
            await admin.close()
        inputs = [each for each in committed if each.topic != self._topics.control_of(name)]
        if not inputs:
            return None
        async with consuming(self._connection.consumer_options) as consumer:
            ends = await consumer.end_offsets(inputs)
        return sum(max(ends[each] - committed[each].offset, 0) for each in inputs)


async def watch_rejects(connection: Connection, topics: Topics, live: Live) -> None:
    """Keeps each book's newest rejects, until it is cancelled. In a flood it skips ahead to them."""
    while True:
        with suppress(KafkaError, TimeoutError, ConnectionError):
            async with consuming(connection.consumer_options, fetch_max_wait_ms=500) as consumer:
                async with asyncio.timeout(DEADLINE_S):
                    exists = topics["rejects"] in await consumer.topics()
                if exists:
                    await _read_rejects(consumer, topics["rejects"], live)
        await asyncio.sleep(1)


async def _read_rejects(consumer: Any, topic: str, live: Live) -> None:
    """Returns when the topic has got more partitions."""
    numbers = await partitions_of(consumer, topic)
    consumer.assign(partitions := [TopicPartition(topic, number) for number in numbers])
    async with asyncio.timeout(DEADLINE_S):
        oldest, ends = await consumer.beginning_offsets(partitions), await consumer.end_offsets(partitions)
    for partition in partitions:
        consumer.seek(partition, max(oldest[partition], ends[partition] - _REJECTS_READ))
    newest: dict[str, deque[Message]] = {}
    while numbers == await partitions_of(consumer, topic):
        for partition, records in (await consumer.getmany(timeout_ms=1000, max_records=_REJECTS_READ)).items():
            for reject in filter(None, map(_reject_of, records)):
                newest.setdefault(reject["book"], deque(maxlen=KEPT_REJECTS)).appendleft(reject)
            live.rejects = live.rejects | {book: tuple(rejects) for book, rejects in newest.items()}
            if (ahead := (consumer.last_stable_offset(partition) or 0) - _REJECTS_READ) > records[-1].offset:
                consumer.seek(partition, ahead)
            await asyncio.sleep(0.1)


def _reject_of(record: Any) -> Message | None:
    with suppress(orjson.JSONDecodeError):
        match reject := orjson.loads(record.value or b""):
            case {"type": "reject", "book": str(), "reason": str(), "detail": str()}:
                return {**reject, "sent_at": rfc3339(max(record.timestamp or 0, 0) * 1_000_000)}
    return None
