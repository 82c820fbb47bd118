"""`fit`: calibrate numbers of a case to its observations."""

from __future__ import annotations

import datetime
import sys
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from spatialdde.analysis.sensitivity.keys import short_name
from spatialdde.case.case import Case, require_case
from spatialdde.case.overrides import parse_value, plain
from spatialdde.case.schema.data import Bounds, DataSection, FitSection
from spatialdde.case.schema.section import explained
from spatialdde.errors import InputError, RunWarning
from spatialdde.inference.data.comparison import compare, split, within_run
from spatialdde.inference.data.download import DataPaths
from spatialdde.inference.data.observations import Series, read_observations
from spatialdde.inference.ensembles.executors import available_cores, check_placement
from spatialdde.inference.fit.least_squares import Search
from spatialdde.inference.fit.result import Fit
from spatialdde.inference.fit.roughness import roughness_warnings
from spatialdde.inference.fit.uncertainty import uncertainty
from spatialdde.inference.fit.unknowns import unknowns_of
from spatialdde.solver.progress import is_watched
from spatialdde.solver.solve import check_runnable

Names = str | Sequence[str] | Mapping[str, Any]


def fit(
    case: Case,
    to: Names | None = None,
    *,
    data: DataPaths = None,
    until: float | str | datetime.date | None = None,
    out: str | Path | None = None,
    workers: int | None = None,
    progress: bool | None = None,
) -> Fit:
    """Fit parameters to the observations of `[data]`, by bounded least squares with exact sensitivities.

    `to` names them, or maps each name to its bounds (low, high); `data` is a file or folder to read instead of
    the case's; observations after `until` are held out. By default all three come from the case. `out` is a
    folder for the fitted case and the residuals. `workers` limits the processes that share slow runs on a mesh.
    `progress` is as for `solve`.

    On Ctrl-C the best point so far is written, and is the `result` of the KeyboardInterrupt.
    """
    require_case(case, "fit")
    check_placement(workers, None)
    check_runnable(case, in_memory=False)
    with case.named_errors():
        calibration = _Calibration(case, _settings(case, to, until), data)
        if out is not None:
            Path(out).mkdir(parents=True, exist_ok=True)  # a bad folder must not cost a long search
        interrupt = None
        try:
            calibration.search(workers or available_cores(), is_watched(progress))
        except KeyboardInterrupt as stop:
            if not calibration.searches or calibration.searches[0].best is None:
                raise
            interrupt = stop
        result = calibration.result(interrupted=interrupt is not None)
    if out is not None:
        result.save(out)
    for message in result.warnings:
        warnings.warn(message, RunWarning, stacklevel=2)
    if interrupt is not None:
        interrupt.result = result  # type: ignore[attr-defined]
        raise interrupt
    return result


def _settings(case: Case, to: Names | None, until: Any) -> FitSection:
    """`[fit]` with the arguments in it. A name without bounds keeps those that the case gives it."""
    settings = case.spec.fit or FitSection.model_validate({})
    if to is not None:
        try:
            named = FitSection.model_validate({"parameters": plain(to)}).parameters
        except ValidationError as error:
            raise InputError(f"to: {explained(error)}") from None
        stated = {short_name(name): bounds for name, bounds in settings.parameters.items()}
        wanted: dict[str, Bounds] = {}
        for name, bounds in named.items():
            short = short_name(name)
            inherited = stated.get(short) or stated.get(short.partition(".values")[0]) or bounds
            wanted[name] = bounds if bounds.model_fields_set else inherited
            wanted |= {
                key: own for key, own in stated.items() if key.startswith(f"{short}.") and key not in named
            }
        settings = settings.model_copy(update={"parameters": wanted})
    return settings if until is None else settings.model_copy(update={"until": until})


class _Calibration:
    """Setting one up finds the bad input."""

    def __init__(self, case: Case, settings: FitSection, data: DataPaths) -> None:
        self.case, self.settings, self.data = case, settings, data
        self.until = _last_time(case, settings.until)
        if not settings.parameters:  # said before a download or a missing file can hide it
            unknowns_of(case, {}, ())
        self.observations = read_observations(case, data)
        self.series = within_run(case, self.observations)
        kept = {each.label for each in self.series}
        self.notes = [*self.observations.notes] + [
            f'the series "{each.label}" has no observation within the run, and is left out.'
            for each in self.observations
            if each.label not in kept
        ]
        self.fitted = [
            each.take(rows) for each in self.series if (rows := split(case, each, self.until)[0]).any()
        ]
        working, self.unknowns = unknowns_of(case, settings.parameters, self.series)
        self._check_counts()
        self.stages = {"": working}
        if settings.coarse is not None:
            self.stages = {"coarse ": _coarsened(working, settings, self.series)} | self.stages
        self.searches: list[Search] = []

    def search(self, workers: int, progress: bool) -> None:
        values = np.array([each.start for each in self.unknowns])
        for stage, case in self.stages.items():

            def tell(message: str, stage: str = stage) -> None:
                if progress:
                    print(f"{stage}{message}", file=sys.stderr)

            self.searches.append(Search(case, self.fitted, self.unknowns, tell, workers))
            values = self.searches[-1].run(values, self.settings.tolerance, self.settings.max_trials).values

    def result(self, interrupted: bool) -> Fit:
        best = [each.best for each in self.searches if each.best is not None][-1]
        case = self._fitted_case(best.values)
        spread = uncertainty(best, self.unknowns, self.fitted)
        comparisons, of_the_run = compare(case, self.series, self.until)
        shortfall = "it was interrupted." if interrupted else self.searches[-1].shortfall
        names = [each.name for each in self.unknowns]
        return Fit(
            case,
            dict(zip(names, best.values.tolist(), strict=True)),
            {each.name: each.start for each in self.unknowns},
            dict(zip(names, spread.errors.tolist(), strict=True)),
            spread.correlation,
            spread.inseparable,
            comparisons,
            self.until,
            float(np.sqrt(best.cost / len(best.residuals))),
            "interrupted" if interrupted else "unconverged" if shortfall else "done",
            {
                "observations": len(best.residuals),
                **{
                    key: sum(getattr(each, key) for each in self.searches)
                    for key in ("iterations", "trials", "rejected")
                },
            },
            [
                *([f"the fit has not converged: {shortfall}"] if shortfall else []),
                *self.notes,
                *spread.warnings,
                *([] if interrupted else roughness_warnings(self.searches[-1], spread.errors)),
                *case.equations.scope.notes,
                *of_the_run,
                *best.warnings,
            ],
        )

    def _fitted_case(self, values: np.ndarray) -> Case:
        """It also records what was fitted to what, so that fitting it again carries on."""
        changes: dict[str, Any] = dict(
            zip((each.home for each in self.unknowns), values.tolist(), strict=True)
        )
        stated = self.case.spec.fit or FitSection.model_validate({})
        if (wanted := self.settings.parameters) != stated.parameters:
            bounds = {name: each.model_dump(exclude_none=True) for name, each in wanted.items()}
            changes["fit.parameters"] = bounds if any(bounds.values()) else list(bounds)
        if self.settings.until != stated.until:
            until = self.settings.until
            changes["fit.until"] = parse_value(until) if isinstance(until, str) else until
        if self.data:
            keys = dict((self.case.spec.data or DataSection.model_validate({})).files())
            changes |= {
                f"{key}.file": str(path.resolve())
                for key, path in zip(keys, self.observations.files, strict=True)
            }
        return self.case.set(changes)

    def _check_counts(self) -> None:
        rows = sum(len(each.times) for each in self.fitted)
        if rows < len(self.unknowns):
            raise InputError(
                f"[fit]: {rows} observations cannot determine {len(self.unknowns)} parameters. Fit fewer, or "
                "check [fit] until and the weights."
            )
        if self.until is not None and not any(
            split(self.case, each, self.until)[1].any() for each in self.series
        ):
            self.notes.append("no observation lies between [fit] until and [time] end, so none is held out.")


def _last_time(case: Case, until: Any) -> float | None:
    if until is None:
        return None
    timeline = case.timeline
    try:
        last = timeline.moment(until)
    except InputError as error:
        raise InputError(f"[fit] until: {str(error).removeprefix('t: ')}") from None
    if isinstance(until, bool) or not timeline.start < last < np.inf:
        raise InputError(f"[fit] until: must come after the start, {timeline.describe(timeline.start)}.")
    return last


def _coarsened(case: Case, settings: FitSection, series: Sequence[Series]) -> Case:
    assert settings.coarse is not None
    tables = settings.coarse.model_dump()
    changes = {f"{table}.{key}": value for table, entries in tables.items() for key, value in entries.items()}
    if isinstance(changes.get("mesh.file"), str):
        changes["mesh.file"] = str(case.origin.folder / changes["mesh.file"])
    try:
        coarse = case.set(changes)
    except InputError as error:
        raise InputError(f"[fit.coarse]: {str(error).removeprefix(f'{case.origin.label}: ')}") from None
    if (coarse.timeline.start, coarse.timeline.end) != (case.timeline.start, case.timeline.end):
        raise InputError("[fit.coarse] time: must keep the start and the end. Change the step or the scheme.")
    for region in {each.region for each in series} - {None, *(coarse.mesh.regions if coarse.mesh else ())}:
        raise InputError(f'[fit.coarse] mesh: has no region "{region}". Use one with the same regions.')
    return coarse
