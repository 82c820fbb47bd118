"""M du/dt = F(u, past values of u), with every term in space and every boundary condition within F."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from spatialdde.case.case import Case
from spatialdde.model.expressions.cells import in_cells
from spatialdde.model.expressions.evaluate import evaluate, evaluate_rows, fill
from spatialdde.model.expressions.graph import (
    ZERO,
    Node,
    Tap,
    node,
    ordered,
    rewrite,
    row_of,
    state,
    where,
)
from spatialdde.model.expressions.spatial import Operator, applied
from spatialdde.model.principal import second_order
from spatialdde.model.system import System
from spatialdde.solver.space.elements import Elements, diagonal
from spatialdde.solver.space.frozen import (
    Frozen,
    kinks_in,
    negative_diffusivity,
    not_finite,
    require_smooth,
    stopped,
)
from spatialdde.solver.space.problem import Problem

Known = dict[Node, Any]


class Semidiscrete:
    """States are (rows, nodes) in the solver's numbering, and F is per unit of lumped mass.

    Some unknowns have no mass, and so an equation 0 = F. Those are the Dirichlet values, and the rows after the
    species: each is a definition that a kernel averages.

    With `is_frozen`, a schedule that is read in the past has its value at `t`.
    """

    def __init__(self, case: Case, t: float, is_frozen: bool = True, is_lumped: bool = False) -> None:
        require_smooth(case)
        self.case, self.t, self.problem = case, t, Problem(case)
        self.is_frozen, self.count = is_frozen, len(case.species)
        self.values, system = self.problem.values, self.problem.system
        self.shape = len(system.names), self.problem.width
        self.rates = self.prepared(_rates(system, case.mesh.cells.shape[1] if case.mesh else 0))
        self.leaves = leaves_in((*self.rates, *self.prepared([*case.equations.infections.values()])))
        self._elements = Elements(case.mesh, 1, in_solver_order=True)
        self.sizes = self._elements.sizes
        self.has_mass = np.broadcast_to((np.arange(self.shape[0]) < self.count)[:, None], self.shape).copy()
        self.has_mass.put(self.problem.boundary.places, False)
        self.is_consistent = bool(case.mesh) and case.spec.solver.mass == "consistent" and not is_lumped

    def prepared(self, expressions: Sequence[Node]) -> tuple[Node, ...]:
        """Expressions of the case, for states of this kind."""
        found = _without_integrals(tuple(expressions), self.problem.system.integrals)
        return stopped(self.case, found) if self.is_frozen else found

    @cached_property
    def mass(self) -> Any:
        from scipy import sparse

        kept = diagonal(1.0 * self.has_mass.ravel()).tocsr()
        if not self.is_consistent:
            return kept
        own = diagonal(1 / self.sizes) @ self._elements.mass(consistent=True)
        return kept @ sparse.csr_array(sparse.block_diag([own] * self.shape[0]))

    def state_from(self, fields: np.ndarray, fixed: Known | None = None) -> np.ndarray:
        """From the species in the mesh's numbering. `fixed` has values for some parts of the definitions."""
        u = np.zeros(self.shape)
        u[: self.count] = self.problem.in_solver_order(fields)
        for row in range(self.count, len(u)):
            u[row] = self.rows([self.rates[row]], self.at_rest(u) | (fixed or {}))[0]
        return u

    def fields_of(self, u: np.ndarray) -> np.ndarray:
        return self.problem.in_mesh_order(u[..., : self.count, :])

    def at_rest(self, u: np.ndarray) -> Known:
        """The leaves' values, for a state that has always been so."""
        return {leaf: u[row_of(leaf)] for leaf in self.leaves} | {state(row): u[row] for row in range(len(u))}

    def rows(self, roots: Sequence[Node], known: Mapping[Node, Any], t: float | None = None) -> np.ndarray:
        return evaluate_rows(roots, self.values, self.shape[1], self.t if t is None else t, known)

    def residual(self, u: np.ndarray) -> np.ndarray:
        return self.rows(self.rates, self.at_rest(u))

    def reaction_sizes(self, u: np.ndarray) -> np.ndarray:
        """For each row, the largest that its reactions would be if no terms cancelled."""
        sizes = np.nan_to_num(self._reactions.sizes(self.fields_of(u)), posinf=0.0).max(axis=1)
        return np.pad(sizes, (0, len(u) - self.count))

    @cached_property
    def _reactions(self) -> Frozen:
        return Frozen(self.case, self.case.equations.reactions, self.t)

    def require_finite(self, numbers: np.ndarray) -> None:
        """There is one for each unknown."""
        for row, column in np.argwhere(~np.isfinite(numbers.reshape(self.shape)))[:1]:
            raise not_finite(self.problem.system.names[row], self.problem.place(column))

    def check_diffusion(self, u: np.ndarray) -> None:
        """A negative diffusivity has no solution, though a mesh would give it roots."""
        mesh, system = self.case.mesh, self.problem.written
        for row, name in enumerate(self.case.species if mesh else ()):
            assert mesh is not None
            entries = [
                each for line in second_order(system, row, state(row), mesh.dimension) for each in line
            ]
            tensors = np.nan_to_num(
                self.rows(self.prepared(entries), self.at_rest(u)), posinf=0.0, neginf=0.0
            )
            tensors = tensors.T.reshape(-1, mesh.dimension, mesh.dimension)
            least = np.linalg.eigvalsh(tensors + tensors.transpose(0, 2, 1))[:, 0] / 2
            if least.min() < -1e-9 * np.abs(tensors).max():
                raise negative_diffusivity(
                    name, f"{least.min():.4g}{self.problem.place(int(least.argmin()))}"
                )

    def smeared(self, u: np.ndarray, t: float | None = None) -> list[str]:
        """The species whose drift outweighs their diffusion across some cell."""
        gates = {
            row: [each.args[0] for each in ordered([rate]) if each.op == "gated"]
            for row, rate in enumerate(self.rates[: self.count])
        }
        known, t = self.at_rest(u), self.t if t is None else t
        return [
            self.case.species[row]
            for row, roots in gates.items()
            if any(np.max(each) > 0 for each in evaluate(roots, self.values, t, known))
        ]

    def has_corner(self, u: np.ndarray) -> bool:
        """Whether a Dirichlet value aside, the state sits where abs, min, max or a comparison changes its mind."""
        known, terms = self.at_rest(u), self.prepared(self.case.equations.system.terms)
        for sides in kinks_in(terms):
            with np.errstate(all="ignore"):
                fill(sides, known, self.values, self.t)
            if np.any((known[sides[0]] == known[sides[1]]) & self.has_mass[: self.count].all(axis=0)):
                return True
        return False


@lru_cache(maxsize=256)
def leaves_in(roots: tuple[Node, ...]) -> tuple[Node, ...]:
    """The `state` and `past` nodes, each after those that its lag needs."""
    return tuple(each for each in ordered(roots) if each.op in ("state", "past"))


@lru_cache(maxsize=64)
def _rates(system: System, corners: int) -> tuple[Node, ...]:
    """The fast path's diffusion joins the graph as flows along the edges."""
    rates = list(system.rates)
    for row, coefficient, of in system.fluxes:
        conductance = applied(Operator("conductance", onto="edges"), in_cells(coefficient, corners))
        rates[row] += applied(
            Operator("gain"), conductance * applied(Operator("difference", onto="edges"), state(of))
        )
    for row, mask, value in system.dirichlet:
        rates[row] = where(mask, value - state(row), rates[row])
    for row in system.integrals:
        rates[row] -= node("named", state(row), value=_DEFINITION)
    return tuple(rates)


_DEFINITION = "the value of an averaged definition"


@lru_cache(maxsize=256)
def _without_integrals(roots: tuple[Node, ...], rows: frozenset[int]) -> tuple[Node, ...]:
    """A run stores the time integral I of a definition g. Here that row is g itself.

    Only differences of I are read, so I(t) counts as 0, and I(t - lag) as -lag times the mean of g since then.
    """

    def rule(old: Node, args: tuple[Node, ...]) -> Node | None:
        if old.op == "named" and old.value == _DEFINITION:
            return old.args[0]
        if old.op not in ("state", "past") or row_of(old) not in rows:
            return None
        if old.op == "state":
            return ZERO
        if old.value.slope:
            return node("past", *args, value=old.value._replace(slope=False))
        return -args[0] * node("past", ZERO, ZERO, args[0], value=Tap(old.value.row, kernel="uniform"))

    return rewrite(roots, rule) if rows else roots
