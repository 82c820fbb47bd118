"""What to say when an analysis freezes rates that change in time."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from spatialdde.case.case import Case
from spatialdde.model.evaluate import evaluate
from spatialdde.model.graph import SOLUTION, TIME, Node, T, ordered
from spatialdde.model.switches import switches

_TURNS = 4  # of a stepwise rate, from which it is taken for a season


def frozen_note(case: Case, moment: str) -> list[str]:
    changes = any(term.varies & TIME for term in case.equations.system.terms)
    return [f"Schedules, and all else that changes in time, are frozen at {moment}."] * changes


def season_warning(case: Case, moment: str) -> list[str]:
    """A rate that holds for a long spell may be frozen. One that keeps changing may not."""
    terms = case.equations.system.terms
    parts = ordered(terms, lambda each: each.op != "past" and bool(each.varies & SOLUTION))
    of_time = [each for each in parts if each.varies & TIME and not each.varies & SOLUTION]
    if not (_flows(terms) or any(_turns(case, each) >= _TURNS for each in of_time)):
        return []
    return [
        f"a rate keeps changing in time, as with the seasons, and is frozen at {moment}. The "
        "result holds for that moment only: over a whole cycle a disturbance may grow or die out regardless. "
        "Check with a run."
    ]


def _flows(terms: Sequence[Node]) -> bool:
    """Whether the time enters other than through switches, or through delays, which have their own warning."""
    flowing = {T}
    for each in ordered(terms):
        moving = each.args[1:] if each.op == "table" else each.args
        if each.op not in ("lt", "le", "eq", "past") and flowing.intersection(moving):
            flowing.add(each)
    return not flowing.isdisjoint(terms)


def _turns(case: Case, rate: Node) -> int:
    timeline, values = case.timeline, case.equations.values
    edges = np.array(
        [timeline.start, *(s.time for s in switches([rate], values, timeline.start, timeline.end))]
    )
    middles = (edges + np.append(edges[1:], timeline.end))[:200] / 2
    changes = np.sign(np.diff([np.mean(evaluate([rate], values, t)[0]) for t in middles]))
    return int(np.count_nonzero(np.diff(changes[changes != 0])))
