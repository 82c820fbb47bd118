"""The sparse operators between nodes, cells, sides and edges, of which differential terms are made.

Each is a chain of matrices, applied from the last. Derivatives start with differences, so a level field has none.
"""

from typing import Any

import numpy as np

from spatialdde.model.expressions.spatial import Operator
from spatialdde.spatial.geometry import Geometry, matrix_of

Chain = tuple[Any, ...]
_DEFICIENT = 1e-6  # the determinant of a node's fit, over its squared trace


def chain_of(operator: Operator, geometry: Geometry) -> Chain:
    if operator not in geometry.kept:
        geometry.kept[operator] = _of_cells(operator, geometry) or _of_edges(operator, geometry)
    return geometry.kept[operator]


def _of_cells(operator: Operator, geometry: Geometry) -> Chain | None:
    cells, key, mesh = geometry.cells, operator.key, geometry.mesh
    each, shape = np.arange(len(cells))[:, None], (len(cells), geometry.nodes)
    match operator.kind:
        case "cell mean":
            return (matrix_of(each, cells, 1 / cells.shape[1], shape),)
        case "corner":
            return (matrix_of(each, cells[:, [key]], 1, shape),)
        case "from corner":  # the sum over the corners is a node's mean over its share of the cells
            shares = mesh.corner_sizes / geometry.mass[cells]
            return (matrix_of(cells[:, key], each[:, 0], shares[:, key], shape[::-1]),)
        case "cell divergence":  # of a flux along one axis, in the weak form, per unit of lumped mass
            entries = -mesh.cell_sizes[:, None] * geometry.gradients[:, :, key] / geometry.mass[cells]
            return (matrix_of(cells, each, entries, shape[::-1]),)
        case "gradient":  # the mean of those of the cells around. Its adjoint is minus the cell divergence.
            shares = matrix_of(cells, each, mesh.corner_sizes / geometry.mass[cells], shape[::-1])
            slopes, rises = chain_of(Operator("cell gradient", key, "cells"), geometry)
            return shares @ slopes, rises
        case "cell gradient":  # from the rises along the sides 0 to 1, and 2 to 0
            sides, count = geometry.sides, mesh.dimension
            edge, direction = (
                part.reshape(len(cells), -1)[:, ::2] for part in (sides.edge, sides.directions)
            )
            entries = geometry.gradients[:, 1:, key] * direction * np.array([1, -1])[:count]
            return matrix_of(each, edge, entries, (len(cells), len(sides.weights_of_edges))), difference(
                geometry
            )
    return None


def _of_edges(operator: Operator, geometry: Geometry) -> Chain:
    sides, key, is_sides = geometry.sides, operator.key, operator.onto == "sides"
    edges, cells = len(sides.weights_of_edges), len(geometry.cells)
    ends = sides.ends_of_edges[:, sides.edge] if is_sides else sides.ends_of_edges
    each, count = np.arange(ends.shape[1]), ends.shape[1]
    match operator.kind:
        case "end":
            return (matrix_of(each, ends[key], 1, (count, geometry.nodes)),)
        case "difference":
            return (matrix_of(each, ends, np.array([[-1], [1]]), (count, geometry.nodes)),)
        case "its cell":
            return (matrix_of(each, sides.cell, 1, (count, cells)),)
        case "step":
            return (
                matrix_of(
                    each, each, (sides.steps if is_sides else sides.steps_of_edges)[:, key], (count,) * 2
                ),
            )
        case "conductance":  # for a diffusivity by cell
            return (matrix_of(sides.edge, sides.cell, sides.weights, (edges, cells)),)
        case "weighted sides":
            return (
                matrix_of(sides.edge, np.arange(len(sides.edge)), sides.weights, (edges, len(sides.edge))),
            )
        case (
            "gain" | "around"
        ):  # per unit of mass: what flows down the edges, and the sum over a node's edges
            signs = np.array([[1], [-1 if operator.kind == "gain" else 1]])
            return (matrix_of(ends, each, signs / geometry.mass[ends], (geometry.nodes, edges)),)
        case "drift gradient":
            return matrix_of(ends, each, _fit(geometry)[..., key], (geometry.nodes, edges)), difference(
                geometry
            )
    assert operator.kind == "pull"  # the mass at one end, times the weight of the edge's rise in its gradient
    axis, end = key
    return (matrix_of(each, each, geometry.mass[ends[end]] * _fit(geometry)[end, :, axis], (count, count)),)


def difference(geometry: Geometry) -> Any:
    return chain_of(Operator("difference", onto="edges"), geometry)[0]


def _fit(geometry: Geometry) -> np.ndarray:
    """The weight of each edge's rise in the drift gradient at either end, as (2, edges, dimension).

    That gradient fits the rises by least squares, with the edges' weights of diffusion. So drift couples only nodes
    that diffusion couples too. A node whose edges of positive weight do not span the plane counts all alike.
    """
    ends, steps = geometry.sides.ends_of_edges, geometry.sides.steps_of_edges
    squares = (steps[:, :, None] * steps[:, None]).reshape(len(steps), -1)

    def spans(weights: np.ndarray) -> np.ndarray:
        sums = matrix_of(ends, np.arange(len(steps)), weights, (geometry.nodes, len(steps))) @ squares
        return sums.reshape(-1, *steps.shape[1:] * 2)

    weights = np.tile(np.maximum(geometry.sides.weights_of_edges, 0.0), (2, 1))
    first = spans(weights)
    weights[(np.linalg.det(first) <= _DEFICIENT * np.einsum("nii->n", first) ** steps.shape[1])[ends]] = 1.0
    return weights[..., None] * np.einsum("keij,ej->kei", np.linalg.inv(spans(weights))[ends], steps)
