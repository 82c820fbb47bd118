"""The folder that a sensitivity study writes."""

import csv
import io
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from spatialdde.analysis.sensitivity.keys import short_name
from spatialdde.errors import InputError
from spatialdde.files import csv_text, remove, write_text
from spatialdde.results.folder import SERIES, has_fields
from spatialdde.results.result import Result
from spatialdde.results.snapshots import SnapshotWriter, snapshot_name, write_series

FORMAT = 1
DIGEST, TOTALS, REGIONS = "sensitivity.json", "sensitivity.csv", "sensitivity-regions.csv"


def check_folder(folder: Path) -> None:
    """An earlier study's files may be replaced, but not those of a run, which have the same names."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder}: is a file. Choose a folder with --out.")
    if (folder / "summary.json").exists():
        raise InputError(
            f"{folder}: holds a run, whose fields would be lost. Choose another folder with --out."
        )
    for path in _files(folder) if not (folder / DIGEST).exists() else ():
        raise InputError(f"{path}: is not from a sensitivity study. Choose another folder with --out.")


def write_sensitivity(
    folder: Path, solution: Result, derivatives: Mapping[str, Result], digest: Mapping[str, Any]
) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        write_text(folder / DIGEST, json.dumps(digest, indent=2) + "\n")
        for path in _files(folder):
            remove(path)
        _write_table(
            folder / TOTALS, solution, ["key"], {(key,): by.totals for key, by in derivatives.items()}
        )
        if solution.regions:
            series = {
                (key, name): sums for key, by in derivatives.items() for name, sums in by.regions.items()
            }
            _write_table(folder / REGIONS, solution, ["key", "region"], series)
        if has_fields(solution.case):
            _write_fields(folder, solution, derivatives)
    except OSError as error:
        raise InputError(
            f"{folder}: cannot be written ({error.strerror}). Choose another folder with --out."
        ) from None


def array_name(species: str, key: str) -> str:
    return f"d({species})/d({short_name(key)})"


def _files(folder: Path) -> list[Path]:
    named = [folder / name for name in (SERIES, TOTALS, REGIONS) if (folder / name).exists()]
    return named + [path for path in folder.glob("fields/*.vtu") if path.stem.isdecimal()]


def _write_table(
    path: Path, solution: Result, labels: list[str], series: Mapping[Any, Mapping[str, np.ndarray]]
) -> None:
    text = io.StringIO()
    table = csv.writer(text, lineterminator="\n")
    table.writerow(["t", *labels, *solution.case.species])
    for names, sums in series.items():
        rows = np.column_stack([solution.times, *sums.values()]).tolist()
        table.writerows([t, *map(csv_text, names), *numbers] for t, *numbers in rows)
    write_text(path, text.getvalue())


def _write_fields(folder: Path, solution: Result, derivatives: Mapping[str, Result]) -> None:
    case = solution.case
    assert case.mesh is not None
    names = [*case.species, *(array_name(name, key) for key in derivatives for name in case.species)]
    writer = SnapshotWriter(case.mesh, names)
    (folder / "fields").mkdir(exist_ok=True)
    for index, t in enumerate(solution.times):
        fields = [each.field(name, t) for each in (solution, *derivatives.values()) for name in case.species]
        writer.write(folder / snapshot_name(index), np.array(fields))
    write_series(folder / SERIES, solution.times)
