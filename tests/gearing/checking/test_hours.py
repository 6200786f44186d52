"""`gearing check`'s warnings about hours, on made-up books."""

import tomllib
from datetime import date

import pytest

from engine.book.book import Book
from gearing.checking.needs import warnings_ahead, warnings_to_check
from gearing.ready import book_text
from tests.support.builders import make_book, short

SEOUL = {"calendar": "XKRX", "timezone": "Asia/Seoul", "open": "09:00", "close": "15:30", "settle": "16:30"}
BERLIN = {"calendar": "WEEKDAYS", "timezone": "Europe/Berlin", "open": "09:00", "close": "17:30", "settle": "18:30"}
HONG_KONG = {"calendar": "XHKG", "timezone": "Asia/Hong_Kong", "open": "09:30", "close": "16:00", "settle": "16:30"}


def test_a_year_without_the_krxs_late_openings_is_warned_of():
    exam, new_year, next_exam = warnings_to_check(make_book(short(), hours=SEOUL), date(2024, 11, 10), 60)
    assert exam.endswith('date = 2024-11-14, open = "10:00", close = "16:30", and a later `settle`.')
    assert new_year.endswith(
        'first trading day, 2025-01-02. Add an [[hours.day]] with date = 2025-01-02, open = "10:00".'
    )
    assert "2025-11-13" in next_exam


def test_an_exam_day_that_is_not_yet_known_needs_some_entry_late_in_its_year():
    (warning,) = warnings_to_check(make_book(short(), hours=SEOUL), date(2040, 3, 1), 0)
    assert "2040 has no such entry" in warning
    listed = SEOUL | {"day": [{"date": "2040-11-15", "open": "10:00"}]}
    assert warnings_to_check(make_book(short(), hours=listed), date(2040, 3, 1), 0) == []


def test_the_ready_book_knows_those_days_and_a_running_book_raises_no_alert_for_them():
    book = Book(tomllib.loads(book_text("etn")))
    assert warnings_to_check(book, date(2024, 1, 4), 900) == []
    exam = book.schedule.local_hours.on(date(2025, 11, 13))
    assert (str(exam.open), str(exam.close)) == ("10:00:00", "16:30:00")
    assert warnings_ahead(make_book(short(), hours=SEOUL), date(2024, 11, 10)) == []


def late_closes(venue, settle="16:30", **keys):
    note = {"id": "N", "method": "note", "underlying": "U", "base_level": 10_000, "fee": 0} | keys
    hours = SEOUL | {"calendar": "WEEKDAYS", "settle": settle}
    book = make_book(note, hours=hours, venue=[{"symbols": ["U"], "hours": venue}])
    return warnings_to_check(book, date(2024, 1, 8), 0)


def test_a_note_whose_underlying_settles_too_late_is_told_to_lag_or_to_wait():
    (warning,) = late_closes(BERLIN)
    assert "index N: the close of 2024-01-08 needs its underlying's" in warning
    assert "only at 02:30 on 2024-01-09, after `settle`" in warning
    assert warning.endswith("Set `lag = 1`.")
    (warning,) = late_closes(HONG_KONG)
    assert warning.endswith("Set `lag = 1`, or move `hours.settle` to 17:30 or later.")


@pytest.mark.parametrize(("venue", "keys"), [(BERLIN, {"lag": 1}), (HONG_KONG, {"settle": "17:30"})])
def test_either_cure_ends_the_warning(venue, keys):
    assert late_closes(venue, **keys) == []


def test_a_close_that_is_late_only_in_part_of_the_year_is_found():
    sydney = HONG_KONG | {"calendar": "WEEKDAYS", "timezone": "Australia/Sydney", "settle": "18:00"}
    (warning,) = late_closes(sydney)
    assert "the close of 2024-04-08" in warning  # Its summer time ended on April 7.
