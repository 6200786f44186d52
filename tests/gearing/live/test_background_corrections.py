"""A book goes on while it is corrected, and many cancellations need no replay at all. All data is made up."""

import pytest
from aiokafka.errors import ProducerFenced
from pytest import approx

import gearing
from engine.restatement.corrections import Request
from feeds.lists.corrections import from_option
from feeds.ordering import recent
from gearing.live.corrections import corrector
from gearing.live.corrections.pacing import REST_PER_SECOND_IN_A_BACKLOG, REST_PER_SECOND_OF_WORK, Pacing
from gearing.operating.late_rejects import correction_for
from tests.gearing.live.test_late_input import closes, event, live_on, passed, story
from tests.support.builders import MONDAY, TUESDAY, only

DOUBT = [{"symbol": "U", "reason": "late_input"}]


def turns(live, *events):
    """The owner goes on for two seconds, but what it does in the background does not finish."""
    live.world.background_may_finish.clear()
    live.put(None, *events)
    for _ in range(4):
        live.turn(0.5)


def under_correction():
    """A late 160 at 09:10 has come. It resets the index at 400, on 160."""
    live = live_on()
    live.send([event("09:40", 120), passed("09:41")])
    turns(live, event("09:10", 160), passed("09:41:01"))
    assert live.world.background_jobs == 1
    return live


@pytest.mark.parametrize("tail_at_the_swap", [0, 1000])
def test_levels_go_on_with_a_doubt_and_the_correction_catches_up_with_them(tail_at_the_swap, monkeypatch):
    monkeypatch.setattr(corrector, "TAIL_PLAYED_AT_THE_SWAP", tail_at_the_swap)
    live = under_correction()
    turns(live, event("09:42:30", 144), passed("09:43"))
    assert [(each["level"], each["doubts"]) for each in live.messages[-2:]] == [(800, DOUBT), (560, DOUBT)]
    live.send([])
    assert (only(live.messages, "restated")[0]["level"], live.replays) == (440, 1)
    live.send([passed("09:44")])
    assert (live.messages[-1]["level"], live.messages[-1].get("doubts")) == (440, None)
    assert live.replayed_journal() == live.published


def test_late_input_that_comes_during_a_correction_gets_the_next_one():
    live = under_correction()
    turns(live, event("09:20", 150), passed("09:42"))
    live.send([passed(MONDAY)])
    assert (closes(live), live.replays) == ([approx(500 * 1.2)], 2)


def test_the_close_waits_for_a_correction_that_is_under_way():
    live = under_correction()
    turns(live, passed(MONDAY))
    assert "close" not in story(live.messages)
    live.send([])
    assert only(live.messages, "close")[0]["level"] == 500


def test_a_book_stops_reading_while_a_correction_is_far_behind(monkeypatch):
    monkeypatch.setattr(corrector, "LONGEST_TAIL", 2)
    live = under_correction()
    turns(live, *(event(f"09:42:0{second}", 120) for second in range(5)), passed("09:43"))
    turns(live, passed("09:44"))
    assert live.messages[-1]["ts"] == f"{MONDAY}T09:43:00Z"


@pytest.mark.parametrize("self_correct", [True, False])
def test_a_request_outlives_its_owner_and_a_refused_one_leaves_no_doubt(self_correct):
    live = live_on(self_correct=self_correct)
    live.send([event("09:10", 160), event("09:11", 110), passed("09:41")])
    for id, time in (("wrong", "09:09"), ("right", "09:10")):
        live.ask(Request(id, "a bad print", (from_option(live.book, "cancel", f"U@{MONDAY}T{time}:00"),)))
    turns(live, passed("09:42"))
    turns(live, passed("09:43"))
    assert live.messages[-1]["doubts"] == DOUBT
    live.restart()
    live.send([])
    live.send([passed(MONDAY)])
    assert [(answer.id, bool(answer.error)) for answer in live.answers()] == [("wrong", True), ("right", False)]
    assert (closes(live), live.messages[-1].get("doubts")) == ([approx(900)], None)


def test_an_owner_that_has_been_fenced_logs_no_restatement(caplog):
    caplog.set_level("INFO")
    live = under_correction()
    live.world.loses_next_commit = True
    with pytest.raises(ProducerFenced):
        live.work()
    assert "took in" not in caplog.text
    live.restart()
    live.send([])
    assert caplog.text.count("took in late input of U") == 1


@pytest.mark.parametrize("remembered", [0, 1000])
@pytest.mark.parametrize(
    ("cancel", "replays", "rejects"),
    [
        (event("09:20", None, type="cancel"), 0, 0),
        (event("09:35", None, type="cancel", id="b"), 0, 0),
        (event("09:21", None, type="cancel"), 0, 1),
        (event("09:35", None, type="cancel", id="unknown"), 0, 1),
        (event("09:40", None, type="cancel"), 1, 0),
    ],
)
def test_a_harmless_cancellation_costs_no_replay_and_is_rejected_once_if_it_fits_nothing(
    cancel, replays, rejects, remembered, monkeypatch
):
    monkeypatch.setattr(recent, "SAVED", remembered)
    live = live_on()
    live.restart(live.send([event("09:10", 101, id="a"), event("09:20", 140, id="b"), passed("09:30")]))
    live.send([event("09:40", 102, id="c"), passed("09:41")])
    live.restart(live.send([cancel, passed("09:42")]))
    assert (live.replays, len(live.rejects)) == (replays, rejects)
    live.restate(Request("again", "made up"))
    live.send([passed(MONDAY)])
    assert (closes(live), len(live.rejects)) == ([approx(600 if replays else 980)], rejects)
    assert not any("doubts" in each for each in only(live.messages, "level")) or replays


def test_an_index_that_a_late_tick_ends_has_no_close_as_in_a_replay():
    live = live_on()
    live.send([event("10:00", 101), passed(MONDAY)])
    live.send([event("09:30", 210), passed("13:00")])
    [restated] = only(live.messages, "restated")
    assert (restated["old_level"], restated["level"], live.messages[-1]["type"]) == (990, None, "terminated")
    assert [close["level"] for close in gearing.Ledger(live.messages).closes()] == [0]


@pytest.mark.parametrize(("second", "expected"), [(5, 990), (15, 400 * (2 - 101 / 160))])
def test_a_backups_rejected_tick_that_is_taken_in_counts_only_in_a_silence(second, expected):
    live = live_on(source=[{"topic": "a"}, {"topic": "b", "priority": 2}])
    live.deliver("a", event("09:30", 100), event("10:30", 101), passed(f"{TUESDAY}T10:00"))
    live.catch_up()
    live.deliver("b", event(f"09:30:{second:02}", 160))
    live.catch_up()
    live.restate(Request("rejects", "made up", tuple(correction_for(live.book, each) for each in live.rejects)))
    assert (len(live.rejects), closes(live)) == (1, [approx(expected)])


@pytest.mark.parametrize(
    ("has_backlog", "rest"), [(False, REST_PER_SECOND_OF_WORK), (True, REST_PER_SECOND_IN_A_BACKLOG)]
)
def test_a_back_fill_that_never_pauses_leaves_the_book_its_rest_between_replays(has_backlog, rest):
    pacing = Pacing()
    pacing.note_replay(started=0, now=10)
    due = [second for second in range(10, 400) if pacing.is_due(second, has_backlog, second)]
    assert due[0] == 10 + 10 * rest


def test_a_replay_that_a_frozen_worker_dragged_out_for_a_day_puts_the_next_off_by_a_minute():
    pacing = Pacing()
    pacing.note_replay(started=0, now=86_400)
    assert [pacing.is_due(1, False, 86_400 + second) for second in (0, 59, 60)] == [False, False, True]
