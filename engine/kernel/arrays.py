"""A book's state within a trading day, in the arrays that the kernel works on."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from math import fsum, inf, isnan, nan
from typing import NamedTuple

import numpy as np

from engine.book.book import Book
from engine.book.venues import Venue
from engine.definitions.events import Batch, Kind, Role
from engine.definitions.instants import DAWN_NS, NEVER_NS
from engine.kernel import ticks as kernel
from engine.kernel.basket_arrays import RunningSums, lay_out_baskets, legs_of
from engine.kernel.lanes import LANES
from engine.kernel.ticks import Array
from engine.methods.leverage.leveraged import Leveraged
from engine.methods.terms import Geared, Holding, Weighted

_JUMP_ALLOWANCE = 1e-12
_PRICED_ROLES = (Role.PRICE, Role.FUTURE, Role.LINKED)
_ALWAYS = (DAWN_NS, NEVER_NS)
_IDLE_SLOT = dict.fromkeys(kernel.LEVEL_FIELDS, 0.0) | {"underlying_ref": 1.0, "alarm": -inf, "high": -inf, "low": inf}


class Window(NamedTuple):
    """What the kernel has gathered of an index's ticks since its blackout began."""

    ticks: int
    price_sum: float
    level_sum: float
    lowest_price: float
    """This and the highest include the price that stood as the blackout began."""
    highest_price: float


class KernelArrays:
    """Owns the arrays of engine.kernel.ticks, and lets the rest of the engine use them by name instead of by number.

    There are three numberings:

    - a *node* is anything that has a price, and is a row of `nodes`. The feed's symbols come first, then the indices
      that others may stand on;
    - an index's *position* is its place in `book.indices`, and its row in `indices`;
    - an index's *slot* is its place in `levels` and `windows`, where those on one underlying lie side by side.
    """

    def __init__(self, book: Book) -> None:
        self._book = book
        self._max_jump = book.max_jump / 100 + _JUMP_ALLOWANCE if book.max_jump else 0.0
        self.ids = list(book.indices)
        self.position_of = book.position_of
        baskets = [id for id, index in book.indices.items() if not isinstance(index, Leveraged)]
        self._under_notes = {
            id: index.underlying for id in book.notes_on if isinstance(index := book.indices[id], Leveraged)
        }
        names = dict.fromkeys([*book.symbols.names, *baskets, *self._under_notes, None])  # A note is a symbol too.
        self.node_of: dict[str | None, int] = {name: node for node, name in enumerate(names)}
        """None names a node that is always 1: the multiplier of holdings that have none."""

        self.nodes = _aligned_zeros(len(self.node_of), kernel.NODE)
        self.nodes["value"] = nan
        self.nodes["held"] = nan
        self.nodes["expected"] = nan
        self.nodes["ts"] = DAWN_NS
        self.nodes["stamp"] = DAWN_NS
        self.nodes["value"][self.node_of[None]] = 1.0
        self.nodes["takes_ticks"][: len(book.symbols)] = np.isin(book.symbols.roles, _PRICED_ROLES)
        self._row_of = {venue: row for row, venue in enumerate(book.venues, kernel.FIRST_VENUE)}
        for symbol, venue in book.venue_of.items():
            self.nodes["timetable"][self.node_of[symbol]] = kernel.NO_HOUR if venue.book_name else self._row_of[venue]
        self.nodes["timetable"][[self.node_of[symbol] for symbol in book.proxy_symbols]] = kernel.ANY_HOUR
        self._of_book_day = np.flatnonzero(
            (self.nodes["takes_ticks"] > 0) & (self.nodes["timetable"] == kernel.BOOK_HOURS)
        )
        self._hours = np.full((kernel.FIRST_VENUE + len(book.venues), 1, 2), DAWN_NS, np.int64)
        self._all_hours = np.full_like(self._hours, _ALWAYS)
        self._set_stretches(kernel.ANY_HOUR, [_ALWAYS])

        self.nodes["low"] = -inf
        self.nodes["high"] = inf
        self.watches = np.zeros(len(self.nodes), kernel.WATCH)
        self.watches["last_reset_ns"] = DAWN_NS
        self.watches["first_harmful"] = NEVER_NS
        self.watches["first_unsure"] = NEVER_NS
        self.watches["stale_at_tick"] = -1

        self._id_at = self._lay_out(baskets)
        self.slot_of = {id: slot for slot, id in enumerate(self._id_at) if id}
        self.indices = np.array(list(self._index_rows()), kernel.INDEX)
        self.levels = _aligned_zeros(len(self._id_at) // LANES, kernel.LEVEL_GROUP)
        self.levels["underlying_ref"] = 1.0
        self.levels["alarm"] = -inf
        self.windows = np.zeros(len(self._id_at), kernel.WINDOW)
        self.tally = np.zeros(kernel.HELD + 1, np.int64)
        self._alarms = np.zeros(len(self.ids), np.int64)
        self.set_baskets({}, {})
        self.set_hours([])

    def _lay_out(self, baskets: list[str]) -> list[str]:
        """The index in each slot: each node's leveraged ones side by side, then the baskets. "" fills up a group."""
        geared_on: dict[int, list[str]] = defaultdict(list)
        for id, index in self._book.indices.items():
            if isinstance(index, Leveraged):
                geared_on[self.node_of[index.underlying]].append(id)
        slots: list[str] = []
        for number, ids in geared_on.items():
            node = self.nodes[number]
            node["geared"] = len(ids)
            node["groups_first"] = len(slots) // LANES
            slots += ids + [""] * (-len(ids) % LANES)
            node["groups_end"] = len(slots) // LANES
        return slots + baskets + [""] * (-len(baskets) % LANES)

    def _index_rows(self) -> Iterator[tuple[int, float, int, int, int]]:
        for id, index in self._book.indices.items():
            underlying = self.node_of[name] if (name := getattr(index, "underlying", None)) else -1
            source = underlying if isinstance(index, Leveraged) else self.node_of[id]
            yield 0, 10.0**index.decimals, self.slot_of[id], source, underlying

    def run(self, batch: Batch, row: int, due_ns: int) -> tuple[int, list[str], tuple[float, int] | None]:
        """The first row not done, the indices that the last tick took to their alarm level, and the price and time of
        a held tick that it proved false."""
        rules = (self._hours, self._is_settled, self._max_jump)
        row, alarmed, refuted, refuted_ts = self._run(batch, row, due_ns, rules, self.tally)
        ids = [self._id_at[slot] for slot in self._alarms[:alarmed]]
        return row, sorted(ids, key=self.position_of.__getitem__), None if isnan(refuted) else (refuted, refuted_ts)

    def _run(
        self, batch: Batch, row: int, due_ns: int, rules: tuple[Array, bool, float], tally: Array
    ) -> tuple[int, int, float, int]:
        laid_out = self.baskets
        outcome: tuple[int, int, float, int] = kernel.run_ticks(
            *(batch.ts, batch.stamps, batch.symbol, batch.price, batch.kind),
            *(row, due_ns, *rules),
            *(self.nodes, self.watches, self.levels, self.windows),
            *(laid_out.baskets, laid_out.legs, laid_out.holdings, laid_out.readers, laid_out.moves),
            *(tally, self._alarms),
        )
        return outcome

    def move(self, symbol: str, price: float, now_ns: int, stamp_ns: int) -> None:
        """Moves a venue's symbol and the notes on it as a tick would, at any hour and by any amount."""
        node = self.node_of[symbol]
        tick = Batch.of([(now_ns, node, price, Kind.TICK)])
        self._run(tick, 0, now_ns, (self._all_hours, False, 0.0), np.zeros_like(self.tally))
        self.nodes["stamp"][node] = stamp_ns

    def read(self, positions: Array) -> Array:
        readings = np.empty(len(positions), kernel.READING)
        kernel.read_levels(positions, self.indices, self.nodes, self.levels, readings)
        return readings

    def set_hours(self, stretches: list[tuple[int, int]], is_settled: bool = False) -> None:
        """A tick counts if its own stamp lies in one of these, even if it comes late, in a break or after the close.

        Once the day has settled, such a tick is only noted as late.
        """
        self._is_settled = is_settled
        self._set_stretches(kernel.BOOK_HOURS, stretches)

    def set_venue_hours(self, venue: Venue, stretches: list[tuple[int, int]]) -> None:
        """The same for a venue's symbols. Their ticks go on counting after the book has settled."""
        self._set_stretches(self._row_of[venue], stretches)

    def _set_stretches(self, row: int, stretches: list[tuple[int, int]]) -> None:
        if (lacking := len(stretches) - self._hours.shape[1]) > 0:
            self._hours = np.pad(self._hours, ((0, 0), (0, lacking), (0, 0)), constant_values=DAWN_NS)
        self._hours[row] = stretches + [(DAWN_NS, DAWN_NS)] * (self._hours.shape[1] - len(stretches))

    def newest(self, symbol: str) -> tuple[float, int, int]:
        """Returns a symbol's last price, that price's own time, and how often it has moved."""
        node = self.nodes[self.node_of[symbol]]
        return float(node["value"]), int(node["stamp"]), int(node["ticks"])

    def price(self, name: str | None) -> float:
        return float(self.nodes["value"][self.node_of[name]])

    def set_price(self, name: str, price: float) -> None:
        self.nodes["value"][self.node_of[name]] = price

    def are_in_use(self) -> Array:
        """Which nodes have ever had a price, or a late event."""
        has_price = ~np.isnan(self.nodes["value"]) | ~np.isnan(self.nodes["expected"])
        in_use: Array = has_price | (self.watches["flagged"] > 0) | (self.watches["official_days"] > 0)
        return in_use

    def note_official_close(self, symbol: str, trading_days_ago: int) -> None:
        self.watches["official_days"][self.node_of[symbol]] |= 1 << trading_days_ago

    def had_official_close(self, symbol: str, trading_days_ago: int) -> bool:
        return bool(self.watches["official_days"][self.node_of[symbol]] >> trading_days_ago & 1)

    def distrust_ticks_through(self, symbol: str, ts_ns: int) -> None:
        """A late tick of the symbol, stamped up to this time, calls for a replay."""
        last_reset_ns = self.watches["last_reset_ns"]
        node = self.node_of[symbol]
        last_reset_ns[node] = max(last_reset_ns[node], ts_ns)

    def is_distrusted(self, symbol: str, ts_ns: int) -> bool:
        return bool(ts_ns <= self.watches["last_reset_ns"][self.node_of[symbol]])

    def widen_range(self, symbol: str, price: float) -> None:
        node = self.nodes[self.node_of[symbol]]
        node["low"] = min(node["low"], price)
        node["high"] = max(node["high"], price)

    def expected_price(self, symbol: str) -> float:
        return float(self.nodes["expected"][self.node_of[symbol]])

    def expect_price(self, symbol: str, price: float) -> None:
        """Sets what `max_jump` compares the symbol's next tick with."""
        self.nodes["expected"][self.node_of[symbol]] = price

    def is_jump(self, price: float, last: float) -> bool:
        return bool(self._max_jump) and abs(price - last) > self._max_jump * abs(last)

    def has_ticked(self, name: str, since_ns: int) -> bool:
        return bool(self.nodes["ts"][self.node_of[name]] >= since_ns)

    def level(self, id: str) -> float:
        return float(self.levels["level"].flat[self.slot_of[id]])

    def set_geared(self, id: str, terms: Geared) -> None:
        """Starts an index on new references, at the last price."""
        level = terms.level_at(self.price(terms.underlying))
        self._start_slot(
            id,
            level,
            underlying_ref=terms.underlying_ref,
            level_ref=terms.level_ref,
            leverage=terms.leverage,
            carry=terms.carry,
            cost=terms.cost,
        )

    def _start_slot(self, id: str, level: float, **coefficients: float) -> None:
        """Gives a slot its level, with no alarm, high or low yet. A basket's slot has no coefficients."""
        fields = _IDLE_SLOT | coefficients | {"level": level}
        group, lane = divmod(self.slot_of[id], LANES)
        self.levels.view(np.float64).reshape(-1, len(fields), LANES)[group, :, lane] = tuple(fields.values())

    def set_alarm(self, id: str, level: float) -> None:
        self.levels["alarm"].flat[self.slot_of[id]] = level
        self.windows[self.slot_of[id]] = (False, 0, 0.0, 0.0, nan, nan)

    def open_window(self, id: str, price: float) -> None:
        """From now on the kernel gathers each of the index's ticks. `price` is the one that stands."""
        self.levels["alarm"].flat[self.slot_of[id]] = inf
        self.windows[self.slot_of[id]] = (True, 0, 0.0, 0.0, price, price)

    def window(self, id: str) -> Window:
        _, *gathered = self.windows[self.slot_of[id]].item()
        return Window(*gathered)

    def high(self, id: str) -> float:
        return float(self.levels["high"].flat[self.slot_of[id]])

    def set_range(self, id: str, high: float) -> None:
        """After a reset in the middle of a minute: keeps the high so far, and starts the low from the new level."""
        level = self.level(id)
        self.levels["high"].flat[self.slot_of[id]] = max(high, level)
        self.levels["low"].flat[self.slot_of[id]] = level

    def mark_stale(self, symbol: str, since_ns: int) -> None:
        """The symbol's price is stale until its next tick, unless it has ticked since this time already."""
        node = self.node_of[symbol]
        if self.nodes["stamp"][node] <= since_ns:
            self.watches["stale_at_tick"][node] = self.nodes["ticks"][node]

    def is_fresh(self, symbol: str, since_ns: int) -> bool:
        node = self.node_of[symbol]
        is_marked = self.watches["stale_at_tick"][node] == self.nodes["ticks"][node]
        return bool(self.nodes["stamp"][node] >= since_ns and not is_marked)

    def are_called_stale(self) -> Array:
        """Which nodes their feed has called stale since their last tick."""
        marked: Array = self.watches["stale_at_tick"] == self.nodes["ticks"]
        return marked

    def stale_prices(self, since_ns: int) -> Array:
        """The opposite of `is_fresh`, for every node."""
        stale: Array = (self.nodes["stamp"] < since_ns) | self.are_called_stale()
        return stale

    def last_tick_ns(self, name: str) -> int:
        return int(self.nodes["ts"][self.node_of[name]])

    def stop_all(self) -> None:
        """After `settle` no tick moves a level."""
        self.levels["alarm"] = -inf
        self.set_baskets({}, {})
        self._is_settled = True

    def start_counting(self, ids: list[str]) -> None:
        positions = [self.position_of[id] for id in ids]
        self.indices["ticks_published"][positions] = self.nodes["ticks"][self.indices["source"][positions]]

    def add_baskets(self, added: Mapping[str, Weighted], open_ns: int) -> None:
        """Starts baskets at the last prices, underlyings first. Those already running carry on."""
        for id, underlying in self._under_notes.items():
            self.set_price(id, max(self.level(id), 0.0))
            self._take_newest_times(id, [underlying])

        def last_price(held: Holding) -> float:
            is_current = held.symbol in self._book.indices or held.symbol in self._book.venue_of
            moved = is_current or self.has_ticked(held.symbol, open_ns)
            return self.price(held.symbol) if moved else held.price

        sums = self.baskets.running_sums()
        for id, terms in added.items():
            sums[id] = RunningSums.fresh(terms, last_price)
            legs = (total * self.price(name) for name, total in zip(legs_of(terms), sums[id].totals, strict=True))
            level = max(min(kernel.MAX_BASKET_LEVEL, terms.offset + fsum(legs)), 0.0)
            self.set_price(id, level)
            self._take_newest_times(id, terms.symbols())
            self._start_slot(id, level)
        self.set_baskets({**self.baskets.terms, **added}, sums)

    def change_terms(self, changed: Mapping[str, Weighted], open_ns: int) -> None:
        """Gives running baskets new terms. One whose level stays as it is keeps its high and low, as after a split."""
        slots = [self.slot_of[id] for id in changed]
        before = {field: self.levels[field].flat[slots] for field in ("level", "high", "low")}
        self.add_baskets(changed, open_ns)
        is_same = np.isclose(self.levels["level"].flat[slots], before["level"], rtol=1e-12, atol=0)
        for field in ("high", "low"):
            self.levels[field].flat[slots] = np.where(is_same, before[field], self.levels[field].flat[slots])

    def _take_newest_times(self, id: str, beneath: Iterable[str]) -> None:
        nodes = [self.node_of[name] for name in beneath]
        for times in (self.nodes["ts"], self.nodes["stamp"]):
            times[self.node_of[id]] = times[nodes].max()

    def set_baskets(self, terms: Mapping[str, Weighted], sums: Mapping[str, RunningSums]) -> None:
        in_order = {id: terms[id] for id in sorted(terms, key=self.position_of.__getitem__)}
        self.baskets = lay_out_baskets(in_order, sums, self.nodes, self.node_of, self.slot_of, self._under_notes)

    def ticked_since(self, since_ns: int) -> Iterator[tuple[str, float, int]]:
        """Symbol, last price and its own time, of the symbols that keep the book's hours."""
        names, nodes = self._book.symbols.names, self._of_book_day
        for node in nodes[self.nodes["ts"][nodes] >= since_ns]:
            yield names[node], float(self.nodes["value"][node]), int(self.nodes["stamp"][node])

    def held(self) -> list[tuple[str, float, int]]:
        """Symbol, price and time of each tick that waits to be confirmed."""
        nodes = self.nodes
        names = self._book.symbols.names
        waiting = np.flatnonzero(~np.isnan(nodes["held"]))
        return [(names[node], float(nodes["held"][node]), int(nodes["held_ts"][node])) for node in waiting]

    def held_tick(self, symbol: str) -> tuple[float, int] | None:
        """The price and time of the symbol's tick that waits to be confirmed."""
        node = self.nodes[self.node_of[symbol]]
        return None if isnan(node["held"]) else (float(node["held"]), int(node["held_ts"]))

    def drop_held(self, symbol: str) -> None:
        self.nodes["held"][self.node_of[symbol]] = nan


def _aligned_zeros(count: int, record: np.dtype[np.void]) -> Array:
    """An array that starts at a cache line, since what lies across two lines is slow to load and store."""
    size = count * record.itemsize
    memory = np.zeros(size + kernel.CACHE_LINE_BYTES, np.uint8)
    start = -memory.ctypes.data % kernel.CACHE_LINE_BYTES
    return memory[start : start + size].view(record)
