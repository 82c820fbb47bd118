"""The base of every table in a case file."""

from pydantic import BaseModel, ConfigDict


class Section(BaseModel):
    """A table with fixed keys. Strict, so that `true` or "3" is never taken for a number."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False, defer_build=True)
