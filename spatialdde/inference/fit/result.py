"""The result of a fit, and its files."""

from __future__ import annotations

import csv
import io
import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from spatialdde.case.case import Case
from spatialdde.display import Parts, Shown, Table, as_json, chosen, through_pyplot
from spatialdde.files import csv_text, write_text
from spatialdde.inference.data.comparison import Comparison, relative_l2
from spatialdde.version import __version__

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMAT = 1
CASE, SUMMARY, RESIDUALS = "fitted.toml", "fit.json", "residuals.csv"


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Shown):
    """Made by `fit`.

    case             the case with the fitted values
    parameters       the fitted values by name; `start` has those before
    standard_errors  NaN at a bound, infinite where the data say nothing
    correlation      between the parameters, in their order
    inseparable      groups of parameters that the data cannot tell apart
    until            the last time of the fit, if later observations are held out
    misfit           the root mean square of the scaled residuals, which the fit minimises
    status           done, unconverged or interrupted
    """

    case: Case
    parameters: dict[str, float]
    start: dict[str, float]
    standard_errors: dict[str, float]
    correlation: np.ndarray
    inseparable: list[list[str]]
    comparisons: tuple[Comparison, ...]
    until: float | None
    misfit: float
    status: str
    counts: Mapping[str, int]
    warnings: list[str]

    @property
    def relative_l2(self) -> dict[str, float]:
        """|model - observed| / |observed| for each series, over its fitted rows in all regions."""
        return relative_l2((each.series.name, each, each.fitted) for each in self.comparisons)

    @property
    def holdout_relative_l2(self) -> dict[str, float]:
        """The same over the rows after `until`."""
        return relative_l2((each.series.name, each, each.held_out) for each in self.comparisons)

    @property
    def summary(self) -> dict[str, Any]:
        """The content of fit.json."""
        by_region = [each for each in self.comparisons if each.series.region is not None]
        return as_json(
            {
                "format": FORMAT,
                "version": __version__,
                "status": self.status,
                "name": self.case.name,
                "parameters": self.parameters,
                "standard_errors": self.standard_errors,
                "start": self.start,
                "relative_l2": self.relative_l2,
                "relative_l2_by_region": relative_l2(
                    (each.series.label, each, each.fitted) for each in by_region
                ),
                "until": self.until,
                "holdout_relative_l2": self.holdout_relative_l2,
                "misfit": self.misfit,
                "correlation": self.correlation.tolist(),
                "inseparable": self.inseparable,
                **self.counts,
                "warnings": self.warnings,
            }
        )

    def save(self, folder: str | Path) -> None:
        """Write fitted.toml, fit.json and residuals.csv."""
        folder = Path(folder)
        folder.mkdir(parents=True, exist_ok=True)
        self.case.save(folder / CASE)
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows(self._rows())
        write_text(folder / RESIDUALS, text.getvalue())
        write_text(folder / SUMMARY, json.dumps(self.summary, indent=2) + "\n")

    @through_pyplot()
    def plot(self, what: str = "curves") -> Figure:
        """The model against each observed series ("curves"), or the differences ("residuals")."""
        from spatialdde.plots.fit import plot_comparisons, plot_residuals

        draw = chosen(what, curves=plot_comparisons, residuals=plot_residuals)
        return draw(self.case, self.comparisons)

    def _parts(self) -> Parts:
        counts, held_out = self.counts, self.holdout_relative_l2
        state = "" if self.status == "done" else f" ({self.status})"
        yield self.case.title
        yield f"{counts['observations']:,} observations, {counts['iterations']} iterations{state}\n"
        errors = {
            name: "" if np.isnan(each) else f"{each:.2g}" for name, each in self.standard_errors.items()
        }
        values = [(name, self.start[name], value, errors[name]) for name, value in self.parameters.items()]
        yield Table(["parameter", "start", "fitted", "standard error"], values)
        columns = {"relative L2 error": self.relative_l2}
        if held_out and self.until is not None:
            columns[f"held out, after {self.case.timeline.describe(self.until)}"] = held_out
        rows = (
            [name, *(f"{column[name]:.3g}" if name in column else "" for column in columns.values())]
            for name in self.relative_l2 | held_out
        )
        yield from ("", Table(["series", *columns], rows))

    def __repr__(self) -> str:
        values = ", ".join(f"{name} = {value:.6g}" for name, value in self.parameters.items())
        return f"Fit({self.case.title!r}: {values}; {self.status})"

    def _rows(self) -> Iterable[list[Any]]:
        timeline = self.case.timeline
        yield ["series", "region", "t", "observed", "model", "residual", "used"] + ["date"] * bool(
            timeline.start_date
        )
        for series, model, fitted, held_out, _ in self.comparisons:
            names = [csv_text(series.name), csv_text(series.region or "")]
            uses = np.where(fitted, "fit", np.where(held_out, "holdout", "no"))
            numbers = np.column_stack([series.times, series.values, model, model - series.values]).tolist()
            for row, use in zip(numbers, uses, strict=True):
                dates = [timeline.date_of(row[0]).isoformat()] if timeline.start_date else []
                yield [*names, *row, use, *(date.removesuffix("T00:00:00") for date in dates)]
