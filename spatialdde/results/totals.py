"""totals.csv and regions.csv."""

import csv
import io
from pathlib import Path

import numpy as np

from spatialdde.case.case import Case
from spatialdde.errors import InputError
from spatialdde.files import csv_text, newest, read_text, write_text


def region_names(case: Case) -> list[str]:
    return list(case.mesh.regions) if case.mesh else []


def write_totals(folder: Path, case: Case, times: np.ndarray, sums: np.ndarray) -> None:
    """totals.csv goes last, so whatever time it lists, the other files have too."""
    regions = [csv_text(name) for name in region_names(case)]
    if regions:
        rows = [
            [t, name, *numbers]
            for t, by_region in zip(times.tolist(), sums[:, 1:].tolist(), strict=True)
            for name, numbers in zip(regions, by_region, strict=True)
        ]
        _write(folder / "regions.csv", [["t", "region", *case.species], *rows])
    rows = [["t", *case.species], *np.column_stack([times, sums[:, 0]]).tolist()]
    if case.timeline.start_date:
        dates = [case.timeline.date_of(t).isoformat().removesuffix("T00:00:00") for t in times]
        if any("T" in date for date in dates):  # one spelling for the whole column
            dates = [case.timeline.date_of(t).isoformat() for t in times]
        rows = [[*row, date] for row, date in zip(rows, ["date", *dates], strict=True)]
    _write(folder / "totals.csv", rows)


def read_totals(folder: Path, case: Case) -> tuple[np.ndarray, np.ndarray]:
    """The times, and the sums of shape (times, 1 + regions, species)."""
    species, regions = len(case.species), len(region_names(case))
    if not newest(folder / "totals.csv").exists():
        return np.empty(0), np.empty((0, 1 + regions, species))
    table = _read(folder / "totals.csv", 0, 1 + species)
    sums = table[:, None, 1:]
    if regions:
        by_region = _read(folder / "regions.csv", 2, species)[: len(table) * regions]
        if len(by_region) < len(table) * regions:
            raise InputError(f"{folder / 'regions.csv'}: lacks rows. `spatialdde resume` writes it again.")
        sums = np.concatenate([sums, by_region.reshape(len(table), regions, species)], axis=1)
    return table[:, 0], sums


def _write(path: Path, rows: list[list]) -> None:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    write_text(path, text.getvalue())


def _read(path: Path, first: int, count: int) -> np.ndarray:
    text = read_text(newest(path))
    try:
        rows = [row[first : first + count] for row in csv.reader(io.StringIO(text)) if row][1:]
        return np.array(rows, dtype=float).reshape(len(rows), count)
    except (ValueError, csv.Error):
        raise InputError(f"{path}: is damaged or was edited. `spatialdde resume` writes it again.") from None
