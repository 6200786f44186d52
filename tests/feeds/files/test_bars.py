"""The close of a bar counts at the bar's end. All prices are made up, and the book trades from 09:30 to 16:00."""

from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from engine.book.book import Book
from engine.definitions.events import Batch
from engine.errors import InputError
from feeds.files import opening
from tests.feeds.files.made_up import NEW_YORK, files_of, in_each_form, local_rows, save, utc

OHLC = "time,open,high,low,close"


def times(first, last, minutes, day=4):
    start, end = (datetime.fromisoformat(f"2024-01-{day:02} {each}") for each in (first, last))
    return [start + timedelta(minutes=step) for step in range(0, (end - start).seconds // 60 + 1, minutes)]


def bars(stamps, header=OHLC):
    figures = "{open},{high},99,{close}" if "high" in header else "{close}"
    rows = (
        f"{stamp},{figures.format(open=100 + row / 8, high=101 + row / 8, close=101 + row / 8)}\n"
        for row, stamp in enumerate(stamps)
    )
    return f"{header}\n{''.join(rows)}"


def counted_at(folder, text, argument="U={}", **options):
    files = files_of(NEW_YORK, argument.format(save(folder, text)), **options)
    return [time for time, *_ in local_rows(files)], files


def shown(stamps):
    return [f"{stamp:%d %T}" for stamp in stamps]


@pytest.mark.parametrize(
    ("stamps", "header", "expected"),
    [
        (times("09:30", "15:59", 1), OHLC, times("09:31", "16:00", 1)),
        (times("09:30", "15:55", 5)[::-1], OHLC, times("09:35", "16:00", 5)),
        (times("09:30", "11:10", 5), OHLC, times("09:35", "11:15", 5)),
        (times("09:35", "16:00", 5), OHLC, times("09:35", "16:00", 5)),
        (times("04:00", "19:55", 5), OHLC, times("04:05", "20:00", 5)),
        (times("04:05", "20:00", 5), OHLC, times("04:05", "20:00", 5)),
        (times("09:30", "15:30", 60), OHLC, [*times("10:30", "15:30", 60), *times("16:00", "16:00", 1)]),
        (times("09:30", "15:55", 5), "Datetime,Close", times("09:35", "16:00", 5)),
        (times("09:30", "15:55", 5), "time,price", times("09:30", "15:55", 5)),
        (times("10:10", "10:20", 5), "open_time,close", times("10:15", "10:25", 5)),
        (times("09:30", "09:40", 5), "end_time,open,high,low,close", times("09:30", "09:40", 5)),
    ],
    ids=[
        *("starts", "newest first", "cut short", "ends", "long hours", "ends in long hours", "short last bar"),
        *("closes alone", "ticks", "called a start", "called an end"),
    ],
)
def test_the_header_or_the_stamps_show_which_end_is_meant(tmp_path, monkeypatch, stamps, header, expected):
    monkeypatch.setattr(opening, "BLOCK_BYTES", 4000)
    counted, files = counted_at(tmp_path, bars(stamps, header))
    assert (counted, files.remarks) == (shown(expected), [])
    assert files.last_ns == expected[-1].replace(tzinfo=ZoneInfo("America/New_York")).timestamp() * 10**9


@pytest.mark.parametrize("stamps", [times("10:10", "10:20", 5), times("09:30", "16:00", 5)])
def test_otherwise_it_is_read_as_stamped_and_a_remark_names_the_option(tmp_path, stamps):
    counted, files = counted_at(tmp_path, bars(stamps))
    assert counted == shown(stamps)
    assert "--bar-stamp start" in files.remarks[0]
    assert counted_at(tmp_path, bars(stamps), bar_stamp="end")[1].remarks == []
    assert counted_at(tmp_path, bars(stamps), bar_stamp="start")[0][0] == shown(stamps)[1]


def test_one_bar_needs_its_length(tmp_path):
    text = bars(times("10:00", "10:00", 1), "window_start,open,high,low,close")
    with pytest.raises(InputError, match="--bar-length"):
        counted_at(tmp_path, text)
    assert counted_at(tmp_path, text, bar_length="15m")[0] == ["04 10:15:00"]


def test_without_a_header_the_figures_show_bars_and_a_second_time_their_end(tmp_path):
    rows = [(1704378600000 + 60_000 * minute, f"100,103,99,10{minute},7") for minute in range(3)]
    with_ends = "".join(f"{start},{figures},{start + 59_999},700,3\n" for start, figures in rows)
    assert counted_at(tmp_path, with_ends, "U={}:5")[0] == ["04 09:30:59", "04 09:31:59", "04 09:32:59"]
    without = "".join(f"{start},{figures}\n" for start, figures in rows)
    assert counted_at(tmp_path, without, "U={}:5")[0] == shown(times("09:31", "09:33", 1))


def test_an_open_counts_at_the_start_and_ticks_beside_the_days_range_are_no_bars(tmp_path):
    stamps = times("09:30", "09:40", 1)
    assert counted_at(tmp_path, bars(stamps), "U={}:open")[0] == shown(stamps)
    ticks = "일시,현재가,시가,고가,저가\n" + "".join(f"{stamp},{100 + stamp.minute},100,200,1\n" for stamp in stamps)
    assert counted_at(tmp_path, ticks)[0] == shown(stamps)


def test_the_option_leaves_a_file_of_ticks_alone(tmp_path):
    text = "time,price\n2024-01-04 10:00:01,100\n2024-01-04 10:00:07,101\n"
    assert counted_at(tmp_path, text, bar_stamp="start")[0] == ["04 10:00:01", "04 10:00:07"]


def test_a_daily_bar_that_starts_on_the_evening_before(tmp_path):
    def evenings(*days):
        return bars([f"2024-01-{day:02} 17:00" for day in days])

    assert counted_at(tmp_path, evenings(4, 7, 8))[0] == ["05 close", "08 close", "09 close"]  # the 7th is a Sunday
    assert counted_at(tmp_path, evenings(4, 5, 8))[0] == ["04 close", "05 close", "08 close"]
    with pytest.raises(InputError, match="--bar-stamp start or"):
        counted_at(tmp_path, evenings(8, 9))
    assert counted_at(tmp_path, evenings(8, 9), bar_stamp="start")[0] == ["09 close", "10 close"]


def test_weekly_bars_dated_on_mondays_close_on_fridays(tmp_path):
    fridays = ["05 close", "12 close", "19 close", "26 close"]
    assert counted_at(tmp_path, bars([f"2024-01-{day:02}" for day in (1, 8, 15, 22)]))[0] == fridays
    assert counted_at(tmp_path, bars([f"2024-01-{day:02}" for day in (5, 12, 19, 26)]))[0] == fridays


@in_each_form
@pytest.mark.parametrize("time", ["", "T00:00:00Z"])
def test_a_venues_daily_bar_closes_at_that_venues_settle(tmp_path, write, time):
    hours = {"calendar": "WEEKDAYS", "timezone": "Asia/Tokyo", "open": "09:00", "close": "15:00", "settle": "15:30"}
    notes = [{"id": f"N{each}", "method": "note", "underlying": each, "base_level": 1000, "fee": 0} for each in "UJ"]
    book = Book(NEW_YORK.document | {"index": notes, "base_prices": {}, "venue": [{"symbols": ["J"], "hours": hours}]})
    figures = {"open": 100, "high": 102, "low": 99, "close": 101}
    rows = [{"date": f"2024-01-0{day}{time}", "symbol": each, **figures} for day in (4, 5) for each in "JU"]
    times = Batch.join(list(files_of(book, write(tmp_path, rows)))).ts.tolist()
    assert times == [utc(f"2024-01-0{day} {settle}") for day in (4, 5) for settle in ("06:30", "21:30")]
