"""Dates in their usual spellings."""

import re
from contextlib import suppress
from datetime import datetime, timedelta

from spatialdde.tables.names import without_accents

ORDERS = ("dmy", "mdy", "ymd")
LEAP_YEAR = 2000  # in which every date without a year exists
_MONTHS = (  # English, Italian, German, French, Spanish
    "january gennaio januar janner janvier enero",
    "february febbraio februar fevrier febrero",
    "march marzo marz mrz mars",
    "april aprile avril abril",
    "may maggio mai mayo",
    "june giugno juni juin junio",
    "july luglio juli juillet julio",
    "august agosto aout",
    "september settembre septembre septiembre",
    "october ottobre oktober octobre octubre",
    "november novembre noviembre",
    "december dicembre dezember decembre diciembre",
)
_TIME = re.compile(
    r"(?:t|,? +|, *)(?:at )?(\d\d?):(\d\d)(?::(\d\d)(?:[.,]\d+)?)? ?(am|pm)?"
    r" ?(?:z|utc|gmt)?(?:[+-]\d\d:?(?:\d\d)?)?$"
)
_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[T ](?:[01]\d|2[0-3]):\d\d:\d\d)?", re.ASCII)
_FILLER = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\b|(?<=\d)(?:st|nd|rd|th|er)\b|\b(?:of|de)\b")


def readings(text: str) -> dict[str, datetime]:
    """What `text` means in each order of day, month and year in which it is a date.

    A text that shows its own order means the same in all. A time zone is ignored: the clock time counts.
    """
    if len(text) > 60:
        return {}
    if _ISO.fullmatch(text):  # the commonest by far, so it skips the general search
        with suppress(ValueError):
            return dict.fromkeys(ORDERS, datetime.fromisoformat(text))
    text = without_accents(text.lower())
    clock = timedelta()
    if time := _TIME.search(text):
        hour, minute, second = (int(part or 0) for part in time.groups()[:3])
        if hour > (12 if time[4] else 23) or minute > 59 or second > 59:
            return {}
        hour = hour % 12 + 12 * (time[4] == "pm") if time[4] else hour
        text, clock = text[: time.start()], timedelta(hours=hour, minutes=minute, seconds=second)
    if compact := re.fullmatch(r"((?:19|20)\d\d)(\d\d)(\d\d)", text):
        text = "-".join(compact.groups())
    parts = re.split(r"[-/., ]+", _FILLER.sub("", text).strip(" ,."))
    if len(parts) != 3:
        return {}
    found = {order: day + clock for order in ORDERS if (day := _date(dict(zip(order, parts, strict=True))))}
    if any(part.isalpha() for part in parts) or len(parts[0]) == 4:
        return dict.fromkeys(ORDERS, next(iter(found.values()))) if found else {}
    return found


def is_year(text: str) -> bool:
    return bool(re.fullmatch(r"(19|20)\d\d", text))


def readings_in(text: str, year: int | None) -> dict[str, datetime]:
    """Those of a text that lacks its year, as "11 March" does. Without `year`, of a whole date."""
    if year is None:
        return readings(text)
    is_number = re.fullmatch(r"[\d,]*\.?[\d,]*", text) and not re.fullmatch(r"\d\d?\.\d\d", text)
    return {} if is_number or re.search(r"\d{4}", text) else readings(f"{text} {year}")


def _date(parts: dict[str, str]) -> datetime | None:
    year, day = parts["y"], parts["d"]
    if not (len(year) in (2, 4) and year.isdigit() and len(day) <= 2 and day.isdigit()):
        return None
    if not (month := month_number(parts["m"])):
        return None
    century = 0 if len(year) == 4 else 2000 if int(year) < 69 else 1900
    try:
        return datetime(century + int(year), month, int(day))
    except ValueError:
        return None


def month_number(text: str) -> int | None:
    if len(text) <= 2 and text.isdigit():
        return int(text)
    months = [at for at, names in enumerate(_MONTHS, 1) if any(n.startswith(text) for n in names.split())]
    return months[0] if len(months) == 1 and len(text) >= 3 else None


def customary_orders(text: str) -> tuple[str, ...]:
    """Nobody puts the month first between dots, and a short year comes first only before dashes."""
    if re.match(r"\d+\.", text):
        return ("dmy",)
    return ORDERS if re.match(r"\d+-", text) else ("dmy", "mdy")
