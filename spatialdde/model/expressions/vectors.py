"""Vectors and tensors, as tuples of nodes, and their arithmetic. A zero has whatever shape is needed."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeAlias

from spatialdde.errors import InputError
from spatialdde.model.expressions.graph import ZERO, Node, total
from spatialdde.model.expressions.syntax import quoted

Value: TypeAlias = "Node | tuple[Value, ...]"
_KINDS = ("a number", "a vector", "a tensor")


def rank(value: Value) -> int:
    return 1 + rank(value[0]) if isinstance(value, tuple) else 0


def described(value: Value) -> str:
    return _KINDS[rank(value)] + (f" of {len(value)}" if isinstance(value, tuple) else "")


def number(value: Value, text: str) -> Node:
    if isinstance(value, tuple):
        raise InputError(
            f"{quoted(text)} is {_KINDS[rank(value)]} where a number belongs. Make one of it with div(v), "
            "dot(v, w) or, for one direction, dx(e). Brackets that only group must be round."
        )
    return value


def components(value: Value) -> list[Node]:
    return [each for part in value for each in components(part)] if isinstance(value, tuple) else [value]


def stacked(entries: list[Value], text: str) -> Value:
    shapes = {(rank(each), len(components(each))) for each in entries}
    if len(entries) > 2 or shapes not in ({(0, 1)}, {(1, len(entries))}):
        raise InputError(
            f"{quoted(text)} is no vector or tensor. Write [a, b] or [[a, b], [c, d]], and on an interval [a]."
        )
    return tuple(entries)


def each_of(value: Value, function: Callable[[Node], Node]) -> Value:
    return tuple(each_of(part, function) for part in value) if isinstance(value, tuple) else function(value)


def paired(a: Value, b: Value, function: Callable[[Node, Node], Node], text: str) -> Value:
    """Of two values of one shape. In one dimension, a number will do for a vector."""
    if isinstance(a, tuple) and isinstance(b, tuple) and (rank(a), len(a)) == (rank(b), len(b)):
        return tuple(paired(*pair, function, text) for pair in zip(a, b, strict=True))
    if isinstance(b, Node) and (isinstance(a, Node) or b is ZERO or len(a) == 1):
        return each_of(a, lambda each: function(each, b))
    if isinstance(a, Node) and isinstance(b, tuple) and (a is ZERO or len(b) == 1):
        return each_of(b, lambda each: function(a, each))
    raise InputError(f"{quoted(text)} joins {described(a)} and {described(b)}. Give both the same shape.")


def product(a: Value, b: Value, text: str) -> Value:
    if ZERO in (a, b):
        return ZERO
    if isinstance(a, Node):
        return each_of(b, a.__mul__)
    if isinstance(b, Node):
        return each_of(a, lambda each: each * b)
    if rank(a) == 1:
        raise InputError(
            f"{quoted(text)} multiplies a vector by {_KINDS[rank(b)]}. Write dot(v, w), or tensor * vector."
        )
    return dot(a, b, text)


def dot(a: Value, b: Value, text: str) -> Value:
    """The sum over the last index of `a` and the first of `b`."""
    if ZERO in (a, b):
        return ZERO
    a, b = ((each,) if isinstance(each, Node) else each for each in (a, b))
    if rank(a) == 2:
        return tuple(dot(row, b, text) for row in a)
    if len(a) != len(b):
        raise InputError(f"{quoted(text)} needs two vectors of one length. Write each as [a, b] or grad(e).")
    if rank(b) == 2:
        return tuple(dot(a, column, text) for column in zip(*map(components, b), strict=True))
    return total(map(Node.__mul__, components(a), components(b)))
