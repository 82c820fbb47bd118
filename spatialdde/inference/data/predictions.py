"""The model's value of each observation, and its derivatives.

An observed quantity is g(U(t), U(t - lag), p, t), where U holds the species' totals over a region. Its
derivative by a key follows by the chain rule from the forward sensitivities dU/dp. It may also hold
integrals, means and point values, which need the fields themselves.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from spatialdde.case.case import Case
from spatialdde.case.equations.spatial.transport import has_divergence
from spatialdde.errors import InputError
from spatialdde.inference.data.observations import Series
from spatialdde.model.expressions.derivatives import partials, tangents
from spatialdde.model.expressions.evaluate import evaluate
from spatialdde.model.expressions.graph import (
    OPERATOR,
    SEED,
    SOLUTION,
    SPACE,
    Node,
    is_local,
    ordered,
    row_of,
    rows_in,
)
from spatialdde.model.expressions.spatial import is_uniform
from spatialdde.model.expressions.syntax import names_in, parse
from spatialdde.model.tangent import along
from spatialdde.results.record import integration_weights
from spatialdde.solver.trajectory import differentiable_keys, trajectory

_SLOPE_SPAN = 1e-5  # of the run: the half-width of the difference that gives a total's slope


class Predictions(NamedTuple):
    values: list[np.ndarray]  # for each series, (rows,)
    derivatives: list[np.ndarray]  # for each series, (rows, keys)
    warnings: list[str]  # of the runs
    derivative_warnings: list[str]


def predict(case: Case, series: Sequence[Series], keys: Mapping[str, float] | None = None) -> Predictions:
    """At each series' times, none past the end. `keys` are dotted, each with its typical size."""
    keys, size = keys or {}, len(case.species)
    direction = along(frozenset(keys), size)
    graphs = [(root, *tangents([root], direction)) for root in (observed(case, each) for each in series)]
    reads = [_reads(case, graph, each.times) for graph, each in zip(graphs, series, strict=True)]
    times = np.unique(np.concatenate([[], *(when.ravel() for read in reads for when in read.values())]))
    places, weights = [None, *(case.mesh.regions if case.mesh else ())], integration_weights(case.mesh)
    if any(graph[0].varies & OPERATOR for graph in graphs):
        weights = sparse.vstack([weights, sparse.eye_array(weights.shape[1])], format="csr")
    totals, changes, warnings, doubts = _totals(case, times, keys, weights)
    values = replace(case.equations.values, seeds=dict(zip(keys, np.eye(len(keys)), strict=True)))
    result = Predictions([], [], warnings, doubts)
    for each, graph, read in zip(series, graphs, reads, strict=True):
        sampled = {leaf: _sampled(leaf, when, times, totals, changes) for leaf, when in read.items()}
        given = {leaf: found[:, places.index(each.region)] for leaf, found in sampled.items()}
        fields = {leaf: found[:, len(places) :] for leaf, found in sampled.items()}
        given |= _of_fields(case, graph, each.times, fields, list(keys))
        value, change = evaluate(graph, values, each.times[:, None], given)
        result.values.append(np.broadcast_to(value, (len(each.times), 1))[:, 0])
        result.derivatives.append(change + np.zeros((len(each.times), len(keys))))
    return result


def _sampled(
    leaf: Node, when: np.ndarray, times: np.ndarray, totals: np.ndarray, changes: np.ndarray
) -> np.ndarray:
    """As (rows, places, 1), or for a derivative (rows, places, keys)."""
    row, size = row_of(leaf), totals.shape[1]
    found = (totals[..., None] if row < size else changes)[np.searchsorted(times, when), row % size]
    return found[0] if len(when) == 1 else (found[1] - found[0]) / (when[1] - when[0])[:, None, None]


def _of_fields(
    case: Case, graph: Sequence[Node], times: np.ndarray, fields: Mapping[Node, np.ndarray], keys: list[str]
) -> dict[Node, np.ndarray]:
    """The value of each integral, mean and point value, as (rows, keys) or (rows, 1)."""
    operators = [each for each in ordered(graph, is_local) if each.op == "spatial"]
    columns = []
    for k, key in enumerate(keys or [""] if operators else ()):
        values = replace(case.equations.values, seeds={other: float(other == key) for other in keys})
        given = {
            leaf: field[..., k % field.shape[2]] if field.size else 0.0 for leaf, field in fields.items()
        }
        found = evaluate(operators, values, times[:, None], given)
        columns.append([np.broadcast_to(each, (len(times), 1)) for each in found])
    whole = (np.hstack(parts) for parts in zip(*columns, strict=True))
    return {
        each: found if each.varies & SEED or _holds_a_derivative(each, case) else found[:, :1]
        for each, found in zip(operators, whole, strict=True)
    }


def _holds_a_derivative(root: Node, case: Case) -> bool:
    return max(rows_in([root]), default=0) >= len(case.species)


def observed(case: Case, series: Series) -> Node:
    """What a series observes, as a graph whose species stand for their totals."""
    scope, place = case.equations.scope, f'[data.series] {series.name}: "{series.model}"'
    root = scope.expression(("data", "series", series.name), series.model)
    (root,) = case.equations.at_nodes([root])
    if not is_uniform(root, range(len(case.equations.system.names))) or has_divergence([root]):
        raise InputError(
            f"{place} varies in space. Use totals of species, parameters that do not, integral(e), mean(e), or a "
            "value at a point."
        )
    if root.varies & OPERATOR and series.region is not None:
        raise InputError(
            f"{place} names its own place, so its table can have no region. Observe it in another table."
        )
    for leaf in _leaves([root]):
        if row_of(leaf) in scope.settable.values():
            raise InputError(
                f"{place} has a parameter that an event sets. Make that a species with the rate 0."
            )
        if leaf.op == "past" and (
            leaf.value.kernel or leaf.args[0].varies & (SOLUTION | SPACE) or row_of(leaf) >= len(case.species)
        ):
            raise InputError(
                f"{place} has a continuous kernel, a speed, or a delay that depends on the state or the "
                "place. Add a species that accumulates it, and observe that."
            )
    outside = set(ordered([root], lambda each: each.op != "spatial"))
    for name in names_in(parse(series.model)) if case.mesh else ():
        definition = scope.value_of(name) if name in scope.model.define else None
        is_summed = isinstance(definition, Node) and (definition in outside or not root.varies & OPERATOR)
        if (
            is_summed
            and not is_uniform(scope.lookup(name))
            and not _is_proportional(case, scope.lookup(name))
        ):
            raise InputError(
                f'{place}: the total of "{name}" does not follow from the species\' totals. Add a species '
                "that accumulates it, and observe that."
            )
    return root


def _is_proportional(case: Case, root: Node) -> bool:
    """Whether integrating commutes with it: it is a linear combination of species, or holds none."""
    leaves = _leaves([root])
    if any(partials([root], leaf)[0].varies & SOLUTION for leaf in leaves):
        return False
    at_zero = evaluate([root], case.equations.values, case.timeline.start, dict.fromkeys(leaves, 0.0))[0]
    return not leaves or at_zero == 0


def _leaves(roots: Sequence[Node]) -> list[Node]:
    return [each for each in ordered(roots) if each.op in ("state", "past")]


def _reads(case: Case, graph: Sequence[Node], times: np.ndarray) -> dict[Node, np.ndarray]:
    """The times at which each total is read, as (1, rows); for a slope, (2, rows) on either side."""
    timeline, reads = case.timeline, {}
    for leaf in _leaves(graph):
        lag = evaluate([leaf.args[0]], case.equations.values, times)[0] if leaf.op == "past" else 0.0
        if not np.all(lag >= 0):
            raise InputError("[data.series]: an observed quantity asks for the future. Check its delay.")
        when, half = times - lag, _SLOPE_SPAN * (timeline.end - timeline.start)
        if leaf.op == "past" and leaf.value.slope:
            # Never across the start, where a species may jump.
            before = when < timeline.start
            early = np.where(before, when - half, np.maximum(when - half, timeline.start))
            reads[leaf] = np.stack([early, np.where(before, when, np.minimum(when + half, timeline.end))])
        else:
            reads[leaf] = when[None]
    return reads


def _totals(
    case: Case, times: np.ndarray, keys: Mapping[str, float], weights: Any
) -> tuple[np.ndarray, np.ndarray, list[str], list[str]]:
    """The totals as (times, species, places) and their derivatives, from the history and then from a run."""
    totals = np.zeros((len(times), len(case.species), weights.shape[0]))
    changes = np.zeros((*totals.shape, len(keys)))
    felt = differentiable_keys(case)  # the others enter only the observed quantities, and need no run
    moving = {key: typical for key, typical in keys.items() if key in felt}
    columns = [list(keys).index(key) for key in moving]
    first = int(np.searchsorted(times, case.timeline.start - case.timeline.resolution))
    if first:
        totals[:first], changes[:first, ..., columns] = _history(case, times[:first], list(moving), weights)
    if first == len(times):
        return totals, changes, [], []
    run = trajectory(case, times[first:], moving, observe=weights)
    totals[first:], changes[first:, ..., columns] = run.values, run.derivatives
    return totals, changes, run.warnings, run.derivative_warnings


def _history(case: Case, times: np.ndarray, keys: list[str], weights: Any) -> tuple[np.ndarray, np.ndarray]:
    roots = case.equations.system.history[: len(case.species)]
    slopes = tangents(roots, along(frozenset(keys), len(roots)))

    def integrals(nodes: Sequence[Node], key: str | None) -> np.ndarray:
        values = replace(case.equations.values, seeds={other: float(other == key) for other in keys})
        zeros = np.zeros((len(times), weights.shape[1]))
        return np.stack([(field + zeros) @ weights.T for field in evaluate(nodes, values, times[:, None])], 1)

    totals = integrals(roots, None)
    changes = np.empty((*totals.shape, len(keys)))
    for column, key in enumerate(keys):
        changes[..., column] = integrals(slopes, key)
    return totals, changes
