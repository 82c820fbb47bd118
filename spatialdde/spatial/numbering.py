"""The solver's numbering of the nodes: with neighbours near each other, and one number for periodic twins."""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from spatialdde.mesh.mesh import Mesh
from spatialdde.spatial.periodic import twins

SIDES = {2: np.array([(0, 1)]), 3: np.array([(0, 1), (1, 2), (2, 0)])}  # by the number of a cell's corners


class Numbering(NamedTuple):
    """The solver's node k is the mesh's `order[k]`, and the mesh's node n is the solver's `rank[n]`."""

    order: np.ndarray
    rank: np.ndarray


_known: WeakKeyDictionary[Mesh, Numbering] = WeakKeyDictionary()


def numbering_of(mesh: Mesh) -> Numbering:
    if mesh not in _known:
        kept, joined = np.unique(twins(mesh), return_inverse=True)
        if mesh.dimension == 1:
            order = np.argsort(mesh.points[kept, 0], kind="stable")
        else:
            order = _banded_order(joined[mesh.cells[:, SIDES[3]]].reshape(-1, 2), len(kept))
        _known[mesh] = Numbering(kept[order], np.argsort(order)[joined])
    return _known[mesh]


def _banded_order(pairs: np.ndarray, nodes: int) -> np.ndarray:
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    graph = coo_array(
        (np.ones(len(pairs), dtype=bool), tuple(pairs.T.astype(np.int32))), shape=(nodes, nodes)
    )
    return reverse_cuthill_mckee((graph + graph.T).tocsr(), symmetric_mode=True).astype(np.int64)
