"""Kernels that read a whole column of texts: times, numbers, names and ids.

They read only the commonest spellings, and must give exactly what timestamps.py and checks.py give. They mark
every other text as unread.
"""

import numpy as np
from numpy.typing import NDArray

from engine.definitions.events import HASHED_ID_PREFIX
from engine.kernel.jit import compiled
from feeds.decoding.fast.byte_access import Bytes, byte_at, helper, wide, word_at, word_before
from feeds.decoding.fast.field_scanners import Cells, Places

UNREAD, INSTANT, LOCAL, DATE = range(4)
"""The form of a time. LOCAL and DATE count nanoseconds on the wall clock, as if it showed UTC."""

_SPACE, _QUOTE, _PLUS, _MINUS, _POINT, _ZERO, _COLON, _T, _Z, _TILDE = b' "+-.0:TZ~'
_NOT_DIGITS = -(10**6)
_NO_TIME = -(2**62)
_DAY_NS = 86_400 * 10**9
_MAX_DIGITS = 18
_LONGEST_ID = 200
_WHOLE_POWERS = np.array([10**power for power in range(19)], np.int64)
_POWERS = _WHOLE_POWERS.astype(np.float64)
_MONTH_STARTS = np.arange("1901-01", "2099-02", dtype="datetime64[M]").astype("datetime64[D]").astype(np.int64)
"""In days since 1970. The first and last year of the allowed range are left to Python."""
_FNV_START = np.uint64(0xCBF29CE484222325)
_FNV_PRIME = np.uint64(0x100000001B3)
_GOLDEN_RATIO = np.uint64(0x9E3779B97F4A7C15)
_HASH_PREFIX = np.array(list(HASHED_ID_PREFIX.encode()))
_HASH_DIGITS = 16
_HEX_DIGITS = np.array(["0123456789abcdef".find(chr(byte)) for byte in range(256)])


def read_times(cells: Cells, joint: str = " ") -> tuple[NDArray[np.int64], Bytes]:
    """Nanoseconds and forms. `joint` may stand between date and time, as "T" may."""
    ns = np.empty(len(cells.starts), np.int64)
    forms = np.empty(len(cells.starts), np.uint8)
    _read_times(*cells, ord(joint), ns, forms)
    return ns, forms


def read_numbers(cells: Cells, decimal_mark: str | None = ".") -> NDArray[np.float64]:
    """NaN where unread. Without a decimal mark, only whole numbers are read."""
    numbers = np.empty(len(cells.starts), np.float64)
    _read_numbers(*cells, ord(decimal_mark) if decimal_mark else -1, numbers)
    return numbers


def read_decimals(cells: Cells) -> tuple[NDArray[np.float64], NDArray[np.int64]]:
    """Each number's digits as a whole number, NaN where unread, and how many of them follow the point."""
    digits = np.empty(len(cells.starts), np.float64)
    decimals = np.zeros(len(cells.starts), np.int64)
    _read_decimals(*cells, digits, decimals)
    return digits, decimals


def read_names(cells: Cells) -> tuple[list[bytes], Places]:
    """The distinct texts, and each row's place among them."""
    rows = len(cells.starts)
    codes, first_rows = np.empty((2, rows), np.int32)
    count = _number_names(*cells, np.zeros(2 << rows.bit_length(), np.int32), codes, first_rows)
    data = cells.data.data
    first_rows = first_rows[:count]
    spans = zip(cells.starts[first_rows].tolist(), cells.ends[first_rows].tolist(), strict=True)
    return [data[start:end].tobytes() for start, end in spans], codes


def read_idents(cells: Cells) -> tuple[NDArray[np.uint64], NDArray[np.bool_]]:
    """The hashes of ids, 0 for an empty one, and which rows were read."""
    idents = np.empty(len(cells.starts), np.uint64)
    read = np.empty(len(cells.starts), np.bool_)
    _hash_ids(*cells, idents, read)
    return idents, read


@helper
def _two_digits(data: Bytes, at: int) -> int:
    tens = byte_at(data, at) - _ZERO
    ones = byte_at(data, at + 1) - _ZERO
    return tens * 10 + ones if (tens >= 0) & (tens <= 9) & (ones >= 0) & (ones <= 9) else _NOT_DIGITS


@helper
def _digits(data: Bytes, at: int, end: int, value: int) -> tuple[int, int]:
    """Appends a run of digits to `value`, and gives the place after it. The caller rules out overflow by its length."""
    while at < end:
        digit = byte_at(data, at) - _ZERO
        if (digit < 0) | (digit > 9):
            break
        value = value * 10 + digit
        at += 1
    return value, at


@compiled
def _read_times(data: Bytes, starts: Places, ends: Places, joint: int, ns: NDArray[np.int64], forms: Bytes) -> None:
    # most ticks are in the same minute as the one before
    known_text = (wide(0), wide(0))
    minute_ns = _NO_TIME
    for row in range(len(starts)):
        start = wide(starts[row])
        end = wide(ends[row])
        value = 0
        form = UNREAD
        if end - start >= 19 and byte_at(data, start + 4) == _MINUS:
            text = word_at(data, start), word_at(data, start + 8)
            if text != known_text:
                known_text = text
                minute_ns = _minute_ns(data, start, joint)
            if minute_ns != _NO_TIME:
                value, form = _from_seconds_on(data, start + 16, end, minute_ns)
        elif end - start == 10 and byte_at(data, start + 4) == _MINUS:
            value = _date_ns(data, start)
            form = UNREAD if value == _NO_TIME else DATE
        elif end - start >= 10:
            value, form = _epoch(data, start, end)
        ns[row] = value
        forms[row] = form


@helper
def _date_ns(data: Bytes, start: int) -> int:
    """2024-01-04"""
    year = _two_digits(data, start) * 100 + _two_digits(data, start + 2)
    month = _two_digits(data, start + 5)
    day = _two_digits(data, start + 8)
    if (year <= 1900) | (year >= 2099) | (month < 1) | (month > 12) | (byte_at(data, start + 7) != _MINUS):
        return _NO_TIME
    months = (year - 1901) * 12 + month - 1
    days = _MONTH_STARTS[months] + day - 1
    return wide(days * _DAY_NS) if (day >= 1) & (days < _MONTH_STARTS[months + 1]) else _NO_TIME


@helper
def _clock_ns(data: Bytes, at: int) -> int:
    """09:00"""
    hour = _two_digits(data, at)
    minute = _two_digits(data, at + 3)
    good = (hour | minute >= 0) & (hour < 24) & (minute < 60) & (byte_at(data, at + 2) == _COLON)
    return (hour * 60 + minute) * 60 * 10**9 if good else _NO_TIME


@helper
def _minute_ns(data: Bytes, start: int, joint: int) -> int:
    """2024-01-04T09:00"""
    date_ns = _date_ns(data, start)
    between = byte_at(data, start + 10)
    clock_ns = _clock_ns(data, start + 11)
    good = (date_ns != _NO_TIME) & ((between == _T) | (between == joint)) & (clock_ns != _NO_TIME)
    return date_ns + clock_ns if good else _NO_TIME


@helper
def _from_seconds_on(data: Bytes, start: int, end: int, minute_ns: int) -> tuple[int, int]:
    """:15.25+01:00, or that without fraction or offset."""
    second = _two_digits(data, start + 1)
    at = start + 3
    good = (byte_at(data, start) == _COLON) & (second >= 0) & (second < 60)
    wall_ns = minute_ns + second * 10**9
    if at < end and byte_at(data, at) == _POINT:
        fraction, at = _digits(data, at + 1, min(end, at + 10), wide(0))
        good &= at > start + 4
        wall_ns += fraction * _WHOLE_POWERS[start + 13 - at]
    if not good or (wall_ns == minute_ns and wall_ns % _DAY_NS == 0):  # midnight may stand for a bare date
        return 0, UNREAD
    if at == end:
        return wall_ns, LOCAL
    sign = byte_at(data, at)
    if at + 1 == end and sign == _Z:
        return wall_ns, INSTANT
    offset_ns = _clock_ns(data, at + 1) if at + 6 == end and (sign == _PLUS) | (sign == _MINUS) else _NO_TIME
    if offset_ns == _NO_TIME:
        return 0, UNREAD
    return wall_ns - offset_ns if sign == _PLUS else wall_ns + offset_ns, INSTANT


@helper
def _epoch(data: Bytes, start: int, end: int) -> tuple[int, int]:
    """From 2001 to 2096: 10, 13, 16 or 19 digits, of which the first is 1, 2 or 3."""
    whole, at = _digits(data, start, end, wide(0))
    spare = 19 - (at - start)
    if spare < 0 or spare > 9 or spare % 3 or not 1 <= byte_at(data, start) - _ZERO <= 3:
        return 0, UNREAD
    if at + 1 < end and byte_at(data, at) == _POINT:
        whole, at = _digits(data, at + 1, min(end, at + 1 + spare), whole)
        spare = 20 - (at - start)
    return whole * _WHOLE_POWERS[spare], INSTANT if at == end else UNREAD


@compiled
def _read_numbers(data: Bytes, starts: Places, ends: Places, decimal_mark: int, numbers: NDArray[np.float64]) -> None:
    for row in range(len(starts)):
        start = wide(starts[row])
        end = wide(ends[row])
        negative = start < end and byte_at(data, start) == _MINUS
        start += negative
        whole, at = _digits(data, start, end, wide(0))
        digits = at - start
        decimals = 0
        if at < end and byte_at(data, at) == decimal_mark:
            decimals = end - at - 1
            whole, at = _digits(data, at + 1, end, whole)
        if at == end and digits > 0 and digits + decimals <= _MAX_DIGITS:
            number = _nearest_quotient(whole, _POWERS[decimals])
            numbers[row] = -number if negative else number
        else:
            numbers[row] = np.nan


@compiled
def _read_decimals(
    data: Bytes, starts: Places, ends: Places, digits: NDArray[np.float64], decimals: NDArray[np.int64]
) -> None:
    for row in range(len(starts)):
        start = wide(starts[row])
        end = wide(ends[row])
        is_negative = start < end and byte_at(data, start) == _MINUS
        start += is_negative
        whole, point = _digits(data, start, end, wide(0))
        at = point
        if point < end and byte_at(data, point) == _POINT:
            whole, at = _digits(data, point + 1, end, whole)
        digits[row] = np.nan
        if at == end and point > start and end - start <= _MAX_DIGITS:
            places = max(end - point - 1, 0)
            while places and whole % 10 == 0:
                whole //= 10
                places -= 1
            digits[row] = -float(whole) if is_negative else float(whole)
            decimals[row] = places


@helper
def _nearest_quotient(whole: int, power: float) -> float:
    """The float nearest to whole / power, or NaN where that is too close to call.

    Up to 2**53 both are exact floats, and division rounds correctly. Above it, Dekker's exact product gives the
    remainder of a first quotient, and the remainder corrects it.
    """
    rounded = float(whole)
    quotient = rounded / power
    if whole <= 2**53:
        return quotient
    correction = (rounded - quotient * power - product_error(quotient, power) + (whole - int(rounded))) / power
    nearest = quotient + correction * (1 - 1e-9)
    return nearest if nearest == quotient + correction * (1 + 1e-9) else np.nan


@helper
def product_error(left: float, right: float) -> float:
    """Exactly what rounding took from `left * right`, by Dekker's method."""
    left_high, left_low = _halves(left)
    right_high, right_low = _halves(right)
    error = left_high * right_high - left * right
    return error + left_high * right_low + left_low * right_high + left_low * right_low


@helper
def _halves(value: float) -> tuple[float, float]:
    scaled = value * (2**27 + 1)
    high = scaled - (scaled - value)
    return high, value - high


@helper
def _fnv(data: Bytes, start: int, end: int) -> np.uint64:
    hashed = _FNV_START
    for at in range(start, end):
        hashed = (hashed ^ np.uint64(byte_at(data, at))) * _FNV_PRIME
    return hashed


@helper
def _name_hash(data: Bytes, start: int, end: int) -> int:
    hashed = np.uint64(0)
    while start < end:
        hashed = (hashed ^ hashed >> np.uint64(32) ^ np.uint64(word_before(data, start, end))) * _GOLDEN_RATIO
        start += 8
    # A product's low bits depend only on the first bytes, and names often differ only in their last.
    return wide((hashed ^ hashed >> np.uint64(32)) * _GOLDEN_RATIO >> np.uint64(32))


@helper
def _is_same_text(data: Bytes, start: int, end: int, other_start: int, other_end: int) -> bool:
    if end - start != other_end - other_start:
        return False
    while start < end and word_before(data, start, end) == word_before(data, other_start, other_end):
        start += 8
        other_start += 8
    return start >= end


@compiled
def _number_names(data: Bytes, starts: Places, ends: Places, slots: Places, codes: Places, first_rows: Places) -> int:
    """`slots` is a hash table with open addressing, at most half full. It holds code + 1, or 0."""
    count = 0
    for row in range(len(starts)):
        start = wide(starts[row])
        end = wide(ends[row])
        slot = _name_hash(data, start, end) & (len(slots) - 1)
        while slots[slot]:
            other = np.uint32(first_rows[np.uint32(slots[slot] - 1)])
            if _is_same_text(data, start, end, wide(starts[other]), wide(ends[other])):
                break
            slot = (slot + 1) & (len(slots) - 1)
        if not slots[slot]:
            first_rows[count] = row
            count += 1
            slots[slot] = count
        codes[row] = slots[slot] - 1
    return count


@compiled
def _hash_ids(data: Bytes, starts: Places, ends: Places, idents: NDArray[np.uint64], read: NDArray[np.bool_]) -> None:
    for row in range(len(starts)):
        start = wide(starts[row])
        end = wide(ends[row])
        visible = end - start <= _LONGEST_ID
        for at in range(start, end):
            byte = byte_at(data, at)
            visible &= (byte > _QUOTE) & (byte <= _TILDE)
        idents[row] = max(_fnv(data, start, end), np.uint64(1)) if end > start else np.uint64(0)
        read[row] = visible
        if end - start == len(_HASH_PREFIX) + _HASH_DIGITS and byte_at(data, start + 5) == _COLON:
            idents[row], read[row] = _written_hash(data, start)


@helper
def _written_hash(data: Bytes, start: int) -> tuple[np.uint64, bool]:
    """The hash in an id that `gearing feed` wrote, and whether this is such an id."""
    is_hash = True
    for place in range(len(_HASH_PREFIX)):
        is_hash &= byte_at(data, start + place) == _HASH_PREFIX[place]
    hashed = np.uint64(0)
    for at in range(start + len(_HASH_PREFIX), start + len(_HASH_PREFIX) + _HASH_DIGITS):
        digit = _HEX_DIGITS[byte_at(data, at)]
        is_hash &= digit >= 0
        hashed = hashed << np.uint64(4) | np.uint64(digit)
    return max(hashed, np.uint64(1)), is_hash
