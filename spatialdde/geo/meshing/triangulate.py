"""Filling simplified faces with triangles, by Gmsh."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from spatialdde.errors import InputError
from spatialdde.geo.meshing.outline import Face
from spatialdde.geo.meshing.process_state import kept_process_state
from spatialdde.geo.meshing.sizing import SizeField
from spatialdde.mesh.topology import signed_areas

_OPTIONS = {
    "General.Terminal": 0,
    "General.NumThreads": 1,  # so that the same input gives the same mesh
    "Mesh.Algorithm": 6,  # frontal Delaunay
    "Mesh.ElementOrder": 1,
    "Mesh.RecombineAll": 0,
    "Mesh.Smoothing": 3,
    "Mesh.MeshSizeExtendFromBoundary": 0,
    "Mesh.MeshSizeFromPoints": 0,
    "Mesh.MeshSizeFactor": 1,
    "Mesh.MeshSizeMin": 0,
}


def triangulate(faces: Sequence[Face], size: SizeField) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The points, the anticlockwise triangles, and the region of each. Every segment of a face is an edge."""
    with _gmsh_model({**_OPTIONS, "Mesh.MeshSizeMax": size.largest}) as model:
        surfaces = _add_faces(model.geo, faces)
        model.geo.synchronize()
        if size.relative is not None:
            model.mesh.setSizeCallback(lambda _dim, _tag, x, y, _z, _size: size.at(x, y))
        try:
            model.mesh.generate(2)
        except Exception as error:
            raise InputError(f"Gmsh could not mesh the outline ({error}). Try another size.") from None
        tags, coordinates, _ = model.mesh.getNodes()
        by_face = [model.mesh.getElementsByType(2, surface)[1].reshape(-1, 3) for surface in surfaces]
    used, cells = np.unique(np.vstack(by_face), return_inverse=True)
    order = np.argsort(tags)
    points, cells = (
        coordinates.reshape(-1, 3)[order[np.searchsorted(tags[order], used)], :2],
        cells.reshape(-1, 3),
    )
    areas = signed_areas(points, cells)
    if not np.isclose(np.abs(areas).sum(), sum(face.polygon.area for face in faces), rtol=1e-8, atol=0):
        raise InputError("Gmsh could not fill the whole outline. Try another size.")
    regions = np.repeat([face.region for face in faces], [len(triangles) for triangles in by_face])
    return points, np.where((areas < 0)[:, None], cells[:, ::-1], cells), regions


@contextmanager
def _gmsh_model(options: dict[str, float]) -> Iterator[Any]:
    """Gmsh has one state for the whole process, so leave it as the caller had it."""
    import gmsh

    ours = not gmsh.isInitialized()
    if ours:
        with kept_process_state():
            gmsh.initialize(readConfigFiles=False, interruptible=False)
    current, before = gmsh.model.getCurrent(), {name: gmsh.option.getNumber(name) for name in options}
    for name, value in options.items():
        gmsh.option.setNumber(name, value)
    gmsh.model.add("spatialdde")
    try:
        yield gmsh.model
    finally:
        if ours:
            with kept_process_state():
                gmsh.finalize()
        else:
            gmsh.model.remove()
            gmsh.model.setCurrent(current)
            for name, value in before.items():
                gmsh.option.setNumber(name, value)


def _add_faces(geo: Any, faces: Sequence[Face]) -> list[int]:
    points: dict[tuple[int, float, float], int] = {}
    lines: dict[tuple[int, int], int] = {}

    def point(land: int, x: float, y: float) -> int:
        if (land, x, y) not in points:
            points[land, x, y] = geo.addPoint(x, y, 0)
        return points[land, x, y]

    def line(start: int, end: int) -> int:
        if (start, end) not in lines:
            tag = geo.addLine(start, end)
            geo.mesh.setTransfiniteCurve(tag, 2)
            lines[start, end], lines[end, start] = tag, -tag
        return lines[start, end]

    def loop(land: int, ring: Any) -> int:
        corners = [point(land, x, y) for x, y in ring.coords]
        return geo.addCurveLoop([line(start, end) for start, end in itertools.pairwise(corners)])

    return [
        geo.addPlaneSurface(
            [loop(face.land, ring) for ring in (face.polygon.exterior, *face.polygon.interiors)]
        )
        for face in faces
    ]
