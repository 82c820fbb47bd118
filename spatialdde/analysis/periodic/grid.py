"""One period, cut into steps with three Radau points each, and the reading of the past on it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from spatialdde.errors import InputError
from spatialdde.model.expressions.evaluate import evaluate
from spatialdde.model.expressions.graph import SOLUTION, TIME, Node, T, ordered
from spatialdde.model.switches import peaks, switches
from spatialdde.model.transforms import spread_of
from spatialdde.solver.space.semidiscrete.equations import Semidiscrete
from spatialdde.solver.space.semidiscrete.linear import Reading

_STAGES = np.array([(4 - 6**0.5) / 10, (4 + 6**0.5) / 10, 1.0])
# Lagrange's polynomials by power: through a step's start and its points, and through the points alone.
_CUBIC = np.linalg.inv(np.vander(np.append(0, _STAGES), increasing=True))
_QUADRATIC = np.pad(np.linalg.inv(np.vander(_STAGES, increasing=True)), ((0, 1), (1, 0)))
# At the points, from the four values.
SLOPES = (np.vander(_STAGES, 3, increasing=True) * [1, 2, 3]) @ _CUBIC[1:]
_GAUSS, _WEIGHTS = np.polynomial.legendre.leggauss(6)
_MOST_BREAKS, _TRIALS = 400, 200
_NARROW = 1 / 64  # of a period: the width of a pulse that needs steps of its own


class Taps(NamedTuple):
    """A leaf reads the sum of `weights` times its row at `points`. Both are (taps, 1), or (taps, nodes)."""

    points: np.ndarray
    weights: np.ndarray

    def of(self, values: np.ndarray, first: int) -> np.ndarray:
        """`values` has the row at the points from `first` on, as (points, nodes)."""
        if self.points.shape[1] == 1:
            return self.weights[:, 0] @ values[self.points[:, 0] - first]
        return (self.weights * np.take_along_axis(values, self.points - first, axis=0)).sum(axis=0)


class Grid:
    """The step k has the points 3 k to 3 k + 2, the last at its end. Earlier periods have negative ones."""

    def __init__(self, breaks: np.ndarray, steps: int) -> None:
        self.period = breaks[-1] - breaks[0]
        counts = np.ceil(np.diff(breaks) / self.period * 16 - 1e-9).astype(int) * (steps // 16)
        pieces = (
            np.linspace(a, b, count + 1)[:-1] for a, b, count in zip(breaks, breaks[1:], counts, strict=False)
        )
        self.edges = np.concatenate([*pieces, breaks[-1:]])
        self.widths = np.diff(self.edges)
        # Just short of a step's end, where a schedule may change.
        self.times = (self.edges[:-1, None] + self.widths[:, None] * np.minimum(_STAGES, 1 - 1e-9)).ravel()
        self.exact_times = (self.edges[:-1, None] + self.widths[:, None] * _STAGES).ravel()

    def taps(self, point: int, reading: Reading, may_jump: bool) -> Taps:
        """A row without mass may jump between steps."""
        if not reading.is_delayed:
            return Taps(np.array([[point]]), np.ones((1, 1)))
        now = self.exact_times[point]
        lags, shares = self._quadrature(now - reading.lag.mean(), reading)
        points, weights = self.interpolation(now - reading.lag - lags[:, None], may_jump)
        points, weights = (each.reshape(-1, len(reading.lag)) for each in (points, weights * shares[:, None]))
        if len(reading.lag) > 1:
            return Taps(points, weights)
        kept, places = np.unique(points, return_inverse=True)
        return Taps(kept[:, None], np.bincount(places.ravel(), weights.ravel())[:, None])

    def interpolation(self, times: np.ndarray, may_jump: bool) -> tuple[np.ndarray, np.ndarray]:
        """The four points and their weights, along a new first axis."""
        cycles, within = np.divmod(times - self.edges[0] - 1e-11 * self.period, self.period)
        steps = np.clip(
            np.searchsorted(self.edges - self.edges[0], within, side="right") - 1, 0, len(self.widths) - 1
        )
        shares = (times - cycles * self.period - self.edges[steps]) / self.widths[steps]
        powers = shares[..., None] ** np.arange(4)
        weights = np.moveaxis(powers @ (_QUADRATIC if may_jump else _CUBIC), -1, 0)
        return np.add.outer(np.arange(-1, 3), 3 * (steps + cycles.astype(int) * len(self.widths))), weights

    def _quadrature(self, now: float, reading: Reading) -> tuple[np.ndarray, np.ndarray]:
        """Gauss's rule, on the pieces into which the steps cut a kernel's panels."""
        spread = reading.spread
        if spread is None or not spread.reach:
            return np.zeros(1), np.ones(1)
        panels, head = spread.density.edges, spread.density.head
        cycles = np.arange(np.floor((now - panels[-1] - self.edges[0]) / self.period), 1)
        cuts = (now - self.edges[:-1] - self.period * cycles[:, None]).ravel()
        cuts = np.union1d(panels, cuts[(cuts > panels[0]) & (cuts < panels[-1])])
        halves = np.diff(cuts)[:, None] / 2
        lags = cuts[:-1, None] + halves * (1 + _GAUSS)
        shares = np.append(head, halves * _WEIGHTS * spread.heights(lags))
        return np.append(panels[0], lags), shares / shares.sum()


def breaks_of(equations: Semidiscrete, period: float) -> np.ndarray:
    """The period's ends, its switches and narrow pulses, and their first echoes through the fixed delays."""
    start, values = equations.t, equations.values
    found = np.array(
        [each.time for each in switches(equations.rates, values, start + 1e-6 * period, start + 1.1 * period)]
    )
    found, lags = np.append(found, _about_pulses(equations, period)), [0.0]
    for leaf in (
        leaf for leaf in equations.leaves if leaf.args and not any(each.varies for each in leaf.args)
    ):
        lag, *shape = evaluate(leaf.args, values)
        spread = spread_of(leaf, shape)
        lags += [lag + spread.first, lag + spread.second] if spread and spread.has_ends else [lag]
    found = np.add.outer(found, lags if len(found) * len(lags) < _MOST_BREAKS else [0.0])
    inner = np.unique(np.round((found.ravel() - start) / period % 1, 10))
    return start + period * np.concatenate([[0], inner[(inner > 1e-8) & (inner < 1 - 1e-8)], [1]])


def _about_pulses(equations: Semidiscrete, period: float) -> list[float]:
    """Steps that grow away from each. Otherwise two grids may agree because both leap over it."""
    start, values, found = equations.t, equations.values, []
    gaps = period * 0.25 ** np.arange(10, 0, -1)
    for part in (each for each in _of_time(equations) if not each.varies & SOLUTION):
        for peak in peaks([part], values, start - 0.05 * period, start + 1.05 * period):
            top, *sides = (evaluate([part], values, peak.time + each)[0] for each in (0, *gaps, *-gaps))
            drops = np.reshape([np.abs(each - top).max() for each in sides], (2, -1)).min(axis=0)
            width = gaps[np.argmax(drops >= 0.3 * drops.max())]
            if width < _NARROW * period and drops.max() > 0:
                found += [
                    peak.time + sign * width * each for sign in (1, -1) for each in (0, 0.25, 0.5, 1, 2, 4)
                ]
    return found if len(found) < _MOST_BREAKS else []  # so many are no pulses, and no grid misses them


def _of_time(equations: Semidiscrete) -> list[Node]:
    """The largest parts that depend on the time alone, or on a time such as t - lag(u)."""
    clocks, readers = set[Node](), set[Node]()
    for each in ordered(equations.rates):
        varying = [arg for arg in each.args if arg.varies & (TIME | SOLUTION)]
        if (each.op == "sub" and each.args[0] is T and each.varies & SOLUTION) or (
            each.op in ("add", "sub", "mul", "div") and len(varying) == 1 and varying[0] in clocks
        ):
            clocks.add(each)
        elif clocks.intersection(varying):
            readers.add(each)
    parts = ordered(equations.rates, lambda each: bool(each.varies & SOLUTION) and each not in readers)
    return [each for each in parts if each in readers or (each.varies & TIME and not each.varies & SOLUTION)]


def checked_period(equations: Semidiscrete, period: object) -> float:
    """All that depends on the time alone must repeat."""
    if isinstance(period, bool) or not isinstance(period, int | float | np.number) or not 0 < period < np.inf:
        raise InputError(f"period: must be a positive number, not {period!r}.")
    if found := _difference(equations, float(period), np.ones(_TRIALS)):
        raise InputError(
            f"period: {found[0]} does not repeat after {period:g}: at {found[1]} it differs by {found[2]:.3g} from "
            "its value a period earlier. Give the rates' common period, or start at a later time with --time."
        )
    return float(period)


def later_change_warnings(equations: Semidiscrete, period: float) -> list[str]:
    """Where the rates stop repeating before the case ends."""
    count = np.floor((equations.case.timeline.end - equations.t) / period)
    found = _difference(equations, period, np.linspace(1, count - 1, _TRIALS).round()) if count > 2 else None
    if not found:
        return []
    return [
        f"{found[0]} does not keep repeating: at {found[1]} it differs by {found[2]:.3g} from its value in the "
        "first period. The result is for rates that stay as they are in that one."
    ]


def _difference(equations: Semidiscrete, period: float, cycles: np.ndarray) -> tuple[str, str, float] | None:
    """What is not as it was so many periods before, when, and by how much."""
    rng, known = np.random.default_rng(0), equations.at_rest(np.ones(equations.shape))
    times = equations.t + period * (rng.permutation(_TRIALS) + rng.random(_TRIALS)) / _TRIALS
    for part in _of_time(equations):
        now, later = (
            [evaluate([part], equations.values, t, known)[0] for t in times + each]
            for each in (0, period * cycles)
        )
        gaps = np.array([np.abs(a - b).max() for a, b in zip(now, later, strict=True)])
        # A period that was typed with six digits falls out of step.
        allowed = np.minimum(1e-4 * cycles, 0.03) * max(np.abs(each).max() for each in now)
        for k in np.flatnonzero(gaps > allowed)[:1]:
            return _name(part), equations.case.timeline.describe(times[k] + period * cycles[k]), gaps[k]
    return None


def _name(part: Node) -> str:
    names = [each.value for each in ordered([part]) if each.op == "named" and each.varies & TIME]
    return names[-1] if names else "a rate or a delay"
