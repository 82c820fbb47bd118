"""`spatialdde branch`."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, Any

import typer

from spatialdde.cli.options import (
    AtOption,
    CaseArgument,
    JsonOption,
    OutOption,
    SetOption,
    TimeOption,
    load_case,
    parse_range,
    parse_state,
)
from spatialdde.cli.output import finish, out_folder, write_fields, write_table
from spatialdde.errors import InputError

if TYPE_CHECKING:
    from spatialdde.analysis.bifurcation.diagram import BranchPoint, Special

_MEASURES = ("totals", "smallest", "largest")


def branch(
    source: CaseArgument,
    over: Annotated[str, typer.Option(metavar="NAME=LOW:HIGH", help="The parameter and its range.")],
    at: AtOption = None,
    time: TimeOption = None,
    switches: Annotated[
        int, typer.Option(metavar="N", help="Follow other branches from at most N branch points.")
    ] = 3,
    cycles: Annotated[
        int, typer.Option(metavar="N", help="Look for stable cycles by runs at N values; 0 for none.")
    ] = 12,
    settings: SetOption = None,
    out: OutOption = None,
    as_json: JsonOption = False,
) -> None:
    """A bifurcation diagram: steady states, their stability, folds, branch points, Hopf points and cycles."""
    from spatialdde.analysis.bifurcation.diagram import branch
    from spatialdde.plots.canvas import save_figure
    from spatialdde.plots.patterns.bifurcation import plot_diagram

    name, between = parse_range("--over", over)
    if between is None:
        raise InputError(f'--over {over}: needs a range, as in "--over {name}=0.5:3".')
    case = load_case(source, settings)
    found = branch(case, name, between, at=parse_state(at), t=time, switches=switches, cycles=cycles)
    folder = out_folder(out, case, "branch")
    header = [
        "branch",
        "value",
        "stable",
        "unstable",
        *(f"{key}.{each}" for key in _MEASURES for each in case.species),
    ]
    rows = [
        [*point[:4], *(each for key in _MEASURES for each in getattr(point, key).values())]
        for point in found.points
    ]
    files = [
        save_figure(plot_diagram(found), folder / "branch.png"),
        write_table(folder / "branch.csv", [header, *rows]),
    ]
    ends = {point.branch: point for point in found.points}.values()
    marks = [*((each.kind, each.point) for each in found.special), *(("end", each) for each in ends)]
    fields = {
        f"{species} branch {point.branch} {kind} {point.value:.8g}": field
        for kind, point in marks
        for species, field in point.fields.items()
    }
    files += write_fields(case, fields, folder / "branch.vtu")
    summary = {
        "key": found.key,
        "points": list(map(_point, found.points)),
        "special": list(map(_special, found.special)),
    }
    summary |= {
        "cycles": [each._asdict() for each in found.cycles],
        "notes": found.notes,
        "warnings": found.warnings,
    }
    finish(found, summary, files, as_json)


def _point(point: BranchPoint) -> dict[str, Any]:
    return {key: value for key, value in point._asdict().items() if key != "fields"}


def _special(special: Special) -> dict[str, Any]:
    own = {"kind": special.kind, **_point(special.point), "multiplicity": special.multiplicity}
    return own | ({"frequency": special.frequency, **special.hopf._asdict()} if special.hopf else {})
