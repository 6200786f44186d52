"""Warnings about a book's hours: special days that it does not list, and closes that cannot come by `settle`."""

from collections.abc import Iterator
from datetime import date, timedelta

from engine.book.book import Book
from engine.book.venues import Venue
from engine.definitions.calendars import SpecialHours
from engine.definitions.instants import LAST_YEAR, to_datetime
from engine.definitions.schedule import Schedule
from engine.definitions.trading_time import day_due
from publishers.text import some_of

_DAYS_TRIED = 370
"""A whole year, because two markets change to summer time on different days."""


def unlisted_special_days(book: Book, first: date, last: date) -> Iterator[str]:
    """Warns of each day from `first` to the end of `last`'s year on which a market keeps hours that the book lacks."""
    own_venues = [(f"{venue.place}.hours", venue.schedule) for venue in book.venues if not venue.book_name]
    for place, schedule in (("hours", book.schedule), *own_venues):
        for year in range(first.year, min(last.year, LAST_YEAR) + 1):
            for special in schedule.calendar.special_hours(year):
                if (special.day or date(year, 11, 30)) >= first and not _is_listed(schedule, special, year):
                    yield f"{place}: {_special_day_words(schedule, special, year)}"


def _is_listed(schedule: Schedule, special: SpecialHours, year: int) -> bool:
    """Any entry will do, since futures keep other hours than shares. A day that is not yet known is late in a year."""
    listed = [entry.date for entry in schedule.hours.day]
    if special.day is None:
        return any(day.year == year and day.month >= 11 for day in listed)
    return special.day in listed or not schedule.calendar.is_trading(special.day)


def _special_day_words(schedule: Schedule, special: SpecialHours, year: int) -> str:
    times = {key: time for key, time in (("open", special.open), ("close", special.close)) if time}
    does = " and ".join(f"{key}s at {time}" for key, time in times.items())
    start = f"{schedule.calendar.name} {does} on {special.occasion}"
    if special.day is None:
        return f"{start}, and {year} has no such entry. Add an [[hours.day]] once the date is announced."
    keys = ", ".join(f'{key} = "{time}"' for key, time in times.items())
    is_later = special.close and special.close > f"{schedule.local_hours.on(special.day).close:%H:%M}"
    settle = ", and a later `settle`" if is_later else ""
    return f"{start}, {special.day}. Add an [[hours.day]] with date = {special.day}, {keys}{settle}."


def closes_after_settle(book: Book, first: date) -> Iterator[str]:
    """Warns of the notes whose close needs a venue's that is not due until after the book's `settle`."""
    uses: dict[tuple[Venue, int, str], list[str]] = {}
    for id, note in book.notes.items():
        if (note.last_date or date.max) >= first:
            for key, symbol, lag in (("underlying", note.underlying, note.lag), ("fx", note.fx, 0)):
                if venue := book.venue_of.get(symbol or ""):
                    uses.setdefault((venue, lag, key), []).append(id)
    for (venue, lag, key), ids in uses.items():
        if late := _first_late_close(book, venue, lag, first):
            day, due_ns = late
            due = to_datetime(due_ns, book.schedule.zone)
            when = f"{due:%H:%M}" if due.date() == day else f"{due:%H:%M} on {due.date()}"
            cures = [f"Set `lag = {lag + 1}`"] * (key == "underlying" and lag == 0)
            cures += [f"move `hours.settle` to {when} or later"] * (due.date() == day)
            cure = ", or ".join(cures) or f"Take the `{key}` out of the venue, and send its fixing as a close"
            yield (
                f"index {some_of(ids, 5)}: the close of {day} needs its {key}'s, which {venue.name} settles only at "
                f"{when}, after `settle`. Such a close goes out as `last_price`, and is restated later. "
                f"{cure[0].upper()}{cure[1:]}."
            )


def _first_late_close(book: Book, venue: Venue, lag: int, first: date) -> tuple[date, int] | None:
    """Returns the first such trading day of the book, and when the venue's close is due."""
    days = (first + timedelta(number) for number in range(_DAYS_TRIED))
    for day in days:
        if day.year <= LAST_YEAR and book.schedule.calendar.is_trading(day):
            due_ns = venue.schedule.settle_ns(day_due(venue.schedule, day, lag))
            if due_ns > book.schedule.settle_ns(day):
                return day, due_ns
    return None
