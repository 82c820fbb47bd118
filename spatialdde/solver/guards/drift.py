"""Warnings for drift that the mesh, or a fixed step, smears."""

from collections.abc import Mapping

import numpy as np

from spatialdde.model.expressions.evaluate import fill
from spatialdde.solver.space.transport import Drift
from spatialdde.solver.stepping.fixed import FixedBdf
from spatialdde.solver.stepping.scheme import Scheme
from spatialdde.spatial.geometry import geometry_of

_SMEARED = 0.02  # the stabilising flow along an edge, over what the drift carries of the species' range
_LEVEL = 1e-3  # of a species' largest value: a smaller range counts as this
_TOO_FAR = 0.1  # of a moving profile
_NEGLIGIBLE = 1e-3  # in one step


class Smearing:
    """`lost` is, for each drifting species, the share of its profile that fixed steps have got wrong."""

    def __init__(self, scheme: Scheme) -> None:
        self.lost = np.zeros(len(scheme.problem.drifts))

    def look(self, scheme: Scheme) -> None:
        """After a step, whose last evaluation has left its terms behind."""
        for k, drift in enumerate(scheme.problem.drifts):
            if f"drift {drift.row}" not in scheme.notes:
                _look_at_the_mesh(scheme, drift)
            if isinstance(scheme, FixedBdf) and scheme.formula.count > 1 and self.lost[k] <= _TOO_FAR:
                self._look_at_the_step(scheme, k, drift)

    def saved(self) -> dict[str, np.ndarray]:
        return {"drift_lost": self.lost} if len(self.lost) else {}

    def restore(self, saved: Mapping[str, np.ndarray]) -> None:
        if len(saved.get("drift_lost", ())) == len(self.lost) > 0:
            self.lost[:] = saved["drift_lost"]

    def _look_at_the_step(self, scheme: FixedBdf, k: int, drift: Drift) -> None:
        """The totals do not show this error. A profile that turns by the angle a is off by a^(p + 1) / (p + 1)."""
        row = drift.row
        mass, power, timeline = scheme.equations.mass, scheme.formula.order + 1, scheme.problem.timeline
        new, old = (each[row] - each[row] @ mass / mass.sum() for each in map(scheme.formula.state, (0, 1)))
        sizes = (mass @ new**2) * (mass @ old**2)
        if not np.ptp(old) > _LEVEL * scheme.largest()[row] or not sizes > 0:
            return
        angle = max(1 - (mass @ (new * old)) ** 2 / sizes, 0.0) ** 0.5
        if angle**power > _NEGLIGIBLE:  # diffusion turns it too, but damps its own error
            angle = min(angle, _crossed_cells(scheme, drift))
        self.lost[k] += angle**power / power
        if self.lost[k] > _TOO_FAR:
            scheme.note_once(
                f"step of drift {row}",
                f"the step is too long for the drift of {scheme.problem.system.names[row]}: by "
                f"{timeline.describe(scheme.t)}, {timeline.scheme} may have damped or shifted its profile by "
                f"{_TOO_FAR:.0%}. Remove [time] step and scheme, so that the error is controlled, or shorten it.",
            )


def _crossed_cells(scheme: FixedBdf, drift: Drift) -> float:
    """The most that the drift crosses in a step. It turns no profile by a larger angle."""
    spatial, mesh = scheme.past.spatial, scheme.problem.mesh
    assert mesh is not None
    with np.errstate(all="ignore"):
        fill((drift.strength,), spatial.known, spatial.values, scheme.t)
    geometry = geometry_of(mesh)
    ends = geometry.sides.ends_of_edges
    strengths = np.broadcast_to(np.abs(spatial.known[drift.strength]), ends.shape)
    rates = np.bincount(ends.ravel(), strengths.ravel()) / geometry.mass
    return float(scheme.problem.timeline.step * rates.max())


def _look_at_the_mesh(scheme: Scheme, drift: Drift) -> None:
    problem, spatial, row = scheme.problem, scheme.past.spatial, drift.row
    with np.errstate(all="ignore"):
        fill((drift.added, drift.strength), spatial.known, spatial.values, scheme.t)
        added, strength = spatial.known[drift.added], spatial.known[drift.strength]
        if not np.ndim(added):
            return
        shares = np.abs(added) / np.where(strength > 0, strength, np.inf)
    if shares.max() > _SMEARED * max(np.ptp(scheme.state[row]), _LEVEL * scheme.largest()[row]):
        scheme.note_once(
            f"drift {row}",
            f"the mesh is too coarse for the drift of {problem.system.names[row]}: at "
            f"{problem.timeline.describe(scheme.t)} a cell's Peclet number is over 2 where the solution is steep. "
            "Diffusion is added there so that it does not ring, and that smears it. Refine the mesh, and compare.",
        )
