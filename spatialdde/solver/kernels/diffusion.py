"""The diffusion operator, edge by edge, for four species at once.

With w the weight of the edge (i, j), (K u)_i is the sum of w (u_i - u_j): what leaves one node enters the
other exactly.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from spatialdde.model.jit import helper, kernel
from spatialdde.solver.kernels.lanes import lane, larger, like, load, pack, smaller, store


class Edges(NamedTuple):
    """Node i has the edges `start[i]` to `start[i + 1]`, each to a lower node."""

    start: np.ndarray
    lower: np.ndarray
    facing: np.ndarray  # (edges, 2): the third corner of the cell on either side
    stiffness: np.ndarray  # (edges, 2): -K_ij of either cell for a diffusivity of 1, over its 3 corners


@helper
def _weight(edges: Edges, edge: int, own: Any, diffusivity: np.ndarray) -> Any:
    """A cell's diffusivity is the mean of its corners'."""
    ends = own + load(diffusivity, edges.lower[edge])
    one_side = (ends + load(diffusivity, edges.facing[edge, 0])) * edges.stiffness[edge, 0]
    return one_side + (ends + load(diffusivity, edges.facing[edge, 1])) * edges.stiffness[edge, 1]


@helper
def gather(rows: np.ndarray, picks: np.ndarray, node: int) -> Any:
    return pack(rows[picks[0], node], rows[picks[1], node], rows[picks[2], node], rows[picks[3], node])


@kernel
def pack_diffusivity(
    rows: np.ndarray, picks: np.ndarray, floor: np.ndarray, out: np.ndarray, span: np.ndarray
) -> None:
    """Interleave four rows, raised to `floor`. `span` gets the least and the greatest, as they were."""
    least, greatest, lowest = like(span, np.inf), like(span, -np.inf), load(floor, 0)
    for node in range(rows.shape[1]):
        value = gather(rows, picks, node)
        least, greatest = smaller(value, least), larger(value, greatest)
        store(out, node, larger(lowest, value))
    store(span, 0, least)
    store(span, 1, greatest)


@kernel
def apply_diffusion(
    edges: Edges,
    diffusivity: np.ndarray,
    u: np.ndarray,
    picks: np.ndarray,
    packed: np.ndarray,
    out: np.ndarray,
) -> None:
    """out = K(diffusivity) u[picks]."""
    for node in range(u.shape[1]):
        value, own, leaving = gather(u, picks, node), load(diffusivity, node), like(out, 0.0)
        store(packed, node, value)
        for edge in range(edges.start[node], edges.start[node + 1]):
            other = edges.lower[edge]
            flow = _weight(edges, edge, own, diffusivity) * (value - load(packed, other))
            leaving += flow
            store(out, other, load(out, other) - flow)
        store(out, node, leaving)


@kernel
def add_lanes(packed: np.ndarray, factor: np.ndarray, rows: np.ndarray, targets: np.ndarray) -> None:
    for k in range(len(targets)):
        row, flat = rows[targets[k]], packed.reshape(-1)
        for node in range(len(factor)):
            row[node] += flat[4 * node + k] * factor[node]


@kernel
def refill(
    edges: Edges,
    diffusivity: np.ndarray,
    mass: np.ndarray,
    mass_edges: np.ndarray,
    factors: np.ndarray,
    weights: np.ndarray,
    shift: np.ndarray,
    diagonal: np.ndarray,
) -> None:
    """The matrix factors[0] M + factors[1] K, as its edge weights, its row sums and its diagonal.

    `mass_edges` holds M_ij of a consistent mass matrix, and is empty for a lumped one.
    """
    for node in range(len(mass)):
        own, total = load(diffusivity, node), like(weights, factors[0] * mass[node])
        store(shift, node, total)
        for edge in range(edges.start[node], edges.start[node + 1]):
            exact = _weight(edges, edge, own, diffusivity) * factors[1]
            if len(mass_edges):
                exact -= factors[0] * mass_edges[edge]
            weight, other = like(weights, exact), edges.lower[edge]
            store(weights, edge, weight)
            store(diagonal, other, load(diagonal, other) + weight)
            total += weight
        store(diagonal, node, total)


@kernel
def pack_right_side(
    rows: np.ndarray, picks: np.ndarray, mass: np.ndarray, scale: np.ndarray, out: np.ndarray
) -> None:
    factor = load(scale, 0)
    for node in range(len(mass)):
        store(out, node, gather(rows, picks, node) * factor * mass[node])


@kernel
def unpack_solution(solution: np.ndarray, scale: np.ndarray, rows: np.ndarray, targets: np.ndarray) -> None:
    """Where the solution is too small for its precision, the row keeps what it had: the local correction."""
    flat = solution.reshape(-1)
    for k in range(len(targets)):
        row, factor = rows[targets[k]], 1 / lane(load(scale, 0), k)
        for node in range(len(row)):
            value = flat[4 * node + k]
            row[node] = value * factor if value != 0 or abs(row[node]) > 1e-30 * factor else row[node]


@kernel
def solve_chain(
    start: np.ndarray,
    weights: np.ndarray,
    shift: np.ndarray,
    pivots: np.ndarray,
    right: np.ndarray,
    out: np.ndarray,
) -> None:
    """Gaussian elimination where each node's only lower neighbour is the node before it.

    Working with row sums instead of the diagonal avoids cancellation, however stiff the matrix is.
    """
    nodes, zero = len(start) - 1, like(out, 0.0)
    extra, carried = zero, zero
    for node in range(nodes):
        linked = node + 1 < nodes and start[node + 2] > start[node + 1]
        weight = load(weights, start[node + 1]) if linked else zero
        row_sum, value = load(shift, node) + extra, load(right, node) + carried
        inverse = like(out, 1.0) / (row_sum + weight)
        share = weight * inverse
        store(pivots, node, share)
        store(out, node, value * inverse)
        extra, carried = row_sum * share, value * share
    value = zero
    for node in range(nodes - 1, -1, -1):
        value = load(out, node) + load(pivots, node) * value
        store(out, node, value)


@kernel
def colour_greedily(start: np.ndarray, lower: np.ndarray, window: int, colours: np.ndarray) -> None:
    """Give neighbours within each window of consecutive nodes different colours."""
    for node in range(len(colours)):
        taken = 0
        for edge in range(start[node], start[node + 1]):
            if lower[edge] // window == node // window:
                taken |= 1 << colours[lower[edge]]
        colour = 0
        while taken >> colour & 1 and colour < 60:
            colour += 1
        colours[node] = colour
