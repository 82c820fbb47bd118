"""A warning for a tensor diffusivity whose fast direction the mesh's edges do not follow."""

import numpy as np

from spatialdde.solver.stepping.scheme import Scheme
from spatialdde.spatial.geometry import geometry_of
from spatialdde.spatial.numbering import SIDES

_NOTABLE = 0.5
_SLOWEST = 1e-3  # of the mean diffusivity: a slower direction counts as this
_LEVEL = 1e-3  # of a species' largest value: a smaller range counts as this


def look_at_the_skew(scheme: Scheme, row: int, tensor: np.ndarray, least: np.ndarray) -> None:
    """`tensor` has four entries for each node, and `least` is its lower eigenvalue.

    Along some edges such a tensor diffuses backwards. The error that this makes, over the diffusion in the slow
    direction, goes as the square of the rise along them.
    """
    problem, mean, u = scheme.problem, (tensor[:, 0] + tensor[:, 3]) / 2, scheme.state[row]
    if f"skew {row}" in scheme.notes or not (least < 0.99 * mean).any():
        return
    assert problem.mesh is not None
    geometry = geometry_of(problem.mesh)
    cells, (first, second) = geometry.cells, SIDES[3].T
    in_cells = tensor[cells].mean(axis=1).reshape(-1, 2, 2)
    slopes = geometry.gradients
    backwards = ((slopes[:, first] @ (in_cells + in_cells.swapaxes(1, 2)) / 2) * slopes[:, second]).sum(
        axis=2
    )
    slow = np.maximum(least, _SLOWEST * mean)[cells].mean(axis=1, keepdims=True)
    rises, edges = u[cells[:, first]] - u[cells[:, second]], geometry.sides.edge
    errors, allowed = (
        np.bincount(edges, each.ravel())
        for each in (problem.mesh.cell_sizes[:, None] * backwards * rises**2, np.repeat(slow / 2, 3))
    )
    if (errors > _NOTABLE * allowed * max(np.ptp(u), _LEVEL * np.abs(u).max()) ** 2).any():
        scheme.note_once(
            f"skew {row}",
            f"the mesh is too coarse for the tensor diffusivity of {problem.system.names[row]}: at "
            f"{problem.timeline.describe(scheme.t)} the solution is steep where the edges do not follow its fast "
            "direction. It then spreads too far across that direction, and can go negative. Refine the mesh, or "
            "align it, and compare. The diagonals of a rectangle rise with x.",
        )
