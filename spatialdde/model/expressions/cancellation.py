"""Forms that lose a small value beside a 1, and what to compute in their place.

In 1 - exp(-b i), an i below 1e-16 rounds to no infection at all, and the epidemic never returns from its trough.
"""

from __future__ import annotations

from collections.abc import Sequence

from spatialdde.model.expressions.graph import DYNAMIC, ONE, ZERO, Node, node, rewrite, where


def without_cancellation(roots: Sequence[Node], within_operators: bool = False) -> tuple[Node, ...]:
    """For evaluation only: the operations expm1 and log1p have no rules beyond their values."""

    def rule(old: Node, args: tuple[Node, ...]) -> Node | None:
        if old.op == "past" or (old.op == "spatial" and not within_operators):
            return old
        return exact_form(old.op, args) if old.varies & DYNAMIC else None

    return rewrite(roots, rule)


def exact_form(op: str, args: tuple[Node, ...]) -> Node | None:
    if op == "log":
        change = _beside_one(_bare(args[0]))
        return change and node("log1p", change)
    if op == "sub" and ONE in args:
        less_one = _less_one(_bare(args[args[0] is ONE]))
        return less_one and (-less_one if args[0] is ONE else less_one)
    return None


def _bare(each: Node) -> Node:
    return _bare(each.args[0]) if each.op == "named" else each


def _beside_one(each: Node) -> Node | None:
    """The a of 1 + a."""
    if each.op == "add" and ONE in each.args:
        return each.args[each.args[0] is ONE]
    return -each.args[1] if each.op == "sub" and each.args[0] is ONE else None


def _less_one(each: Node) -> Node | None:
    """exp(a) - 1 or a^b - 1, as in the chance (1 - p)^i of escaping infection."""
    if each.op == "exp":
        return node("expm1", *each.args)
    if each.op != "pow" or each.args[1].op == "const":
        return None
    base, power = each.args
    logarithm = exact_form("log", (base,)) or node("log", base)
    return where(node("lt", ZERO, base), node("expm1", power * logarithm), each - ONE)
