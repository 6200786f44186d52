"""A note's value, on made-up prices that can be worked out by hand."""

import pytest
from pytest import approx

import gearing
from engine.errors import BookError, HaltError
from tests.support.builders import (
    FRIDAY,
    MONDAY,
    TUESDAY,
    closes,
    levels_by_time,
    make_book,
    only,
    run,
    short,
    timeline,
)

THURSDAY, WEDNESDAY = "2024-01-04", "2024-01-10"


def note(**keys):
    return {"id": "NOTE", "method": "note", "underlying": "U", "base_level": 10_000, "fee": 0} | keys


@pytest.mark.parametrize(("fee_days", "expected"), [("ahead", [9997, 9996]), ("past", [9999, 9996])])
def test_the_fee_counts_calendar_days_and_the_value_chains_as_rounded(fee_days, expected):
    book = make_book(note(fee=3.65, fee_days=fee_days), base_date=THURSDAY, base_prices={"U": 100})
    assert closes(run(book, [(MONDAY,)])) == expected


def test_a_half_cent_rounds_up_even_where_binary_falls_just_short_of_it():
    assert 10_000 * 100.00065 / 100 < 10_000.065
    assert closes(run(make_book(note(), base_prices={"U": 100}), [(MONDAY, "U", 100.00065)])) == [10_000.07]


def test_every_tick_of_the_underlying_or_the_exchange_rate_moves_it_and_open_prices_it():
    book = make_book(note(fx="X", fee=3.65), base_prices={"U": 100, "X": 1000})
    messages = run(book, [(f"{MONDAY}T09:00:30", "U", 110), (f"{MONDAY}T09:01:30", "X", 1100), (MONDAY,)])
    levels, (terms,) = levels_by_time(messages), only(messages, "open")
    shown = [(levels[at]["level"], levels[at]["status"]) for at in ("09:01:00", "09:02:00", "09:06:00")]
    assert shown == [(11_000, "stale"), (12_100, "live"), (12_100, "stale")]
    assert closes(messages) == [12_098.79]
    assert terms["offset"] + terms["holdings"][0]["weight"] * 110 * 1100 == approx(12_100)


def test_a_lagging_note_takes_the_newest_close_before_its_open_even_of_a_day_when_it_was_shut():
    book = make_book(note(lag=1), hours={"closed": [MONDAY]})
    events = [(THURSDAY, "U", 100), (FRIDAY, "U", 110), (MONDAY, "U", 120), (f"{TUESDAY}T10:00", "U", 130)]
    messages = run(book, [*events, (TUESDAY, "U", 150), (WEDNESDAY, "U", 999)])
    assert [(each["level"], each["underlying"], each["status"]) for each in only(messages, "close")] == [
        (12_000, 120, "official"),
        (15_000, 150, "official"),
    ]
    tuesday = levels_by_time([each for each in messages if each["date"] == TUESDAY])
    assert [
        (tuesday[at]["level"], tuesday[at]["underlying"], tuesday[at]["status"]) for at in ("09:00:00", "10:00:00")
    ] == [
        (12_000, 120, "live"),
        (13_000, 130, "live"),
    ]


def test_a_lagging_note_without_a_close_from_before_its_base_date_halts():
    with pytest.raises(HaltError, match="U has no close from before the open of 2024-01-05"):
        gearing.replay(make_book(note(lag=1)), [{"ts": day, "symbol": "U", "price": 1} for day in (FRIDAY, MONDAY)])


def test_on_an_index_it_takes_the_rounded_close_and_a_split_is_no_move():
    book = make_book(short(base_level=50, decimals=0), note(underlying="SHORT"), base_prices={"U": 100})
    messages = run(book, [(MONDAY, "U", 102.8), ("2024-01-23", "U", 102.8)], closes_only=True)
    assert closes(messages, "SHORT")[-2:] == approx([48.6, 48_600])
    # The note goes by the published 49 until the split, and 49 times 1,000 is then its reference.
    assert closes(messages, "NOTE")[-2:] == [9800, 9720]


SPIKE = [(f"{MONDAY}T09:10:30", "U", 160), (f"{MONDAY}T09:20", "U", 150), (f"{MONDAY}T09:22", "U", 170)]


def test_it_shares_the_blackout_of_its_index():
    book = make_book(short(), note(underlying="SHORT"), base_prices={"U": 100})
    messages = run(book, [*SPIKE, (f"{MONDAY}T09:40", "U", 176), (MONDAY,)])
    of_index, of_note = levels_by_time(messages, "SHORT"), levels_by_time(messages, "NOTE")
    assert {at: (each["level"] * 10, each["status"]) for at, each in of_index.items()} == {
        at: (each["level"], each["status"]) for at, each in of_note.items()
    }
    assert timeline(messages, "NOTE")[1:3] == [("09:15:30", "blackout"), ("09:25:30", "level:reset")]
    assert (of_note["09:25:30"]["level"], of_note["09:26:00"]["level"], closes(messages, "NOTE")) == (
        4000,
        3750,
        [3600],
    )


def test_it_ends_and_halts_with_its_index():
    book = make_book(short(), note(underlying="SHORT"), base_prices={"U": 100})
    messages = run(book, [(f"{MONDAY}T09:10:30", "U", 200), (TUESDAY,)])
    assert timeline(messages, "NOTE")[1:] == [("09:10:30", "terminated"), ("09:10:30", "level:terminated")]
    waiting = run(make_book(short(rate="R"), note(underlying="SHORT"), base_prices={"U": 100}), [(MONDAY,)])
    assert [(each["index"], each["missing"]) for each in waiting] == [("SHORT", "R"), ("NOTE", "SHORT")]


@pytest.mark.parametrize("closes_only", [False, True])
def test_disparity_is_shown_while_the_market_price_is_fresh_and_its_limit_is_watched_both_ways(closes_only):
    book = make_book(note(market="M", disparity_limit=2), base_prices={"U": 100})
    traded = {"09:01": 10_200, "09:02": 10_300, "09:03": 10_400, "09:04": 9700, "09:05": 9900}
    messages = run(book, [*((f"{MONDAY}T{at}", "M", price) for at, price in traded.items()), (MONDAY,)], closes_only)
    notices = [(each["ts"][11:16], each["disparity"], each["beyond"]) for each in only(messages, "disparity")]
    assert notices == [("09:02", approx(3), True), ("09:04", approx(-3), True), ("09:05", approx(-1), False)]
    shown = [at[:5] for at, level in levels_by_time(messages).items() if "disparity" in level]
    assert shown == ([] if closes_only else [f"09:{minute:02}" for minute in range(1, 11)])


@pytest.mark.parametrize(("price", "reasons"), [(20.01, []), (20, ["fall"]), (9, ["fall", "below"])])
def test_early_redemption_is_announced_and_the_calculation_goes_on(price, reasons):
    book = make_book(note(redemption={"fall": 80, "below": 1000}), base_prices={"U": 100})
    messages = run(book, [(MONDAY, "U", price), (TUESDAY, "U", price)], closes_only=True)
    assert [each["reason"] for each in only(messages, "redemption")] == reasons
    assert closes(messages) == approx([100 * price] * 2)


def test_the_gap_to_the_providers_level_goes_with_a_level_and_moves_nothing():
    book = make_book(short(compare_with="THEIRS"), base_prices={"U": 100})
    messages = run(book, [(f"{MONDAY}T09:00:30", "THEIRS", 800), (MONDAY,)])
    levels = levels_by_time(messages)
    assert [levels[at].get("gap_bp") for at in ("09:00:00", "09:01:00", "09:06:00")] == [None, 2500, None]
    assert closes(messages) == [1000]


@pytest.mark.parametrize(
    ("indices", "words"),
    [
        ([note(disparity_limit=2)], "disparity_limit: it needs `market`"),
        ([note(redemption={})], "give `fall`, `below` or both"),
        ([note(), short(underlying="NOTE")], "NOTE is a note, and nothing can stand on one"),
        ([short(), note(market="SHORT")], "SHORT is an index of this book"),
    ],
)
def test_a_bad_note_is_refused(indices, words):
    with pytest.raises(BookError, match=words):
        make_book(*indices)


def replayed(book, rows, until):
    events = [{"ts": ts, "symbol": "U", "price": price, "type": "".join(type)} for ts, price, *type in rows]
    return gearing.replay(book, events, until=until).messages


@pytest.mark.parametrize(
    ("closed", "later_closes"),
    [([], [TUESDAY, WEDNESDAY]), ([TUESDAY], [TUESDAY, WEDNESDAY]), ([], [WEDNESDAY]), ([TUESDAY], [])],
)
def test_a_split_is_no_move_whichever_day_the_lagged_close_is_of(closed, later_closes):
    book = make_book(note(lag=1), hours={"closed": closed}, base_prices={"U": 100})
    rows = [(TUESDAY, 2, "split"), (MONDAY, 100), *((day, 50) for day in later_closes)]
    messages = replayed(book, rows, "2024-01-11")
    assert set(closes(messages)) == {each["level"] for each in only(messages, "level")} == {10_000}


def test_a_lagged_close_is_doubted_once_the_underlying_has_traded_and_not_closed():
    book = make_book(note(lag=1), base_prices={"U": 100})
    messages = replayed(book, [(f"{MONDAY}T10:59:00", 110), (f"{WEDNESDAY}T06:00:00", 111, "close")], WEDNESDAY)
    assert [each.get("doubts") for each in only(messages, "close")] == [
        None,
        [{"symbol": "U", "reason": "silent"}],
        None,
    ]


def test_a_lagged_note_ends_with_its_index():
    book = make_book(short(), note(lag=1, underlying="SHORT"), base_prices={"U": 100})
    messages = replayed(book, [(MONDAY, 210)], WEDNESDAY)
    assert [(each["index"], each["date"]) for each in only(messages, "terminated")] == [
        ("SHORT", MONDAY),
        ("NOTE", MONDAY),
    ]


def test_a_note_that_a_tick_ends_gives_notice_of_redemption():
    book = make_book(short(), note(underlying="SHORT", redemption={"fall": 80}), base_prices={"U": 100})
    (notice,) = only(replayed(book, [(f"{MONDAY}T09:30:00", 210)], MONDAY), "redemption")
    assert (notice["value"], notice["previous_value"], notice["fall"]) == (0, 10_000, 100)


def test_redemption_is_judged_on_the_intraday_value_whatever_the_lag():
    book = make_book(note(lag=1, redemption={"below": 9000}), base_prices={"U": 100})
    rows = [(FRIDAY, 95), (f"{MONDAY}T10:59:00", 88), (MONDAY, 89), (f"{TUESDAY}T10:59:00", 94)]
    messages = replayed(book, rows, TUESDAY)
    assert [(each["date"], each["value"]) for each in only(messages, "redemption")] == [(MONDAY, 8800)]
    assert closes(messages) == [9500, 8900]


def test_a_note_that_a_close_ends_gives_notice_of_redemption():
    book = make_book(short(), note(underlying="SHORT", redemption={"fall": 80}), base_prices={"U": 100})
    assert [each["fall"] for each in only(replayed(book, [(MONDAY, 210)], MONDAY), "redemption")] == [100]


def test_without_a_venue_a_lagging_note_does_not_call_a_dead_feed_live_or_official():
    book = make_book(note(lag=1), base_prices={"U": 100})
    result = gearing.replay(book, [{"ts": MONDAY, "symbol": "U", "price": 110}], until="2024-02-05")
    *_, level, close = result.messages
    assert (level["status"], close["status"]) == ("stale", "last_price")
    assert close["doubts"] == [{"symbol": "U", "reason": "silent"}]
    assert [each["date"] for each in only(result.messages, "close") if each["status"] == "official"][-1] == "2024-01-15"
    assert any("[[venue]]" in remark for remark in result.remarks)


def test_without_a_venue_a_close_of_the_books_holiday_is_remarked_on_and_a_lagging_level_shows_it():
    rows = [{"ts": MONDAY, "symbol": "U", "price": 120}, {"ts": TUESDAY, "symbol": "U", "price": 120}]
    keys = {"hours": {"closed": [MONDAY]}, "base_prices": {"U": 100}}
    remarks = gearing.replay(make_book(note(), **keys), rows).remarks
    assert any(MONDAY in remark and "[[venue]]" in remark for remark in remarks)
    [first, *_] = only(gearing.replay(make_book(note(lag=1), note(id="SAME"), **keys), rows).messages, "level", "NOTE")
    assert (first["level"], first["underlying"]) == (12_000, 120)


def test_the_rules_of_an_older_release_judge_the_lagged_close_and_add_no_field():
    book = make_book(note(lag=1, fx="X", redemption={"below": 9000}), base_prices={"U": 100, "X": 1})
    book.rules_version = 2
    messages = run(book, [(f"{MONDAY}T10:59:00", "U", 88), (MONDAY, "U", 89), ("2024-02-05",)])
    assert only(messages, "redemption")[0]["date"] == TUESDAY
    assert not any("fx" in each or each.get("doubts") for each in messages)
