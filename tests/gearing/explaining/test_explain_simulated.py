"""`gearing explain` on the exported journal of a simulated service, with its replays, restarts and suspensions."""

import pytest

import gearing
from engine.storage import journal
from feeds.journal_file import JournalLines
from gearing.live.control import SuspendRequest
from tests.simulator.run import simulate
from tests.simulator.service import Simulated
from tests.support.builders import FRIDAY, MONDAY, make_book, short


def exported(live, tmp_path):
    lines, path = JournalLines(live.book.name), tmp_path / "journal.jsonl"
    entries = (lines.entry(journal.decode(entry)) for entry in live.journal)
    path.write_bytes(b"".join([lines.start(), *entries, lines.end()]))
    return path


def test_each_minute_that_a_replay_beside_the_book_has_restated_is_worked_through(tmp_path):
    worked = []
    for seed in (16, 19):
        live = simulate(seed)
        path = exported(live, tmp_path)
        assert gearing.replay(live.book, path).messages == live.messages
        minutes = (each for each in live.messages if each.get("scope") == "intraday" and each["level"] is not None)
        for id, day in sorted({(each["index"], each["date"]) for each in minutes})[:2]:
            explanation = gearing.explain(live.book, path, index=id, at=day)
            assert explanation.agrees, str(explanation)
            worked += [bool(each.workings) for each in explanation.restated if each.message["scope"] == "intraday"]
    assert worked
    assert all(worked)


@pytest.mark.parametrize("resumed", [f"{MONDAY}T13:00", "2024-01-15T10:00"])
def test_a_close_that_a_suspension_held_back_is_worked_through(tmp_path, resumed):
    live = Simulated(make_book(short()))
    live.send([{"ts": FRIDAY, "symbol": "U", "price": 100}, {"ts": f"{MONDAY}T10:00", "symbol": "U", "price": 105}])
    live.ask(SuspendRequest("1", ("SHORT",), "under review"))
    live.send([])
    live.send([{"ts": MONDAY, "symbol": "U", "price": 110}, {"ts": resumed, "type": "heartbeat"}])
    live.ask(SuspendRequest("2", ("SHORT",), None))
    live.send([])
    explanation = gearing.explain(live.book, exported(live, tmp_path), at=MONDAY)
    assert (explanation.message["type"], explanation.workings[0].steps[-1].value) == ("close", "900")
