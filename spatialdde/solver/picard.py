"""The Picard iteration, judged by the nonlinear residual.

Each pass freezes the diffusivities and corrects the state in two parts, as an approximate factorisation of
a M + K - M J: the reactions node by node, and then the diffusion species by species.
"""

from __future__ import annotations

from collections import Counter

import numpy as np

from spatialdde.model.compile import compiled
from spatialdde.solver.kernels import rows
from spatialdde.solver.kernels.model import run_model
from spatialdde.solver.linear import LinearSolver, chosen_solver
from spatialdde.solver.local import local_corrections
from spatialdde.solver.step_equations import Group, StepEquations

_MOST_PASSES = 40
_SLOW = 0.4  # a pass that leaves more of the residual than this turns the acceleration on
_DEPTH = 6  # passes that the acceleration remembers, and over which the residual must halve
# A linear solve aims at this share of the tolerance, but reduces its residual by no more than one pass can
# use, and always by enough to damp the predictor's noise.
_AIM, _DEEPEST, _SHALLOWEST = 0.5, 0.02, 0.2


class Picard:
    def __init__(self, equations: StepEquations, counts: Counter[str]) -> None:
        self.equations, self.counts = equations, counts
        problem = equations.problem
        outputs = local_corrections(problem.system, equations.past.nodes)
        self.kernel = compiled(outputs, equations.past.nodes, problem.values, problem.width)
        self.outputs = np.zeros((len(outputs), problem.width))
        self.correction, self.margin = self.outputs[:-1], self.outputs[-1]
        self.measures = np.zeros_like(equations.measures)
        self.volume = np.sqrt(equations.mass.sum())
        self.solvers = [(group, self._solver(group)) for group in equations.groups if group.own]

    def solve(self, u: np.ndarray) -> bool:
        """Improve `u` in place, at least once. Returns whether it reached the tolerance."""
        equations = self.equations
        errors = [equations.evaluate(u)]
        trail: list[tuple[np.ndarray, np.ndarray]] = []
        for count in range(_MOST_PASSES):
            if not errors[-1] < np.inf or (
                count >= _DEPTH and min(errors[-_DEPTH:]) > min(errors[:-_DEPTH]) / 2
            ):
                return False
            slow = count > 0 and (bool(trail) or errors[-1] > _SLOW * errors[-2])
            if not self._correct(u, refill=count == 0 or slow):
                return False
            u -= self.correction
            if slow:
                trail = [*trail[1 - _DEPTH :], (u.copy(), self.correction / equations.allowed[:, None])]
                _accelerate(u, trail)
            equations.hold(u)
            self.counts["picard_iterations"] += 1
            errors.append(equations.evaluate(u))
            if errors[-1] <= 1:
                return True
        return False

    def find_local_correction(self, u: np.ndarray) -> None:
        equations = self.equations
        run_model(
            self.kernel,
            equations.t,
            u,
            equations.past.values,
            equations.residual,
            equations.knobs,
            self.outputs,
        )

    def _correct(self, u: np.ndarray, refill: bool) -> bool:
        equations, a = self.equations, self.equations.knobs[0]
        self.find_local_correction(u)
        rows.measure(self.correction, u, equations.mass, self.measures)
        sizes = np.sqrt(self.measures[:, rows.RESIDUAL])
        if not sizes.max() < np.inf:
            return False
        for group, solver in self.solvers:
            if refill:
                solver.refill(group.diffusivity, group.span[1].max(), a)
            size = sizes[group.picks] + 1e-160
            goal = np.clip(_AIM * equations.allowed[group.picks] / (a * size), _DEEPEST, _SHALLOWEST)
            iterations = solver.solve(self.correction, group.picks, size / self.volume, goal)
            if iterations < 0:
                self.counts["failed_linear_solves"] += 1
                return False
            self.counts["linear_iterations"] += iterations
        return True

    def _solver(self, group: Group) -> LinearSolver:
        equations, problem = self.equations, self.equations.problem
        assert problem.operators is not None
        held_rows, nodes = np.divmod(equations.held, problem.width)
        entry, lane = np.nonzero(held_rows[:, None] == group.picks)
        name = chosen_solver(problem.case.spec.solver.linear, problem.operators)
        held = np.column_stack([nodes[entry], lane])
        return LinearSolver(name, problem.operators, bool(equations.consistent), held, len(group.rows))


def _accelerate(u: np.ndarray, trail: list[tuple[np.ndarray, np.ndarray]]) -> None:
    """Anderson's method: the mix of the recent results whose mixed correction is least."""
    if len(trail) < 2:
        return
    results, corrections = (np.array(part).reshape(len(trail), -1) for part in zip(*trail, strict=True))
    corrections /= np.abs(corrections).max() + 1e-300
    changes = np.diff(corrections, axis=0)
    if np.isfinite(changes).all():
        weights = np.linalg.lstsq(changes @ changes.T, changes @ corrections[-1], rcond=1e-12)[0]
        u -= (weights @ np.diff(results, axis=0)).reshape(u.shape)
