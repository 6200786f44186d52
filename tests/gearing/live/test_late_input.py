"""What the service takes in by itself, what it leaves to an operator, and what costs no replay. All data is made up."""

import pytest
from pytest import approx

import gearing
from engine.errors import InputError
from engine.restatement.corrections import Request
from engine.storage import journal
from feeds.lists.corrections import from_option
from gearing.explaining.question import Question
from gearing.explaining.recorded import from_entries
from gearing.live.corrections.pacing import Pacing
from gearing.operating.late_rejects import correction_for
from tests.simulator.run import as_a_desk_has_it
from tests.simulator.service import Simulated
from tests.support.builders import MONDAY, TUESDAY, make_book, only, short

WEDNESDAY = "2024-01-10"
MEMBERS = [{"symbol": name, "shares": 1} for name in "UV"]
BASKET = {"id": "BASKET", "method": "equity-basket", "variant": "gross", "base_level": 1000, "member": MEMBERS}


def at(time):
    return time if time.startswith("2024") else f"{MONDAY}T{time}"


def event(ts, price, symbol="U", **more):
    return {"ts": at(ts), "symbol": symbol, "price": price} | more


def passed(ts):
    return {"ts": at(ts), "type": "heartbeat"}


def live_on(*indices, **keys):
    return Simulated(make_book(*(indices or [short()]), **{"base_prices": {"U": 100, "V": 100}} | keys))


def closes(live, index="SHORT"):
    assert live.replayed_journal() == live.published
    return [level for (id, _), (level, _) in sorted(as_a_desk_has_it(live.messages)[0].items()) if id == index]


def story(messages):
    return [each["type"] for each in messages if each["type"] != "level"]


def test_a_back_fill_moves_a_trigger_back_over_the_cutoff():
    live = live_on()
    live.send([event("10:45:20", 160), passed("10:46")])
    live.send([event("10:44:50", 160), passed("10:46:10")])
    *_, restated, trigger = live.messages
    assert (restated["withdrawn"], restated["phase"], restated["scope"]) == (
        ["trigger_ignored"],
        "triggered",
        "intraday",
    )
    assert (trigger["triggered_at"], trigger["revision"]) == (f"{MONDAY}T10:44:50Z", 1)
    live.send([event(MONDAY, 176), passed(MONDAY)])
    assert closes(live) == [approx(400 * 0.9)]


def test_the_close_waits_for_late_input_that_has_come():
    live = live_on()
    live.send([event("10:00", 100), passed("10:30"), event("09:30", 160), passed("10:31")], correct=False)
    assert live.messages[-1]["doubts"] == [{"symbol": "U", "reason": "late_input"}]
    live.send([passed(MONDAY)], correct=False)
    assert (live.messages[-1]["type"], live.messages[-1]["level"]) == ("close", 550)
    assert "doubts" not in live.messages[-1]


@pytest.mark.parametrize("keys", [{}, {"max_jump": 25}])
@pytest.mark.parametrize("indices", [[short()], [BASKET, short(underlying="BASKET")]])
def test_a_harmless_late_tick_costs_no_replay(indices, keys):
    live = live_on(*indices, **keys)
    live.send([event("09:30", 110), passed("09:40"), event("09:20", 120), event("09:35", 105), passed(MONDAY)])
    assert (live.replays, live.rejects, story(live.messages).count("restated")) == (0, [], 0)
    assert closes(live) == [approx(950 if len(indices) == 1 else 975)]


def test_a_late_tick_after_a_reset_is_judged_by_the_new_references():
    live = live_on()
    live.send([event("09:10", 160), event("09:40", 170), passed("09:50"), event("09:30", 200), passed("09:51")])
    assert live.replays == 0
    live.send([event("09:20", 150), passed("09:52")])
    assert (live.replays, live.messages[-1]["underlying_ref"]) == (1, 150)


def test_late_ticks_that_are_harmless_alone_can_trigger_a_basket_together():
    live = live_on(BASKET, short(underlying="BASKET"))
    live.send([event("09:30", 100), event("09:30", 100, "V"), passed("09:40"), event("09:20", 160), passed("09:41")])
    assert live.replays == 0
    live.send([event("09:21", 160, "V"), passed("09:42")])
    assert only(live.messages, "trigger")[0]["triggered_at"] == f"{MONDAY}T09:21:00Z"


def test_the_ticks_of_a_halt_count_once_the_rate_has_come():
    live = live_on(short(rate="R"))
    live.send([event("09:10", 160), event(MONDAY, 176), passed(f"{TUESDAY}T09:30")])
    live.send([event(f"{TUESDAY}T09:31", 0, "R"), passed(f"{TUESDAY}T09:32")])
    assert story(live.messages) == ["halted", "open", "trigger", "blackout", "reset", "close", "open"]
    assert closes(live) == [approx(360)]


def test_the_ticks_of_a_halt_count_once_an_edit_has_supplied_the_base_price():
    live = Simulated(make_book(short()))
    live.restart(live.send([event("09:10", 160), passed("10:00")]), make_book(short(), base_prices={"U": 100}))
    live.send([event("10:30", 176), passed("10:31")])
    live.send([passed(MONDAY)])
    assert closes(live) == [approx(360)]


@pytest.mark.parametrize(("now", "is_taken_in"), [("2024-02-05T10:00:00", True), ("2024-02-06T10:00:00", False)])
def test_a_days_first_official_close_is_taken_in_for_twenty_trading_days(now, is_taken_in):
    live = live_on(hours={"publish_every": 7200})
    live.send([passed(now), event(MONDAY, 110), event(MONDAY, 120), passed(now + ".1")])
    assert closes(live)[0] == approx(900 if is_taken_in else 1000)
    assert [each["event"]["price"] for each in live.rejects] == ([120] if is_taken_in else [110, 120])


def test_a_rate_that_missed_the_open_restates_the_days_terms():
    live = live_on(short(rate="R"), base_prices={"U": 100, "R": 0})
    live.send([event("09:05", 9, "R"), passed("09:30"), event("08:00", 1.8, "R"), passed("09:31")])
    assert live.messages[-1]["terms"]["carry"] == approx(2 * 0.018 * 3 / 360)


def test_each_days_correction_starts_from_a_corrected_checkpoint():
    live = live_on(hours={"publish_every": 7200})
    days = [MONDAY, TUESDAY, WEDNESDAY, "2024-01-11", "2024-01-12"]
    for number, day in enumerate(days[:-1]):
        live.send(
            [
                passed(f"{days[number + 1]}T10:00"),
                event(day, 100 * 1.1 ** (number + 1)),
                passed(f"{days[number + 1]}T10:01"),
            ]
        )
    assert closes(live) == approx([900, 810, 729, 656.1])
    replays = [each for each in map(journal.decode, live.journal) if isinstance(each, journal.Restatement)]
    assert [len(each.checkpoints) for each in replays] == [1, 1, 1, 1]


CANCELLED = [event("09:10", 100, id="a"), event("09:20", 210, id="b"), event("09:20", 101, id="c"), event("09:30", 102)]


@pytest.mark.parametrize(
    ("cancel", "words"),
    [
        (event("09:20", 210, type="cancel"), None),
        (event("09:35", None, type="cancel", id="b"), None),
        (event("09:20", None, type="cancel"), "several ticks fit this cancellation (210, 101)"),
        (event("09:21", None, type="cancel"), "no tick fits"),
    ],
)
def test_a_cancellation_takes_out_one_tick_live_and_in_a_file(cancel, words):
    live = live_on()
    live.send([*CANCELLED, passed("09:40")])
    live.send([cancel, passed("09:41")])
    live.send([event("09:15", 160, "U"), event("09:15", None, type="cancel"), passed(MONDAY)])
    replay = gearing.replay(live.book, [*CANCELLED, cancel, passed(MONDAY)])
    assert closes(live) == [approx(0 if words else 980)]
    assert [each["level"] for each in only(replay.messages, "close")] == ([] if words else [980])
    assert [words in each["detail"] for each in live.rejects] == [
        words in each for each in replay.remarks if "cancel" in each
    ]
    assert len(live.rejects) == bool(words)


def test_a_tick_that_is_cancelled_at_once_never_moves_a_level():
    live = live_on()
    live.send([event("09:20", 210), event("09:20", None, type="cancel"), passed(MONDAY)])
    assert (story(live.messages), live.replays) == (["open", "close"], 0)


def test_without_self_correct_everything_waits_for_the_operator():
    live = live_on(self_correct=False)
    live.send([event("10:00", 100), passed("10:30"), event("09:30", 160), passed(MONDAY)])
    live.send([event("13:00", 176, type="close"), passed(f"{TUESDAY}T09:01")])
    assert story(live.messages) == ["open", "close", "open"]
    assert all(each["doubts"] == [{"symbol": "U", "reason": "late_input"}] for each in live.messages[-4:])
    live.restate(Request("1", "taken in"))
    live.send([passed(f"{TUESDAY}T09:02")])
    assert (closes(live), live.messages[-1].get("doubts")) == ([approx(360)], None)


def test_rejects_are_taken_in_on_request_and_a_copy_adds_nothing():
    live = live_on(BASKET, short())
    dividend = event(MONDAY, 10, "V", type="dividend")
    live.send([dividend, event("09:50", 300), event(MONDAY, 110), passed(f"{TUESDAY}T10:00")])
    rights = event(TUESDAY, 30, "V", type="rights", ratio=1)
    late = [event("09:30", 160), event("09:50", None, type="cancel"), event(MONDAY, 176), dividend, rights]
    live.send([*late, passed(f"{TUESDAY}T10:01")])
    assert (len(live.rejects), live.replays) == (5, 0)
    live.restate(Request("1", "taken in", tuple(correction_for(live.book, each) for each in live.rejects)))
    live.send([event(TUESDAY, 66, "V"), passed(TUESDAY)])
    assert closes(live) == approx([360, 360])
    assert closes(live, "BASKET") == approx([1400, 1400 * (176 + 2 * 66) / (176 + 2 * 60)])


def restate(live, action, text):
    return live.restate(Request("1", "a reason", (from_option(live.book, action, text),)))


def test_a_cancelled_trigger_is_withdrawn_and_a_time_that_fits_no_tick_lists_the_nearest():
    live = live_on()
    live.send([event("09:10", 101), event("09:20", 160), event("09:21", 102), passed("10:00")])
    with pytest.raises(InputError, match=f"nearest ticks are at {MONDAY}T09:20:00Z and {MONDAY}T09:21:00Z"):
        restate(live, "cancel", f"U@{MONDAY}T09:20:01")
    (restated,) = restate(live, "cancel", f"U@{MONDAY}T09:20:00")
    assert (restated["withdrawn"], restated["level"]) == (["trigger", "blackout", "reset"], 980)


def test_of_two_closes_only_the_one_named_is_changed():
    live = live_on()
    live.send([event("11:10", 110, type="close"), event("11:20", 120, type="close"), passed(f"{TUESDAY}T10:00")])
    with pytest.raises(InputError, match=r"several closes \(110, 120\)"):
        restate(live, "cancel", f"U@{MONDAY}")
    assert restate(live, "replace", f"U@{MONDAY}=130")[0]["level"] == 700
    assert restate(live, "cancel", f"U@{MONDAY}=130")[0]["level"] == 900


def test_an_index_that_has_ended_gets_no_restatement_of_days_that_it_never_published():
    live = live_on()
    live.send([event("09:10", 101), passed(f"{TUESDAY}T10:00")])
    restate(live, "replace", f"U@{MONDAY}T09:10:00=210")
    live.send([passed(f"{WEDNESDAY}T10:00")])
    assert [(each["type"], each["date"]) for each in restate(live, "replace", f"U@{MONDAY}T09:10:00=220")] == [
        ("restated", MONDAY),
        ("terminated", MONDAY),
    ]


def test_a_suspended_index_goes_on_calculating_through_a_reset_and_a_correction():
    note = {"id": "NOTE", "method": "note", "underlying": "SHORT", "base_level": 1000, "fee": 0}
    live = live_on(short(), short(id="OTHER"), note)
    live.send([passed("09:05")])
    assert live.pipeline.suspend(["SHORT"], "under review") == {"SHORT", "NOTE"}
    live.restart(live.send([event("09:10", 160), passed("10:00")]))
    live.send([event("09:20", 150), event(MONDAY, 165), passed(f"{TUESDAY}T09:05")])
    before = len(live.messages)
    live.pipeline.suspend([], None)
    live.send([passed(f"{TUESDAY}T09:06")])
    of_short = [each for each in live.messages if each["index"] == "SHORT"]
    assert [each["seq"] for each in of_short] == list(range(1, len(of_short) + 1))
    assert [each["type"] for each in of_short[7:]] == [
        *("halted", "trigger", "blackout", "reset", "restated", "reset", "close", "open", "level")
    ]
    assert {each["index"] for each in live.messages[24:before] if each["type"] != "halted"} == {"OTHER"}
    assert [closes(live, id) for id in live.book.indices] == [[approx(450)]] * 3
    with pytest.raises(InputError, match=r"no index SHROT\. Did you mean `SHORT`"):
        live.pipeline.suspend(["SHROT"], "a slip")


def test_explain_says_when_a_late_event_bore_on_a_level():
    live = live_on()
    live.send([event("10:00", 176), passed("10:30"), event("09:30", 160), passed("10:31")])
    live.send([passed("10:40")])
    explanation = from_entries(Question.of(live.book, None, at("10:35")), map(journal.decode, live.journal))
    assert (explanation.agrees, explanation.message["level"]) == (True, 360)
    assert f"late input of U, from {MONDAY}T09:30:00 on" in " ".join(explanation.workings[0].notes)
    assert explanation.remarks[0].startswith(f"history was played again at {MONDAY}T10:31:00Z")


def test_a_long_back_fill_is_taken_in_a_few_times_and_a_short_one_at_once():
    def replays(last_event_s):
        pacing, times, taken_in = Pacing(), [], 0
        for tenth in range(1500):
            events = min(tenth, 10 * last_event_s) + 1
            if pacing.is_due(events if events > taken_in else None, False, tenth / 10):
                pacing.note_replay(tenth / 10, tenth / 10)
                times.append(tenth / 10)
                taken_in = events
        return times

    assert replays(0) == [0.3]
    long = replays(120)
    assert len(long) <= 8 and 120 < long[-1] <= 122


def test_a_note_is_restated_with_its_index_even_after_a_reset_without_a_blackout():
    note = {"id": "NOTE", "method": "note", "underlying": "SHORT", "base_level": 100, "fee": 0}
    live = live_on(short(reset={"price": "tick"}), note)
    live.send([event("09:30", 120), passed("09:31")])
    live.send([event("09:10", 160), passed("09:31:10")])
    restated = {each["index"]: (each["old_level"], each["level"]) for each in only(live.messages, "restated")}
    assert restated == {"SHORT": (800, 500), "NOTE": (80, 50)}
