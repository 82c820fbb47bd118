"""The times ahead at which a derivative of the solution jumps, because a delay meets an earlier such time."""

from bisect import bisect_left
from collections.abc import Mapping

import numpy as np

from spatialdde.model.expressions.graph import SOLUTION, SPACE, TIME, T
from spatialdde.model.switches import crossings
from spatialdde.solver.history.past import Past

_CROWD = 400  # with this many ahead, only jumps of the second derivative are still added


class Breaks:
    """`orders` has the lowest derivative that jumps at each of `times`, up to `highest`.

    A delay that depends on the place or the state meets a break at no one time, and is left to the error control.
    """

    def __init__(self, past: Past, highest: int) -> None:
        self.problem, self.highest, self.margin = past.problem, highest, 32 * past.problem.timeline.resolution
        single = [
            (tap.args[0], lag)
            for tap, lag in zip(past.nodes, past.taps.lag, strict=True)
            if not tap.value.kernel
        ]
        self.fixed = sorted({float(lag) for node, lag in single if not node.varies and lag > self.margin})
        self.moving = list(
            dict.fromkeys(node for node, _ in single if node.varies & (TIME | SOLUTION | SPACE) == TIME)
        )
        self.times: list[float] = []
        self.orders: list[int] = []

    def echo(self, t: float, order: int, now: float) -> None:
        """That derivative jumped at `t`, so the next one does a delay later."""
        if order >= self.highest or (order > 1 and len(self.times) > _CROWD):
            return
        later = [t + lag for lag in self.fixed]
        for lag in self.moving:
            later += crossings(T - lag, [t], self.problem.values, now, self.problem.timeline.end)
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

    def saved(self) -> dict[str, np.ndarray]:
        return {"break_times": np.array(self.times), "break_orders": np.array(self.orders, dtype=np.int64)}

    def restore(self, saved: Mapping[str, np.ndarray]) -> None:
        self.times, self.orders = saved["break_times"].tolist(), saved["break_orders"].tolist()
