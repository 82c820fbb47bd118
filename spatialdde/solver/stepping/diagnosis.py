"""What to tell the user when a scheme cannot go on from its present state."""

import math

import numpy as np

from spatialdde.solver.algebra.failure import Failure, Kind
from spatialdde.solver.stepping.scheme import Scheme

_BLOW_UP = 1e3  # times the size that a species started with
_SYMPTOMS = {Kind.TOO_FAST: "grows faster than any step can follow", Kind.STALLED: "does not converge"}


def explain(scheme: Scheme, failure: Failure, effort: str) -> str:
    """For an implicit step that still fails. `effort` says how far it was shortened."""
    problem, (kind, row, column, status, _) = scheme.problem, failure
    # Of the failed lookups, only a delay that is not a number may come of a blow-up.
    may_have_exploded = kind is not Kind.LOOKUP or math.isnan(scheme.past.taps.fault[3])
    if may_have_exploded and (message := blow_up(scheme)):
        return message
    if kind is Kind.LOOKUP:
        return scheme.past.explain(status)
    if kind is Kind.NOT_FINITE:
        return not_finite(scheme, row, column)
    value = scheme.state[row, column]
    if abs(value) > 10 * (np.abs(problem.initial[row]).max() or np.abs(problem.initial).max() or 1.0):
        cause = "The solution likely blows up here: check the model's signs and parameters, or end earlier."
    else:
        cause = "The likely cause is a blow-up, or a term that jumps or is singular at this state."
    return (
        f"the solve stopped at {problem.timeline.describe(scheme.t)}: {problem.system.names[row]} = {value:.4g}"
        f"{problem.place(column)} {_SYMPTOMS.get(kind, _SYMPTOMS[Kind.STALLED])}, {effort}. {cause}"
    )


def blow_up(scheme: Scheme) -> str | None:
    """The message for a solution that has exploded, if it has."""
    problem, count = scheme.problem, len(scheme.problem.case.species)
    sizes, first = np.abs(scheme.state[:count]), np.abs(problem.initial[:count]).max(axis=1)
    growth = sizes / np.where(first > 0, first, first.max() or 1.0)[:, None]
    row, column = np.unravel_index(growth.argmax(), growth.shape)
    if not growth[row, column] > _BLOW_UP:
        return None
    return (
        f"the solution blows up at {problem.timeline.describe(scheme.t)}: {problem.system.names[row]} "
        f"has reached {scheme.state[row, column]:.3g}{problem.place(int(column))}. "
        "Check the model's signs and parameters, or end earlier."
    )


def not_finite(scheme: Scheme, row: int, column: int) -> str:
    problem = scheme.problem
    species = zip(problem.case.species[:8], scheme.state[:, column], strict=False)
    return (
        f"the equation of {problem.system.names[row]} is not a finite number just after "
        f"{problem.timeline.describe(scheme.t)}{problem.place(column)}, where "
        f"{', '.join(f'{name} = {value:.6g}' for name, value in species)}. Look for a division by zero, an "
        "overflow, or the root or logarithm of a negative number; where(test, a, b) can guard it."
    )
