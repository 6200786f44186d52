"""`gearing journal --from --to`, on a made-up -1x index whose Monday is corrected days later."""

import asyncio
from datetime import date

import pytest

import gearing
from engine.restatement.corrections import Request
from feeds.files import ReadOptions
from feeds.journal_file import JournalLines
from feeds.lists.corrections import from_option
from gearing.checking.survey import survey_files
from gearing.live import state
from gearing.operating.export import JournalExport
from tests.simulator.service import Simulated
from tests.support.builders import FRIDAY, MONDAY, TUESDAY, make_book, short

BOOK = make_book(short())
CLOSES = {FRIDAY: 100, MONDAY: 105, TUESDAY: 105, "2024-01-10": 105, "2024-01-11": 105, "2024-01-12": 105}


def a_week():
    live = Simulated(BOOK)
    live.send([{"ts": day, "symbol": "U", "price": price} for day, price in CLOSES.items()])
    live.send([{"ts": "2024-01-15T09:05", "type": "heartbeat"}])
    return live


def replace(live, text):
    live.restate(Request(text, "a typing error", (from_option(BOOK, "replace", text),)))


def exported(live, path, first=None, last=None):
    """Writes the file as `gearing journal` does, and returns the remarks."""
    days = JournalExport(live, state.decode(live.commit()), *(day and date.fromisoformat(day) for day in (first, last)))

    async def write():
        lines = JournalLines(live.book.name, days.first_entry)
        entries = [lines.start(), *[lines.entry(entry) async for entry in days.entries()]]
        path.write_bytes(b"".join([*entries, lines.end()]))

    asyncio.run(write())
    return days.remarks()


def test_a_day_comes_with_its_later_restatements_and_with_no_other_days(tmp_path):
    live = a_week()
    replace(live, f"U@{MONDAY}=120")
    replace(live, f"U@{MONDAY}=110")
    (remark,) = exported(live, tmp_path / "monday", MONDAY, MONDAY)
    assert remark.startswith(f"{MONDAY}: restated after the last day asked for")
    messages = gearing.replay(BOOK, tmp_path / "monday").messages
    assert messages == [each for each in live.messages if each["date"] == MONDAY]
    assert [(close["level"], close["revision"]) for close in gearing.Ledger(messages).closes()] == [(900, 2)]


def test_a_close_that_was_restated_days_later_is_worked_through(tmp_path):
    live = a_week()
    replace(live, f"U@{MONDAY}=110")
    for last in (MONDAY, None):
        exported(live, tmp_path / "journal", MONDAY, last)
        (restated,) = gearing.explain(BOOK, tmp_path / "journal", at=MONDAY).restated
        assert [(each.steps[-1].value, each.agrees) for each in restated.workings] == [("900", True)]


@pytest.mark.parametrize("correction", [None, "U@2024-01-11=110"])
def test_a_day_that_was_not_restated_is_exported_alone(tmp_path, correction):
    live = a_week()
    if correction:
        replace(live, correction)
    assert exported(live, tmp_path / "tuesday", TUESDAY, TUESDAY) == []
    messages = gearing.replay(BOOK, tmp_path / "tuesday").messages
    assert messages == [each for each in live.messages if each["date"] == TUESDAY]


def test_a_close_that_a_halt_delayed_comes_with_its_day(tmp_path):
    live = Simulated(BOOK)
    live.send([{"ts": MONDAY, "symbol": "U", "price": 110}, {"ts": f"{TUESDAY}T10:00", "type": "heartbeat"}])
    live.send([{"ts": FRIDAY, "symbol": "U", "price": 100}, {"ts": f"{TUESDAY}T10:05", "type": "heartbeat"}])
    (remark,) = exported(live, tmp_path / "monday", MONDAY, MONDAY)
    assert remark.startswith(f"{MONDAY}: completed after")
    closes = gearing.Ledger(gearing.replay(BOOK, tmp_path / "monday").messages).closes()
    assert [(close["date"], close["level"]) for close in closes] == [(MONDAY, 900)]


def tick(clock, price, day=TUESDAY):
    return {"ts": f"{day}T{clock}", "symbol": "U", "price": price}


@pytest.mark.parametrize("first", [None, TUESDAY])
def test_a_restated_minute_is_worked_through_from_the_tick_that_stood_at_that_minute(tmp_path, first):
    live = Simulated(BOOK)
    for event in (
        {"ts": FRIDAY, "symbol": "U", "price": 100},
        tick("09:30:00", 100, MONDAY),
        tick("09:10:30", 110),
        tick("09:20:30", 160),  # a bad print, which triggers
        tick("09:22:10", 120),  # after the last level
    ):
        live.send([event])
    live.send([{"ts": f"{TUESDAY}T09:22:20", "type": "heartbeat"}])
    live.restate(Request("1", "a bad print", (from_option(BOOK, "cancel", f"U@{TUESDAY}T09:20:30"),)))
    exported(live, tmp_path / "journal", first)
    explanation = gearing.explain(BOOK, tmp_path / "journal", at=f"{TUESDAY}T09:22")
    assert explanation.workings[0].steps[-1].value == "400"
    ((working,),) = (restated.workings for restated in explanation.restated)
    assert (working.steps[-1].value, working.agrees, working.notes) == ("900", True, [])
    assert [each.source for each in working.inputs if each.name == "U"] == [f"tick of U at {TUESDAY}T09:10:30"]


def test_a_reset_that_a_late_tick_brought_is_worked_through(tmp_path):
    live = Simulated(BOOK)
    live.send(
        [{"ts": FRIDAY, "symbol": "U", "price": 100}, tick("09:21:00", 120, MONDAY), tick("09:50:00", 132, MONDAY)]
    )
    live.send([{"ts": f"{MONDAY}T10:00:20", "type": "heartbeat"}])
    live.send([tick("09:20:30", 160, MONDAY), {"ts": f"{MONDAY}T10:00:30", "type": "heartbeat"}])
    exported(live, tmp_path / "journal")
    (restated,) = gearing.explain(BOOK, tmp_path / "journal", at=f"{MONDAY}T10:00").restated
    values = {each.name: each.value for each in restated.workings[0].inputs}
    assert (values["U"], values["U_ref"], values["level_ref"]) == ("132", "120", "800")
    assert restated.workings[0].steps[-1].value == "720"


def test_check_does_not_warn_of_an_ending_or_a_last_price_that_was_restated(tmp_path):
    live = Simulated(BOOK)
    live.send([{"ts": FRIDAY, "symbol": "U", "price": 100}, tick("09:30:00", 250), tick("13:00:00", 100)])

    def warnings():
        exported(live, tmp_path / "journal")
        return [
            each[:42] for each in survey_files(BOOK, [tmp_path / "journal"], ReadOptions()).warnings(BOOK.base_date)
        ]

    assert warnings() == ["index SHORT: it closed on a last price on ", "index SHORT: it reached zero and ended on "]
    texts = {"cancel": [f"U@{TUESDAY}T09:30:00"], "add": [f"U@{MONDAY}=101", f"U@{TUESDAY}=102"]}
    live.restate(Request("1", "a reason", tuple(from_option(BOOK, key, each) for key in texts for each in texts[key])))
    assert warnings() == []
