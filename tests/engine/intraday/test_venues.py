"""Notes on other markets, on made-up prices that can be worked out by hand.

The notes trade from 09:00 to 11:00 and settle at 12:00. WEST trades after them, and EAST beside them with a break.
"""

import pytest
from pytest import approx

from engine.errors import BookError
from engine.storage.book_edits import adopt, check_edit
from engine.view import EngineView
from tests.support.builders import FRIDAY, HOURS, MONDAY, TUESDAY, Live, closes, levels_by_time, make_book, only, run
from tests.support.links import note

THURSDAY, WEDNESDAY, NEXT_THURSDAY = "2024-01-04", "2024-01-10", "2024-01-11"
WEST = HOURS | {"open": "14:00", "close": "20:00", "settle": "21:00"}
EAST = HOURS | {"open": "08:00", "close": "10:40", "settle": "11:30", "breaks": [["09:30", "10:00"]]}


def on(hours, *notes, **keys):
    return make_book(*notes, venue=[{"symbols": ["U"], "hours": hours}], **({"base_prices": {"U": 100}} | keys))


def levels_of(messages, day):
    return levels_by_time([each for each in messages if each["date"] == day])


def close_fields(messages, *keys):
    return [tuple(each.get(key) for key in keys) for each in only(messages, "close")]


def test_a_lagging_note_takes_the_close_of_its_venues_last_day_across_both_markets_holidays():
    book = make_book(
        note(lag=1), hours={"closed": [MONDAY]}, venue=[{"symbols": ["U"], "hours": WEST | {"closed": [TUESDAY]}}]
    )
    events = [(THURSDAY, "U", 100), (FRIDAY, "U", 110), (MONDAY, "U", 120), (WEDNESDAY, "U", 150), (NEXT_THURSDAY,)]
    assert close_fields(run(book, events), "date", "level", "underlying_date", "status") == [
        (TUESDAY, 12_000, MONDAY, "official"),
        (WEDNESDAY, 12_000, MONDAY, "official"),
        (NEXT_THURSDAY, 15_000, WEDNESDAY, "official"),
    ]


def test_without_a_lag_the_close_of_the_notes_own_holiday_is_not_lost():
    book = make_book(
        note(), hours={"closed": [MONDAY]}, venue=[{"symbols": ["U"], "hours": EAST | {"closed": [TUESDAY]}}]
    )
    messages = run(book, [(FRIDAY, "U", 100), (MONDAY, "U", 120), (TUESDAY,)])
    assert close_fields(messages, "level", "underlying_date", "status") == [(12_000, MONDAY, "official")]
    shown = {(each["level"], each["status"], each["underlying_phase"]) for each in only(messages, "level")}
    assert shown == {(12_000, "live", "closed")}


def test_a_price_ages_only_while_its_venue_trades():
    ticks = [(f"{MONDAY}T09:28", "U", 101), (f"{MONDAY}T09:45", "U", 999), (f"{MONDAY}T10:38", "U", 102)]
    levels = levels_of(run(on(EAST, note()), [*ticks, (MONDAY,)]), MONDAY)
    times = ("09:27:00", "09:30:00", "09:31:00", "10:00:00", "10:03:00", "10:04:00", "10:40:00", "11:00:00")
    assert [(levels[at]["level"], levels[at]["status"], levels[at]["underlying_phase"]) for at in times] == [
        (10_000, "stale", "live"),
        (10_100, "live", "live"),
        (10_100, "live", "break"),
        (10_100, "live", "live"),
        (10_100, "live", "live"),  # Two minutes before the break and three after it.
        (10_100, "stale", "live"),
        (10_200, "live", "live"),
        (10_200, "live", "closed"),
    ]
    assert levels["11:00:00"]["underlying_ts"] == f"{MONDAY}T10:38:00Z"


def test_a_lagging_note_on_a_dead_feed_is_stale_and_its_close_is_not_official():
    messages = run(on(WEST, note(lag=1)), [(FRIDAY, "U", 110), ("2024-02-05",)])
    assert {each["status"] for each in levels_of(messages, MONDAY).values()} == {"live"}
    assert {each["status"] for each in only(messages, "level") if each["date"] > MONDAY} == {"stale"}
    assert [each["status"] for each in only(messages, "close")] == ["official"] + ["last_price"] * 20


def test_the_last_tick_of_the_day_that_is_due_stands_in_and_no_later_one():
    venue = WEST | {"open": "10:00"}
    ticks = [(f"{MONDAY}T19:00", "U", 110), (f"{TUESDAY}T10:30", "U", 130), (TUESDAY,)]
    assert close_fields(run(on(venue, note(lag=1)), ticks), "level", "status")[-1] == (11_000, "last_price")


def test_a_close_that_comes_after_the_notes_next_open_restates_that_close_and_the_new_day():
    live = Live(on(WEST, note(fee=3.65)))
    live.feed((f"{MONDAY}T14:30", "U", 105), (f"{TUESDAY}T09:30",))
    monday, today = only(live.feed((f"{TUESDAY}T09:40", "U", 110, "close"), (f"{TUESDAY}T09:41",)), "restated")
    assert (monday["date"], monday["old_level"], monday["old_status"]) == (MONDAY, 9999, "last_price")
    assert (monday["level"], monday["status"], monday["underlying_date"]) == (10_998.9, "official", MONDAY)
    assert (today["scope"], today["level"], today["terms"]["note"]["underlying_ref"]) == ("intraday", 10_998.9, 110)
    assert closes(live.feed((TUESDAY,))) == [10_997.8]


def test_a_second_close_is_rejected_once_its_venue_has_opened_again():
    live = Live(on(WEST, note(lag=1)))
    live.feed((MONDAY, "U", 110), (f"{TUESDAY}T15:00",))
    assert live.feed_late(f"{TUESDAY}T15:01", (MONDAY, "U", 111)) == []
    assert [(each.reason, each.event["price"]) for each in live.rejections] == [("late", 111)]


@pytest.mark.parametrize("opens", ["07:00", "09:00", "10:00", "11:30", "14:00"])
@pytest.mark.parametrize("closed", [[], [TUESDAY]])
def test_a_split_is_no_move_whenever_its_venue_opens(opens, closed):
    book = make_book(
        note(lag=1),
        hours={"closed": closed},
        base_prices={"U": 100},
        venue=[{"symbols": ["U"], "hours": WEST | {"open": opens}}],
    )
    prices = [(FRIDAY, "U", 100), (MONDAY, "U", 100), (f"{TUESDAY}T{opens}:30", "U", 25), (TUESDAY, "U", 25)]
    messages = run(book, [*prices, (TUESDAY, "U", 4, "split"), (WEDNESDAY, "U", 25), (NEXT_THURSDAY,)])
    shown = {each[key] for each in only(messages, "level") for key in ("level", "high", "low")}
    assert shown == set(closes(messages)) == {10_000}


def test_an_exchange_rate_on_a_venue_never_lags():
    venues = [{"symbols": ["U"], "hours": WEST}, {"symbols": ["X"], "hours": EAST}]
    book = make_book(note(lag=1, fx="X"), venue=venues, base_prices={"U": 100, "X": 1000})
    messages = run(book, [(FRIDAY, "U", 110), (f"{MONDAY}T08:30", "X", 1100), (MONDAY, "X", 1200), (MONDAY,)])
    first = levels_of(messages, MONDAY)["09:00:00"]
    assert (first["level"], first["fx"]) == (12_100, 1100)
    assert close_fields(messages, "level", "fx", "status") == [(13_200, 1200, "official")]


@pytest.mark.parametrize(("max_jump", "level", "doubts"), [(None, 1_000_000, ["close_jump"]), (20, 10_000, [])])
def test_a_venues_close_in_another_unit_is_doubted_or_rejected(max_jump, level, doubts):
    live = Live(on(EAST, note(), max_jump=max_jump) if max_jump else on(EAST, note()))
    [close] = only(live.feed((MONDAY, "U", 10_000), (MONDAY,)), "close")
    assert (close["level"], [each["reason"] for each in close.get("doubts", ())]) == (level, doubts)
    assert [each.reason for each in live.rejections] == ["jump"] * bool(max_jump)


def test_a_split_that_is_upside_down_is_doubted_although_ticks_bear_the_close_out():
    events = [(MONDAY, "U", 0.5, "split"), (f"{MONDAY}T10:39", "U", 50), (MONDAY, "U", 50), (MONDAY,)]
    assert close_fields(run(on(EAST, note()), events), "doubts") == [([{"symbol": "U", "reason": "close_jump"}],)]


# Fair value

NIGHT = [(f"{FRIDAY}T19:00", "F", 40), (f"{FRIDAY}T19:59", "F", 50), (f"{FRIDAY}T20:01", "F", 60), (FRIDAY, "U", 100)]


def fair_values(proxy, events, *times):
    levels = levels_of(run(on(WEST, note(lag=1, proxy=proxy)), [*events, (MONDAY,)]), MONDAY)
    return [levels[at].get("fair_value") for at in times]


def test_fair_value_moves_with_the_proxy_since_the_venue_stopped_for_as_long_as_that_is_fresh():
    events = [*NIGHT, (f"{MONDAY}T09:01", "F", 51), (f"{MONDAY}T09:10", "F", 80)]
    found = fair_values({"symbol": "F", "beta": -2}, events, "09:00:00", "09:01:00", "09:06:00", "09:07:00", "09:10:00")
    assert found == [None, 9600, 9600, None, 0]


def test_its_reference_is_taken_at_the_proxys_own_time_and_must_be_fresh_then():
    events = [*NIGHT, (f"{MONDAY}T09:01", "F", 44)]
    assert fair_values({"symbol": "F", "beta": 1, "at": "19:05"}, events, "09:01:00") == [11_000]
    assert fair_values({"symbol": "F", "beta": 1, "at": "19:06"}, events, "09:01:00") == [None]


def test_a_time_of_the_proxy_before_its_venue_opens_is_refused():
    with pytest.raises(BookError, match=r"proxy\.at: 00:30 is not after the open of venue\[1\]"):
        on(WEST, note(proxy={"symbol": "F", "beta": 1, "at": "00:30"}))


@pytest.mark.parametrize(("ex_date", "fair_value"), [(FRIDAY, 10_200), (MONDAY, None), (TUESDAY, 10_200)])
def test_there_is_no_fair_value_in_the_night_in_which_its_proxy_splits(ex_date, fair_value):
    events = [*NIGHT, (ex_date, "F", 2, "split"), (f"{MONDAY}T09:01", "F", 51)]
    assert fair_values({"symbol": "F", "beta": 1}, events, "09:01:00") == [fair_value]


def test_across_a_roll_both_prices_are_of_the_contract_of_the_notes_day():
    proxy = {"symbol": [{"symbol": "F"}, {"from": MONDAY, "symbol": "G"}], "beta": 1}
    events = [*NIGHT, (f"{FRIDAY}T19:58", "G", 200), (f"{MONDAY}T09:01", "F", 99), (f"{MONDAY}T09:01", "G", 202)]
    assert fair_values(proxy, events, "09:01:00") == [10_100]


def test_while_the_venue_trades_it_is_the_level_and_in_a_break_it_starts_from_that_break():
    live = Live(on(EAST, note(proxy={"symbol": "F", "beta": 1}, market="M")))
    live.feed((f"{MONDAY}T09:29", "U", 110), (f"{MONDAY}T09:30", "F", 50), (f"{MONDAY}T09:40", "F", 55))
    live.feed((f"{MONDAY}T09:40", "M", 12_221), (f"{MONDAY}T09:40",))
    levels = levels_by_time(live.messages)
    assert [levels[at].get("fair_value") for at in ("09:00:00", "09:29:00", "09:40:00")] == [None, 11_000, 12_100]
    assert (levels["09:40:00"]["level"], levels["09:40:00"]["fair_disparity"]) == (11_000, approx(1))
    view = EngineView(live.engine)
    assert (view.frozen().venue_phases, view.frozen().proxy_ns) == (["break"], {"NOTE": view.clock_ns})


def test_redemption_is_judged_at_the_notes_own_close_although_its_venue_trades_on():
    book = on(WEST | {"open": "10:00"}, note(lag=1, redemption={"below": 9000}))
    ticks = [(f"{MONDAY}T11:00", "U", 88), (f"{MONDAY}T11:30", "U", 95), (MONDAY, "U", 80)]
    messages = run(book, [*ticks, (f"{TUESDAY}T10:59", "U", 94), (f"{TUESDAY}T11:01", "U", 70), (TUESDAY,)], True)
    assert [(each["date"], each["value"]) for each in only(messages, "redemption")] == [(MONDAY, 8800)]


@pytest.mark.parametrize(("stamped", "calls_for_replay"), [("08:59", True), ("09:01", False)])
def test_a_late_tick_calls_for_a_replay_if_the_days_terms_may_stand_on_it(stamped, calls_for_replay):
    live = Live(on(EAST, note()))
    live.engine.correct_late_input("by itself")
    live.feed((f"{MONDAY}T09:02", "U", 101))
    live.feed_late(f"{MONDAY}T09:03", (f"{MONDAY}T{stamped}", "U", 102))
    assert (live.engine.late_input() is not None) == calls_for_replay


# Edits of a running book


def running(*notes):
    live = Live(on(WEST, *notes))
    live.feed((FRIDAY, "U", 110), (f"{MONDAY}T15:00", "U", 120))
    return live


def edit(live, book):
    check_edit(live.engine, book)
    live.engine = adopt(live.engine, book)
    return live.engine.take_messages()


def test_a_running_book_takes_a_holiday_of_its_venue_a_proxy_and_a_new_venue():
    live = running(note(lag=1))
    venues = [{"symbols": ["U"], "hours": WEST | {"closed": [TUESDAY]}}, {"symbols": ["V"], "hours": EAST}]
    notes = note(lag=1, proxy={"symbol": "F", "beta": 1}), note("NEW", "V", base_date=TUESDAY)
    edit(live, make_book(*notes, venue=venues, base_prices={"U": 100}))
    live.feed((f"{MONDAY}T20:00", "F", 50), (MONDAY, "U", 120), (f"{TUESDAY}T09:00", "F", 55), (TUESDAY, "V", 10))
    live.feed((WEDNESDAY, "V", 11), (WEDNESDAY,))
    assert levels_of(live.messages, TUESDAY)["09:00:00"]["fair_value"] == 13_200
    assert close_fields(live.messages, "index", "level", "status")[-2:] == [
        ("NOTE", 12_000, "official"),
        ("NEW", 11_000, "official"),
    ]


@pytest.mark.parametrize(
    ("book", "words"),
    [
        (on(WEST | {"closed": [FRIDAY]}, note(lag=1)), r"venue\[1\].hours.closed gains 2024-01-05"),
        (on(WEST | {"open": "13:00"}, note(lag=1)), r"venue\[1\].hours.open was 14:00"),
        (on(WEST, note(lag=1), base_prices={"U": 101}), "base_prices.U was 100"),
        (make_book(note(lag=1), base_prices={"U": 100}), "U was on a venue and is now on the book's hours"),
    ],
)
def test_an_edit_of_a_venues_past_is_refused(book, words):
    with pytest.raises(BookError, match=words):
        edit(running(note(lag=1)), book)


def test_a_last_day_that_is_named_after_its_close_gives_the_final_value_once():
    live, ending = running(note(lag=1)), {"lag": 1, "last_date": MONDAY, "payment_date": WEDNESDAY}
    [final] = edit(live, on(WEST, note(**ending)))
    assert (final["type"], final["amount"], final["payment_date"]) == ("final_value", 11_000, WEDNESDAY)
    assert edit(live, on(WEST, note(**ending, name="The same"))) == []
    with pytest.raises(BookError, match="last_date was 2024-01-08 and is now 2024-01-09"):
        edit(live, on(WEST, note(**ending | {"last_date": TUESDAY})))


def test_a_split_is_no_move_in_a_close_that_comes_after_the_notes_settle():
    events = [(FRIDAY, "U", 100), (MONDAY, "U", 2, "split"), (MONDAY, "U", 55), (TUESDAY, "U", 60), (WEDNESDAY,)]
    restated = [each for each in only(run(on(WEST, note()), events), "restated") if each["scope"] != "intraday"]
    assert [(each["date"], each["level"]) for each in restated] == [(MONDAY, 11_000), (TUESDAY, 12_000)]


@pytest.mark.parametrize(("stamp", "warned"), [(f"{THURSDAY}T15:00", [True]), (THURSDAY, [])], ids=["tick", "close"])
def test_a_note_that_starts_from_a_tick_of_its_venue_is_warned_of(stamp, warned):
    live = Live(on(WEST, note(lag=1), base_prices={}))
    live.feed((stamp, "U", 90), (FRIDAY, "U", 100), (MONDAY,))
    assert [f"U has no official close of {THURSDAY}" in each for each in live.engine.take_warnings()] == warned


def test_after_a_notes_split_a_running_book_takes_a_new_count_only_with_a_date():
    live = Live(on(WEST, note(lag=1, units=1000)))
    live.feed((FRIDAY, "U", 100), (MONDAY, "NOTE", 4, "split"), (MONDAY,))
    check_edit(live.engine, on(WEST, note(lag=1, units=1000, market="M")))
    with pytest.raises(BookError, match="units is a count from before the note's split"):
        check_edit(live.engine, on(WEST, note(lag=1, units=5000)))
    dated = on(WEST, note(lag=1, units=[{"value": 1000}, {"from": TUESDAY, "value": 5000}]))
    check_edit(live.engine, dated)
    live.engine = adopt(live.engine, dated)
    live.feed((TUESDAY,))
    assert [each["units"] for each in only(live.messages, "open")] == [4000, 5000]
