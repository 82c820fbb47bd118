"""The choice of each step's length and order, from the estimates of its error.

A step or an order is kept for a few steps before it grows. That keeps the formulas stable, and spares the linear
solvers a new matrix.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from spatialdde.errors import SolveError
from spatialdde.model.expressions.graph import TIME
from spatialdde.solver.algebra.failure import Failure, Kind
from spatialdde.solver.history.past import Past
from spatialdde.solver.kernels.accuracy.multistep import fastest_decay
from spatialdde.solver.space.present import Present, sample_of
from spatialdde.solver.space.problem import Problem
from spatialdde.solver.stepping.adaptive.breaks import Breaks
from spatialdde.solver.stepping.adaptive.formula import HIGHEST_ORDER, VariableBdf
from spatialdde.solver.stepping.adaptive.growth import growth_rates
from spatialdde.solver.stepping.adaptive.leaps import Leaps
from spatialdde.solver.stepping.adaptive.pace import Pace
from spatialdde.solver.stepping.adaptive.tolerances import Errors
from spatialdde.solver.stepping.diagnosis import explain
from spatialdde.solver.stepping.implicit import Implicit
from spatialdde.solver.stepping.scheme import CANCELLED, FEWEST_STEPS, PLUNGE, SMALLEST, SPENT

_AIM = 0.3  # of the tolerance
_MOST_GROWTH = (0.0, 10.0, 3.0, 2.0, 2.0, 2.0)  # of a step, by order
_WORTH_GROWING = 1.2
_LEAP_ERROR = 100.0  # what a step over a pulse counts as
# Of the last step, after a restart. Round steps could end on both edges of a pulse, and see nothing.
_FIRST = 1 / (6 * math.pi)
_MOST_CUTS = 40  # of one step
_INSTANT = 64  # times the resolution: a shorter step does not move the clock by itself
_SINGULAR = 1e-20  # of the longest step in a layer: steps that shrink so far approach a pole
_TROUGH_STEPS, _LOOK_STEPS, _ROUNDING_STEPS = 6, 24, 240  # between looks at decay, growth and rounding
_ABOVE_NOISE = 1e-11  # of a species, under iterative solves
_TIMES_AHEAD = 8


class AdaptiveBdf(Implicit):
    """In a layer too thin for the clock, steps add up in `carry`, and the history keeps a jump in their place."""

    REMEMBERED = ("now", "carry", "h", "order", "held", "knots", "widest", "ahead_due")
    COUNTS = (*Implicit.COUNTS, "rejected_steps")
    formula: VariableBdf

    def __init__(self, problem: Problem, past: Past) -> None:
        super().__init__(problem, past)
        timeline = problem.timeline
        self.formula = VariableBdf((len(problem.system.names), problem.width))
        self.errors, self.breaks = Errors(self.equations), Breaks(past, HIGHEST_ORDER)
        self.leaps = Leaps(past)
        self.equations.tolerance = max(self.equations.tolerance, timeline.rtol)
        self.longest = timeline.step or (timeline.end - timeline.start) / FEWEST_STEPS
        self.instant = _INSTANT * timeline.resolution
        self.now, self.carry, self.h, self.order = timeline.start, 0.0, self.longest, 1
        self.held = 0  # steps since the length or the order changed
        self.widest = 0.0  # the longest step of the present layer, or 0 outside one
        self.pace, self.ahead_due = Pace(timeline), timeline.start
        self.growth_ahead = np.zeros_like(self.errors.growth)
        self._slope = np.zeros_like(self.state)

    @property
    def t(self) -> float:
        return self.now

    def begin(self) -> None:
        for t, order in self.past.breaks:
            self.breaks.echo(t, order, self.t)
        super().begin()

    def restart(self, jumped: bool = False) -> None:
        self.breaks.echo(self.t, 0 if jumped or self._boundary_jumps() else 1, self.t)
        self._start_afresh()

    def limit_next_step(self, length: float) -> None:
        self.h = min(self.h, length / _FIRST)

    def speeds(self) -> np.ndarray | None:
        steps = self.formula.steps
        return (self.state - self.formula.state(1)) / steps[0] if steps else None

    def floors(self) -> np.ndarray:
        return np.maximum(self.errors.atol, SMALLEST / self.problem.timeline.rtol)

    def memory(self) -> dict[str, np.ndarray]:
        own = {"lengths": np.array(self.formula.steps), "growth_ahead": self.growth_ahead}
        return super().memory() | own | self.errors.saved() | self.breaks.saved() | self.leaps.saved()

    def recall(self, memory: Mapping[str, np.ndarray]) -> None:
        self.formula.steps, self.growth_ahead[:] = memory["lengths"].tolist(), memory["growth_ahead"]
        super().recall(memory)
        self.errors.restore(memory)
        self.breaks.restore(memory)
        self.leaps.restore(memory)

    def _parts(self) -> tuple[Any, ...]:
        return *super()._parts(), self.pace

    def _start_afresh(self) -> None:
        self.formula.forget()
        self.order, self.held, self.knots, self.widest = 1, 0, 0, 0.0

    def _step(self, stop: float) -> float:
        reached = self.breaks.reach(self.t)
        if (
            reached is not None and reached <= 1 and self.problem.boundary.ties
        ):  # a delay may bring them a jump
            self.restart()
            self.state[:] = self._just_after()
        elif reached is not None and reached <= 2:
            self._start_afresh()
        if not self.formula.steps:
            self._prepare_first_step()
        limit = self.breaks.first(self.order, stop)
        for cuts in range(_MOST_CUTS):
            h, end = self._planned(limit)
            failure = self._try(h, end, limit, cuts)
            errors = [math.inf] * 3 if failure else self.errors.of_step(self.formula, h)
            if self.pace.crawls(self.t, failed=failure is not None):
                self.past.history.withdraw()
                raise self._crawling(h)
            if errors[1] <= 1 and self.leaps.skips_a_pulse(self.t, end, self.formula.state(-1)):
                errors = [math.inf, _LEAP_ERROR, math.inf]
            if errors[1] <= 1:
                self._accept(h, end)
                self._choose_next(h, errors, cuts)
                return h
            self.past.history.withdraw()
            self._shorten(h, errors, failure, cuts)
        raise self._stuck(failure)

    def _prepare_first_step(self) -> None:
        """It is at most sqrt(rtol) |u| / |du/dt|, and a share of the last."""
        errors, sizes = self.errors, self.errors.slopes
        with self.past.explained():
            self._slope[:] = np.nan_to_num(self.rate(+1), posinf=0.0, neginf=0.0)
        errors.restart(self.state, self._slope)
        self.leaps.restart(self.t, self.state)
        self._allow_for_boundary_noise()
        moving = (sizes > 0) & (errors.size > 0)
        wanted = math.sqrt(errors.rtol) * (errors.size[moving] / sizes[moving]).min(initial=math.inf)
        self.h = max(min(min(self.h, self.longest) * _FIRST, max(wanted, 1e-6 * self.h)), 2 * self.instant)
        self._look_at_growth(self.h / _FIRST)

    def _planned(self, limit: float) -> tuple[float, float]:
        """The step's length and its end. Two equal steps reach a limit that one would just fall short of."""
        left, h = limit - self.t - self.carry, min(self.h, self.longest)
        if h < self.instant and h < left:
            return h, self.t
        if h >= left / 1.05 or left - h < self.instant:
            return left, limit
        end = self.t + (self.carry + (left / 2 if h > left / 2 else h))
        length = end - self.t - self.carry
        return (h if abs(length - h) < 1e-13 * h else length), end

    def _try(self, h: float, end: float, limit: float, cuts: int) -> Failure | None:
        """A step that ends on its limit is evaluated just before it, and so sees the old side of a switch."""
        equations, resolution = self.equations, self.problem.timeline.resolution
        if not self.formula.steps:
            self.errors.set_solver_tolerances(first_step=h)
        if end == self.t:
            self._open_piece(end, end + self.instant, 1)
        else:
            if not self.knots:
                self.past.make_room(1, self.t, 2 * self.longest)
                self.past.history.add_knot(self.t)[:], self.knots = self.state[self.past.rows], 1
            self._open_piece(end, end, min(self.knots, self.order) + 1)
        a = self.formula.predict(
            h, self.order, self._slope, self.extremes, 1e3 * equations.tolerance, equations.known
        )
        t = end if end > self.t else self.t + (self.carry + h)
        failure = self._solve(min(max(t, self.t + resolution), limit - resolution), a, cuts)
        return failure or (Failure(Kind.BACKWARD) if equations.negative_diffusivity() else None)

    def _accept(self, h: float, end: float) -> None:
        self._keep(h)
        self.formula.accept(h)
        self.errors.accept(h, self.peaks())
        self.leaps.accept()
        if end == self.t:
            self._stay_in_layer(h)
        else:
            self.now, self.carry, self.widest, self.knots = end, 0.0, 0.0, min(self.knots + 1, HIGHEST_ORDER)
        self._lower_integrals()
        if self.counts["steps"] % _TROUGH_STEPS == 0 and self.formula.count > 3:
            self._look_at_troughs()
        if self.counts["steps"] % _LOOK_STEPS == 0:
            self._look_at_growth(h)
            self._allow_for_boundary_noise()
        if self.counts["steps"] % (_LOOK_STEPS if self.errors.noise.any() else _ROUNDING_STEPS) == 0:
            self._allow_for_rounding()

    def _stay_in_layer(self, h: float) -> None:
        if self.problem.timeline.has_a_coarse_clock:
            self.note_once(
                "clock",
                f"steps of {h:.2g} are needed, and times as large as {self.t:.3g} cannot be told apart so finely. "
                "The result may be inaccurate: count the time from the start, with [time] start = 0.",
            )
        if not self.widest:
            self.note_thin_layer()
        self.widest, self.carry, self.knots = max(h, self.widest), self.carry + h, 0
        if self.carry >= self.instant / 4:
            end = self.t + self.carry
            if self._nears_a_pole(end):
                raise self._stuck(None)
            self.now, self.carry = end, self.carry - (end - self.t)
            self.past.history.end_at(end)
        else:
            self.past.history.withdraw()
        if h < _SINGULAR * self.widest:
            raise self._stuck(None)

    def _nears_a_pole(self, end: float) -> bool:
        """Whether a rate rises with the time itself, and curves more sharply than the clock can follow."""
        margin, rates = 2 * self.problem.timeline.resolution, self.problem.system.rates
        times = np.linspace(self.t + margin, end - margin, 3)
        first, middle, last = (Present(self.problem, self.past, t, self.state).rows(rates) for t in times)
        bend = np.abs(first - 2 * middle + last) * (np.abs(last) > np.abs(first))
        return bool((bend.max(axis=1) * self.carry > 100 * self.errors.rtol * self.largest()).any())

    def _choose_next(self, h: float, errors: list[float], cuts: int) -> None:
        """The order that allows the longest step, which at the order q is h (0.3 / error)^(1 / (q + 1))."""
        order, self.held = self.order, self.held + 1
        gains = [
            (_AIM / max(error, 1e-10)) ** (1 / max(q + 1, 1)) if error < math.inf else 0.0
            for q, error in enumerate(errors, order - 1)
        ]
        is_young = self.formula.count <= order + 3
        may_change = not cuts and (is_young or self.held >= min(order, 3))
        best = 1
        if may_change or gains[1] < 0.9:
            best = max(
                (1, 0, 2)[: 2 + may_change],
                key=lambda k: min(gains[k], 10.0) / (1.0 if k == 1 else 1.05),
            )
        gain = min(gains[best], _MOST_GROWTH[order - 1 + best] if may_change else 1.0)
        self.order = order - 1 + best
        self.h = h if 0.9 <= gain < _WORTH_GROWING else h * gain
        if self.h != h or best != 1:
            self.held = 0

    def _shorten(self, h: float, errors: list[float], failure: Failure | None, cuts: int) -> None:
        self.counts["rejected_steps"] += 1
        if failure and failure.kind in (Kind.LOOKUP, Kind.BACKWARD) and h < 8 * self.instant:
            raise self._stuck(failure)
        self._allow_for_boundary_noise()
        if cuts == 2:
            self._allow_for_rounding()
        if self.order > 1 and (cuts >= 2 or errors[0] < errors[1]):
            self.order -= 1
            errors = [math.inf, errors[0]]
        least = 0.2 if self.formula.steps else 1e-4
        wanted = (_AIM / max(errors[1], 1e-10)) ** (1 / (self.order + 1))
        self.h, self.held = (
            h * (0.25 if failure or not errors[1] < math.inf else min(max(wanted, least), 0.8)),
            0,
        )

    def _look_at_growth(self, h: float) -> None:
        """Also later in the run, if the rates change in time: growth there would amplify today's small values."""
        timeline, picard = self.problem.timeline, self.solver.picard
        resolved = (180 * timeline.rtol) ** (1 / 6) / 2  # a growth rate times a step, at the highest order
        slowest, fastest = resolved / self.longest / 2, 4 * resolved / h
        if self.t >= self.ahead_due and any(rate.varies & TIME for rate in self.problem.system.rates):
            times = np.linspace(self.t, timeline.end - timeline.resolution, _TIMES_AHEAD + 1)[1:]
            self.growth_ahead = growth_rates(picard, self.state, times, slowest, math.inf)
            self.ahead_due = self.t + (timeline.end - timeline.start) / 4
        now = growth_rates(picard, self.state, [self.t + timeline.resolution], slowest, fastest)
        self.errors.follow(np.maximum(now, self.growth_ahead))

    def _allow_for_rounding(self) -> None:
        """No step can resolve a rate that is the rounding error of terms that cancel."""
        now = Present(self.problem, self.past, self.t, self.state, sample_of(self.problem.width))
        error = now.rounding()
        self.errors.noise[:] = np.where(
            now.largest(self.problem.system.rates) < CANCELLED * error, error, 0.0
        )

    def _allow_for_boundary_noise(self) -> None:
        """Beside a stop, a Dirichlet value is read a little off its time. The estimate magnifies that."""
        boundary, resolution = self.problem.boundary, self.problem.timeline.resolution
        self.errors.boundary_noise.fill(0.0)
        np.maximum.at(
            self.errors.boundary_noise, boundary.rows, 16 * boundary.noise(self.t + resolution, resolution)
        )

    def _look_at_troughs(self) -> None:
        """Growth may return there, and its timing then depends on the depth.

        Iterative solves leave only noise in a deep one. If growth can follow, the run turns to direct solves.
        """
        formula, count, timeline = self.formula, len(self.problem.case.species), self.problem.timeline
        floors, spent = self.floors()[:count], SPENT * self.largest()[:count]
        if self.far_field:
            floors = np.maximum(floors, _ABOVE_NOISE * np.abs(self.state[:count]).max(axis=1))
        steps, plunge = tuple(map(float, formula.steps[:3])), PLUNGE / (timeline.end - timeline.start)
        self.errors.decay[:] = fastest_decay(formula.states, formula.slots, steps, floors, spent, plunge)

    def _crawling(self, h: float) -> SolveError:
        timeline, name = self.problem.timeline, self.problem.system.names[self.errors.culprit]
        return SolveError(
            f"the adaptive method crawls, with steps of {h:.2g} near {timeline.describe(self.t)}. The likely cause "
            f"is a term of {name} that switches back and forth: smooth it, for example with tanh. Otherwise raise "
            "[time] rtol, or give a [time] step."
        )

    def _stuck(self, failure: Failure | None) -> SolveError:
        if failure and failure.kind is Kind.BACKWARD:
            return SolveError(self.equations.negative_diffusivity())
        row = self.errors.culprit
        column = int(np.abs(self.state[row] - self.formula.state(1)[row]).argmax())
        return SolveError(
            explain(self, failure or Failure(Kind.TOO_FAST, row, column), "however short the step")
        )

    def _interpolate(self, t: float, ago: float = 0.0) -> np.ndarray:
        return self.formula.interpolate(self.t - t + ago)

    def _go_back(self, t: float) -> None:
        self.now, self.carry = t, 0.0
