"""What a case may say."""

from __future__ import annotations

from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, PlainValidator, ValidationError, model_validator

from spatialdde import limits
from spatialdde.case.schema.data import DataSection, FitSection
from spatialdde.case.schema.formulas import Date, Formula, Moment, Positive, Time, as_formula
from spatialdde.case.schema.identify import IdentifySection
from spatialdde.case.schema.kernels import KernelSection
from spatialdde.case.schema.mesh import MeshSection
from spatialdde.case.schema.section import Section, explained
from spatialdde.errors import InputError

FORMAT = 1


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


class ByRegion(Section):
    """A value for each region of the mesh."""

    regions: dict[str, Formula] = Field(min_length=1)
    elsewhere: Formula | None = None


_TABLES: dict[str, type[Section]] = {"noise": Noise, "function": LostFunction, "regions": ByRegion}


def _quantity(value: Any) -> Any:
    if isinstance(value, dict):
        return next((_TABLES[key] for key in _TABLES if key in value), Schedule).model_validate(value)
    return value if isinstance(value, np.ndarray) or callable(value) else as_formula(value)


Quantity = Annotated[Any, PlainValidator(_quantity)]


class Inflow(Section):
    flux: Quantity


def _condition(value: Any) -> Any:
    if isinstance(value, dict) and not value.keys() & {"at", "values", "noise", "regions"}:
        return Inflow.model_validate(value)
    return _quantity(value)


class ModelSection(Section):
    name: str | None = None
    define: dict[str, Formula] = Field(default_factory=dict)
    equations: dict[str, Formula] = Field(default_factory=dict)
    reaction: dict[str, Formula] = Field(default_factory=dict)
    diffusion: dict[str, Formula] = Field(default_factory=dict)
    infections: dict[str, Formula] = Field(default_factory=dict)
    signed: list[str] = Field(default_factory=list)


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
