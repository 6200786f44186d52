"""What the prices of one file mean: fractions, signs, a scale, and the mid of a quote.

Each is read in two ways that must agree: a row at a time in `digits`, and a column at a time for the fast path.
"""

import math
import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from engine.book.book import Book
from engine.definitions.events import Role
from feeds.decoding.amounts import decimal_of, factor_of, mid, scaled
from feeds.decoding.reasons import Ambiguous, shown
from feeds.files.dialect.numbers import NO_VALUE, NumberStyle, fraction_digits, is_blank, is_fraction, is_number
from feeds.files.options import ReadOptions

Floats = NDArray[np.float64]

WIDE_QUOTE = 1.1
"""An ask of more than this many times the bid may only hold the place, so Python looks at it."""

_SIGNS = re.compile(r"^(?:[+\-\u2212]{1,2}|[▲▼△▽↑↓] ?)")
_BOND_POINTS = range(70, 200)
_BILLION = 1e9


class PriceStyle:
    """One file's way to write a price, as the options and its first rows show it."""

    def __init__(
        self, book: Book, options: ReadOptions, numbers: NumberStyle | None, sample: Sequence[str], is_korean: bool
    ) -> None:
        """`numbers` is None where the format fixes their spelling."""
        self._book = book
        self._options = options
        self.numbers = numbers
        self._scales = options.scales()
        written = [cell for cell in sample if cell.lower() not in NO_VALUE]
        with_apostrophe = [cell for cell in written if re.search("['\u2019]", cell)]
        fractions = list(filter(is_fraction, written))
        self.may_have_fractions = bool(options.fractions) or (
            2 * len(fractions) >= len(written) > 0 and all(map(is_fraction, with_apostrophe))
        )
        signs = [match[0] for cell in written if (match := _SIGNS.match(cell))]
        self._signs_show_direction = any(sign != "-" for sign in signs) or (is_korean and bool(signs))
        """A price that could be negative would not be written +71500, nor be a Korean stock's."""
        self._is_mostly_signed = 2 * len(signs) > len(written) > 1

    @property
    def changes_amounts(self) -> bool:
        return bool(self._scales) or self._options.signs == "drop"

    @property
    def doubts_signs(self) -> bool:
        return self._signs_show_direction and self._options.signs is None

    def digits(self, symbol: str, role: Role, price: object) -> object:
        """A price in plain digits. What is no number comes back as it is, for the checks to refuse."""
        return self._digits(symbol, role, price) if isinstance(price, str) else price

    def mid(self, symbol: str, role: Role, bid: object, ask: object) -> str | None:
        """None for a quote that is crossed or lacks a side."""
        if is_blank(bid) or is_blank(ask):
            return None
        bid_digits = self._digits(symbol, role, str(bid))
        ask_digits = self._digits(symbol, role, str(ask))
        # A future may trade below zero, but in a vendor's file its 0 is an empty side.
        is_negative_future = role == Role.FUTURE and bid_digits.startswith("-")
        return mid(bid_digits, ask_digits, may_be_negative=role == Role.RATE or is_negative_future)

    def has_placeholder(self, symbol: str, role: Role, bid: object, ask: object) -> bool:
        """Of a quote without a mid: whether that is because a side only holds the place, as an ask of 99999 does."""
        low, high = (
            None if is_blank(side) else decimal_of(self._digits(symbol, role, str(side))) for side in (bid, ask)
        )
        return low is not None and high is not None and 0 < low < high

    def _digits(self, symbol: str, role: Role, text: str) -> str:
        if role == Role.RATE:
            digits = self._plain(text, role)
        else:
            unsigned = self._without_sign(symbol, text, role)
            digits = self._from_fraction(symbol, unsigned) or self._plain(unsigned, role)
        scale = self._scale_of(symbol, role)
        return digits if scale == 1 else scaled(digits, scale)

    def _plain(self, text: str, role: Role) -> str:
        return self.numbers.plain(text, percent=role == Role.RATE) if self.numbers else text

    def _scale_of(self, symbol: str, role: Role) -> float:
        return self._scales.get(symbol) or (1.0 if role == Role.RATE else self._scales.get("", 1.0))

    def _without_sign(self, symbol: str, text: str, role: Role) -> str:
        match = _SIGNS.match(text)
        if match is None or self._options.signs == "keep" or not is_number(text[match.end() :]):
            return text
        if self._options.signs == "drop":
            return text[match.end() :]
        is_near_base = (
            0.5 < float(decimal_of(text[match.end() :]) or 0) / (self._book.base_prices.get(symbol) or math.inf) < 2
        )
        is_likely = self._signs_show_direction or (role == Role.PRICE and (self._is_mostly_signed or is_near_base))
        if match[0] != "+" and is_likely:
            raise Ambiguous(
                "bad_price",
                f"the sign of {shown(text)} may show only the day's direction, as Korean brokers write it",
                "Give --signs drop if so, or --signs keep if the price is below zero",
            )
        return text

    def _from_fraction(self, symbol: str, text: str) -> str | None:
        if not self.may_have_fractions or not is_fraction(text):
            return None
        if self._options.fractions:
            if digits := fraction_digits(text, self._options.fractions):
                return digits
            cause = f"{shown(text)} is not a price in {self._options.fractions}"
            raise Ambiguous("bad_price", cause, "Choose among --fractions 32nds, 256ths and 8ths")
        fix = "Give --fractions 32nds (futures), 256ths (bonds) or 8ths (grains)"
        if not is_number(text):
            raise Ambiguous("bad_price", f"{shown(text)} looks like points and 32nds, or other fractions", fix)
        points, thousands = map(int, re.split("['\u2019]", text.lstrip("-").partition(".")[0]))
        if base_price := abs(self._book.base_prices.get(symbol, 0.0)):
            is_fraction_likely = base_price < math.sqrt(max(points, 1) * (1000 * points + thousands))
        else:
            is_fraction_likely = points in _BOND_POINTS and not self._options.decimal
            fix += ". If it parts thousands, give --decimal point"
        if is_fraction_likely and symbol not in self._scales and "" not in self._scales:
            raise Ambiguous("bad_price", f"{shown(text)} looks like points and 32nds rather than thousands", fix)
        return None

    def of_column(self, prices: Floats, symbols: Sequence[tuple[str, Role | None]], codes: NDArray[np.int32]) -> Floats:
        """With signs dropped and scales applied. `codes` gives each row's symbol. NaN leaves a row to `digits`."""
        if self._options.signs == "drop":
            is_rate = np.array([role == Role.RATE for _, role in symbols]).take(codes)
            prices = np.where(is_rate, prices, np.abs(prices))
        divisors = np.array([self._divisor(symbol, role) for symbol, role in symbols]).take(codes)
        # One division of two whole numbers rounds as the exact product does.
        is_exact = (divisors == 1) | ((prices == np.floor(prices)) & (np.abs(prices) < 2**53))
        return np.where(is_exact, prices / divisors, np.nan)

    def _divisor(self, symbol: str, role: Role | None) -> float:
        divisor = 1 / factor_of(1.0 if role is None else self._scale_of(symbol, role))
        return float(divisor) if divisor == int(divisor) and divisor < 2**53 else math.nan


def mids_of(bids: Floats, asks: Floats) -> Floats:
    """In whole billionths, so that only the last step rounds. NaN leaves a row to `PriceStyle.mid`."""
    bid_units = np.rint(bids * _BILLION)
    ask_units = np.rint(asks * _BILLION)
    are_exact = (bid_units / _BILLION == bids) & (ask_units / _BILLION == asks) & (asks < 1e6)
    is_narrow = (bids > 0) & (bids <= asks) & ((asks <= WIDE_QUOTE * bids) | (asks - bids <= 1))
    return np.where(are_exact & is_narrow, (bid_units + ask_units) / (2 * _BILLION), np.nan)
