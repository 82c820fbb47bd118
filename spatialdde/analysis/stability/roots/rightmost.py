"""The rightmost characteristic roots, with proof by counting that none further right was missed.

Collocation proposes roots and Newton's method polishes them. All roots to the right of a line lie in a box
that `Characteristic` bounds; the argument principle counts them, and the box is cut up until each is found.
"""

import math
from contextlib import suppress

import numpy as np

from spatialdde.analysis.stability.roots.characteristic import Characteristic
from spatialdde.analysis.stability.roots.collocation import collocated_roots
from spatialdde.analysis.stability.roots.winding import Box, Unresolved, count_around, count_in
from spatialdde.errors import SolveError

_ROUNDING = 1e-13  # of the fastest rate
_BUDGET = 3_000_000  # points on one path


def rightmost_roots(equation: Characteristic, wanted: int, beyond: float = -math.inf) -> np.ndarray:
    """The `wanted` rightmost roots with Re z > beyond, repeated by multiplicity; fewer if there are no more.

    More may come back, but never a root without all those to its right.
    """
    return roots_and_edge(equation, wanted, beyond)[0]


def roots_and_edge(equation: Characteristic, wanted: int, beyond: float) -> tuple[np.ndarray, float]:
    """With the real part to the right of which these are all the roots."""
    chained = equation.chained()
    blocks = [chained.part(rows) for rows in chained.blocks()]
    roots, complete = [], beyond
    with np.errstate(all="ignore"):
        for block in blocks:
            found, edge = (
                _Search(block, beyond).run(wanted) if block.delayed else (_eigenvalues(block), beyond)
            )
            roots.append(_rounded(block, found))
            complete = max(complete, edge)
    found = np.concatenate(roots)
    return found[rightmost_first(found)][: (found.real > complete).sum()], complete


def rightmost_first(roots: np.ndarray) -> np.ndarray:
    """The order; of a pair, the root above the axis comes first."""
    return np.lexsort((-roots.imag, np.abs(roots.imag), -roots.real))


def _rounded(equation: Characteristic, roots: np.ndarray) -> np.ndarray:
    """Put on an axis each root that only rounding keeps off it."""
    for k, root in enumerate(roots):
        for on_axis in (0j, complex(0, root.imag), complex(root.real, 0)):
            if abs(root - on_axis) <= _ROUNDING * equation.rate and _is_singular(equation, on_axis):
                roots[k] = on_axis
                break
    return roots


def _eigenvalues(equation: Characteristic) -> np.ndarray:
    roots = np.linalg.eigvals(equation.instant).astype(complex)
    # Rounding scatters a multiple root by a root of itself, but leaves the mean where it was.
    for root in roots.copy():
        for count in range(min(len(roots), 4), 1, -1):
            near = np.argsort(np.abs(roots - root))[:count]
            offsets = (roots[near] - roots[near].mean()) / equation.rate
            if np.abs(np.poly(offsets)[1:]).max() < 1e-15 and _is_singular(equation, roots[near].mean()):
                roots[near] = roots[near].mean()
                break
    return roots


def _is_singular(equation: Characteristic, z: complex) -> bool:
    """Whether changing each entry by its rounding error could make z a root.

    It could if the spectral radius of |M(z)^-1| (|A| + sum_j |B_j| + |z| I) is above 1e12.
    """
    try:
        inverse = np.linalg.inv(equation.matrices(np.array([z]))[0][0])
        sizes = equation.sizes + abs(z) * np.eye(equation.size)
        return bool(np.abs(np.linalg.eigvals(np.abs(inverse) @ sizes)).max() > 0.1 / _ROUNDING)
    except np.linalg.LinAlgError:
        return True


class _Search:
    def __init__(self, equation: Characteristic, beyond: float) -> None:
        self.equation, self.floor = equation, max(beyond, equation.floor)
        self.roots = np.empty(0, complex)
        self.radii = np.empty(0)  # within which another value is the same root
        self.budget = _BUDGET // equation.size

    def run(self, wanted: int) -> tuple[np.ndarray, float]:
        """Roots, and the real part beyond which they are all there are."""
        if self._is_plainly_empty():
            return self.roots, self.floor
        guesses = collocated_roots(self.equation, wanted)
        guesses = guesses[guesses.imag >= 0]
        by_size, by_real = np.argsort(np.abs(guesses)), np.argsort(-guesses.real)
        self._add(guesses[np.union1d(by_size[: wanted + 3], by_real[: 2 * wanted + 6])])
        # Further roots are a courtesy, which gets less work than the first.
        # Near a kernel's pole the roots' bound is too high, so the second attempt stops well short of it.
        floor, short = self.floor, max(self.floor, 0.4 * self.equation.floor)
        attempts = [(wanted, 20, each) for each in sorted({floor, short}) if wanted > 1] + [(1, 1, floor)]
        for count, thrift, line in attempts:
            self.floor = line
            self.budget = _BUDGET // (self.equation.size * thrift)
            with suppress(Unresolved):
                edge = self._settle(count)
                if self.floor <= floor or (self.roots.real > edge).any():
                    return self.roots[self.roots.real > edge], edge
        raise SolveError(
            "the rightmost characteristic root cannot be told from its neighbours: the longest delay "
            f"({self.equation.reach:.3g}) is too long for the fastest rate ({self.equation.rate:.3g}). "
            "Eliminate the fastest species, or shorten the delay."
        )

    def _is_plainly_empty(self) -> bool:
        """Most Laplacian modes have no root beyond the line, which is quicker to count than to find."""
        if self.floor == self.equation.floor:
            return False
        if self.equation.right_bound(self.floor) < self.floor:
            return True
        with suppress(Unresolved):
            return not count_in(self.equation, self._box(self.floor), 2000)[0]
        return False

    def _settle(self, wanted: int) -> float:
        edge = self._edge(wanted)
        count, step = self._count(edge), self.equation.unit
        while max(count, (self.roots.real > edge).sum()) < wanted and edge > self.floor:
            edge, step = max(edge - step, self.floor), 1.5 * step
            count = self._count(edge)
        if count > (self.roots.real > edge).sum():
            edge, count = self._narrowed(edge, count, wanted)
            self._locate(self._box(edge), count, complex(edge))
        if count != (self.roots.real > edge).sum():
            raise Unresolved
        return edge

    def _edge(self, wanted: int) -> float:
        """A line just left of the last wanted root, and clear of the next."""
        reals, unit = np.sort(self.roots.real)[::-1], self.equation.unit
        if not len(reals):
            return max(self.floor, -1e-3 * unit)
        close = np.flatnonzero(np.abs(reals - self.floor) < 1e-6 * unit)
        if len(close) and close[0] < wanted:  # the line asked for runs through a root, so pass left of it
            self.floor = max(self.equation.floor, self.floor - 1e-3 * unit)
        reals = reals[min(wanted, len(reals)) - 1 :]
        gaps = -np.diff(reals, append=-np.inf)
        last = np.argmax(gaps > 1e-10 * (unit + np.abs(reals)))
        return max(self.floor, reals[last] - min(0.4 * gaps[last], 0.02 * unit))

    def _narrowed(self, edge: float, count: int, wanted: int) -> tuple[float, int]:
        """Move the line right, until it leaves few more roots than are wanted."""
        right = self._box(edge).right
        while count > 2 * wanted + 4 and right - edge > 1e-10 * (self.equation.unit + abs(edge)):
            middle = edge + 0.4871 * (right - edge)
            inside = self._count(middle)
            edge, count, right = (middle, inside, right) if inside >= wanted else (edge, count, middle)
        return edge, count

    def _box(self, edge: float) -> Box:
        """The box that holds all roots to the right of `edge`.

        With s = max(edge, 0), it ends at Re z = 1.05 max(right_bound(s), s) + unit / 2, and at
        |Im z| = 1.05 height_bound(edge) + unit / 2.
        """
        margin = 0.5 * self.equation.unit
        height = 1.05 * self.equation.height_bound(edge) + margin
        start = max(edge, 0.0)
        return Box(edge, 1.05 * max(self.equation.right_bound(start), start) + margin, -height, height)

    def _count(self, edge: float) -> int:
        return count_in(self.equation, self._box(edge), self.budget)[0]

    def _locate(self, box: Box, count: int, mean: complex) -> None:
        if box.holds(self.roots).sum() < count:
            self._add(np.array([mean, complex(box.left, (box.bottom + box.top) / 2)]))
        if box.holds(self.roots).sum() >= count:
            return
        if max(box.right - box.left, box.top - box.bottom) < 1e-11 * (self.equation.unit + abs(mean)):
            raise Unresolved
        first, second = box.halves()
        inside, centre = count_in(self.equation, first, self.budget)
        self._locate(first, inside, centre)
        if box.holds(self.roots).sum() < count:
            self._locate(second, *count_in(self.equation, second, self.budget))

    def _add(self, guesses: np.ndarray) -> None:
        found = self._polished(guesses)
        if not len(found):
            return
        radii = 1e-7 * self.equation.unit + 1e-11 * np.abs(found)
        simple = np.all([count_around(self.equation, found, k * radii)[0] == 1 for k in (1, 10)], axis=0)
        for root, radius, is_simple in zip(found, radii, simple, strict=True):
            if (np.abs(self.roots - root) < self.radii).any():
                continue
            root, radius, count = (root, radius, 1) if is_simple else self._cluster(root)
            if (np.abs(self.roots - root) < self.radii).any():
                continue
            copies = count * ([complex(root.real)] if abs(root.imag) < radius else [root, root.conjugate()])
            self.roots = np.append(self.roots, copies)
            self.radii = np.append(self.radii, [radius] * len(copies))

    def _polished(self, guesses: np.ndarray) -> np.ndarray:
        """Newton's method on the determinant. It nears a multiple root only slowly, and roughly.

        z -= 1 / trace(M(z)^-1 M'(z)), up to 40 times, until the step is at most 1e-13 (unit + |z|).
        """
        z, steps, unit = guesses.astype(complex), np.full(len(guesses), np.inf), self.equation.unit
        for _ in range(40):
            moving = (steps > 1e-13 * (unit + np.abs(z))) & (z.real > self.equation.floor)
            if not moving.any():
                break
            step = 1 / self.equation.logarithm(z[moving])[1]
            z[moving] -= step
            steps[moving] = np.abs(step)
        near = (steps < 1e-3 * (unit + np.abs(z))) & (z.real > self.equation.floor)
        return z[near][np.argsort(steps[near])]

    def _cluster(self, root: complex) -> tuple[complex, float, int]:
        """The smallest circle that rounding leaves sharp gives the multiplicity, the largest the place."""
        radii = (self.equation.unit + 1e-3 * abs(root)) * np.logspace(-1, -7, 13)
        counts, means = count_around(self.equation, np.full(len(radii), root), radii)
        counts[root.real - radii <= self.equation.floor] = 0
        counts[counts != np.append(counts[1:], 0)] = 0  # noise may give a whole number, but not twice
        if not (counts > 0).any():
            return root, 0.0, 0
        same = np.flatnonzero(counts == counts[counts > 0][-1])
        # The trapezoidal rule's error falls with the radius, and the rounding error rises.
        best = same[np.argmin(np.abs(np.diff(means[same], append=np.inf)))]
        return means[best], radii[same[-1]], counts[best]
