"""Where a note finds the prices beneath it.

| The price is | Its close is |
|---|---|
| On a venue, or of a linked book | That of the venue's own day, which the day's record holds |
| An index of the same book | The published one, of today or with `lag` of the day before |
| Any other symbol | Today's, or with `lag` the newest from before today's open |
"""

from datetime import date, timedelta
from typing import NamedTuple

from engine.definitions.instants import to_datetime
from engine.methods.day import Day, DayRecord, Doubt, Quote

_LONGEST_HOLIDAY = timedelta(6)
"""A market without a venue is silent if it was last heard of longer than this before the previous trading day."""


class ClosingPrice(NamedTuple):
    symbol: str
    value: float
    is_official: bool | None = None
    """None for a price of the book's own day, which is judged like that of any index."""
    doubts: tuple[Doubt, ...] = ()
    venue_day: date | None = None
    """The trading day of its venue, if it has one."""


def closing_price(day: Day, name: str, lag: int) -> ClosingPrice:
    """Returns a symbol or an index as a note's close takes it."""
    if name in day.venues:
        if name in day.record.venues and day.record.venues[name].has_ended:
            return ClosingPrice(name, 0.0, True)
        close = day.venue_close(name, lag)
        return ClosingPrice(name, close.value, close.is_official, close.doubts, close.date)
    if name in day.indices:
        return _of_index(day, name, lag)
    if not lag:
        return ClosingPrice(name, day.close(name))
    value, lagged, last = day.lagged_close(name), day.record.lagged.get(name), day.before.prices.get(name)
    # If the underlying traded on an earlier day and no close has followed, the lagged close is an old one.
    is_old = is_long_past(day, name)
    has_ticked_since = lagged and last and last.source == "tick" and last.ts_ns > lagged.ts_ns
    is_official = not is_old and not (lagged and lagged.source == "tick")
    return ClosingPrice(name, value, is_official, (Doubt(name, "silent"),) if is_old or has_ticked_since else ())


def _of_index(day: Day, id: str, lag: int) -> ClosingPrice:
    today, before = day.record.closings.get(id), day.before.closings.get(id)
    if lag and before and not (today and today.level <= 0):
        value = _published(day.before, id) * change_of_scale(day, id)
        if day.rules_version < 3:
            return ClosingPrice(id, value)
        return ClosingPrice(id, value, before.fields.get("status", "official") == "official", before.doubts)
    unrounded = day.close(id)
    return ClosingPrice(id, _published(day.record, id) if today else unrounded)


def _published(record: DayRecord, id: str) -> float:
    closing = record.closings[id]
    return float(closing.fields.get("level", closing.level))  # The base date has no message.


def change_of_scale(day: Day, name: str) -> float:
    """Returns what the splits since the previous close have multiplied a price by. A split is no move."""
    if name in day.venues:
        return day.record.venues[name].scale if name in day.record.venues else 1.0
    if name not in day.indices:
        return 1 / day.record.split_ratio(name)
    closing = day.before.closings.get(name)
    return closing.next_ref / closing.level if closing and closing.next_ref else 1.0


def opening_price(day: Day, name: str, lag: int) -> float:
    """Returns the price that stands until the day's first tick."""
    if name in day.venues:
        facts = day.record.venues.get(name)
        return facts.opening if facts and facts.opening else day.previous_close(name)
    lagged, last = day.record.lagged.get(name), day.before.prices.get(name)
    if lag and lagged and (last is None or lagged.ts_ns > last.ts_ns):
        return lagged.value
    return day.previous_close(name) * change_of_scale(day, name)


def is_long_past(day: Day, symbol: str) -> bool:
    """Returns whether the lagged close of a symbol without a venue is older than a holiday would explain."""
    return _is_long_past(day, day.record.lagged.get(symbol))


def has_fallen_silent(day: Day, symbol: str) -> bool:
    """Returns whether its last tick is that old too."""
    last = day.before.prices.get(symbol)
    return is_long_past(day, symbol) and (last is None or _is_long_past(day, last))


def _is_long_past(day: Day, quote: Quote | None) -> bool:
    if quote is None or day.rules_version < 3:
        return False
    return to_datetime(quote.ts_ns).date() < day.before.date - _LONGEST_HOLIDAY
