"""The value of a parameter at which an equilibrium changes its stability."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import zip_longest
from typing import TYPE_CHECKING, Any, Generic

import numpy as np

from spatialdde.analysis.stability.following import Branch, Point, checked_range, followed
from spatialdde.analysis.stability.hopf import Hopf, describe_hopf
from spatialdde.analysis.stability.modal.modes import Spectral
from spatialdde.analysis.stability.subject import means_of
from spatialdde.analysis.stability.verdict import Mode, mode_of, mode_text
from spatialdde.analysis.states import State
from spatialdde.case.case import Case, require_solvable
from spatialdde.display import Parts, Shown, Table, spread_over, through_pyplot
from spatialdde.errors import SolveError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SAMPLES = 33
_FACTORS = np.cumprod([1.05] * 4 + [1.15] * 16 + [1.5] * 11)  # to about a thousand times


@dataclass(frozen=True, eq=False, repr=False)
class CriticalValue(Shown):
    """Made by `critical_value`.

    value         that of the parameter; None if the stability does not change over `values`
    kind          "hopf" (an oscillation sets in), "steady" (a real root crosses zero; in a mode above the
                  lowest, a Turing pattern) or "fold" (the equilibrium ends)
    stable_below  whether the stable side is that of smaller values
    root, mode    the root on the imaginary axis, and on a mesh its Laplacian mode
    state         the equilibrium there, or its mean
    hopf          at a Hopf point, what is born there: `direction`, `amplitude`, `lyapunov`, `cycle_above` and
                  `period_slope`; or else the `degeneracy` for which they are None
    values        the values tried, with the largest real part of a root at each in `growth`
    """

    case: Case
    key: str
    values: np.ndarray
    growth: np.ndarray
    warnings: tuple[str, ...]
    value: float | None = None
    kind: str | None = None
    stable_below: bool | None = None
    root: complex | None = None
    mode: Mode | None = None
    state: dict[str, float] | None = None
    hopf: Hopf | None = None

    @through_pyplot()
    def plot(self) -> Figure:
        """The largest real part of a root against the parameter."""
        from spatialdde.plots.stability import plot_critical

        return plot_critical(self)

    def _parts(self) -> Parts:
        if self.value is None or self.root is None:
            verdict = "stable" if self.growth[0] < 0 else "not stable"
            tried = f"values of {self.key} tried, from {self.values[0]:.6g} to {self.values[-1]:.6g}"
            yield f"No critical value: that state is {verdict} at all {len(self.values)} {tried}."
        else:
            event = "the equilibrium ends in a fold" if self.kind == "fold" else "a real root crosses zero"
            if self.kind == "hopf":
                event = f"an oscillation of period {2 * np.pi / self.root.imag:.6g} starts"
            event += f" in {mode_text(self.mode)}" if self.mode else ""
            side = "below" if self.stable_below else "above"
            text = f"Critical value: {self.key} = {self.value:.10g}. Stable {side} it; there {event}."
            if self.hopf:
                name = self.key.removeprefix("parameters.")
                text += "\n" + describe_hopf(self.hopf, name, self.value, 2 * np.pi / self.root.imag)
            yield text
        growth = np.where(np.abs(self.growth) < 1e-200, 0.0, self.growth)  # where all roots are neutral
        rows = [(self.values[k], growth[k]) for k in spread_over(len(self.values), 7)]
        yield from ("", Table([self.key, "largest real part of a root, or a bound on it"], rows))

    def __repr__(self) -> str:
        if self.value is None:
            return f"CriticalValue({self.key}: none from {self.values[0]:.6g} to {self.values[-1]:.6g})"
        return f"CriticalValue({self.key} = {self.value:.10g}, {self.kind})"


def critical_value(
    case: Case,
    parameter: str,
    *,
    between: tuple[float, float] | None = None,
    at: State | None = None,
    t: Any = None,
    steady: bool = False,
) -> CriticalValue:
    """The change of stability nearest to the case's own value of `parameter`, a name or a dotted key.

    The search keeps to `between`, or else to a factor of 1000 either way. The state is followed as it moves. `at`,
    `t` and `steady` are as for `stability`.
    """
    require_solvable(case, "critical_value")
    with case.named_errors():
        ends = None if between is None else checked_range(parameter, between)
        found, branch = followed(lambda each: _critical(each, ends), case, [parameter], at, t, steady)
    return replace(found, warnings=tuple(branch.warnings))


def _critical(branch: Branch[Point], between: tuple[float, float] | None) -> CriticalValue:
    search, case = _Search(branch), branch.case
    found = search.run(between)
    values = np.array(sorted(search.growth))
    none = CriticalValue(
        case, branch.keys[0], values, np.array([search.growth[value] for value in values]), ()
    )
    if found is None:
        return none
    point, stable_below, is_fold = found
    spectral = branch.roots(point)
    # Exactly at the threshold of a linear model, the zero root passes for a neutral one.
    first = next(
        (each for each in spectral.roots[:1] if abs(each.value.real) < 1e-4 * spectral.rate + 1e-300), None
    )
    frequency = abs(first.value.imag) if first and not is_fold else 0.0
    state = (
        spectral.state
        if isinstance(spectral, Spectral)
        else means_of(spectral.rest.equations.case, spectral.rest.fields)
    )
    return replace(
        none,
        value=float(point.values[0]),
        kind="fold" if is_fold else "hopf" if frequency else "steady",
        stable_below=stable_below,
        root=complex(0, frequency),
        mode=mode_of(first),
        state=dict(zip(case.species, state.tolist(), strict=True)),
        hopf=branch.hopf(point, frequency, float(np.ptp(values))) if frequency else None,
    )


class _Search(Generic[Point]):
    def __init__(self, branch: Branch[Point]) -> None:
        self.branch: Branch[Point] = branch
        self.growth: dict[float, float] = {}

    def run(self, between: tuple[float, float] | None) -> tuple[Point, bool, bool] | None:
        """The critical point, whether it is stable below, and whether it is a fold."""
        start, sides = self._plan(between)
        self._growth(start)
        own = start.values[0]
        for steps in zip_longest(*(self._walk(start, side) for side in sides)):
            changes = [change for step in steps if step and (change := self._change(*step))]
            if changes:
                return min(changes, key=lambda change: abs(change[0].values[0] - own))
        return None

    def _plan(self, between: tuple[float, float] | None) -> tuple[Point, list[np.ndarray]]:
        start = self.branch.start
        own = start.values[0]
        if between is None:
            offsets = np.geomspace(1e-3, 1e3, len(_FACTORS))
            return start, [own * _FACTORS, own / _FACTORS] if own else [offsets, -offsets]
        start = self.branch.start_within(between)
        grid = np.linspace(*between, _SAMPLES)
        if between[0] > 0 and between[1] > 30 * between[0]:
            grid = np.union1d(grid, np.geomspace(*between, _SAMPLES))
        return start, [grid[grid > start.values], grid[grid < start.values][::-1]]

    def _walk(self, point: Point, values: np.ndarray) -> Iterator[tuple[Point, Point, bool]]:
        last = point
        for value in values:
            point = self.branch.towards(point, np.array([value]))
            lost = point.values[0] != value
            if lost or self._growth(point):  # a root that only touches the axis changes nothing
                yield last, point, lost
                last = point
            if lost:
                self.branch.warn(
                    f"the search ends at {self.branch.keys[0]} = {point.values[0]:.8g}. Beyond it the equilibrium "
                    "is lost, or the case is invalid."
                )
                return

    def _growth(self, point: Point) -> float:
        value = float(point.values[0])
        if value not in self.growth:
            self.growth[value] = self.branch.roots(point).growth
        return self.growth[value]

    def _change(self, last: Point, point: Point, lost: bool) -> tuple[Point, bool, bool] | None:
        before, after = self._growth(last), self._growth(point)
        rising = bool(point.values[0] > last.values[0])
        if lost and self._is_fold(point):
            return (point, rising, True) if before < 0 else None
        if (before < 0) == (after < 0):
            return None
        return self._crossing(last, point), rising == (before < 0), False

    def _is_fold(self, point: Point) -> bool:
        """An equilibrium that ends has a root at zero; one whose case turns invalid need not."""
        moved = not np.array_equal(point.state, self.branch.start.state)
        return moved and abs(self._growth(point)) < 1e-3 * max(map(abs, self.growth.values()))

    def _crossing(self, last: Point, point: Point) -> Point:
        from scipy.optimize import brentq

        def at(value: float) -> Point:
            # Always from `last`: from a point near the crossing, the branch may be left for another.
            found = point if value == point.values[0] else self.branch.towards(last, np.array([value]), 8)
            if found.values[0] != value:
                raise _Lost(value)
            return found

        ends = last.values[0], point.values[0]
        tolerance = 1e-13 * min(max(map(abs, ends)), abs(self.branch.own[0]) or np.inf)
        try:
            return at(
                brentq(
                    lambda p: self.growth.get(p) or self._growth(at(p)), *ends, xtol=tolerance, maxiter=200
                )
            )
        except _Lost as lost:
            (value,) = lost.args
        # Where two branches cross, Newton's method fails close by. The crossing is then read off from both sides.
        for change in abs(ends[1] - ends[0]) * np.array([1e-4, 1e-3, 1e-2]):
            with suppress(_Lost):
                low, high = at(value - change), at(value + change)
                if self._growth(low) * self._growth(high) < 0:
                    share = self._growth(low) / (self._growth(low) - self._growth(high))
                    return low.moved(
                        low.values + 2 * share * change, low.state + share * (high.state - low.state)
                    )
        raise SolveError(
            f"the equilibrium was lost at {self.branch.keys[0]} = {value:.8g}, near a change of its stability. "
            "`branch` can follow it there."
        )


class _Lost(Exception):
    """The equilibrium could not be followed to a value."""
