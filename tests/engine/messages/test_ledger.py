"""The ledger and the states, on made-up messages that say only what each case needs."""

import gearing
from engine.messages.states import follow, new_state

MONDAY, TUESDAY = "2024-01-08", "2024-01-09"


def at(clock, day=MONDAY):
    return f"{day}T{clock}:00Z"


def sent(*messages):
    """Numbers (type, clock, fields) as one index's messages."""
    envelope = {"v": 1, "book": "b", "index": "I", "date": MONDAY}
    return [
        envelope | {"type": type, "seq": seq, "ts": at(clock, fields.get("date", MONDAY))} | fields
        for seq, (type, clock, fields) in enumerate(messages, 1)
    ]


def value(level, status, **more):
    return {"level": level, "unrounded": level, "status": status, **more}


def a_reset(hour, level_ref, sent_at=None, **more):
    times = {"triggered_at": at(f"{hour}:00"), "blackout_at": at(f"{hour}:01"), "resumes_at": at(f"{hour}:16")}
    return [
        ("trigger", sent_at or f"{hour}:00", times | more),
        ("blackout", sent_at or f"{hour}:01", times | more),
        ("reset", sent_at or f"{hour}:16", {"level_ref": level_ref, "ticks_averaged": 3} | more),
    ]


def restated_close(level, old, revision, withdrawn=(), **more):
    fields = {"scope": "close", "old_level": old, "old_unrounded": old, "reason": "r", "withdrawn": list(withdrawn)}
    return "restated", "19:00", value(level, level and "official", revision=revision, **fields) | more


def restated_intraday(level_ref, withdrawn):
    fields = {"scope": "intraday", "phase": "live", "terms": {"level_ref": level_ref}, "reset": None}
    return "restated", "15:00", value(990, "live", revision=1, withdrawn=withdrawn, **fields)


def state_after(messages):
    state = new_state("b", "I")
    for message in messages:
        follow(state, message)
    return state


OPEN = ("open", "09:00", {"level_ref": 1000, "previous_close": 1000, "days": 3})
WHOLE_RESET = ["trigger", "blackout", "reset"]


def test_a_restated_close_replaces_the_one_before_and_a_null_takes_it_away():
    messages = sent(
        OPEN, ("close", "18:00", value(900, "official")), restated_close(910, 900, 1), restated_close(None, 910, 2)
    )
    ledger = gearing.Ledger(messages[:2])
    assert [(close["level"], close["revision"]) for close in ledger.closes()] == [(900, 0)]
    assert ledger.take([messages[2]]) == [messages[1]]
    (close,) = ledger.closes()
    assert (close["type"], close["level"], close["revision"], "old_level" in close) == ("close", 910, 1, False)
    assert ledger.take([messages[3]]) == [messages[2]]
    assert ledger.closes() == []
    assert [ledger.holds(message) for message in messages] == [True, False, False, True]


def test_a_restatement_of_the_first_release_has_no_revision_and_withdraws_nothing():
    old = ("restated", "19:00", {"scope": "close", "level": 910, "old_level": 900, "reason": "r"})
    ledger = gearing.Ledger(sent(("close", "18:00", value(900, "official")), old))
    assert [(close["level"], close["revision"]) for close in ledger.closes()] == [(910, 1)]


def test_of_two_resets_one_is_retracted_and_the_other_keeps_its_time():
    messages = sent(
        OPEN,
        *a_reset(10, 500),
        *a_reset(12, 250),
        restated_intraday(480, WHOLE_RESET),
        *a_reset(12, 480, sent_at="15:00", revision=1),
    )
    ledger = gearing.Ledger()
    assert ledger.take(messages) == messages[1:7]
    (day,) = ledger
    assert day.notices == messages[8:]
    assert [day.happened_at(notice) for notice in day.notices] == [at("12:00"), at("12:01"), at("12:16")]
    assert [day.happened_at(notice) for notice in day.retracted] == [at("10:00"), at("10:01"), at("10:16"), at("12:16")]
    assert day.terms == state_after(messages)["terms"] == {"level_ref": 480}
    assert state_after(messages)["phase"] == "live"


def test_an_ending_is_a_close_of_zero_until_it_is_withdrawn():
    messages = sent(
        OPEN,
        ("level", "09:01", value(800, "live")),
        ("terminated", "10:00", {"underlying": 200}),
        ("level", "10:00", value(0.0, "terminated")),
        restated_close(910, 0, 1, ["terminated"]),
    )
    ledger = gearing.Ledger(messages[:4])
    assert [(each["level"], each["status"], each["underlying"]) for each in ledger.closes()] == [(0, "terminated", 200)]
    assert state_after(messages[:4])["phase"] == "ended"
    ledger.take(messages[4:])
    assert [close["level"] for close in ledger.closes()] == [910]
    assert [ledger.holds(message) for message in messages] == [True, True, False, False, True]
    assert (state_after(messages)["phase"], state_after(messages)["level"]) == ("closed", 910)


def test_a_state_follows_a_reset_and_ignores_a_message_that_comes_twice():
    messages = sent(OPEN, *a_reset(10, 500), ("level", "10:16", value(500, "reset")))
    assert [state_after(messages[:count])["phase"] for count in (1, 2, 3, 4)] == [
        "live",
        "triggered",
        "blackout",
        "live",
    ]
    assert state_after(messages[:3])["reset"]["resumes_at"] == at("10:16")
    state = state_after([*messages, messages[2]])
    assert (state["phase"], state["level"], state["reset"], state["terms"]["level_ref"]) == ("live", 500, None, 500)


def test_yesterdays_restated_close_moves_todays_previous_close_but_not_todays_level():
    messages = sent(
        ("close", "18:00", value(900, "official")),
        ("open", "09:00", {"date": TUESDAY, "previous_close": 900, "days": 1}),
        ("close", "18:00", value(900, "official", date=TUESDAY)),
        restated_close(910, 900, 1),
    )
    state = state_after(messages)
    assert (state["date"], state["level"], state["terms"]["previous_close"]) == (TUESDAY, 900, 910)
    before_the_first_level = state_after([*messages[:2], messages[3]])
    assert [before_the_first_level[name] for name in ("date", "level", "phase")] == [TUESDAY, 910, "live"]
