"""Vectors of four numbers, one per species, so that one pass over the mesh serves four species.

Arrays of shape (nodes, 4) hold them. Numba does not vectorise across such a short axis by itself.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from spatialdde.model.compile.jit import helper

LANES = 4


def padded(nodes: int) -> int:
    """Rounded up to whole blocks of four nodes."""
    return -(-nodes // 4) * 4


class Vector(types.Type):
    def __init__(self, dtype: Any, width: int = LANES) -> None:
        self.dtype, self.width = dtype, width
        super().__init__(name=f"{dtype}x{width}")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Vector) -> None:
        super().__init__(manager, kind, _machine(kind))


def _machine(kind: Vector) -> Any:
    return ir.VectorType(ir.FloatType() if kind.dtype == types.float32 else ir.DoubleType(), kind.width)


def _address(context: Any, builder: Any, signature: Any, args: Any, kind: Vector) -> Any:
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    index = context.cast(builder, args[1], signature.args[1], types.int64)
    return builder.gep(builder.bitcast(data, _machine(kind).as_pointer()), [index])


def _converted(builder: Any, value: Any, old: Vector, new: Vector) -> Any:
    if old == new:
        return value
    return (builder.fptrunc if new.dtype == types.float32 else builder.fpext)(value, _machine(new))


def _shuffled(builder: Any, value: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(value, value, ir.Constant(ir.VectorType(ir.IntType(32), len(order)), order))


def _gathered(context: Any, builder: Any, kind: Vector, numbers: Any, kinds: Any) -> Any:
    result = ir.Constant(_machine(kind), ir.Undefined)
    for lane, (number, own) in enumerate(zip(numbers, kinds, strict=True)):
        number = context.cast(builder, number, own, kind.dtype)
        result = builder.insert_element(result, number, cgutils.int32_t(lane))
    return result


def _loader(width: int) -> Any:
    def typer(_: Any, array: Any, index: Any) -> Any:
        kind = Vector(array.dtype, width)
        return kind(array, index), lambda c, b, s, args: b.load(_address(c, b, s, args, kind), align=4)

    return intrinsic(typer)


load = _loader(LANES)  # the vector of one node
load_block = _loader(LANES * 4)  # those of four nodes in a row


@intrinsic
def store(_: Any, array: Any, index: Any, vector: Any) -> Any:
    """The reverse of `load` or `load_block`, rounding to the array's precision."""
    kind = Vector(array.dtype, vector.width)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        value = _converted(builder, args[2], vector, kind)
        builder.store(value, _address(context, builder, signature, args, kind), align=4)

    return types.void(array, index, vector), generate


@helper
def add_at(array: np.ndarray, index: int, vector: Any) -> None:
    store(array, index, load(array, index) + vector)


@intrinsic
def root(_: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        name, kind = f"llvm.sqrt.v{vector.width}f{vector.dtype.bitwidth}", _machine(vector)
        return builder.call(
            cgutils.get_or_insert_function(builder.module, ir.FunctionType(kind, [kind]), name), args
        )

    return vector(vector), generate


@intrinsic
def flattened(_: Any, array: Any) -> Any:
    """A pointer to the numbers of a contiguous array."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return context.make_array(array)(context, builder, args[0]).data

    return types.CPointer(array.dtype)(array), generate


@intrinsic
def lane(_: Any, vector: Any, index: Any) -> Any:
    return vector.dtype(vector, index), lambda context, builder, s, args: builder.extract_element(*args)


@intrinsic
def like(_: Any, array: Any, value: Any) -> Any:
    """A number or a vector, as a vector in the precision of `array`."""
    kind = Vector(array.dtype)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        if isinstance(value, Vector):
            return _converted(builder, args[1], value, kind)
        return _gathered(context, builder, kind, [args[1]] * LANES, [value] * LANES)

    return kind(array, value), generate


@intrinsic
def wide(_: Any, vector: Any) -> Any:
    """In double precision, as long sums must be."""
    kind = Vector(types.float64, vector.width)
    return kind(vector), lambda context, builder, s, args: _converted(builder, args[0], vector, kind)


@intrinsic
def tile(_: Any, vector: Any) -> Any:
    """The same vector for each node of a block."""
    order = list(range(LANES)) * 4
    return Vector(vector.dtype, len(order))(vector), lambda c, builder, s, args: _shuffled(
        builder, args[0], order
    )


@intrinsic
def fold(_: Any, block: Any) -> Any:
    """The sum over the nodes of a block."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        a, b, c, d = (_shuffled(builder, args[0], list(range(k * LANES, (k + 1) * LANES))) for k in range(4))
        return builder.fadd(builder.fadd(a, b), builder.fadd(c, d))

    return Vector(block.dtype)(block), generate


def _choosing(sign: str) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.select(builder.fcmp_ordered(sign, *args), *args)

    return intrinsic(lambda _, a, b: (a(a, a), generate))


smaller, larger = _choosing("<"), _choosing(">")  # the second argument, where either is NaN


def _define(operations: tuple[Callable[..., Any], ...], instruction: str) -> None:
    """Arithmetic on two vectors of one kind, or on a vector and a number to its right."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind, other = signature.args
        right = args[1]
        if not isinstance(other, Vector):
            right = _gathered(context, builder, kind, [right] * kind.width, [other] * kind.width)
        return getattr(builder, instruction)(args[0], right, flags=["contract"])

    def typer(a: Any, b: Any) -> Any:
        return a if isinstance(a, Vector) and (b == a or isinstance(b, types.Float)) else None

    for operation in operations:
        type_callable(operation)(lambda context: typer)
        lower_builtin(operation, Vector, Vector)(generate)
        lower_builtin(operation, Vector, types.Float)(generate)


_define((operator.add, operator.iadd), "fadd")
_define((operator.sub, operator.isub), "fsub")
_define((operator.mul,), "fmul")
_define((operator.truediv,), "fdiv")
