"""The result of a run, in memory or read from its folder."""

from __future__ import annotations

from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from spatialdde.case.case import Case
from spatialdde.case.load import load
from spatialdde.display import Parts, Shown, Table, through_pyplot
from spatialdde.errors import InputError, suggest
from spatialdde.files import newest
from spatialdde.phrases import listed
from spatialdde.results.folder import CASE, has_fields, is_running, read_summary
from spatialdde.results.snapshots import read_snapshot, snapshot_name, to_grid
from spatialdde.results.totals import read_totals, region_names

if TYPE_CHECKING:
    import pandas
    import xarray
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Result(Shown):
    """Made by `solve`, `resume` and `open_run`.

    case      the case that was run
    times     the output times
    totals    species: its integral at each time; without a mesh, its value
    regions   region: the same for that region
    summary   the content of summary.json, with `status`, `warnings`, and the `events` that fired
    folder    where the run is stored, or None
    """

    def __init__(
        self,
        case: Case,
        times: np.ndarray,
        sums: np.ndarray,
        summary: dict[str, Any],
        fields: Path | list[np.ndarray],
    ) -> None:
        self.case, self.times, self.summary = case, times, summary
        self.totals, *by_region = (
            dict(zip(case.species, part.T, strict=True)) for part in sums.transpose(1, 0, 2)
        )
        self.regions = dict(zip(region_names(case), by_region, strict=True))
        self.folder = fields if isinstance(fields, Path) else None
        self._fields = fields.resolve() if isinstance(fields, Path) else fields

    @property
    def status(self) -> str:
        """One of done, failed, interrupted and running."""
        return self.summary["status"]

    @property
    def warnings(self) -> list[str]:
        """What puts the run in doubt, in sentences."""
        return self.summary["warnings"]

    def field(self, species: str, t: Any = None) -> np.ndarray:
        """The value at each node, at an output time or date; by default at the last."""
        if species not in self.totals:
            raise InputError(f'"{species}" is no species of this run. {suggest(species, self.totals)}')
        return self._snapshot(self._index(t))[self.case.species.index(species)].copy()

    def to_pyvista(self, t: Any = None) -> Any:
        """The mesh with one point array per species."""
        if self.case.mesh is None:
            raise InputError("this run has no mesh. Its values are in `totals`.")
        return to_grid(
            self.case.mesh, dict(zip(self.case.species, self._snapshot(self._index(t)).copy(), strict=True))
        )

    def to_pandas(self) -> pandas.DataFrame:
        """The totals, with the columns of totals.csv."""
        import pandas

        table = pandas.DataFrame({"t": self.times, **self.totals})
        if self.case.timeline.start_date:
            table.insert(len(table.columns), "date", self._dates(), allow_duplicates=True)
        return table

    def to_xarray(self) -> xarray.Dataset:
        """Each species over `t` and `node`, its total as `total.NAME`, and by region as `regions.NAME`.

        Where a species is called `node`, `region` or `date`, that coordinate ends in a dot.
        """
        import xarray

        mesh, units = self.case.mesh, self.case.spec.output.units
        node, region, date = (name + "." * (name in self.totals) for name in ("node", "region", "date"))
        unit = {name: {"units": text} for name, text in units.items()}
        data: dict[str, Any] = {}
        coordinates: dict[str, Any] = {"t": ("t", self.times.copy(), unit.get("t"))}
        if self.case.timeline.start_date:
            coordinates[date] = ("t", self._dates())
        if mesh is not None and has_fields(self.case):
            length = unit.get("x") or (mesh.unit and {"units": mesh.unit})
            coordinates |= {
                axis: (node, x.copy(), length) for axis, x in zip("xy", mesh.points.T, strict=False)
            }
            fields = np.empty((len(self.totals), len(self.times), len(mesh.points)))
            for index in range(len(self.times)):
                fields[:, index] = self._snapshot(index)
            data = {name: (("t", node), values) for name, values in zip(self.totals, fields, strict=True)}
        for name, values in self.totals.items():
            data[name if mesh is None else f"total.{name}"] = ("t", values.copy(), unit.get(name))
            if self.regions:
                coordinates[region] = list(self.regions)
                by_region = np.column_stack([totals[name] for totals in self.regions.values()])
                data[f"regions.{name}"] = (("t", region), by_region, unit.get(name))
        return xarray.Dataset(data, coordinates, {"title": self.case.title})

    @through_pyplot()
    def plot(self, species: str | None = None, t: Any = None, *, ax: Axes | None = None) -> Figure:
        """The totals over time; or, given a species on a mesh, its field at `t` (by default the last)."""
        from spatialdde.plots.results import plot_result

        return plot_result(self, species, t, ax)

    def _parts(self) -> Parts:
        rows = [
            (name, each[0], each.max(), self.case.timeline.describe(self.times[each.argmax()]), each[-1])
            for name, each in self.totals.items()
            if len(each)
        ]
        yield from (repr(self), Table(["species", "first", "peak", "peak at", "last"], rows))
        yield from filter(None, [on_events(self), self.summary.get("error")])

    def __repr__(self) -> str:
        span = f"t = {self.times[0]:g} to {self.times[-1]:g}" if len(self.times) else "nothing yet"
        return f"Result({self.case.title!r}: {self.status}, {len(self.times)} outputs, {span})"

    def _dates(self) -> np.ndarray:
        return np.array([self.case.timeline.date_of(t) for t in self.times], dtype="datetime64[s]")

    def _index(self, t: Any) -> int:
        if not len(self.times):
            raise InputError("this run has no output yet.")
        if t is None:
            return len(self.times) - 1
        when = self.case.timeline.moment(t)
        index = int(np.abs(self.times - when).argmin())
        if not abs(self.times[index] - when) <= 1e-9 * (self.times[-1] - self.times[0]):
            raise InputError(
                f"t = {when:g} is no output time of this run; the nearest is {self.times[index]:g}. "
                "Use that, or run again with it in [output]."
            )
        return index

    def _snapshot(self, index: int) -> np.ndarray:
        if self.case.mesh is None:
            return np.array([[values[index]] for values in self.totals.values()])
        if not has_fields(self.case):
            raise InputError("this run kept no fields. Run it again with [output] fields = true.")
        if isinstance(self._fields, list):
            return self._fields[index]
        path = self._fields / snapshot_name(index)
        return _read_once(path, path.stat().st_mtime_ns if path.exists() else 0, self.case.species)


def on_events(result: Result) -> str:
    """Those that fired, in a line for each name."""
    timeline, lines = result.case.timeline, []
    times: dict[str, list[str]] = {}
    for event in result.summary.get("events", ()):
        if event["stop"]:
            lines.append(f"{event['name']} stopped the run at {timeline.describe(event['t'])}.")
        else:
            times.setdefault(event["name"], []).append(timeline.describe(event["t"]).removeprefix("t = "))
    lines[:0] = [f"{name} fired at t = {listed(each)}." for name, each in times.items()]
    return "\n".join(lines) or "No event fired." * bool(result.case.spec.events)


@lru_cache(maxsize=1)
def _read_once(path: Path, changed: int, species: tuple[str, ...]) -> np.ndarray:
    """The species of one time are often asked for in turn."""
    return read_snapshot(path, species)


def open_run(folder: str | Path) -> Result:
    """Open the run in `folder`, even one whose run is still going or was killed."""
    folder = Path(folder)
    summary = read_summary(folder)
    if summary["status"] == "running" and not is_running(folder):
        summary = read_summary(folder)
        summary["status"] = summary["status"].replace("running", "interrupted")
    case = load(newest(folder / CASE))
    case.origin = case.origin._replace(name=summary.get("name", case.name))
    return Result(case, *read_totals(folder, case), summary, folder)
