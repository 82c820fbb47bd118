"""Linear operators in space, as nodes of the graph. The package `spatialdde.spatial` applies them.

A compiled kernel sees one node of the mesh at a time, so to it such a node is a leaf, like a delayed term.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Sequence
from typing import Any, NamedTuple

from spatialdde.model.expressions.graph import (
    DYNAMIC,
    OPERATOR,
    SOLUTION,
    SPACE,
    ZERO,
    Node,
    holding,
    is_local,
    node,
    ordered,
    rewrite,
    row_of,
    state,
)

BY_CELL = (
    " by cell"  # ends the name of a field that is given by cell. At a node it has the mean of those around.
)
KERNELS = ("convolution", "heat", "flows")  # the kinds that average over a neighbourhood


class Operator(NamedTuple):
    """The first `operands` arguments of its node are the fields that it acts on, and the rest its parameters."""

    kind: str
    key: Any = None  # which one of its kind
    onto: str = "nodes"  # or "cells", "sides" of cells, or "edges"
    of_cells: bool = False  # its operand has a value for each cell, where its kind could also take nodal ones
    is_uniform: bool = False  # its result is one number for the whole mesh
    operands: int = 1
    wrt: int = 0  # from 1: the operator's derivative by that parameter


class Radial(NamedTuple):
    """The key of a convolution. Its parameters are the width or the radius, those of `formula`, and any speed.

    With `shells`, its operands are a time integral as it was when a signal left from 0, 1, 2 ... times `spacing`
    away.
    """

    type: str
    rescales: bool
    formula: Node | None = None
    shells: int = 0
    spacing: float = 0.0
    coarseness: int = 1  # the size of its grid's pixels, in cells


def applied(operator: Operator, *arguments: Node) -> Node:
    return node("spatial", *arguments, value=operator)


def gradient(expression: Node, axis: int) -> Node:
    return ZERO if is_uniform(expression) else applied(Operator("gradient", axis), expression)


def is_gradient(current: Node) -> bool:
    return current.op == "spatial" and current.value.kind == "gradient"


def is_kernel(current: Node) -> bool:
    return current.op == "spatial" and current.value.kind in KERNELS and not current.value.of_cells


def has_travel_times(current: Node) -> bool:
    return current.op == "spatial" and current.value.operands > 1


def is_by_cell(current: Node) -> bool:
    return current.op == "field" and current.value.endswith(BY_CELL)


def has_own_gradient(expression: Node, row: int) -> bool:
    """Whether it holds the gradient of something in which that row's present value stands."""
    slopes = (each.args[0] for each in ordered([expression], is_local) if is_gradient(each))
    return state(row) in ordered(slopes, is_local)


def isotropic_terms(forms: Sequence[dict[Node, Node]], is_wanted: Callable[[Node], bool]) -> dict[Node, Node]:
    """Take each c grad e out of the linear forms of a vector's components, and return each c by its e."""
    found = {}
    for operand in [term.args[0] for form in forms[:1] for term in form if is_gradient(term)]:
        slopes = [gradient(operand, axis) for axis in range(len(forms))]
        coefficients = {form.get(slope) for form, slope in zip(forms, slopes, strict=True)}
        if len(coefficients) == 1 and None not in coefficients and is_wanted(operand):
            for form, slope in zip(forms, slopes, strict=True):
                found[operand] = form.pop(slope)
    return found


def moving_operators(roots: Iterable[Node]) -> list[Node]:
    """Those whose values change during a run, and that a compiled kernel may have to be given."""
    parts = ordered(
        roots, lambda each: bool(each.varies & OPERATOR) and (each.op != "spatial" or is_kernel(each))
    )
    return [each for each in parts if each.op == "spatial" and each.varies & DYNAMIC]


def is_uniform(expression: Node, uniform_rows: Collection[int] = ()) -> bool:
    """Whether it has one value for the whole mesh, if those rows do."""
    if not expression.varies & (SPACE | SOLUTION):
        return True
    for each in ordered([expression], lambda inner: inner.op != "spatial"):
        if each.op in ("field", "function", "divergence") or (
            each.op == "spatial" and not each.value.is_uniform
        ):
            return False
        if each.op in ("state", "past") and row_of(each) not in uniform_rows:
            return False
    return True


def abstracted(formula: Node, variable: Node) -> tuple[Node, Sequence[Node]]:
    """`formula` with a `scalar` for each largest part that is free of `variable` and no number, and those parts.

    A kernel keeps the first in its key and takes the parts as parameters, so that they can be differentiated by.
    """
    moving = holding([formula], lambda each: each is variable)
    parts = [
        each for each in ordered([formula], moving.__contains__) if each not in moving and each.op != "const"
    ]
    scalars = {part: node("scalar", value=k) for k, part in enumerate(parts)}
    return rewrite([formula], lambda old, _: scalars.get(old))[0], parts
