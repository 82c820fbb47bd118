"""Published inequalities that a built-in model lists for its parameters."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from spatialdde.case.case import Case
from spatialdde.model.builtin import builtin_model
from spatialdde.model.expressions.build import build
from spatialdde.model.expressions.evaluate import evaluate
from spatialdde.model.expressions.graph import SOLUTION, TIME, Node, const, state, total
from spatialdde.model.kernels import bulk
from spatialdde.model.switches import switches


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


def conditions(case: Case, only_warning: bool = False) -> list[Condition]:
    """None apply to a model whose equations the case has changed, nor to state-dependent parameters."""
    model = case.spec.model
    if model.name is None or model.reaction or model.equations or model.define:
        return []
    entries = builtin_model(model.name).get("conditions", [])
    found = (_condition(case, entry) for entry in entries if entry.get("warn") or not only_warning)
    return [condition for condition in found if condition is not None]


def _condition(case: Case, entry: Mapping[str, Any]) -> Condition | None:
    """With `kernel`, the entry may use that kernel's `mean_delay`. With `or_equal`, equality passes."""
    equations = case.equations
    if entry.get("kernel") in equations.kernels.without_weights:
        return None

    def lookup(name: str) -> Node:
        return _mean_delay(case, entry["kernel"]) if name == "mean_delay" else equations.scope.lookup(name)

    sides = [build(entry[side], lookup) for side in ("left", "right")]
    if (sides[0].varies | sides[1].varies) & SOLUTION:
        return None
    worst = []
    for t in _times(case, sides):
        left, right = map(np.ravel, np.broadcast_arrays(*evaluate(sides, equations.values, t)))
        node = np.argmax(left - right)
        worst.append((float(left[node]), float(right[node])))
    low, high = max(worst, key=lambda pair: pair[0] - pair[1])
    holds, sign = (low <= high, "<=") if entry.get("or_equal") else (low < high, "<")
    formula, meaning = f"{entry['left']} {sign} {entry['right']}", entry["holds" if holds else "fails"]
    return Condition(entry["name"], formula, low, high, holds, meaning, entry.get("warn", False))


def _times(case: Case, sides: list[Node]) -> list[float]:
    """With each time of a schedule, so that a short spell is not stepped over."""
    start, end = case.timeline.start, case.timeline.end
    if not (sides[0].varies | sides[1].varies) & TIME:
        return [start]
    changes = {each.time for each in switches(sides, case.equations.values, start, end) if each.time < end}
    # A switch at the very end never acts.
    return [*np.linspace(start, end - 10 * case.timeline.resolution, 201), *changes]


def _mean_delay(case: Case, kernel: str) -> Node:
    section, scope = case.spec.kernels[kernel], case.equations.scope

    if section.type not in ("uniform", "weights"):
        return const(bulk(scope.calls.kernels.average(state(0), kernel), scope.values)[0])

    def number(formula: Any) -> Node:
        return scope.expression(("kernels", kernel), formula)

    if section.type == "uniform":
        return (number(section.low) + number(section.high)) / const(2)
    weights, delays = ([number(each) for each in part or ()] for part in (section.weights, section.delays))
    return total(weight * delay for weight, delay in zip(weights, delays, strict=True)) / total(weights)
