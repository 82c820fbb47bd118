"""The delayed terms of a problem, and the history that they read."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from spatialdde import limits
from spatialdde.errors import InputError, SolveError
from spatialdde.model.compile.binding import compiled
from spatialdde.model.delays import taps_in, value_range
from spatialdde.model.expressions.evaluate import evaluate, evaluate_rows
from spatialdde.model.expressions.graph import DYNAMIC, SOLUTION, SPACE, TIME, Node, Tap, node
from spatialdde.model.expressions.spatial import moving_operators
from spatialdde.model.kernels import TERMS, bulk, density_of
from spatialdde.model.system import System
from spatialdde.solver.history.prehistory import tabulate
from spatialdde.solver.history.store import History, history_bytes
from spatialdde.solver.kernels.history import FINE, FUTURE, TOO_EARLY, TOO_LONG, Taps, read_level
from spatialdde.solver.kernels.model import run_model
from spatialdde.solver.space.problem import Problem
from spatialdde.solver.space.terms import SpatialTerms

_FIRST_BYTES = 32 * 2**20


class LookupFailed(Exception):
    def __init__(self, status: int) -> None:
        self.status = status


class Layout(NamedTuple):
    """What follows from the equations alone."""

    nodes: tuple[Node, ...]  # by level, and then by lag
    levels: list[int]
    rows: list[int]  # the row of each channel of the history
    moving: tuple[Node, ...]  # the lags that a kernel must compute
    fixed: tuple[Node, ...]


@lru_cache(maxsize=64)
def layout_of(system: System) -> Layout:
    nodes = dict.fromkeys(system.taps)
    for tap in system.taps:  # the sharp ends of a kernel pass discontinuities on, like single delays
        for end in tap.args[1:3] if tap.value.kernel in ("uniform", "formula") else ():
            nodes[node("past", tap.args[0] + end, value=Tap(tap.value.row, tap.value.slope))] = None
    level: dict[Node, int] = {}
    for tap in nodes:
        level[tap] = max((level[inner] + 1 for inner in taps_in(tap.args)), default=0)
    lags = {lag: k for k, lag in enumerate(dict.fromkeys(tap.args[0] for tap in nodes))}
    order = sorted(nodes, key=lambda tap: (level[tap], lags[tap.args[0]], tap.value.slope))
    return Layout(
        tuple(order),
        [level[tap] for tap in order],
        sorted({tap.value.row for tap in order}),
        tuple(lag for lag in lags if lag.varies & (DYNAMIC | SPACE)),
        tuple(lag for lag in lags if not lag.varies & (DYNAMIC | SPACE)),
    )


def jumping_rows(before: np.ndarray, after: np.ndarray, drift: np.ndarray) -> np.ndarray:
    """A jump stands out from the values, and also from their `drift` over a few instants beside it.

    |after - before| > max(1e-9 |before|, 1e-9 |after|, |drift|), each in the maximum norm of the row.
    """
    slope = np.nan_to_num(np.abs(drift)).max(axis=1, initial=0.0)
    size = np.maximum(np.abs(before), np.abs(after)).max(axis=1, initial=0.0)
    return np.abs(after - before).max(axis=1, initial=0.0) > np.maximum(1e-9 * size, slope)


class Past:
    """`values` has a row for each of `leaves`: the delayed terms (the `nodes`), and then the spatial ones."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.layout = problem, layout_of(problem.system)
        self.nodes, self.rows = self.layout.nodes, self.layout.rows
        self.spatial = SpatialTerms(problem, self.nodes)
        self.leaves = self.nodes + self.spatial.nodes
        self.lag_kernel = compiled(self.layout.moving, self.leaves, problem.values, problem.width)
        self._lags_need_space = bool(moving_operators(self.layout.moving))
        self.taps = self._tap_table()
        self.surely_needed, self.reach = self._reaches()
        self.history = History(len(self.rows), problem.width, problem.timeline.start, self._first_knots())
        self.values = np.zeros((len(self.leaves) + 1, problem.width))  # the last row is scratch
        self.breaks: list[tuple[float, int]] = []  # of the history: when, and which derivative jumps
        self.jumps: list[tuple[float, np.ndarray]] = []  # when, and in which channels

    def begin(self) -> None:
        """Fill the store with the history before the start."""
        problem, timeline = self.problem, self.problem.timeline
        self._check_memory()
        roots = [problem.system.history[row] for row in self.rows]
        if problem.system.integrals.isdisjoint(self.rows) and not any(root.varies & TIME for root in roots):
            values = evaluate_rows(roots, problem.values, problem.width)
            if np.isfinite(values).all():
                self.history.prepend([(timeline.start, np.array([timeline.start]), values[None])], -math.inf)
        if not self.history.store.used[0] and self.surely_needed > 64 * timeline.resolution:
            self._extend(timeline.start - self.surely_needed)
        elif not self.history.store.used[0]:
            values = problem.initial[self.rows][None]
            self.history.prepend([(timeline.start, np.array([timeline.start]), values)], timeline.start)
        earlier, before = (
            evaluate_rows(roots, problem.values, problem.width, timeline.start - gap * timeline.resolution)
            for gap in (10, 0.01)
        )
        after = problem.initial
        if problem.system.dirichlet:
            after = problem.boundary.impose(after.copy(), timeline.start + timeline.resolution)
        self._note_break(timeline.start, earlier, before, after[self.rows])

    def read(self, t: float, u: np.ndarray, weights: np.ndarray) -> None:
        """Fill in the delayed terms for the state `u` at `t`, and `weights` with each tap's on the newest knot."""
        for level in range(self.layout.levels[-1] + 1):
            if self._lags_need_space:
                self.spatial.evaluate(t, u, self.values)
            if self.lag_kernel.address:
                run_model(self.lag_kernel, t, u, self.values, u, weights, self.taps.lags)
            while (
                status := read_level(self.history.store, self.taps, level, t, self.values, weights)
            ) != FINE:
                if status != TOO_EARLY or not self.extend_for_fault():
                    raise LookupFailed(status)

    def extend_for_fault(self) -> bool:
        """Fetch the earlier history that the failed look-up asked for, unless some was dropped since."""
        wanted, start = self.taps.fault[2] - self.taps.fault[3], self.problem.timeline.start
        if not self.history.whole or not wanted > start - 1e6 * (self.problem.timeline.end - start):
            return False
        for begin in (start - min(1.25 * (start - wanted), self.reach), wanted):
            try:
                self._extend(
                    min(begin, wanted, self.history.earliest - 256 * self.problem.timeline.resolution)
                )
                return True
            except InputError:  # the history need not be defined further back than it is read
                continue
        return False

    def _first_knots(self) -> int:
        """Adaptive steps start short, and enlarging the store of a mesh again and again is slow."""
        problem = self.problem
        if problem.operators is None or not problem.timeline.is_adaptive:
            return 16
        return int(np.clip(_FIRST_BYTES / history_bytes(1, len(self.rows), problem.width), 16, 256))

    def make_room(self, knots: int, t: float, margin: float) -> None:
        self.history.make_room(knots, t - self.reach - margin)

    @contextmanager
    def explained(self) -> Iterator[None]:
        """For a look-up that no shorter step could mend."""
        try:
            yield
        except LookupFailed as failed:
            raise SolveError(self.explain(failed.status)) from None

    def explain(self, status: int) -> str:
        tap, column, t, lag = self.taps.fault
        label = self.problem.system.label(self.nodes[int(tap)])
        place = self.problem.place(int(column)) if self.taps.by_node[int(tap)] else ""
        asks = f"{label} at t = {t:.6g}{place}"
        if math.isnan(lag):
            return f"{asks} has a delay that is not a number. Check its expression."
        if status == FUTURE:
            return f"{asks} asks for the future: its delay has become negative ({lag:.3g}). Keep it at 0 or more."
        if status == TOO_LONG:
            return (
                f"{asks} asks for a past that was dropped: its delay, {lag:.6g}, is beyond "
                f"[time] max_delay = {self.taps.limits[1]:g}. Raise that, or remove it to keep the whole past."
            )
        if self.history.whole:
            return f"{asks} asks for t = {t - lag:.6g}, where the [history] is not a finite number."
        return f"{asks} asks for t = {t - lag:.6g}, which was dropped. Set [time] max_delay and run again."

    def saved(self) -> dict[str, np.ndarray]:
        arrays = self.history.saved()
        arrays["values"] = self.problem.in_mesh_order(arrays["values"])
        arrays["rows"] = np.array(self.rows, dtype=np.int64)
        arrays["jump_times"] = np.array([t for t, _ in self.jumps])
        arrays["jump_channels"] = np.array([channels for _, channels in self.jumps], dtype=bool)
        return {f"history_{name}": array for name, array in arrays.items()}

    def restore(self, saved: Mapping[str, np.ndarray]) -> None:
        arrays = {name.removeprefix("history_"): saved[name] for name in saved if name.startswith("history_")}
        if arrays["rows"].tolist() != self.rows:
            raise InputError(
                "the changed case delays other species than the run has kept. Run it from the start."
            )
        self.history.restore(arrays | {"values": self.problem.in_solver_order(arrays["values"])})
        now = float(saved["t"]) + self.taps.limits[0]
        for tap in self.nodes if not self.history.whole else ():
            if not tap.args[0].varies & SOLUTION:
                lag = np.max(evaluate(tap.args[:1], self.problem.values, now)[0])
                if now - lag < self.history.earliest - 4 * self.taps.limits[0]:
                    raise InputError(
                        f"{self.problem.system.label(tap)} now reaches {lag:g} back, "
                        "further than the run has kept. "
                        "Run it again with that as [time] max_delay."
                    )
        self.jumps = list(zip(arrays["jump_times"].tolist(), arrays["jump_channels"], strict=True))

    def _extend(self, begin: float) -> None:
        problem, end = self.problem, self.history.earliest
        pieces, found = tabulate(problem, self.rows, begin, end)
        self.history.prepend(pieces, begin)
        times = np.array(sorted({each.time for each in found}))
        roots, gap = [problem.system.history[row] for row in self.rows], problem.timeline.resolution
        sides = np.empty((3 * len(times), len(roots), problem.width))
        if len(times):
            for channel, numbers in enumerate(
                evaluate(roots, problem.values, np.r_[times - 10 * gap, times - gap, times + gap][:, None])
            ):
                sides[:, channel] = numbers
        for k, t in enumerate(times):
            self._note_break(t, *sides[k :: len(times)])

    def _note_break(self, t: float, earlier: np.ndarray, before: np.ndarray, after: np.ndarray) -> None:
        jumping = jumping_rows(before, after, before - earlier)
        jumping[[k for k, row in enumerate(self.rows) if row in self.problem.system.integrals]] = False
        self.breaks.append((t, 0 if jumping.any() else 1))
        if jumping.any():
            self.jumps.append((t, jumping))

    def _tap_table(self) -> Taps:
        problem, layout, count = self.problem, self.layout, len(self.nodes)
        fixed = dict(zip(layout.fixed, evaluate(layout.fixed, problem.values), strict=True))
        moving = {lag: row for row, lag in enumerate(layout.moving)}
        edges: list[float] = []
        panels, forms = np.zeros((count, 2), dtype=np.int64), np.zeros((count, 9))
        bulks, series = np.zeros((count, 2)), [np.empty((0, TERMS))]
        for k, tap in enumerate(self.nodes):
            if tap.value.kernel:
                kernel = density_of(tap, problem.values)
                panels[k] = len(edges), len(edges) + len(kernel.edges)
                forms[k] = *kernel.shape, *kernel.score[tap.value.wrt - 1], kernel.head
                bulks[k] = bulk(tap, problem.values)
                series += [kernel.series, np.full((len(kernel.edges) - len(kernel.series), TERMS), np.nan)]
                edges += kernel.edges.tolist()
        on_mesh = problem.mesh is not None
        return Taps(
            np.array([self.rows.index(tap.value.row) for tap in self.nodes], dtype=np.int64),
            np.array([tap.value.slope for tap in self.nodes], dtype=bool),
            np.array(layout.levels, dtype=np.int64),
            np.array([moving.get(tap.args[0], -1) for tap in self.nodes], dtype=np.int64),
            np.array(
                [on_mesh and bool(tap.args[0].varies & (SPACE | SOLUTION)) for tap in self.nodes], dtype=bool
            ),
            np.array([fixed.get(tap.args[0], np.nan) for tap in self.nodes], dtype=float),
            np.zeros((len(moving), problem.width)),
            panels,
            np.array(edges, dtype=float),
            forms,
            np.concatenate(series),
            bulks,
            np.array([tap.value.wrt > 0 for tap in self.nodes], dtype=bool),
            np.array(
                [
                    problem.timeline.resolution,
                    problem.case.spec.time.max_delay or math.inf,
                    math.nan,
                    math.nan,
                ]
            ),
            np.zeros(4),
        )

    def _reaches(self) -> tuple[float, float]:
        """How far before the start the history is certainly read, and the longest delay that there can be."""
        timeline, values, stated = self.problem.timeline, self.problem.values, self.taps.limits[1]
        certain = longest = 0.0
        for k, tap in enumerate(self.nodes):
            lag, first, most = tap.args[0], self.taps.lag[k], self.taps.lag[k]
            if self.taps.lag_row[k] >= 0:
                most = value_range(lag, values, (timeline.start, timeline.end))[1]
                times = np.linspace(timeline.start, timeline.end, 65 if lag.varies & TIME else 1)[:, None]
                first = (
                    0.0
                    if lag.varies & SOLUTION
                    else np.max(evaluate([lag], values, times)[0] - times + timeline.start)
                )
            extent = self.taps.edges[self.taps.panels[k, 1] - 1] if tap.value.kernel else 0.0
            if first + extent > stated + 4 * timeline.resolution:
                raise InputError(
                    f"{self.problem.system.label(tap)} reaches {first + extent:.6g} "
                    f"before the start, "
                    f"beyond [time] max_delay = {stated:g}. Raise that, or remove it."
                )
            certain, longest = max(certain, first + extent), max(longest, most + extent)
        return certain, longest if math.isinf(stated) else stated

    def _check_memory(self) -> None:
        timeline = self.problem.timeline
        if timeline.step is None or not self.rows:
            return
        knots = min(self.reach, timeline.end - timeline.start) / timeline.step
        needed = history_bytes(knots, len(self.rows), self.problem.width)
        if needed > limits.HISTORY_BYTES:
            remedy = (
                "State the longest delay as [time] max_delay"
                if math.isinf(self.reach)
                else "Shorten the delay"
            )
            raise InputError(
                f"[time] step: the history would take {needed / 2**30:,.0f} GB, over the limit of "
                f"{limits.HISTORY_BYTES / 2**30:g} GB. {remedy}, raise the step, or use fewer [mesh] cells."
            )
