"""Taking a whole equation apart: its reactions, its own diffusion, and what else stands under div."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

from spatialdde.case.equations.spatial.potentials import Slope, with_drift_apart
from spatialdde.errors import InputError
from spatialdde.model.expressions.derivatives import partials
from spatialdde.model.expressions.graph import ONE, ZERO, Node, is_local, ordered, state, total
from spatialdde.model.expressions.linear_form import linear_form, summed
from spatialdde.model.expressions.spatial import has_own_gradient, is_gradient, is_uniform, isotropic_terms
from spatialdde.model.system import Transport


class Parts(NamedTuple):
    reaction: Node
    diffusivity: Node
    transports: list[Transport]
    typed: list[str]  # the terms of second order


def parts_of(
    row: int, equation: Node, uniform_rows: Collection[int], labels: Mapping[Node, str], slope: Slope
) -> Parts:
    """A factor that is the same everywhere goes under the div, where the terms of one equation add up."""
    form = linear_form(equation, lambda each: each.op == "divergence")
    reaction, vectors = form.pop(ONE, ZERO), dict[Node, list[tuple[Node, ...]]]()
    for term, factor in form.items():
        if term.op != "divergence" or has_divergence([factor, *term.args]):
            refuse_divergence([term, factor], labels)
        inside, outside = (factor, ONE) if is_uniform(factor, uniform_rows) else (ONE, factor)
        vectors.setdefault(outside, []).append(
            tuple(with_drift_apart(inside * each, row, slope) for each in term.args)
        )
    refuse_divergence([reaction], labels)
    sums = {factor: tuple(map(total, zip(*terms, strict=True))) for factor, terms in vectors.items()}
    diffusivity, rest = _own_diffusion(row, sums.get(ONE, ()), uniform_rows)
    if any(has_own_gradient(each, row) for vector in (sums | {ONE: rest}).values() for each in vector):
        diffusivity, rest = ZERO, sums.get(ONE, ())  # a part of the diffusion may well be negative
    transports = [Transport(row, *each) for each in (sums | {ONE: rest}).items() if set(each[1]) - {ZERO}]
    return Parts(reaction, diffusivity, transports, [labels[term] for term in form if term in labels])


def has_divergence(roots: Collection[Node]) -> bool:
    return any(each.op == "divergence" for each in ordered(roots))


def refuse_divergence(roots: Collection[Node], labels: Mapping[Node, str]) -> None:
    for each in (each for each in ordered(roots) if each.op == "divergence"):
        raise InputError(
            f"{labels.get(each, 'a div')} cannot stand here. It must be a term of a species' equation, times any "
            "factor, and not within a function, a power, a delay's time, an integral or a continuous kernel."
        )


def _own_diffusion(
    row: int, vector: tuple[Node, ...], uniform_rows: Collection[int]
) -> tuple[Node, tuple[Node, ...]]:
    """D in D grad u, and the rest of the vector. The gradient of a polynomial in u counts, by the chain rule."""
    forms = [linear_form(each, is_gradient) for each in vector]
    terms = isotropic_terms(forms, lambda operand: _is_a_polynomial(operand, state(row), uniform_rows))
    if not terms:
        return ZERO, vector
    return total(c * partials([e], state(row))[0] for e, c in terms.items()), tuple(map(summed, forms))


def _is_a_polynomial(expression: Node, own: Node, uniform_rows: Collection[int]) -> bool:
    def is_built_on(each: Node) -> bool:
        if each.op == "pow":
            return each.args[1].op == "const" and each.args[1].value in range(1, 10)
        return each.op in ("add", "sub", "mul", "neg", "named") or (
            each.op == "div" and is_uniform(each.args[1], uniform_rows)
        )

    parts = ordered([expression], lambda each: is_local(each) and is_built_on(each))
    return own in parts and all(
        each is own or is_built_on(each) or is_uniform(each, uniform_rows) for each in parts
    )
