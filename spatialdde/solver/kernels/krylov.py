"""Two iterative solvers for A x = b, on four systems at once.

Both start from zero and stop when the squared residual has fallen by the factor `goal` in every lane. They
return the number of iterations, or -1 if they did not get there.
"""

from typing import Any

import numpy as np

from spatialdde.model.compile.jit import helper, kernel
from spatialdde.solver.kernels.lanes import LANES, fold, lane, like, load, load_block, root, store, tile, wide
from spatialdde.solver.kernels.matrix import (
    Matrix,
    add_lower,
    add_neighbours,
    add_upper,
    blend,
    cycle_down_and_up,
    dot,
)

_TINY = 1e-300  # keeps a lane whose right side is zero at zero
_MOST_CYCLES, _MOST_GMRES_ITERATIONS = 200, 3000


@helper
def _reached(size: Any, limit: Any) -> bool:
    done = True
    for k in range(LANES):
        done &= lane(size, k) <= lane(limit, k)
    return done


@kernel
def multigrid_cg(
    a: Matrix, depth: int, norm: np.ndarray, goal: np.ndarray, r: np.ndarray, x: np.ndarray, work: np.ndarray
) -> int:
    """Conjugate gradients, preconditioned by a V-cycle. `r` starts as b, and is measured as sum(norm r^2).

    With z the cycle applied to r: p = z + (r.z / the last r.z) p, s = r.z / p.Ap, x += s p, r -= s A p.
    """
    blocks, z, az, p, ap = a.nodes[1] // 4, work[0], work[1], work[2], work[3]
    nothing = tile(like(x, 0.0))
    size = wide(nothing)
    for block in range(blocks):
        residual = load_block(r, block)
        size += wide(load_block(norm, block) * residual * residual)
        store(z, block, residual)
    limit, before = fold(size) * load(goal, 0), fold(size)
    for iteration in range(_MOST_CYCLES):
        cycle_down_and_up(a, depth, z, az)
        # With z = M^-T y, A z = y - L z: half a product. `az` and `ap` hold the negatives.
        for block in range(blocks):
            store(az, block, nothing - load_block(z, block))
        add_upper(a, 0, z, z)
        add_lower(a, 0, z, az)
        now = dot(r, z, blocks)
        turn, curvature = tile(like(x, now / (before + _TINY))), wide(nothing)
        for block in range(blocks):
            along, image = load_block(z, block), load_block(az, block)
            if iteration:
                along, image = along + turn * load_block(p, block), image + turn * load_block(ap, block)
            store(p, block, along)
            store(ap, block, image)
            curvature -= wide(along * image)
        length, before, size = tile(like(x, now / (fold(curvature) + _TINY))), now, wide(nothing)
        for block in range(blocks):
            residual = load_block(r, block) + length * load_block(ap, block)
            store(x, block, (load_block(x, block) if iteration else nothing) + length * load_block(p, block))
            store(r, block, residual)
            store(z, block, residual)
            size += wide(load_block(norm, block) * residual * residual)
        if _reached(fold(size), limit):
            return iteration + 1
    return -1


@helper
def _normalise(v: np.ndarray, blocks: int) -> Any:
    length = root(dot(v, v, blocks))
    blend(v, v, length / (length * length + 1e-60), v, 0.0, blocks)
    return length


@kernel
def jacobi_gmres(
    a: Matrix, goal: np.ndarray, r: np.ndarray, x: np.ndarray, basis: np.ndarray, small: np.ndarray
) -> int:
    """Restarted GMRES. The scaling to a unit diagonal is the Jacobi preconditioner. `r` starts as b.

    With Arnoldi's A V_k = V_(k+1) H, each cycle adds V_k y to x, where y minimises the norm of |b - A x| e_1 - H y.
    `small` holds the triangular factor by columns, then the cosines, the sines and the rotated right side.
    """
    blocks, right = a.nodes[1] // 4, small[-1]
    limit, iterations = dot(r, r, blocks) * load(goal, 0), 0
    blend(x, r, 0.0, r, 0.0, blocks)
    blend(basis[0], r, 1.0, r, 0.0, blocks)
    while iterations < _MOST_GMRES_ITERATIONS:
        store(right, 0, _normalise(basis[0], blocks))
        used, done = 0, False
        while used < len(basis) - 1 and not done:
            left = _rotate(small, used, _next_vector(a, basis, used, small[used]))
            used, done = used + 1, _reached(left * left, limit)
        iterations += used
        for k in range(used - 1, -1, -1):
            weight = load(right, k) / load(small[k], k)
            for earlier in range(k):
                store(right, earlier, load(right, earlier) - load(small[k], earlier) * weight)
            blend(x, x, 1.0, basis[k], weight, blocks)
        if done:
            return iterations
        blend(basis[0], r, 1.0, x, -1.0, blocks)
        add_neighbours(a, x, basis[0])
    return -1


@helper
def _next_vector(a: Matrix, basis: np.ndarray, used: int, column: np.ndarray) -> Any:
    """One Arnoldi step; returns the new vector's length. As A is symmetric, only two overlaps are not zero.

    h_(k+1) v_(k+1) = A v_k - h_k v_k - h_(k-1) v_(k-1), with h_j = v_j . A v_k and |v_(k+1)| = 1.
    """
    blocks, new = a.nodes[1] // 4, basis[used + 1]
    blend(new, basis[used], -1.0, basis[used], 0.0, blocks)
    add_neighbours(a, basis[used], new)
    for k in range(used):
        store(column, k, like(column, 0.0))
    for k in range(max(used - 1, 0), used + 1):
        overlap = dot(new, basis[k], blocks)
        blend(new, new, -1.0 if k == used else 1.0, basis[k], overlap * (1.0 if k == used else -1.0), blocks)
        store(column, k, overlap * -1.0)
    return _normalise(new, blocks)


@helper
def _rotate(small: np.ndarray, used: int, below: Any) -> Any:
    """Make the newest column triangular by Givens rotations; returns the residual that is left.

    The new one has (c, s) = (pivot, below) / sqrt(pivot^2 + below^2), and turns the right side g into (c g, -s g).
    """
    column, cosines, sines, right = small[used], small[-3], small[-2], small[-1]
    for k in range(used):
        upper, lower, cosine, sine = load(column, k), load(column, k + 1), load(cosines, k), load(sines, k)
        store(column, k, cosine * upper + sine * lower)
        store(column, k + 1, cosine * lower - sine * upper)
    pivot = load(column, used)
    length = root(pivot * pivot + below * below) + _TINY
    store(column, used, length)
    store(cosines, used, pivot / length)
    store(sines, used, below / length)
    store(right, used + 1, load(right, used) * load(sines, used) * -1.0)
    store(right, used, load(right, used) * load(cosines, used))
    return load(right, used + 1)
