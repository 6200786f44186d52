"""The `[[venue]]` tables of a book: the symbols that keep another market's calendar and hours."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any

from engine.definitions.instants import SECOND_NS
from engine.definitions.key_types import BookTable, Name, Positive
from engine.definitions.schedule import Hours, Schedule
from engine.definitions.trading_time import day_due
from engine.errors import BookError
from engine.methods.base import Method
from engine.methods.note import Note

MAX_VENUES = 100


class LinkedIndex(BookTable, frozen=True, kw_only=True):
    """What a linked book's file says of an index, and its messages do not."""

    base_date: date
    base_level: Positive
    last_date: date | None = None


class VenueKeys(BookTable, frozen=True, kw_only=True):
    """A `[[venue]]` as the engine gets it. For a linked book, whoever loads the file fills in all but `book`."""

    symbols: tuple[Name, ...] = ()
    hours: Hours | None = None
    book: str | None = None
    """The file of a linked book."""
    name: Name | None = None
    """That book's own name."""
    delay: float = 0
    indices: dict[str, LinkedIndex] = {}  # noqa: RUF012 (msgspec copies it)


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
    delay_ns: int
    """How far a linked book runs behind the wall clock."""
    indices: Mapping[str, LinkedIndex]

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
        if isinstance(index, Note) and index.lag and index.fx == index.underlying and index.fx in venue_of:
            raise BookError(f"index {index.id}: fx: {index.fx} is its underlying too. Give each its own symbol.")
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
    if not keys.book and (keys.name or keys.delay or keys.indices):
        raise BookError(f"{place}: it takes only `symbols` and `hours`, or else `book`. Remove its other keys.")
    if not (keys.symbols or keys.book) or not keys.hours:
        missing = "hours" if keys.symbols else "symbols"
        raise BookError(f"{place}: the key `{missing}` is missing. Give `symbols` and `hours`, or else `book`.")
    try:
        schedule = Schedule(keys.hours)
    except BookError as error:
        raise BookError(f"{place}.{error}") from None
    listed = dict.fromkeys(keys.indices if keys.book else keys.symbols)
    symbols = tuple(symbol for symbol in listed if symbol in used)
    unused = () if keys.book else tuple(symbol for symbol in listed if symbol not in used)
    return Venue(place, symbols, schedule, keys.name, unused, round(keys.delay * SECOND_NS), keys.indices)


def check_linked_span(note: Note, base_date: date, venue_of: Mapping[str, Venue]) -> None:
    """Raises BookError if a note needs closes of a linked index from before its start, or after its end."""
    for symbol, lag in note.lags().items():
        venue = venue_of.get(symbol)
        if venue is None or (index := venue.indices.get(symbol)) is None:
            continue
        place = f"index {note.id}"
        if index.base_date > base_date:
            raise BookError(f"{place}: it starts before {symbol}. Set its `base_date` to {index.base_date} or later.")
        last_due = day_due(venue.schedule, note.last_date, lag) if note.last_date else date.max
        if index.last_date and last_due > index.last_date:
            raise BookError(f"{place}: it outlasts {symbol}. Set its `last_date` to {index.last_date}.")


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
        _check_proxy_time(note, venue_of[note.underlying])
        for symbol in note.proxy_symbols():
            if symbol in priced or symbol in indices:
                raise BookError(
                    f"index {note.id}: proxy.symbol: {symbol} has another use in this book, and a proxy's ticks count "
                    "at any hour. Have the feed send it under a second symbol, and name that."
                )


def _check_proxy_time(note: Note, venue: Venue) -> None:
    """A reference from the venue's open would count that day's whole move twice."""
    at, hours = note.proxy.stops_at if note.proxy else None, venue.schedule.local_hours
    first_and_last = (hours.regular_on(date.min), hours.regular_on(date.max))
    if at is not None and all(each.since_midnight(at) <= each.since_midnight(each.open) for each in first_and_last):
        raise BookError(
            f"index {note.id}: proxy.at: {at:%H:%M} is not after the open of {venue.place}. "
            f"Give the time at which the prices of {note.underlying} stop, in {venue.schedule.hours.timezone}."
        )
