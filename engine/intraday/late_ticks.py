"""Tells the late ticks that may change a trigger, a reset, an ending or a close from those that cannot.

Only the former cost a replay. Where there is any doubt, the answer is that a tick may. The reasoning:

- A late tick that is stamped before a trigger, a reset or an ending on its symbol may have changed it.
- Since the last of those, each price that indices stand on has a *safe band*, within which none of them has another.
- If indices stand on the symbol directly, a late tick within the band is harmless. The kernel tests that by itself.
- A basket mixes prices, and `max_jump` makes a tick's fate depend on its neighbours. So here the test is on the range
  of all the ticks since then: if no mix of prices from those ranges leaves a band, no order of the ticks can.
- A late tick during a blackout changes only the reset, and one that `max_jump` may judge otherwise changes only the
  close. They can wait until just before these.
- Taking a tick out is as harmless as putting it in, unless it is its symbol's newest. A REVIEW event asks this of the
  ticks that are cancelled, or that the filter could not judge.
"""

from collections.abc import Iterable
from functools import cached_property
from math import inf, isnan

import numpy as np

from engine.book.book import Book
from engine.daily.late_input import Pending
from engine.definitions.events import Batch, Role
from engine.definitions.instants import DAWN_NS, NEVER_NS
from engine.kernel.arrays import KernelArrays
from engine.kernel.basket_arrays import legs_of
from engine.kernel.ticks import Array
from engine.methods.leverage.resetting import Resetting

_MARGIN = 1e-9
"""A band is narrowed by this share, so that rounding cannot matter."""


class LateTicks:
    """Keeps the kernel's `watches` up to date, and reads the verdict from them."""

    def __init__(self, book: Book, arrays: KernelArrays) -> None:
        self._book = book
        self._arrays = arrays
        self._bands_are_current = False

    @cached_property
    def _resetting(self) -> dict[str, str]:
        """The indices that can reset or end, each with its underlying."""
        indices = self._book.indices.items()
        return {id: index.underlying for id, index in indices if isinstance(index, Resetting)}

    @cached_property
    def _mixed(self) -> Array:
        """The symbols that reach such an index through a basket."""
        on_baskets = {id for id, underlying in self._resetting.items() if underlying in self._book.indices}
        names = (name for name, ids in self._book.dependents.items() if not on_baskets.isdisjoint(ids))
        return np.array(self._nodes(names), np.int64)

    @cached_property
    def _beneath_resetting(self) -> Array:
        direct = self._nodes(name for name in self._resetting.values() if name not in self._book.indices)
        return np.union1d(np.array(direct, np.int64), self._mixed)

    def start_day(self) -> None:
        watches = self._arrays.watches
        watches["official_days"] <<= 1
        watches["last_reset_ns"] = DAWN_NS
        self._restart_ranges(slice(None))
        self.forget()

    def end_day(self) -> None:
        """After `settle` there are no bands, so any late tick of a symbol beneath an index that resets is harmful.

        Such ticks are few, and nothing is being published that their replay could hold up.
        """
        self._arrays.watches["last_reset_ns"][self._beneath_resetting] = NEVER_NS

    def forget(self) -> None:
        """The late ticks so far have been taken in, or are beyond that."""
        watches = self._arrays.watches
        watches["first_harmful"] = NEVER_NS
        watches["first_unsure"] = NEVER_NS
        watches["flagged"] = 0

    def note_reset_or_ending(self, underlying: str, now_ns: int) -> None:
        watches, node = self._arrays.watches, self._arrays.node_of[underlying]
        nodes = self._mixed if underlying in self._book.indices or node in self._mixed else np.array([node])
        # The ranges start again below, so the ticks that were judged by them can no longer be shown to be harmless.
        watches["first_harmful"][nodes] = np.minimum(watches["first_harmful"][nodes], watches["first_unsure"][nodes])
        watches["last_reset_ns"][nodes] = now_ns
        self._restart_ranges(nodes)
        self.note_new_alarms()

    def note_new_alarms(self) -> None:
        self._bands_are_current = False

    def _restart_ranges(self, picked: Array | slice) -> None:
        nodes = self._arrays.nodes
        prices = np.stack([nodes[field][picked] for field in ("value", "expected", "held")])
        nodes["low"][picked] = np.fmin.reduce(prices, initial=inf)
        nodes["high"][picked] = np.fmax.reduce(prices, initial=-inf)

    def update_bands(self) -> None:
        """Call it before the kernel sees a late tick. An index's band ends where its level reaches its alarm."""
        if self._bands_are_current:
            return
        self._bands_are_current = True
        arrays, watches = self._arrays, self._arrays.watches
        indices = arrays.indices[[arrays.position_of[id] for id in self._resetting]]
        slots, sources = indices["slot"].astype(np.int64), indices["source"]
        alarm, level_ref, carry, leverage, underlying_ref = (
            arrays.levels[field].flat[slots] for field in ("alarm", "level_ref", "carry", "leverage", "underlying_ref")
        )
        in_window = alarm == inf
        watched = alarm > -inf
        with np.errstate(all="ignore"):  # The slot of an index that has not started is all zeros.
            edge = underlying_ref * (1 + (np.where(in_window, 0.0, alarm) / level_ref - 1 - carry) / leverage)
        margin = _MARGIN * (np.abs(edge) + underlying_ref)
        watches["safe_low"] = -inf
        watches["safe_high"] = inf
        long, short = watched & (leverage > 0), watched & (leverage < 0)
        np.maximum.at(watches["safe_low"], sources[long], edge[long] + margin[long])
        np.minimum.at(watches["safe_high"], sources[short], edge[short] - margin[short])
        watches["is_in_window"] = False
        watches["is_in_window"][sources[in_window]] = True
        watches["is_judged_alone"] = False
        watches["is_judged_alone"][: len(self._book.symbols)] = not self._book.max_jump
        watches["is_judged_alone"][self._mixed] = False

    def review(self, batch: Batch, row: int) -> None:
        """Takes a REVIEW event: a tick with its stamp, and with its price if it has one, may come in or go out."""
        node, stamp_ns, price = batch.symbol.item(row), batch.stamps.item(row), batch.price.item(row)
        if node < 0:
            return
        self.update_bands()
        book, watch, newest_ns = self._book, self._arrays.watches[node], self._arrays.nodes["stamp"].item(node)
        symbol = book.symbols.names[node]
        is_harmful = row in batch.details or book.symbols.roles[node] == Role.RATE  # It is a fact of a whole day.
        is_harmful |= not watch["last_reset_ns"] < stamp_ns < newest_ns
        if not isnan(price):
            self._arrays.widen_range(symbol, price)
            is_harmful |= watch["is_judged_alone"] and not watch["safe_low"] < price < watch["safe_high"]
        if not is_harmful and (venue := book.venue_of.get(symbol)):  # It may have been the last of the venue's day.
            is_harmful = venue.schedule.session_from(stamp_ns) != venue.schedule.session_from(newest_ns)
        if is_harmful or watch["is_in_window"] or not watch["is_judged_alone"]:
            first = "first_harmful" if is_harmful else "first_unsure"
            watch[first] = min(watch[first], stamp_ns)
            watch["flagged"] += 1

    def pending(self, can_wait: bool) -> Pending | None:
        """The late ticks that call for a replay. With `can_wait`, not those that only a reset or a close needs."""
        watches = self._arrays.watches
        if not watches["flagged"].any():
            return None
        first_ns = watches["first_harmful"]
        unsure = watches["first_unsure"] < NEVER_NS
        if unsure.any():
            self.update_bands()
            matters = (
                self._may_reset_or_end() if can_wait else self._may_reset_or_end() | self._may_change_reset_or_close()
            )
            first_ns = np.minimum(first_ns, np.where(matters, watches["first_unsure"], NEVER_NS))
        nodes = np.flatnonzero(first_ns < NEVER_NS)
        if not len(nodes):
            return None
        symbols = [self._book.symbols.names[node] for node in nodes.tolist()]
        return Pending(int(first_ns.min()), symbols, int(watches["flagged"][nodes].sum()))

    def _may_reset_or_end(self) -> Array:
        watches = self._arrays.watches
        low, high = self._ranges()
        unsafe = (low <= watches["safe_low"]) | (high >= watches["safe_high"])
        is_watched = (watches["safe_low"] > -inf) | (watches["safe_high"] < inf)
        return self._with_those_beneath(unsafe & is_watched & ~watches["is_judged_alone"])

    def _may_change_reset_or_close(self) -> Array:
        nodes = self._arrays.nodes
        matters = self._with_those_beneath(self._arrays.watches["is_in_window"].copy())
        if max_jump := self._book.max_jump:
            smallest = np.where(
                nodes["low"] * nodes["high"] > 0, np.minimum(abs(nodes["low"]), abs(nodes["high"])), 0.0
            )
            matters |= nodes["high"] - nodes["low"] > max_jump / 100 * smallest
        return matters

    def _with_those_beneath(self, marked: Array) -> Array:
        """Marks, in place, the symbols of each marked basket."""
        node_of = self._arrays.node_of
        for id, terms in reversed(list(self._arrays.baskets.terms.items())):
            if marked[node_of[id]]:
                marked[self._nodes(terms.symbols())] = True
        return marked

    def _ranges(self) -> tuple[Array, Array]:
        """The lowest and highest value that each node could have had since the last reset, in any order of ticks."""
        arrays = self._arrays
        low, high = arrays.nodes["low"].copy(), arrays.nodes["high"].copy()
        low[arrays.node_of[None]] = high[arrays.node_of[None]] = 1.0
        for id, terms in arrays.baskets.terms.items() if len(self._mixed) else ():
            least = most = terms.offset
            for multiplier, holdings in legs_of(terms).items():
                nodes = self._nodes(held.symbol for held in holdings)
                weights, opening = np.array([(held.weight, held.price) for held in holdings]).T
                with np.errstate(invalid="ignore", over="ignore"):
                    ends = weights * np.stack([np.fmin(low[nodes], opening), np.fmax(high[nodes], opening)])
                    totals = np.array([ends.min(axis=0).sum(), ends.max(axis=0).sum()])
                    values = np.outer(totals, [low[arrays.node_of[multiplier]], high[arrays.node_of[multiplier]]])
                    least += values.min()
                    most += values.max()
            low[arrays.node_of[id]] = -inf if np.isnan(least) else least
            high[arrays.node_of[id]] = inf if np.isnan(most) else most
        return low, high

    def _nodes(self, names: Iterable[str]) -> list[int]:
        return [self._arrays.node_of[name] for name in names]
