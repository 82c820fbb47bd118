"""A case's equations about a state that has always been so, with the clock stopped."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from spatialdde.case.case import Case, refuse_events
from spatialdde.case.checks import location
from spatialdde.errors import InputError
from spatialdde.model.delays import shifted
from spatialdde.model.expressions.cells import in_cells
from spatialdde.model.expressions.evaluate import evaluate, evaluate_rows
from spatialdde.model.expressions.graph import (
    ONE,
    OPERATOR,
    SOLUTION,
    TIME,
    ZERO,
    Node,
    node,
    ordered,
    rewrite,
    row_of,
)
from spatialdde.model.expressions.spatial import applied, is_gradient
from spatialdde.solver.space.linearisation import Term, partials_by_leaf, terms_of
from spatialdde.spatial.space import NONLOCAL

TRACE = 1e-100


class Frozen:
    """Expressions of a case at the time `t`, as functions of a state of shape (species, nodes).

    A delayed species equals the present one, so a state-dependent delay is a constant: its own change
    multiplies a slope of zero. Each node stands alone, with the terms in space as they are for a uniform state.
    """

    def __init__(self, case: Case, expressions: Sequence[Node], t: float) -> None:
        require_smooth(case)
        self.case, self.t = case, t
        self.roots = stopped(case, _localised(case, expressions))
        self.integrands = stopped(case, _localised(case, case.equations.kernels.integrands))
        self.nodes = ordered((*self.integrands, *self.roots), lambda each: each.op != "spatial")

    def values(self, state: np.ndarray) -> np.ndarray:
        return self._rows(self.roots, self.given(state), state.shape[1])

    def in_cells(self, state: np.ndarray) -> np.ndarray:
        """The values as diffusivities: one for each cell."""
        assert self.case.mesh is not None
        cells, corners = self.case.mesh.cells.shape
        return self._rows([in_cells(root, corners) for root in self.roots], self.given(state), cells)

    def sizes(self, state: np.ndarray) -> np.ndarray:
        """What the values would be if no terms cancelled: the yardstick for calling one zero."""
        size = dict(zip(self.nodes, map(np.abs, self._evaluate(self.nodes, self.given(state))), strict=True))
        with np.errstate(all="ignore"):
            for each in self.nodes:
                if each.op in ("add", "sub", "neg", "named"):
                    size[each] = sum(size[arg] for arg in each.args)
                elif each.op == "mul":
                    size[each] = size[each.args[0]] * size[each.args[1]]
                elif each.op == "div":
                    size[each] = np.fmax(size[each], size[each.args[0]] / size[each.args[1]])
                elif each.op == "past" and each.value.slope:
                    size[each] = size[self._integrand(each)]
        return np.array([np.broadcast_to(size[root], state.shape[1]) for root in self.roots])

    def given(self, state: np.ndarray, fixed: Mapping[Node, Any] | None = None) -> dict[Node, Any]:
        """The value of each leaf that reads the solution, with `fixed` laid over them."""
        leaves = [each for each in self.nodes if each.op in ("state", "past")]
        averages = [leaf for leaf in leaves if leaf.op == "past" and leaf.value.slope]
        given = {leaf: state[row_of(leaf)] for leaf in leaves if leaf not in averages} | dict(fixed or {})
        return given | {leaf: self._evaluate([self._integrand(leaf)], given)[0] for leaf in averages}

    def terms(self, state: np.ndarray, fixed: Mapping[Node, Any] | None = None) -> list[Term]:
        """The linearisation, one term for each way in which a species is read."""
        return self._terms(self.roots, self.given(state, fixed), state.shape[1])

    def terms_from_above(
        self, state: np.ndarray, rows: Sequence[int], fixed: Mapping[Node, Any] | None = None
    ) -> list[Term]:
        """As the species `rows` rise from zero: each comparison has its verdict for a trace of them.

        Where that leaves no finite slope, a guard such as n > 0 was meant to hold, and keeps its verdict.
        """
        trace = state.copy()
        trace[list(rows)] += TRACE
        found = (*partials_by_leaf(self.roots).values(), *partials_by_leaf(self.integrands).values())
        slopes = (slope for entries in found for slope in entries.values())
        tests = [each for each in ordered(slopes) if each.op in ("lt", "le", "eq") and each.varies & SOLUTION]
        verdicts = dict(zip(tests, self._evaluate(tests, self.given(trace, fixed)), strict=True))
        pairs = zip(self.terms(state, verdicts | dict(fixed or {})), self.terms(state, fixed), strict=True)
        return [
            above._replace(slopes=np.where(np.isfinite(above.slopes), above.slopes, at.slopes))
            for above, at in pairs
        ]

    def has_corner(self, state: np.ndarray) -> bool:
        """Whether the state sits where abs, min, max or a comparison changes its mind."""
        given = self.given(state)
        return any(np.any(np.equal(*self._evaluate(sides, given))) for sides in kinks_in(self.nodes))

    def _terms(self, roots: tuple[Node, ...], given: Mapping[Node, Any], width: int) -> list[Term]:
        """An average of a definition is written out as averages of the species in it."""
        terms = []
        for term in terms_of(
            partials_by_leaf(roots), len(roots), lambda each: self._rows(each, given, width)
        ):
            lag = checked_lag(self.case, term.leaf, term.lag)
            if term.leaf.op == "past" and term.leaf.value.slope:
                terms += [
                    Term(term.leaf, each.column, lag + each.lag, term.spread, term.slopes * each.slopes)
                    for each in self._terms((self._integrand(term.leaf),), given, width)
                ]
            else:
                terms.append(term._replace(lag=lag))
        return terms

    def _integrand(self, leaf: Node) -> Node:
        return self.integrands[leaf.value.row - len(self.case.species)]

    def _evaluate(self, roots: Sequence[Node], given: Mapping[Node, Any]) -> list[Any]:
        return evaluate(roots, self.case.equations.values, self.t, given)

    def _rows(self, roots: Sequence[Node], given: Mapping[Node, Any], width: int) -> np.ndarray:
        return evaluate_rows(roots, self.case.equations.values, width, self.t, given)


def checked_lag(case: Case, leaf: Node, lag: np.ndarray) -> np.ndarray:
    if not (lag >= -case.timeline.resolution).all():
        raise InputError(
            f"{case.equations.system.label(leaf)} has the delay {lag.min():.6g} at this state. A delay cannot be "
            "negative; choose another state with --at."
        )
    return np.maximum(lag, 0.0)


def require_smooth(case: Case) -> None:
    refuse_events(case, "equilibria, stability and the reproduction number are those of a model without them")


def stopped(case: Case, expressions: Sequence[Node]) -> tuple[Node, ...]:
    """A schedule that is read in the past has its present value too."""
    scope = case.equations.scope

    def rule(old: Node, _: tuple[Node, ...]) -> Node | None:
        if old.op != "named" or not old.varies & TIME or old.varies & SOLUTION:
            return None
        name = old.value.removeprefix("parameters.")
        return scope.lookup(name) if name in scope.parameters else None

    return (
        rewrite(expressions, rule) if any(each.varies & TIME for each in expressions) else tuple(expressions)
    )


def _localised(case: Case, expressions: Sequence[Node]) -> Sequence[Node]:
    """As if all the mesh were like each node: a gradient is zero, and a kernel is its total weight."""

    def rule(old: Node, args: tuple[Node, ...]) -> Node | None:
        if old.op != "spatial" or not old.varies & SOLUTION:
            return None
        operator, count = old.value, old.value.operands
        if operator.kind not in NONLOCAL:
            return ZERO if is_gradient(old) else None
        if operator.of_cells:  # its operand is the mean over each cell's corners
            at_nodes = rewrite(args[:1], _from_cells)[0]
            return applied(operator._replace(of_cells=False), ONE) * at_nodes
        operand = args[0]
        if count > 1:  # with a speed: that of the nearest shell
            operator = operator._replace(key=operator.key._replace(shells=0, spacing=0.0), operands=1)
            integrand = _localised(
                case, [case.equations.kernels.integrands[row_of(operand) - len(case.species)]]
            )[0]
            operand, args = shifted(integrand, operand.args[0]) if operand.args else integrand, args[:-1]
        return applied(operator, ONE, *args[count:]) * operand

    return rewrite(expressions, rule) if any(each.varies & OPERATOR for each in expressions) else expressions


def _from_cells(old: Node, args: tuple[Node, ...]) -> Node | None:
    if old.op == "spatial" and old.value.onto == "cells":
        return args[0] if old.value.kind in ("corner", "cell mean") else ZERO
    return node("field", value=old.value) if old.op == "cells" else None


def diffusion_at(case: Case, state: np.ndarray, t: float) -> tuple[np.ndarray, np.ndarray]:
    """Each species' own diffusivity in each cell, and the nodes at which no Dirichlet condition holds it."""
    system = case.equations.system
    moving = {flux.row: flux.coefficient for flux in system.fluxes}
    coefficients = Frozen(case, [moving.get(row, ZERO) for row in range(len(state))], t)
    diffusivities = coefficients.values(state)
    check_finite(case, case.species, diffusivities.T[:, :, None])
    for row in np.flatnonzero(diffusivities.min(axis=1) < 0)[:1]:
        raise negative_diffusivity(case.species[row], f"{diffusivities[row].min():.4g}")
    free = np.ones(state.shape, bool)
    for condition in system.dirichlet:
        free[condition.row] = evaluate([condition.mask], case.equations.values)[0] == 0
    return coefficients.in_cells(state), free


def negative_diffusivity(name: str, value: str) -> InputError:
    return InputError(
        f"[model.diffusion] {name}: is negative ({value}) at this state, where the problem is ill-posed. Give it a "
        "floor, as in max(n, 0)."
    )


def check_finite(case: Case, names: Sequence[str], numbers: np.ndarray) -> None:
    """`numbers` has the shape (nodes, names, anything)."""
    for column, row, _ in np.argwhere(~np.isfinite(numbers))[:1]:
        raise not_finite(names[row], location(case.mesh, column))


def not_finite(name: str, place: str) -> InputError:
    return InputError(
        f"[model] {name}: has no finite value or derivative at this state{place}. Look for a division by zero or "
        "the root of zero, or choose another state with --at."
    )


def kinks_in(roots: Sequence[Node]) -> list[tuple[Node, ...]]:
    """The two sides of each abs, min, max and comparison that depends on the solution."""
    kinks = (each for each in ordered(roots) if each.op in ("abs", "min", "max", "lt", "le"))
    return [(*each.args, ZERO)[:2] for each in kinks if each.varies & SOLUTION]
