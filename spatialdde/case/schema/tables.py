"""What a case may say."""

from __future__ import annotations

import datetime
import math
import re
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, PlainValidator, ValidationError, model_validator

from spatialdde import limits
from spatialdde.case.schema.data import DataSection, FitSection
from spatialdde.case.schema.identify import IdentifySection
from spatialdde.case.schema.mesh import MeshSection
from spatialdde.case.schema.section import Section, explained, shown
from spatialdde.errors import InputError

FORMAT = 1


def _is_number(value: Any) -> bool:
    if isinstance(value, bool) or not isinstance(value, int | float):
        return False
    if not abs(value) < 1e308 or math.isnan(value):
        raise ValueError(f"must be a finite number, not {shown(value)}.")
    return True


def _formula(value: Any) -> Any:
    if isinstance(value, datetime.date):
        return as_date(value).isoformat(timespec="seconds")  # with its hour, it cannot be a subtraction
    if _is_number(value) or isinstance(value, str):
        return value
    raise ValueError(f"must be a number or an expression in quotes, not {shown(value)}.")


def as_date(value: Any) -> datetime.datetime:
    try:
        return datetime.datetime.fromisoformat(str(value) if "-" in str(value) else "").replace(tzinfo=None)
    except ValueError:
        raise ValueError(f"must be a date such as 2020-02-27, not {shown(value)}.") from None


def _moment(value: Any) -> float | datetime.datetime:
    if _is_number(value):
        return float(value)
    try:
        return as_date(value)
    except ValueError:
        raise ValueError(f"must be a number, or a date such as 2020-02-27, not {shown(value)}.") from None


def _moment_or_formula(value: Any) -> float | datetime.datetime | str:
    """A mistyped date must not pass for a subtraction or a division."""
    is_formula = isinstance(value, str) and not re.match(
        r"\s*(\d+[-/.]\d+[-/.]\d+([T ][\d:]+\S*)?|\d{4}-\d\d|\d{4}-W\S*)\s*$", value
    )
    return value if is_formula else _moment(value)


Formula = Annotated[float | str, PlainValidator(_formula)]
Date = Annotated[datetime.datetime, PlainValidator(as_date)]
Moment = Annotated[float | datetime.datetime, PlainValidator(_moment)]
Time = Annotated[float | datetime.datetime | str, PlainValidator(_moment_or_formula)]
Positive = Annotated[float, Field(gt=0)]


class Schedule(Section):
    at: list[Time]
    values: list[Formula]
    between: Literal["constant", "linear"] = "constant"

    @model_validator(mode="after")
    def _one_value_per_time(self) -> Self:
        if len(self.at) != len(self.values) or not self.at:
            raise ValueError(
                f"has {len(self.at)} times and {len(self.values)} values. Give one value per time."
            )
        if len(self.at) > limits.SCHEDULE_VALUES:
            raise ValueError(f"has more values than the limit of {limits.SCHEDULE_VALUES:,}. Thin it out.")
        return self


class Noise(Section):
    """Draws from U(0, 1) or N(0, 1): one for each node or one for all, renewed `every` so long."""

    noise: Literal["uniform", "normal"]
    every: Positive | None = None
    seed: int = Field(ge=0)
    per: Literal["node", "domain"] | None = None

    @model_validator(mode="after")
    def _says_how_often(self) -> Self:
        if self.every is None and self.per is None:
            raise ValueError(
                'needs per = "node" for a draw at each node, or `every` for how long each draw is held, or both.'
            )
        return self


class LostFunction(Section):
    """What a saved case says where the original had a Python function of time."""

    function: str


def _quantity(value: Any) -> Any:
    if isinstance(value, dict):
        table = Noise if "noise" in value else LostFunction if "function" in value else Schedule
        return table.model_validate(value)
    return value if isinstance(value, np.ndarray) or callable(value) else _formula(value)


Quantity = Annotated[Any, PlainValidator(_quantity)]


class Inflow(Section):
    flux: Quantity


def _condition(value: Any) -> Any:
    if isinstance(value, dict) and not value.keys() & {"at", "values", "noise"}:
        return Inflow.model_validate(value)
    return _quantity(value)


class ModelSection(Section):
    name: str | None = None
    define: dict[str, Formula] = Field(default_factory=dict)
    reaction: dict[str, Formula] = Field(default_factory=dict)
    diffusion: dict[str, Formula] = Field(default_factory=dict)
    infections: dict[str, Formula] = Field(default_factory=dict)
    signed: list[str] = Field(default_factory=list)


KERNEL_KEYS = {
    "weights": ("delays", "weights"),
    "uniform": ("low", "high"),
    "gamma": ("mean", "sd"),
    "lognormal": ("mean", "sd"),
}


class KernelSection(Section):
    type: Literal["weights", "uniform", "gamma", "lognormal"]
    delays: list[Formula] | None = Field(None, min_length=1)
    weights: list[Formula] | None = None
    low: Formula | None = None
    high: Formula | None = None
    mean: Formula | None = None
    sd: Formula | None = None
    tail: float = Field(1e-10, ge=1e-15, le=0.1)

    @model_validator(mode="after")
    def _keys_of_its_type(self) -> Self:
        wanted = set(KERNEL_KEYS[self.type])
        optional = {"type", "weights" if self.type == "weights" else "tail"}
        if self.model_fields_set - optional != wanted - optional:
            raise ValueError(f'a "{self.type}" kernel takes the keys {" and ".join(KERNEL_KEYS[self.type])}.')
        if self.delays and self.weights is not None and len(self.weights) != len(self.delays):
            raise ValueError(
                f"has {len(self.delays)} delays and {len(self.weights)} weights. Give one for each."
            )
        return self


class EventSection(Section):
    name: str | None = None
    at: Annotated[list[Time], BeforeValidator(lambda at: at if isinstance(at, list) else [at])] | None = None
    every: Formula | None = None
    when: str | None = None
    set: dict[str, Formula] = Field(default_factory=dict)
    stop: bool = False

    @model_validator(mode="after")
    def _has_a_cause_and_an_effect(self) -> Self:
        if [self.at, self.every, self.when].count(None) != 2:
            raise ValueError(
                'needs exactly one of at = [10, 20], every = 7 and when = "i > 100". Keep or add one.'
            )
        if not (self.set or self.stop):
            raise ValueError('does nothing. Add set = { u = "u + 1" }, or stop = true.')
        if len(self.at or ()) > limits.SCHEDULE_VALUES:
            raise ValueError(f"has more times than the limit of {limits.SCHEDULE_VALUES:,}. Use `every`.")
        return self


class TimeSection(Section):
    start: float = 0.0
    end: Moment
    start_date: Date | None = None
    step: Positive | None = None
    scheme: Literal["bdf2", "backward-euler", "rk4", "adaptive"] | None = None
    rtol: float | None = Field(None, ge=1e-14, lt=1)
    atol: Positive | None = None
    max_delay: Positive | None = None


class SolverSection(Section):
    linear: Literal["auto", "gmres-jacobi", "amg", "direct"] = "auto"
    mass: Literal["lumped", "consistent"] = "lumped"
    tolerance: float = Field(1e-6, gt=0, lt=1)


class OutputSection(Section):
    every: Positive | None = None
    times: list[Moment] | None = None
    fields: bool = True
    checkpoints: list[Moment] = Field(default_factory=list)
    checkpoint_seconds: float = Field(2.0, ge=0)
    units: dict[str, str] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        if self.every is not None and self.times is not None:
            raise ValueError("has both every and times. Keep one.")
        return self


class CaseFile(Section):
    format: int = FORMAT
    title: str = ""
    model: ModelSection
    parameters: dict[str, Quantity] = Field(default_factory=dict)
    kernels: dict[str, KernelSection] = Field(default_factory=dict)
    mesh: MeshSection | None = None
    initial: dict[str, Quantity] = Field(default_factory=dict)
    history: dict[str, Quantity] = Field(default_factory=dict)
    boundary: dict[str, dict[str, Annotated[Any, PlainValidator(_condition)]]] = Field(default_factory=dict)
    exact: dict[str, Formula] = Field(default_factory=dict)
    events: list[EventSection] = Field(default_factory=list)
    time: TimeSection
    solver: SolverSection = Field(default_factory=lambda: SolverSection.model_validate({}))
    output: OutputSection = Field(default_factory=lambda: OutputSection.model_validate({}))
    data: DataSection | None = None
    identify: IdentifySection | None = None
    fit: FitSection | None = None


def validated(tables: dict[str, Any]) -> CaseFile:
    version = tables.get("format", FORMAT)
    if isinstance(version, int) and version != FORMAT:  # first, as a later format may have keys unknown here
        raise InputError(
            f"format: this version reads cases of format {FORMAT}, not {version}. "
            "Upgrade spatialdde, or correct the number."
        )
    try:
        return CaseFile.model_validate(tables)
    except ValidationError as error:
        raise explained(error) from None
