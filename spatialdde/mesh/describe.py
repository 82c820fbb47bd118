"""A mesh's size, tags, fields and quality."""

from typing import Any

import numpy as np

from spatialdde.mesh.delaunay import NEGATIVE
from spatialdde.mesh.mesh import Mesh
from spatialdde.mesh.topology import cotangents, couplings, part_of_nodes, sides


def describe(mesh: Mesh) -> dict[str, Any]:
    """What `spatialdde mesh --json` prints. On an interval, `area` is the length."""
    scalars = {name: values for name, values in mesh.point_data.items() if values.ndim == 1}
    return {
        "dimension": mesh.dimension,
        "nodes": len(mesh.points),
        "cells": len(mesh.cells),
        "area": float(mesh.cell_sizes.sum()),
        "parts": int(part_of_nodes(mesh.cells, len(mesh.points)).max() + 1),
        "bounds": [mesh.points.min(axis=0).tolist(), mesh.points.max(axis=0).tolist()],
        "crs": mesh.crs,
        "unit": mesh.unit,
        "boundaries": {tag: len(facets) for tag, facets in mesh.boundaries.items()},
        "regions": {name: _region(mesh, cells, scalars) for name, cells in mesh.regions.items()},
        "fields": {
            name: {
                "min": float(values.min()),
                "max": float(values.max()),
                "total": float(mesh.node_sizes @ values) if name in scalars else None,
            }
            for name, values in mesh.point_data.items()
        },
        "cell_fields": list(mesh.cell_data),
        "quality": _quality(mesh),
        "notes": list(mesh.notes),
    }


def _region(mesh: Mesh, cells: np.ndarray, fields: dict[str, np.ndarray]) -> dict[str, Any]:
    sizes, corners = mesh.cell_sizes[cells], mesh.cells[cells]
    totals = {name: float(sizes @ values[corners].mean(axis=1)) for name, values in fields.items()}
    return {"cells": len(cells), "area": float(sizes.sum()), "totals": totals}


def _quality(mesh: Mesh) -> dict[str, Any]:
    edges = mesh.cells if mesh.dimension == 1 else sides(mesh.cells)
    lengths = np.linalg.norm(mesh.points[edges[:, 1]] - mesh.points[edges[:, 0]], axis=1)
    quality = {"min_edge": lengths.min(), "median_edge": np.median(lengths), "max_edge": lengths.max()}
    if mesh.dimension == 2:
        angles = np.degrees(np.arctan2(1, cotangents(mesh.points, mesh.cells)))
        quality |= {"min_angle": angles.min(), "max_angle": angles.max()}
        quality["non_delaunay_edges"] = (couplings(mesh.points, mesh.cells)[0] < NEGATIVE).sum()
    return {name: value.item() for name, value in quality.items()}
