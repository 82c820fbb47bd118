"""What the columns of a table of observations mean: values, times and regions."""

from __future__ import annotations

import math

import numpy as np

from spatialdde.case.data_schema import FileSection
from spatialdde.case.timeline import Timeline
from spatialdde.errors import InputError, suggest
from spatialdde.mesh.mesh import Mesh
from spatialdde.model.build import build
from spatialdde.model.evaluate import Values, evaluate
from spatialdde.model.graph import Node, const, node
from spatialdde.model.syntax import parse, with_subtractions
from spatialdde.tables import Table, code_key

_TIME_COLUMNS = ("t", "time", "date", "day")
_DAY_NUMBERS = (20_000, 80_000)  # of a spreadsheet, for the years 1954 to 2119


def column_values(table: Table, formula: float | str) -> np.ndarray:
    """A number, a column or an expression of columns, for each row. A gap in any of its columns gives NaN."""
    if not isinstance(formula, str):
        return np.full(len(table), float(formula))
    if formula in table:
        return table.numbers(formula)
    try:
        parse(formula)
    except InputError as error:
        raise InputError(
            f'{table.name}: has no column "{formula}". {suggest(formula, table.columns)} '
            f"As an expression: {error}"
        ) from None
    columns: dict[str, np.ndarray] = {}

    def lookup(name: str) -> Node:
        if name == "pi" and name not in table:
            return const(math.pi)
        columns[name] = table.numbers(name)
        return node("field", value=name)

    values = evaluate([build(with_subtractions(formula), lookup)], Values({}, columns))[0] + np.zeros(
        len(table)
    )
    gaps = np.isnan([np.zeros(len(table)), *columns.values()]).any(axis=0)
    for row in np.flatnonzero(~gaps & ~np.isfinite(values))[:1]:
        raise InputError(
            f'{table.place(row)}: "{formula}" is {values[row]} here. Correct the row or the expression.'
        )
    return np.where(gaps, np.nan, values)


def row_times(
    table: Table, section: FileSection, timeline: Timeline, regions: list[str | None]
) -> np.ndarray:
    """The time of each row, or NaN. Where no day has two stamps, a stamp counts as its day."""
    column = section.date or next((name for name in _TIME_COLUMNS if name in table), None)
    if column is None:
        raise InputError(
            f"is missing. Name the time column of {table.name}: {', '.join(table.columns[:20])}."
        )
    if table.has_numbers(column) and not (timeline.start_date and table.has_dates(column)):
        times = table.numbers(column)
        if timeline.start_date and max(timeline.end, _DAY_NUMBERS[0]) < np.nanmin(times) < _DAY_NUMBERS[1]:
            raise InputError(
                f'{table.place(0, column)}: "{table.text(column)[0]}" is long after the run, and looks like a '
                "spreadsheet's day number. Format the column as dates there."
            )
    else:
        stamps = table.dates(column)
        if timeline.start_date is None:
            raise InputError(
                f'the column "{column}" of {table.name} holds dates, which need [time] start_date. Set it.'
            )
        days, origin = stamps.astype("datetime64[D]"), np.datetime64(timeline.start_date)
        if len(set(zip(regions, days.tolist(), strict=True))) == len(
            set(zip(regions, stamps.tolist(), strict=True))
        ):
            stamps, origin = days, origin.astype("datetime64[D]")
        times = timeline.start + (stamps - origin) / np.timedelta64(1, "D")
    if not section.replicates:
        _refuse_repeats(table, column, times, regions)
    return times


def _refuse_repeats(table: Table, column: str, times: np.ndarray, regions: list[str | None]) -> None:
    seen: dict[tuple[str | None, float], int] = {}
    for row, place in enumerate(zip(regions, times.tolist(), strict=True)):
        if (first := seen.setdefault(place, row)) == row:
            continue
        pair = table.take(np.array([first, row]))
        names = [name for name in table.columns if table.columns.count(name) == 1]
        differing = next((name for name in names if len(set(pair.text(name))) > 1), None)
        example = f', as in where = {{ "{differing}" = "{pair.text(differing)[0]}" }}' if differing else ""
        raise InputError(
            f'{table.place(row, column)}: "{pair.text(column)[1]}" stands in an earlier row too. Choose rows'
            f"{example}; or name a column of regions with region; or, for repeated measurements, set "
            "replicates = true."
        )


def row_regions(table: Table, section: FileSection, mesh: Mesh | None) -> list[str | None]:
    """The mesh's region for each row: "" where the row names none, None where the table has no such column."""
    column = section.region
    if column is None and mesh is not None and "region" in table:
        keys = {code_key(name) for name in mesh.regions}
        column = "region" if any(code_key(text) in keys for text in table.text("region")) else None
    if column is None:
        return [None] * len(table)
    texts, known = table.text(column), {"": ""}
    if not any(texts):
        raise InputError(f'{table.name}: the column "{column}" is empty. Choose another.')
    for row, text in enumerate(texts):
        if text not in known:
            try:
                known[text] = mesh_region(text, mesh)
            except InputError as error:
                raise InputError(f"{table.place(row, column)}: {error} Or choose rows with where.") from None
    return [known[text] for text in texts]


def mesh_region(text: str, mesh: Mesh | None) -> str:
    """The region's name as the mesh spells it."""
    if mesh is None or not mesh.regions:
        raise InputError(f'"{text}" cannot be placed: the case has no mesh with regions. Remove region.')
    for spelling in (text, text.removeprefix("'")):  # as `files.csv_text` marks a name
        alike = [name for name in mesh.regions if code_key(name) == code_key(spelling)]
        if spelling in alike or len(alike) == 1:
            return spelling if spelling in alike else alike[0]
    raise InputError(f'the mesh has no region "{text}". {suggest(text, mesh.regions)}')
