"""`spatialdde converge`."""

import json
from enum import StrEnum
from typing import Annotated

import typer

from spatialdde.cli.options import CaseArgument, JsonOption, OutOption, SetOption, load_case
from spatialdde.cli.output import out_folder, print_json, show


class Refine(StrEnum):
    mesh = "mesh"
    time = "time"


def converge(
    source: CaseArgument,
    refine: Annotated[Refine, typer.Option(help="Halve the cell size, or the step.")] = Refine.time,
    levels: Annotated[int, typer.Option(metavar="N", help="How many, counting the case as given.")] = 3,
    settings: SetOption = None,
    out: OutOption = None,
    as_json: JsonOption = False,
) -> None:
    """Refine the mesh or the step, and estimate the order and the error."""
    from spatialdde.analysis.convergence.study import converge
    from spatialdde.plots.canvas import save_figure, writing
    from spatialdde.plots.convergence import plot_convergence

    case = load_case(source, settings)
    study = converge(case, refine=refine.value, levels=levels, progress=True)
    if as_json:
        print_json(study.to_dict())
    else:
        show(study)
    folder = out_folder(out, case, f"converge-{refine.value}")
    with writing(folder / "convergence.json") as partial:
        partial.write_text(json.dumps(study.to_dict(), indent=2) + "\n", encoding="utf-8")
    figure = save_figure(plot_convergence(study), folder / "convergence.png")
    if not as_json:
        print(f"\nFigure:  {figure}\nNumbers: {folder / 'convergence.json'}")
