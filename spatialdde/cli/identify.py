"""`spatialdde identify`."""

from typing import Annotated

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
from spatialdde.errors import SolveError


def identify(
    source: CaseArgument,
    data: Annotated[
        list[str] | None,
        typer.Option("--data", metavar="FILE", help="The observations, in place of [data] file."),
    ] = None,
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
    settings: SetOption = None,
    out: OutOption = None,
    as_json: JsonOption = False,
) -> None:
    """Recover a delay distribution from observed series."""
    from spatialdde.inference.identify.result import CASE, FIGURES
    from spatialdde.inference.identify.study import identify
    from spatialdde.plots.canvas import save_figure
    from spatialdde.plots.identify import plot_curves, plot_weights

    case = load_case(source, settings)
    folder = out_folder(out, case, "identify")
    try:
        result = identify(case, data, out=folder, workers=workers, scheduler=scheduler, progress=True)
    except (SolveError, KeyboardInterrupt) as stop:
        for note in getattr(stop, "__notes__", ()):
            say(note)
        raise
    figures = [
        save_figure(plot(result), folder / name)
        for plot, name in zip((plot_weights, plot_curves), FIGURES, strict=True)
    ]
    if as_json:
        print_json(result.summary)
        return
    show(result)
    print(f"\nFigures: {figures[0]}, {figures[1]}\nRun it:  spatialdde run {folder / CASE}")
