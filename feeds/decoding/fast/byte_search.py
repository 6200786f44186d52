"""Finds a byte in a text, looking at many places at once.

The comparison is one of LLVM's vectors, which it maps to what the CPU has, as in engine.kernel.lanes.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.cpython.unsafe.numbers import trailing_zeros
from numba.extending import intrinsic
from numpy.typing import NDArray

from engine.kernel.jit import compiled
from feeds.decoding.fast.byte_access import Bytes, byte_at, wide

_BLOCK = 32

_VECTOR = ir.VectorType(ir.IntType(8), _BLOCK)
_intrinsic: Callable[[Callable[..., Any]], Callable[..., Any]] = intrinsic


def count_of(text: bytes, letter: str) -> int:
    return _count(np.frombuffer(text, np.uint8), ord(letter))


def places_after(text: bytes, letter: str) -> NDArray[np.int64]:
    """The place that follows each of these letters."""
    places = np.empty(count_of(text, letter), np.int64)
    _find_all(np.frombuffer(text, np.uint8), ord(letter), places)
    return places


@_intrinsic
def _matches(_: Any, text: Any, place: Any, wanted: Any) -> Any:
    """A bit for each byte of the block at this place, the first lowest. The whole block must be there."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data, at, byte = arguments
        start = builder.gep(context.make_array(text)(context, builder, data).data, [at])
        block = builder.load(builder.bitcast(start, _VECTOR.as_pointer()), align=1)
        in_every_lane = _VECTOR(ir.Undefined)
        for lane in range(_BLOCK):
            in_every_lane = builder.insert_element(in_every_lane, byte, ir.IntType(32)(lane))
        flags = builder.icmp_unsigned("==", block, in_every_lane)
        return builder.zext(builder.bitcast(flags, ir.IntType(_BLOCK)), ir.IntType(64))

    return types.int64(text, types.int64, types.uint8), emit


@_intrinsic
def _count_of_bits(_: Any, bits: Any) -> Any:
    return types.int64(types.int64), lambda context, builder, signature, arguments: builder.ctpop(arguments[0])


@compiled
def _count(data: Bytes, byte: int) -> int:
    count = 0
    in_whole_blocks = len(data) - len(data) % _BLOCK
    for at in range(0, in_whole_blocks, _BLOCK):
        count += _count_of_bits(_matches(data, at, byte))
    for at in range(in_whole_blocks, len(data)):
        count += byte_at(data, at) == byte
    return count


@compiled
def _find_all(data: Bytes, byte: int, places: NDArray[np.int64]) -> None:
    found = 0
    in_whole_blocks = len(data) - len(data) % _BLOCK
    for at in range(0, in_whole_blocks, _BLOCK):
        bits = _matches(data, at, byte)
        while bits:
            places[found] = at + wide(trailing_zeros(bits)) + 1
            found += 1
            bits &= bits - 1
    for at in range(in_whole_blocks, len(data)):
        if byte_at(data, at) == byte:
            places[found] = at + 1
            found += 1
