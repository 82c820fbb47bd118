"""Splitting the linearised system into groups of species, each with its own Laplacian modes."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from spatialdde.analysis.stability.equilibrium import Balance, NoModes
from spatialdde.analysis.stability.modal.spectrum import Spectrum, spectrum_of
from spatialdde.analysis.stability.modal.transport import transport_of
from spatialdde.analysis.stability.roots.characteristic import Characteristic
from spatialdde.analysis.stability.roots.crossings import crossings
from spatialdde.errors import InputError
from spatialdde.solver.space.frozen import Frozen, check_finite, diffusion_at


class Group(NamedTuple):
    """Species that feed back on each other. If none of them moves there is no spectrum, and one mode.

    `diffusion` is each one's own at present, and `cross` has any between them or delayed.
    """

    equation: Characteristic
    diffusion: np.ndarray
    spectrum: Spectrum | None
    cross: Characteristic | None = None

    def eigenvalue(self, mode: int) -> float:
        return self.spectrum.values[mode] if self.spectrum else 0.0

    def at(self, eigenvalue: float) -> Characteristic:
        damped = self.equation.damped(eigenvalue * self.diffusion)
        return damped.plus(self.cross, -eigenvalue) if self.cross else damped

    @property
    def largest_diffusivity(self) -> float:
        return float(self.diffusion.max() or (self.cross.sizes.max() if self.cross else 0.0))

    def crossings(self, lowest: float, real: float) -> np.ndarray:
        """The eigenvalues above `lowest` at which a root has that real part."""
        if self.cross is None or self.spectrum is None:
            return lowest + crossings(self.at(lowest), self.diffusion, real)
        ladder = lowest + np.append(0, self.spectrum.limit * np.geomspace(1e-8, 1, 25))
        top = max(self.at(each).height_bound(real) for each in ladder)
        return lowest + crossings(self.at(lowest), self.cross.damped(-self.diffusion), real, top)


def groups_of(balance: Balance, state: np.ndarray, equation: Characteristic) -> Iterator[Group]:
    """About a uniform state, a diffusivity that depends on the species is simply its value there."""
    case = balance.case
    if case.mesh is None:
        yield Group(equation, np.zeros(len(state)), None)
        return
    transport, (spreading, free) = (
        transport_of(balance, state),
        diffusion_at(case, balance.spread(state), balance.t),
    )
    cross, leaks = equation.times(0.0), _leaks(balance, state)
    if transport is not None:
        own = transport.instant.diagonal()
        spreading, cross = own[:, None] + 0 * spreading, transport.damped(own)
    means = np.average(spreading, axis=1, weights=case.mesh.cell_sizes)
    for rows in equation.plus(cross, np.pi).blocks():
        between = cross.part(rows) if cross.part(rows).sizes.any() else None
        moves = (means[rows] > 0) | (between is not None and between.sizes.any(axis=1))
        moving, still = rows[moves], rows[~moves]
        if not len(moving):
            yield Group(equation.part(rows), means[rows], None)
            continue
        if between is None:
            profile, leak = (each[moving] / means[moving, None] for each in (spreading, leaks))
        else:
            profile, leak = np.ones_like(spreading[:1]), leaks[moving]
        inside = free[moving[0]]
        may_be_free = free[still].all() and (between is None or inside.all())
        same_nodes = (free[moving] == inside).all() and (may_be_free or (free[still] == inside).all())
        if not (_alike(profile) and same_nodes and _alike(leak[:, inside])):
            raise NoModes
        if not inside.any():
            names = ", ".join(case.species[row] for row in rows)
            raise InputError(f"[mesh]: the boundary holds {names} at every node. Use more cells.")
        yield Group(
            equation.part(rows), means[rows], spectrum_of(case.mesh, inside, profile[0], leak[0]), between
        )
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
                raise NoModes
            leaks[row] -= term.slopes[0]
    return leaks
