"""What can be known to be wrong with the numbers of a case before it runs."""

import numpy as np

from spatialdde.case.equations.assemble import Equations
from spatialdde.case.schema.section import place_of
from spatialdde.errors import InputError
from spatialdde.mesh.mesh import Mesh
from spatialdde.model.delays import value_range
from spatialdde.model.expressions.evaluate import evaluate
from spatialdde.model.expressions.graph import DYNAMIC, OFF_NODES, SOLUTION, SPACE, TIME, Node, ordered


def location(mesh: Mesh | None, node: int) -> str:
    if mesh is None:
        return ""
    return " at " + ", ".join(
        f"{axis} = {number:.6g}" for axis, number in zip("xy", mesh.points[node], strict=False)
    )


def check_numbers(equations: Equations) -> None:
    system, mesh = equations.system, equations.scope.mesh
    fixed = [
        each
        for each in ordered((*system.terms, *system.initial))
        if each.op == "named"
        and not each.varies & (DYNAMIC | OFF_NODES)
        and not each.value.startswith("boundary")
        and not _has_function(each)
    ]
    places = {each: place_of(each.value.split(".")[:2]) for each in fixed}
    for name, initial in zip(system.names, system.initial, strict=True):
        if not _has_function(initial):
            places.setdefault(initial, f"[initial] {name}")
    for place, numbers in zip(places.values(), evaluate(list(places), equations.values), strict=True):
        if not np.isfinite(numbers).all():
            bad = int(np.argmin(np.isfinite(numbers)))
            raise InputError(
                f"{place}: is {np.ravel(numbers)[bad]}{location(mesh, bad) if np.ndim(numbers) else ''}, "
                "not a finite number. Look for a division by zero, the root or logarithm of a negative "
                "number, or a gap in the data."
            )
    for tap in system.taps:
        _check_lag(tap, equations)


def _has_function(root: Node) -> bool:
    return bool(root.varies & SPACE) and any(each.op == "function" for each in ordered([root]))


def _check_lag(tap: Node, equations: Equations) -> None:
    lag, timeline, label = tap.args[0], equations.scope.timeline, equations.system.label(tap)
    if tap.value.kernel and lag.varies & (SPACE | SOLUTION) and equations.scope.mesh is not None:
        raise InputError(
            f'{label} reads a continuous kernel at a delay that differs between nodes. Use "weights".'
        )
    if lag.varies & SOLUTION or value_range(lag, equations.values, (timeline.start, timeline.end))[0] >= 0:
        return
    for t in np.linspace(timeline.start, timeline.end, 201 if lag.varies & TIME else 1):
        lags = np.ravel(evaluate([lag], equations.values, t)[0])
        if not (lags >= -timeline.resolution).all():
            bad = int(np.argmin(lags >= -timeline.resolution))
            where = location(equations.scope.mesh, bad) if lag.varies & SPACE else ""
            names = sorted({each.value for each in ordered([lag]) if each.op in ("input", "named")})
            raise InputError(
                f"{label} asks for the future: at t = {t:.6g} its delay is {lags[bad]:.6g}{where}. "
                f"A delay cannot be negative; check {', '.join(names) or 'its sign'}."
            )
