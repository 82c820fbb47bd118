"""The time of each row of observations: which columns give it, and what they count."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from spatialdde.case.schema.data import FileSection
from spatialdde.case.timeline import Timeline
from spatialdde.errors import InputError
from spatialdde.inference.data.calendar_columns import CalendarColumns
from spatialdde.inference.data.columns import column_values
from spatialdde.model.expressions.syntax import NAME
from spatialdde.tables import Table, code_key
from spatialdde.tables.names import time_unit_of, words_of

Choice = str | Sequence[str]  # as `date` takes it
_USUAL_NAMES = ("t", "time", "date", "day")
_DAY_NUMBERS = (20_000, 80_000)  # of a spreadsheet, for the years 1954 to 2119
_IN_DAYS = {"year": "365.25", "month": "30.44", "week": "7", "hour": "1/24"}
_DAY_AND_MONTH = re.compile(r"(0?[1-9]|[12]\d|3[01])\.(0[1-9]|1[0-2])")
_PARTS = (("year", "month", "day"), ("year", "week"), ("year", "month"), ("month", "day"))


def row_times(
    table: Table, section: FileSection, timeline: Timeline, regions: list[str | None]
) -> tuple[np.ndarray, str]:
    """NaN for a gap; and their columns. Without `date`, all the columns that could be meant must agree."""
    reader = _Reader(table, section, timeline, regions)
    if section.date is not None:
        return reader.times(section.date), _as_toml(section.date)
    choices = time_choices(table, timeline)
    if not choices:
        raise InputError(
            f"is missing. Name the time column of {table.name}: {', '.join(table.columns[:20])}."
        )
    first, found = reader.times(choices[0]), [choices[0]]
    own_notes = len(table.notes)
    for other in choices[1:]:
        try:
            agrees = np.array_equal(first, reader.times(other), equal_nan=True)
        except InputError:  # as for an order of day and month that only the separate columns show
            agrees = not isinstance(choices[0], str)
        found += [] if agrees else [other]
    if len(found) > 1:
        options = " or ".join(f"date = {_as_toml(each)}" for each in found)
        raise InputError(
            f"is missing, and several columns of {table.name} could give the time. Set {options}."
        )
    del table.notes[own_notes:]
    return first, _as_toml(choices[0])


def time_choices(table: Table, timeline: Timeline) -> list[Choice]:
    """The columns that may be meant, the likeliest first."""
    units = {time_unit_of(name): name for name in table.distinct_columns() if _only_names_a_unit(name)}
    parts = [[units[unit] for unit in each] for each in _PARTS if units.keys() >= set(each)][:1]
    words = [name for name in table.distinct_columns() if not table.has_numbers(name)]
    dated = [name for name in words if table.has_dates(name)]
    usual = [table.find(name) for name in _USUAL_NAMES if name in table and not _is_day_of_month(table, name)]
    named = next((name for name in usual if name not in words or table.has_calendar_times(name)), None)
    if named is None:
        others = [name for name in words if name not in dated and table.has_calendar_times(name)]
        return _most_varied(table, [*parts, *dated, *others], units) or [*usual[:1]]
    if named in words or named.casefold() == "t" or timeline.start_date is None:
        return [named]
    count = len(set(table.text(named)))  # a stamp of the last update is no rival
    return [named, *parts, *(name for name in dated if len(set(table.text(name))) >= count)]


def _most_varied(table: Table, choices: list[Choice], units: dict[str | None, str]) -> list[Choice]:
    """A stamp of the last update is no time, and nor is the week beside a date or the month beside a day."""

    def names(choice: Choice) -> Sequence[str]:
        return [choice] if isinstance(choice, str) else choice

    parts = {name for each in choices if not isinstance(each, str) for name in each}
    choices = [each for each in choices if not isinstance(each, str) or each not in parts]
    counts = [len(set(zip(*map(table.text, names(each)), strict=True))) for each in choices]
    least = max(max(counts, default=0) / 2, min(len(table), 2))
    varied = [each for each, count in zip(choices, counts, strict=True) if count >= least]
    return varied or ([*units.values()] if len(units) == 1 else [])


def _only_names_a_unit(name: str) -> bool:
    """As "iso_week" does, but not "deaths_per_day"."""
    qualifiers = {"iso", "epi", "calendar", "of", "no", "number", "report", "reporting"}
    words = [word for word in words_of(name) if word not in qualifiers]
    return len(words) == 1 and time_unit_of(name) is not None


def _is_day_of_month(table: Table, column: str) -> bool:
    if column not in table or time_unit_of(column) != "day":
        return False
    has_months = any(_only_names_a_unit(name) and time_unit_of(name) == "month" for name in table.columns)
    days = {code_key(text) for text in table.text(column) if text}
    return has_months and days <= set(map(str, range(1, 32)))


def _as_toml(choice: Choice) -> str:
    return f'"{choice}"' if isinstance(choice, str) else f"[{', '.join(map(_as_toml, choice))}]"


class _Reader:
    def __init__(
        self, table: Table, section: FileSection, timeline: Timeline, regions: list[str | None]
    ) -> None:
        self.table, self.section, self.timeline, self.regions = table, section, timeline, regions

    def times(self, choice: Choice) -> np.ndarray:
        table, timeline = self.table, self.timeline
        if isinstance(choice, str) and choice not in table and not NAME.fullmatch(choice):
            return column_values(table, choice)
        if isinstance(choice, str) and table.has_numbers(choice) and not self._is_calendar(choice):
            return self._numbers(choice)
        if timeline.start_date is None:
            if isinstance(choice, str) and not table.has_calendar_times(choice):
                table.dates(choice)  # for its message
            raise InputError(
                f"the column {_as_toml(choice)} of {table.name} holds dates, which need [time] start_date. "
                "Set it, or name a column of numbers with date."
            )
        columns = CalendarColumns(table, self.section, timeline)
        stamps = columns.of_column(choice) if isinstance(choice, str) else columns.of_parts(choice)
        days, origin = stamps.astype("datetime64[D]"), np.datetime64(timeline.start_date)
        counts = [len(set(zip(self.regions, each.tolist(), strict=True))) for each in (days, stamps)]
        if counts[0] == counts[1]:  # where no day has two stamps, a stamp counts as its day
            stamps, origin = days, origin.astype("datetime64[D]")
        return timeline.start + (stamps - origin) / np.timedelta64(1, "D")

    def _is_calendar(self, column: str) -> bool:
        section, table = self.section, self.table
        if section.date_day or (self.timeline.start_date and table.has_dates(column)):
            return True
        if not (
            self.timeline.start_date
            and all(_DAY_AND_MONTH.fullmatch(text) for text in table.text(column) if text)
        ):
            return False
        if not (section.date_order or section.date_year or column == "t"):
            raise InputError(
                f'{table.place(0, column)}: "{table.text(column)[0]}" may be a day and a month. If so, set '
                f'date_order = "dmy"; for a number of days, set date = "1 * {"_".join(column.split())}".'
            )
        return bool(section.date_order or section.date_year)

    def _numbers(self, column: str) -> np.ndarray:
        table, timeline = self.table, self.timeline
        times, unit = table.numbers(column), time_unit_of(column)
        if timeline.start_date and unit in _IN_DAYS:
            name = column if NAME.fullmatch(column) else "_".join(column.split())
            calendar = {
                "week": ' For ISO weeks of the year, say on which day each value falls: date_day = "sunday".',
                "month": ' For months of the year, say on which day each value falls: date_day = "last".',
            }
            since = (
                f"({name} - {timeline.start_date.year})"
                if unit == "year" and np.nanmin(times) > 1000
                else name
            )
            raise InputError(
                f'the column "{column}" of {table.name} seems to count {unit}s, but with [time] start_date the '
                f'unit of time is the day. To turn them into days, set date = "{_IN_DAYS[unit]} * {since}".'
                + calendar.get(unit, "")
            )
        if timeline.start_date and max(timeline.end, _DAY_NUMBERS[0]) < np.nanmin(times) < _DAY_NUMBERS[1]:
            raise InputError(
                f'{table.place(0, column)}: "{table.text(column)[0]}" is long after the run, and looks like a '
                "spreadsheet's day number. Format the column as dates there."
            )
        if _is_day_of_month(table, column):
            table.note(
                f'{table.name}: "{column}" is taken for the time, but looks like the day of the month. If it is, '
                "leave out date."
            )
        return times
