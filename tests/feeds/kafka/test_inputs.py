"""Inputs on a real broker, with batches written by another client than the one that reads them."""

import asyncio
import time
from contextlib import asynccontextmanager

import pytest
from fastcrc import crc32

from engine.errors import InputError
from feeds.decoding.decoder import Decoder
from feeds.decoding.sources.topic_reader import TopicReader
from feeds.kafka import inputs
from feeds.kafka.consumer import consuming
from feeds.kafka.inputs import Inputs
from tests.support.servers import wait_for
from tests.support.sources import book_with

pytestmark = pytest.mark.servers


async def read_from(kafka, topic, places, count):
    """The records of the first polls that bring that many. `places` moves on with them."""
    async with consuming({"bootstrap_servers": kafka.address}) as consumer, asyncio.timeout(60):
        reader, records = Inputs(consumer, [topic], places, poll_ms=10), []
        await reader.assign(skip_expired=False)
        while len(records) < count:
            for taken in (await reader.poll(set())).values():
                assert len(taken) <= inputs.MAX_RECORDS_PER_POLL
                records += taken
    return records


async def test_every_codec_and_only_committed_records_come_once_across_a_restart(kafka, prefix, monkeypatch):
    kafka.create(prefix)
    committed = []
    for compression in ("none", "gzip", "snappy", "lz4", "zstd"):
        producer = kafka.producer(transactional_id=prefix, compression_type=compression, linger_ms=50)
        producer.init_transactions(60)
        for end in (producer.abort_transaction, producer.commit_transaction):
            sent = [(f"{compression} {n}".encode(), end.__name__.encode() * n or None, 1000 + n) for n in range(20)]
            producer.begin_transaction()
            for key, value, timestamp in sent:
                producer.produce(prefix, value, key, timestamp=timestamp, headers={"trace": b"1"})
            producer.flush(60)
            end(60)
        committed += sent

    monkeypatch.setattr(inputs, "MAX_RECORDS_PER_POLL", 7)
    places = {}
    records = await read_from(kafka, prefix, places, 25)
    assert len(records) % 20, "the restart must fall inside a batch"
    records += await read_from(kafka, prefix, places, len(committed) - len(records))
    assert [(record.key, record.value, record.timestamp) for record in records] == committed


@asynccontextmanager
async def reading(kafka, topic, places, skip_expired=False):
    """Gives a function that polls until it has so many values."""
    async with consuming({"bootstrap_servers": kafka.address}) as consumer, asyncio.timeout(60):
        reader = Inputs(consumer, [topic], places, poll_ms=10)
        await reader.assign(skip_expired)

        async def read(count):
            values = []
            while len(values) < count:
                for taken in (await reader.poll(set())).values():
                    values += taken.values
            return values

        yield read


def numbered(name, count):
    return [b"%s %d" % (name, number) for number in range(count)]


def make_again(kafka, topic, values):
    """It blocks the event loop, as a freeze would."""
    admin = kafka.admin()
    admin.delete_topics([topic])[topic].result(30)
    wait_for(lambda: topic not in admin.list_topics(timeout=5).topics, "the deletion")
    kafka.create(topic)
    kafka.send(topic, values)
    time.sleep(1)


@pytest.mark.parametrize("count", [2, 15])
async def test_a_topic_made_again_under_a_paused_reader_is_an_error_until_accepted(kafka, prefix, count):
    kafka.create(prefix)
    kafka.send(prefix, numbered(b"old", 10))
    places = {}
    async with reading(kafka, prefix, places) as read:
        await read(10)
        make_again(kafka, prefix, numbered(b"new", count))
        with pytest.raises(InputError, match=r"deleted and made again.* add --skip-expired"):
            await read(1)
    async with reading(kafka, prefix, places, skip_expired=True) as read:
        assert await read(count) == numbered(b"new", count)


async def test_a_pause_repeats_and_loses_nothing(kafka, prefix):
    kafka.create(prefix)
    async with reading(kafka, prefix, {}) as read:
        for name in (b"before", b"after"):
            kafka.send(prefix, numbered(name, 3))
            assert await read(3) == numbered(name, 3)
            time.sleep(1.1)


def spoil_second_batch(kafka, topic, mends_checksum):
    """Changes the broker's own file, since a broker takes no such batch from a producer."""
    kafka.create(topic)
    for name in (b"first", b"second", b"third"):
        kafka.send(topic, numbered(name * 20, 3), compression_type="gzip", linger_ms=500)
    [segment] = kafka.segments(topic)
    data = bytearray(segment.read_bytes())
    start = 12 + int.from_bytes(data[8:12])
    end = start + 12 + int.from_bytes(data[start + 8 : start + 12])
    data[start + 61 : start + 71] = bytes(10)
    if mends_checksum:
        data[start + 17 : start + 21] = crc32.iscsi(bytes(data[start + 21 : end])).to_bytes(4)
    with segment.open("r+b") as file:
        file.write(data)


async def test_a_batch_that_cannot_be_decompressed_is_one_reject_that_names_it(kafka, prefix):
    spoil_second_batch(kafka, prefix, mends_checksum=True)
    async with consuming({"bootstrap_servers": kafka.address}) as consumer, asyncio.timeout(60):
        reader, lots = Inputs(consumer, [prefix], {}, poll_ms=10), []
        await reader.assign(skip_expired=False)
        while sum(map(len, lots)) < 7:
            lots += (await reader.poll(set())).values()
    assert [lot.offsets.tolist() for lot in lots] == [[0, 1, 2], [3], [6, 7, 8]]
    for read in (Decoder(book_with()).decode, TopicReader(book_with({}), "t").read):
        [(_, rejection)] = read(lots[1]).rejected
        assert rejection.detail.startswith("the batch of offsets 3 to 5 cannot be decompressed")
        assert (rejection.count, rejection.last_offset) == (3, 5)


async def test_a_batch_that_is_damaged_on_the_broker_is_an_error_until_accepted(kafka, prefix):
    spoil_second_batch(kafka, prefix, mends_checksum=False)
    places = {}
    async with reading(kafka, prefix, places) as read:
        assert await read(3) == numbered(b"first" * 20, 3)
        with pytest.raises(InputError, match=f"{prefix}/0: the batch at offset 3 is damaged.* add --skip-expired"):
            await read(1)
    async with reading(kafka, prefix, places, skip_expired=True) as read:
        assert await read(3) == numbered(b"third" * 20, 3)
