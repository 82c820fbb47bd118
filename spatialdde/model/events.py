"""Events, and comparisons of totals over the mesh."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

from spatialdde.model.expressions.graph import ONE, OPERATOR, SOLUTION, ZERO, Node, rewrite, state
from spatialdde.model.expressions.spatial import is_uniform


class Event(NamedTuple):
    """At each of `times`, at each multiple of `every` after the start, or as `condition` turns true.

    All its `changes`, each a row and its new value, are computed from the state before any is made.
    """

    name: str
    times: tuple[Node, ...] = ()
    every: Node | None = None
    condition: Node | None = None
    changes: tuple[tuple[int, Node], ...] = ()
    stops: bool = False
    is_switch: bool = False  # made by `with_switches`, and not by the user

    @property
    def expressions(self) -> tuple[Node, ...]:
        return (
            *self.times,
            *filter(None, (self.every, self.condition)),
            *(value for _, value in self.changes),
        )


def is_a_truth(expression: Node) -> bool:
    """Whether it is made of inequalities, so that it is 0 or 1 for stretches of time."""
    if expression.op in ("named", "mul", "min", "max"):
        return all(map(is_a_truth, expression.args))
    if expression.op == "sub":
        return expression.args[0] is ONE and is_a_truth(expression.args[1])
    return expression.op in ("lt", "le")


def with_switches(
    roots: Sequence[Node], first_row: int, uniform_rows: Collection[int]
) -> tuple[tuple[Node, ...], list[Event]]:
    """Each comparison of totals or uniform rows becomes a row, from `first_row` on, that two events set to 1 and 0.

    So the schemes locate it.
    """
    events: list[Event] = []

    def rule(old: Node, args: tuple[Node, ...]) -> Node | None:
        if old.op not in ("lt", "le") or not is_uniform(old, uniform_rows):
            return None
        if not old.varies & (SOLUTION | OPERATOR):
            return None
        row = first_row + len(events) // 2
        for condition, value in ((old, ONE), (ONE - old, ZERO)):
            events.append(
                Event("a comparison of totals", condition=condition, changes=((row, value),), is_switch=True)
            )
        return state(row)

    return rewrite(roots, rule), events
