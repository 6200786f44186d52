"""What journal entry 4 and the formats of its release have stored must open, whole, in every later release.

All data is made up. On Monday a backup's bad print was cancelled, the book was edited, and the held close of 900 was
released. It is now 09:40 on Tuesday. ABROAD is suspended, and a request to cancel U's 176 is being carried out.
"""

import orjson
from pytest import approx

from engine.definitions.events import Verdict
from engine.storage import journal
from gearing.replaying import JournalReplay
from tests.simulator.service import Simulated
from tests.stored.samples import Sample
from tests.support.builders import only

SAMPLE = Sample(4)
BOOK, FOLDER = SAMPLE.book, SAMPLE.folder


def test_the_state_carries_on_with_all_that_was_pending():
    live = Simulated(BOOK, *SAMPLE.values("state"))
    live.journal = SAMPLE.values("journal") + live.journal
    live.published = SAMPLE.lines("published.jsonl") + live.published
    live.work()
    assert ([answer.id for answer in live.answers()], live.pipeline.view.suspended()) == (["cancel"], {"ABROAD"})
    live.pipeline.suspend([], None)
    repeat = {"ts": "2024-01-09T09:30:00", "symbol": "U", "price": 121, "id": "c"}
    live.deliver("main", repeat, {"ts": "2024-01-09", "type": "heartbeat"})
    live.catch_up()
    held = {each["index"]: each["level"] for each in only(live.messages, "provisional_close")}
    assert held == approx({"SHORT": 900 * 0.9, "ABROAD": 11_000})
    assert (live.rejects, live.stats.skipped["repeated"]) == ([], 1)
    assert live.replayed_journal() == live.published


def test_the_journal_and_its_export_give_what_was_published():
    live = Simulated(BOOK)
    live.journal = SAMPLE.values("journal")
    entries = list(map(journal.decode, live.journal))
    assert {type(entry).__name__ for entry in entries} >= {"Edit", "Audit", "Release", "UnderCorrection", "Restatement"}
    verdicts = {each for entry in entries if isinstance(entry, journal.Events) for each in entry.verdict or ()}
    assert verdicts == {Verdict.COUNTS, Verdict.STANDING_BY, Verdict.REPEATED, Verdict.UNDECIDED}
    assert live.replayed_journal() == SAMPLE.lines("published.jsonl")
    replayed = [orjson.dumps(each) for messages in JournalReplay(BOOK, FOLDER / "journal.jsonl") for each in messages]
    assert replayed == SAMPLE.lines("published.jsonl")
