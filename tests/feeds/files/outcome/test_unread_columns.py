"""A column that is not read, and bears on the prices. All prices are made up."""

import random
from datetime import date, datetime, timedelta

import pytest

from engine.errors import InputError
from feeds.files import opening
from tests.feeds.files.made_up import NEW_YORK, in_each_form, read_all, save, write_csv


def ticks(count, fields, seconds=3):
    """`fields` is given each row's number and a price that wanders in cents."""
    chance, cents, rows = random.Random(1), 10_000, []
    for row in range(count):
        cents += chance.choice((-1, 0, 1))
        time = datetime(2024, 1, 4, 9, 30) + timedelta(seconds=seconds * row + chance.randrange(seconds))
        own = {"time": str(time), "symbol": "U", "price": cents / 100} | fields(row, cents / 100)
        rows.append(own | {"price": round(own["price"], 2)} if "price" in own else own)
    return rows


def two_series(header, values, gap, is_second=lambda row: row % 3 == 1):
    return lambda row, price: {header: values[is_second(row)], "price": price + gap * is_second(row)}


@in_each_form
@pytest.mark.parametrize(
    ("fields", "header"),
    [
        (two_series("expiry", ("2024-03-15", "2024-06-21"), 0.3), "expiry"),
        (two_series("ContractMonth", (202403, 202406), 0.05), "ContractMonth"),
        (two_series("ccy", ("USD", "EUR"), -8), "ccy"),
        (two_series("exchange", ("N", "L"), 27), "exchange"),
        (two_series("x7", (1, 2), 5, lambda row: row > 2000 and row % 2), "x7"),
    ],
    ids=["expiries", "months", "currencies", "listings", "far down"],
)
def test_a_column_that_tells_two_series_apart_stops_the_run(tmp_path, write, fields, header):
    rows = ticks(3000, fields)
    path = write(tmp_path, rows)
    with pytest.raises(InputError, match=f"{header} is not read, and tells two series of U apart.*--where '{header}="):
        read_all(NEW_YORK, path)
    assert read_all(NEW_YORK, path, where=(f"{header}={rows[0][header]}",)).remarks == []
    assert len(read_all(NEW_YORK, path, ignore=(header,)).remarks) <= 1


def test_two_series_one_after_the_other(tmp_path, monkeypatch):
    monkeypatch.setattr(opening, "BLOCK_BYTES", 20_000)
    rows = sorted(ticks(3000, two_series("leg", ("near", "far"), 4)), key=lambda row: row["leg"])
    with pytest.raises(InputError, match="leg is not read"):
        read_all(NEW_YORK, write_csv(tmp_path, rows))


def test_a_narrow_gap_under_an_unknown_header_is_a_remark(tmp_path):
    (remark,) = read_all(NEW_YORK, write_csv(tmp_path, ticks(300, two_series("board", ("G1", "G2"), 0.3)))).remarks
    assert "board is not read, and tells two series" in remark


def summary_at(place, header, usual, other, **more):
    return lambda row, price: (
        {header: other, "price": price + 2, **more} if row == place else {header: usual, **dict.fromkeys(more, 5)}
    )


@in_each_form
@pytest.mark.parametrize(
    ("fields", "words"),
    [
        (summary_at(20, "tickType", 4, 6), "'tickType=4'"),
        (summary_at(2999, "MDEntryType", 2, 7), "'MDEntryType=2'"),
        (summary_at(1500, "f", "LAST", "HIGH"), "'f=LAST'"),
        (summary_at(1500, "code", 68, 72, size=0), "'code=68'"),
    ],
    ids=["numbered", "in the last row", "named", "without a size"],
)
def test_a_column_that_tells_trades_from_other_prices(tmp_path, write, fields, words):
    (remark,) = read_all(NEW_YORK, write(tmp_path, ticks(3000, fields))).remarks
    assert "may tell trades from other prices" in remark
    assert words in remark


@pytest.mark.parametrize(
    "fields",
    [
        two_series("side", ("S", "B"), 0.4),
        two_series("is_buyer_maker", ("true", "false"), 0.2),
        lambda row, price: {"order_type": "limit" if row % 3 else "market", "price": price + row % 7},
        two_series("체결구분", (1, 5), 0.01),
        lambda row, price: {"exchange": "NQP"[row % 3], "trade_type": "odd" if row % 9 else "round", "size": row % 4},
        lambda row, price: {"expiry": "2024-03-15", "seq": row, "bid": round(price - 0.01, 2), "prev_close": 99},
        lambda row, price: {"session": "am" if row < 150 else "pm", "price": price + 4 * (row >= 150)},
    ],
    ids=["sides", "makers", "kinds of order", "coded sides", "venues and lots", "facts", "a jump at noon"],
)
def test_an_ordinary_column_gets_no_remark(tmp_path, fields):
    assert read_all(NEW_YORK, write_csv(tmp_path, ticks(300, fields))).remarks == []


@in_each_form
@pytest.mark.parametrize(
    "quotes",
    [
        lambda price: {"bid": round(price - 0.01, 2), "ask": round(price + 0.01, 2)},
        lambda price: {"open": 100, "high": 103, "low": 98, "ltp": price},
    ],
    ids=["quotes", "a last price under an unknown header"],
)
def test_a_close_that_is_the_previous_close(tmp_path, write, quotes):
    rows = [{"time": row["time"], "Close": 99.5, **quotes(row["price"])} for row in ticks(50, lambda *_: {})]
    path = write(tmp_path, rows)
    with pytest.raises(InputError, match=r"Close never moves within a day: it is 99\.5 .* previous close.*--column"):
        read_all(NEW_YORK, f"U={path}")
    assert read_all(NEW_YORK, f"U={path}:Close").accounts[0].last.words.startswith("U 99.5,")


def test_a_close_that_moves_later_is_no_previous_close(tmp_path):
    rows = [
        {"time": row["time"], "close": 100 + (at > 400), "bid": row["price"]}
        for at, row in enumerate(ticks(500, lambda *_: {}))
    ]
    assert read_all(NEW_YORK, f"U={write_csv(tmp_path, rows)}").remarks == []


def days(header, before, on_the_day, after, ratio):
    """Closes with a split on the fourth day, 9 January."""
    prices = [101, 102, 103, *(round(price / ratio, 4) for price in (104, 105))]
    figures = [before, before, before, on_the_day, after]
    return [
        {"date": f"2024-01-{day:02}", "close": price, header: figure(at) if callable(figure) else figure}
        for at, (day, price, figure) in enumerate(zip((4, 5, 8, 9, 10), prices, figures, strict=True))
    ]


SPLITS = {
    "a factor": days("splitFactor", 1.0, 1.5, 1.0, 1.5),
    "zeros": days("Stock Splits", 0.0, 4.0, 0.0, 4),
    "a reverse split": days("split_coefficient", 1.0, 0.1, 1.0, 0.1),
    "upside down": days("Split Ratio", 1.0, 0.5, 1.0, 2),
    "in words": days("split", "", "5:4", "", 1.25),
    "a stock dividend": days("split", 1.0, 1.1, 1.0, 1.1),
    "cumulative": days("adj_factor", 3.0, 6.0, 6.0, 2),
    "an unknown header": days("sf", 1.0, 3.0, 1.0, 3),
    "adjusted closes": days("Adj Close", lambda at: (101 + at) / 2, 52.0, 52.5, 2),
    "newest first": days("splitFactor", 1.0, 2.0, 1.0, 2)[::-1],
}


@in_each_form
@pytest.mark.parametrize("form", SPLITS)
def test_a_column_that_holds_a_split(tmp_path, write, form):
    rows = SPLITS[form]
    header, by_date = list(rows[0])[-1], {row["date"]: row["close"] for row in rows}
    ratio = f"{104 / by_date['2024-01-09']:.4g}"
    path = write(tmp_path, rows)
    (remark,) = read_all(NEW_YORK, f"U={path}").remarks[:1]
    assert f"{header} is not read, and shows a split of U on 2024-01-09" in remark
    assert f"`split` event of {ratio} " in remark
    event = save(tmp_path, f"ts,symbol,price,type\n2024-01-09,U,{ratio},split\n", "split.csv")
    assert read_all(NEW_YORK, f"U={path}", event).remarks == []


@pytest.mark.parametrize(
    "rows",
    [
        days("Stock Splits", 0, 4, 0, 1),
        days("Dividends", 0, 1.25, 0, 1.25),
        days("Adj Close", lambda at: 101 + at, 80, 80.77, 1.3),
    ],
    ids=["adjusted already", "a dividend and a fall", "a real fall"],
)
def test_what_shows_no_split(tmp_path, rows):
    assert read_all(NEW_YORK, f"U={write_csv(tmp_path, rows)}").remarks == []


@pytest.mark.parametrize(
    "rows",
    [days("split_to", "", 3, "", 1.5), days("IsSplit", "N", "Y", "N", 1.5), days("note", "", "Stock split", "", 1.5)],
)
def test_a_split_that_is_marked_without_its_ratio(tmp_path, rows):
    (remark,) = read_all(NEW_YORK, f"U={write_csv(tmp_path, rows)}").remarks
    assert "shows a split of U on 2024-01-09" in remark
    assert "event of about 1.5 " in remark


@in_each_form
def test_a_split_far_down_in_a_column_that_is_otherwise_empty(tmp_path, write):
    dates = (date(2024, 1, 4) + timedelta(ahead) for ahead in range(900))
    rows = [
        {"date": str(day), "close": (100 + at % 7 + at / 100) / (1 + (at >= 500)), "split": "2:1" * (at == 500)}
        for at, day in enumerate(day for day in dates if day.weekday() < 5)
    ]
    (remark,) = read_all(NEW_YORK, f"U={write(tmp_path, rows)}").remarks
    assert f"shows a split of U on {rows[500]['date']}" in remark
