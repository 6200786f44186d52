"""The messages depend on the book and the events alone: not on batches, heartbeats, restarts or the journal."""

from datetime import date
from functools import cache
from itertools import pairwise
from random import Random

import numpy as np
import orjson
import pytest

from engine.book.book import Book
from engine.core import Engine
from engine.definitions.events import Batch, is_timed
from engine.definitions.instants import MINUTE_NS
from engine.errors import InputError
from engine.methods.registry import METHODS
from engine.storage import journal, snapshot
from tests.support import scenarios
from tests.support.builders import FRIDAY, MONDAY, TUESDAY, make_batch, make_book, short

SCENARIOS = scenarios.SCENARIOS | scenarios.LINKED_SCENARIOS
CASES = [*((name, 1) for name in SCENARIOS), ("stoxx", 2), ("equity", 2)]
every_case = pytest.mark.parametrize(("name", "seed"), CASES)


@cache
def undisturbed(name, seed):
    scenario = SCENARIOS[name](seed)
    return scenario, Engine(scenario.book()).step(scenario.batch)


def as_bytes(messages):
    return [orjson.dumps(message) for message in messages]


def cut(batch, random, pieces):
    rows = sorted(random.sample(range(1, len(batch)), min(pieces, len(batch) - 1)))
    return [batch[first:end] for first, end in pairwise([0, *rows, len(batch)])]


def stopping_steps(engine, batch, random):
    """Stops after a few messages, and before every open, as the service does for its checkpoints."""
    last_day = engine.book.base_date
    while len(batch):
        step = engine.step(batch, random.choice([1, 7, 1000]), last_day)
        yield step
        batch, last_day = step.rest, engine.next_day or last_day


def test_the_scenarios_use_every_method():
    used = {table["method"] for name in SCENARIOS for table in undisturbed(name, 1)[0].document["index"]}
    assert used == set(METHODS)


@every_case
def test_the_scenario_covers_what_it_is_for_and_numbers_without_gaps(name, seed):
    scenario, step = undisturbed(name, seed)
    assert scenario.shows <= {message["type"] for message in step.messages}
    assert "jump" in {rejection.reason for rejection in step.rejections}
    for id in scenario.book().indices:
        own = [message for message in step.messages if message["index"] == id]
        assert [message["seq"] for message in own] == list(range(1, len(own) + 1))
        assert own[-1]["type"] != "halted"


@every_case
def test_batch_boundaries_change_nothing(name, seed):
    scenario, whole = undisturbed(name, seed)
    engine = Engine(scenario.book())
    steps = [engine.step(piece) for piece in cut(scenario.batch, Random(seed), 1500)]
    assert as_bytes(message for step in steps for message in step.messages) == as_bytes(whole.messages)
    assert [rejection for step in steps for rejection in step.rejections] == whole.rejections


@every_case
@pytest.mark.parametrize("closes_only", [False, True])
def test_heartbeats_change_nothing_and_closes_only_drops_just_the_levels(name, seed, closes_only):
    scenario, whole = undisturbed(name, seed)
    random, times = Random(seed), scenario.batch.ts[is_timed(scenario.batch.kind)].tolist()
    near = [ts for each in random.sample(times, 100) for ts in (each, each - 1, each - each % (10 * MINUTE_NS))]
    anywhere = [random.randrange(times[0], times[-1]) for _ in range(50)]
    beating = Batch.join([scenario.batch, *map(Batch.heartbeat, near + anywhere)]).in_time_order()
    wanted = as_bytes(message for message in whole.messages if not closes_only or message["type"] != "level")
    for batch in (scenario.batch, beating):
        assert as_bytes(Engine(scenario.book(), closes_only).step(batch).messages) == wanted


@every_case
def test_each_stopped_step_is_what_the_journal_plays_back(name, seed):
    scenario, whole = undisturbed(name, seed)
    engine, player, messages = Engine(scenario.book()), journal.Player(), []

    def played(entry):
        return [message for part in player.play(journal.decode(journal.encode(entry))) for message in part]

    played(journal.Checkpoint(engine.book.base_date, snapshot.save(engine)))
    for step in stopping_steps(engine, scenario.batch, Random(seed)):
        assert as_bytes(played(journal.Events.of(journal.without_idle_heartbeats(step.done)))) == as_bytes(
            step.messages
        )
        messages += step.messages
    assert as_bytes(messages) == as_bytes(whole.messages)


@every_case
@pytest.mark.parametrize("closes_only", [False, True])
def test_a_restart_at_any_point_changes_no_byte(name, seed, closes_only):
    scenario, whole = undisturbed(name, seed)
    random, engine, messages, rejections = Random(seed), Engine(scenario.book(), closes_only), [], []
    pieces, max_messages = (8, 100) if name == "large_basket" else (25, 15)
    for batch in cut(scenario.batch, random, pieces):
        while len(batch):
            engine = snapshot.restore(snapshot.save(engine), closes_only)
            step = engine.step(batch, random.randint(1, 2 * max_messages))
            messages, rejections, batch = messages + step.messages, rejections + step.rejections, step.rest
    assert as_bytes(messages) == as_bytes(m for m in whole.messages if not closes_only or m["type"] != "level")
    assert rejections == whole.rejections


def test_a_restart_after_every_event_and_instant_of_a_reset_changes_no_byte():
    book = make_book(short(), short(id="ENDS", leverage=-1.5), hours={"close": "09:25"}, max_jump=25)
    ticks = [("09:01", 155), ("09:02", 156), ("09:08", 152), ("09:09", 400), ("09:10", 158), ("09:12", 170)]
    batch = make_batch(book, [(FRIDAY, "U", 100), *((f"{MONDAY}T{at}", "U", price) for at, price in ticks), (TUESDAY,)])
    engine, messages = Engine(book), []
    for rest in cut(batch, Random(0), len(batch)):
        while len(rest):
            engine = snapshot.restore(snapshot.save(engine))
            step = engine.step(rest, 1)
            messages, rest = messages + step.messages, step.rest
    assert {"reset", "terminated"} <= {message["type"] for message in messages}
    assert as_bytes(messages) == as_bytes(Engine(book).step(batch).messages)


def test_a_stop_at_the_close_includes_a_settle_at_the_same_instant():
    book = make_book(short(), hours={"close": "09:01", "settle": "09:01"}, base_prices={"U": 100})
    step = Engine(book).step(make_batch(book, [(TUESDAY,)]), max_messages=3)
    assert [message["type"] for message in step.messages] == ["open", "level", "level", "close"]
    assert Engine(book).step(step.done).messages == step.messages


def test_last_day_stops_before_the_next_open():
    book = make_book(short(), base_prices={"U": 100})
    engine = Engine(book)
    step = engine.step(make_batch(book, [(f"{TUESDAY}T10:00", "U", 101)]), last_day=date.fromisoformat(MONDAY))
    assert (step.messages[-1]["type"], str(engine.next_day), len(step.rest)) == ("close", TUESDAY, 1)
    assert Engine(book).step(step.done).messages == step.messages


def test_a_large_basket_does_not_drift_from_its_plain_sum():
    scenario = undisturbed("large_basket", 1)[0]
    book = Book(scenario.document | {"max_jump": None})
    open_ns, close_ns = (getattr(book.schedule.session(date(2024, 1, 11)), key) for key in ("open_ns", "close_ns"))
    messages = [each for each in Engine(book).step(scenario.batch).messages if each["index"] == "GROSS"]
    terms = [message for message in messages if message["type"] == "open"][-1]
    today = scenario.batch[(scenario.batch.ts >= open_ns) & (scenario.batch.ts <= close_ns)]
    last = {book.symbols.names[symbol]: price for symbol, price in zip(today.symbol, today.price, strict=True)}
    plain = sum(each["weight"] * last[each["symbol"]] * last.get(each["multiplier"], 1) for each in terms["holdings"])
    level = [message for message in messages if message["type"] == "level"][-1]
    assert level["unrounded"] == pytest.approx(plain, rel=1e-13)


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda saved: b"", "is empty"),
        (lambda saved: b"\xff" + saved[1:], "has format version 255"),
        (lambda saved: saved[:-20], "is damaged"),
    ],
)
def test_unreadable_state_is_refused(spoil, words):
    with pytest.raises(InputError, match=words):
        snapshot.restore(spoil(snapshot.save(Engine(make_book(short())))))


def test_the_kernel_is_never_handed_disorder_or_a_foreign_symbol():
    book = make_book(short())
    batch = make_batch(book, [(f"{MONDAY}T10:00", "U", 100), (f"{MONDAY}T09:00", "U", 100)])
    with pytest.raises(ValueError, match="order of time"):
        Engine(book).step(batch)
    with pytest.raises(ValueError, match="another book"):
        Engine(book).step(Batch(batch.ts[:1], np.array([1], np.int32), batch.price[:1], batch.kind[:1]))
