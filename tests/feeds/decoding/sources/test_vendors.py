"""What the vendors' own documents say of their messages, with the books of examples/sources. All values are made up."""

from itertools import pairwise

import orjson
import pytest

from engine.book.book import Book
from engine.definitions.instants import SECOND_NS
from engine.errors import BookError
from feeds.book_file import load_book
from feeds.decoding.sources.topic_reader import TopicReader
from tests.simulator.service import Simulated
from tests.support.builders import only
from tests.support.servers import ROOT
from tests.support.sources import OPEN_MS, Outcome, book_with, read, records

NO_PRICE = "9223372036854775807"
FLAT = {"ts": "t", "symbol": "s", "price": "p"}


def example(vendor):
    return load_book(ROOT / f"examples/sources/{vendor}.toml")


def outcome(book, *values, **record_fields):
    return Outcome(book, records(*values, topic=book.sources[0].topic, **record_fields))


def published(book, *values):
    live = Simulated(book)
    live.deliver(book.sources[0].topic, *values)
    live.catch_up()
    assert live.rejects == []
    return live.messages


def test_databentos_largest_integer_is_no_price():
    header = {"ts_event": "1704810610000000123", "rtype": 0, "instrument_id": 4242}
    trades = ({"hd": header, "price": price} for price in (NO_PRICE, int(NO_PRICE), "202000000000"))
    found = outcome(example("databento"), *trades)
    assert (found.prices, found.skipped, found.reasons) == ([202], {"unusable_quote": 2}, [])


@pytest.mark.parametrize("scale", [1, 0.01])
@pytest.mark.parametrize("mark", [2**31 - 1, 2**32 - 1, -(2**31)])
def test_an_end_of_32_bits_is_no_price(mark, scale):
    trades = ({"t": OPEN_MS, "s": "U", "p": price} for price in (mark, str(mark), round(202 / scale)))
    found = read(FLAT | {"scale": scale}, *trades)
    assert (found.prices, found.skipped, found.reasons) == ([202], {"unusable_quote": 2}, [])


def test_a_quote_with_a_side_that_only_holds_the_place_is_skipped():
    sides = [("202900", NO_PRICE), (NO_PRICE, NO_PRICE), ("202900", "99999990"), ("10", "204000"), ("10", "30")]
    quotes = ({"t": OPEN_MS, "s": "U", "b": bid, "a": ask} for bid, ask in sides)
    found = read({"ts": "t", "symbol": "s", "bid": "b", "ask": "a", "scale": 0.001}, *quotes)
    assert (found.prices, found.skipped) == ([0.02], {"unusable_quote": 4})


@pytest.mark.parametrize("update_type", ["Trade", "QuotesTrade"])
def test_refinitivs_evening_trade_is_on_the_day_before_its_trade_date(update_type):
    fields = {"TRDPRC_1": 202, "TRADE_DATE": "2024-01-09", "SALTIM_MS": 23 * 3_600_000}
    update = {"Type": "Update", "UpdateType": update_type, "Key": {"Name": "ACME.N"}, "Fields": fields}
    found = outcome(example("refinitiv"), [update], sent_ms=OPEN_MS + 14 * 3_600_000 + 20)
    assert found.events == [("2024-01-08T23:00:00Z", "ACME", 202, "tick")]


def row(id, price, second):
    """At so many seconds after 09:30 on the wall, on 9 January 2024."""
    return {"id": id, "ticker": "ACME", "price": price, "traded_at": (1_704_792_600 + second) * 10**6}


def change(op, before, after):
    return {"payload": {"before": before, "after": after, "op": op}}


def test_debeziums_timestamp_is_the_time_on_the_wall():
    summer = row(2, "202", 182 * 86_400)
    found = outcome(example("debezium"), change("c", None, row(1, "202", 10)), change("c", None, summer))
    assert found.times == ["2024-01-09T14:30:10Z", "2024-07-09T13:30:00Z"]


@pytest.mark.parametrize("prices", [["220", "202"], ["202", "220", "202"], ["202", "202"]])
def test_debeziums_update_takes_the_place_of_the_row(prices):
    """The index is short, so 202 against 200 gives 990. The wrong 220 must not even show in the day's low."""
    rows = [row(1, price, 10) for price in prices]
    updates = [change("u", before, after) for before, after in pairwise(rows)]
    messages = published(
        example("debezium"), change("c", None, rows[0]), *updates, change("c", None, row(2, "200", 70))
    )
    level = only(messages, "level")[-1]
    assert (level["level"], level["low"], level["ticks"]) == (990, 990, 1)


def test_an_update_without_its_old_row_is_rejected():
    [rejection] = outcome(example("debezium"), change("u", None, row(1, "202", 10))).rejections
    assert "replaces = 'payload.before' is missing or empty" in rejection.detail
    with pytest.raises(BookError, match="replaces: it is for ticks alone"):
        book_with(FLAT | {"replaces": "before", "type": "close"})


def korean_trade(clock, price, day="20240109"):
    return ("0|H0STCNT0|001|" + "^".join(["900001", clock, str(price), *["0"] * 30, day, *["0"] * 12])).encode()


@pytest.mark.parametrize(("base", "day", "hour"), [("2024-01-08", "20240109", 15), ("2024-11-13", "20241114", 16)])
def test_krxs_closing_auction_counts_though_it_prints_after_the_half_hour(base, day, hour):
    book = Book(example("korea-investment").document | {"base_date": base})
    trades = [(f"{hour}1959", 70_000), (f"{hour}3029", 70_700), ("180000", 1)]
    [close] = only(published(book, *(korean_trade(clock, price, day) for clock, price in trades)), "close")
    assert close["level"] == 990


def test_a_source_shows_its_resolution_by_its_format_or_by_its_ticks():
    assert TopicReader(example("korea-investment"), "kis.realtime").resolution_ns == SECOND_NS
    reader = TopicReader(book_with(FLAT), "t")
    seen = [reader.resolution_ns]
    for stamp_ms in (OPEN_MS, OPEN_MS + 1250, OPEN_MS + 2000):
        reader.read(records(orjson.dumps({"t": stamp_ms, "s": "U", "p": 1})))
        seen.append(reader.resolution_ns)
    assert seen == [0, SECOND_NS, 0, 0]
