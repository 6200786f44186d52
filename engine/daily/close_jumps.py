"""The guard on closes that no tick bears out. Such a close is compared with the last price, after corporate actions.

| The close | Without `max_jump` | With it |
|---|---|---|
| Jumps, or contradicts that day's split | Counts, with a doubt and a warning | The same |
| Is off by a power of ten | The same | Is rejected, until it is sent again |

A real crash must not stop an index, so nothing else is rejected. A close beside fresh ticks is judged by those instead:
see engine.daily.inputs.
"""

from math import inf, isnan, log

from engine.book.book import Book
from engine.daily.input_warnings import InputWarnings
from engine.daily.market import Market
from engine.definitions.jumps import JUMP_FACTOR, cause_of, is_jump, power_of_ten
from engine.kernel.arrays import KernelArrays

_FIRST_RULES_VERSION = 3
_SMALLEST_SPLIT_JUDGED = log(1.1)
_WIDEST_MOVE_ON_A_SPLIT = log(1.2)


class CloseGuard:
    """Lists the symbols whose close is suspect in the day's `jumped_closes`, from which the doubts are made."""

    def __init__(self, book: Book, market: Market, arrays: KernelArrays, warnings: InputWarnings) -> None:
        self._book = book
        self._market = market
        self._arrays = arrays
        self._warnings = warnings

    def refusal(self, symbol: str, price: float) -> str | None:
        """Why `max_jump` rejects a close of today that has no fresh tick beside it. None: the close counts."""
        arrays, today = self._arrays, self._market.today
        last = arrays.expected_price(symbol)
        if not self._is_on or not arrays.is_jump(price, last) or not (power := power_of_ten(price, last)):
            return None
        held = arrays.held_tick(symbol)
        if today.refused_closes.get(symbol) == price or (held and not arrays.is_jump(price, held[0])):
            return None
        if today.has_official_close(symbol) and not arrays.is_jump(price, today.prices[symbol].value):
            return None
        today.refused_closes[symbol] = price
        return (
            f"this close is off by a factor of {10 ** abs(power):,} from the last price, {last:.12g}, as in another "
            "unit. If it is right, send it again on the same topic, with a new `id` or none. In a file, repeat its row."
        )

    def judge_day(self) -> None:
        """Judges every close at `settle`, once the day's prices are complete."""
        if not self._is_on:
            return
        today, before, indices = self._market.today, self._market.before.prices, self._book.indices
        calm = min(JUMP_FACTOR - 1, (self._book.max_jump or inf) / 100)
        for symbol, quote in today.prices.items():
            # Nearly every close is near the one before it, and a long history has millions.
            last = before.get(symbol, quote).value
            if abs(quote.value - last) >= calm * min(quote.value, last) and symbol not in indices:
                self.judge(symbol)
        for symbol in (*today.actions_of, *today.refused_closes):
            self.judge(symbol)

    def judge(self, symbol: str) -> None:
        """Judges one symbol's close. One that comes after `settle` is judged again."""
        if not self._is_on:
            return
        today = self._market.today
        today.jumped_closes.discard(symbol)
        quote = today.prices.get(symbol)
        has_ticked = self._arrays.has_ticked(symbol, self._book.schedule.action_ns(today.date) + 1)
        if symbol in today.refused_closes and not today.has_official_close(symbol) and not has_ticked:
            today.jumped_closes.add(symbol)  # The index stands on an older price, and the reject says why.
        elif quote is None or quote.day != today.date or quote.source == "book":
            return
        elif today.split_ratio(symbol) != 1:
            self._judge_split(symbol, quote.value)
        elif not has_ticked:
            self._judge_jump(symbol, quote.value)

    @property
    def _is_on(self) -> bool:
        return self._book.rules_version >= _FIRST_RULES_VERSION

    def _judge_jump(self, symbol: str, price: float) -> None:
        last, day = self._arrays.expected_price(symbol), self._market.today.date
        if isnan(last) or not (is_jump(price, last) or self._arrays.is_jump(price, last)):
            return
        cause = cause_of(price, last)
        # A wild week would fill the log, so a symbol's moves are named once. Each plain slip is named.
        kind = f"jump {cause.kind} {day if cause.kind in ('unit', 'placeholder') else ''}"
        self._doubt(symbol, kind, f"jumps from {last:.12g} to {price:.12g}, and counts. {cause.words}")

    def _judge_split(self, symbol: str, price: float) -> None:
        """Ticks do not bear out a split, since they would be just as wrong. So it is judged on any day."""
        today, previous = self._market.today, self._market.before.prices.get(symbol)
        if previous is None:
            return
        expected, ratio = previous.value, today.split_ratio(symbol)
        for action in today.actions_of[symbol]:
            expected = action.price_after(expected)
        if not (expected > 0 and price > 0):
            return
        gap, step = log(price / expected), log(ratio)
        is_large = abs(step) >= _SMALLEST_SPLIT_JUDGED
        if is_large and abs(gap - 2 * step) < abs(step) / 2:
            cause = f"The ratio may be upside down: give new shares per old, {1 / ratio:.12g}."
        elif is_large and abs(gap - step) < abs(step) / 2:
            cause = "The prices may be adjusted already, the split given twice, or its ex-date wrong."
        elif (is_large and abs(gap) > _WIDEST_MOVE_ON_A_SPLIT) or is_jump(price, expected):
            cause = "Check its ratio and its ex-date."
        else:
            return
        words = f"is {price:.12g}, but that day's split of {ratio:.12g} would make {expected:.12g} of"
        self._doubt(symbol, f"split {today.date}", f"{words} {previous.value:.12g}. {cause}")

    def _doubt(self, symbol: str, kind: str, words: str) -> None:
        today = self._market.today
        today.jumped_closes.add(symbol)
        if today.date >= self._book.base_date:
            self._warnings.add(kind, symbol, f"doubt on {today.date}: the close of {symbol} {words}")
