"""Reads a provider's closes, from any file that `gearing replay` can read, and finds how they were rounded."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from datetime import date
from decimal import Decimal

import numpy as np

from engine.book.book import Book
from engine.book.validation import choose_from
from engine.definitions.events import Kind, Role, Symbols
from engine.definitions.schedule import Schedule
from engine.errors import InputError
from feeds.files import EventFiles, ReadOptions
from feeds.files.file_argument import file_argument_of
from gearing.replaying import reading_remarks
from publishers.text import some_of

USUAL_DECIMALS = 2
ENOUGH_TO_SHOW_A_STEP = 12
"""With fewer different values, a shared last digit may be chance."""


@dataclass
class Published:
    """One index's closes, as its provider gave them."""

    closes: dict[date, float] = field(default_factory=dict)
    timed_days: set[date] = field(default_factory=set)
    """Those that had no close, but levels with a time of day. The last one stands in."""
    conflicting_days: set[date] = field(default_factory=set)
    """Those that had different closes. The last one counts."""

    def add(self, day: date, level: float, is_close: bool) -> None:
        has_close = day in self.closes and day not in self.timed_days
        if is_close:
            if has_close and self.closes[day] != level:
                self.conflicting_days.add(day)
            self.timed_days.discard(day)
            self.closes[day] = level
        elif not has_close:
            self.timed_days.add(day)
            self.closes[day] = level


class ProviderFiles:
    """The files of `--against`, read. It raises InputError."""

    def __init__(self, book: Book, arguments: Sequence[str], options: ReadOptions) -> None:
        named = [_with_index(book, argument) for argument in arguments]
        # These options describe the series of the input files. Published closes may lie years apart.
        own_options = replace(options, symbol=None, column=None, source=None, scale=(), fill_gap=True)
        self._files = EventFiles(_with_indices_as_symbols(book), named, own_options)
        self._files.is_column_elsewhere = lambda name: True  # The replay checks the options, on all files.
        found: dict[str, Published] = defaultdict(Published)
        ids = list(book.indices)
        for batch in self._files:
            columns = (batch.ts, batch.symbol, batch.price, batch.kind)
            for ts_ns, number, level, kind in zip(*(column.tolist() for column in columns), strict=True):
                if number >= 0 and kind in (Kind.TICK, Kind.CLOSE):
                    found[ids[number]].add(_day_of(book.schedule, ts_ns, kind), _as_written(level), kind == Kind.CLOSE)
        self.by_index = {id: found[id] for id in ids if id in found}
        is_by_header = any(file_argument_of(argument).symbol is None for argument in named)
        self._not_found = [id for id in ids if is_by_header and id not in found]
        for argument in named:
            if (id := file_argument_of(argument).symbol) and id not in found:
                raise InputError(f"--against {argument}: it holds no close. Check the column, and any --where.")
        if not found:
            raise InputError(
                f"--against {arguments[0]}: it holds no close of an index of this book. Give it as INDEX=FILE[:COLUMN]."
            )

    def has_column(self, name: str) -> bool:
        return self._files.has_column(name)

    def remarks(self) -> Iterator[str]:
        yield from reading_remarks(self._files)
        if missing := self._not_found:
            yield f"--against: found no published close of {some_of(missing, 5)}. They are not compared."
        if unused := [symbol for symbol, _ in self._files.unused_symbols.most_common(5)]:
            yield f"--against: left out the closes of {', '.join(unused)}. The book has no index with such an id."


def rounding_step(levels: Sequence[float], our_decimals: int) -> float:
    """The step in which the provider publishes: 0.01 for most, 0.05 for some."""
    written = {Decimal(repr(level)).normalize() for level in levels}
    decimals = max(0, *(-int(each.as_tuple().exponent) for each in written))
    if len(written) < ENOUGH_TO_SHOW_A_STEP:
        return float(Decimal(1).scaleb(-max(decimals, min(our_decimals, USUAL_DECIMALS))))
    is_in_fives = all(int(each.scaleb(decimals)) % 5 == 0 for each in written)
    return float(Decimal(5 if is_in_fives else 1).scaleb(-decimals))


def _with_index(book: Book, argument: str) -> str:
    """Checks the INDEX of INDEX=FILE. A book of one index needs none."""
    source = file_argument_of(argument)
    if source.symbol is None:
        is_there = str(source.path) == "-" or source.path.exists()
        return f"{next(iter(book.indices))}={argument}" if len(book.indices) == 1 and is_there else argument
    if owner := next((name for name, linked in book.linked.items() if source.symbol in linked.indices), None):
        raise InputError(f"--against {argument}: that is an index of the linked book {owner}. Compare it in that book.")
    if source.symbol not in book.indices:
        cure = choose_from(source.symbol, list(book.indices)[:50])
        raise InputError(f"--against {argument}: the book has no index {source.symbol}. {cure}.")
    return argument


def _with_indices_as_symbols(book: Book) -> Book:
    """Returns a stand-in book that reads the indices' ids as feed symbols: as futures, since a level may be 0."""
    stand_in = copy(book)
    stand_in.symbols = Symbols(dict.fromkeys(book.indices, Role.FUTURE))
    return stand_in


def _day_of(schedule: Schedule, ts_ns: int, kind: int) -> date:
    """Returns a level's trading day. A close on a shut day keeps its date, which may show a fault in the calendar."""
    if kind == Kind.CLOSE:
        return schedule.day_of_close(ts_ns) or schedule.local_date(ts_ns)
    session = schedule.session_from(ts_ns)
    return session.date if ts_ns >= session.open_ns else schedule.local_date(ts_ns)


def _as_written(level: float) -> float:
    """Undoes a pass through 32 bits, by which some sources turn 1005.19 into 1005.1900024414062."""
    narrow = np.float32(level)
    has_noise = len(repr(level)) > 14
    return float(str(narrow)) if has_noise and abs(float(narrow) - level) <= 1e-14 * abs(level) else level
