"""What version 2 of the formats has stored must open, whole, in every later release. All data is made up.

The book has had an edit, a cancellation, a late close, and an operator's correction of U's close of Monday to 110. It
is now 09:14 on Tuesday. SHORT is suspended. LONG is in a blackout, with a late tick of 38.5 still to be taken in.
"""

import orjson
from pytest import approx

from engine.storage import journal
from gearing.live import control
from gearing.replaying import JournalReplay
from tests.simulator.run import as_a_desk_has_it
from tests.simulator.service import Simulated
from tests.stored.samples import Sample

SAMPLE = Sample(2)
BOOK, FOLDER = SAMPLE.book, SAMPLE.folder


def test_the_state_carries_on_with_all_that_was_pending():
    live = Simulated(BOOK, *SAMPLE.values("state"))
    live.journal = SAMPLE.values("journal") + live.journal
    live.published = SAMPLE.lines("published.jsonl") + live.published
    assert live.pipeline.view.suspended() == {"SHORT", "NOTE"}
    live.pipeline.suspend([], None)
    repeat = {"ts": "2024-01-09T09:12:30", "symbol": "U", "price": 121, "id": "d"}
    close = {"ts": "2024-01-09", "symbol": "V", "price": 42.35}
    for topic in ("main", "backup"):
        live.put(topic, repeat, close, {"ts": "2024-01-09", "type": "heartbeat"})
    live.catch_up()
    closes = {id: level for (id, day), (level, _) in as_a_desk_has_it(live.messages)[0].items() if day == "2024-01-09"}
    long_reset = 1200 * (1 + 2 * (38.5 / 55 - 1))
    assert closes == approx({"SHORT": 900 * 0.9, "NOTE": 8100, "LONG": long_reset * 1.2, "LAGGED": 11_000})
    assert (live.rejects, live.stats.skipped["repeated"]) == ([], 2)
    assert live.replayed_journal() == live.published


def test_the_journal_and_its_export_give_what_was_published():
    live = Simulated(BOOK)
    live.journal = SAMPLE.values("journal")
    types = {type(journal.decode(entry)).__name__ for entry in live.journal}
    assert types == {"Checkpoint", "Events", "Edit", "Restatement", "Suspension"}
    assert live.replayed_journal() == SAMPLE.lines("published.jsonl")
    replayed = [orjson.dumps(each) for messages in JournalReplay(BOOK, FOLDER / "journal.jsonl") for each in messages]
    assert replayed == SAMPLE.lines("published.jsonl")


def test_control_records_open():
    correction, first_answer, suspension, second_answer = map(control.decode, SAMPLE.values("control"))
    assert (correction.corrections[0].price, first_answer.id) == (110, correction.id)
    assert (suspension.indices, suspension.reason, second_answer.indices) == (("SHORT",), "a made-up reason", 2)


def test_a_main_feeds_back_fill_of_the_time_before_the_upgrade_is_left_to_an_operator():
    live = Simulated(BOOK, *SAMPLE.values("state"))
    live.journal = SAMPLE.values("journal") + live.journal
    tick = {"ts": "2024-01-09T09:02:30", "symbol": "U", "price": 111}
    live.deliver("main", tick, {"ts": "2024-01-09T09:15:00", "type": "heartbeat"})
    live.catch_up()
    [reject] = live.rejects
    assert (reject["reason"], reject["event"]["price"], "before the upgrade" in reject["detail"]) == ("late", 111, True)
