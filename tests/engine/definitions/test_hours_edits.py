"""The hours of a running book are edited, today's too. All data is made up."""

import pytest

from engine.book.stamps import on_new_hours
from engine.definitions.instants import rfc3339
from engine.errors import BookError
from engine.storage.book_edits import adopt, check_edit
from tests.simulator.service import Simulated
from tests.support.builders import MONDAY, TUESDAY, Live, closes, instant, make_batch, make_book, only, short

LUNCH = {"breaks": [["10:00", "10:30"]]}
WEDNESDAY = "2024-01-10"


def book(**hours):
    return make_book(short(), hours=LUNCH | hours, base_prices={"U": 100})


def today(**keys):
    return {"day": [{"date": TUESDAY, **keys}]}


def running(old, until):
    live = Live(old)
    live.feed((f"{TUESDAY}T{until}",))
    return live


def switch(live, new):
    check_edit(live.engine, new)
    live.engine = adopt(live.engine, new)


@pytest.mark.parametrize(
    ("at", "before", "after"),
    [
        ("08:30", {}, today(open="08:31")),
        ("08:30", {}, today(open="09:45:30")),
        ("08:30", {}, {"change": [{"from": TUESDAY, "publish_every": 7}]}),
        ("09:30", {}, today(close="09:30:01")),
        ("09:30", {}, today(breaks=[["09:31", "09:50"]])),
        ("09:30", {}, {"change": [{"from": TUESDAY, "close": "10:45"}]}),
        ("09:30", {}, {"change": [{"from": WEDNESDAY, "open": "08:00", "publish_every": 7}]}),
        ("09:30", today(close="09:45"), {}),
        ("10:10", {}, today(breaks=[["10:00", "10:45"]])),
        ("10:10", {}, today(close="10:20")),
        ("10:59", {}, today(close="12:30", settle="13:00")),
        ("11:30", {}, today(settle="11:31")),
    ],
)
def test_times_still_to_come_may_move_and_give_the_levels_of_a_fresh_run(at, before, after):
    live = running(book(**before), at)
    switch(live, book(**after))
    live.feed((WEDNESDAY,))
    fresh = Live(book(**after)).feed((WEDNESDAY,))
    assert [each["ts"] for each in only(live.messages, "level")] == [each["ts"] for each in only(fresh, "level")]
    assert [each["ts"] for each in only(live.messages, "close")] == [each["ts"] for each in only(fresh, "close")]
    assert [each["seq"] for each in live.messages] == list(range(1, len(live.messages) + 1))


@pytest.mark.parametrize(
    ("at", "before", "after", "named"),
    [
        ("08:30", {}, today(open="08:30"), f"`open` of {TUESDAY} was 09:00 and is now 08:30, but it is already 08:30"),
        ("09:00", {}, today(open="10:00"), f"`open` of {TUESDAY} was 09:00 and is now 10:00"),
        ("09:30", today(open="09:45"), {}, f"`open` of {TUESDAY} was 09:45 and is now 09:00"),
        ("09:30", {}, today(close="09:30"), f"`close` of {TUESDAY} was 11:00 and is now 09:30"),
        ("11:00", {}, today(close="11:30"), f"`close` of {TUESDAY} was 11:00 and is now 11:30"),
        ("12:00", {}, today(settle="13:00"), f"`settle` of {TUESDAY} was 12:00 and is now 13:00"),
        ("10:10", {}, today(breaks=[]), f"`breaks` of {TUESDAY} was 10:00 to 10:30 and is now none"),
        ("09:30", {}, {"change": [{"from": TUESDAY, "stale_after": 5}]}, "`stale_after` of"),
        ("09:30", {}, {"change": [{"from": TUESDAY, "publish_every": 5}]}, "was 60 and is now 5"),
        ("08:30", {}, {"day": [{"date": MONDAY, "close": "10:45"}]}, f"`close` of {MONDAY} was 11:00"),
        ("09:30", {}, {"day": [{"date": MONDAY, "close": "10:45"}]}, f"hours.day gains {{date = {MONDAY}, close"),
        ("09:30", {"change": [{"from": MONDAY, "close": "10:45"}]}, {}, f"hours.change loses {{from = {MONDAY}"),
        ("20:00", {}, {"day": [{"date": WEDNESDAY, "open": "19:00"}]}, f"`open` of {WEDNESDAY} was 09:00"),
    ],
)
def test_a_time_that_has_passed_stays(at, before, after, named):
    with pytest.raises(BookError, match="would alter the past") as refusal:
        check_edit(running(book(**before), at).engine, book(**after))
    assert named in str(refusal.value)


@pytest.mark.parametrize(("at", "notices"), [("08:30", 0), ("09:30", 1)])
def test_desks_that_have_had_the_open_are_told_of_the_new_close(at, notices):
    live = running(book(), at)
    switch(live, book(**today(close="10:45")))
    told = only(live.feed((WEDNESDAY,)), "hours_changed")
    assert [each["closes_at"] for each in told] == [f"{TUESDAY}T10:45:00Z"] * notices


@pytest.mark.parametrize(("close", "reference"), [("09:33", 160), ("09:41", 152), ("09:44", 161)])
def test_an_early_close_ends_a_running_reset_on_the_ticks_that_it_has(close, reference):
    live = Live(book())
    live.feed((f"{TUESDAY}T09:30", "U", 160), (f"{TUESDAY}T09:31",))
    switch(live, book(**today(close=close)))
    (reset,) = only(live.feed((f"{TUESDAY}T09:40", "U", 152), (f"{TUESDAY}T09:44", "U", 170), (TUESDAY,)), "reset")
    assert (reset["ts"], reset["underlying_ref"]) == (f"{TUESDAY}T{close}:00Z", reference)


def test_a_late_tick_is_put_right_across_an_early_close():
    def tick(time, price):
        return {"ts": f"{MONDAY}T{time}", "symbol": "U", "price": price}

    def heartbeat(time):
        return {"ts": f"{MONDAY}T{time}", "type": "heartbeat"}

    service = Simulated(book())
    saved = service.send([tick("09:30", 160), tick("09:36", 150), heartbeat("09:38")])
    service.restart(saved, book(day=[{"date": MONDAY, "close": "09:41"}]))
    service.send([tick("09:40", 160), heartbeat("12:00")])
    service.send([tick("09:37", 170), heartbeat("12:01")])
    # The window's mean was 155, where the level is 450. With the late tick it is 160, which is also the last price.
    assert closes(service.messages) == [pytest.approx(450 * (2 - 160 / 155))]
    assert only(service.messages, "restated")[-1]["unrounded"] == pytest.approx(400)
    assert service.replayed_journal() == service.published


def test_a_later_close_makes_room_for_a_reset_that_was_ignored():
    live = Live(book())
    assert only(live.feed((f"{TUESDAY}T10:50", "U", 160), (f"{TUESDAY}T10:52",)), "trigger_ignored")
    switch(live, book(**today(close="11:30")))
    assert [each["ts"] for each in only(live.feed((TUESDAY,)), "reset")] == [f"{TUESDAY}T11:07:00Z"]


def test_an_index_can_be_given_a_provider_to_compare_with():
    live = running(book(), "09:30")
    switch(live, make_book(short(compare_with="THEIRS"), hours=LUNCH, base_prices={"U": 100}))
    (level,) = only(live.feed((f"{TUESDAY}T09:30:30", "THEIRS", 1001), (f"{TUESDAY}T09:31",)), "level")
    assert abs(level["gap_bp"]) == pytest.approx(10, abs=0.02)


@pytest.mark.parametrize("opens", ["08:00", "10:00"])
def test_a_pending_split_keeps_its_ex_date(opens):
    live = Live(book())
    live.feed((MONDAY,), (TUESDAY, "U", 2, "split"))
    switch(live, book(**today(open=opens)))
    # Two shares for one at half the price is no move.
    assert closes(live.feed((TUESDAY, "U", 50), (TUESDAY,))) == [1000]


def test_waiting_events_that_were_written_with_a_date_move_with_the_hours():
    old = book()
    new = book(day=[{"date": TUESDAY, "settle": "11:15"}, {"date": WEDNESDAY, "open": "08:00"}])
    waiting = make_batch(old, [(f"{TUESDAY}T11:30", "U", 1), (TUESDAY, "U", 2), (WEDNESDAY, "U", 3, "split")])
    moved = on_new_hours(waiting, old, new, instant(old, f"{TUESDAY}T11:20"))
    assert moved.price.tolist() == [2, 1, 3]
    assert rfc3339(int(moved.ts[0])) == f"{TUESDAY}T11:20:00Z"
    assert moved.stamps.tolist() == [
        instant(new, f"{TUESDAY}T11:15"),
        instant(new, f"{TUESDAY}T11:30"),
        instant(new, f"{WEDNESDAY}T08:00") - 1,
    ]


@pytest.mark.parametrize(
    "keys",
    [
        {"topics": ["other"]},
        {"source": [{"topic": "trades"}]},
        {"delay": 900},
        {"grace_ms": 5},
        {"self_correct": False},
    ],
)
def test_how_input_arrives_can_always_be_edited(keys):
    live = running(book(), "09:30")
    switch(live, make_book(short(), hours=LUNCH, base_prices={"U": 100}, **keys))
    assert closes(live.feed((TUESDAY, "U", 110), (TUESDAY,))) == [pytest.approx(900)]
