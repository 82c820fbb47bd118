"""The well-mixed counterpart of a case with a mesh, and how far the two are apart (Guglielmi 2022, 4.2.4)."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from spatialdde.analysis.reduction.means import Means
from spatialdde.analysis.reduction.rewriting import Names, derived, tables_of
from spatialdde.case.case import Case, refuse_events, require_case
from spatialdde.case.equations.scope import placed
from spatialdde.case.overrides import Tables
from spatialdde.case.schema.tables import Inflow
from spatialdde.display import Parts, Shown, Table, through_pyplot
from spatialdde.errors import InputError, RunWarning
from spatialdde.mesh.mesh import Mesh
from spatialdde.model.expressions.graph import SPACE
from spatialdde.results.result import Result
from spatialdde.solver.solve import solve

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Observations and units are those of totals, and do not hold for densities.
_KEPT = (
    "format",
    "model",
    "parameters",
    "kernels",
    "initial",
    "history",
    "events",
    "time",
    "solver",
    "output",
)


@dataclass(frozen=True)
class WellMixedComparison(Shown):
    """Made by `compare_well_mixed`.

    spatial     each species' total at `times`, on the mesh
    well_mixed  the same if well mixed: its density times the size of the domain
    warnings    those of both runs
    """

    times: np.ndarray
    spatial: Mapping[str, np.ndarray]
    well_mixed: Mapping[str, np.ndarray]
    case: Case = field(repr=False, compare=False)
    warnings: list[str] = field(repr=False, compare=False)

    @property
    def differences(self) -> dict[str, float]:
        """For each species, the largest gap between the two, relative to the largest total of either."""
        pairs = {name: np.array([totals, self.well_mixed[name]]) for name, totals in self.spatial.items()}
        return {
            name: float(np.ptp(pair, axis=0).max() / (np.abs(pair).max() or 1))
            for name, pair in pairs.items()
        }

    @through_pyplot()
    def plot(self) -> Figure:
        """Each species' total, on the mesh and well mixed."""
        from spatialdde.plots.results import plot_well_mixed

        return plot_well_mixed(self)

    def _parts(self) -> Parts:
        rows = [
            (k, self.spatial[k][-1], self.well_mixed[k][-1], share) for k, share in self.differences.items()
        ]
        yield f"{self.case.title}\n"
        yield Table(["total at the end", "on the mesh", "well mixed", "largest relative gap"], rows)


def well_mixed(case: Case) -> Case:
    """The case without its mesh, as if every species were stirred at once.

    Each species is then its mean density. Initial values, histories and coefficients become their means, and a
    boundary flux becomes the source inflow / size; the scheme and the step stay. This is the limit of fast
    diffusion if each term is one coefficient times a function of the species.
    Derivatives in space vanish, a total is the density times the size, and a kernel in space is its mean weight.
    A value held on the boundary has no counterpart, and is left out with a warning.
    """
    require_case(case, "well_mixed")
    with case.named_errors():
        if case.mesh is None:
            raise InputError("[mesh]: there is none, so the case is well mixed already.")
        system = case.equations.system
        if case.equations.scope.settable or any(each.varies & SPACE for each in system.of_events):
            refuse_events(
                case, "one that reads a total, varies in space or sets a parameter has no well-mixed form"
            )
        tables = _mixed_tables(case, case.mesh)
    for message in _left_out(case):
        warnings.warn(message, RunWarning, stacklevel=2)
    return derived(case, tables, "well-mixed", "well mixed")


def _left_out(case: Case) -> list[str]:
    names = ", ".join(case.species[each.row] for each in case.equations.system.dirichlet)
    return [f"the well-mixed case leaves out the values that the boundary holds for {names}."] * bool(names)


def compare_well_mixed(result: Result) -> WellMixedComparison:
    """Solve the well-mixed counterpart of `result`, a run on a mesh, and set the totals side by side."""
    if not isinstance(result, Result):
        raise InputError(
            f"compare_well_mixed takes a result, not {type(result).__name__}. Make one with spatialdde.solve."
        )
    case = well_mixed(result.case)
    if len(result.times) < 2:
        raise InputError("this run has no output after its start, so there is nothing to compare.")
    assert result.case.mesh is not None
    size = result.case.mesh.node_sizes.sum()
    times = {"time.end": result.times[-1], "output.times": result.times, "output.checkpoints": None}
    mixed = solve(case.set(times))
    totals = {name: size * values for name, values in mixed.totals.items()}
    notes = [f"the run did not finish, so this ends at t = {result.times[-1]:g}."] * (result.status != "done")
    notes += [*result.warnings, *_left_out(result.case), *(f"well mixed, {each}" for each in mixed.warnings)]
    return WellMixedComparison(result.times, result.totals, totals, result.case, notes)


def _mixed_tables(case: Case, mesh: Mesh) -> Tables:
    tables, scope, names = tables_of(case, _KEPT), case.equations.scope, Names(case)
    added: Tables = {"parameters": {}, "kernels": {}}
    means = Means(case, mesh.node_sizes, names, added)
    model = tables["model"]
    model.pop("diffusion", None)
    if model.pop("equations", None) or len(scope.species) > len(scope.model.reaction):
        rates = scope.model.reaction | scope.model.equations
        model["reaction"] = {name: rates.get(name, 0) for name in scope.species}
    for table in ("define", "reaction", "infections"):
        formulas = getattr(scope.model, table) | (model.get(table, {}) if table == "reaction" else {})
        for name, formula in formulas.items():
            with placed(("model", table, name)):
                if (mean := means.entry(formula)) != formula:
                    model.setdefault(table, {})[name] = mean
    history = Means(case, mesh.node_sizes, names, added, is_history=True)
    for table, averaging in (("parameters", means), ("history", history)):
        for name, value in tables.get(table, {}).items():
            with placed((table, name)):
                tables[table][name] = averaging.entry(value, f"{table}.{name}")
    for name, kernel in [*tables.get("kernels", {}).items()]:
        if kernel.get("over") == "space":
            del tables["kernels"][name]
        if "delays" in kernel:
            kernel["delays"] = [means.entry(delay) for delay in kernel["delays"]]
    for name, initial in zip(case.species, case.equations.system.initial, strict=False):
        if initial.varies & SPACE:
            tables.setdefault("initial", {})[name] = means.mean(initial)
    for name, inflow in _inflows(case, mesh, names, added):
        reaction = model.setdefault("reaction", {})
        reaction[name] = f"({reaction[name] if name in reaction else scope.model.reaction[name]}) + {inflow}"
    tables |= {
        key: tables.get(key, {}) | entries for key, entries in added.items() if entries or key == "parameters"
    }
    tables["time"]["scheme"] = case.timeline.scheme
    units = case.spec.output.units
    tables.setdefault("output", {})["units"] = {"t": units["t"]} if "t" in units else {}
    return tables


def _inflows(case: Case, mesh: Mesh, names: Names, added: Tables) -> list[tuple[str, str]]:
    """Each boundary flux as a species and a source. Its mean over the boundary is added as a parameter."""
    found, written = [], case.to_dict().get("boundary", {})
    for tag, conditions in case.spec.boundary.items():
        for name, condition in conditions.items():
            key = f"boundary.{tag}.{name}"
            facets = case.equations.values.fields[f"{key}.share"] * mesh.node_sizes
            if isinstance(condition, Inflow) and facets.any():
                flux, means = names.new(f"{name}_flux"), Means(case, facets, names, added, keeps_names=False)
                with placed(("boundary", tag, name)):
                    added["parameters"][flux] = means.entry(written[tag][name]["flux"], f"{key}.flux")
                found.append((name, f"{float(facets.sum() / mesh.node_sizes.sum())} * {flux}"))
    return found
