"""No book and no event that passes the checks may crash the engine or put NaN or infinity in a message."""

import json
from copy import deepcopy
from dataclasses import replace
from functools import cache
from random import Random

import numpy as np
import pytest

from engine.book.book import MAX_PRICE, Book
from engine.core import Engine
from engine.definitions.events import Batch, Kind, Role, is_action, is_timed
from engine.errors import BookError
from engine.latest import Latest
from engine.storage import snapshot
from tests.support import scenarios
from tests.support.builders import FRIDAY, MONDAY, make_batch, make_book, only, run, short

SCENARIOS = scenarios.SCENARIOS | scenarios.LINKED_SCENARIOS
FAMILIES = [name for name in SCENARIOS if name != "large_basket"]
NUMBERS = [0, 1, -1, 2, 0.01, 0.5, 100, -100, 395.6, 1000, -1000, 1e15, 1e-15, 1e-300, 5e-324, 1e308, 2**63, 10**400]
TEXTS = ["", "U", "RATE", "SHORT", "BONDS", "HEDGED", "GROSS", "EXCESS", "CL", "S1", "00:00", "02:30", "23:59:59", "가"]
TEXTS += [
    "0001-01-01",
    "1900-01-01",
    "2024-01-09",
    "2024-02-29",
    "2099-12-31",
    "9999-12-31",
    "ALL-DAYS",
    "Pacific/Apia",
]
OTHERS = [None, True, float("inf"), [], {}, [[]], [{}], {"a": 1}, [["09:10", "09:20"]]]


@cache
def scenario_of(name):
    return SCENARIOS[name](1)


def places(value):
    for key, item in value.items() if isinstance(value, dict) else enumerate(value):
        yield value, key
        if isinstance(item, dict | list):
            yield from places(item)


def mutated(document, random):
    document = deepcopy(document)
    for _ in range(random.randint(1, 2)):
        holder, key = random.choice(list(places(document)))
        alike = TEXTS if isinstance(holder[key], str) else NUMBERS
        if random.random() < 0.1:
            del holder[key]
        else:
            holder[key] = deepcopy(random.choice(random.choice([alike, alike, alike, NUMBERS + TEXTS + OTHERS])))
    return document


def levels_survived(book, batch):
    engine, half = Engine(book), len(batch) // 2
    messages = engine.step(batch[:half]).messages
    states = list(Latest().messages(engine, book.indices))
    messages += snapshot.restore(snapshot.save(engine)).step(batch[half:]).messages
    json.dumps([messages, states], allow_nan=False)
    # Silence is no way to survive: each index whose first trading day has passed opens, or says why it cannot.
    last_day = book.schedule.local_date(int(batch.ts[is_timed(batch.kind)].max()))
    due = {id for id in book.indices if book.schedule.calendar.shift(book.base_date_of(id), 1) < last_day}
    assert due <= {each["index"] for each in messages if each["type"] in ("open", "halted")}
    assert all(0 <= each["low"] <= each["level"] <= each["high"] for each in only(messages, "level"))
    return len(only(messages, "level"))


@pytest.mark.parametrize("name", FAMILIES)
def test_a_mutated_book_is_refused_or_runs(name):
    seeds = range(150 if name == "venues" else 60)  # Most of that book is hours, where few mutations are valid.
    scenario, accepted = scenario_of(name), 0
    symbols = scenario.book().symbols
    for seed in seeds:
        try:
            book = Book(mutated(scenario.document, Random(seed)))
        except BookError as error:
            assert str(error).endswith(".") and "Expected `" not in str(error), seed
            continue
        if book.base_date.year == 2024 and book.schedule.hours.publish_every >= 60:  # the others only take long
            accepted += bool(levels_survived(book, scenario.batch.renumbered(symbols, book.symbols)))
    assert accepted >= 5


def wild(batch, book, random):
    """The same events with some of the most extreme prices and corporate actions that the checks let through."""
    price, share, roles = batch.price.copy(), random.choice([0.01, 0.1, 0.9]), book.symbols.roles
    sizes = random.choice([[MAX_PRICE, 1 / MAX_PRICE], [MAX_PRICE, 1 / MAX_PRICE, 1e-7, 1, 395.6043956, 1e7]])
    for row in np.flatnonzero(batch.symbol >= 0):
        if random.random() < share:
            signed = roles[batch.symbol[row]] != Role.PRICE
            price[row] = random.choice(sizes) * (random.choice([1, 1, 1, -1, 0, 1e-300]) if signed else 1)
    stocks, rows = np.flatnonzero(roles == Role.PRICE).tolist(), []
    for _ in range(random.choice([0, 0, 3]) if stocks else 0):
        ex_ns = book.schedule.action_ns(book.schedule.calendar.shift(book.base_date, random.randrange(5)))
        kind = random.choice([kind for kind in Kind if is_action(kind)])
        rows += [(ex_ns, random.choice(stocks), random.choice(sizes), kind)] * random.choice([1, 30])
    actions = replace(Batch.of(rows), details={row: {"ratio": random.choice(sizes)} for row in range(len(rows))})
    return Batch.join([actions, replace(batch, price=price)])


@pytest.mark.parametrize("name", FAMILIES)
def test_wild_events_give_finite_messages(name, seeds=range(12)):
    scenario, levels = scenario_of(name), []
    for seed in seeds:
        random = Random(seed)
        book = Book(scenario.document | {"max_jump": random.choice([None, None, 25])})
        levels.append(levels_survived(book, wild(scenario.batch, book, random)))
    assert sum(map(bool, levels)) >= len(levels) / 2


def test_a_level_that_outgrows_all_sense_halts_the_index():
    geared = {"id": "UP", "method": "gsci-leverage", "underlying": "U", "leverage": 0.5, "base_level": 1000}
    book = make_book(geared, short(id="OTHER", underlying="V"), base_prices={"V": 1})
    messages = run(book, [(FRIDAY, "U", 1 / MAX_PRICE), (MONDAY, "U", MAX_PRICE)])
    (halt,) = only(messages, "halted")
    assert (halt["index"], [each["index"] for each in only(messages, "close")]) == ("UP", ["OTHER"])
    assert "too large or too small" in halt["reason"]


def test_baskets_stacked_on_baskets_do_not_overflow():
    hedge = {"method": "fx-hedge", "base_level": 1000}
    stack = [hedge | {"id": f"H{n + 1}", "underlying": f"H{n}", "spot": f"H{n}", "forward": f"H{n}"} for n in range(6)]
    book = make_book(*stack, base_prices={"H0": 1e-9})
    assert levels_survived(book, make_batch(book, [(f"{MONDAY}T10:00", "H0", MAX_PRICE), (MONDAY,)]))


def test_a_division_by_zero_inside_a_method_halts_that_index_alone():
    speck = {"symbol": "U", "shares": 1e-300, "free_float": 1e-300}
    basket = {"id": "BASKET", "method": "equity-basket", "base_level": 1000, "member": [speck]}
    messages = run(make_book(basket, short(), base_prices={"U": 100}), [(MONDAY,)])
    assert [each["index"] for each in only(messages, "halted") + only(messages, "close")] == ["BASKET", "SHORT"]
