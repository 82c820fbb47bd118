"""The levels of the compiled multigrid: PyAMG groups the nodes once, and only the weights change later."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from spatialdde.solver.ordering import Pattern, pattern_of, sweep_order

_FEWEST_NODES = 8


class Hierarchy(NamedTuple):
    """The first five fields are those of `kernels.krylov.Matrix`."""

    levels: np.ndarray
    start: np.ndarray
    lower: np.ndarray
    parent: np.ndarray
    edge_parent: np.ndarray
    rates: np.ndarray  # on each level, the typical rate at which a diffusivity of 1 empties a node


def single_level(pattern: Pattern) -> Hierarchy:
    none = np.empty(0, dtype=np.uint32)
    return Hierarchy(np.array([0, len(pattern.start) - 1]), *pattern, none, none, np.zeros(1))


def aggregate(pattern: Pattern, weights: np.ndarray, mass: np.ndarray) -> Hierarchy:
    """`weights` are the edge weights for a diffusivity of 1."""
    patterns, parents, edge_parents, rates = [pattern], [], [], []
    while True:
        rates.append(np.quantile(pattern.matrix(weights, 0 * mass).diagonal() / mass, 0.9))
        parent = _groups(pattern, weights, len(mass))
        count = parent.max() + 1
        if len(mass) <= _FEWEST_NODES or count > 0.7 * len(mass):
            break
        pairs = np.column_stack([parent[pattern.upper], parent[pattern.lower]])
        between = pairs[:, 0] != pairs[:, 1]
        rank = np.argsort(sweep_order(pairs[between], count))
        pattern, edge = pattern_of(rank[pairs[between]], count)
        weights, mass = np.bincount(edge, weights[between]), np.bincount(rank[parent], mass)
        edge_parent = np.full(len(pairs), -1)
        edge_parent[between] = edge
        patterns.append(pattern)
        parents.append(rank[parent])
        edge_parents.append(edge_parent)
    nodes = np.cumsum([0, *(len(each.start) - 1 for each in patterns)])
    edges = np.cumsum([0, *(len(each.lower) for each in patterns)])
    return Hierarchy(
        nodes,
        _joined([*(each.start[:-1] + edges[k] for k, each in enumerate(patterns)), edges[-1:]]),
        _joined([each.lower + nodes[k] for k, each in enumerate(patterns)]),
        _joined([each + nodes[k + 1] for k, each in enumerate(parents)]),
        _joined([np.where(each < 0, edges[-1], each + edges[k + 1]) for k, each in enumerate(edge_parents)]),
        np.array(rates),
    )


def _groups(pattern: Pattern, weights: np.ndarray, nodes: int) -> np.ndarray:
    """Each node's aggregate, along the strong edges; a node without any is an aggregate by itself."""
    from pyamg.aggregation import standard_aggregation
    from pyamg.strength import symmetric_strength_of_connection

    matrix = pattern.matrix(np.maximum(weights, 0.0), np.zeros(nodes))
    members = standard_aggregation(symmetric_strength_of_connection(matrix, theta=0.05))[0].tocoo()
    parent = np.arange(nodes) + nodes
    parent[members.row] = members.col
    return np.unique(parent, return_inverse=True)[1]


def _joined(parts: list[np.ndarray]) -> np.ndarray:
    return np.concatenate([np.empty(0, dtype=np.int64), *parts]).astype(np.uint32)
