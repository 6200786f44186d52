"""`gearing restate` on a made-up note whose underlying has a venue. See tests.publishers.venue_scene."""

import pytest

import gearing
from engine.restatement.corrections import Request
from feeds.files import ReadOptions
from feeds.lists.corrections import from_file
from tests.publishers.venue_scene import EVENTS, venue_scene
from tests.simulator.service import Simulated
from tests.support.builders import FRIDAY, MONDAY, TUESDAY


@pytest.mark.parametrize(
    ("row", "closes"),
    [
        (f"replace,{FRIDAY},U,105,", [10_500, 12_000, 13_000]),
        (f"replace,{MONDAY},U,125,", [11_000, 12_500, 13_000]),
        (f"cancel,{MONDAY},U,,", [11_000, 12_100, 13_000]),  # Its last tick stands in.
        (f"add,{TUESDAY},N,1100,dividend", [11_000, 10_800, 11_700]),
        (f"add,{TUESDAY},U,2,split", [11_000, 12_000, 26_000]),
    ],
)
def test_a_bare_date_names_the_venues_own_day(row, closes, tmp_path):
    book = venue_scene().book
    events = [*EVENTS, (MONDAY, "U", 120), (TUESDAY, "U", 130)]
    live = Simulated(book)
    live.send([dict(zip(("ts", "symbol", "price", "type"), event, strict=False)) for event in events])
    live.send([{"ts": "2024-01-11T09:30", "type": "heartbeat"}])
    assert [close["level"] for close in gearing.Ledger(live.messages).closes()] == [11_000, 12_000, 13_000]
    (tmp_path / "fix.csv").write_text(f"action,ts,symbol,price,type\n{row}\n")
    live.restate(Request("1", "a reason", tuple(from_file(book, tmp_path / "fix.csv", ReadOptions()))))
    assert [close["level"] for close in gearing.Ledger(live.messages).closes()] == closes
    if "split" in row:
        (tmp_path / "undo.csv").write_text(f"action,ts,symbol,price,type\ncancel,{TUESDAY},U,,split\n")
        live.restate(Request("2", "a reason", tuple(from_file(book, tmp_path / "undo.csv", ReadOptions()))))
        assert gearing.Ledger(live.messages).closes()[-1]["level"] == 13_000
