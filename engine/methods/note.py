"""An exchange-traded note's indicative value: what its issuer owes, as the underlying moves and the fee accrues.

Source: no rulebook. The formula is fitted to the Korea Exchange's published values: see docs/methods/evidence.md.
"""

from collections.abc import Iterator, Mapping
from datetime import date
from typing import Any, Literal

from msgspec.structs import replace

from engine.definitions.events import Kind, Role
from engine.definitions.key_types import Name, Positive
from engine.definitions.rates import Rate
from engine.definitions.rounding import rounded_for_chaining
from engine.messages import types
from engine.methods.base import Method
from engine.methods.day import Action, Closing, Day, Doubt, Notice, Opening
from engine.methods.note_keys import Proxy, RedemptionKeys, Units, check_units, units_entries
from engine.methods.note_life import LastClose, adjusted, units_on
from engine.methods.note_prices import ClosingPrice, change_of_scale, closing_price, has_fallen_silent, opening_price
from engine.methods.terms import Holding, Weighted

DAYS_A_YEAR = 365
LOWEST_PLAUSIBLE_FEE = 0.02
"""In percent a year. A smaller fee was probably written as a fraction."""
_ALLOWANCE = 1e-12
"""Keeps binary rounding from hiding a fall that equals the threshold."""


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
        return LastClose(self.closing_price(day), self._fx_close(day).value, self.base_level)

    def open(self, day: Day, level_ref: float, memory: LastClose) -> Opening[LastClose]:
        rates = self.fixings(day)
        value_ref, memory, adjustments = adjusted(day, self.id, level_ref, memory, self.decimals)
        U_ref = memory.underlying * change_of_scale(day, self.underlying)
        X_ref = memory.fx * change_of_scale(day, self.fx) if self.fx and self.fx in day.venues else memory.fx
        price = opening_price(day, self.underlying, self.lag)
        note = types.Note(
            underlying_symbol=self.underlying,
            underlying_ref=U_ref,
            value_ref=value_ref,
            fx_symbol=self.fx,
            fx_ref=X_ref,
            fee_days=self._fee_days(day),
            lag=self.lag,
        )
        fields: dict[str, Any] = {"note": note}
        if adjustments:
            fields["previous_close"] = value_ref
        if (units := units_on(day, self.units, memory)) is not None:
            fields["units"] = units
        terms = Weighted(holdings=(Holding(self.underlying, value_ref / U_ref / X_ref, price, self.fx),))
        doubts = (Doubt(self.underlying, "silent"),) if self.lag and has_fallen_silent(day, self.underlying) else ()
        return Opening(terms, memory, rates, fields=fields, notices=adjustments, doubts=doubts)

    def close(self, day: Day, opening: Opening[LastClose]) -> Closing[LastClose]:
        note: types.Note = opening.fields["note"]
        U, X = closing_price(day, self.underlying, self.lag), self._fx_close(day)
        before_fee = _value(note, U.value, X.value)
        value = before_fee * (1 - opening.rates["fee"].fraction * note["fee_days"] / DAYS_A_YEAR)
        rounded = rounded_for_chaining(max(value, 0.0), self.decimals)

        judged = before_fee
        fields: dict[str, Any] = {"underlying": U.value}
        notices: tuple[Notice, ...] = ()
        if day.rules_version >= 3:
            judged = self._last_value(day, note, before_fee, X.value) if rounded else 0.0
            fields |= {"underlying_date": U.venue_day.isoformat()} if U.venue_day else {}
            fields |= {"fx": X.value} if self.fx else {}
            notices = self.final_value(day, rounded)
        if rounded or day.rules_version >= 3:
            notices = self.redemption_at(judged, opening.memory) + notices
        return Closing(
            rounded,
            replace(opening.memory, underlying=U.value, fx=X.value, value_before_fee=judged),
            fields=fields,
            notices=notices,
            doubts=U.doubts + X.doubts,
            not_of_the_day=tuple(each.symbol for each in (U, X) if each.is_official is not None),
            is_official=U.is_official is not False and X.is_official is not False,
        )

    def closing_price(self, day: Day) -> float:
        """The underlying as the day's close takes it."""
        return closing_price(day, self.underlying, self.lag).value

    def _fx_close(self, day: Day) -> ClosingPrice:
        return closing_price(day, self.fx, 0) if self.fx else ClosingPrice("", 1.0)

    def _last_value(self, day: Day, note: types.Note, before_fee: float, fx_close: float) -> float:
        """Returns the intraday value at `close`. Without a tick of the underlying, the close before the fee does."""
        U, X = (day.record.marks.get(symbol or "") for symbol in (self.underlying, self.fx))
        return _value(note, U.price, X.price if X else fx_close) if U and U.has_ticked else before_fee

    def final_value(self, day: Day, amount: float) -> tuple[Notice, ...]:
        """Returns the notice of what holders get, if this is the last trading day and the book says when."""
        if not (self.payment_date and self.last_date and day.calendar.shift(day.date, 1) > self.last_date):
            return ()
        return (Notice.of("final_value", types.FinalValue(amount=amount, payment_date=self.payment_date.isoformat())),)

    def _fee_days(self, day: Day) -> int:
        return (day.calendar.shift(day.date, 1) - day.date).days if self.fee_days == "ahead" else day.elapsed

    def redemption_at(self, value: float, last_close: LastClose) -> tuple[Notice, ...]:
        """The notice, if the day's last value before the fee gives grounds for it."""
        previous = last_close.value_before_fee
        grounds, fall = self.redemption, 100 * (1 - value / previous) if previous > 0 else 0.0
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

    def lags(self) -> dict[str, int]:
        """By how many days its close takes each of its prices late. The exchange rate never lags."""
        return ({self.fx: 0} if self.fx else {}) | {self.underlying: self.lag}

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


def _value(note: types.Note, underlying: float, fx: float) -> float:
    return note["value_ref"] * underlying / note["underlying_ref"] * fx / note["fx_ref"]
