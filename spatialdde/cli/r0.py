"""`spatialdde r0`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from spatialdde.cli.options import (
    AtOption,
    JsonOption,
    OutOption,
    PeriodOption,
    RunOrCaseArgument,
    SetOption,
    case_or_run,
    parse_period,
    parse_state,
)
from spatialdde.cli.output import finish, out_folder, write_fields, write_table
from spatialdde.errors import InputError

if TYPE_CHECKING:
    import numpy as np

    from spatialdde.analysis.reproduction.number import ReproductionNumber


def r0(
    source: RunOrCaseArgument,
    at: AtOption = None,
    times: Annotated[
        list[str] | None,
        typer.Option(
            "--time", metavar="TIME", help="A time or date; repeatable. Default: the start, or all outputs."
        ),
    ] = None,
    run: Annotated[
        bool, typer.Option("--run", help="Simulate the case, and follow the number along it.")
    ] = False,
    settings: SetOption = None,
    out: OutOption = None,
    as_json: JsonOption = False,
    period: PeriodOption = None,
) -> None:
    """The reproduction number: local, with diffusion, and over time."""
    from spatialdde.analysis.reproduction.number import reproduction_number
    from spatialdde.case.case import Case

    state = parse_state(at)
    if run and period:
        raise InputError("--period: the number is that of a case, not of a run. Leave out --period or --run.")
    subject = case_or_run(source, settings, False, state)
    if run and (state or not isinstance(subject, Case) or subject.equations.infections):
        subject = case_or_run(source, settings, True, state)
    case = subject if isinstance(subject, Case) else subject.case
    found = reproduction_number(
        subject, at=state, t=times or None, period=parse_period(period, case) if period else None
    )
    columns = found._columns()
    summary = {"r0": found.value, "infected": list(case.equations.infections), **columns}
    summary |= {"warnings": found.warnings, "notes": found.notes} | (
        {"period": found.period} if period else {}
    )
    finish(found, summary, _write(found, columns, out_folder(out, case, "r0")), as_json)


def _write(found: ReproductionNumber, columns: dict[str, np.ndarray], folder: Path) -> list[Path]:
    from spatialdde.plots.canvas import save_figure
    from spatialdde.plots.reproduction import plot_reproduction

    rows = zip(*(column.tolist() for column in columns.values()), strict=True)
    fields = {"local_r0": found.local[0], "profile": found.profile[0]}
    fields |= {f"local_r0 t={t:.10g}": each for t, each in zip(found.times[1:], found.local[1:], strict=True)}
    return [
        save_figure(plot_reproduction(found), folder / "r0.png"),
        write_table(folder / "r0.csv", [["t", "r0", *list(columns)[2:]], *rows]),
        *write_fields(found.case, fields, folder / "r0.vtu"),
    ]
