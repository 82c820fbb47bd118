"""Boundary conditions, as terms of the system."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from spatialdde.case.equations.scope import Scope
from spatialdde.case.schema.tables import Inflow
from spatialdde.errors import InputError, suggest
from spatialdde.mesh.mesh import Mesh
from spatialdde.model.expressions.graph import ZERO, Node, where
from spatialdde.model.system import Dirichlet
from spatialdde.spatial.periodic import true_boundary


def boundary_terms(
    tables: Mapping[str, Mapping[str, Any]], scope: Scope, moving: Collection[int]
) -> tuple[dict[int, Node], tuple[Dirichlet, ...]]:
    """The lumped inflow to add to each row's rate, and the Dirichlet conditions.

    A flux is the outward component of what stands under div, so a positive one flows in.
    A named tag replaces `all`, and
    where two tags meet, a value wins over a flux.
    """
    mesh = scope.mesh
    if mesh is None:
        if tables:
            raise InputError(
                "[boundary]: the case has no [mesh], so it has no boundary. Add one or remove this."
            )
        return {}, ()
    inflows: dict[int, Node] = {}
    dirichlet: dict[int, Dirichlet] = {}
    for tag in sorted(tables, key=lambda tag: tag != "all"):
        if tag != "all" and tag not in mesh.boundaries:
            raise InputError(
                f'[boundary.{tag}]: the mesh has no tag "{tag}". {suggest(tag, [*mesh.boundaries, "all"])}'
            )
        if tables[tag] and not len(
            true_boundary(mesh, mesh.outline if tag == "all" else mesh.boundaries[tag])
        ):
            cause = (
                f"the centre of the {mesh.symmetry}" if mesh.symmetry else "where the periodic mesh is joined"
            )
            raise InputError(f"[boundary.{tag}]: is {cause}, and no boundary. Remove this table.")
        for name, condition in tables[tag].items():
            path, place = ("boundary", tag, name), f"[boundary.{tag}] {name}"
            if name not in scope.species:
                raise InputError(f"{place}: is no species. {suggest(name, scope.species)}")
            row = scope.species[name]
            share = mesh.facet_sizes(true_boundary(mesh, _facets(mesh, tag, name, tables))) / mesh.node_sizes
            mask = scope.field(f"boundary.{tag}.{name}.share", share)
            if isinstance(condition, Inflow):
                if row not in moving and condition.flux != 0:
                    raise InputError(
                        f"{place}: has a flux but does not move. Add it to [model.diffusion], or give it a div()."
                    )
                flux = scope.quantity((*path, "flux"), condition.flux)
                inflows[row] = inflows.get(row, ZERO) + where(mask, mask * flux, ZERO)
                continue
            value = scope.quantity(path, condition)
            before = dirichlet.get(row, Dirichlet(row, ZERO, value))
            dirichlet[row] = Dirichlet(row, before.mask + mask, where(mask, value, before.value))
    return inflows, tuple(dirichlet.values())


def _facets(mesh: Mesh, tag: str, name: str, tables: Mapping[str, Mapping[str, Any]]) -> np.ndarray:
    if tag != "all":
        return mesh.boundaries[tag]
    others = [
        other for other in tables if other != "all" and other in mesh.boundaries and name in tables[other]
    ]
    claimed = {frozenset(facet) for other in others for facet in mesh.boundaries[other].tolist()}
    return mesh.outline[[frozenset(facet) not in claimed for facet in mesh.outline.tolist()]]
