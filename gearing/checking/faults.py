"""Faults of a book that is valid key by key: an index that cannot start, an underlying that looks misspelt."""

from collections.abc import Container, Iterator
from dataclasses import dataclass
from difflib import get_close_matches

from engine.book.book import Book
from engine.errors import HaltError
from engine.methods.day import Day, DayRecord, Quote
from engine.methods.leverage.leveraged import Leveraged
from gearing.checking.needs import first_day

_ANY_PRICE = Quote(100.0, 0, "book")


@dataclass(frozen=True, slots=True)
class Fault:
    text: str
    is_error: bool


def faults_of(book: Book, supplied: Container[str]) -> list[Fault]:
    """Returns the faults of a book and its linked books. `supplied` holds the symbols known to come from a feed."""
    linked = (
        Fault(f"book {name}: {fault.text}", fault.is_error)
        for name, each in book.linked.items()
        for fault in _failed_starts(each)
    )
    return [*_misspelt_underlyings(book, supplied), *_failed_starts(book), *linked]


def nearest(word: str, choices: list[str]) -> str | None:
    """The choice that `word` may be a slip for."""
    by_folded = {choice.casefold(): choice for choice in choices}
    near = get_close_matches(word.casefold(), by_folded, n=1, cutoff=0.75)
    return by_folded[near[0]] if near else None


def _misspelt_underlyings(book: Book, supplied: Container[str]) -> Iterator[Fault]:
    """Any name that is not an index's is a feed symbol, so a slip in one does not fail to load."""
    baskets = [id for id, index in book.indices.items() if not isinstance(index, Leveraged)]
    stood_on = {id for underlyings in book.underlyings.values() for id in underlyings}
    for id, index in book.indices.items():
        name = getattr(index, "underlying", None)
        if name is None or name in book.indices or name in supplied or name in book.venue_of:
            continue
        others = [basket for basket in baskets if basket != id and id not in book.underlyings[basket]]
        spare = nearest(name, [basket for basket in others if basket not in stood_on])
        if meant := spare or nearest(name, others):
            yield Fault(
                f"index {id}: underlying: no index is called {name}, so it would be read from the feed. "
                f"Did you mean {meant}? If it is a feed symbol, give its close in [base_prices] or in a file.",
                is_error=spare is not None,
            )


def _failed_starts(book: Book) -> Iterator[Fault]:
    """Starts each index with a price for everything: whatever still halts it is the book's to cure."""
    calendar = book.schedule.calendar
    prices = dict.fromkeys([*book.symbols.names, *book.indices], _ANY_PRICE)
    for id, index in book.indices.items():
        base_date = book.base_date_of(id)
        record = DayRecord(base_date, prices=prices, lagged=prices)
        before = DayRecord(calendar.shift(base_date, -1))
        try:
            index.start(Day(record, before, calendar, book.indices))
            list(index.rates_on(first_day(book, id)))
        except HaltError as error:
            yield Fault(f"index {id}: {error}", is_error=True)
