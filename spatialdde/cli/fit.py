"""`spatialdde fit`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from spatialdde.cli.options import CaseArgument, JsonOption, OutOption, SetOption, WorkersOption, load_case
from spatialdde.cli.output import out_folder, print_json, say, show
from spatialdde.errors import InputError

if TYPE_CHECKING:
    from spatialdde.inference.fit.result import Fit

_TO_HELP = "The parameters or dotted keys to fit, each with optional bounds, as in sigma=2:12."
_DATA_HELP = "Read this file, or the case's files in this folder. NAME=FILE is that of [data.more.NAME]."


def fit(
    source: CaseArgument,
    to: Annotated[list[str] | None, typer.Option(metavar="NAME...", help=_TO_HELP)] = None,
    # An option takes one value, so the further names of `--to a b c` arrive as arguments.
    more: Annotated[list[str] | None, typer.Argument(metavar="", hidden=True)] = None,
    data: Annotated[list[str] | None, typer.Option(metavar="FILE", help=_DATA_HELP)] = None,
    until: Annotated[
        str | None, typer.Option(metavar="TIME", help="Hold out the observations after this time or date.")
    ] = None,
    workers: WorkersOption = None,
    settings: SetOption = None,
    out: OutOption = None,
    as_json: JsonOption = False,
) -> None:
    """Calibrate parameters to observations."""
    from spatialdde.inference.fit.calibrate import fit

    if more and not to:
        raise InputError(
            f"{more[0]}: is unexpected. Names go after --to, and each file after its own --data."
        )
    case = load_case(source, settings)
    names = [
        name.strip() for given in (*(to or ()), *(more or ())) for name in given.split(",") if name.strip()
    ]
    wanted = dict(map(_with_bounds, names)) if names else None
    folder = out_folder(out, case, "fit")
    try:
        result = fit(case, wanted, data=data, until=until, out=folder, workers=workers, progress=True)
    except KeyboardInterrupt as stop:
        if kept := getattr(stop, "result", None):
            _finish(kept, folder, as_json)
            say(f"Stopped. Carry on with: spatialdde fit {folder / 'fitted.toml'}")
        raise
    _finish(result, folder, as_json)
    if result.status != "done":
        raise typer.Exit(3)


def _with_bounds(text: str) -> tuple[str, dict[str, float]]:
    name, equals, bounds = text.partition("=")
    try:
        ends = dict(zip(("low", "high"), bounds.split(":"), strict=True)) if equals else {}
        return name, {end: float(number) for end, number in ends.items() if number}
    except ValueError:
        raise InputError(
            f"--to {text}: bounds are numbers (a date as its t), written LOW:HIGH, as in {name}=0:10 or {name}=1:. "
            "A starting value goes in --set."
        ) from None


def _finish(result: Fit, folder: Path, as_json: bool) -> None:
    from spatialdde.inference.fit.result import CASE, RESIDUALS
    from spatialdde.plots.canvas import save_figure
    from spatialdde.plots.fit import plot_comparisons, plot_residuals

    figure = save_figure(plot_comparisons(result.case, result.comparisons), folder / "fit.png")
    residuals = save_figure(plot_residuals(result.case, result.comparisons), folder / "residuals.png")
    if as_json:
        print_json(result.summary)
        return
    show(result)
    print(f"\nCase:      {folder / CASE}\nFigures:   {figure}, {residuals}\nResiduals: {folder / RESIDUALS}")
