"""Warnings for a species that comes back from a trough which the run could not resolve.

The day of its return depends on the logarithm of its least value, however small that was.
"""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from spatialdde.model.evaluate import evaluate
from spatialdde.model.kernels import weight_beyond
from spatialdde.solver.kernels.extremes import NEAR_FLOOR
from spatialdde.solver.present import Present
from spatialdde.solver.scheme import SMALLEST, Scheme

_LOOKS = 100  # in a run
_NOTABLE = 1e3  # a rise by this factor is a return
_NODES = 64  # of a mesh, at which the growth is sampled


class Troughs:
    def __init__(self, scheme: Scheme) -> None:
        problem = scheme.problem
        self.timeline, self.species = problem.timeline, problem.case.species
        self.kernels = {
            k: tap
            for k, tap in enumerate(scheme.past.nodes)
            if tap.value.kernel in ("gamma", "lognormal") and tap.value.row < problem.system.base_rows
            if not tap.value.wrt
        }
        self.sunk = np.zeros(len(self.species), dtype=bool)
        self.averages = np.empty((0, 1 + len(self.kernels)))  # at each look: the time, and each kernel's size
        self.least = np.full(len(self.kernels), np.inf)  # of each, while its cut tail mattered

    @property
    def are_in_sight(self) -> bool:
        """If not, a run need not pause to look."""
        return bool(self.kernels) or bool(self.sunk.any())

    def next_look(self, t: float) -> float:
        start, gap = self.timeline.start, (self.timeline.end - self.timeline.start) / _LOOKS
        return start + (math.floor((t + self.timeline.resolution - start) / gap) + 1) * gap

    def look(self, scheme: Scheme) -> None:
        self._look_at_floors(scheme)
        if self.kernels and scheme.t > self.timeline.start:
            self._look_at_tails(scheme)

    def saved(self) -> dict[str, np.ndarray]:
        return {f"trough_{name}": getattr(self, name) for name in ("sunk", "averages", "least")}

    def restore(self, saved: Mapping[str, np.ndarray]) -> None:
        if "trough_least" in saved and len(saved["trough_least"]) == len(self.kernels):
            self.sunk, self.averages, self.least = (saved[name] for name in self.saved())

    def _look_at_floors(self, scheme: Scheme) -> None:
        count, problem = len(self.species), scheme.problem
        floors, sizes = scheme.floors()[:count], np.abs(scheme.state[:count]).max(axis=1)
        before, self.sunk = self.sunk, sizes < NEAR_FLOOR * floors
        if not (before | self.sunk).any():
            return
        self.sunk &= scheme.largest()[:count] > 0
        rows = np.flatnonzero(before | self.sunk).tolist()
        if not rows or "trough" in scheme.notes:
            return
        columns = np.unique(np.linspace(0, problem.width - 1, _NODES).astype(int))
        growth = Present(problem, scheme.past, scheme.t, scheme.state, columns).growth(rows).max()
        if growth * (self.timeline.end - scheme.t) > math.log(_NOTABLE):
            floor = floors[rows].max()
            remedy = "No smaller number can be stored: solve for its logarithm instead."
            if floor > SMALLEST:
                remedy = "Remove [time] atol." if self.timeline.atol else "Lower [time] rtol."
            scheme.note_once(
                "trough",
                f"{', '.join(self.species[row] for row in rows)} fell to about {floor:.1g} or less, where the "
                f"error is not controlled, and can grow again from {self.timeline.describe(scheme.t)}. Whether and "
                f"when it comes back cannot be trusted. {remedy}",
            )

    def _look_at_tails(self, scheme: Scheme) -> None:
        problem = scheme.problem
        sizes = np.abs(scheme.past.values[list(self.kernels)]).max(axis=1)
        ages = scheme.t - self.averages[:, 0]
        for k, tap in enumerate(self.kernels.values()):
            if sizes[k] < 100 * tap.value.tail * self.averages[:, 1 + k].max(initial=0.0):
                mean, sd = map(float, evaluate(tap.args[1:], problem.values))
                weights = weight_beyond(tap.value.kernel, mean, sd, ages)
                lost = (weights * self.averages[:, 1 + k])[weights < tap.value.tail].max(initial=0.0)
                if lost > max(0.01, 10 * tap.value.tail) * sizes[k]:
                    self.least[k] = min(self.least[k], sizes[k])
            if sizes[k] > _NOTABLE * self.least[k]:
                scheme.note_once(
                    "tail",
                    f"{problem.system.label(tap)} fell so low that the part of its kernel which is cut off "
                    f"({tap.value.tail:g}) would have mattered, and rises again by "
                    f"{self.timeline.describe(scheme.t)}. If it grew from what was left, it comes back too late. "
                    "Lower the kernel's `tail`, and compare.",
                )
        self.averages = np.vstack([self.averages, [scheme.t, *sizes]])
