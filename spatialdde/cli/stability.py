"""`spatialdde stability`."""

from __future__ import annotations

import re
import sys
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from spatialdde.cli.options import (
    AtOption,
    CaseArgument,
    JsonOption,
    OutOption,
    PeriodOption,
    SetOption,
    TimeOption,
    load_case,
    parse_period,
    parse_range,
    parse_state,
)
from spatialdde.cli.output import finish, out_folder, print_json, say, show, write_fields, write_table
from spatialdde.errors import InputError, RunWarning

if TYPE_CHECKING:
    from spatialdde.analysis.stability.chart import StabilityChart
    from spatialdde.analysis.stability.critical import CriticalValue
    from spatialdde.analysis.stability.verdict import Mode, Stability
    from spatialdde.case.case import Case


def stability(
    source: CaseArgument,
    at: AtOption = None,
    time: TimeOption = None,
    equilibrium: Annotated[
        bool, typer.Option("--equilibrium", help="Find an equilibrium near the state.")
    ] = False,
    roots: Annotated[int, typer.Option(metavar="N", help="How many roots to list.")] = 8,
    critical: Annotated[
        str | None,
        typer.Option(
            metavar="NAME[=LOW:HIGH]", help="Find the value of a parameter at which the stability changes."
        ),
    ] = None,
    chart: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=LOW:HIGH", help="Given twice: a chart over two parameters."),
    ] = None,
    points: Annotated[int, typer.Option(metavar="N", help="Points along each side of the chart.")] = 25,
    settings: SetOption = None,
    out: OutOption = None,
    as_json: JsonOption = False,
    steady: Annotated[
        bool, typer.Option("--steady", help="Find a steady state near the state, uniform or not.")
    ] = False,
    period: PeriodOption = None,
) -> None:
    """Characteristic roots about the initial state, or --at; with --period, Floquet multipliers."""
    from spatialdde.analysis.stability.chart import stability_chart
    from spatialdde.analysis.stability.critical import critical_value
    from spatialdde.analysis.stability.verdict import is_equilibrium, stability

    state, ranges = parse_state(at), dict(parse_range("--chart", entry) for entry in chart or ())
    if chart and (len(chart) != 2 or None in ranges.values()):
        raise InputError(
            "--chart: must be given twice, each with a range, as in --chart a=-2:2 --chart b=0:1."
        )
    name, between = parse_range("--critical", critical) if critical is not None else (None, None)
    case = load_case(source, settings)
    if period is not None:
        if name or chart:
            raise InputError(
                "--period: --critical and --chart are for constant rates. Repeat the command with --set instead."
            )
        _over_a_period(case, parse_period(period, case), state, time, roots, out, as_json)
        return
    # A critical value and a chart follow an equilibrium, and all of one report must be about the same state.
    follows = bool(name or chart) and not steady and not is_equilibrium(case, state, time)
    found = stability(case, at=state, t=time, equilibrium=equilibrium or follows, roots=roots, steady=steady)
    with warnings.catch_warnings():
        if equilibrium:  # that the state had to be found is no news
            warnings.filterwarnings("ignore", ".* is no equilibrium", RunWarning)
        for said in found.warnings:
            warnings.filterwarnings("ignore", re.escape(said), RunWarning)
        threshold = (
            critical_value(case, name, between=between, at=state, t=time, steady=steady) if name else None
        )
        if chart and case.mesh and sys.stderr.isatty():
            say(f"Charting {points} by {points} points over all modes. Fewer --points are quicker.")
        grid = (
            stability_chart(case, ranges, points=points, at=state, t=time, steady=steady) if chart else None
        )
    files = _write(found, threshold, grid, out_folder(out, case, "stability"))
    if as_json:
        print_json(_summary(found) | _extras(threshold, grid) | {"files": files})
        return
    show(found)
    for each in (threshold, grid):
        if each:
            print(f"\n{next(each._parts())}")
    print("\nWritten: " + ", ".join(map(str, files)))


def _over_a_period(
    case: Case,
    period: float,
    state: dict[str, str],
    time: str | None,
    count: int,
    out: Path | None,
    as_json: bool,
) -> None:
    from spatialdde.analysis.periodic.floquet import floquet
    from spatialdde.plots.canvas import save_figure
    from spatialdde.plots.stability import plot_floquet

    found = floquet(case, period, at=state, t=time, multipliers=count)
    folder = out_folder(out, case, "stability")
    pairs = [(z.real + 0.0, z.imag + 0.0) for z in found.multipliers]
    files = [
        save_figure(plot_floquet(found), folder / "multipliers.png"),
        write_table(folder / "multipliers.csv", [("real", "imaginary"), *pairs]),
    ]
    summary = {
        key: getattr(found, key) for key in ("stable", "verdict", "period", "neutral", "notes", "warnings")
    }
    finish(found, summary | {"multipliers": pairs, "leading": _pair(found.leading)}, files, as_json)


def _pair(root: complex | None) -> list[float] | None:
    return None if root is None else [root.real + 0.0, root.imag + 0.0]


def _mode(mode: Mode | None) -> dict[str, Any] | None:
    if mode is None:
        return None
    return {"number": mode.number, "eigenvalue": mode.eigenvalue, "root": _pair(mode.root)}


def _summary(found: Stability) -> dict[str, Any]:
    summary: dict[str, Any] = {"format": 1, "stable": found.stable, "verdict": found.verdict}
    summary |= {"roots": list(map(_pair, found.roots)), "leading": _pair(found.leading)}
    summary |= {
        key: getattr(found, key)
        for key in ("neutral", "state", "is_equilibrium", "is_checked", "t", "notes", "warnings")
    }
    summary["conditions"] = [condition._asdict() for condition in found.conditions]
    if found.dispersion:
        summary |= {"mode": _mode(found.mode), "root_modes": found.root_modes}
        summary |= {"modes": list(map(_mode, found.modes)), "unstable_wavenumbers": found.dispersion.bands}
    return summary


def _extras(threshold: CriticalValue | None, grid: StabilityChart | None) -> dict[str, Any]:
    extras = {}
    if threshold:
        keys: tuple[str, ...] = ("key", "value", "kind", "stable_below", "state", "warnings")
        extras["critical"] = {key: getattr(threshold, key) for key in keys} | {
            "root": _pair(threshold.root),
            "mode": _mode(threshold.mode),
            "searched": threshold.values[[0, -1]],
            **(threshold.hopf._asdict() if threshold.hopf else {}),
        }
    if grid:
        keys = ("keys", "x", "y", "stable", "growth", "frequency", "mode", "warnings")
        extras["chart"] = {key: getattr(grid, key) for key in keys}
    return extras


def _write(
    found: Stability, threshold: CriticalValue | None, grid: StabilityChart | None, folder: Path
) -> list[Path]:
    from spatialdde.plots.canvas import save_figure
    from spatialdde.plots.stability import plot_chart, plot_critical, plot_stability

    figures = {"stability.png": plot_stability(found)}
    rows = zip(found.roots.real, found.roots.imag, found.root_modes, strict=True)
    tables: dict[str, Any] = {"roots.csv": [("real", "imaginary", "mode"), *rows]}
    if threshold:
        figures["critical.png"] = plot_critical(threshold)
        tables["critical.csv"] = [("value", "growth"), *zip(threshold.values, threshold.growth, strict=True)]
    if grid:
        figures["chart.png"] = plot_chart(grid)
        tables["chart.csv"] = [(*grid.keys, "growth", "frequency", "mode")] + [
            (x, y, grid.growth[i, j], grid.frequency[i, j], grid.mode[i, j])
            for i, y in enumerate(grid.y)
            for j, x in enumerate(grid.x)
        ]
    files = [save_figure(figure, folder / name) for name, figure in figures.items()]
    files += [write_table(folder / name, table) for name, table in tables.items()]
    return files + (write_fields(found.case, _fields(found), folder / "roots.vtu") if found.case.mesh else [])


def _fields(found: Stability) -> dict[str, Any]:
    """The state, and the eigenfunction of each root that is not below the axis."""
    fields = dict(found.fields)
    for k, (root, shapes) in enumerate(zip(found.roots, found.eigenfunctions, strict=True)):
        for name, shape in zip(found.case.species, shapes, strict=True) if root.imag >= 0 else ():
            fields[f"{name} root {k} real"] = shape.real
            fields |= {f"{name} root {k} imaginary": shape.imag} if root.imag else {}
    return fields
