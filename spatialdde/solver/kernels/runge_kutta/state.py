"""All that the Runge-Kutta loop works on.

The state has one column, or one per direction of a derivative; the first column decides the delays.
"""

from typing import NamedTuple

import numpy as np

from spatialdde.model.compile.binding import Compiled

KNOT_PLACES = np.array([0.0, 0.2, 0.5, 0.8, 1.0])  # where in a step its dense output is stored
INSTANT = 1e4  # times the resolution: a span too short for anything in it to matter
NOT_FINITE, NOT_SETTLED = 4, 5  # further to the outcomes of a look-up
# Entries of `Run.clock`: the time, the next step, and the stops on either side.
NOW, STEP, LEFT, RIGHT = range(4)
HELD, WITHIN = 2, 3  # entries of `Taps.limits` in a layer: the time, and the longest lag that counts as none
# Entries of `Run.counts`.
STEPS, REJECTED, EVALUATIONS, STIFF, BREAKS, SLOPE_KNOWN = range(6)
OVERLAPS, CULPRIT, WRITTEN, TURNS, PASSES = range(6, 11)


class Tableau(NamedTuple):
    """The last stage is the slope at the step's end, and serves as the next step's first."""

    a: np.ndarray
    c: np.ndarray
    error: np.ndarray
    bulge: np.ndarray  # dense output: Hermite's cubic + (theta (1 - theta))^2 h sum(bulge k)
    collocation: np.ndarray  # an implicit method's dense output instead: each weight, by theta to theta^4


class Newton(NamedTuple):
    """For the stages of the implicit method: see radau.py."""

    jacobian: Compiled
    places: np.ndarray  # the row and the column of each of its `entries`
    entries: np.ndarray
    scalars: np.ndarray  # the taps' weights in it, from the second on
    means: np.ndarray  # of each tap's kernel
    eigenvalues: np.ndarray
    into: np.ndarray  # from stages to eigenvectors
    out_of: np.ndarray
    matrices: np.ndarray  # factored, one for each eigenvalue
    solutions: np.ndarray
    rates: np.ndarray  # (stages, rows, columns)
    damping: np.ndarray  # by row: how fast it forgets a disturbance
    span: np.ndarray  # the start and the length of the step that `Run.slopes` solve; a length of 0 if none


class Run(NamedTuple):
    rates: Compiled
    lags: Compiled
    tests: Compiled  # the comparisons of the solution that the rates hold
    verdicts: np.ndarray  # theirs as the rates see them: fixed during a step, so that no stage sees a jump
    outcomes: np.ndarray  # scratch, for the tests
    new_verdicts: np.ndarray  # as of the last change found
    watched: np.ndarray  # whether each test is the condition of an event
    pulses: Compiled  # two tests for each: see model/pulses.py
    sides: np.ndarray  # scratch, for those tests at either end of a step
    tableau: Tableau
    newton: Newton
    rtol: float
    atol: np.ndarray  # by row
    noise: np.ndarray  # by row: the rounding error of the rate, where its terms cancel
    spent: np.ndarray  # by row: the size below which a plunging species has a looser tolerance
    born: np.ndarray  # by entry: the end of the last step that it began at rest on zero
    integrals: np.ndarray  # by row: whether it accumulates a definition for a kernel
    delayed_rows: np.ndarray  # the row of each channel of the store
    partner: np.ndarray  # the row whose size also counts in a row's error
    clock: np.ndarray
    counts: np.ndarray
    u: np.ndarray
    trial: np.ndarray
    slopes: np.ndarray  # (stages, rows, columns)
    past: np.ndarray
    weights: np.ndarray  # scratch, per stage
    # The times at which the solution is not smooth, the lowest derivative that jumps at each, and how many
    # of them each tap has passed. A tap reads only the stretch that it is in, so no stage sees a jump.
    break_times: np.ndarray
    break_orders: np.ndarray
    passed: np.ndarray
    began: np.ndarray  # scratch: the time that each tap reads at the start of the step
