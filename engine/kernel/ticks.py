"""The hot path: every dependent level, recomputed on every tick.

A *node* is anything that has a price: a feed symbol, or an index that serves as an underlying. A tick moves its
symbol's node, then each basket that the symbol reaches, underlyings first. Moving a node recomputes the leveraged
indices on it, which lie side by side in `levels`.

The kernel knows no method and no timetable. It returns to Python for whatever is rare: an event that is not a price
tick, a tick beyond the next timer, an index at its alarm level, a held tick that proved false.
"""

from math import ceil, inf, isnan, nan
from typing import Any

import numpy as np
from numpy.typing import NDArray

from engine.definitions.rounding import round_half_up
from engine.kernel.jit import compiled, inlined
from engine.kernel.lanes import LANES, any_at_or_below, higher, in_every_lane, load, lower, magnitude, store

Array = NDArray[Any]

CACHE_LINE_BYTES = 64


def _record(**fields: str) -> np.dtype[np.void]:
    return np.dtype(list(fields.items()), align=True)


def _record_of_whole_lines(**fields: str) -> np.dtype[np.void]:
    """A record that is padded to whole cache lines, so that a tick touches as few of them as it can."""
    size = ceil(_record(**fields).itemsize / CACHE_LINE_BYTES) * CACHE_LINE_BYTES
    return np.dtype({"names": list(fields), "formats": list(fields.values()), "itemsize": size}, align=True)


NODE = _record_of_whole_lines(
    value="f8",
    ts="i8",  # when the newest tick that moved it was applied
    stamp="i8",  # that tick's own time, which is earlier if it came late
    expected="f8",  # what `max_jump` compares with: the last price, after any corporate actions since
    ticks="i8",
    low="f8",  # the range of the symbol's ticks since the open or the last reset, held and late ones included
    high="f8",
    held="f8",  # a tick that waits for the next one to confirm it, or NaN
    held_ts="i8",
    takes_ticks="u4",  # false for a rate or a commodity root
    timetable="u4",  # its row in `hours`
    geared="u4",  # how many leveraged indices it has
    groups_first="u4",  # where they are in `levels`
    groups_end="u4",
    readers_first="u4",  # the holdings that it prices, in `readers`
    readers_end="u4",
    moves_first="u4",  # the baskets that it moves, in `moves`
    moves_end="u4",
)
# What tells a harmless late tick from one that may change history: see engine.intraday.late_ticks. One for each node.
WATCH = _record(
    last_reset_ns="i8",  # the last time at which an index on it passed its trigger, reset or ended
    safe_low="f8",  # between these prices no index on it does any of that
    safe_high="f8",
    first_harmful="i8",  # the earliest stamp among the late ticks that call for a replay now
    first_unsure="i8",  # and among those that Python must judge
    flagged="i8",  # how many there are of both
    stale_at_tick="i8",  # the node's count of ticks when its feed called it stale
    official_days="u4",  # a bit for each recent trading day with an official close; the lowest is today's
    is_judged_alone="?",  # its own price and stamp show whether a late tick is harmless
    is_in_window="?",  # an index on it is in a blackout
)
# Indices are stored in groups that are recomputed together, one in each lane of a vector. Slot n is lane n % LANES of
# group n // LANES. A level at or below `alarm` needs a closer look, for the trigger, the floor or the average.
LEVEL_FIELDS = ("underlying_ref", "level_ref", "leverage", "carry", "cost", "alarm", "level", "high", "low")
LEVEL_GROUP = _record(**dict.fromkeys(LEVEL_FIELDS, f"({LANES},)f8"))
# The ticks of a blackout, from which a reset takes its new references. There is one window for each slot.
WINDOW = _record(is_open="?", count="i8", price_sum="f8", level_sum="f8", lowest_price="f8", highest_price="f8")
# A basket's level is its offset plus the sum of its legs, each times its exchange rate. A row without legs stands for
# a leveraged index that a note stands on: it copies the level in its slot to its node.
BASKET = _record(offset="f8", node="u4", slot="u4", legs_first="u4", legs_end="u4")
# A leg is a basket's holdings in one currency, so that neither a stock's tick nor an FX tick visits the other holdings.
LEG = _record(total="f8", updates="i8", multiplier="u4", holdings_first="u4", holdings_end="u4")
HOLDING = _record(weight="f8", price="f8", leg="u4")
# What a publication needs to know of each index.
INDEX = _record(
    ticks_published="i8",  # the source's count of ticks at the index's last level
    scale="f8",  # 10 ** decimals
    slot="u4",  # in `levels`
    source="u4",  # the node whose ticks recompute it
    underlying="i4",  # the node that messages show, or -1
)
READING = _record(level="f8", unrounded="f8", high="f8", low="f8", ticks="i8", underlying="f8")

APPLIED, UPDATES, UNUSED_SYMBOL, OUTSIDE_HOURS, HELD = range(5)
"""The places in `tally`."""

BOOK_HOURS, ANY_HOUR, NO_HOUR, FIRST_VENUE = range(4)
"""The rows of `hours`. Each holds the stretches of trading in which the ticks of some nodes count."""

MAX_BASKET_LEVEL = 1e100
"""Baskets on baskets multiply their moves, so absurd prices could overflow. The close then halts the index."""

_TICK = 0
_SMALL_LEG = 8
_UPDATES_PER_HOLDING_BETWEEN_SUMS = 16


@inlined
def _stretch_from(hours: Array, timetable: int, ts_ns: int) -> tuple[int, int]:
    """The start and end of the first stretch of trading that is not over at this time, or else an empty one."""
    for stretch in range(hours.shape[1]):
        if ts_ns <= hours[timetable, stretch, 1]:
            return hours[timetable, stretch, 0], hours[timetable, stretch, 1]
    return 1, 0


@inlined
def _is_jump(price: float, last: float, max_jump: float) -> bool:
    return abs(price - last) > max_jump * abs(last)


@inlined
def _needs_confirming(node: Any, price: float, max_jump: float) -> bool:
    """Whether this tick is a jump, or has to judge a held one."""
    return (not isnan(node.held) or _is_jump(price, node.expected, max_jump)) and max_jump > 0.0


@inlined
def _is_superseded(node: Any, stamp: int) -> bool:
    return bool(stamp < node.stamp or (not isnan(node.held) and stamp < node.held_ts))


@inlined
def _note_late(watch: Any, stamp: int, price: float, misses_close: bool) -> None:
    is_unsafe = watch.is_judged_alone and not watch.safe_low < price < watch.safe_high
    if misses_close or is_unsafe or stamp <= watch.last_reset_ns:
        watch.first_harmful = min(watch.first_harmful, stamp)
        watch.flagged += 1
    elif watch.is_in_window or not watch.is_judged_alone:
        watch.first_unsure = min(watch.first_unsure, stamp)
        watch.flagged += 1


@inlined
def _reprice(holding: Any, price: float, legs: Array, holdings: Array) -> None:
    """Updates a leg by the difference. Rounding errors would pile up, so it is summed afresh by count of ticks, which
    batching cannot change, and after a move so large that it swamped the other holdings' digits."""
    leg = legs[holding.leg]
    change = holding.weight * (price - holding.price)
    holding.price = price
    leg.total += change
    leg.updates += 1
    size = np.int64(leg.holdings_end - leg.holdings_first)
    if (
        size <= _SMALL_LEG
        or leg.updates >= size * _UPDATES_PER_HOLDING_BETWEEN_SUMS
        or abs(change) > abs(leg.total) / 4
    ):
        total = 0.0
        for number in range(leg.holdings_first, leg.holdings_end):
            total += holdings[number].weight * holdings[number].price
        leg.total = total
        leg.updates = 0


@inlined
def _widen_range(node: Any, price: float) -> None:
    node.low = min(node.low, price)
    node.high = max(node.high, price)


@inlined
def _set_price(node: Any, price: float, now: int, stamp: int) -> None:
    node.value = price
    node.expected = price
    node.ts = now
    node.stamp = stamp
    node.ticks += 1


@inlined
def _record_level(group: Any, lane: int, level: float) -> None:
    group.level[lane] = level
    group.high[lane] = max(group.high[lane], level)
    group.low[lane] = min(group.low[lane], level)


@inlined
def _gear(node: Any, price: float, levels: Array) -> bool:
    """Recomputes the node's leveraged indices, a group at a time. True if one of them is at its alarm level."""
    margin = in_every_lane(inf)
    for number in range(node.groups_first, node.groups_end):
        group = levels[number]
        move = price / load(group.underlying_ref) - 1.0
        growth = 1.0 + load(group.leverage) * move + load(group.carry) - load(group.cost) * magnitude(move)
        level = load(group.level_ref) * growth
        store(group.level, level)
        store(group.high, higher(load(group.high), level))
        store(group.low, lower(load(group.low), level))
        margin = lower(margin, level - load(group.alarm))
    return bool(any_at_or_below(margin, 0.0))


@inlined
def _look_closer(node: Any, levels: Array, windows: Array, alarms: Array, alarmed: int) -> int:
    """Adds the tick to the open averaging windows, and lists the other slots that are at their alarm level."""
    for slot in range(LANES * np.int64(node.groups_first), LANES * np.int64(node.groups_end)):
        group = levels[slot // LANES]
        window = windows[slot]
        level = group.level[slot % LANES]
        if window.is_open and level > 0.0:
            window.count += 1
            window.price_sum += node.value
            window.level_sum += level
            window.lowest_price = min(window.lowest_price, node.value)
            window.highest_price = max(window.highest_price, node.value)
        elif level <= group.alarm[slot % LANES]:
            alarms[alarmed] = slot
            alarmed += 1
    return alarmed


@inlined
def _basket_level(basket: Any, legs: Array, nodes: Array) -> float:
    level: float = basket.offset
    for number in range(basket.legs_first, basket.legs_end):
        level += legs[number].total * nodes[legs[number].multiplier].value
    return max(level, 0.0) if level < MAX_BASKET_LEVEL else MAX_BASKET_LEVEL


@compiled
def _run_plain_ticks(
    ts: Array,
    stamps: Array,
    symbol: Array,
    price: Array,
    kind: Array,
    row: int,
    timetable: int,
    start_ns: int,
    end_ns: int,
    max_jump: float,
    nodes: Array,
    levels: Array,
) -> tuple[int, int, bool]:
    """Applies ticks for as long as they are on time, need no confirming and move no basket, as nearly all do.

    It does for them just what `run_ticks` would, but a loop this small stays in the CPU's registers. Returns the first
    row not done, the count of levels recomputed, and whether the last tick took an index to its alarm level.
    """
    updates: Any = 0
    while 0 <= row < len(ts):
        now = ts[row]
        value = price[row]
        if kind[row] != _TICK or symbol[row] < 0 or stamps[row] != now or not start_ns <= now <= end_ns:
            break
        node = nodes[np.uint32(symbol[row])]
        if not node.takes_ticks or node.timetable != timetable or node.moves_first != node.moves_end:
            break
        if _needs_confirming(node, value, max_jump):
            break
        row += 1
        _widen_range(node, value)
        _set_price(node, value, now, now)
        updates += np.int64(node.geared)
        if _gear(node, value, levels):
            return row, updates, True
    return row, updates, False


@compiled
def run_ticks(
    ts: Array,
    stamps: Array,
    symbol: Array,
    price: Array,
    kind: Array,
    row: int,
    due_ns: int,
    hours: Array,
    is_settled: bool,
    max_jump: float,
    nodes: Array,
    watches: Array,
    levels: Array,
    windows: Array,
    baskets: Array,
    legs: Array,
    holdings: Array,
    readers: Array,
    moves: Array,
    tally: Array,
    alarms: Array,
) -> tuple[int, int, float, int]:
    """Applies ticks from `row` on. Returns the first row not done, how many slots the last tick put in `alarms`, and
    the price (or NaN) and time of a held tick that it proved false."""
    alarmed = 0
    refuted = nan
    refuted_ts = 0
    applied = 0
    updates = np.int64(0)
    # `0 <= row` spares each access Numba's test for a negative index.
    while 0 <= row < len(ts) and kind[row] == _TICK and ts[row] <= due_ns and alarmed == 0 and isnan(refuted):
        now = ts[row]
        stamp = stamps[row]
        value = price[row]
        at = symbol[row]
        if at < 0:
            tally[UNUSED_SYMBOL] += 1
            row += 1
            continue
        node = nodes[np.uint32(at)]
        if not node.takes_ticks:
            break
        timetable: Any = np.int64(node.timetable)
        start_ns, end_ns = _stretch_from(hours, timetable, stamp)
        if not start_ns <= stamp <= end_ns:
            tally[OUTSIDE_HOURS] += 1
            row += 1
            continue

        misses_day = is_settled and timetable == BOOK_HOURS
        if node.moves_first == node.moves_end and not misses_day:
            stop, plain_updates, is_alarmed = _run_plain_ticks(
                ts, stamps, symbol, price, kind, row, timetable, start_ns, min(end_ns, due_ns), max_jump, nodes, levels
            )
            if is_alarmed:
                alarmed = _look_closer(nodes[symbol[stop - 1]], levels, windows, alarms, alarmed)
            if stop > row:
                applied += stop - row
                updates += plain_updates
                row = stop
                continue

        row += 1
        _widen_range(node, value)
        if stamp != now or misses_day:
            # A late tick applies from now on if it is its symbol's newest. Only a replay can place any other.
            is_superseded = _is_superseded(node, stamp)
            if timetable != ANY_HOUR:
                _note_late(watches[np.uint32(at)], stamp, value, misses_day and not is_superseded)
            if is_superseded or misses_day:
                continue

        if _needs_confirming(node, value, max_jump):
            confirms = not isnan(node.held) and not _is_jump(value, node.held, max_jump)
            if not confirms:
                refuted = node.held
                refuted_ts = node.held_ts
            node.held = nan
            if not confirms and _is_jump(value, node.expected, max_jump):
                node.held = value
                node.held_ts = stamp
                tally[HELD] += 1
                continue

        applied += 1
        step = np.int64(node.moves_first)
        last_step = np.int64(node.moves_end)
        updates += last_step - step
        while True:
            _set_price(node, value, now, stamp)
            updates += np.int64(node.geared)
            if _gear(node, value, levels):
                alarmed = _look_closer(node, levels, windows, alarms, alarmed)
            for reader in range(node.readers_first, node.readers_end):
                _reprice(holdings[readers[reader]], value, legs, holdings)
            if step == last_step:
                break
            basket = baskets[moves[step]]
            step += 1
            if basket.legs_first == basket.legs_end:
                value = max(levels[basket.slot // LANES].level[basket.slot % LANES], 0.0)
                updates -= 1
            else:
                value = _basket_level(basket, legs, nodes)
                _record_level(levels[basket.slot // LANES], basket.slot % LANES, value)
            node = nodes[basket.node]

    tally[APPLIED] += applied
    tally[UPDATES] += updates
    return row, alarmed, refuted, refuted_ts


_round_half_up = inlined(round_half_up)


@compiled
def read_levels(positions: Array, indices: Array, nodes: Array, levels: Array, readings: Array) -> None:
    """Fills `readings` for a publication, and starts each index's next high, low and count of ticks."""
    for number in range(len(positions)):
        index = indices[positions[number]]
        reading = readings[number]
        group = levels[index.slot // LANES]
        lane = index.slot % LANES
        source = nodes[index.source]
        reading.unrounded = max(group.level[lane], 0.0)
        reading.level = _round_half_up(reading.unrounded, index.scale)
        reading.high = _round_half_up(max(group.high[lane], reading.unrounded), index.scale)
        reading.low = _round_half_up(max(min(group.low[lane], reading.unrounded), 0.0), index.scale)
        reading.ticks = source.ticks - index.ticks_published
        reading.underlying = nodes[index.underlying].value if index.underlying >= 0 else nan
        group.high[lane] = -inf
        group.low[lane] = inf
        index.ticks_published = source.ticks
