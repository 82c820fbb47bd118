"""Warnings for a species that comes back from a trough which the run could not resolve.

The day of its return depends on the logarithm of its least value, however small that was. Beside a level
other than zero, a departure is lost much sooner: at the solver's precision.
"""

import math
from collections.abc import Mapping

import numpy as np

from spatialdde.model.expressions.evaluate import evaluate
from spatialdde.model.kernels import weight_beyond
from spatialdde.solver.kernels.extremes import NEAR_FLOOR
from spatialdde.solver.space.present import Present, sample_of
from spatialdde.solver.stepping.scheme import SMALLEST, Scheme

_LOOKS = 100  # in a run
_NOTABLE = 1e3  # a rise by this factor is a return
_MOST_FOLDS = 1e3  # of growth in a run: at any slower rate, a species that moves more is not at rest
_CLOSEST = 1e-5  # with a looser tolerance than this allows, errors are to be expected
_SMALL = 1e-10  # of a species' largest value, or of 1: above it, no rounding is looked for
_NOT_BY_SYMMETRY = 0.1  # of the nodes: fewer may rest on the zeros of a disturbance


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
        self.low = np.zeros(len(self.species), dtype=bool)  # near the floor at the last look, or zero
        self.sunk = self.low.copy()  # those of them that are not zero throughout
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

    def look_at_rests(self, scheme: Scheme, until: float) -> None:
        """For species that sit on an unstable level, with the equations staying as they are `until` then."""
        speeds, problem, count = scheme.speeds(), scheme.problem, len(self.species)
        span, close = until - scheme.t, min(NEAR_FLOOR * scheme.precision, _CLOSEST)
        if speeds is None or span <= 0 or "rest" in scheme.notes:
            return
        columns = sample_of(problem.width if problem.mesh else 1)
        speeds, sizes = np.abs(speeds[:count, columns]), np.abs(scheme.state[:count, columns])
        still = speeds * span < _MOST_FOLDS * close * sizes
        if scheme.past.spatial:  # a kernel reads a far tail as zero, and that is no rest
            still &= sizes > _SMALL * sizes.max(axis=1, keepdims=True)
        if not still.any():
            return
        growth = Present(problem, scheme.past, scheme.t, scheme.state, columns).growth(still, still)
        lost = (
            (growth * span > -math.log(_NOTABLE * close))
            & (growth > 0)
            & (speeds <= close * growth * sizes).all(axis=0, where=still)
        )
        if lost.mean() > _NOT_BY_SYMMETRY:
            names = [name for name, each in zip(self.species, still[:, lost], strict=True) if each.any()]
            scheme.note_once(
                "rest",
                f"at {self.timeline.describe(scheme.t)}, {', '.join(names)} rests on an unstable level, to within "
                f"{close:.0e} of its value. A smaller departure is lost, so whether and when it leaves cannot be "
                "trusted. Write the model for the difference from that level, which is followed however small.",
            )

    def look_at_rounding(self, scheme: Scheme) -> None:
        """For a species that can grow, but is so small that its rate is lost beside larger terms."""
        count = len(self.species)
        sizes = np.abs(scheme.state[:count]).max(axis=1)
        small = (sizes > 0) & (sizes < _SMALL * np.maximum(scheme.largest()[:count], 1.0))
        if not small.any() or "trough" in scheme.notes:
            return
        now = Present(scheme.problem, scheme.past, scheme.t, scheme.state, sample_of(scheme.problem.width))
        seeds = np.repeat(small[:, None], now.u.shape[1], axis=1)
        growth = now.growth(seeds, seeds).max()
        lost = small & (now.rounding()[:count] > growth * sizes)
        if lost.any() and growth * (self.timeline.end - scheme.t) > math.log(_NOTABLE):
            scheme.note_once(
                "trough",
                f"at {self.timeline.describe(scheme.t)}, {self.species[lost.argmax()]} is so small that it is "
                "lost in the rounding of its own rate, and could grow. Whether and when it comes back cannot be "
                "trusted. Write the rate with no difference of nearly equal terms: as s*(1 - exp(-a)), for one, "
                "and not as s - s*exp(-a).",
            )

    def saved(self) -> dict[str, np.ndarray]:
        return {f"trough_{name}": getattr(self, name) for name in ("low", "sunk", "averages", "least")}

    def restore(self, saved: Mapping[str, np.ndarray]) -> None:
        if "trough_least" in saved and len(saved["trough_least"]) == len(self.kernels):
            self.low, self.sunk, self.averages, self.least = (saved[name] for name in self.saved())

    def _look_at_floors(self, scheme: Scheme) -> None:
        count, problem = len(self.species), scheme.problem
        floors, sizes = scheme.floors()[:count], np.abs(scheme.state[:count]).max(axis=1)
        low = sizes < NEAR_FLOOR * floors
        sunk = low & (scheme.largest()[:count] > 0) if low.any() else low
        seeds, free, self.sunk, self.low = self.sunk | sunk, self.low | low, sunk, low
        rows = np.flatnonzero(seeds).tolist()
        if not rows or "trough" in scheme.notes:
            return
        columns = sample_of(problem.width)
        seeds, free = (np.repeat(each[:, None], len(columns), axis=1) for each in (seeds, free))
        growth = Present(problem, scheme.past, scheme.t, scheme.state, columns).growth(seeds, free).max()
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
