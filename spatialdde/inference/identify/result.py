"""The result of an identification, and its files."""

from __future__ import annotations

import json
import math
import textwrap
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from spatialdde.case.case import Case
from spatialdde.display import Parts, Shown, Table, as_json, chosen, through_pyplot
from spatialdde.files import remove, write_text
from spatialdde.inference.ensembles.ensemble import FORMAT
from spatialdde.inference.ensembles.sweep_tables import write_frame
from spatialdde.version import __version__

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

FIGURES = ("weights.png", "curves.png")
CASE = "identified.toml"
FILES = ("identify.json", "weights.csv", "curves.csv", "draws.csv", CASE, "identified-mesh.vtu", *FIGURES)


@dataclass(frozen=True, eq=False)
class SingleFit:
    """The fit at the case's own parameters. Its 95% intervals come from the residuals."""

    weights: np.ndarray
    weight_intervals: np.ndarray  # (delays, 2)
    mean_delay: float
    mean_delay_interval: tuple[float, float]
    relative_l2: dict[str, float]
    objective: float
    independent_rows: float  # what the fitted rows count as, given the correlation of their residuals
    iterations: int
    converged: bool


@dataclass(frozen=True, eq=False, repr=False)
class Identification(Shown):
    """Made by `identify`. With draws, `weights`, `mean_delay` and `relative_l2` are means over them.

    case                 with those weights, and with any start from the data: ready for `solve`
    delays, weights      those of the kernel
    frequency            the share of the fits in which each weight is above 0.001
    mean_delay_interval  the middle 95% of the draws; without draws, that of `single`
    relative_l2          series: |model - observed| / |observed|, also for those not fitted to
    single               the fit at the case's own parameters
    draws                a frame with a row for each finished draw, or None
    curves               a frame of `series`, `t`, `observed`, `single` and, with draws, the quantiles q05 to q95
    findings             what the data do not determine, in sentences
    true_weights         those behind synthetic observations, or None
    """

    case: Case
    kernel: str
    fit_to: list[str]
    delays: np.ndarray
    weights: np.ndarray
    frequency: np.ndarray
    mean_delay: float
    mean_delay_interval: tuple[float, float]
    relative_l2: dict[str, float]
    relative_l2_min: dict[str, float]
    relative_l2_max: dict[str, float]
    single: SingleFit
    draws: DataFrame | None
    failed_draws: dict[int, str]
    curves: DataFrame
    true_weights: np.ndarray | None
    findings: list[str]
    warnings: list[str]
    reused: int
    folder: Path | None

    @property
    def summary(self) -> dict[str, Any]:
        """The content of identify.json."""
        own = {key: value for key, value in vars(self).items() if key not in ("case", "curves", "folder")}
        own |= {"single": vars(self.single), "draws": 0 if self.draws is None else len(self.draws)}
        return as_json({"format": FORMAT, "version": __version__, "name": self.case.name} | own)

    @through_pyplot()
    def plot(self, what: str = "weights") -> Figure:
        """The weights with their ranges ("weights"), or the model against each observed series ("curves")."""
        from spatialdde.plots.identify import plot_curves, plot_weights

        return chosen(what, weights=plot_weights, curves=plot_curves)(self)

    def _parts(self) -> Parts:
        how = "one fit" if self.draws is None else f"{len(self.draws):,} draws"
        how += f" ({self.reused:,} of them earlier)" if self.reused else ""
        yield f"{self.case.title}\nKernel {self.kernel}, fitted to {', '.join(self.fit_to)}; {how}\n"
        yield _weights_table(self)
        yield from () if math.isnan(self.mean_delay) else _mean_delays(self)
        yield from ("", _errors_table(self))
        yield from (f"\n{textwrap.fill(each, 100)}" for each in self.findings)

    def __repr__(self) -> str:
        low, high = self.mean_delay_interval
        return (
            f"Identification({self.case.title!r}: mean delay {self.mean_delay:.4g}, {low:.4g} to {high:.4g})"
        )


def write_identification(result: Identification, folder: Path) -> None:
    import pandas

    low, high = result.single.weight_intervals.T
    weights = {"delay": result.delays, "weight": result.weights, "frequency": result.frequency}
    single = {"single": result.single.weights, "single_low": low, "single_high": high}
    write_frame(pandas.DataFrame(weights | single), folder / "weights.csv")
    write_frame(result.curves, folder / "curves.csv")
    for stale in ("draws.csv", *FIGURES):
        remove(folder / stale)
    if result.draws is not None:
        write_frame(result.draws, folder / "draws.csv")
    result.case.save(folder / CASE)
    write_text(folder / "identify.json", json.dumps(result.summary, indent=2) + "\n")


def _weights_table(result: Identification) -> Table:
    columns: dict[str, Any] = {} if result.true_weights is None else {"true": result.true_weights}
    if result.draws is not None:
        columns |= {"mean weight": result.weights, "frequency": result.frequency}
    columns["weight" if result.draws is None else "one fit"] = result.single.weights
    delays = result.case.spec.kernels[result.kernel].delays or []
    ranges = (f"{low:.2f} to {high:.2f}" for low, high in result.single.weight_intervals)
    cells = ([f"{number:.4f}" for number in column] for column in columns.values())
    return Table(["delay", *columns, "fits as well (95%)"], zip(delays, *cells, ranges, strict=True))


def _mean_delays(result: Identification) -> Parts:
    def interval(fit: Identification | SingleFit) -> str:
        return "{:.4g}, from {:.4g} to {:.4g}".format(fit.mean_delay, *fit.mean_delay_interval)

    yield "" if result.draws is None else f"\nMean delay: {interval(result)} in 95% of the draws"
    lead = "Mean delay:" if result.draws is None else "In one fit:"
    yield f"{lead} {interval(result.single)} at 95%, with the given parameters"
    if result.true_weights is not None:
        yield f"True mean:  {result.true_weights @ result.delays:.4g}"


def _errors_table(result: Identification) -> Table:
    columns = {"mean " * (result.draws is not None) + "relative L2 error": result.relative_l2}
    if result.draws is not None:
        columns |= {"min": result.relative_l2_min, "max": result.relative_l2_max}
    rows = (
        [name, "yes" if name in result.fit_to else "no", *(f"{each[name]:.4g}" for each in columns.values())]
        for name in result.relative_l2
    )
    return Table(["series", "fitted", *columns], rows)
