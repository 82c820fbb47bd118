"""Runge-Kutta schemes for well-mixed problems: the Dormand-Prince 5(4) pair, and the classical RK4.

k_i = f(t + c_i h, u + h sum_j a_ij k_j) with c_i = sum_j a_ij, and u_new = u + h sum_j b_j k_j with b the last row
of a. The pair's error estimate is h sum_j error_j k_j.
"""

import math
from collections.abc import Iterator, Mapping
from functools import lru_cache

import numpy as np

from spatialdde import limits
from spatialdde.errors import SolveError
from spatialdde.model.compile.binding import compiled
from spatialdde.model.expressions.graph import SOLUTION, Node, node, ordered, rewrite
from spatialdde.solver.history.past import Past
from spatialdde.solver.kernels import stages, stepping
from spatialdde.solver.kernels.extremes import HIGHEST
from spatialdde.solver.kernels.history import FINE, TOO_EARLY
from spatialdde.solver.kernels.stages import BREAKS, LEFT, NOW, RIGHT, STEP, STEPS, Run, Tableau
from spatialdde.solver.space.problem import Problem
from spatialdde.solver.stepping.diagnosis import blow_up, not_finite
from spatialdde.solver.stepping.scheme import SMALLEST, Scheme


def _tableau(rows: list[list[float]], error: list[float], bulge: list[float]) -> Tableau:
    a = np.array([row + [0.0] * (len(error) - len(row)) for row in [[], *rows]])
    return Tableau(a, np.round(a.sum(axis=1), 15), np.array(error), np.array(bulge))


# Dormand and Prince (1980), with the dense output of Shampine (1986).
DORMAND_PRINCE = _tableau(
    [
        [1 / 5],
        [3 / 40, 9 / 40],
        [44 / 45, -56 / 15, 32 / 9],
        [19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729],
        [9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656],
        [35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84],
    ],
    [71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40],
    [
        -12715105075 / 11282082432,
        0,
        87487479700 / 32700410799,
        -10690763975 / 1880347072,
        701980252875 / 199316789632,
        -1453857185 / 822651844,
        69997945 / 29380423,
    ],
)
RK4 = _tableau([[1 / 2], [0, 1 / 2], [0, 0, 1], [1 / 6, 1 / 3, 1 / 3, 1 / 6]], [0.0] * 5, [0.0] * 5)

_IMPLICIT = (
    'The scheme "bdf2" can take longer steps, but does not control their error: if you try it, shorten '
    "[time] step until `run --check` finds the error small."
)
_FEWEST_STEPS = 50  # so that a quiet start does not lead to one leap over all that follows
_PACE_STEPS = 20_000  # between looks at how fast the run moves
_SLOW = 10_000_000  # steps to the end, from which a run says that it crawls
_CANCELLED = 1e6  # a rate within this many rounding errors of zero is mostly rounding
_NEGLIGIBLE = 1e-4  # of the relative tolerance
_FORGOTTEN = 50  # e-folds of an integral row's level, over the reach of the shortest kernel
_REMEMBERED = ("clock", "counts", "u", "atol", "noise", "born", "passed", "verdicts")
_BATCH = 500  # steps at most, in one call of the compiled loop


@lru_cache(maxsize=64)
def _with_frozen_tests(rates: tuple[Node, ...]) -> tuple[tuple[Node, ...], tuple[Node, ...]]:
    """The rates with a scalar in the place of each comparison of the solution, and those comparisons."""
    tests = tuple(
        each
        for each in ordered(rates, lambda inner: inner.op != "past")
        if each.op in ("lt", "le") and each.varies & SOLUTION
    )
    scalars = {test: node("scalar", value=k) for k, test in enumerate(tests)}
    frozen = rewrite(rates, lambda old, _: old if old.op == "past" else scalars.get(old))
    # Beyond its own side a branch need not be defined, as in where(u > 0, sqrt(u), 0).
    return tuple(
        old if new is old else node("finite", new, old) for new, old in zip(frozen, rates, strict=True)
    ), tests


class RungeKutta(Scheme):
    def __init__(self, problem: Problem, past: Past) -> None:
        super().__init__(problem, past)
        timeline, shape = problem.timeline, (len(problem.system.names), problem.width)
        self.adaptive = timeline.scheme == "adaptive"
        self.precision = timeline.rtol if self.adaptive else self.precision
        tableau = DORMAND_PRINCE if self.adaptive else RK4
        rates, tests = _with_frozen_tests(problem.system.rates)
        self.run = Run(
            compiled(rates, past.nodes, problem.values, problem.width),
            past.lag_kernel,
            compiled(tests, past.nodes, problem.values, problem.width),
            np.zeros(len(tests)),
            np.zeros((len(tests), problem.width)),
            np.zeros(len(tests)),
            tableau,
            timeline.rtol if self.adaptive else 1e-11,
            np.full(shape[0], (self.adaptive and timeline.atol) or SMALLEST),
            np.zeros(shape[0]),
            np.full(shape, -np.inf),
            np.isin(np.arange(shape[0]), list(problem.system.integrals)),
            np.array(past.rows, dtype=np.int64),
            problem.partners,
            np.array([timeline.start, 0.0, timeline.start, timeline.end]),
            np.zeros(11, dtype=np.int64),
            np.zeros(shape),
            np.zeros(shape),
            np.zeros((len(tableau.c), *shape)),
            past.values,
            np.zeros(len(tableau.c)),
            np.zeros(64),
            np.zeros(64, dtype=np.int64),
            np.zeros(len(past.nodes), dtype=np.int64),
        )
        self.state = self.run.u
        self.traced_times = np.empty((_BATCH, 3))
        self.traced_stages = np.empty((_BATCH, 1 + len(RK4.c), len(problem.case.species)))
        self.may_extend = True
        reaches = past.taps.edges[past.taps.panels[past.taps.panels[:, 1] > 0, 1] - 1]
        self.memory_span = max(
            reaches.min(initial=np.inf) / _FORGOTTEN, 1e-6 * (timeline.end - timeline.start)
        )
        self.pace = np.array([timeline.start, 0.0, 0.0])  # at the last look: time, steps, stiff steps

    @property
    def t(self) -> float:
        return float(self.run.clock[NOW])

    def begin(self) -> None:
        """The first step is 1e-3 / max |f / u| over u != 0, kept within 1e-8 to 1e-4 of the run."""
        self.state[:] = self.problem.initial
        self.extremes[:, HIGHEST] = np.maximum(self.state[:, 0], 0.0)
        self._take_history_breaks()
        self.restart()
        span, present = self.problem.timeline.end - self.t, self.state != 0
        speed = np.abs(self.run.slopes[0][present] / self.state[present]).max(initial=0.0)
        self.run.clock[STEP] = span * min(1e-4, max(1e-8, 1e-3 / max(speed * span, 1e-300)))

    def restart(self, jumped: bool = False) -> None:
        self.run.clock[LEFT], self.run.clock[RIGHT] = self.t, math.inf
        self._make_room()
        stepping.note_break(self.run, self.t, 0 if jumped else 1, self.problem.timeline.resolution)
        self._slope()
        self.run.noise.fill(0.0)

    def rate(self, side: int) -> np.ndarray:
        if side > 0:
            self.restart()
        return self.run.slopes[0].copy()

    def advance(self, stop: float, times: np.ndarray) -> Iterator[np.ndarray]:
        timeline, counts = self.problem.timeline, self.run.counts
        self.run.clock[RIGHT], counts[stages.WRITTEN] = stop, 0
        out = np.empty((int(np.searchsorted(times, stop, side="right")), *self.state.shape))
        batch, before = _BATCH // 10 if len(self.past.taps.edges) else _BATCH, int(counts[STEPS])
        control = stepping.Control(
            self.adaptive,
            timeline.start,
            timeline.step or (timeline.end - timeline.start) / _FEWEST_STEPS,
            self.may_extend,
            batch - before % batch,
            self.pause_at,
            self.memory_span,
            self.extremes,
            self.traced_times,
            self.traced_stages,
        )
        self._make_room()
        status = stepping.advance(
            self.run, self.past.history.store, self.past.taps, control, times[: len(out)], out
        )
        yield out[: counts[stages.WRITTEN]]
        self.has_sunk = status == stepping.SUNK
        self._mend(status)
        if self.adaptive and counts[STEPS] // batch > before // batch:
            self._allow_for_rounding()
            self._check_pace()

    def speeds(self) -> np.ndarray | None:
        return self.run.slopes[0]

    def floors(self) -> np.ndarray:
        return self.run.atol

    def statistics(self) -> dict[str, int]:
        names = {"steps": STEPS, "rejected_steps": stages.REJECTED, "evaluations": stages.EVALUATIONS}
        return {name: int(self.run.counts[entry]) for name, entry in names.items()}

    def remarks(self) -> list[str]:
        return []

    def memory(self) -> dict[str, np.ndarray]:
        run, count = self.run, self.run.counts[BREAKS]
        arrays = {name: getattr(run, name) for name in _REMEMBERED}
        breaks = {"break_times": run.break_times[:count], "break_orders": run.break_orders[:count]}
        return arrays | breaks | {"slope": run.slopes[0], "pace": self.pace}

    def recall(self, memory: Mapping[str, np.ndarray]) -> None:
        for name in ("clock", "counts", "u"):
            getattr(self.run, name)[:] = memory[name]
        if "noise" in memory:  # earlier versions kept a default `atol` that hid troughs
            self.run.noise[:], self.run.born[:] = memory["noise"], memory["born"]
            self.run.atol[:] = (self.adaptive and self.problem.timeline.atol) or memory["atol"]
        for name in ("passed", "verdicts"):
            if len(memory[name]) == len(getattr(self.run, name)):  # else the case has changed
                getattr(self.run, name)[:] = memory[name]
        if ((self.run.passed < 0) | (self.run.passed > len(memory["break_times"]))).any():
            raise ValueError("a delay is beyond the breaks")
        self.run.slopes[0], self.pace = memory["slope"], memory["pace"]
        self._set_breaks(memory["break_times"], memory["break_orders"])

    def _allow_for_rounding(self) -> bool:
        """No step can resolve a small species whose rate is the rounding error of terms that cancel.

        Its `noise` becomes that error e, where |f| < 1e6 e and e (end - start) / 50 > 0.01 rtol |u|.
        Returns whether there is a new such species.
        """
        timeline, run = self.problem.timeline, self.run
        now = self.present()
        rate, error = now.largest(self.problem.system.rates), now.rounding()
        longest = (timeline.end - timeline.start) / _FEWEST_STEPS
        limited = (rate < _CANCELLED * error) & (
            longest * error > 0.01 * run.rtol * np.abs(run.u).max(axis=1)
        )
        is_new = bool((limited & (error > 2 * run.noise)).any())
        run.noise[:] = np.where(limited, error, 0.0)
        return is_new

    def _relax_atol(self) -> bool:
        """Relative to its own size, no step can follow a species to zero, or across a source that dwarfs it.

        Unless the case states one, atol becomes max(1e-4 rtol size, min(1e4 resolution max |k|, 1e-4 rtol)),
        if that more than doubles it. The size is the row's or its partner's largest so far; k are the slopes.
        """
        run, row, timeline = self.run, self.run.counts[stages.CULPRIT], self.problem.timeline
        in_an_instant = stages.INSTANT * timeline.resolution * np.nan_to_num(np.abs(run.slopes[:, row]).max())
        size = self.largest()[[row, run.partner[row]]].max()
        floor = max(_NEGLIGIBLE * run.rtol * size, min(in_an_instant, _NEGLIGIBLE * run.rtol))
        if timeline.atol or floor <= 2 * run.atol[row]:
            return False
        run.atol[row] = floor
        return True

    def _slope(self) -> None:
        while True:
            status = stages.first_slope(self.run, self.past.history.store, self.past.taps)
            if status == FINE:
                return
            self._mend(status)

    def _mend(self, status: int) -> None:
        if status == TOO_EARLY and self.may_extend:
            self.may_extend = self.past.extend_for_fault()
            self._take_history_breaks()
        elif status == stepping.STEP_VANISHED and (self._allow_for_rounding() or self._relax_atol()):
            self.run.clock[STEP] = stages.INSTANT * self.problem.timeline.resolution
        elif status not in (FINE, stepping.NO_ROOM, stepping.SUNK):
            raise SolveError(self._explain(status))

    def _make_room(self) -> None:
        run, count = self.run, self.run.counts[BREAKS]
        if self._store_is_full():
            self.past.make_room(1200, self.t, 0.0)
        if count + 2 > len(run.break_times):
            gone = max(0, int(np.searchsorted(run.break_times[:count], self.past.history.earliest)) - 1)
            run.passed[:] = np.maximum(run.passed - gone, 0)
            self._set_breaks(run.break_times[gone:count], run.break_orders[gone:count])

    def _store_is_full(self) -> bool:
        store = self.past.history.store
        return store.used[1] + len(stages.KNOT_PLACES) > len(store.times)

    def _take_history_breaks(self) -> None:
        run, count, earlier = self.run, self.run.counts[BREAKS], sorted(self.past.breaks)
        self.past.breaks.clear()
        run.passed[:] += len(earlier)
        self._set_breaks(
            np.r_[[t for t, _ in earlier], run.break_times[:count]],
            np.r_[[order for _, order in earlier], run.break_orders[:count]],
        )

    def _set_breaks(self, times: np.ndarray, orders: np.ndarray) -> None:
        room = np.zeros(len(times) + 64)
        self.run = self.run._replace(
            break_times=np.concatenate([times, room]),
            break_orders=np.concatenate([orders, room]).astype(np.int64),
        )
        self.run.counts[BREAKS] = len(times)

    def _check_pace(self) -> None:
        steps, stiff = self.run.counts[STEPS], self.run.counts[stages.STIFF]
        taken = steps - self.pace[1]
        if taken < _PACE_STEPS:
            return
        step = (self.t - self.pace[0]) / taken
        expected = steps + (self.problem.timeline.end - self.t) / step
        is_stiff = stiff - self.pace[2] > taken / 2
        self.pace = np.array([self.t, steps, stiff])
        if expected > 50 * steps and not is_stiff and self._relax_atol():
            return
        cause = f"The problem is stiff. {_IMPLICIT}" if is_stiff else "Raise [time] rtol, or end earlier."
        crawl = f"the adaptive method crawls, with steps of {step:.2g} near t = {self.t:.6g}."
        if expected > limits.STEPS and steps > 10 * _PACE_STEPS:
            raise SolveError(
                f"{crawl} The end would take more steps than the limit of {limits.STEPS:,}. {cause}"
            )
        if expected > _SLOW and steps > _SLOW / 10:
            self.note_once("crawls", f"{crawl} {cause}")

    def _explain(self, status: int) -> str:
        now, row = self.problem.timeline.describe(self.t), self.run.counts[stages.CULPRIT]
        name = self.problem.system.names[row]
        if status == stepping.STUCK and self.past.taps.fault[0] < 0:
            return (
                f"a comparison in the model switches back and forth without end at {now}: each side drives the "
                "solution to the other. Smooth the switch, for example with tanh."
            )
        if status == stepping.STUCK:
            label = self.problem.system.label(self.past.nodes[int(self.past.taps.fault[0])])
            return f"{label} sticks at a discontinuity of the past at {now}: the equation has no solution beyond."
        if status == stages.NOT_SETTLED:
            return f"a delay shorter than the step did not settle at {now}. Shorten [time] step."
        if status not in (stages.NOT_FINITE, stepping.STEP_VANISHED):
            return self.past.explain(status)
        if message := blow_up(self):
            return message + " A step too long for rk4 does the same: try a shorter one." * (
                not self.adaptive
            )
        if status == stages.NOT_FINITE:
            return not_finite(self, row, 0)
        return (
            f"the step has shrunk to nothing at {now}, where {name} = {self.state[row, 0]:.6g} changes too fast. "
            "The solution blows up there, or the equation is singular, or it has a layer thinner than 1e-12 of "
            "the run, which an earlier [time] end would resolve."
        )
