"""The coefficients with which derivatives of the solution stand in an equation, near one place."""

from functools import lru_cache

from spatialdde.model.expressions.derivatives import partials
from spatialdde.model.expressions.graph import ZERO, Node, is_local, ordered, state, total
from spatialdde.model.expressions.spatial import is_gradient
from spatialdde.model.system import System

Vector = tuple[Node, ...]


def by_slope(expression: Node, leaf: Node, dimension: int) -> Vector:
    """The derivative of `expression` by each component of the gradient of `leaf`, present or delayed."""
    slopes = [each for each in ordered([expression], is_local) if is_gradient(each)]
    inner = {each: partials(each.args, leaf)[0] for each in slopes}
    return tuple(
        total(partials([expression], each)[0] * inner[each] for each in slopes if each.value.key == axis)
        for axis in range(dimension)
    )


@lru_cache(maxsize=1024)
def second_order(system: System, row: int, leaf: Node, dimension: int) -> tuple[Vector, ...]:
    """The tensor A of div(A grad leaf), in the equation of `row`."""
    own = total(flux.coefficient for flux in system.fluxes if flux.row == row and state(flux.of) is leaf)
    terms = [
        (each.factor, [by_slope(component, leaf, dimension) for component in each.vector])
        for each in system.transports
        if each.row == row
    ]
    axes = range(dimension)
    return tuple(
        tuple(
            (own if a == b else ZERO) + total(factor * tensor[a][b] for factor, tensor in terms) for b in axes
        )
        for a in axes
    )


@lru_cache(maxsize=1024)
def first_order(system: System, row: int, leaf: Node, dimension: int) -> Vector:
    """The vector w of w . grad leaf, in the equation of `row`: minus the velocity of the drift."""
    terms = [(each.factor, partials(each.vector, leaf)) for each in system.transports if each.row == row]
    return tuple(
        outside + total(factor * vector[axis] for factor, vector in terms)
        for axis, outside in enumerate(by_slope(system.rates[row], leaf, dimension))
    )
