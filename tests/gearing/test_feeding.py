"""The pace of `gearing feed --speed`, on a clock that moves only when the feeder sleeps."""

from datetime import UTC, datetime, timedelta
from types import SimpleNamespace

import pytest

from engine.book.book import Book
from feeds.files import ReadOptions
from gearing import feeding
from tests.support.builders import make_book, short


@pytest.mark.parametrize("batch_size", [7, 10_000])
async def test_only_trading_hours_take_time(tmp_path, monkeypatch, batch_size):
    clock = SimpleNamespace(seconds=0.0)

    async def sleep(seconds):
        clock.seconds += seconds

    monkeypatch.setattr(feeding, "monotonic", lambda: clock.seconds)
    monkeypatch.setattr(feeding, "asyncio", SimpleNamespace(sleep=sleep))
    document = make_book(short()).document
    hours = {"open": "09:00", "close": "12:00", "settle": "13:00", "breaks": [["10:00", "11:00"]]}
    book = Book(document | {"hours": document["hours"] | hours})
    # A tick every ten minutes, day and night, from the base date, a Friday, to the end of Tuesday.
    times = [datetime(2024, 1, 5, tzinfo=UTC) + timedelta(minutes=10 * step) for step in range(5 * 144)]
    path = tmp_path / "ticks.csv"
    path.write_text("ts,symbol,price\n" + "".join(f"{time.isoformat()},U,100\n" for time in times))
    whole = feeding.checked_files(book, [path], ReadOptions()).batches
    batches = [each[start : start + batch_size] for each in whole for start in range(0, len(each), batch_size)]

    sent_at = {}
    beat_ns = 0
    async for due, through_ns in feeding.paced(book, batches, speed=60):
        due = due[due.symbol >= 0]
        assert all(due.ts > beat_ns)
        beat_ns = through_ns or beat_ns
        sent_at |= {datetime.fromtimestamp(ts // 10**9, UTC): clock.seconds for ts in due.ts.tolist()}

    assert list(sent_at) == times
    seconds = {f"{time:%a %H:%M}": at for time, at in sent_at.items()}
    expected = {"Mon 09:00": 0, "Mon 09:30": 30, "Mon 11:00": 60, "Mon 12:00": 120, "Tue 09:00": 120, "Tue 23:50": 240}
    assert {time: seconds[time] for time in expected} == pytest.approx(expected, abs=0.5)
