"""Symmetric matrices scaled to a unit diagonal, A = I - L - L^T, four at once on one pattern.

Edges are sorted by their upper node, so one pass over them is a triangular solve.
Vectors are padded with zeros to whole blocks of four nodes.
"""

from typing import Any, NamedTuple

import numpy as np

from spatialdde.model.compile.jit import helper, kernel
from spatialdde.solver.kernels.lanes import add_at, fold, like, load, load_block, root, store, tile, wide

# Functions that are constant on aggregates have too much energy in their steps, so Galerkin's coarse stiffness is
# scaled down. The mass is right as it is. This keeps the iterations nearly level as the mesh is refined.
COARSE_STIFFNESS = 0.4


class Matrix(NamedTuple):
    """Levels one after the other, the mesh's first. Level k starts at `nodes[k]` and at `edges[k]`."""

    nodes: np.ndarray
    edges: np.ndarray
    upper: np.ndarray
    lower: np.ndarray
    parent: np.ndarray  # each node's aggregate on the next level
    edge_parent: np.ndarray  # each edge's on the next level; a spare one if both ends share an aggregate
    weights: np.ndarray  # L
    scale: np.ndarray  # the diagonal to the power -1/2
    share: np.ndarray  # the scaled prolongation


@kernel
def scale_levels(a: Matrix, depth: int, row_sums: np.ndarray) -> None:
    """From the mesh's unscaled weights and row sums, make `depth` levels by Galerkin products, and scale them.

    A coarse weight is 0.4 times the sum of the weights between two aggregates; row sums add up as they are.
    Then L_ij = w_ij / sqrt(d_i d_j), with the diagonal d_i = row sum + sum_j w_ij.
    """
    zero, one = like(a.weights, 0.0), like(a.weights, 1.0)
    for edge in range(a.edges[1], len(a.weights)):
        store(a.weights, edge, zero)
    for node in range(a.nodes[1], len(row_sums)):
        store(row_sums, node, zero)
    for edge in range(a.edges[depth - 1]):
        add_at(a.weights, a.edge_parent[edge], load(a.weights, edge) * COARSE_STIFFNESS)
    for node in range(a.nodes[depth - 1]):
        add_at(row_sums, a.parent[node], load(row_sums, node))
    for edge in range(a.edges[depth]):
        add_at(row_sums, a.upper[edge], load(a.weights, edge))
        add_at(row_sums, a.lower[edge], load(a.weights, edge))
    for block in range(a.nodes[depth] // 4):
        store(a.scale, block, tile(one) / root(load_block(row_sums, block) + 1e-30))
    for edge in range(a.edges[depth]):
        store(
            a.weights,
            edge,
            load(a.weights, edge) * load(a.scale, a.upper[edge]) * load(a.scale, a.lower[edge]),
        )
    for node in range(a.nodes[depth - 1]):
        store(a.share, node, load(a.scale, a.parent[node]) / load(a.scale, node))


@kernel
def factor_chain(a: Matrix, row_sums: np.ndarray) -> None:
    """Gaussian elimination where each node's only lower neighbour is the one before it.

    With the row sums s, and w_i between i and i + 1: the pivot is d_i = s_i + w_i, the multiplier l_i = w_i / d_i,
    and s_(i+1) += l_i s_i.

    Leaves the multipliers in `weights` and the inverted pivots in `scale`. Working with row sums instead of
    the diagonal avoids cancellation, however stiff the matrix is.
    """
    for edge in range(a.edges[1]):
        weight, row_sum = load(a.weights, edge), load(row_sums, a.lower[edge])
        store(row_sums, a.lower[edge], row_sum + weight)
        store(a.weights, edge, weight / (row_sum + weight))
        add_at(row_sums, a.upper[edge], row_sum * load(a.weights, edge))
    for node in range(a.nodes[1]):
        store(a.scale, node, like(a.scale, 1.0) / load(row_sums, node))


@kernel
def solve_chain(a: Matrix, x: np.ndarray) -> None:
    """x = (I - L^T)^-1 D^-1 (I - L)^-1 x, with the multipliers L and the pivots D of `factor_chain`."""
    add_lower(a, 0, x, x)
    for block in range(a.nodes[1] // 4):
        store(x, block, load_block(x, block) * load_block(a.scale, block))
    add_upper(a, 0, x, x)


@helper
def add_lower(a: Matrix, level: int, x: np.ndarray, out: np.ndarray) -> None:
    """out += L x. With `out` for `x`, this solves with I - L."""
    for edge in range(a.edges[level], a.edges[level + 1]):
        add_at(out, a.upper[np.uint64(edge)], load(a.weights, edge) * load(x, a.lower[np.uint64(edge)]))


@helper
def add_upper(a: Matrix, level: int, x: np.ndarray, out: np.ndarray) -> None:
    """out += L^T x. With `out` for `x`, this solves with I - L^T."""
    for edge in range(a.edges[level + 1] - 1, a.edges[level] - 1, -1):
        add_at(out, a.lower[np.uint64(edge)], load(a.weights, edge) * load(x, a.upper[np.uint64(edge)]))


@helper
def add_neighbours(a: Matrix, x: np.ndarray, out: np.ndarray) -> None:
    """out += (L + L^T) x, on the mesh."""
    for edge in range(a.edges[1]):
        weight, upper, lower = load(a.weights, edge), a.upper[edge], a.lower[edge]
        add_at(out, upper, weight * load(x, lower))
        add_at(out, lower, weight * load(x, upper))


@helper
def cycle_down_and_up(a: Matrix, depth: int, x: np.ndarray, spare: np.ndarray) -> None:
    """A V-cycle with Gauss-Seidel sweeps, in place, all but the last backward sweep on the mesh.

    With M = I - L and B the next level's cycle, the whole is M^-T (I + L P B P^T L^T) M^-1.
    """
    zero = tile(like(x, 0.0))
    for level in range(depth - 1):
        add_lower(a, level, x, x)
        for block in range(a.nodes[level] // 4, a.nodes[level + 1] // 4):
            store(spare, block, zero)
        for block in range(a.nodes[level + 1] // 4, a.nodes[level + 2] // 4):
            store(x, block, zero)
        add_upper(a, level, x, spare)
        for node in range(a.nodes[level], a.nodes[level + 1]):
            add_at(x, a.parent[np.uint64(node)], load(a.share, node) * load(spare, node))
    add_lower(a, depth - 1, x, x)
    for level in range(depth - 2, -1, -1):
        add_upper(a, level + 1, x, x)
        for node in range(a.nodes[level], a.nodes[level + 1]):
            store(spare, node, load(a.share, node) * load(x, a.parent[np.uint64(node)]))
        add_lower(a, level, spare, x)


@helper
def dot(x: np.ndarray, y: np.ndarray, blocks: int) -> Any:
    total = wide(tile(like(x, 0.0)))
    for block in range(blocks):
        total += wide(load_block(x, block) * load_block(y, block))
    return fold(total)


@helper
def blend(out: np.ndarray, x: np.ndarray, by_x: Any, y: np.ndarray, by_y: Any, blocks: int) -> None:
    """out = by_x x + by_y y."""
    first, second = tile(like(out, by_x)), tile(like(out, by_y))
    for block in range(blocks):
        store(out, block, load_block(x, block) * first + load_block(y, block) * second)
