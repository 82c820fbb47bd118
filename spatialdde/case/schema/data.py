"""The `[data]` and `[fit]` tables of a case. Nothing here opens a file: a case runs without its data."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, PlainValidator, field_validator, model_validator

from spatialdde.case.schema.section import Section, shown


def _amount(value: Any) -> float | str:
    if isinstance(value, str) or (type(value) in (int, float) and 0 <= value < math.inf):
        return value
    raise ValueError(f"must be a number from 0 up, a column or an expression of columns, not {shown(value)}.")


def _series_table(value: Any) -> Any:
    if not isinstance(value, str | dict):
        raise ValueError(f"must be a column or an expression of columns, in quotes, not {shown(value)}.")
    return {"column": value} if isinstance(value, str) else value


def _time_columns(value: Any) -> Any:
    is_list = (
        isinstance(value, list) and len(value) in (2, 3) and all(isinstance(each, str) for each in value)
    )
    if not (is_list or isinstance(value, str)):
        raise ValueError(
            f'must be a column in quotes, or a list such as ["year", "month", "day"] or ["year", "week"], '
            f"not {shown(value)}."
        )
    return value


Amount = Annotated[float | str, PlainValidator(_amount)]


class SeriesSection(Section):
    """One observed quantity. Unless `model` says otherwise, it is what its key names."""

    column: str
    model: str | None = None
    region: str | None = None
    weight: Amount = 1.0
    sd: Amount | None = None


_Weekday = Literal["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"]


class FileSection(Section):
    file: str | None = Field(None, min_length=1)
    url: str | None = None
    sha256: str | None = None
    date: Annotated[str | list[str] | None, PlainValidator(_time_columns)] = None
    date_day: Literal[_Weekday, "first", "middle", "last"] | None = None
    date_year: int | None = Field(None, ge=1000, le=9000)
    region: str | None = None
    where: dict[str, Any] = Field(default_factory=dict)
    series: dict[str, Annotated[SeriesSection, BeforeValidator(_series_table)]] = Field(default_factory=dict)
    replicates: bool = False
    sum: bool = False
    encoding: str | None = None
    sheet: str | None = None
    header_line: int | None = None
    decimal: Literal[".", ","] | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None

    @field_validator("url")
    @classmethod
    def _on_the_web(cls, url: str | None) -> str | None:
        if url is not None and not url.lower().startswith(("http://", "https://")):
            raise ValueError(
                f"must start with https:// or http://, not be {shown(url)}. A path goes in file."
            )
        return url

    @field_validator("sha256")
    @classmethod
    def _is_a_checksum(cls, text: str | None) -> str | None:
        if text is not None and not re.fullmatch("[0-9a-fA-F]{64}", text):
            raise ValueError(f"must be 64 hexadecimal digits, as sha256sum prints them, not {shown(text)}.")
        return text and text.lower()

    @model_validator(mode="after")
    def _one_way_with_repeats(self) -> Self:
        if self.sum and self.replicates:
            raise ValueError(
                "sum adds up the rows of one time, and replicates keeps them apart. Set one of the two."
            )
        if self.sum and any(
            isinstance(each.sd, str) and not re.search("[-+*/(]", each.sd) for each in self.series.values()
        ):
            raise ValueError(
                'sum would add up the column of an sd. Give it by the counts, as in "sqrt(cases + 1)".'
            )
        return self


class DataSection(FileSection):
    more: dict[str, FileSection] = Field(default_factory=dict)

    def files(self) -> Iterator[tuple[str, FileSection]]:
        """Each file's table, with its dotted key."""
        if self.model_fields_set != {"more"}:
            yield "data", self
        yield from ((f"data.more.{name}", section) for name, section in self.more.items())

    def formulas(self) -> list[str]:
        """What the series observe, in the case's names."""
        return [entry.model or name for _, file in self.files() for name, entry in file.series.items()]


class Bounds(Section):
    low: float | None = Field(None, allow_inf_nan=True)
    high: float | None = Field(None, allow_inf_nan=True)

    @model_validator(mode="after")
    def _rise(self) -> Self:
        low, high = -math.inf if self.low is None else self.low, math.inf if self.high is None else self.high
        if not low < high:
            raise ValueError(f"the lower bound {low:g} must be below the upper one, {high:g}.")
        return self


def _bounds_table(value: Any) -> Any:
    if isinstance(value, list) and len(value) in (0, 2):
        return dict(zip(("low", "high"), value, strict=False))
    if not isinstance(value, dict):
        raise ValueError(f"must be bounds, as [0, 1] or {{ low = 0 }}, or [] for none, not {shown(value)}.")
    return value


def _by_name(value: Any) -> Any:
    """A list of names, or a table of bounds in which TOML may have split the dotted keys."""
    if isinstance(value, str):
        return {value: {}}
    if isinstance(value, list) and all(isinstance(name, str) for name in value):
        return {name: {} for name in value}
    if not isinstance(value, dict):
        raise ValueError(
            f'must be a list of names such as ["beta"], or a table of bounds, not {shown(value)}.'
        )
    flat: dict[str, Any] = {}
    for name, entry in value.items():
        if isinstance(entry, dict) and any(isinstance(part, dict | list) for part in entry.values()):
            flat |= {f"{name}.{key}": bounds for key, bounds in _by_name(entry).items()}
        else:
            flat[name] = entry
    return flat


class CoarseSection(Section):
    """Changes to the case that make it cheap, for a first search."""

    mesh: dict[str, Any] = Field(default_factory=dict)
    time: dict[str, Any] = Field(default_factory=dict)
    solver: dict[str, Any] = Field(default_factory=dict)


class FitSection(Section):
    parameters: Annotated[
        dict[str, Annotated[Bounds, BeforeValidator(_bounds_table)]], BeforeValidator(_by_name)
    ] = Field(default_factory=dict)
    until: Any = None  # a time or a date
    coarse: CoarseSection | None = None
    tolerance: float = Field(1e-6, ge=1e-14, lt=1)
    max_trials: int = Field(200, ge=1)
