"""Notes and every style of reset are worked through in decimal, and agree with the engine."""

import pytest

import gearing
from engine.core import Engine
from engine.methods.note import Note
from engine.storage import snapshot
from engine.storage.journal import Checkpoint, Events
from gearing.explaining.question import Question
from gearing.explaining.recorded import from_entries
from tests.publishers.venue_scene import EVENTS, venue_scene
from tests.support.builders import FRIDAY, MONDAY, TUESDAY
from tests.support.scenarios import LINKED_SCENARIOS, SCENARIOS

SCENARIO = SCENARIOS["notes"](1)
BOOK = SCENARIO.book()


@pytest.mark.parametrize("id", BOOK.indices)
def test_its_levels_and_closes_agree(id):
    entries = [Checkpoint(BOOK.base_date, snapshot.save(Engine(BOOK))), Events.of(SCENARIO.batch)]
    messages = [each for each in Engine(BOOK).step(SCENARIO.batch).messages if each["index"] == id]
    resets = [each["ts"] for each in messages if each.get("status") == "reset"]
    for at in ("2024-01-10T09:00", "2024-01-10T10:30", "2024-01-10", "2024-01-11T09:00", *resets[-1:]):
        explanation = from_entries(Question.of(BOOK, id, at), entries)
        assert explanation.workings[0].index == id
        assert explanation.agrees, str(explanation)


def test_a_notes_rounded_close_is_not_called_unrounded():
    entries = [Checkpoint(BOOK.base_date, snapshot.save(Engine(BOOK))), Events.of(SCENARIO.batch)]
    id = next(id for id, index in BOOK.indices.items() if isinstance(index, Note))
    [working, *_] = from_entries(Question.of(BOOK, id, "2024-01-10"), entries).workings
    assert [each.source for each in working.inputs if each.name == "value_ref"] == ["its close of 2024-01-09"]
    assert working.conclusion.endswith("This agrees with the message.")


def explained(at, events=EVENTS, **keys):
    rows = [dict(zip(("ts", "symbol", "price", "type"), event, strict=False)) for event in events]
    explanation = gearing.explain(venue_scene(**keys).book, [*rows, {"ts": TUESDAY, "type": "heartbeat"}], at=at)
    assert explanation.agrees, str(explanation)
    return explanation.workings


def source(working, name):
    return next((each.value, each.source) for each in working.inputs if each.name == name)


def test_a_level_on_a_shut_venue_names_its_close_and_works_the_fair_value():
    level, fair = explained(f"{MONDAY}T09:12")
    assert source(level, "U") == ("110", f"official close of U for {FRIDAY}; its market is shut")
    assert source(fair, "F_ref") == ("200", f"tick of F at {FRIDAY}T13:59:00, its last when the underlying stopped")
    assert (level.steps[-1].value, fair.steps[-1].value) == ("11000", "12100")
    (level,) = explained(f"{MONDAY}T10:02")
    assert source(level, "U") == ("121", f"tick of U at {MONDAY}T10:01:00")


def test_a_close_names_the_venues_day_and_what_stood_in_for_a_missing_close():
    (close,) = explained(MONDAY)
    assert source(close, "U") == ("110", f"official close of U for {FRIDAY}, its last trading day before {MONDAY}")
    (close,) = explained(TUESDAY)
    assert source(close, "U")[1].endswith(f"T10:01:00, standing in for the official close of {MONDAY}")


def test_a_notes_own_distribution_and_split_and_its_underlyings_split_are_worked():
    actions = [(TUESDAY, "N", 1000, "dividend"), (TUESDAY, "N", 4, "split"), (MONDAY, "U", 2, "split")]
    (close,) = explained(MONDAY, [*EVENTS[:-1], *actions])
    assert source(close, "U")[0] == "55"
    assert source(close, "U")[1].endswith("110 before its split")
    (close,) = explained(TUESDAY, [*EVENTS[:-1], *actions], last_date=TUESDAY, payment_date="2024-01-11")
    assert (close.steps[0].filled, close.steps[0].value) == ("round((11000 - 1000) / 4, 2)", "2500")
    assert any("holders get 2500" in note for note in close.notes)


def test_a_note_that_shares_a_linked_indexs_reset_or_ending_agrees():
    scenario = LINKED_SCENARIOS["links"](1)
    book = scenario.book()
    entries = [Checkpoint(book.base_date, snapshot.save(Engine(book))), Events.of(scenario.batch)]
    levels = {each["status"]: each for each in Engine(book).step(scenario.batch).messages if each["type"] == "level"}
    for status in ("triggered", "reset", "terminated"):
        explanation = from_entries(Question.of(book, levels[status]["index"], levels[status]["ts"]), entries)
        assert (explanation.message["status"], len(explanation.workings), explanation.agrees) == (status, 1, True)
