"""An exchange-traded note's indicative value: what its issuer owes, as the underlying moves and the fee accrues.

Source: no rulebook. The formula is fitted to the Korea Exchange's published values: see docs/methods/evidence.md.
"""

from collections.abc import Iterator, Mapping
from datetime import date
from typing import Any, Literal

from msgspec import Struct

from engine.definitions.events import Kind, Role
from engine.definitions.key_types import Name, Positive
from engine.definitions.rates import Rate
from engine.definitions.rounding import rounded_for_chaining
from engine.messages import types
from engine.methods.base import Method
from engine.methods.day import Action, Closing, Day, DayRecord, Doubt, Notice, Opening
from engine.methods.note_keys import Proxy, RedemptionKeys, Units, check_units, entry_on, units_entries
from engine.methods.terms import Holding, Weighted

DAYS_A_YEAR = 365
LOWEST_PLAUSIBLE_FEE = 0.02
"""In percent a year. A smaller fee was probably written as a fraction."""
_ALLOWANCE = 1e-12
"""Keeps binary rounding from hiding a fall that equals the threshold."""


class LastClose(Struct, frozen=True):
    """What the note's last close was made from."""

    underlying: float
    fx: float
    value_before_fee: float


class Note(Method[LastClose], frozen=True, kw_only=True, tag="note"):
    underlying: Name
    fee: Rate
    fee_days: Literal["ahead", "past"] = "ahead"
    """Whether a close bears the fee until the next trading day, or since the last."""
    lag: Literal[0, 1] = 0
    """1 for an underlying whose market closes after the note's."""
    fx: Name | None = None
    market: Name | None = None
    """The note's own traded price."""
    disparity_limit: Positive | None = None
    redemption: RedemptionKeys | None = None
    proxy: Proxy | None = None
    units: Units | None = None
    """How many notes are in investors' hands."""
    payment_date: date | None = None
    """When holders are paid the close of `last_date`."""

    formula = "value_ref * U/U_ref * X/X_ref * (1 - fee * n/365)"
    editable_keys = (*Method.editable_keys, "market", "disparity_limit", "redemption", "proxy", "units", "payment_date")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.disparity_limit and not self.market:
            raise ValueError("disparity_limit: it needs `market`, the symbol of the note's traded price. Add that")
        check_units(self.units)
        if self.payment_date and not (self.last_date and self.last_date <= self.payment_date):
            raise ValueError("payment_date: it needs a `last_date` on or before it, the day whose close is paid")

    def warnings(self) -> Iterator[str]:
        if isinstance(self.fee, float) and 0 < self.fee < LOWEST_PLAUSIBLE_FEE:
            yield f"fee: {self.fee:g} means {self.fee:g}% a year. For {100 * self.fee:g}%, write that number."

    def start(self, day: Day) -> LastClose:
        return LastClose(self.closing_price(day), day.close(self.fx) if self.fx else 1.0, self.base_level)

    def open(self, day: Day, level_ref: float, memory: LastClose) -> Opening[LastClose]:
        rates = self.fixings(day)
        U_ref = memory.underlying * self._change_of_scale(day)
        holding = Holding(self.underlying, level_ref / U_ref / memory.fx, self._opening_price(day), self.fx)
        note = types.Note(
            underlying_symbol=self.underlying,
            underlying_ref=U_ref,
            value_ref=level_ref,
            fx_symbol=self.fx,
            fx_ref=memory.fx,
            fee_days=self._fee_days(day),
            lag=self.lag,
        )
        fields: dict[str, Any] = {"note": note}
        if (entry := entry_on(units_entries(self.units), day.date)) and entry.value is not None:
            fields["units"] = entry.value
        return Opening(Weighted(holdings=(holding,)), memory, rates, fields=fields)

    def close(self, day: Day, opening: Opening[LastClose]) -> Closing[LastClose]:
        note: types.Note = opening.fields["note"]
        U = self.closing_price(day)
        X = day.close(self.fx) if self.fx else 1.0
        before_fee = note["value_ref"] * U / note["underlying_ref"] * X / note["fx_ref"]
        value = before_fee * (1 - opening.rates["fee"].fraction * note["fee_days"] / DAYS_A_YEAR)
        rounded = rounded_for_chaining(max(value, 0.0), self.decimals)
        notices = self.redemption_at(before_fee, opening.memory)
        doubts = (Doubt(self.underlying, "silent"),) if self._has_ticked_since_its_close(day) else ()
        return Closing(rounded, LastClose(U, X, before_fee), fields={"underlying": U}, notices=notices, doubts=doubts)

    def _has_ticked_since_its_close(self, day: Day) -> bool:
        """If the underlying traded on an earlier day and no close has followed, the lagged close is an old one."""
        lagged, last = day.record.lagged.get(self.underlying), day.before.prices.get(self.underlying)
        return bool(self.lag and lagged and last and last.source == "tick" and last.ts_ns > lagged.ts_ns)

    def closing_price(self, day: Day) -> float:
        """The underlying as the day's close takes it."""
        if self.underlying not in day.indices:
            return day.lagged_close(self.underlying) if self.lag else day.close(self.underlying)
        today = day.record.closings.get(self.underlying)
        has_ended = today is not None and today.level <= 0
        if self.lag and self.underlying in day.before.closings and not has_ended:
            return self._published(day.before) * self._change_of_scale(day)
        unrounded = day.close(self.underlying)
        return self._published(day.record) if self.underlying in day.record.closings else unrounded

    def _published(self, record: DayRecord) -> float:
        closing = record.closings[self.underlying]
        return float(closing.fields.get("level", closing.level))  # The base date has no message.

    def _change_of_scale(self, day: Day) -> float:
        """A split of the underlying since the previous close is no move."""
        if self.underlying not in day.indices:
            return 1 / day.record.split_ratio(self.underlying)
        closing = day.before.closings.get(self.underlying)
        return closing.next_ref / closing.level if closing and closing.next_ref else 1.0

    def _opening_price(self, day: Day) -> float:
        lagged, last = day.record.lagged.get(self.underlying), day.before.prices.get(self.underlying)
        if self.lag and lagged and (last is None or lagged.ts_ns > last.ts_ns):
            return lagged.value
        return day.previous_close(self.underlying) * self._change_of_scale(day)

    def _fee_days(self, day: Day) -> int:
        return (day.calendar.shift(day.date, 1) - day.date).days if self.fee_days == "ahead" else day.elapsed

    def redemption_at(self, value: float, last_close: LastClose) -> tuple[Notice, ...]:
        """The notice, if the day's last value before the fee gives grounds for it."""
        previous = last_close.value_before_fee
        grounds, fall = self.redemption, 100 * (1 - value / previous)
        if grounds and grounds.fall and fall >= grounds.fall * (1 - _ALLOWANCE):
            body = types.Redemption(value=value, previous_value=previous, fall=fall, reason="fall")
        elif grounds and grounds.below and value < grounds.below:
            body = types.Redemption(value=value, previous_value=previous, fall=fall, reason="below")
        else:
            return ()
        return (Notice.of("redemption", body),)

    def prices(self) -> Iterator[tuple[str, Role]]:
        return ((symbol, Role.PRICE) for symbol in (self.underlying, self.fx) if symbol)

    def side_prices(self) -> Iterator[str]:
        yield from super().side_prices()
        if self.market:
            yield self.market

    def proxy_symbols(self) -> Iterator[str]:
        return (contract.symbol for contract in (self.proxy.contracts if self.proxy else ()))

    def units_symbols(self) -> Iterator[str]:
        return (entry.symbol for entry in units_entries(self.units) if entry.symbol)

    def inputs(self) -> Iterator[tuple[str, Role]]:
        yield from super().inputs()
        yield from ((symbol, Role.PRICE) for symbol in self.proxy_symbols())
        yield from ((symbol, Role.RATE) for symbol in self.units_symbols())

    def lagged_prices(self) -> Iterator[str]:
        if self.lag:
            yield self.underlying

    def stale_with(self) -> tuple[str, ...]:
        return tuple(symbol for symbol in (None if self.lag else self.underlying, self.fx) if symbol)

    def applies(self, action: Action) -> bool:
        return action.kind == Kind.SPLIT and action.symbol == self.underlying

    def check_against(self, indices: Mapping[str, Method[Any]]) -> None:
        if self.fx in indices:
            raise ValueError(f"fx: {self.fx} is an index of this book. Name the feed's symbol of an exchange rate")
