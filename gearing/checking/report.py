"""The sections of `gearing check`'s report, as plain lines: the same on a terminal and in a pipe."""

from collections.abc import Iterable, Iterator, Sequence
from datetime import date
from typing import TYPE_CHECKING

from engine.book.book import Book
from engine.book.links import with_symbols_of
from engine.book.venues import Venue
from engine.definitions.events import Role
from engine.definitions.hours_in_words import describe_dated_hours
from gearing.checking.needs import base_day_of, first_day, needs_after, needs_on
from publishers.text import padded, some_of

if TYPE_CHECKING:
    from gearing.checking.survey import Survey

_KINDS = {Role.PRICE: "price", Role.FUTURE: "contract", Role.RATE: "rate"}
_MAX_INDICES_LISTED = 50
_MAX_FILES_LISTED = 50


def describe_book(book: Book) -> Iterator[str]:
    hours = book.schedule.hours
    count = len(book.indices)
    yield f"Book {book.name}: {count:,} {'index' if count == 1 else 'indices'}, base date {book.base_date}"
    yield f"Hours {hours.open} to {hours.close} {hours.timezone} on {hours.calendar} days, settling at {hours.settle}"
    yield from map("  {}".format, describe_dated_hours(book.schedule))
    yield ""
    rows = [
        (id, str(index.__struct_config__.tag), _footing(book, id))
        for id, index in list(book.indices.items())[:_MAX_INDICES_LISTED]
    ]
    yield from _table(("index", "method", "stands on"), rows)
    if count > len(rows):
        yield f"  and {count - len(rows):,} more"
    if book.venues:
        yield ""
        yield from _table(("venue", "hours", "for"), map(_venue_row, book.venues))


def _venue_row(venue: Venue) -> tuple[str, str, str]:
    hours = venue.schedule.hours
    times = f"{hours.open} to {hours.close} {hours.timezone}, settling at {hours.settle}"
    return f"the book {venue.name}" if venue.book_name else venue.name, times, some_of(venue.symbols, 3)


def describe_needs(book: Book, day: date, days_ahead: int) -> Iterator[str]:
    yield ""
    books = [book, *book.linked.values()]
    rows = [
        (symbol, _kind(each, symbol), some_of(ids, 3) + (f" of the book {each.name}" if each is not book else ""))
        for each in books
        for symbol, ids in needs_on(each, day).items()
    ]
    if rows:
        yield f"Needed on {day}"
        yield from _table(("symbol", "kind", "for"), rows)
    else:
        yield f"No index runs on {day}."
    coming = ((each, *need) for each in books for need in needs_after(each, day, days_ahead).items())
    if rows := [(symbol, _kind(each, symbol), str(since)) for each, symbol, since in coming]:
        yield from ("", f"Needed in the next {days_ahead} days")
        yield from _table(("symbol", "kind", "from"), rows)


def describe_start(book: Book) -> Iterator[str]:
    for each in (book, *book.linked.values()):
        lacking: dict[date, list[str]] = {}
        for symbol, ids in needs_on(each, each.base_date).items():
            if symbol not in each.base_prices:
                lacking.setdefault(min(base_day_of(each, id, symbol) for id in ids), []).append(symbol)
        who = "it" if each is book else f"the book {each.name}"
        for day, symbols in sorted(lacking.items()):
            yield from ("", f"To open on {first_day(each)}, {who} needs events dated {day} for")
            yield f"  {some_of(symbols, 20)}"


def describe_files(survey: "Survey") -> Iterator[str]:
    hours_of = with_symbols_of(survey.book, survey.book.linked.values()).schedule_of
    days = sorted(survey.closed_days)
    for account in survey.accounts[:_MAX_FILES_LISTED]:
        yield from ("", f"File {account.name}")
        yield from (f"  {line}" for line in padded(list(account.facts())))
    if len(survey.accounts) > _MAX_FILES_LISTED:
        yield from ("", f"and {len(survey.accounts) - _MAX_FILES_LISTED:,} more files")
    yield from ("", "In the files")
    rows = [
        (
            symbol,
            f"{series.count:,}",
            *(str(hours_of(symbol).local_date(ns)) for ns in (series.first_ns, series.last_ns)),
        )
        for symbol, series in sorted(
            (survey.series or {}).items(), key=lambda pair: (pair[1].first_ns, pair[1].last_ns)
        )
    ]
    if rows:
        yield from (*_table(("symbol", "events", "first", "last"), rows), "")
    if survey.unused:
        yield f"  not used by the book: {some_of([symbol for symbol, _ in survey.unused.most_common()], 20)}"
    yield from (f"  {remark}" for remark in survey.remarks)
    yield f"  trading days closed: {len(days):,}" + (f", the last on {days[-1]}" if days else "")


def describe_findings(title: str, findings: Sequence[str]) -> Iterator[str]:
    if findings:
        yield from ("", title, *(f"  - {finding}" for finding in findings))


def _footing(book: Book, id: str) -> str:
    if (name := getattr(book.indices[id], "underlying", None)) is None:
        return "its holdings"
    if venue := book.venue_of.get(name):
        return (
            f"{name}, of the book {venue.name}" if venue.book_name else f"{name}, from the feed on {venue.name}'s hours"
        )
    return name if name in book.indices else f"{name}, from the feed"


def _kind(book: Book, symbol: str) -> str:
    return _KINDS[Role(book.symbols.roles[book.symbols.ids[symbol]])]


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> Iterator[str]:
    return (f"  {line}" for line in padded([header, *rows]))
