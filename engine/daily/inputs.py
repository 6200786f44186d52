"""Takes in the events that are facts of a whole day: closes, rates, corporate actions and disruptions."""

from collections import Counter
from collections.abc import Callable, Mapping
from datetime import date
from math import isnan
from typing import Any

from engine.book.book import Book
from engine.daily.chain import Chain
from engine.daily.close_jumps import CloseGuard
from engine.daily.doubts import FAR_CLOSE
from engine.daily.late_rule import Case, Do, Finding, Lateness
from engine.daily.market import Market
from engine.definitions.events import Batch, Kind, Rejection, Role, event_fields
from engine.definitions.instants import NEVER_NS, SECOND_NS, rfc3339
from engine.definitions.schedule import Session
from engine.kernel.arrays import KernelArrays
from engine.methods.day import Action, Quote
from engine.methods.terms import Weighted

HOLDINGS_REDONE_AT_ONCE = 20_000
"""Each close that comes after `settle` has its baskets closed again, which costs as much as they have holdings. Once a
day's late closes have cost this much, the rest are gathered, so that a large basket is not closed for each member."""
GATHERING_NS_PER_HOLDING = SECOND_NS // 100
LONGEST_GATHERING_NS = 60 * SECOND_NS


class DailyInputs:
    """Checks each such event, files it in the market, and has the chain redo whatever it bears on."""

    def __init__(
        self, book: Book, market: Market, chain: Chain, arrays: KernelArrays, resume_halted: Callable[[], None]
    ) -> None:
        self._book = book
        self._market = market
        self._chain = chain
        self._arrays = arrays
        self._resume_halted = resume_halted
        self._lateness = Lateness(book, market, chain.state, arrays)
        self._guard = CloseGuard(book, market, arrays, chain.warnings)
        self.skipped: Counter[str] = Counter()
        self.rejections: list[Rejection] = []
        self._action_ids = self._ids_of_waiting_actions()

    def take(self, batch: Batch, row: int) -> None:
        """Takes an event that is no price tick, heartbeat or corporate action."""
        book, kind, number = self._book, Kind(batch.kind.item(row)), batch.symbol.item(row)
        if number < 0:
            self.skipped["unused_symbol"] += 1
            return
        role, symbol = book.symbols.roles.item(number), book.symbols.names[number]
        price, stamp_ns, now_ns = float(batch.price[row]), int(batch.stamps[row]), int(batch.ts[row])
        if kind == Kind.CANCEL:
            self._take_cancellation(symbol, stamp_ns)
        elif not self._suits(kind, symbol, role):
            self.skipped["not_for_this_symbol"] += 1
        elif kind == Kind.STALE:
            self._arrays.mark_stale(symbol, stamp_ns)
        elif role == Role.RATE:
            self._take_rate(symbol, Quote(price, stamp_ns, "tick" if kind == Kind.TICK else "close"))
        else:
            details = batch.details.get(row, {})
            is_official = not (details.get("last_price") and book.rules_version >= 3)
            quote = Quote(price, stamp_ns, "close" if is_official else "tick", book.schedule.day_of_close(stamp_ns))
            self._take_close(kind, symbol, quote, now_ns, details)

    def _suits(self, kind: Kind, symbol: str, role: int) -> bool:
        if role > Role.ROOT or kind == Kind.LINKED or (role == Role.ROOT) != (kind == Kind.DISRUPTION):
            return False
        return role != Role.RATE if kind == Kind.STALE else symbol not in self._book.proxy_symbols

    def _take_cancellation(self, symbol: str, stamp_ns: int) -> None:
        """Takes one from an older journal. The filter now keeps them from the engine, and sends a REVIEW instead."""
        self._arrays.distrust_ticks_through(symbol, stamp_ns)
        if self._chain.state.late.is_deferred:
            self._chain.state.late.defer([symbol], stamp_ns)

    def _to_do(self, symbol: str, finding: Finding) -> Do:
        """Looks the case up in the rule for late input, and asks for any replay that it calls for."""
        late = self._chain.state.late
        to_do = finding.to_do(late.correcting)
        if Do.REPLAY in to_do:
            late.defer([symbol], finding.earliest_ns)
        return to_do

    # Rates

    def _take_rate(self, symbol: str, quote: Quote) -> None:
        newest, schedule = self._market.rates.get(symbol), self._book.schedule
        to_do = self._to_do(symbol, self._lateness.of_rate(symbol, quote))
        if Do.REJECT in to_do:
            detail = "a newer value of this rate has come. To take it in, use `gearing restate --from-rejects`."
            kind = Kind.TICK if quote.source == "tick" else Kind.CLOSE
            self.reject("late", detail, kind, symbol, quote.value, quote.ts_ns)
        if Do.APPLY not in to_do:
            return
        self._chain.warnings.check_repeat(symbol, newest, quote)
        dated = schedule.local_date(quote.ts_ns)
        has_waited = dated < self._market.today.date
        quote = self._market.take_rate(symbol, quote, has_waited or schedule.calendar.is_trading(dated))
        if self._chain.state.halted and Do.RESUME in to_do:
            self._market.fill_rate(symbol, quote)
            self._resume_halted()

    # Closes

    def _take_close(self, kind: Kind, symbol: str, quote: Quote, now_ns: int, details: Mapping[str, Any]) -> None:
        """Or a disruption, which is also a fact of one day's close. Only another book's closes have `details`."""
        reason = details.get("reason")
        if quote.day != self._market.today.date:
            self._take_earlier(kind, symbol, quote, bool(details.get("restated")))
        elif kind == Kind.DISRUPTION:
            self._take_disruption(symbol, quote, now_ns)
        elif Do.APPLY in self._to_do(symbol, self._lateness.of_todays_close(symbol, quote, quote.ts_ns != now_ns)):
            self._take_todays_close(symbol, quote, now_ns, reason)

    def _take_earlier(self, kind: Kind, symbol: str, quote: Quote, is_restated: bool) -> None:
        """A close of an earlier trading day, or of a day on which the book did not trade."""
        finding = self._lateness.of_earlier(symbol, quote, kind == Kind.CLOSE, is_restated)
        to_do = self._to_do(symbol, finding)
        # With `max_jump`, only the replay will show whether it counts.
        if Do.REPLAY in to_do and quote.day and finding.case != Case.AWAITED_CLOSE and not self._book.max_jump:
            self._arrays.note_official_close(symbol, self._lateness.trading_days_since(quote.day))
        has_counted = (Do.APPLY in to_do and self._take_lagged(symbol, quote)) or Do.REPLAY in to_do
        may_end_halt = kind == Kind.CLOSE and self._chain.state.halted and Do.RESUME in to_do
        if may_end_halt and quote.day and self.supply_price(symbol, quote, quote.day):
            self._resume_halted()
        elif has_counted:
            return
        elif quote.day is None:
            self.skipped["not_a_trading_day"] += 1
            self._chain.warnings.check_foreign_close(self._book, symbol, quote)
        elif Do.REJECT in to_do:
            detail = (
                f"the trading day after {quote.day} has opened. To take it in, use `gearing restate --from-rejects`."
            )
            self.reject("late", detail, kind, symbol, quote.value, quote.ts_ns)

    def _take_lagged(self, symbol: str, quote: Quote) -> bool:
        """A note that takes a close a day late takes it from any day, since its market is another."""
        newest = self._market.lagged.get(symbol)
        if symbol not in self._book.lagged_symbols or (newest and newest.ts_ns > quote.ts_ns):
            return False
        self._market.lagged[symbol] = self._market.today.after_splits(symbol, quote)
        return True

    def _take_todays_close(self, symbol: str, quote: Quote, now_ns: int, reason: str | None) -> None:
        today, warnings = self._market.today, self._chain.warnings
        today.closes_through_ns = max(today.closes_through_ns, quote.ts_ns)
        if self._book.max_jump:
            self._arrays.widen_range(symbol, quote.value)
        if today.has_official_close(symbol) and today.prices[symbol].ts_ns > quote.ts_ns:
            return  # The last close by its stamp counts, in whatever order they come.
        if self._refuses_close(symbol, quote):
            return
        warnings.check_repeat(symbol, today.prices.get(symbol), quote)
        if not self._take_lagged(symbol, quote) and self._book.schedule.local_date(quote.ts_ns) > today.date:
            words = f"the close of {symbol} stamped {rfc3339(quote.ts_ns)} is before that day's open"
            warnings.add("early", symbol, f"{words}, so it counts for {today.date}. Else give a bare date.")
        today.prices[symbol] = quote
        self._arrays.note_official_close(symbol, 0)
        if today.settled:
            self._judge_official_close(symbol)
            self._guard.judge(symbol)
            self._close_again(reason or f"the close of {symbol} came after `settle`", symbol, now_ns)

    def _take_disruption(self, root: str, quote: Quote, now_ns: int) -> None:
        today = self._market.today
        if root in today.disrupted or Do.APPLY not in self._to_do(root, self._lateness.of_todays_disruption(quote)):
            return
        today.disrupted.append(root)
        if today.settled:
            self._close_again(f"the disruption of {root} came after `settle`", root, now_ns)

    def _refuses_close(self, symbol: str, quote: Quote) -> bool:
        """`max_jump` rejects a close that is far from a tick which was fresh at the close, unless it is confirmed."""
        if not self._book.max_jump:
            return False
        arrays, today = self._arrays, self._market.today
        is_fresh = arrays.is_fresh(symbol, _fresh_at_close_since_ns(self._book.schedule.session(today.date)))
        if not is_fresh and (refusal := self._guard.refusal(symbol, quote.value)):
            self.reject("jump", refusal, Kind.CLOSE, symbol, quote.value, quote.ts_ns)
            return True
        if not is_fresh or not arrays.is_jump(quote.value, arrays.price(symbol)):
            return False
        held = arrays.held_tick(symbol)
        witnesses = [held[0]] if held else []
        if today.has_official_close(symbol):
            witnesses.append(today.prices[symbol].value)
        was_sent_before = today.refused_closes.get(symbol) == quote.value
        if was_sent_before or any(not arrays.is_jump(quote.value, witness) for witness in witnesses):
            return False
        today.refused_closes[symbol] = quote.value
        detail = (
            f"this close is more than max_jump ({self._book.max_jump:g}%) from the last tick, "
            f"{arrays.price(symbol):g}. If it is right, send it again on the same topic, with a new `id` or none."
        )
        self.reject("jump", detail, Kind.CLOSE, symbol, quote.value, quote.ts_ns)
        return True

    def _judge_official_close(self, symbol: str) -> None:
        """An official close disposes of a held tick, and is doubted if it is far from the last one applied."""
        arrays, today = self._arrays, self._market.today
        self.drop_held(symbol)
        if arrays.has_ticked(symbol, self._book.schedule.action_ns(today.date) + 1):
            last = arrays.price(symbol)
            if abs(today.prices[symbol].value - last) > FAR_CLOSE * abs(last):
                today.far_closes.add(symbol)
            else:
                today.far_closes.discard(symbol)

    def _close_again(self, reason: str, symbol: str, now_ns: int) -> None:
        state, openings = self._chain.state, self._market.today.openings
        terms = (openings[id].terms for id in self._book.dependents[symbol] if id in openings)
        holdings = sum(len(each.holdings) for each in terms if isinstance(each, Weighted))
        state.holdings_redone += holdings
        if not holdings or state.holdings_redone <= HOLDINGS_REDONE_AT_ONCE:
            self._chain.close_again(now_ns, reason, [symbol])
            return
        state.closes_to_redo.append(symbol)
        state.redo_ns = min(state.redo_ns, now_ns + min(holdings * GATHERING_NS_PER_HOLDING, LONGEST_GATHERING_NS))

    def redo_gathered_closes(self, now_ns: int) -> None:
        state = self._chain.state
        symbols = list(dict.fromkeys(state.closes_to_redo))
        state.closes_to_redo = []
        state.redo_ns = NEVER_NS
        if symbols:
            others = f" and {len(symbols) - 1:,} more" * (len(symbols) > 1)
            self._chain.close_again(now_ns, f"the closes of {symbols[0]}{others} came after `settle`", symbols)

    def supply_price(self, symbol: str, quote: Quote, since: date) -> bool:
        """Fills in a close that past days lacked. False if none did."""
        if not self._market.fill_price(symbol, quote, since, or_older=self._chain.is_awaited_by_all(symbol)):
            return False
        today = self._market.today
        if not today.settled and not self._arrays.has_ticked(symbol, self._book.schedule.action_ns(today.date)):
            previous_close = self._market.before.prices[symbol].value
            self._arrays.set_price(symbol, previous_close / today.split_ratio(symbol))
            self._expect(symbol, previous_close)
        return True

    # Corporate actions

    def take_action(self, batch: Batch, row: int) -> None:
        book, number, details = self._book, batch.symbol.item(row), batch.details.get(row, {})
        if number < 0 or book.symbols.roles.item(number) not in (Role.PRICE, Role.NOTE):
            self.skipped["unused_symbol" if number < 0 else "not_for_this_symbol"] += 1
            return
        kind, symbol, ts_ns = Kind(batch.kind[row]), book.symbols.names[number], int(batch.stamps[row])
        action = Action(kind, symbol, ts_ns, float(batch.price[row]), details.get("ratio", 0.0), details.get("id"))
        if (action.id, symbol, ts_ns) in self._action_ids:
            self.skipped["repeated"] += 1
        elif self._has_opened(symbol, ts_ns):
            detail = "its ex-date has opened without it. To take it in, use `gearing restate --from-rejects`."
            more = {key: value for key, value in (("ratio", action.ratio), ("id", action.id)) if value}
            self.reject("late", detail, kind, symbol, action.amount, ts_ns + 1, **more)
        else:
            self._market.actions.append(action)
            if action.id is not None:
                self._action_ids.add((action.id, symbol, ts_ns))

    def _has_opened(self, symbol: str, action_ns: int) -> bool:
        """Returns whether the symbol's market has opened the ex-date of an action."""
        if venue := self._book.venue_of.get(symbol):
            first_open_ns = venue.schedule.session_from(action_ns).open_ns
            return first_open_ns - 1 <= self._market.venues.passed_ns
        return len(self._market.records) > 1 and action_ns <= self._book.schedule.action_ns(self._market.today.date)

    def _ids_of_waiting_actions(self) -> set[tuple[str | None, str, int]]:
        return {(each.id, each.symbol, each.ts_ns) for each in self._market.actions if each.id is not None}

    # The turn of the day

    def open_day(self, session: Session) -> None:
        """Carries the previous closes over as the day's first prices."""
        market, arrays = self._market, self._arrays
        market.open_day(session, self._book.venue_of)
        self._chain.state.holdings_redone = 0
        self._action_ids = self._ids_of_waiting_actions()
        for symbol, quote in market.carried_prices(self._book):
            arrays.set_price(symbol, quote.value)
            # A stock that did not trade yesterday is still expected at what its corporate actions have left of it.
            is_new = quote.day == market.before.date or isnan(arrays.expected_price(symbol))
            self._expect(symbol, market.before.prices[symbol].value if is_new else arrays.expected_price(symbol))
        for symbol, quote in market.today.lagged.items():
            self._carry_lagged(symbol, quote)
        if self._book.max_jump:
            day = self._chain.day(market.before, market.today)
            for index in self._book.indices.values():
                for symbol, price in index.reference_prices(day).items():
                    arrays.expect_price(symbol, price)

    def _carry_lagged(self, symbol: str, quote: Quote) -> None:
        """A close of another market may be newer than the previous trading day's price."""
        last = self._market.before.prices.get(symbol)
        if symbol in self._book.lagged_symbols and (last is None or quote.ts_ns > last.ts_ns):
            self._arrays.expect_price(symbol, quote.value)
            if symbol in self._book.only_lagged_symbols:
                self._arrays.set_price(symbol, quote.value)

    def _expect(self, symbol: str, previous_close: float) -> None:
        price = previous_close
        for action in self._market.today.actions_of.get(symbol, ()):
            price = action.price_after(price)
        self._arrays.expect_price(symbol, price)

    def settle_day(self, session: Session) -> None:
        today, last_ticks = self._market.today, list(self._arrays.ticked_since(session.open_ns))
        # Without an official close a held tick waits overnight, or a symbol that ticks once a day could never move.
        for symbol, _, _ in self._arrays.held():
            if symbol in today.prices or not self._book.max_jump:
                self.drop_held(symbol)
        for symbol, _, _ in last_ticks:
            if symbol in today.prices:
                self._judge_official_close(symbol)
        fresh_since_ns = _fresh_at_close_since_ns(session)
        today.ticking = {symbol for symbol, _, _ in last_ticks if self._arrays.is_fresh(symbol, fresh_since_ns)}
        self._market.settle_day(self._book, session, last_ticks)
        self._guard.judge_day()
        for action in today.actions if session.date <= self._book.base_date else ():
            words = f"the {action.kind.name.lower()} of {action.symbol} on {session.date} is skipped"
            self._chain.warnings.add("before base", "", f"{words}, as is any up to the base date: it has no effect.")

    # Rejections

    def drop_held(self, symbol: str) -> None:
        if held := self._arrays.held_tick(symbol):
            self._arrays.drop_held(symbol)
            self.reject_jump(symbol, *held)

    def reject_jump(self, symbol: str, price: float, ts_ns: int) -> None:
        limit = f"max_jump ({self._book.max_jump:g}%)" if self._book.max_jump else "max_jump"
        detail = f"it is more than {limit} from the last price, and no next tick confirmed it."
        self.reject("jump", detail, Kind.TICK, symbol, price, ts_ns)

    def reject(self, reason: str, detail: str, kind: Kind, symbol: str, price: float, ts_ns: int, **more: Any) -> None:
        self.rejections.append(Rejection(reason, detail, event_fields(ts_ns, symbol, price, kind) | more))


def _fresh_at_close_since_ns(session: Session) -> int:
    return max(session.open_ns, session.close_ns - session.stale_after * SECOND_NS)
