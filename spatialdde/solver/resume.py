"""`resume`: carrying a stored run on, further, or along a new branch."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from spatialdde.case.case import Case
from spatialdde.case.load import load
from spatialdde.case.overrides import key_parts
from spatialdde.case.schema.tables import Schedule
from spatialdde.errors import InputError
from spatialdde.files import newest
from spatialdde.model.expressions.graph import Node, keys_in, ordered, table_parts
from spatialdde.results.checkpoint import damaged, read_checkpoint
from spatialdde.results.folder import CASE, CHECKPOINT, RunFolder, has_fields, kept_checkpoint, read_summary
from spatialdde.results.result import Result
from spatialdde.solver.run import Run, physics_of
from spatialdde.solver.solve import attach, check_runnable

_IN_PLACE = (
    "time.end",
    "title",
    "output.every",
    "output.times",
    "output.checkpoints",
    "output.checkpoint_seconds",
)
_ON_A_BRANCH = ("parameters", "solver", "time.step", "time.rtol", "time.atol", "time.max_delay")


def resume(
    folder: str | Path,
    changes: Mapping[str, Any] | None = None,
    *,
    out: str | Path | None = None,
    at: Any = None,
    force: bool = False,
    progress: bool | None = None,
) -> Result:
    """Carry on from the last checkpoint of the run in `folder`, or from the one kept `at` a time or date.

    `changes` may move `time.end`. With `out`, the run branches into that folder and the original stays as it
    is; `changes` may then also give parameters new values, which hold from the checkpoint on.
    `force` and `progress` are as for `solve`.
    """
    source, changes = Path(folder), dict(changes or {})
    summary = read_summary(source)
    branches = out is not None and Path(out).resolve() != source.resolve()
    _check_changes(source, changes, branches, at)
    if not branches:
        with RunFolder(source) as home:
            run = _recalled(source, summary, changes, at)
            run.extra = {key: summary[key] for key in ("branched_from",) if key in summary}
            home.reopen(run.case if changes else None, run.summary("running"))
            attach(run, home)
            return run.finish(progress)
    run = _recalled(source, summary, changes, at)
    run.extra["branched_from"] = {"name": run.case.name, "t": run.simulation.t}
    with RunFolder(Path(str(out))) as home:
        home.start(run.case, run.summary("running"), force)
        if has_fields(run.case):
            home.copy_snapshots(source, run.record.count)
        attach(run, home)
        run.checkpoint(CHECKPOINT)
        return run.finish(progress)


def _check_changes(source: Path, changes: Mapping[str, Any], branches: bool, at: Any) -> None:
    for key in changes:
        if not _is_among(key, _IN_PLACE + _ON_A_BRANCH):
            allowed = ", ".join(_IN_PLACE + _ON_A_BRANCH)
            raise InputError(
                f"{source}: {key} cannot change in mid-run; {allowed} can. Start a new run for it."
            )
        if not branches and not _is_among(key, _IN_PLACE):
            raise InputError(
                f"{source}: changing {key} makes it another run. Give that a new folder with --out."
            )
    if at is not None and not branches:
        raise InputError(
            f"{source}: going back with --at would overwrite later output. Give a new folder with --out."
        )


def _is_among(key: str, prefixes: tuple[str, ...]) -> bool:
    return any(f"{'.'.join(key_parts(key))}.".startswith(f"{prefix}.") for prefix in prefixes)


def _recalled(source: Path, summary: Mapping[str, Any], changes: Mapping[str, Any], at: Any) -> Run:
    if not (source / CASE).exists():
        raise InputError(
            f"{source}: the run ended before it had stored its case. Start it again with --force."
        )
    stored = load(newest(source / CASE))
    stored.origin = stored.origin._replace(name=summary.get("name", stored.name))
    path = source / CHECKPOINT if at is None else _kept(source, stored, at)
    case = stored.set(changes)
    if case.timeline.scheme != stored.timeline.scheme:
        raise InputError(
            f'{source}: with that time.step the case has another scheme, "{case.timeline.scheme}", and a scheme '
            "cannot change in mid-run. Start a new run for it."
        )
    alters = any(_is_among(key, _ON_A_BRANCH) for key in changes)
    if not path.exists():
        if alters:
            raise InputError(f"{source}: has no checkpoint to branch from. Finish it with `resume` first.")
        check_runnable(case, in_memory=False)
        return Run(case)
    saved = read_checkpoint(path)
    try:
        t = float(saved["t"])
        if str(saved["physics"]) != physics_of(source / CASE):
            raise InputError(
                f"{source / CASE}: is not the case that {path.name} was computed with. Undo the edit, and change "
                "a run with --set and --out instead."
            )
        _check_end(case, t, alters)
        case = _from_then_on(stored, case, t + _after_events(case, saved))
        check_runnable(case, in_memory=False)
        run = Run(case, saved)
    except InputError:
        raise
    except (KeyError, ValueError, IndexError, TypeError) as error:
        raise damaged(path, error) from None
    if alters and run.simulation.events.have_stopped:
        raise InputError(
            f"{source}: an event stopped the run at t = {t:g}. Branch with --at from an earlier checkpoint."
        )
    if alters:
        run.simulation.change_course()
    if (case.timeline.step, case.spec.solver.mass) != (stored.timeline.step, stored.spec.solver.mass):
        run.simulation.can_replay = False
    return run


def _after_events(case: Case, saved: Mapping[str, np.ndarray]) -> float:
    """Those at the checkpoint have fired with the old values, so the new ones hold from just after it."""
    timeline, log = case.timeline, saved.get("event_log", np.empty(0))
    has_fired = len(log) and saved["t"] - log[-1][0] <= 32 * timeline.resolution
    return 1e3 * timeline.resolution if has_fired else 0.0


def _check_end(case: Case, t: float, alters: bool) -> None:
    end, resolution = case.timeline.end, case.timeline.resolution
    if end < t - resolution or (alters and end <= t + resolution):
        raise InputError(
            f"{case.origin.label}: [time] end: the checkpoint is at t = {t:g}, so "
            f"nothing is left to run to {end:g}. "
            "Set a later time.end, or branch with --at from a time kept by [output] checkpoints."
        )


def _kept(source: Path, case: Case, at: Any) -> Path:
    path = source / kept_checkpoint(case.timeline.moment(at))
    if not path.exists():
        kept = ", ".join(each.stem[2:] for each in sorted(path.parent.glob("t=*.npz"))) or "none"
        raise InputError(
            f"{source}: kept no checkpoint at {at} (it has: {kept}). Run the case "
            f"with [output] checkpoints = [{at}]."
        )
    return path


def _from_then_on(old: Case, new: Case, t: float) -> Case:
    with new.named_errors():
        changes = _as_schedules(old, new, t)
    try:
        return new.set(changes)
    except InputError as error:
        raise InputError(
            f"{error} So {', '.join(changes)} cannot change in mid-run; start a new run."
        ) from None


def _as_schedules(old: Case, new: Case, t: float) -> dict[str, Any]:
    """Each changed parameter as a schedule that switches at `t`, so the branch's case tells its whole story."""
    changes: dict[str, Any] = {}
    before, after = old.equations.scope.parameters, new.equations.scope.parameters
    acting = keys_in((*new.equations.system.terms, *new.equations.system.of_events))
    for name, value in after.items():
        if name in before and not _is_same(value, before[name]):
            if name in new.equations.scope.settable:
                raise InputError(f"[parameters] {name}: events set it, so a branch cannot. Start a new run.")
            if _is_a_movable_time(old, new, name, t):
                continue
            if any(isinstance(each.equations.scope.value_of(name), tuple) for each in (old, new)):
                changes[f"parameters.{name}"] = f"where(t < {t!r}, {before[name]}, {value})"
                continue
            if f"parameters.{name}" not in acting:
                raise InputError(
                    f"[parameters] {name}: acts on the start alone, so a branch cannot change it. Start a new run."
                )
            early = [(when, v) for when, v in _steps(old, name) if when < t]
            late = _steps(new, name)
            now = [v for when, v in late if when <= t][-1:] or [late[0][1]]
            entries = [*early, (t, now[0]), *((when, v) for when, v in late if when > t)]
            changes[f"parameters.{name}"] = {
                "at": [when for when, _ in entries],
                "values": [v for _, v in entries],
            }
    return changes


def _is_same(first: Any, second: Any) -> bool:
    has_array = isinstance(first, np.ndarray) or isinstance(second, np.ndarray)
    return (
        np.shape(first) == np.shape(second) and bool(np.all(first == second))
        if has_array
        else first == second
    )


def _is_a_movable_time(old: Case, new: Case, name: str, t: float) -> bool:
    """Whether a parameter sets times of schedules. It cannot then become a schedule itself, and need not.

    Raises InputError if it does, but the change would rewrite the past or do more than move a later time.
    """
    system, key = new.equations.system, f"parameters.{name}"
    roots = system.expressions
    moved: set[Node] = set()
    readers = []
    for each in ordered(roots):
        if (each.op in ("input", "named") and each.value == key) or (
            moved.intersection(each.args) and not each.varies
        ):
            moved.add(each)
        elif moved.intersection(each.args):
            readers.append(each)
    if not any(each.op in ("input", "named") and ".at." in each.value for each in moved):
        return False
    only_times = all(each.op == "table" and moved.isdisjoint(table_parts(each.args)[1]) for each in readers)
    before, after = (case.equations.scope.schedule_times for case in (old, new))
    pairs = (pair for each in after.keys() & before for pair in zip(before[each], after[each], strict=False))
    if (
        not only_times
        or moved.intersection(roots)
        or any(min(pair) < t for pair in pairs if pair[0] != pair[1])
    ):
        raise InputError(
            f"[parameters] {name}: sets a time of a schedule, and cannot change in mid-run unless all that it does "
            f"is move a stepwise change that lies after t = {t:g} to another such time. Start a new run."
        )
    return True


def _steps(case: Case, name: str) -> list[tuple[float, Any]]:
    value = case.equations.scope.parameters[name]
    if isinstance(value, int | float | str):
        return [(case.timeline.start, value)]
    if not isinstance(value, Schedule) or value.between != "constant":
        raise InputError(
            f"[parameters] {name}: only numbers, expressions and stepwise schedules can change in mid-run."
        )
    times = case.equations.scope.schedule_times[f"parameters.{name}"]
    return list(zip([min(times[0], case.timeline.start), *times[1:]], value.values, strict=True))
