"""The Runge-Kutta schemes, between the calls of their compiled loop.

The adaptive one is explicit until the problem turns stiff, and implicit for as long as that pays.
"""

import math
from collections.abc import Iterator, Mapping
from functools import lru_cache

import numpy as np

from spatialdde import limits
from spatialdde.errors import SolveError
from spatialdde.model.compile.binding import compiled
from spatialdde.model.expressions.graph import SOLUTION, Node, node, ordered, rewrite
from spatialdde.model.pulses import sides_of_pulses
from spatialdde.solver.history.past import Past
from spatialdde.solver.kernels.extremes import HIGHEST
from spatialdde.solver.kernels.history import FINE, KNOTS, TOO_EARLY
from spatialdde.solver.kernels.runge_kutta import stages, stepping
from spatialdde.solver.kernels.runge_kutta.state import (
    BREAKS,
    CULPRIT,
    EVALUATIONS,
    INSTANT,
    KNOT_PLACES,
    LEFT,
    NOT_FINITE,
    NOT_SETTLED,
    NOW,
    REJECTED,
    RIGHT,
    STEP,
    STEPS,
    STIFF,
    WRITTEN,
    Run,
)
from spatialdde.solver.space.present import Present
from spatialdde.solver.space.problem import Problem
from spatialdde.solver.stepping.diagnosis import blow_up, not_finite
from spatialdde.solver.stepping.runge_kutta.breaks import (
    with_breaks,
    with_breaks_of_history,
    with_room_for_breaks,
)
from spatialdde.solver.stepping.runge_kutta.layers import crosses
from spatialdde.solver.stepping.runge_kutta.radau import Stiffness, newton_for
from spatialdde.solver.stepping.runge_kutta.tableaus import DORMAND_PRINCE, RADAU, RK4
from spatialdde.solver.stepping.scheme import CANCELLED, FEWEST_STEPS, PLUNGE, SMALLEST, SPENT, Scheme

_PACE_STEPS = 20_000  # between looks at how fast the run moves
_SLOW = 10_000_000  # steps to the end, from which a run says that it crawls
_NEGLIGIBLE = 1e-4  # of the relative tolerance
_NEARLY_A_LAYER = 100  # times the resolution, for a step
_MOST_WINDOWS = 100  # of a layer, with next to no steps between
_FORGOTTEN = 50  # e-folds of an integral row's level, over the reach of the shortest kernel
_REMEMBERED = ("clock", "counts", "u", "atol", "noise", "spent", "born", "passed", "verdicts")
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
        tests += self.conditions.nodes
        sides = sides_of_pulses((*problem.system.rates, *self.conditions.nodes)) if self.adaptive else ()
        self.run = Run(
            compiled(rates, past.nodes, problem.values, problem.width),
            past.lag_kernel,
            compiled(tests, past.nodes, problem.values, problem.width),
            np.zeros(len(tests)),
            np.zeros((len(tests), problem.width)),
            np.zeros(len(tests)),
            np.arange(len(tests)) >= len(tests) - len(self.conditions),
            compiled(sides, past.nodes, problem.values, problem.width),
            np.zeros((2, len(sides), problem.width)),
            tableau,
            newton_for(past, is_used=False),
            timeline.rtol if self.adaptive else 1e-11,
            np.full(shape[0], (self.adaptive and timeline.atol) or SMALLEST),
            np.zeros(shape[0]),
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
            np.zeros(len(past.nodes)),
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
        self.stiffness = Stiffness(problem)
        # Those of the present layer, and the count of steps at the end of its last.
        self.windows = np.zeros(2, dtype=np.int64)

    @property
    def is_implicit(self) -> bool:
        return self.run.tableau is RADAU

    @property
    def t(self) -> float:
        return float(self.run.clock[NOW])

    def begin(self) -> None:
        """The first step is 1e-3 / max |f / u| over u != 0, kept within 1e-8 to 1e-4 of the run."""
        self.state[:] = self.problem.initial
        self.extremes[:, HIGHEST] = np.maximum(self.state[:, 0], 0.0)
        self.run = with_breaks_of_history(self.run, self.past)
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
        self.run.newton.span[1] = 0.0
        self.run.born[self.run.slopes[0] != 0] = -np.inf  # it leaves zero in a straight line

    def limit_next_step(self, length: float) -> None:
        self.run.clock[STEP] = min(self.run.clock[STEP], length)

    def assume(self, truths: np.ndarray) -> None:
        super().assume(truths)
        self.run.verdicts[self.run.watched] = truths

    def look_ahead(self) -> Present:
        self._note_conditions()
        return Present(self.problem, self.past, self.t + self.problem.timeline.resolution, self.state)

    def rate(self, side: int) -> np.ndarray:
        if side > 0:
            self.restart()
        return self.run.slopes[0].copy()

    def advance(self, stop: float, times: np.ndarray) -> Iterator[np.ndarray]:
        timeline, counts = self.problem.timeline, self.run.counts
        self.run.clock[RIGHT], counts[WRITTEN] = stop, 0
        out = np.empty((int(np.searchsorted(times, stop, side="right")), *self.state.shape))
        batch, before = _BATCH // 10 if len(self.past.taps.edges) else _BATCH, int(counts[STEPS])
        control = stepping.Control(
            self.adaptive,
            timeline.start,
            timeline.step or (timeline.end - timeline.start) / FEWEST_STEPS,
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
        yield out[: counts[WRITTEN]]
        self.has_sunk = status == stepping.SUNK
        if self.adaptive and status in stepping.TOO_THIN and self._crosses_layer(control):
            passed = np.searchsorted(times, self.t, side="right") - counts[WRITTEN]
            yield np.repeat(self.state[None], passed, axis=0)
        else:
            self._mend(status)
        self._note_conditions()
        if self.adaptive and counts[STEPS] // batch > before // batch:
            self._allow_for_rounding()
            self._note_plunges()
            if self.run.clock[STEP] < _NEARLY_A_LAYER * timeline.resolution:
                self.note_thin_layer()
            self._use(self.stiffness.calls_for_implicit(self.run, batch))
            self._check_pace()

    def speeds(self) -> np.ndarray | None:
        return self.run.slopes[0]

    def floors(self) -> np.ndarray:
        return self.run.atol

    def statistics(self) -> dict[str, int]:
        names = {"steps": STEPS, "rejected_steps": REJECTED, "evaluations": EVALUATIONS}
        counts = {name: int(self.run.counts[entry]) for name, entry in names.items()}
        return counts | ({"stiff_steps": self.stiffness.implicit_steps(self.run)} if self.adaptive else {})

    def memory(self) -> dict[str, np.ndarray]:
        run, count = self.run, self.run.counts[BREAKS]
        arrays = {name: getattr(run, name) for name in _REMEMBERED}
        breaks = {"break_times": run.break_times[:count], "break_orders": run.break_orders[:count]}
        own = {
            "slope": run.slopes[0],
            "pace": self.pace,
            "windows": self.windows,
            "stiffness": self.stiffness.counts,
        }
        if self.is_implicit:
            own |= {"slopes": run.slopes, "span": run.newton.span, "damping": run.newton.damping}
        return arrays | breaks | own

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
        self.run = with_breaks(self.run, memory["break_times"], memory["break_orders"])
        if "stiffness" in memory:
            self.stiffness.counts[:], self.windows[:], self.run.spent[:] = (
                memory[k] for k in ("stiffness", "windows", "spent")
            )
        if "slopes" in memory:
            self._use(implicit=True)
            newton = self.run.newton
            self.run.slopes[:], newton.span[:], newton.damping[:] = (
                memory[k] for k in ("slopes", "span", "damping")
            )

    def _note_conditions(self) -> None:
        if self.conditions:
            self.conditions.note(self.run.verdicts[self.run.watched] == 1)

    def _note_plunges(self) -> None:
        """Following a species down through 300 powers of ten would take most of a stiff run's steps.

        It is spent below 1e-30 of its largest size, if it falls at a rate of over 1e4 / (end - start).
        """
        run, timeline = self.run, self.problem.timeline
        u, slope = run.u[:, 0], run.slopes[0, :, 0]
        plunges = -np.sign(u) * slope * (timeline.end - timeline.start) > PLUNGE * np.abs(u)
        run.spent[:] = SPENT * self.largest() * plunges[run.partner]

    def _use(self, implicit: bool) -> None:
        if implicit == self.is_implicit:
            return
        tableau = RADAU if implicit else DORMAND_PRINCE
        slopes = np.repeat(self.run.slopes[:1], len(tableau.c), axis=0)
        newton, weights = newton_for(self.past, implicit), np.zeros(len(tableau.c))
        self.run = self.run._replace(tableau=tableau, newton=newton, slopes=slopes, weights=weights)

    def _crosses_layer(self, control: stepping.Control) -> bool:
        """If it cannot be crossed, nothing has changed."""
        was_implicit = self.is_implicit
        self.windows[0] = self.windows[0] + 1 if self.run.counts[STEPS] < self.windows[1] + 5 else 0
        if self.windows[0] > _MOST_WINDOWS or self.problem.timeline.has_a_coarse_clock:
            return False
        if stages.first_slope(self.run, self.past.history.store, self.past.taps) != FINE:
            return False
        self.note_thin_layer()
        self.stiffness.close_batch(self.run)
        self._use(implicit=True)
        if not crosses(self.run, self.past, control):
            self._use(was_implicit)
            return False
        self.windows[1] = self.run.counts[STEPS]
        self.restart(jumped=True)
        return True

    def _allow_for_rounding(self) -> bool:
        """No step can resolve a small species whose rate is the rounding error of terms that cancel.

        Its `noise` becomes that error e, where |f| < 1e6 e and e (end - start) / 50 > 0.01 rtol |u|.
        Returns whether there is a new such species.
        """
        timeline, run = self.problem.timeline, self.run
        now = self.present()
        rate, error = now.largest(self.problem.system.rates), now.rounding()
        longest = (timeline.end - timeline.start) / FEWEST_STEPS
        limited = (rate < CANCELLED * error) & (longest * error > 0.01 * run.rtol * np.abs(run.u).max(axis=1))
        is_new = bool((limited & (error > 2 * run.noise)).any())
        run.noise[:] = np.where(limited, error, 0.0)
        return is_new

    def _relax_atol(self) -> bool:
        """Relative to its own size, no step can follow a species to zero, or across a source that dwarfs it.

        Unless the case states one, atol becomes max(1e-4 rtol size, min(1e4 resolution max |k|, 1e-4 rtol)),
        if that more than doubles it. The size is the row's or its partner's largest so far; k are the slopes.
        """
        run, row, timeline = self.run, self.run.counts[CULPRIT], self.problem.timeline
        in_an_instant = INSTANT * timeline.resolution * np.nan_to_num(np.abs(run.slopes[:, row]).max())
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
            self.run = with_breaks_of_history(self.run, self.past)
        elif (
            status in (stepping.STEP_VANISHED, NOT_SETTLED)
            and self.adaptive
            and (self._allow_for_rounding() or self._relax_atol())
        ):
            self.run.clock[STEP] = INSTANT * self.problem.timeline.resolution
        elif status not in (FINE, stepping.NO_ROOM, stepping.SUNK, stepping.SWITCHED):
            raise SolveError(self._explain(status))

    def _make_room(self) -> None:
        store = self.past.history.store
        if store.used[KNOTS] + len(KNOT_PLACES) > len(store.times):
            self.past.make_room(1200, self.t, 0.0)
        self.run = with_room_for_breaks(self.run, self.past)

    def _check_pace(self) -> None:
        steps, stiff = self.run.counts[STEPS], self.run.counts[STIFF]
        taken = steps - self.pace[1]
        if taken < _PACE_STEPS:
            return
        step = (self.t - self.pace[0]) / taken
        expected = steps + (self.problem.timeline.end - self.t) / step
        is_stiff = not self.is_implicit and stiff - self.pace[2] > taken / 2
        self.pace = np.array([self.t, steps, stiff])
        if expected > 50 * steps and not is_stiff and self._relax_atol():
            return
        cause = "Raise [time] rtol, or end earlier."
        crawl = f"the adaptive method crawls, with steps of {step:.2g} near t = {self.t:.6g}."
        if expected > limits.STEPS and steps > 10 * _PACE_STEPS:
            raise SolveError(
                f"{crawl} The end would take more steps than the limit of {limits.STEPS:,}. {cause}"
            )
        if expected > _SLOW and steps > _SLOW / 10:
            self.note_once("crawls", f"{crawl} {cause}")

    def _explain(self, status: int) -> str:
        now, row = self.problem.timeline.describe(self.t), self.run.counts[CULPRIT]
        name = self.problem.system.names[row]
        if status == stepping.STUCK and self.past.taps.fault[0] < 0:
            return (
                f"a comparison in the model switches back and forth without end at {now}: each side drives the "
                "solution to the other. Smooth the switch, for example with tanh."
            )
        if status == stepping.STUCK:
            label = self.problem.system.label(self.past.nodes[int(self.past.taps.fault[0])])
            return f"{label} sticks at a discontinuity of the past at {now}: the equation has no solution beyond."
        if status == NOT_SETTLED and not self.adaptive:
            return f"a delay shorter than the step did not settle at {now}. Shorten [time] step."
        if status not in stepping.TOO_THIN:
            return self.past.explain(status)
        if message := blow_up(self):
            return message + " A step too long for rk4 does the same: try a shorter one." * (
                not self.adaptive
            )
        if status == NOT_FINITE:
            return not_finite(self, row, 0)
        return (
            f"the step has shrunk to nothing at {now}, where {name} = {self.state[row, 0]:.6g} changes too fast. "
            "The solution blows up there, or the equation is singular. Check the model's signs and divisions."
        )
