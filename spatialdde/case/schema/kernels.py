"""The tables [kernels.NAME]: weights over the past, or over space."""

from typing import Any, Literal, Self

from pydantic import Field, model_validator

from spatialdde.case.schema.formulas import Formula
from spatialdde.case.schema.section import Section
from spatialdde.errors import suggest
from spatialdde.phrases import listed

_RADIAL = "edge speed"
# The keys that each type needs, in any of the forms that bars divide, and those that it may have.
_KEYS = {
    "time": {
        "weights": ("delays", "weights"),
        "uniform": ("low high", "tail"),
        "gamma": ("mean sd | shape rate", "tail"),
        "lognormal": ("mean sd", "tail"),
        "normal": ("mean sd", "tail"),
        "formula": ("weight high", "low"),
    },
    "space": {
        "gaussian": ("sd", _RADIAL),
        "exponential": ("scale", _RADIAL),
        "top-hat": ("radius", _RADIAL),
        "formula": ("weight", f"radius {_RADIAL}"),
        "heat": ("diffusivity time", "boundary"),
        "flows": ("table", ""),
    },
}
_IN_TIME = {
    "gaussian": 'type = "normal"',
    "exponential": 'type = "gamma" with shape = 1',
    "top-hat": 'type = "uniform"',
}


class KernelSection(Section):
    over: Literal["time", "space"] = "time"
    type: str
    delays: list[Formula] | None = Field(None, min_length=1)
    weights: list[Formula] | None = None
    weight: Formula | None = None
    low: Formula | None = None
    high: Formula | None = None
    mean: Formula | None = None
    sd: Formula | None = None
    shape: Formula | None = None
    rate: Formula | None = None
    tail: float = Field(1e-10, ge=1e-15, le=0.1)
    scale: Formula | None = None
    radius: Formula | None = None
    speed: Formula | None = None
    edge: Literal["lose", "rescale"] = "lose"
    diffusivity: Formula | None = None
    time: Formula | None = None
    boundary: Literal["no flux", "zero"] = "no flux"
    table: Any = None  # rows of origin, destination and share; a file has been read by now

    @property
    def formulas(self) -> dict[str, float | str]:
        """Its entries that are one number or one expression."""
        others = ("over", "type", "tail", "edge", "boundary", "table")
        return {
            key: value for key, value in self if key not in others and isinstance(value, int | float | str)
        }

    @model_validator(mode="after")
    def _keys_of_its_type(self) -> Self:
        if self.type not in _KEYS[self.over]:
            raise ValueError(f'there is no "{self.type}" kernel over {self.over}. {self._other_types()}')
        needed, optional = _KEYS[self.over][self.type]
        forms = [form.split() for form in needed.split("|")]
        given = self.model_fields_set - {"over", "type", *optional.split()}
        if given not in map(set, forms):
            others = f", and may have {listed(optional.split())}" if optional else ""
            in_space = ' For one in space, add over = "space".' * (
                self.over == "time" and self.type == "formula"
            )
            keys = ", or ".join(map(" and ".join, forms))
            raise ValueError(f'a "{self.type}" kernel takes the keys {keys}{others}.{in_space}')
        if self.delays and self.weights is not None and len(self.weights) != len(self.delays):
            raise ValueError(
                f"has {len(self.delays)} delays and {len(self.weights)} weights. Give one for each."
            )
        return self

    def _other_types(self) -> str:
        if self.over == "time" and self.type in _KEYS["space"]:
            in_time = f" For one over the past, use {_IN_TIME[self.type]}." if self.type in _IN_TIME else ""
            return f'Add over = "space".{in_time}'
        return suggest(self.type, _KEYS[self.over])
