"""The sparsity pattern of a symmetric matrix, by edges."""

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
