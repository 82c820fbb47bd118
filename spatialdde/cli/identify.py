"""`spatialdde identify`."""

from __future__ import annotations

import math
import textwrap
from typing import TYPE_CHECKING, Annotated, Any

import typer

from spatialdde.cli.common import (
    CaseArgument,
    JsonOption,
    OutOption,
    SetOption,
    load_case,
    out_folder,
    print_json,
    print_table,
    say,
)
from spatialdde.cli.sweep import SchedulerOption, WorkersOption
from spatialdde.errors import SolveError

if TYPE_CHECKING:
    from spatialdde.inference.identify.result import Identification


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
    _show_weights(result)
    _show_errors(result)
    for finding in result.findings:
        print(f"\n{textwrap.fill(finding, 100)}")
    print(f"\nFigures: {figures[0]}, {figures[1]}\nRun it:  spatialdde run {folder / CASE}")


def _show_weights(result: Identification) -> None:
    single, draws = result.single, result.draws
    how = "one fit" if draws is None else f"{len(draws):,} draws"
    how += f" ({result.reused:,} of them earlier)" if result.reused else ""
    print(f"{result.case.title}\nKernel {result.kernel}, fitted to {', '.join(result.fit_to)}; {how}\n")
    columns: dict[str, Any] = {}
    if result.true_weights is not None:
        columns["true"] = result.true_weights
    if draws is not None:
        columns |= {"mean weight": result.weights, "frequency": result.frequency}
    columns["weight" if draws is None else "one fit"] = single.weights
    delays = result.case.spec.kernels[result.kernel].delays or []
    ranges = (f"{low:.2f} to {high:.2f}" for low, high in single.weight_intervals)
    cells = ([f"{number:.4f}" for number in column] for column in columns.values())
    print_table(["delay", *columns, "fits as well (95%)"], zip(delays, *cells, ranges, strict=True))
    if math.isnan(result.mean_delay):
        return
    print()
    if draws is not None:
        print(f"Mean delay: {_interval(result.mean_delay, result.mean_delay_interval)} in 95% of the draws")
    lead = "Mean delay:" if draws is None else "In one fit:"
    print(
        f"{lead} {_interval(single.mean_delay, single.mean_delay_interval)} at 95%, with the given parameters"
    )
    if result.true_weights is not None:
        print(f"True mean:  {result.true_weights @ result.delays:.4g}")


def _interval(mean: float, interval: tuple[float, float]) -> str:
    return f"{mean:.4g}, from {interval[0]:.4g} to {interval[1]:.4g}"


def _show_errors(result: Identification) -> None:
    columns = {"relative L2 error": result.relative_l2}
    if result.draws is not None:
        columns = {"mean relative L2 error": result.relative_l2}
        columns |= {"min": result.relative_l2_min, "max": result.relative_l2_max}
    rows = (
        [
            label,
            "yes" if label in result.fit_to else "no",
            *(f"{errors[label]:.4g}" for errors in columns.values()),
        ]
        for label in result.relative_l2
    )
    print()
    print_table(["series", "fitted", *columns], rows)
