"""`converge`: how much of a solution is the mesh's or the step's."""

from __future__ import annotations

import math
import warnings
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from numbers import Integral
from typing import Literal

import numpy as np

from spatialdde.analysis.convergence.differences import Measured, measure, relative, relative_difference
from spatialdde.analysis.convergence.levels import Convergence, Level, is_refined, verdict
from spatialdde.analysis.convergence.refinement import LEAST_RTOL_ON_A_MESH, MESH_ORDER, TIME_ORDERS, ladder
from spatialdde.case.case import Case, require_case
from spatialdde.errors import InputError, RunWarning
from spatialdde.solver.progress import progress_bar
from spatialdde.solver.solve import check_runnable

_MOST_LEVELS = 20
_FIRST_TOLERANCE, _LEAST_TOLERANCE = 1e-9, 1e-12
_TWIN_TOLERANCE = 1e-13  # a looser one may be met by the same single pass, and then shows nothing
_SOLVER_SHARE = 0.01  # of the finest difference, which the solver's error may not exceed
_LEAST_GAIN = 1.2  # differences that shrink by less than this from level to level do not converge


def converge(
    case: Case, *, refine: Literal["time", "mesh"] = "time", levels: int = 3, progress: bool | None = None
) -> Convergence:
    """Solve the case as given, and again with the step or the cell size halved from level to level.

    `refine` is "time" or "mesh", and `levels` counts the case as given. `progress` is as for `solve`.

    With e_k the error of level k against `[exact]`, or else its difference from the next, the observed order
    is log2(e_k / e_k+1); for the adaptive scheme, the base is the ratio of the levels' steps.
    Differences that shrink by q from level to level leave an error of the last one
    divided by q - 1 (Richardson), where q is taken no larger than the expected order gives.
    """
    _check(case, refine, levels)
    cases = ladder(case, refine, levels)
    runs, tolerance = _measured(cases, refine, progress)
    for message in runs[0].warnings:
        warnings.warn(message, RunWarning, stacklevel=2)
    expected = MESH_ORDER if refine == "mesh" else TIME_ORDERS[case.timeline.scheme]
    noise = _noise(runs)
    differences = [_size(run.to_next, runs[-1]) for run in runs[:-1]]
    errors = [_size(run.to_exact, runs[-1]) for run in runs] if case.equations.exact else []
    own_orders = _orders(differences, runs, case, refine, noise)
    orders = _orders(errors, runs, case, refine, noise) if errors else own_orders

    gain = 2.0**expected
    if own_orders[-1] is not None:
        gain = min(gain, differences[-2] / differences[-1])
    refined = refine == "mesh" or is_refined(*(run.statistics["steps"] for run in runs[-2:]))
    beyond = 1 / (gain - 1) if refined and gain >= _LEAST_GAIN else None
    limit = None if beyond is None else runs[-1].totals + beyond * (runs[-1].totals - runs[-2].totals)
    remaining = None if beyond is None else beyond * differences[-1]
    study = Convergence(
        case,
        refine,
        case.timeline.outputs,
        [_level(each, runs[k:], orders[k], remaining) for k, each in enumerate(cases)],
        orders[-1],
        expected,
        None if limit is None else dict(zip(case.species, limit.T, strict=True)),
        tolerance,
        [],
    )
    return replace(study, verdict=verdict(study, noise, own_orders[-1]))


def _check(case: Case, refine: str, levels: int) -> None:
    require_case(case, "converge")
    if refine not in ("time", "mesh"):
        raise InputError(f'refine: "{refine}" is unknown. Use "time" or "mesh".')
    if not isinstance(levels, Integral) or not 2 <= levels <= _MOST_LEVELS:
        raise InputError(f"levels: must be a whole number from 2 to {_MOST_LEVELS}, not {levels!r}.")
    check_runnable(case.set({"output.fields": False}), in_memory=True)


def _measured(
    cases: Sequence[Case], refine: str, progress: bool | None
) -> tuple[list[Measured], float | None]:
    """An implicit solver's tolerance is tightened until its error is small beside the differences.

    The tolerance does not bound that error, which a growing solution amplifies. So it is measured, by solving
    one level a second time almost to rounding. On a series of meshes, an adaptive scheme's own error counts too.
    """
    first, title = cases[0], f"{cases[0].name}, {len(cases)} levels"
    if not first.timeline.is_fixed_implicit and refine == "time":
        with progress_bar(title, progress) as show:
            return measure(cases, None, show), None
    tolerance = min(first.spec.solver.tolerance, _FIRST_TOLERANCE)
    while True:
        with progress_bar(f"{title}, tolerance {tolerance:.0e}", progress) as show:
            twin = _held_to(cases[-2], _TWIN_TOLERANCE)
            runs = measure([_held_to(case, tolerance) for case in cases], twin, show)
        error, allowed = _size(runs[-2].to_twin, runs[-1]), _SOLVER_SHARE * _size(runs[-2].to_next, runs[-1])
        if error <= allowed or tolerance <= _LEAST_TOLERANCE:
            return runs, tolerance
        tolerance = max(
            10.0 ** math.floor(math.log10(tolerance * allowed / error / 3 + 1e-300)), _LEAST_TOLERANCE
        )


def _held_to(case: Case, tolerance: float) -> Case:
    """GMRES with Jacobi's preconditioner is too slow for fine meshes and tight tolerances."""
    linear = case.spec.solver.linear.replace("gmres-jacobi", "auto")
    rtol = {"time.rtol": min(case.timeline.rtol, max(10 * tolerance, LEAST_RTOL_ON_A_MESH))}
    return case.set(
        {"solver.tolerance": tolerance, "solver.linear": linear} | (rtol if case.timeline.is_adaptive else {})
    )


def _noise(runs: Sequence[Measured]) -> float:
    """The difference that the solver and rounding can cause."""
    rounding = 3e-15 * math.sqrt(runs[-1].statistics["steps"])
    return rounding + 3 * _size(runs[-2].to_twin, runs[-1])


def _size(norms: np.ndarray, finest: Measured) -> float:
    return float(relative(norms, finest.norm).max())


def _orders(
    errors: Sequence[float], runs: Sequence[Measured], case: Case, refine: str, noise: float
) -> list[float | None]:
    """One for each level, from the levels up to it. `errors[k]` belongs to level k."""
    orders: list[float | None] = [None] * (len(runs) - len(errors) + 1)
    for k, (coarse, fine) in enumerate(pairwise(errors)):
        ratio = 2.0
        if case.timeline.is_adaptive and refine == "time":
            ratio = runs[k + 1].statistics["steps"] / runs[k].statistics["steps"]
        orders.append(math.log(coarse / fine, ratio) if min(coarse, fine) > noise and ratio > 1 else None)
    return orders


def _level(case: Case, runs: Sequence[Measured], order: float | None, remaining: float | None) -> Level:
    """`runs` are this level's and the finer ones."""
    run, finest, timeline = runs[0], runs[-1], case.timeline
    times, steps, adaptive = timeline.outputs, run.statistics["steps"], timeline.scheme == "adaptive"

    def named(numbers: np.ndarray) -> dict[str, float]:
        return dict(zip(case.species, numbers.tolist(), strict=True))

    is_last, to_finest = len(runs) == 1, _size(run.to_finest, finest)
    return Level(
        cells=len(case.mesh.cells) if case.mesh else 0,
        step=(timeline.end - timeline.start) / steps if adaptive else timeline.step or 0.0,
        steps=steps,
        rtol=timeline.rtol if adaptive else None,
        totals=dict(zip(case.species, run.totals.T, strict=True)),
        peak_times=named(times[run.totals.argmax(axis=0)]),
        peak_totals=named(run.totals.max(axis=0)),
        final_totals=named(run.totals[-1]),
        totals_to_next=None if is_last else named(relative_difference(times, run.totals, runs[1].totals)),
        totals_to_finest=None if is_last else named(relative_difference(times, run.totals, finest.totals)),
        fields_to_next=None if is_last else _size(run.to_next, finest),
        fields_to_finest=None if is_last else to_finest,
        exact_error=_size(run.to_exact, finest) if case.equations.exact else None,
        order=order,
        estimated_error=None if remaining is None else to_finest + remaining,
        warnings=run.warnings,
    )
