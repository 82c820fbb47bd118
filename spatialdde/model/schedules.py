"""Schedules, as nodes of the graph. Before its first time a schedule has its first value."""

from collections.abc import Sequence

from spatialdde.model.expressions.graph import DYNAMIC, ZERO, Node, T, node, table, where


def stepwise(changes: Sequence[Node], values: Sequence[Node]) -> Node:
    """`changes` are the times from which the second and the later values hold."""
    if not any(value.varies & DYNAMIC for value in values):
        return table(T, values, changes)
    result = values[0]
    for time, value in zip(changes, values[1:], strict=True):
        result = where(node("le", time, T), value, result)
    return result


def linear(times: Sequence[Node], values: Sequence[Node]) -> Node:
    """Straight lines between the values, and level beyond them."""
    slopes = [(values[k + 1] - values[k]) / (times[k + 1] - times[k]) for k in range(len(times) - 1)]
    since = T - stepwise(times, [times[0], *times])
    return stepwise(times, [values[0], *values]) + stepwise(times, [ZERO, *slopes, ZERO]) * since
