"""Moving expressions into the past. A delay is held as a lag: how long ago, rather than when."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from spatialdde.errors import InputError
from spatialdde.model.expressions.evaluate import Values, evaluate
from spatialdde.model.expressions.graph import (
    DYNAMIC,
    ONE,
    OPERATIONS,
    Node,
    T,
    Tap,
    const,
    node,
    ordered,
    rewrite,
    table_parts,
    total,
)
from spatialdde.model.expressions.spatial import is_uniform

Range = tuple[float, float]
_ANYTHING: Range = (-math.inf, math.inf)


def lag_of(when: Node) -> Node:
    """`t - when`, with like terms collected, so that the lag of `t - sigma` is the constant `sigma`."""
    weights: defaultdict[Node, float] = defaultdict(float)
    pending = {T - when: 1.0}
    for current in reversed(ordered(pending)):
        weight = pending.pop(current, 0.0)
        parts = _linear_parts(current)
        for part, factor in parts:
            pending[part] = pending.get(part, 0.0) + weight * factor
        if current.op == "const":
            weights[ONE] += weight * current.value
        elif not parts:
            weights[current] += weight
    return total(const(weight) * term for term, weight in weights.items() if weight)


def _linear_parts(current: Node) -> list[tuple[Node, float]]:
    match current.op, current.args:
        case "add", (a, b):
            return [(a, 1.0), (b, 1.0)]
        case "sub", (a, b):
            return [(a, 1.0), (b, -1.0)]
        case "neg", (a,):
            return [(a, -1.0)]
        case "mul", (a, b) if "const" in (a.op, b.op):
            return [(b, a.value)] if a.op == "const" else [(a, b.value)]
        case "div", (a, b) if b.op == "const" and b.value:
            return [(a, 1 / b.value)]
    return []


def shifted(expression: Node, lag: Node) -> Node:
    """The value that `expression` had `lag` ago."""

    def rule(old: Node, args: tuple[Node, ...]) -> Node | None:
        if old is T:
            return T - lag
        if old.op == "state":
            return node("past", lag, value=Tap(old.value))
        if old.op == "past":
            return node("past", lag + args[0], *args[1:], value=old.value)
        if old.op in ("spatial", "divergence") and old.varies & DYNAMIC and not is_uniform(lag):
            raise InputError(
                "a derivative, an integral or a value at another place is read at a delay that differs from place "
                "to place, which is not offered. Put the delay inside it, as in convolve(u(t - tau), K)."
            )
        return None

    return rewrite([expression], rule)[0]


def taps_in(roots: Iterable[Node]) -> list[Node]:
    """The `past` nodes, each after those that its lag needs."""
    return [current for current in ordered(roots) if current.op == "past"]


def value_range(expression: Node, values: Values, span: Range) -> Range:
    """Bounds that hold for all times in `span`, all nodes and any solution, by interval arithmetic."""
    ranges: dict[Node, Range] = {}
    for current in ordered([expression], enter=lambda inner: bool(inner.varies & DYNAMIC)):
        if current.varies & DYNAMIC:
            with np.errstate(all="ignore"):
                low, high = span if current is T else _range(current, [ranges[arg] for arg in current.args])
        else:
            numbers = evaluate([current], values)[0]
            low, high = (numbers, numbers) if isinstance(numbers, float) else (numbers.min(), numbers.max())
        ranges[current] = _ANYTHING if math.isnan(low) or math.isnan(high) else (float(low), float(high))
    return ranges[expression]


def _range(current: Node, args: list[Range]) -> Range:
    match current.op, args:
        case "named", [a]:
            return a
        case "add", [a, b]:
            return a[0] + b[0], a[1] + b[1]
        case "sub", [a, b]:
            return a[0] - b[1], a[1] - b[0]
        case "neg", [a]:
            return -a[1], -a[0]
        case "mul", [a, b]:
            return _hull([p * q if p and q else 0.0 for p in a for q in b])
        case "div", [a, b] if b[0] > 0 or b[1] < 0:
            return _hull([p * (1 / q) if p and math.isfinite(q) else 0.0 for p in a for q in b])
        case "abs", [a]:
            return max(a[0], -a[1], 0.0), max(-a[0], a[1])
        case "pow", [a, b] if a[0] >= 0 or (b[0] == b[1] and b[0] % 2 == 0):
            sizes = (max(a[0], -a[1], 0.0), max(-a[0], a[1]))
            return _hull([np.power(p, q) for p in sizes for q in b])
        case (("exp" | "log" | "sqrt" | "tanh" | "sinh" | "atan" | "erf" | "floor"), [a]):
            function = OPERATIONS[current.op]
            return function(a[0]), function(a[1])
        case (("min" | "max"), [a, b]):
            choose = min if current.op == "min" else max
            return choose(a[0], b[0]), choose(a[1], b[1])
        case (("sin" | "cos"), _):
            return -1.0, 1.0
        case (("lt" | "le" | "eq"), _):
            return 0.0, 1.0
        case (("where" | "table"), _):
            options = args[1:] if current.op == "where" else table_parts(args)[1]
            return _hull([end for option in options for end in option])
    return _ANYTHING


def _hull(numbers: list[float]) -> Range:
    return min(numbers), max(numbers)
