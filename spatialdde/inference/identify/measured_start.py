"""Initial values and histories taken from the observations.

On a mesh the observations are totals, so the case's initial field gives the shape and the data its size.
"""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from spatialdde.case.case import Case
from spatialdde.errors import InputError
from spatialdde.inference.data.observations import Series
from spatialdde.model.expressions.evaluate import evaluate_rows
from spatialdde.solver.history.past import Past
from spatialdde.solver.space.problem import Problem

Curve = tuple[np.ndarray, np.ndarray]  # increasing times, and the values then


def with_measured_initial(case: Case, series: Iterable[Series]) -> Case:
    """Each observed species starts from its value at the start, between its neighbours if that day is a gap."""
    start, changes = case.timeline.start, dict[str, Any]()
    for name, curve in _curves(case, series, "initial").items():
        _check_covers(case, name, curve, start, "initial")
        total = float(np.interp(start, *curve))
        changes[f"initial.{name}"] = total if case.mesh is None else _scaled(case, name, total)
    return case.set(changes)


def with_measured_history(case: Case, series: Iterable[Series], notes: list[str]) -> Case:
    """Straight lines between the observations before the start."""
    past, start = Past(Problem(case)), case.timeline.start
    # A definition under a continuous kernel may read any species.
    read = [case.species[row] for row in past.rows if row < len(case.species)]
    delayed = case.species if len(read) < len(past.rows) else read
    curves = {name: curve for name, curve in _curves(case, series, "history").items() if name in delayed}
    if not curves:
        raise InputError(
            f'[identify] history: "data" needs observations of a delayed species ({", ".join(delayed)}). '
            "Add one to [data.series], or remove this key."
        )
    if missing := [name for name in read if name not in curves]:
        notes.append(
            f"[identify] history: with no observations of {', '.join(missing)}, the case's own is used."
        )
    changes: dict[str, Any] = {}
    for name, curve in curves.items():
        reach = past.reach if np.isfinite(past.reach) else past.surely_needed
        _check_covers(case, name, curve, start - reach, "history")
        times = curve[0][max(np.searchsorted(curve[0], start - past.reach, side="right") - 1, 0) :]
        times = np.append(times[times < start], start)
        changes |= _history(case, name, times, np.interp(times, *curve))
    return case.set(changes)


def unused_name(case: Case, name: str) -> str:
    scope = case.equations.scope
    taken = {*scope.parameters, *scope.species, *scope.model.define, *scope.used}
    while name in taken:
        name += "_"
    return name


def _curves(case: Case, series: Iterable[Series], key: str) -> Mapping[str, Curve]:
    """The observed species, with the mean of any replicates."""
    curves = {}
    for each in series:
        if each.model in case.species and each.region is None and each.model not in curves:
            times, index = np.unique(each.times, return_inverse=True)
            curves[each.model] = times, np.bincount(index, each.values) / np.bincount(index)
    if not curves:
        raise InputError(f'[identify] {key}: "data" needs a series of the whole total of a species. Add one.')
    return curves


def _check_covers(case: Case, name: str, curve: Curve, earliest: float, key: str) -> None:
    timeline, (first, last) = case.timeline, curve[0][[0, -1]]
    if first > earliest + timeline.resolution or last < timeline.start - timeline.resolution:
        raise InputError(
            f'[identify] {key}: "data" needs {name} from {timeline.describe(earliest)}, but its observations '
            f"run from {timeline.describe(first)} to {timeline.describe(last)}. Move the start, or remove this key."
        )


def _history(case: Case, name: str, times: np.ndarray, totals: np.ndarray) -> dict[str, Any]:
    schedule = {"at": times.tolist(), "values": totals.tolist(), "between": "linear"}
    if case.mesh is None:
        return {f"history.{name}": schedule}
    measured, (field, size) = unused_name(case, f"{name}_measured"), _initial_field(case, name)
    changes = {f"parameters.{measured}": schedule, f"history.{name}": f"{name} * {measured} / {size!r}"}
    return changes if name in case.spec.initial else changes | {f"initial.{name}": field}


def _scaled(case: Case, name: str, total: float) -> np.ndarray | float:
    if total == 0:
        return 0.0
    field, size = _initial_field(case, name)
    return field * (total / size)


def _initial_field(case: Case, name: str) -> tuple[np.ndarray, float]:
    """With its total."""
    assert case.mesh is not None
    root = case.equations.system.initial[case.species.index(name)]
    field = evaluate_rows([root], case.equations.values, len(case.mesh.points))[0]
    size = float(case.mesh.node_sizes @ field)
    if size == 0:
        raise InputError(f"[initial] {name}: the data give its total only. Give its shape here, such as 1.")
    return field, size
