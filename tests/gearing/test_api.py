import doctest
import re
import subprocess
import sys
from datetime import UTC, date, datetime
from pathlib import Path

import pyarrow as pa
import pytest

import gearing
from engine.core import Engine
from engine.storage import snapshot
from engine.storage.journal import Checkpoint, Events
from feeds.journal_file import JournalLines
from tests.support.builders import FRIDAY, MONDAY, TUESDAY, closes, make_batch, make_book, short

MANUAL = Path(__file__).parents[2] / "docs/reference/python.md"
BOOK = make_book(short())
PRICES = [(FRIDAY, "U", 100.0), (MONDAY, "U", 125.0), (TUESDAY, "U", 62.5)]
ROWS = [{"ts": ts, "symbol": symbol, "price": price} for ts, symbol, price in PRICES]
CLOSES = [750, 1125]


def test_the_manuals_examples_give_what_they_show(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    examples = "\n".join(re.findall(r"```pycon\n(.*?)```", MANUAL.read_text(), re.DOTALL))
    test = doctest.DocTestParser().get_doctest(examples, {}, MANUAL.name, str(MANUAL), 0)
    failed, attempted = doctest.DocTestRunner().run(test)
    assert (failed, attempted) == (0, MANUAL.read_text().count("\n>>> "))


def test_closes_are_a_column_for_each_index():
    table = gearing.replay(make_book(short(), short(id="TWICE", base_level=2000)), ROWS, closes_only=True).closes()
    assert table.to_pydict() == {"date": [date(2024, 1, 8), date(2024, 1, 9)], "SHORT": CLOSES, "TWICE": [1500, 2250]}


def test_every_name_exists_and_is_in_the_manual():
    for name in gearing.__all__:
        assert getattr(gearing, name).__name__ == name
        assert f"`{name}" in MANUAL.read_text()
    assert not hasattr(gearing, "Engine")


def test_importing_and_help_load_nothing_heavy():
    script = "import sys, gearing.cli; gearing.cli.build_app(); print({'numba', 'numpy', 'pyarrow'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "set()\n"


def test_every_form_of_input_gives_the_same_closes(tmp_path):
    for number, row in enumerate(PRICES):
        (tmp_path / f"{number}.csv").write_text(f"ts,symbol,price\n{','.join(map(str, row))}\n")
    lines, journal = JournalLines(BOOK.name), tmp_path / "journal.jsonl"
    entries = (
        Checkpoint(BOOK.base_date, snapshot.save(Engine(BOOK))),
        Events.of(make_batch(BOOK, [*PRICES, (TUESDAY,)])),
    )
    journal.write_bytes(b"".join([lines.start(), *map(lines.entry, entries), lines.end()]))

    def forms():
        return [ROWS, iter(ROWS), pa.Table.from_pylist(ROWS), tmp_path.glob("*.csv"), journal, str(journal)]

    for events in forms():
        assert closes(gearing.replay(BOOK, events).messages) == CLOSES
    for events in forms():
        assert gearing.explain(BOOK.document, events, at=date(2024, 1, 9)).message["level"] == CLOSES[1]


@pytest.mark.parametrize("until", [MONDAY, date(2024, 1, 8), datetime(2024, 1, 8, 12, tzinfo=UTC)])
def test_until_and_closes_only(until):
    run = gearing.replay(BOOK, ROWS, until=until, closes_only=True)
    assert [(message["type"], message["seq"]) for message in run.messages] == [("open", 1), ("close", 123)]


def test_what_did_not_count_is_visible():
    extra = [{"ts": MONDAY, "symbol": "OTHER", "price": 1}, {"ts": f"{MONDAY}T10:00:00", "symbol": "U", "price": 999}]
    run = gearing.replay(make_book(short(), max_jump=30), ROWS + extra)
    assert run.remarks[0].startswith("rejected U 999 at 2024-01-08T10:00:00Z")
    assert "1 on symbols that the book does not use" in repr(run)
    assert gearing.replay(BOOK, ROWS[:2]).remarks == []


def test_a_halt_carries_what_was_skipped():
    rows = [ROWS[0] | {"price": "oops"}, *ROWS[1:]]
    with pytest.raises(gearing.HaltError) as caught:
        gearing.replay(BOOK, rows, reading=gearing.ReadOptions(skip_bad=True))
    assert caught.value.missing == "U"
    assert "oops" in caught.value.__notes__[0]


@pytest.mark.parametrize(
    ("source", "error"),
    [('name = "x"\nbase_date = oops\n', "line 2"), ("missing.toml", "missing.toml"), (7, "not a book"), ({}, "name")],
)
def test_a_bad_book_names_the_place(source, error):
    with pytest.raises(gearing.BookError, match=error):
        gearing.load_book(source)
