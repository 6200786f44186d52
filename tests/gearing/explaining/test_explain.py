"""Which level is explained, and what is said about it. All prices are made up."""

from dataclasses import replace
from datetime import date

import numpy as np
import pytest

import gearing
from engine.core import Engine
from engine.storage import snapshot
from engine.storage.journal import Checkpoint, Events, Restatement
from gearing.explaining.question import Question
from gearing.explaining.recorded import from_entries
from tests.support.builders import FRIDAY, MONDAY, TUESDAY, make_batch, make_book, only, short

BASE = (FRIDAY, "U", 100)
SPIKE = [
    BASE,
    (f"{MONDAY}T09:10:30", "U", 151),
    (f"{MONDAY}T09:17:00", "U", 150),
    (f"{MONDAY}T09:20:00", "U", 170),
    (f"{MONDAY}T09:40:00", "U", 144),
    (MONDAY, "U", 168),
]


def explain(book, events, at, index=None):
    rows = [dict(zip(("ts", "symbol", "price", "type"), event, strict=False)) for event in events]
    explanation = gearing.explain(book, rows, at=at, index=index)
    assert explanation.agrees
    return explanation


def inputs(explanation):
    return {each.name: each for each in explanation.workings[0].inputs}


def notes(explanation):
    return " ".join(explanation.workings[0].notes)


def journal(book, batch):
    return [Checkpoint(book.base_date, snapshot.save(Engine(book))), Events.of(batch)]


def test_a_level_shows_its_numbers_and_their_sources():
    book = make_book(short(rate=[{"symbol": "R", "plus": 0.085}], borrow_cost=1.2))
    ticks = [(f"{MONDAY}T09:04:30", "U", 102), (f"{MONDAY}T09:05:00.001", "U", 90)]
    explanation = explain(book, [BASE, (FRIDAY, "R", 3.515), *ticks], f"{MONDAY}T09:05")

    level = explanation.workings[0].steps[-1]
    assert level.filled == "1000 * (1 + (-1) * 0.02 + ((1 - (-1)) * 3.6% + (-1) * 1.2%) * 3/360)"
    assert (level.value, explanation.message["level"], explanation.silence) == ("980.5", 980.5, None)
    assert {name: each.source for name, each in inputs(explanation).items()} == {
        "L": "the book's `leverage`",
        "U": "tick of U at 2024-01-08T09:04:30",
        "U_ref": "official close of U for 2024-01-05",
        "level_ref": "the book's base level, for 2024-01-05",
        "d": "calendar days since the trading day 2024-01-05",
        "IR": "R 3.515 of 2024-01-05T12:00:00, the newest before the open, plus 0.085 from the book",
        "C": "the book's `borrow_cost`",
    }


def test_prices_that_are_not_official_closes_say_so():
    book = make_book(short(), base_prices={"U": 100})
    events = [(f"{MONDAY}T10:00:00", "U", 101), (f"{TUESDAY}T10:00:00", "U", 102)]
    carried = "no tick yet today, so carried over: "
    last_tick = "last tick (no official close) of U at 2024-01-08T10:00:00"
    first = inputs(explain(book, events, f"{MONDAY}T09:30"))["U"]
    assert first.source == f"{carried}the book's base price of U, for 2024-01-05"
    assert inputs(explain(book, events, MONDAY))["U"].source == last_tick
    assert inputs(explain(book, events, f"{TUESDAY}T09:30"))["U"].source == carried + last_tick


def test_a_late_tick_shows_both_its_times():
    book = make_book(short())
    batch = make_batch(book, [BASE, (f"{MONDAY}T09:05:01", "U", 102), (f"{MONDAY}T09:06",)])
    batch = replace(batch, stamped=batch.ts - np.array([0, 3 * 10**9, 0]))
    tick = inputs(from_entries(Question.of(book, None, f"{MONDAY}T09:06"), journal(book, batch)))["U"]
    assert (tick.stamped, tick.ts) == ("2024-01-08T09:04:58Z", "2024-01-08T09:05:01Z")
    assert "came late" in tick.source


def test_a_reset_is_the_average_on_the_old_references():
    explanation = explain(make_book(short()), SPIKE, f"{MONDAY}T09:25:30")
    given = inputs(explanation)
    assert (given["U"].value, given["U_ref"].value, explanation.message["level"]) == ("160", "100", 400)
    assert "2 ticks" in given["U"].source
    assert "The price was 151, and the threshold 50%, at 150" in notes(explanation)


@pytest.mark.parametrize(("at", "level"), [(f"{MONDAY}T09:40", "440"), (MONDAY, "380")])
def test_after_a_reset_the_averages_are_the_references(at, level):
    explanation = explain(make_book(short()), SPIKE, at)
    assert [inputs(explanation)[name].value for name in ("U_ref", "level_ref", "d")] == ["160", "400", "0"]
    assert explanation.workings[0].steps[-1].value == level


@pytest.mark.parametrize(
    ("at", "silence", "published"),
    [
        ("2023-06-01", "not_started", None),
        (FRIDAY, "not_started", None),
        (f"{MONDAY}T08:59", "not_started", None),
        (f"{MONDAY}T09:05:30", "between_levels", f"{MONDAY}T09:05:00Z"),
        (f"{MONDAY}T09:20", "blackout", f"{MONDAY}T09:15:00Z"),
        (f"{MONDAY}T09:25:45", "between_levels", f"{MONDAY}T09:25:30Z"),
        (f"{MONDAY}T10:10", "break", f"{MONDAY}T10:00:00Z"),
        (f"{MONDAY}T11:30", "closed", f"{MONDAY}T11:00:00Z"),
        (f"{TUESDAY}T08:00", "closed", f"{MONDAY}T12:00:00Z"),
        (TUESDAY, "not_recorded", f"{MONDAY}T12:00:00Z"),
    ],
)
def test_a_time_without_a_level_says_why_and_explains_the_last(at, silence, published):
    explanation = explain(make_book(short(), hours={"breaks": [["10:00", "10:30"]]}), SPIKE, at)
    assert (explanation.silence, explanation.message and explanation.message["ts"]) == (silence, published)
    assert explanation.summary.startswith("Nothing ")


def test_a_weekend_gives_the_close_before_it():
    explanation = explain(make_book(short()), [BASE, ("2024-01-12", "U", 110), ("2024-01-15", "U", 90)], "2024-01-13")
    assert "2024-01-13 is not a trading day" in explanation.summary
    assert (explanation.message["date"], explanation.message["level"]) == ("2024-01-12", 900)


def test_an_ended_index_shows_the_very_tick_that_ended_it():
    basket = {"id": "B", "method": "equity-basket", "base_level": 100, "member": [{"symbol": "U", "shares": 1}]}
    same_instant = [(f"{MONDAY}T09:30:10", "U", price) for price in (110, 205, 120)]
    events = [BASE, *same_instant, ("2024-01-19", "U", 100)]
    explanation = explain(make_book(basket, short(underlying="B")), events, "2024-01-18T10:00", "SHORT")
    own, beneath = explanation.workings
    assert (explanation.silence, own.steps[-1].value, beneath.steps[-1].value) == ("ended", "-50", "205")


def test_a_retired_index_shows_its_last_close():
    explanation = explain(make_book(short(last_date=MONDAY)), [*SPIKE, ("2024-01-19", "U", 100)], "2024-01-18")
    assert (explanation.silence, explanation.message["level"]) == ("ended", 380)


def test_a_halt_names_its_cause_and_a_delayed_close_is_still_found():
    book = make_book(short(rate="R"))
    events = [BASE, (MONDAY, "U", 110), (f"{TUESDAY}T10:00:00", "R", 0), (TUESDAY, "U", 110)]
    halted = explain(book, events, f"{MONDAY}T10:00")
    assert (halted.silence, halted.message) == ("halted", None)
    assert "the rate R has no value" in halted.summary

    delayed = explain(book, events, MONDAY)
    assert (delayed.message["level"], delayed.message["ts"]) == (900, f"{TUESDAY}T10:00:00Z")
    assert "to end a halt" in inputs(delayed)["IR"].source


def test_a_split_is_noted_while_pending_and_once_applied():
    book, events = make_book(short(base_level=100)), [BASE, (MONDAY, "U", 110), ("2024-01-23", "U", 110)]
    scale = "split_announced: the level is scaled by 1000 after the close of 2024-01-22."
    assert scale in notes(explain(book, events, MONDAY))
    assert f"on the old scale. Earlier: {scale}" in notes(explain(book, events, "2024-01-17T10:00"))
    reference = inputs(explain(book, events, "2024-01-23"))["level_ref"]
    assert (reference.value, reference.source) == ("90000", "its unrounded close of 2024-01-22, 90, after the split")


def test_held_and_rejected_ticks_are_named():
    book = make_book(short(), max_jump=20)
    events = [BASE, (f"{MONDAY}T09:04:30", "U", 999), (f"{MONDAY}T09:06:00", "U", 101)]
    held = explain(book, events, f"{MONDAY}T09:05")
    assert (held.message["level"], "999, is beyond `max_jump`" in notes(held)) == (1000, True)
    assert explain(book, events, f"{MONDAY}T09:06").remarks[0].startswith("rejected U 999 at 2024-01-08T09:04:30")


def test_a_late_close_shows_and_works_both_values():
    book, late = make_book(short()), [(f"{MONDAY}T13:00:00", "U", price, "close") for price in (103, 104)]
    events = [BASE, (f"{MONDAY}T10:00:00", "U", 102), *late, (TUESDAY, "U", 104)]
    explanation = explain(book, events, MONDAY)
    assert explanation.workings[0].steps[-1].value == "980"
    assert [each.workings[0].steps[-1].value for each in explanation.restated] == ["970", "960"]
    assert "from 980.00 to 970.00 (revision 1" in str(explanation)
    assert "2024-01-08 was restated" in notes(explain(book, events, TUESDAY))


def test_a_restatement_days_later_is_found_and_its_reason_stays_text():
    book = make_book(short())
    batch, engine = make_batch(book, [BASE, (MONDAY, "U", 110), ("2024-01-19T10:00",)]), Engine(book)
    [close] = [each for each in only(engine.step(batch).messages, "close") if each["date"] == MONDAY]
    corrected = {"level": 950, "unrounded": 950.0}
    engine.chain.restate("SHORT", date.fromisoformat(MONDAY), close, corrected, "a\x1b[2J\nb", engine.clock_ns, [])
    entries = [*journal(book, batch), Restatement({}, engine.outbox.take(), snapshot.save(engine))]

    text = str(from_entries(Question.of(book, None, f"{MONDAY}T10:00"), entries))
    assert r"the close of 2024-01-08, from 900.00 to 950.00 (revision 1: a\x1b[2J\nb)" in text
    assert not from_entries(Question.of(book, None, TUESDAY), entries).restated


def test_a_journal_that_starts_later_says_so():
    book = make_book(short())
    engine = Engine(book)
    engine.step(make_batch(book, [*SPIKE, (f"{TUESDAY}T08:00",)]))
    entries = [Checkpoint(engine.next_day, snapshot.save(engine)), Events.of(make_batch(book, [(TUESDAY,)]))]
    assert "starts with 2024-01-09" in from_entries(Question.of(book, None, MONDAY), entries).summary
    assert from_entries(Question.of(book, None, TUESDAY), entries).message["level"] == 380


def test_an_engine_that_strayed_from_the_formula_is_caught(monkeypatch):
    monkeypatch.setattr("engine.methods.leverage.kis.REPO_CREDIT_SPREAD", 0.004)
    index = {"id": "K", "method": "kis-leverage", "underlying": "U", "leverage": 2, "base_level": 1000}
    book = make_book(index | {"rate": 1, "sofr_1m": 1, "ois_1m": 1}, base_prices={"U": 100})
    explanation = gearing.explain(book, [{"ts": MONDAY, "symbol": "U", "price": 101}], at=MONDAY)
    assert not explanation.agrees
    assert "DOES NOT AGREE" in str(explanation)


def test_a_half_that_binary_arithmetic_misses_is_pointed_out():
    # 1000 * (1 - (100.0115 / 100 - 1)) is 999.885 exactly, and a little less in binary.
    explanation = explain(make_book(short()), [BASE, (MONDAY, "U", 100.0115)], MONDAY)
    assert "decide the rounding" in explanation.workings[0].conclusion


@pytest.mark.parametrize(
    ("index", "at", "error"),
    [
        (None, MONDAY, "has 2 indices. Name one of SHORT, OTHER."),
        ("othr", MONDAY, "has no index 'othr'. Name one of OTHER, SHORT."),
        ("SHORT", "noon", "--at: "),
    ],
)
def test_a_bad_question_names_the_cure(index, at, error):
    with pytest.raises(gearing.InputError, match=error):
        explain(make_book(short(), short(id="OTHER")), SPIKE, at, index)
