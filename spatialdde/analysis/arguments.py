"""Checks of the case that an analysis is given."""

from __future__ import annotations

from spatialdde.case.case import Case
from spatialdde.errors import InputError


def require_case(case: object, caller: str) -> None:
    if not isinstance(case, Case):
        raise InputError(f"{caller} takes a case, not {type(case).__name__}. Make one with spatialdde.load.")


def check_analysable(case: Case, caller: str) -> None:
    require_case(case, caller)
    with case.named_errors():
        for name in case.equations.kernels.without_weights:
            raise InputError(
                f"[kernels.{name}] weights: are missing. Give them, or find them with `identify`."
            )
