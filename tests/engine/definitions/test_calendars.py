"""The dates are the exchanges' own: NSE published no close on these days."""

from datetime import date

import pytest

from engine.definitions.calendars import Calendar


@pytest.mark.parametrize("day", [date(2019, 4, 29), date(2024, 1, 22), date(2024, 5, 20), date(2024, 11, 20)])
def test_nse_was_shut_at_short_notice(day):
    assert not Calendar("XNSE").is_trading(day)
    assert Calendar("XNSE", extra_days=[day]).is_trading(day)


def test_the_past_of_a_stored_calendar_stays_as_it_was():
    calendar = Calendar("XNSE")
    calendar.keep_past({2024: "T" * 366}, through=date(2024, 6, 1))
    assert calendar.is_trading(date(2024, 5, 20))
    assert not calendar.is_trading(date(2024, 11, 20))


@pytest.mark.parametrize(
    ("name", "year", "expected"),
    [
        ("XKRX", 2024, [(date(2024, 1, 2), "10:00", None), (date(2024, 11, 14), "10:00", "16:30")]),
        ("XKRX", 2025, [(date(2025, 1, 2), "10:00", None), (date(2025, 11, 13), "10:00", "16:30")]),
        ("XKRX", 2027, [(date(2027, 1, 4), "10:00", None), (None, "10:00", "16:30")]),
        ("XETR", 2023, [(date(2023, 12, 29), None, "14:00")]),
        ("XETR", 2024, [(date(2024, 12, 30), None, "14:00")]),
        ("XNYS", 2024, []),
    ],
)
def test_days_with_other_hours(name, year, expected):
    assert [each[:3] for each in Calendar(name).special_hours(year)] == expected
