"""Sparsity patterns, and the numbering of nodes that makes passes over them fast."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from spatialdde.solver.kernels.diffusion import colour_greedily

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_WINDOW = 1024  # nodes that are reordered among themselves


class Pattern(NamedTuple):
    """Edges sorted by their upper node; those of node i are `start[i]` to `start[i + 1]`."""

    start: np.ndarray
    lower: np.ndarray

    @property
    def upper(self) -> np.ndarray:
        return np.repeat(np.arange(len(self.start) - 1, dtype=np.int32), np.diff(self.start))

    def matrix(self, weights: np.ndarray, row_sums: np.ndarray) -> csr_array:
        """The symmetric matrix with -weights off its diagonal."""
        from scipy import sparse

        below = sparse.csr_array(
            (weights, self.lower.astype(np.int32), self.start.astype(np.int32)), shape=(len(row_sums),) * 2
        )
        around = below + below.T
        return (sparse.diags_array(row_sums + around.sum(axis=1)) - around).tocsr()


def pattern_of(pairs: np.ndarray, nodes: int) -> tuple[Pattern, np.ndarray]:
    """The distinct edges among pairs of nodes, and the edge of each pair."""
    first, second = pairs.astype(np.int64).T
    keys, edge = np.unique(np.maximum(first, second) * nodes + np.minimum(first, second), return_inverse=True)
    upper, lower = np.divmod(keys, nodes)
    start = np.searchsorted(upper, np.arange(nodes + 1))
    return Pattern(start.astype(np.uint32), lower.astype(np.uint32)), edge


def sweep_order(pairs: np.ndarray, nodes: int) -> np.ndarray:
    """Neighbours near each other for the cache, but never next to each other, so that a Gauss-Seidel sweep
    does not wait for its own results; and rows of equal length together, so that their loops are predicted.
    """
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    graph = coo_array(
        (np.ones(len(pairs), dtype=bool), tuple(pairs.T.astype(np.int32))), shape=(nodes, nodes)
    )
    banded = reverse_cuthill_mckee((graph + graph.T).tocsr(), symmetric_mode=True)
    pattern, _ = pattern_of(np.argsort(banded)[pairs], nodes)
    colours = np.zeros(nodes, dtype=np.int64)
    colour_greedily(pattern.start, pattern.lower, _WINDOW, colours)
    group = np.arange(nodes) // _WINDOW * 64 + colours
    upper = pattern.upper
    lengths = np.bincount(
        np.where(group[upper] > group[pattern.lower], upper, pattern.lower), minlength=nodes
    )
    return banded[np.lexsort((lengths, group))].astype(np.int64)
