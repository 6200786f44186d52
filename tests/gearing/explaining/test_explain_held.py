"""`gearing explain` on a made-up close that is held for release. SHORT is 1000 at a U of 100."""

from datetime import date

import gearing
from engine.restatement.corrections import Request
from feeds.lists.corrections import from_option
from tests.gearing.explaining.test_explain_simulated import exported
from tests.simulator.control import Controlled
from tests.support.builders import MONDAY, make_book, short


def test_a_close_is_provisional_until_its_release_and_so_is_its_correction(tmp_path):
    book = make_book(short(), hours={"publish_every": 1800}, base_prices={"U": 100}, control={"hold_close": "always"})
    live = Controlled(book)

    def explained():
        explanation = gearing.explain(book, exported(live, tmp_path), at=MONDAY)
        assert explanation.agrees
        assert explanation.workings[0].steps[-1].value == "1100"
        return explanation

    live.send([{"ts": MONDAY, "symbol": "U", "price": 90}, {"ts": "2024-01-15T10:00", "type": "heartbeat"}])
    assert "This is the PROVISIONAL close of 2024-01-08 (held for always" in explained().summary
    live.do(live.release(date.fromisoformat(MONDAY)))
    assert explained().summary.startswith("This is the close of 2024-01-08, 1100.00")
    live.do(Request(live.new_id(), "made up", (from_option(book, "replace", f"U@{MONDAY}=80"),)))
    assert [each.workings[0].steps[-1].value for each in explained().restated] == ["1200"]
