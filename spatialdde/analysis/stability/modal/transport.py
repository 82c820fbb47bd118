"""Taxis, cross-diffusion and memory about a uniform state, where each is a multiple of the Laplacian."""

import numpy as np

from spatialdde.analysis.stability.equilibrium import Balance, NoModes, is_uniform
from spatialdde.analysis.stability.roots.characteristic import Characteristic, Delay
from spatialdde.analysis.stability.steady.search import rest_of
from spatialdde.model.expressions.spatial import moving_operators
from spatialdde.solver.space.elements import Elements, diagonal


def transport_of(balance: Balance, state: np.ndarray) -> Characteristic | None:
    """The diffusivities between the species, present and delayed; None if each only diffuses by itself.

    They are read off the one linearisation, each of whose blocks must be a I + d Laplacian on the free nodes.
    """
    case, count = balance.case, len(state)
    system = case.equations.system
    has_more = (
        system.transports or moving_operators(system.terms) or any(each.is_tied for each in system.dirichlet)
    )
    if case.mesh is None or not has_more:
        return None
    rest = rest_of(case, state, balance.t)
    linear, equations = rest.linear, rest.equations
    linear.require_finite()
    equations.check_diffusion(rest.state)
    if (
        linear.has_rest
        or equations.problem.boundary.ties
        or linear.shape[0] > count
        or equations.smeared(rest.state)
    ):
        raise NoModes
    elements, nodes = Elements(case.mesh, in_solver_order=True), linear.shape[1]
    laplacian = (diagonal(-1 / elements.sizes) @ elements.stiffness(np.ones(len(case.mesh.cells)))).tocsr()
    matrices: dict[Delay, np.ndarray] = {}
    for reading, whole in zip(linear.readings, linear.blocks, strict=True):
        for row in np.unique(whole.indices // nodes).tolist():
            free = np.flatnonzero(equations.has_mass[row])
            block = whole.tocsr()[row * nodes + free]
            if not block.nnz:
                continue
            size, sums, own = abs(block).max(), block.sum(axis=1), block[np.arange(len(free)), free]
            slope, spread = sums[0], (own[0] - sums[0]) / laplacian[free[0], free[0]]
            miss = abs(block - (diagonal(np.full(nodes, slope)) + spread * laplacian)[free]).max()
            if miss > 1e-11 * size or not is_uniform(reading.lag):
                raise NoModes
            if abs(own[0] - sums[0]) > 1e-13 * size:
                delay = Delay(float(reading.lag[0]), reading.spread)
                matrices.setdefault(delay, np.zeros((count, count)))[row, reading.row] += spread
    return Characteristic(matrices.pop(Delay(0.0, None), np.zeros((count, count))), matrices)
