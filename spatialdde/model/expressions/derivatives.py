"""Derivatives: SymPy differentiates each operation, and the chain rule joins them along the graph.

Working operation by operation keeps shared sub-expressions shared, and keeps users' text away from SymPy.
"""

import json
import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache

from spatialdde.errors import InputError
from spatialdde.files import write_text
from spatialdde.model.cache import compile_cache
from spatialdde.model.expressions.build import build
from spatialdde.model.expressions.graph import (
    ONE,
    ZERO,
    Node,
    const,
    node,
    ordered,
    table,
    table_parts,
    where,
)

_SMOOTH = ("exp", "log", "sqrt", "sin", "cos", "tan", "tanh", "sinh", "cosh", "atan", "erf")
_SINGULAR = ("pow", "log", "sqrt")

Direction = Callable[[Node, tuple[Node, ...]], Node | None]


def tangents(roots: Sequence[Node], direction: Direction, is_guarded: bool = True) -> tuple[Node, ...]:
    """Directional derivatives.

    `direction(node, tangents_of_its_arguments)` gives the tangent of a leaf, or of a `past`, `spatial` or `named`
    node, or None where that node is held fixed. With `is_guarded`, an infinite slope times no change is no
    change; such a result cannot be differentiated along the same direction again.
    """
    found: dict[Node, Node] = {}
    for current in ordered(roots):
        changes = tuple(found[arg] for arg in current.args)
        found[current] = direction(current, changes) or chain_rule(current, changes, is_guarded)
    return tuple(found[root] for root in roots)


def partials(roots: Sequence[Node], variable: Node) -> tuple[Node, ...]:
    """Derivatives by one leaf, `past` or `spatial` node, with all other such nodes held fixed."""
    return tangents(roots, lambda current, _: ONE if current is variable else None)


def chain_rule(current: Node, changes: tuple[Node, ...], is_guarded: bool = True) -> Node:
    if all(change is ZERO for change in changes):
        return ZERO
    args = current.args
    match current.op:
        case "named":
            return changes[0]
        case "past" | "spatial" | "lt" | "le" | "eq" | "floor":
            return ZERO
        case "where":
            return where(args[0], *changes[1:])
        case "table":
            return table(args[0], table_parts(changes)[1], table_parts(args)[2])
        case "abs":
            return where(node("lt", args[0], ZERO), -changes[0], changes[0])
        case "min":
            return where(node("le", *args), *changes)
        case "max":
            return where(node("le", *args[::-1]), *changes)
        case "div":  # without the square of the divisor, which underflows in the tail of a front
            return (changes[0] - current * changes[1]) / args[1]
        case "gated":
            return node("gated", args[0], changes[1])
        case "finite":
            return node("finite", changes[0], changes[1])
        case "function":
            raise InputError(
                f"{current.value} is a Python function, which has no derivative. Give it as an expression."
            )
    result = ZERO
    for position, (rule, change) in enumerate(zip(_rules()[current.op], changes, strict=True)):
        if change is not ZERO:
            term = build(rule, dict(zip("ab", args, strict=False), pi=const(math.pi)).__getitem__) * change
            if is_guarded and current.op in _SINGULAR and change.op != "const":
                term = where(change, term, ZERO)
            if current.op == "pow" and position:
                term = where(current, term, ZERO)  # a^b log(a) tends to zero with a^b
            result = result + term
    return result


@cache
def _rules() -> dict[str, list[str]]:
    """The partial derivatives of each operation on `a` and `b`, kept on disk as SymPy is slow to import."""
    path = compile_cache() / "derivatives.json"
    with suppress(OSError, ValueError):
        return json.loads(path.read_text(encoding="utf-8"))
    import sympy

    a, b = sympy.symbols("a b")
    operations = {"add": a + b, "sub": a - b, "mul": a * b, "pow": a**b, "neg": -a}
    operations |= {name: getattr(sympy, name)(a) for name in _SMOOTH}
    rules = {
        name: [str(sympy.powsimp(result.diff(symbol))) for symbol in (a, b) if result.has(symbol)]
        for name, result in operations.items()
    }
    with suppress(OSError):
        write_text(path, json.dumps(rules))
    return rules
