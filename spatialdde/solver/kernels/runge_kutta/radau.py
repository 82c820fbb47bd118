"""One step of the Radau IIA method of four stages, for a stiff well-mixed delay equation.

The slopes solve k_i = f(t + c_i h, u + h sum_j a_ij k_j). In the eigenvectors of a, Newton's matrix falls into
I - h lambda J for each eigenvalue lambda, and those are two conjugate pairs.
"""

import cmath

import numpy as np

from spatialdde.model.compile.intrinsics import call_model
from spatialdde.model.compile.jit import helper, routine
from spatialdde.solver.kernels.history import FINE, Store, Taps
from spatialdde.solver.kernels.lanes import flattened
from spatialdde.solver.kernels.reference import typed
from spatialdde.solver.kernels.runge_kutta.reading import inside, read_past
from spatialdde.solver.kernels.runge_kutta.stages import (
    allowance,
    compute_stages,
    dense_state,
    evaluate,
    is_newborn,
    open_piece,
    store_dense_output,
)
from spatialdde.solver.kernels.runge_kutta.state import NOT_SETTLED, NOW, PASSES, SLOPE_KNOWN, Run

_STAGES, _MOST_ITERATIONS = 4, 12
_CONVERGED = 0.02  # of the tolerance


@routine
def attempt_implicitly(run: Run, store: Store, taps: Taps, end: float) -> int:
    """As `attempt`, by a simplified Newton iteration. With its rate r, it stops once r / (1 - r) change < 0.02."""
    t, newton = run.clock[NOW], run.newton
    h, before = end - t, np.inf
    open_piece(run, store, taps, end)
    if not run.counts[SLOPE_KNOWN]:
        status = compute_stages(run, store, taps, h, typed(0), typed(1), typed(False))
        if status != FINE:
            return status
    _guess(run, t, h)
    for iteration in range(_MOST_ITERATIONS):
        store_dense_output(run, store, h, taps.limits[0])
        for stage in range(_STAGES):
            when = t + run.tableau.c[stage + 1] * h
            dense_state(run, h, run.tableau.c[stage + 1], run.trial)
            status = read_past(run, store, taps, when, run.trial, typed(False))
            if status == FINE:
                status = evaluate(run, taps, when, newton.rates[stage])
            if status != FINE:
                return status
            if iteration == 0 and stage == 1:
                _factor(run, taps, when, h)
        change = _correct(run, h, taps.limits[0])
        rate = change / before if iteration else 0.9
        if change < 0.1 * _CONVERGED or (
            rate < 1 and rate / (1 - rate) * change < _CONVERGED and change < 10
        ):
            store_dense_output(run, store, h, taps.limits[0])
            dense_state(run, h, 1.0, run.trial)
            run.counts[PASSES], newton.span[0], newton.span[1] = iteration // 2, t, h
            return FINE
        if not change < np.inf or (iteration > 2 and rate > 1):
            break
        before = change
    return NOT_SETTLED


@helper
def _guess(run: Run, t: float, h: float) -> None:
    """The slopes of the last solved step, carried on by their cubic; without one, those of the step's start."""
    newton, c, size = run.newton, run.tableau.c, run.u.size
    old, new = flattened(newton.rates), flattened(run.slopes)
    for entry in range(_STAGES * size):
        old[entry], new[size + entry] = new[size + entry], 0.0 if newton.span[1] else new[entry % size]
    for stage in range(1, _STAGES + 1 if newton.span[1] else 0):
        theta = min((t - newton.span[0] + c[stage] * h) / newton.span[1], 4.0)
        for own in range(1, _STAGES + 1):
            weight = 1.0
            for other in range(1, _STAGES + 1):
                weight *= 1.0 if other == own else (theta - c[other]) / (c[own] - c[other])
            for entry in range(size):
                new[stage * size + entry] += weight * old[(own - 1) * size + entry]
    newton.span[1] = 0.0


@routine
def _factor(run: Run, taps: Taps, t: float, h: float) -> None:
    """L and U of I - h lambda J, at the state `run.trial`. A complex shift needs no pivoting.

    In J, a delay within the step has the weight exp(-z lag) / (1 + z mean), with z = 1 / (h lambda) and the mean of
    its kernel. A slope has z times that.
    """
    newton = run.newton
    for pair in range(2):
        matrix, step = newton.matrices[pair], h * newton.eigenvalues[pair]
        size = len(matrix)
        for row in range(size):
            for column in range(size):
                matrix[row, column] = 1.0 if row == column else 0.0
        # J is linear in the weights w: J(w) = J(Re w) + i (J(Im w) - J(0)).
        for part in range(3):
            weighs = False
            for tap in range(len(taps.lag)):
                weight = 0j
                if taps.lag[tap] < h and part < 2:
                    weight = cmath.exp(-taps.lag[tap] / step) / (1 + newton.means[tap] / step)
                    weight, weighs = weight / step if taps.slope[tap] else weight, True
                newton.scalars[1 + tap] = weight.imag if part else weight.real
            _jacobian(run, inside(run, taps, t))
            factor = step * (1.0 + 0j if part == 0 else 1j if part == 1 else -1j)
            for entry in range(len(newton.places)):
                matrix[newton.places[entry, 0], newton.places[entry, 1]] -= factor * newton.entries[entry, 0]
            if not weighs:
                break
        for row in range(len(run.u)):
            newton.damping[row] = max((matrix[row % size, row % size] - 1).real / step.real, 0.0)
        for k in range(size):
            matrix[k, k] = 1 / matrix[k, k] if matrix[k, k] != 0 else np.nan
            for row in range(k + 1, size):
                multiple = matrix[row, k] = matrix[row, k] * matrix[k, k]
                for column in range(k + 1, size if multiple != 0 else 0):
                    matrix[row, column] -= multiple * matrix[k, column]


@helper
def _jacobian(run: Run, t: float) -> None:
    newton = run.newton
    model = newton.jacobian
    if model.address:
        call_model(
            model.address,
            t,
            run.trial,
            run.past,
            run.trial,
            newton.scalars,
            model.constants,
            model.fields,
            newton.entries,
        )


@routine
def _correct(run: Run, h: float, resolution: float) -> float:
    """One Newton update of the slopes. Returns h times its size, in units of the tolerance.

    Rows of derivatives use the same J as the rows that they belong to.
    """
    newton, worst = run.newton, 0.0
    size = newton.matrices.shape[1]
    for column in range(run.u.shape[1]):
        for first in range(0, len(run.u), size):
            for pair in range(2):
                matrix, x = newton.matrices[pair], newton.solutions[pair]
                for k in range(size):
                    value = 0j
                    for stage in range(_STAGES):
                        missed = (
                            newton.rates[stage, first + k, column] - run.slopes[stage + 1, first + k, column]
                        )
                        value += newton.into[pair, stage] * missed
                    for j in range(k):
                        value -= matrix[k, j] * x[j]
                    x[k] = value
                for k in range(size - 1, -1, -1):
                    for j in range(k + 1, size):
                        x[k] -= matrix[k, j] * x[j]
                    x[k] *= matrix[k, k]
            for k in range(size):
                row, largest, reached = first + k, 0.0, run.u[first + k, column]
                for stage in range(_STAGES):
                    update = (
                        newton.out_of[stage, 0] * newton.solutions[0, k]
                        + newton.out_of[stage, 1] * newton.solutions[1, k]
                    ).real
                    run.slopes[stage + 1, row, column] += update
                    reached += h * run.tableau.a[_STAGES, stage + 1] * run.slopes[stage + 1, row, column]
                    largest += abs(h * update) / _STAGES
                if not largest < np.inf:
                    return np.inf
                if not is_newborn(run, row, column, h, resolution):
                    worst = max(
                        worst, largest / max(allowance(run, row, column, reached, h), 2e-12 * abs(reached))
                    )
    return worst
