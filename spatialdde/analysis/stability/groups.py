"""Splitting the linearised system into groups of species, each with its own Laplacian modes."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from spatialdde.analysis.stability.equilibrium import Balance
from spatialdde.analysis.stability.roots.characteristic import Characteristic
from spatialdde.analysis.stability.spectrum import Spectrum, spectrum_of
from spatialdde.errors import InputError
from spatialdde.solver.space.frozen import Frozen, check_finite, linearised

_REMEDY = "Give them conditions of one kind, or remove [mesh] for the well-mixed roots."


class Group(NamedTuple):
    """Species that feed back on each other. If none of them moves there is no spectrum, and one mode."""

    equation: Characteristic
    diffusion: np.ndarray
    spectrum: Spectrum | None

    def eigenvalue(self, mode: int) -> float:
        return self.spectrum.values[mode] if self.spectrum else 0.0

    def at(self, eigenvalue: float) -> Characteristic:
        return self.equation.damped(eigenvalue * self.diffusion)


def groups_of(balance: Balance, state: np.ndarray, equation: Characteristic) -> Iterator[Group]:
    """About a uniform state, a diffusivity that depends on the species is simply its value there."""
    case = balance.case
    if case.mesh is None:
        yield Group(equation, np.zeros(len(state)), None)
        return
    linear = linearised(case, balance.spread(state), balance.t)
    assert linear.by_cell is not None
    spreading, free = linear.by_cell, linear.free
    means, leaks = np.average(spreading, axis=1, weights=case.mesh.cell_sizes), _leaks(balance, state)
    for rows in equation.blocks():
        moving, still = rows[means[rows] > 0], rows[means[rows] == 0]
        names = ", ".join(case.species[row] for row in rows)
        if not len(moving):
            yield Group(equation.part(rows), means[rows], None)
            continue
        profile, leak = (each[moving] / means[moving, None] for each in (spreading, leaks))
        inside = free[moving[0]]
        if not _alike(profile):
            raise InputError(
                f"[model.diffusion]: {names} act on each other, but their diffusivities vary differently in "
                "space, so they share no Laplacian modes. Make the diffusivities uniform with --set."
            )
        same_nodes = (free[moving] == inside).all() and (free[still].all() or (free[still] == inside).all())
        if not (same_nodes and _alike(leak[:, inside])):
            raise InputError(
                f"[boundary]: {names} act on each other, but have different kinds of boundary condition, so "
                f"they share no Laplacian modes. {_REMEDY}"
            )
        if not inside.any():
            raise InputError(f"[mesh]: the boundary holds {names} at every node. Use more cells.")
        yield Group(equation.part(rows), means[rows], spectrum_of(case.mesh, inside, profile[0], leak[0]))
        if len(still) and free[still].all() and not inside.all():  # on the boundary, these are on their own
            yield Group(equation.part(still), means[still], None)


def _alike(rows: np.ndarray) -> bool:
    return bool(np.allclose(rows, rows[0], rtol=1e-11, atol=0))


def _leaks(balance: Balance, state: np.ndarray) -> np.ndarray:
    """The rate at which a boundary flux removes a disturbance of each species, as (species, nodes)."""
    case, leaks = balance.case, np.zeros((len(state), balance.width))
    for row, (rate, reaction) in enumerate(
        zip(case.equations.system.rates, case.equations.reactions, strict=False)
    ):
        if rate is reaction:
            continue
        inflow = rate.args[1] if rate.op == "add" and rate.args[0] is reaction else rate
        for term in Frozen(case, [inflow], balance.t).terms(balance.spread(state)):
            check_finite(case, case.species[row:], term.slopes.T[:, :, None])
            if term.slopes.any() and (term.column != row or term.lag.any() or term.spread):
                raise InputError(
                    f"[boundary] {case.species[row]}: its flux depends on another species or on the past, so "
                    "disturbances do not split into Laplacian modes. Let it depend on its own present value only."
                )
            leaks[row] -= term.slopes[0]
    return leaks
