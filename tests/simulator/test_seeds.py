"""A few seeds of the simulator. `make faults` runs thousands."""

from engine.definitions.events import Verdict
from engine.storage import journal
from tests.simulator.run import simulate

SEEDS = range(12)


def test_on_any_feeds_the_closes_end_as_a_replays_and_the_days_hold_what_they_are_for():
    runs = [simulate(seed) for seed in SEEDS]
    messages = [message for live in runs for message in live.messages]
    entries = [journal.decode(entry) for live in runs for entry in live.journal]
    restated = [each for each in messages if each["type"] == "restated"]
    assert {each["scope"] for each in restated} == {"close", "intraday"}
    assert {"trigger", "reset"} <= {type for each in restated for type in each["withdrawn"]}
    assert any(doubt["reason"] == "late_input" for each in messages for doubt in each.get("doubts", ()))
    verdicts = {each for entry in entries if isinstance(entry, journal.Events) for each in entry.verdict or ()}
    assert verdicts >= set(Verdict) - {Verdict.TOO_LATE, Verdict.CANCELLED}
    assert {type(entry).__name__ for entry in entries} >= {"Edit", "Restatement", "Suspension", "UnderCorrection"}
