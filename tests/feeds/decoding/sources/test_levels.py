"""One book on another's levels. The upper book's messages come from the engine itself."""

import pytest

from tests.simulator.service import Simulated
from tests.support.builders import FRIDAY, MONDAY, TUESDAY, Live, closes, levels_by_time, long, make_book, only, short
from tests.support.sources import read

LEVELS = {"topic": "levels", "format": "gearing"}


def follower(upper_messages, base_level):
    """A -1x index on the upper book's LONG."""
    index = short(id="DOWN", underlying="LONG")
    live = Simulated(make_book(index, name="lower", source=[LEVELS], base_prices={"LONG": base_level}))
    live.deliver("levels", *upper_messages)
    live.deliver("unused.ticks", {"ts": upper_messages[-1]["ts"], "type": "heartbeat"})
    live.catch_up()
    assert live.rejects == []
    return live


def test_levels_are_prices_and_staleness_and_closes_carry_over():
    upper = Live(make_book(long(), short(), base_prices={"U": 100}, hours={"stale_after": 90}))
    upper.feed((f"{MONDAY}T09:00:50", "U", 101), (f"{MONDAY}T09:05:30", "U", 102), (MONDAY, "U", 103), (MONDAY,))
    live = follower(upper.messages, 1000)
    levels = levels_by_time(live.messages)
    assert levels["09:01:00"]["unrounded"] == pytest.approx(980)
    assert levels["09:06:00"]["unrounded"] == pytest.approx(960)
    statuses = {time: level["status"] for time, level in levels.items()}
    assert statuses == {time: level["status"] for time, level in levels_by_time(upper.messages, "LONG").items()}
    assert [statuses[f"09:0{minute}:00"] for minute in (2, 3, 6)] == ["live", "stale", "live"]
    [close] = only(live.messages, "close")
    assert (close["unrounded"], close["status"]) == (pytest.approx(940), "official")


def test_a_restated_close_carries_over():
    upper = Live(make_book(long(), base_prices={"U": 100}))
    upper.feed((f"{MONDAY}T09:00:50", "U", 101), (MONDAY,))
    live = follower(upper.messages, 1000)
    live.deliver("levels", *upper.feed((f"{MONDAY}T13:00", "U", 105, "close")))
    live.catch_up()
    [restated] = only(live.messages, "restated")
    assert (restated["old_level"], restated["level"], restated["date"]) == (980, 900, MONDAY)
    assert restated["reason"] == "the close of U came after `settle`"


def test_a_close_that_is_restated_after_the_next_open_carries_over_too():
    upper = Live(make_book(long(), base_prices={"U": 100}))
    upper.feed((MONDAY, "U", 101), (f"{TUESDAY}T09:10",))
    source = LEVELS | {"topic": "unused.ticks"}
    lower = Simulated(make_book(short(underlying="LONG"), name="lower", source=[source], base_prices={"LONG": 1000}))
    [close] = only(upper.messages, "close")
    restated = close | {"type": "restated", "scope": "close", "level": 1100, "unrounded": 1100, "withdrawn": []}
    lower.send(upper.messages)
    lower.send([restated, *upper.feed((f"{TUESDAY}T09:12",))])
    [monday] = (each for each in only(lower.messages, "restated") if each["date"] == MONDAY)
    assert (monday["old_level"], monday["level"], lower.rejects) == (980, 900, [])


def test_a_split_is_no_move():
    upper = Live(make_book(long(base_level=50), base_prices={"U": 100}))
    upper.feed(("2024-02-29",))
    [split] = only(upper.messages, "split")
    assert split["factor"] > 1
    live = follower([each for each in upper.messages if each["type"] != "level" or each["seq"] % 40 == 0], 50)
    assert closes(live.messages) == pytest.approx([1000] * len(closes(upper.messages)))
    assert [level["unrounded"] for level in only(live.messages, "level")][-200:] == pytest.approx([1000] * 200)


def test_price_chooses_the_rounded_level_and_where_the_book():
    level = {"v": 1, "type": "level", "book": "up", "index": "U", "ts": f"{TUESDAY}T09:00:00Z", "status": "live"}
    level |= {"level": 1.23, "unrounded": 1.234}
    source = {"format": "gearing", "price": "level", "unless": {"book": "trial"}}
    ended = level | {"level": 0.0, "status": "terminated"}
    outcome = read(source, level, level | {"book": "trial"}, level | {"book": "test"}, ended, {"ts": FRIDAY})
    assert (outcome.prices, outcome.reasons) == ([1.23, 1e-15], ["junk"])


def test_a_withdrawn_reset_is_reported_because_its_levels_have_counted():
    upper = Live(make_book(long(), base_prices={"U": 100}))
    [level, *_] = only(upper.feed((f"{MONDAY}T09:10", "U", 101)), "level")
    source = LEVELS | {"topic": "unused.ticks"}
    lower = Simulated(make_book(short(underlying="LONG"), name="lower", source=[source], base_prices={"LONG": 1000}))
    lower.send([level | {"type": "restated", "scope": "intraday", "withdrawn": ["trigger", "reset"]}])
    [reject] = lower.rejects
    assert "was withdrawn, but its levels since then have counted as ticks" in reject["detail"]


def note_on_levels(upper_messages, base_level, **hours):
    index = {"id": "NOTE", "method": "note", "underlying": "LONG", "base_level": 10_000, "fee": 0, "lag": 1}
    live = Simulated(make_book(index, name="lower", hours=hours, source=[LEVELS], base_prices={"LONG": base_level}))
    live.deliver("levels", *upper_messages)
    live.deliver("unused.ticks", {"ts": upper_messages[-1]["ts"], "type": "heartbeat"})
    live.catch_up()
    return live.messages


def test_a_split_just_before_the_readers_holiday_is_no_move():
    upper = Live(make_book(long(base_level=50), base_prices={"U": 100}), closes_only=True)
    upper.feed(("2024-01-26",))
    assert only(upper.messages, "split")[0]["effective"] == "2024-01-22"
    assert set(closes(note_on_levels(upper.messages, 50, closed=["2024-01-23"]))) == {10_000}


def test_a_note_is_not_live_in_its_indexs_blackout_nor_official_on_its_last_price():
    upper = Live(make_book(long(), base_prices={"U": 100}))
    upper.feed((f"{MONDAY}T09:10", "U", 70), (TUESDAY,))
    published = note_on_levels(upper.messages, 1000)
    levels = levels_by_time([each for each in published if each["date"] == MONDAY])
    assert [levels[at]["status"] for at in ("09:14:00", "09:16:00", "09:25:00")] == ["live", "stale", "live"]
    assert [each["status"] for each in only(published, "close")] == ["official", "last_price"]
