"""Shapes of files that give the same events as a plain one. All prices are made up, and the book is in New York."""

import json

import pytest

from engine.errors import InputError
from feeds.files import read_table
from feeds.files.dialect.delimited import MAX_COLUMNS
from tests.feeds.files.made_up import NEW_YORK, book_on, files_of, in_each_form, local_rows, read_all, save

CLOSES = [("04 close", "U", 101.5), ("08 close", "U", 102.25)]
ROWS = "2024-01-04;101,5\n2024-01-05;{}\n2024-01-08;102,25\n"


def read(folder, text, argument="U={}", **options):
    return local_rows(files_of(NEW_YORK, argument.format(save(folder, text)), **options))


@pytest.mark.parametrize(
    "top",
    [
        ";SERIES.A\n;A made-up index\nDecimals;2\nUnit;Points\nUpdated;09.01.2024 08:00:00\n",
        "Date;Close\nUnit;EUR\nSource;Made up\n",
        "Date;Close\nMultiplier;1\nDecimals;2\n",
        "Title;A made-up index\nFrequency;Daily\nPublished;2024-01-09\nSeries ID;FXRUSD\n",
        "Date;Close\nCode;U\nDecimals;2\n",
        "Series;XYZ\nMultiplier;1\nDecimals;2\n",
    ],
)
def test_facts_between_the_header_and_the_first_date(tmp_path, top):
    assert read(tmp_path, top + ROWS.format(".")) == CLOSES


@pytest.mark.parametrize("row", ["yesterday;100", "2024-13-45;100", "janv. 2 2024;100\njanv. 3 2024;101"])
def test_a_bad_first_row_is_no_fact(tmp_path, row):
    with pytest.raises(InputError, match=":2: "):
        read(tmp_path, f"Date;Close\n{row}\n" + ROWS.format("."))


@pytest.mark.parametrize("mark", ["NaN", "nan", "<NA>", "..", ":", "\\N", "\u2014", "#NV"])
def test_marks_for_a_day_without_a_value(tmp_path, mark):
    assert read(tmp_path, "Date;Close\n" + ROWS.format(mark)) == CLOSES


@in_each_form
def test_a_float_that_is_not_a_number(tmp_path, write):
    prices = {"2024-01-04": 101.5, "2024-01-05": float("nan"), "2024-01-08": 102.25}
    path = write(tmp_path, [{"date": day, "close": price} for day, price in prices.items()])
    assert local_rows(files_of(NEW_YORK, f"U={path}")) == CLOSES


@pytest.mark.parametrize("top", [";A;A_FLAGS\n", "", "Date;Value;Status\n"])
def test_a_column_of_flags_holds_no_symbols(tmp_path, top):
    text = "2023-12-30;.;closed\n2023-12-31;.;closed\n2024-01-04;101,5;\n2024-01-05;.;closed\n2024-01-08;102,25;\n"
    assert read(tmp_path, top + text) == CLOSES


@pytest.mark.parametrize("mark", ["0", "0.00", "-1", "-999"])
def test_a_number_for_no_price(tmp_path, mark):
    text = "date,close\n2024-01-04,101.5\n2024-01-{},{}\n2024-01-08,102.25\n"
    assert read(tmp_path, text.format("06", mark)) == CLOSES
    with pytest.raises(InputError, match=r":3: .*--s(kip-bad|igns)"):
        read(tmp_path, text.format("05", mark))


BARS = [{"t": "2024-01-04", "c": 101.5}, {"t": "2024-01-08", "c": 102.25}]


@pytest.mark.parametrize("indent", [None, 2])
@pytest.mark.parametrize(
    ("reply", "argument"),
    [
        ({"bars": {"U": BARS}, "next": None}, "{}"),
        ({"bars": {"AAPL": BARS}}, "U={}"),
        ({"code": 0, "result": {"page": {"size": 2}, "data": {"list": BARS}}}, "U={}"),
        ({"bars": {"U": BARS, "V": BARS}}, "{}"),
    ],
)
def test_a_list_deep_in_a_reply(tmp_path, reply, argument, indent):
    assert [row for row in read(tmp_path, json.dumps(reply, indent=indent), argument) if row[1]] == CLOSES


def test_a_reply_without_a_list_of_rows_says_what_is_nested(tmp_path):
    with pytest.raises(InputError, match="nested inside 'series'"):
        read(tmp_path, json.dumps({"series": {"2024-01-04": {"close": 1}}}))


@pytest.mark.parametrize(
    ("header", "row", "symbol"),
    [("contract", "C{}H24", "ZZH24"), ("name,code", "Firm {0},{0:06}", "900001"), ("isin", "DE{:010}", "FR0000000001")],
)
def test_a_symbol_far_down(tmp_path, header, row, symbol):
    others = "".join(f"2024-01-04,{row.format(number)},5\n" for number in range(900))
    text = f"date,{header},settle\n{others}2024-01-04,{'Ours,' * header.count(',')}{symbol},71\n"
    assert read_all(book_on({symbol: 70}), save(tmp_path, text)).accounts[0].last.words.startswith(f"{symbol} 71,")


@pytest.mark.parametrize("header", ["Adj Close", "VWAP", "ref"])
def test_a_price_is_no_time_of_day(tmp_path, header):
    text = f"Date,Close,{header}\n2024-01-04,112500,112500\n2024-01-05,113100,113100\n2024-01-05,113200,113200\n"
    assert [time for time, *_ in read(tmp_path, text, "BIG={}")] == ["04 close", "05 close", "05 close"]


@pytest.mark.parametrize("header", ["cntg_hour", "time", "체결시간", "x"])
@pytest.mark.parametrize("codes", [("999999", "888888"), ("310000", "410000")])
def test_summary_rows_are_bad_rows_and_hide_no_clock(tmp_path, header, codes):
    text = f"day,{header},price\n" + "".join(f"20240104,{clock},101\n" for clock in (*codes, "153000", "93100"))
    with pytest.raises(InputError, match=f":2: .*{codes[0]}.*--skip-bad"):
        read(tmp_path, text)
    assert [time for time, *_ in read(tmp_path, text, skip_bad=True)] == ["04 09:31:00", "04 15:30:00"]


@in_each_form
@pytest.mark.parametrize(("bid", "ask"), [(101.0, 99999.99), (0.01, 101.2), (101.0, 1e9), (101.0, 999.0)])
def test_a_side_that_only_holds_the_place(tmp_path, write, bid, ask):
    quotes = {"10:00": (100.9, 101.1), "11:00": (bid, ask), "12:00": (101.9, 102.1)}
    rows = [{"time": f"2024-01-04T{time}:00", "bid": low, "ask": high} for time, (low, high) in quotes.items()]
    files = files_of(NEW_YORK, f"U={write(tmp_path, rows)}")
    assert [price for *_, price in local_rows(files)] == [101, 102]
    assert ["2024-01-04T11:00:00" in remark for remark in files.remarks] == [True]


@in_each_form
def test_the_largest_integer_is_no_price(tmp_path, write):
    prices = {"10:00": 101 * 10**9, "11:00": 2**63 - 1, "12:00": 102 * 10**9}
    rows = [{"time": f"2024-01-04T{time}:00", "price": price} for time, price in prices.items()]
    files = files_of(NEW_YORK, f"U={write(tmp_path, rows)}", scale=1e-9)
    assert [price for *_, price in local_rows(files)] == [101, 102]
    assert ["mark for no price" in remark for remark in files.remarks] == [True]


FIGURES = [
    (100.1, 100.6, 99.9, 100.5),
    (100.5, 101.4, 100.4, 101.2),
    (101.1, 101.3, 100.2, 100.4),
    (100.4, 101, 100, 100.9),
]


@pytest.mark.parametrize(
    ("header", "order"),
    [("p,a,b,d", (3, 0, 1, 2)), ("ouverture,haut,bas,p", (0, 1, 2, 3)), ("min,max,first,p", (2, 1, 0, 3))],
)
def test_the_figures_show_bars_under_any_header(tmp_path, header, order):
    def times(seconds):
        rows = (
            f"2024-01-04 09:3{at}:{second:02},{','.join(str(bar[each]) for each in order)}\n"
            for at, (bar, second) in enumerate(zip(FIGURES, seconds, strict=True))
        )
        return [time for time, *_ in read(tmp_path, f"time,{header}\n{''.join(rows)}", "U={}:p")]

    assert times([0] * 4) == ["04 09:31:00", "04 09:32:00", "04 09:33:00", "04 09:34:00"]
    assert times([0, 7, 2, 40])[0] == "04 09:30:00"  # ticks keep to no grid


@pytest.mark.parametrize(
    "offsets", [(-0.1, 0.1, 0.2), (3, 9, -7), (0, 0.2, -0.2)], ids=["a curve", "other stocks", "a quote"]
)
def test_other_prices_beside_the_price_are_no_bars(tmp_path, offsets):
    rows = (
        f"2024-01-04 09:3{at},{bar[3] + offsets[0]:.2f},{bar[3]},{bar[3] + offsets[1]:.2f},{bar[3] + offsets[2]:.2f}\n"
        for at, bar in enumerate(FIGURES)
    )
    assert read(tmp_path, "time,a,p,b,d\n" + "".join(rows), "U={}:p")[0][0] == "04 09:30:00"


def dated(header, days, time=""):
    figures = "100,110,90," * ("open" in header)
    return header + "\n" + "".join(f"2024-01-{day:02}{time},{figures}{100 + day / 10}\n" for day in days)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (dated("close_time,open,high,low,close", (5, 6, 9, 10), " 00:00:00"), {}),
        (dated("period_end,close", (5, 6, 9, 10), "T00:00:00Z"), {}),
        (dated("date,close", (5, 6, 9, 10)), {"bar_stamp": "end"}),
        (dated("date,open,high,low,close", (3, 4, 7, 8)), {"bar_stamp": "start"}),
        (dated("date,close", (4, 5, 8, 9)), {"bar_stamp": "end"}),
    ],
)
def test_daily_bars_that_are_dated_a_day_off(tmp_path, text, options):
    assert [time for time, *_ in read(tmp_path, text, **options)] == ["04 close", "05 close", "08 close", "09 close"]


def test_weekly_bars_that_are_dated_on_a_weekend(tmp_path):
    def days(dates, **options):
        files = files_of(NEW_YORK, f"U={save(tmp_path, dated('date,open,high,low,close', dates))}", **options)
        return [int(time[:2]) for time, *_ in local_rows(files)], ["--bar-stamp end" in each for each in files.remarks]

    assert days((7, 14, 21)) == ([12, 19, 26], [True])
    assert days((7, 14, 21), bar_stamp="start") == ([12, 19, 26], [])
    assert days((7, 14, 21), bar_stamp="end") == days((6, 13, 20)) == ([5, 12, 19], [])


def test_a_header_has_a_limit(tmp_path):
    path = save(tmp_path, "date,symbol,price" + ",x" * 3_000_000 + "\n2024-01-04,U,1\n")
    for attempt in (lambda: list(files_of(NEW_YORK, path)), lambda: read_table(path, ["symbol"])):
        with pytest.raises(InputError, match=f":1: it has 3,000,003 columns, and at most {MAX_COLUMNS:,}"):
            attempt()


def test_facts_that_give_a_date_for_each_series(tmp_path):
    top = "Date;U;R\nUnit;Points;%\nFrom;2024-01-04;2024-01-02\nTo;2024-01-08;2024-01-08\n"
    assert read(tmp_path, top + "2024-01-04;101,5;\n2024-01-08;102,25;\n", "{}") == CLOSES


def test_an_ask_of_nines_that_could_be_real_is_remarked_on(tmp_path):
    text = "time,bid,ask\n2024-01-04 10:00:00,80000,80010\n2024-01-04 11:00:00,80000,99999\n"
    (remark,) = read_all(NEW_YORK, f"BIG={save(tmp_path, text)}").remarks
    assert "an ask of '99999', which goes into the mid" in remark
