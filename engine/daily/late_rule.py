"""The rule for closes, rates and disruptions that may be late, as one table.

The engine can go forward, and can do the last close again. Anything else needs a replay, which only a service can run.
So what happens to an event depends on its kind, on how late it is, and on who has history replayed. `Lateness` finds
an event's case, and changes nothing. RULE gives what is done in that case, and engine.daily.inputs does it.

Late ticks are not here, since nearly all of them change nothing: see engine.intraday.late_ticks.
"""

from datetime import date
from enum import Enum, Flag, auto
from typing import NamedTuple, get_args

from engine.book.book import Book
from engine.daily.chain import ChainState
from engine.daily.late_input import TRADING_DAYS_TAKEN_IN, Correcting
from engine.daily.market import Market
from engine.kernel.arrays import KernelArrays
from engine.methods.day import Quote


class Do(Flag):
    NOTHING = 0
    APPLY = auto()
    """It counts from now on. If its day has settled, that day's close is done again."""
    RESUME = auto()
    """An index that is halted for want of it goes on at once, without the resets of its halt."""
    REPLAY = auto()
    """History is to be played again. Until then the levels that stand on it carry a doubt."""
    REJECT = auto()
    """It is rejected as late, unless one of the above has found a use for it."""


class Case(Enum):
    RATE = auto()
    """The newest value of a rate, with nothing to correct."""
    LATE_RATE = auto()
    """The newest value, which a halt waits for or which has missed up to 20 opens."""
    NEEDED_OLDER_RATE = auto()
    """A newer value has come, but this one has missed just one open, or may serve the next, or a halt waits for it."""
    OLDER_RATE = auto()
    TODAYS = auto()
    """A close or a disruption of the last trading day that can be taken as it comes."""
    AFTER_SETTLE = auto()
    """The same, which changes a close that has been published."""
    KNOWN_AFTER_SETTLE = auto()
    """A close that has been published with this very price."""
    OUT_OF_ORDER = auto()
    """`max_jump` judges a close by the ticks and closes before it, and later ones have come since."""
    KNOWN_OUT_OF_ORDER = auto()
    AWAITED_CLOSE = auto()
    """An earlier day's close that a halt waits for."""
    NEEDED_EARLIER_CLOSE = auto()
    """An earlier day's first close, or one that another book has restated, up to 20 trading days on."""
    EARLIER = auto()
    """Any other close or disruption of an earlier trading day."""
    CLOSE_OF_A_HOLIDAY = auto()
    """One of a day on which the book did not trade. Only a note with a `lag` has a use for it."""


APPLY, RESUME, REPLAY, REJECT, NOTHING = Do.APPLY, Do.RESUME, Do.REPLAY, Do.REJECT, Do.NOTHING
# fmt: off
RULE: dict[Case, tuple[Do, Do, Do]] = {
    # History is replayed:       never                    by itself        by an operator
    Case.RATE:                  (APPLY | RESUME,          APPLY | RESUME,  APPLY | RESUME),
    Case.LATE_RATE:             (APPLY | RESUME,          APPLY | REPLAY,  APPLY | RESUME | REPLAY),
    Case.NEEDED_OLDER_RATE:     (REJECT,                  REPLAY,          REPLAY),
    Case.OLDER_RATE:            (REJECT,                  REJECT,          REJECT),
    Case.TODAYS:                (APPLY,                   APPLY,           APPLY),
    Case.AFTER_SETTLE:          (APPLY,                   APPLY,           REPLAY),
    Case.KNOWN_AFTER_SETTLE:    (APPLY,                   APPLY,           NOTHING),
    Case.OUT_OF_ORDER:          (APPLY,                   REPLAY,          REPLAY),
    Case.KNOWN_OUT_OF_ORDER:    (APPLY,                   REPLAY,          NOTHING),
    Case.AWAITED_CLOSE:         (APPLY | RESUME | REJECT, APPLY | REPLAY,  APPLY | RESUME | REPLAY),
    Case.NEEDED_EARLIER_CLOSE:  (APPLY | RESUME | REJECT, APPLY | REPLAY,  APPLY | RESUME | REPLAY),
    Case.EARLIER:               (APPLY | RESUME | REJECT, RESUME | REJECT, RESUME | REJECT),
    Case.CLOSE_OF_A_HOLIDAY:    (APPLY,                   APPLY,           APPLY),
}
# fmt: on
_COLUMN = {mode: column for column, mode in enumerate(get_args(Correcting))}


class Finding(NamedTuple):
    case: Case
    earliest_ns: int
    """How far back a replay would have to go."""

    def to_do(self, correcting: Correcting) -> Do:
        return RULE[self.case][_COLUMN[correcting]]


class Lateness:
    """Finds the case of each event."""

    def __init__(self, book: Book, market: Market, state: ChainState, arrays: KernelArrays) -> None:
        self._book = book
        self._market = market
        self._state = state
        self._arrays = arrays

    def of_rate(self, symbol: str, quote: Quote) -> Finding:
        newest = self._market.rates.get(symbol)
        is_newest = newest is None or newest.source == "book" or newest.ts_ns <= quote.ts_ns
        needed, other = (Case.LATE_RATE, Case.RATE) if is_newest else (Case.NEEDED_OLDER_RATE, Case.OLDER_RATE)
        if len(self._market.records) < 2:
            return Finding(other, quote.ts_ns)
        if self._is_awaited(symbol):
            return Finding(needed, self._start_of_halt_ns(quote))
        if newest and (newest.ts_ns, newest.value) == (quote.ts_ns, quote.value):
            return Finding(other, quote.ts_ns)
        opens_missed = self._opens_since(quote.ts_ns)
        # An older value that has missed no open matters only if the newest must wait for a trading day.
        may_serve_next_open = not opens_missed and not is_newest and symbol in self._market.trading_day_rates
        is_needed = may_serve_next_open or 1 <= opens_missed <= (TRADING_DAYS_TAKEN_IN if is_newest else 1)
        return Finding(needed if is_needed else other, quote.ts_ns)

    def of_todays_close(self, symbol: str, quote: Quote, is_late: bool) -> Finding:
        today = self._market.today
        is_published = today.settled and today.date > self._book.base_date
        is_published = is_published and symbol not in self._book.only_lagged_symbols
        is_known = is_published and today.has_official_close(symbol) and today.prices[symbol].value == quote.value
        if is_late and self._book.max_jump:
            is_before_close = quote.ts_ns < self._book.schedule.session(today.date).close_ns
            has_other = today.has_official_close(symbol) or symbol in today.refused_closes
            if is_before_close or (has_other and today.closes_through_ns > quote.ts_ns):
                return Finding(Case.KNOWN_OUT_OF_ORDER if is_known else Case.OUT_OF_ORDER, quote.ts_ns)
        after_settle = Case.KNOWN_AFTER_SETTLE if is_known else Case.AFTER_SETTLE
        return Finding(after_settle if is_published else Case.TODAYS, quote.ts_ns)

    def of_todays_disruption(self, quote: Quote) -> Finding:
        return Finding(Case.AFTER_SETTLE if self._market.today.settled else Case.TODAYS, quote.ts_ns)

    def of_earlier(self, symbol: str, quote: Quote, is_close: bool, is_restated: bool) -> Finding:
        if is_close and self._is_awaited(symbol):
            return Finding(Case.AWAITED_CLOSE, self._start_of_halt_ns(quote))
        if quote.day is None:
            is_lagged = symbol in self._book.lagged_symbols
            is_needed = is_lagged and 1 <= self._opens_since(quote.ts_ns) <= TRADING_DAYS_TAKEN_IN
        else:
            days_ago = self.trading_days_since(quote.day)
            is_recent = days_ago <= TRADING_DAYS_TAKEN_IN
            is_needed = is_recent and (is_restated or not self._arrays.had_official_close(symbol, days_ago))
        other = Case.EARLIER if quote.day else Case.CLOSE_OF_A_HOLIDAY
        return Finding(Case.NEEDED_EARLIER_CLOSE if is_close and is_needed else other, quote.ts_ns)

    def trading_days_since(self, day: date) -> int:
        return self._opens_since(self._book.schedule.settle_ns(day))

    def _is_awaited(self, symbol: str) -> bool:
        halted = self._state.halted
        readers = self._book.dependents[symbol] if halted else ()
        return any(symbol in halted[id].awaited for id in readers if id in halted)

    def _start_of_halt_ns(self, quote: Quote) -> int:
        """The halted days are played again from their start, so that every tick during the halt counts."""
        return min(quote.ts_ns, self._book.schedule.action_ns(self._market.records[0].date) + 1)

    def _opens_since(self, ts_ns: int) -> int:
        """Counts the opens since this time, up to one more than are ever taken in."""
        schedule, day, count = self._book.schedule, self._market.today.date, 0
        while count <= TRADING_DAYS_TAKEN_IN and ts_ns <= schedule.action_ns(day):
            day = schedule.calendar.shift(day, -1)
            count += 1
        return count
