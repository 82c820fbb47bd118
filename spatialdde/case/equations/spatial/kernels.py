"""`convolve(expression, kernel)`: the integral over the domain."""

import math
from typing import Any

from spatialdde.case.equations.kernels import Kernels
from spatialdde.case.equations.scope import placed
from spatialdde.case.equations.spatial.regions import region_named
from spatialdde.case.flow_tables import COLUMNS
from spatialdde.case.schema.section import shown
from spatialdde.errors import InputError
from spatialdde.mesh.mesh import Mesh
from spatialdde.model.delays import shifted
from spatialdde.model.expressions.build import constant
from spatialdde.model.expressions.cells import by_regions
from spatialdde.model.expressions.evaluate import evaluate
from spatialdde.model.expressions.graph import DYNAMIC, ONE, Node, const, state
from spatialdde.model.expressions.spatial import Operator, Radial, applied
from spatialdde.spatial.convolution import with_coarser_grid, with_shells
from spatialdde.spatial.geometry import geometry_of
from spatialdde.spatial.grid import grid_of
from spatialdde.spatial.radial import typical_distance
from spatialdde.spatial.totals import flows_key

_WIDTHS = {"gaussian": "sd", "exponential": "scale", "top-hat": "radius", "formula": "radius"}
_SHORTEST = 1e-9  # of the run: the time to cross a cell. A shorter one would be lost in rounding.


def convolved(expression: Node, name: str, kernels: Kernels) -> Node:
    section, mesh = kernels.sections[name], kernels.scope.mesh
    with placed(("kernels", name)):
        if mesh is None:
            if (
                section.type in ("formula", "flows")
                or section.speed is not None
                or section.boundary == "zero"
            ):
                raise InputError(
                    "has no meaning without a [mesh]. Add one, or take `well_mixed` of a case that has."
                )
            for key in section.formulas:
                _positive(name, key, kernels)
            return expression
        if section.type == "flows":
            return by_regions(Operator("flows", _flows(section.table, mesh)), expression, mesh.dimension + 1)
        if section.type == "heat":
            (diffusivity, _), (time, _) = (_positive(name, key, kernels) for key in ("diffusivity", "time"))
            return applied(Operator("heat", section.boundary == "zero"), expression, diffusivity * time)
        if mesh.symmetry:
            raise InputError(
                f'is not offered with symmetry = "{mesh.symmetry}". Use type = "heat", or a plane mesh.'
            )
        return _radial(expression, name, kernels, mesh)


def _radial(expression: Node, name: str, kernels: Kernels, mesh: Mesh) -> Node:
    section, scope, key = kernels.sections[name], kernels.scope, _WIDTHS[kernels.sections[name].type]
    width, size = (
        (const(math.inf), math.inf) if getattr(section, key) is None else _positive(name, key, kernels)
    )
    formula, parts = kernels.formula(name, "distance") if section.type == "formula" else (None, [])
    kernel = Radial(section.type, section.edge == "rescale", formula)
    grid = grid_of(geometry_of(mesh))
    kernel = kernel if section.speed is not None else with_coarser_grid(kernel, size, grid)
    # A trial, to meet any fault of the kernel here.
    evaluate([applied(Operator("convolution", kernel), ONE, width, *parts)], scope.values)
    cell = grid.pixel.max() * (3 - mesh.dimension)
    typical = typical_distance(kernel, evaluate([width, *parts], scope.values), mesh.dimension, grid.diameter)
    note = (
        f"[kernels.{name}]: at {typical:.2g} it is no wider than a cell ({cell:.2g}), so the mesh blurs it. Refine "
        "the mesh, and compare."
    )
    if typical <= cell and note not in scope.notes:
        scope.notes.append(note)
    speed, number = (ONE, 1.0) if section.speed is None else _positive(name, "speed", kernels)
    if section.speed is None or not expression.varies & DYNAMIC:
        return applied(Operator("convolution", kernel), expression, width, *parts)
    kernel = with_shells(kernel, size, grid)
    if kernel.spacing / number < _SHORTEST * (scope.timeline.end - scope.timeline.start):
        raise InputError(
            f"speed = {number:g} crosses a cell in under {_SHORTEST:g} of the run. Leave it out."
        )
    integral = state(kernels.integral_row(expression))
    earlier = [shifted(integral, const(k * kernel.spacing) / speed) for k in range(1, kernel.shells + 1)]
    operator = Operator("convolution", kernel, operands=kernel.shells + 1)
    return applied(operator, integral, *earlier, width, *parts, speed)


def _positive(name: str, key: str, kernels: Kernels) -> tuple[Node, float]:
    quantity, number = kernels.fixed((name, key), getattr(kernels.sections[name], key))
    if not number > 1e-100:
        raise InputError(f"[kernels.{name}] {key}: must be positive, not {number:g}. Raise it.")
    return quantity, number


def _flows(table: Any, mesh: Mesh) -> bytes:
    numbers, known = {name: k for k, name in enumerate(mesh.regions)}, {}
    shares: dict[tuple[int, int], float] = {}
    for row in table if isinstance(table, list) and table else [table]:
        entries: Any = [row.get(column) for column in COLUMNS] if isinstance(row, dict) else row
        if isinstance(entries, list) and entries[2:] and isinstance(entries[2], str):
            entries = [*entries[:2], constant(entries[2]), *entries[3:]]
        kinds = list(map(type, entries)) if isinstance(entries, list) else []
        if (
            len(kinds) != 3
            or {*kinds[:2]} - {str, int}
            or kinds[2] not in (int, float)
            or not 0 <= entries[2] < math.inf
        ):
            raise InputError(
                f"{shown(row)} is no flow. Give the table as the path of a file, or as rows of origin, destination "
                'and a share from 0 up, as in [["north", "south", 0.1]].'
            )
        for given in entries[:2]:
            if given not in known:
                known[given] = numbers[region_named(str(given), mesh)]
        if (pair := (known[entries[0]], known[entries[1]])) in shares:
            raise InputError(
                f'has the flow from "{entries[0]}" to "{entries[1]}" twice. Add the two up in one row.'
            )
        shares[pair] = entries[2]
    return flows_key((*pair, share) for pair, share in shares.items())
