"""Reads a book's state and journal back from Kafka."""

import asyncio
from collections import defaultdict
from collections.abc import AsyncIterator, Sequence
from dataclasses import dataclass
from typing import Any

from aiokafka import TopicPartition
from msgspec import Struct

from engine.errors import InputError
from engine.storage import journal
from engine.storage.record_parts import Part, join
from feeds.kafka.consumer import DEADLINE_S, partitions_of, records_between

_FIRST_WINDOW = 8
_OPEN_TRANSACTION_DEADLINE_S = 30.0
"""A dead worker's open transaction hides what follows it, until that worker is fenced or the broker times it out."""


@dataclass(frozen=True, slots=True)
class FoundState:
    partition: int
    number: int
    data: bytes


class LostEntries(Struct, frozen=True):
    """Journal entries of commits whose state Kafka lost. Later entries have the same numbers, and replace them."""

    first_entry: int
    end_offset: int

    def hold(self, entry: int, offset: int) -> bool:
        return entry >= self.first_entry and offset < self.end_offset


async def find_state(consumer: Any, topic: str, book: str, likely: int, wait: bool = True) -> FoundState | None:
    """The newest. It reads backwards from the end, so the time taken does not grow with the topic.

    Without `wait` it gives the newest that lies wholly before the first open transaction.
    """
    partitions = await partitions_of(consumer, topic)
    # If partitions have been added since the book began, its state is not where its name hashes to.
    for number in sorted(partitions, key=lambda each: each != likely % len(partitions)):
        partition = TopicPartition(topic, number)
        oldest, end = await _extent(consumer, partition)
        if not wait:
            end = consumer.last_stable_offset(partition)
        window = _FIRST_WINDOW
        states: dict[int, list[Part]] = defaultdict(list)
        while end > oldest:
            start = max(oldest, end - window)
            async for _, part in _parts(consumer, partition, book, start, end):
                states[part.number].append(part)
            whole = [commit for commit, parts in states.items() if len(parts) == parts[0].parts]
            if whole and (max(whole) == max(states) or not wait):
                return FoundState(number, max(whole), join(sorted(states[max(whole)], key=lambda part: part.part)))
            if whole:
                break
            end = start
            window *= 2
        if states and wait:
            raise InputError(f"{topic} has lost part of the state of {book}. Restore the topic, and keep it compacted.")
    return None


async def read_journal(
    consumer: Any, topic: str, number: int, book: str, offset: int, entries: range, lost: Sequence[LostEntries] = ()
) -> AsyncIterator[journal.Entry]:
    """The entries with these numbers, from a partition in which they all lie at or after `offset`."""
    partition = TopicPartition(topic, number)
    oldest, end = await _extent(consumer, partition)
    expected = entries.start
    parts: list[Part] = []
    async for at, part in _parts(consumer, partition, book, max(offset, oldest), end):
        if part.number < entries.start or any(each.hold(part.number, at) for each in lost):
            continue
        if expected == entries.stop or (part.number, part.part) != (expected, len(parts)):
            break
        parts.append(part)
        if len(parts) == part.parts:
            yield journal.decode(join(parts))
            expected += 1
            parts = []
    if expected < entries.stop:
        raise InputError(
            f"{topic} no longer holds entry {expected} of the journal of {book}. "
            "Choose later days, and keep the topic with retention.ms=-1."
        )


async def entries_from(consumer: Any, topic: str, number: int, first_entry: int) -> LostEntries:
    """Marks all that the partition now holds of this entry and the later ones."""
    _, end = await _extent(consumer, TopicPartition(topic, number))
    return LostEntries(first_entry, end)


async def _extent(consumer: Any, partition: Any) -> tuple[int, int]:
    """Assigns the partition. Returns its oldest offset and its high watermark, which `end_offsets` does not give: that
    stops at the first open transaction, though commits may follow it."""
    consumer.assign([partition])
    async with asyncio.timeout(DEADLINE_S):
        oldest = (await consumer.beginning_offsets([partition]))[partition]
        consumer.seek(partition, (await consumer.end_offsets([partition]))[partition])
        while consumer.highwater(partition) is None:
            await consumer.getmany(timeout_ms=5)
    return oldest, consumer.highwater(partition)


async def _parts(consumer: Any, partition: Any, book: str, start: int, end: int) -> AsyncIterator[tuple[int, Part]]:
    """Each with its offset."""
    async for record in records_between(consumer, partition, start, end, _OPEN_TRANSACTION_DEADLINE_S):
        if part := Part.read(book, record.key, record.value):
            yield record.offset, part
