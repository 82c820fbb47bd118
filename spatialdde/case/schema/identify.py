"""The `[identify]` table of a case."""

from __future__ import annotations

from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from spatialdde import limits
from spatialdde.case.schema.section import Section

Names = Annotated[list[str], BeforeValidator(lambda value: [value] if isinstance(value, str) else value)]


class SyntheticSection(Section):
    """Observations made from the case's own weights."""

    noise: float = Field(0.0, ge=0, le=1)


class IdentifySection(Section):
    kernel: str | None = None
    fit_to: Names | None = None
    initial: Literal["case", "data"] = "case"
    history: Literal["case", "constant", "data"] = "case"
    draws: int = Field(0, ge=0, le=limits.MEMBERS)
    spread: dict[str, Annotated[float, Field(ge=0, le=1)]] = Field(default_factory=dict)
    seed: int = Field(0, ge=0)
    synthetic: SyntheticSection | None = None
