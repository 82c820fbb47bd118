"""The warning for ripples that a consistent mass amplifies.

With M du/dt = M_lumped f - K u, the finest ripple on the mesh feels all rates d + 2 times as strongly, in d
dimensions. Unless diffusion damps it, it outgrows the solution.
"""

import math

import numpy as np

from spatialdde.model.expressions.graph import state
from spatialdde.model.principal import second_order
from spatialdde.solver.space.present import Present, sample_of
from spatialdde.solver.stepping.scheme import Scheme

_NOTABLE = 1e3  # growth beyond the solution's own, within a quarter of the run


def look_for_ripples(scheme: Scheme, until: float) -> None:
    """With the equations staying as they are `until` then."""
    problem, timeline = scheme.problem, scheme.problem.timeline
    if problem.case.spec.solver.mass != "consistent" or problem.mesh is None or problem.operators is None:
        return
    columns, count = sample_of(problem.width), len(problem.case.species)
    present = Present(problem, scheme.past, scheme.t, scheme.state, columns)
    dimension, written = problem.mesh.dimension, problem.written
    diffusivities = [second_order(written, row, state(row), dimension)[0][0] for row in range(count)]
    damping = Present(problem, scheme.past, scheme.t, scheme.state).rows(diffusivities)[:, columns]
    everywhere = np.ones((count, len(columns)), dtype=bool)
    damping = 2 * np.nan_to_num(damping) * problem.operators.rates[columns]
    own, ripple = (present.growth(everywhere, everywhere, each) for each in (None, damping))
    excess = ((dimension + 2) * ripple - np.maximum(own, 0)).max()
    if excess * min(until - scheme.t, (timeline.end - timeline.start) / 4) > math.log(_NOTABLE):
        scheme.note_once(
            "ripples",
            "with the consistent mass, ripples of one cell's size grow faster than the solution, and may swamp it. "
            'Use [solver] mass = "lumped", or a mesh on which diffusion damps them.',
        )
