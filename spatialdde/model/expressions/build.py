"""From the text of an expression to the graph."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import reduce

from spatialdde.errors import InputError
from spatialdde.model.expressions.graph import ONE, SOLUTION, SPACE, TIME, ZERO, Node, const, node, where
from spatialdde.model.expressions.syntax import Tree, parse, quoted

_ARGUMENTS = dict.fromkeys(("exp", "log", "sqrt", "sin", "cos", "tan", "tanh", "abs"), 1) | {"where": 3}
FUNCTIONS = (*_ARGUMENTS, "min", "max", "delayed")

Lookup = Callable[[str], Node]
Call = Callable[[Tree, Callable[[Tree], Node]], Node]


def build(text: str, lookup: Lookup, call: Call | None = None) -> Node:
    """`lookup` gives the node for a name. `call` gives it for a call that is no function: a delay."""

    def visit(tree: Tree) -> Node:
        if tree.kind == "name":
            return lookup(tree.text)
        if tree.kind == "call" and tree.parts[0].text not in FUNCTIONS[:-1]:
            if call is None:
                raise InputError(f"{quoted(tree.text)} is no function. Known: {', '.join(FUNCTIONS[:-1])}.")
            return call(tree, visit)
        result = _operation(tree, [visit(part) for part in tree.parts[tree.kind == "call" :]])
        if result.op == "const" and not math.isfinite(result.value):
            raise InputError(f"{quoted(tree.text)} is not a finite number ({result.value}). Correct it.")
        return result

    return visit(parse(text))


def _operation(tree: Tree, parts: list[Node]) -> Node:
    match tree.kind:
        case "number":
            return const(float(tree.text))
        case "negative":
            return -parts[0]
        case "power":
            return node("pow", *parts)
        case "comparison":
            return reduce(Node.__mul__, map(_compare, tree.signs, parts, parts[1:]))
        case "chain":
            result = parts[0]
            for sign, part in zip(tree.signs, parts[1:], strict=True):
                result = _ARITHMETIC[sign](result, part)
            return result
    return _function(tree, parts)


def _function(tree: Tree, args: list[Node]) -> Node:
    name = tree.parts[0].text
    if name in ("min", "max") and len(args) >= 2:
        return reduce(lambda a, b: node(name, a, b), args)
    if len(args) != _ARGUMENTS.get(name):
        wanted = {1: "one argument", 3: "three arguments"}.get(
            _ARGUMENTS.get(name, 2), "two or more arguments"
        )
        raise InputError(f"{name} takes {wanted}, but {quoted(tree.text)} gives it {len(args)}.")
    return node(name, *args)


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


_ARITHMETIC = {"+": Node.__add__, "-": Node.__sub__, "*": Node.__mul__, "/": _divide}
