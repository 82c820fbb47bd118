"""The roots that one Arnoldi run finds, and a second run that confirms them."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from spatialdde.analysis.stability.sparse.arnoldi import Arnoldi, Shift

ACCURACY, SAME = 1e-10, 1e-5  # of a root's distance from the shift
_NEW_SHAPE = 3e-3  # the part of a unit eigenvector outside the span of those that are known


@dataclass(eq=False)
class Root:
    """On or above the real axis. Within `noise`, its value means nothing."""

    value: complex
    noise: float
    coefficients: np.ndarray  # of its Ritz vector
    copies: list[np.ndarray] = field(default_factory=list)  # further eigenvectors

    def listed(self) -> list[complex]:
        """With its conjugate and its copies, and on an axis if only noise keeps it off."""
        value = 0j if abs(self.value) <= self.noise else self.value
        value = complex(0, value.imag) if abs(value.real) <= 0.03 * self.noise else value
        return (1 + len(self.copies)) * ([value, value.conjugate()] if value.imag else [value])


class Run:
    """`roots` have converged, each listed once. `doubtful` Ritz values have not, and may yet become roots."""

    def __init__(self, shift: Shift, seed: int, rounding: float, farthest: float) -> None:
        self.shift, self.rounding, self.farthest = shift, rounding, farthest
        self.arnoldi = Arnoldi(shift, seed)
        self.roots, self.doubtful = list[Root](), np.empty(0, complex)

    def advance(self, accuracy: float = ACCURACY) -> None:
        ritz, shift = self.arnoldi.advance(), self.shift
        sizes, distances = np.abs(ritz.roots), np.abs(ritz.roots - shift.at)
        allowed = accuracy * np.minimum(sizes + shift.block.unit, distances) + 1e-15 * distances
        noise, has_converged = 100 * allowed * ACCURACY / accuracy + self.rounding, ritz.errors <= allowed
        is_inside = shift.box.holds(ritz.roots) & (ritz.roots.imag > -noise) & (sizes < self.farthest)
        self.roots, self.doubtful = [], ritz.roots[is_inside & ~has_converged & ritz.is_significant]
        values = np.where(np.abs(ritz.roots.imag) <= noise, ritz.roots.real, ritz.roots)
        for k in np.flatnonzero(is_inside & has_converged):
            if all(abs(each.value - values[k]) > noise[k] for each in self.roots):
                self.roots.append(Root(complex(values[k]), noise[k], ritz.coefficients[:, k]))

    def clears(self, z: np.ndarray) -> np.ndarray:
        """Where there is no root but those found."""
        found = np.array([root.value for root in self.roots], complex)
        is_found = (np.abs(z[:, None] - found) < 10 * SAME * np.abs(found - self.shift.at)).any(axis=1)
        return is_found | self.arnoldi.clears(z)

    def beyond(self, known: list[Root]) -> list[Root]:
        """Its roots that are not among those, each of which stands for one."""
        unmatched, new = list(known), []
        for root in self.roots:
            twin = _nearest(root, unmatched)
            if (
                twin
                and abs(twin.value - root.value)
                < SAME * abs(root.value - self.shift.at) + root.noise + twin.noise
            ):
                unmatched.remove(twin)
            else:
                new.append(root)
        return new

    def unconfirmed(self, roots: list[Root], most_copies: int) -> list[Root]:
        """Those of its roots that a run from another start does not find. A new eigenvector adds a copy."""
        missed: list[Root] = []
        for seed in range(100, 100 + most_copies):
            if not roots:
                break
            again, twins = Run(self.shift, seed, self.rounding, self.farthest), dict[Root, Root]()
            while len(twins) < len(roots) and again.arnoldi.can_advance:
                again.advance(SAME)
                pairs = ((root, _nearest(root, again.roots)) for root in roots)
                twins = {
                    root: twin for root, twin in pairs if twin and self._are_close(root, twin, 10 * SAME)
                }
            missed += [root for root in roots if root not in twins]
            roots = [
                root
                for root, twin in twins.items()
                if self._adds_a_copy(root, again.arnoldi.shape(twin.coefficients))
            ]
        return missed

    def _are_close(self, root: Root, other: Root, share: float) -> bool:
        return abs(other.value - root.value) < share * abs(root.value - self.shift.at)

    def _adds_a_copy(self, root: Root, shape: np.ndarray) -> bool:
        """A rough eigenvector may mix those of the roots close by."""
        near = (each for each in self.roots if self._are_close(root, each, SAME / _NEW_SHAPE * 10))
        known = np.array(
            [vector for each in near for vector in (self.arnoldi.shape(each.coefficients), *each.copies)]
        ).T
        is_new = bool(
            np.linalg.norm(shape - known @ np.linalg.lstsq(known, shape, rcond=1e-8)[0]) > _NEW_SHAPE
        )
        root.copies += [shape] * is_new
        return is_new


def _nearest(root: Root, others: list[Root]) -> Root | None:
    return min(others, key=lambda each: abs(each.value - root.value), default=None)
