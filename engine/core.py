"""The engine: ordered events in, messages out. Live, replay, recovery, `explain` and `restate` all call `step`.

Time is event time. Whatever is due at X happens after every event with ts <= X: when a later event or a heartbeat of X
shows that no more can come. So the output depends on the book and the events, never on how they are cut into batches.
"""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import date
from enum import IntEnum
from math import inf

import numpy as np

from engine.book.book import Book
from engine.daily.chain import Chain, ChainState
from engine.daily.held_closes import HeldCloses
from engine.daily.inputs import DailyInputs
from engine.daily.late_input import Correcting, Pending
from engine.daily.market import Market
from engine.daily.restoration import Restoration
from engine.daily.shared_day import timetable
from engine.daily.venue_prices import VenuePrices
from engine.definitions.events import Batch, Kind, Rejection, Role, is_action, is_timed
from engine.definitions.instants import DAWN_NS
from engine.definitions.schedule import Session
from engine.intraday.clock import Intraday
from engine.intraday.venues import Venues
from engine.kernel import ticks as kernel
from engine.kernel.arrays import KernelArrays
from engine.messages.outbox import Outbox
from engine.messages.types import Message
from engine.messages.waiting import HeldMessage
from engine.methods.day import DayRecord, Quote

REJECT_REASONS = ("jump", "late", "unmatched")
SKIP_REASONS = ("unused_symbol", "outside_hours", "not_a_trading_day", "not_for_this_symbol", "repeated")
MESSAGES_PER_STEP = 20_000
_MESSAGES_PER_STREAMED_STEP = 1000
"""Few enough that they are still in the processor's cache when they are written out."""


@dataclass(frozen=True, slots=True)
class StepResult:
    messages: list[Message]
    rejections: list[Rejection]
    done: Batch
    """The events that give exactly these messages: what a journal records."""
    rest: Batch
    """The events left for the next step."""
    awaits_replay: bool = False
    """It has stopped so that late input can be taken in before a reset, a close or an open."""


class Hold(IntEnum):
    """What a step does not do while late input waits for its replay."""

    NOTHING = 0
    CLOSES = 1
    """It does not close a day, or open the next."""
    RESETS = 2
    """Nor does it end a blackout."""


class Engine:
    """One book's calculation. It keeps the timetable, and hands each event to the part that it concerns.

    Ticks go to the kernel, through `arrays`. Closes, rates and corporate actions go to `inputs`. At each open and
    settle `chain` calls the methods, and in between `intraday` publishes levels and carries out resets.
    `venues` follows the timetables of other markets, and takes their closes and the messages of linked books.

    Code outside this package drives an engine through `step`, and reads it through engine.view.
    """

    def __init__(
        self, book: Book, closes_only: bool = False, market: Market | None = None, chain_state: ChainState | None = None
    ) -> None:
        self.book = book
        self.market = market or Market()
        self.chain_state = chain_state or ChainState()
        self.arrays = KernelArrays(book)
        self.outbox = Outbox(book.name, {id: index.decimals for id, index in book.indices.items()}, closes_only)
        self.chain = Chain(book, self.market, self.chain_state, self.outbox)
        self.held_closes = HeldCloses(book, self.market, self.chain, self.outbox)
        self.venue_prices = VenuePrices(book, self.market, self.arrays)
        self.intraday = Intraday(book, self.market, self.chain, self.arrays, self.outbox, self.venue_prices)
        self.inputs = DailyInputs(book, self.market, self.chain, self.arrays, self.resume_halted)
        self.venues = Venues(
            book, self.market, self.chain, self.arrays, self.outbox, self.venue_prices, self.intraday, self.inputs
        )
        self.clock_ns = DAWN_NS
        """The time of the newest event."""
        self.session: Session | None = None
        """The trading day under way, or else the next. None before the first event."""

    def step(
        self, batch: Batch, max_messages: float = inf, last_day: date = date.max, hold: Hold = Hold.NOTHING
    ) -> StepResult:
        """Stops early, between two instants, once it has `max_messages` (a heartbeat may span years), and rather than
        open a trading day after `last_day`."""
        return self._step(self._checked(batch), max_messages, last_day, hold)

    def _step(self, batch: Batch, max_messages: float, last_day: date, hold: Hold) -> StepResult:
        row = 0
        fired_before_row = -1
        awaits_replay = False
        while row < len(batch):
            # As plain ints, since NumPy's own compare very slowly with an enum.
            kind, ts_ns = batch.kind.item(row), batch.ts.item(row)
            if is_action(kind):
                self.inputs.take_action(batch, row)
                row += 1
                continue
            session = self.session or self._start(ts_ns)
            due_ns = self._due_ns(session)
            if due_ns < ts_ns or (due_ns == ts_ns and kind == Kind.HEARTBEAT):
                if awaits_replay := self._is_held(hold, session, due_ns):
                    break
                is_opening = self.next_day and due_ns == session.open_ns - 1 and not self.chain_state.closes_to_redo
                if is_opening and session.date > last_day:
                    break
                self._fire(session, due_ns)
                fired_before_row = row
                if len(self.outbox.messages) >= max_messages:
                    break
            else:
                row = self._take(batch, row, due_ns)
        done = batch if row == len(batch) else batch[:row]
        if fired_before_row == row:  # the event that moved the clock stays behind, so a heartbeat stands in for it
            done = Batch.join([done, Batch.heartbeat(self.clock_ns)])
        rejections = self.inputs.rejections
        self.inputs.rejections = []
        return StepResult(self.outbox.take(), rejections, done, batch[row:], awaits_replay)

    def stream(self, batch: Batch) -> Iterator[StepResult]:
        """The same, in steps of bounded size."""
        batch = self._checked(batch)
        while len(batch):
            step = self._step(batch, _MESSAGES_PER_STREAMED_STEP, date.max, Hold.NOTHING)
            yield step
            batch = step.rest

    def build_levels(self, are_wanted: bool) -> None:
        """Turns `closes_only` off or on. Call it after a heartbeat, when the levels so far have been counted."""
        self.outbox.closes_only = not are_wanted

    def take_messages(self) -> list[Message]:
        """Those that arose outside a step, as when an edit of the book ends a halt."""
        return self.outbox.take()

    def take_restated(self) -> list[HeldMessage]:
        """What a live engine has restated since the last call, whether or not it has gone out."""
        return self.held_closes.take_restated()

    def take_warnings(self) -> list[str]:
        """Sentences about input that counted, but is probably not what was meant."""
        return self.chain.warnings.take()

    @property
    def next_day(self) -> date | None:
        """Between one day's settle and the next open: the day that will open."""
        return self.session.date if self.session and self.market.today.settled else None

    @property
    def skipped(self) -> dict[str, int]:
        """Events that this object has passed over, by reason."""
        tally = self.arrays.tally
        ticks = Counter(unused_symbol=int(tally[kernel.UNUSED_SYMBOL]), outside_hours=int(tally[kernel.OUTSIDE_HOURS]))
        return {reason: self.inputs.skipped[reason] + ticks[reason] for reason in SKIP_REASONS}

    def _checked(self, batch: Batch) -> Batch:
        """The kernel trusts its input: a bad id would corrupt memory, and each new array layout would be compiled."""
        times = batch.ts[is_timed(batch.kind)] if batch.kind.max(initial=0) > Kind.DISRUPTION else batch.ts
        if len(times) and (times[0] < self.clock_ns or np.any(times[1:] < times[:-1])):
            raise ValueError("events must come in order of time")
        if len(batch) and batch.symbol.max() >= len(self.book.symbols):
            raise ValueError("the events' symbols are numbered for another book")
        return batch.packed()

    # The timetable

    def _start(self, first_ns: int) -> Session:
        schedule = self.book.schedule
        session = schedule.session_from(min(first_ns, schedule.settle_ns(self.book.base_date)))
        self.market.records.append(DayRecord(schedule.calendar.shift(session.date, -1), settled=True))
        self.session = session
        self.venues.start(min(first_ns, session.open_ns - 1))
        return session

    def _due_ns(self, session: Session) -> int:
        if not self.next_day:
            return min(session.settle_ns, self.intraday.due_ns, self.venues.due_ns)
        # The open is done just before its instant, so that a tick stamped with it finds the day's terms.
        return min(session.open_ns - 1, self.chain_state.redo_ns, self.venues.due_ns)

    def _fire(self, session: Session, now_ns: int) -> None:
        self.clock_ns = max(self.clock_ns, now_ns)
        if self.chain_state.late.is_deferred:
            self._doubt_late_ticks(session, now_ns)
        if self.venues.due_ns <= now_ns:
            self.venues.fire(now_ns)
        elif self.chain_state.closes_to_redo:
            self.inputs.redo_gathered_closes(now_ns)
        elif self.next_day:
            self._open(session)
        else:
            self.intraday.fire(now_ns)
            # What has just happened may have made more due at this same instant, and that comes first.
            if now_ns == session.settle_ns and self.intraday.due_ns > now_ns:
                self._settle(session)
        if self.outbox.suspensions.closes and self.book.notes_on_linked:
            self.held_closes.follow_underlyings(now_ns)

    def _open(self, session: Session) -> None:
        self.inputs.open_day(session)
        self.intraday.late_ticks.start_day()
        self.intraday.start_day(session)
        self.venues.open_day()
        self.chain.advance(self.book.indices, session.open_ns)
        if self.market.today.actions:
            self.chain.warnings.check_actions(self.book, self.chain.day(self.market.before, self.market.today))
        self.market.forget_old_days(bool(self.chain_state.halted), self.venue_prices.days_to_keep())
        self.intraday.begin(session.open_ns)

    def _settle(self, session: Session) -> None:
        self.intraday.end_day()
        self.inputs.settle_day(session)
        self.venues.settle_day(session.settle_ns)
        self.chain.advance(self.book.indices, session.settle_ns)
        schedule = self.book.schedule
        self.session = schedule.session(schedule.calendar.shift(session.date, 1))

    def supply_price(self, symbol: str, quote: Quote, since: date) -> bool:
        """Fills in a close that past days lacked, as when an edit of the book gives it."""
        if symbol in self.book.lagged_symbols:
            self.market.fill_lagged(symbol, quote)
        return self.inputs.supply_price(symbol, quote, since)

    def resume_halted(self) -> None:
        """Tries the halted indices again, after a missing value has been supplied."""
        self.chain.retry_halted(self.clock_ns)
        if not self.market.today.settled:
            self.intraday.begin(self.clock_ns)

    # The events

    def _take(self, batch: Batch, row: int, due_ns: int) -> int:
        """Takes at least one event, and returns the next row."""
        kind, number = batch.kind.item(row), batch.symbol.item(row)
        if kind == Kind.TICK and (number < 0 or self.book.symbols.roles.item(number) <= Role.FUTURE):
            self.intraday.arm_waiting()
            if batch.stamped is not None:
                self.intraday.late_ticks.update_bands()
            row, alarmed, refuted = self.arrays.run(batch, row, due_ns)
            self.clock_ns = int(batch.ts[row - 1])
            if refuted:
                self.inputs.reject_jump(self.book.symbols.names[batch.symbol[row - 1]], *refuted)
            if alarmed:
                self.intraday.on_alarm(alarmed, self.clock_ns)
            return row
        self.clock_ns = int(batch.ts[row])
        if kind == Kind.HEARTBEAT:
            self.intraday.pass_instant(self.clock_ns)
        elif kind == Kind.REVIEW:
            self.intraday.arm_waiting()
            self.intraday.late_ticks.review(batch, row)
        elif number >= 0 and (symbol := self.book.symbols.names[number]) in self.book.venue_of:
            self.venues.take(symbol, batch, row)
            if kind == Kind.LINKED and row in batch.details:
                self.held_closes.hear_link(symbol, batch.details[row], self.clock_ns)
        else:
            self.inputs.take(batch, row)
        return row + 1

    # Late input

    def correct_late_input(self, correcting: Correcting) -> None:
        """From now on late input is left to a replay, by the service itself or by an operator."""
        if not self.chain_state.late.is_deferred:
            self.intraday.late_ticks.forget()
        self.chain_state.late.correcting = correcting

    def ask_for_replay(self, symbols: Iterable[str], earliest_ns: int) -> None:
        self.chain_state.late.defer(symbols, earliest_ns)

    def late_input(self, can_wait: bool = True) -> Pending | None:
        """What calls for a replay. With `can_wait`, not the late ticks that only a reset or a close to come needs."""
        late = self.chain_state.late
        if not late.is_deferred or self.session is None:
            return None
        return late.pending(self.intraday.late_ticks.pending(can_wait and not self.market.today.settled))

    def _is_held(self, hold: Hold, session: Session, due_ns: int) -> bool:
        is_held = hold >= Hold.CLOSES and (bool(self.next_day) or due_ns == session.settle_ns)
        is_held = is_held or (hold >= Hold.RESETS and self.intraday.resets.has_reset_due(due_ns))
        is_correcting = self.chain_state.late.under_correction is not None
        return is_held and (is_correcting or self.late_input(can_wait=False) is not None)

    def _doubt_late_ticks(self, session: Session, now_ns: int) -> None:
        """Makes the messages that are about to go out say which late ticks they lack."""
        can_wait = not (self.next_day or now_ns == session.settle_ns or self.intraday.resets.has_reset_due(now_ns))
        if pending := self.intraday.late_ticks.pending(can_wait):
            self.chain_state.late.defer(pending.symbols, pending.earliest_ns, events=0)

    # What the service and its operators ask for

    def hours_moved(self, before: Session) -> None:
        """Follows an edit of the book that has moved times of the trading day under way."""
        assert self.session is not None
        for id in self.market.today.openings:
            if id not in self.chain_state.ended:
                body = timetable(self.session, self.book.indices[id].decimals)
                self.outbox.send(id, "hours_changed", self.clock_ns, self.session.date, body)
        if self.session.close_ns > before.close_ns:
            self.intraday.resets.watch_again(self.clock_ns)

    def suspend(self, ids: Iterable[str], reason: str) -> None:
        """Stops publishing these indices and the notes on them. The calculation goes on."""
        self.intraday.pass_instant(self.clock_ns - 1)
        for id in self._with_notes(ids):
            if id not in self.chain_state.ended:
                self.outbox.suspend(id, reason, self.clock_ns, self.market.today.date)

    def resume(self, ids: Iterable[str]) -> None:
        """Publishes these indices and the notes on them again, first what was held back."""
        self.intraday.pass_instant(self.clock_ns - 1)
        resumed = [id for id in self._with_notes(ids) if id in self.outbox.suspensions.reasons]
        halts_held = {held.id for held in self.outbox.suspensions.held if held.type == "halted"}
        self.outbox.resume(set(resumed), self.held_closes.is_newest)
        for id in resumed:
            if (halt := self.chain_state.halted.get(id)) and id not in halts_held:
                self.outbox.send(id, "halted", self.clock_ns, self.market.today.date, halt.published())

    def go_on_from_backup(self, wall_ns: int) -> None:
        """Makes `seq` and revisions jump, and has every index say so."""
        if self.session:
            self.intraday.pass_instant(self.clock_ns - 1)
        self.chain_state.restoration = Restoration(wall_ns, self.book.schedule.local_date(wall_ns))
        self.announce_restore(self.book.indices)

    def announce_restore(self, ids: Iterable[str]) -> None:
        """An index that an edit lists later does this too, since the lost cluster may have had the same edit."""
        if not (restoration := self.chain_state.restoration):
            return
        now_ns, day = self.book.schedule.action_ns(self.book.base_date), self.book.base_date
        if self.session:
            now_ns, day = self.clock_ns, self.market.today.date
        for id in ids:
            restoration.announce(self.outbox, id, now_ns, day)
            if (halt := self.chain_state.halted.get(id)) and id not in self.outbox.suspensions.reasons:
                self.outbox.send(id, "halted", now_ns, day, halt.published())

    def release(self, day: date, ids: Iterable[str]) -> None:
        """Publishes these indices' held closes of one trading day, and those that waited only for them."""
        self.intraday.pass_instant(self.clock_ns - 1)
        self.held_closes.release(day, ids, self.clock_ns)

    def _with_notes(self, ids: Iterable[str]) -> list[str]:
        named = {each for id in ids for each in (id, *self.book.notes_on.get(id, ()))}
        return [id for id in self.book.indices if id in named]
