"""The rules for one event, in a message or in a file.

Numbers come here as the digits that were written, so no format rounds differently from another.
"""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import date
from typing import Any, NamedTuple

import numpy as np

from engine.book.book import MAX_PRICE, Book
from engine.definitions.events import (
    ACTION_FIELDS,
    EVENT_TYPES,
    HASHED_ID_PREFIX,
    UNKNOWN_SYMBOL,
    Batch,
    Kind,
    Role,
    is_action,
    is_timed,
)
from engine.definitions.instants import DAY_NS, to_datetime
from engine.definitions.rates import MAX_RATE
from engine.definitions.schedule import Schedule
from feeds.decoding.reasons import BadEvent, shown
from feeds.decoding.timestamps import TimeReader

FIELDS = ("ts", "symbol", "price", "type", "id")
LONGEST_NAME = 200
"""Of a symbol or an id, in characters."""
PRICE_RANGE = {
    Role.PRICE: (1 / MAX_PRICE, MAX_PRICE),
    Role.FUTURE: (-MAX_PRICE, MAX_PRICE),
    Role.RATE: (-MAX_RATE, MAX_RATE),
    Role.NOTE: (1 / MAX_PRICE, MAX_PRICE),
}
_COUNT_RANGE = (0.0, MAX_PRICE)
_NO_RANGE = (math.inf, -math.inf)

_NUMBER = re.compile(r"[+-]?((\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?|nan|inf|infinity)", re.ASCII | re.IGNORECASE)
_HASHED_ID = re.compile(HASHED_ID_PREFIX + "([0-9a-f]{16})")
_MIDNIGHT = re.compile(r"(\d{4}-\d\d-\d\d)[Tt ]00:00(:00(\.0+)?)? ?([Zz+-]|$)", re.ASCII)


class Event(NamedTuple):
    """One checked event: a row of a `Batch`."""

    ts: int
    symbol: int
    price: float
    kind: Kind
    ident: int
    details: Mapping[str, Any] | None = None


class Checker:
    """Turns the written fields of an event into an `Event` of one book, or says what is wrong with them."""

    def __init__(self, book: Book, times: TimeReader | None = None) -> None:
        self.times = times or TimeReader(book.schedule)
        self.symbols = book.symbols
        self.roles = [Role(role) for role in book.symbols.roles.tolist()]
        self.ranges = [
            _COUNT_RANGE if name in book.count_symbols else PRICE_RANGE.get(role, _NO_RANGE)
            for name, role in zip(book.symbols.names, self.roles, strict=True)
        ]
        """By symbol id: the lowest and the highest price that it may have."""
        self.schedules = book.schedules
        """By symbol id: the hours that give its dates their instants."""

    def event(self, fields: Mapping[str, object]) -> Event:
        """Raises BadEvent."""
        ts, is_date = self.times.read(fields.get("ts"))
        kind = kind_of(fields.get("type"))
        id = None if fields.get("id") in (None, "") else _name("id", fields["id"])
        ident = ident_of(id) if id else 0
        if kind == Kind.HEARTBEAT:
            return Event(ts, UNKNOWN_SYMBOL, 0.0, kind, ident)
        if is_date and kind == Kind.TICK:
            kind = Kind.CLOSE

        symbol = self.symbol_id(fields.get("symbol"), kind)
        schedule = self.schedules[symbol]
        if is_date:
            day = self.times.schedule.local_date(ts)
            ts = schedule.action_ns(day) if is_action(kind) else schedule.settle_ns(day)
        elif is_action(kind):
            ts = schedule.action_ns(_ex_date(fields.get("ts"), ts, schedule))
        if symbol == UNKNOWN_SYMBOL or kind in (Kind.DISRUPTION, Kind.STALE):
            return Event(ts, symbol, 0.0, kind, ident)
        if kind == Kind.CANCEL and fields.get("price") in (None, ""):
            return Event(ts, symbol, math.nan, kind, ident)
        price = _amount("price", fields.get("price"), *self.ranges[symbol])
        if is_timed(kind):
            return Event(ts, symbol, price, kind, ident)
        details = {key: _amount(key, fields.get(key), *PRICE_RANGE[Role.PRICE]) for key in ACTION_FIELDS.get(kind, ())}
        return Event(ts, symbol, price, kind, ident, {**details, "id": id} if id else details)

    def symbol_id(self, value: object, kind: Kind = Kind.TICK) -> int:
        name = _name("symbol", value)
        symbol = self.symbols.ids.get(name, UNKNOWN_SYMBOL)
        if symbol == UNKNOWN_SYMBOL:
            return symbol
        role = self.roles[symbol]
        if kind == Kind.DISRUPTION and role != Role.ROOT:
            raise BadEvent("bad_symbol", f"{name} is not a commodity. Give a disruption the root, such as CL.")
        if role == Role.LINKED or (role == Role.NOTE and not is_action(kind)):
            return UNKNOWN_SYMBOL  # Gearing calculates their prices.
        if is_action(kind) and role not in (Role.PRICE, Role.NOTE):
            raise BadEvent("bad_symbol", f"{name} is not a stock, so it has no {kind.name.lower()}. Correct the event.")
        return UNKNOWN_SYMBOL if role == Role.ROOT and kind != Kind.DISRUPTION else symbol


def _ex_date(written: object, ts_ns: int, schedule: Schedule) -> date:
    """A midnight stands for its own date, in whichever zone it was written. Any other time is its market's."""
    if isinstance(written, str) and (match := _MIDNIGHT.match(written.strip())):
        return date.fromisoformat(match[1])
    return to_datetime(ts_ns).date() if ts_ns % DAY_NS == 0 else schedule.local_date(ts_ns)


def kind_of(value: object) -> Kind:
    if value is None:
        return Kind.TICK
    if isinstance(value, str) and (word := re.sub("[ -]", "_", value.strip().lower()) or "tick") in EVENT_TYPES:
        return EVENT_TYPES[word]
    raise BadEvent("bad_type", f"{shown(value)} is not a type. Use one of: {', '.join(EVENT_TYPES)}.")


def has_finite_form(text: str) -> bool:
    """Returns whether a text is a number in digits, and not a word such as NaN."""
    return bool(_NUMBER.fullmatch(text.strip())) and "n" not in text.lower()


def ident_of(id: str) -> int:
    """64-bit FNV-1a of the UTF-8 bytes, with 1 in place of 0. Journals store it, so it never changes."""
    if match := _HASHED_ID.fullmatch(id):
        return int(match[1], 16) or 1
    ident = 0xCBF29CE484222325
    for byte in id.encode():
        ident = ((ident ^ byte) * 0x100000001B3) % 2**64
    return ident or 1


def batch_of(events: Sequence[Event]) -> Batch:
    batch = Batch.of([event[:4] for event in events])
    idents = [event.ident for event in events]
    details = {row: event.details for row, event in enumerate(events) if event.details}
    if not details and not any(idents):
        return batch
    return replace(batch, ident=np.array(idents, np.uint64) if any(idents) else None, details=details)


def _name(key: str, value: object) -> str:
    name = value.strip() if isinstance(value, str) else value
    if name is None or name == "":
        raise BadEvent(f"bad_{key}", f"the {key} is missing. Add it.")
    if not isinstance(name, str) or len(name) > LONGEST_NAME or not name.isprintable():
        raise BadEvent(
            f"bad_{key}", f"the {key} is {shown(name)}. Give printable UTF-8 text of at most {LONGEST_NAME} characters."
        )
    return name


def _amount(key: str, value: object, lowest: float, highest: float) -> float:
    if value is None or value == "":
        raise BadEvent(f"bad_{key}", f"the {key} is missing. Add it.")
    if not isinstance(value, str) or not _NUMBER.fullmatch(value.strip()):
        raise BadEvent(f"bad_{key}", f"the {key} is {shown(value)}, which is not a number. Write it as 1234.5.")
    amount = float(value.strip())
    if not math.isfinite(amount):
        raise BadEvent("non_finite", f"the {key} is {shown(value)}. Give a finite number.")
    if amount <= 0 < lowest:
        raise BadEvent("non_positive", f"the {key} is {amount:g}. Give a number above zero.")
    if not lowest <= amount <= highest:
        raise BadEvent("out_of_range", f"the {key} is {amount:g}. Give a number from {lowest:g} to {highest:g}.")
    return amount
