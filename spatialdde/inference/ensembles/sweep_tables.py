"""The result of a sweep, as tables."""

from __future__ import annotations

import functools
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from spatialdde.case.case import Case
from spatialdde.display import Parts, Shown, Table, through_pyplot
from spatialdde.files import csv_text, remove, write_text
from spatialdde.inference.ensembles.ensemble import FORMAT, Ensemble, digest_of_trouble
from spatialdde.inference.ensembles.sampling import Design
from spatialdde.inference.ensembles.worker import Outcome
from spatialdde.phrases import counted
from spatialdde.version import __version__

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

QUANTILES = {"q05": 0.05, "q25": 0.25, "q50": 0.5, "q75": 0.75, "q95": 0.95}
FIGURE = "sweep.png"
FILES = ("sweep.csv", "members.csv", "bands.csv", "sweep-regions.csv", "sweep.json", FIGURE)
_MOST_ROWS = 30  # of members, in print
Finished = Mapping[int, Mapping[str, np.ndarray]]


@dataclass(frozen=True, eq=False, repr=False)
class Sweep(Shown):
    """Made by `sweep`. The tables are pandas frames.

    table     a row for each finished member and output time: `member`, the varied keys, `t`, the totals
    regions   the same with a row for each `region`, or None
    members   a row for each member: its values, `status` (done, failed, pending), `error` and `warnings`
    bands     the quantiles q05 to q95 of each species at each time; with draws, for each point of the grid
    listed    the keys of the grid
    drawn     the keys that were drawn
    status    done, failed (no member finished) or interrupted
    reused    how many members came from an earlier call
    """

    case: Case
    table: DataFrame
    regions: DataFrame | None
    members: DataFrame
    bands: DataFrame
    listed: tuple[str, ...]
    drawn: tuple[str, ...]
    status: str
    reused: int
    warnings: list[str]
    folder: Path | None

    @property
    def summary(self) -> dict[str, Any]:
        """The content of sweep.json."""
        statuses = self.members["status"].tolist()
        return {
            "format": FORMAT,
            "version": __version__,
            "status": self.status,
            "name": self.case.name,
            "vary": [*self.listed, *self.drawn],
            **{status: statuses.count(status) for status in ("done", "failed", "pending")},
            "reused": self.reused,
            "warnings": self.warnings,
            "members": self.members.astype(object).where(self.members.notna(), None).to_dict("records"),
        }

    @through_pyplot()
    def plot(self) -> Figure:
        """Each species' totals: a line for each member of a small grid, and otherwise quantile bands."""
        from spatialdde.plots.sweep import plot_sweep

        return plot_sweep(self)

    def _parts(self) -> Parts:
        summary, bands = self.summary, self.bands
        counts = f"{counted(len(self.members), 'member')}: {summary['done']:,} done"
        counts += f" ({self.reused:,} of them earlier)" if self.reused else ""
        counts += f", {summary['failed']:,} failed" if summary["failed"] else ""
        yield f"{self.case.title}\n{counts}. At the end:\n"
        if self.drawn or len(self.members) > _MOST_ROWS:
            yield Table(list(bands.columns), bands[~(bands["t"].diff(-1) < 0)].itertuples(index=False))
        else:  # each member's last row of the table, or else that it failed
            table = self.table.iloc[:, : 2 + len(self.listed) + bands["species"].nunique()]
            last = {row[0]: row for row in table.itertuples(index=False)}
            members = self.members[["member", *self.listed, "status"]].itertuples(index=False)
            yield Table(list(table.columns), (last.get(member[0], member) for member in members))

    def __repr__(self) -> str:
        done = (self.members["status"] == "done").sum()
        keys = ", ".join([*self.listed, *self.drawn])
        return f"Sweep({self.case.title!r}: {done} of {len(self.members)} members done, over {keys})"


def tabulated(case: Case, plan: Design, ensemble: Ensemble, folder: Path | None) -> Sweep:
    import pandas

    outcomes = ensemble.outcomes
    finished = {number: outcome.arrays for number, outcome in outcomes.items() if not outcome.error}
    values = pandas.DataFrame(
        {"member": number} | {key: _label(value) for key, value in changes.items()}
        for number, changes in enumerate(plan.members)
    )
    reports = pandas.DataFrame(_report(outcomes.get(number)) for number in range(len(values)))
    has_regions = any(len(arrays["regions"]) for arrays in finished.values())
    return Sweep(
        case,
        _tidy(values, finished, by_region=False),
        _tidy(values, finished, by_region=True) if has_regions else None,
        pandas.concat([values, reports], axis=1),
        _bands(values, plan, finished),
        plan.listed,
        plan.drawn,
        "interrupted" if ensemble.stop else "done" if finished else "failed",
        ensemble.reused,
        digest_of_trouble(outcomes, "member"),
        folder,
    )


def write_sweep(result: Sweep, folder: Path) -> None:
    for name, table in zip(FILES, (result.table, result.members, result.bands, result.regions), strict=False):
        if table is None:
            remove(folder / name)
        else:
            write_frame(table, folder / name)
    remove(folder / FIGURE)  # it shows the tables that were just replaced
    write_text(folder / "sweep.json", json.dumps(result.summary, indent=2) + "\n")


def write_frame(table: DataFrame, path: Path) -> None:
    table = table.copy()
    for column, kind in enumerate(table.dtypes):
        if kind.kind == "O":
            texts = [csv_text(cell) if isinstance(cell, str) else cell for cell in table.iloc[:, column]]
            table.isetitem(column, np.array(texts, dtype=object))
    write_text(path, table.to_csv(index=False, lineterminator="\n"))


def _label(value: Any) -> Any:
    """A value as one cell of a table."""
    if isinstance(value, str | int) or (isinstance(value, float) and np.isfinite(value)):
        return value
    return getattr(value, "__name__", None) or " ".join(str(value).split())


def _report(outcome: Outcome | None) -> dict[str, str]:
    if outcome is None:
        return {"status": "pending", "error": "", "warnings": ""}
    status = "failed" if outcome.error else "done"
    return {"status": status, "error": outcome.error, "warnings": " ".join(outcome.warnings)}


def _species(finished: Finished) -> list[str]:
    return list(dict.fromkeys(name for arrays in finished.values() for name in arrays["species"].tolist()))


def _tidy(values: DataFrame, finished: Finished, by_region: bool) -> DataFrame:
    import pandas

    species = _species(finished)
    parts: dict[str, list[np.ndarray]] = {"member": [], "t": [], "region": [], "date": [], "sums": []}
    for number, arrays in finished.items():
        sums, names = (arrays["sums"][1:], arrays["regions"]) if by_region else (arrays["sums"][:1], [""])
        times = arrays["times"]
        block = np.full((len(times) * len(names), len(species)), np.nan)  # a member may lack a species
        own = [species.index(name) for name in arrays["species"]]
        block[:, own] = sums.transpose(2, 0, 1).reshape(len(block), len(own))
        parts["sums"].append(block)
        parts["member"].append(np.full(len(block), number))
        parts["t"].append(np.repeat(times, len(names)))
        parts["region"].append(np.tile(names, len(times)))
        parts["date"].append(np.repeat(arrays.get("dates", np.full(len(times), "NaT", "M8[s]")), len(names)))
    if not finished:
        return values.iloc[:0].assign(t=0.0)
    whole = {name: np.concatenate(blocks) for name, blocks in parts.items()}
    columns = [
        values.iloc[whole["member"]].reset_index(drop=True),
        pandas.DataFrame({name: whole[name] for name in (("t", "region") if by_region else ("t",))}),
        pandas.DataFrame(whole["sums"], columns=species),
    ]
    dates = [] if np.isnat(whole["date"]).all() else [pandas.DataFrame({"date": whole["date"]})]
    return pandas.concat([*columns, *dates], axis=1)


def _bands(values: DataFrame, plan: Design, finished: Finished) -> DataFrame:
    import pandas

    size, keys = (plan.draws, plan.listed) if plan.draws else (len(values), ())
    frames = []
    for first in range(0, len(values), size):
        group = {number: finished[number] for number in range(first, first + size) if number in finished}
        for name in _species(group):
            having = [arrays for arrays in group.values() if name in arrays["species"]]
            point = {key: values[key].iloc[first] for key in keys}
            frames.append(pandas.DataFrame(point | {"species": name} | _band(having, name)))
    if not frames:
        return pandas.DataFrame(columns=[*keys, "species", "t", *QUANTILES, "members"])
    return pandas.concat(frames, ignore_index=True)


def _band(members: Sequence[Mapping[str, np.ndarray]], name: str) -> dict[str, Any]:
    """At the output times that the members share."""
    times = functools.reduce(np.intersect1d, (arrays["times"] for arrays in members))
    series = [
        arrays["sums"][0, arrays["species"].tolist().index(name), np.searchsorted(arrays["times"], times)]
        for arrays in members
    ]
    levels = np.quantile(series, list(QUANTILES.values()), axis=0)
    return {"t": times, **dict(zip(QUANTILES, levels, strict=True)), "members": len(members)}
