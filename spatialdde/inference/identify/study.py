"""`identify`: the weights of a delay kernel, from observed series (Guglielmi 2023)."""

from __future__ import annotations

import itertools
import sys
import time
import warnings
from collections.abc import Callable
from pathlib import Path

from spatialdde.case.case import Case, require_case
from spatialdde.errors import RunWarning, SolveError
from spatialdde.inference.data.download import DataPaths
from spatialdde.inference.ensembles.ensemble import Ensemble, Member, Placement, run_members, study_folder
from spatialdde.inference.ensembles.executors import check_placement
from spatialdde.inference.ensembles.fingerprints import case_fingerprint, fingerprint
from spatialdde.inference.identify.findings import reported
from spatialdde.inference.identify.result import FILES, Identification, write_identification
from spatialdde.inference.identify.setup import Setup, set_up
from spatialdde.inference.identify.simplex import Point
from spatialdde.solver.progress import is_watched

_QUIET_SECONDS = 5


def identify(
    case: Case,
    data: DataPaths = None,
    *,
    out: str | Path | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool | None = None,
) -> Identification:
    """Find the weights of a "weights" kernel that best explain the observations, as `[identify]` says.

    `data` overrides the file of `[data]`. The Monte Carlo draws run as the members of `sweep` do: `workers`,
    `scheduler`, `out` and `progress` mean the same, and a repeated call with `out` skips the finished draws.
    """
    require_case(case, "identify")
    check_placement(workers, scheduler)
    with case.named_errors():
        setup = set_up(case, data)
        try:
            optimum = setup.fit.optimum({}, _narrator(case.name, progress))
        except SolveError as error:
            raise SolveError(f"{case.origin.label}: {error}") from None
    folder = None if out is None else Path(out)
    source = fingerprint(
        case_fingerprint(setup.case),
        setup.fit.kernel,
        setup.fit_to,
        [vars(each) for each in setup.fit.series],
    )
    with study_folder(folder, "identify", source, FILES) as store:
        placement = Placement(workers, scheduler, progress)
        ensemble = run_members(setup.fit, _members(setup, source), store, placement, case.name)
        _raise_if_unfinished(ensemble, len(setup.factors), folder)
        result = reported(setup, optimum, ensemble, folder)
        if folder is not None:
            write_identification(result, folder)
    for note in result.warnings:
        warnings.warn(note, RunWarning, stacklevel=2)
    return result


def _narrator(title: str, progress: bool | None) -> Callable[[Point], None]:
    """A fit on a mesh takes a while, and how many solves it needs is not known beforehand."""
    shown = is_watched(progress)
    due, solves = 0.0, itertools.count(1)

    def tell(point: Point) -> None:
        nonlocal due
        number = next(solves)
        if number == 1:  # which includes compiling
            due = time.monotonic() + _QUIET_SECONDS
        elif shown and time.monotonic() > due:
            print(f"{title}: trial {number} misses the data by {point.objective**0.5:.4g}", file=sys.stderr)

    return tell


def _members(setup: Setup, source: str) -> dict[int, Member]:
    draws = (dict(zip(setup.factor_keys.values(), row, strict=True)) for row in setup.factors.tolist())
    return {number: Member(fingerprint(source, inputs), inputs) for number, inputs in enumerate(draws)}


def _raise_if_unfinished(ensemble: Ensemble, draws: int, folder: Path | None) -> None:
    done = sum(not outcome.error for outcome in ensemble.outcomes.values())
    if ensemble.stop is not None:
        if folder is not None:
            ensemble.stop.add_note(
                f"Stopped with {done} of {draws} draws done, and kept in {folder}. Repeat the command to carry on."
            )
        raise ensemble.stop
    if draws and not done:
        raise SolveError(f"no draw finished. Draw 0: {ensemble.outcomes[0].error}")
