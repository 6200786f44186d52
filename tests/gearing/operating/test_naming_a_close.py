"""Which of a made-up day's two closes a correction names. The index is -1x, and U closed at 100 the day before."""

import pytest

import gearing
from engine.errors import InputError
from engine.restatement.corrections import Request
from feeds.files import ReadOptions
from feeds.lists.corrections import from_file, from_option
from tests.simulator.service import Simulated
from tests.support.builders import FRIDAY, MONDAY, TUESDAY, make_book, short

BOOK = make_book(short())


@pytest.fixture
def live():
    live = Simulated(BOOK)
    live.send(
        [
            {"ts": FRIDAY, "symbol": "U", "price": 100},
            {"ts": f"{MONDAY}T10:30:00", "symbol": "U", "price": 102},
            {"ts": f"{MONDAY}T11:10:00", "symbol": "U", "price": 105, "type": "close"},
            {"ts": f"{MONDAY}T11:20:00", "symbol": "U", "price": 150, "type": "close"},
            {"ts": f"{TUESDAY}T10:00:00", "type": "heartbeat"},
        ]
    )
    return live


@pytest.fixture
def mondays_close_after(live, tmp_path):
    def restate(row):
        (tmp_path / "fix.csv").write_text(f"action,ts,symbol,price,type\n{row}\n")
        live.restate(Request(row, "a reason", tuple(from_file(BOOK, tmp_path / "fix.csv", ReadOptions()))))
        return gearing.Ledger(live.messages).closes()[0]["level"]

    return restate


@pytest.mark.parametrize(
    ("row", "close"),
    [
        (f"cancel,{MONDAY}T11:20:00,U,,close", 950),
        (f"cancel,{MONDAY}T11:10:00,U,,close", 500),
        (f"replace,{MONDAY}T11:20:00,U,110,close", 900),
        (f"replace,{MONDAY}T11:10:00,U,110,close", 500),
        (f"replace,{MONDAY},U,110,", 900),
    ],
)
def test_its_own_stamp_names_one_close(mondays_close_after, row, close):
    assert mondays_close_after(row) == close


def test_an_option_names_a_close_by_its_stamp_too(live):
    live.restate(Request("1", "a reason", (from_option(BOOK, "cancel", f"U@{MONDAY}T11:20:00"),)))
    assert gearing.Ledger(live.messages).closes()[0]["level"] == 950


def test_the_same_cancellation_again_does_not_take_the_other_close(mondays_close_after):
    mondays_close_after(f"cancel,{MONDAY}T11:20:00,U,,close")
    with pytest.raises(InputError, match="no such event"):
        mondays_close_after(f"cancel,{MONDAY}T11:20:00,U,,close")


def test_a_bare_date_cannot_choose(mondays_close_after):
    with pytest.raises(InputError, match=r"several closes \(105, 150\). Cancel one by giving its own time"):
        mondays_close_after(f"cancel,{MONDAY},U,,")
