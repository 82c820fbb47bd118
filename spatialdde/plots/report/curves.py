"""A run's totals over time, each with the observations that belong to it."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from math import ceil, floor
from typing import TYPE_CHECKING, Any

import numpy as np

from spatialdde.case.case import Case
from spatialdde.case.schema.data import FileSection
from spatialdde.errors import InputError
from spatialdde.inference.data.download import DataPaths, cached_path, published_name
from spatialdde.inference.data.observations import Observations, Series, read_observations
from spatialdde.model.expressions.evaluate import evaluate
from spatialdde.model.expressions.graph import OPERATOR, Node, is_local, ordered, row_of
from spatialdde.plots.canvas import COLOURS, total_unit

if TYPE_CHECKING:
    from spatialdde.results.result import Result

TO_DOWNLOAD = "To see the published data beside the model: spatialdde report FOLDER --download"


@dataclass(frozen=True, eq=False)
class Curve:
    name: str  # a species, or what a series observes
    region: str | None
    unit: str
    colour: str
    values: np.ndarray  # at the run's times; NaN where the totals do not tell
    observed: tuple[Series, ...] = ()

    @property
    def is_a_total(self) -> bool:
        """Not an integral, a mean or a value at a point, which say for themselves what they are."""
        return not re.search(r"\b(integral|mean)\(|,\s*t\b", self.name)

    @property
    def points(self) -> tuple[np.ndarray, np.ndarray]:
        """The times and values observed."""
        times, values = zip(([], []), *((each.times, each.values) for each in self.observed), strict=True)
        return np.concatenate(times), np.concatenate(values)


def curves_of(result: Result, observations: Observations) -> list[Curve]:
    """Each species overall and in each region, then each other quantity that is observed."""
    case = result.case
    places: dict[str | None, dict[str, np.ndarray]] = {None: result.totals}
    places.update(result.regions.items())
    names = list(dict.fromkeys([*case.species, *(series.model.strip() for series in observations)]))
    colours = {name: COLOURS[k % len(COLOURS)] for k, name in enumerate(names)}
    curves = {
        (name, region): Curve(name, region, total_unit(case, name), colours[name], values)
        for region, totals in places.items()
        for name, values in totals.items()
    }
    timeline = case.timeline
    for series in observations:
        name, region = key = series.model.strip(), series.region
        if key not in curves:
            values = _of_totals(result, series, places[region])
            curves[key] = Curve(name, region, _unit_of(case, name), colours[name], values)
        inside = (series.times >= timeline.start) & (series.times <= timeline.end)
        curves[key] = replace(curves[key], observed=(*curves[key].observed, series.take(inside)))
    return list(curves.values())


def local_observations(case: Case, data: DataPaths, download: bool = False) -> tuple[Observations, list[str]]:
    """The observations that are on this machine, and what to tell the reader about them.

    Data that the caller asks for must be readable. The case's own may be missing, as its run may have moved.
    """
    if case.spec.data is None and not data:
        return Observations((), ()), []
    offline = case if download else _offline(case)
    if not (data or download) and (missing := _missing_files(case, offline)):
        if all(section.url for section in missing):
            return Observations((), ()), [TO_DOWNLOAD]
        names = " or ".join(str(section.file) for section in missing if not section.url)
        return Observations((), ()), [f"The case has data, which are not shown: give {names} with --data."]
    try:
        observations = read_observations(offline, data or None)
    except InputError as error:
        if data or download:
            raise
        return Observations((), ()), [f"The case has data, which are not shown. {error}"]
    notes = list(observations.notes)
    for path in observations.files:  # a page is passed on, and its reader has no use for these folders
        notes = [note.replace(str(path), path.name) for note in notes]
    return observations, notes


def _missing_files(case: Case, offline: Case) -> list[FileSection]:
    assert case.spec.data is not None and offline.spec.data is not None
    pairs = zip(case.spec.data.files(), offline.spec.data.files(), strict=True)
    return [
        section
        for (_, section), (_, local) in pairs
        if local.file and not (case.origin.folder / local.file.replace("\\", "/")).exists()
    ]


def _offline(case: Case) -> Case:
    """The case with each address replaced by the file of an earlier download, whether or not there is one."""
    if case.spec.data is None or not any(section.url for _, section in case.spec.data.files()):
        return case
    tables = case.to_dict()
    for key, section in case.spec.data.files():
        table = tables["data"] if key == "data" else tables["data"]["more"][key.removeprefix("data.more.")]
        if url := table.pop("url", None):
            name = published_name(section)
            cached = cached_path(url, name)
            own = case.origin.folder / table.get("file", name)
            table["file"] = str(cached if cached.is_file() and not own.is_file() else own)
    return Case(tables, case.origin, case.mesh)


def _of_totals(result: Result, series: Series, totals: dict[str, np.ndarray]) -> np.ndarray:
    """What a series observes. A delayed total is interpolated, and unknown before the start."""
    from spatialdde.inference.data.predictions import observed

    values, times, rows = result.case.equations.values, result.times, list(totals.values())
    try:
        root = observed(result.case, series)
    except InputError:  # it does not follow from the totals
        return np.full(len(times), np.nan)
    if root.varies & OPERATOR:
        return _of_fields(result, root)
    given: dict[Node, Any] = {}
    for leaf in ordered([root]):
        if leaf.op == "state":
            given[leaf] = rows[leaf.value]
        elif leaf.op == "past":
            (lag,) = evaluate(leaf.args[:1], values, times)
            given[leaf] = np.interp(times - lag, times, rows[leaf.value.row], left=np.nan, right=np.nan)
    return evaluate([root], values, times, given)[0] + np.zeros(len(times))


def _of_fields(result: Result, root: Node) -> np.ndarray:
    """An observed integral, mean or point value, from the snapshots. Delays are treated as for the totals."""
    case, times = result.case, result.times
    assert case.mesh is not None
    values, sizes = case.equations.values, case.mesh.node_sizes
    leaves = [each for each in ordered([root]) if each.op in ("state", "past")]
    operators = [each for each in ordered([root], is_local) if each.op == "spatial"]

    def field(leaf: Node, t: float) -> np.ndarray:
        lag = evaluate(leaf.args[:1], values, t)[0] if leaf.op == "past" else 0.0
        at = np.interp(t - lag, times, np.arange(len(times)), left=np.nan)
        if np.isnan(at):
            return np.full(len(sizes), np.nan)
        before, after = (result.field(case.species[row_of(leaf)], times[k]) for k in (floor(at), ceil(at)))
        return before + at % 1 * (after - before)

    def at_time(t: float) -> float:
        fields = {leaf: field(leaf, t) for leaf in leaves}
        given = dict(zip(operators, evaluate(operators, values, t, fields), strict=True))
        given |= {leaf: sizes @ each for leaf, each in fields.items()}
        return float(np.ravel(evaluate([root], values, t, given)[0])[0])

    try:
        return np.array([at_time(t) for t in times])
    except InputError:  # the run kept no fields
        return np.full(len(times), np.nan)


def _unit_of(case: Case, formula: str) -> str:
    """That of the species in a sum of species; of anything else it is not known."""
    units = {total_unit(case, term.strip()) for term in re.split("[-+]", formula)}
    return units.pop() if len(units) == 1 else ""


def outline_of(values: np.ndarray, most: int) -> np.ndarray:
    """The positions of about `most` values that keep a curve's look: the extremes of equal stretches."""
    if len(values) <= most:
        return np.arange(len(values))
    length = -(-2 * len(values) // most)
    stretches = np.pad(np.nan_to_num(values), (0, -len(values) % length), mode="edge").reshape(-1, length)
    starts = length * np.arange(len(stretches))
    extremes = [starts + stretches.argmin(axis=1), starts + stretches.argmax(axis=1), [0, len(values) - 1]]
    return np.unique(np.concatenate(extremes))
