"""Weeks and months in their usual spellings. Weeks are those of ISO 8601, which begin on Monday."""

import calendar
import re
from datetime import date

from spatialdde.tables.dates import month_number
from spatialdde.tables.names import without_accents

WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
DAYS_OF_A_MONTH = ("first", "middle", "last")
Period = tuple[int | None, int]  # its year, if given, and its number in that
_YEAR, _WEEK = r"(?P<year>(?:19|20)\d\d)", r"(?:w|kw|cw|wk|week)[-. ]?(?P<number>\d\d?)"
_SURE = {
    "week": (f"{_YEAR}[-_/ ]?{_WEEK}", f"{_WEEK}(?:[-_/, ]+{_YEAR})?"),
    "month": (
        rf"{_YEAR}[-_ ]?m(?P<number>\d\d?)",
        f"{_YEAR}[-_/ ](?P<number>[a-z]+)",
        f"(?P<number>[a-z]+)(?:[-_/., ]+{_YEAR})?",
    ),
}
_EITHER = (
    rf"{_YEAR}[-_/.](?P<number>\d\d?)",
    rf"{_YEAR}(?P<number>\d\d)",
    rf"(?P<number>\d\d?)(?:[-_/.]{_YEAR})?",
)


def period_readings(text: str) -> dict[str, Period]:
    """What `text` means as a "week" and as a "month", where it can be one."""
    text = without_accents(text[:40].lower())
    found = {}
    for unit, most in (("week", 53), ("month", 12)):
        for match in filter(None, (re.fullmatch(form, text) for form in (*_SURE[unit], *_EITHER))):
            number = int(match["number"]) if match["number"].isdigit() else month_number(match["number"]) or 0
            if 1 <= number <= most:
                found[unit] = (int(match["year"]) if match["year"] else None, number)
    return found


def day_of(year: int, number: int, day: str) -> date:
    """That `day` of a week or of a month. Raises ValueError for a week 53 that the year lacks."""
    if day in WEEKDAYS:
        return date.fromisocalendar(year, number, WEEKDAYS.index(day) + 1)
    return date(year, number, (1, 15, calendar.monthrange(year, number)[1])[DAYS_OF_A_MONTH.index(day)])
