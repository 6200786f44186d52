"""A note on a linked index gives what it would give inside that index's book. All prices are made up."""

from random import Random

import pytest

from engine.book.book import Book
from engine.core import Engine
from engine.definitions.events import Batch, Kind
from tests.support.builders import HOURS, MONDAY, TUESDAY, make_batch, make_book, only, run
from tests.support.links import comparable, linking, merged, note
from tests.support.scenarios import SCENARIOS


def both_ways(name, seed):
    """Returns the messages of the same notes, inside a scenario's book and linked to it."""
    scenario, random = SCENARIOS[name](seed), Random(seed)
    other = Book(scenario.document | {"index": [t for t in scenario.document["index"] if t["method"] != "note"]})
    notes = [
        note(f"{id} {lag}", id, lag=lag, fee=0.9, redemption={"fall": 15}, base_date=other.base_date_of(id))
        | ({"last_date": index.last_date} if index.last_date else {})
        | ({"fx": "WON"} if random.random() < 0.5 else {})
        for id, index in other.indices.items()
        for lag in (0, 1)
    ]
    inside = Book(other.document | {"index": other.document["index"] + notes, "base_prices": {"WON": 1300}})
    linked = linking(other, *notes, base_prices={"WON": 1300})

    def won(book):
        moments = Random(seed).sample(sorted(set(scenario.batch.ts[scenario.batch.kind == Kind.TICK].tolist())), 150)
        rows = [(ts, book.symbols.ids.get("WON", -1), 1300 + ts % 7, Kind.TICK) for ts in sorted(moments)]
        return Batch.of(rows)

    def events(book):
        return scenario.batch.renumbered(scenario.book().symbols, book.symbols)

    expected = Engine(inside).step(Batch.join([won(inside), events(inside)]).in_time_order()).messages
    published = Engine(other).step(events(other)).messages
    beats = scenario.batch[scenario.batch.kind == Kind.HEARTBEAT]
    step = Engine(linked).step(merged(linked, Batch.join([won(linked), beats]), published))
    assert step.rejections == []
    return [message for message in expected if message["index"] in linked.indices], step.messages


CASES = [("stoxx", 1), ("stoxx", 2), ("notes", 1), ("notes", 2), ("hang_seng", 1), ("kis", 1), ("gsci", 1)]
CASES += [("equity", 1), ("notes", 4), ("notes", 7)]


@pytest.mark.parametrize(("name", "seed"), CASES)
def test_a_linked_note_publishes_what_it_would_inside_the_book(name, seed):
    expected, got = both_ways(name, seed)
    for id in {message["index"] for message in expected}:
        ours, theirs = ([comparable(each) for each in side if each["index"] == id] for side in (got, expected))
        for one, other in zip(ours, theirs, strict=False):
            assert one == other
        assert len(ours) == len(theirs)


def test_those_cases_have_everything_that_a_link_must_pass_on():
    messages = [message for name, seed in CASES[:3] for message in both_ways(name, seed)[1]]
    assert {"blackout", "halted", "terminated", "restated", "redemption"} <= {each["type"] for each in messages}
    assert {"stale", "triggered", "reset", "last_price"} <= {each.get("status") for each in messages}
    assert any("doubts" in each for each in messages)
    references = [
        each["note"]["underlying_ref"] for each in messages if each["type"] == "open" and "WAITS 0" in each["index"]
    ]
    assert max(references) > 5 * min(references), "no index has split"


@pytest.mark.parametrize("ending", [f"{MONDAY}T15:00", MONDAY], ids=["a tick", "a close"])
def test_an_index_that_ends_after_the_notes_settle_restates_the_close_that_waited_for_it(ending):
    index = {"id": "I", "method": "daily-leverage", "underlying": "U", "leverage": -2, "base_level": 1000}
    index |= {"trigger": 10, "reset": {"price": "tick"}}
    other = make_book(index, hours={"open": "14:00", "close": "20:00", "settle": "21:00"}, base_prices={"U": 100})
    book = linking(other, note(underlying="I", last_date=MONDAY, payment_date=TUESDAY), hours=HOURS)
    published = run(other, [(ending, "U", 200), (TUESDAY,)])
    messages = Engine(book).step(merged(book, make_batch(book, [(TUESDAY,)]), published)).messages
    restated = [(each["date"], each["level"], each["status"]) for each in only(messages, "restated")]
    assert restated == [(MONDAY, 0, "terminated")]
    assert [each["amount"] for each in only(messages, "final_value")] == [10_000, 0]
