"""Picard's corrections where transport is too stiff to leave out of them: a whole Jacobian, kept for many steps."""

from collections import Counter
from collections.abc import Mapping

import numpy as np

from spatialdde.model.expressions.graph import SOLUTION, ordered
from spatialdde.solver.algebra.step_equations import StepEquations
from spatialdde.solver.algebra.whole.jacobian import Jacobian
from spatialdde.solver.space.present import Present
from spatialdde.spatial.space import NONLOCAL

_MOST_DIRECT = 20_000  # unknowns on triangles
_DRIFT = 0.25  # of the formula's weight a
_GOAL, _DEEPEST = 0.02, 1e-8


def method_for(equations: StepEquations, linear: str) -> str:
    operators = equations.operators
    if linear != "auto" or operators is None:
        return linear if operators else "direct"
    return "direct" if operators.cells.shape[1] == 2 or equations.known.size <= _MOST_DIRECT else "amg"


class Coupled:
    """`is_possible` if there are differential terms beside the fast path. In use once it has a `jacobian`."""

    def __init__(self, equations: StepEquations, counts: Counter[str]) -> None:
        self.equations, self.counts, self.method = equations, counts, "direct"
        terms = (each for each in ordered(equations.past.spatial.nodes) if each.op == "spatial")
        self.is_possible = any(each.varies & SOLUTION and each.value.kind not in NONLOCAL for each in terms)
        self.jacobian: Jacobian | None = None
        self._about: dict[str, np.ndarray] = {}

    def use(self, linear: str) -> None:
        self.method = method_for(self.equations, linear)
        if self.jacobian is not None:
            self._assemble()

    def renew(self, u: np.ndarray) -> None:
        """The equations were last evaluated at `u`."""
        equations = self.equations
        fields = np.vstack([u, equations.past.values])
        self._about = {"fields": fields, "numbers": np.r_[equations.t, equations.sizes(u), equations.scalars]}
        self._assemble()

    def correct(self, u: np.ndarray, out: np.ndarray) -> bool:
        assert self.jacobian is not None
        if abs(self.equations.scalars[0] / self.jacobian.a - 1) > _DRIFT:
            self.renew(u)
        # A fast reaction fills the residual, and a rough solve would leave the slow part beneath it.
        goal = max(_GOAL / self.jacobian.reaction_stiffness, _DEEPEST)
        try:
            out[:], iterations = self.jacobian.solve(self.equations.residual, goal)
        except RuntimeError:  # singular
            return False
        self.counts["linear_iterations" if iterations >= 0 else "failed_linear_solves"] += abs(iterations)
        return iterations >= 0

    def memory(self) -> dict[str, np.ndarray]:
        """The moment that the Jacobian was taken at."""
        if not self._about:
            return {}
        fields = self.equations.problem.in_mesh_order(self._about["fields"])
        return {"coupled_fields": fields, "coupled_numbers": self._about["numbers"]}

    def recall(self, memory: Mapping[str, np.ndarray]) -> None:
        equations, fields = self.equations, memory.get("coupled_fields", ())
        if len(fields) == len(equations.known) + len(equations.past.values):  # else the case has changed
            fields = equations.problem.in_solver_order(np.asarray(fields))
            self._about = {"fields": fields, "numbers": memory["coupled_numbers"]}
            self._assemble()

    def _assemble(self) -> None:
        equations, fields, rows = self.equations, self._about["fields"], len(self.equations.known)
        t, sizes, scalars = np.split(self._about["numbers"], [1, 1 + rows])
        present = Present(equations.problem, equations.past, t.item(), fields[:rows])
        present.delayed = fields[rows:]
        with np.errstate(all="ignore"):
            self.jacobian = Jacobian(equations, present, scalars, sizes, self.method, upwind=True)
        equations.stiffness[:] = np.nan_to_num(self.jacobian.rates())
