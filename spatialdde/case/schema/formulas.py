"""The kinds of single value that a case may give: formulas, dates and times."""

import datetime
import math
import re
from typing import Annotated, Any

from pydantic import Field, PlainValidator

from spatialdde.case.schema.section import number_from, shown

# A mistyped date must not pass for a subtraction or a division.
_LIKE_A_DATE = re.compile(r"\s*(\d+[-/.]\d+[-/.]\d+([T ][\d:]+\S*)?|\d{4}-\d\d|\d{4}-W\S*)\s*$")


def _is_number(value: Any) -> bool:
    if isinstance(value, bool) or not isinstance(value, int | float):
        return False
    if not abs(value) < 1e308 or math.isnan(value):
        raise ValueError(f"must be a finite number, not {shown(value)}.")
    return True


def as_formula(value: Any) -> Any:
    """A short list is a vector or a tensor."""
    if isinstance(value, datetime.date):
        return as_date(value).isoformat(timespec="seconds")  # with its hour, it cannot be a subtraction
    if _is_number(value) or isinstance(value, str):
        return value
    if isinstance(value, list) and 0 < len(value) <= 2:
        return f"[{', '.join(str(as_formula(each)) for each in value)}]"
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
        problem = f"must be a number, or a date such as 2020-02-27, not {shown(value)}."
    if not _is_an_expression(value):
        raise ValueError(problem)
    try:
        return number_from(value)
    except ValueError:
        raise ValueError(f'{problem} An expression may hold numbers and pi alone, as in "2*pi".') from None


def _is_an_expression(value: Any) -> bool:
    return isinstance(value, str) and not _LIKE_A_DATE.match(value)


Formula = Annotated[float | str, PlainValidator(as_formula)]
Date = Annotated[datetime.datetime, PlainValidator(as_date)]
Moment = Annotated[float | datetime.datetime, PlainValidator(_moment)]
Time = Annotated[
    float | datetime.datetime | str,
    PlainValidator(lambda value: value if _is_an_expression(value) else _moment(value)),
]
Positive = Annotated[float, Field(gt=0)]
