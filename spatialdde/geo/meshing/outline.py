"""A map's land masses and regions, simplified to what cells of a given size can show."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from spatialdde.geo.meshing.linework import Size, faces_within
from spatialdde.mesh.topology import part_of_nodes

_SMALLEST_AREA = 0.5  # of an island or a hole, in squared sizes: a little more than one cell
_BRIDGE = 0.4  # in sizes, half the width to which a narrow neck is widened
_DRAWING_GAP = 0.02  # in sizes; polygons nearer than this are taken to touch


@dataclass(frozen=True)
class Face:
    polygon: Any
    region: int
    land: int  # faces of different land masses share no nodes


@dataclass
class Outline:
    faces: list[Face] = field(default_factory=list)
    lost_islands: list[Any] = field(default_factory=list)
    filled_holes: list[Any] = field(default_factory=list)
    cut_off: list[Any] = field(default_factory=list)  # what hung on a neck too narrow to keep


def simplified(regions: np.ndarray, size: Size) -> Outline:
    """`regions` holds one valid (multi)polygon for each region.

    Each land mass is simplified alone, so that no island is ever joined to the coast.
    """
    import shapely

    pieces, region_of = shapely.get_parts(regions, return_index=True)
    touching = shapely.STRtree(pieces).query(pieces, "dwithin", _DRAWING_GAP * _size_at(pieces, size))
    land_of, outline = part_of_nodes(touching.T, len(pieces)), Outline()
    for land in range(land_of.max() + 1):
        own = land_of == land
        whole = shapely.union_all(pieces[own])
        faces = _connected_faces(pieces[own], region_of[own], size)
        if not faces:
            outline.lost_islands.append(whole)
            continue
        outline.faces += [Face(polygon, region, land) for polygon, region in faces]
        drawn = shapely.union_all([polygon for polygon, _ in faces])
        outline.filled_holes += [h for h in _holes(whole) if drawn.intersection(h).area > 0.9 * h.area > 0]
        outline.cut_off += _loose_parts(drawn)
    return outline


def _connected_faces(pieces: np.ndarray, regions: np.ndarray, size: Size) -> list[tuple[Any, int]]:
    """Where a neck is too narrow to be drawn, widen it and draw again."""
    import shapely

    for _ in range(4):
        faces = _faces_of_land(pieces, regions, size)
        drawn = shapely.union_all([polygon for polygon, _ in faces])
        if not faces or not (loose := _loose_parts(drawn)):
            break
        for part in loose:
            link = shapely.shortest_line(part, drawn.difference(part))
            bridge = link.buffer(_BRIDGE * _size_at(np.array([link]), size)[0], quad_segs=1)
            owner = _most_overlapping(bridge, pieces)
            widened, pieces = pieces[owner].union(bridge), shapely.difference(pieces, bridge)
            pieces[owner] = widened
            pieces, source = shapely.get_parts(pieces, return_index=True)
            kept = shapely.area(pieces) > 0
            pieces, regions = pieces[kept], regions[source[kept]]
    return faces


def _faces_of_land(pieces: np.ndarray, regions: np.ndarray, size: Size) -> list[tuple[Any, int]]:
    """A small or thin island gets smaller cells, until it keeps most of its area."""
    import shapely

    whole = shapely.union_all(pieces)
    if not _large(np.array([whole]), size)[0]:
        return []
    holes = _holes(whole)
    solid = shapely.union_all([whole, *holes[~_large(holes, size)]])
    rings = shapely.get_rings(pieces)
    borders = rings[_large(shapely.polygons(rings), size)] if len(set(regions)) > 1 else []
    rings = np.array([*shapely.get_rings(shapely.get_parts(solid)), *borders])
    for factor in (1, 0.7, 0.5, 0.35):
        faces = faces_within(rings, lambda points, factor=factor: factor * size(points))  # type: ignore[misc]
        faces = faces[shapely.area(shapely.intersection(faces, solid)) > shapely.area(faces) / 2]
        if abs(shapely.area(faces).sum() / solid.area - 1) < 0.15:
            break
    labels = np.array([regions[_most_overlapping(face, pieces)] for face in faces], int)
    merged = {int(label): shapely.union_all(faces[labels == label]) for label in np.unique(labels)}
    return [(polygon, label) for label, shape in merged.items() for polygon in shapely.get_parts(shape)]


def _most_overlapping(face: Any, pieces: np.ndarray) -> int:
    import shapely

    areas = shapely.area(shapely.intersection(face, pieces)) if len(pieces) > 1 else np.ones(1)
    return int(areas.argmax() if areas.any() else shapely.distance(face, pieces).argmin())


def _loose_parts(land: Any) -> list[Any]:
    import shapely

    parts = shapely.get_parts(land)
    group = part_of_nodes(shapely.STRtree(parts).query(parts, "intersects").T, len(parts))
    return list(parts[group != group[shapely.area(parts).argmax()]])


def _holes(shape: Any) -> np.ndarray:
    import shapely

    return np.array(
        [shapely.Polygon(ring) for part in shapely.get_parts(shape) for ring in part.interiors], object
    )


def _size_at(shapes: np.ndarray, size: Size) -> np.ndarray:
    import shapely

    return size(shapely.bounds(shapes).reshape(-1, 2, 2).mean(axis=1))


def _large(shapes: np.ndarray, size: Size) -> np.ndarray:
    import shapely

    return shapely.area(shapes) >= _SMALLEST_AREA * _size_at(shapes, size) ** 2
