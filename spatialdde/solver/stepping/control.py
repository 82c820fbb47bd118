"""Step controllers for the implicit schemes: each chooses where the next step ends."""

import math
from abc import ABC, abstractmethod
from collections import Counter

from spatialdde.case.timeline import Timeline
from spatialdde.solver.stepping.bdf import Bdf

_MOST_HALVINGS = 12


class StepControl(ABC):
    """A checkpoint keeps the numbers that `REMEMBERED` names."""

    REMEMBERED: tuple[str, ...]
    step: float  # the usual one: none is longer than twice this
    cuts: int  # how many times failures have shortened the present step

    @abstractmethod
    def restart(self, t: float) -> None:
        """The equations jump at `t`."""

    @abstractmethod
    def propose(self, t: float) -> float:
        """The end of the step from `t`. The scheme cuts it short at a stop."""

    @abstractmethod
    def accept(self, formula: Bdf, end: float, landed: bool) -> bool:
        """Judge the solved step to `end`, `formula.state(-1)`. If it is refused, `propose` is asked again."""

    @abstractmethod
    def shorten(self, t: float) -> bool:
        """The step from `t` has failed. Returns whether there is a shorter one to try."""

    def remarks(self) -> list[str]:
        return []


class FixedSteps(StepControl):
    """Whole steps from the last stop. One that fails is halved, and doubles again where it meets their grid."""

    REMEMBERED = ("origin", "position", "first_halved", "cuts")

    def __init__(self, step: float, start: float, counts: Counter[str]) -> None:
        self.step, self.counts, self.first_halved = step, counts, math.nan
        self.restart(start)

    def restart(self, t: float) -> None:
        self.origin, self.position, self.cuts = t, 0.0, 0

    def propose(self, t: float) -> float:
        return self.origin + (self.position + 0.5**self.cuts) * self.step

    def accept(self, formula: Bdf, end: float, landed: bool) -> bool:
        self.origin, self.position = (end, 0.0) if landed else (self.origin, self.position + 0.5**self.cuts)
        if self.cuts and (self.position * 2 ** (self.cuts - 1)).is_integer():
            self.cuts -= 1
        return True

    def shorten(self, t: float) -> bool:
        if self.cuts == _MOST_HALVINGS:
            return False
        self.cuts += 1
        self.counts["halved_steps"] += 1
        self.first_halved = t if math.isnan(self.first_halved) else self.first_halved
        return True

    def remarks(self) -> list[str]:
        return [
            f"the step was halved {self.counts['halved_steps']} times, first at t = {self.first_halved:.6g}, as "
            "it was too long for the equations there. Check the result with a shorter [time] step."
        ] * bool(self.counts["halved_steps"])


def control_for(timeline: Timeline, counts: Counter[str]) -> StepControl:
    return FixedSteps(timeline.step or 0.0, timeline.start, counts)
