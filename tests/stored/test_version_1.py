"""What version 1 of the formats has stored must open, whole, in every later release.

Folder 1 holds what the service had committed after `before.jsonl`, an edit of an index's name, and a restatement of
STOCK at 09:10 to 102. It stands in an averaging window, with a split pending, a roll postponed, a tick held, an index
halted, a dividend to come and an event waiting in the sequencer.
"""

import orjson
import pytest

from engine.errors import InputError
from engine.storage import journal
from gearing.live import control, state
from gearing.replaying import JournalReplay
from tests.simulator.service import Simulated
from tests.stored.samples import Sample
from tests.support.builders import only

SAMPLE = Sample(1)
BOOK, FOLDER, lines, values = SAMPLE.book, SAMPLE.folder, SAMPLE.lines, SAMPLE.values


def test_the_state_carries_on_as_a_run_that_never_stopped():
    before, after = ([orjson.loads(line) for line in lines(name)] for name in ("before.jsonl", "after.jsonl"))
    before[1]["price"] = 102
    unbroken, resumed = Simulated(BOOK), Simulated(BOOK, *values("state"))
    unbroken.send(before)
    already = len(unbroken.published)
    for run in (unbroken, resumed):
        run.send(after)

    def unnumbered(published):
        return [orjson.loads(line) | {"seq": None} for line in published]

    assert unnumbered(resumed.published) == unnumbered(unbroken.published[already:])
    assert {"reset", "split", "roll"} <= {message["type"] for message in unnumbered(resumed.published)}
    assert [reject["reason"] for reject in resumed.rejects] == ["jump"]
    seq = [
        each["seq"]
        for each in map(orjson.loads, lines("published.jsonl") + resumed.published)
        if each["index"] == "STOXX"
    ]
    assert seq == list(range(1, len(seq) + 1))


def as_in_version_1(published):
    """It had no doubts, and called a basket live for as long as any one of its prices ticked: here, for one level."""
    messages = [{key: value for key, value in orjson.loads(line).items() if key != "doubts"} for line in published]
    for message in messages:
        if message["ts"] == "2024-01-08T14:20:00Z" and message["index"] in ("EQUITY", "STOXX", "HEDGED"):
            assert message["status"] == "stale"
            message["status"] = "live"
    return [orjson.dumps(message) for message in messages]


def test_the_journal_and_its_export_give_what_was_published():
    live = Simulated(BOOK)
    live.journal = values("journal")
    types = {type(journal.decode(entry)).__name__ for entry in live.journal}
    assert types == {"Checkpoint", "Events", "Edit", "Restatement"}
    assert as_in_version_1(live.replayed_journal()) == lines("published.jsonl")
    replayed = [orjson.dumps(each) for messages in JournalReplay(BOOK, FOLDER / "journal.jsonl") for each in messages]
    assert as_in_version_1(replayed) == lines("published.jsonl")


def test_control_records_open():
    request, outcome = map(control.decode, values("control"))
    assert (request.corrections[0].symbol, request.corrections[0].price, outcome.id) == ("STOCK", 102, request.id)


@pytest.mark.parametrize(("topic", "decode"), [("state", state.decode), ("journal", journal.decode)])
def test_a_later_version_or_a_damaged_value_is_refused(topic, decode):
    value = values(topic)[0]
    with pytest.raises(InputError, match="has format version 99"):
        decode(bytes([99]) + value[1:])
    with pytest.raises(InputError, match="is damaged"):
        decode(value[:-9])


def test_a_close_that_is_sent_again_after_the_upgrade_restates_nothing():
    live = Simulated(BOOK, *values("state"))
    live.journal = values("journal") + live.journal
    live.send(
        [{"ts": "2024-01-08", "symbol": "CLG24", "price": 60}, {"ts": "2024-01-09T09:14:00", "type": "heartbeat"}]
    )
    assert ([reject["reason"] for reject in live.rejects], only(live.messages, "restated")) == (["late"], [])
