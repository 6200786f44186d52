"""Times that are in order only under another reading. All prices are made up."""

from datetime import date, timedelta

import pytest

from engine.definitions.events import Batch
from engine.errors import InputError
from tests.feeds.files.made_up import NEW_YORK, book_on, files_of, read_all, save

SHANGHAI = book_on(
    {"U": 100}, hours={"timezone": "Asia/Shanghai", "open": "21:00", "close": "15:00", "settle": "15:30"}
)
CHICAGO = book_on(
    {"U": 100}, hours={"timezone": "America/Chicago", "open": "17:00", "close": "16:00", "settle": "16:30"}
)


def closes(folder, days):
    text = "date,close\n" + "".join(f"{day},{100 + row % 11 + row / 100}\n" for row, day in enumerate(days))
    return f"U={save(folder, text)}"


def swapped(first, count):
    days = [day for ahead in range(count) if (day := first + timedelta(ahead)).weekday() < 5]
    return [day if day.day > 12 else date(day.year, day.day, day.month) for day in days]


@pytest.mark.parametrize(
    "days",
    [swapped(date(2024, 1, 10), 9), swapped(date(2024, 1, 4), 700), swapped(date(2024, 2, 20), 18)[::-1]],
    ids=["a week", "two years", "newest first"],
)
def test_days_and_months_that_are_half_swapped(tmp_path, days):
    with pytest.raises(InputError, match="only if the day and the month are swapped"):
        read_all(NEW_YORK, closes(tmp_path, days))


def test_swapped_dates_that_still_rise_are_remarked_on(tmp_path):
    (remark,) = read_all(NEW_YORK, closes(tmp_path, swapped(date(2024, 12, 2), 15))).remarks
    assert "2024-02-12 is 2024-12-02" in remark


@pytest.mark.parametrize(
    "days",
    [
        [date(2024, month, 1) for month in range(2, 12)],
        [date(2024, 1, 4), date(2024, 1, 5), date(2024, 3, 4), date(2024, 3, 5)],
        [date(2024, 2, 1), date(2024, 3, 1), date(2024, 4, 2), date(2024, 4, 15)],
    ],
    ids=["monthly", "a gap", "monthly to date"],
)
def test_sparse_dates_are_not_swapped(tmp_path, days):
    assert read_all(NEW_YORK, closes(tmp_path, days)).remarks == []


BY_TRADING_DAY = [
    "20240105,22:00:00",
    "20240105,23:30:00",
    "20240105,10:00:00",
    "20240108,22:00:00",
    "20240108,00:30:00",
    "20240108,14:00:00",
]
BY_CALENDAR = [
    "20240104,22:00:00",
    "20240104,23:30:00",
    "20240105,10:00:00",
    "20240107,22:00:00",
    "20240108,00:30:00",
    "20240108,14:00:00",
]


def night_file(folder, header, stamps, order=1):
    rows = [f"{stamp},{100 + row / 10}\n" for row, stamp in enumerate(stamps)][::order]
    return f"U={save(folder, f'{header},time,last' + chr(10) + ''.join(rows))}"


@pytest.mark.parametrize("book", [SHANGHAI, CHICAGO])
@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("header", ["TradingDay", "date"])
def test_evening_ticks_under_their_trading_day(tmp_path, book, order, header):
    clean = files_of(book, night_file(tmp_path, "date", BY_CALENDAR))
    expected = Batch.join(list(clean))
    files = files_of(book, night_file(tmp_path, header, BY_TRADING_DAY, order))
    read = Batch.join(list(files))
    assert (read.ts.tolist(), read.price.tolist()) == (expected.ts.tolist(), expected.price.tolist())
    assert (clean.remarks, ["taken for the trading day" in remark for remark in files.remarks]) == ([], [True])


def test_a_trading_day_that_the_order_does_not_show(tmp_path):
    (remark,) = read_all(SHANGHAI, night_file(tmp_path, "trade_date", sorted(BY_TRADING_DAY))).remarks
    assert "trade_date is read as the calendar's date, so its evening tick at 2024-01-05 22:00:00" in remark
