"""`spatialdde steady`."""

from pathlib import Path
from typing import Annotated

import typer

from spatialdde.cli.options import (
    AtOption,
    JsonOption,
    OutOption,
    RunOrCaseArgument,
    SetOption,
    TimeOption,
    case_or_run,
    parse_state,
)
from spatialdde.cli.output import finish, out_folder, write_fields
from spatialdde.errors import InputError


def steady(
    source: RunOrCaseArgument,
    at: AtOption = None,
    time: TimeOption = None,
    run: Annotated[
        bool, typer.Option("--run", help="Simulate the case, and search from its last state.")
    ] = False,
    settings: SetOption = None,
    out: OutOption = None,
    as_json: JsonOption = False,
) -> None:
    """A steady state near the initial state, uniform or not, stable or not."""
    from spatialdde.analysis.stability.steady.state import steady
    from spatialdde.plots.canvas import save_figure
    from spatialdde.plots.patterns.bifurcation import plot_steady

    found = steady(case_or_run(source, settings, run, state := parse_state(at)), at=state, t=time)
    folder = out_folder(out, found.case, "steady")
    start = folder / "from-steady.toml"
    if Path(source).resolve() == start.resolve():
        raise InputError(f"{source}: would be replaced by the result. Choose another folder with --out.")
    files = [
        save_figure(plot_steady(found), folder / "steady.png"),
        *write_fields(found.case, found.fields, folder / "steady.vtu"),
    ]
    found.as_case().save(start)
    keys = ("totals", "largest", "smallest", "t", "notes", "warnings")
    finish(found, {key: getattr(found, key) for key in keys}, [*files, start], as_json)
