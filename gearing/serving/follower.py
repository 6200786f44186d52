"""Reads what is committed on the `levels` and `latest` topics into the store. It joins no group, and sends nothing.

There is one way to recover. After any failure the reading starts again from the offsets in the store.

Twice a second it asks the brokers where `levels` ends. That shows a lost broker, about which the client is silent.
And once those ends are stored, the store has the whole of every transaction that it had begun to see by then, on
however many partitions. End-of-day files wait for that, and so does the verdict that messages are missing.
"""

import asyncio
import logging
import sqlite3
from collections.abc import Sequence
from dataclasses import dataclass, field
from time import monotonic
from typing import Any
from zlib import crc32

from aiokafka import TopicPartition
from aiokafka.errors import KafkaError, OffsetOutOfRangeError

from engine.errors import ServiceError
from engine.messages.types import Message
from feeds.kafka.consumer import DEADLINE_S, consuming, partitions_of
from gearing.kafka.connection import Connection
from gearing.kafka.provision import cause_of
from gearing.kafka.topics import Topics
from gearing.serving.keeper import Keeper
from publishers.history.lines import state_of
from publishers.history.store import Place

log = logging.getLogger("gearing")

BATCH_RECORDS = 60_000
FETCHING = {"fetch_max_wait_ms": 100, "max_partition_fetch_bytes": 4 << 20, "fetch_max_bytes": 8 << 20}
_GATHER_S = 0.5
_ASK_EVERY_S = 0.5
_ANSWER_S = 3.0
_RETRY_S = 1.0


class _ChangedError(Exception):
    """The topic is not as it was when the reading began."""


@dataclass
class _Batch:
    """What one commit of the store takes."""

    lines: list[bytes] = field(default_factory=list)
    places: dict[int, Place] = field(default_factory=dict)
    states: list[tuple[int, bytes]] = field(default_factory=list)
    """Records of `latest`, each with its partition."""
    unread: int | None = None
    """How many records of `levels` are left. None until every partition has been heard from."""


async def follow(connection: Connection, topics: Topics, keeper: Keeper) -> None:
    """Runs until it is cancelled. What goes wrong shows in the log, on the board and in /readyz."""
    while True:
        try:
            async with (
                consuming(connection.consumer_options, **FETCHING) as consumer,
                consuming(connection.consumer_options, isolation_level="read_uncommitted") as probe,
            ):
                await _Reading(consumer, probe, topics, keeper).run()
        except (_ChangedError, OffsetOutOfRangeError):
            await asyncio.sleep(_RETRY_S / 10)
            continue
        except (KafkaError, TimeoutError, ConnectionError) as error:
            fix = "Check that it is up, --kafka, and the GEARING_KAFKA_* variables"
            keeper.report("kafka", f"Kafka at {connection.brokers} cannot be read ({cause_of(error)}). {fix}.")
        except ServiceError as error:
            keeper.report("kafka", str(error))
        except sqlite3.Error as error:
            fix = "Make room on the disk of --data: the server then goes on by itself, and loses nothing"
            keeper.report("store", f"The store cannot be written ({error}). {fix}.")
        await asyncio.sleep(_RETRY_S)


class _Reading:
    """From one connection to its end."""

    def __init__(self, consumer: Any, probe: Any, topics: Topics, keeper: Keeper) -> None:
        self._consumer, self._probe, self._keeper, self._live = consumer, probe, keeper, keeper.live
        self._topics = topics
        self._levels: list[Any] = []
        self._latest: list[Any] = []
        self._to_check: dict[Any, Place] = {}
        self._states: dict[tuple[int, str, str], tuple[float, Message]] = {}
        """Those that are ahead of the stored messages, each with when it came."""
        self._goal: tuple[float, dict[Any, int]] | None = None
        """A moment, and offsets at or beyond which the topics ended then."""
        self._complete_as_of = 0.0

    async def run(self) -> None:
        await self._assign()
        self._keeper.report("kafka", None)
        tasks = [asyncio.create_task(self._ask_for_ends()), asyncio.create_task(self._read())]
        try:
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            done.pop().result()
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)

    async def _partitions(self, name: str) -> list[Any]:
        topic = self._topics[name]
        return [TopicPartition(topic, number) for number in await partitions_of(self._consumer, topic)]

    async def _assign(self) -> None:
        places = await self._keeper.places()
        async with asyncio.timeout(DEADLINE_S):
            # Asked first, since a broker may create any topic that is read, and `latest` would not be compacted.
            if missing := {self._topics["levels"], self._topics["latest"]} - await self._probe.topics():
                raise ServiceError(f"Kafka has no topic {min(missing)}. Start `gearing run`, or check --prefix.")
            self._levels, self._latest = await self._partitions("levels"), await self._partitions("latest")
            both = [*self._levels, *self._latest]
            self._consumer.assign(both)
            oldest, ends = await self._probe.beginning_offsets(both), await self._probe.end_offsets(both)
        for partition in both:
            place = places.get(partition.partition) if partition in self._levels else None
            self._consumer.seek(partition, self._start_of(partition, place, oldest[partition], ends[partition]))

    def _start_of(self, partition: Any, place: Place | None, oldest: int, end: int) -> int:
        if place is None:
            return oldest
        if place.next_offset > end:
            return self._start_again(partition, oldest)
        if place.next_offset < oldest:
            expired = (partition.topic, partition.partition, place.next_offset, oldest - 1)
            log.warning("%s/%d: offsets %d to %d expired before they were read", *expired)
        if place.last_offset is None or place.last_offset < oldest:
            return max(place.next_offset, oldest)
        self._to_check[partition] = place  # The last record is read once more, to see that the topic is the same one.
        return place.last_offset

    def _start_again(self, partition: Any, oldest: int) -> int:
        words = "%s/%d no longer holds what was stored from it, so it is read from its start. Nothing is stored twice."
        log.warning(words, partition.topic, partition.partition)
        return oldest

    async def _ask_for_ends(self) -> None:
        both = [*self._levels, *self._latest]
        while True:
            asked_at = monotonic()
            async with asyncio.timeout(_ANSWER_S):
                ends = await self._probe.end_offsets(both)
            self._goal = self._goal or (asked_at, ends)
            if [*await self._partitions("levels"), *await self._partitions("latest")] != both:
                raise _ChangedError
            await asyncio.sleep(_ASK_EVERY_S)

    async def _read(self) -> None:
        while True:
            batch = await self._gather()
            if batch.lines:
                await self._store(batch)
            self._keep_states(batch.states)  # Only now, so that the levels are streamed first.
            self._live.unread = batch.unread or 0
            positions = {each: await self._consumer.position(each) for each in (*self._levels, *self._latest)}
            if self._goal and all(positions[each] >= end for each, end in self._goal[1].items()):
                self._complete_as_of, self._goal = self._goal[0], None
            await self._take_states()
            if batch.unread == 0:
                self._live.caught_up_at = monotonic()
            await self._keeper.do_chores(self._complete_as_of, is_idle=not batch.lines)

    async def _gather(self) -> _Batch:
        """Returns what has come. In a backlog it gathers several fetches, since larger commits cost less."""
        batch, until = _Batch(), monotonic() + _GATHER_S
        while True:
            for partition, records in (await self._consumer.getmany(timeout_ms=100)).items():
                if partition in self._latest:
                    batch.states += [(partition.partition, record.value) for record in records if record.value]
                elif new := await self._checked(partition, records):
                    batch.lines += [record.value or b"" for record in new]
                    batch.places[partition.partition] = Place(
                        new[-1].offset + 1, new[-1].offset, crc32(batch.lines[-1])
                    )
            batch.unread = await self._unread()
            if not batch.unread or len(batch.lines) + len(batch.states) >= BATCH_RECORDS or monotonic() > until:
                return batch

    async def _unread(self) -> int | None:
        unread = 0
        for partition in self._levels:
            if (end := self._consumer.last_stable_offset(partition)) is None:
                return None
            unread += max(end - await self._consumer.position(partition), 0)
        return unread

    async def _checked(self, partition: Any, records: list[Any]) -> list[Any]:
        if not (place := self._to_check.pop(partition, None)):
            return records
        if (records[0].offset, crc32(records[0].value or b"")) == (place.last_offset, place.checksum):
            return records[1:]
        async with asyncio.timeout(DEADLINE_S):
            oldest = (await self._probe.beginning_offsets([partition]))[partition]
        self._consumer.seek(partition, self._start_again(partition, oldest))
        return []

    async def _store(self, batch: _Batch) -> None:
        if unreadable := (await self._keeper.take(batch.lines, batch.places)).unreadable:
            words = "%s: skipped %d records that are not the service's. The first starts %r"
            log.warning(words, self._topics["levels"], len(unreadable), batch.lines[unreadable[0]][:80])

    def _keep_states(self, records: Sequence[tuple[int, bytes]]) -> None:
        now = monotonic()
        for partition, record in records:
            if state := state_of(record):
                self._states[partition, state["book"], state["index"]] = now, state

    async def _take_states(self) -> None:
        """A state waits for its index's messages, unless it is certain that they will never come."""
        series = self._live.now.series
        ready = [
            name
            for name, (came_at, state) in self._states.items()
            if came_at < self._complete_as_of or state["seq"] <= (series[name[1:]].seq if name[1:] in series else 0)
        ]
        if ready:
            await self._keeper.take_states([self._states.pop(name)[1] for name in ready])
