"""The report on a topic's messages. tests/gearing/live/test_sources.py runs the command on a real broker."""

import tomllib
from datetime import date

import pytest

from engine.book.book import Book
from feeds.book_file import load_book
from gearing.checking.topics import TopicsReport, report_on_topic
from tests.support.servers import ROOT
from tests.support.sources import OPEN_MS, Outcome, book_with, recorded, records

SOURCE = {"name": "trades", "where": {"k": "t"}, "ts": "t", "symbol": "s", "price": "p"}
TRADE = {"k": "t", "t": OPEN_MS, "s": "U", "p": 1.5}


def report_on(book, lot):
    report = TopicsReport()
    report_on_topic(report, book, "t", lot and list(lot))
    return report


def proposal_in(report):
    start = report.lines.index("    [[source]]")
    return tomllib.loads("\n".join(report.lines[start : report.lines.index("", start)]))["source"][0]


def test_each_sort_of_message_is_shown_beside_its_event():
    lot = records(TRADE | {"p": None}, TRADE | {"s": "W"}, {"k": "ping"}, *[TRADE] * 50, key=b"U")
    report = report_on(book_with(SOURCE), lot)
    assert report.lines[1] == "The newest 53 messages of t: 50 read, 2 skipped, 1 rejected"
    assert report.lines[-3:] == [
        "  partition 0, offset 52, key U",
        '    {"k":"t","t":1704704400000,"s":"U","p":1.5}',
        "    -> tick U 1.5 at 2024-01-08T09:00:00Z (source trades)",
    ]
    text = "\n".join(report.lines)
    for words in ("rejected as bad_price", "the book does not use the symbol W", "no source fits it"):
        assert words in text
    assert report.warnings == ["t: 1 of the newest events would be rejected. See above for why."]


@pytest.mark.parametrize(
    ("lot", "words"),
    [
        (None, "the topic t does not exist"),
        ([], "the topic t has no messages"),
        (records(TRADE | {"s": "U.N"}), "They have U.N: rename those in `symbols`"),
        (records(TRADE, sent_ms=OPEN_MS - 3_600_000), "stamped up to 3,600 s after they were sent"),
    ],
)
def test_warnings(lot, words):
    [warning] = report_on(book_with(SOURCE), lot).warnings
    assert words in warning


@pytest.mark.parametrize(
    ("message", "key"),
    [
        (TRADE | {"p": "101", "n": 7}, None),
        ({"px": 101 * 10**9, "size": 3}, b"U"),
        ({"type": "tick", "data": [{"inst": {"code": "U"}, "bid": 100, "ask": 102}], "time": "2024-01-08T09:00"}, None),
        (b"U;2024-01-08 09:00:00;7;101", None),
        ({"v": 1, "type": "level", "book": "up", "index": "U", "seq": 1, "ts": OPEN_MS, "unrounded": 101}, None),
    ],
)
def test_a_proposed_source_reads_the_messages(message, key):
    lot = records(message, key=key)
    source = proposal_in(report_on(book_with(topics=["t"]), lot))
    assert Outcome(book_with(source), lot).events == [("2024-01-08T09:00:00Z", "U", 101, "tick")]


@pytest.mark.parametrize("vendor", sorted(path.stem for path in (ROOT / "examples/sources").glob("*.toml")))
def test_each_vendors_price_is_found(vendor):
    path = ROOT / f"examples/sources/{vendor}.toml"
    shipped = load_book(path)
    [recording] = (each for each in path.parent.glob(f"{vendor}.*") if each != path)
    report = report_on(Book(shipped.document | {"source": []}), recorded(recording))
    assert proposal_in(report)["price"].split(".")[-1] == str(shipped.sources[0].price).split(".")[-1]


def test_junk_gets_no_proposal():
    report = report_on(book_with(topics=["t"]), records(b"\xff\xfe", {"hello": "world"}, None))
    assert report.lines[-1].startswith("  No source could be guessed")


OWN = {
    "name": "dealer",
    "each": "prints",
    "where": {"venue": "X"},
    "ts": "t_ms",
    "symbol": "sec.ric",
    "price": "cents",
    "id": "n",
    "symbols": {"U.N": "U"},
    "scale": 0.01,
    "timezone": "UTC",
}
PRINTS = {"venue": "X", "prints": [{"n": 7, "t_ms": OPEN_MS, "sec": {"ric": "U.N"}, "size": 90, "cents": 10_150}]}


@pytest.mark.parametrize(
    "fault", [{"price": "px"}, {"ts": "when"}, {"symbol": "ric"}, {"price": "px", "ts": "when"}, {"each": "trades"}]
)
def test_a_proposal_changes_only_the_keys_at_fault(fault):
    assert proposal_in(report_on(book_with(OWN | fault), records(PRINTS))) == {"topic": "t"} | OWN


def test_a_source_with_only_rejects_is_named_and_mended_beside_one_that_reads():
    closes = SOURCE | {"name": "closes", "where": {"k": "c"}, "type": "close", "price": "px"}
    report = report_on(book_with(SOURCE, closes), records(TRADE, TRADE | {"k": "c"}, TRADE | {"k": "c", "s": "W"}))
    assert report.unread == ["the newest events of the source closes are all rejected"]
    assert proposal_in(report) == closes | {"topic": "t", "price": "p"}


def test_input_is_unread_only_if_nothing_of_it_is_read():
    assert report_on(book_with(SOURCE), records(b"\xff")).unread == [
        "the newest events of the topic t are all rejected"
    ]
    assert report_on(book_with(SOURCE), records(b"\xff", TRADE | {"p": None}, TRADE)).unread == []


def test_a_newline_in_a_records_key_or_in_a_fields_name_starts_no_line():
    report = report_on(book_with(SOURCE), records({"k": "t", "t": OPEN_MS, "s": "U", "a\nb": "x"}, key=b"one\ntwo"))
    assert "  partition 0, offset 0, key one\\ntwo" in report.lines
    assert not any("\n" in line for line in report.lines)


@pytest.mark.parametrize(("days_late", "day"), [(0, None), (3, None), (400, date(2024, 1, 8))])
def test_only_a_recording_gives_the_day_to_check(days_late, day):
    book = book_with(SOURCE)
    assert report_on(book, records(TRADE, sent_ms=OPEN_MS + days_late * 86_400_000)).recorded_day(book) == day
