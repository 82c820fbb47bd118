"""The heat kernel of the mesh itself, exp(-s M^-1 K), by a few solves with one sparse factorisation.

With Y = (M + g s K)^-1 M, whose eigenvalues lie in (0, 1], it is f(Y) for f(y) = exp((1 - 1/y) / g). A polynomial
through Chebyshev's extreme points stands for f. It is exact at y = 1, so totals are kept.
"""

import numpy as np
from numpy.polynomial import chebyshev

from spatialdde.spatial.geometry import Geometry
from spatialdde.spatial.local import difference
from spatialdde.spatial.periodic import true_boundary

_DEGREE, _SHIFT = 20, 0.085  # f is then within 3e-9


class Heat:
    """`spread` is s: the diffusivity times the time."""

    def __init__(self, geometry: Geometry, spread: float, is_zero_on_the_boundary: bool) -> None:
        from scipy import sparse
        from scipy.sparse.linalg import splu

        mesh, rises = geometry.mesh, difference(geometry)
        held = geometry.rank[true_boundary(mesh, mesh.outline)] if is_zero_on_the_boundary else []
        self.free = np.setdiff1d(np.arange(geometry.nodes), held)
        self.mass = geometry.mass[self.free, None]
        stiffness = rises.T @ sparse.diags_array(geometry.sides.weights_of_edges) @ rises
        matrix = (sparse.diags_array(geometry.mass) + _SHIFT * spread * stiffness).tocsr()[self.free][
            :, self.free
        ]
        self.factors = splu(
            matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True}
        )
        points = chebyshev.chebpts2(_DEGREE + 1)
        self.series = chebyshev.chebfit(
            points, np.exp((1 - 2 / np.maximum(1 + points, 1e-9)) / _SHIFT), _DEGREE
        )

    def __call__(self, fields: np.ndarray) -> np.ndarray:
        """Of (fields, nodes), by Clenshaw's recurrence in 2 Y - 1."""
        given, result = fields.T[self.free], np.zeros(fields.shape)
        last, before = self.series[-1] * given, 0.0
        for k in reversed(range(_DEGREE)):
            moved = 2 * self.factors.solve(self.mass * last) - last
            last, before = (2 if k else 1) * moved - before + self.series[k] * given, last
        result[:, self.free] = last.T
        return result
