"""Fetches the newest records of some topics, and leaves no trace on the cluster."""

import asyncio
from collections.abc import Iterator, Sequence
from contextlib import suppress

from aiokafka import TopicPartition

from engine.errors import InputError
from feeds.kafka.aiokafka_internals import give_whole_fetches
from feeds.kafka.batches.fetch import Fetch
from feeds.kafka.consumer import DEADLINE_S, consuming, partitions_of
from feeds.records import Record
from gearing.kafka.connection import Connection
from gearing.kafka.provision import existing_topics

RECORDS_OF_A_TOPIC = 200
_BYTES_AT_ONCE = 4 * 2**20


async def newest_records(connection: Connection, topics: Sequence[str]) -> dict[str, list[Record]]:
    """The oldest comes first. A topic that does not exist is left out."""
    # A broker may create any topic that a consumer asks about, so the list is asked for first.
    existing = await existing_topics(connection)
    newest: dict[str, list[Record]] = {topic: [] for topic in topics if topic in existing}
    if not newest:
        return newest
    async with consuming(connection.consumer_options) as consumer:
        give_whole_fetches(consumer, Fetch)
        found = [(topic, await partitions_of(consumer, topic)) for topic in newest]
        partitions = [TopicPartition(topic, number) for topic, numbers in found for number in numbers]
        consumer.assign(partitions)
        async with asyncio.timeout(DEADLINE_S):
            starts = await consumer.beginning_offsets(partitions)
            ends = await consumer.end_offsets(partitions)
        for partition in partitions:
            consumer.seek(partition, max(starts[partition], ends[partition] - RECORDS_OF_A_TOPIC))
        with suppress(TimeoutError):
            async with asyncio.timeout(DEADLINE_S):
                while unread := [each for each in partitions if await consumer.position(each) < ends[each]]:
                    for partition, [fetch] in (await consumer.getmany(*unread, timeout_ms=100)).items():
                        newest[partition.topic] += _records_of(fetch, f"{partition.topic}/{partition.partition}")
    return {
        topic: sorted(records, key=lambda record: record.timestamp)[-RECORDS_OF_A_TOPIC:]
        for topic, records in newest.items()
    }


def _records_of(fetch: Fetch, place: str) -> Iterator[Record]:
    """Reads a fetch as the service does. Raises InputError for a batch that would stop the service too."""
    if fetch.damage:
        cause = f"the batch at offset {fetch.damage.offset} is damaged on the broker"
        raise InputError(cause, place=place, fix="Let another replica lead")
    while fetch.has_more:
        records = fetch.take(RECORDS_OF_A_TOPIC, _BYTES_AT_ONCE)
        if records.unreadable:
            cause = f"the batch at offset {records.offsets[0]} {records.unreadable.cause}"
            raise InputError(cause, place=place, fix="Correct its producer")
        yield from records
