"""Reads a book's input partitions by manual assignment, and knows as of when each has been read to its end."""

import asyncio
import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from time import monotonic
from typing import Any
from zlib import crc32

from aiokafka import TopicPartition
from aiokafka.errors import OffsetOutOfRangeError
from msgspec import Struct

from engine.errors import InputError, ServiceError
from feeds.kafka.aiokafka_internals import give_whole_fetches
from feeds.kafka.batches.batch import Damage
from feeds.kafka.batches.fetch import Fetch
from feeds.kafka.consumer import DEADLINE_S, partitions_of
from feeds.records import NO_TIMESTAMP, Record, Records

log = logging.getLogger("gearing")

MAX_RECORDS_PER_POLL = 30_000
MAX_BYTES_PER_POLL = 4 << 20
BLOCKED_AFTER_S = 5.0
FETCH_SIZES = {"max_partition_fetch_bytes": 4 << 20, "fetch_max_bytes": 8 << 20}
_TURNS_TO_SEND_A_FETCH = 6
_MAX_POLL_GAP_S = 0.5
"""A longer time between two polls says nothing about a partition: a slow commit may have taken it."""
_CHECK_AFTER_MS = 1000
"""In a longer time between two fetches, a topic could be deleted, made again, and filled beyond the reader."""
_TRIES_OF_A_DAMAGED_BATCH = 3
"""The damage may have happened on the way."""


class Place(Struct):
    """How far a partition has been read."""

    offset: int
    """Of the next record."""
    last_record: tuple[int, int] | None = None
    """Its offset and a checksum."""
    sent_ms: int = 0
    """Its timestamp."""


@dataclass(slots=True)
class _Partition:
    place: Place
    polled_at: float
    fetched_ms: int | None = None
    goal: tuple[int, int] | None = None
    """A high watermark not yet reached, and a wall time in ms at or after which the broker reported it."""
    read_to_end_ms: int = 0
    lag: int = 0
    stable: int | None = None
    blocked_s: float = 0.0
    """For how long polls have seen it wait behind an open transaction."""
    silent_s: float = 0.0
    """For how long polls have seen no answer for it."""
    checked_ms: int | None = None
    """When the last fetch came that is known to be of the same topic. None: the next one starts with a check."""
    damaged_fetches: int = 0


def name_of(partition: Any) -> str:
    return f"{partition.topic}/{partition.partition}"


class Inputs:
    """A book's input partitions. It takes the consumer over, and gives out what that fetches in bounded portions."""

    def __init__(self, consumer: Any, topics: Sequence[str], places: dict[str, Place], poll_ms: int) -> None:
        self.places = places
        """By partition. Those of topics that the book has stopped reading are kept, in case it reads them again."""
        give_whole_fetches(consumer, Fetch)
        self._consumer = consumer
        self._topics = topics
        self._poll_ms = poll_ms
        self._unread: dict[Any, Fetch] = {}
        self._partitions: dict[Any, _Partition] = {}
        self._paused: set[str] = set()
        self._skips_losses = False
        self.has_backlog = False
        """The last poll left committed records unread."""

    @property
    def offsets(self) -> dict[Any, int]:
        return {partition: state.place.offset for partition, state in self._partitions.items()}

    @property
    def lag(self) -> dict[tuple[str, int], int]:
        return {(each.topic, each.partition): state.lag for each, state in self._partitions.items()}

    async def has_new_partitions(self) -> bool:
        return len(await self._discover()) > len(self._partitions)

    async def _discover(self) -> list[Any]:
        found = [(topic, await partitions_of(self._consumer, topic)) for topic in self._topics]
        return [TopicPartition(topic, number) for topic, numbers in found for number in numbers]

    async def assign(self, skip_expired: bool) -> list[str]:
        """Carries on from `places`. Returns a warning for each loss that `skip_expired` accepts."""
        partitions = await self._discover()
        losses = []
        self._skips_losses = skip_expired
        self._consumer.assign(partitions)
        self._paused = set()
        self._unread = {}
        async with asyncio.timeout(DEADLINE_S):
            oldest = await self._consumer.beginning_offsets(partitions)
        topics_read = {name.rpartition("/")[0] for name in self.places}
        for partition in partitions:
            # A topic that is new to the book starts at its oldest record, a new partition of a known topic at 0.
            name = name_of(partition)
            place = self.places.setdefault(name, Place(0 if partition.topic in topics_read else oldest[partition]))
            if place.offset < oldest[partition]:
                loss = f"{name}: offsets {place.offset} to {oldest[partition] - 1} expired before they were read"
                if not skip_expired:
                    raise InputError(f"{loss}. Raise the topic's retention. To go on without them, add --skip-expired.")
                losses.append(loss)
                place.offset = oldest[partition]
            if place.last_record and place.last_record[0] < oldest[partition]:
                place.last_record = None
            self._partitions[partition] = _Partition(place, monotonic())
            self._seek_with_check(partition)
        return losses

    def _seek_with_check(self, partition: Any) -> None:
        """The last record is read once more, to see that the topic is still the same one."""
        state = self._partitions[partition]
        self._consumer.seek(partition, state.place.last_record[0] if state.place.last_record else state.place.offset)
        state.checked_ms = None

    async def poll(self, paused: set[str]) -> dict[Any, Any]:
        """The `Records` of each partition that has any. Take them in before asking for `read_to_end`."""
        consumer = self._consumer
        if paused != self._paused:
            consumer.resume(*(each for each in self._partitions if name_of(each) in self._paused - paused))
            consumer.pause(*(each for each in self._partitions if name_of(each) in paused - self._paused))
            self._paused = paused
        self._unread = self._unread or await self._fetch()
        taken = await self._take()
        for partition, state in self._partitions.items():
            unread = self._unread.get(partition)
            offset = unread.next_offset if unread else await consumer.position(partition)
            state.place.offset = max(state.place.offset, offset)
            self._follow(partition, state, bool(unread) or partition in taken or name_of(partition) in paused)
        ends = {partition: consumer.last_stable_offset(partition) or 0 for partition in taken}
        self.has_backlog = bool(self._unread) or any(self._partitions[each].place.offset < ends[each] for each in ends)
        # With records at hand a poll never yields. Other books must have their turn, and in a backlog the next fetch
        # should be on its way while these records are worked on.
        for _ in range(_TURNS_TO_SEND_A_FETCH if self.has_backlog else 1):
            await asyncio.sleep(0)
        return taken

    async def _fetch(self) -> dict[Any, Fetch]:
        try:
            fetched = await self._consumer.getmany(timeout_ms=self._poll_ms)
        except OffsetOutOfRangeError as error:
            [(partition, offset)] = error.args[0].items()
            async with asyncio.timeout(DEADLINE_S):
                oldest = (await self._consumer.beginning_offsets([partition]))[partition]
            if offset < oldest:
                raise ServiceError(f"{name_of(partition)} has expired ahead of the reader") from None
            await self._leave_lost_topic(partition)
            for each in self._partitions:  # What the same call had fetched for the others went with the error.
                self._seek_with_check(each)
            return {}
        fetches = {partition: fetch for partition, [fetch] in fetched.items()}
        for partition, state in self._partitions.items():
            if self._needs_check(partition, state):
                fetches.pop(partition, None)
                self._seek_with_check(partition)
            elif partition in fetches:
                self._note_damage(partition, state, fetches[partition].damage)
        return fetches

    def _needs_check(self, partition: Any, state: _Partition) -> bool:
        fetched_ms = self._consumer.last_poll_timestamp(partition)
        if state.checked_ms is None:
            state.checked_ms = fetched_ms if fetched_ms != state.fetched_ms else None
            return False
        is_long_after = fetched_ms - state.checked_ms > _CHECK_AFTER_MS
        state.checked_ms = fetched_ms
        return bool(is_long_after and state.place.last_record)

    def _note_damage(self, partition: Any, state: _Partition, damage: Damage | None) -> None:
        """A damaged batch held real input, which another broker may still have. So only an operator may skip it."""
        state.damaged_fetches = state.damaged_fetches + 1 if damage else 0
        if damage is None:
            return
        place = state.place
        if damage.next_offset > place.offset or not place.last_record:  # Else it was only to be read once more.
            if state.damaged_fetches < _TRIES_OF_A_DAMAGED_BATCH:
                return
            loss = f"{name_of(partition)}: the batch at offset {damage.offset} is damaged on the broker"
            if not self._skips_losses:
                raise InputError(f"{loss}. Let another replica lead. To go on without it, add --skip-expired.")
            place.offset = max(damage.next_offset, place.offset + 1)
            log.error("%s. Going on at offset %d, as --skip-expired asks.", loss, place.offset)
        place.last_record = None
        self._seek_with_check(partition)

    async def _leave_lost_topic(self, partition: Any) -> None:
        """Raises InputError, unless losses are to be skipped. Then it goes on with what has been sent since."""
        loss = (
            f"{name_of(partition)} no longer holds what was read from it: it was deleted and made again, "
            "or lost records"
        )
        if not self._skips_losses:
            raise InputError(f"{loss}. To go on with what has been sent to it since, add --skip-expired.")
        place = self._partitions[partition].place
        async with asyncio.timeout(DEADLINE_S):
            end = (await self._consumer.end_offsets([partition]))[partition]
            found = (await self._consumer.offsets_for_times({partition: place.sent_ms}))[partition]
        place.offset = found.offset if found else end
        place.last_record = None
        self._partitions[partition] = _Partition(place, monotonic())
        self._seek_with_check(partition)
        log.error("%s. Going on at offset %d, as --skip-expired asks.", loss, place.offset)

    async def _take(self) -> dict[Any, Records]:
        """A fetch is bounded as it was compressed. This bounds what is decoded between two chances to commit."""
        taken = {}
        records_left = MAX_RECORDS_PER_POLL
        bytes_left = MAX_BYTES_PER_POLL
        for partition, fetch in list(self._unread.items()):
            place = self._partitions[partition].place
            records = _not_yet_read(place, fetch.take(records_left, bytes_left))
            if records is None:
                del self._unread[partition]
                await self._leave_lost_topic(partition)
                continue
            if records:
                taken[partition] = records
                place.last_record = None if records.unreadable else _mark(records[-1])
                place.sent_ms = max(int(records.timestamps[-1]), 0)
            records_left -= len(records)
            bytes_left -= len(records.values.data)
            if records_left <= 0 or bytes_left <= 0:
                break
        self._unread = {partition: fetch for partition, fetch in self._unread.items() if fetch.has_more}
        return taken

    def blocked(self) -> list[str]:
        """The partitions that have waited for a while behind another producer's open transaction."""
        return [name_of(each) for each, state in self._partitions.items() if state.blocked_s > BLOCKED_AFTER_S]

    def _follow(self, partition: Any, state: _Partition, alive: bool) -> None:
        fetched_ms = self._consumer.last_poll_timestamp(partition)
        end = self._consumer.highwater(partition)
        if state.goal and state.place.offset >= state.goal[0]:
            state.read_to_end_ms = state.goal[1]
            state.goal = None
        if fetched_ms != state.fetched_ms:
            # A response may have lain unread while this process was busy or frozen, so its own time proves nothing.
            # But it was asked for after the one before it had been read.
            if state.fetched_ms is not None and state.place.offset >= end:
                state.read_to_end_ms = state.fetched_ms
                state.goal = None
            elif state.fetched_ms is not None and state.goal is None:
                state.goal = (end, state.fetched_ms)
            state.fetched_ms = fetched_ms
            alive = True
        state.lag = max((end or 0) - state.place.offset, 0)
        stable = self._consumer.last_stable_offset(partition)
        now = monotonic()
        is_flowing = not state.lag or stable != state.stable or state.place.offset < (stable or 0)
        gap_s = min(now - state.polled_at, _MAX_POLL_GAP_S)
        state.blocked_s = 0.0 if is_flowing else state.blocked_s + gap_s
        state.silent_s = 0.0 if alive else state.silent_s + gap_s
        state.stable = stable
        state.polled_at = now
        if state.silent_s > DEADLINE_S:
            raise ServiceError(f"no broker has answered for {name_of(partition)} in {DEADLINE_S:g} s")

    def read_to_end(self) -> Iterator[tuple[str, int]]:
        """Each partition with a wall time, in ns: all that it held then has been returned by `poll`."""
        for partition, state in self._partitions.items():
            if state.read_to_end_ms:
                yield name_of(partition), state.read_to_end_ms * 1_000_000


def _mark(record: Record) -> tuple[int, int]:
    timestamp = 0 if record.timestamp == NO_TIMESTAMP else record.timestamp
    return record.offset, crc32(record.value or b"", timestamp & 0xFFFFFFFF)


def _not_yet_read(place: Place, records: Records) -> Records | None:
    """Leaves out the record that was asked for again. Returns None if that is no longer the same."""
    if not records or records.offsets[0] >= place.offset:
        return records
    last = place.last_record
    if last and records.offsets[0] == last[0] and _mark(records[0]) != last:
        return None
    return records[int(records.offsets.searchsorted(place.offset)) :]
