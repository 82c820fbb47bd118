"""The eigenvalues of a mesh's Laplacian, found where they are asked for."""

from __future__ import annotations

from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from spatialdde.errors import SolveError
from spatialdde.mesh.mesh import Mesh
from spatialdde.solver.space.elements import Elements, diagonal, factorised
from spatialdde.spatial.numbering import numbering_of

_DENSE = 800  # nodes
_LOWEST = 12
_AROUND = 2
_known: WeakKeyDictionary[Mesh, dict[bytes, Spectrum]] = WeakKeyDictionary()


def spectrum_of(mesh: Mesh, free: np.ndarray, profile: np.ndarray, leak: np.ndarray) -> Spectrum:
    """Kept with the mesh, since a chart asks for the same one at every point."""
    known = _known.setdefault(mesh, {})
    key = free.tobytes() + profile.round(13).tobytes() + leak.tobytes()
    if key not in known:
        if len(known) > 8:
            known.clear()
        known[key] = Spectrum(mesh, free, profile, leak)
    return known[key]


class Spectrum:
    """Of -div(profile grad u) + leak u, with the lumped mass of a run, and u = 0 at nodes that are not free.

    The profile has a value for each cell.

    The matrix is A = m^-1/2 K m^-1/2 + diag(leak), and `limit` is Gershgorin's bound on it, max_i sum_j |A_ij|.
    Modes are numbered from 0 by rising eigenvalue, and `values` holds those found so far.
    """

    def __init__(self, mesh: Mesh, free: np.ndarray, profile: np.ndarray, leak: np.ndarray) -> None:
        elements, (order, self._rank) = Elements(mesh, in_solver_order=True), numbering_of(mesh)
        self.free, self.scale = free[order], elements.sizes**-0.5
        scale, kept = diagonal(self.scale), np.flatnonzero(self.free)
        whole = scale @ elements.stiffness(profile) @ scale + diagonal(leak[order])
        self.matrix = whole[kept][:, kept].tocsc()
        self.size, self.limit = len(kept), float(abs(self.matrix).sum(axis=1).max())
        self._start = np.random.default_rng(0).normal(size=self.size)
        if self.size <= _DENSE:
            lowest = np.linalg.eigvalsh(self.matrix.toarray())
        else:
            below = min(leak.min(), 0) - 1 / np.ptp(mesh.points, axis=0).max() ** 2
            lowest = self._lanczos(self._shifted(below), below, _LOWEST, "LA")
        self.values = dict(enumerate(np.where(np.abs(lowest) > 1e-14 * self.limit, lowest, 0).tolist()))

    def lowest(self) -> list[int]:
        return list(range(min(_LOWEST, self.size)))

    def near(self, eigenvalue: float) -> list[int]:
        """The modes just below and just above a value."""
        eigenvalue = min(eigenvalue, self.limit * (1 + 1e-6))
        below = max((index for index, value in self.values.items() if value <= eigenvalue), default=-1)
        if below + 1 < self.size and below + 1 not in self.values:
            below = self._explore(eigenvalue)
        return [index for index in (below, below + 1) if index in self.values]

    def beside(self, index: int) -> list[int]:
        if index > 0 and index - 1 not in self.values:
            self._explore(self.values[index] * (1 - 1e-7))
        if index + 1 < self.size and index + 1 not in self.values:
            self._explore(self.values[index] * (1 + 1e-7))
        return [other for other in (index - 1, index + 1) if other in self.values]

    def shape(self, index: int) -> np.ndarray:
        """The mode at each node of the mesh, with a largest value of 1.

        Four passes of inverse iteration, v = (A - (eigenvalue - 1e-12 limit) I)^-1 v. The mode is m^-1/2 v.
        """
        factors = self._shifted(self.values[index] - 1e-12 * self.limit - 1e-300, pivoting=0.1)
        vector = self._start
        for _ in range(4):
            vector = factors.solve(vector / np.abs(vector).max())
        field = np.zeros(len(self.free))
        field[self.free] = vector * self.scale[self.free]
        field = field[self._rank]
        return field / field[np.abs(field).argmax()]

    def _explore(self, eigenvalue: float) -> int:
        """Learn the modes around a value; returns the number of the one below it."""
        shift = eigenvalue * (1 + 1.2345e-9)  # the value may be an eigenvalue itself
        factors = self._shifted(shift)
        below = _count_below(factors)
        if below == self.size:
            self._explore(self._just_under_top(shift))
            return below - 1
        for side, count in (("SA", min(_AROUND, below)), ("LA", min(_AROUND, self.size - below))):
            found = self._lanczos(factors, shift, count, side) if count else ()
            for index, value in enumerate(found, below - count if side == "SA" else below):
                self.values.setdefault(index, float(value))
        return below - 1

    def _just_under_top(self, high: float) -> float:
        """The highest eigenvalues crowd together, and part only for a shift among them."""
        low = max(self.values.values()) * (1 - 1e-6)
        while high - low > 1e-8 * high:
            middle = low + 0.4871 * (high - low)
            above = self.size - _count_below(self._shifted(middle))
            low, high = (middle, high) if above else (low, middle)
            if 0 < above <= _AROUND:
                break
        return low * (1 - 2e-9)

    def _shifted(self, shift: float, pivoting: float = 0.0) -> Any:
        return factorised(self.matrix - diagonal(np.full(self.size, shift)), pivoting)

    def _lanczos(self, factors: Any, shift: float, count: int, side: str) -> np.ndarray:
        """Shift-invert Lanczos: unit eigenvectors v of (A - shift I)^-1, and then their Rayleigh quotients v.Av."""
        from scipy.sparse.linalg import ArpackError, LinearOperator, eigsh

        inverse = LinearOperator(self.matrix.shape, factors.solve, dtype=float)
        try:
            vectors = eigsh(inverse, count, which=side, v0=self._start, ncv=30, tol=1e-13, maxiter=1000)[1]
        except ArpackError:
            raise SolveError(f"the Laplacian's eigenvalues near {shift:.4g} did not converge.") from None
        return np.sort((vectors * (self.matrix @ vectors)).sum(axis=0))


def _count_below(factors: Any) -> int:
    """The eigenvalues below the shift, by Sylvester's law of inertia: the negative pivots of A - shift I."""
    return int((factors.U.diagonal() < 0).sum())
