"""A kernel that rewrites Avro records as JSON, so that they share JSON's fast path.

It follows a program that avro_program.py makes from the schema. It writes each number with the digits that Python
would print. On anything else it gives up on that record, which Python then reads.
"""

from collections.abc import Sequence
from enum import IntEnum
from math import floor, log10
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from engine.kernel.jit import compiled
from feeds.decoding.fast.byte_access import Bytes, byte_at, helper, wide
from feeds.decoding.fast.value_parsers import product_error
from feeds.records import ByteColumn

Numbers = NDArray[np.int64]

MAX_DECIMALS = 18

_QUOTE, _BACKSLASH, _COMMA, _MINUS, _POINT, _ZERO = b'"\\,-.0'
_LONGEST_NUMBER = 48
_STEPS_PER_BYTE = 64
_JSON_BYTES_PER_BYTE = 16
_POWERS = np.array([float(10**power) for power in range(23)])
_GAVE_UP = -1
_MISFIT = -2


class Op(IntEnum):
    """A step of a program is one of these, and two numbers."""

    TEXT = 0
    """Writes a text of the program, given by its start and its length."""
    LONG = 1
    DOUBLE = 2
    FLOAT = 3
    STRING = 4
    DECIMAL = 5
    """Has the size in bytes, or -1 if the record gives it, and the scale."""
    CLOSE = 6
    """Writes a closing bracket, over the last comma if there is one."""
    CHOOSE = 7
    """Reads the index of a branch, and takes that one of the jumps that follow. Has their count."""
    BOOLEAN = 8
    """The same, for the two values of one byte."""
    JUMP = 9
    BLOCK = 10
    """Reads how many entries of a list follow. Has the step to go to if none does."""
    NEXT = 11
    """Ends an entry. Has the step of its BLOCK."""
    SKIP_LONG = 12
    SKIP_BYTES = 13
    SKIP_FIXED = 14
    GIVE_UP = 15
    END = 16


class AvroProgram(NamedTuple):
    steps: Numbers
    texts: Bytes


def avro_to_json(values: ByteColumn, shares: Sequence[tuple[AvroProgram, Numbers]], max_bytes: int) -> ByteColumn:
    """Each share is a program and, for every value, the size of its header, or -1 if it is not this program's.

    A value that no program takes, or that surely does not fit its program, comes out as a null.
    """
    offsets = np.full(len(values), -1)
    entries = np.zeros((len(values), 2), np.int64)
    step_count = text_count = 0
    for program, header_sizes in shares:
        offsets = np.maximum(offsets, header_sizes)
        entries[header_sizes >= 0] = (step_count, text_count)
        step_count += len(program.steps)
        text_count += len(program.texts)
    steps = np.concatenate([np.zeros((0, 3), np.int64), *(program.steps for program, _ in shares)])
    texts = np.concatenate([np.zeros(0, np.uint8), *(program.texts for program, _ in shares)])

    room = _JSON_BYTES_PER_BYTE * len(values.data) + len(values) * (min(text_count, 1024) + _LONGEST_NUMBER)
    json = np.empty(room, np.uint8)
    ends = np.empty(len(values), np.int64)
    is_misfit = offsets < 0
    size = _rewrite_all(
        np.frombuffer(values.data, np.uint8),
        np.require(values.ends, np.int64, ["C", "W"]),
        max_bytes,
        offsets,
        entries,
        steps,
        texts,
        np.empty(len(steps), np.int64),
        json,
        ends,
        is_misfit,
    )
    return ByteColumn(json[:size].tobytes(), ends, is_misfit)


@compiled
def _rewrite_all(
    data: Bytes,
    record_ends: Numbers,
    max_bytes: int,
    offsets: Numbers,
    entries: Numbers,
    steps: Numbers,
    texts: Bytes,
    counters: Numbers,
    json: Bytes,
    json_ends: Numbers,
    is_misfit: NDArray[np.bool_],
) -> int:
    start = size = wide(0)
    for record in range(len(record_ends)):
        end = record_ends[record]
        if offsets[record] >= 0 and end - start <= max_bytes:
            own_steps = steps[entries[record, 0] :]
            own_texts = texts[entries[record, 1] :]
            outcome = _rewrite(data, start + offsets[record], end, own_steps, own_texts, counters, json, size)
            is_misfit[record] = outcome == _MISFIT
            size = max(size, outcome)
        json_ends[record] = size
        start = end
    return size


@helper
def _rewrite(
    data: Bytes, at: int, end: int, steps: Numbers, texts: Bytes, counters: Numbers, json: Bytes, size: int
) -> int:
    """The new size of `json`, or _GAVE_UP or _MISFIT."""
    step = wide(0)
    for _ in range(_STEPS_PER_BYTE * (end - at + 1)):
        op = steps[step, 0]
        first = steps[step, 1]
        second = steps[step, 2]
        step += 1
        if at == end + 1:
            return _MISFIT
        if at > end or size < 0 or size + _LONGEST_NUMBER + second > len(json):
            break
        if op == Op.TEXT.value:
            for place in range(second):
                json[size + place] = texts[first + place]
            size += second
        elif op == Op.CLOSE.value:
            size -= json[size - 1] == _COMMA
            json[size] = first
            size += 1
        elif op == Op.JUMP.value:
            step = first
        elif op == Op.NEXT.value:
            counters[first] -= 1
            step = first + 1 if counters[first] else first
        elif op == Op.SKIP_FIXED.value:
            at += first
        elif op == Op.END.value:
            return size if at == end else _MISFIT
        elif op == Op.GIVE_UP.value:
            break
        elif op == Op.BOOLEAN.value:
            step += at < end and byte_at(data, at) != 0
            at += 1
        elif op == Op.DOUBLE.value or op == Op.FLOAT.value:
            width = 8 if op == Op.DOUBLE.value else 4
            size = _write_float(json, size, data, at, width) if at + width <= end else _GAVE_UP
            at += width
        elif op == Op.DECIMAL.value and first >= 0:
            size = _write_unscaled(json, size, data, at, first, end, second)
            at += first
        else:
            # Every other step starts with a number.
            number, at = _read_long(data, at, end)
            if op == Op.LONG.value:
                size = _write_digits(json, size, number, wide(0))
            elif op == Op.SKIP_LONG.value:
                pass
            elif number < 0:
                break
            elif op == Op.CHOOSE.value and number >= first:
                return _MISFIT
            elif op == Op.CHOOSE.value:
                step += number
            elif op == Op.BLOCK.value:
                counters[step - 1] = number
                step = step if number else first
            elif number > end - at:
                return _MISFIT if at <= end + 1 else _GAVE_UP
            else:
                if op == Op.STRING.value:
                    size = _write_string(json, size, data, at, number)
                elif op == Op.DECIMAL.value:
                    size = _write_unscaled(json, size, data, at, number, end, second)
                at += number
    return _GAVE_UP


@helper
def _read_long(data: Bytes, start: int, end: int) -> tuple[int, int]:
    """The number and the place after it, which is `end + 1` if it is cut short and `end + 2` if it is too long."""
    zigzag = np.uint64(0)
    for at in range(start, min(end, start + 10)):
        byte = byte_at(data, at)
        zigzag |= np.uint64(byte & 0x7F) << np.uint64(7 * (at - start))
        if byte < 0x80 and (at - start < 9 or byte < 2):
            return wide(zigzag >> np.uint64(1)) ^ -wide(zigzag & np.uint64(1)), at + 1
        if byte < 0x80:
            break
    return wide(0), end + 1 + (end - start >= 10)


@helper
def _write_string(json: Bytes, size: int, data: Bytes, start: int, length: int) -> int:
    if size + length + 2 > len(json):
        return _GAVE_UP
    json[size] = json[size + length + 1] = _QUOTE
    for place in range(length):
        byte = byte_at(data, start + place)
        if (byte == _QUOTE) | (byte == _BACKSLASH):
            return _GAVE_UP
        json[size + 1 + place] = byte
    return size + length + 2


@helper
def _write_unscaled(json: Bytes, size: int, data: Bytes, start: int, length: int, end: int, scale: int) -> int:
    """A decimal's digits are a signed number with its highest byte first."""
    if start + length > end or not 0 < length <= 16:
        return _GAVE_UP
    digits = -(byte_at(data, start) >> 7)
    for at in range(start, start + length):
        if abs(digits) >= 2**54:
            return _GAVE_UP
        digits = digits * 256 + byte_at(data, at)
    return _write_digits(json, size, digits, scale)


@helper
def _write_digits(json: Bytes, size: int, digits: int, decimals: int) -> int:
    if digits < 0:
        json[size] = _MINUS
        size += 1
    rest = np.uint64(abs(digits))
    length = 1
    while length < 19 and rest >= np.uint64(_POWERS[length]):
        length += 1
    end = size + max(length, decimals + 1) + (decimals > 0)
    for at in range(end - 1, size - 1, -1):
        if decimals and at == end - 1 - decimals:
            json[at] = _POINT
        else:
            json[at] = np.uint64(_ZERO) + rest % np.uint64(10)
            rest //= np.uint64(10)
    return end


@helper
def _write_float(json: Bytes, size: int, data: Bytes, start: int, width: int) -> int:
    """With the fewest digits that give the same float again, in the range where Python prints no exponent."""
    bits = 0
    for place in range(width):
        bits |= byte_at(data, start + place) << 8 * place
    if bits == 0:
        return _write_digits(json, size, wide(0), wide(1))
    is_single = width == 4
    value = float(np.uint32(bits).view(np.float32)) if is_single else float(np.int64(bits).view(np.float64))
    magnitude = abs(value)
    if not 1e-3 <= magnitude < (1e6 if is_single else 1e14):
        return _GAVE_UP
    exponent = wide(floor(log10(magnitude)))
    fewest, most = (6, 9) if is_single else (15, 17)
    for count in range(fewest, most + 1):
        decimals = count - 1 - exponent
        digits = _rounded_product(magnitude, _POWERS[decimals])
        if count < 17:
            if digits > 2**53:
                break
            again = digits / _POWERS[decimals]
            if (float(np.float32(again)) if is_single else again) != magnitude:
                continue
        elif digits < 10**16:  # The logarithm has rounded up, so this is a digit short.
            break
        digits *= 10
        decimals += 1
        while decimals > 1 and digits % 10 == 0:
            digits //= 10
            decimals -= 1
        return _write_digits(json, size, digits if value > 0 else -digits, decimals)
    return _GAVE_UP


@helper
def _rounded_product(value: float, power: float) -> int:
    """The whole number nearest to the exact product. A tie goes to the even one."""
    product = value * power
    even = 2 * np.floor(product / 2)
    return wide(even) + wide(np.rint(product - even + product_error(value, power)))
