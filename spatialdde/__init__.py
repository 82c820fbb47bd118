"""Reaction-diffusion equations with delays.

>>> import spatialdde as sd
>>> result = sd.solve(sd.load("delay-1d").set({"parameters.sigma": 10}))
>>> result.times, result.totals["d"], result.field("i", t=20)  # doctest: +SKIP
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from spatialdde.errors import InputError, RunWarning, SolveError
from spatialdde.version import __version__

if TYPE_CHECKING:
    from spatialdde.analysis.chart import stability_chart as stability_chart
    from spatialdde.analysis.convergence import converge as converge
    from spatialdde.analysis.critical import critical_value as critical_value
    from spatialdde.analysis.galerkin import galerkin as galerkin
    from spatialdde.analysis.reproduction import reproduction_number as reproduction_number
    from spatialdde.analysis.sensitivity import sensitivity as sensitivity
    from spatialdde.analysis.stability import stability as stability
    from spatialdde.analysis.well_mixed import compare_well_mixed as compare_well_mixed
    from spatialdde.analysis.well_mixed import well_mixed as well_mixed
    from spatialdde.case.case import Case as Case
    from spatialdde.case.load import load as load
    from spatialdde.inference.fit import fit as fit
    from spatialdde.inference.fit_result import Fit as Fit
    from spatialdde.inference.identification import Identification as Identification
    from spatialdde.inference.identify import identify as identify
    from spatialdde.inference.sweep import sweep as sweep
    from spatialdde.inference.sweep_tables import Sweep as Sweep
    from spatialdde.mesh.fields import add_field as add_field
    from spatialdde.mesh.mesh import Mesh as Mesh
    from spatialdde.mesh.read import read_mesh as read_mesh
    from spatialdde.mesh.region import mesh_region as mesh_region
    from spatialdde.mesh.source import FieldSource as FieldSource
    from spatialdde.mesh.write import write_mesh as write_mesh
    from spatialdde.plots.report.write import report as report
    from spatialdde.results.result import Result as Result
    from spatialdde.results.result import open_run as open_run
    from spatialdde.solver.resume import resume as resume
    from spatialdde.solver.solve import solve as solve

# The module of each public name. It is imported on first use, so that the command line starts quickly.
_HOMES = {
    "Case": "case.case",
    "FieldSource": "mesh.source",
    "Identification": "inference.identification",
    "Fit": "inference.fit_result",
    "Mesh": "mesh.mesh",
    "Result": "results.result",
    "Sweep": "inference.sweep_tables",
    "add_field": "mesh.fields",
    "identify": "inference.identify",
    "compare_well_mixed": "analysis.well_mixed",
    "converge": "analysis.convergence",
    "galerkin": "analysis.galerkin",
    "fit": "inference.fit",
    "critical_value": "analysis.critical",
    "load": "case.load",
    "mesh_region": "mesh.region",
    "open_run": "results.result",
    "read_mesh": "mesh.read",
    "reproduction_number": "analysis.reproduction",
    "report": "plots.report.write",
    "resume": "solver.resume",
    "sensitivity": "analysis.sensitivity",
    "solve": "solver.solve",
    "sweep": "inference.sweep",
    "well_mixed": "analysis.well_mixed",
    "stability": "analysis.stability",
    "stability_chart": "analysis.chart",
    "write_mesh": "mesh.write",
}
__all__ = ["InputError", "RunWarning", "SolveError", "__version__"]
__all__ += _HOMES


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'spatialdde' has no attribute {name!r}")
    return getattr(import_module(f"spatialdde.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
