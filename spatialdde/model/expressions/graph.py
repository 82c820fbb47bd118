"""Expressions as a graph in which equal sub-expressions are one node.

Leaves:
    const      `value` is the number
    input      a number of the case, `value` is its key; changing it leaves the graph as it is
    field      one number per node, `value` is its name
    cells      one number per cell, likewise
    seed       how far the input `value` moves, in a derivative
    t          the time
    state      row `value` of the solution, now
    row        a field that a scheme hands to a kernel, `value` is its position
    scalar     a number that a scheme hands to a kernel, likewise
Operations, besides those of OPERATIONS:
    past       `value` (a Tap) of the solution, `args[0]` time units ago
    table      one of its options, by how many of its fixed levels `args[0]` has reached; see `table`
    spatial    the linear `value` (an Operator) applied to fields; see `spatial.py`
    divergence of the vector `args`; it has no value until the equations are discretised
    gated      `args[1]`, which is known to be zero unless `args[0]` is positive somewhere
    named      `args[0]`, which the case calls `value`
    function   the Python function `value` at the time `args[0]`
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple, TypeVar
from weakref import WeakValueDictionary

import numpy as np

# The bits of `Node.varies`: what a node depends on.
SPACE, TIME, STATE, PAST, SEED, SCHEME = 1, 2, 4, 8, 16, 32
OPERATOR, OFF_NODES = 64, 128  # it holds an operator in space; its values are those of cells or edges
SOLUTION = STATE | PAST
DYNAMIC = TIME | SOLUTION | SCHEME

Part = TypeVar("Part")


class Tap(NamedTuple):
    """What a `past` node reads. With a kernel, `args[1:]` are the kernel's parameters."""

    row: int
    slope: bool = False  # the time derivative instead of the value
    kernel: str | None = None
    tail: float = 0.0
    wrt: int = 0  # 1 or 2: integrate against the kernel's derivative by that parameter
    formula: Node | None = None  # of a kernel that has one; see `kernels.density`


def _erf(a: Any) -> Any:
    if isinstance(a, float):
        return math.erf(a)
    from scipy.special import erf

    return erf(a)


def _test(compare: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    return lambda a, b: np.where(np.isnan(a) | np.isnan(b), np.nan, compare(a, b))


OPERATIONS: dict[str, Callable[..., Any]] = {
    "add": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "neg": operator.neg,
    "div": np.divide,
    "pow": np.power,
    "exp": np.exp,
    "log": np.log,
    "expm1": np.expm1,
    "log1p": np.log1p,
    "sqrt": np.sqrt,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "tanh": np.tanh,
    "sinh": np.sinh,
    "cosh": np.cosh,
    "atan": np.arctan,
    "erf": _erf,
    "floor": np.floor,
    "abs": np.abs,
    "min": np.minimum,
    "max": np.maximum,
    "lt": _test(np.less),
    "le": _test(np.less_equal),
    "eq": _test(np.equal),
    "where": lambda test, a, b: np.where(np.isnan(test), np.nan, np.where(test != 0, a, b)),
    "finite": lambda a, other: np.where(np.isfinite(a), a, other),
}
_OWN_DEPENDENCE = {
    "field": SPACE,
    "seed": SEED,
    "t": TIME,
    "state": STATE,
    "past": PAST,
    "row": SCHEME | SPACE,
    "scalar": SCHEME,
    "function": SPACE,
    "cells": SPACE | OFF_NODES,
    "spatial": SPACE | OPERATOR,
    "divergence": SPACE | OPERATOR,
}


class Node:
    """Made by `node`, so that identity is equality."""

    __slots__ = ("__weakref__", "args", "op", "value", "varies")

    def __init__(self, op: str, args: tuple[Node, ...], value: Any) -> None:
        self.op, self.args, self.value = op, args, value
        self.varies: int = _OWN_DEPENDENCE.get(op, 0)
        for arg in args:
            self.varies |= arg.varies
        if op == "spatial":
            self.varies = self.varies & ~OFF_NODES | OFF_NODES * (value.onto != "nodes")

    def __repr__(self) -> str:
        return f"Node({self.op}, {self.value!r}, {len(self.args)} args)"

    def __add__(self, other: Node) -> Node:
        return node("add", self, other)

    def __sub__(self, other: Node) -> Node:
        return node("sub", self, other)

    def __mul__(self, other: Node) -> Node:
        return node("mul", self, other)

    def __truediv__(self, other: Node) -> Node:
        return node("div", self, other)

    def __neg__(self) -> Node:
        return node("neg", self)


_nodes: WeakValueDictionary[tuple[str, tuple[Node, ...], Any], Node] = WeakValueDictionary()


def node(op: str, *args: Node, value: Any = None) -> Node:
    """The node for an operation, with constants folded and zeros and ones taken out."""
    simpler = _simplified(op, args, value) if args else None
    if simpler is not None:
        return simpler
    found = _nodes.get((op, args, value))
    if found is None:
        found = _nodes[op, args, value] = Node(op, args, value)
    return found


def const(number: float) -> Node:
    return node("const", value=float(number) + 0.0)


def state(row: int) -> Node:
    return node("state", value=row)


def row_of(leaf: Node) -> int:
    """The row of the solution that a `state` or a `past` node reads."""
    return leaf.value if leaf.op == "state" else leaf.value.row


def rows_in(roots: Iterable[Node]) -> set[int]:
    return {row_of(each) for each in ordered(roots) if each.op in ("state", "past")}


def keys_in(roots: Iterable[Node]) -> frozenset[str]:
    """The dotted keys of the case's entries that the expressions hold."""
    return frozenset(each.value for each in ordered(roots) if each.op in ("input", "named"))


def where(test: Node, a: Node, b: Node) -> Node:
    return node("where", test, a, b)


def table(clock: Node, options: Sequence[Node], levels: Sequence[Node]) -> Node:
    """`options[k]` where `clock` has reached k of the increasing `levels`, of which there is one fewer."""
    return node("table", clock, *options, *levels)


def table_parts(args: Sequence[Part]) -> tuple[Part, Sequence[Part], Sequence[Part]]:
    """The clock, the options and the levels, from a table's arguments or from what stands for them."""
    return args[0], args[1 : len(args) // 2 + 1], args[len(args) // 2 + 1 :]


def total(terms: Iterable[Node]) -> Node:
    return sum(terms, ZERO)


ZERO, ONE, T = const(0), const(1), node("t")


def _simplified(op: str, args: tuple[Node, ...], value: Any) -> Node | None:
    first, last = args[0], args[-1]
    if first.op == "const" and op in OPERATIONS and all(arg.op == "const" for arg in args):
        with np.errstate(all="ignore"):
            return const(OPERATIONS[op](*(arg.value for arg in args)))
    if (op in ("add", "sub") and last is ZERO) or (op in ("mul", "div", "pow") and last is ONE):
        return first
    if (op == "add" and first is ZERO) or (op == "mul" and first is ONE):
        return last
    if op == "sub" and first is ZERO:
        return -last
    if (op == "mul" and ZERO in args) or (op == "div" and first is ZERO):
        return ZERO
    if op in ("spatial", "divergence") and all(arg is ZERO for arg in args[: value and value.operands]):
        return ZERO
    if op == "gated" and last is ZERO:
        return ZERO
    if op == "where" and args[1] is last:
        return last
    if op == "table" and all(option is args[1] for option in table_parts(args)[1]):
        return args[1]
    if op == "past" and first is ZERO and value == Tap(value.row):
        return state(value.row)
    return None


def is_local(current: Node) -> bool:
    """Whether it is computed from its arguments at one time and one place."""
    return current.op not in ("past", "spatial", "gated")


def ordered(roots: Iterable[Node], enter: Callable[[Node], bool] = lambda _: True) -> list[Node]:
    """Every node under `roots` once, after its arguments. Those of a node not entered are left out."""
    seen: set[Node] = set()
    order: list[Node] = []
    stack = [(root, False) for root in reversed(list(roots))]
    while stack:
        current, finished = stack.pop()
        if finished:
            order.append(current)
        elif current not in seen:
            seen.add(current)
            stack.append((current, True))
            if current.args and enter(current):
                stack.extend([(arg, False) for arg in reversed(current.args)])
    return order


def holding(
    roots: Iterable[Node], is_source: Callable[[Node], bool], enter: Callable[[Node], bool] = lambda _: True
) -> set[Node]:
    """The sources under `roots`, and the entered nodes that are computed from any."""
    found: set[Node] = set()
    for each in ordered(roots, enter):
        if is_source(each) or (enter(each) and not found.isdisjoint(each.args)):
            found.add(each)
    return found


def rewrite(roots: Iterable[Node], rule: Callable[[Node, tuple[Node, ...]], Node | None]) -> tuple[Node, ...]:
    """Rebuild from the leaves up. `rule(old, new_args)` gives a replacement, or None to keep the operation."""
    roots = tuple(roots)
    new: dict[Node, Node] = {}
    for old in ordered(roots):
        args = tuple(new[arg] for arg in old.args)
        new[old] = rule(old, args) or (old if args == old.args else node(old.op, *args, value=old.value))
    return tuple(new[root] for root in roots)
