"""The engine at the instant of a message: each price and rate that it used, and where that came from."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import isclose
from typing import Any

from engine.definitions.instants import rfc3339
from engine.messages.types import Message
from engine.methods.day import Day, Opening, Quote
from engine.view import EngineView
from gearing.explaining.figures import Input
from gearing.explaining.question import local, ns_of
from gearing.explaining.worksheet import number


@dataclass(frozen=True)
class Provenance:
    view: EngineView
    message: Message
    day: Day
    notices: list[Message]
    """Those of the trading day, up to the message."""
    late_stamps: Mapping[tuple[str, int, float], tuple[int, int]]

    @property
    def is_close(self) -> bool:
        return bool(self.message["type"] != "level")

    def when(self, ts: int | str) -> str:
        return local(self.view.book.schedule, ts)

    def opening(self, id: str) -> Opening[Any]:
        return self.day.record.openings[id]

    def level(self, id: str) -> float:
        """Returns the engine's unrounded level of the message's index, or of one beneath it."""
        if id == self.message["index"]:
            return float(self.message["unrounded"])
        if self.message["status"] == "reset" and self.message["index"] in self.view.book.notes_on.get(id, ()):
            return float(self.message["underlying"])
        return self.day.record.closings[id].level if self.is_close else self.view.price(id)

    def price(self, symbol: str, carried: float | None = None) -> Input:
        """Returns the price in use. Until the day has one, that is `carried` if given, or else the last price."""
        day = self.day
        if symbol in day.indices:
            return Input(symbol, number(self.level(symbol)), f"the index {symbol}, unrounded: see below")
        if self.is_close and day.priced_today(symbol):
            return self._quoted(symbol, day.record.prices[symbol])
        open_ns = self.view.book.schedule.session(day.date).open_ns
        if not self.is_close and (tick := self.view.last_tick(symbol, open_ns)):
            return self._tick(symbol, tick.price, tick.ts_ns, "tick")
        if carried is None:
            carried = day.close(symbol) if self.is_close else self.view.price(symbol)
        return self.previous(symbol, carried, f"no {'price' if self.is_close else 'tick yet'} today, so carried over: ")

    def previous(self, symbol: str, value: float | None = None, prefix: str = "") -> Input:
        """The previous close. `value` is what the day's corporate actions have made of it."""
        quote = self.day.before.prices.get(symbol)
        value = self.day.previous_close(symbol) if value is None else value
        entered = any(symbol in each["added"] for each in self.notices if each["type"] == "rebalance")
        acted = [each.kind.name.lower().replace("_", " ") for each in self.day.record.actions if each.symbol == symbol]
        if quote is None or (entered and not acted and value != quote.value):
            return Input(symbol, number(value), f"{prefix}the book's reference price of {symbol}")
        found = self._quoted(symbol, quote)
        change = ""
        if not isclose(value, quote.value, rel_tol=1e-14):
            cause = f"today's {' and '.join(acted)}" if acted else "a corporate action or a reference price since"
            change = f", {found.value}, adjusted for {cause}"
        return Input(symbol, number(value), f"{prefix}{found.source}{change}", found.ts, found.stamped)

    def level_ref(self, id: str) -> Input:
        """Returns the reference level as it was at the open."""
        closing, day = self.day.before.closings[id], self.day.before.date
        if day == self.view.book.base_date_of(id):
            return Input(id, number(closing.level), f"the book's base level, for {day}")
        level_ref = closing.next_ref or closing.level
        split = f", {number(closing.level)}, after the split" if level_ref != closing.level else ""
        close = "close" if closing.level == closing.fields.get("level") else "unrounded close"
        return Input(id, number(level_ref), f"its {close} of {day}{split}")

    def rate(self, id: str, key: str, fixed: str = "the newest before the open") -> Input:
        fixing = self.opening(id).rates[key]
        value, plus = f"{number(fixing.value)}%", f", plus {number(fixing.plus)} from the book" if fixing.plus else ""
        if fixing.symbol is None or fixing.ts is None:
            return Input(key, value, f"the book's `{key}`")
        quote = self.day.record.rates.get(fixing.symbol)
        named = f"{fixing.symbol} {number(round(fixing.value - fixing.plus, 12))}"
        if quote and quote.source == "book" and quote.ts_ns == ns_of(fixing.ts):
            return Input(key, value, f"{named} from the book's base prices{plus}")
        if ns_of(fixing.ts) >= self.view.book.schedule.session(self.day.date).open_ns:
            fixed = "supplied after the open, to end a halt"
        return Input(key, value, f"{named} of {self.when(fixing.ts)}, {fixed}{plus}", fixing.ts)

    def lagged(self, symbol: str) -> Input:
        """The close that a note takes a day late."""
        quote = self.day.record.lagged[symbol]
        source = f"the newest close of {symbol} from before the open, stamped {self.when(quote.ts_ns)}"
        if quote.source == "book":
            source = f"the book's base price of {symbol}"
        if self.day.record.after_splits(symbol, quote) != quote:
            source += ", after today's split"
        return Input(symbol, number(quote.value), source, rfc3339(quote.ts_ns))

    def _quoted(self, symbol: str, quote: Quote) -> Input:
        value = number(quote.value)
        if symbol in self.day.indices:
            kind = "base level, for" if quote.source == "book" else "unrounded close of"
            return Input(symbol, value, f"the index {symbol}: its {kind} {quote.day}")
        if quote.source == "book":
            return Input(symbol, value, f"the book's base price of {symbol}, for {quote.day}")
        if quote.source == "tick":
            return self._tick(symbol, quote.value, quote.ts_ns, "last tick (no official close)")
        is_bare_date = quote.day and quote.ts_ns == self.view.book.schedule.settle_ns(quote.day)
        stamp = "" if is_bare_date else f", stamped {self.when(quote.ts_ns)}"
        return Input(symbol, value, f"official close of {symbol} for {quote.day}{stamp}", rfc3339(quote.ts_ns))

    def _tick(self, symbol: str, price: float, ts_ns: int, kind: str) -> Input:
        if (times := self.late_stamps.get((symbol, ts_ns, price))) is None:
            return Input(symbol, number(price), f"{kind} of {symbol} at {self.when(ts_ns)}", rfc3339(ts_ns))
        stamp_ns, ts_ns = times
        source = f"{kind} of {symbol}, stamped {self.when(stamp_ns)}, came late and applied at {self.when(ts_ns)}"
        return Input(symbol, number(price), source, rfc3339(ts_ns), rfc3339(stamp_ns))
