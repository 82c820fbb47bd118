"""The options that several commands share."""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from spatialdde.errors import InputError

if TYPE_CHECKING:
    from spatialdde.case.case import Case

CaseArgument = Annotated[str, typer.Argument(metavar="CASE", help="A case file, or a bundled case's name.")]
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
