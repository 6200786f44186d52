"""The guard on closes of days without ticks. Prices are made up, except those of GameStop and crude oil."""

import pytest
from pytest import approx

from engine.definitions.jumps import cause_of
from tests.support.builders import MONDAY, TUESDAY, Live, closes, make_book, only

WEDNESDAY, THURSDAY = "2024-01-10", "2024-01-11"
DOUBLE = {"id": "X", "method": "daily-leverage", "underlying": "U", "leverage": 2, "base_level": 1000}
BASKET = {"id": "X", "method": "equity-basket", "variant": "gross", "base_level": 1000}
BASKET |= {"member": [{"symbol": "U", "shares": 1}]}


def played(*events, index=DOUBLE, base=200, rules_version=None, **keys):
    book = make_book(index, base_prices={"U": base}, **keys)
    book.rules_version = rules_version or book.rules_version
    live = Live(book, closes_only=True)
    live.feed(*events, (max(event[0] for event in events)[:10] + "T23:00",))
    return live


def doubted_days(live):
    return [
        each["date"]
        for each in only(live.messages, "close")
        if {"symbol": "U", "reason": "close_jump"} in each.get("doubts", ())
    ]


def test_a_close_that_jumps_counts_with_a_doubt_and_a_warning():
    live = played((MONDAY, "U", 202), (TUESDAY, "U", 20400))
    assert closes(live.messages) == approx([1020, 1020 * (1 + 2 * (20400 / 202 - 1))])
    assert doubted_days(live) == [TUESDAY]
    (warning,) = live.engine.take_warnings()
    assert all(part in warning for part in (TUESDAY, "from 202 to 20400", "factor of 100"))


@pytest.mark.parametrize("slip", [20400, 2040, 20.4, 0.204, 2.04e11])
def test_max_jump_rejects_a_close_that_is_off_by_a_power_of_ten(slip):
    live = played((MONDAY, "U", 202), (TUESDAY, "U", slip), (WEDNESDAY, "U", 206), max_jump=25)
    assert closes(live.messages) == approx([1020, 1020, 1020 * (1 + 2 * 4 / 202)])
    assert [(each.reason, each.event["price"]) for each in live.rejections] == [("jump", slip)]
    assert doubted_days(live) == [TUESDAY]


@pytest.mark.parametrize("again_at", [MONDAY, f"{MONDAY}T15:00"])
def test_a_rejected_close_counts_once_it_is_sent_again(again_at):
    live = played((MONDAY, "U", 2000), (again_at, "U", 2000, "close"), index=BASKET, max_jump=25)
    assert (live.messages[-1]["level"], len(live.rejections)) == (10_000, 1)
    assert live.messages[-1]["doubts"] == [{"symbol": "U", "reason": "close_jump"}]


def test_a_corrected_close_withdraws_the_doubt():
    live = played((MONDAY, "U", 2040), (f"{MONDAY}T15:00", "U", 204, "close"))
    assert doubted_days(live) == [MONDAY]
    assert (live.messages[-1]["level"], "doubts" in live.messages[-1]) == (1040, False)


@pytest.mark.parametrize("max_jump", [{}, {"max_jump": 25}])
def test_gamestop_in_january_2021_runs(max_jump):
    prices = [147.98, 347.51, 193.60, 325.00]
    events = [(day, "U", price) for day, price in zip((MONDAY, TUESDAY, WEDNESDAY, THURSDAY), prices, strict=True)]
    live = played(*events, index=BASKET, base=76.79, **max_jump)
    assert closes(live.messages) == approx([1000 * price / 76.79 for price in prices])
    assert (len(doubted_days(live)), live.rejections) == (4, [])


@pytest.mark.parametrize(
    "events",
    [
        [(MONDAY, "U", 290), (TUESDAY, "U", 200)],
        [(MONDAY, "U", 100, "split"), (MONDAY, "U", 2.05)],
        [(MONDAY, "U", 0.1, "split"), (TUESDAY, "U", 1900)],
        [(MONDAY, "U", 1.02, "split"), (MONDAY, "U", 230)],
        [(MONDAY, "U", 120, "special_dividend"), (MONDAY, "U", 81)],
        [(f"{MONDAY}T10:00", "U", 400), (MONDAY, "U", 401)],
    ],
    ids=["a wild day", "a split", "a split without a price", "a stock dividend", "a payout", "ticks"],
)
def test_what_is_no_jump(events):
    live = played(*events, index=BASKET)
    assert (doubted_days(live), live.engine.take_warnings()) == ([], [])


@pytest.mark.parametrize(
    ("ratio", "price", "words"),
    [
        (0.5, 103, "upside down: give new shares per old, 2."),
        (10, 1990, "upside down: give new shares per old, 0.1."),
        (0.8, 161, "upside down: give new shares per old, 1.25."),
        (2, 203, "adjusted already"),
        (1.25, 198, "adjusted already"),
        (3, 50, "Check its ratio"),
    ],
)
@pytest.mark.parametrize("at", [MONDAY, f"{MONDAY}T10:00"])
def test_a_split_that_the_prices_contradict_is_doubted(ratio, price, words, at):
    live = played((MONDAY, "U", ratio, "split"), (at, "U", price), index=BASKET)
    assert doubted_days(live) == [MONDAY]
    assert [words in warning for warning in live.engine.take_warnings()] == [True]


def test_a_book_of_an_older_release_has_no_guard():
    live = played((MONDAY, "U", 20400), index=BASKET, max_jump=25, rules_version=2)
    assert (closes(live.messages), doubted_days(live), live.rejections) == (approx([102_000]), [], [])


@pytest.mark.parametrize(
    ("price", "last", "kind"),
    [
        (-37.63, 18.27, "unknown"),
        (99999.99, 202, "placeholder"),
        (71000, 999999, "placeholder"),
        (-999, 70, "placeholder"),
        (0, 70, "placeholder"),
        (9223372036.854776, 101, "placeholder"),
        (214748.3647, 20, "placeholder"),
        (1.9, 202, "unit"),
        (51, 202, "split"),
    ],
)
def test_the_likely_cause(price, last, kind):
    assert cause_of(price, last).kind == kind


def test_a_note_that_takes_the_close_a_day_late_has_the_doubt_a_day_late():
    note = {"id": "N", "method": "note", "underlying": "U", "base_level": 1000, "fee": 0, "lag": 1}
    live = played((MONDAY, "U", 20000), (TUESDAY, "U", 20001), (WEDNESDAY, "U", 20002), index=note)
    assert doubted_days(live) == [TUESDAY]
