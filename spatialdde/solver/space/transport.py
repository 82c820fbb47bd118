"""Transport terms, discretised as expressions over cells and edges. Their derivatives then follow like any other's.

Diffusion takes the weak form, with a flux that is level in each cell. A flux F of drift or of taxis carries
weight F . step along each edge, with F the mean of its two ends and the weights those of diffusion. So drift keeps
the maximum principle wherever the edge's Peclet number is at most 2. Beyond that, `_stabilisation` adds what it
lacks.
"""

from __future__ import annotations

from dataclasses import replace
from functools import lru_cache, reduce
from typing import NamedTuple

from spatialdde.model.expressions.cells import has_cell_values, in_cells, lifted
from spatialdde.model.expressions.derivatives import partials
from spatialdde.model.expressions.graph import (
    ONE,
    ZERO,
    Node,
    const,
    is_local,
    node,
    ordered,
    rewrite,
    state,
    total,
    where,
)
from spatialdde.model.expressions.linear_form import Form, linear_form, summed
from spatialdde.model.expressions.spatial import (
    Operator,
    applied,
    gradient,
    has_own_gradient,
    is_gradient,
    is_uniform,
    isotropic_terms,
)
from spatialdde.model.principal import by_slope, second_order
from spatialdde.model.system import System, Transport

LIMITER = "the limiter of drift"  # names the share of the upwind diffusion that a node needs
_HALF, _TINY = const(0.5), const(1e-150)
_WEIGHTS = applied(Operator("conductance", onto="edges"), ONE)


class Drift(NamedTuple):
    """On each edge: the flow that stabilises a row, and how fast the drift carries it."""

    row: int
    added: Node
    strength: Node


@lru_cache(maxsize=64)
def discretised(system: System, dimension: int) -> tuple[System, tuple[Drift, ...]]:
    """With all transport among the rates, but for self-diffusion with nodal coefficients: that is the fast path."""
    slow = [flux for flux in system.fluxes if has_cell_values(flux.coefficient)]
    transports = [*system.transports]
    for row, coefficient, _ in slow:
        transports.append(
            Transport(row, ONE, tuple(coefficient * gradient(state(row), a) for a in range(dimension)))
        )
    rates, drifts = list(system.rates), []
    for row in range(len(rates)):
        terms = [_Term(each) for each in transports if each.row == row]
        drift = (
            _stabilisation(system, row, terms, dimension)
            if terms or has_own_gradient(rates[row], row)
            else None
        )
        drifts += [drift] if drift else []
        rates[row] = _with_drift_gradients(rates[row], row)
        flows = {term.factor: term.flow for term in terms if term.flow is not ZERO}
        flows[ONE] = flows.get(ONE, ZERO) + (drift.added if drift else ZERO)
        rates[row] += total(factor * applied(Operator("gain"), flow) for factor, flow in flows.items())
        rates[row] += total(term.factor * term.diffusion for term in terms)
    fluxes = tuple(flux for flux in system.fluxes if flux not in slow)
    return replace(system, rates=tuple(rates), fluxes=fluxes, transports=()), tuple(drifts)


def _with_drift_gradients(rate: Node, row: int) -> Node:
    own = {each for each in ordered([rate], is_local) if is_gradient(each) and has_own_gradient(each, row)}
    fitted = {each: applied(each.value._replace(kind="drift gradient"), *each.args) for each in own}
    return (
        rewrite([rate], lambda old, _: fitted.get(old) or (None if is_local(old) else old))[0]
        if own
        else rate
    )


class _Term:
    """Of div(vector): the `diffusion` at each node, and the `flow` along each edge that the rest makes."""

    def __init__(self, transport: Transport) -> None:
        row, self.factor, vector = transport
        self.own, corners = state(row), len(vector) + 1
        forms = [linear_form(component, is_gradient) for component in vector]
        self.slopes = isotropic_terms(forms, lambda operand: self.own not in ordered([operand], is_local))
        own = [{term: form.pop(term) for term in [*form] if has_own_gradient(term, row)} for form in forms]
        if set(partials([summed(form) for form in forms], self.own)) == {ZERO}:  # the rest is no drift either
            own, forms = [first | rest for first, rest in zip(own, forms, strict=True)], [{} for _ in forms]
        self.diffusion = total(
            applied(Operator("cell divergence", axis), _in_cells(form, corners))
            for axis, form in enumerate(own)
        )
        self.rest = [summed(form) for form in forms]
        self.onto = "sides" if any(map(has_cell_values, [*self.slopes.values(), *self.rest])) else "edges"
        self.flow = self._carried([*self.slopes.values(), *self.rest], (0, 1))

    def strength(self, end: int) -> Node:
        """The flow's derivative by the row's value at one end of each edge."""
        changes = partials([*self.slopes.values(), *self.rest], self.own)
        return _at_end(self.factor, end) * self._carried([*changes], (end,))

    def _carried(self, coefficients: list[Node], ends: tuple[int, ...]) -> Node:
        """Half the sum over `ends`. The coefficients are those of the slopes, and then of the axes."""

        def at(part: Node, end: int) -> Node:
            return lifted(
                part,
                lambda each: applied(Operator("end", end, self.onto), each),
                lambda each: applied(Operator("its cell", onto="sides"), each),
            )

        rises = [applied(Operator("difference", onto=self.onto), operand) for operand in self.slopes]
        rises += [applied(Operator("step", axis, self.onto), ONE) for axis in range(len(self.rest))]
        half = _HALF * _WEIGHTS if self.onto == "edges" else _HALF
        flow = total(
            total(at(part, end) for end in ends) * (half * rise)
            for part, rise in zip(coefficients, rises, strict=True)
        )
        return flow if self.onto == "edges" else applied(Operator("weighted sides", onto="edges"), flow)


def _in_cells(form: Form, corners: int) -> Node:
    return total(
        in_cells(factor, corners) * in_cells(term, corners)
        if is_gradient(term)
        else in_cells(factor * term, corners)
        for term, factor in form.items()
    )


def _at_end(part: Node, end: int) -> Node:
    return part if is_uniform(part) else applied(Operator("end", end, "edges"), part)


def _largest(*parts: Node) -> Node:
    return reduce(lambda a, b: node("max", a, b), dict.fromkeys(parts))


def _stabilisation(system: System, row: int, terms: list[_Term], dimension: int) -> Drift | None:
    """A node must not lose as the next one downstream rises. What diffusion lacks for that is added along the edge.

    It is scaled by the limiter of the node upstream, which is 1 at an extremum and O(h^2) where the field is
    smooth.
    """
    own = state(row)
    velocity = [
        node("finite", each, ZERO) if each.varies else each
        for each in by_slope(system.rates[row], own, dimension)
    ]

    def need(node_at: int, end: int) -> Node:
        """Of the node at one end of each edge, with the drift as it is at `end`."""
        pulls = (applied(Operator("pull", (axis, node_at), "edges"), ONE) for axis in range(dimension))
        pull = total(each * _at_end(speed, end) for each, speed in zip(pulls, velocity, strict=True))
        pull += total(term.strength(end) for term in terms)
        return pull if node_at else -pull

    needs = [_largest(need(node_at, 0), need(node_at, 1)) for node_at in (0, 1)]
    if needs == [ZERO, ZERO]:
        return None
    given, limiter = (
        node("abs", _conductance(second_order(system, row, own, dimension))),
        _limiter(system, row),
    )
    added = _largest(ZERO, *((each - given) * _at_end(limiter, end) for end, each in enumerate(needs)))
    rises, strength = applied(Operator("difference", onto="edges"), own), _largest(*needs)
    return Drift(row, node("gated", strength - given, added * rises), strength)


def _conductance(tensor: tuple[tuple[Node, ...], ...]) -> Node:
    """Of each edge, for the diffusivity in its own direction."""
    axes = range(len(tensor))

    def of(diffusivity: Node) -> Node:
        return applied(Operator("conductance", onto="edges"), in_cells(diffusivity, len(tensor) + 1))

    if all(tensor[a][b] is (tensor[0][0] if a == b else ZERO) for a in axes for b in axes):
        return of(tensor[0][0])
    steps = [applied(Operator("step", axis, "edges"), ONE) for axis in axes]
    square = total(step * step for step in steps)
    return total(of(tensor[a][b]) * (steps[a] * steps[b] / square) for a in axes for b in axes)


def _limiter(system: System, row: int) -> Node:
    """(|sum w (u_j - u_i)| / sum w |u_j - u_i|)^2, after Barrenechea, Burman and Karakatsani (2017).

    It is 0 at a node whose value is given.
    """
    rises = node("max", _WEIGHTS, ZERO) * applied(Operator("difference", onto="edges"), state(row))
    net, gross = applied(Operator("gain"), rises), applied(Operator("around"), node("abs", rises))
    share = (node("abs", net) + _TINY) / (gross + _TINY)
    limiter = node("named", share * share, value=LIMITER)
    masks = [each.mask for each in system.dirichlet if each.row == row]
    return where(masks[0], ZERO, ONE) * limiter if masks else limiter
