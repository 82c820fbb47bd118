"""Schedules, as nodes of the graph. Before its first time a schedule has its first value."""

from __future__ import annotations

from collections.abc import Sequence

from spatialdde.model.graph import DYNAMIC, ZERO, Node, T, const, node, where


def stepwise(times: Sequence[float], values: Sequence[Node]) -> Node:
    if not any(value.varies & DYNAMIC for value in values):
        return node("table", T, *values, value=tuple(times))
    result = values[0]
    for time, value in zip(times[1:], values[1:], strict=True):
        result = where(node("le", const(time), T), value, result)
    return result


def linear(times: Sequence[float], values: Sequence[Node]) -> Node:
    """Straight lines between the values, and level beyond them."""
    slopes = [(values[k + 1] - values[k]) / const(times[k + 1] - times[k]) for k in range(len(times) - 1)]
    pieces = [times[0] - 1, *times]
    since = T - stepwise(pieces, [const(time) for time in pieces])
    return stepwise(pieces, [values[0], *values]) + stepwise(pieces, [ZERO, *slopes, ZERO]) * since
