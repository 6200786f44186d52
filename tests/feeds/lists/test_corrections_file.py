"""Corrections take the forms and the options of any file of events. All prices are made up."""

from datetime import datetime

import openpyxl
import pyarrow as pa
import pytest
from pyarrow import parquet

from engine.definitions.events import Kind
from engine.errors import InputError
from engine.restatement.corrections import Correction
from feeds.files import ReadOptions
from feeds.lists.corrections import from_file, from_option
from tests.feeds.files.made_up import BOOK, save, utc, winter_settle

EXPECTED = [
    Correction("replace", Kind.CLOSE, "ABC", winter_settle("2024-01-04"), 1234.5),
    Correction("cancel", Kind.TICK, "ABC", utc("2024-01-04 12:00:15"), None),
]
ROWS = [
    {"action": "replace", "ts": "2024-01-04", "symbol": "ABC", "price": 1234.5},
    {"action": "cancel", "ts": "2024-01-04T12:00:15Z", "symbol": "ABC", "price": None},
]
FORMS = {
    "german": ("Action;Datum;Zeit;Ticker;Kurs\nReplace;04.01.2024;;abc;1.234,5\nCancel;04.01.2024;13:00:15;abc;\n", {}),
    "american": (
        "action,Time (UTC),symbol,price\nreplace,1/4/2024,ABC,1234.5\ncancel,1/4/2024 12:00:15 PM,ABC\n",
        {"date_order": "mdy"},
    ),
    "options": (
        "action,desk,at,px\nreplace,a,2024-01-04,123450\nadd,b,never,1\ncancel,a,2024-01-04 21:00:15,\n",
        {"symbol": "ABC", "where": ("desk=a",), "timezone": "Asia/Seoul", "scale": 0.01},
    ),
    "json lines": ("\n".join(str(row).replace("'", '"').replace("None", "null") for row in ROWS), {}),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_form_of_text(tmp_path, form):
    text, options = FORMS[form]
    assert list(from_file(BOOK, save(tmp_path, text), ReadOptions(**options))) == EXPECTED


def test_parquet_and_a_workbook(tmp_path):
    parquet.write_table(pa.Table.from_pylist(ROWS), tmp_path / "a.parquet")
    book = openpyxl.Workbook()
    book.active.append(list(ROWS[0]))
    book.active.append(["replace", datetime(2024, 1, 4), "ABC", 1234.5])
    book.active.append(["cancel", datetime(2024, 1, 4, 13, 0, 15), "ABC"])
    book.save(tmp_path / "a.xlsx")
    for name in ("a.parquet", "a.xlsx"):
        assert list(from_file(BOOK, tmp_path / name, ReadOptions())) == EXPECTED


def test_cancellations_need_no_column_of_prices(tmp_path):
    path = save(tmp_path, "action,ts,symbol\ncancel,2024-01-04T12:00:15Z,ABC\n")
    assert list(from_file(BOOK, path, ReadOptions())) == EXPECTED[1:]


def test_an_option_takes_the_same_dates():
    assert from_option(BOOK, "replace", "ABC@04.01.2024=1234.5") == EXPECTED[0]
    with pytest.raises(InputError, match=r"--cancel ABC@1/4/2024: .* Write it as 2024-01-04"):
        from_option(BOOK, "cancel", "ABC@1/4/2024")


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ("add,2024-01-04,ABC,", "price is missing"),
        ("add,1/4/2024,ABC,1", "--date-order"),
        ("add,x,ABC,1", "not a time"),
    ],
)
def test_a_bad_correction_is_refused_at_once_and_never_skipped(tmp_path, row, words):
    path = save(tmp_path, f"action,date,symbol,price\nadd,2024-01-05,ABC,1\n{row}\n")
    with pytest.raises(InputError, match=f"events.csv:3: .*{words}"):
        from_file(BOOK, path, ReadOptions(skip_bad=True))
