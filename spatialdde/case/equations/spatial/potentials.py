"""In u grad(u + V), the part that is drift is set apart from the diffusion, so that it is stabilised as drift."""

from collections.abc import Callable

from spatialdde.model.expressions.cells import has_cell_values
from spatialdde.model.expressions.derivatives import partials
from spatialdde.model.expressions.graph import Node, holding, is_local, node, ordered, rewrite, state, total
from spatialdde.model.expressions.linear_form import linear_form
from spatialdde.model.expressions.spatial import has_own_gradient, is_gradient, is_uniform

Slope = Callable[[Node, int], Node]  # of an expression, along an axis
_JUMPING = ("lt", "le", "eq", "floor", "function")


def with_drift_apart(component: Node, row: int, slope: Slope) -> Node:
    """Of a vector under div. A flux such as grad(u*v), with no u before the gradient, is stable as it is."""
    form = linear_form(component, is_gradient)
    apart = {
        term: _expanded(term.args[0], state(row), term.value.key, slope)
        for term, coefficient in form.items()
        if is_gradient(term)
        and has_own_gradient(term, row)
        and state(row) in ordered([coefficient], is_local)
    }
    if all(new is old for old, new in apart.items()):
        return component
    return total(coefficient * apart.get(term, term) for term, coefficient in form.items())


def _expanded(potential: Node, own: Node, axis: int, slope: Slope) -> Node:
    """The gradient term by term, and within a term by the chain rule, which does not hold across a jump."""
    parts, moving = ordered([potential], is_local), holding([potential], lambda each: each is own, is_local)
    others = [each for each in ordered([potential], moving.__contains__) if each not in moving]
    others = [each for each in others if not is_uniform(each)]
    if potential not in moving or not others:
        return slope(potential, axis)
    if _is_linear(potential):
        slopes = (_expanded(each, own, axis, slope) for each in potential.args)
        return _by_the_sum_rule(potential, *slopes)
    if has_cell_values(potential) or any(each.op in _JUMPING and not is_uniform(each) for each in parts):
        return slope(potential, axis)
    stand_ins = {each: node("scalar", value=k) for k, each in enumerate(others)}
    originals = {stand_in: each for each, stand_in in stand_ins.items()}
    (formula,) = rewrite([potential], lambda old, _: stand_ins.get(old) or (None if old in moving else old))
    factors = rewrite(
        [partials([formula], each)[0] for each in (own, *originals)], lambda old, _: originals.get(old)
    )
    return total(factor * slope(each, axis) for factor, each in zip(factors, (own, *others), strict=True))


def _is_linear(each: Node) -> bool:
    if each.op == "mul":
        return any(map(is_uniform, each.args))
    return each.op in ("add", "sub", "neg", "named") or (each.op == "div" and is_uniform(each.args[1]))


def _by_the_sum_rule(each: Node, *slopes: Node) -> Node:
    match each.op:
        case "add":
            return slopes[0] + slopes[1]
        case "sub":
            return slopes[0] - slopes[1]
        case "mul":
            return slopes[0] * each.args[1] + each.args[0] * slopes[1]
        case "div":
            return slopes[0] / each.args[1]
    return -slopes[0] if each.op == "neg" else slopes[0]
