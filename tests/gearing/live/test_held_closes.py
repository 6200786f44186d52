"""Closes that wait for an operator. All data is made up: SHORT is 1000 at a U of 100, and moves against it."""

from datetime import date

import jsonschema
import pytest
from pytest import approx

from engine.latest import Latest
from engine.messages.ledger import Ledger
from engine.messages.states import follow, new_state
from engine.restatement.corrections import Request
from feeds.lists.corrections import from_option
from gearing.live.control import SuspendRequest
from gearing.schemas import schema
from tests.simulator.control import Controlled, simulate_held_links
from tests.simulator.service import SETTINGS
from tests.support.builders import MONDAY, TUESDAY, make_book, only, run, short
from tests.support.links import linking, note

DAY, NEXT_DAY = date.fromisoformat(MONDAY), date.fromisoformat(TUESDAY)
MESSAGE = jsonschema.Draft202012Validator(schema("message"))


def book_with(*indices, hold="always", **control):
    hours = {"publish_every": 1800}
    return make_book(*indices or [short()], hours=hours, base_prices={"U": 100}, control={"hold_close": hold} | control)


def event(ts, price, symbol="U"):
    return {"ts": ts, "symbol": symbol, "price": price}


def passed(ts):
    return {"ts": ts, "type": "heartbeat"}


def closed(book, *events):
    live = Controlled(book)
    live.send([*(events or [event(MONDAY, 90)]), passed(MONDAY)])
    return live


def story(live, index="SHORT"):
    """What desks are told of closes."""
    assert live.replayed_journal() == live.published
    own = [each for each in live.messages if each["index"] == index]
    assert [each["seq"] for each in own] == list(range(1, len(own) + 1))
    told = [each for each in own if each["type"] not in ("open", "level") and each.get("scope") != "intraday"]
    for message in told:
        MESSAGE.validate(message)
    return [(each["type"], each.get("level"), *each.get("held_for", ())) for each in told]


def latest(live, index="SHORT"):
    [state] = Latest().messages(live.pipeline.engine, [index])
    return state["phase"], state["level"], state["status"]


def replace(live, text):
    return live.do(Request(live.new_id(), "made up", (from_option(live.book, "replace", text),)))


def test_a_held_close_goes_out_on_release_as_a_replay_of_files_gives_it():
    live = closed(book_with())
    assert latest(live) == ("closed", 1000, "stale")
    live.restart()
    assert live.do(live.release(DAY)).indices == 1
    assert story(live) == [("provisional_close", 1100, "always"), ("close", 1100)]
    assert latest(live) == ("closed", 1100, "official")
    [replayed] = only(run(live.book, [(MONDAY, "U", 90)]), "close")
    assert live.messages[-1] == replayed | {"seq": replayed["seq"] + 1}
    assert live.audit()[-1]["changes"] == [{"what": f"close of SHORT on {MONDAY}", "old": None, "new": 1100}]


@pytest.mark.parametrize(
    ("events", "held_for"),
    [
        ([event(MONDAY, 90), event(MONDAY, 1100.11, "THEIRS")], None),
        ([event(MONDAY, 90), event(MONDAY, 1100.12, "THEIRS")], ["gap"]),
        ([event(MONDAY, 90), event(MONDAY, 1099.88, "THEIRS")], ["gap"]),
        ([event(MONDAY, 90)], ["no_provider_close"]),
        ([event(f"{MONDAY}T10:59", 1100, "THEIRS"), event(MONDAY, 90)], ["no_provider_close"]),
        ([event(f"{MONDAY}T10:59", 90), event(MONDAY, 1100, "THEIRS")], ["not_official"]),
        ([event(f"{MONDAY}T10:59", 120), event(MONDAY, 90), event(MONDAY, 1100, "THEIRS")], ["doubts"]),
    ],
)
def test_what_makes_a_close_doubtful(events, held_for):
    live = closed(book_with(short(compare_with="THEIRS"), hold="doubtful"), *events)
    assert story(live) == [("provisional_close", 1100, *held_for) if held_for else ("close", 1100)]


def test_levels_go_on_from_a_held_close_and_its_late_release_leaves_the_day_as_it_is():
    live = closed(book_with())
    live.send([event(f"{TUESDAY}T09:29:59", 99), passed(f"{TUESDAY}T09:31")])
    assert latest(live) == ("live", 990, "live")
    live.do(live.release(DAY))
    assert (live.messages[-1]["date"], live.messages[-1]["level"]) == (MONDAY, 1100)
    assert latest(live) == ("live", 990, "live")

    state, ledger, phases = new_state("test", "SHORT"), Ledger(), {}
    for message in live.messages:
        follow(state, message)
        ledger.take([message])
        day = ledger.day("test", "SHORT", MONDAY)
        phases[message["type"]] = state["date"], state["phase"], state["level"], bool(day.provisional), bool(day.close)
    assert phases["provisional_close"] == (MONDAY, "closed", 1000, True, False)
    assert phases["close"] == (TUESDAY, "live", 990, False, True)


def test_a_restatement_replaces_what_waits_and_a_release_of_the_old_value_is_refused():
    live = closed(book_with())
    stale = live.release(DAY)
    assert replace(live, f"U@{MONDAY}=95").held == 1
    assert "no longer those that were shown" in live.do(stale).error
    live.do(live.release(DAY))
    replace(live, f"U@{MONDAY}=96")
    assert story(live) == [
        ("provisional_close", 1100, "always"),
        ("provisional_close", 1050, "always"),
        ("close", 1050),
        ("restated", 1040),
    ]
    assert (live.messages[-1]["revision"], live.messages[-1]["old_level"]) == (1, 1050)


@pytest.mark.parametrize("comes_at", [f"{MONDAY}T13:00", f"{TUESDAY}T09:40"], ids=["that evening", "by a replay"])
def test_the_services_own_correction_of_a_released_close_waits_too(comes_at):
    live = closed(book_with(hold="doubtful"), event(f"{MONDAY}T10:59", 90))
    live.do(live.release(DAY))
    live.send([passed(comes_at)])
    live.send([event(MONDAY, 91), passed(f"{comes_at}:01")])
    assert story(live)[1:] == [("close", 1100), ("provisional_close", 1090, "correction")]
    own = live.audit()[-1]
    assert (own["action"], own["by"], own["changes"][0]["old"], own["changes"][0]["new"]) == (
        "restate",
        "service",
        1100,
        1090,
    )
    live.do(live.release(DAY))
    restated = live.messages[-1]
    assert [restated[key] for key in ("type", "old_level", "level", "status", "revision")] == [
        *("restated", 1100, 1090, "official", 1)
    ]
    assert len(story(live)) == 4


def test_a_correction_of_a_held_close_withdraws_its_days_notices_on_release():
    live = closed(book_with(), event(f"{MONDAY}T09:10", 160), event(f"{MONDAY}T10:00", 100), event(MONDAY, 100))
    assert "reset" in [each[0] for each in story(live)]
    replace(live, f"U@{MONDAY}T09:10=101")
    live.do(live.release(DAY))
    assert story(live)[-3:] == [("provisional_close", 1000, "always"), ("close", 1000), ("restated", 1000)]
    assert set(live.messages[-1]["withdrawn"]) == {"trigger", "blackout", "reset"}


def test_a_close_that_is_released_during_a_suspension_goes_out_at_its_end():
    live = closed(book_with())
    live.do(SuspendRequest("stop", (), "made up"))
    live.do(live.release(DAY))
    assert story(live)[-1] == ("halted", None)
    live.do(SuspendRequest("go", (), None))
    assert story(live)[-1] == ("close", 1100)


def test_a_late_release_during_a_suspension_leaves_latest_at_the_newer_close():
    live = closed(book_with())
    live.send([event(TUESDAY, 99), passed(TUESDAY)])
    live.do(live.release(NEXT_DAY))
    for request in (SuspendRequest("stop", (), "made up"), live.release(DAY), SuspendRequest("go", (), None)):
        live.do(request)
    assert (story(live)[-1], latest(live)) == (("close", 1100), ("closed", 990, "official"))


def test_latest_shows_a_close_that_equals_a_held_one_of_another_day():
    live = closed(book_with(short(compare_with="THEIRS"), hold="doubtful"))
    live.send([event(TUESDAY, 90), event(TUESDAY, 1100, "THEIRS"), passed(TUESDAY)])
    assert latest(live) == ("closed", 1100, "official")


def test_latest_does_not_show_a_held_correction_that_would_end_the_index():
    live = closed(book_with())
    live.do(live.release(DAY))
    live.send([event(f"{MONDAY}T{time}", 300) for time in ("09:10", "09:16", "09:20")] + [passed(f"{MONDAY}T13:00")])
    assert story(live)[-1][:2] == ("provisional_close", None)
    assert latest(live)[1:] == (1100, "official")


def test_no_edit_loses_a_held_close_or_hides_its_correction():
    other = short(id="OTHER")
    live = closed(book_with(short(last_date=MONDAY), other))
    assert "still held back" in live.do(live.edit(index=[other])).error
    assert not live.do(live.edit(control=None)).error
    replace(live, f"U@{MONDAY}=95")
    assert story(live)[-1] == ("provisional_close", 1050, "correction")
    live.do(live.release(DAY))
    assert not live.do(live.edit(index=[other])).error


def test_a_note_and_its_final_value_wait_for_the_index_beneath():
    ending = note("N", "SHORT", last_date=MONDAY, payment_date="2024-01-12")
    live = closed(book_with(short(compare_with="THEIRS"), ending, hold="doubtful"))
    assert story(live, "N") == [("provisional_close", 11_000, "underlying")]
    assert live.pipeline.view.releasable(DAY, ["N"]) == []
    assert live.do(live.release(DAY, "SHORT")).indices == 2
    assert story(live, "N")[1:] == [("close", 11_000), ("final_value", None)]


@pytest.mark.parametrize("control", [{}, {"control": {"hold_close": "doubtful"}}], ids=["plain", "with control"])
@pytest.mark.parametrize("released_at", [f"{MONDAY}T13:00", f"{TUESDAY}T09:40", "2024-01-18T09:40"])
def test_a_linked_note_waits_for_its_index_and_then_closes_officially(control, released_at):
    index = Controlled(book_with(short(compare_with="THEIRS"), hold="doubtful"))
    notes, heard = Controlled(linking(index.book, note("N", "SHORT"), **control)), 0
    notes.world.tells_of_ends = True

    def pass_on(ts):
        nonlocal heard
        notes.put(SETTINGS.topics["levels"], *index.published[heard:], key=b"SHORT")
        heard = len(index.published)
        notes.send([passed(ts)])

    for events in ([event(MONDAY, 90), passed(MONDAY)], [passed(released_at)]):
        index.send(events)
        pass_on(events[-1]["ts"])
    assert only(notes.messages, "close") == []
    assert bool(only(notes.messages, "provisional_close")) == bool(control)
    replace(index, f"U@{MONDAY}=95")
    pass_on(f"{released_at}:01")
    assert only(notes.messages, "close") == []
    index.do(index.release(DAY))
    pass_on(f"{released_at}:02")
    [close] = only(notes.messages, "close")
    assert (close["date"], close["unrounded"], close["status"]) == (MONDAY, approx(10_500), "official")
    assert "restated" not in [each[0] for each in story(notes, "N")]


def test_a_seed_of_the_simulator_with_linked_notes():
    assert only(simulate_held_links(2).messages, "close")


def test_latest_shows_the_0_of_a_correction_that_ends_the_index_only_once_that_is_released():
    live = closed(book_with())
    live.do(live.release(DAY))
    live.send([passed(f"{MONDAY}T13:00")])
    live.send([*(event(f"{MONDAY}T09:{minute}", 250) for minute in (10, 11, 20)), passed(f"{MONDAY}T13:01")])
    assert latest(live)[1:] == (1100, "official")
    live.do(live.release(DAY))
    assert story(live)[-2:] == [("restated", None), ("terminated", None)]
    assert latest(live) == ("ended", 0, "terminated")


def test_latest_follows_a_close_that_was_restated_during_a_suspension():
    live = closed(book_with(hold="never"))
    live.do(SuspendRequest("stop", (), "made up"))
    replace(live, f"U@{MONDAY}=95")
    assert latest(live)[1] == 1100
    live.do(SuspendRequest("go", (), None))
    assert story(live)[-1] == ("restated", 1050)
    assert latest(live) == ("closed", 1050, "official")
