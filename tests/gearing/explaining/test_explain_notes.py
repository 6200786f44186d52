"""Notes and every style of reset are worked through in decimal, and agree with the engine."""

import pytest

from engine.core import Engine
from engine.methods.note import Note
from engine.storage import snapshot
from engine.storage.journal import Checkpoint, Events
from gearing.explaining.question import Question
from gearing.explaining.recorded import from_entries
from tests.support.scenarios import SCENARIOS

SCENARIO = SCENARIOS["notes"](1)
BOOK = SCENARIO.book()


@pytest.mark.parametrize("id", BOOK.indices)
def test_its_levels_and_closes_agree(id):
    entries = [Checkpoint(BOOK.base_date, snapshot.save(Engine(BOOK))), Events.of(SCENARIO.batch)]
    messages = [each for each in Engine(BOOK).step(SCENARIO.batch).messages if each["index"] == id]
    resets = [each["ts"] for each in messages if each.get("status") == "reset"]
    for at in ("2024-01-10T09:00", "2024-01-10T10:30", "2024-01-10", "2024-01-11T09:00", *resets[-1:]):
        explanation = from_entries(Question.of(BOOK, id, at), entries)
        assert explanation.workings[0].index == id
        assert explanation.agrees, str(explanation)


def test_a_notes_rounded_close_is_not_called_unrounded():
    entries = [Checkpoint(BOOK.base_date, snapshot.save(Engine(BOOK))), Events.of(SCENARIO.batch)]
    id = next(id for id, index in BOOK.indices.items() if isinstance(index, Note))
    [working, *_] = from_entries(Question.of(BOOK, id, "2024-01-10"), entries).workings
    assert [each.source for each in working.inputs if each.name == "value_ref"] == ["its close of 2024-01-09"]
    assert working.conclusion.endswith("This agrees with the message.")
