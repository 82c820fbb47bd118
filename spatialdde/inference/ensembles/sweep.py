"""`sweep`: many runs of one case."""

import warnings
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from spatialdde.case.case import Case, require_case
from spatialdde.case.overrides import key_parts
from spatialdde.errors import InputError, RunWarning, SolveError
from spatialdde.inference.ensembles.ensemble import Member, Placement, run_members, study_folder
from spatialdde.inference.ensembles.executors import check_placement
from spatialdde.inference.ensembles.fingerprints import case_fingerprint, fingerprint
from spatialdde.inference.ensembles.sampling import design
from spatialdde.inference.ensembles.sweep_tables import FILES, Sweep, tabulated, write_sweep
from spatialdde.inference.ensembles.worker import Outcome

Changes = dict[str, Any]


def sweep(
    case: Case,
    vary: Mapping[str, Any],
    *,
    draws: int = 0,
    seed: int = 0,
    out: str | Path | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool | None = None,
) -> Sweep:
    """Run a case for every combination of the values in `vary`, which maps dotted keys to lists.

    In place of a list, a key may have a distribution: "uniform(low, high)", "loguniform(low, high)",
    "normal(mean, sd)", "lognormal(mean, sd)", or one of scipy.stats. Each combination is then run `draws` times.

    The members run on the local cores, on at most `workers` of them (1: in this process), or on the Dask
    `scheduler` at that address. With `out`, each is kept as it finishes, and a repeated call skips it.
    A failed member is recorded and the rest go on. If all fail, SolveError is raised.
    `seed` fixes the draws, and `progress` is as for `solve`.
    """
    require_case(case, "sweep")
    check_placement(workers, scheduler)
    plan = design(vary, draws, seed)
    for key in vary.keys() & case.equations.scope.parameters.keys() - type(case.spec).model_fields.keys():
        raise InputError(f'{key}: is no key of a case. Did you mean "parameters.{key}"?')
    bases, members, refused = _prepared(case, plan.members)
    _refuse_if_none_is_valid(bases, members, refused)
    folder = None if out is None else Path(out)
    with study_folder(folder, "sweep", case_fingerprint(case), FILES) as store:
        placement = Placement(workers, scheduler, progress)
        ensemble = run_members(partial(_run, bases), members, store, placement, case.name)
        outcomes = dict(sorted((ensemble.outcomes | refused).items()))
        result = tabulated(case, plan, ensemble._replace(outcomes=outcomes), folder)
        if folder is not None:
            write_sweep(result, folder)
    stop = ensemble.stop
    if stop is None and result.status == "failed":
        stop = SolveError(f"no member finished. Member 0: {outcomes[0].error}")
    if stop is not None:
        stop.result = result  # type: ignore[union-attr]
        raise stop
    for note in result.warnings:
        warnings.warn(note, RunWarning, stacklevel=2)
    return result


def _prepared(
    case: Case, members: Sequence[Changes]
) -> tuple[dict[str, Case], dict[int, Member], dict[int, Outcome]]:
    """Each distinct mesh is built here, once, as a worker may not have the files.

    Returns the cases with those meshes, the members as further changes to them, and the members refused.
    """
    bases: dict[str, Case] = {}
    built: dict[str, str | InputError] = {}
    prepared, refused = {}, {}
    for number, changes in enumerate(members):
        of_mesh = {key: value for key, value in changes.items() if key_parts(key)[0] == "mesh"}
        others = {key: value for key, value in changes.items() if key not in of_mesh}
        label = fingerprint(of_mesh)
        if label not in built:
            try:
                base = case.set(of_mesh) if of_mesh else case
                built[label] = name = case_fingerprint(base)
                bases[name] = base
            except InputError as error:
                built[label] = error
        found = built[label]
        if isinstance(found, InputError):
            refused[number] = Outcome({}, error=str(found))
        else:
            prepared[number] = Member(fingerprint(found, others), (found, others))
    return bases, prepared, refused


def _refuse_if_none_is_valid(
    bases: Mapping[str, Case], members: Mapping[int, Member], refused: Mapping[int, Outcome]
) -> None:
    """A bad value fails its member. A misspelt key would fail them all, and is bad input."""
    from spatialdde.solver.solve import check_runnable

    errors = [outcome.error for outcome in refused.values()]
    for member in members.values():
        try:
            check_runnable(_member_case(bases, member.task), in_memory=True)
            return
        except InputError as error:
            errors.append(str(error))
    raise InputError(errors[0])


def _member_case(bases: Mapping[str, Case], task: tuple[str, Changes]) -> Case:
    name, changes = task
    return bases[name].set({**changes, "output.fields": False})


def _run(bases: Mapping[str, Case], task: tuple[str, Changes]) -> Outcome:
    from spatialdde.solver.solve import solve

    result = solve(_member_case(bases, task), progress=False)
    timeline = result.case.timeline
    arrays = {
        "times": result.times,
        "species": np.array(list(result.totals)),
        "regions": np.array(list(result.regions), dtype=str),
        "sums": np.array([list(part.values()) for part in (result.totals, *result.regions.values())]),
    }
    if timeline.start_date:
        arrays["dates"] = np.array([timeline.date_of(t) for t in result.times], dtype="datetime64[s]")
    return Outcome(arrays, tuple(result.warnings))
