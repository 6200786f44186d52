"""Four floats that compiled code treats as one number.

Numba does not vectorise a loop over a few indices well, so the kernel says what it wants. `Lanes` is LLVM's vector of
four doubles, which LLVM maps to what the CPU has: one AVX register, or two of SSE2 or of ARM's NEON. Each lane gets the
plain IEEE operation, with no flag that would let a multiplication fuse with an addition. So every CPU gives the bits
that scalar code gives.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core.cgutils import get_or_insert_function
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 4

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_FLOAT_BYTES = 8
_intrinsic: Callable[[Callable[..., Any]], Callable[..., Any]] = intrinsic
"""A function under it is given the types of its arguments, and returns a signature and what emits its code."""


class _LanesType(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__("Lanes")


_lanes = _LanesType()
register_model(_LanesType)(lambda manager, type: models.PrimitiveModel(manager, type, _VECTOR))


def _spread(builder: Any, value: Any) -> Any:
    """A single float stands for that float in every lane."""
    if value.type == _VECTOR:
        return value
    vector = ir.Constant(_VECTOR, ir.Undefined)
    for lane in range(LANES):
        vector = builder.insert_element(vector, value, ir.IntType(32)(lane))
    return vector


def _address(context: Any, builder: Any, array_type: Any, array: Any) -> Any:
    data = context.make_array(array_type)(context, builder, array).data
    return builder.bitcast(data, _VECTOR.as_pointer())


def _call(builder: Any, name: str, vector: Any) -> Any:
    """Calls one of LLVM's own functions from a vector to a vector."""
    function = get_or_insert_function(builder.module, ir.FunctionType(_VECTOR, [_VECTOR]), f"llvm.{name}.v{LANES}f64")
    return builder.call(function, [vector])


def _is_field(array_type: Any) -> bool:
    """Only a record's field of exactly four floats will do, so that no load or store can pass its end."""
    return bool(array_type == types.NestedArray(types.float64, (LANES,)))


@_intrinsic
def load(_: Any, field: Any) -> Any:
    """The four floats of a record's field, as `Lanes`."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, field, arguments[0]), align=_FLOAT_BYTES)

    return (_lanes(field), emit) if _is_field(field) else None


@_intrinsic
def store(_: Any, field: Any, value: Any) -> Any:
    """Writes `Lanes` to a record's field."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        # Without the fence, LLVM writes a new high or low by a masked store, which some CPUs are slow to read back.
        fenced = _call(builder, "arithmetic.fence", arguments[1])
        builder.store(fenced, _address(context, builder, field, arguments[0]), align=_FLOAT_BYTES)
        return context.get_dummy_value()

    return (types.void(field, _lanes), emit) if _is_field(field) else None


@_intrinsic
def in_every_lane(_: Any, value: Any) -> Any:
    """`Lanes` that all hold this float."""
    return _lanes(types.float64), lambda context, builder, signature, arguments: _spread(builder, arguments[0])


@_intrinsic
def any_at_or_below(_: Any, value: Any, limit: Any) -> Any:
    """Whether that is true of any lane."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        flags = builder.fcmp_ordered("<=", arguments[0], _spread(builder, arguments[1]))
        bits = ir.IntType(LANES)
        return builder.icmp_unsigned("!=", builder.bitcast(flags, bits), bits(0))

    return types.boolean(_lanes, types.float64), emit


def _define(function: Callable[..., Any], emit: Callable[..., Any]) -> None:
    """Teaches Numba a function of two `Lanes`, either of which may be a float."""
    operands = [(_lanes, _lanes), (_lanes, types.float64), (types.float64, _lanes)]

    def result_type(left: Any, right: Any) -> Any:
        return _lanes if (left, right) in operands else None

    def emit_call(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return emit(builder, *(_spread(builder, argument) for argument in arguments))

    type_callable(function)(lambda context: result_type)
    for left, right in operands:
        lower_builtin(function, left, right)(emit_call)


def higher(old: Any, new: Any) -> Any:
    """Python's `max` in each lane: `old`, unless `new` is greater."""
    return max(old, new)


def lower(old: Any, new: Any) -> Any:
    """Python's `min` in each lane: `old`, unless `new` is less."""
    return min(old, new)


_define(operator.add, ir.IRBuilder.fadd)
_define(operator.sub, ir.IRBuilder.fsub)
_define(operator.mul, ir.IRBuilder.fmul)
_define(operator.truediv, ir.IRBuilder.fdiv)
_define(higher, lambda builder, old, new: builder.select(builder.fcmp_ordered(">", new, old), new, old))
_define(lower, lambda builder, old, new: builder.select(builder.fcmp_ordered("<", new, old), new, old))


@_intrinsic
def magnitude(_: Any, value: Any) -> Any:
    """`abs` in each lane."""
    return _lanes(_lanes), lambda context, builder, signature, arguments: _call(builder, "fabs", arguments[0])
