"""Bad input must be cheap. These tests count Python's work: benchmarks/bad_input.py measures the time."""

import random
import sys
from contextlib import contextmanager

import orjson
import pytest

from benchmarks.bad_input import FORMATS, flood, fuzzed, long_message, reader_of
from feeds.decoding.decoder import Decoder
from feeds.decoding.refusals import MAX_LISTED, MAX_REJECTIONS
from feeds.decoding.sources.topic_reader import TopicReader
from tests.support.sources import OPEN_MS, book_with, records

GOOD = {"ts": OPEN_MS, "symbol": "U", "price": 101.5}
MISNAMED = {"time": OPEN_MS, "symbol": "U", "price": 101.5}
PATHS = {"ts": "ts", "symbol": "symbol", "price": "price"}
COMPILED = ("Gearing's own JSON", "vendor JSON", "vendor JSON in an envelope", "Avro")


@pytest.fixture(params=["own shape", "a source"])
def read(request):
    return Decoder(book_with()).decode if request.param == "own shape" else TopicReader(book_with(PATHS), "t").read


@contextmanager
def counting_calls():
    """Gives a list whose one number counts the calls of Python's functions and of built-in ones."""
    calls = [0]

    def count(_, event, __):
        calls[0] += event in ("call", "c_call")

    sys.setprofile(count)
    try:
        yield calls
    finally:
        sys.setprofile(None)


def calls_for(read, *values):
    lot = records(*values)
    with counting_calls() as calls:
        read(lot)
    return calls[0]


@pytest.mark.parametrize("name", FORMATS)
def test_a_long_bad_message_takes_little_more_work_than_a_good_one(name, tmp_path):
    """A compiled format reads a good message with no call for each event, so its bound is a share of the bytes."""
    source, wrap, good, kinds = FORMATS[name]
    read, size = reader_of(source, tmp_path), 40_000
    read(records(*flood(wrap, good, 3), b"[0]" * 100))
    allowed = size // 4 if name in COMPILED else 3 * calls_for(read, *flood(wrap, good, size // len(good(0))))
    chance = random.Random(name)
    sample = wrap([good(0)] if name == "levels" else [good(0), good(1)])
    for kind, entry in kinds.items():
        assert calls_for(read, long_message(wrap, entry, size)) < allowed, kind
    for value in (fuzzed(chance, sample, size) for _ in range(20)):
        assert calls_for(read, value) < allowed, value[:100]


@pytest.mark.parametrize("name", COMPILED[:3])
def test_a_flood_is_counted_without_being_read(name, tmp_path):
    source, wrap, _, kinds = FORMATS[name]
    read = reader_of(source, tmp_path)
    read(records(*[b"junk"] * MAX_LISTED))
    for kind in kinds.keys() - {"zeros", "empty lists", "tiny objects"}:
        values = flood(wrap, kinds[kind], 5000)
        assert sum(rejection.count for _, rejection in read(records(*values)).rejected) == 5000, kind
        assert calls_for(read, *values) < 5000, kind


def test_a_misnamed_list_of_events_is_counted_without_being_read():
    read = TopicReader(book_with(PATHS | {"each": "data", "where": {"kind": "trade"}}), "t").read
    values = [{"kind": "trade", "rows": [GOOD]}, {"kind": "ping"}, {"kind": "trade", "data": [GOOD]}] * 3000
    events = read(records(*values))
    assert (len(events.batch), sum(events.skipped.values())) == (3000, 3000)
    assert sum(rejection.count for _, rejection in events.rejected) == 3000
    assert "each = 'data' is missing or empty. The event has: kind, rows.0.ts" in events.rejected[-1][1].detail
    assert calls_for(read, *values) < 3000


@pytest.mark.parametrize("entry", [b"0", b"{}", b"[]", b'"a"', b"null"])
def test_15_mb_of_junk_is_one_reject_and_spares_its_neighbours(read, entry):
    junk = b"[%b%b]" % ((entry + b",") * (15_000_000 // (len(entry) + 1)), orjson.dumps(GOOD | {"price": 2}))
    events = read(records(GOOD | {"price": 1}, junk, GOOD | {"price": 3}))
    assert events.batch.price.tolist() == [1, 2, 3]
    [(message, rejection)] = events.rejected
    assert (message, rejection.event) == (1, junk[:4096])


def test_a_message_with_many_bad_events_gets_one_reject(read):
    few, many = ([MISNAMED] * count + [GOOD] for count in (MAX_REJECTIONS, MAX_REJECTIONS + 1))
    events = read(records(few, many))
    assert events.message.tolist() == [0, 1]
    assert [(message, each.count) for message, each in events.rejected] == [(0, 1)] * 50 + [(1, 51)]
    assert events.rejected[-1][1].detail.endswith("This message has 51 bad events in all.")


def test_a_flood_loses_no_good_tick_and_accounts_for_every_bad_one(read):
    values = [[MISNAMED, GOOD | {"price": 0}, GOOD | {"price": number}][number % 3] for number in range(9000)]
    events = read(records(*values))
    assert events.batch.price.tolist() == list(range(2, 9000, 3))
    assert [each.count for _, each in events.rejected[:MAX_LISTED]] == [1] * 1000
    folded = [(message, each.reason, each.count, each.last_offset) for message, each in events.rejected[MAX_LISTED:]]
    assert folded == [(1500, "bad_ts", 2500, 8997), (1501, "non_positive", 2500, 8998)]
    assert events.rejected[-1][1].detail.endswith("This stands for 2,500 bad events of this kind, up to offset 8998.")

    for _ in range(10):
        read(records(GOOD))
    assert [each.count for _, each in read(records(*[MISNAMED] * 20)).rejected] == [1] * 20


def test_a_message_that_is_mostly_bad_in_a_way_that_only_python_sees_counts_for_nothing(read):
    no_such_month = GOOD | {"ts": "2024-13-08T09:00:00Z"}
    events = read(records([GOOD] + [no_such_month] * 3000, [GOOD] + [no_such_month] * 100))
    assert events.message.tolist() == [1]
    first, second = (rejection for _, rejection in events.rejected)
    assert first.detail.startswith("most of this message is bad, so none of it counts. The first fault: ")
    assert (first.count, second.count) == (1001, 100)


def test_a_long_list_that_is_cut_short_says_where(read):
    text = orjson.dumps([GOOD] * 1000)[:-20]
    [(_, rejection)] = read(records(text)).rejected
    assert f"this is not JSON at character {len(text) + 1}." in rejection.detail


def test_a_long_value_that_many_events_share_is_not_read_again_for_each():
    source = {"each": "d", "ts": "t", "symbol": "s", "price": "p", "unless": {"c": 7}}
    read = TopicReader(book_with(source), "t").read
    message = {"t": OPEN_MS, "s": "U" * 100_000, "c": [1] * 2000, "d": [{"p": 1.5}] * 2000}
    [skipped] = read(records(message)).skipped
    assert len(skipped.symbol) < 2000
    assert calls_for(read, message) < 100 * 2000
