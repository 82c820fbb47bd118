"""From the text of an expression to the graph."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import reduce

from spatialdde.errors import InputError
from spatialdde.model.expressions import vectors
from spatialdde.model.expressions.graph import ONE, SOLUTION, SPACE, TIME, ZERO, Node, const, node, where
from spatialdde.model.expressions.syntax import Tree, parse, quoted
from spatialdde.model.expressions.vectors import Value, number

_OF_ONE = ("exp", "log", "sqrt", "sin", "cos", "tan", "tanh", "abs")
RESERVED = (*_OF_ONE, "where", "min", "max", "delayed")  # a case may give any other name a meaning of its own
_ARGUMENTS = dict.fromkeys((*_OF_ONE, "sinh", "cosh", "atan", "erf", "floor", "sign"), 1)
_ARGUMENTS |= {"mod": 2, "dot": 2, "where": 3}
FUNCTIONS = (*_ARGUMENTS, "min", "max")
_HALF, _TWO = const(0.5), const(2)

Lookup = Callable[[str], Value]
Visit = Callable[[Tree], Value]
Call = Callable[[Tree, Visit], "Value | None"]


def build(text: str, lookup: Lookup, call: Call | None = None) -> Node:
    return number(build_value(text, lookup, call), text)


def build_value(text: str, lookup: Lookup, call: Call | None = None) -> Value:
    """`lookup` gives the value of a name. `call` gives that of a call, or None if it is one of the FUNCTIONS."""

    def visit(tree: Tree) -> Value:
        if tree.kind == "name":
            return lookup(tree.text)
        if tree.kind == "call":
            if call is not None and (found := call(tree, visit)) is not None:
                return found
            if tree.parts[0].text not in FUNCTIONS:
                raise InputError(f"{quoted(tree.text)} is no function. Known: {', '.join(FUNCTIONS)}.")
        result = _operation(tree, [visit(part) for part in tree.parts[tree.kind == "call" :]])
        if isinstance(result, Node) and result.op == "const" and not math.isfinite(result.value):
            raise InputError(f"{quoted(tree.text)} is not a finite number ({result.value}). Correct it.")
        return result

    return visit(parse(text))


def constant(text: str) -> float:
    """The value of an expression of numbers and pi."""

    def lookup(name: str) -> Node:
        if name != "pi":
            raise InputError(
                f'{quoted(text)} holds the name "{name}". Use numbers and pi alone, as in "2*pi".'
            )
        return const(math.pi)

    return build(text, lookup).value


def _operation(tree: Tree, parts: list[Value]) -> Value:
    match tree.kind:
        case "number":
            return const(float(tree.text))
        case "vector":
            return vectors.stacked(parts, tree.text)
        case "negative":
            return vectors.each_of(parts[0], Node.__neg__)
        case "power":
            return node("pow", *_numbers(parts, tree.parts))
        case "comparison":
            sides = _numbers(parts, tree.parts)
            return reduce(Node.__mul__, map(_compare, tree.signs, sides, sides[1:]))
        case "chain":
            result = parts[0]
            for sign, part, typed in zip(tree.signs, parts[1:], tree.parts[1:], strict=True):
                result = _arithmetic(
                    sign, result, number(part, typed.text) if sign == "/" else part, tree.text
                )
            return result
    return _function(tree, parts)


def _numbers(parts: list[Value], typed: tuple[Tree, ...]) -> list[Node]:
    return [number(part, tree.text) for part, tree in zip(parts, typed, strict=False)]


def _arithmetic(sign: str, a: Value, b: Value, text: str) -> Value:
    if sign == "*":
        return vectors.product(a, b, text)
    if sign == "/":
        return vectors.each_of(a, lambda each: _divide(each, number(b, text)))
    return vectors.paired(a, b, Node.__add__ if sign == "+" else Node.__sub__, text)


def _function(tree: Tree, parts: list[Value]) -> Value:
    name, wanted = tree.parts[0].text, _ARGUMENTS.get(tree.parts[0].text)
    if len(parts) != wanted and (wanted or len(parts) < 2):
        count = ("two or more arguments", "one argument", "two arguments", "three arguments")[wanted or 0]
        raise InputError(f"{name} takes {count}, but {quoted(tree.text)} gives it {len(parts)}.")
    if name == "dot":
        return vectors.dot(parts[0], parts[1], tree.text)
    if name == "where":
        test = number(parts[0], tree.parts[1].text)
        return vectors.paired(parts[1], parts[2], lambda a, b: where(test, a, b), tree.text)
    args = _numbers(parts, tree.parts[1:])
    match name:
        case "min" | "max":
            return reduce(lambda a, b: node(name, a, b), args)
        case "sign":
            return node("lt", ZERO, args[0]) - node("lt", args[0], ZERO)
        case "floor":
            return _floor(args[0])
        case "mod":
            if args[1] is ZERO:
                raise InputError(f"{quoted(tree.text)} divides by zero. Correct it.")
            return args[0] - args[1] * _floor(args[0] / args[1])
    return node(name, *args)


def _floor(a: Node) -> Node:
    """As a comparison between two branches, each of which jumps only while the other holds.

    So all that locates or follows a comparison does the same for its jumps.
    """
    below, even, odd = (_TWO * node("floor", each / _TWO) for each in (a, a + _HALF, a - _HALF))
    return where(node("lt", a - below, ONE), even, odd + ONE)


def floored(current: Node) -> Node | None:
    """The a of floor(a), if that is what it is."""
    parity = current.args[0].args[0] if current.op == "where" and current.args[0].op == "lt" else ZERO
    return parity.args[0] if parity.op == "sub" and _floor(parity.args[0]) is current else None


def _compare(sign: str, a: Node, b: Node) -> Node:
    if sign == "!=":
        return ONE - node("eq", a, b)
    op = "eq" if sign == "==" else "le" if "=" in sign else "lt"
    return node(op, b, a) if ">" in sign else node(op, a, b)


def _divide(a: Node, b: Node) -> Node:
    # A coefficient of zero switches its term off everywhere: A/n is 0 for A = 0, also where n = 0.
    if b.varies & SOLUTION and a.op != "const" and not a.varies & (SOLUTION | SPACE | TIME):
        return where(node("eq", b, ZERO) * node("eq", a, ZERO), ZERO, a / b)
    return a / b
