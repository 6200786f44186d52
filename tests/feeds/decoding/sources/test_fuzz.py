"""Seeded damage to good messages of each format. Nothing may raise, and the fast path must agree with Python's."""

import io
import json
import random

import fastavro
import orjson
import pytest
from google.protobuf.descriptor_pb2 import FileDescriptorSet
from google.type import money_pb2

from engine.definitions.instants import rfc3339
from feeds.decoding.sources.topic_reader import TopicReader
from tests.simulator.service import Simulated
from tests.support.sources import OPEN_MS, Outcome, book_with, records

PIECES = [
    *(bytes([byte]) for byte in b'{}[]",:\\.-e0 \n|^\0\x01\x7f\x80\xff'),
    b"null",
    b"true",
    b"NaN",
    b'"s"',
    b"1e999",
    b"\\u00",
]
VALUES = [None, True, "", " ", "U", " V", "R", "W", "t", "x", 0, -1, 1, 37, 2.5, "2.50", "1e2", 1e300, 10**18, OPEN_MS]
VALUES += [
    "2024-01-08",
    "2024-01-08T09:00:01",
    "09:00:01",
    "close",
    "heartbeat",
    [],
    {},
    [37],
    ["t"],
    [[1]],
    {"s": "U"},
]
PATHS = {"ts": "t", "symbol": "s", "id": "n"}
JSON_BOOKS = [
    [PATHS | {"price": "p"}],
    [{}],
    [PATHS | {"bid": "p", "ask": "q.0", "scale": 0.25, "unless": {"c": [37, "x"]}}],
    [PATHS | {"each": "d", "price": "p", "where": {"k": "t"}}, PATHS | {"each": "d", "price": "q.0", "type": "close"}],
    [PATHS | {"each": "d.d", "price": "@message.p", "where": {"k": "t"}}, PATHS | {"type": "cancel"}],
    [PATHS | {"each": "d", "price": "p", "scale": 1e-9, "where": {"k": "t", "@key": "U"}}],
]
AVRO = {
    "type": "record",
    "name": "Lot",
    "fields": [
        {"name": "s", "type": "string"},
        {"name": "t", "type": "long"},
        {"name": "k", "type": {"type": "enum", "name": "K", "symbols": ["t", "q"]}},
        {"name": "m", "type": {"type": "map", "values": ["null", "boolean"]}},
        {"name": "n", "type": ["null", "int", {"type": "bytes", "logicalType": "decimal", "precision": 9, "scale": 2}]},
        {"name": "q", "type": {"type": "array", "items": ["double", "float"]}},
    ],
}


def damaged(chance, value):
    for _ in range(chance.choice([0, 1, 1, 2, 5])):
        at = chance.randrange(len(value) + 1)
        piece = chance.choice([*PIECES, b"", chance.randbytes(2), value[chance.randrange(at + 1) : at]])
        value = value[:at] + piece + value[at + chance.choice([0, 0, 1, 1, 4]) :]
    return value


def document(chance, depth=0):
    fields = {"t": OPEN_MS, "s": "U", "p": 1.5, "q": [2], "k": "t", "n": 1, "c": [1]}
    fields |= {"ts": OPEN_MS, "symbol": "V", "price": 2, "type": "tick"}
    if depth < 2:
        inner = [document(chance, depth + 1) for _ in range(chance.randrange(3))]
        fields["d"] = inner[0] if inner and chance.random() < 0.4 else inner
    for key in chance.sample(list(fields), chance.randrange(4)):
        fields[key] = chance.choice(VALUES)
    kept = chance.sample(list(fields), len(fields) - chance.randrange(2))
    return {key: fields[key] for key in kept}


def assert_survives(book, values, **record_fields):
    reader = TopicReader(book, "t", folds_floods=False)
    outcome = Outcome(book, records(*values, **record_fields), reader)
    assert outcome.events
    assert outcome.rejections
    for rejection in outcome.rejections:
        assert rejection.detail.isprintable()
        assert isinstance(rejection.event, bytes | None) or orjson.dumps(rejection.event)


@pytest.mark.parametrize("number", range(len(JSON_BOOKS)))
def test_json(number):
    chance = random.Random(number)
    messages = [document(chance) if chance.random() < 0.8 else [document(chance)] * 2 for _ in range(800)]
    values = [damaged(chance, orjson.dumps(each)) if chance.random() < 0.5 else each for each in messages]
    # Runs of nearly equal messages put the kernel's layouts to the test.
    for message in messages[:150]:
        text = orjson.dumps(message)
        swapped = [text.replace(b"1.5", orjson.dumps(chance.choice(VALUES)), 1) for _ in range(2)]
        values += [each for odd in (*swapped, damaged(chance, text), damaged(chance, text)) for each in (text, odd)]
    deep = [b"[" * 100_000, b'{"x":' * 40 + b"1" + b"}" * 40, b'{"s":"U","\\ud800":1}']
    assert_survives(book_with(*JSON_BOOKS[number]), values + deep, key=b"U")


def test_avro(tmp_path):
    (tmp_path / "lot.avsc").write_text(json.dumps(AVRO))
    chance = random.Random(1)
    values = []
    for _ in range(4000):
        lot = {"s": "U", "t": OPEN_MS, "k": "t", "m": {"a": True}, "n": chance.choice([None, 7, b"\xff\x01"])}
        lot["q"] = [("double", round(chance.uniform(1, 2), 3)), ("float", 2.1)]
        fastavro.schemaless_writer(stream := io.BytesIO(), AVRO, lot)
        values.append(damaged(chance, stream.getvalue()))
    source = PATHS | {"format": "avro", "schema": str(tmp_path / "lot.avsc"), "bid": "q.0", "ask": "q.1"}
    assert_survives(book_with(source | {"where": {"k": "t"}}), values)


def test_protobuf(tmp_path):
    files = FileDescriptorSet()
    money_pb2.DESCRIPTOR.CopyToProto(files.file.add())
    files.file[0].name = files.file[0].package = "own"
    (tmp_path / "own.desc").write_bytes(files.SerializeToString())
    good = money_pb2.Money(currency_code="U", units=OPEN_MS, nanos=15).SerializeToString()
    chance = random.Random(2)
    values = [damaged(chance, chance.choice([b"", b"\0\0\0\0\1\0"]) + good) for _ in range(3000)]
    source = {"format": "protobuf", "schema": str(tmp_path / "own.desc"), "ts": "units", "symbol": "currency_code"}
    assert_survives(book_with(source | {"price": "nanos"}), values)


def test_delimited():
    chance = random.Random(3)
    values = [damaged(chance, b'0|T|002|U^20240108^090001^"1.5"^V^20240108^090002^2') for _ in range(3000)]
    source = {"format": "delimited", "delimiter": "^", "header": "|", "count": "header.3", "symbol": 1, "price": 4}
    assert_survives(book_with(source | {"ts": [2, 3], "time_format": "%H%M%S"}), values)
    assert_survives(book_with(source | {"ts": 3, "time_format": "%H%M%S"}), values)


def test_levels():
    chance = random.Random(4)
    values = []
    for _ in range(3000):
        message = {"v": 1, "book": "up", "index": "U", "ts": rfc3339(OPEN_MS * 10**6), "date": "2024-01-08"}
        message |= {"type": chance.choice(["level", "close", "split", "restated"]), "scope": "close", "status": "live"}
        message |= {"level": 1, "unrounded": 1.01, "factor": 10, "effective": "2024-01-08", "withdrawn": []}
        message[chance.choice(list(message))] = chance.choice([*VALUES, "9999-12-31", "1e-999"])
        values.append(damaged(chance, orjson.dumps(message)))
    assert_survives(book_with({"format": "gearing"}), values)


def test_messages_that_give_no_event_do_not_move_the_clock():
    live = Simulated(book_with({"where": {"k": "t"}, "ts": "t", "symbol": "s", "price": "p"}))
    next_week = {"k": "t", "t": OPEN_MS + 7 * 86_400_000, "s": "U", "p": 1}
    live.deliver(
        "t", next_week | {"k": "q"}, next_week | {"s": "W"}, next_week | {"p": 0}, b"\xff", sent_ms=next_week["t"]
    )
    live.catch_up()
    assert live.messages == []
    assert [reject["reason"] for reject in live.rejects] == ["non_positive", "junk"]
