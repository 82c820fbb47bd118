"""The time axis of a case: its span, its dates, its scheme and its output times."""

import datetime
import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from spatialdde import limits
from spatialdde.case.schema.formulas import as_date
from spatialdde.case.schema.tables import CaseFile
from spatialdde.errors import InputError

DAY = datetime.timedelta(days=1)


class Timeline:
    def __init__(self, spec: CaseFile) -> None:
        time, self._output = spec.time, spec.output
        self.start, self.start_date, self.step = time.start, time.start_date, time.step
        self.end = self.time_of(time.end, "[time] end")
        self.scheme = time.scheme or ("adaptive" if spec.mesh is None or time.step is None else "bdf2")
        self.is_adaptive = self.scheme == "adaptive"
        self.is_fixed_implicit = self.scheme in ("bdf2", "backward-euler")
        self.is_runge_kutta = self.scheme == "rk4" or (self.is_adaptive and spec.mesh is None)
        self.rtol, self.atol = time.rtol or (1e-8 if spec.mesh is None else 1e-6), time.atol
        # Times closer than this are one time: it is a few hundred times their rounding error.
        self.resolution = 1e-13 * max(abs(self.start), abs(self.end))
        self.has_a_coarse_clock = self.resolution > 1e-9 * (self.end - self.start)  # it starts far from 0
        self._check(spec.mesh is not None)
        self.checkpoints = self._within(spec.output.checkpoints, "[output] checkpoints")
        self._listed = self._within(spec.output.times or [], "[output] times")

    def time_of(self, moment: float | datetime.datetime, place: str) -> float:
        if not isinstance(moment, datetime.datetime):
            return moment
        if self.start_date is None:
            raise InputError(f"{place}: the date {moment:%Y-%m-%d} needs [time] start_date. Set it.")
        return self.start + (moment - self.start_date) / DAY

    def moment(self, value: Any) -> float:
        """A number, a date or the text of either, as a time."""
        try:
            return float(value)
        except (TypeError, ValueError):
            pass
        try:
            return self.time_of(as_date(value), "t")
        except ValueError as error:
            raise InputError(f"t: {str(error).removeprefix('t: ')}") from None

    def date_of(self, t: float) -> datetime.datetime:
        assert self.start_date is not None
        return self.start_date + datetime.timedelta(seconds=round((t - self.start) * DAY.total_seconds()))

    def describe(self, t: float) -> str:
        return f"t = {t if abs(t) > 2 * self.resolution else 0:.6g}" + (
            f" ({self.date_of(t):%Y-%m-%d})" if self.start_date else ""
        )

    @cached_property
    def outputs(self) -> np.ndarray:
        inner = np.array(self._listed)
        if self._output.times is None:
            inner = self.start + self._every * np.arange(math.ceil((self.end - self.start) / self._every))
            rounded = np.round(inner, 9 - math.floor(math.log10(self._every)))  # 0.3, not 0.30000000000000004
            inner = np.where(np.abs(rounded - inner) <= self.resolution / 100, rounded, inner)
        inner = inner[(inner > self.start + self.resolution) & (inner < self.end - self.resolution)]
        return np.concatenate([[self.start], inner, [self.end]])

    @property
    def _every(self) -> float:
        span = self.end - self.start
        return self._output.every or (
            1.0 if 10 <= span <= 1000 else 10.0 ** math.floor(math.log10(span / 10))
        )

    def _check(self, has_mesh: bool) -> None:
        span = self.end - self.start
        if not max(1e4 * self.resolution, 1e-100) < span < 1e100:
            raise InputError(f"[time] end: must come after the start ({self.start:g}), not be {self.end:g}.")
        if self.start_date and self.start_date.year + span / 365 > 9990:
            raise InputError("[time] end: lies beyond the calendar. Lower it, or remove start_date.")
        if has_mesh and self.scheme == "rk4":
            raise InputError('[time] scheme: "rk4" works without a mesh only. Use "adaptive" or "bdf2".')
        if self.step is None and self.scheme != "adaptive":
            raise InputError(f'[time] step: is missing, and the scheme "{self.scheme}" needs it. Add it.')
        if self.step and span / self.step > limits.STEPS:
            raise InputError(
                f"[time] step: {self.step:g} takes {span / self.step:.3g} steps to the end, over the limit of "
                f"{limits.STEPS:,}. Raise the step or lower [time] end."
            )
        if self._output.times is None and span / self._every > limits.OUTPUTS:
            raise InputError(
                f"[output] every: {self._every:g} gives {span / self._every:.3g} outputs, over the limit of "
                f"{limits.OUTPUTS:,}. Raise it."
            )

    def _within(self, moments: Sequence[float | datetime.datetime], place: str) -> list[float]:
        times = sorted({self.time_of(moment, place) for moment in moments})
        for t in times:
            if not self.start - self.resolution <= t <= self.end + self.resolution:
                raise InputError(
                    f"{place}: {t:g} is outside the run, {self.start:g} to {self.end:g}. Remove it."
                )
        return times
