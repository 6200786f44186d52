"""Which levels are stale, and which prices have fallen silent while others tick.

A price is stale if it has not ticked today, or if its newest tick's own stamp is more than `stale_after` old. Each
method says which prices make its index stale. A basket is stale when more than a quarter of it is, by value at
the open.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from engine.book.book import Book
from engine.daily.doubts import MAX_DOUBTS
from engine.kernel.arrays import KernelArrays
from engine.methods.day import DayRecord, Doubt
from engine.methods.note import Note
from engine.methods.terms import Weighted

STALE_SHARE_OF_A_BASKET = 0.25 + 1e-12
"""The allowance keeps binary rounding from making exactly a quarter more than that."""


class _Part(NamedTuple):
    """One price of an index, with its exchange rate. The index is stale when the stale shares pass its limit."""

    owner: int
    price: int
    multiplier: int
    share: float


@dataclass(frozen=True, slots=True)
class _Layer:
    """The indices that stand on none of each other, as columns of their parts. All numbers are the kernel's nodes."""

    owners: NDArray[Any]
    prices: NDArray[Any]
    multipliers: NDArray[Any]
    shares: NDArray[Any]


class Staleness:
    """Built anew whenever indices start, from the day's terms."""

    def __init__(self, book: Book, arrays: KernelArrays, today: DayRecord, before: DayRecord) -> None:
        self._book = book
        self._arrays = arrays
        self._names = list(arrays.node_of)
        self._limits = np.zeros(len(arrays.nodes))
        self._judged: list[int] = []
        lagging = [note for note in book.notes.values() if note.lag and note.underlying in book.lagged_symbols]
        self._lagging = [[arrays.node_of[name] for name in (note.id, note.underlying)] for note in lagging]
        """Each note that cannot tell a shut market from a silent one, with its underlying."""
        depth_of: dict[str, int] = {}
        parts: dict[int, list[_Part]] = defaultdict(list)
        # A leveraged index needs no entry, unless a note stands on it: it is stale with the node that moves it.
        for id in (id for id in book.indices if id in arrays.node_of and id in today.openings):
            depth_of[id] = 1 + max((depth_of.get(each, 0) for each in book.underlyings[id]), default=0)
            parts[depth_of[id]] += self._parts(id, today, before)
            self._judged.append(arrays.node_of[id])
        self._layers = [
            _Layer(*map(np.array, zip(*parts[depth], strict=True))) for depth in sorted(parts) if parts[depth]
        ]

    def _parts(self, id: str, today: DayRecord, before: DayRecord) -> Iterator[_Part]:
        node_of, terms = self._arrays.node_of, today.openings[id].terms
        names = self._book.indices[id].stale_with()
        if names is not None:
            if (note := self._book.notes.get(id)) and note.lag and self._knows_when_it_trades(note, today):
                names += (note.underlying,)
            yield from (_Part(node_of[id], node_of[name], node_of[None], 1.0) for name in names)
            return
        assert isinstance(terms, Weighted)
        self._limits[node_of[id]] = STALE_SHARE_OF_A_BASKET
        values = [
            abs(held.weight * held.price * (before.prices[held.multiplier].value if held.multiplier else 1.0))
            for held in terms.holdings
        ]
        total = sum(values) or 1.0
        for held, value in zip(terms.holdings, values, strict=True):
            yield _Part(node_of[id], node_of[held.symbol], node_of[held.multiplier], value / total)

    def _knows_when_it_trades(self, note: Note, today: DayRecord) -> bool:
        """Returns whether a lagging note can be stale with its underlying. No holiday explains a week of silence."""
        book, name = self._book, note.underlying
        is_silent = Doubt(name, "silent") in today.openings[note.id].doubts
        return book.rules_version >= 3 and (name in book.venue_of or name in book.indices or is_silent)

    def stale_nodes(self, fresh_since_ns: int, on_venues: Mapping[str, bool]) -> NDArray[np.bool_]:
        """`on_venues` says which of the venues' symbols are stale, since they age by their own markets' clocks."""
        stale = self._arrays.stale_prices(fresh_since_ns)
        for symbol, is_stale in on_venues.items():
            stale[self._arrays.node_of[symbol]] = is_stale
        stale[self._arrays.node_of[None]] = False
        stale[self._judged] = False
        for layer in self._layers:
            stale_shares = layer.shares * (stale[layer.prices] | stale[layer.multipliers])
            totals = np.bincount(layer.owners, stale_shares, len(stale))
            stale[layer.owners] = totals[layer.owners] > self._limits[layer.owners]
        if self._lagging and self._book.rules_version >= 3:
            notes, underlyings = np.array(self._lagging).T
            stale[notes] |= self._arrays.are_called_stale()[underlyings]
        return stale

    def silent_prices(self, stale: NDArray[np.bool_]) -> Mapping[str, list[Doubt]]:
        """By index, its stale prices, if another of its prices is fresh. Those that stand on it share the doubt."""
        found: dict[str, list[Doubt]] = {}
        one = self._arrays.node_of[None]
        for layer in self._layers:
            owners = np.concatenate((layer.owners, layer.owners[layer.multipliers != one]))
            inputs = np.concatenate((layer.prices, layer.multipliers[layer.multipliers != one]))
            has_fresh_input = np.bincount(owners, ~stale[inputs], len(stale)) > 0
            silent = stale[inputs] & has_fresh_input[owners]
            for owner, node in zip(owners[silent].tolist(), inputs[silent].tolist(), strict=True):
                doubts = found.setdefault(str(self._names[owner]), [])
                if len(doubts) < MAX_DOUBTS:
                    doubts.append(Doubt(str(self._names[node]), "silent"))
        if found:
            for id, underlyings in self._book.underlyings_of_stacked.items():
                if inherited := [doubt for each in underlyings for doubt in found.get(each, ())]:
                    found[id] = inherited + found.get(id, [])
        return found
