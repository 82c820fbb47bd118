"""The table of a run's breaks, which the compiled loop fills but cannot enlarge."""

import numpy as np

from spatialdde.solver.history.past import Past
from spatialdde.solver.kernels.runge_kutta.state import BREAKS, Run

_ROOM = 64


def with_breaks(run: Run, times: np.ndarray, orders: np.ndarray) -> Run:
    run.counts[BREAKS], room = len(times), np.zeros(len(times) + _ROOM)
    return run._replace(
        break_times=np.concatenate([times, room]),
        break_orders=np.concatenate([orders, room]).astype(np.int64),
    )


def with_room_for_breaks(run: Run, past: Past) -> Run:
    """Those from before the oldest past are dropped."""
    count = run.counts[BREAKS]
    if count + 2 <= len(run.break_times):
        return run
    gone = max(0, int(np.searchsorted(run.break_times[:count], past.history.earliest)) - 1)
    run.passed[:] = np.maximum(run.passed - gone, 0)
    return with_breaks(run, run.break_times[gone:count], run.break_orders[gone:count])


def with_breaks_of_history(run: Run, past: Past) -> Run:
    """Takes over those that `past` has found since."""
    count, earlier = run.counts[BREAKS], sorted(past.breaks)
    past.breaks.clear()
    run.passed[:] += len(earlier)
    return with_breaks(
        run,
        np.r_[[t for t, _ in earlier], run.break_times[:count]],
        np.r_[[order for _, order in earlier], run.break_orders[:count]],
    )
