"""What the scanning kernels read bytes with: one at a time, or eight at a time as a little-endian word."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
from numba import njit
from numba.cpython.unsafe.numbers import trailing_zeros
from numpy.typing import NDArray

F = TypeVar("F", bound=Callable[..., Any])
Bytes = NDArray[np.uint8]

wide = cast(Callable[[Any], int], np.int64)
"""Numba compiles a helper again for each integer type that it is called with, so kernels keep to one."""

_ALL_BITS = np.uint64(2**64 - 1)
_EACH_BYTE = 0x0101010101010101
_EACH_TOP_BIT = 0x8080808080808080 - 2**64


def helper(function: F) -> F:
    """Compiles a function that only kernels call. LLVM inlines it, which compiles faster than Numba's own inlining."""
    options = {"forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}
    return cast(F, njit(error_model="numpy", **options)(function))


def subroutine(function: F) -> F:
    """As `helper`, for one that is long or seldom called. It is left out of line, so that its callers stay small."""
    return cast(F, njit(error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True, _nrt=False)(function))


@helper
def byte_at(data: Bytes, at: int) -> int:
    """An unsigned place spares Numba's test for a negative one."""
    return wide(data[np.uint64(at)])


@helper
def word_at(data: Bytes, at: int) -> int:
    """Eight bytes must be there. The compiler turns this into one load."""
    word = 0
    for place in range(8):
        word |= byte_at(data, at + place) << 8 * place
    return word


@helper
def word_before(data: Bytes, at: int, end: int) -> int:
    """The eight bytes from `at` on, with zeros in place of those from `end` on. `at` must be before `end`."""
    length = min(end - at, 8)
    if at + 8 <= len(data):
        return word_at(data, at) & wide(_ALL_BITS >> np.uint64(64 - 8 * length))
    word = 0
    for place in range(length):
        word |= byte_at(data, at + place) << 8 * place
    return word


@helper
def is_repeat(data: Bytes, at: int, earlier: int, length: int) -> bool:
    """Whether a text of one or more bytes equals an earlier one. Seven more bytes must be there after it."""
    while length > 8:
        if word_at(data, at) != word_at(data, earlier):
            return False
        at += 8
        earlier += 8
        length -= 8
    return (word_at(data, at) ^ word_at(data, earlier)) << 8 * (8 - length) == 0


@helper
def bytes_below(word: int, limit: int) -> int:
    """Flags for `first_flagged`. A borrow may flag later bytes falsely, but never one before the first true one."""
    return (word - _EACH_BYTE * limit) & ~word & _EACH_TOP_BIT


@helper
def bytes_equal(word: int, byte: int) -> int:
    differences = word ^ _EACH_BYTE * byte
    return (differences - _EACH_BYTE) & ~differences & _EACH_TOP_BIT


@helper
def first_flagged(flags: int) -> int:
    return wide(trailing_zeros(flags)) >> 3
