"""The base of every table in a case file, and its errors in the user's terms."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

from pydantic import BaseModel, ConfigDict, ValidationError, field_validator, model_validator

from spatialdde.errors import InputError, suggest
from spatialdde.model.expressions.build import constant

_ELSEWHERE = {
    "advection": 'Write it in [model.equations], as in u = "D*laplace(u) - c*dx(u)".',
}


class Section(BaseModel):
    """A table with fixed keys. Strict, so that `true` is never taken for a number."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False, defer_build=True)

    @field_validator("*", mode="wrap")
    @classmethod
    def _constants_for_numbers(cls, value: Any, validate: Callable[[Any], Any]) -> Any:
        """Text that stands where a number belongs, also within lists, is a constant expression."""
        try:
            return validate(value)
        except ValidationError as error:
            problems = error.errors(include_url=False)
            if not all(
                each["type"] in ("float_type", "int_type")
                and isinstance(each["input"], str)
                and all(isinstance(part, int) for part in each["loc"])
                for each in problems
            ):
                raise
        return validate(_with_numbers(value, problems[0]["type"] == "int_type"))

    @model_validator(mode="before")
    @classmethod
    def _only_known_keys(cls, table: Any) -> Any:
        known = [field.alias or name for name, field in cls.model_fields.items()]
        for key in table if isinstance(table, dict) else ():
            if key not in known:
                raise ValueError(f'unknown key "{key}". {_ELSEWHERE.get(key) or suggest(str(key), known)}')
        return table


def _with_numbers(value: Any, whole: bool) -> Any:
    if isinstance(value, list):
        return [_with_numbers(each, whole) for each in value]
    return number_from(value, whole) if isinstance(value, str) else value


def place_of(path: Sequence[Any]) -> str:
    """("model", "reaction", "i") is "[model.reaction] i"."""
    if len(path) > 1 and path[0] == "events":
        keys = "".join(f", entry {part + 1}" if isinstance(part, int) else f".{part}" for part in path[2:])
        return f"[[events]] number {int(path[1]) + 1}{keys.replace('.', ', ', 1)}"
    entries = "".join(f", entry {part + 1}" for part in path if isinstance(part, int))
    *table, key = [part for part in path if not isinstance(part, int)]
    return f"[{'.'.join(table)}] {key}{entries}" if table else f"[{key}]{entries}"


def number_from(text: str, whole: bool = False) -> float:
    """A constant expression, for a validator."""
    try:
        number = constant(text)
    except InputError as error:
        raise ValueError(str(error)) from None
    return round(number) if whole and abs(number - round(number)) < 1e-9 else number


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
