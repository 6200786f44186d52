"""Avro with a local schema. tests/gearing/live/test_sources.py has the registry."""

import io
import json
import random
import struct
from datetime import date, time
from decimal import Decimal

import fastavro
import pytest

from engine.errors import BookError
from feeds.decoding.sources.topic_reader import TopicReader
from tests.support.sources import OPEN_MS, Outcome, book_with, records

FLAT = {"format": "avro", "ts": "t", "symbol": "s", "price": "p"}


def record_of(name="Trade", **fields):
    return {"type": "record", "name": name, "fields": [{"name": key, "type": kind} for key, kind in fields.items()]}


def written(schema, value):
    fastavro.schemaless_writer(stream := io.BytesIO(), schema, value)
    return stream.getvalue()


@pytest.fixture
def book_of(tmp_path):
    def book_of(schema, **keys):
        (tmp_path / "trade.avsc").write_text(json.dumps(schema))
        book = book_with(FLAT | {"schema": "trade.avsc"} | keys)
        book.folder = str(tmp_path)
        return book

    return book_of


@pytest.mark.parametrize(
    ("price_type", "value"),
    [
        ("double", 10493.1),
        ("float", 10493.1),
        ("string", "10493.1"),
        (["null", "double"], 10493.1),
        ({"type": "bytes", "logicalType": "decimal", "precision": 18, "scale": 4}, Decimal("10493.1")),
        (
            {"type": "fixed", "name": "F", "size": 16, "logicalType": "decimal", "precision": 30, "scale": 9},
            Decimal("10493.1"),
        ),
    ],
)
@pytest.mark.parametrize("header", [b"", b"\0\0\0\0\x07"])
def test_every_type_of_price_is_the_number_that_was_meant(book_of, monkeypatch, price_type, value, header):
    schema = record_of(t={"type": "long", "logicalType": "timestamp-millis"}, s="string", p=price_type)
    book = book_of(schema)
    lot = records(header + written(schema, {"t": OPEN_MS, "s": "U", "p": value}))
    assert Outcome(book, lot).events == [("2024-01-08T09:00:00Z", "U", 10493.1, "tick")]
    reader = TopicReader(book, "t")
    monkeypatch.setattr(reader, "read_one_by_one", None)
    assert reader.read(lot).batch.price.tolist() == [10493.1]


def test_lists_enums_maps_and_named_types(book_of):
    kind = {"type": "enum", "name": "Kind", "symbols": ["TRADE", "QUOTE"]}
    trade = record_of(k=kind, tags={"type": "map", "values": "Kind"}, late="boolean", p="long", raw="bytes")
    schema = record_of("Lot", s="string", t="long", data={"type": "array", "items": trade}, last=["null", "Trade"])
    book = book_of(schema, each="data", where={"k": "TRADE", "late": False}, scale=0.01)
    one = {"k": "TRADE", "tags": {"a": "QUOTE"}, "late": False, "p": 101, "raw": b'\xff"'}
    lot = {
        "s": "U",
        "t": OPEN_MS,
        "data": [one, one | {"k": "QUOTE"}, one | {"late": True}, one | {"p": 7}],
        "last": one,
    }
    outcome = Outcome(book, records(written(schema, lot)))
    assert (outcome.prices, outcome.skipped) == ([1.01, 0.07], {"no_source": 2})


def test_dates_and_times_without_a_zone_are_the_sources(book_of):
    day = {"type": "int", "logicalType": "date"}
    clock = {"type": "long", "logicalType": "time-micros"}
    local = {"type": "long", "logicalType": "local-timestamp-millis"}
    schema = record_of(d=day, c=clock, t=local, s="string", p="int")
    value = written(schema, {"d": date(2024, 1, 8), "c": time(18), "t": OPEN_MS + 9 * 3_600_000, "s": "U", "p": 1})
    for ts in ("t", ["d", "c"], "c"):
        assert Outcome(book_of(schema, ts=ts, timezone="Asia/Seoul"), records(value)).times == ["2024-01-08T09:00:00Z"]


@pytest.mark.parametrize(("kind", "code"), [("double", "d"), ("float", "f")])
def test_the_kernel_writes_floats_with_pythons_digits(book_of, kind, code):
    chance = random.Random(13)
    prices = [10 ** chance.uniform(-4, 15) for _ in range(3000)]
    prices += [round(price, chance.randrange(5)) or 1 for price in prices]
    prices += [base**power * factor for base in (2.0, 10.0) for power in range(-9, 14) for factor in (1, 1 - 2**-53)]
    schema = record_of(t="long", s="string", p=kind)
    lot = records(*(written(schema, {"t": OPEN_MS, "s": "U", "p": price}) for price in prices))
    # As an id, the number is hashed, so every digit must agree.
    outcome = Outcome(book_of(schema, id="p"), lot)
    assert [struct.pack(code, price) for price in outcome.prices] == [struct.pack(code, price) for price in prices]


def doubling(levels):
    schema = record_of("R0")
    for level in range(1, levels):
        schema = record_of(f"R{level}", a=schema, b=f"R{level - 1}")
    return schema


@pytest.mark.parametrize(
    ("schema", "words"),
    [
        (record_of(a={"type": "array", "items": "null"}), "list of values that take no bytes"),
        (record_of(a={"type": "array", "items": record_of("Empty")}), "list of values that take no bytes"),
        (doubling(10), "too many values that take no bytes"),
        (doubling(30), "over 20,000 types"),
        (
            record_of(
                e={"type": "enum", "name": "E", "symbols": [f"S{number}" for number in range(200)]},
                **{f"f{number}": "E" for number in range(200)},
            ),
            "over 20,000 types and enum symbols",
        ),
        (record_of("Link", next=["null", "Link"]), "holds itself"),
        (record_of(a="lung"), "is not valid Avro"),
        (record_of(a={"type": "fixed", "name": "F", "size": -1}), "is not valid Avro"),
    ],
)
def test_a_schema_that_could_exhaust_memory_is_refused_with_its_key(book_of, schema, words):
    with pytest.raises(BookError, match=rf"source t: schema: .*trade\.avsc .*{words}"):
        TopicReader(book_of(schema), "t")


def test_a_count_or_a_length_beyond_the_message_is_junk(book_of):
    schema = record_of(t="long", s="string", p={"type": "array", "items": "long"})
    start = written("long", OPEN_MS)
    huge = written("long", 2**60)
    lot = records(start + huge, start + b"\x02U" + huge, start + written("long", -5), start + b"\x02U\0\0")
    assert Outcome(book_of(schema, price="p.0"), lot).reasons == ["junk"] * 4


@pytest.mark.parametrize(("precision", "scale"), [(64, 127), (38, -127), (0, 0), (4, 10), ("38", "2")])
def test_an_invalid_decimal_matters_only_where_it_is_read(book_of, precision, scale):
    """Kafka Connect writes such types for Oracle's NUMBER. The byte 0x31 would spell the price 1."""
    number = {"type": "bytes", "logicalType": "decimal", "precision": precision, "scale": scale}
    value = written(record_of(t="long", s="string", p="double", n="bytes"), {"t": OPEN_MS, "s": "U", "p": 2, "n": b"1"})
    schema = record_of(t="long", s="string", p="double", n=number)
    assert Outcome(book_of(schema), records(value)).prices == [2]
    as_price = Outcome(book_of(schema, price="n"), records(value))
    assert as_price.prices == {0: [49], 10: [49e-10]}.get(scale, [])
    assert as_price.prices or "a decimal with an invalid scale" in as_price.rejections[0].detail
