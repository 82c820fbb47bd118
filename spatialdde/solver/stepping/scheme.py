"""What every time scheme offers to the run loop."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping

import numpy as np

from spatialdde.solver.history.past import Past
from spatialdde.solver.kernels.extremes import HIGHEST, LOWEST, no_extremes
from spatialdde.solver.space.present import Present
from spatialdde.solver.space.problem import Problem
from spatialdde.solver.stepping.conditions import Conditions

SMALLEST = 1e-300  # below it, numbers lose their digits
FEWEST_STEPS = 50  # of an adaptive run, so that a quiet start does not lead to one leap over all that follows
CANCELLED = 1e6  # a rate within this many rounding errors of zero is mostly rounding
# A species this far below its peak, which falls by so many e-folds in the run's length, is let go.
SPENT, PLUNGE = 1e-30, 1e4


class Scheme(ABC):
    state: np.ndarray  # (rows, columns), at the time `t`
    precision = 1e-14  # relative to a value: a smaller departure from it is not followed

    def __init__(self, problem: Problem, past: Past) -> None:
        self.problem, self.past = problem, past
        self.extremes = no_extremes(len(problem.system.names))
        self.conditions = Conditions(problem.system.conditions)
        self.notes: dict[str, str] = {}
        self.needs_direct_solves = False  # set once the errors of iterative ones would grow into the answer
        self.has_sunk = False  # whether `advance` returned because a row came near its floor
        self.pause_at = math.inf  # `advance` returns after the step that reaches this time, if not before

    @property
    @abstractmethod
    def t(self) -> float: ...

    @abstractmethod
    def begin(self) -> None:
        """Start from the initial values."""

    @abstractmethod
    def advance(self, stop: float, times: np.ndarray) -> Iterator[np.ndarray]:
        """Step toward `stop` for a moment, and yield the states at those of `times` that were passed.

        They are the caller's to keep. Output never moves a step. A failure raises SolveError and leaves the scheme
        at its last good step.
        """

    @abstractmethod
    def restart(self, jumped: bool = False) -> None:
        """The equations jump now; with `jumped`, the state has too."""

    @abstractmethod
    def rate(self, side: int) -> np.ndarray:
        """The state's time derivative just before now (-1) or just after (+1)."""

    @abstractmethod
    def look_ahead(self) -> Present:
        """The terms just after now, and after a restart. `conditions` takes note of theirs."""

    @abstractmethod
    def speeds(self) -> np.ndarray | None:
        """The state's time derivative, as far as it is at hand."""

    @abstractmethod
    def statistics(self) -> dict[str, int]: ...

    def remarks(self) -> list[str]:
        """Warnings about the run so far."""
        return []

    @abstractmethod
    def memory(self) -> dict[str, np.ndarray]:
        """All that the scheme needs to go on, with nodes in the mesh's order."""

    @abstractmethod
    def recall(self, memory: Mapping[str, np.ndarray]) -> None:
        """Instead of `begin`."""

    def limit_next_step(self, length: float) -> None:  # noqa: B027
        """After a restart, if the steps adapt."""

    def solve_directly(self) -> None:
        """Use elimination for all linear solves from now on."""
        self.needs_direct_solves = False

    def assume(self, truths: np.ndarray) -> None:
        """Go on as if the events' conditions had these verdicts now."""
        self.conditions.truths = truths

    def floors(self) -> np.ndarray:
        """For each row, the size below which the scheme does not control its error."""
        return np.full(len(self.extremes), SMALLEST)

    def present(self) -> Present:
        return Present(self.problem, self.past, self.t - self.problem.timeline.resolution, self.state)

    def peaks(self) -> np.ndarray:
        """For each row, its largest size at the end of an earlier step."""
        return np.maximum(self.extremes[:, HIGHEST], -self.extremes[:, LOWEST])

    def largest(self) -> np.ndarray:
        """With the present state, which an event may have set."""
        return np.maximum(self.peaks(), np.abs(self.state).max(axis=1))

    def note_thin_layer(self) -> None:
        """The history keeps such a layer only roughly, which matters if a delayed term acts about as fast."""
        if not self.past.nodes or "layer" in self.notes:
            return
        now, rates = self.present(), self.problem.system.rates
        now.delayed = self.largest()[[tap.value.row for tap in self.past.nodes], None]
        fed = now.rows(rates)
        now.delayed = now.delayed / 2
        moved = np.nan_to_num(np.abs(fed - now.rows(rates))).max(axis=1) * self.problem.timeline.resolution
        if (moved > 1e-5 * np.maximum(self.largest(), np.abs(now.delayed).max())).any():
            self.notes["layer"] = (
                f"at {self.problem.timeline.describe(self.t)} the solution changes within 1e-10 of the run, and a "
                "delayed term acts about as fast. What a delay brings back of that change may be wrong. Write it "
                "as an event, or slow it."
            )

    def note_once(self, topic: str, message: str) -> None:
        self.notes.setdefault(topic, message)
