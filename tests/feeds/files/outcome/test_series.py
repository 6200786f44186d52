"""A series that cannot be right says so, and an ordinary one says nothing. All prices are made up."""

import random
import re
from datetime import date, datetime, timedelta

import pytest

from tests.feeds.files.made_up import NEW_YORK, book_on, in_each_form, read_all, save


def ticks(prices, minutes=7, symbol="U", start=datetime(2024, 1, 4, 9, 31)):
    return [
        {"time": f"{start + timedelta(minutes=minutes * row)}", "symbol": symbol, "price": price}
        for row, price in enumerate(prices)
    ]


def walk(count, start=100.0, step=0.001, seed=1, decimals=2):
    chance, prices = random.Random(seed), []
    for _ in range(count):
        start *= 1 + chance.gauss(0, step)
        prices.append(round(start, decimals))
    return prices


def weekdays(count, first=date(2024, 1, 4)):
    days = (first + timedelta(ahead) for ahead in range(2 * count + 7))
    return [day for day in days if day.weekday() < 5][:count]


@in_each_form
@pytest.mark.parametrize(
    ("rows", "words"),
    [
        (
            ticks([101, 10150.5, 102]),
            "U jumps from 101 to 10150.5 at 2024-01-04 09:38:00, and once more.*factor of 100 ",
        ),
        (ticks([0.1015, 0.1016, 101]), "U jumps from 100 to 0.1015 .*factor of 1,000 "),
        (ticks([101, 9999.99, 102]), "9999.99 looks like a vendor's mark for no price"),
        (ticks([101, 2147483.647, 102]), "2147483.647 looks like"),
        (ticks([101, 102]) + ticks([25.4], start=datetime(2024, 1, 5, 10)), "2024-01-05 10:00:00.* `split` event of 4"),
        (ticks([101.5] * 12), "U is 101.5 in all its 12 prices of 2024-01-04"),
        (ticks([101, 104, 101.1, 104.05, 104.1, 101.2, 104.2, 101.15]), "two levels 6 times .* from 104.2 to 101.15"),
    ],
    ids=["a unit", "from the base price", "nines", "the largest integer", "a split", "flat", "interleaved"],
)
def test_what_cannot_be_right(tmp_path, write, rows, words):
    (remark,) = read_all(NEW_YORK, write(tmp_path, rows)).remarks
    assert re.search(words, remark), remark


def test_two_files_that_bring_two_series_under_one_symbol(tmp_path):
    near, far = (
        save(tmp_path, "time,price\n" + "".join(f"{row['time']},{row['price']}\n" for row in rows), name)
        for name, rows in [
            ("near.csv", ticks(walk(40, step=0.0003))),
            ("far.csv", ticks(walk(40, 101.2, 0.0003, seed=2), start=datetime(2024, 1, 4, 9, 33))),
        ]
    )
    assert ["interleaved" in remark for remark in read_all(NEW_YORK, f"U={near}", f"U={far}").remarks] == [True]


def test_a_price_that_moves_only_overnight(tmp_path):
    rows = ticks([101] * 30) + ticks([103] * 30, start=datetime(2024, 1, 5, 9, 31))
    text = "time,price\n" + "".join(f"{row['time']},{row['price']}\n" for row in rows)
    (remark,) = read_all(NEW_YORK, f"U={save(tmp_path, text)}").remarks
    assert "never moves within a day, in all its 60 prices from 2024-01-04 to 2024-01-05" in remark


@pytest.mark.parametrize(
    "rows",
    [
        ticks(walk(380, step=0.006), minutes=1),
        ticks([100, 100.01] * 20),
        ticks([100, 101] * 20),
        ticks([100, 60, 140, 151]),
        [*ticks([101]), {"time": "2024-01-04 20:00:00", "symbol": "U", "price": 1}],
        [{"time": str(day), "symbol": "R", "price": 5.25} for day in weekdays(30)],
        [
            {"time": str(day), "symbol": "U", "price": each}
            for day, each in zip(weekdays(900), walk(900, step=0.02), strict=True)
        ],
    ],
    ids=["wild ticks", "a bounce", "whole prices", "a crash", "outside the hours", "a steady rate", "years of closes"],
)
def test_what_may_be_right(tmp_path, rows):
    text = "time,symbol,price\n" + "".join("{time},{symbol},{price}\n".format(**row) for row in rows)
    assert read_all(NEW_YORK, save(tmp_path, text)).remarks == []


def test_a_jump_is_left_to_max_jump_unless_the_next_tick_confirms_it(tmp_path):
    def remarks(*prices):
        text = "time,price\n" + "".join(f"{row['time']},{row['price']}\n" for row in ticks(prices))
        return read_all(book_on({"U": 100}, max_jump=20), f"U={save(tmp_path, text)}").remarks

    assert remarks(101, 10100.5, 102) == remarks(101, 10100.5) == []
    assert "from 101 to 10100.5" in remarks(101, 10100.5, 10101.5)[0]


def test_a_split_that_is_given_is_no_jump(tmp_path):
    text = "ts,symbol,price,type\n2024-01-04 10:00,U,101,\n2024-01-05 10:00,U,10.2,\n2024-01-05,U,10,split\n"
    assert read_all(NEW_YORK, save(tmp_path, text)).remarks == []


@pytest.mark.parametrize(
    ("in_book", "in_file"),
    [
        *(("005930", "5930"), ("005930", "A005930"), ("005930", "005930.KS"), ("000660", "660.0")),
        *(("BRK.B", "BRK-B"), ("0700.HK", "700.HK"), ("SX5GT", "SX5GT Index"), ("SX5E", ".SX5E"), ("GOOGL", "GOOG")),
    ],
)
def test_a_symbol_without_a_price_beside_a_near_match(tmp_path, in_book, in_file):
    others = "".join(f"2024-01-04,Z{number}Z,1\n" for number in range(1500))
    text = f"date,symbol,close\n2024-01-04,U,101\n{others}2024-01-04,{in_file},51\n"
    text = text.replace(others, "") if in_book == "GOOGL" else text
    (remark,) = read_all(book_on({"U": 100, in_book: 50}), save(tmp_path, text)).remarks
    assert remark.startswith(f"{in_book} has no price, and the input has {in_file},")


def test_other_codes_and_other_listings_are_no_near_match(tmp_path):
    text = "date,symbol,close\n2024-01-04,SAP.DE,101\n2024-01-04,SAP.MI,101\n2024-01-04,005935,40\n"
    assert read_all(book_on({"SAP.DE": 100, "005930": 50}), save(tmp_path, text)).remarks == []


def closes(days):
    return "date,close\n" + "".join(f"{day},{100 + row % 7 + row / 50}\n" for row, day in enumerate(days))


@pytest.mark.parametrize(
    ("days", "words"),
    [
        (
            [day + timedelta(1) for day in weekdays(20)],
            "2024-01-06, 2024-01-13, 2024-01-20 and 1 more.*Saturdays and not on Mondays.*a day late",
        ),
        (
            [day - timedelta(1) for day in weekdays(9)],
            "2024-01-07 and 2024-01-14.*Sundays and not on Fridays.*a day early",
        ),
        ([date(2024, 1, day) for day in range(4, 20)], "Weekends have rows too"),
        (sorted([*weekdays(20), date(2024, 1, 6), date(2024, 1, 20)]), "Every one is a Saturday.*extra_days"),
        (sorted([*weekdays(20), date(2024, 1, 14)]), "on 2024-01-14, the first for U. If the market .*extra_days"),
    ],
    ids=["a day late", "a day early", "every day", "Saturday sessions", "one Sunday"],
)
def test_closes_on_days_without_trading(tmp_path, days, words):
    why = read_all(NEW_YORK, f"U={save(tmp_path, closes(days))}").why_skipped("not_a_trading_day")
    assert re.search(words, why), why


def test_ticks_outside_the_hours(tmp_path):
    times = ["04 08:30:00", "04 09:10:00", "04 10:00:00", "05 08:45:00", "06 10:00:00"]
    text = "time,price\n" + "".join(f"2024-01-{time},101\n" for time in times)
    why = read_all(NEW_YORK, f"U={save(tmp_path, text)}").why_skipped("outside_hours")
    for words in (
        "The first is U at 2024-01-04 08:30:00",
        "before the open (08:30:00 to 09:10:00) and on days without trading (10:00:00 to 10:00:00)",
        "on 2024-01-04, 2024-01-05 and 2024-01-06",
        "--timezone",
        "extra_days",
    ):
        assert words in why


def test_a_header_that_nearly_matches(tmp_path):
    book = book_on({"005930": 100, "318250": 50})
    (remark,) = read_all(book, save(tmp_path, "date,5930,318250\n2024-01-04,101,51\n")).remarks
    assert remark.startswith("005930 has no price, and the input has 5930,")
