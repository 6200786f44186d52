"""A transaction whose offsets go ahead of its records, on real Apache Kafka."""

import asyncio
from types import SimpleNamespace

import confluent_kafka
import pytest
from aiokafka import TopicPartition
from aiokafka.client import AIOKafkaClient
from aiokafka.errors import ConcurrentTransactions
from aiokafka.protocol.transaction import AddOffsetsToTxnRequest

from gearing.kafka.producer import writing

pytestmark = pytest.mark.servers


@pytest.fixture
def topic(kafka, prefix):
    kafka.create(prefix)
    return prefix


def writer_of(kafka, topic):
    return writing({"bootstrap_servers": kafka.address}, topic, [topic])


async def begin(writer, topic, offset):
    transaction = await writer.begin_with_offsets({TopicPartition(topic, 0): offset}, topic)
    transaction.add(topic, 0, [(None, b'{"offset": %d}' % offset)])
    return transaction


def committed_offset(kafka, topic):
    consumer = confluent_kafka.Consumer({"bootstrap.servers": kafka.address, "group.id": topic})
    [committed] = consumer.committed([confluent_kafka.TopicPartition(topic, 0)], timeout=30)
    consumer.close()
    return committed.offset


async def test_the_offsets_count_only_with_their_commit_and_leave_no_task_behind(kafka, topic):
    async with writer_of(kafka, topic) as writer:
        for offset in (1, 2, 3):
            await writer.commit(await begin(writer, topic, offset))
        await begin(writer, topic, 4)
        [unanswered] = [task for task in asyncio.all_tasks() if "send_offsets" in task.get_coro().__qualname__]
    assert unanswered.cancelled()

    async with writer_of(kafka, topic) as writer:
        assert committed_offset(kafka, topic) == 3
        await writer.commit(await begin(writer, topic, 5))
    with kafka.desk(topic) as desk:
        desk.wait_for(offset=5)
    assert [message["offset"] for message in desk.messages] == [1, 2, 3, 5]
    assert committed_offset(kafka, topic) == 5


async def test_a_transaction_that_is_turned_away_is_asked_for_again_without_aiokafkas_pause(kafka, topic, monkeypatch):
    requests = []
    send = AIOKafkaClient.send

    async def turning_away_twice(client, node, request, **options):
        if isinstance(request, AddOffsetsToTxnRequest):
            requests.append(request)
            if len(requests) <= 2:
                return SimpleNamespace(error_code=ConcurrentTransactions.errno)
        return await send(client, node, request, **options)

    monkeypatch.setattr(AIOKafkaClient, "send", turning_away_twice)
    async with writer_of(kafka, topic) as writer:
        await writer.commit(await begin(writer, topic, 7))
    # After its own pause, aiokafka would make a new request.
    assert requests[0] is requests[1] is requests[2]
    assert committed_offset(kafka, topic) == 7
