"""The levels of the compiled multigrid: PyAMG groups the nodes once, and only the weights change later."""

from __future__ import annotations

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from spatialdde.solver.kernels.lanes import padded
from spatialdde.solver.kernels.matrix import COARSE_STIFFNESS
from spatialdde.solver.kernels.memory import rehoused
from spatialdde.solver.space.operators import Operators
from spatialdde.solver.space.pattern import Pattern, pattern_of

_FEWEST_NODES = 8
_known: WeakKeyDictionary[Operators, Hierarchy] = WeakKeyDictionary()


class Hierarchy(NamedTuple):
    """The first six fields are those of `kernels.matrix.Matrix`."""

    nodes: np.ndarray
    edges: np.ndarray
    upper: np.ndarray
    lower: np.ndarray
    parent: np.ndarray
    edge_parent: np.ndarray
    rates: np.ndarray  # on each level, the typical rate at which a diffusivity of 1 empties a node


def single_level(pattern: Pattern, nodes: int) -> Hierarchy:
    none = np.empty(0, dtype=np.uint32)
    return Hierarchy(
        np.array([0, padded(nodes)]), np.array([0, len(pattern.upper)]), *pattern, none, none, np.zeros(1)
    )


def hierarchy_of(operators: Operators) -> Hierarchy:
    if operators not in _known:
        weights = 3 * (operators.edges.left_stiffness + operators.edges.right_stiffness)
        _known[operators] = _aggregate(operators.pattern, weights, operators.mass)
    return _known[operators]


def _aggregate(pattern: Pattern, weights: np.ndarray, mass: np.ndarray) -> Hierarchy:
    """`weights` are the edge weights for a diffusivity of 1.

    A coarse weight is 0.4 times the sum of those between two aggregates, and a coarse mass the sum of its nodes'.
    A level's rate is the 90th percentile of sum_j w_ij / m_i.
    """
    patterns, sizes, parents, edge_parents, rates = [pattern], [len(mass)], [], [], []
    while True:
        diagonal = sum(np.bincount(ends, weights, len(mass)) for ends in pattern)
        rates.append(np.quantile(diagonal / mass, 0.9))
        parent = _groups(pattern, weights, len(mass))
        count = int(parent.max()) + 1
        if len(mass) <= _FEWEST_NODES or count > 0.7 * len(mass):
            break
        pairs = np.column_stack([parent[pattern.upper], parent[pattern.lower]])
        between = pairs[:, 0] != pairs[:, 1]
        pattern, edge = pattern_of(pairs[between], count)
        weights, mass = COARSE_STIFFNESS * np.bincount(edge, weights[between]), np.bincount(parent, mass)
        edge_parent = np.full(len(pairs), -1)
        edge_parent[between] = edge
        patterns.append(pattern)
        sizes.append(count)
        parents.append(np.resize(parent, padded(len(parent))))  # the padding carries zeros
        edge_parents.append(edge_parent)
    nodes = np.cumsum([0, *map(padded, sizes)])
    edges = np.cumsum([0, *(len(each.lower) for each in patterns)])
    return Hierarchy(
        nodes,
        edges,
        _joined([each.upper + nodes[k] for k, each in enumerate(patterns)]),
        _joined([each.lower + nodes[k] for k, each in enumerate(patterns)]),
        _joined([each + nodes[k + 1] for k, each in enumerate(parents)]),
        _joined([np.where(each < 0, edges[-1], each + edges[k + 1]) for k, each in enumerate(edge_parents)]),
        np.array(rates),
    )


def _groups(pattern: Pattern, weights: np.ndarray, nodes: int) -> np.ndarray:
    """Each node's aggregate, along the strong edges; a node without any is an aggregate by itself.

    An edge is strong if w_ij >= 0.05 sqrt(d_i d_j), where d_i = sum_j w_ij and negative weights count as 0.
    """
    from pyamg.aggregation import standard_aggregation
    from pyamg.strength import symmetric_strength_of_connection

    matrix = pattern.matrix(np.maximum(weights, 0.0), np.zeros(nodes))
    members = standard_aggregation(symmetric_strength_of_connection(matrix, theta=0.05))[0].tocoo()
    parent = np.arange(nodes) + nodes
    parent[members.row] = members.col
    return np.unique(parent, return_inverse=True)[1]


def _joined(parts: list[np.ndarray]) -> np.ndarray:
    return rehoused(np.concatenate([np.empty(0, dtype=np.int64), *parts]).astype(np.uint32))
