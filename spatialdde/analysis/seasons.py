"""What to say when an analysis freezes rates that change in time."""

import numpy as np

from spatialdde.case.case import Case
from spatialdde.model.expressions.derivatives import partials
from spatialdde.model.expressions.evaluate import evaluate
from spatialdde.model.expressions.graph import SOLUTION, TIME, Node, T, ordered
from spatialdde.model.switches import switches

_SAMPLES = 32
_TURNS = 4  # of a stepwise rate, from which it is taken for a season


def frozen_note(case: Case, moment: str) -> list[str]:
    changes = any(term.varies & TIME for term in case.equations.system.terms)
    return [f"Schedules, and all else that changes in time, are frozen at {moment}."] * changes


def season_warning(case: Case, moment: str) -> list[str]:
    """A rate that holds for a long spell may be frozen. One that keeps changing may not."""
    parts = ordered(
        case.equations.system.terms, lambda each: each.op != "past" and bool(each.varies & SOLUTION)
    )
    of_time = [each for each in parts if each.varies & TIME and not each.varies & SOLUTION]
    if not any(_flows(case, each) or _turns(case, each) >= _TURNS for each in of_time):
        return []
    return [
        f"a rate keeps changing in time, as with the seasons, and is frozen at {moment}. The "
        "result holds for that moment only: over a whole cycle a disturbance may grow or die out regardless. "
        "Give its period to `stability` or `r0` with --period, or check with a run."
    ]


def _flows(case: Case, rate: Node) -> bool:
    """Whether it changes other than by switches."""
    timeline = case.timeline
    times = timeline.start + (timeline.end - timeline.start) * np.random.default_rng(0).random((_SAMPLES, 1))
    return bool(np.any(evaluate(partials([rate], T), case.equations.values, times)[0]))


def _turns(case: Case, rate: Node) -> int:
    timeline, values = case.timeline, case.equations.values
    edges = np.array(
        [timeline.start, *(s.time for s in switches([rate], values, timeline.start, timeline.end))]
    )
    middles = (edges + np.append(edges[1:], timeline.end))[:200] / 2
    changes = np.sign(np.diff([np.mean(evaluate([rate], values, t)[0]) for t in middles]))
    return int(np.count_nonzero(np.diff(changes[changes != 0])))
