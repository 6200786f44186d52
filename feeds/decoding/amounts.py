"""Exact arithmetic on numbers as they were written: scaling a price, and the mid of a bid and an ask.

Both work in decimal and give digits again, so a price is rounded to a float once. 104931 scaled by 0.1 is then the
same float as 10493.1 written out, which multiplying floats does not promise. Text that is not a finite number is
given back as it came, for feeds.decoding.checks to refuse in its own words.
"""

import re
from decimal import Context, Decimal

_FINITE = re.compile(r"[+-]?(\d{1,60}(\.\d{0,60})?|\.\d{1,60})(e[+-]?\d{1,3})?", re.ASCII | re.IGNORECASE)
_EXACT = Context(prec=300)
"""Enough digits for the product of any two numbers that `_FINITE` matches."""
_HALF = Decimal("0.5")
NO_PRICE_MARKS = tuple(mark for bits in (32, 64) for mark in (2 ** (bits - 1) - 1, -(2 ** (bits - 1)), 2**bits - 1))
NO_PRICE = frozenset(text for mark in NO_PRICE_MARKS for text in (str(mark), repr(float(mark))))
"""Feeds with prices in 32 or 64 bits write an end of that range for "none". Scaled, it would pass for a price."""


def decimal_of(written: str) -> Decimal | None:
    """None if the text is not a finite number with a point for its decimal mark."""
    text = written.strip()
    return Decimal(text) if _FINITE.fullmatch(text) else None


def factor_of(scale: float) -> Decimal:
    """A scale as the user wrote it: 1e-9 is one billionth, not the float nearest to that."""
    return Decimal(repr(scale))


def scaled(written: str, scale: float) -> str:
    """The digits of `written` times `scale`."""
    number = decimal_of(written)
    if number is None or scale == 1:
        return written
    return str(_EXACT.multiply(number, factor_of(scale)))


def mid(bid: str | None, ask: str | None, may_be_negative: bool = False, scale: float = 1) -> str | None:
    """The digits of the mid, or None for a quote that is crossed or lacks a side. Such a quote is skipped.

    Feeds write 0 for an empty side of the book. So 0 is no price, unless the symbol `may_be_negative`, as a rate may.
    Others hold the place with a bid of 0.01 or an ask of 99999. As in files, a quote therefore lacks a side if its ask
    is at least twice its bid, and more than 1 above it once scaled. The mid itself is not scaled.
    """
    if bid is None or ask is None or not bid.strip() or not ask.strip() or not NO_PRICE.isdisjoint((bid, ask)):
        return None
    bid_number = decimal_of(bid)
    ask_number = decimal_of(ask)
    if bid_number is None:
        return bid
    if ask_number is None:
        return ask
    lacks_a_side = not may_be_negative and 0 in (bid_number, ask_number)
    is_wide = 0 < 2 * bid_number <= ask_number and (ask_number - bid_number) * factor_of(scale) > 1
    if lacks_a_side or (is_wide and not may_be_negative) or bid_number > ask_number:
        return None
    if bid_number < 0 and not may_be_negative:
        return bid
    return str(_EXACT.multiply(_EXACT.add(bid_number, ask_number), _HALF))
