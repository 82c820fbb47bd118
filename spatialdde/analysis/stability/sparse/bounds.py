"""A box that holds all roots to the right of a line.

Split the equations into z M - S, where S is each row's own symmetric part, and all the rest E(z). S has a real
spectrum. There is no root where (z M - S)^-1 E(z) has a spectral radius, or gain, below 1. Norms bound that gain.
Where E holds derivatives in space, norms grow with the mesh, so the gain is measured as well.
"""

import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from spatialdde.analysis.stability.sparse.blocks import Block
from spatialdde.solver.space.elements import diagonal, factorised
from spatialdde.solver.space.semidiscrete.maps import Map, Singular

_SAFE = 0.95  # of a gain that is measured
_LADDER = 0.85 ** np.arange(200)
_PASSES, _ALONG = 24, 8
_CONSISTENT = 4.0  # the lumped mass over the consistent one, at most


class Extent(NamedTuple):
    right: float
    height: float


class Bounds:
    """The unknowns fall into classes: by their row, and by whether they have mass."""

    def __init__(self, block: Block) -> None:
        from scipy import sparse

        self.block, size = block, len(block.kept)
        row = np.arange(size) // block.nodes
        kinds, self._class = np.unique(2 * row + block.has_mass, return_inverse=True)
        self._has_mass, self._rows = kinds % 2 == 1, kinds // 2
        present = sum(
            (block.parts[k] for k in block.parts if k not in block.delayed), sparse.csr_array((size, size))
        )
        entries = present.tocoo()
        is_own = (self._class[entries.row] == self._class[entries.col]) & block.has_mass[entries.row]
        own = sparse.csr_array((entries.data * is_own, (entries.row, entries.col)), shape=(size, size))
        self.symmetric = (own + own.T) / 2 - sparse.diags_array(1.0 * ~block.has_mass)
        self.stiffness = float(abs(present).sum(axis=1).max())
        rest = present - self.symmetric
        rest.data[np.abs(rest.data) < 1e-13 * np.abs(self.symmetric.diagonal())[rest.tocoo().row]] = 0.0
        rest.eliminate_zeros()
        others = [rest, *(block.parts[k] for k in block.delayed)]
        self._present, *delayed = map(self._norms, others)
        self._delayed = dict(zip(block.delayed, delayed, strict=True))
        self._is_rough = block.has_rest or not all(map(self._is_pointwise, others))
        self._tops = self._largest_eigenvalues()
        self.top = float(self._tops[self._has_mass].max())
        self._known: dict[float, Extent] = {}

    def right_of(self, line: float, highest: float) -> Extent:
        """Its height is infinite where it would be over `highest`."""
        if line not in self._known:
            right, height = self._by_norms(line)
            if self._is_rough or height > highest:
                height = self._measured(line, height, highest)
                beyond = max(self.top, line) + min(height, highest)
                right = beyond if self.block.has_rest else min(right, beyond) if height <= highest else right
            factor = _CONSISTENT if self.block.linear.equations.is_consistent else 1.0
            self._known[line] = Extent(
                max(right, factor * right), factor * height if height <= highest else math.inf
            )
        return self._known[line]

    def _largest_eigenvalues(self) -> np.ndarray:
        """Of S in each class, or a little more.

        Gershgorin's bound, with the weights of a level field, is free of diffusion. It needs entries of one sign
        off the diagonal, and is far too high for a flux across the boundary. Otherwise pivots tell, by
        Sylvester's law.
        """
        block, entries = self.block, self.symmetric.tocoo()
        level = np.sqrt(np.tile(block.linear.equations.sizes, len(block.rows)))
        sums, rate = (self.symmetric @ level) / level, block.linear.rate
        tops, is_wrong_way = self._by_class(sums), (entries.row != entries.col) & (entries.data < 0)
        for kind in np.flatnonzero(self._has_mass):
            members = np.flatnonzero(self._class == kind)
            low = max(np.average(sums[members], weights=level[members] ** 2), min(tops[kind], 0.0))
            has_signs = (self._class[entries.row[is_wrong_way]] == kind).any()
            if has_signs or tops[kind] > low + 10 * rate:
                own = self.symmetric[members][:, members]
                trials = (max(low, min(tops[kind], low + 10 * rate)) + 0.1 * rate * 3.0**k for k in range(80))
                tops[kind] = next(each for each in trials if _is_above(each, own))
        return tops

    def _by_class(self, numbers: np.ndarray) -> np.ndarray:
        found = np.full(len(self._rows), -np.inf)
        np.maximum.at(found, self._class, numbers)
        return found

    @cached_property
    def _members(self) -> np.ndarray:
        return 1.0 * (self._class[:, None] == np.arange(len(self._rows)))

    def _norms(self, matrix: Any) -> np.ndarray:
        """Between the classes: the root of the largest row sum times the largest column sum."""
        if not matrix.nnz:
            return np.zeros((len(self._rows),) * 2)
        by_rows, by_columns = (
            np.array([self._by_class(sums) for sums in (each @ self._members).T])
            for each in (abs(matrix), abs(matrix).T)
        )
        return np.sqrt(by_rows.T * by_columns)

    def _is_pointwise(self, matrix: Any) -> bool:
        """With the same size all over: a flux across the boundary is not. Given values act on nothing."""
        entries, nodes = matrix.tocoo(), self.block.nodes
        counts = self.block.has_mass[entries.col] | (
            entries.col // nodes >= self.block.linear.equations.count
        )
        is_spread = not entries.nnz or entries.nnz > nodes / 4
        return is_spread and bool((entries.row % nodes == entries.col % nodes)[counts].all())

    def _couplings(self, line: float, heights: np.ndarray) -> np.ndarray:
        found, largest = np.tile(self._present, (len(heights), 1, 1)), 1.0
        for k, norms in self._delayed.items():
            factors = np.max([delay.bound(line, heights) for delay in self.block.delays[k]], axis=0)
            found, largest = found + factors[:, None, None] * norms, max(largest, factors.max())
        return found + largest * self.block.far[np.ix_(self._rows, self._rows)]

    def _gains(self, couplings: np.ndarray, distances: np.ndarray) -> np.ndarray:
        ratios = couplings / np.where(self._has_mass, distances, 1.0)[:, :, None]
        return np.abs(np.linalg.eigvals(np.nan_to_num(ratios))).max(axis=1)

    def _by_norms(self, line: float) -> Extent:
        top = self.top
        steps = (
            1e4
            * (self.stiffness + self.block.linear.rate + self._couplings(line, np.zeros(1)).max())
            * _LADDER
        )
        up = self._gains(
            self._couplings(line, steps), np.hypot(np.maximum(line - self._tops, 0), steps[:, None])
        )
        across = self._gains(self._couplings(max(line, 0.0), 0 * steps), top + steps[:, None] - self._tops)
        height, beyond = (steps[gains < 1].min(initial=math.inf) for gains in (up, across))
        return Extent(max(top + beyond, 0.0 if self.block.delayed else -math.inf), height)

    def _measured(self, line: float, by_norms: float, highest: float) -> float:
        """The least height on a ladder, by factors of 2, from which every gain is safe."""
        rate = self.block.unit
        top = min(
            4 * by_norms + rate if self.block.has_rest else by_norms,
            30 * self.stiffness + 100 * rate + highest,
        )
        lowest = max(0.02 * rate, (self.top - line) / _ALONG)
        if top > highest and not self._is_safe(line, highest):
            return math.inf
        safe, height = by_norms if not self.block.has_rest else math.inf, top
        while height > lowest and self._is_safe(line, height):
            safe, height = height, height / (4 if height > 4 * highest else 2)
        return safe

    def _is_safe(self, line: float, height: float) -> bool:
        """The gain peaks above each eigenvalue of S, with a width of that height."""
        count = min(1 + int(max(self.top - line, 0) / height + 0.5), _ALONG + 1)
        return all(self._has_a_safe_gain(complex(x, height)) for x in np.linspace(line, self.top, count))

    def _has_a_safe_gain(self, z: complex) -> bool:
        """By power iteration, with the delays' phases as they are at several nearby heights."""
        block, rng = self.block, np.random.default_rng(0)
        try:
            solve = Map(z * block.mass - self.symmetric, np.ones(len(block.kept))).inverse()
        except Singular:
            return False
        offsets = np.zeros(1)
        if block.delayed:
            shortest = min(block.readings[k].reach for k in block.delayed)
            offsets = np.append(
                np.arange(4) / (4 * block.reach), rng.random(2 * (len(block.delayed) > 1)) / shortest
            )
        for offset in 2 * np.pi * offsets:
            whole, vector = (
                block.scaled(block.linear.summed(block.linear.factors(z + 1j * offset))),
                rng.normal(size=len(block.kept)),
            )
            sizes = []
            for count in range(_PASSES):
                vector = solve(whole @ vector - self.symmetric @ vector)
                sizes.append(np.linalg.norm(vector) + 1e-300)
                vector /= sizes[-1]
                gain = np.exp(np.mean(np.log(sizes[count // 2 :])))
                if count >= 7 and count % 4 == 3 and not 0.6 < gain < 2:
                    break
            if not gain < _SAFE:
                return False
        return True


def _is_above(number: float, symmetric: Any) -> bool:
    """Whether it is above all eigenvalues."""
    try:
        return bool(
            (factorised(diagonal(np.full(symmetric.shape[0], number)) - symmetric).U.diagonal() > 0).all()
        )
    except RuntimeError:
        return False
