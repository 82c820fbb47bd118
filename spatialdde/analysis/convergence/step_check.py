"""Repeating a run at half its step, or with a tighter tolerance."""

import warnings
from dataclasses import dataclass

import numpy as np

from spatialdde.analysis.convergence.differences import relative
from spatialdde.analysis.convergence.levels import is_refined, on_same_steps, share
from spatialdde.analysis.convergence.refinement import TIME_ORDERS, with_finer_step
from spatialdde.case.case import Case
from spatialdde.errors import RunWarning, SolveError
from spatialdde.results.result import Result
from spatialdde.solver.solve import solve

_NOTABLE = 0.01  # an error beyond this gets the advice to shorten the step
_UNSURE = 1e-3  # what a run with error control may be off by itself


@dataclass(frozen=True)
class StepCheck:
    moved: dict[str, float]  # the largest change of each total, over that total's largest size
    final_totals: dict[str, float]  # at half the step
    estimated_error: float | None  # of the total that is furthest off
    verdict: str


def check_step(result: Result, progress: bool | None = None) -> StepCheck:
    """With order p, a change d on halving the step means an error of d / (1 - 2^-p) before it.

    That fails where both steps swallow a transient, so a fixed step is also held against a run with error control.
    """
    case, timeline = result.case, result.case.timeline
    how = "with a tighter tolerance" if timeline.is_adaptive else "at half the step"
    try:
        finer = _quietly(with_finer_step(case), progress)
    except SolveError as failure:
        raise SolveError(f"the run is done, but its check {how} failed. {failure}") from None
    moved = _differences(result, finer)
    worst = int(moved.argmax())
    error = float(_differences(result, finer, 1 / (1 - 0.5 ** TIME_ORDERS[timeline.scheme]))[worst])
    verdict = f"{how.capitalize()} the totals move by up to {share(moved[worst])} ({case.species[worst]})."
    is_sound = timeline.is_adaptive or is_refined(result.summary["steps"], finer.summary["steps"])
    estimate, meaning = (error, _meaning(case, error)) if is_sound else (None, on_same_steps(case))
    if not timeline.is_adaptive:
        estimate, meaning = _against_error_control(result, error, progress) or (estimate, meaning)
    return StepCheck(
        dict(zip(case.species, moved.tolist(), strict=True)),
        finer.summary["final_totals"],
        estimate,
        f"{verdict} {meaning}",
    )


def _against_error_control(
    result: Result, error: float, progress: bool | None
) -> tuple[float | None, str] | None:
    """The estimate and its meaning, if that run shows `error` to be too low."""
    case = result.case
    own = {"time.scheme": "adaptive", "time.step": None, "time.rtol": None, "time.atol": None}
    try:
        errors = _differences(result, _quietly(case.set(own), progress))
    except SolveError as failure:
        return None, f"But a run with error control fails, so both steps may pass over something. {failure}"
    if errors.max() <= 1.5 * error + _UNSURE:
        return None
    return float(errors.max()), (
        f"But a run with error control puts this one {share(errors.max())} off ({case.species[errors.argmax()]}): "
        "halving the step does not show what it misses. Remove [time] step and scheme."
    )


def _meaning(case: Case, error: float) -> str:
    what, remedy = (
        ("tolerance", "Lower [time] rtol") if case.timeline.is_adaptive else ("step", "Shorten [time] step")
    )
    return (
        f"So the {what} puts this run about {share(error)} off."
        + f" {remedy}, or see `spatialdde converge`." * (error > _NOTABLE)
    )


def _quietly(case: Case, progress: bool | None) -> Result:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RunWarning)  # the run itself has given them
        return solve(case.set({"output.fields": False}), progress=progress)


def _differences(result: Result, better: Result, beyond: float = 1.0) -> np.ndarray:
    """Of each total, from the limit that lies `beyond` times as far as `better`, relative to that limit's largest.

    Runs that an event stops are compared at the times that they share, and at their ends.
    """
    shared = np.r_[: min(len(result.times), len(better.times)) - 1, -1]
    own, other = (np.array(list(each.totals.values()))[:, shared] for each in (result, better))
    limit = own + beyond * (other - own)
    return relative(np.abs(own - limit).max(axis=1), np.abs(limit).max(axis=1))
