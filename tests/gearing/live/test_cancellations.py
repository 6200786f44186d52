"""Which tick a cancellation takes out, and what is left of rejects that are taken in later. All data is made up."""

import pytest
from pytest import approx

import gearing
from engine.restatement.corrections import Request
from feeds.lists.corrections import from_option
from gearing.operating.late_rejects import correction_for
from tests.gearing.live.test_late_input import BASKET, closes, event, live_on, passed
from tests.support.builders import MONDAY, TUESDAY, only

NEXT_MORNING = passed(f"{TUESDAY}T09:30:00")
A_MINUTE_ON = passed(f"{TUESDAY}T09:31:00")


def cancel(ts, **more):
    return event(ts, None, type="cancel", **more)


def live_and_from_a_file(*parts):
    live = live_on()
    for part in parts:
        live.send(part)
    events = [each for part in parts for each in part if each.get("type") != "heartbeat"]
    replayed = gearing.replay(live.book, events, until=MONDAY).messages
    assert closes(live) == [each["unrounded"] for each in only(replayed, "close")]
    return live


def take_in_rejects(live):
    live.restate(Request("rejects", "made up", tuple(correction_for(live.book, each) for each in live.rejects)))


def test_an_id_names_an_earlier_tick_and_not_the_one_beside_the_cancellation():
    live = live_and_from_a_file(
        [event("09:20", 160, id="bad"), event("09:20:01", 101, id="next"), passed("09:21")],
        [event("09:22", 102, id="good"), cancel("09:22", id="bad"), passed(MONDAY)],
    )
    assert (closes(live), live.rejects) == (approx([980]), [])


def test_an_unknown_id_leaves_a_tick_that_has_another():
    live = live_and_from_a_file(
        [event("10:59", 110, id="good"), passed("10:59:30")], [cancel("10:59", id="unknown"), passed(MONDAY)]
    )
    assert (closes(live), [each["reason"] for each in live.rejects]) == (approx([900]), ["unmatched"])


def test_the_right_print_may_follow_with_the_same_stamp():
    live = live_and_from_a_file(
        [event("10:40", 160), passed("10:41")],
        [cancel("10:40"), passed("10:42")],
        [event("10:40", 106), passed(MONDAY)],
    )
    assert (closes(live), live.rejects) == (approx([940]), [])


def test_a_cancellation_that_a_second_tick_makes_ambiguous_is_rejected_then():
    live = live_on()
    live.send([passed("10:41"), cancel("10:40"), event("10:40", 110), passed("10:42")])
    assert not live.rejects
    live.send([event("10:40", 106), passed(MONDAY)])
    assert "several ticks fit" in live.rejects[0]["detail"]


def test_a_rejected_cancellation_keeps_its_id():
    live = live_on()
    live.send([event("09:20", 160, id="bad"), event("09:20:01", 101), event("10:59", 110, id="good"), NEXT_MORNING])
    live.send([cancel("10:59", id="bad"), A_MINUTE_ON])
    take_in_rejects(live)
    assert closes(live) == approx([900])


def test_a_rejected_cancellation_finds_a_tick_that_was_rejected_after_it():
    live = live_on()
    live.send([event("09:20", 101), NEXT_MORNING])
    live.send([cancel("10:59", id="bad"), event("10:58", 110, id="bad"), event("10:57", 105), A_MINUTE_ON])
    take_in_rejects(live)
    assert closes(live) == approx([950])


@pytest.mark.parametrize(("ids", "paid"), [("ab", 10), ("aa", 5)])
def test_equal_late_dividends_are_two_if_their_ids_differ(ids, paid):
    live = live_on(BASKET)
    live.send([passed("10:00"), *(event(MONDAY, 5, type="dividend", id=id) for id in ids)])
    live.send([event(MONDAY, 100), passed(MONDAY)])
    take_in_rejects(live)
    assert closes(live, "BASKET") == approx([1000 * 200 / (200 - paid)])


@pytest.mark.parametrize(("action", "named", "expected"), [("replace", "=109", 910), ("cancel", "", 1000)])
def test_a_rejected_copy_does_not_undo_an_operators_correction(action, named, expected):
    live = live_on()
    live.send([event(MONDAY, 190), NEXT_MORNING])
    live.send([event(MONDAY, 190), A_MINUTE_ON])
    live.restate(Request("typo", "made up", (from_option(live.book, action, f"U@{MONDAY}{named}"),)))
    take_in_rejects(live)
    assert closes(live) == approx([expected])


@pytest.mark.parametrize(("copies", "expected"), [(1, 990), (2, 800)])
def test_a_late_close_that_max_jump_refuses_is_rejected_and_counts_if_sent_again(copies, expected):
    live = live_on(max_jump=10)
    live.send([event("10:59:50", 101), NEXT_MORNING])
    live.send([*[event(MONDAY, 120)] * copies, A_MINUTE_ON])
    assert closes(live) == approx([expected])
    live.restate(Request("again", "made up"))
    assert [each["reason"] for each in live.rejects] == ["jump"]


def test_a_close_that_comes_after_sunday_evenings_open_is_fridays():
    live = live_on(hours={"open": "19:00", "close": "15:00", "settle": "16:00"})
    live.send([event("2024-01-12T14:00:00", 101), passed("2024-01-14T19:04:00")])
    live.send([event("2024-01-14T19:05:00", 110, type="close"), passed("2024-01-14T19:06:00")])
    assert closes(live)[-1] == approx(900)


def test_a_lagged_notes_punctual_close_needs_no_operator():
    note = {"id": "NOTE", "method": "note", "underlying": "U", "base_level": 10_000, "fee": 0, "lag": 1}
    live = live_on(note, self_correct=False)
    live.send([passed(MONDAY), event(f"{TUESDAY}T06:00:00", 110, type="close"), passed(TUESDAY)])
    assert closes(live, "NOTE") == [10_000, 11_000]
    assert live.pipeline.engine.late_input() is None
