"""Machine operations for generated kernels, and the one way in which compiled solvers call them.

A solver reaches a model through a function pointer, so that a new model compiles only its own terms.
"""

from __future__ import annotations

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from spatialdde.model.compile.jit import helper

_NUMBERS = types.CPointer(types.float64)
# time, state, delayed values, the scheme's rows and scalars, constants, fields, results, nodes
SIGNATURE = types.void(types.float64, *[_NUMBERS] * 7, types.int64)


@intrinsic
def call_model(
    _: Any,
    address: Any,
    t: Any,
    u: Any,
    past: Any,
    rows: Any,
    scalars: Any,
    constants: Any,
    fields: Any,
    out: Any,
) -> Any:
    """Call the generated kernel at `address` on contiguous arrays; `out` has one column per node."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        arrays = [
            context.make_array(kind)(context, builder, value)
            for kind, value in zip(signature.args[2:], args[2:], strict=True)
        ]
        values = [args[1], *(array.data for array in arrays), builder.extract_value(arrays[-1].shape, 1)]
        kind = ir.FunctionType(ir.VoidType(), [value.type for value in values])
        builder.call(builder.inttoptr(args[0], kind.as_pointer()), values)

    return types.void(types.int64, types.float64, u, past, rows, scalars, constants, fields, out), generate


@intrinsic(prefer_literal=True)
def scratch(_: Any, size: Any) -> Any:
    """Numbers on the stack. The compiler knows that they alias nothing, so loops that fill them vectorise."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return cgutils.alloca_once(builder, ir.DoubleType(), size=size.literal_value)

    return _NUMBERS(size), generate


@intrinsic
def choose(_: Any, test: Any, a: Any, b: Any) -> Any:
    """`a if test else b` without a branch."""
    return types.float64(
        types.boolean, types.float64, types.float64
    ), lambda c, builder, s, args: builder.select(*args)


def _unless_nan(builder: Any, a: Any, b: Any, result: Any) -> Any:
    return builder.select(builder.fcmp_unordered("uno", a, b), builder.fadd(a, b), result)


def _comparing(sign: str, pick: bool) -> Any:
    """A comparison (as 0 or 1) or the argument that wins it. As in NumPy's evaluation, NaN is passed on."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        holds = builder.fcmp_ordered(sign, *args)
        result = builder.select(holds, *args) if pick else builder.uitofp(holds, ir.DoubleType())
        return _unless_nan(builder, args[0], args[1], result)

    return intrinsic(lambda _, a, b: (types.float64(types.float64, types.float64), generate))


lt, le, eq = (_comparing(sign, pick=False) for sign in ("<", "<=", "=="))
least, greatest = (_comparing(sign, pick=True) for sign in ("<", ">"))


@helper
def table_slot(constants: Any, header: int, when: float) -> int:
    """Where the value in force at `when` is. The header is: first time, number of times, first value."""
    times = int(constants[header])
    low, high = 0, int(constants[header + 1])
    while high - low > 1:
        middle = (low + high) // 2
        if constants[times + middle] <= when:
            low = middle
        else:
            high = middle
    return int(constants[header + 2]) + low
