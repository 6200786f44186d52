"""Scales a column of written numbers, and takes the mids of two, to the same floats as feeds.decoding.amounts.

A number is held as whole digits and a count of decimals. While the digits stay under 2**53 and the power of ten is an
exact float, one division rounds correctly. Every other number comes out as NaN, for Python to read.
"""

import numpy as np
from numpy.typing import NDArray

from feeds.decoding.amounts import NO_PRICE_MARKS, factor_of
from feeds.decoding.fast.field_scanners import Cells
from feeds.decoding.fast.value_parsers import read_decimals

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]

_EXACT_BELOW = 2.0**53
_MARKS = np.array(NO_PRICE_MARKS, np.float64)
_LEAST_MARK = float(np.abs(_MARKS).min())
_MAX_POWER = 22
_POWERS = np.array([float(10**power) for power in range(_MAX_POWER + 1)])


def without_marks(numbers: Floats) -> Floats:
    """With NaN in place of what may be a feed's mark for no price."""
    if np.fmax.reduce(numbers, initial=0) < _LEAST_MARK and np.fmin.reduce(numbers, initial=0) > -_LEAST_MARK:
        return numbers
    return np.where(np.isin(numbers, _MARKS), np.nan, numbers)


def read_scaled(cells: Cells, scale: float) -> Floats:
    digits, decimals = read_decimals(cells)
    return _scaled(without_marks(digits), decimals, scale)


def read_mids(bids: Cells, asks: Cells, may_be_negative: Mask, scale: float) -> tuple[Floats, Mask]:
    """The scaled mids, and which quotes are surely crossed or lack a side."""
    bid, bid_decimals = read_decimals(bids)
    ask, ask_decimals = read_decimals(asks)
    decimals = np.maximum(bid_decimals, ask_decimals)
    bid = _if_exact(without_marks(bid) * _POWERS[decimals - bid_decimals])
    ask = _if_exact(without_marks(ask) * _POWERS[decimals - ask_decimals])

    is_read = ~np.isnan(bid + ask)
    has_empty_side = (bids.starts == bids.ends) | (asks.starts == asks.ends)
    has_zero_side = is_read & ~may_be_negative & ((bid == 0) | (ask == 0))
    is_unusable = has_empty_side | has_zero_side | (bid > ask)
    is_doubled = ~may_be_negative & (bid > 0) & (ask >= 2 * bid)
    if is_doubled.any():
        is_unusable |= is_doubled & (_scaled(ask - bid, decimals, scale) > 1)
    # Half of a sum is five times it, with one more decimal.
    mids = _scaled((bid + ask) * 5, decimals + 1, scale)
    mids[is_unusable | ((bid < 0) & ~may_be_negative)] = np.nan
    return mids, is_unusable


def _scaled(digits: Floats, decimals: NDArray[np.int64], scale: float) -> Floats:
    factor = factor_of(scale).normalize()
    exponent = int(factor.as_tuple().exponent)
    digits = _if_exact(digits * float(factor.scaleb(-exponent)))
    shift = decimals - exponent
    powers = _POWERS[np.minimum(np.abs(shift), _MAX_POWER)]
    numbers: Floats = np.where(shift >= 0, digits / powers, digits * powers)
    numbers[np.abs(shift) > _MAX_POWER] = np.nan
    return numbers


def _if_exact(digits: Floats) -> Floats:
    return np.where(np.abs(digits) < _EXACT_BELOW, digits, np.nan)
