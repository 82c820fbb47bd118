"""The state and the time about which a user asks."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from spatialdde.case.case import Case
from spatialdde.errors import InputError, suggest
from spatialdde.model.expressions.evaluate import evaluate, evaluate_rows
from spatialdde.model.expressions.graph import SOLUTION

State = Mapping[str, Any]


def state_of(case: Case, at: State | None, t: float) -> np.ndarray:
    """The initial state as (species, nodes), with the entries of `at` in place of its own."""
    equations, names = case.equations, case.species
    width = len(case.mesh.points) if case.mesh else 1
    state = evaluate_rows(
        equations.system.initial[: len(names)], equations.values, width, case.timeline.start
    )
    if not isinstance(at, Mapping | None):
        raise InputError(f'at: must map species to values, as in {{"{names[0]}": 1}}, not be {at!r}.')
    for name, value in (at or {}).items():
        if name not in names:
            raise InputError(f'at {name}: "{name}" is no species. {suggest(name, names)}')
        state[names.index(name)] = _entry(case, name, value, width, t)
    return state


def _entry(case: Case, name: str, value: Any, width: int, t: float) -> np.ndarray:
    if isinstance(value, str):
        formula = case.equations.scope.expression(("at", name), value)
        if formula.varies & SOLUTION:
            raise InputError(f'at {name}: "{value}" uses a species. Write it with numbers and parameters.')
        try:
            value = evaluate([formula], case.equations.values, t)[0]
        except KeyError:
            raise InputError(f'at {name}: "{value}" varies in space, but the case has no [mesh].') from None
    try:
        numbers = np.broadcast_to(np.asarray(value, float), width)
    except (TypeError, ValueError):
        raise InputError(f"at {name}: must be a number, an expression or one number per node.") from None
    if not np.isfinite(numbers).all():
        raise InputError(f"at {name}: is not a finite number. Correct it.")
    return numbers


def time_of(case: Case, t: Any) -> float:
    """A time or a date; by default the start."""
    when = case.timeline.start if t is None else case.timeline.moment(t)
    if not np.isfinite(when):
        raise InputError(f"t: must be a finite time, not {t}.")
    return when
