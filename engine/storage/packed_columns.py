"""Columns of numbers in fewer bytes, without losing a bit.

A compressor is slow on a column of eight-byte numbers, and gains little: each number's few telling bytes lie among
bytes that never change. So a column is stored as *planes*: the lowest byte of every number, then the next byte of every
number, and so on. Planes that would hold only zeros are left out.
"""

from typing import Annotated

import numpy as np
from msgspec import Meta, Struct
from numpy.typing import NDArray

Int64 = Annotated[int, Meta(le=2**63 - 1)]

_MAX_PLANES = 8
_USUAL_DECIMALS = (2, 4, 6, 8)
_ROWS_TRIED_FIRST = 64


class PackedIntegers(Struct, frozen=True, array_like=True):
    """Each number is `lowest` plus what its bytes in the planes spell."""

    count: Annotated[int, Meta(ge=0)]
    lowest: Int64
    planes: list[bytes]

    def __post_init__(self) -> None:
        if len(self.planes) > _MAX_PLANES or any(len(plane) != self.count for plane in self.planes):
            raise ValueError("the planes of a column do not fit its length")

    @classmethod
    def of(cls, numbers: NDArray[np.integer]) -> "PackedIntegers":
        if not len(numbers):
            return cls(0, 0, [])
        lowest = int(numbers.min())
        plane_count = ((int(numbers.max()) - lowest).bit_length() + 7) // 8
        # A difference that overflows wraps round, and wraps back when it is unpacked.
        above_lowest = numbers - lowest
        planes = [(above_lowest >> 8 * plane).astype(np.uint8).tobytes() for plane in range(plane_count)]
        return cls(len(numbers), lowest, planes)

    def unpacked(self) -> NDArray[np.int64]:
        each_byte = np.zeros((self.count, _MAX_PLANES), np.uint8)
        for place, plane in enumerate(self.planes):
            each_byte[:, place] = np.frombuffer(plane, np.uint8)
        numbers: NDArray[np.int64] = each_byte.view("<i8").ravel() + self.lowest
        return numbers


class PackedFloats(Struct, frozen=True, array_like=True):
    """Prices are nearly always short decimals, whose digits take far less room than their bits."""

    decimals: Annotated[int, Meta(ge=0, le=18)] | None
    """If None, `integers` are the floats' own bits."""
    integers: PackedIntegers

    @classmethod
    def of(cls, numbers: NDArray[np.float64]) -> "PackedFloats":
        for decimals in _USUAL_DECIMALS:
            is_promising = _digits(numbers[:_ROWS_TRIED_FIRST], decimals) is not None
            if is_promising and (digits := _digits(numbers, decimals)) is not None:
                return cls(decimals, PackedIntegers.of(digits))
        return cls(None, PackedIntegers.of(numbers.view(np.int64)))

    def unpacked(self) -> NDArray[np.float64]:
        integers = self.integers.unpacked()
        return integers.view(np.float64) if self.decimals is None else _floats(integers, self.decimals)


def _digits(numbers: NDArray[np.float64], decimals: int) -> NDArray[np.int64] | None:
    """None unless they give every bit back, which they do not for NaN, for -0.0 or for a longer decimal."""
    with np.errstate(invalid="ignore", over="ignore"):
        digits: NDArray[np.int64] = np.rint(numbers * 10**decimals).astype(np.int64)
    return digits if np.array_equal(_floats(digits, decimals).view(np.int64), numbers.view(np.int64)) else None


def _floats(digits: NDArray[np.int64], decimals: int) -> NDArray[np.float64]:
    floats: NDArray[np.float64] = digits / float(10**decimals)
    return floats
