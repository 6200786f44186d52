"""The same kinds of misreading, under other headers and in other shapes. All prices are made up."""

from datetime import date, datetime, timedelta

import pytest

from engine.definitions.events import Batch
from engine.errors import InputError
from tests.feeds.files.made_up import NEW_YORK, book_on, files_of, in_each_form, local_rows, read_all, save

BOOK = book_on({"U": 100})
LONG = book_on({"U": 100}, {"leverage": 3, "trigger": 20})
DAYS = [day for ahead in range(120) if (day := date(2024, 1, 4) + timedelta(ahead)).weekday() < 5]


def price(number):
    return round(100 + 0.01 * number + 0.03 * (number % 7), 2)


def stamp(number, seconds=7, day=4):
    return str(datetime(2024, 1, day, 9, 30) + timedelta(seconds=seconds * number))


def remarks_on(folder, header, rows, book=BOOK):
    path = save(folder, "\n".join([header, *rows, ""]))
    return read_all(book, f"U={path}").remarks


@pytest.mark.parametrize(
    "text", ["date,high,low,close\n2024-01-04,101,75.5,99", "date;high;low;close\n2024-01-04;101;75,5;99"]
)
def test_a_low_with_decimals_is_read_beside_closes_without(tmp_path, text):
    (remark,) = remarks_on(tmp_path, text, [], LONG)
    assert "the low of U, 75.5, is 24.5% below" in remark


def half_hours(low, close=100):
    rows = [
        {"time": stamp(at, 1800, day), "open": 100, "high": 101, "low": 99, "close": price(at)}
        for day in (4, 5)
        for at in range(13)
    ]
    rows[16] |= {"low": low, "close": close}
    return rows


@in_each_form
@pytest.mark.parametrize(("low", "close", "is_hidden"), [(75, 100, True), (81, 100, False), (75, 78, False)])
def test_a_short_bars_low_is_named_unless_a_close_shows_the_reset(tmp_path, write, low, close, is_hidden):
    remarks = read_all(LONG, f"U={write(tmp_path, half_hours(low, close))}").remarks
    assert ["on 2024-01-05 the low of U, 75, is 25.2% below" in remark for remark in remarks] == [True] * is_hidden


@in_each_form
def test_short_bars_after_a_split_are_no_fall(tmp_path, write):
    halved = {"open": 50, "high": 50.5, "low": 42, "close": 50}
    rows = [row | (halved if row["time"] > "2024-01-05" else {}) for row in half_hours(99)]
    split = save(tmp_path, "ts,symbol,price,type\n2024-01-05,U,2,split\n", "split.csv")
    assert not read_all(LONG, f"U={write(tmp_path, rows)}", split).remarks


@in_each_form
@pytest.mark.parametrize(("spell", "wanted"), [("A{}M".format, "U"), (lambda number: str(10_000 + number), "12900")])
def test_symbols_under_any_header_may_come_far_down(tmp_path, write, spell, wanted):
    rows = [{"date": "2024-01-04", "Kontrakt": spell(number), "settle": 5} for number in range(300)]
    path = write(tmp_path, [*rows, {"date": "2024-01-04", "Kontrakt": wanted, "settle": 102}])
    batch = Batch.join(list(files_of(book_on({wanted: 100}), path)))
    assert batch.price[batch.symbol >= 0].tolist() == [102]


@pytest.mark.parametrize("months", [("202406", "202409"), ("JUN24", "SEP24"), ("ESM4", "ESU4")])
def test_expiries_under_any_header_are_refused(tmp_path, months):
    rows = [f"{stamp(at)},{months[at % 2]},{price(at) + 0.75 * (at % 2):.2f}" for at in range(60)]
    with pytest.raises(InputError, match="Verfall is not read, and tells two series"):
        remarks_on(tmp_path, "time,Verfall,price", rows)


def test_snapshots_of_a_trade_a_bid_and_an_ask_are_named(tmp_path):
    kinds = {"Umsatz": 0, "Geld": -0.02, "Brief": 0.02}
    rows = [f"{stamp(at)},{kind},{price(at) + off:.2f}" for at in range(30) for kind, off in kinds.items()]
    (remark,) = remarks_on(tmp_path, "time,Art,price", rows)
    assert "'Art=Umsatz'" in remark


def test_numbered_quotes_among_trades_are_named(tmp_path):
    kinds = [4, 1, 2, 1, 4, 2, 2, 4, 1] * 9
    rows = [f"{stamp(at)},{kind},{100 + {4: 0, 1: -0.01, 2: 0.01}[kind]:.2f}" for at, kind in enumerate(kinds)]
    (remark,) = remarks_on(tmp_path, "time,tickType,price", rows)
    assert "tickType is not read" in remark


def test_a_row_without_a_size_is_named_however_near_its_price(tmp_path):
    rows = [f"{stamp(0)},68,100.2,5", f"{stamp(1)},68,100.3,5", f"{stamp(2)},75,100,0"]
    (remark,) = remarks_on(tmp_path, "time,tt,price,size", rows)
    assert "U is 100 for '75'" in remark


def test_a_daily_close_that_is_the_previous_one_is_named(tmp_path):
    rows = [f"{day},{price(at)},{price(at + 1)}" for at, day in enumerate(DAYS[:9])]
    (remark,) = remarks_on(tmp_path, "date,close,ltp", rows)
    assert "close repeats what ltp was the day before" in remark


@pytest.mark.parametrize(("after", "is_a_split"), [(3.9, True), (3.1, False)])
def test_a_cumulative_factor_under_any_header_shows_a_split(tmp_path, after, is_a_split):
    rows = [f"{day},{price(at) / (1.3 if at > 9 else 1):.2f},{after if at > 9 else 3}" for at, day in enumerate(DAYS)]
    remarks = remarks_on(tmp_path, "date,close,复权因子", rows)
    assert ["`split` event of 1.3" in remark for remark in remarks] == [True] * is_a_split


@pytest.mark.parametrize(
    ("time", "quote", "counts"), [("12:00", "60,101", True), ("12:00", "100,150", True), ("17:00", "60,101", False)]
)
def test_a_far_side_is_named_if_its_mid_counts(tmp_path, time, quote, counts):
    rows = ["2024-01-04 10:00,99.9,100.1", "2024-01-04 11:00,100.9,101.1", f"2024-01-04 {time},{quote}"]
    remarks = remarks_on(tmp_path, "time,bid,ask", rows)
    assert ["goes into the mid" in remark for remark in remarks] == [True] * counts


def test_evenings_before_mornings_in_one_column_are_named(tmp_path):
    book = book_on({"U": 100}, hours={"open": "21:00", "close": "15:00"})
    rows = [
        f"2024-01-{day:02} {time},{price(day + at)}"
        for day in (4, 5)
        for at, time in enumerate(("21:05", "22:00", "10:00"))
    ]
    assert any(
        "2024-01-04 21:05:00 may be 2024-01-03 21:05:00" in each
        for each in remarks_on(tmp_path, "datetime,price", rows, book)
    )


def test_swapped_dates_are_named_after_they_were_sorted(tmp_path):
    swapped = sorted(day if day.day > 12 else date(2024, day.day, day.month) for day in DAYS[20:])
    path = save(tmp_path, "date,U\n" + "".join(f"{day},{price(at)}\n" for at, day in enumerate(swapped)))
    files = read_all(BOOK, path, fill_gap=True)
    assert "day and month swapped" in files.why_skipped("not_a_trading_day")


@in_each_form
@pytest.mark.parametrize("mark", [2**31 - 1, 2**32 - 1])
def test_the_largest_32_bit_integer_is_no_price(tmp_path, write, mark):
    rows = [{"time": stamp(at), "price": each} for at, each in enumerate((10100, mark, 10200))]
    files = files_of(BOOK, f"U={write(tmp_path, rows)}", scale=0.01)
    assert Batch.join(list(files)).price.tolist() == [101, 102]


def test_bars_without_an_open_count_at_their_end(tmp_path):
    rows = [
        f"{stamp(at, 300)},{price(at) + 0.02 * (at % 3):.2f},{price(at) - 0.05:.2f},{price(at)}" for at in range(12)
    ]
    path = save(tmp_path, "\n".join(["time,px_max,px_min,px_fin", *rows]))
    assert local_rows(files_of(NEW_YORK, f"U={path}:px_fin"))[0] == ("04 09:35:00", "U", 100)


def test_the_days_range_beside_each_price_makes_no_bars(tmp_path):
    rows = [f"{stamp(at, 300)},{max(map(price, range(at + 1)))},100,{price(at)}" for at in range(12)]
    path = save(tmp_path, "\n".join(["time,day_high,day_low,last", *rows]))
    assert local_rows(files_of(NEW_YORK, f"U={path}"))[0] == ("04 09:30:00", "U", 100)


def test_a_daily_low_needs_no_open(tmp_path):
    rows = ["2024-01-04,101,99,100", "2024-01-05,101,75,99", "2024-01-08,102,98,101"]
    (remark,) = remarks_on(tmp_path, "date,Day High,Day Low,close", rows, LONG)
    assert "on 2024-01-05 the low of U, 75, is 25.0% below" in remark


@pytest.mark.parametrize(
    ("header", "rows"),
    [
        ("time,price,lot,size", [f"{stamp(at)},{price(at)},{'round,3' if at % 9 else 'odd,0'}" for at in range(70)]),
        ("date,close,next_close", [f"{day},{price(at)},{price(at + 1)}" for at, day in enumerate(DAYS)]),
        ("date,close,all_time_high,all_time_low", [f"{day},{price(at)},150,60" for at, day in enumerate(DAYS)]),
    ],
    ids=["odd lots", "the next close", "records"],
)
def test_an_ordinary_file_gets_no_remark(tmp_path, header, rows):
    assert not remarks_on(tmp_path, header, rows, LONG)
