"""The history before the start, as polynomial pieces, so that the solvers read one kind of past only."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from spatialdde.errors import InputError
from spatialdde.model.expressions.evaluate import evaluate, evaluate_rows
from spatialdde.model.expressions.graph import Node, T, ordered
from spatialdde.model.switches import Switch, peaks, switches, turns
from spatialdde.solver.history.store import Piece
from spatialdde.solver.kernels.history import MOST_KNOTS
from spatialdde.solver.space.problem import Problem

_NEAR_END = 1 - 1e-5  # of a piece, which runs from -1 to 1
_STEEPEST, _FINEST = 1e3, 256  # a piece's largest over its least value; the parts that small values may take
_LEAST_JUMP = 1e-6  # of the values beside it
_MOST_PIECES = 20_000
_LOOKS = 100, 2000  # at a Python function: on a large mesh, and on a small one
_NUMBERS_AT_ONCE = 2**22


def tabulate(
    problem: Problem, rows: Sequence[int], begin: float, end: float
) -> tuple[list[Piece], list[Switch]]:
    """Pieces that match the history of `rows` from `begin` to `end`, and the switches in that span."""
    roots = [problem.system.history[row] for row in rows]
    found = switches(roots, problem.values, begin, end) + peaks(roots, problem.values, begin, end)
    functions = [root for root in roots if any(each.op == "function" for each in ordered([root]))]
    found += [each for root in functions for each in _turns_of(problem, root, begin, end)]
    pieces, inner, rough = _tabulated(problem, rows, begin, end, found)
    if functions:
        edges = np.array([high for high, _, _ in pieces[:-1]])
        spans = np.concatenate([rough, edges[:, None] + problem.timeline.resolution * np.array([-1, 1])])
        if hidden := _jumps_within(problem, roots, spans):
            pieces, inner, _ = _tabulated(problem, rows, begin, end, found + hidden)
    return pieces, inner


def _turns_of(problem: Problem, root: Node, begin: float, end: float) -> list[Switch]:
    """Of a Python function, summed over the nodes. A piece that ends there cannot pass over a pulse."""
    count = int(np.clip(_NUMBERS_AT_ONCE // problem.width, *_LOOKS))
    times = begin + (end - begin) * (np.arange(count) + 0.5) / count
    sums = [np.abs(evaluate_rows([root], problem.values, problem.width, t)).sum() for t in times.tolist()]
    return turns(times, np.array(sums))


def _jumps_within(problem: Problem, roots: Sequence[Node], spans: np.ndarray) -> list[Switch]:
    """A Python function hides its jumps. Each span is halved toward its larger change, which a jump keeps.

    It is a jump if the relative change stays above max(1/8 of the first, 1e-6) down to 1/16 of the resolution.
    """

    def values(t: float) -> np.ndarray:
        return evaluate_rows(roots, problem.values, problem.width, t)

    found = []
    for low, high in spans.tolist():
        before, after = values(low), values(high)
        sizes = np.maximum(np.abs(before), np.abs(after)).max(axis=1, keepdims=True) + 1e-300
        first = change = (np.abs(after - before) / sizes).max()
        while high - low > problem.timeline.resolution / 16 and change > max(first / 8, _LEAST_JUMP):
            between = values(middle := (low + high) / 2)
            if not low < middle < high:
                break
            left, right = ((np.abs(between - each) / sizes).max() for each in (before, after))
            low, high, before, after = (
                (low, middle, before, between) if left > right else (middle, high, between, after)
            )
            change = max(left, right)
        if change > max(first / 8, _LEAST_JUMP):
            found.append(Switch(high, True, T))
    return found


def _tabulated(
    problem: Problem, rows: Sequence[int], begin: float, end: float, found: list[Switch]
) -> tuple[list[Piece], list[Switch], np.ndarray]:
    """Each piece is halved until its Chebyshev series has converged, and keeps only the terms that it needs.

    The series sum c_k T_k passes through 8 Chebyshev points. It has converged once |c_6| and |c_7| are at most
    max(tolerance / 100, 2e-14) max |c_k|. In a piece of at most 1/256 of the whole, that maximum counts as at least
    1e-3 of the largest so far. A wider one of degree 3 or more is also halved if its values span a factor over 1e3.

    Also returns the spans of those that became too narrow to halve first.
    """
    timeline, system = problem.timeline, problem.system
    margin, unresolved = 16 * timeline.resolution, [np.empty((0, 2))]
    inner = sorted(
        (each for each in found if begin + margin < each.time < end - margin), key=lambda each: each.time
    )
    edges = np.array([begin, *(each.time for each in inner), end])
    pending = np.array(list(pairwise(edges[np.diff(edges, prepend=-np.inf) > margin])) or [(begin, end)])
    accuracy, narrowest = max(1e-2 * timeline.rtol, 2e-14), 64 * max(timeline.resolution, 1e-13 * abs(begin))
    if timeline.scheme in ("bdf2", "backward-euler"):
        accuracy, narrowest = max(1e-2 * problem.case.spec.solver.tolerance, 2e-14), (timeline.step or 0) / 4
    at_once = max(1, _NUMBERS_AT_ONCE // (MOST_KNOTS * len(rows) * problem.width))
    done: list[tuple[np.ndarray, np.ndarray]] = []
    largest = np.zeros(len(rows))
    while len(pending):
        spans, pending = pending[:at_once], pending[at_once:]
        samples = _sample(problem, rows, spans)
        series = np.einsum("tk,pkcn->ptcn", _to_series(), samples[:, :MOST_KNOTS])
        sizes = np.abs(series).max(axis=3)
        ends = np.einsum(
            "et,ptcn->pecn", chebyshev.chebvander([-_NEAR_END, _NEAR_END], MOST_KNOTS - 1), series
        )
        missed = np.abs(ends - samples[:, MOST_KNOTS:]).max(axis=(1, 3))  # as of a pulse between the points
        sizes[:, -1] = np.maximum(sizes[:, -1], missed / 10)
        largest = np.maximum(largest, sizes.max(axis=(0, 1)))
        own = sizes.max(axis=1, keepdims=True)
        matters, plainly = (
            (sizes > accuracy * each).any(axis=2) for each in (own, np.maximum(own, 1e-3 * largest))
        )
        # Small values may matter later, so a piece is exact relative to its least. Not beside a zero, for long.
        heights, widths = np.abs(samples).max(axis=3), np.diff(spans).ravel()
        steep = (heights.max(axis=1) > _STEEPEST * heights.min(axis=1)).any(axis=1) & matters[:, 3:].any(
            axis=1
        )
        fine = (matters[:, -2:].any(axis=1) | steep) & (widths > (end - begin) / _FINEST)
        rough = (plainly[:, -2:].any(axis=1) | fine) & (widths > narrowest)
        unresolved.append(spans[plainly[:, -2:].any(axis=1) & ~rough])
        terms = (matters * np.arange(MOST_KNOTS)).max(axis=1) + 1
        done += [(spans[k], series[k, : min(terms[k], MOST_KNOTS - 1)]) for k in np.flatnonzero(~rough)]
        low, high = spans[rough].T
        pending = np.concatenate([pending, np.c_[low, (low + high) / 2], np.c_[(low + high) / 2, high]])
        if len(done) + len(pending) > _MOST_PIECES:
            raise InputError(
                f"[history]: varies too quickly to follow from t = {begin:.6g}. Smooth it, or let the delays reach "
                "less far back, as by a kernel's `tail`."
            )
    done.sort(key=lambda piece: piece[0][0])
    integrals = [k for k, row in enumerate(rows) if row in system.integrals]
    return _as_pieces(done, integrals), inner, np.concatenate(unresolved)


def _sample(problem: Problem, rows: Sequence[int], spans: np.ndarray) -> np.ndarray:
    times = (
        spans.mean(axis=1, keepdims=True)
        + np.diff(spans) / 2 * np.r_[_points(MOST_KNOTS), -_NEAR_END, _NEAR_END]
    ).reshape(-1, 1)
    samples = np.empty((len(times), len(rows), problem.width))
    for channel, numbers in enumerate(
        evaluate([problem.system.history[row] for row in rows], problem.values, times)
    ):
        samples[:, channel] = numbers
    if not np.isfinite(samples).all():
        when, channel, column = np.argwhere(~np.isfinite(samples))[-1]
        raise InputError(
            f"[history] {problem.system.names[rows[channel]]}: is {samples[when, channel, column]} at "
            f"t = {times[when, 0]:.6g}{problem.place(column)}, where a delay needs a finite number."
        )
    return samples.reshape(len(spans), -1, len(rows), problem.width)


def _as_pieces(done: list[tuple[np.ndarray, np.ndarray]], integrals: list[int]) -> list[Piece]:
    """The history of an integral row is its slope. Integrate that backward, from 0 at the end.

    U(t) = -(the integral of the history from t to the end), term by term in the Chebyshev series.
    """
    pieces: list[Piece] = []
    level: Any = 0.0
    for (low, high), series in reversed(done):
        if integrals:
            integrated = chebyshev.chebint(series[:, integrals], lbnd=1, scl=(high - low) / 2)
            integrated[0] += level
            level = chebyshev.chebval(-1, integrated)
            series = np.concatenate([series, np.zeros_like(series[:1])])
            series[: len(integrated), integrals] = integrated
        times = (low + high) / 2 + (high - low) / 2 * _points(len(series))
        values = _from_series(len(series)) @ series.reshape(len(series), -1)
        pieces.append((high, times, values.reshape(series.shape)))
    return pieces[::-1]


@cache
def _points(count: int) -> np.ndarray:
    """Chebyshev points of the first kind: x_k = -cos(pi (k + 1/2) / count), from k = 0."""
    return chebyshev.chebpts1(count)


@cache
def _from_series(count: int) -> np.ndarray:
    return chebyshev.chebvander(_points(count), count - 1)


@cache
def _to_series() -> np.ndarray:
    return np.linalg.inv(_from_series(MOST_KNOTS))
