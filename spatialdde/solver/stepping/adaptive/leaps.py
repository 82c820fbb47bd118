"""Noticing that a step has leapt over a pulse: one in the rates, or one in the past that a delay brings back.

A step reads the rates at its end alone. Where all is quiet, no estimate of its error would show what lay between.
"""

from collections.abc import Mapping
from itertools import chain

import numpy as np

from spatialdde.model.pulses import smooth_pulses, windows
from spatialdde.solver.history.past import Past
from spatialdde.solver.kernels.accuracy.leaps import any_passes_a_pulse
from spatialdde.solver.space.present import Present

_THINNEST = 1e-9  # of the run
_MOST_IN_VAIN = 20  # noise can cross a pulse at every step, so the search ends after so many


class Leaps:
    """`lags` and `sides` are as of the last step. `in_vain` counts the pulses that were too thin to step into."""

    def __init__(self, past: Past) -> None:
        self.past, self.problem = past, past.problem
        system, timeline = self.problem.system, self.problem.timeline
        roots = (*system.terms, *system.conditions)
        self.tests = tuple(chain(*smooth_pulses(roots), *windows(roots)))
        self.lags = np.zeros_like(past.taps.lags)
        self.sides = self._tried = np.zeros((len(self.tests), self.problem.width), dtype=bool)
        self.thinnest, self.in_vain = _THINNEST * (timeline.end - timeline.start), 0

    def restart(self, t: float, u: np.ndarray) -> None:
        self._look(t + self.problem.timeline.resolution, u)
        self.accept()

    def accept(self) -> None:
        self.lags[:], self.sides = self.past.taps.lags, self._tried

    def skips_a_pulse(self, start: float, end: float, u: np.ndarray) -> bool:
        """`u` is the step just solved."""
        past, timeline = self.past, self.problem.timeline
        self._look(max(start + timeline.resolution, end - timeline.resolution), u)
        changed = self._tried != self.sides
        if self.tests and (changed[::2] & changed[1::2]).any():
            if end - start > self.thinnest:
                return True
            self.in_vain += 1
        margin = 2 * timeline.resolution  # keeps off the jumps that the step starts or ends on
        return bool(past.nodes) and any_passes_a_pulse(
            past.history.store, past.taps, self.lags, start + margin, end - margin, timeline.rtol
        )

    def remarks(self) -> list[str]:
        return [
            "a rate holds a pulse that the solution passes within 1e-9 of the run, so it may have been missed, and "
            "others after it. Widen it, or write it as an event."
        ] * bool(self.in_vain)

    def saved(self) -> dict[str, np.ndarray]:
        return {"lags": self.lags, "sides": self.sides, "in_vain": np.array(self.in_vain)}

    def restore(self, saved: Mapping[str, np.ndarray]) -> None:
        self.in_vain = int(saved["in_vain"])
        if saved["sides"].shape == self.sides.shape:  # else the case has changed, and a restart follows
            self.sides = self._tried = saved["sides"]
        if saved["lags"].shape == self.lags.shape:
            self.lags[:] = saved["lags"]

    def _look(self, t: float, u: np.ndarray) -> None:
        is_looking = self.tests and self.in_vain < _MOST_IN_VAIN
        self._tried = (
            Present(self.problem, self.past, t, u).rows(self.tests) == 1 if is_looking else self.sides
        )
