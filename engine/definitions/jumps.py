"""What a jump from one price to the next most likely is. The engine's guard on closes and the readers share this."""

import math
import re
from typing import Literal, NamedTuple

JUMP_FACTOR = 1.5
"""A price jumps if it is this many times the one before it, or that much smaller."""

_NEAR_A_POWER_OF_TEN = math.log10(1.25)
_NEAR_A_WHOLE_FACTOR = 0.04
_LARGEST_SPLIT = 50
_NINES = re.compile(r"1?9{4,}(\.9*|\.0)?|999(\.9+|\.0)")
_LARGEST_INTEGERS = ("2147483", "4294967", "9223372", "1844674", "3402823")
"""The first digits of the largest 32-bit and 64-bit integers, and of the largest 32-bit float, under any scale."""


class Cause(NamedTuple):
    """The likely cause of a jump, with a sentence that names it and the cure."""

    kind: Literal["placeholder", "unit", "split", "unknown"]
    words: str


def is_jump(price: float, last: float) -> bool:
    """Whether a price is JUMP_FACTOR or more from the last one, or has another sign."""
    if price * last > 0:
        return not 1 / JUMP_FACTOR < price / last < JUMP_FACTOR
    return price != last


def power_of_ten(price: float, last: float) -> int:
    """2 if a price is about 100 times the last one, -2 if about a hundredth, and 0 if it is off by no such factor.

    These are the round factors that no market makes. Twice and half are not among them: GameStop did both in 2021.
    """
    if not price * last > 0:
        return 0
    digits = math.log10(price / last)
    return round(digits) if abs(digits - round(digits)) <= _NEAR_A_POWER_OF_TEN else 0


def is_placeholder(price: float) -> bool:
    """Whether vendors write this number for "no price". It may be a real price, so ask only about one that jumps."""
    size = abs(float(price))
    return (
        size == 0 or bool(_NINES.fullmatch(repr(size))) or f"{size:.9e}".replace(".", "").startswith(_LARGEST_INTEGERS)
    )


def cause_of(price: float, last: float) -> Cause:
    for each in (price, last):
        if is_placeholder(each):
            return Cause("placeholder", f"{each:.12g} looks like a vendor's mark for no price. If so, leave it out.")
    if power := power_of_ten(price, last):
        words = f"A factor of {10 ** abs(power):,} points to another unit or a misplaced decimal mark"
        return Cause("unit", f"{words}{', or to a split that is not given' * (abs(power) == 1)}. Correct the input.")
    factor = max(price / last, last / price)
    if 2 <= round(factor) <= _LARGEST_SPLIT and abs(factor / round(factor) - 1) <= _NEAR_A_WHOLE_FACTOR:
        ratio = round(factor) if price < last else 1 / round(factor)
        return Cause("split", f"If it is no real move, a split may be missing: give a `split` event of {ratio:.12g}.")
    return Cause("unknown", "If it is no real move, correct the price, or give the corporate action behind it.")
