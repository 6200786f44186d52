"""The compiled reader of fetches must give what aiokafka's own reader gives. The batches are written here, by the
layout in Kafka's documentation."""

import random
import struct

import pytest
from aiokafka import TopicPartition, codec
from aiokafka.consumer.fetcher import READ_COMMITTED, PartitionRecords
from aiokafka.errors import CorruptRecordException
from aiokafka.record.legacy_records import LegacyRecordBatchBuilder
from aiokafka.record.memory_records import _MemoryRecordsPy
from aiokafka.record.util import calc_crc32c, encode_varint

from feeds.kafka import aiokafka_internals  # noqa: F401 (it mends aiokafka's own reader)
from feeds.kafka.batches import codecs
from feeds.kafka.batches.batch import Batches
from feeds.kafka.batches.fetch import Fetch
from feeds.records import NO_TIMESTAMP, Record

COMPRESSORS = {0: bytes, 1: codec.gzip_encode, 2: codec.snappy_encode, 3: codec.lz4_encode, 4: codec.zstd_encode}
APPEND_TIME, TRANSACTIONAL, CONTROL = 0x08, 0x10, 0x20
ABORT, COMMIT = 0, 1
NOW_MS = 1_700_000_000_000


def varint(number):
    written = bytearray()
    encode_varint(number, written.append)
    return bytes(written)


def sized(field):
    return varint(-1) if field is None else varint(len(field)) + field


def record(offset_delta, key, value, time_delta=0, headers=()):
    body = b"\0" + varint(time_delta) + varint(offset_delta) + sized(key) + sized(value) + varint(len(headers))
    return sized(body + b"".join(sized(name) + sized(text) for name, text in headers))


def batch(offset, records, span=None, attributes=0, producer=-1, time_ms=NOW_MS, claimed=None, compress=None):
    """`span` is the number of offsets that it took before compaction."""
    count = len(records) if claimed is None else claimed
    fields = (attributes, (span or len(records)) - 1, time_ms, time_ms + 77, producer, 0, 0, count)
    compress = compress or COMPRESSORS.get(attributes & 7, bytes)
    checked = struct.pack(">hiqqqhii", *fields) + compress(b"".join(records))
    return struct.pack(">qiibI", offset, len(checked) + 9, 0, 2, calc_crc32c(checked)) + checked


def marker(offset, producer, outcome):
    ending = record(0, struct.pack(">hh", 0, outcome), bytes(6))
    return batch(offset, [ending], attributes=TRANSACTIONAL | CONTROL, producer=producer)


def old_batch(offset, value, magic):
    builder = LegacyRecordBatchBuilder(magic, 0, 1 << 20)
    builder.append(offset, NOW_MS, None, value)
    return bytes(builder.build())


def some_records(chance, span):
    def field():
        return chance.choice([None, b"", chance.randbytes(chance.choice([1, 5, 63, 64, 200, 9000]))])

    def time_delta():
        return chance.choice([0, 1, -5, 64, 2**40])

    headers = [(b"name", field()) for _ in range(chance.choice([0, 0, 1, 3]))]
    kept = [delta for delta in range(span) if chance.random() < 0.8]
    return [record(delta, field(), field(), time_delta(), headers) for delta in kept]


def some_log(chance, old_formats):
    """Batches with gaps, from plain producers and from three whose transactions overlap, and the aborted ones."""
    offset, batches, begun, aborted = chance.choice([0, 2**40]), [], {}, []
    first_offset = offset
    for _ in range(chance.randint(1, 14)):
        producer, span = chance.choice([-1, 7, 8, 9]), chance.randint(1, 6)
        if producer in begun and chance.random() < 0.5:
            outcome, start = chance.choice([ABORT, COMMIT]), begun.pop(producer)
            aborted += [(producer, start)] * (outcome == ABORT)
            batches.append(marker(offset, producer, outcome))
            span = 1
        elif old_formats and chance.random() < 0.3:
            batches.append(old_batch(offset, b"old", chance.choice([0, 1])))
            span = 1
        else:
            records = some_records(chance, span)
            compression = chance.choice(list(COMPRESSORS)) if records else 0  # as Kafka writes an emptied batch
            attributes = compression | chance.choice([0, APPEND_TIME])
            if producer >= 0 and chance.random() < 0.8:
                attributes |= TRANSACTIONAL
                begun.setdefault(producer, offset)
            batches.append(batch(offset, records, span, attributes, producer))
        if len(batches) == 1:
            first_offset += chance.randrange(span)
        offset += span + chance.choice([0, 0, 3])
    aborted += [each for each in begun.items() if chance.random() < 0.5]  # their markers lie beyond this fetch
    chance.shuffle(aborted)
    cut_short = batch(offset, [record(0, None, b"next time")])[: chance.choice([0, 5, 12, 30, 70])]
    return first_offset, b"".join(batches) + cut_short, aborted


def by_aiokafka(offset, data, aborted=()):
    place = TopicPartition("ticks", 2)
    # Its compiled MemoryRecords takes every batch of a fetch to be in the format of the first.
    reader = PartitionRecords(place, _MemoryRecordsPy(data), aborted, offset, None, None, True, READ_COMMITTED)
    records = [
        Record(*place, each.offset, NO_TIMESTAMP if each.timestamp is None else each.timestamp, each.key, each.value)
        for each in reader
    ]
    return records, reader.next_fetch_offset


def in_columns(offset, data, aborted=(), max_records=1000, max_bytes=1 << 20, check_crcs=True):
    fetch, records, places = Fetch("ticks", 2, offset, data, aborted, check_crcs), [], []
    while fetch.has_more:
        taken = fetch.take(max_records, max_bytes)
        taken = [taken[0]._replace(value=taken.unreadable)] if taken.unreadable else list(taken)
        assert len(taken) <= max_records
        assert sum(len(each.value or b"") for each in taken[:-1]) < max_bytes
        records += taken
        places.append((len(records), fetch.next_offset))
    for taken, next_offset in places:  # a restart from that offset must neither repeat nor lose a record
        assert [each.offset < next_offset for each in records] == [row < taken for row in range(len(records))]
    assert fetch.next_offset == fetch.end_offset
    return records, fetch.end_offset


@pytest.mark.parametrize("old_formats", [False, True])
def test_any_fetch_gives_what_aiokafka_reads(old_formats, monkeypatch):
    if not old_formats:
        read = Batches.read_by_aiokafka

        def read_only_markers(batches, row):
            assert batches.headers["attributes"][row] & CONTROL, "it took the slow way"
            return read(batches, row)

        monkeypatch.setattr(Batches, "read_by_aiokafka", read_only_markers)
    records_seen = 0
    for seed in range(300):
        chance = random.Random(seed)
        fetched = some_log(chance, old_formats)
        limits = chance.choice([1, 4, 1000]), chance.choice([1, 300, 1 << 20])
        expected = by_aiokafka(*fetched)
        assert in_columns(*fetched, *limits) == expected, seed
        records_seen += len(expected[0])
    assert records_seen > 2000


def test_only_the_aborted_transaction_is_left_out():
    def one(offset, value):
        return batch(offset, [record(0, None, value)], attributes=TRANSACTIONAL, producer=7)

    data = one(0, b"aborted") + marker(1, 7, ABORT) + one(2, b"committed") + marker(3, 7, COMMIT)
    assert in_columns(0, data, [(7, 0)]) == ([Record("ticks", 2, 2, NOW_MS, None, b"committed")], 4)


def test_a_control_batch_that_compaction_has_emptied_is_passed_over():
    emptied = batch(1, [], span=1, attributes=TRANSACTIONAL | CONTROL, producer=7)
    data = emptied + batch(2, [record(0, b"key", b"value")])
    for aborted in ([], [(7, 0)]):
        assert in_columns(1, data, aborted) == ([Record("ticks", 2, 2, NOW_MS, b"key", b"value")], 3)


def damage_in(offset, data):
    return Fetch("ticks", 2, offset, data, (), True).damage


@pytest.mark.parametrize("compression", COMPRESSORS)
def test_a_changed_bit_fails_the_checksum(compression):
    data = batch(5, [record(0, b"key", b"value")], attributes=compression)
    for at in range(17, len(data)):
        changed = data[:at] + bytes([data[at] ^ 1]) + data[at + 1 :]
        assert damage_in(5, changed + batch(9, [record(0, None, b"next")])) == (5, 9)


@pytest.mark.parametrize("magic", [0, 1])
def test_the_batches_before_a_damaged_one_are_read_first(magic):
    damaged = old_batch(4, b"old", magic)[:-1] + b"e"
    records, end_offset = in_columns(3, old_batch(3, b"old", magic) + damaged)
    assert ([each.offset for each in records], end_offset, damage_in(4, damaged)) == ([3], 4, (4, 5))


def test_checksums_are_not_checked_for_a_broker_that_writes_none():
    data = batch(0, [record(0, None, b"value")])
    unchecked = data[:17] + bytes(4) + data[21:]
    assert in_columns(0, unchecked, check_crcs=False) == by_aiokafka(0, data)


@pytest.mark.parametrize("length", [-12, -1, 0, 4, 20])
def test_a_batch_too_short_for_its_header_is_refused(length):
    assert damage_in(0, struct.pack(">qiib", 0, length, 0, 2) + bytes(60)) == (0, 1)


TWO = [record(0, None, b"first"), record(1, None, b"second")]
UNDECOMPRESSABLE = "cannot be decompressed, or comes to over 128 MiB"


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"attributes": 5}, "is compressed with the unknown codec 5"),
        *(
            ({"attributes": number, "compress": lambda data: b"\xff" + data}, UNDECOMPRESSABLE)
            for number in range(1, 5)
        ),
        *(({"claimed": claimed}, "does not hold whole records") for claimed in (0, 1, 3, 2**31 - 1)),
    ],
)
def test_batches_that_cannot_be_taken_apart_come_as_one_record_between_their_neighbours(settings, cause):
    data = batch(0, TWO, attributes=4) + batch(2, TWO, **settings) + batch(4, TWO, **settings) + batch(6, TWO)
    records = [(each.offset, each.value) for each in in_columns(0, data, max_records=2**40)[0]]
    assert records == [(0, b"first"), (1, b"second"), (2, (cause, 5)), (6, b"first"), (7, b"second")]


@pytest.mark.parametrize("compression", range(1, 5))
def test_a_batch_is_decompressed_only_up_to_the_limit(compression, monkeypatch):
    monkeypatch.setattr(codecs, "MAX_BATCH_BYTES", 1 << 20)
    for size, expected in [
        (1_000_000, bytes(1_000_000)),
        (1_100_000, ("cannot be decompressed, or comes to over 1 MiB", 0)),
    ]:
        [read], _ = in_columns(0, batch(0, [record(0, None, bytes(size))], attributes=compression))
        assert read.value == expected


@pytest.mark.parametrize("read", [in_columns, by_aiokafka])
def test_snappy_with_redpandas_older_little_endian_header(read):
    def compress(data):
        framed = codec.snappy_encode(data)
        return framed[:8] + struct.pack("<ii", 1, 1) + framed[16:]

    records, _ = read(0, batch(0, TWO, attributes=2, compress=compress))
    assert [each.value for each in records] == [b"first", b"second"]


def test_wrong_lengths_under_a_right_checksum_are_refused_as_aiokafka_refuses_them():
    """The tests' kernels check their bounds, so a read outside the batch would show as an IndexError."""

    def outcome(read, data):
        try:
            records = read(0, data)[0]
        except CorruptRecordException:
            return "refused"
        return "refused" if isinstance(records[0].value, tuple) else [(each.key, each.value) for each in records]

    first = record(0, b"key", b"value", headers=[(b"", b"text")])
    refused = 0
    for at in range(len(first)):
        for byte in (0, 1, 2, 6, 0x7E, 0x7F):
            changed = first[:at] + bytes([byte]) + first[at + 1 :]
            data = batch(0, [changed, record(70, None, b"last")], span=71)
            expected = outcome(by_aiokafka, data)
            assert outcome(in_columns, data) == expected, (at, byte)
            refused += expected == "refused"
    assert refused > 20
