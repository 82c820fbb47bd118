"""Shift-invert Arnoldi on a block and its history, with one factorisation of the size of the block.

A vector of the linear problem has a field for each point of the rational approximation. All lie in one space, which
grows by a field at each step (Van Beeumen, Meerbergen and Michiels 2015), so only their coefficients are
orthogonalised. ARPACK would store and orthogonalise them whole.
"""

from typing import NamedTuple

import numpy as np

from spatialdde.analysis.stability.roots.winding import Box
from spatialdde.analysis.stability.sparse.blocks import Block
from spatialdde.analysis.stability.sparse.rational import realised

MOST_STEPS = 180
_UNLIKELY = 1e-5  # of the share that a random start has of a given eigenvector


class Shift:
    """The operator whose eigenvalues are 1 / (z - `at`), for the roots z in `box`."""

    def __init__(self, block: Block, at: complex, box: Box) -> None:
        self.block, self.at, self.box = block, at if at.imag else at.real, box
        self.history = realised([block.readings[k] for k in block.delayed], at, box)
        self.solve = block.scaled(block.linear.at(self.at)).inverse()

    def response(self, fields: np.ndarray) -> np.ndarray:
        """The x of theta y_0 = x, and of the history's input."""
        block, right = self.block, -(self.block.mass @ fields[0])
        if block.delayed:
            past = fields[1:].reshape(len(fields) - 1, -1, block.nodes)
            reads = {
                k: np.einsum("pn,pn->n", np.broadcast_to(outputs, past[:, 0].shape), past[:, block.place(k)])
                for k, outputs in zip(block.delayed, self.history.outputs, strict=True)
            }
            right = right + block.change(reads)
        return self.solve(right)


class Ritz(NamedTuple):
    roots: np.ndarray
    errors: np.ndarray  # in z, by the residuals
    is_significant: np.ndarray  # or else only rounding has brought it in
    coefficients: np.ndarray


class Arnoldi:
    """From a random start."""

    def __init__(self, shift: Shift, seed: int) -> None:
        self.shift, self.size, self.steps, self.is_exhausted = shift, len(shift.block.kept), 0, False
        kind, depth = np.result_type(shift.at, float), 1 + len(shift.history.inputs)
        self._fields, self._rank = np.empty((min(MOST_STEPS + 1, self.size), self.size), kind), 1
        self._basis = np.zeros((MOST_STEPS + 1, len(self._fields), depth), kind)
        self._hessenberg = np.zeros((MOST_STEPS + 1, MOST_STEPS), kind)
        rng = np.random.default_rng(seed)
        start, shares = rng.normal(size=self.size), rng.normal(size=depth) / depth
        shares[0] = 1.0
        self._fields[0], self._basis[0, 0] = start / np.linalg.norm(start), shares / np.linalg.norm(shares)
        self._least = _UNLIKELY / np.sqrt(self.size * depth)

    @property
    def can_advance(self) -> bool:
        return not self.is_exhausted and self.steps < MOST_STEPS

    def advance(self) -> Ritz:
        """By a few steps."""
        for _ in range(max(12, self.steps // 6)):
            if self.can_advance:
                self._step()
        count, hessenberg = self.steps, self._hessenberg
        self._thetas, vectors = np.linalg.eig(hessenberg[:count, :count])
        with np.errstate(all="ignore"):
            errors = np.abs(hessenberg[count, count - 1] * vectors[-1]) / np.abs(self._thetas) ** 2
            shares = np.abs(np.linalg.lstsq(vectors, np.eye(count)[0], rcond=1e-15)[0])
            return Ritz(
                self.shift.at + 1 / self._thetas.astype(complex), errors, shares > self._least, vectors
            )

    def shape(self, coefficients: np.ndarray) -> np.ndarray:
        """The unit eigenvector of the block, for a Ritz vector."""
        weights, fields = (
            coefficients @ self._basis[: len(coefficients), : self._rank, 0],
            self._fields[: self._rank],
        )
        field = weights.real @ fields + 1j * (weights.imag @ fields)
        return field / np.linalg.norm(field)

    def clears(self, z: np.ndarray) -> np.ndarray:
        """Where there is no root, unless the start had next to nothing of its eigenvector.

        That share is at most the residual of the Krylov solution there: prod h_(j+1,j) / prod |theta - theta_j|.
        """
        with np.errstate(all="ignore"):
            lengths = np.log(np.abs(self._hessenberg.diagonal(-1)[: self.steps])).sum()
            distances = np.log(np.abs(1 / (z[:, None] - self.shift.at) - self._thetas)).sum(axis=1)
        return self.shift.box.holds(z) & (self.is_exhausted | (lengths - distances < np.log(self._least)))

    def _step(self) -> None:
        count, history, rank = self.steps, self.shift.history, self._rank
        last = self._basis[count]
        response = self.shift.response(last[:rank].T @ self._fields[:rank])
        shares, left = _orthogonalised(self._fields[:rank], response)
        if rank < len(self._fields) and (length := np.linalg.norm(left)) > 1e-15 * np.linalg.norm(shares):
            self._fields[rank], shares, self._rank = left / length, np.append(shares, length), rank + 1
        new = np.outer(shares, np.append(1.0, history.inputs))
        new[:, 1:] += last[: len(new), 1:] @ history.dynamics.T
        earlier = self._basis[: count + 1, : len(new)].reshape(count + 1, -1)
        column, left = _orthogonalised(earlier, new.ravel())
        length = np.linalg.norm(left)
        self.is_exhausted = bool(length <= 1e-14 * np.linalg.norm(column))
        self._hessenberg[: count + 2, count] = np.append(column, 0.0 if self.is_exhausted else length)
        self._basis[count + 1, : len(new)] = left.reshape(new.shape) / (length or 1.0)
        self.steps += 1


def _orthogonalised(rows: np.ndarray, vector: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Its coefficients and what is left, by Gram-Schmidt twice."""
    found = np.zeros(len(rows), rows.dtype)
    for _ in range(2):
        shares = (rows @ vector.conj()).conj()
        found, vector = found + shares, vector - shares @ rows
    return found, vector
