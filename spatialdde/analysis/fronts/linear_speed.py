"""The linear spreading speed: the least, over the rates of decay s ahead of a front, of growth(s) / s.

growth(s) is the largest real part of a root for exp(-(s + i q) x), over all wavenumbers q (van Saarloos 2003). For
species that only help each other, q is 0.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from spatialdde.analysis.fronts.open_space import OpenSpace
from spatialdde.analysis.stability.roots.characteristic import Characteristic, Delay
from spatialdde.analysis.stability.roots.rightmost import roots_and_edge
from spatialdde.errors import SolveError
from spatialdde.spatial.elements import typical_width

_WAVES, _DOUBLINGS = 24, 40


class Spreading(NamedTuple):
    """Ahead of the front a disturbance goes as exp(-decay x) cos(wavenumber x). `curve` is (decays, speeds)."""

    speed: float
    decay: float
    wavenumber: float
    curve: tuple[np.ndarray, np.ndarray]


def characteristic(space: OpenSpace, k: np.ndarray, rows: np.ndarray | None = None) -> Characteristic | None:
    """Between some rows. A complex one has its real and imaginary parts as species, which adds only conjugates."""
    with np.errstate(all="ignore"):
        forms = space.forms(k)
    count, matrices = len(forms), {Delay(0.0, None): np.zeros((len(forms),) * 2, complex)}
    for row, form in enumerate(forms):
        for (delay, column), factor in form.items():
            matrices.setdefault(delay, np.zeros((count, count), complex))[row, column] += factor
    stack = np.array(list(matrices.values()))
    stack = stack if rows is None else stack[:, rows][:, :, rows]
    if not (np.abs(stack) < 1e100).all():
        return None
    is_real = np.abs(stack.imag).max() <= 1e-14 * np.abs(stack).max()
    instant, *delayed = (
        stack.real if is_real else np.block([[stack.real, -stack.imag], [stack.imag, stack.real]])
    )
    return Characteristic(instant, dict(zip(list(matrices)[1:], delayed, strict=True)))


class Invader:
    """Species that feed back on each other, spreading along `direction`."""

    def __init__(self, space: OpenSpace, rows: np.ndarray, direction: np.ndarray) -> None:
        assert space.case.mesh is not None
        self.space, self.rows, self.direction, mesh = space, rows, direction, space.case.mesh
        self.lowest = 1 / np.ptp(mesh.points, axis=0).max()
        self.highest = np.pi / typical_width(mesh)

    def growth(self, decay: float, wavenumber: float = 0.0, floor: float = -math.inf) -> float:
        """Roots that crowd too much to be told apart need only be known to lie below `floor`."""
        equation = characteristic(self.space, -complex(decay, wavenumber) * self.direction, self.rows)
        if equation is None:
            return math.inf
        try:
            roots, edge = roots_and_edge(equation, 1, -math.inf)
        except SolveError:
            if floor == -math.inf:
                raise
            roots, edge = roots_and_edge(equation, 1, floor)
        return float(roots[0].real) if len(roots) else edge

    def fastest_wave(self, decay: float) -> tuple[float, float]:
        """The growth, and its wavenumber, among those that the mesh can hold."""
        from scipy.optimize import minimize_scalar

        waves = np.append(0, np.geomspace(self.lowest, self.highest, _WAVES))
        best = (level := self.growth(decay)), 0.0
        if level == math.inf:
            return best
        floor = min(level, 0.0) - 1e-3 * abs(level)
        rates = np.array([level, *(self.growth(decay, each, floor) for each in waves[1:])])
        padded = np.append(rates, -math.inf)
        peaks = 1 + np.flatnonzero(
            (padded[1:-1] > padded[:-2] + 1e-12 * np.abs(rates[1:])) & (padded[1:-1] >= padded[2:])
        )
        for k in peaks[np.argsort(-rates[peaks])[:2]]:
            ends = waves[k - 1], waves[min(k + 1, _WAVES)]
            found = minimize_scalar(
                lambda q: -self.growth(decay, q, floor), bounds=ends, options={"xatol": 1e-6 * ends[1]}
            )
            best = max(best, (-found.fun, found.x))
        return best

    def spreading(self) -> Spreading:
        """First without waves. If one then grows faster, all again with them."""
        has_waves = not self.growth(0.0) > 0
        for with_waves in (True,) if has_waves else (False, True):

            def speed(decay: float, with_waves: bool = with_waves) -> float:
                try:
                    return (self.fastest_wave(decay)[0] if with_waves else self.growth(decay)) / decay
                except SolveError:  # far from the least, a kernel's moments may be too large for the roots
                    return math.inf

            decay, least = self._least(speed)
            growth, wavenumber = self.fastest_wave(decay) if math.isfinite(decay) else (0.0, 0.0)
            if with_waves or growth <= least * decay + 1e-9 * abs(growth) or not math.isfinite(decay):
                break
        decays = (decay if math.isfinite(decay) else self.highest) * np.geomspace(
            0.25, 2.5, 9 if with_waves else 41
        )
        return Spreading(
            least, decay, float(wavenumber) * with_waves, (decays, np.array([speed(each) for each in decays]))
        )

    def _least(self, speed: Callable[[float], float]) -> tuple[float, float]:
        """Growth is convex, so there is one minimum. It is at infinity where nothing spreads but by drift."""
        from scipy.optimize import minimize_scalar

        decay = math.sqrt(self.lowest * self.highest)
        while (here := speed(decay)) == math.inf and decay > 1e-9 * self.lowest:
            decay /= 2
        if here == math.inf:
            raise SolveError(
                "no characteristic root could be found ahead of the front. Measure the speed with a run."
            )
        factor = 2.0 if speed(2 * decay) < here else 0.5
        for _ in range(_DOUBLINGS):
            if not (beyond := speed(factor * decay)) < here:
                break
            decay, here = factor * decay, beyond
        else:
            return math.inf, here
        ends, ceiling = (decay / 2, 2 * decay), 1e3 * (abs(here) + abs(speed(decay / 2)))
        found = minimize_scalar(
            lambda each: min(speed(each), ceiling), bounds=ends, options={"xatol": 1e-8 * decay}
        )
        return (float(found.x), float(found.fun)) if found.fun <= here else (decay, here)
