"""The rightmost roots over all Laplacian modes of a mesh, without visiting each mode."""

import math
from collections.abc import Iterable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from spatialdde.analysis.stability.equilibrium import Balance, null_space
from spatialdde.analysis.stability.modal.groups import Group, groups_of
from spatialdde.analysis.stability.roots.rightmost import rightmost_first, rightmost_roots, roots_and_edge
from spatialdde.errors import SolveError

_MOST_PROBES = 12  # in one round; the line moves right after each


class Root(NamedTuple):
    value: complex
    mode: int
    group: Group | None


def growth_of(roots: list[Root], complete: float) -> float:
    """The largest real part; where no root was found, the real part that none exceeds."""
    if roots:
        return roots[0].value.real
    return complete if math.isfinite(complete) else -1e-300


class Spectral:
    """The roots about a uniform state.

    roots    the rightmost, without the neutral ones; each has all those to its right before it
    neutral  the number of zero roots that conserved quantities and families of equilibria account for
    """

    is_checked = True

    def __init__(self, balance: Balance, state: np.ndarray, wanted: int) -> None:
        self.balance, self.state = balance, state
        self.equation = balance.characteristic(state)
        self.groups = list(groups_of(balance, state, self.equation))
        self.wanted, self.neutral = wanted, 0
        self.explained = balance.neutral_count(state, self.equation)
        self.roots: list[Root] = []
        self.complete = -math.inf  # further left, a root may be missing
        for group in self.groups:
            self._explore(group)

    @property
    def growth(self) -> float:
        return growth_of(self.roots, self.complete)

    @property
    def rate(self) -> float:
        """The fastest rate in the leading root's species."""
        group = self.roots[0].group if self.roots else None
        return (
            group.at(group.eigenvalue(self.roots[0].mode))
            if group and group.cross
            else group.equation
            if group
            else self.equation
        ).rate

    def leading_in(self, group: Group, eigenvalue: float) -> complex:
        """The rightmost root of one mode that is not neutral, or NaN. For display: no verdict rests on it."""
        spare = self.explained if eigenvalue == 0 or self._always_neutral(group) else 0
        with suppress(SolveError, IndexError):
            return complex(_without_zeros(rightmost_roots(group.at(eigenvalue), 1 + spare), spare)[0])
        return complex(math.nan, math.nan)

    @property
    def _line(self) -> float:
        """A root matters only to the right of this."""
        if len(self.roots) < self.wanted:
            return self.complete
        last = self.roots[self.wanted - 1].value
        return last.real + 1e-11 * abs(last)

    def _explore(self, group: Group) -> None:
        spectrum, seen = group.spectrum, {0}
        self._visit(group, [0])
        # The finest roots crowd at a line, which bounds the search.
        if spectrum and group.cross and group.cross.delayed:
            seen.update(finest := spectrum.near(spectrum.limit))
            self._visit(group, sorted(set(finest) - {0}))
        while spectrum is not None:
            modes = [mode for mode in spectrum.lowest()[: self.wanted + 1] if mode not in seen]
            if not modes:
                modes = _new_modes(group, _probes(group, self._line), seen)
                listed = {root.mode for root in self.roots if root.group is group}
                modes += [
                    other for mode in sorted(listed) for other in spectrum.beside(mode) if other not in seen
                ]
            if not modes:
                return
            self._visit(group, dict.fromkeys(modes))
            seen.update(modes)

    def _visit(self, group: Group, modes: Iterable[int]) -> None:
        for mode in modes:
            eigenvalue, line = group.eigenvalue(mode), self._line
            uniform = eigenvalue == 0 and mode == 0
            spare = self.explained if eigenvalue == 0 or self._always_neutral(group) else 0
            spare -= self.neutral * uniform
            # The neutral roots are counted even where they lie left of the line.
            beyond = -math.inf if spare and uniform else line
            found, edge = roots_and_edge(group.at(eigenvalue), self.wanted + spare, beyond)
            kept = _without_zeros(found, spare)
            self.neutral += (len(found) - len(kept)) * uniform
            self.complete = edge if edge > line else self.complete
            roots = self.roots + [Root(complex(value), mode, group) for value in kept]
            order = rightmost_first(np.array([root.value for root in roots], complex))
            roots = [roots[k] for k in order if roots[k].value.real > self.complete]
            paired = len(roots) > self.wanted and roots[self.wanted - 1].value.imag > 0
            self.roots = roots[: self.wanted + paired]

    def _always_neutral(self, group: Group) -> bool:
        """Species that stay put may conserve something in every mode."""
        if not self.explained or group.diffusion.all():
            return False
        arbitrary = 0.7319 * group.equation.rate / (group.largest_diffusivity or 1)
        return bool(null_space(group.at(arbitrary).matrices(np.zeros(1, complex))[0][0].real).size)


def _probes(group: Group, line: float) -> list[float]:
    """Eigenvalues that sample every range of modes with a root beyond the line."""
    assert group.spectrum is not None
    lowest, limit = group.eigenvalue(0), group.spectrum.limit
    edges = np.empty(0)
    if math.isfinite(line):
        edges = group.crossings(lowest, max(line, group.at(limit).floor))
    # With a species that stays put, or with memory, growth need not fall off in the finest modes.
    still = np.flatnonzero(group.diffusion == 0)
    finest = [group.equation.part(still)] if len(still) else []
    finest += [group.at(limit)] if len(still) or group.cross else []
    if any(len(rightmost_roots(each, 1, line)) for each in finest) or (edges >= limit).any():
        edges = np.append(edges[edges < limit], limit)
        top = group.spectrum.values.get(group.spectrum.size - 1)
        edges = edges if top is None else np.append(edges[edges < top], top)
    middles = (np.append(lowest, edges)[:-1] + edges) / 2
    return [*middles, *edges]


def _new_modes(group: Group, probes: list[float], seen: set[int]) -> list[int]:
    assert group.spectrum is not None
    modes: list[int] = []
    for probe in probes:
        if len(modes) < _MOST_PROBES:
            modes += [mode for mode in group.spectrum.near(probe) if mode not in seen]
    return modes


def _without_zeros(roots: np.ndarray, most: int) -> np.ndarray:
    return np.delete(roots, np.flatnonzero(roots == 0)[:most])
