"""Two iterative solvers for A x = b, on four systems at once that share a pattern.

Both start from zero and stop when sum(r^2 / mass) has fallen by the factor `goal` in every lane. They return
the number of iterations, or -1 if they did not get there.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from spatialdde.model.jit import helper, kernel
from spatialdde.solver.kernels.lanes import LANES, fold, lane, like, load, load_block, pack, store, tile, wide

_TINY = 1e-300  # keeps a lane whose right side is zero at zero
_OVERCORRECTION = 1.5  # corrections that are constant on each aggregate come out too small


class Matrix(NamedTuple):
    """Levels one after the other: level k has the nodes `levels[k]` to `levels[k + 1]`, the mesh's first."""

    levels: np.ndarray
    start: np.ndarray
    lower: np.ndarray
    parent: np.ndarray  # each node's aggregate on the next level
    edge_parent: np.ndarray  # each edge's on the next level; a spare one if both ends share an aggregate
    weights: np.ndarray  # -A_ij
    shift: np.ndarray  # the row sums
    diagonal: np.ndarray
    inverse: np.ndarray  # of the diagonal
    inverse_mass: np.ndarray


@kernel
def coarsen(a: Matrix, depth: int) -> None:
    """Fill the first `depth` levels from the mesh's, as Galerkin products, and invert their diagonals."""
    zero = like(a.weights, 0.0)
    for level in range(1, depth):
        fine, first, last = a.levels[level - 1], a.levels[level], a.levels[level + 1]
        for edge in range(a.start[first], a.start[last]):
            store(a.weights, edge, zero)
        store(a.weights, len(a.weights) - 1, zero)
        for node in range(first, last):
            store(a.shift, node, zero)
        for edge in range(a.start[fine], a.start[first]):
            store(
                a.weights, a.edge_parent[edge], load(a.weights, a.edge_parent[edge]) + load(a.weights, edge)
            )
        for node in range(fine, first):
            store(a.shift, a.parent[node], load(a.shift, a.parent[node]) + load(a.shift, node))
        for node in range(first, last):
            total = load(a.shift, node)
            for edge in range(a.start[node], a.start[node + 1]):
                store(a.diagonal, a.lower[edge], load(a.diagonal, a.lower[edge]) + load(a.weights, edge))
                total += load(a.weights, edge)
            store(a.diagonal, node, total)
    one = tile(like(a.weights, 1.0))
    for block in range((a.levels[depth] + 3) // 4):
        store(a.inverse, block, one / load_block(a.diagonal, block))


@helper
def _from_below(a: Matrix, node: int, x: np.ndarray, total: Any) -> Any:
    for edge in range(a.start[node], a.start[node + 1]):
        total += load(a.weights, edge) * load(x, a.lower[edge])
    return total


@helper
def _send_below(a: Matrix, node: int, value: Any, out: np.ndarray) -> None:
    for edge in range(a.start[node], a.start[node + 1]):
        store(out, a.lower[edge], load(out, a.lower[edge]) + load(a.weights, edge) * value)


@helper
def _cycle(a: Matrix, depth: int, b: np.ndarray, x: np.ndarray, spare: np.ndarray) -> None:
    """A V-cycle, with one Gauss-Seidel sweep forward on the way down and one backward on the way up."""
    zero = like(x, 0.0)
    for level in range(depth):
        first, last = a.levels[level], a.levels[level + 1]
        for node in range(first, last):
            value = _from_below(a, node, x, load(b, node)) * load(a.inverse, node)
            store(x, node, value)
            store(spare, node, zero)
            if level + 1 < depth:
                _send_below(a, node, value, spare)
        if level + 1 < depth:  # `spare` now holds the residual
            for node in range(last, a.levels[level + 2]):
                store(b, node, zero)
            for node in range(first, last):
                store(b, a.parent[node], load(b, a.parent[node]) + load(spare, node))
                store(spare, node, zero)
    for level in range(depth - 1, -1, -1):
        first, last = a.levels[level], a.levels[level + 1]
        if level + 1 < depth:
            for node in range(first, last):
                store(x, node, load(x, node) + load(x, a.parent[node]) * _OVERCORRECTION)
        for back in range(last - first):
            node = last - 1 - back
            value = _from_below(a, node, x, load(b, node) + load(spare, node)) * load(a.inverse, node)
            store(x, node, value)
            _send_below(a, node, value, spare)


@helper
def _multiply(a: Matrix, x: np.ndarray, out: np.ndarray) -> None:
    zero = like(x, 0.0)
    for node in range(a.levels[1]):
        value, total = load(x, node), zero
        for edge in range(a.start[node], a.start[node + 1]):
            weight, other = load(a.weights, edge), a.lower[edge]
            total += weight * load(x, other)
            store(out, other, load(out, other) - weight * value)
        store(out, node, load(a.diagonal, node) * value - total)


@helper
def _dot(x: np.ndarray, y: np.ndarray, nodes: int) -> Any:
    total = wide(tile(like(x, 0.0)))
    for block in range(nodes // 4):
        total += wide(load_block(x, block) * load_block(y, block))
    result = fold(total)
    for node in range(nodes - nodes % 4, nodes):
        result += wide(load(x, node) * load(y, node))
    return result


@helper
def _blend(out: np.ndarray, keep: Any, x: np.ndarray, add: Any, nodes: int) -> None:
    """out = keep out + add x."""
    keep_, add_ = like(out, keep), like(out, add)
    for block in range(nodes // 4):
        store(out, block, load_block(out, block) * tile(keep_) + load_block(x, block) * tile(add_))
    for node in range(nodes - nodes % 4, nodes):
        store(out, node, load(out, node) * keep_ + load(x, node) * add_)


@helper
def _product(x: np.ndarray, y: np.ndarray, out: np.ndarray, nodes: int) -> None:
    for block in range((nodes + 3) // 4):
        store(out, block, load_block(x, block) * load_block(y, block))


@helper
def _size(a: Matrix, r: np.ndarray, spare: np.ndarray) -> Any:
    _product(r, a.inverse_mass, spare, a.levels[1])
    return _dot(r, spare, a.levels[1])


@helper
def _reached(size: Any, limit: Any) -> bool:
    done = True
    for k in range(LANES):
        done &= lane(size, k) <= lane(limit, k)
    return done


@kernel
def multigrid_cg(
    a: Matrix, depth: int, goal: np.ndarray, r: np.ndarray, x: np.ndarray, work: np.ndarray
) -> int:
    """Conjugate gradients, preconditioned by a V-cycle. `r` starts as b."""
    nodes, z, p, q = a.levels[1], work[0], work[1], work[2]
    one, zero = like(goal, 1.0), like(goal, 0.0)
    limit, before = _size(a, r, q) * load(goal, 0), one
    for iteration in range(200):
        _cycle(a, depth, r, z, q)
        now = _dot(r, z, nodes)
        if iteration == 0:
            for block in range((nodes + 3) // 4):
                store(p, block, load_block(z, block))
                store(x, block, tile(zero))
        else:
            _blend(p, now / (before + _TINY), z, one, nodes)
        _multiply(a, p, q)
        length, before = now / (_dot(p, q, nodes) + _TINY), now
        _blend(x, one, p, length, nodes)
        _blend(r, one, q, zero - length, nodes)
        if _reached(_size(a, r, q), limit):
            return iteration + 1
    return -1


@helper
def _root(v: Any) -> Any:
    return pack(math.sqrt(lane(v, 0)), math.sqrt(lane(v, 1)), math.sqrt(lane(v, 2)), math.sqrt(lane(v, 3)))


@helper
def _normalise(v: np.ndarray, spare: np.ndarray, a: Matrix) -> Any:
    length = _root(_size(a, v, spare))
    _blend(v, length / (length * length + 1e-60), v, length * 0.0, a.levels[1])
    return length


@kernel
def jacobi_gmres(
    a: Matrix, goal: np.ndarray, r: np.ndarray, x: np.ndarray, work: np.ndarray, small: np.ndarray
) -> int:
    """Restarted GMRES with the diagonal as right preconditioner. `r` starts as b.

    `work` holds the basis and one spare vector. `small` holds the triangular factor by columns, then the
    cosines, the sines and the rotated right side.
    """
    nodes, restart, spare = a.levels[1], len(work) - 2, work[-1]
    cosines, sines, right = small[-3], small[-2], small[-1]
    one, zero = like(goal, 1.0), like(goal, 0.0)
    limit, iterations = _size(a, r, spare) * load(goal, 0), 0
    for block in range((nodes + 3) // 4):
        store(x, block, tile(zero))
    while iterations < 3000:
        for block in range((nodes + 3) // 4):
            store(work[0], block, load_block(r, block))
        store(right, 0, _normalise(work[0], spare, a))
        used, done = 0, False
        while used < restart and not done:
            new, column = work[used + 1], small[used]
            _product(work[used], a.inverse, spare, nodes)
            _multiply(a, spare, new)
            _product(new, a.inverse_mass, spare, nodes)
            for k in range(used + 1):
                store(column, k, _dot(spare, work[k], nodes))
                _blend(new, one, work[k], zero - load(column, k), nodes)
            below = _normalise(new, spare, a)
            for k in range(used):
                upper, lower, cosine, sine = (
                    load(column, k),
                    load(column, k + 1),
                    load(cosines, k),
                    load(sines, k),
                )
                store(column, k, cosine * upper + sine * lower)
                store(column, k + 1, cosine * lower - sine * upper)
            pivot = load(column, used)
            length = _root(pivot * pivot + below * below) + _TINY
            store(column, used, length)
            store(cosines, used, pivot / length)
            store(sines, used, below / length)
            left = zero - load(right, used) * load(sines, used)
            store(right, used, load(right, used) * load(cosines, used))
            store(right, used + 1, left)
            used, iterations, done = used + 1, iterations + 1, _reached(left * left, limit)
        _add_gmres_solution(a, used, x, work, small)
        if done:
            return iterations
        _multiply(a, spare, work[0])
        _blend(r, one, work[0], zero - one, nodes)
    return -1


@helper
def _add_gmres_solution(a: Matrix, used: int, x: np.ndarray, work: np.ndarray, small: np.ndarray) -> None:
    """Leaves what it added in the spare vector."""
    nodes, right, spare, one = a.levels[1], small[-1], work[-1], like(small, 1.0)
    for k in range(used - 1, -1, -1):
        weight = load(right, k) / load(small[k], k)
        for earlier in range(k):
            store(right, earlier, load(right, earlier) - load(small[k], earlier) * weight)
        _blend(spare, one * (0.0 if k == used - 1 else 1.0), work[k], weight, nodes)
    _product(spare, a.inverse, spare, nodes)
    _blend(x, one, spare, one, nodes)
