"""A note's own splits, distributions, units and end, on made-up figures."""

import pytest

import gearing
from engine.errors import HaltError
from tests.support.builders import FRIDAY, MONDAY, TUESDAY, Live, closes, make_book, only, run
from tests.support.links import note

SATURDAY, WEDNESDAY = "2024-01-06", "2024-01-10"
CASH_AND_CLOSE = [("NOTE", "dividend"), ("U", "close")]


def book_of(**keys):
    return make_book(note(**keys), base_prices={"U": 100})


def test_the_cash_comes_off_before_the_split_and_neither_is_a_fall():
    events = [(SATURDAY, "NOTE", 3, "split"), (MONDAY, "NOTE", 2000, "dividend"), (MONDAY, "U", 103)]
    dividend, split, opening, close = run(book_of(redemption={"fall": 10}), events, closes_only=True)
    assert [(each["kind"], each["price"], each["old_value_ref"], each["value_ref"]) for each in (dividend, split)] == [
        ("dividend", 2000, 10_000, 8000),
        ("split", 3, 8000, 2666.67),
    ]
    assert (opening["previous_close"], opening["note"]["value_ref"], close["level"]) == (2666.67, 2666.67, 2746.67)


def test_a_distribution_of_the_whole_value_halts_the_note():
    with pytest.raises(HaltError, match="its dividend of 10000 on 2024-01-08 leaves nothing of 10000"):
        gearing.replay(book_of(), [{"ts": MONDAY, "symbol": s, "price": 10_000, "type": t} for s, t in CASH_AND_CLOSE])


@pytest.mark.parametrize(
    ("units", "expected"),
    [
        (0, [0, 0, 0]),
        (500, [500, 2000, 2000]),
        ([{"value": 500}, {"from": TUESDAY, "value": 2100}], [500, 2100, 2100]),
        ([{"from": WEDNESDAY, "value": 7}], [None, None, 7]),
        ("COUNT", [3_000_000, 12_000_000, 12_500_000]),
    ],
)
def test_a_split_multiplies_the_units_that_were_given_before_it(units, expected):
    rows = [(FRIDAY, "COUNT", 3_000_000, None), (TUESDAY, "NOTE", 4, "split"), (TUESDAY, "COUNT", 12_500_000, None)]
    rows += [(WEDNESDAY, "U", 100, None), (f"{MONDAY}T10:00:00", "NOTE", 1, None)]
    events = [dict(zip(("ts", "symbol", "price", "type"), row, strict=True)) for row in rows]
    messages = gearing.replay(book_of(units=units), events, closes_only=True).messages
    assert [each.get("units") for each in only(messages, "open")] == expected
    assert closes(messages) == [10_000, 2500, 2500]


@pytest.mark.parametrize("last_date", ["2024-01-12", "2024-01-13"])
def test_holders_get_the_close_of_the_last_trading_day_and_only_restatements_follow(last_date):
    live = Live(book_of(last_date=last_date, payment_date="2024-01-17"), closes_only=True)
    *_, close, final = live.feed(("2024-01-12", "U", 110), ("2024-01-12",))
    assert (close["level"], final["amount"], final["payment_date"]) == (11_000, 11_000, "2024-01-17")
    restated, final = live.feed(("2024-01-12T13:00", "U", 111, "close"), ("2024-01-19",))
    assert (restated["withdrawn"], final["amount"]) == (["final_value"], 11_100)
    assert len(only(live.messages, "final_value")) == 2
