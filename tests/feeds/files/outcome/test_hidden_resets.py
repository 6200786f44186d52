"""A daily high or low beyond a trigger. All prices are made up."""

import pytest

from tests.feeds.files.made_up import book_on, in_each_form, read_all, save

SHORT = {"leverage": -3, "trigger": 20}
LONG = {"leverage": 3, "trigger": 20}
DAYS = [(100, 101, 99, 100.5), (101, 125, 98, 99), (99, 100, 75, 98), (98, 117, 79, 100)]
"""From 4 January on: a calm day, a high 24.4% up, a low 24.2% down, and a wide day within both triggers."""


def bars(header=("Open", "High", "Low", "Close"), stamp="2024-01-{:02}", scale=1):
    return [
        {"Date": stamp.format(day), **{name: scale * figure for name, figure in zip(header, figures, strict=True)}}
        for day, figures in zip((4, 5, 8, 9), DAYS, strict=True)
    ]


@in_each_form
@pytest.mark.parametrize(
    ("rows", "column", "options"),
    [
        (bars(), "", {}),
        (bars()[::-1], "", {}),
        (bars(("시가", "고가", "저가", "종가")), "", {}),
        (bars(("oprc", "hgpr", "lwpr", "prpr")), ":prpr", {}),
        (bars(("Day Open", "Day High", "Day Low", "Close")), "", {}),
        (bars(stamp="2024-01-{:02}T14:30:00Z"), "", {}),
        (bars(scale=100), "", {"scale": 0.01}),
        ([row | {"Adj Close": row["Close"] / 4} for row in bars(scale=4)], ":Adj Close", {}),
    ],
    ids=["plain", "newest first", "Korean", "unknown headers", "words", "stamped at the open", "cents", "adjusted"],
)
def test_the_day_is_named_with_its_figures(tmp_path, write, rows, column, options):
    argument = f"U={write(tmp_path, rows)}{column}"
    (short,) = read_all(book_on({"U": 100}, SHORT), argument, **options).remarks
    (long,) = read_all(book_on({"U": 100}, LONG), argument, **options).remarks
    assert short.startswith("on 2024-01-05 the high of U, 125, is 24.4% above the close before, 100.5, and so beyond")
    assert long.startswith("on 2024-01-08 the low of U, 75, is 24.2% below the close before, 99, and so beyond")
    assert "again" not in short + long


BAR = "date,symbol,high,low,close\n2024-01-04,U,125,98,99\n"


@pytest.mark.parametrize(
    ("index", "more", "is_remarked"),
    [
        (SHORT, "", True),
        (SHORT | {"trigger": 25}, "", False),
        ({"leverage": -3}, "", False),
        (SHORT | {"trigger": [{"value": 30}, {"from": "2024-01-04", "value": 20}]}, "", True),
        (SHORT | {"trigger": [{"value": 30}, {"from": "2024-01-05", "value": 20}]}, "", False),
        (SHORT | {"base_date": "2024-01-04"}, "", False),
        (SHORT, "2024-01-04 10:00,U,101,", False),
        (SHORT, "2024-01-04,U,0.8,split", False),
        (SHORT | {"trigger": 30}, "2024-01-04,U,1.1,split", True),
    ],
)
def test_only_a_reset_that_the_engine_misses_is_named(tmp_path, index, more, is_remarked):
    paths = save(tmp_path, BAR), save(tmp_path, f"ts,symbol,price,type\n{more}\n", "more.csv")
    remarks = read_all(book_on({"U": 100}, index), *paths).remarks
    assert ["trigger" in remark for remark in remarks] == [True] * is_remarked


def test_a_close_beyond_the_trigger_needs_no_range(tmp_path):
    text = "date,U\n2024-01-04,121\n2024-01-05,120\n2024-01-08,150\n2024-01-15,190\n"
    (remark,) = read_all(book_on({"U": 100}, SHORT), save(tmp_path, text)).remarks
    assert remark.startswith("on 2024-01-04 the close of U, 121,")
    assert remark.endswith("It happens again on 2024-01-08.")  # the last is a week's move


def test_each_of_several_series_has_its_own_range(tmp_path):
    text = ",A,A,A,B,B,B\nDate,High,Low,Close,High,Low,Close\n2024-01-04,101,99,100,65,49,50\n"
    (remark,) = read_all(book_on({"A": 100, "B": 50}, SHORT), save(tmp_path, text)).remarks
    assert "the high of B, 65," in remark
