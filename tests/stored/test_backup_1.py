"""A backup of version 1. Its made-up book has been edited, restated and suspended, and is in a blackout."""

from pathlib import Path

import orjson
import pytest

from engine.messages.ledger import Ledger
from tests.simulator.restore import restore
from tests.simulator.service import Simulated
from tests.support.builders import MONDAY, TUESDAY, make_book, short


def test_it_is_restored_and_goes_on():
    """Monday's close was restated from 110 to 105. The backup has a tick of 138 in the window of a reset."""
    live = Simulated(make_book(short()))
    restore(live, Path(__file__).with_name("backup-1") / "test.backup")
    ticks = [
        {"ts": f"{TUESDAY}T{time}", "symbol": "U", "price": price} for time, price in (("09:16", 138), ("09:20", 142))
    ]
    live.send([*ticks, {"ts": TUESDAY, "symbol": "U", "price": 126}, {"ts": f"{TUESDAY}T12:01", "type": "heartbeat"}])
    closes = {each["date"]: each["unrounded"] for each in Ledger(map(orjson.loads, live.replayed_journal())).closes()}
    assert closes[MONDAY] == pytest.approx(950)
    assert closes[TUESDAY] == pytest.approx(950 * (2 - 140 / 105) * (2 - 126 / 140))
    assert live.pipeline.view.suspended() == {"NEW"}
