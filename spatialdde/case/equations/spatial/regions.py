"""Values that are given by cell or by region."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from spatialdde.case.schema.tables import ByRegion
from spatialdde.errors import InputError, suggest
from spatialdde.mesh.mesh import Mesh
from spatialdde.model.expressions.cells import has_cell_values
from spatialdde.model.expressions.graph import OPERATOR, SOLUTION, ZERO, Node, ordered, rows_in, total, where
from spatialdde.model.expressions.spatial import BY_CELL, is_gradient
from spatialdde.model.system import System
from spatialdde.spatial.periodic import twins

if TYPE_CHECKING:
    from spatialdde.case.equations.scope import Path, Scope


def cell_names(mesh: Mesh | None) -> list[str]:
    return [*mesh.cell_data, *mesh.regions] if mesh else []


def cell_field(name: str, scope: Scope) -> Node:
    """A field of the mesh's cells, or else 1 in the region of that name and 0 outside."""
    assert scope.mesh is not None
    numbers = scope.mesh.cell_data.get(name)
    if numbers is None:
        return _indicator(f"region {name}", scope.mesh.regions[name], scope)
    if numbers.ndim > 1 or not np.isfinite(numbers).all():
        raise InputError(
            f'the mesh field "{name}" must have one finite number for each cell. Correct the mesh.'
        )
    return _field(name, numbers.astype(float), scope)


def region_named(name: str, mesh: Mesh | None) -> str:
    """As the mesh spells it. Letter case and leading zeros count only where they tell two regions apart."""
    from spatialdde.tables import code_key

    regions = mesh.regions if mesh else {}
    alike = [name] if name in regions else [each for each in regions if code_key(each) == code_key(name)]
    if len(alike) != 1:
        hint = (
            suggest(name, regions) if regions else "Name some in [mesh.regions], or use a mesh that has them."
        )
        raise InputError(f'"{name}" is no region of the mesh. {hint}')
    return alike[0]


def by_region(entry: ByRegion, path: Path, scope: Scope) -> Node:
    names = {given: region_named(given, scope.mesh) for given in entry.regions}
    assert scope.mesh is not None
    counts = np.bincount(
        np.concatenate([scope.mesh.regions[name] for name in names.values()]), None, len(scope.mesh.cells)
    )
    if counts.max() > 1:
        raise InputError(
            "some of these regions overlap, so their cells have two values. Leave one of them out."
        )
    pairs = [
        (
            _indicator(f"region {name}", scope.mesh.regions[name], scope),
            ("regions", given),
            entry.regions[given],
        )
        for given, name in names.items()
    ]
    if not counts.all():
        if entry.elsewhere is None:
            raise InputError(
                f"{(counts == 0).sum():,} cells are in none of these regions. Add a value for elsewhere."
            )
        rest = _indicator(f"outside {sorted(names.values())}", np.flatnonzero(counts == 0), scope)
        pairs.append((rest, ("elsewhere",), entry.elsewhere))  # type: ignore[arg-type]
    return total(
        where(inside, inside * scope.quantity((*path, *keys), value), ZERO) for inside, keys, value in pairs
    )


def check_jumps(system: System, scope: Scope) -> None:
    """For uses in which a jump between cells would not be exact."""
    under_div = [flux.coefficient for flux in system.fluxes] + [
        part for each in system.transports for part in each.vector
    ]
    changes = [change for event in system.events for change in event.changes]
    for name, row in scope.settable.items():
        values = [scope.first_value(name), *(value for own, value in changes if own == row)]
        if row in rows_in(under_div) and any(map(has_cell_values, values)):
            raise InputError(
                f"[parameters] {name}: an event sets it, so it has values at the nodes, and its jump between cells "
                "would leak. Multiply it by a new parameter, and let the event set that."
            )
    for each in ordered(system.terms, lambda part: bool(part.varies & OPERATOR)):
        if is_gradient(each) and not each.varies & SOLUTION and _jumps(each.args[0]):
            scope.notes.append(
                "[model]: takes the gradient of a coefficient that may jump in space. At a jump that is a spike, "
                "which no mesh resolves. Smooth it, for example with tanh."
            )
            return


def _jumps(coefficient: Node) -> bool:
    """It may have been averaged onto the nodes already."""
    return has_cell_values(coefficient) or any(each.op == "cells" for each in ordered([coefficient]))


def _indicator(name: str, cells: np.ndarray, scope: Scope) -> Node:
    assert scope.mesh is not None
    return _field(name, np.isin(np.arange(len(scope.mesh.cells)), cells).astype(float), scope)


def _field(name: str, numbers: np.ndarray, scope: Scope) -> Node:
    mesh = scope.mesh
    assert mesh is not None
    stand_ins, scope.cells[name + BY_CELL] = twins(mesh), numbers
    corners, sizes = stand_ins[mesh.cells].ravel(), mesh.corner_sizes
    sums, masses = (
        np.bincount(corners, each.ravel())[stand_ins] for each in (sizes * numbers[:, None], sizes)
    )
    return scope.field(name + BY_CELL, sums / masses)
