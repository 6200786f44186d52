"""The tables within a note's keys: the grounds for redemption, the proxy, and the count of notes."""

from collections.abc import Sequence
from datetime import date, time
from typing import Annotated, TypeVar

from msgspec import Meta, field

from engine.definitions.hours import time_of_day
from engine.definitions.key_types import BookTable, Name, Positive
from engine.definitions.rates import check_dates, check_not_quoted_number
from engine.errors import BookError

MAX_UNITS = 1e15
Count = Annotated[float, Meta(ge=0, le=MAX_UNITS)]


class RedemptionKeys(BookTable, frozen=True, kw_only=True):
    """The grounds for early redemption: a fall of so many percent in a day, or a value under a minimum."""

    fall: Annotated[float, Meta(gt=0, le=100)] | None = None
    below: Positive | None = None

    def __post_init__(self) -> None:
        if self.fall is None and self.below is None:
            raise ValueError("give `fall`, `below` or both. Korean notes use 80 and 1000")


class Contract(BookTable, frozen=True, kw_only=True):
    start: date | None = field(name="from", default=None)
    symbol: Name


class Proxy(BookTable, frozen=True, kw_only=True):
    """A price that goes on while the underlying's market is shut, such as a future on it."""

    symbol: Name | Annotated[tuple[Contract, ...], Meta(min_length=1)]
    beta: Annotated[float, Meta(ge=-100, le=100)]
    """By how many percent the note moves when the proxy rises by one."""
    at: str | None = None
    """The time of the venue's day at which the underlying's prices stop, if that is before the venue's `close`."""

    def __post_init__(self) -> None:
        check_dates("symbol", [contract.start for contract in self.contracts])
        try:
            _ = self.stops_at
        except BookError as error:
            raise ValueError(str(error).rstrip(".")) from None

    @property
    def contracts(self) -> tuple[Contract, ...]:
        return (Contract(symbol=self.symbol),) if isinstance(self.symbol, str) else self.symbol

    @property
    def stops_at(self) -> time | None:
        return None if self.at is None else time_of_day("at", self.at)

    def symbol_on(self, day: date) -> str | None:
        contract = entry_on(self.contracts, day)
        return contract.symbol if contract else None


class UnitsEntry(BookTable, frozen=True, kw_only=True):
    start: date | None = field(name="from", default=None)
    value: Count | None = None
    symbol: Name | None = None

    def __post_init__(self) -> None:
        if (self.value is None) == (self.symbol is None):
            raise ValueError("give each entry either `value` or `symbol`")


Units = Count | Name | Annotated[tuple[UnitsEntry, ...], Meta(min_length=1)]
Entry = TypeVar("Entry", Contract, UnitsEntry)


def units_entries(units: Units | None) -> tuple[UnitsEntry, ...]:
    if units is None or isinstance(units, tuple):
        return units or ()
    return (UnitsEntry(symbol=units),) if isinstance(units, str) else (UnitsEntry(value=units),)


def check_units(units: Units | None) -> None:
    if isinstance(units, str):
        check_not_quoted_number("units", units)
    check_dates("units", [entry.start for entry in units_entries(units)])


def entry_on(entries: Sequence[Entry], day: date) -> Entry | None:
    """The entry of a dated list that is in force on a day. None before the first."""
    return next((entry for entry in reversed(entries) if entry.start is None or entry.start <= day), None)
