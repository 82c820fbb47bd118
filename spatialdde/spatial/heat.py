"""The heat kernel of the mesh itself, exp(-s M^-1 K), by a few solves with one sparse factorisation.

With Y = (M + g s K)^-1 M, whose eigenvalues lie in (0, 1], it is f(Y) for f(y) = exp((1 - 1/y) / g). A polynomial
through Chebyshev's extreme points stands for f. It is exact at y = 1, so totals are kept.
"""

import numpy as np
from numpy.polynomial import chebyshev

from spatialdde.mesh.topology import part_of_nodes
from spatialdde.spatial.geometry import Geometry
from spatialdde.spatial.local import difference
from spatialdde.spatial.periodic import true_boundary

_DEGREE, _SHIFT = 20, 0.085  # f is then within 3e-9
_WIDEST = 1e5  # times the mesh's squared extent: by then all is level


class Heat:
    """`spread` is s: the diffusivity times the time. With `is_derivative` it is the kernel's derivative by s."""

    def __init__(
        self, geometry: Geometry, spread: float, is_zero_on_the_boundary: bool, is_derivative: bool
    ) -> None:
        from scipy import sparse
        from scipy.sparse.linalg import splu

        mesh, rises = geometry.mesh, difference(geometry)
        held = geometry.rank[true_boundary(mesh, mesh.outline)] if is_zero_on_the_boundary else []
        self.free = np.setdiff1d(np.arange(geometry.nodes), held)
        self.mass, across = geometry.mass[self.free, None], (np.ptp(mesh.points, axis=0) ** 2).sum()
        # Beside so wide a spread the mass loses digits, and with them the total of each part of the mesh.
        spread, is_wide = min(spread, _WIDEST * across), spread > across and not (len(held) or is_derivative)
        self.parts = part_of_nodes(geometry.cells, geometry.nodes) if is_wide else np.empty(0, int)
        stiffness = rises.T @ sparse.diags_array(geometry.sides.weights_of_edges) @ rises
        matrix = (sparse.diags_array(geometry.mass) + _SHIFT * spread * stiffness).tocsr()[self.free][
            :, self.free
        ]
        self.factors = splu(
            matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True}
        )
        points = chebyshev.chebpts2(_DEGREE + 1)
        folds = (2 / np.maximum(1 + points, 1e-9) - 1) / _SHIFT
        self.series = chebyshev.chebfit(
            points, np.exp(-folds) * (-folds / spread if is_derivative else 1), _DEGREE
        )

    def __call__(self, fields: np.ndarray) -> np.ndarray:
        """Of (fields, nodes), by Clenshaw's recurrence in 2 Y - 1."""
        given, result = fields.T[self.free], np.zeros(fields.shape)
        last, before = self.series[-1] * given, 0.0
        for k in reversed(range(_DEGREE)):
            moved = 2 * self.factors.solve(self.mass * last) - last
            last, before = (2 if k else 1) * moved - before + self.series[k] * given, last
        for field, start in zip(last.T, given.T, strict=True) if len(self.parts) else ():
            lost, sizes = (np.bincount(self.parts, self.mass[:, 0] * each) for each in (start - field, 1))
            field += (lost / sizes)[self.parts]
        result[:, self.free] = last.T
        return result
