"""Noticing that a step has leapt over a pulse: one in the rates, or one in the past that a delay brings back.

A step reads the rates at its end alone. Where all is quiet, no estimate of its error would show what lay between.
"""

from collections.abc import Mapping

import numpy as np

from spatialdde.model.pulses import sides_of_pulses
from spatialdde.solver.history.past import Past
from spatialdde.solver.kernels.accuracy.leaps import any_passes_a_pulse
from spatialdde.solver.space.present import Present

_THINNEST = 1e-9  # of the run
_MOST_IN_VAIN = 3  # two thresholds may be one, or noise may cross them at every step


class Leaps:
    """`lags` and `sides` are as of the last step. `in_vain` is how often each pulse was too thin to step into."""

    def __init__(self, past: Past) -> None:
        self.past, self.problem = past, past.problem
        system, timeline = self.problem.system, self.problem.timeline
        self.tests = sides_of_pulses((*system.terms, *system.conditions))
        self.lags = np.zeros_like(past.taps.lags)
        self.sides = self._tried = np.zeros((len(self.tests), self.problem.width))
        self.in_vain = np.zeros(len(self.tests) // 2, dtype=np.int64)
        self.thinnest = _THINNEST * (timeline.end - timeline.start)

    def restart(self, t: float, u: np.ndarray) -> None:
        self._look(t + self.problem.timeline.resolution, u)
        self.accept()

    def accept(self) -> None:
        self.lags[:], self.sides = self.past.taps.lags, self._tried

    def skips_a_pulse(self, start: float, end: float, u: np.ndarray) -> bool:
        """`u` is the step just solved."""
        past, timeline, may_shorten = self.past, self.problem.timeline, end - start > self.thinnest
        self._look(max(start + timeline.resolution, end - timeline.resolution), u)
        if self.tests:
            changed = np.abs(self._tried - self.sides)
            leapt = (changed[::2] + changed[1::2] >= 2).any(axis=1) & (self.in_vain < _MOST_IN_VAIN)
            if may_shorten and leapt.any():
                return True
            self.in_vain += leapt
        margin = 2 * timeline.resolution  # keeps off the jumps that the step starts or ends on
        return (
            may_shorten
            and bool(past.nodes)
            and any_passes_a_pulse(
                past.history.store, past.taps, self.lags, start + margin, end - margin, timeline.rtol
            )
        )

    def saved(self) -> dict[str, np.ndarray]:
        return {"lags": self.lags, "sides": self.sides, "in_vain": self.in_vain}

    def restore(self, saved: Mapping[str, np.ndarray]) -> None:
        for name, array in self.saved().items():
            if saved[name].shape == array.shape:  # else the case has changed, and a restart follows
                array[:] = saved[name]

    def _look(self, t: float, u: np.ndarray) -> None:
        if self.tests:
            self._tried = Present(self.problem, self.past, t, u).afresh().rows(self.tests)
