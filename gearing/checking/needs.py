"""Which symbols a book needs, and when."""

from collections.abc import Iterator
from contextlib import suppress
from datetime import date, timedelta
from typing import Any

from engine.book.book import Book
from engine.definitions.trading_time import day_due
from engine.errors import HaltError
from engine.methods.base import Method
from gearing.checking.hours import closes_after_settle, unlisted_special_days

Needs = dict[str, list[str]]
"""For each feed symbol, the ids of the indices that read it."""

LIVE_NOTICE_DAYS = 30
"""Shorter than a quarter by far, or a bond basket would always be warning of an issue that does not exist yet."""


def warnings_ahead(book: Book, day: date, days: int = LIVE_NOTICE_DAYS) -> list[str]:
    """What the book itself lacks on `day` or within so many calendar days of it, each with its cure."""
    calendar, warnings = book.schedule.calendar, []
    for id, index in book.indices.items():
        first = calendar.on_or_after(max(day, book.base_date_of(id)))
        last = min(day + timedelta(days), index.last_date or date.max)
        if first > last:
            continue
        warnings += [f"index {id}: {gap}" for gap in index.gaps(first, last, calendar)]
        try:
            list(index.rates_on(max(first, first_day(book, id))))
        except HaltError as error:
            warnings.append(f"index {id}: {error}")
    return warnings


def warnings_to_check(book: Book, day: date, days: int) -> list[str]:
    """Returns `warnings_ahead`, and the warnings about hours. Those are for a person, and no reason for an alert."""
    hours = (*unlisted_special_days(book, day, day + timedelta(days)), *closes_after_settle(book, day))
    linked = (
        f"book {name}: {warning}"
        for name, each in book.linked.items()
        for warning in (*each.warnings(), *warnings_to_check(each, day, days))
    )
    return [*warnings_ahead(book, day, days), *hours, *linked]


def first_day(book: Book, id: str | None = None) -> date:
    """The first trading day with output, of an index or of the book."""
    return book.schedule.calendar.shift(book.base_date_of(id) if id else book.base_date, 1)


def needs_on(book: Book, day: date) -> Needs:
    needs: Needs = {}
    for id, index in book.indices.items():
        if day == book.base_date_of(id):
            symbols = needs_to_start(book, index)
        elif book.base_date_of(id) < day <= (index.last_date or date.max):
            symbols = _feed_symbols(book, *index.prices_on(day, book.schedule.calendar), *_rates_on(index, day))
            if (note := book.notes.get(id)) and note.proxy and (contract := note.proxy.symbol_on(day)):
                symbols.append(contract)
        else:
            continue
        for symbol in symbols:
            needs.setdefault(symbol, []).append(id)
    return needs


def needs_to_start(book: Book, index: Method[Any]) -> list[str]:
    """The prices and rates that must be there before the index's first open."""
    calendar, first = book.schedule.calendar, first_day(book, index.id)
    # The base date's prices include what was sold at its close, and the first day's what is bought at that one.
    kept = set(index.prices_on(first, calendar))
    prices = (symbol for symbol in index.prices_on(book.base_date_of(index.id), calendar) if symbol in kept)
    return _feed_symbols(book, *prices, *_rates_on(index, first))


def base_day_of(book: Book, id: str, symbol: str) -> date:
    """Returns the day whose close of a symbol an index starts from. On a venue, that is the venue's own day."""
    base_date, note = book.base_date_of(id), book.notes.get(id)
    if note is None or symbol not in book.venue_of:
        return base_date
    return day_due(book.schedule_of(symbol), base_date, note.lags().get(symbol, 0))


def needs_after(book: Book, day: date, days: int) -> dict[str, date]:
    """The symbols that `day` does not need and the next calendar days do, each with its first day."""
    calendar, known, coming = book.schedule.calendar, needs_on(book, day), dict[str, date]()
    for later in filter(calendar.is_trading, (day + timedelta(number) for number in range(1, days + 1))):
        for symbol in needs_on(book, later):
            if symbol not in known:
                coming.setdefault(symbol, later)
    return coming


def _feed_symbols(book: Book, *symbols: str) -> list[str]:
    """Leaves out the book's own indices, and those of its linked books."""
    linked = {symbol for venue in book.venues if venue.book_name for symbol in venue.symbols}
    return [symbol for symbol in dict.fromkeys(symbols) if symbol not in book.indices and symbol not in linked]


def _rates_on(index: Method[Any], day: date) -> Iterator[str]:
    with suppress(HaltError):  # `warnings_ahead` reports a rate that has no entry for the day
        yield from index.rates_on(day)
