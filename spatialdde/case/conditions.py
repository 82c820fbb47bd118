"""Published inequalities that a built-in model lists for its parameters."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from spatialdde.case.case import Case
from spatialdde.model.builtin import builtin_model
from spatialdde.model.evaluate import evaluate
from spatialdde.model.graph import SOLUTION, TIME


class Condition(NamedTuple):
    """`left < right`, at the time and the node where it comes closest to failing, or fails worst."""

    name: str
    formula: str
    left: float
    right: float
    holds: bool
    meaning: str
    warn: bool  # whether a run should say so when it fails

    def __str__(self) -> str:
        verdict = "holds" if self.holds else "fails"
        return f"{self.formula} {verdict} ({self.left:.4g} against {self.right:.4g}): {self.meaning}."


def conditions(case: Case) -> list[Condition]:
    """None apply to a model whose equations the case has changed, nor to state-dependent parameters."""
    model, equations = case.spec.model, case.equations
    if model.name is None or model.reaction:
        return []
    found = []
    for entry in builtin_model(model.name).get("conditions", []):
        sides = [equations.scope.expression(("model", "name"), entry[side]) for side in ("left", "right")]
        varies = sides[0].varies | sides[1].varies
        if varies & SOLUTION:
            continue
        worst = []
        for t in np.linspace(case.timeline.start, case.timeline.end, 201 if varies & TIME else 1):
            left, right = map(np.ravel, np.broadcast_arrays(*evaluate(sides, equations.values, t)))
            node = np.argmax(left - right)
            worst.append((float(left[node]), float(right[node])))
        left_value, right_value = max(worst, key=lambda pair: pair[0] - pair[1])
        holds = left_value < right_value
        formula, meaning = f"{entry['left']} < {entry['right']}", entry["holds" if holds else "fails"]
        found.append(
            Condition(
                entry["name"], formula, left_value, right_value, holds, meaning, entry.get("warn", False)
            )
        )
    return found
