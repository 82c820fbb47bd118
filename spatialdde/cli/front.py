"""`spatialdde front`."""

from typing import Annotated, Any

import typer

from spatialdde.cli.options import (
    AtOption,
    CaseArgument,
    JsonOption,
    OutOption,
    SetOption,
    TimeOption,
    load_case,
    parse_state,
)
from spatialdde.cli.output import finish, out_folder, write_table


def front(
    source: CaseArgument,
    at: AtOption = None,
    time: TimeOption = None,
    run: Annotated[bool, typer.Option("--run", help="Simulate the case, and measure its front too.")] = False,
    settings: SetOption = None,
    out: OutOption = None,
    as_json: JsonOption = False,
) -> None:
    """The speed at which the initial state is invaded."""
    from spatialdde.analysis.fronts.front import front
    from spatialdde.plots.canvas import save_figure
    from spatialdde.plots.patterns.fronts import plot_front

    found = front(load_case(source, settings), at=parse_state(at), t=time, run=run)
    folder = out_folder(out, found.case, "front")
    files = [save_figure(plot_front(found), folder / "front.png")]
    if found.measured:
        rows = [
            (way, *row)
            for way, each in found.measured.items()
            for row in zip(each.times, each.positions, strict=True)
        ]
        files.append(write_table(folder / "positions.csv", [("towards", "t", "position"), *rows]))
    fastest = max(found.linear.values(), key=lambda each: each.speed, default=None)
    summary: dict[str, Any] = {
        "speed": found.speed,
        "decay": fastest and fastest.decay,
        "state": found.state,
        "invaders": found.invaders,
    }
    summary["linear"] = {
        way: dict(zip(each._fields[:3], each, strict=False)) for way, each in found.linear.items()
    }
    summary["measured"] = {
        way: dict(zip(each._fields[:3], each, strict=False)) for way, each in found.measured.items()
    }
    finish(found, summary | {"notes": found.notes, "warnings": found.warnings}, files, as_json)
