"""The diffusion operator, edge by edge, for four species at once.

With w the weight of the edge (i, j), (K u)_i is the sum of w (u_i - u_j): what leaves one node enters the
other exactly.
"""

from typing import Any, NamedTuple

import numpy as np

from spatialdde.model.compile.intrinsics import choose
from spatialdde.model.compile.jit import helper, kernel
from spatialdde.solver.kernels.lanes import (
    add_at,
    flattened,
    lane,
    larger,
    like,
    load,
    load_block,
    smaller,
    store,
    tile,
)


class Edges(NamedTuple):
    upper: np.ndarray
    lower: np.ndarray
    left: np.ndarray  # the third corner of the cell on either side
    right: np.ndarray
    left_stiffness: np.ndarray  # -K_ij of that cell for a diffusivity of 1, over its 3 corners
    right_stiffness: np.ndarray


@helper
def _weight(edges: Edges, edge: int, diffusivity: np.ndarray) -> Any:
    """w = -sum of K_ij D over the edge's cells, with K for a diffusivity of 1 and D the mean at its corners."""
    ends = load(diffusivity, edges.upper[edge]) + load(diffusivity, edges.lower[edge])
    one_side = (ends + load(diffusivity, edges.left[edge])) * edges.left_stiffness[edge]
    return one_side + (ends + load(diffusivity, edges.right[edge])) * edges.right_stiffness[edge]


@helper
def interleave(rows: np.ndarray, sources: np.ndarray, out: np.ndarray) -> None:
    a, b, c, d, flat = rows[sources[0]], rows[sources[1]], rows[sources[2]], rows[sources[3]], flattened(out)
    for node in range(len(a)):
        flat[4 * node], flat[4 * node + 1] = a[node], b[node]
        flat[4 * node + 2], flat[4 * node + 3] = c[node], d[node]


@kernel
def pack_diffusivity(
    rows: np.ndarray, sources: np.ndarray, floor: float, out: np.ndarray, span: np.ndarray
) -> None:
    """Interleave four rows, raised to `floor`. `span` gets the least and the greatest, as they were."""
    interleave(rows, sources, out)
    least, greatest, lowest = like(span, np.inf), like(span, -np.inf), like(span, floor)
    for node in range(rows.shape[1]):
        value = load(out, node)
        least, greatest = smaller(value, least), larger(value, greatest)
        store(out, node, larger(lowest, value))
    store(span, 0, least)
    store(span, 1, greatest)


@kernel
def add_diffusion(
    edges: Edges,
    diffusivity: np.ndarray,
    u: np.ndarray,
    sources: np.ndarray,
    factor: np.ndarray,
    work: np.ndarray,
    out: np.ndarray,
    targets: np.ndarray,
) -> None:
    """out[targets] += factor K(diffusivity) u[sources]."""
    packed, leaving = work[0], work[1]
    interleave(u, sources, packed)
    for block in range(len(leaving) // 4):
        store(leaving, block, tile(like(leaving, 0.0)))
    for edge in range(len(edges.upper)):
        upper, lower = edges.upper[edge], edges.lower[edge]
        flow = _weight(edges, edge, diffusivity) * (load(packed, upper) - load(packed, lower))
        add_at(leaving, upper, flow)
        add_at(leaving, lower, flow * -1.0)
    for k in range(len(targets)):
        row, flat = out[targets[k]], flattened(leaving[0, k:])
        for node in range(len(factor)):
            row[node] += flat[4 * node] * factor[node]


@kernel
def refill(
    edges: Edges, diffusivity: np.ndarray, mass_edges: np.ndarray, unit: float, weights: np.ndarray
) -> None:
    """The edge weights of unit (M + K), which are unit (w - M_ij).

    `mass_edges` holds M_ij, and is empty for a lumped mass.
    """
    for edge in range(len(edges.upper)):
        weight = _weight(edges, edge, diffusivity)
        store(weights, edge, (weight - mass_edges[edge] if len(mass_edges) else weight) * unit)


@kernel
def drift(new: np.ndarray, factor: float, old: np.ndarray, floor: float) -> float:
    """The largest relative change at a node: max |factor new - old| / (old + floor)."""
    worst, largest = tile(like(old, 0.0)), 0.0
    for block in range(len(old) // 4):
        before = load_block(old, block)
        change = (load_block(new, block) * factor - before) / (before + floor)
        worst = larger(change * change, worst)
    for k in range(16):
        largest = max(largest, lane(worst, k))
    return largest**0.5


@kernel
def pack_right_side(
    rows: np.ndarray, sources: np.ndarray, scale: np.ndarray, factor: np.ndarray, out: np.ndarray
) -> None:
    """out = factor scale rows[sources]. The scale comes first, as the rows may not fit the precision of `out`."""
    a, b, c, d, flat = rows[sources[0]], rows[sources[1]], rows[sources[2]], rows[sources[3]], flattened(out)
    by_a, by_b, by_c, by_d = scale[0], scale[1], scale[2], scale[3]
    for node in range(len(a)):
        flat[4 * node], flat[4 * node + 1] = a[node] * by_a, b[node] * by_b
        flat[4 * node + 2], flat[4 * node + 3] = c[node] * by_c, d[node] * by_d
    for block in range((len(a) + 3) // 4):
        store(out, block, load_block(out, block) * load_block(factor, block))


@kernel
def unpack_solution(
    solution: np.ndarray, factor: np.ndarray, scale: np.ndarray, rows: np.ndarray, targets: np.ndarray
) -> None:
    """Where the solution is too small for its precision, the row keeps what it had: the local correction.

    A subnormal number counts as zero. Rounding can carry one across the whole mesh undiminished.
    """
    lost = 1e-36 if solution.itemsize == 4 else 1e-300
    for block in range((rows.shape[1] + 3) // 4):
        store(solution, block, load_block(solution, block) * load_block(factor, block))
    for k in range(len(targets)):
        row, flat, size = rows[targets[k]], flattened(solution[0, k:]), 1 / scale[k]
        for node in range(len(row)):
            value, before = choose(abs(flat[4 * node]) < lost, 0.0, flat[4 * node]), row[node]
            row[node] = choose((value == 0) & (abs(before) <= 1e-30 * size), before, value * size)
