"""The options by which `stability` and `r0` are given a state."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Annotated

import typer

from spatialdde.errors import InputError

AtOption = Annotated[
    list[str] | None,
    typer.Option(
        "--at",
        metavar="SPECIES=VALUE",
        help="The state, as in --at u=1 --at v=2 or --at u=1,v=b/a. Other species keep their initial values.",
    ),
]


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
