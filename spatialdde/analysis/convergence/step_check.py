"""Repeating a run at half its step."""

import warnings
from dataclasses import dataclass

import numpy as np

from spatialdde.analysis.convergence.differences import relative
from spatialdde.analysis.convergence.levels import is_refined, on_same_steps, share
from spatialdde.analysis.convergence.refinement import TIME_ORDERS, with_finer_step
from spatialdde.errors import RunWarning, SolveError
from spatialdde.results.result import Result
from spatialdde.solver.solve import solve

_NOTABLE = 0.01  # an error beyond this gets the advice to shorten the step


@dataclass(frozen=True)
class StepCheck:
    moved: dict[str, float]  # the largest change of each total, over that total's largest size
    final_totals: dict[str, float]  # at half the step
    estimated_error: float | None  # of the total that moved most, if the scheme has its expected order
    verdict: str


def check_step(result: Result, progress: bool | None = None) -> StepCheck:
    """With order p, a change d on halving the step means an error of d / (1 - 2^-p) before it."""
    case = result.case
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RunWarning)  # the run itself has given them
            finer = solve(with_finer_step(case).set({"output.fields": False}), progress=progress)
    except SolveError as failure:
        raise SolveError(f"the run is done, but its check at half the step failed. {failure}") from None
    coarse, fine = (np.array(list(each.totals.values())) for each in (result, finer))
    changes = np.abs(coarse - fine).max(axis=1)
    moved = relative(changes, np.abs(fine).max(axis=1))
    limit = coarse + (fine - coarse) / (1 - 0.5 ** TIME_ORDERS[case.timeline.scheme])
    worst = int(moved.argmax())
    error: float | None = None
    if not is_refined(result.summary["steps"], finer.summary["steps"]):
        meaning = on_same_steps(case)
    else:
        error = float(relative(np.abs(coarse - limit).max(axis=1), np.abs(limit).max(axis=1))[worst])
        advice = " Shorten [time] step, or see `spatialdde converge`." if error > _NOTABLE else ""
        meaning = f"So the step puts this run about {share(error)} off.{advice}"
    return StepCheck(
        dict(zip(case.species, moved.tolist(), strict=True)),
        finer.summary["final_totals"],
        error,
        f"At half the step the totals move by up to {share(moved[worst])} ({case.species[worst]}). {meaning}",
    )
