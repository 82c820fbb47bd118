"""How far rounding can move the value of an expression."""

import sys
from functools import lru_cache

from spatialdde.model.expressions.cancellation import exact_form
from spatialdde.model.expressions.derivatives import chain_rule
from spatialdde.model.expressions.graph import DYNAMIC, ZERO, Node, T, const, is_local, node, ordered, total
from spatialdde.model.expressions.spatial import has_travel_times

_UNIT = const(4 * sys.float_info.epsilon)


@lru_cache(maxsize=32)
def rounding_errors(roots: tuple[Node, ...]) -> tuple[Node, ...]:
    """Running error bounds: e(f(a, b)) = |f| + |df/da| e(a) + |df/db| e(b), in units of the last digit.

    What is fixed during a run has the same error in every step, and counts as exact.
    """
    errors: dict[Node, Node] = {}
    for current in ordered(roots, enter=lambda each: bool(each.varies & DYNAMIC) and is_local(each)):
        if not current.varies & DYNAMIC:
            errors[current] = ZERO
            continue
        if has_travel_times(current):  # it takes differences of an integral, at times that are rounded too
            sizes = node("abs", current.args[0]) + node("abs", T * current)
            errors[current] = node("abs", current) + sizes * current.args[-1] / const(
                current.value.key.spacing
            )
            continue
        inner = tuple(errors[arg] for arg in current.args) if is_local(current) else ()
        if exact_form(current.op, current.args):  # it is computed as if its operand had no error of its own
            errors[current] = node("abs", current)
            continue
        if current.op in ("where", "table"):
            errors[current] = chain_rule(current, inner)
            continue
        alone = ((*[ZERO] * k, error, *[ZERO] * (len(inner) - k - 1)) for k, error in enumerate(inner))
        passed_on = (node("finite", node("abs", chain_rule(current, each)), ZERO) for each in alone)
        errors[current] = node("abs", current) + total(passed_on)
    return tuple(_UNIT * errors[root] for root in roots)
