"""Noticing a run that would take for ever."""

from spatialdde.case.timeline import Timeline

_FAILURE = 25  # a solve that fails costs as much as this many steps
_WINDOW, _MOST_SLOW_WINDOWS, _MOST_WORK = 2000, 8, 3_000_000


class Pace:
    """A window of work is slow if, at its pace, the rest of the run would take over 3 million steps' work."""

    REMEMBERED = ("work", "window_start", "slow_windows")

    def __init__(self, timeline: Timeline) -> None:
        self.end = timeline.end
        self.work, self.window_start, self.slow_windows = 0, timeline.start, 0

    def crawls(self, t: float, failed: bool) -> bool:
        """Called after each attempt at a step."""
        self.work += _FAILURE if failed else 1
        if self.work >= _WINDOW:
            is_slow = (self.end - t) * self.work > _MOST_WORK * (t - self.window_start)
            self.work, self.window_start, self.slow_windows = 0, t, is_slow * (self.slow_windows + 1)
        return self.slow_windows > _MOST_SLOW_WINDOWS
