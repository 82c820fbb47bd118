"""The observations that a case's `[data]` describes, on the case's time axis.

observations = read_observations(case, "counts.csv")
observations["d"].times, observations["d"].values
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from spatialdde.case.case import Case
from spatialdde.case.equations.scope import placed
from spatialdde.case.schema.data import DataSection, FileSection, SeriesSection
from spatialdde.errors import InputError, suggest
from spatialdde.inference.data.columns import column_values, mesh_region, refuse_repeats, row_regions
from spatialdde.inference.data.download import DataPaths, locate, table_of
from spatialdde.inference.data.row_times import row_times
from spatialdde.inference.data.wide_tables import with_a_time_column
from spatialdde.tables import Sums, Table


@dataclass(frozen=True, eq=False)
class Series:
    """One quantity in one place, in order of time and without its gaps. Times may lie outside the run."""

    name: str  # its key under [data.series]
    model: str  # what it observes: a species, or an expression of species' totals and parameters
    region: str | None  # None is the whole mesh
    times: np.ndarray
    values: np.ndarray
    weights: np.ndarray  # of the squared residuals
    sd: np.ndarray | None  # of the values, where stated

    @property
    def label(self) -> str:
        return self.name if self.region is None else f"{self.name} in {self.region}"

    def take(self, rows: np.ndarray) -> Series:
        """Some rows, by position or by mask."""
        sd = None if self.sd is None else self.sd[rows]
        return replace(
            self, times=self.times[rows], values=self.values[rows], weights=self.weights[rows], sd=sd
        )


@dataclass(frozen=True)
class Observations:
    series: tuple[Series, ...]
    files: tuple[Path, ...]
    notes: tuple[str, ...] = ()  # on what was guessed, and rows that were left out

    def __iter__(self) -> Iterator[Series]:
        return iter(self.series)

    def __contains__(self, label: str) -> bool:
        return any(each.label == label for each in self.series)

    def __getitem__(self, label: str) -> Series:
        """By name, such as "d", or by name and region, such as "d in MI"."""
        by_label = {each.label: each for each in self.series}
        if label not in by_label:
            raise InputError(f'[data.series]: has no series "{label}". {suggest(label, by_label)}')
        return by_label[label]


def read_observations(case: Case, data: DataPaths = None) -> Observations:
    """Read the files of `[data]`. `data` overrides them: a file, a folder, NAME=FILE, or a list of these."""
    sections = dict((case.spec.data or DataSection.model_validate({})).files())
    series: list[Series] = []
    notes: list[str] = []
    with case.named_errors():
        paths = locate(sections, data, case.origin.folder)
        for key, section in sections.items():
            found = _read_file(case, key, section, paths[key], notes)
            for label in {each.label for each in found} & {each.label for each in series}:
                raise InputError(
                    f'[{key}.series]: another file has the series "{label}" too. Give this one another name, '
                    'as in other = { column = "...", model = "..." }.'
                )
            series += found
    return Observations(tuple(series), tuple(paths.values()), tuple(notes))


def _read_file(case: Case, key: str, section: FileSection, path: Path, notes: list[str]) -> list[Series]:
    with placed((key, "file")):
        table = table_of(path, section)
    with placed((key, "where")):
        table = table.where(section.where)
    with placed((key, "series")):
        table = with_a_time_column(table, section, case.timeline)
    with placed((key, "region")):
        regions = row_regions(table, section, case.mesh)
    if "" in regions:
        table, regions = table.take(np.array(regions) != ""), [name for name in regions if name != ""]
    with placed((key, "date")):
        times, choice = row_times(table, section, case.timeline, regions)
        if section.sum:
            parts, table = table, Sums(table, list(zip(regions, times.tolist(), strict=True)))
            firsts = np.searchsorted(parts.rows, table.rows)
            times, regions = times[firsts], [regions[row] for row in firsts]
        elif not section.replicates:
            refuse_repeats(table, choice, times, regions)
    series: list[Series] = []
    for name, entry in (section.series or _same_names(case, key, table)).items():
        with placed((key, "series", name)):
            case.equations.scope.expression((key, "series", name), entry.model or name)
            whole = _series(table, name, entry, times)
            if entry.region is not None and regions[0] is not None:
                raise InputError("has a region, but the rows name theirs. Remove one of the two.")
            places = regions if entry.region is None else [mesh_region(entry.region, case.mesh)] * len(times)
            series += _by_region(whole, places)
    notes += table.notes
    return series


def _same_names(case: Case, key: str, table: Table) -> dict[str, SeriesSection]:
    """Without `[data.series]`, a column observes the species of its name."""
    names = [name for name in case.species if name in table.columns]
    if not names:
        raise InputError(
            f"[{key}.series]: is missing, and no column of {table.name} is named after a species "
            f'({", ".join(case.species)}). Add it, as in {case.species[-1]} = "{table.columns[-1]}".'
        )
    return {name: SeriesSection.model_validate({"column": name}) for name in names}


def _series(table: Table, name: str, entry: SeriesSection, times: np.ndarray) -> Series:
    values = column_values(table, entry.column)
    present = ~np.isnan(values)
    if not present.any():
        raise InputError(f'{table.name}: "{entry.column}" is empty in every row. Choose another column.')
    rows = table.take(present)
    weights = column_values(rows, entry.weight)
    sd = None if entry.sd is None else column_values(rows, entry.sd)
    rules = {
        "a time": ~np.isnan(times[present]),
        "a weight from 0 up": weights >= 0,
        "an sd above 0": np.full(len(rows), True) if sd is None else sd > 0,
    }
    for wanted, holds in rules.items():
        if not holds.all():
            raise InputError(f"{rows.place(int(holds.argmin()))}: a value needs {wanted}. Correct the row.")

    def spread(numbers: np.ndarray) -> np.ndarray:
        full = np.full(len(table), np.nan)
        full[present] = numbers
        return full

    return Series(
        name, entry.model or name, None, times, values, spread(weights), sd if sd is None else spread(sd)
    )


def _by_region(whole: Series, regions: Sequence[str | None]) -> Iterator[Series]:
    for region in dict.fromkeys(regions):
        rows = np.flatnonzero(np.array([each == region for each in regions]) & ~np.isnan(whole.values))
        if len(rows):
            yield replace(whole.take(rows[np.argsort(whole.times[rows], kind="stable")]), region=region)
