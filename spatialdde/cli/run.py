"""`spatialdde run` and `spatialdde resume`."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from spatialdde.cli.options import CaseArgument, ForceOption, JsonOption, OutOption, SetOption, load_case
from spatialdde.cli.output import out_folder, print_json, print_table, say
from spatialdde.errors import SolveError

if TYPE_CHECKING:
    from spatialdde.results.result import Result


def run(
    source: CaseArgument,
    settings: SetOption = None,
    out: OutOption = None,
    force: ForceOption = False,
    check: Annotated[
        bool, typer.Option("--check", help="Repeat more accurately, and say how far the totals move.")
    ] = False,
    as_json: JsonOption = False,
) -> None:
    """Simulate a case, by default into runs/NAME."""
    from spatialdde.solver.solve import solve

    case = load_case(source, settings)
    result = _finished(lambda: solve(case, out_folder(out, case), force=force, progress=True), as_json)
    (_show_checked if check else _show)(result, as_json)


def resume(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A run's folder.")],
    settings: SetOption = None,
    out: Annotated[
        Path | None, typer.Option("--out", metavar="DIR", help="Branch into this new folder.")
    ] = None,
    at: Annotated[
        str | None,
        typer.Option(metavar="TIME", help="Branch from a time or date kept by [output] checkpoints."),
    ] = None,
    force: ForceOption = False,
    as_json: JsonOption = False,
) -> None:
    """Carry on from the last checkpoint, extend a run, or branch it."""
    from spatialdde.case.overrides import parse_settings
    from spatialdde.solver.resume import resume

    changes = parse_settings(settings or ())
    result = _finished(lambda: resume(folder, changes, out=out, at=at, force=force, progress=True), as_json)
    _show(result, as_json)


def _finished(simulate: Callable[[], Result], as_json: bool) -> Result:
    """On a failure or an interrupt, say what was kept before passing it on."""
    try:
        return simulate()
    except (SolveError, KeyboardInterrupt) as stop:
        result = getattr(stop, "result", None)
        if result is not None:
            reached = result.case.timeline.describe(result.summary["time_reached"])
            say(f"Stopped at {reached}. The results so far are in {result.folder}.")
            if isinstance(stop, KeyboardInterrupt):
                say(f"Carry on with: spatialdde resume {result.folder}")
            if as_json:
                print_json(result.summary)
        raise


def _show_checked(result: Result, as_json: bool) -> None:
    from spatialdde.analysis.convergence.step_check import check_step

    try:
        check = check_step(result, progress=True)
        result.summary["check"] = asdict(check)
    finally:  # the run itself is whole, whatever becomes of its check
        _show(result, as_json)
    (say if as_json else print)(f"\n{check.verdict}")


def _show(result: Result, as_json: bool) -> None:
    from spatialdde.results.result import on_events

    summary, folder = result.summary, Path(str(result.folder))
    if as_json:
        print_json(summary)
        return
    space = f" on {summary['nodes']:,} nodes" if summary["nodes"] else ""
    print(f"{result.case.title}\n{summary['steps']:,} steps{space} in {summary['timing']['solve_s']:.2g} s\n")
    rows = [
        (name, values[0], values.max(), result.times[values.argmax()], values[-1])
        for name, values in result.totals.items()
    ]
    print_table(["total" if space else "species", "at the start", "peak", "at t", "at the end"], rows)
    if fired := on_events(result):
        print(f"\n{fired}")
    for name, tail in summary["kernel_tails"].items():
        print(
            f"\nThe tail of kernel {name} is cut off at {tail['longest_delay']:.4g} "
            f"(weight {tail['weight_cut_off']:g})."
        )
    print(f"\nTotals:   {folder / 'totals.csv'}")
    if (folder / "fields.pvd").exists():
        print(f"ParaView: {folder / 'fields.pvd'}")
    print(f"Figures:  spatialdde report {folder}")
