"""JSON of every shape. `Outcome` also holds the fast path to Python's result in each of these."""

import pytest

from feeds.decoding.checks import ident_of
from feeds.decoding.sources.topic_reader import TopicReader
from tests.support.sources import OPEN_MS, Outcome, book_with, read, records

FLAT = {"ts": "t", "symbol": "s", "price": "p"}
NINE = "2024-01-08T09:00:00Z"
TICK = (NINE, "U", 101.5, "tick")


def trade(**fields):
    return {"t": OPEN_MS, "s": "U", "p": 101.5} | fields


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (FLAT, trade()),
        (FLAT, trade(t=str(OPEN_MS), p="101.50", note='a "quoted" \\ é', more={"s": "V", "list": [[], {}, None]})),
        (FLAT, [trade()]),
        (FLAT, b'\x00\x00\x00\x00\x07{"t": "2024-01-08T09:00:00Z", "s": "U", "p": 1.015e2}'),
        (FLAT, b'\xef\xbb\xbf {"t": 1704704400.0, "s": "\\u0055", "p": 101.5}\r\n'),
        ({"ts": "h.t", "symbol": "i.c", "price": "l.1.0"}, {"h": {"t": OPEN_MS}, "i": {"c": "U"}, "l": [[9], [101.5]]}),
        (FLAT | {"price": "l.-1"}, trade(l=[9, 101.5])),
        (FLAT | {"price": r"a\.b"}, trade(**{"a.b": 101.5, "a": {"b": 9}})),
        (FLAT | {"each": "data"}, {"data": trade()}),
        (FLAT | {"each": "a.data"}, {"a": {"data": [{"p": 101.5, "s": None}]}, "t": OPEN_MS, "s": "U", "p": 9}),
        (FLAT | {"each": "events.trades"}, {"t": OPEN_MS, "events": [{"s": "U", "trades": [{"p": 101.5}]}]}),
        (FLAT | {"each": "data", "symbol": "@message.s"}, {"s": "U", "data": [trade(s="sell")]}),
        ({"ts": "0", "symbol": "1", "price": "2"}, [OPEN_MS, "U", 101.5]),
        ({"ts": "0", "symbol": "1", "price": "2"}, [[OPEN_MS, "U", 101.5]]),
        ({"each": "1", "ts": "1", "price": "0", "symbol": "@message.2"}, [7, [["101.5", OPEN_MS, "b"]], "U"]),
        (FLAT | {"symbols": {"U.N": "U"}}, trade(s="U.N")),
        (FLAT | {"symbols": {"42": "U"}}, trade(s=42)),
        (FLAT | {"symbol": "@topic", "symbols": {"t": "U"}}, trade(s="V")),
        (FLAT | {"scale": 1e-9}, trade(p="101500000000")),
        ({"ts": "t", "symbol": "s", "bid": "b", "ask": "a"}, trade(b="101.25", a=101.75)),
        ({"ts": "t", "symbol": "s", "bid": "b", "ask": "a", "scale": 0.01}, trade(b=10100, a=10200)),
        ({}, {"ts": NINE, "symbol": "U", "price": 101.5}),
    ],
)
def test_each_shape_gives_the_same_tick(source, message):
    assert read(source, message).events == [TICK]


def test_the_symbol_may_be_the_key_and_the_time_the_records():
    source = {"ts": "@timestamp", "symbol": "@key", "price": "p"}
    assert read(source, {"p": 101.5}, key=b"U").events == [TICK]
    assert "@key, and this record has none" in read(source, {"p": 101.5}).rejections[0].detail
    assert "@timestamp, and" in read(source, {"p": 101.5}, key=b"U", sent_ms=-1).rejections[0].detail


def test_common_shapes_need_no_python_for_each_record(monkeypatch):
    source = {"each": "d", "where": {"k": "t"}, "unless": {"c": [37]}, "ts": "@timestamp", "symbol": "@key"}
    reader = TopicReader(book_with(source | {"bid": "q.0", "ask": "q.1", "scale": 0.1, "id": "n"}), "t")
    monkeypatch.setattr(reader, "read_one_by_one", None)
    quotes = [{"q": [1, 2], "n": 1, "x": 'a"b'}, {"q": [2, 1]}, {"q": [1, 2], "c": [12, 37]}]
    events = reader.read(records({"k": "t", "d": quotes}, key=b"U"))
    assert events.batch.price.tolist() == [0.15]
    assert events.batch.ident.tolist() == [ident_of("1")]


def test_the_first_source_that_fits_reads_each_event():
    book = book_with(
        FLAT | {"where": {"k": ["trade", "auction"]}, "unless": {"late": True}, "id": "n"},
        FLAT | {"where": {"k": "close"}, "type": "close", "price": "c"},
        {"ts": "t", "symbol": "s", "where": {"k": "bust"}, "type": "cancel", "id": "ref"},
        FLAT | {"where": {"k": "trade"}, "scale": 2},
    )
    mixed = [trade(k="close", c=99), trade(k="auction", n=5), trade(k="status"), trade(k="trade", late=True)]
    outcome = Outcome(book, records(mixed, trade(k="bust", ref=5)))
    assert [event[2:] for event in outcome.events[:3]] == [(99, "close"), (101.5, "tick"), (203, "tick")]
    assert outcome.events[3][3] == "cancel"
    assert outcome.batch.ident[3] == outcome.batch.ident[1] != 0
    assert (outcome.skipped, outcome.reasons) == ({"no_source": 1}, [])


@pytest.mark.parametrize(
    ("wanted", "value", "fits"),
    [
        (1, "001", True),
        (1, 1.0, True),
        ("1", 1, True),
        ("1", "01", False),
        (True, True, True),
        (1, True, False),
        ([2, 37], [14, 37], True),
        ([2, 37], [14], False),
        (37, "[37]", False),
        ("", None, True),
        ("", [], True),
        ("x", {"x": "x"}, False),
    ],
)
def test_unless_is_the_opposite_of_where(wanted, value, fits):
    assert len(read(FLAT | {"where": {"a": {"b": wanted}}}, trade(a={"b": value})).events) == fits
    assert len(read(FLAT | {"unless": {"a.b": wanted}}, trade(a={"b": value})).events) == (not fits)


def test_what_the_book_has_no_use_for_is_skipped_however_bad_it_is():
    outcome = read(FLAT | {"where": {"k": 1}}, trade(k=1, s="ELSE", p="junk", t=None), {"ping": 1}, b'"pong"', None, [])
    assert (outcome.events, outcome.reasons) == ([], [])
    assert outcome.skipped == {"unused_symbol": 1, "no_source": 4}


def test_a_quote_that_is_crossed_or_lacks_a_side_is_skipped():
    source = {"ts": "t", "symbol": "s", "bid": "b", "ask": "a"}
    quotes = [trade(b=2, a=1), trade(b=1), trade(b=None, a=1), trade(b=0, a=1), trade(b="", a=1)]
    outcome = read(source, *quotes, trade(b=1, a=1), trade(s="R", b=-0.5, a=0), trade(b="n/a", a=1), trade(b=-1, a=9))
    assert outcome.skipped == {"unusable_quote": 5}
    assert outcome.prices == [1, -0.25]
    assert outcome.reasons == ["bad_price", "non_positive"]


def test_a_reject_names_the_missing_path_and_the_fields_that_were_there():
    source = FLAT | {"name": "trades", "each": "data", "price": "px"}
    outcome = read(source, {"seq": 1, "data": [trade(i={"c": 1}), trade(px=7)]}, {"rows": [trade()]})
    assert outcome.prices == [7]
    assert outcome.reasons == ["bad_price", "junk"]
    first, second = (rejection.detail for rejection in outcome.rejections)
    assert first.startswith("source trades: price = 'px' is missing or empty. The event has: t, s, p, i.c. The message")
    assert second.startswith("source trades: each = 'data' is missing or empty. The event has: rows.0.t, rows.0.s")


def test_a_field_that_is_given_twice_is_not_guessed():
    outcome = read(FLAT, b'{"t": 1704704400, "s": "U", "p": 1, "p": 2}', b'{"t":1704704400,"s":"U","p":3,"x":1,"x":2}')
    assert (outcome.reasons, outcome.prices) == (["junk"], [3])


def test_a_list_of_junk_cannot_flood_the_rejects():
    outcome = read(FLAT, [trade(p=0)] * 500 + [trade()])
    assert ([each.count for each in outcome.rejections], outcome.events) == ([500], [TICK])


@pytest.mark.parametrize(
    ("keys", "fields", "expected"),
    [
        ({"timezone": "Asia/Seoul"}, {"t": "2024-01-08 18:00:00"}, NINE),
        ({"timezone": "Asia/Seoul", "time_format": "%H%M%S"}, {"t": "180005"}, "2024-01-08T09:00:05Z"),
        ({"timezone": "Asia/Seoul", "time_format": "%H%M%S"}, {"t": "180006"}, "2024-01-07T09:00:06Z"),
        ({"time_format": "%H%M%S"}, {"t": 10101}, "2024-01-08T01:01:01Z"),
        ({"time_format": "%H%M%S%f"}, {"t": 23001123}, "2024-01-08T02:30:01.123Z"),
        ({"time_format": "ms_of_day"}, {"t": 32_399_500}, "2024-01-08T08:59:59.500Z"),
        ({}, {"t": "23:59:59.123456789"}, "2024-01-07T23:59:59.123456789Z"),
        ({}, {"t": "04:00:00-05:00"}, NINE),
        ({"ts": ["d", "t"]}, {"d": "2024-01-08", "t": "09:00:00"}, NINE),
        ({"ts": ["d", "t"]}, {"d": 20240108, "t": "090000"}, NINE),
        ({"ts": ["d", "t"], "time_format": "%H%M%S"}, {"d": "20240108", "t": 90000}, NINE),
        ({"ts": ["d", "t"], "time_format": "%d %b %Y %H:%M"}, {"d": "8 JAN 2024", "t": "9:00"}, NINE),
        ({"ts": ["d", "t"], "time_format": "%y%m%d%H%M%S"}, {"d": "240108", "t": "090000"}, NINE),
        ({"time_format": "%Y%m%d-%H:%M:%S.%f%z"}, {"t": "20240108-10:00:00.000+0100"}, NINE),
        ({"time_format": "%d/%m/%Y"}, {"t": "08/01/2024"}, "2024-01-08T12:00:00Z"),
    ],
)
def test_times(keys, fields, expected):
    assert read(FLAT | keys, trade(**fields)).times == [expected]


def test_a_time_of_day_follows_the_clocks_back():
    """02:30 in Berlin came at 00:30 and at 01:30 UTC on 27 October 2024."""
    source = FLAT | {"timezone": "Europe/Berlin"}
    for hour in (0, 1):
        sent_ms = 1_729_989_001_000 + hour * 3_600_000
        assert read(source, trade(t="02:30:00"), sent_ms=sent_ms).times == [f"2024-10-27T0{hour}:30:00Z"]


@pytest.mark.parametrize(
    ("keys", "fields", "sent_ms", "words"),
    [
        ({"time_format": "%H%M%S"}, {"t": "09:00"}, OPEN_MS, "does not have the form %H%M%S"),
        ({"time_format": "%H%M%S"}, {"t": "250000"}, OPEN_MS, "is not a time"),
        ({"time_format": "%H%M%S"}, {"t": "090000"}, -1, "the record has no time of its own"),
        ({"ts": ["d", "t"]}, {"t": "09:00"}, OPEN_MS, "ts = 'd' is missing"),
        ({"ts": ["d", "t"]}, {"d": "01/08/24", "t": "09:00"}, OPEN_MS, "the date is '01/08/24'"),
    ],
)
def test_a_time_that_is_not_one_instant_is_refused(keys, fields, sent_ms, words):
    [rejection] = read(FLAT | keys, trade(**fields), sent_ms=sent_ms).rejections
    assert rejection.reason == "bad_ts"
    assert words in rejection.detail
