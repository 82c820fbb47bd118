"""The times of schedules at which nothing changes. Steps pass over them, as if they were not listed."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from spatialdde.model.expressions.evaluate import evaluate
from spatialdde.model.expressions.graph import DYNAMIC, Node, keys_in, ordered, table_parts
from spatialdde.model.switches import Switch, clock_and_levels, is_clock, switches
from spatialdde.solver.space.problem import Problem

_ROUNDING = 1e-13  # as between the slopes of two pieces of one straight line


def changes(roots: Sequence[Node], problem: Problem) -> list[Switch]:
    """The `switches` during the run, less the idle ones."""
    timeline = problem.timeline
    found = switches(roots, problem.values, timeline.start, timeline.end)
    idle = set(_idle(tuple(roots), problem)) if found else ()
    return [each for each in found if (each.clock, each.level) not in idle]


def _idle(roots: tuple[Node, ...], problem: Problem) -> Iterator[tuple[Node, Node]]:
    """The clocks and levels at which every table has the same option on both sides.

    The sensitivity equations have tables of their own, so a derivative by one of two equal values keeps its stop.
    For the same reason, the runs of a difference quotient keep those whose options hold the key that they vary.
    """
    tables, bases, others = _schedules(roots)
    verdicts: dict[tuple[Node, Node], bool] = defaultdict(lambda: True)
    for table in tables:
        clock, options, levels = table_parts(table.args)
        values = evaluate(options, problem.values)
        for k, level in enumerate(levels):
            verdicts[clock, level] = (
                verdicts[clock, level]
                and (table in bases or _are_equal(values[k], values[k + 1]))
                and not (problem.varied and problem.varied in keys_in(options[k : k + 2]))
            )
    return (place for place, is_idle in verdicts.items() if is_idle and place not in others)


def _are_equal(before: Any, after: Any) -> bool:
    close = abs(after - before) <= _ROUNDING * abs(before)
    return bool(close.all() if isinstance(close, np.ndarray) else close)


@lru_cache(maxsize=64)
def _schedules(roots: tuple[Node, ...]) -> tuple[list[Node], set[Node], set[tuple[Node, Node]]]:
    """The tables of time, those among them that need not agree, and the places where anything else switches.

    A linear schedule is base + slope (t - since), with a table for each. It is continuous, so its slope decides.
    """
    parts = ordered(roots)
    tables = [
        each
        for each in parts
        if each.op == "table"
        and is_clock(each.args[0])
        and not any(option.varies & DYNAMIC for option in table_parts(each.args)[1])
    ]
    plain, bases = set(tables), set()
    for each in parts:
        if each.op == "add" and each.args[1].op == "mul" and each.args[1].args[1].op == "sub":
            base, (slope, elapsed) = each.args[0], each.args[1].args
            clock, since = elapsed.args
            if plain.issuperset((base, slope, since)) and all(
                table_parts(table.args)[::2] == (clock, table_parts(since.args)[1][1:])
                for table in (base, slope, since)
            ):
                bases |= {base, since}
    rest = filter(None, (clock_and_levels(each) for each in parts if each not in plain))
    others = {(clock, level) for clock, levels in rest for level in levels}
    return tables, bases, others
