"""The times at which an expression switches: schedules, and comparisons that depend on time alone."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from spatialdde.errors import InputError
from spatialdde.model.expressions.evaluate import Values, evaluate
from spatialdde.model.expressions.graph import (
    SEED,
    SOLUTION,
    SPACE,
    TIME,
    ZERO,
    Node,
    T,
    const,
    ordered,
    rewrite,
    table_parts,
)

_SAMPLES, _MOST_SAMPLES = 20_001, 10_000_000
_MOST_PEAKS = 2000  # a function with more keeps the steps short by itself


class Switch(NamedTuple):
    time: float
    jumps: bool  # or else only the slope changes
    clock: Node  # reaches `level` at `time`
    level: Node = ZERO


def switches(roots: Sequence[Node], values: Values, start: float, end: float) -> list[Switch]:
    """Those from `start` to `end`, in order of time."""
    found: list[Switch] = []
    for clock, levels, jumps in _clocks(tuple(roots)):
        numbers = np.array(evaluate(levels, values), dtype=float)
        times = crossings(clock, numbers.tolist(), values, start, end, [switch.time for switch in found])
        readings = evaluate([clock], values, np.array(times))[0] if times else ()
        nearest = np.searchsorted((numbers[1:] + numbers[:-1]) / 2, readings)
        found += (Switch(time, jumps, clock, levels[k]) for time, k in zip(times, nearest, strict=True))
    return sorted(found, key=lambda switch: switch.time)


def peaks(roots: Sequence[Node], values: Values, start: float, end: float) -> list[Switch]:
    """Where a smooth function of time turns. A step that lands there cannot leap over a pulse."""
    curves = _curves(tuple(roots))
    times = np.linspace(start, end, _SAMPLES if curves else 0)
    return [each for curve in curves for each in turns(times, evaluate([curve], values, times)[0])]


def turns(times: np.ndarray, samples: np.ndarray) -> list[Switch]:
    changes = np.diff(samples)
    moves = np.flatnonzero(
        np.abs(changes) > 1e-12 * np.abs(changes).max(initial=0.0, where=np.isfinite(changes))
    )
    found = moves[1:][np.diff(changes[moves] > 0)]
    return [Switch(t, False, T) for t in times[found].tolist() if len(found) <= _MOST_PEAKS]


def missed_by_grid(
    roots: Sequence[Node], values: Values, start: float, end: float, step: float, reads_midway: bool
) -> tuple[float, float]:
    """The largest shares of a smooth function of time that the steps miss: in the L1 norm, and in its mean.

    They see the straight line between its values, or with `reads_midway` the parabola.
    """
    golden = np.arange(_SAMPLES) * (math.sqrt(5) - 1) / 2 % 1  # in step with no period
    times = start + (end - start) * golden
    left = start + (times - start) // step * step
    right = np.minimum(left + step, end)
    shares = [(0.0, 0.0)]
    for curve in _curves(tuple(roots)):
        true, first, middle, last = (
            evaluate([curve], values, each)[0] for each in (times, left, (left + right) / 2, right)
        )
        with np.errstate(all="ignore"):
            part = (times - left) / (right - left)
            bend = 4 * part * (1 - part) * (middle - (first + last) / 2) if reads_midway else 0.0
            missed = (first + (last - first) * part + bend - true) / np.abs(true).sum()
            shares.append((np.abs(missed).sum(), abs(missed.sum())))
    return tuple(np.nanmax(shares, axis=0))


def crossings(
    clock: Node, levels: Sequence[float], values: Values, start: float, end: float, near: Sequence[float] = ()
) -> list[float]:
    """When `clock`, a function of time alone, passes any of the increasing `levels`.

    A clock that is not linear in time is sampled (also beside the times `near`) and then bisected.
    """
    if clock is T:
        return [level for level in levels if start <= level <= end]
    if _is_linear(clock):
        first, last = (float(evaluate([clock], values, t)[0]) for t in (start, end))
        if first == last:
            return []
        slope = (last - first) / (end - start)
        times = start + (np.array(levels) - first) / slope
        times -= (evaluate([clock], values, times)[0] - levels) / slope
        return times[(times >= start) & (times <= end)].tolist()

    def branch(times: np.ndarray) -> np.ndarray:
        return np.searchsorted(levels, evaluate([clock], values, times)[0] + 0 * times, side="right")

    beside = np.add.outer(near, 1e-9 * (end - start) * np.array([-1, 1])).ravel()
    count, seen = _SAMPLES, -1
    while True:  # finer and out of step, until no more changes appear
        samples = np.unique(np.clip(np.concatenate([np.linspace(start, end, count), beside]), start, end))
        before_refining, seen = seen, int(np.count_nonzero(np.diff(branch(samples))))
        if seen <= before_refining:
            break
        count = int(count * math.e)
        if count > _MOST_SAMPLES:
            raise InputError(
                "[time] end: a comparison of the time switches too often to follow. End earlier."
            )
    low, high, found = samples[:-1], samples[1:], []
    while (changes := branch(low) != branch(high)).any():
        low, limit = low[changes], high[changes]
        high, before = limit, branch(low)
        for _ in range(52):
            middle = (low + high) / 2
            same = branch(middle) == before
            low, high = np.where(same, middle, low), np.where(same, high, middle)
        found += high.tolist()
        low, high = high, limit
    return sorted(found)


def at_node(roots: Sequence[Node], values: Values, column: int) -> tuple[Node, ...]:
    """With each field as its number at that node."""
    return rewrite(
        roots, lambda old, _: const(values.fields[old.value][column]) if old.op == "field" else None
    )


def is_clock(expression: Node) -> bool:
    return bool(expression.varies & TIME) and not expression.varies & (SOLUTION | SPACE)


class Threshold(NamedTuple):
    """An expression changes its form where `clock` passes one of the fixed `levels`."""

    clock: Node
    levels: tuple[Node, ...]
    jumps: bool  # or else only the slope changes


@lru_cache(maxsize=256)
def thresholds(roots: tuple[Node, ...]) -> list[Threshold]:
    """All in the expressions, whatever their clocks depend on."""
    parts = ordered(roots)
    divisors = set(ordered(each.args[1] for each in parts if each.op == "div"))
    conditions = set(ordered((each.args[0] for each in parts if each.op == "where"), _is_not_a_comparison))
    found: dict[tuple[Node, tuple[Node, ...]], bool] = {}
    for each in parts:
        if not (place := clock_and_levels(each)):
            continue
        clock, levels = place
        # A corner makes a jump in abs(s) / s, and in where(max(s, 0), a, b).
        jumps = each.op in ("table", "lt", "le") or each in conditions or _is_a_sign(each, parts, divisors)
        found[clock, tuple(levels)] = found.get((clock, tuple(levels)), False) or jumps
    return [Threshold(clock, levels, jumps) for (clock, levels), jumps in found.items()]


def clock_and_levels(each: Node) -> tuple[Node, Sequence[Node]] | None:
    """Of an operation that changes its form."""
    if each.op == "table":
        return table_parts(each.args)[::2]
    if each.op in ("lt", "le", "min", "max", "abs"):
        return each.args[0] if each.op == "abs" else each.args[0] - each.args[1], (ZERO,)
    return None


def _is_not_a_comparison(each: Node) -> bool:
    return each.op not in ("lt", "le", "eq", "past")


def _is_a_sign(corner: Node, parts: list[Node], divisors: set[Node]) -> bool:
    inner = corner.args[0]
    if corner.op != "abs" or divisors.isdisjoint((corner, inner)):
        return False
    return any(
        each.op == "div"
        and {*_factors(each.args[0])} & {corner, inner}
        and {*_factors(each.args[1])} & {corner, inner}
        for each in parts
    )


def _factors(product: Node) -> list[Node]:
    return ordered([product], lambda each: each.op in ("mul", "neg"))


@lru_cache(maxsize=256)
def _clocks(roots: tuple[Node, ...]) -> list[Threshold]:
    return [each for each in thresholds(roots) if is_clock(each.clock)]


@lru_cache(maxsize=256)
def _curves(roots: tuple[Node, ...]) -> list[Node]:
    """The largest parts that depend on time alone, and not just through schedules and straight lines."""

    flowing = {T}
    curved: set[Node] = set()
    for each in ordered(roots):
        moving = [arg in flowing for arg in each.args]
        if any(moving) and each.op not in ("table", "lt", "le", "eq", "floor"):
            flowing.add(each)
            if not _keeps_linear(each.op, moving) or curved.intersection(each.args):
                curved.add(each)
    parts = ordered(roots, enter=lambda each: not is_clock(each) or bool(each.varies & SEED))
    return [part for part in parts if is_clock(part) and not part.varies & SEED and part in curved]


@lru_cache(maxsize=256)
def _is_linear(clock: Node) -> bool:
    steps = ((each.op, [bool(arg.varies & TIME) for arg in each.args]) for each in ordered([clock]))
    return all(_keeps_linear(op, moving) for op, moving in steps if any(moving))


def _keeps_linear(op: str, moving: list[bool]) -> bool:
    scales = (op == "mul" and not all(moving)) or (op == "div" and not moving[1])
    return scales or op in ("add", "sub", "neg", "named")
