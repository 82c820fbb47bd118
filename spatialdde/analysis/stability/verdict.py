"""The linear stability of a state."""

from __future__ import annotations

import math
import warnings
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from spatialdde.analysis.stability.caveats import (
    boundary_warnings,
    mean_warnings,
    notes_on,
    search_warnings,
    warnings_on,
    warnings_on_the_mesh,
)
from spatialdde.analysis.stability.equilibrium import Balance, NoModes, describe
from spatialdde.analysis.stability.modal.dispersion import Dispersion, dispersion_of
from spatialdde.analysis.stability.modal.modes import Root, Spectral
from spatialdde.analysis.stability.roots.rightmost import rightmost_first
from spatialdde.analysis.stability.sparse.eigenfunctions import eigenfunctions
from spatialdde.analysis.stability.steady.search import Reached, describe_fields, rest_of, steady_near
from spatialdde.analysis.stability.subject import (
    Roots,
    equilibrium_on_the_mesh,
    given_profile,
    means_of,
    roots_about,
    uniform_equilibrium,
    uniform_state,
)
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

    state       each species' value, or its mean; `fields` has those at the nodes
    is_equilibrium  whether that state is steady
    is_checked  whether it is confirmed that no root is missing to the right of those listed
    warnings    what puts the verdict in doubt; `notes` explain it
    verdict     "stable", "unstable", or "marginal": a root on the imaginary axis that is not neutral
    roots       rightmost first, each as often as it is a root, with the neutral ones
    leading     the rightmost root that is not neutral, or None
    neutral     the number of zero roots that come from conserved quantities or a family of equilibria
    root_modes  with modes, the number of each root's Laplacian mode
    mode        with modes, the mode of `leading`; `mode_shape` is its value at each node
    modes       with modes, the lowest modes and those of `roots`
    dispersion  with modes, the growth rate against the wavenumber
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
    fields: dict[str, np.ndarray]
    is_checked: bool

    @cached_property
    def eigenfunctions(self) -> np.ndarray:
        """As (roots, species, nodes): the shape, at most 1, of the disturbance that goes as exp(z t)."""
        fields = np.array(list(self.fields.values()))
        rest = rest_of(self.case, fields, self.t, is_lumped=self.dispersion is not None)
        found = np.empty((len(self.roots), *fields.shape), complex)
        for root in {complex(z.real, abs(z.imag)) for z in self.roots}:
            above, below = (np.flatnonzero(self.roots == z) for z in (root, root.conjugate()))
            vectors = eigenfunctions(rest.linear, root, max(len(above), len(below)))
            shapes = rest.equations.fields_of(vectors.reshape(-1, *rest.state.shape))
            shapes = shapes / np.array([each.flat[np.abs(each).argmax()] for each in shapes])[:, None, None]
            found[below], found[above] = shapes[: len(below)].conj(), shapes[: len(above)]
        return found

    @property
    def stable(self) -> bool:
        """Whether that is the verdict."""
        return self.verdict == "stable"

    @through_pyplot()
    def plot(self) -> Figure:
        """The rightmost roots; on a mesh also the leading eigenfunction, and any growth by wavenumber."""
        from spatialdde.plots.stability import plot_stability

        return plot_stability(self)

    def _parts(self) -> Parts:
        state = describe_fields(self.fields)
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
    case: Case,
    *,
    at: State | None = None,
    t: Any = None,
    equilibrium: bool = False,
    roots: int = 8,
    steady: bool = False,
) -> Stability:
    """The rightmost characteristic roots about the initial state, with the entries of `at` in place of its own.

    Whatever changes in time is frozen at `t`, by default the start. With `equilibrium`, an equilibrium near that
    state is found and used: a uniform one, if there is one. With `steady`, it is the state that `steady` finds.
    `roots` is how many to list.
    """
    require_solvable(case, "stability")
    checked_count("roots", roots)
    with case.named_errors():
        when = time_of(case, t)
        found = _analysed(case, at, when, equilibrium, steady, roots)
        notes = [*found.notes, *notes_on(case, when, found.spectral, found.dispersion)]
    for problem in found.warnings:
        warnings.warn(problem, RunWarning, stacklevel=2)
    spectral = found.spectral
    values = np.array([*(root.value for root in spectral.roots), *[0j] * spectral.neutral], complex)
    numbers = np.array([*(root.mode for root in spectral.roots), *[0] * spectral.neutral], int)
    order, first = rightmost_first(values), spectral.roots[0] if spectral.roots else None
    spectrum = first.group.spectrum if first and first.group else None
    state = spectral.state if isinstance(spectral, Spectral) else means_of(case, found.fields)
    return Stability(
        case=case,
        t=when,
        state=dict(zip(case.species, state.tolist(), strict=True)),
        is_equilibrium=found.is_steady,
        verdict="stable" if spectral.growth < 0 else "unstable" if spectral.growth > 0 else "marginal",
        roots=values[order],
        leading=first.value if first else None,
        neutral=spectral.neutral,
        root_modes=numbers[order],
        mode=mode_of(first),
        mode_shape=spectrum.shape(first.mode) if first and spectrum else None,
        modes=_modes(spectral) if isinstance(spectral, Spectral) else (),
        dispersion=found.dispersion,
        conditions=tuple(conditions(case)),
        notes=tuple(notes),
        warnings=tuple(found.warnings),
        fields=dict(zip(case.species, np.array(found.fields), strict=True)),
        is_checked=spectral.is_checked,
    )


def checked_count(name: str, count: Any) -> None:
    if not isinstance(count, int | np.integer) or not 1 <= count <= _MOST_ROOTS:
        raise InputError(f"{name}: must be a whole number from 1 to {_MOST_ROOTS}, not {count!r}.")


class _Analysed(NamedTuple):
    spectral: Roots
    fields: np.ndarray
    is_steady: bool
    dispersion: Dispersion | None
    warnings: list[str]
    notes: list[str]


def _analysed(
    case: Case, at: State | None, t: float, equilibrium: bool, steady: bool, wanted: int
) -> _Analysed:
    if steady:
        return _on_the_mesh(steady_near(rest_of(case, state_of(case, at, t), t)), True, wanted)
    if profile := given_profile(case, at, t):
        return _on_the_mesh(Reached(profile, [], []), True, wanted)
    balance, (given, varying) = Balance(case, t), uniform_state(case, at, t)
    with suppress(NoModes):
        state = uniform_equilibrium(balance, given, varying) if equilibrium else balance.polished(given)
        found = _by_modes(Spectral(balance, state, wanted), [] if equilibrium else varying)
        found.warnings.extend(search_warnings(balance, given, state) if equilibrium else [])
        if describe(case, state) != describe(case, given):
            found.notes.append(f"This equilibrium was found from {describe(case, given)}.")
        return found
    if equilibrium:
        return _on_the_mesh(equilibrium_on_the_mesh(case, at, t), True, wanted)
    rest = rest_of(case, given, t)
    polished = rest.polished()
    return _on_the_mesh(Reached(polished or rest, mean_warnings(varying), []), polished is not None, wanted)


def _by_modes(spectral: Spectral, varying: list[str]) -> _Analysed:
    balance, state, dispersion = spectral.balance, spectral.state, dispersion_of(spectral)
    is_steady = not (balance.unbalanced(state).any() or boundary_warnings(balance, state))
    problems = warnings_on(balance, state, varying, dispersion)
    return _Analysed(spectral, balance.spread(state), is_steady, dispersion, problems, [])


def _on_the_mesh(reached: Reached, is_steady: bool, wanted: int) -> _Analysed:
    rest, problems, notes = reached
    spectral = roots_about(rest, wanted)
    if isinstance(spectral, Spectral):
        found = _by_modes(spectral, [])
        return found._replace(warnings=problems + found.warnings, notes=notes)
    return _Analysed(
        spectral,
        rest.fields,
        is_steady,
        None,
        problems + warnings_on_the_mesh(rest, spectral, is_steady),
        notes,
    )


def is_equilibrium(case: Case, at: State | None, t: Any) -> bool:
    """Whether the state that `stability` would take is steady."""
    require_solvable(case, "stability")
    with case.named_errors():
        when = time_of(case, t)
        return bool(
            given_profile(case, at, when) or rest_of(case, uniform_state(case, at, when)[0], when).polished()
        )


def mode_of(root: Root | None) -> Mode | None:
    if root is None or root.group is None or root.group.spectrum is None:
        return None
    return Mode(root.mode, root.group.eigenvalue(root.mode), root.value)


def _modes(spectral: Spectral) -> tuple[Mode, ...]:
    """Groups of species under different boundary conditions have different modes; these are the leading one's."""
    spectra = [
        group.spectrum for group in (*(root.group for root in spectral.roots), *spectral.groups) if group
    ]
    spectrum = next(filter(None, spectra), None)
    if spectrum is None:
        return ()
    groups = [group for group in spectral.groups if group.spectrum is spectrum]
    modes = []
    for number in sorted(
        {*spectrum.lowest(), *(r.mode for r in spectral.roots if r.group and r.group.spectrum is spectrum)}
    ):
        roots = np.array([spectral.leading_in(group, spectrum.values[number]) for group in groups])
        modes.append(Mode(number, spectrum.values[number], complex(roots[rightmost_first(roots)[0]])))
    return tuple(modes)
