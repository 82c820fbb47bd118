"""The wanted edge length across a region."""

import math
from dataclasses import dataclass

import numpy as np

from spatialdde.mesh.mesh import Mesh

CELL_AREA = math.sqrt(3) / 4  # of an equilateral triangle with side 1
_FINEST = 0.25  # of the largest size
_SLOPE = 0.25  # the most by which the size may change over a unit of distance
_GRID = 400


@dataclass(frozen=True)
class SizeField:
    """`largest` everywhere, or that times a grid of `relative` sizes."""

    largest: float
    relative: np.ndarray | None = None
    origin: tuple[float, float] = (0.0, 0.0)
    spacing: float = 1.0

    def __call__(self, points: np.ndarray) -> np.ndarray:
        if self.relative is None:
            return np.full(len(points), self.largest)
        index = np.clip((points - self.origin) // self.spacing, 0, np.array(self.relative.shape) - 1).astype(
            int
        )
        return self.largest * self.relative[index[:, 0], index[:, 1]]

    def at(self, x: float, y: float) -> float:
        """The same for one point, without NumPy's overhead: Gmsh asks several times for each node."""
        if self.relative is None:
            return self.largest
        columns, rows = self.relative.shape
        column = min(max(int((x - self.origin[0]) / self.spacing), 0), columns - 1)
        row = min(max(int((y - self.origin[1]) / self.spacing), 0), rows - 1)
        return self.largest * self.relative.item(column, row)


def finer_where_dense(mesh: Mesh, density: np.ndarray, largest: float) -> SizeField:
    """Where the density is above its mean, cells shrink so that each holds about the same count."""
    from scipy.ndimage import grey_erosion
    from scipy.spatial import KDTree

    low, extent = mesh.points.min(axis=0), np.ptp(mesh.points, axis=0)
    spacing = extent.max() / _GRID
    centres = np.meshgrid(
        *(low[k] + spacing * (np.arange(extent[k] // spacing + 1) + 0.5) for k in (0, 1)), indexing="ij"
    )
    distance, nearest = KDTree(mesh.points).query(np.stack(centres, axis=-1))
    density = np.abs(density)
    mean = mesh.node_sizes @ density / mesh.node_sizes.sum()
    relative = np.clip(np.sqrt(mean / np.maximum(density, 1e-9 * mean)), _FINEST, 1) if mean else density + 1
    grid = np.where(distance <= spacing + np.sqrt(mesh.node_sizes[nearest]), relative[nearest], 1)
    rise = _SLOPE * spacing / largest
    cone = -rise * np.hypot(*np.mgrid[-1:2, -1:2])
    for _ in range(min(_GRID, math.ceil(1 / rise))):
        grid = grey_erosion(grid, structure=cone, mode="nearest")
    return SizeField(largest, grid, (low[0], low[1]), spacing)
