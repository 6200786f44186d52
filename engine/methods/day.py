"""One trading day as a method sees it, and what a method answers."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from functools import cached_property
from typing import Any, Generic, Literal, TypeVar

from msgspec import Struct
from msgspec.structs import replace

from engine.definitions.calendars import Calendar, third_friday
from engine.definitions.events import Kind
from engine.definitions.instants import DAWN_NS, rfc3339
from engine.definitions.rates import Fixing, Rate, step_on
from engine.definitions.schedule import Schedule
from engine.definitions.trading_time import day_due
from engine.errors import HaltError
from engine.messages.types import DoubtReason, MessageType
from engine.methods.terms import MAX_REFERENCE, Terms

RULES_VERSION = 3
"""It rises when the same events come to give other messages. docs/guides/upgrading.md says what each changed."""

Memory = TypeVar("Memory")
"""What a method carries from one day to the next: an immutable msgspec Struct, or None."""


class Quote(Struct, frozen=True, gc=False):
    """A price or a rate, and where it came from."""

    value: float
    ts_ns: int
    source: Literal["tick", "close", "book"]
    """For an index that serves as an underlying: "close" if its own close was official."""
    day: date | None = None
    """The trading day of a price."""
    previous: float | None = None
    """The value that a rate had before this one."""


class Action(Struct, frozen=True):
    """A corporate action."""

    kind: Kind
    symbol: str
    ts_ns: int
    amount: float
    ratio: float = 0.0
    id: str | None = None

    def price_after(self, price: float) -> float:
        """What a share that last traded at this price is worth once the action has taken effect."""
        match self.kind:
            case Kind.DIVIDEND | Kind.SPECIAL_DIVIDEND:
                return price - self.amount
            case Kind.SPLIT:
                return price / self.amount
            case Kind.RIGHTS if self.amount < price:
                return (price + self.ratio * self.amount) / (1 + self.ratio)
            case Kind.SPIN_OFF:
                return price - self.ratio * self.amount
            case _:  # Rights at or above the market price are not taken up.
                return price


class Doubt(Struct, frozen=True):
    """A suspect input that a level stands on."""

    symbol: str
    reason: DoubtReason


class VenueClose(Struct, frozen=True):
    """The price that a note's close takes from another market."""

    date: date
    """The venue's trading day whose official close is due."""
    value: float
    """After the splits since."""
    is_official: bool
    price: Quote
    """That close, or the last price that stands in for it, as it came."""
    doubts: tuple[Doubt, ...] = ()


class VenueFacts(Struct, frozen=True):
    """What one day of the book knows of a venue's symbol. engine.daily.venue_prices keeps it up to date."""

    day: date
    """The venue's newest trading day at `settle`, or so far. The values here are after every split up to it."""
    scale: float = 1.0
    """What the splits since the book's previous close have multiplied a price by."""
    opening: float | None = None
    """The newest price at the book's open."""
    closes: dict[int, VenueClose] = {}
    """By lag, once the day has settled."""
    has_ended: bool = False
    """Whether a linked index has ended by `settle`."""
    first: Quote | None = None
    """The prices that stood at the book's open and `close`, and that could stand in at `settle`, as they came."""
    last: Quote | None = None
    stand_ins: dict[int, Quote] = {}
    has_ticked: bool = False


class Mark(Struct, frozen=True):
    """A price as the book stops trading."""

    price: float
    has_ticked: bool


class Notice(Struct, frozen=True):
    """A message that a method sends beside its `open` or `close`."""

    type: MessageType
    fields: dict[str, Any]

    @classmethod
    def of(cls, type: MessageType, body: Mapping[str, object]) -> "Notice":
        """From a body of engine.messages.types."""
        return cls(type, dict(body))


class Opening(Struct, Generic[Memory], frozen=True):
    """What a method fixes at the open."""

    terms: Terms
    memory: Memory
    rates: dict[str, Fixing] = {}
    """By book key."""
    fields: dict[str, Any] = {}
    """More for the `open` message."""
    notices: tuple[Notice, ...] = ()
    doubts: tuple[Doubt, ...] = ()


class Closing(Struct, Generic[Memory], frozen=True):
    """What a method finds at the close."""

    level: float
    memory: Memory
    next_ref: float | None = None
    """The next day's reference level, where a split makes it differ from `level`."""
    fields: dict[str, Any] = {}
    """More for the `close` message."""
    notices: tuple[Notice, ...] = ()
    also_used: tuple[str, ...] = ()
    """Prices that went into `level` beside those of the day's terms."""
    doubts: tuple[Doubt, ...] = ()
    not_of_the_day: tuple[str, ...] = ()
    """The prices of its terms that it takes from another day or market. The method itself judges those."""
    is_official: bool = True
    """Whether they were all official closes."""


class DayRecord(Struct, dict=True):
    """The facts of one trading day. Methods are pure functions of these, so a close can be done again."""

    date: date
    rates: dict[str, Quote] = {}
    """As they stood at the open."""
    actions: list[Action] = []
    disrupted: list[str] = []
    prices: dict[str, Quote] = {}
    """The official closes so far. Once settled: the closing price of every symbol and index."""
    settled: bool = False
    openings: dict[str, Opening[Any]] = {}
    closings: dict[str, Closing[Any]] = {}
    trading_day_rates: dict[str, Quote] = {}
    """Where a rate's newest value is dated on a day since the last trading day: the value before it."""
    lagged: dict[str, Quote] = {}
    """The newest close from before the open, of each symbol that a note takes a day late, per share of this day."""
    refused_closes: dict[str, float] = {}
    """The closes that `max_jump` has rejected. One that is sent again counts."""
    closes_through_ns: int = DAWN_NS
    """The newest stamp among the day's `close` events."""
    ticking: set[str] = set()
    """The symbols whose last tick was fresh at the close."""
    far_closes: set[str] = set()
    """The symbols whose official close is far from their last tick."""
    jumped_closes: set[str] = set()
    """The symbols whose close jumps with no tick to bear it out, or contradicts a split."""
    reset_or_ended: set[str] = set()
    """The indices that passed their trigger, reset or ended on a tick."""
    venues: dict[str, VenueFacts] = {}
    marks: dict[str, Mark] = {}
    """The prices beneath the notes that have `redemption`."""
    blackouts: dict[str, list[tuple[int, int, int]]] = {}
    """By note on a linked index, the times of the blackouts that it has announced."""

    @cached_property
    def actions_of(self) -> Mapping[str, Sequence[Action]]:
        """The day's corporate actions by symbol, each in their order."""
        by_symbol: dict[str, list[Action]] = {}
        for action in self.actions:
            by_symbol.setdefault(action.symbol, []).append(action)
        return by_symbol

    def has_official_close(self, symbol: str) -> bool:
        quote = self.prices.get(symbol)
        return quote is not None and quote.source == "close" and quote.day == self.date

    def split_ratio(self, symbol: str) -> float:
        """New shares per old, from this day on."""
        if not self.actions:
            return 1.0
        ratio = 1.0
        for action in self.actions_of.get(symbol, ()):
            if action.kind == Kind.SPLIT:
                ratio *= action.amount
        # Prices are divided by it. At either bound they leave the range of any terms, and the index halts.
        return min(max(ratio, MAX_REFERENCE**-3), MAX_REFERENCE**3)

    def after_splits(self, symbol: str, quote: Quote) -> Quote:
        """Another market's close, per share of this day. One of its ex-date may be older than this day's open."""
        for action in self.actions_of.get(symbol, ()) if self.actions else ():
            if action.kind == Kind.SPLIT and quote.ts_ns <= action.ts_ns:
                quote = replace(quote, value=action.price_after(quote.value))
        return quote


@dataclass(frozen=True)
class Day:
    """Whatever is asked for and missing raises HaltError: a method never has to check, and cannot guess.

    One Day serves all the indices of a book, so what they have in common is worked out once.
    """

    record: DayRecord
    before: DayRecord
    calendar: Calendar
    indices: Mapping[str, object]
    """The methods of the book, by index id."""
    lacking: list[HaltError] | None = None
    """If given, missing inputs are listed here and 1 stands in for each. That finds them all, and gives no level."""
    rules_version: int = RULES_VERSION
    venues: Mapping[str, Schedule] = field(default_factory=dict)
    """The hours of each symbol that has a venue."""

    @cached_property
    def date(self) -> date:
        return self.record.date

    @cached_property
    def elapsed(self) -> int:
        """`d`: calendar days since the previous trading day."""
        return (self.date - self.before.date).days

    @cached_property
    def ends_month(self) -> bool:
        return self.date == self.calendar.last_of_month(self.date)

    @cached_property
    def follows_third_friday(self) -> bool:
        """Whether this is the first open after a third Friday."""
        return any(self.before.date <= third_friday(day) < self.date for day in (self.before.date, self.date))

    def previous_close(self, symbol: str) -> float:
        quote = self.before.prices.get(symbol)
        return quote.value if quote else self._lacks_price(self.before, symbol)

    def close(self, symbol: str) -> float:
        """The official close, or else the last price."""
        quote = self.record.prices.get(symbol)
        return quote.value if quote else self._lacks_price(self.record, symbol)

    def priced_today(self, symbol: str) -> bool:
        return symbol in self.record.prices and self.record.prices[symbol].day == self.date

    def fresh_previous_close(self, symbol: str, why: str, or_else: str = "") -> float:
        """The price of the previous trading day itself, for what enters a basket at it.

        An older price will not do: the first tick would book the whole gap as the index's return.
        """
        quote = self.before.prices.get(symbol)
        if quote and quote.day == self.before.date:
            return quote.value
        reason = f"{why} on {self.date} but has no price of {self.before.date}"
        return self._lacks(HaltError(reason, f"Supply its close dated {self.before.date}{or_else}", symbol))

    def lagged_close(self, symbol: str) -> float:
        """The newest close stamped before the open, whether or not the book's market traded on its day."""
        if quote := self.record.lagged.get(symbol):
            return quote.value
        reason = f"{symbol} has no close from before the open of {self.date}"
        return self._lacks(HaltError(reason, f"Supply its close dated {self.before.date} or earlier", symbol))

    def venue_close(self, symbol: str, lag: int) -> VenueClose:
        """The official close of the venue's last trading day up to this date less `lag`, or else its last price."""
        facts = self.record.venues.get(symbol)
        if facts and lag in facts.closes:
            return facts.closes[lag]
        due = day_due(self.venues[symbol], self.date, lag)
        cure = f"Supply its close dated {due}, or give the note a later `base_date`"
        error = HaltError(f"{symbol} has no price on or before {due}", cure, symbol)
        return VenueClose(due, self._lacks(error), False, Quote(1.0, DAWN_NS, "book"))

    def fixing(self, key: str, rate: Rate, of_trading_day: bool = False) -> Fixing:
        """The newest value stamped before the open.

        With `of_trading_day`, one that is dated on a day when the index did not trade waits until after this day.
        """
        fixing = self._fixings.get((rate, of_trading_day))
        if fixing is None:
            fixing = self._fixings[rate, of_trading_day] = self._fixing(key, rate, of_trading_day)
        return fixing

    @cached_property
    def _fixings(self) -> dict[tuple[Rate, bool], Fixing]:
        return {}

    def _fixing(self, key: str, rate: Rate, of_trading_day: bool) -> Fixing:
        step = step_on(key, rate, self.date)
        if step.symbol is None:
            return Fixing((step.value or 0.0) + step.plus, plus=step.plus)
        quote = self.record.rates.get(step.symbol)
        if of_trading_day:
            quote = self.record.trading_day_rates.get(step.symbol, quote)
        if quote is None:
            reason = f"the rate {step.symbol} has no value from before the open of {self.date}"
            cure = f"Supply {step.symbol} dated {self.before.date} or earlier"
            return Fixing(self._lacks(HaltError(reason, cure, step.symbol)))
        return Fixing(quote.value + step.plus, step.symbol, rfc3339(quote.ts_ns), step.plus, quote.previous)

    def _lacks_price(self, record: DayRecord, symbol: str) -> float:
        if symbol in self.indices:
            reason, cure = f"the index {symbol} has no close for {record.date}", f"Cure {symbol} first"
        else:
            reason, cure = f"{symbol} has no price on or before {record.date}", f"Supply its close dated {record.date}"
        return self._lacks(HaltError(reason, cure, symbol))

    def _lacks(self, error: HaltError) -> float:
        if self.lacking is None:
            raise error
        self.lacking.append(error)
        return 1.0
