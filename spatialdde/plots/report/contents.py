"""The choice of what a report shows. A large run is cut down, and the notes say how."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from spatialdde.errors import InputError
from spatialdde.inference.data.download import DataPaths
from spatialdde.plots.report.curves import TO_DOWNLOAD, Curve, curves_of, local_observations
from spatialdde.plots.report.film import Film, read_film
from spatialdde.plots.scales import Spacing

if TYPE_CHECKING:
    from spatialdde.results.result import Result

MOST_SPECIES = 12  # with a map, and with curves by region
MOST_CURVES = 24  # in one group of charts


@dataclass(frozen=True, eq=False)
class Contents:
    result: Result
    species: list[str]  # those with maps, the one to open on first
    spacing: Spacing | None  # None leaves the choice to the film
    totals: list[Curve]
    regions: dict[str, list[Curve]]  # by what they show
    film: Film | None
    data_files: list[str]
    data_notes: list[str]
    total_notes: list[str]
    region_notes: list[str]
    field_notes: list[str]


def choose_contents(
    result: Result, wanted: Sequence[str], spacing: Spacing | None, data: DataPaths, download: bool = False
) -> Contents:
    case = result.case
    ranked = list(dict.fromkeys([*wanted, *_infected(result), *case.species]))
    species = ranked[: max(MOST_SPECIES, len(wanted))]
    observations, data_notes = local_observations(case, data, download)
    data_notes = [
        each.replace("FOLDER", _as_typed(result.folder)) if each == TO_DOWNLOAD else each
        for each in data_notes
    ]
    curves = curves_of(result, observations) if len(result.times) else []
    data_notes += [
        f'The totals do not give "{name}", so only its data are drawn.'
        for name in dict.fromkeys(
            curve.name for curve in curves if curve.observed and np.isnan(curve.values).all()
        )
    ]
    if curves and observations.series and not any(len(curve.points[0]) for curve in curves):
        data_notes.append("None of the observations lies between the start and the end of the run.")
    overall = [curve for curve in curves if curve.region is None]
    chosen = sorted(overall, key=lambda curve: (curve.name not in species, not curve.observed))[:MOST_CURVES]
    total_notes = [f"{len(chosen)} of {len(overall)} totals are drawn."] * (len(chosen) < len(overall))
    region_notes = [
        f"Of {len(result.regions):,} regions, the {MOST_CURVES} with data or with the highest peaks are shown; "
        "regions.csv has all."
    ] * (len(result.regions) > MOST_CURVES)
    film, field_notes = _film(result, [name for name in case.species if name in species])
    return Contents(
        result,
        species,
        spacing,
        [curve for curve in overall if curve in chosen],
        _by_region(curves, [name for name in case.species if name not in species]),
        film,
        [path.name for path in observations.files],
        data_notes,
        total_notes,
        region_notes,
        field_notes,
    )


def _as_typed(folder: Path | None) -> str:
    """From the working folder: a page is passed on, and should not tell where it was made."""
    if folder is None or not folder.resolve().is_relative_to(Path.cwd().resolve()):
        return "FOLDER"
    text = folder.resolve().relative_to(Path.cwd().resolve()).as_posix()
    return text if re.fullmatch(r"[\w./-]+", text) else f'"{text}"'


def _infected(result: Result) -> list[str]:
    """Those that the model says are infected, or else a species with the usual name; i before e."""
    usual = [name for name in result.case.species if name.lower() in ("i", "infected", "infectious")]
    named = list(result.case.equations.scope.model.infections)
    return sorted(named, key=lambda name: name not in usual) or usual


def _by_region(curves: list[Curve], left_out: list[str]) -> dict[str, list[Curve]]:
    """The regions of each quantity, from the highest peak down."""
    groups: dict[str, list[Curve]] = {}
    for curve in sorted(curves, key=lambda curve: (not curve.observed, -np.nan_to_num(curve.values).max())):
        if curve.region is not None and curve.name not in left_out:
            groups.setdefault(curve.name, []).append(curve)
    names = [name for name in dict.fromkeys(curve.name for curve in curves) if name in groups]
    return {name: groups[name][:MOST_CURVES] for name in names[: 2 * MOST_SPECIES]}


def _film(result: Result, species: list[str]) -> tuple[Film | None, list[str]]:
    if result.case.mesh is None:
        return None, []
    try:
        film = read_film(result, species)
    except InputError as error:
        return None, [f"There is no map: {error}"]
    count = len(result.case.species)
    some = [f"{len(species)} of {count} species are shown; --species chooses them."] * (len(species) < count)
    return film, [*film.notes, *some]
