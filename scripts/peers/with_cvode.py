"""SUNDIALS CVODE through scikit-sundae: the method of lines and of steps, with Jacobi-preconditioned GMRES."""

import time
from bisect import bisect_left
from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee
from sksundae.cvode import CVODE, CVODEJacTimes, CVODEPrecond

from peers.lombardy import BETA, DELAY, NU_I, NU_S, PHI_D, PHI_R, SWITCHES, initial_state

# The atol of s, i and r, over rtol: the best of a search. That of i is small, as its far tail grows into the peak.
ATOL = (100, 0.1, 1)
POINTS = 4  # of each interpolation; more gained nothing


def discretise(points, cells):
    """The lumped mass, the Laplacian's pattern, and the matrix that takes nodal diffusivities to its entries."""
    size, corners = len(points), points[cells]
    sides = np.roll(corners, 1, axis=1) - np.roll(corners, -1, axis=1)
    area = np.abs(np.linalg.det(sides[:, :2])) / 2
    mass = np.bincount(cells.ravel(), np.repeat(area / 3, 3))
    local = -np.einsum("cik,cjk->cij", sides, sides) / (4 * area[:, None, None] * mass[cells][:, :, None])
    keys, entry = np.unique((cells[:, :, None] * size + cells[:, None, :]).ravel(), return_inverse=True)
    laplacian = sparse.csr_matrix((np.ones(len(keys)), np.divmod(keys, size)))
    corner = np.repeat(cells, 9, axis=0).ravel()
    return (
        mass,
        laplacian,
        sparse.csr_matrix((np.repeat(local.ravel() / 3, 3), (np.repeat(entry, 3), corner))),
    )


def banded_order(cells):
    """Neighbours close in memory make the sparse products faster."""
    graph = sparse.csr_matrix((np.ones(cells.size), (cells.ravel(), np.roll(cells, 1, axis=1).ravel())))
    return reverse_cuthill_mckee(graph + graph.T, symmetric_mode=True)


class Past:
    """A value after each step, read by Lagrange interpolation that does not cross a restart."""

    def __init__(self, initial):
        self.initial, self.starts, self.spans = initial, [], []

    def restart(self, t, value):
        self.starts.append(t)
        self.spans.append(([t], [value.copy()]))

    def append(self, t, value):
        times, values = self.spans[-1]
        times.append(t)
        values.append(value.copy())

    def __call__(self, t):
        if t <= 0:
            return self.initial
        times, values = self.spans[bisect_left(self.starts, t) - 1]
        first = max(0, min(bisect_left(times, t) - POINTS // 2, len(times) - POINTS))
        knots = times[first : first + POINTS]
        weights = [np.prod([(t - b) / (a - b) for b in knots if b != a]) for a in knots]
        return sum(w * value for w, value in zip(weights, values[first : first + POINTS], strict=True))


class Equations:
    """The rows s, i and r. Nothing depends on d, and its total is a multiple of r's, so it is left out."""

    def __init__(self, laplacian, assembly, past):
        self.laplacian, self.assembly, self.past, self.t = laplacian, assembly, past, None

    def enter(self, period):
        self.beta, self.nu = BETA[period], (NU_S[period], NU_I[period], NU_S[period])

    def diffuse(self, rows, out):
        for nu, row, target in zip(self.nu, rows, out, strict=True):
            np.multiply(self.laplacian @ row, nu, out=target)

    def rates(self, t, y, out):
        rows, out = y.reshape(3, -1), out.reshape(3, -1)
        s, i, r = rows
        if t != self.t:
            self.t, self.late = t, self.past(t - DELAY)
        self.laplacian.data = self.assembly @ np.maximum(s + i + r, 0)
        self.by_s, self.by_i = self.beta * (i + self.late), self.beta * s
        force = self.by_s * s
        self.diffuse(rows, out)
        out[0] -= force
        out[1] += force - (PHI_R + PHI_D) * self.late
        out[2] += PHI_R * self.late

    def jacobian_times(self, t, y, rates, vector, out):
        """With the diffusivity frozen, which saves the assembly that a difference quotient would need."""
        rows, out = vector.reshape(3, -1), out.reshape(3, -1)
        force = self.by_s * rows[0] + self.by_i * rows[1]
        self.diffuse(rows, out)
        out[0] -= force
        out[1] += force

    def prepare_jacobi(self, t, y, rates, may_reuse, is_new, gamma):
        diagonal = np.outer(self.nu, self.laplacian.diagonal())
        diagonal[0] -= self.by_s
        self.inverse, is_new[0] = 1 / (1 - gamma * diagonal.ravel()), 1

    def jacobi(self, t, y, rates, residual, out, gamma, delta, side):
        np.multiply(self.inverse, residual, out=out)


def solve(mesh, days, rtol, tuned=True):
    """Returns the daily totals of s, i, r and d as rows, and the seconds in the time loop.

    If not `tuned`, it is the script that one writes first: the mesh's own order, and CVODE's default GMRES.
    """
    order = banded_order(mesh.cells) if tuned else np.arange(len(mesh.points))
    mass, laplacian, assembly = discretise(mesh.points[order], np.argsort(order)[mesh.cells])
    state = initial_state(mesh)[:3, order]
    past, totals = Past(state[1]), Past(state @ mass)
    equations = Equations(laplacian, assembly, past)
    tuning = {
        "krylov_dim": 15,  # the default of 5 takes more steps
        "jactimes": CVODEJacTimes(None, equations.jacobian_times),
    }
    solver = CVODE(
        equations.rates,
        rtol=rtol,
        atol=np.repeat(ATOL, len(mass)) * rtol,
        max_step=DELAY,  # so that the past is known
        linsolver="gmres",
        # On the right, GMRES tests the true residual, which gives smaller errors in fewer steps.
        precond=CVODEPrecond(equations.prepare_jacobi, equations.jacobi, "right" if tuned else "left"),
        **(tuning if tuned else {}),
    )
    stops = sorted({*SWITCHES, *(t + DELAY for t in SWITCHES)})  # each jump returns as a kink
    began = time.perf_counter()
    for t, stop in pairwise([*(t for t in stops if t < days), days]):
        equations.enter(bisect_left(SWITCHES, stop) - 1)
        solver.init_step(t, state.ravel())
        past.restart(t, state[1])
        totals.restart(t, state @ mass)
        while t < stop:
            step = solver.step(stop, "onestep", tstop=stop)
            if not step.success:
                raise RuntimeError(step.message)
            t, state = step.t, step.y.reshape(3, -1)
            past.append(t, state[1])
            totals.append(t, state @ mass)
    s, i, r = np.transpose([totals(day) for day in range(days + 1)])
    seconds = time.perf_counter() - began
    return np.array([s, i, r, r * PHI_D / PHI_R]), seconds
