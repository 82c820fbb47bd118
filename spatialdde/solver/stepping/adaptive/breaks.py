"""The times ahead at which a derivative of the solution jumps, because a delay meets an earlier such time."""

from bisect import bisect_left
from collections.abc import Mapping
from typing import Any

import numpy as np

from spatialdde.model.delays import taps_in
from spatialdde.model.expressions.evaluate import evaluate
from spatialdde.model.expressions.graph import SOLUTION, SPACE, TIME, Node, T
from spatialdde.model.expressions.spatial import has_travel_times
from spatialdde.solver.history.past import Past

_SAMPLES = 20_001
_CROWD = 400  # with this many ahead, only jumps of the second derivative are still added


class Breaks:
    """`orders` has the lowest derivative that jumps at each of `times`, up to `highest`.

    A delay that depends on the place or the state meets a break at no one time, and is left to the error control.
    """

    def __init__(self, past: Past, highest: int) -> None:
        self.problem, self.highest, self.margin = past.problem, highest, 32 * past.problem.timeline.resolution
        # Travel times spread a break out, so only the first of them counts.
        spread = (each for each in past.spatial.nodes if has_travel_times(each))
        later = {tap.args[0] for each in spread for tap in taps_in(each.args[1:])}
        single = [
            (tap.args[0], lag)
            for tap, lag in zip(past.nodes, past.taps.lag, strict=True)
            if not tap.value.kernel and tap.args[0] not in later
        ]
        self.fixed = sorted({float(lag) for node, lag in single if not node.varies and lag > self.margin})
        timeline = self.problem.timeline
        clocks = dict.fromkeys(
            T - node for node, _ in single if node.varies & (TIME | SOLUTION | SPACE) == TIME
        )
        self._grid = np.linspace(timeline.start, timeline.end, _SAMPLES if clocks else 0)
        self._readings = {clock: self._reading(clock, self._grid) + 0 * self._grid for clock in clocks}
        self.times: list[float] = []
        self.orders: list[int] = []

    def echo(self, t: float, order: int, now: float) -> None:
        """That derivative jumped at `t`, so the next one does a delay later."""
        if order >= self.highest or (order > 1 and len(self.times) > _CROWD):
            return
        later = [t + lag for lag in self.fixed]
        for clock, readings in self._readings.items():
            later += (self._crossing(clock, t, k) for k in np.flatnonzero(np.diff(readings > t)).tolist())
        for each in later:
            k = bisect_left(self.times, each - self.margin)
            if k < len(self.times) and self.times[k] <= each + self.margin:
                self.orders[k] = min(self.orders[k], order + 1)
            elif each > now + self.margin:
                self.times.insert(k, each)
                self.orders.insert(k, order + 1)

    def first(self, order: int, before: float) -> float:
        """The next break that would lower a formula of that order, or else `before`."""
        for t, own in zip(self.times, self.orders, strict=True):
            if t >= before - self.margin:
                break
            if own <= max(order, 2):
                return t
        return before

    def reach(self, now: float) -> int | None:
        """Pass on those up to `now`. Returns the order of the one that is just now, if any."""
        found = None
        while self.times and self.times[0] <= now + self.margin:
            t, order = self.times.pop(0), self.orders.pop(0)
            self.echo(t, order, now)
            found = order if t >= now - self.margin else None
        return found

    def _reading(self, clock: Node, t: Any) -> Any:
        return evaluate([clock], self.problem.values, t)[0]

    def _crossing(self, clock: Node, level: float, k: int) -> float:
        """When the time that a delay reads passes `level`, between the samples k and k + 1."""
        from scipy.optimize import brentq

        low, high = self._grid[k : k + 2].tolist()
        try:
            return brentq(lambda t: self._reading(clock, t) - level, low, high, xtol=self.margin / 256)
        except ValueError:  # by rounding, it is on a sample
            return low if abs(self._readings[clock][k] - level) < self.margin else high

    def saved(self) -> dict[str, np.ndarray]:
        return {"break_times": np.array(self.times), "break_orders": np.array(self.orders, dtype=np.int64)}

    def restore(self, saved: Mapping[str, np.ndarray]) -> None:
        self.times, self.orders = saved["break_times"].tolist(), saved["break_orders"].tolist()
