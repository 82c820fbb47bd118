"""How far off a run with fixed steps is: an estimate of the totals' global error, made as the run goes.

It reads the steps and never changes them. `kernels/accuracy/step_error.py` has the formulas.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from contextlib import suppress
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from spatialdde.model.expressions.derivatives import partials
from spatialdde.model.expressions.evaluate import evaluate_rows
from spatialdde.model.expressions.graph import SOLUTION, ZERO, Node, T, ordered, rows_in, state
from spatialdde.model.system import System
from spatialdde.solver.history.past import LookupFailed
from spatialdde.solver.kernels.accuracy import step_error as kernels
from spatialdde.solver.kernels.accuracy.step_error import (
    BEND,
    BULK,
    END,
    ENTRIES,
    LENGTH,
    PEAK,
    STIFF,
    TOTAL,
    WORST,
)
from spatialdde.solver.kernels.runge_kutta.state import STEPS
from spatialdde.solver.space.linearisation import partials_by_row
from spatialdde.solver.space.present import Present, sample_of
from spatialdde.solver.stepping.scheme import Scheme

_TOO_FAR = 0.02
_TOO_FAR_TO_PASS_ON = 0.002
_AIM = 0.005  # of the suggested step
_ORDERS = {"backward-euler": 1, "bdf2": 2, "rk4": 4}
_CHUNK = 1024  # steps that are propagated together, with the peaks as of their end
_NODES = 256  # at most, at which the fields are followed
# Steps between looks at the driver, in the first `_EARLY` and later. Primes do not keep time with its period.
_LOOK_EVERY, _EARLY = (13, 61), 100
_CHUNKS_PER_LOOK = 8  # for rk4, whose steps cost far less than a look


class Estimate(NamedTuple):
    share: float  # of the species' largest total; at most 1
    species: str
    swallowed_at: float | None  # if most of it is from a transient within one step: when that began


def step_error_for(scheme: Scheme, saved: Mapping[str, np.ndarray] | None) -> StepError | None:
    name = scheme.problem.timeline.scheme
    if name not in _ORDERS:
        return None
    found = _OfRk4(scheme) if name == "rk4" else _OfBdf(scheme)
    if saved is not None:
        found.restore(saved)
    return found


class StepError(ABC):
    """Call `before` and `after` around each `Scheme.advance`."""

    def __init__(self, scheme: Scheme, at_once: int) -> None:
        problem = scheme.problem
        self.scheme: Any = scheme
        self.problem, self.size = problem, len(problem.case.species)
        self.drivers = _by_time(problem.system.rates[: self.size])
        self.steered = np.array(
            [bool(each.varies & SOLUTION) for each in self.drivers] or [False] * self.size
        )
        # Backward Euler's shifts in time cancel over a cycle, but they damp it.
        self.uncancelled = 1.0 if problem.timeline.scheme == "backward-euler" else 0.4
        # A boundary value that moves is a driver in full, though no rate shows it.
        self.least_driven = float(bool(_by_time(tuple(each.value for each in problem.system.dirichlet))))
        self.steps = np.empty((_CHUNK + at_once, 3))
        self.record = np.empty((len(self.steps), self.size, ENTRIES))
        self.count = 0  # of the rows that wait in those two
        self.species, self.joint = np.zeros((self.size, 8)), np.zeros(7)
        self.recent = np.zeros((self.size, 3))
        self.swallowed = np.zeros((self.size, 3))  # the largest such error, its start and its duration
        self.driving = np.zeros((2, self.size))  # sums of |df/dt| and of |u''|, over the looks
        self.chunks = np.array(0)
        self._last: tuple[float, Estimate] | None = None

    def before(self) -> None:  # noqa: B027
        """The scheme is about to advance, perhaps after a restart."""

    @abstractmethod
    def after(self) -> None: ...

    def estimate(self) -> Estimate:
        if self._last is None or self._last[0] != self.scheme.t:
            species = self.species.copy()
            if self.count:
                self._propagate(self.count, self._driving(self.count), species, self.joint.copy())
            with np.errstate(all="ignore"):
                shares = (species[:, WORST] + self.swallowed[:, 0]) / np.maximum(species[:, PEAK], 1e-300)
            j = int(shares.argmax())
            began = float(self.swallowed[j, 1]) if self.swallowed[j, 0] > species[j, WORST] else None
            share = float(shares[j]) if shares[j] < 1 else 1.0
            self._last = self.scheme.t, Estimate(share, self.problem.case.species[j], began)
        return self._last[1]

    def warnings(self) -> list[str]:
        (share, name, began), timeline = self.estimate(), self.problem.timeline
        control = "Remove [time] step and scheme, so that the error is controlled"
        if share <= _TOO_FAR:
            return [
                f"the step may be too long for {timeline.scheme}: the total of {name} is about {share:.1%} off, "
                f"and an event or a switch on the solution can make that far more. {control}, or measure it with "
                "`run --check`."
            ] * (share > _TOO_FAR_TO_PASS_ON and _passes_errors_on(self.problem.case.equations.system))
        size = f"about {float(f'{share:.2g}' if share > 0.095 else f'{share:.1g}'):.0%}"
        off = f"the total of {name} may be off by {size if share < 0.95 else 'all'} of its largest value"
        if began is not None:
            took = self.swallowed[self.problem.case.species.index(name), 2]
            return [
                f"the step is too long for {timeline.scheme}: one step swallows a change at "
                f"{timeline.describe(began)} that takes about {took:.1g}, and {off}. {control}. Halving the step "
                "does not help."
            ]
        shorter = _round_down((timeline.step or 0.0) * (_AIM / share) ** (1 / _ORDERS[timeline.scheme]))
        return [
            f"the step is too long for {timeline.scheme}: {off}. {control}, or try step = {shorter:g}. "
            "This is an estimate; `run --check` measures the error."
        ]

    def saved(self) -> dict[str, np.ndarray]:
        waiting = {"steps": self.steps[: self.count], "record": self.record[: self.count]}
        return {f"error_{name}": array for name, array in (self._memory() | waiting).items()}

    def restore(self, saved: Mapping[str, np.ndarray]) -> None:
        """Earlier versions made no estimate. It then covers the steps from here on."""
        if "error_steps" not in saved:
            self.species[:, PEAK] = np.abs(saved["record_sums"][:, 0]).max(axis=0, initial=0.0)
            return
        for name, array in self._memory().items():
            array[...] = saved[f"error_{name}"]
        self.count = len(saved["error_steps"])
        self.steps[: self.count], self.record[: self.count] = saved["error_steps"], saved["error_record"]

    def _memory(self) -> dict[str, np.ndarray]:
        names = ("species", "joint", "recent", "swallowed", "driving", "chunks")
        return {name: getattr(self, name) for name in names}

    def _driving(self, count: int) -> np.ndarray:
        """For the first `count` waiting steps."""
        return self.driving

    def _make_room(self) -> None:
        """Chunks go by the count of steps, so pauses change nothing. The newest step may yet be revised."""
        self.driving[:] = self._driving(_CHUNK)
        self._propagate(_CHUNK, self.driving, self.species, self.joint)
        self.chunks += 1
        self.count -= _CHUNK
        for rows in (self.steps, self.record):
            rows[: self.count] = rows[_CHUNK:][: self.count]

    def _propagate(self, count: int, driving: np.ndarray, species: np.ndarray, joint: np.ndarray) -> None:
        outputs, first = self.problem.timeline.outputs, self.steps[0]
        later = outputs[outputs.searchsorted(first[END] - (1 - 1e-6) * first[LENGTH], side="right") :]
        driven = np.maximum(driving[0] / (driving[1] + 1e-20 * driving[0] + 1e-300), self.least_driven)
        kernels.propagate(
            self.steps[:count],
            self.record[:count],
            later,
            self.uncancelled,
            driven,
            self.steered,
            species,
            joint,
        )


class _OfRk4(StepError):
    def __init__(self, scheme: Any) -> None:
        super().__init__(scheme, len(scheme.traced_times))
        self.seen = int(scheme.run.counts[STEPS])

    def after(self) -> None:
        scheme, taken = self.scheme, int(self.scheme.run.counts[STEPS]) - self.seen
        if not taken:
            return
        rows = slice(first := self.seen % len(scheme.traced_times), first + taken)
        self.count = kernels.note_rk4(
            scheme.traced_times[rows],
            scheme.traced_stages[rows],
            self.recent.reshape(-1)[: self.size],
            self.steps,
            self.record,
            self.count,
        )
        self.seen += taken
        if self.count > _CHUNK:
            self._make_room()

    def _driving(self, count: int) -> np.ndarray:
        """Roughly, with the present in the place of the past. No species is stiff, or rk4 would fail."""
        if not self.drivers or self.chunks % _CHUNKS_PER_LOOK:
            return self.driving
        steps, record = self.steps[:count], self.record[:count].T
        given: dict[Node, Any] = {state(row): now for row, now in enumerate(self.scheme.state[:, 0])}
        given |= {state(row): record[TOTAL, row] for row in range(self.size)}
        given |= {tap: given.get(state(tap.value.row), 0.0) for tap in self.scheme.past.nodes}
        slopes = evaluate_rows(self.drivers, self.problem.values, count, steps[:, END], given)  # type: ignore[arg-type]
        with np.errstate(all="ignore"):
            bends = record[BEND] / steps[:, LENGTH] ** 2
            sums = np.nan_to_num([np.abs(slopes).sum(axis=1), (bends * record[BULK]).sum(axis=1)], posinf=0.0)
        return self.driving + np.array([sums.min(axis=0), sums[1]])


class _OfBdf(StepError):
    def __init__(self, scheme: Scheme) -> None:
        super().__init__(scheme, 1)
        operators = self.problem.operators
        self.mass = np.ones(1) if operators is None else operators.mass
        self.stride = -(-len(self.mass) // _NODES)
        self.table = np.zeros((self.size, len(self.mass[:: self.stride]) + 1, 3))
        self.clock = np.zeros(4)
        self.is_started = False
        self.start = self.rate = scheme.state[:0]  # of the first step since a restart

    def before(self) -> None:
        scheme = self.scheme
        if len(scheme.formula.times) == 1:
            # The step begins by imposing the same values.
            self.problem.boundary.impose(scheme.state, scheme.t + self.problem.timeline.resolution)
            rate = None
            with suppress(LookupFailed), np.errstate(all="ignore"):  # the step meets it again, and reports it
                rate = scheme.rate(+1)
            self._start(
                np.zeros_like(scheme.state) if rate is None else np.fmin(np.fmax(rate, -1e100), 1e100)
            )
        elif not self.is_started:
            self._start(scheme.speeds())

    def restore(self, saved: Mapping[str, np.ndarray]) -> None:
        super().restore(saved)
        self.is_started = "error_steps" in saved and bool(self.clock[3])

    def after(self) -> None:
        scheme, formula = self.scheme, self.scheme.formula
        times = formula.times
        if times[0] - self.clock[0] <= 32 * self.problem.timeline.resolution:  # an event cut it to nothing
            return
        if kernels.note_implicit(
            scheme.state,
            self.mass,
            self.stride,
            times[0],
            formula.order if len(times) > 2 else 1,
            self.clock,
            self.table,
            self.recent,
            self.steps,
            self.record,
            self.count,
        ):
            self._look_at_transient(self.steps[self.count, LENGTH])
        self.count += 1
        if self.drivers and not (steps := scheme.counts["steps"]) % _LOOK_EVERY[steps > _EARLY]:
            self._look_at_driver()
        if self.count > _CHUNK:
            self._make_room()

    def _memory(self) -> dict[str, np.ndarray]:
        return super()._memory() | {"table": self.table, "clock": self.clock}

    def _start(self, rate: np.ndarray) -> None:
        """The state may have jumped. With the rate, its time counts twice in the divided differences."""
        nodes = len(self.mass)  # without a mesh, further columns are directions of a derivative
        self.start, self.rate = self.scheme.state[:, :nodes].copy(), rate[:, :nodes]
        for k, fields in enumerate((self.start[: self.size], self.rate[: self.size])):
            self.table[:, :-1, k], self.table[:, -1, k] = fields[:, :: self.stride], fields @ self.mass
        self.clock[:], self.is_started = (self.scheme.t, 0.0, 0.0, 0.0), True

    def _present(self, columns: np.ndarray) -> Present:
        t = self.scheme.t - self.problem.timeline.resolution
        now = Present(self.problem, self.scheme.past, t, self.scheme.state, columns)
        now.u, now.delayed = now.u[:, : len(columns)], now.delayed[:, : len(columns)]
        return now

    def _jacobian(self, now: Present) -> np.ndarray:
        """Of the reactions by the present state, as (columns, species, species)."""
        taps, size = self.scheme.past.leaves, self.size
        by_row = partials_by_row(self.problem.system.rates[:size], taps, size)
        entries = [by_row.get(state(row), {}).get(k, ZERO) for row in range(size) for k in range(size)]
        return now.rows(entries, weights=np.zeros(len(taps))).reshape(size, size, -1).T

    def _look_at_driver(self) -> None:
        columns = np.arange(0, len(self.mass), self.stride)
        sizes = (
            np.abs([self._present(columns).rows(self.drivers), 2 * self.table[:, :-1, 2]])
            @ self.mass[columns]
        )
        if np.isfinite(sizes).all():
            self.driving += sizes

    def _look_at_transient(self, h: float) -> None:
        """A step lands rightly beyond a transient if the path is straight, or if its end attracts.

        The lasting error is about (1 - h J)^-1 tau (f(middle) - (f(start) + f(end)) / 2), with J the Jacobian at
        the end, and tau = |change| / |rate at the start| the transient's duration.
        """
        size = self.size
        change, rate = (
            np.abs(self.scheme.state[:, : len(self.mass)] - self.start)[:size],
            np.abs(self.rate[:size]),
        )
        is_stiff = (h * rate > STIFF * change) & (change > 1e-6 * self.recent[:, :1])
        with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
            durations = np.where(is_stiff, change / rate, 0.0).max(axis=0)
            every = np.flatnonzero(durations)
            if not len(every):
                return
            columns = every[sample_of(len(every))]
            now, start = self._present(columns), self.start[:, columns]
            first, middle, last = (
                now.rows(self.problem.system.rates[:size], u) for u in (start, (start + now.u) / 2, now.u)
            )
            bent = (durations[columns] * (middle - (first + last) / 2)).T[..., None]
            errors = np.linalg.solve(np.eye(size) - h * self._jacobian(now), bent)[..., 0].T
            errors = np.minimum(np.abs(np.nan_to_num(errors)), change[:, columns])
            totals = errors @ self.mass[columns] * (self.mass[every].sum() / self.mass[columns].sum())
            for j in np.flatnonzero(totals > self.swallowed[:, 0]):
                self.swallowed[j] = totals[j], self.scheme.t - h, durations[columns[errors[j].argmax()]]


@lru_cache(maxsize=64)
def _by_time(roots: tuple[Node, ...]) -> tuple[Node, ...]:
    """The derivatives by the time at a fixed solution, or none if all are zero."""
    slopes = partials(roots, T)
    return slopes if any(slope is not ZERO for slope in slopes) else ()


def _passes_errors_on(system: System) -> bool:
    """In ways that the estimate does not follow: by the time of a jump, or from one species into another.

    A comparison with zero is taken for a guard.
    """
    return any(
        event.condition or any(rows_in([value]) - {row} for row, value in event.changes)
        for event in system.events
    ) or any(
        each.op in ("lt", "le") and each.varies & SOLUTION and ZERO not in each.args
        for each in ordered(system.terms)
    )


def _round_down(step: float) -> float:
    """To 1, 2 or 5 times a power of ten."""
    power = 10.0 ** math.floor(math.log10(step))
    return power * max(digit for digit in (1, 2, 5) if digit == 1 or digit * power <= step)
