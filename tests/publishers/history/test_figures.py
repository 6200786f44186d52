"""The figures of /api/latest, worked out by hand on the made-up Monday of tests.publishers.scenes.

NOTE stands on SHORT, starts at 50, and has 1,000 units. At U = 110 it is worth 45, so all of them are worth 45,000.
The issuer has been short 50,000 of U since the close, which is now 55,000, and must buy 10,000 back tonight.
"""

from contextlib import closing
from datetime import datetime

import pytest

from publishers.history.database import Database
from publishers.history.figures import latest_row, overdue_at
from publishers.history.store import Store
from tests.publishers.scenes import Scene
from tests.support.builders import MONDAY, TUESDAY, long, make_book, short
from tests.support.history import lines

NOTE = {"id": "NOTE", "method": "note", "underlying": "SHORT", "fee": 0, "base_level": 50, "units": 1000}
FIGURES = ("change", "trigger_distance", "exposure", "rebalance")


def series_at(folder, time, edit=lambda message: message, **hours):
    with closing(Database(folder)) as database:
        store = Store(database)
        store.take(lines(map(edit, Scene(make_book(short(), long(), NOTE, hours=hours)).until(time))))
        return store.now.series


def figures(series, key):
    row = latest_row(series[key].state, series)
    return [row.get(name) for name in FIGURES]


@pytest.mark.parametrize(
    ("time", "expected"),
    [
        ("09:12", [-10, 100 * (150 / 110 - 1), -55_000, 10_000]),
        ("09:22", [-60, 100 * (150 / 160 - 1), -80_000, 60_000]),
        ("09:30", [-60, 100 * (150 / 160 - 1), None, None]),  # the blackout
        ("09:37", [-62.5, 100 * (240 / 170 - 1), -20_000 * 170 / 160, 2500]),  # from the reset's references
        ("12:00", [-64, 50, -18_000, 0]),  # the next day's
        (f"{TUESDAY}T09:00:10", [pytest.approx(0), 50, -18_000, 0]),
    ],
)
def test_a_note_and_its_index(tmp_path, time, expected):
    series = series_at(tmp_path, time)
    assert figures(series, ("test", "NOTE"))[1:] == pytest.approx(expected[1:], abs=1e-6)
    assert figures(series, ("test", "SHORT"))[1:] == pytest.approx([expected[1], None, None])
    assert figures(series, ("test", "SHORT"))[0] in (pytest.approx(expected[0]), *[None] * (TUESDAY in time))


def test_a_long_index_triggers_on_a_fall(tmp_path):
    assert figures(series_at(tmp_path, "09:12"), ("test", "LONG"))[:2] == pytest.approx([20, 100 * (75 / 110 - 1)])


def test_a_note_finds_its_index_in_a_linked_book(tmp_path):
    def moved(message):
        if message["index"] != "NOTE":
            return message | {"book": "abroad"}
        return message | ({"underlying_book": "abroad"} if message["type"] == "open" else {})

    assert figures(series_at(tmp_path, "09:12", moved), ("test", "NOTE"))[2:] == pytest.approx([-55_000, 10_000])


@pytest.mark.parametrize(("used", "expected"), [(1, [-55_000, 10_000]), (10, [None, None])])
def test_a_note_that_is_shut_is_hedged_at_its_indexs_present_level(tmp_path, used, expected):
    """It closed at 50 on the index's previous close, or on a level from before a split."""
    series = series_at(tmp_path, "09:12")
    previous = series["test", "SHORT"].state["terms"]["previous_close"]
    closed = {"phase": "closed", "status": "official", "unrounded": 50.0, "shown": {"underlying": used * previous}}
    row = latest_row(series["test", "NOTE"].state | closed, series)
    assert [row.get("exposure"), row.get("rebalance")] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("time", "due"),
    [("09:12", "09:14:00"), ("09:30", "09:37:30"), ("10:10", "10:32:00"), ("11:10", "12:01:00"), ("12:00", None)],
)
def test_silence_is_a_fault_only_when_a_level_is_a_minute_late(tmp_path, time, due):
    state = series_at(tmp_path, time, breaks=[["10:00", "10:30"]])["test", "SHORT"].state
    assert overdue_at(state) == (due and datetime.fromisoformat(f"{MONDAY}T{due}Z").timestamp())
