"""Follows each venue's timetable beside the book's, and takes in the events of its symbols that are no ticks.

| When | What happens |
|---|---|
| Just before a venue opens | Its ticks count by the new day's hours, and that day's splits apply |
| When it stops trading | Each proxy's reference is taken |
| At the book's `close` | The price that stands is noted, for `redemption` |
| When an instant that changed a close is over | The notes are revised |
"""

from collections.abc import Iterator
from datetime import date

from engine.book.book import Book
from engine.book.venues import Venue
from engine.daily.chain import Chain
from engine.daily.doubts import FAR_CLOSE
from engine.daily.inputs import DailyInputs
from engine.daily.late_input import TRADING_DAYS_TAKEN_IN
from engine.daily.market import Market
from engine.daily.venue_history import Revision
from engine.daily.venue_prices import VenuePrices
from engine.definitions.events import Batch, Kind
from engine.definitions.hours_edits import last_trading_day_begun
from engine.definitions.instants import NEVER_NS, SECOND_NS
from engine.definitions.jumps import cause_of, is_jump, power_of_ten
from engine.definitions.schedule import Session
from engine.errors import HaltError
from engine.intraday.clock import Intraday
from engine.intraday.link_input import LinkInput
from engine.intraday.note_fields import stops_ns
from engine.intraday.note_revisions import NoteRevisions
from engine.kernel.arrays import KernelArrays
from engine.messages.outbox import Outbox
from engine.methods.day import Doubt, Quote, VenueFacts

_TAKE_IT_IN = "To take it in, use `gearing restate --from-rejects`."


class Venues:
    """What is due here at an instant comes before whatever the book itself has due then."""

    def __init__(
        self,
        book: Book,
        market: Market,
        chain: Chain,
        arrays: KernelArrays,
        outbox: Outbox,
        prices: VenuePrices,
        intraday: Intraday,
        inputs: DailyInputs,
    ) -> None:
        self._book = book
        self._market = market
        self._state = market.venues
        self._chain = chain
        self._arrays = arrays
        self._prices = prices
        self._intraday = intraday
        self._inputs = inputs
        self._revisions = NoteRevisions(book, market, chain, arrays, outbox, intraday)
        self._links = LinkInput(book, chain, arrays, prices, intraday, self._revise)
        self._venues = [venue for venue in book.venues if venue.symbols]
        notes = [note for note in book.notes.values() if note.redemption]
        self._marked = [symbol for symbol in book.venue_of if any(symbol in note.lags() for note in notes)]
        self._proxies = [
            (id, note.proxy, book.venue_of[note.underlying]) for id, note in book.notes.items() if note.proxy
        ]
        self._passed_ns = self._state.passed_ns
        self._timetable_ns = NEVER_NS
        self.due_ns = NEVER_NS

    # The timetable

    def start(self, clock_ns: int) -> None:
        """Takes the timetables up from this instant, in a new engine or a restored one."""
        if not self._venues:
            return
        self._passed_ns = max(self._state.passed_ns, clock_ns - 1)
        for venue in self._venues:
            self._set_session(venue, last_trading_day_begun(venue.schedule, self._passed_ns))
        if len(self._market.records) > 1:
            for symbol in self._book.venue_of.keys() - self._market.today.venues.keys():  # An edit has added it.
                self._market.today.venues[symbol] = VenueFacts(self._prices.day_of(symbol))
        self._plan()

    def _set_session(self, venue: Venue, day: date) -> None:
        session = self._prices.sessions[venue] = venue.schedule.session(day)
        self._arrays.set_venue_hours(venue, session.stretches)

    def _next_day(self, venue: Venue) -> date:
        return venue.schedule.calendar.shift(self._prices.sessions[venue].date, 1)

    def _instants(self) -> Iterator[int]:
        for venue in self._venues:
            yield venue.schedule.action_ns(self._next_day(venue))
        for _, proxy, venue in self._proxies:
            yield from stops_ns(proxy, venue.schedule, self._prices.sessions[venue])
        if self._marked and not self._market.today.settled:
            yield self._today.close_ns

    @property
    def _today(self) -> Session:
        return self._book.schedule.session(self._market.today.date)

    def _plan(self) -> None:
        self._timetable_ns = min((each for each in self._instants() if each > self._passed_ns), default=NEVER_NS)
        self.due_ns = min(self._timetable_ns, self._state.revision.due_ns if self._state.revision else NEVER_NS)

    def fire(self, now_ns: int) -> None:
        if revision := self._state.revision:
            self._state.revision = None
            self._revisions.revise(revision, now_ns)
        if now_ns == self._timetable_ns:
            self._follow_timetable(now_ns)
        self._plan()

    def _follow_timetable(self, now_ns: int) -> None:
        self._state.passed_ns = self._passed_ns = now_ns
        for id, proxy, venue in self._proxies:
            if now_ns in stops_ns(proxy, venue.schedule, self._prices.sessions[venue]):
                self._intraday.note_fields.take_reference(id, proxy, now_ns, self._today.stale_after)
        for symbol in self._marked if not self._market.today.settled and now_ns == self._today.close_ns else ():
            self._prices.mark(symbol)
            self._arrays.distrust_ticks_through(symbol, now_ns)
        for venue in self._venues:
            if now_ns == venue.schedule.action_ns(day := self._next_day(venue)):
                self._open(venue, day, now_ns)

    def _open(self, venue: Venue, day: date, now_ns: int) -> None:
        histories = {symbol: self._prices.history(symbol) for symbol in venue.symbols}
        previous = self._prices.sessions[venue].date
        self._set_session(venue, day)
        due = [each for each in self._market.actions if each.symbol in histories and each.ts_ns <= now_ns]
        for action in due:
            self._market.actions.remove(action)
            splits, ex_date = histories[action.symbol].splits, venue.schedule.ex_date(action.ts_ns)
            if action.kind == Kind.SPLIT:
                splits[ex_date] = splits.get(ex_date, 1.0) / action.amount
            elif ex_date > self._book.base_date:
                self._chain.warnings.name_ignored_action(action, ex_date, self._book.dependents[action.symbol][0])
        for symbol, history in histories.items():
            self._prices.refresh(symbol)
            if history.scale(previous, day) != 1:
                self._prices.rescale(symbol)
                self._split_terms(symbol, now_ns)
        for action in (each for each in due if each.kind != Kind.SPLIT):
            self._arrays.expect_price(action.symbol, action.price_after(self._arrays.expected_price(action.symbol)))

    def _split_terms(self, symbol: str, now_ns: int) -> None:
        """A split during the book's day changes the notes' references, and none of their values."""
        today, state = self._market.today, self._chain.state
        ids = [id for id in self._book.dependents[symbol] if id in today.openings and id not in state.ended]
        if today.settled or not ids:
            return
        shared = self._chain.shared_day(self._market.before, today)
        for id in ids:
            try:
                self._chain.fix_terms(self._book.indices[id], shared)
            except HaltError as error:
                del today.openings[id]
                self._chain.halt(id, shared.day, error, now_ns)
        self._intraday.stop([id for id in ids if id in state.halted])
        self._intraday.restart([id for id in ids if id not in state.halted], now_ns)

    # The book's own day

    def open_day(self) -> None:
        if self._venues:
            self._prices.open_day()
            # The day's terms have the price that stands now, and yesterday's `redemption` an earlier one.
            for symbol, venue in self._book.venue_of.items():
                if not venue.book_name:
                    self._arrays.distrust_ticks_through(symbol, self._today.open_ns - 1)
            self._distrust_stand_ins()
            self._plan()

    def settle_day(self, now_ns: int) -> None:
        if self._venues:
            self._prices.settle_day(now_ns)
            self._distrust_stand_ins()

    def _distrust_stand_ins(self) -> None:
        """Where a last price has stood in for a close, a late tick from before that time may take its place."""
        for record in self._market.records:
            for symbol, facts in record.venues.items():
                for close in (each for each in facts.closes.values() if not each.is_official):
                    end_ns = self._book.schedule_of(symbol).session(close.date).close_ns
                    self._arrays.distrust_ticks_through(symbol, min(end_ns, self._book.schedule.settle_ns(record.date)))

    def take_base_prices(self, now_ns: int) -> None:
        """Takes in those that an edit of the book has added."""
        self._intraday.arm_waiting()
        self._prices.take_base_prices(now_ns)
        for symbol in self._book.venue_of:
            self._prices.refresh(symbol)

    def _revise(self, symbol: str, reason: str, now_ns: int) -> Revision:
        revision = self._state.revision = self._state.revision or Revision(now_ns)
        revision.reasons.setdefault(symbol, reason)
        self.due_ns = min(self.due_ns, now_ns)
        return revision

    # The events

    def take(self, symbol: str, batch: Batch, row: int) -> None:
        """Takes an event of a venue's symbol that is no tick, heartbeat or corporate action."""
        kind, stamp_ns = Kind(batch.kind.item(row)), batch.stamps.item(row)
        is_linked = self._prices.histories[symbol].link is not None
        if is_linked != (kind == Kind.LINKED):
            self._inputs.skipped["not_for_this_symbol"] += 1
        elif is_linked:
            if not self._links.take(symbol, batch, row):
                detail = "the notes have closed too many days since. Correct them with `gearing restate`."
                self._inputs.reject("late", detail, kind, symbol, batch.price.item(row), stamp_ns)
        elif kind != Kind.CLOSE:
            self._inputs.take(batch, row)
        elif day := self._book.schedule_of(symbol).day_of_close(stamp_ns):
            self._take_close(symbol, Quote(batch.price.item(row), stamp_ns, "close", day), batch.ts.item(row))
        else:
            self._inputs.skipped["not_a_trading_day"] += 1

    def _take_close(self, symbol: str, quote: Quote, now_ns: int) -> None:
        assert quote.day is not None
        history = self._prices.history(symbol)
        known = history.closes.get(quote.day)
        if known and known.source == "book":
            known = None
        if known and (
            known.ts_ns > quote.ts_ns or (known.value == quote.value and quote.day < self._prices.day_of(symbol))
        ):
            return  # The last close by its stamp counts, in whatever order they come.
        if self._is_too_late(symbol, quote, quote.day, is_first=known is None):
            return
        doubts = self._judged(symbol, quote, quote.day)
        if doubts is None:
            return
        self._chain.warnings.check_repeat(symbol, known, quote)
        history.closes[quote.day], history.doubts[quote.day] = quote, doubts
        self._intraday.arm_waiting()
        if self._prices.offer(symbol, quote, now_ns):
            self._inputs.drop_held(symbol)
        if self._prices.refresh(symbol):
            self._revise(symbol, f"the close of {symbol} came after `settle`", now_ns)

    def _is_too_late(self, symbol: str, quote: Quote, day: date, is_first: bool) -> bool:
        """Returns whether the engine cannot take a close by itself. It is then left to a replay, or rejected."""
        late, newest = self._chain.state.late, self._prices.day_of(symbol)
        is_possible = (is_first or day >= newest) and self._prices.reaches(symbol, day)
        if is_possible and not (late.correcting == "by an operator" and self._would_restate(symbol, day)):
            if late.is_deferred and self._prices.has_missed_open(quote.ts_ns):
                late.defer([symbol], quote.ts_ns)
            return False
        is_recent = self._book.schedule_of(symbol).calendar.shift(day, TRADING_DAYS_TAKEN_IN) >= newest
        if late.is_deferred and (is_possible or (is_first and is_recent)):
            late.defer([symbol], quote.ts_ns)
        else:
            detail = f"its venue's trading day after {day} has opened. {_TAKE_IT_IN}"
            self._inputs.reject("late", detail, Kind.CLOSE, symbol, quote.value, quote.ts_ns)
        return True

    def _would_restate(self, symbol: str, day: date) -> bool:
        facts = (record.venues.get(symbol) for record in self._market.records if record.date > self._book.base_date)
        return any(close.date >= day for each in facts if each for close in each.closes.values())

    def _judged(self, symbol: str, quote: Quote, day: date) -> tuple[Doubt, ...] | None:
        """Returns a close's doubts, or None if `max_jump` rejects it. The rules are those of the book's own closes."""
        history, arrays = self._prices.histories[symbol], self._arrays
        session = self._book.schedule_of(symbol).session(day)
        tick = history.last_ticks.get(day)
        previous = history.last_price(self._book.schedule_of(symbol).calendar.shift(day, -1))
        earlier = tick or previous
        if earlier is None:
            return ()
        price, last = quote.value, history.value_on(earlier, day)
        held, known = arrays.held_tick(symbol), history.closes.get(day)
        witnesses = [history.refused.get(day), held and held[0], known and known.value]
        is_fresh = tick is not None and tick.ts_ns >= session.close_ns - session.stale_after * SECOND_NS
        is_refused = arrays.is_jump(price, last) and (is_fresh or power_of_ten(price, last))
        if is_refused and all(arrays.is_jump(price, witness) for witness in witnesses if witness):
            history.refused[day] = price
            detail = (
                f"this close is more than max_jump ({self._book.max_jump:g}%) from the last price, {last:.12g}. "
                "If it is right, send it again on the same topic, with a new `id` or none."
            )
            self._inputs.reject("jump", detail, Kind.CLOSE, symbol, price, quote.ts_ns)
            return None
        if previous and history.scale(previous.day or day, day) != 1:  # Ticks would be just as wrong about a split.
            tick, last = None, history.value_on(previous, day)
        if tick:
            return (Doubt(symbol, "far_close"),) if abs(price - last) > FAR_CLOSE * last else ()
        if not (is_jump(price, last) or arrays.is_jump(price, last)):
            return ()
        if day >= self._book.base_date:
            words = f"jumps from {last:.12g} to {price:.12g}, and counts. {cause_of(price, last).words}"
            self._chain.warnings.add("jump", symbol, f"doubt on {day}: the close of {symbol} {words}")
        return (Doubt(symbol, "close_jump"),)
