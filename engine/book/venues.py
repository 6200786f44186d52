"""The `[[venue]]` tables of a book: the symbols that keep another market's calendar and hours."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from engine.definitions.key_types import BookTable, Name
from engine.definitions.schedule import Hours, Schedule
from engine.errors import BookError
from engine.methods.base import Method
from engine.methods.note import Note

MAX_VENUES = 100


class VenueKeys(BookTable, frozen=True, kw_only=True):
    """A `[[venue]]` as the engine gets it. For a linked book, whoever loads the file fills in all but `book`."""

    symbols: tuple[Name, ...] = ()
    hours: Hours | None = None
    book: str | None = None
    """The file of a linked book."""
    name: Name | None = None
    """That book's own name."""


@dataclass(frozen=True, eq=False)
class Venue:
    """Another market, as far as the book's notes use it."""

    place: str
    """As errors name it, such as `venue[2]`."""
    symbols: tuple[str, ...]
    """Only those that a note uses."""
    schedule: Schedule
    book_name: str | None
    """The name of a linked book. None for symbols of the feed."""
    unused: tuple[str, ...]

    @property
    def name(self) -> str:
        return self.book_name or self.schedule.calendar.name


def checked_venues(tables: Sequence[VenueKeys], indices: Mapping[str, Method[Any]]) -> tuple[Venue, ...]:
    """Raises BookError naming the key and the cure."""
    used = {symbol for index in indices.values() for symbol, _ in index.inputs()}
    venues = tuple(_venue(f"venue[{number}]", keys, used) for number, keys in enumerate(tables, 1))
    venue_of: dict[str, Venue] = {}
    for venue in venues:
        for symbol in venue.symbols:
            if symbol in indices:
                raise BookError(f"{venue.place}: {symbol} is also an index of this book. Give each a name of its own.")
            if (first := venue_of.setdefault(symbol, venue)) is not venue:
                raise BookError(f"{venue.place}: {symbol} is in {first.place} too. Keep it in one of them.")
    for index in indices.values() if venues else ():
        for symbol in _other_uses(index):
            if symbol in venue_of:
                raise BookError(
                    f"index {index.id}: {symbol} is a symbol of {venue_of[symbol].place}, and those serve only as a "
                    "note's `underlying` or `fx`. Calculate this index in a book with that market's hours."
                )
    _check_proxies(indices, venue_of)
    return venues


def _venue(place: str, keys: VenueKeys, used: set[str]) -> Venue:
    if keys.book and not keys.name:
        raise BookError(f"{place}.book: a linked book is read from a file. Load this book from its file too.")
    if not keys.symbols or not keys.hours:
        missing = "hours" if keys.symbols else "symbols"
        raise BookError(f"{place}: the key `{missing}` is missing. Give `symbols` and `hours`, or else `book`.")
    try:
        schedule = Schedule(keys.hours)
    except BookError as error:
        raise BookError(f"{place}.{error}") from None
    symbols = dict.fromkeys(keys.symbols)
    unused = () if keys.book else tuple(symbol for symbol in symbols if symbol not in used)
    return Venue(
        place, tuple(symbol for symbol in symbols if symbol in used), schedule, keys.name if keys.book else None, unused
    )


def _other_uses(index: Method[Any]) -> Iterator[str]:
    """The index's symbols, once for each use that is not as a note's `underlying` or `fx`."""
    symbols = [symbol for symbol, _ in index.inputs()]
    for symbol, _ in index.prices() if isinstance(index, Note) else ():
        symbols.remove(symbol)
    return iter(symbols)


def _check_proxies(indices: Mapping[str, Method[Any]], venue_of: Mapping[str, Venue]) -> None:
    """A proxy's ticks count at any hour, so its symbol cannot also be one whose ticks keep hours."""
    notes = [index for index in indices.values() if isinstance(index, Note) and index.proxy]
    if not notes:
        return
    priced = {symbol for index in indices.values() for symbol in (*dict(index.prices()), *index.side_prices())}
    for note in notes:
        if note.underlying not in venue_of:
            raise BookError(
                f"index {note.id}: proxy: it stands in while the underlying's market is shut, and {note.underlying} "
                "keeps this book's hours. List it in a [[venue]], or remove `proxy`."
            )
        for symbol in note.proxy_symbols():
            if symbol in priced or symbol in indices:
                raise BookError(
                    f"index {note.id}: proxy.symbol: {symbol} has another use in this book, and a proxy's ticks count "
                    "at any hour. Have the feed send it under a second symbol, and name that."
                )
