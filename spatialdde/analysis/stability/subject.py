"""The state that a stability analysis is about, and the method that suits it."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from spatialdde.analysis.stability.caveats import boundary_warnings
from spatialdde.analysis.stability.equilibrium import Balance, NoModes, is_uniform
from spatialdde.analysis.stability.modal.modes import Spectral
from spatialdde.analysis.stability.sparse.spectral import SparseSpectral
from spatialdde.analysis.stability.steady.newton import Rest
from spatialdde.analysis.stability.steady.search import Reached, rest_of, steady_near
from spatialdde.analysis.states import State, state_of
from spatialdde.case.case import Case
from spatialdde.errors import InputError
from spatialdde.model.expressions.graph import SPACE

Roots = Spectral | SparseSpectral


def uniform_state(case: Case, at: State | None, t: float) -> tuple[np.ndarray, list[str]]:
    """One number per species, and the species for which that is the mean of a field."""
    fields = state_of(case, at, t)
    varies = np.array([not is_uniform(field) for field in fields])
    return np.where(varies, means_of(case, fields), fields[:, 0]), [
        case.species[row] for row in np.flatnonzero(varies)
    ]


def means_of(case: Case, fields: np.ndarray) -> np.ndarray:
    return np.average(fields, axis=1, weights=case.mesh.node_sizes if case.mesh else None)


def given_profile(case: Case, at: State | None, t: float) -> Rest | None:
    """The state that was given, if it is steady and not uniform."""
    fields = state_of(case, at, t)
    found = None if all(map(is_uniform, fields)) else rest_of(case, fields, t).polished()
    return None if found is None or found.is_uniform else found


def uniform_equilibrium(balance: Balance, given: np.ndarray, varying: list[str]) -> np.ndarray:
    """Raises NoModes where the steady state that was meant cannot be uniform."""
    case = balance.case
    try:
        state = balance.search(given)
    except InputError:
        if any(each.varies & SPACE for each in case.equations.system.rates):
            raise NoModes from None
        raise
    held = {case.species[each.row] for each in case.equations.system.dirichlet}
    vanished = {name for name, old, new in zip(case.species, given, state, strict=True) if old and not new}
    if boundary_warnings(balance, state) or held & vanished & set(varying):
        raise NoModes
    return state


def equilibrium_on_the_mesh(case: Case, at: State | None, t: float) -> Reached:
    """A uniform one if there is one, or else any."""
    with suppress(InputError):
        given, varying = uniform_state(case, at, t)
        state = uniform_equilibrium(Balance(case, t), given, varying)
        if (state.any() or not given.any()) and (rest := rest_of(case, state, t).polished()):
            return Reached(rest, [], [])
    return steady_near(rest_of(case, state_of(case, at, t), t))


def roots_about(rest: Rest, wanted: int) -> Roots:
    """Mode by mode, where that applies."""
    case = rest.equations.case
    if rest.is_uniform:
        with suppress(NoModes):
            return Spectral(Balance(case, rest.equations.t), means_of(case, rest.fields), wanted)
    return SparseSpectral(rest, wanted)
