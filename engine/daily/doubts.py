"""Finds the suspect input that an open, a level or a close stands on. A doubt changes no number: it goes out beside it.

An index shares the doubts of the indices beneath it. Prices that fall silent during the day are found in
engine.intraday.staleness, and a method may raise doubts of its own.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from engine.book.book import Book
from engine.daily.late_input import LateInput
from engine.daily.market import Market
from engine.definitions.rates import Fixing
from engine.messages import types
from engine.methods.day import Closing, Day, Doubt

MAX_DOUBTS = 10
LOWEST_PLAUSIBLE_RATE = -5.0
HIGHEST_PLAUSIBLE_RATE = 50.0
WIDEST_PLAUSIBLE_RATE_STEP = 2.0
FAR_CLOSE = 0.05
"""An official close is doubted when it is further than this fraction from the day's last tick."""


def published_doubts(doubts: Iterable[Doubt]) -> list[types.Doubt]:
    return [types.Doubt(symbol=doubt.symbol, reason=doubt.reason) for doubt in _bounded(doubts)]


def is_plausible_rate(value: float) -> bool:
    return LOWEST_PLAUSIBLE_RATE <= value <= HIGHEST_PLAUSIBLE_RATE


class Doubts:
    def __init__(self, book: Book, market: Market, late_input: LateInput) -> None:
        self._book = book
        self._market = market
        self._late_input = late_input
        self._linked: dict[str, list[str]] = {}
        for symbol in (symbol for venue in book.venues if venue.book_name for symbol in venue.symbols):
            for id in book.dependents[symbol]:
                self._linked.setdefault(id, []).append(symbol)
        self._late_by_index: tuple[tuple[str, ...], dict[str, list[Doubt]]] = ((), {})

    def at_open(self, id: str, day: Day, own: tuple[Doubt, ...]) -> tuple[Doubt, ...]:
        inherited: tuple[Doubt, ...] = ()
        for each in self._book.underlyings[id]:
            inherited += day.record.openings[each].doubts
        return _bounded(inherited + own) if inherited or own else ()

    def at_close(self, id: str, day: Day, closing: Closing[Any], symbols: Sequence[str]) -> tuple[Doubt, ...]:
        """`symbols` are the prices that went into the close."""
        record = day.record
        doubts = [*record.openings[id].doubts, *closing.doubts]
        for each in self._book.underlyings[id]:
            if each in record.closings and each not in closing.not_of_the_day:
                doubts += record.closings[each].doubts
        if record.far_closes:
            doubts += [Doubt(symbol, "far_close") for symbol in symbols if symbol in record.far_closes]
        if record.jumped_closes:
            doubts += [Doubt(symbol, "close_jump") for symbol in symbols if symbol in record.jumped_closes]
        if day.before.jumped_closes:
            lagged = self._book.indices[id].lagged_prices()
            doubts += [Doubt(symbol, "close_jump") for symbol in lagged if symbol in day.before.jumped_closes]
        if record.ticking and not record.ticking.isdisjoint(symbols):
            quiet = (symbol for symbol in symbols if symbol not in record.ticking and symbol not in day.indices)
            doubts += [Doubt(symbol, "silent") for symbol in quiet if not record.has_official_close(symbol)]
        return _bounded(doubts) if doubts else ()

    def of_day(self, id: str) -> list[Doubt]:
        """Those that every level of the index has, as things stand."""
        return [*self.late(id), *self.linked(id), *self._market.today.openings[id].doubts]

    def linked(self, id: str) -> list[Doubt]:
        """Returns those that a note shares with the newest level of a linked index."""
        histories = self._market.venues.histories
        links = (histories[symbol].link for symbol in self._linked.get(id, ()))
        return [doubt for link in links if link for doubt in link.doubts]

    def late(self, id: str) -> list[Doubt]:
        return self._late().get(id, []) if self._late_input.symbols or self._late_input.under_correction else []

    def doubted_today(self) -> set[str]:
        openings = self._market.today.openings
        linked = {id for id in self._linked if id in openings and self.linked(id)}
        return {id for id, opening in openings.items() if opening.doubts} | self._late().keys() | linked

    def _late(self) -> dict[str, list[Doubt]]:
        symbols = self._late_input.doubted
        if symbols != self._late_by_index[0]:
            by_index: dict[str, list[Doubt]] = {}
            for symbol in symbols:
                for id in self._book.dependents[symbol]:
                    if len(doubts := by_index.setdefault(id, [])) < MAX_DOUBTS:
                        doubts.append(Doubt(symbol, "late_input"))
            self._late_by_index = symbols, by_index
        return self._late_by_index[1]


def rate_doubts(fixings: Mapping[str, Fixing]) -> Iterator[Doubt]:
    for key, fixing in fixings.items():
        if not is_plausible_rate(fixing.value):
            # A cost that the book itself gives as a `spread` may well be under -5.
            if fixing.symbol or key != "spread" or abs(fixing.value) > HIGHEST_PLAUSIBLE_RATE:
                yield Doubt(fixing.symbol or key, "rate_range")
        elif fixing.symbol and fixing.previous is not None and is_plausible_rate(fixing.previous):
            step = abs(fixing.value - fixing.plus - fixing.previous)
            if step > WIDEST_PLAUSIBLE_RATE_STEP + 1e-9:
                yield Doubt(fixing.symbol, "rate_jump")


def _bounded(doubts: Iterable[Doubt]) -> tuple[Doubt, ...]:
    return tuple(dict.fromkeys(doubts))[:MAX_DOUBTS]
