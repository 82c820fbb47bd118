"""From the names that a user gives to the numbers of a case that a fit moves."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from spatialdde.analysis.sensitivity.keys import resolve_keys, short_name
from spatialdde.case.case import Case
from spatialdde.case.schema.data import Bounds
from spatialdde.errors import InputError
from spatialdde.inference.data.observations import Series
from spatialdde.inference.data.predictions import observed
from spatialdde.model.expressions.evaluate import evaluate
from spatialdde.model.expressions.graph import Node, ordered

_HANDLE = "parameters._fitted_"


class Unknown(NamedTuple):
    name: str  # its key, without "parameters." unless the user wrote that
    key: str  # in the case that the search runs
    home: str  # in the user's case
    start: float
    low: float
    high: float


def unknowns_of(
    case: Case, wanted: Mapping[str, Bounds], series: Sequence[Series]
) -> tuple[Case, list[Unknown]]:
    """The case to search in, and its unknowns. A schedule or a list stands for all its values."""
    homes = _model_entries(case, wanted)
    handles = {name: f"{_HANDLE}{number}" for number, name in enumerate(homes)}
    for name, home in homes.items():  # only a parameter has a sensitivity, so the entry becomes one
        _, table, entry = home.split(".")
        formula = getattr(case.equations.scope.model, table)[entry]
        case = case.set({handles[name]: formula, home: short_name(handles[name])})
    entries = _entries(case, series)
    if not wanted:
        numbers = (
            re.sub(r"\.(values|at)\.\d+$", "", short_name(key)) for key in entries if not entries[key].varies
        )
        raise InputError(
            "[fit] parameters: nothing is named to fit. Give --to NAME..., or list the names there. "
            f"The case has: {', '.join(sorted(set(numbers))[:30]) or 'no parameter'}."
        )
    groups = [(name, _keys(case, handles.get(name, name), entries)) for name in wanted]
    bounds = {key: Bounds.model_validate({}) for _, keys in groups for key in keys}
    for name, keys in sorted(groups, key=lambda group: -len(group[1])):  # one value's bounds beat its list's
        bounds |= dict.fromkeys(keys if wanted[name].model_fields_set else (), wanted[name])
    found = {}
    for name, keys in groups:
        for key in keys:
            label = name if name in homes else key if name.startswith("parameters.") else short_name(key)
            start = _start(case, label, entries[key])
            found[key] = Unknown(label, key, homes.get(name, key), start, *_limits(label, start, bounds[key]))
    return case, list(found.values())


def _model_entries(case: Case, names: Iterable[str]) -> dict[str, str]:
    """The dotted key of each name that is a diffusivity or a definition under `[model]`."""
    model = case.equations.scope.model
    keys = {name: f"model.define.{name}" for name in model.define}
    keys |= {key: key for key in keys.values()}
    keys |= {f"model.diffusion.{name}": f"model.diffusion.{name}" for name in model.diffusion if case.mesh}
    return {name: keys[name] for name in names if name in keys}


def _entries(case: Case, series: Sequence[Series]) -> dict[str, Node]:
    """The entries of the case on which an observation may depend, by dotted key."""
    system = case.equations.system
    roots = (*system.expressions, *(observed(case, each) for each in series))
    return {each.value: each for each in ordered(roots) if each.op in ("input", "named")}


def _keys(case: Case, name: str, entries: Mapping[str, Node]) -> list[str]:
    try:
        return list(resolve_keys(case, name))
    except InputError:  # it may enter the observed quantities alone
        key = f"parameters.{short_name(name)}"
        if key not in entries:
            raise
        return [other for other in entries if other.startswith(f"{key}.values.")] or [key]


def _start(case: Case, name: str, entry: Node) -> float:
    if entry.varies:
        inner = [short_name(each.value) for each in ordered(entry.args) if each.op == "input"]
        remedy = f"Fit a number in it ({', '.join(inner[:5])}), or write" if inner else "Write"
        raise InputError(
            f'cannot fit "{name}": it varies, so it is not one number. {remedy} it with a factor from '
            "[parameters], and fit that."
        )
    return float(evaluate([entry], case.equations.values)[0])


def _limits(name: str, start: float, bounds: Bounds) -> tuple[float, float]:
    """Rates, delays, diffusivities and sizes are not negative, so what starts from 0 up stays there."""
    high = math.inf if bounds.high is None else bounds.high
    low = bounds.low if bounds.low is not None else 0.0 if start >= 0 and high > 0 else -math.inf
    if not low <= start <= high:
        raise InputError(
            f'cannot fit "{name}": it starts at {start:g}, outside its bounds {low:g} and {high:g}. '
            "Change its value or the bounds."
        )
    return low, high
