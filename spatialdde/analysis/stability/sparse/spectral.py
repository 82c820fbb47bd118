"""The rightmost roots of a whole linearisation."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from spatialdde.analysis.stability.modal.modes import Root, growth_of
from spatialdde.analysis.stability.roots.rightmost import rightmost_first, roots_and_edge
from spatialdde.analysis.stability.sparse.blocks import Block, blocks_of
from spatialdde.analysis.stability.sparse.eigenfunctions import eigenfunctions
from spatialdde.analysis.stability.sparse.search import Found, Search
from spatialdde.analysis.stability.steady.newton import Rest
from spatialdde.errors import SolveError
from spatialdde.model.expressions.evaluate import evaluate
from spatialdde.model.expressions.graph import ordered, state
from spatialdde.model.expressions.spatial import gradient

_MOST_NEUTRAL = 4  # that are listed: a species that stays put may have one at each node


class SparseSpectral:
    """Like `Spectral`. Where the search could not be checked, `is_checked` is false and `roots` has those found."""

    def __init__(self, rest: Rest, wanted: int) -> None:
        self.rest, self.wanted, self.linear = rest, wanted, rest.linear
        self.linear.require_finite()
        rest.equations.check_diffusion(rest.state)
        self.rate, self.complete, self._values = self.linear.rate, -math.inf, np.empty(0, complex)
        self._slides = self._slide_count()
        with np.errstate(all="ignore"):
            for block in sorted(blocks_of(self.linear), key=lambda each: each.is_pointwise):
                self._add_nodes(block) if block.is_pointwise else self._add(self._search(block))
        values = self._values
        self.is_checked = bool(self.complete < max([0.0, *values.real]))
        values = values[values.real > self.complete] if self.is_checked else values
        if not (self.is_checked or len(values)):
            raise SolveError(
                "no characteristic root could be found: the rates are too fast for the longest delay. "
                "Eliminate the fastest species, use a coarser mesh, or run the case from a small disturbance."
            )
        is_neutral = self._are_neutral(values)
        self.neutral, values = min(int(is_neutral.sum()), _MOST_NEUTRAL), values[~is_neutral]
        self.has_more_neutral = bool(is_neutral.sum() > _MOST_NEUTRAL)
        count = wanted + (len(values) > wanted and values[wanted - 1].imag > 0)
        self.roots = [Root(complex(value), 0, None) for value in values[:count]]

    @property
    def growth(self) -> float:
        return growth_of(self.roots, self.complete)

    @property
    def _line(self) -> float:
        """A root matters only to the right of this. The neutral ones always do."""
        reals = self._values.real[self._values != 0]
        last = (
            reals[self.wanted + self._slides - 1] if len(reals) >= self.wanted + self._slides else -math.inf
        )
        return min(max(last - 1e-6 * self.rate, self.complete), -1e-6 * self.rate)

    def _search(self, block: Block) -> Found:
        return Search(block, self.wanted + self._slides, self._line).run()

    def _add(self, found: Found) -> None:
        values = np.append(self._values, found.roots)
        # Copies of a pair alternate, so that a list can end after any pair.
        upper = values[values.imag >= 0]
        ordered_values = [
            each for z in upper[rightmost_first(upper)] for each in ([z, z.conjugate()] if z.imag else [z])
        ]
        self._values, self.complete = np.array(ordered_values, complex), max(self.complete, found.complete)

    def _add_nodes(self, block: Block) -> None:
        for equation, nodes in block.by_node():
            line = self._line
            roots, edge = roots_and_edge(equation, self.wanted + equation.size, line)
            if len(roots) or edge > line:
                zeros = (roots == 0) & ((self._values == 0).sum() > _MOST_NEUTRAL)
                copies = min(nodes, max(self.wanted, _MOST_NEUTRAL + 1))
                self._add(Found(np.repeat(roots[~zeros], copies), edge if edge > line else -math.inf))

    def _are_neutral(self, values: np.ndarray) -> np.ndarray:
        """Zero roots that lead to other steady states, and those that slide a pattern round a periodic mesh."""
        is_neutral = np.zeros(len(values), bool)
        zeros = np.flatnonzero(values == 0)
        if len(zeros):
            vectors = eigenfunctions(self.linear, 0j, min(len(zeros), 2))
            leads = [self.rest.has_neighbour(each) for each in vectors]
            is_neutral[zeros[: len(zeros) if all(leads) else sum(leads) or len(zeros) - 1]] = True
        for k in np.argsort(np.abs(values))[: self._slides]:
            if (
                values[k]
                and not values[k].imag
                and self._is_a_slide(eigenfunctions(self.linear, values[k])[0])
            ):
                is_neutral[k] = True
        return is_neutral

    @cached_property
    def _slopes(self) -> np.ndarray:
        """Of the state along each periodic axis, in the rows' scales, where no term depends on the place."""
        equations, u = self.rest.equations, self.rest.state
        mesh, terms = equations.case.mesh, equations.problem.written.terms
        fields = {each.value for each in ordered(terms) if each.op in ("field", "cells")}
        is_level = all(name.startswith("boundary.") or name in ("x", "y") for name in fields)
        axes = [axis for axis in (mesh.periodic if mesh and is_level else ()) if "xy"[axis] not in fields]
        slopes = [
            np.ravel(
                evaluate(
                    [gradient(state(row), axis) for row in range(len(u))],
                    equations.values,
                    given=equations.at_rest(u),
                )
            )
            for axis in axes
        ]
        return np.reshape(slopes, (-1, u.size)).T / self.linear.scales[:, None]

    def _slide_count(self) -> int:
        return 0 if self.rest.is_uniform else self._slopes.shape[1]

    def _is_a_slide(self, vector: np.ndarray) -> bool:
        vector = vector / self.linear.scales
        left = vector - self._slopes @ np.linalg.lstsq(self._slopes, vector, rcond=1e-6)[0]
        return bool(np.linalg.norm(left) < 0.1 * np.linalg.norm(vector))
