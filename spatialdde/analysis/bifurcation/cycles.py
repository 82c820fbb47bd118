"""The stable cycles beside a diagram's branches, from runs."""

from __future__ import annotations

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from spatialdde.analysis.bifurcation.segment import Station
from spatialdde.analysis.stability.following import MeshBranch
from spatialdde.analysis.stability.sparse.eigenfunctions import eigenfunctions
from spatialdde.errors import InputError, SolveError
from spatialdde.solver.trajectory import trajectory

_PUSH, _AT_REST, _SETTLED = 0.05, 1e-3, 5e-3  # of a species' size, or of its swing
_WINDOW, _SAMPLES, _SHORTEST, _LONGEST = 6, 500, 40, 700  # in periods, but for the samples of a window


class Cycle(NamedTuple):
    """By species: the range over time of its largest value. An irregular oscillation has one too."""

    value: float
    low: dict[str, float]
    high: dict[str, float]


class _Seed(NamedTuple):
    """`growth` is that of an oscillation about the state `beside`, if the run starts at one."""

    fields: np.ndarray
    scales: np.ndarray
    period: float
    growth: float = np.inf
    beside: np.ndarray | None = None


def cycles_of(branch: MeshBranch, paths: list[list[Station]], values: np.ndarray) -> list[Cycle]:
    """A run starts beside a state that an oscillation leaves, or else where a neighbour's run peaked.

    The second way follows a cycle past a subcritical Hopf point, to where the steady state is stable too.
    """
    found: dict[int, tuple[Cycle, _Seed] | None] = {}
    unsettled: list[float] = []
    pending = [(k, seed) for k, value in enumerate(values) if (seed := _beside_a_state(paths, value))]
    while pending:
        k, seed = pending.pop(0)
        if 0 <= k < len(values) and k not in found:
            found[k] = result = _run(branch, values[k], seed, unsettled)
            pending += [(k + way, result[1]) for way in (-1, 1)] if result else []
    if unsettled:
        places = ", ".join(f"{value:.4g}" for value in sorted(unsettled))
        branch.warn(
            f"no cycle is drawn at {branch.keys[0]} = {places}, where the run failed, did not settle, or "
            "swung by less than a thousandth of the species' size."
        )
    return [result[0] for _, result in sorted(found.items()) if result]


def _beside_a_state(paths: list[list[Station]], value: float) -> _Seed | None:
    """Of the states there with a growing oscillation, the least unstable."""
    choices = []
    for before, after in (pair for path in paths for pair in pairwise(path)):
        if (before.point.values[0] - value) * (after.point.values[0] - value) <= 0:
            station = max(before, after, key=lambda each: each.roots.real.max(initial=-np.inf))
            choices += [station] if station.unstable and station.roots[0].imag else []
    if not choices:
        return None
    station = min(choices, key=lambda each: each.unstable)
    rest, root = station.point.rest, station.roots[0]
    shape = eigenfunctions(rest.linear, root)[0].real.reshape(rest.state.shape)
    pushed = rest.state + _PUSH * shape / rest.size_of(shape)
    pushed = np.where(rest.state.min(axis=1, keepdims=True) >= 0, np.abs(pushed), pushed)
    fields = rest.equations.fields_of(pushed)
    return _Seed(fields, rest.scales[: len(fields)], 2 * np.pi / abs(root.imag), root.real, rest.fields)


def _run(branch: MeshBranch, value: float, seed: _Seed, unsettled: list[float]) -> tuple[Cycle, _Seed] | None:
    """It has settled when the swings agree in two windows, a quarter of the run apart."""
    case = branch.changed(np.array([value]))
    initial = {
        name: field if case.mesh else float(field[0])
        for name, field in zip(case.species, seed.fields, strict=True)
    }
    periods = float(np.clip(10 / (seed.growth * seed.period), _SHORTEST, _LONGEST))
    start, scales = case.timeline.start, seed.scales
    while True:
        span, window = periods * seed.period, np.linspace(-_WINDOW * seed.period, 0, _SAMPLES)
        changes = {"initial": initial, "history": None, "output": None, "time.end": start + span}
        try:
            runnable = case.set(changes | {"time.step": None, "time.scheme": None})
            fields = trajectory(
                runnable, start + np.concatenate([0.75 * span + window, span + window])
            ).values
        except (InputError, SolveError):
            break
        earlier, last = np.split(fields / scales[:, None], 2)
        before, swings = (np.ptp(each, axis=0).max(axis=1) for each in (earlier, last))
        turns = np.diff(np.sign(np.diff(last.reshape(_SAMPLES, -1)[:, np.ptp(last, axis=0).argmax()]))).any()
        if swings.max() < _AT_REST and swings.max() <= before.max() + 1e-6:
            if seed.beside is not None and np.abs(last - seed.beside / scales[:, None]).max() < _PUSH:
                break  # that state is unstable, so there is a cycle too small to resolve
            return None
        # A slow growth shows only a share of the way that is left.
        if turns and np.abs(swings - before).max() < _SETTLED * swings.max() * min(
            1.0, seed.growth * span / 2
        ):
            tops, names = fields[_SAMPLES:].max(axis=2), case.species
            low, high = (
                dict(zip(names, each.tolist(), strict=True)) for each in (tops.min(axis=0), tops.max(axis=0))
            )
            peak = np.abs(last - last.mean(axis=0)).max(axis=(1, 2)).argmax()
            return Cycle(float(value), low, high), _Seed(fields[_SAMPLES + peak], scales, seed.period)
        if periods >= _LONGEST:
            break
        periods = min(4 * periods, _LONGEST)
    unsettled.append(value)
    return None
