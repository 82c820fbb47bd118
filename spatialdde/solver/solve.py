"""`solve`: from a case to its result."""

from pathlib import Path

from spatialdde import limits
from spatialdde.case.case import Case, require_solvable
from spatialdde.errors import InputError
from spatialdde.results.folder import CASE, CHECKPOINT, RunFolder, has_fields
from spatialdde.results.result import Result
from spatialdde.solver.progress import compiling_notice
from spatialdde.solver.run import Run, physics_of


def solve(
    case: Case, out: str | Path | None = None, *, force: bool = False, progress: bool | None = None
) -> Result:
    """Simulate a case, in memory or into the run folder `out`.

    `force` replaces an earlier run in that folder. `progress` shows a bar; by default on a terminal only.
    A failure raises SolveError, whose `result` holds what was computed.
    """
    check_runnable(case, in_memory=out is None)
    with compiling_notice(progress):
        run = Run(case)
    if out is None:
        return run.finish(progress)
    with RunFolder(Path(out)) as folder:
        folder.start(case, run.summary("running"), force)
        attach(run, folder)
        if case.equations.values.functions:  # the stored case lacks them, so it cannot start by itself
            run.checkpoint(CHECKPOINT)
        return run.finish(progress)


def attach(run: Run, folder: RunFolder) -> None:
    run.folder, run.physics = folder, physics_of(folder.path / CASE)


def check_runnable(case: Case, in_memory: bool) -> None:
    require_solvable(case, "solve")
    with case.named_errors():
        if case.mesh is None or not has_fields(case):
            return
        outputs = len(case.timeline.outputs)
        size = 8 * outputs * len(case.species) * len(case.mesh.points)
        if outputs > limits.SNAPSHOTS:
            raise InputError(
                f"[output] every: {outputs:,} snapshots are over the limit of {limits.SNAPSHOTS:,}. "
                "Raise it, or set fields = false."
            )
        if in_memory and size > limits.RESULT_BYTES:
            raise InputError(
                f"[output] every: {outputs:,} snapshots take {size / 2**30:,.0f} GB, over the limit of "
                f"{limits.RESULT_BYTES / 2**30:g} GB in memory. Raise it, set fields = false, or give `out`."
            )
