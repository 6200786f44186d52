"""The one way to make a transactional producer."""

import asyncio
from collections.abc import AsyncIterator, Collection, Mapping
from contextlib import asynccontextmanager, suppress
from typing import Any

from aiokafka import AIOKafkaProducer
from aiokafka.admin.config_resource import ConfigResourceType
from aiokafka.errors import IncompatibleBrokerVersion
from aiokafka.protocol.admin import DescribeConfigsRequest

from feeds.kafka import aiokafka_internals
from publishers.kafka import DEADLINE_S, MAX_BATCH_BYTES, MIN_BATCH_BYTES, Writer

_CLOSE_DEADLINE_S = 1.0


@asynccontextmanager
async def writing(
    options: Mapping[str, Any], transactional_id: str, topics: Collection[str], max_batch_bytes: int = MAX_BATCH_BYTES
) -> AsyncIterator[Writer]:
    """Entering fences every earlier writer with this id, and waits until its last transaction has ended."""
    producer = AIOKafkaProducer(
        **options,
        transactional_id=transactional_id,
        transaction_timeout_ms=int(DEADLINE_S * 1500),
        request_timeout_ms=5000,
        retry_backoff_ms=20,
    )
    aiokafka_internals.mend_bootstrap(producer)
    try:
        async with asyncio.timeout(DEADLINE_S):
            await producer.start()
            partitions = {topic: len(await producer.partitions_for(topic)) for topic in topics}
            limits = await _size_limits(producer.client, topics)
        max_batch_bytes = max(min([max_batch_bytes, *limits]), MIN_BATCH_BYTES)
        aiokafka_internals.limit_batches(producer, max_batch_bytes)
        writer = Writer(producer, partitions, max_batch_bytes, aiokafka_internals.watch_offsets(producer))
        try:
            yield writer
        finally:
            writer.abandon()
    finally:
        await aiokafka_internals.close(producer, _CLOSE_DEADLINE_S)


async def _size_limits(client: Any, topics: Collection[str]) -> list[int]:
    """The largest batch that each topic takes, for those whose settings this login may read."""
    request = DescribeConfigsRequest([(ConfigResourceType.TOPIC, topic, ["max.message.bytes"]) for topic in topics])
    with suppress(IncompatibleBrokerVersion):  # the demo's broker has no settings
        for broker in client.cluster.brokers():
            if await client.ready(broker.nodeId):
                response = await client.send(broker.nodeId, request)
                return [int(value) for *_, entries in response.resources for _, value, *_ in entries if value]
    return []
