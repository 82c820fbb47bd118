"""`spatialdde converge`."""

from __future__ import annotations

import json
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated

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
)

if TYPE_CHECKING:
    from spatialdde.analysis.convergence.levels import Convergence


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
        _show(study)
    folder = out_folder(out, case, f"converge-{refine.value}")
    with writing(folder / "convergence.json") as partial:
        partial.write_text(json.dumps(study.to_dict(), indent=2) + "\n", encoding="utf-8")
    figure = save_figure(plot_convergence(study), folder / "convergence.png")
    if not as_json:
        print(f"\nFigure:  {figure}\nNumbers: {folder / 'convergence.json'}")


def _show(study: Convergence) -> None:
    from spatialdde.plots.convergence import level_name

    case, levels = study.case, study.levels
    print(f"{case.title}\n")
    print_table(
        ["total" if case.mesh else "species", "level", "peak", "at t", "at the end", "to next", "to finest"],
        [
            (
                "" if k else name,
                level_name(study, level),
                level.peak_totals[name],
                level.peak_times[name],
                level.final_totals[name],
                *(_small(each and each[name]) for each in (level.totals_to_next, level.totals_to_finest)),
            )
            for name in case.species
            for k, level in enumerate(levels)
        ],
    )
    columns: dict[str, list[int] | list[str]] = {
        "level": [level_name(study, level) for level in levels],
        "steps": [level.steps for level in levels],
        "solution to next": [_small(level.fields_to_next) for level in levels],
        "to exact": [_small(level.exact_error) for level in levels],
        "order": ["" if level.order is None else f"{level.order:.2f}" for level in levels],
        "estimated error": [_small(level.estimated_error) for level in levels],
    }
    filled = {title: cells for title, cells in columns.items() if any(cells)}
    print()
    print_table(list(filled), zip(*filled.values(), strict=True))
    print(f"\n{study}")


def _small(number: object) -> str:
    return "" if number is None else f"{number:.2e}"
