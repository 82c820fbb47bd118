"""The options that several commands share."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from spatialdde.errors import InputError

if TYPE_CHECKING:
    from spatialdde.case.case import Case
    from spatialdde.results.result import Result

CaseArgument = Annotated[str, typer.Argument(metavar="CASE", help="A case file, or a bundled case's name.")]
RunOrCaseArgument = Annotated[
    str, typer.Argument(metavar="CASE", help="A case file, a bundled case's name, or a run's folder.")
]
TimeOption = Annotated[
    str | None,
    typer.Option("--time", metavar="TIME", help="Freeze schedules at this time or date. Default: the start."),
]
PeriodOption = Annotated[
    str | None,
    typer.Option(
        "--period", metavar="T", help="The rates and delays repeat with this period, as in 365 or 2*pi."
    ),
]
SetOption = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a key of the case, as in parameters.sigma=10."),
]
OutOption = Annotated[Path | None, typer.Option("--out", metavar="DIR", help="The folder to write to.")]
JsonOption = Annotated[bool, typer.Option("--json", help="Print the result as JSON, and nothing else.")]
ForceOption = Annotated[bool, typer.Option("--force", help="Replace earlier output.")]
WorkersOption = Annotated[
    int | None, typer.Option("--workers", metavar="N", help="Use at most N local cores; by default, all.")
]
SchedulerOption = Annotated[
    str | None, typer.Option("--scheduler", metavar="ADDRESS", help="Run on this Dask scheduler's workers.")
]
AtOption = Annotated[
    list[str] | None,
    typer.Option(
        "--at",
        metavar="SPECIES=VALUE",
        help="The state, as in --at u=1 --at v=2 or --at u=1,v=b/a. Other species keep their initial values.",
    ),
]


def load_case(source: str, settings: Sequence[str] | None) -> Case:
    from spatialdde.case.load import load
    from spatialdde.case.overrides import parse_settings

    return load(source, parse_settings(settings or ()))


def case_or_run(
    source: str, settings: Sequence[str] | None, run: bool, at: Mapping[str, str]
) -> Case | Result:
    from spatialdde.results.result import open_run

    if run and at:
        raise InputError("--at: a run has its own states. Leave out --at or --run.")
    if (Path(source) / "summary.json").is_file():
        if settings:
            raise InputError(f"--set: {source} is a finished run. Give its case.toml with --run instead.")
        return open_run(source)
    case = load_case(source, settings)
    if not run:
        return case
    from spatialdde.solver.solve import solve

    return solve(case.set({"output.fields": True}), progress=True)


def parse_period(text: str, case: Case) -> float:
    """It may hold the case's parameters."""
    from spatialdde.model.expressions.evaluate import evaluate

    with case.named_errors():
        formula = case.equations.scope.expression(("period",), text)
        if formula.varies:
            raise InputError(f"--period {text}: must be one fixed number, as in 365.")
    return float(evaluate([formula], case.equations.values)[0])


def parse_range(flag: str, text: str) -> tuple[str, Any]:
    name, equals, ends = (part.strip() for part in text.partition("="))
    try:
        if name and not equals:
            return name, None
        low, high = map(float, re.split(r"[:,]", ends if name else ""))
    except ValueError:
        raise InputError(f'{flag} {text}: must be NAME=LOW:HIGH, as in "{flag} tau=0.5:3".') from None
    return name, (low, high)


def parse_state(entries: Sequence[str] | None) -> dict[str, str]:
    state: dict[str, str] = {}
    for entry in entries or ():
        # A comma or a space starts a new entry only before NAME=, so min(a, b) stays whole.
        for part in re.split(r"[,;\s]+(?=\w+\s*=(?!=))", entry.strip(" ,")):
            name, equals, value = (text.strip() for text in part.partition("="))
            if not (name and equals and value):
                raise InputError(f'--at {entry}: must be SPECIES=VALUE, as in "--at u=1,v=2".')
            if name in state:
                raise InputError(f'--at {entry}: "{name}" is given twice. Keep one.')
            state[name] = value
    return state
