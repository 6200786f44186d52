"""The part of the filter that runs for every tick. engine.filtering.filter states the rule."""

from math import isnan
from typing import Any

import numpy as np
from numpy.typing import NDArray

from engine.definitions.events import Kind, Verdict
from engine.kernel.jit import compiled, inlined

Array = NDArray[Any]

FEED = np.dtype([("failover_after_ns", "i8"), ("rank", "i4"), ("channel", "i4")])
TALLY = np.dtype([("key", "u8"), ("count", "i8")])
"""A slot of a hash table. Duplicates share their stamp, so the table is emptied for each instant and stays small."""

_TICK, _CLOSE, _CANCEL, _STALE = (kind.value for kind in (Kind.TICK, Kind.CLOSE, Kind.CANCEL, Kind.STALE))
_COUNTS, _STANDING_BY, _REPEATED, _COPY, _TOO_LATE = (
    Verdict[name].value for name in ("COUNTS", "STANDING_BY", "REPEATED", "COPY", "TOO_LATE")
)
_SLOTS_PER_EVENT = 6
"""An event fills up to three, and the table must stay half empty."""
_SPREAD = np.uint64(0x9E3779B97F4A7C15)


def slots_for(events: int) -> int:
    return 1 << (_SLOTS_PER_EVENT * events).bit_length()


@inlined
def _mixed(key: Any, value: Any) -> Any:
    key = (key ^ np.uint64(value)) * _SPREAD
    key = (key ^ key >> np.uint64(32)) * _SPREAD
    return key ^ key >> np.uint64(29)


@inlined
def _slot_of(tally: Array, slots: int, key: Any) -> Any:
    """Returns the key's slot, whose count is 0 if the key is new. The caller must then raise it."""
    place = np.int64(key & np.uint64(slots - 1))
    while tally[place].count and tally[place].key != key:
        place = (place + 1) & (slots - 1)
    tally[place].key = key
    return tally[place]


@inlined
def _emptied(tally: Array, events: int) -> int:
    """Returns how many slots are now ready for an instant of so many events."""
    slots = 1
    while slots < _SLOTS_PER_EVENT * events:
        slots *= 2
    for place in range(slots):
        tally[place].count = 0
    return slots


@inlined
def _end_of_instant(stamps: Array, first: int) -> int:
    end = first + 1
    while end < len(stamps) and stamps[end] == stamps[first]:
        end += 1
    return end


@inlined
def _hear_rows(
    first: int,
    end: int,
    stamps: Array,
    symbol: Array,
    kind: Array,
    feed: Array,
    verdicts: Array,
    feeds: Array,
    heard: Array,
) -> None:
    for row in range(first, end):
        if kind[row] <= _CLOSE and symbol[row] >= 0 and verdicts[row] != _TOO_LATE:
            rank = feeds[feed[row]].rank
            heard[symbol[row], rank] = max(heard[symbol[row], rank], stamps[row])


@compiled
def hear(stamps: Array, symbol: Array, kind: Array, feed: Array, verdicts: Array, feeds: Array, heard: Array) -> None:
    _hear_rows(0, len(stamps), stamps, symbol, kind, feed, verdicts, feeds, heard)


@compiled
def judge(
    stamps: Array,
    symbol: Array,
    kind: Array,
    feed: Array,
    verdicts: Array,
    price: Array,
    ident: Array,
    feeds: Array,
    heard: Array,
    tally: Array,
) -> None:
    """Fills in `verdicts` and raises `heard`, an instant at a time."""
    end = 0
    while end < len(stamps):
        first = end
        end = _end_of_instant(stamps, first)
        _hear_rows(first, end, stamps, symbol, kind, feed, verdicts, feeds, heard)
        is_alone = end - first == 1
        slots = 0 if is_alone else _emptied(tally, end - first)

        for row in range(first, end):
            if symbol[row] < 0 or kind[row] > _STALE or verdicts[row] == _TOO_LATE:
                continue
            its = feeds[feed[row]]
            is_of_an_instant = kind[row] == _TICK or kind[row] >= _CANCEL
            for rank in range(its.rank if is_of_an_instant and verdicts[row] == _COUNTS else 0):
                if heard[symbol[row], rank] > stamps[row] - its.failover_after_ns:
                    verdicts[row] = _STANDING_BY
            if is_alone:
                continue

            # Adding 0 makes -0.0 equal 0.0. A NaN has many forms, and here they are all 1.
            bits = np.uint64(1) if isnan(price[row]) else np.float64(price[row] + 0.0).view(np.uint64)
            content = _mixed(_mixed(np.uint64(256 * np.int64(symbol[row]) + kind[row]), 0), bits)
            on_its_channel = _mixed(content, 1 + its.channel)
            if ident[row] and is_of_an_instant:
                with_id = _slot_of(tally, slots, _mixed(on_its_channel, ident[row]))
                with_id.count += 1
                if with_id.count > 1:
                    verdicts[row] = _REPEATED
            if verdicts[row] == _COUNTS:
                brought = _slot_of(tally, slots, on_its_channel)
                brought.count += 1
                counted = _slot_of(tally, slots, content)
                if brought.count > counted.count:
                    counted.count += 1
                else:
                    verdicts[row] = _COPY


@compiled
def find_ties(
    stamps: Array,
    symbol: Array,
    kind: Array,
    feed: Array,
    verdicts: Array,
    price: Array,
    feeds: Array,
    tally: Array,
    is_tied: Array,
) -> None:
    """Marks the ticks and cancellations of each symbol, stamp and priority that has several prices and channels."""
    end = 0
    while end < len(stamps):
        first = end
        end = _end_of_instant(stamps, first)
        slots = _emptied(tally, end - first) if end - first > 1 else 0
        for is_marking in range(2 if slots else 0):
            for row in range(first, end):
                if symbol[row] < 0 or verdicts[row] == _TOO_LATE or kind[row] not in (_TICK, _CANCEL):
                    continue
                key = _mixed(np.uint64(symbol[row]), np.int64(feeds[feed[row]].rank) << 32)
                # The slot holds four times the first tick's row, counted from 1, plus a bit for each way of differing.
                seen = _slot_of(tally, slots, key)
                if is_marking:
                    is_tied[row] = seen.count & 3 == 3
                elif kind[row] == _TICK:
                    seen.count = seen.count or 4 * (row + 1)
                    other = seen.count // 4 - 1
                    seen.count |= 1 * (price[row] != price[other])
                    seen.count |= 2 * (feeds[feed[row]].channel != feeds[feed[other]].channel)
