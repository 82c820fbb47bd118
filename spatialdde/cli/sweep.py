"""`spatialdde sweep`."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated

import typer

from spatialdde.cli.options import (
    CaseArgument,
    JsonOption,
    OutOption,
    SchedulerOption,
    SetOption,
    WorkersOption,
    load_case,
)
from spatialdde.cli.output import out_folder, print_json, say, show
from spatialdde.errors import InputError, SolveError

if TYPE_CHECKING:
    from spatialdde.inference.ensembles.sweep_tables import Sweep

_VARY_HELP = (
    "A key and its values. Repeat it for a grid. In place of the values: linspace(first, last, count), or with "
    "--draws one of uniform(low, high), loguniform(low, high), normal(mean, sd), lognormal(mean, sd)."
)


def sweep(
    source: CaseArgument,
    vary: Annotated[list[str] | None, typer.Option("--vary", metavar="KEY=A,B,C", help=_VARY_HELP)] = None,
    draws: Annotated[int, typer.Option(metavar="N", help="Random draws for each point of the grid.")] = 0,
    seed: Annotated[int, typer.Option(metavar="N", help="The seed of the draws.")] = 0,
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
    settings: SetOption = None,
    out: OutOption = None,
    as_json: JsonOption = False,
) -> None:
    """Run a case for many values, in parallel. A repeated command skips the finished members."""
    from spatialdde.inference.ensembles.sampling import parse_variations
    from spatialdde.inference.ensembles.sweep import sweep

    if not vary:
        raise InputError("--vary: is missing. Say what to vary, as in --vary parameters.sigma=5,10,15.")
    case = load_case(source, settings)
    try:
        result = sweep(
            case,
            parse_variations(vary),
            draws=draws,
            seed=seed,
            out=out_folder(out, case, "sweep"),
            workers=workers,
            scheduler=scheduler,
            progress=True,
        )
    except (SolveError, KeyboardInterrupt) as stop:
        _say_what_is_kept(getattr(stop, "result", None), as_json)
        raise
    _draw(result)
    if as_json:
        print_json(result.summary)
    else:
        _show(result)


def _say_what_is_kept(result: Sweep | None, as_json: bool) -> None:
    if result is None:
        return
    summary = result.summary
    if result.status == "interrupted":
        say(
            f"Stopped with {summary['done']} of {len(result.members)} members done, and kept in "
            f"{result.folder}. Repeat the command to carry on."
        )
    if as_json:
        print_json(summary)


def _draw(result: Sweep) -> None:
    from spatialdde.inference.ensembles.sweep_tables import FIGURE
    from spatialdde.plots.canvas import save_figure
    from spatialdde.plots.sweep import plot_sweep

    assert result.folder is not None
    save_figure(plot_sweep(result), result.folder / FIGURE)


def _show(result: Sweep) -> None:
    show(result)
    assert result.folder is not None
    files = {"Table": "sweep.csv", "Members": "members.csv", "Bands": "bands.csv", "Figure": "sweep.png"}
    print("", *(f"{label + ':':9}{result.folder / name}" for label, name in files.items()), sep="\n")
