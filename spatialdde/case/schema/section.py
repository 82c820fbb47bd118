"""The base of every table in a case file, and its errors in the user's terms."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator

from spatialdde.errors import InputError, suggest

_NOT_OFFERED = {
    "equations": "Whole equations are not offered: split each into [model.reaction] and [model.diffusion].",
    "advection": "Advection is not offered.",
    "periodic": "Periodic domains are not offered.",
    "symmetry": "Cylindrical and spherical symmetry are not offered.",
    "over": "Kernels in space are not offered: a kernel averages over the past.",
}


class Section(BaseModel):
    """A table with fixed keys. Strict, so that `true` or "3" is never taken for a number."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _only_known_keys(cls, table: Any) -> Any:
        known = [field.alias or name for name, field in cls.model_fields.items()]
        for key in table if isinstance(table, dict) else ():
            if key not in known:
                raise ValueError(f'unknown key "{key}". {_NOT_OFFERED.get(key) or suggest(str(key), known)}')
        return table


def place_of(path: Sequence[Any]) -> str:
    """("model", "reaction", "i") is "[model.reaction] i"."""
    if len(path) > 1 and path[0] == "events":
        keys = "".join(f", entry {part + 1}" if isinstance(part, int) else f".{part}" for part in path[2:])
        return f"[[events]] number {int(path[1]) + 1}{keys.replace('.', ', ', 1)}"
    entries = "".join(f", entry {part + 1}" for part in path if isinstance(part, int))
    *table, key = [part for part in path if not isinstance(part, int)]
    return f"[{'.'.join(table)}] {key}{entries}" if table else f"[{key}]{entries}"


def explained(error: ValidationError) -> InputError:
    problem = error.errors(include_url=False)[0]
    path, text = problem["loc"], problem["msg"].removeprefix("Value error, ")
    if problem["type"] == "missing":
        text = "is missing. Add it."
    elif problem["type"] in ("model_type", "dict_type"):
        text = f"must be a table, not {shown(problem['input'])}."
    elif path == ("events",):
        text = "must be a list of tables. Start each event with [[events]], in double brackets."
    elif problem["type"] != "value_error":
        text = f"{text.replace('Input should', 'must')}, not {shown(problem['input'])}."
    return InputError(text if text.startswith("[") or not path else f"{place_of(path)}: {text}")


def shown(value: Any) -> str:
    text = f'"{value}"' if isinstance(value, str) else str(value)
    return text if len(text) <= 60 else text[:57] + "..."
