"""The two books of note 520050, on made-up settlements. Its published values need data that Gearing does not ship."""

from pytest import approx

import gearing
from tests.support.servers import ROOT


def test_the_note_takes_twice_the_inverse_of_the_day_before():
    prices = {"2022-04-18": 100, "2022-04-19": 100, "2022-04-20": 105, "2022-04-21": 90}
    events = [{"ts": day, "symbol": name, "price": prices[day]} for day in prices for name in ("CLM22", "BRNN22")]
    events.append({"ts": "2022-04-18", "symbol": "TBILL", "price": 0})
    replay = gearing.replay(ROOT / "examples/recipes/crude-note-520050.toml", events, closes_only=True)
    first = gearing.Ledger(replay.messages).closes()[0]
    assert (first["date"], first["underlying_date"]) == ("2022-04-21", "2022-04-20")
    assert first["level"] == approx(20_000 * (1 - 2 * 0.05) * (1 - 0.01 / 365), abs=0.005)
