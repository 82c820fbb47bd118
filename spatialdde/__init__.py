"""Reaction-diffusion equations with delays.

>>> import spatialdde as sd
>>> result = sd.solve(sd.load("delay-1d").set({"parameters.sigma": 10}))
>>> result.times, result.totals["d"], result.field("i", t=20)  # doctest: +SKIP
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from spatialdde.errors import InputError as InputError
from spatialdde.errors import RunWarning as RunWarning
from spatialdde.errors import SolveError as SolveError
from spatialdde.version import __version__ as __version__

if TYPE_CHECKING:
    from spatialdde.analysis.bifurcation.diagram import branch as branch
    from spatialdde.analysis.convergence.study import converge as converge
    from spatialdde.analysis.fronts.front import front as front
    from spatialdde.analysis.periodic.floquet import floquet as floquet
    from spatialdde.analysis.reduction.galerkin import galerkin as galerkin
    from spatialdde.analysis.reduction.well_mixed import compare_well_mixed as compare_well_mixed
    from spatialdde.analysis.reduction.well_mixed import well_mixed as well_mixed
    from spatialdde.analysis.reproduction.number import reproduction_number as reproduction_number
    from spatialdde.analysis.sensitivity.study import sensitivity as sensitivity
    from spatialdde.analysis.stability.chart import stability_chart as stability_chart
    from spatialdde.analysis.stability.critical import critical_value as critical_value
    from spatialdde.analysis.stability.steady.state import steady as steady
    from spatialdde.analysis.stability.verdict import stability as stability
    from spatialdde.case.case import Case as Case
    from spatialdde.case.load import load as load
    from spatialdde.geo.fields.add import add_field as add_field
    from spatialdde.geo.fields.source import FieldSource as FieldSource
    from spatialdde.geo.meshing.region import mesh_region as mesh_region
    from spatialdde.inference.ensembles.sweep import sweep as sweep
    from spatialdde.inference.fit.calibrate import fit as fit
    from spatialdde.inference.identify.study import identify as identify
    from spatialdde.mesh.mesh import Mesh as Mesh
    from spatialdde.mesh.read import read_mesh as read_mesh
    from spatialdde.mesh.write import write_mesh as write_mesh
    from spatialdde.plots.report.write import report as report
    from spatialdde.results.result import Result as Result
    from spatialdde.results.result import open_run as open_run
    from spatialdde.solver.resume import resume as resume
    from spatialdde.solver.solve import solve as solve

# The module of each public name. It is imported on first use, so that the command line starts quickly.
_HOMES = {
    "Case": "case.case",
    "FieldSource": "geo.fields.source",
    "Mesh": "mesh.mesh",
    "Result": "results.result",
    "add_field": "geo.fields.add",
    "branch": "analysis.bifurcation.diagram",
    "compare_well_mixed": "analysis.reduction.well_mixed",
    "converge": "analysis.convergence.study",
    "critical_value": "analysis.stability.critical",
    "fit": "inference.fit.calibrate",
    "floquet": "analysis.periodic.floquet",
    "front": "analysis.fronts.front",
    "galerkin": "analysis.reduction.galerkin",
    "identify": "inference.identify.study",
    "load": "case.load",
    "mesh_region": "geo.meshing.region",
    "open_run": "results.result",
    "read_mesh": "mesh.read",
    "report": "plots.report.write",
    "reproduction_number": "analysis.reproduction.number",
    "resume": "solver.resume",
    "sensitivity": "analysis.sensitivity.study",
    "solve": "solver.solve",
    "stability": "analysis.stability.verdict",
    "stability_chart": "analysis.stability.chart",
    "steady": "analysis.stability.steady.state",
    "sweep": "inference.ensembles.sweep",
    "well_mixed": "analysis.reduction.well_mixed",
    "write_mesh": "mesh.write",
}
__all__ = sorted([*_HOMES, "InputError", "RunWarning", "SolveError", "__version__"])


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'spatialdde' has no attribute {name!r}")
    return getattr(import_module(f"spatialdde.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
