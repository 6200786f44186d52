"""A running engine takes over an edited book, unless the edit would alter the past. All data is made up."""

from copy import deepcopy
from datetime import date
from functools import reduce
from operator import getitem

import numpy as np
import pytest
from pytest import approx

from engine.book.book import Book
from engine.core import Engine
from engine.errors import BookError
from engine.storage import journal, snapshot
from engine.storage.book_edits import adopt, check_edit, keep_past_calendar
from tests.support.builders import FRIDAY, MONDAY, TUESDAY, Live, closes, instant, make_batch, make_book, only, short
from tests.support.scenarios import SCENARIOS

GONE = object()


def edited(document, path, value):
    """`path` is like "index.0.rate". A number one past a list's end appends."""
    document = deepcopy(document)
    *parents, key = (int(step) if step.isdigit() else step for step in path.split("."))
    holder = reduce(getitem, parents, document)
    if value is GONE:
        del holder[key]
    elif isinstance(holder, list):
        holder[key : key + 1] = [value]
    else:
        holder[key] = value
    return document


def switch(live, book):
    keep_past_calendar(live.engine, book)
    check_edit(live.engine, book)
    live.engine = adopt(live.engine, book)
    return live.feed()


def carried_over(old, new, batch, at):
    """The messages of a run that changes book at `at`. `batch` is numbered for `new`."""
    live, cut = Live(old), int(np.searchsorted(batch.ts, instant(old, at)))
    live.step(batch[:cut].renumbered(new.symbols, old.symbols))
    switch(live, new)
    live.step(batch[cut:])
    return live.messages


def each_basket(document, change):
    return document | {
        "index": [change(deepcopy(table)) if "underlying" not in table else table for table in document["index"]]
    }


def without_2024(table):
    return table | {
        "commodity": [each | {"production": {2023: each["production"][2023]}} for each in table["commodity"]]
    }


@pytest.mark.parametrize(
    ("name", "at", "undo"),
    [
        ("stoxx", "2024-01-17T09:40", lambda book: edited(book, "index.4", GONE)),
        ("stoxx", "2024-01-17T18:00", lambda book: edited(book, "index.4", GONE)),
        ("stoxx", "2024-01-15T09:30", lambda book: edited(book, "index.4.base_level", 7)),
        ("stoxx", "2024-01-24T10:00", lambda book: edited(book, "index.4.last_date", GONE)),
        ("kis", "2024-02-29T10:00", lambda book: edited(book, "index.0.bond.3", GONE)),
        ("gsci", "2024-01-04T10:00", lambda book: each_basket(book, without_2024)),
        ("equity", "2024-01-08T10:00", lambda book: each_basket(book, lambda table: table | {"change": []})),
    ],
    ids=["index", "index after settle", "unstarted index", "last_date", "bond", "weights", "members"],
)
def test_an_addition_gives_what_a_fresh_run_of_the_edited_book_gives(name, at, undo):
    scenario = SCENARIOS[name](1)
    old, new = Book(undo(scenario.document)), scenario.book()
    assert carried_over(old, new, scenario.batch, at) == Engine(scenario.book()).step(scenario.batch).messages


def test_a_new_name_shows_from_the_next_open():
    live = Live(make_book(short(name="Old", isin="XS0000000009")))
    live.feed((FRIDAY, "U", 100), (f"{MONDAY}T09:30",))
    switch(live, make_book(short(name="New")))
    live.feed((f"{TUESDAY}T09:30",))
    opens = only(live.messages, "open")
    assert [(each["name"], each.get("isin")) for each in opens] == [("Old", "XS0000000009"), ("New", None)]


@pytest.mark.parametrize(
    ("path", "value"),
    [
        ("hours.closed", ["2024-01-16"]),
        ("hours.extra_days", ["2024-01-20"]),
        ("index.0.rate", [{"symbol": "RATE"}, {"from": "2024-01-16", "value": 9}]),
        ("index.0.trigger", [{"value": 50}, {"from": "2024-01-16", "value": 20}]),
        ("hours.change", [{"from": "2024-01-16", "close": "10:30", "publish_every": 900}]),
        ("hours.day", [{"date": "2024-01-16", "open": "09:30"}]),
    ],
)
def test_a_change_dated_tomorrow_made_inside_an_averaging_window(path, value):
    scenario = SCENARIOS["stoxx"](1)
    document = edited(edited(scenario.document, path, value), "index.1", GONE)
    old = Book(edited(scenario.document, "index.1", GONE))
    batch = scenario.batch.renumbered(scenario.book().symbols, old.symbols)
    # The split that Monday's close announces names its day, so the edit comes before that close.
    messages = carried_over(old, Book(document), batch, "2024-01-15T09:30")
    assert messages == Engine(Book(document)).step(batch).messages != Engine(old).step(batch).messages


def running(name, until):
    scenario = SCENARIOS[name](1)
    live = Live(scenario.book())
    live.step(scenario.batch[scenario.batch.ts <= instant(live.engine.book, until)])
    return scenario.document, live


OLD_BOND = {"symbol": "B0", "issued": "2023-11-20", "maturity": "2053-11-15"}
TODAY = {
    "stoxx": "2024-01-25T10:00",
    "kis": "2024-03-04T10:00",
    "gsci": "2024-01-10T10:00",
    "equity": "2024-01-10T10:00",
}


@pytest.mark.parametrize(
    ("name", "path", "value", "named"),
    [
        ("stoxx", "base_date", "2024-01-11", "base_date was 2024-01-12 and is now 2024-01-11"),
        ("stoxx", "hours.close", "10:30", "hours.close was 11:00 and is now 10:30"),
        ("stoxx", "hours.closed", ["2024-01-25"], "hours.closed gains 2024-01-25"),
        ("stoxx", "hours.extra_days", ["2024-01-20"], "hours.extra_days gains 2024-01-20"),
        ("stoxx", "base_prices", {"U": 5}, "base_prices.U was not set and is now 5"),
        ("stoxx", "index.0.leverage", -2, "index SHORT: leverage was -1.0 and is now -2.0"),
        ("stoxx", "index.0.base_level", 151, "index SHORT: base_level was 150"),
        ("stoxx", "index.0.underlying", "V", "index SHORT: underlying was U and is now V"),
        ("stoxx", "index.0.trigger", 40, "index SHORT: trigger was 50.0 and is now 40.0"),
        ("stoxx", "index.0.borrow_cost", 0.4, "index SHORT: borrow_cost.value was 0.3 and is now 0.4"),
        ("stoxx", "index.0.rate", [{"symbol": "RATE"}, {"from": "2024-01-25", "value": 1}], "SHORT: rate gains"),
        ("stoxx", "index.0.last_date", "2024-01-24", "index SHORT: last_date was not set"),
        ("stoxx", "index.0.base_date", "2024-01-26", "index SHORT: base_date was 2024-01-12"),
        ("stoxx", "index.0", GONE, "index SHORT is gone"),
        ("stoxx", "index.1.leverage", -3, "index DOUBLE: leverage"),
        ("stoxx", "index.4.last_date", "2024-01-31", "index GUEST: last_date 2024-01-24 has passed"),
        ("stoxx", "index.5", short(id="NEW"), "index NEW: base_date 2024-01-12 has passed"),
        ("kis", "index.0.bond.4", OLD_BOND, "index BONDS: bond gains {symbol = B0"),
        ("kis", "index.0.bond.3.coupon", 4, "index BONDS: bond[4].coupon was 3.0 and is now 4.0"),
        ("gsci", "index.0.commodity.0.production.2024", 1, "index EXCESS: commodity[1].production.2024 was 110"),
        ("equity", "index.1.member.0.shares", 1, "index PRICE: member[1].shares was 100"),
        ("equity", "index.1.change", [], "index PRICE: change loses"),
    ],
)
def test_an_edit_of_the_past_is_refused_and_named(name, path, value, named):
    document, live = running(name, TODAY[name])
    with pytest.raises(BookError, match="would alter the past") as refusal:
        check_edit(live.engine, Book(edited(document, path, value)))
    assert named in str(refusal.value)


@pytest.mark.parametrize("until", [f"{FRIDAY}T15:00", f"{MONDAY}T10:00"])
def test_a_base_price_in_use_cannot_change(until):
    live = Live(make_book(short(), short(id="WAITS", rate="R"), base_prices={"U": 100}))
    live.feed((until,))
    with pytest.raises(BookError, match=r"base_prices\.U was 100"):
        check_edit(live.engine, make_book(short(), short(id="WAITS", rate="R"), base_prices={"U": 101}))


def test_an_index_that_is_over_can_be_removed():
    document, live = running("stoxx", TODAY["stoxx"])
    switch(live, Book(edited(edited(document, "index.4", GONE), "index.1", GONE)))
    assert [each["index"] for each in only(live.feed(("2024-01-25",)), "close")] == ["SHORT", "LONG", "WAITS"]


@pytest.mark.parametrize(
    ("before", "base_prices"),
    [
        (short(rate="MISSPELT"), {"U": 100}),
        (short(underlying="MISSPELT"), {}),
        (short(rate=[{"from": "2024-06-03", "value": 1}]), {"U": 100}),
        (short(rate="R"), {}),
        ({"id": "SHORT", "method": "gsci-leverage", "underlying": "U", "leverage": 2, "base_level": 5}, {}),
    ],
)
def test_an_edit_cures_an_index_that_never_opened(before, base_prices):
    live = Live(make_book(before, base_prices=base_prices))
    assert [each["type"] for each in live.feed((f"{MONDAY}T10:00",))] == ["halted"]
    cured = make_book(short(rate="R"), base_prices={"U": 100, "R": 6})
    assert [each["type"] for each in switch(live, cured)] == ["open"]
    assert closes(live.feed((MONDAY, "U", 110), (MONDAY,))) == [approx(901)]


def test_the_journal_plays_an_edit_that_cures_a_halt_with_or_without_levels():
    old = make_book(short(), short(id="WAITS", rate="R"), base_prices={"U": 100})
    new = Book(edited(old.document, "base_prices.R", 6))
    live, first, rest = Live(old), make_batch(old, [(f"{MONDAY}T10:00",)]), make_batch(new, [(MONDAY,)])
    entries = [journal.Checkpoint(old.base_date, snapshot.save(live.engine)), journal.Events.of(first)]
    entries += [journal.Edit(snapshot.RecordedBook.of(new, old.base_date)), journal.Events.of(rest)]
    live.step(first), switch(live, new), live.step(rest)
    for closes_only in (False, True):
        player = journal.Player(closes_only)
        played = [message for entry in entries for part in player.play(entry) for message in part]
        assert played == [message for message in live.messages if not closes_only or message["type"] != "level"]


def test_max_jump_can_be_switched_off_while_a_tick_is_held():
    live = Live(make_book(short(), max_jump=25, base_prices={"U": 100}))
    live.feed((f"{MONDAY}T10:00", "U", 1000))
    switch(live, make_book(short(), base_prices={"U": 100}))
    assert closes(live.feed((MONDAY,))) == [1000]
    assert [each.event["price"] for each in live.rejections] == [1000]


def test_a_new_release_of_the_holidays_changes_the_future_only():
    live = Live(make_book(short(), base_prices={"U": 100}))
    live.feed((f"{TUESDAY}T10:00",))
    letters = list(live.engine.book.schedule.calendar.resolve(2024))
    letters[7:10] = "---"  # 8 to 10 January
    released = Book(live.engine.book.document, {2024: "".join(letters)})
    switch(live, released)
    assert released.schedule.calendar.is_trading(date.fromisoformat(MONDAY))
    live.engine = snapshot.restore(snapshot.save(live.engine))
    assert [each["date"] for each in only(live.feed(("2024-01-11",)), "close")] == [TUESDAY, "2024-01-11"]
