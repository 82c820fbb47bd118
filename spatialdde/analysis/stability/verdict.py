"""The linear stability of a uniform state."""

from __future__ import annotations

import math
import warnings
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from spatialdde.analysis.stability.caveats import boundary_warnings, notes_on, search_warnings, warnings_on
from spatialdde.analysis.stability.dispersion import Dispersion, dispersion_of
from spatialdde.analysis.stability.equilibrium import Balance, describe, is_uniform
from spatialdde.analysis.stability.modes import Root, Spectral
from spatialdde.analysis.stability.roots.rightmost import rightmost_first
from spatialdde.analysis.states import State, state_of, time_of
from spatialdde.case.case import Case, require_solvable
from spatialdde.case.conditions import Condition, conditions
from spatialdde.display import Parts, Shown, Table, through_pyplot
from spatialdde.errors import InputError, RunWarning

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_ROOTS = 100

_VERDICTS = {
    "stable": "Stable",
    "unstable": "Unstable",
    "marginal": "Marginal (a root lies on the imaginary axis, so the linearisation does not decide)",
}


class Mode(NamedTuple):
    """A Laplacian mode, numbered from 0 by rising eigenvalue, and its rightmost root that is not neutral."""

    number: int
    eigenvalue: float
    root: complex


def mode_text(mode: Mode) -> str:
    if mode.eigenvalue <= 0:
        return f"mode {mode.number}" + (", which is uniform" if mode.eigenvalue == 0 else "")
    return f"mode {mode.number}, of wavelength {2 * math.pi / math.sqrt(mode.eigenvalue):.4g}"


@dataclass(frozen=True, eq=False, repr=False)
class Stability(Shown):
    """Made by `stability`. A small disturbance goes as exp(z t), for the characteristic roots z.

    state       each species' value; `is_equilibrium` says whether it is steady
    warnings    what puts the verdict in doubt; `notes` explain it
    verdict     "stable", "unstable", or "marginal": a root on the imaginary axis that is not neutral
    roots       rightmost first, each as often as it is a root, with the neutral ones
    leading     the rightmost root that is not neutral, or None
    neutral     the number of zero roots that come from conserved quantities or a family of equilibria
    root_modes  on a mesh, the number of each root's Laplacian mode
    mode        on a mesh, the mode of `leading`; `mode_shape` is its value at each node
    modes       on a mesh, the lowest modes and those of `roots`
    dispersion  on a mesh, the growth rate against the wavenumber
    conditions  the published inequalities of a built-in model
    """

    case: Case
    t: float
    state: dict[str, float]
    is_equilibrium: bool
    verdict: str
    roots: np.ndarray
    leading: complex | None
    neutral: int
    root_modes: np.ndarray
    mode: Mode | None
    mode_shape: np.ndarray | None
    modes: tuple[Mode, ...]
    dispersion: Dispersion | None
    conditions: tuple[Condition, ...]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    @property
    def stable(self) -> bool:
        """Whether that is the verdict."""
        return self.verdict == "stable"

    @through_pyplot()
    def plot(self) -> Figure:
        """The rightmost roots; on a mesh also the growth by wavenumber, and the leading mode."""
        from spatialdde.plots.stability import plot_stability

        return plot_stability(self)

    def _parts(self) -> Parts:
        state = ", ".join(f"{name} = {value:.8g}" for name, value in self.state.items())
        yield self.case.title
        if self.is_equilibrium:
            yield f"{_VERDICTS[self.verdict]} about {state}."
        else:
            yield f"No verdict: {state} is no steady state. These roots describe the first moments only."
        if self.mode and not self.stable:
            yield f"The leading root is that of {mode_text(self.mode)}."
        rows, neutral, on_mesh = [], self.neutral, bool(self.dispersion)
        for root, mode in zip(self.roots, self.root_modes, strict=True):
            kind = "grows" if root.real > 0 else "decays" if root.real < 0 else "on the axis"
            if root == 0 and neutral:
                kind, neutral = "neutral", neutral - 1
            if root.imag >= 0:
                wave = (f"±{root.imag:.10g}", 2 * math.pi / root.imag) if root.imag else ("0", None)
                rows.append([f"{root.real + 0.0:.10g}", *wave, kind, *[mode] * on_mesh])
        yield from ("", Table(["real part", "imaginary part", "period", "", *["mode"] * on_mesh], rows))
        if self.modes:
            modes = [(k, value, root.real, abs(root.imag)) for k, value, root in self.modes if root == root]
            yield from ("", Table(["mode", "Laplacian eigenvalue", "growth rate", "frequency"], modes))
        bands = [
            f"{low:.6g} to {high:.6g}" for low, high in (self.dispersion.bands if self.dispersion else ())
        ]
        lines = [f"Unstable wavenumbers: {'; '.join(bands)}."] * bool(bands) + list(self.notes)
        if self.conditions:
            lines.append(
                "Published conditions, for the state that their paper analyses, which may be another:"
            )
        lines += [f"{condition.name.capitalize()}: {condition}" for condition in self.conditions]
        yield from [""] * bool(lines) + lines

    def __repr__(self) -> str:
        root = "" if self.leading is None else f", rightmost root {self.leading:.6g}"
        verdict = self.verdict if self.is_equilibrium else "no equilibrium"
        return f"Stability({verdict}{root}{f' in mode {self.mode.number}' if self.mode else ''})"


def stability(
    case: Case, *, at: State | None = None, t: Any = None, equilibrium: bool = False, roots: int = 8
) -> Stability:
    """The rightmost characteristic roots about the initial state, with the entries of `at` in place of its own.

    Whatever changes in time is frozen at `t`, by default the start. With `equilibrium`, an equilibrium near
    that state is found and used. On a mesh, every Laplacian mode counts. `roots` is how many to list.
    """
    require_solvable(case, "stability")
    if not isinstance(roots, int | np.integer) or not 1 <= roots <= _MOST_ROOTS:
        raise InputError(f"roots: must be a whole number from 1 to {_MOST_ROOTS}, not {roots!r}.")
    with case.named_errors():
        balance = Balance(case, time_of(case, t))
        given, varying = uniform_state(case, at, balance.t)
        state = balance.search(given) if equilibrium else balance.polished(given)
        spectral = Spectral(balance, state, roots)
        dispersion = dispersion_of(spectral)
        problems = warnings_on(balance, state, [] if equilibrium else varying, spectral, dispersion)
        problems += search_warnings(balance, given, varying, state) if equilibrium else []
        notes = notes_on(balance, spectral, dispersion)
    if describe(case, state) != describe(case, given):
        notes.insert(0, f"This equilibrium was found from {describe(case, given)}.")
    for problem in problems:
        warnings.warn(problem, RunWarning, stacklevel=2)
    values = np.array([*(root.value for root in spectral.roots), *[0j] * spectral.neutral], complex)
    numbers = np.array([*(root.mode for root in spectral.roots), *[0] * spectral.neutral], int)
    order, first = rightmost_first(values), spectral.roots[0] if spectral.roots else None
    spectrum = first.group.spectrum if first else None
    return Stability(
        case=case,
        t=balance.t,
        state=dict(zip(case.species, state.tolist(), strict=True)),
        is_equilibrium=not (balance.unbalanced(state).any() or boundary_warnings(balance, state)),
        verdict="stable" if spectral.growth < 0 else "unstable" if spectral.growth > 0 else "marginal",
        roots=values[order],
        leading=first.value if first else None,
        neutral=spectral.neutral,
        root_modes=numbers[order],
        mode=mode_of(first),
        mode_shape=spectrum.shape(first.mode) if first and spectrum else None,
        modes=_modes(spectral),
        dispersion=dispersion,
        conditions=tuple(conditions(case)),
        notes=tuple(notes),
        warnings=tuple(problems),
    )


def is_equilibrium(case: Case, at: State | None, t: Any) -> bool:
    """Whether the reactions are at rest in the state that `stability` would take."""
    require_solvable(case, "stability")
    with case.named_errors():
        balance = Balance(case, time_of(case, t))
        return not balance.unbalanced(uniform_state(case, at, balance.t)[0]).any()


def uniform_state(case: Case, at: State | None, t: float) -> tuple[np.ndarray, list[str]]:
    """One number per species, and the species for which that is the mean of a field."""
    fields = state_of(case, at, t)
    varies = np.array([not is_uniform(field) for field in fields])
    means = np.average(fields, axis=1, weights=case.mesh.node_sizes if case.mesh else None)
    return np.where(varies, means, fields[:, 0]), [case.species[row] for row in np.flatnonzero(varies)]


def mode_of(root: Root | None) -> Mode | None:
    if root is None or root.group.spectrum is None:
        return None
    return Mode(root.mode, root.group.eigenvalue(root.mode), root.value)


def _modes(spectral: Spectral) -> tuple[Mode, ...]:
    """Groups of species under different boundary conditions have different modes; these are the leading one's."""
    spectra = [group.spectrum for group in (*(root.group for root in spectral.roots), *spectral.groups)]
    spectrum = next(filter(None, spectra), None)
    if spectrum is None:
        return ()
    groups = [group for group in spectral.groups if group.spectrum is spectrum]
    modes = []
    for number in sorted(
        {*spectrum.lowest(), *(r.mode for r in spectral.roots if r.group.spectrum is spectrum)}
    ):
        roots = np.array([spectral.leading_in(group, spectrum.values[number]) for group in groups])
        modes.append(Mode(number, spectrum.values[number], complex(roots[rightmost_first(roots)[0]])))
    return tuple(modes)
