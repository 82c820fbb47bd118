"""From the columns of a table to days of the calendar: dates, weeks and months, with or without their years."""

import datetime
from collections.abc import Callable, Hashable, Sequence
from contextlib import suppress
from itertools import pairwise
from typing import Any

import numpy as np

from spatialdde.case.schema.data import FileSection
from spatialdde.case.timeline import Timeline
from spatialdde.errors import InputError
from spatialdde.tables import Table
from spatialdde.tables.dates import LEAP_YEAR, month_number
from spatialdde.tables.names import time_unit_of, without_accents
from spatialdde.tables.numbers import is_gap
from spatialdde.tables.periods import WEEKDAYS, day_of, period_readings

_DEFAULT_DAYS = {"week": "sunday", "month": "last"}  # by then its count is complete


def _date_of(year: str, month: str, day: str) -> datetime.date:
    if len(year) != 4:
        raise ValueError
    return datetime.date(int(year), month_number(without_accents(month.lower())) or 0, int(day))


def _span(keys: list[Any], length: int) -> float:
    """If each is later than the one before. They are days, or numbers of weeks or months, `length` to a year."""
    places = np.array([key if isinstance(key, int) else key.timetuple().tm_yday for key in keys], float)
    return float((np.diff(places) % length).sum())


class CalendarColumns:
    """Each method gives a datetime64[s] for each row, and NaT for a gap."""

    def __init__(self, table: Table, section: FileSection, timeline: Timeline) -> None:
        self.table, self.section, self.timeline = table, section, timeline

    def of_column(self, column: str) -> np.ndarray:
        if self.section.date_day or self.table.has_periods(column):
            return self._periods(column, self.table.text(column))
        if self.table.has_dates(column) or not self.table.has_dates(column, LEAP_YEAR):
            return self.table.dates(column)
        stamps = self.table.dates(column, LEAP_YEAR).tolist()
        if len({each.day for each in stamps if each}) == 1 < len({each.month for each in stamps if each}):
            raise InputError(
                f'{self.table.place(0, column)}: "{self.table.text(column)[0]}" may be a day or a month. Write '
                "the years with four digits."
            )
        return self._with_years(column, stamps, 366, lambda year, stamp: stamp.replace(year=year))

    def of_parts(self, columns: Sequence[str]) -> np.ndarray:
        """The year, then the week or the month, and then perhaps the day; or the month and the day."""
        texts = ([text.removesuffix(".0") for text in self.table.text(column)] for column in columns)
        rows = list(zip(*texts, strict=True))
        lacks_years = len(columns) == 2 and time_unit_of(columns[1]) == "day"
        if lacks_years:
            rows = [(str(LEAP_YEAR), *row) for row in rows]
        elif len(columns) == 2:
            self._refuse_calendar_years(rows)
            return self._periods(columns[1], ["" if any(map(is_gap, row)) else "-".join(row) for row in rows])
        days: list[datetime.date | None] = []
        for at, row in enumerate(rows):
            try:
                days.append(None if any(map(is_gap, row)) else _date_of(*row))
            except ValueError:
                raise InputError(
                    f"{self.table.place(at)}: {', '.join(row)} is no year, month and day. Correct it, or the order "
                    "of the columns in date."
                ) from None
        if lacks_years:
            return self._with_years(
                " and ".join(columns), days, 366, lambda year, day: day.replace(year=year)
            )
        return np.array(days, "datetime64[s]")

    def _refuse_calendar_years(self, rows: list[tuple[str, ...]]) -> None:
        """A week that holds New Year has one ISO year. With the calendar's, one half would lie a year off."""
        for at, ((year, week), (next_year, next_week)) in enumerate(pairwise(rows), 1):
            is_split = week == next_week and week.lstrip("0") in ("1", "52", "53") and year != next_year
            beside = {other[1] for other in rows[max(at - 2, 0) : at + 2]}
            if is_split and len(beside) > 1 and any(each.lstrip("0") in ("52", "53") for each in beside):
                raise InputError(
                    f"{self.table.place(at)}: week {week} stands under both {year} and {next_year}, as if these "
                    "were the calendar's years. Give both rows the week's ISO year, and set sum = true."
                )

    def _periods(self, column: str, texts: list[str]) -> np.ndarray:
        known = {text: period_readings(text) for text in set(texts) if not is_gap(text)}
        unit = self._unit(column, texts, known)
        day = self.section.date_day or _DEFAULT_DAYS[unit]
        periods = [known.get(text, {}).get(unit) for text in texts]
        has_years = any(each and each[0] for each in periods)
        days: list[datetime.date | None] = []
        for row, (text, period) in enumerate(zip(texts, periods, strict=True)):
            try:
                if text in known and (period is None or bool(period[0]) != has_years):
                    raise ValueError
                days.append(day_of(period[0], period[1], day) if period and period[0] else None)
            except ValueError:
                example = "an ISO week, as in 2021-W09" if unit == "week" else "a month, as in 2021-03"
                raise InputError(
                    f'{self.table.place(row, column)}: "{text[:60]}" is not {example}. Correct it.'
                ) from None
        if self.section.date_day is None:
            kind, other = ("ISO weeks", "monday") if unit == "week" else ("months", "first")
            self.table.note(
                f'{self.table.name}: "{column}" holds {kind}, and each value is put on its '
                f'{"Sunday" if unit == "week" else "last day"}. Set date_day = "{day}" to confirm that, or '
                f'another day, such as "{other}".'
            )
        if has_years:
            return np.array(days, "datetime64[s]")
        numbers = [each and each[1] for each in periods]
        return self._with_years(
            column, numbers, 53 if unit == "week" else 12, lambda year, number: day_of(year, number, day)
        )

    def _unit(self, column: str, texts: list[str], known: dict[str, dict[str, Any]]) -> str:
        """The option decides, then the name of the column, then its values."""
        if self.section.date_day:
            return "week" if self.section.date_day in WEEKDAYS else "month"
        if (named := time_unit_of(column)) in _DEFAULT_DAYS:
            return str(named)
        weeks, months = (sum(unit in each for each in known.values()) for unit in _DEFAULT_DAYS)
        if weeks == months:
            row = next(row for row, text in enumerate(texts) if text in known)
            raise InputError(
                f'{self.table.place(row, column)}: "{texts[row]}" may be a week or a month. Say on which day its '
                'value falls: date_day = "sunday" for ISO weeks, or date_day = "last" for months.'
            )
        return "week" if weeks > months else "month"

    def _with_years(
        self, column: str, keys: list[Any], length: int, dated: Callable[[int, Any], datetime.date]
    ) -> np.ndarray:
        """`keys` are ordered within a year. Of all years for the earliest, only one may put rows into the run."""
        later = self._years_later(column, keys, length)
        first, last = (self.timeline.date_of(t).date() for t in (self.timeline.start, self.timeline.end))
        readings = {}
        for year in (
            [self.section.date_year] if self.section.date_year else range(first.year - 1, last.year + 1)
        ):
            with suppress(ValueError):  # that year lacks 29 February, or week 53
                days = np.array([key and dated(year + later[key], key) for key in keys], "datetime64[s]")
                in_run = (days >= np.datetime64(first)) & (days < np.datetime64(last) + 1)
                if self.section.date_year or in_run.any():
                    readings[year] = days
        if len(readings) != 1:
            fits = (
                f"fit the run from {' or '.join(map(str, readings))}"
                if readings
                else "fit no year of the run"
            )
            cause = f"do not all exist in {self.section.date_year}" if self.section.date_year else fits
            raise InputError(
                f'{self.table.name}: the times in "{column}" have no year, and {cause}. Give the year of the '
                f"earliest, as in date_year = {next(iter(readings), first.year)}."
            )
        (days,) = readings.values()
        if self.section.date_year is None:
            low, high = (each(days).astype("datetime64[D]") for each in (np.nanmin, np.nanmax))
            self.table.note(
                f'{self.table.name}: the times in "{column}" have no year, and are taken to run from {low} to '
                f"{high}. Set date_year = {next(iter(readings))} to confirm that."
            )
        return days

    def _years_later(self, column: str, keys: list[Any], length: int) -> dict[Hashable, int]:
        """The rows may run forward or backward, and pass one New Year. Two rows fit both: the nearer way counts."""
        distinct = [key for key in dict.fromkeys(keys) if key]
        orders = sorted((distinct, distinct[::-1]), key=lambda each: _span(each, length))
        turns = np.cumsum([0, *(b < a for a, b in pairwise(orders[0]))])
        if turns[-1] > 1 or (turns[-1] and orders[0][-1] > orders[0][0]):
            raise InputError(
                f'{self.table.name}: the times in "{column}" have no year, and are out of order or span more than '
                "one. Add the years to them."
            )
        return dict(zip(orders[0], turns.tolist(), strict=True))
