"""A case at ever finer resolution."""

from dataclasses import replace
from typing import Any

import numpy as np

from spatialdde import limits
from spatialdde.case.case import Case
from spatialdde.case.schema.section import place_of
from spatialdde.errors import InputError
from spatialdde.mesh.refine import refine as refine_mesh

TIME_ORDERS = {"backward-euler": 1, "bdf2": 2, "rk4": 4, "adaptive": 5}
MESH_ORDER = 2
_TIGHTER = 2 ** TIME_ORDERS["adaptive"]  # a tolerance this much smaller about halves the adaptive steps
_LEAST_RTOL, LEAST_RTOL_ON_A_MESH = 1e-14, 1e-12
_BYTES_PER_NODE = 3000  # measured on the Lombardy mesh, with its operators, states and history


def ladder(case: Case, refine: str, levels: int) -> list[Case]:
    """The case itself, and then each level with half the step, or half the cell size, of the one before."""
    if refine == "time":
        return [case, *(with_finer_step(case, level, levels - 1) for level in range(1, levels))]
    with case.named_errors():
        _check_mesh(case, levels)
    return [case, *(with_finer_mesh(case, level) for level in range(1, levels))]


def with_finer_step(case: Case, halvings: int = 1, most: int = 1) -> Case:
    """The adaptive scheme's tolerances tighten to match, or by less if `most` halvings would pass rounding."""
    timeline = case.timeline
    changes = {"time.step": timeline.step / 2**halvings} if timeline.step else {}
    if timeline.scheme == "adaptive":
        least = min(LEAST_RTOL_ON_A_MESH if case.mesh else _LEAST_RTOL, timeline.rtol)
        factor = float(np.clip((timeline.rtol / least) ** (1 / most), 1, _TIGHTER)) ** halvings
        changes["time.rtol"] = max(timeline.rtol / factor, least)
        changes |= {"time.atol": timeline.atol / factor} if timeline.atol else {}
    return case.set(changes)


def with_finer_mesh(case: Case, halvings: int) -> Case:
    """The coarse mesh's nodes come first. Arrays and random fields are interpolated, like the mesh's own data."""
    assert case.mesh is not None and case.spec.mesh is not None
    arrays = {
        f"{table}.{name}": value
        for table in ("parameters", "initial", "history")
        for name, value in getattr(case.spec, table).items()
        if isinstance(value, np.ndarray) and value.ndim
    }
    for key, draws in case.equations.scope.node_draws.items():
        if len(draws) > 1:
            raise InputError(
                f"{case.origin.label}: {place_of(key.split('.'))}: is drawn anew at each node as time goes on, so "
                "every mesh poses another problem. Refine the step, or leave out `every`."
            )
        arrays[key] = draws[0]
    carrier = replace(case.mesh, point_data=arrays)
    for _ in range(halvings if arrays else 0):
        carrier = refine_mesh(carrier)
    changes: dict[str, Any] = {"mesh.refine": case.spec.mesh.refine + halvings}
    for key, values in carrier.point_data.items():  # a boundary takes functions, but no arrays
        changes[key] = (lambda own=values: own) if key.startswith("boundary.") else values
    return case.set(changes)


def _check_mesh(case: Case, levels: int) -> None:
    if case.mesh is None:
        raise InputError("a well-mixed case has no mesh to refine. Refine the step, with --refine time.")
    nodes = np.cumsum(len(case.mesh.points) * 2.0 ** (case.mesh.dimension * np.arange(levels)))
    fitting = int((_BYTES_PER_NODE * nodes <= limits.RESULT_BYTES).sum())
    if fitting < levels:
        remedy = f"Use --levels {fitting}, or start" if fitting > 1 else "Start"
        raise InputError(
            f"{levels} levels of this mesh have {nodes[-1]:.2g} nodes, too many for "
            f"{limits.RESULT_BYTES / 2**30:g} GB of memory. {remedy} from a coarser mesh."
        )
