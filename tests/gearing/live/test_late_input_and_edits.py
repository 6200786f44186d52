"""Replays that pass over an edit of the book, and halts that an edit ends. All data is made up."""

import pytest
from pytest import approx

from tests.gearing.live.test_late_input import closes, event, passed
from tests.simulator.service import Simulated
from tests.support.builders import FRIDAY, MONDAY, TUESDAY, make_book, only, short

BASKET = {"id": "BASKET", "method": "equity-basket", "base_level": 1000, "member": [{"symbol": "U", "shares": 1}]}
NOTE = {"id": "SHORT", "method": "note", "underlying": "U", "base_level": 10_000, "fee": 0}
NEW = short(id="NEW", underlying="V", base_date=MONDAY)


def book_of(*indices, **keys):
    return make_book(*indices, hours={"publish_every": 1800}, **{"base_prices": {"U": 100}} | keys)


def edited(old, events, new):
    live = Simulated(old)
    live.restart(live.send(events), new)
    return live


def test_an_index_that_was_mended_before_it_started_is_replayed_as_mended():
    live = edited(book_of(short(rate="R")), [passed("09:10")], book_of(short(rate="R", leverage=-2)))
    live.send([passed("09:15"), event(FRIDAY, 0, "R"), passed("09:20")])
    live.send([event(MONDAY, 110), passed(MONDAY)])
    assert closes(live) == approx([800])


@pytest.mark.parametrize(("mended", "expected"), [(short(), 900), (NOTE, 11_000)])
def test_so_is_one_whose_base_level_or_method_changed_with_its_base_price(mended, expected):
    live = edited(make_book(short(base_level=100_000)), [passed("09:10")], make_book(mended, base_prices={"U": 100}))
    live.send([passed("09:15")])
    live.send([event(MONDAY, 110), passed(MONDAY)])
    assert (closes(live), live.replays) == (approx([expected]), 1)


def test_a_misspelt_symbol_is_corrected_and_its_close_supplied():
    live = edited(make_book(short(underlying="UU")), [passed("09:10")], make_book(short()))
    live.send([event(FRIDAY, 100), passed("09:20")])
    live.send([event(MONDAY, 110), passed(MONDAY)])
    assert closes(live) == approx([900])


def test_the_ticks_of_a_halt_count_once_an_edit_has_replaced_the_missing_rate():
    day = [event("09:10", 160), event("09:40", 140), passed("10:00")]
    live = edited(book_of(short(rate="MISSPELT")), day, book_of(short(rate=0)))
    live.send([event(MONDAY, 140), passed(MONDAY)])
    assert closes(live) == approx([1000 * (2 - 160 / 100) * (2 - 140 / 160)])


def test_an_entrants_close_counts_although_it_is_dated_before_the_edit():
    change = {"from": TUESDAY, "member": [{"symbol": "V", "shares": 1}]}
    live = edited(book_of(BASKET), [event("10:00", 100), passed("13:00")], book_of(BASKET | {"change": [change]}))
    live.send([passed(f"{TUESDAY}T09:30:00")])
    assert only(live.messages, "halted")
    live.send([event(MONDAY, 50, "V"), passed(f"{TUESDAY}T09:31:00")])
    live.send([event(TUESDAY, 55, "V"), passed(TUESDAY)])
    assert closes(live, "BASKET") == approx([1000, 1000 * 155 / 150])


@pytest.mark.parametrize("base_prices", [{"U": 100}, {"U": 100, "V": 40}])
def test_another_symbols_replay_keeps_the_close_that_a_new_index_started_from(base_prices):
    new = book_of(short(), NEW, base_prices=base_prices)
    live = edited(book_of(short()), [event("10:00", 101), passed("13:00")], new)
    live.send([event(MONDAY, 50, "V"), passed(f"{TUESDAY}T09:30:00")])
    live.send([event(MONDAY, 102), passed(f"{TUESDAY}T09:31:00")])
    live.send([event(TUESDAY, 55, "V"), passed(TUESDAY)])
    assert (closes(live, "NEW"), closes(live)) == (approx([900]), approx([980, 980]))


def test_a_limit_that_was_added_later_raises_no_notice_for_the_days_before():
    day = [event(MONDAY, 10), passed(f"{TUESDAY}T09:30:00")]
    other, prices = short(id="OTHER", underlying="V"), {"U": 100, "V": 100}
    limited = book_of(NOTE | {"redemption": {"fall": 80}}, other, base_prices=prices)
    live = edited(book_of(NOTE, other, base_prices=prices), day, limited)
    live.send([event(MONDAY, 90, "V"), passed(f"{TUESDAY}T09:31:00")])
    assert closes(live, "OTHER") == approx([1100])
    assert not only(live.messages, "redemption")


def test_a_rate_that_came_too_late_for_a_replay_outlasts_the_replays_of_others():
    live = Simulated(book_of(short(rate="R"), base_prices={"U": 100, "R": 0}))
    live.send([passed("2024-02-14T09:30:00"), event("2024-01-10", 3.6, "R"), passed("2024-02-14T09:31:00")])
    live.send([event("2024-02-13", 101), passed("2024-02-14T09:32:00")])
    live.send([event("2024-02-14T09:20:00", 160), passed("2024-02-15T09:01:00")])
    assert live.replays == 2
    assert only(live.messages, "open")[-1]["rates"]["rate"]["value"] == 3.6
