"""The reactions' share of a Picard correction: a small linear solve at each node, written out symbolically."""

from functools import lru_cache, reduce

import numpy as np

from spatialdde.model.expressions.graph import ONE, ZERO, Node, node, total, where
from spatialdde.model.system import System
from spatialdde.solver.algebra.step_equations import A
from spatialdde.solver.space.linearisation import partials_by_row

Entries = dict[tuple[int, int], Node]
_MOST_OPERATIONS = 1500  # of the elimination; a denser system keeps only its diagonal, to compile quickly


@lru_cache(maxsize=64)
def local_corrections(system: System, taps: tuple[Node, ...]) -> tuple[Node, ...]:
    """y with (a - J) y = the residual, and then two numbers that are not positive where J outgrows a.

    That happens where the solution grows faster than the step can follow. The first is the least det(I - J / a)
    of a block of coupled rows, and the second the least pivot. Rows of derivatives share their partners' J.
    """
    size = system.base_rows
    masks = {each.row: each.mask for each in system.dirichlet}
    jacobian = {
        (row, leaf.value): where(masks[row], ZERO, entry) if row in masks else entry
        for leaf, entries in partials_by_row(system.rates[:size], taps, size).items()
        for row, entry in entries.items()
    }
    lower, upper = (
        _factored(jacobian, size)
        or _factored({(k, k): jacobian.get((k, k), ZERO) for k in range(size)}, size)
        or ({}, {})
    )
    inverses = [ONE / upper[k, k] for k in range(size)]
    corrections: list[Node] = []
    for first in range(0, len(system.names), size):
        y: list[Node] = []
        for k in range(size):
            y.append(
                node("row", value=first + k) - total(lower[k, j] * y[j] for j in range(k) if (k, j) in lower)
            )
        for k in reversed(range(size)):
            y[k] = (
                y[k] - total(upper[k, j] * y[j] for j in range(k + 1, size) if (k, j) in upper)
            ) * inverses[k]
        corrections += y
    determinants = [
        reduce(Node.__mul__, (upper[k, k] / A for k in block)) for block in _coupled_blocks(jacobian, size)
    ]
    pivots = [upper[k, k] for k in range(size)]
    return (*corrections, *(reduce(lambda a, b: node("min", a, b), each) for each in (determinants, pivots)))


def _factored(jacobian: Entries, size: int) -> tuple[Entries, Entries] | None:
    """L and U of a - J, without pivoting: a bad pivot stalls the iteration, and Newton's method takes over.

    Gaussian elimination: for each k and all i, j > k, L_ik = U_ik / U_kk and U_ij -= L_ik U_kj.
    """
    upper = {place: -entry for place, entry in jacobian.items()}
    upper |= {(k, k): A - jacobian.get((k, k), ZERO) for k in range(size)}
    lower: Entries = {}
    operations = 0
    for k in range(size):
        columns = [j for j in range(k + 1, size) if (k, j) in upper]
        for row in (row for row in range(k + 1, size) if (row, k) in upper):
            lower[row, k] = upper.pop((row, k)) * (ONE / upper[k, k])
            upper |= {(row, j): upper.get((row, j), ZERO) - lower[row, k] * upper[k, j] for j in columns}
            operations += len(columns)
        if operations > _MOST_OPERATIONS:
            return None
    return lower, upper


def _coupled_blocks(jacobian: Entries, size: int) -> list[tuple[int, ...]]:
    """The sets of rows that all feed back on each other."""
    reaches = np.eye(size)
    for place in jacobian:
        reaches[place] = 1.0
    for _ in range(size.bit_length()):
        reaches = np.sign(reaches @ reaches)
    return sorted({tuple(np.flatnonzero(row).tolist()) for row in reaches * reaches.T})
