"""Sparsity patterns, and the order of nodes that makes passes over them fast."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

if TYPE_CHECKING:
    from scipy.sparse import csr_array


class Pattern(NamedTuple):
    """The two ends of each edge, sorted by the upper one."""

    upper: np.ndarray
    lower: np.ndarray

    def matrix(self, weights: np.ndarray, row_sums: np.ndarray) -> csr_array:
        """The symmetric matrix with -weights off its diagonal."""
        from scipy import sparse

        places = (self.upper.astype(np.int32), self.lower.astype(np.int32))
        below = sparse.csr_array((weights, places), shape=(len(row_sums),) * 2)
        around = below + below.T
        return (sparse.diags_array(row_sums + around.sum(axis=1)) - around).tocsr()


def pattern_of(pairs: np.ndarray, nodes: int) -> tuple[Pattern, np.ndarray]:
    """The distinct edges among pairs of nodes, and the edge of each pair."""
    first, second = pairs.astype(np.int64).T
    keys, edge = np.unique(np.maximum(first, second) * nodes + np.minimum(first, second), return_inverse=True)
    return Pattern(*(ends.astype(np.uint32) for ends in np.divmod(keys, nodes))), edge


def banded_order(pairs: np.ndarray, nodes: int) -> np.ndarray:
    """An order with neighbours near each other, for the cache."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    graph = coo_array(
        (np.ones(len(pairs), dtype=bool), tuple(pairs.T.astype(np.int32))), shape=(nodes, nodes)
    )
    return reverse_cuthill_mckee((graph + graph.T).tocsr(), symmetric_mode=True).astype(np.int64)


def inverse(order: np.ndarray) -> np.ndarray:
    rank = np.empty_like(order)
    rank[order] = np.arange(len(order))
    return rank
