"""Damped Newton iteration with a sparse direct solve, for the steps on which Picard stalls."""

from __future__ import annotations

from collections import Counter
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from spatialdde.model.compile.binding import compiled
from spatialdde.solver.algebra.false_roots import Barriers
from spatialdde.solver.algebra.local import by_state
from spatialdde.solver.algebra.step_equations import StepEquations
from spatialdde.solver.kernels.model import run_model
from spatialdde.solver.space.present import Present

_MOST_ITERATIONS, _MOST_BEHIND_BARRIERS = 25, 50
_MOST_HALVINGS = 8  # of one update


class Newton:
    def __init__(self, equations: StepEquations, counts: Counter[str]) -> None:
        self.equations, self.counts, problem = equations, counts, equations.problem
        self.undefined: tuple[int, int] | None = None  # where the last solve met a NaN
        self.size = len(problem.system.names)
        terms = (*problem.system.rates, *(flux.coefficient for flux in equations.fluxes))
        self.entries = by_state(terms, equations.past.nodes, self.size)
        self.kernel = compiled(
            list(self.entries.values()), equations.past.nodes, problem.values, problem.width
        )

    def solve(self, u: np.ndarray, barriers: Barriers | None = None) -> bool:
        self.undefined = None
        error = self._evaluate(u)
        for _ in range(_MOST_BEHIND_BARRIERS if barriers else _MOST_ITERATIONS):
            update = self._update(u) if error < np.inf else None
            if update is None:
                return False
            self.counts["newton_iterations"] += 1
            start, scale = u.copy(), (np.abs(u) + np.abs(update)).max(axis=1)
            # Rows are weighed as at the start, or a row that grows would seem to converge.
            weights = 1 / (scale + 1e-300)
            before = self._merit(weights)
            # A direct solve cannot give up unnoticed, so an update at rounding level means the residual is too.
            at_rounding = (np.abs(update).max(axis=1) <= 1e-13 * scale + self._rounding(u)).all()
            if barriers and (shorter := barriers.shortened(u, update)) is not update:
                update, before = shorter, np.inf  # on the way to a barrier the residual may well rise
            for halving in range(_MOST_HALVINGS):
                u[:] = start - update / 2**halving
                error = self._evaluate(u)
                if error <= 1 or (at_rounding and error < np.inf):
                    return True
                if self._merit(weights) < before:
                    break
            else:
                return False
        return False

    def _evaluate(self, u: np.ndarray) -> float:
        error = self.equations.evaluate(u)
        for row, column in np.argwhere(np.isnan(self.equations.residual))[:1] if np.isnan(error) else ():
            self.undefined = row, column
        return error

    def _rounding(self, u: np.ndarray) -> np.ndarray:
        """How far the rounding of its rate can move each row in this step."""
        equations = self.equations
        return Present(equations.problem, equations.past, equations.t, u).rounding() / equations.knobs[0]

    def _merit(self, weights: np.ndarray) -> float:
        return float(np.linalg.norm(self.equations.errors * self.equations.allowed * weights))

    def _update(self, u: np.ndarray) -> np.ndarray | None:
        equations = self.equations
        free = np.ones(u.size)
        free[equations.held] = 0.0
        # Each species in units of its own size, or the choice of pivots would depend on the user's.
        sizes = np.maximum(np.abs(u), np.abs(equations.residual) / equations.knobs[0]).max(axis=1)
        sizes = np.repeat(np.where(sizes > 1e-290, sizes, 1.0), u.shape[1])
        matrix = sparse.diags_array(free / sizes) @ self._jacobian(u) @ sparse.diags_array(free * sizes)
        matrix += sparse.diags_array(1 - free)
        try:
            # Outside the symmetric mode, this ordering takes minutes on an unstructured mesh.
            factors = splu(
                matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0.01, options={"SymmetricMode": True}
            )
            update = sizes * factors.solve((equations.residual * equations.mass).ravel() / sizes)
        except RuntimeError:  # singular
            return None
        return update.reshape(u.shape) if np.isfinite(update).all() else None

    def _jacobian(self, u: np.ndarray) -> Any:
        """Of the residual times the mass."""
        equations, operators, nodes = self.equations, self.equations.operators, u.shape[1]
        slopes = np.empty((len(self.entries), nodes))
        if self.entries:
            run_model(
                self.kernel, equations.t, u, equations.past.values, equations.known, equations.knobs, slopes
            )
        blocks: list[tuple[int, int, Any]] = []
        for k in range(self.size):
            mass = (
                operators.consistent_mass
                if operators and k in equations.consistent
                else sparse.diags_array(equations.mass)
            )
            blocks.append((k, k, equations.knobs[0] * mass))
        by_coefficient = []
        for k, flux in enumerate(equations.fluxes):
            assert operators is not None
            coefficient, cells = equations.outputs[self.size + k], operators.cells
            active = coefficient >= 0 if flux.row == flux.of else np.ones(nodes, dtype=bool)
            means = (coefficient * active)[cells].mean(axis=1)
            blocks.append(
                (flux.row, flux.of, self._assembled(operators.cell_stiffness * means[:, None, None]))
            )
            flows = np.einsum("cij,cj->ci", operators.cell_stiffness, u[flux.of][cells]) / cells.shape[1]
            by_coefficient.append(self._assembled(flows[:, :, None] * active[cells][:, None, :]))
        for (term, column), slope in zip(self.entries, slopes, strict=True):
            if term < self.size:
                blocks.append((term, column, sparse.diags_array(-equations.mass * slope)))
            else:
                row = equations.fluxes[term - self.size].row
                blocks.append((row, column, by_coefficient[term - self.size] @ sparse.diags_array(slope)))
        parts = [(block.tocoo(), row * nodes, column * nodes) for row, column, block in blocks]
        data, rows, columns = map(
            np.concatenate, zip(*((p.data, p.row + r, p.col + c) for p, r, c in parts), strict=True)
        )
        return sparse.csr_array((data, (rows, columns)), shape=(u.size, u.size))

    def _assembled(self, local: np.ndarray) -> Any:
        assert self.equations.operators is not None
        cells, nodes = self.equations.operators.cells, len(self.equations.mass)
        rows, columns = np.broadcast_arrays(cells[:, :, None], cells[:, None, :])
        return sparse.csr_array((local.ravel(), (rows.ravel(), columns.ravel())), shape=(nodes, nodes))
