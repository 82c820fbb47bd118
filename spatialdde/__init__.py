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
    from spatialdde.analysis.chart import stability_chart
    from spatialdde.analysis.convergence import converge
    from spatialdde.analysis.critical import critical_value
    from spatialdde.analysis.galerkin import galerkin
    from spatialdde.analysis.reproduction import reproduction_number
    from spatialdde.analysis.sensitivity import sensitivity
    from spatialdde.analysis.stability import stability
    from spatialdde.analysis.well_mixed import compare_well_mixed, well_mixed
    from spatialdde.case.case import Case
    from spatialdde.case.load import load
    from spatialdde.inference.fit import fit
    from spatialdde.inference.identify import identify
    from spatialdde.inference.sweep import sweep
    from spatialdde.mesh.fields import add_field
    from spatialdde.mesh.mesh import Mesh
    from spatialdde.mesh.read import read_mesh
    from spatialdde.mesh.region import mesh_region
    from spatialdde.mesh.source import FieldSource
    from spatialdde.mesh.write import write_mesh
    from spatialdde.plots.report.write import report
    from spatialdde.results.result import Result, open_run
    from spatialdde.solver.resume import resume
    from spatialdde.solver.solve import solve

__all__ = [
    "Case",
    "FieldSource",
    "InputError",
    "Mesh",
    "Result",
    "RunWarning",
    "SolveError",
    "__version__",
    "add_field",
    "compare_well_mixed",
    "converge",
    "critical_value",
    "fit",
    "galerkin",
    "identify",
    "load",
    "mesh_region",
    "open_run",
    "read_mesh",
    "report",
    "reproduction_number",
    "resume",
    "sensitivity",
    "solve",
    "stability",
    "stability_chart",
    "sweep",
    "well_mixed",
    "write_mesh",
]

# The module of each public name. It is imported on first use, so that the command line starts quickly.
_HOMES = {
    "Case": "case.case",
    "FieldSource": "mesh.source",
    "Mesh": "mesh.mesh",
    "Result": "results.result",
    "add_field": "mesh.fields",
    "compare_well_mixed": "analysis.well_mixed",
    "converge": "analysis.convergence",
    "critical_value": "analysis.critical",
    "fit": "inference.fit",
    "galerkin": "analysis.galerkin",
    "identify": "inference.identify",
    "load": "case.load",
    "mesh_region": "mesh.region",
    "open_run": "results.result",
    "read_mesh": "mesh.read",
    "report": "plots.report.write",
    "reproduction_number": "analysis.reproduction",
    "resume": "solver.resume",
    "sensitivity": "analysis.sensitivity",
    "solve": "solver.solve",
    "stability": "analysis.stability",
    "stability_chart": "analysis.chart",
    "sweep": "inference.sweep",
    "well_mixed": "analysis.well_mixed",
    "write_mesh": "mesh.write",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'spatialdde' has no attribute {name!r}")
    return getattr(import_module(f"spatialdde.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
