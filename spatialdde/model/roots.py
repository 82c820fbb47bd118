"""Roots and fractional powers of a species that is zero to within the solver's error."""

import math
from functools import lru_cache

from spatialdde.model.expressions.graph import SOLUTION, ZERO, Node, const, node, rewrite, where
from spatialdde.model.system import System


def noise_key(row: int) -> str:
    return f"noise of row {row}"


@lru_cache(maxsize=64)
def with_tolerant_roots(system: System) -> System | None:
    """Where u^0.9 would be no number, read a u that is negative by less than the input `noise_key` as 0.

    The state itself is not clipped, and a value further below zero still fails. None if there are no such terms.
    """
    tolerant = system.with_terms(lambda terms: rewrite(terms, _tolerant))
    return None if tolerant.terms == system.terms else tolerant


def _tolerant(old: Node, args: tuple[Node, ...]) -> Node | None:
    if old.op == "past":
        return old
    if old.op not in ("sqrt", "pow") or not args[0].varies & SOLUTION:
        return None
    base, *power = args
    undefined = node("lt", base, ZERO)
    for exponent in power:  # a whole power needs no help
        undefined = undefined * node("lt", const(1e-12), node("abs", node("sin", const(math.pi) * exponent)))
    if undefined is ZERO:
        return None
    return node(old.op, where(undefined, rewrite([base], _without_noise)[0], base), *power)


def _without_noise(old: Node, _: tuple[Node, ...]) -> Node | None:
    if old.op not in ("state", "past"):
        return None
    noise = node("input", value=noise_key(old.value if old.op == "state" else old.value.row))
    return where(node("lt", -noise, old), node("max", old, ZERO), old)
