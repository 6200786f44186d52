"""A book: indices that share a calendar and hours."""

from collections.abc import Iterator, Mapping
from datetime import date
from functools import cached_property
from graphlib import CycleError, TopologicalSorter
from typing import Annotated, Any

from msgspec import Meta

from engine.book.control import Control
from engine.book.sources import Source, check_sources
from engine.book.validation import choose_from, plain, typed
from engine.book.venues import MAX_VENUES, VenueKeys, check_linked_span, checked_venues
from engine.definitions.events import Role, Symbols
from engine.definitions.instants import SECOND_NS
from engine.definitions.key_types import BookTable, Name, Positive, TopicName
from engine.definitions.rates import symbols_of
from engine.definitions.schedule import Hours, Schedule
from engine.errors import BookError
from engine.methods.base import Method
from engine.methods.day import RULES_VERSION
from engine.methods.leverage.leveraged import Leveraged
from engine.methods.note import Note
from engine.methods.registry import METHODS

MAX_INDICES = 50_000
MAX_PRICE = 1e15
"""Larger prices, and positive ones under its inverse, are refused, so that no ratio of two overflows."""

_ROLE_WORDS = {Role.PRICE: "a price", Role.FUTURE: "a futures contract", Role.RATE: "a rate", Role.ROOT: "a commodity"}


class _Keys(BookTable, frozen=True, kw_only=True):
    name: Name
    base_date: date
    hours: Hours
    index: Annotated[list[dict[str, Any]], Meta(min_length=1, max_length=MAX_INDICES)]
    venue: Annotated[tuple[VenueKeys, ...], Meta(max_length=MAX_VENUES)] = ()
    topics: tuple[TopicName, ...] = ()
    source: tuple[Source, ...] = ()
    failover_after: Positive | None = None
    max_jump: Positive | None = None
    delay: Annotated[float, Meta(ge=0, le=86_400)] = 0
    grace_ms: Annotated[int, Meta(ge=0, le=3_600_000)] | None = None
    self_correct: bool = True
    control: Control | None = None
    base_prices: dict[str, Any] = {}  # noqa: RUF012 (msgspec copies it)


class Book:
    """Checked and ready for the engine. Raises BookError naming the key and the cure."""

    def __init__(self, document: Mapping[str, Any], calendar_years: Mapping[int, str] | None = None) -> None:
        self.document: dict[str, Any] = plain(dict(document))
        """The tables as given. State and journal store this."""
        keys = typed(self.document, _Keys)
        self.name = keys.name
        self.rules_version = RULES_VERSION
        """A book that an older release recorded keeps that release's, so that its journal replays to the byte."""
        self.restores = 0
        """How often the live book has been restored from a backup. Its owner sets it."""
        self.base_date = keys.base_date
        self.topics = tuple(dict.fromkeys(keys.topics))
        """Empty: `<prefix>.ticks`."""
        check_sources(keys.source)
        self.sources = keys.source
        self.folder = ""
        """Where the book's file is, for the schema files that its sources name. Whoever loads the book sets it."""
        self.failover_after = keys.failover_after
        """Seconds, for the sources that do not give their own."""
        self.max_jump = keys.max_jump
        self.delay_ns = round(keys.delay * SECOND_NS)
        """How far the feed runs behind the wall clock."""
        self.grace_ms = keys.grace_ms
        self.self_correct = keys.self_correct
        """Whether the service restates by itself what late input changes."""
        self.control = keys.control or Control()
        self.has_control = keys.control is not None
        """Without that table a book sends no `provisional_close`, since its readers may not know the type."""
        self.schedule = Schedule(keys.hours)
        self.schedule.calendar.years.update(calendar_years or {})

        listed = _by_id(keys.index)
        self.underlyings = {
            id: tuple(dict.fromkeys(name for name, _ in index.prices() if name in listed))
            for id, index in listed.items()
        }
        """For each index, the indices that it stands on."""
        self.indices = {id: listed[id] for id in _underlyings_first(self.underlyings)}
        """By id. Each comes after those that it stands on, and otherwise in the book's order."""
        self.position_of = {id: position for position, id in enumerate(self.indices)}
        self._check_day("base_date", self.base_date)
        for index in self.indices.values():
            self._check_index(index)
        self.venues = checked_venues(keys.venue, self.indices)
        self.venue_of = {symbol: venue for venue in self.venues for symbol in venue.symbols}
        self.notes = {id: index for id, index in self.indices.items() if isinstance(index, Note)}
        for id, note in self.notes.items():
            check_linked_span(note, self.base_date_of(id), self.venue_of)
        self.linked: dict[str, Book] = {}
        """By name, the linked books, cut down to what the notes need. Whoever loads the book from its file sets it."""
        self.symbols = Symbols(self._roles())
        self._schedules: list[Schedule] = []
        self.count_symbols = {symbol for note in self.notes.values() for symbol in note.units_symbols()}
        """The symbols that give a note's `units`. They are taken in as rates are, but their values are counts."""
        self.proxy_symbols = {symbol for note in self.notes.values() for symbol in note.proxy_symbols()}
        """Their ticks count at any hour of any day."""
        self.base_prices = dict(self._base_prices(keys.base_prices))
        self.unused_base_prices = [symbol for symbol in keys.base_prices if symbol not in self.base_prices]
        lagged = {symbol for index in self.indices.values() for symbol in index.lagged_prices()}
        self.lagged_symbols = lagged - self.indices.keys() - self.venue_of.keys()
        """The feed's symbols whose close a note takes a day late, although no venue says what their days are."""

    @cached_property
    def only_lagged_symbols(self) -> set[str]:
        """Those of `lagged_symbols` whose close no index takes on its own day."""
        return {
            symbol
            for symbol in self.lagged_symbols
            if all(symbol in self.indices[id].lagged_prices() for id in self.dependents[symbol])
        }

    @cached_property
    def notes_on(self) -> Mapping[str, list[str]]:
        """By index, the notes that stand on it."""
        notes: dict[str, list[str]] = {}
        for id, index in self.indices.items():
            if isinstance(index, Note) and index.underlying in self.indices:
                notes.setdefault(index.underlying, []).append(id)
        return notes

    @cached_property
    def notes_on_linked(self) -> Mapping[str, list[str]]:
        """The same for the indices of linked books."""
        notes: dict[str, list[str]] = {}
        for id, note in self.notes.items():
            if (venue := self.venue_of.get(note.underlying)) and venue.book_name:
                notes.setdefault(note.underlying, []).append(id)
        return notes

    @cached_property
    def underlyings_of_stacked(self) -> Mapping[str, tuple[str, ...]]:
        """`underlyings` for just the indices that have any, in the order of `indices`."""
        return {id: self.underlyings[id] for id in self.indices if self.underlyings[id]}

    @cached_property
    def dependents(self) -> Mapping[str, list[str]]:
        """By symbol, the indices whose level may depend on it, directly or through others. Underlyings come first."""
        dependents: dict[str, list[str]] = {symbol: [] for symbol in self.symbols.names}
        beneath: dict[str, set[str]] = {}
        for id, index in self.indices.items():
            names = [name for name, _ in index.prices()]
            names += [symbol for rate in index.rates().values() for symbol in symbols_of(rate)]
            beneath[id] = {symbol for name in names for symbol in beneath.get(name, (name,))}
            for symbol in beneath[id]:
                dependents[symbol].append(id)
        return dependents

    def warnings(self) -> Iterator[str]:
        """What is valid in the book but probably not meant, each with its fix."""
        yield from (f"index {id}: {words}" for id, index in self.indices.items() for words in index.warnings())
        yield from self.control.warnings()
        if self.notes and any(source.format == "gearing" for source in self.sources):
            yield (
                "source: format = \"gearing\" takes another book's levels as ticks on this book's calendar, and cannot "
                'take one back. For a note, link that book instead: [[venue]] with book = "FILE.toml".'
            )
        for venue in self.venues:
            if venue.book_name and not venue.symbols:
                yield f"{venue.place}.book: no note stands on an index of {venue.book_name}. Correct or remove it."
            for symbol in venue.unused:
                yield f"{venue.place}.symbols: no note has {symbol} as its `underlying` or `fx`. Correct or remove it."

    def schedule_of(self, symbol: str) -> Schedule:
        """The hours that a symbol keeps: its venue's, or else the book's."""
        venue = self.venue_of.get(symbol)
        return venue.schedule if venue else self.schedule

    @property
    def schedules(self) -> list[Schedule]:
        """The same for each symbol's id. The last is the book's own, and so serves UNKNOWN_SYMBOL."""
        if len(self._schedules) != len(self.symbols) + 1:  # A reader may have widened a copy's `symbols`.
            self._schedules = [*map(self.schedule_of, self.symbols.names), self.schedule]
        return self._schedules

    def base_date_of(self, id: str) -> date:
        return self.indices[id].base_date or self.base_date

    def _check_day(self, place: str, day: date) -> None:
        calendar = self.schedule.calendar
        if day.year < calendar.first_year:
            raise BookError(
                f"{place}: the holidays of {calendar.name} are known from {calendar.first_year} only. "
                'Start later, or use calendar = "WEEKDAYS" and list the holidays in `hours.closed`.'
            )
        if not calendar.is_trading(day):
            raise BookError(
                f"{place}: {day} is not a trading day of {calendar.name}. "
                f"Use {calendar.shift(day, -1)} or {calendar.shift(day, 1)}, or list it in `hours.extra_days`."
            )

    def _check_index(self, index: Method[Any]) -> None:
        place, base_date = f"index {index.id}", self.base_date_of(index.id)
        self._check_day(f"{place}: base_date", base_date)
        if base_date < self.base_date:
            raise BookError(f"{place}: base_date: it is before the book's. Move the book's `base_date` back to it.")
        if index.last_date and index.last_date <= base_date:
            raise BookError(f"{place}: last_date: set it after the base date, {base_date}.")
        for id in self.underlyings[index.id]:
            if isinstance(self.indices[id], Note):
                raise BookError(f"{place}: {id} is a note, and nothing can stand on one. Name its underlying instead.")
            if isinstance(self.indices[id], Leveraged) and not isinstance(index, Note):
                raise BookError(f"{place}: {id} is itself leveraged. Name a feed symbol, a basket or a hedge instead.")
            if self.base_date_of(id) > base_date:
                raise BookError(f"{place}: it starts before {id}. Set its `base_date` to {self.base_date_of(id)}.")
            if (self.indices[id].last_date or date.max) < (index.last_date or date.max):
                raise BookError(f"{place}: it outlasts {id}. Set its `last_date` to {self.indices[id].last_date}.")
        if own := [symbol for symbol in index.side_prices() if symbol in self.indices]:
            raise BookError(f"{place}: {own[0]} is an index of this book. Give the feed's symbol a name of its own.")
        try:
            index.check_against(self.indices)
        except ValueError as error:
            raise BookError(f"{place}: {error}.") from None

    def _roles(self) -> dict[str, Role]:
        roles: dict[str, Role] = {}
        for index in self.indices.values():
            for symbol, role in index.inputs():
                if symbol in self.indices:
                    if role != Role.PRICE:
                        raise BookError(f"index {index.id}: {symbol} is an index, not {_ROLE_WORDS[role]}. Rename one.")
                elif roles.setdefault(symbol, role) != role:
                    raise BookError(
                        f"index {index.id}: {symbol} is {_ROLE_WORDS[role]} here and {_ROLE_WORDS[roles[symbol]]} "
                        "elsewhere in the book. Give each its own symbol."
                    )
        roles |= {symbol: Role.LINKED for symbol, venue in self.venue_of.items() if venue.book_name}
        return roles | dict.fromkeys(self.notes, Role.NOTE)  # They come last, so older journals keep their numbers.

    def _base_prices(self, given: Mapping[str, Any]) -> Iterator[tuple[str, float]]:
        for symbol, value in given.items():
            place = f"base_prices.{symbol[:100]}"
            if isinstance(value, dict):
                raise BookError(f'{place}: this is a table. Put a symbol that has a dot in quotes: "{symbol}.X" = 1.')
            if symbol not in self.symbols.ids or symbol in self.notes:
                continue
            price, role = typed(value, float, place), self.symbols.roles[self.symbols.ids[symbol]]
            if (
                role == Role.ROOT
                or abs(price) > MAX_PRICE
                or (role in (Role.PRICE, Role.LINKED) and price < 1 / MAX_PRICE)
            ):
                raise BookError(f"{place}: {price:g} cannot be its price. Give its close of {self.base_date}.")
            yield symbol, price


def _by_id(tables: list[dict[str, Any]]) -> dict[str, Method[Any]]:
    indices: dict[str, Method[Any]] = {}
    for number, table in enumerate(tables, 1):
        id, method = table.get("id"), str(table.get("method", ""))[:100]
        place = f"index {id}" if isinstance(id, str) and 0 < len(id) <= 100 else f"index number {number}"
        if method not in METHODS:
            problem = f"method: `{method}` is not a method" if method else "the key `method` is missing"
            raise BookError(f"{place}: {problem}. {choose_from(method, METHODS)}.")
        index = typed(table, METHODS[method], place)
        if indices.setdefault(index.id, index) is not index:
            raise BookError(f"{place}: id: two indices have it. Give each its own.")
    return indices


def _underlyings_first(underlyings: Mapping[str, tuple[str, ...]]) -> list[str]:
    try:
        TopologicalSorter(underlyings).prepare()
    except CycleError as error:
        cycle = error.args[1][::-1]
        raise BookError(
            f"index {cycle[0]}: it stands on itself, in the cycle {' -> '.join(cycle)}. "
            "Point one of these at a feed symbol, which no index may have as its id."
        ) from None
    ordered: dict[str, None] = {}
    waiting = list(underlyings)[::-1]
    while waiting:
        if first := [id for id in underlyings[waiting[-1]] if id not in ordered]:
            waiting += reversed(first)
        else:
            ordered[waiting.pop()] = None
    return list(ordered)
