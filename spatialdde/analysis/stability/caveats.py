"""What the reader of a stability analysis should know: warnings put the verdict in doubt, notes explain it."""

import numpy as np

from spatialdde.analysis.seasons import frozen_note, season_warning
from spatialdde.analysis.stability.equilibrium import Balance, describe, null_space
from spatialdde.analysis.stability.modal.dispersion import Dispersion
from spatialdde.analysis.stability.modal.modes import Spectral
from spatialdde.analysis.stability.sparse.spectral import SparseSpectral
from spatialdde.analysis.stability.steady.newton import Rest
from spatialdde.analysis.stability.steady.search import describe_fields, drift_warnings
from spatialdde.case.case import Case
from spatialdde.model.expressions.graph import SOLUTION, TIME
from spatialdde.solver.space.frozen import Frozen
from spatialdde.spatial.elements import typical_width

_NODES_PER_WAVE = 6
_CORNER = "the state is on a corner of abs, min, max or a comparison: the roots hold on one side only."


def warnings_on(
    balance: Balance, state: np.ndarray, varying: list[str], dispersion: Dispersion | None
) -> list[str]:
    case, found = balance.case, mean_warnings(varying)
    rates = balance.unbalanced(state)
    if rates.any():
        row = np.abs(rates).argmax()
        found.append(
            f"{describe(case, state)} is no equilibrium (d{case.species[row]}/dt = {rates[row]:.3g}), so its roots "
            "describe the first moments only. Give one with --at, or find one nearby with --equilibrium."
        )
    found += boundary_warnings(balance, state)
    found += uniform_corner_warnings(balance, state)
    found += time_warnings(case, balance.t)
    if case.mesh is not None and dispersion is not None:
        spacing = typical_width(case.mesh)
        found += [
            f"waves of length {2 * np.pi / low:.3g} and less are unstable, and cells of size {spacing:.3g} are too "
            "coarse for them. The verdict holds for this mesh; refine it."
            for low, _ in dispersion.bands
            if low * spacing * _NODES_PER_WAVE > 2 * np.pi
        ]
    return found


def mean_warnings(varying: list[str]) -> list[str]:
    return [
        f"the state is not uniform, so the mean of {', '.join(varying)} over the mesh is used, and the result says "
        "nothing about that profile. Give a uniform state with --at, or find a steady profile with --steady."
    ] * bool(varying)


def warnings_on_the_mesh(rest: Rest, spectral: Spectral | SparseSpectral, is_steady: bool) -> list[str]:
    equations, found = rest.equations, []
    if not is_steady:
        found.append(
            f"{describe_fields(rest.by_name)} is no steady state on this mesh, so its roots describe the "
            "first moments only. Find one nearby with --steady."
        )
    found += corner_warnings(rest)
    return [
        *found,
        *drift_warnings(rest),
        *unchecked_warnings(spectral),
        *time_warnings(equations.case, equations.t),
    ]


def corner_warnings(rest: Rest) -> list[str]:
    return [_CORNER] * rest.equations.has_corner(rest.state)


def uniform_corner_warnings(balance: Balance, state: np.ndarray) -> list[str]:
    with_fluxes = Frozen(balance.case, balance.case.equations.system.rates[: len(state)], balance.t)
    return [_CORNER] * any(each.has_corner(balance.spread(state)) for each in (balance.frozen, with_fluxes))


def unchecked_warnings(spectral: Spectral | SparseSpectral) -> list[str]:
    return [
        "it could not be checked that no root lies further right than those found: the rates are too fast for the "
        "longest delay, or the roots too sensitive to rounding. Check with a run from a small disturbance."
    ] * (not spectral.is_checked)


def time_warnings(case: Case, t: float) -> list[str]:
    found = season_warning(case, case.timeline.describe(t))
    if any(tap.args[0].varies & TIME for tap in case.equations.system.taps):
        found.append(
            "a delay changes in time. It is frozen here, but a changing delay can alter the stability."
        )
    return found


def search_warnings(balance: Balance, given: np.ndarray, found: np.ndarray) -> list[str]:
    """Where a search from `given` has ended at an equilibrium that the user hardly meant."""
    case = balance.case
    ended = f"the search for an equilibrium ended at {describe(case, found)}"
    if given.any() and not found.any() and not balance.is_linear(given):
        return [f"{ended}, and the result is about that. For another one, start nearer to it with --at."]
    signed = case.equations.scope.model.signed
    if any(
        old >= 0 > new and name not in signed
        for name, old, new in zip(case.species, given, found, strict=True)
    ):
        return [f"{ended}, where a species is negative. For another one, start nearer to it with --at."]
    return []


def boundary_warnings(balance: Balance, state: np.ndarray) -> list[str]:
    case, spread = balance.case, balance.spread(state)
    system, rows = case.equations.system, []
    for each in system.dirichlet:
        mask, value = Frozen(case, [each.mask, each.value], balance.t).values(spread)
        rows += [each.row] * (not np.allclose(value[mask != 0], state[each.row], rtol=1e-6, atol=0))
    if system.rates[: len(state)] != case.equations.reactions:
        whole = Frozen(case, system.rates[: len(state)], balance.t)
        inflow = np.abs(whole.values(spread) - balance.frozen.values(spread))
        rows += np.flatnonzero((inflow > 1e-6 * whole.sizes(spread)).any(axis=1)).tolist()
    names = ", ".join(case.species[row] for row in sorted(set(rows)))
    return [
        f"the state does not meet the boundary condition of {names}, so it is no steady state on this mesh. "
        "Give one that does with --at, or find a steady profile with --steady."
    ] * bool(rows)


def notes_on(
    case: Case, t: float, spectral: Spectral | SparseSpectral, dispersion: Dispersion | None
) -> list[str]:
    system, notes = case.equations.system, frozen_note(case, case.timeline.describe(t))
    if any(tap.args[0].varies & SOLUTION for tap in system.taps):
        notes.append("State-dependent delays have their values at this state.")
    if spectral.neutral:
        notes.append(
            f"Neutral roots ({spectral.neutral}) come from conserved quantities or families of equilibria. They "
            "are no instability, but a disturbance may end at a neighbouring equilibrium."
        )
        if isinstance(spectral, SparseSpectral):
            notes += [
                "There are more of them than are listed, as a species stays put."
            ] * spectral.has_more_neutral
        elif (
            null_space(spectral.equation.matrices(np.zeros(1, complex))[0][0].real).shape[1]
            < spectral.neutral
        ):
            notes.append(
                "One neutral direction drives another: a disturbance that changes a conserved quantity drifts."
            )
    if not spectral.roots and np.isfinite(spectral.complete):
        notes.append(
            f"No {'other ' * bool(spectral.neutral)}root has a real part above {spectral.complete:.4g}."
            + " The tail of the delays sets the pace at which a disturbance dies out." * bool(system.taps)
        )
    elif (
        isinstance(spectral, SparseSpectral) and spectral.is_checked and len(spectral.roots) < spectral.wanted
    ):
        notes += [f"No other root has a real part above {spectral.complete:.4g}."] * bool(system.taps)
    if isinstance(spectral, Spectral) and any(each.cross and each.cross.delayed for each in spectral.groups):
        notes.append(
            "With delayed transport, the roots of ever finer modes may crowd towards one real part, and so "
            "lead the list. The table of modes has the roots of the coarse ones."
        )
    if dispersion and dispersion.bands and spectral.growth < 0:
        low, high = dispersion.bands[0]
        notes.append(f"Wavenumbers from {low:.5g} to {high:.5g} would grow, but this mesh has no such mode.")
    if dispersion and case.spec.solver.mass == "consistent":
        notes.append(
            "The modes are those of the lumped mass. With the consistent mass, rates differ by O(h^2)."
        )
    return notes
