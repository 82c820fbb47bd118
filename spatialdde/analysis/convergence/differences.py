"""Solving several levels of one case side by side, and measuring how they differ.

The levels advance together, so that no field is kept beyond the moment of its comparison.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from spatialdde.case.case import Case
from spatialdde.errors import InputError, SolveError
from spatialdde.model.expressions.evaluate import evaluate
from spatialdde.model.expressions.graph import SOLUTION
from spatialdde.solver.simulation import Simulation
from spatialdde.solver.space.problem import Problem

_BLOCK = 200_000  # numbers of the finest level that are compared at once


class Measured(NamedTuple):
    """Norms are in L2 over time and space, one for each species."""

    totals: np.ndarray  # (times, species)
    norm: np.ndarray
    to_next: np.ndarray  # the norm of the difference from the next level; zero for the last
    to_finest: np.ndarray
    to_twin: np.ndarray  # zero for a level with no twin
    to_exact: np.ndarray  # zero for a species with no exact solution
    statistics: dict[str, int]
    warnings: list[str]


def time_weights(times: np.ndarray) -> np.ndarray:
    """Of the trapezoidal rule: w_k = (t_(k+1) - t_(k-1)) / 2, and half an interval at either end."""
    return np.convolve(np.diff(times), [0.5, 0.5])


def relative(differences: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """A species that is zero, or lost in rounding, is measured against the largest."""
    largest = sizes.max() or 1.0
    return differences / np.where(sizes > 1e-14 * largest, sizes, largest)


def relative_difference(times: np.ndarray, totals: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """sqrt(∫ (C - C_ref)² dt / ∫ C_ref² dt) for each column C: eq. 72 and 74 of Viguerie 2020."""
    weights = time_weights(times)
    return relative(np.sqrt(weights @ (totals - reference) ** 2), np.sqrt(weights @ reference**2))


def measure(cases: Sequence[Case], twin: Case | None, show: Callable[[float], None]) -> list[Measured]:
    """Fields on two meshes are compared at the coarser one's nodes, which the finer one lists first.

    |e|^2 = sum_k w_k sum_i m_i e(t_k, x_i)^2, with the trapezoidal weights w and the nodes' sizes m. Between two
    levels it is at least sum_k w_k (the difference of their totals)^2 / sum(m).
    `twin` is the last level but one with other solver settings.
    """
    times, species, last = cases[0].timeline.outputs, len(cases[0].species), len(cases) - 1
    masses = [case.mesh.node_sizes if case.mesh else np.ones(1) for case in cases]
    _exact(cases[0], times[:1])  # any fault in it is found before the work
    simulations = [Simulation(Problem(case)) for case in cases]
    length = max(1, _BLOCK // (species * len(masses[-1])))
    streams = [_blocks(each, times, length, level) for level, each in enumerate(simulations)]
    streams += [_blocks(Simulation(Problem(twin)), times, length, last - 1)] if twin else []
    totals, squares = np.empty((len(cases), len(times), species)), np.zeros((len(cases), 5, species))
    weights = time_weights(times)
    for count, blocks in enumerate(zip(*streams, strict=True)):
        span = slice(count * length, (count + 1) * length)
        for level, (case, mass, block) in enumerate(zip(cases, masses, blocks, strict=False)):
            finer, finest = (blocks[k][..., : len(mass)] for k in (min(level + 1, last), last))
            totals[level, span] = block @ mass
            for kind, other in enumerate(
                (0.0, finer, finest, blocks[-1] if twin and level == last - 1 else block)
            ):
                squares[level, kind] += weights[span] @ ((block - other) ** 2 @ mass)
            for row, exact in _exact(case, times[span]).items():
                squares[level, 4, row] += weights[span] @ ((block[:, row] - exact) ** 2 @ mass)
        show((times[span][-1] - times[0]) / (times[-1] - times[0]))
    # The coarse nodes may miss what lies between them, but a difference of the totals bounds that from below.
    for level in range(last):
        for kind, other in ((1, level + 1), (2, last)):
            least = weights @ (totals[level] - totals[other]) ** 2 / masses[level].sum()
            squares[level, kind] = np.maximum(squares[level, kind], least)
    return [
        Measured._make([sums, *norms, each.scheme.statistics(), each.warnings()])
        for sums, norms, each in zip(totals, np.sqrt(squares), simulations, strict=True)
    ]


def _blocks(simulation: Simulation, times: np.ndarray, length: int, level: int) -> Iterator[np.ndarray]:
    """The species at `length` of the times at once, as (times, species, nodes)."""
    case, waiting, count = simulation.problem.case, [], 0
    try:
        for batch in filter(len, simulation.states(times)):
            waiting.append(batch[:, : len(case.species)].copy())
            count += len(batch)
            while count >= length:
                joined = waiting[0] if len(waiting) == 1 else np.concatenate(waiting)
                waiting, count = [joined[length:]], count - length
                yield joined[:length]
    except SolveError as failure:
        raise SolveError(f"{case.origin.label}: on level {level + 1} of the study, {failure}") from None
    if count:
        yield np.concatenate(waiting)


def _exact(case: Case, times: np.ndarray) -> dict[int, np.ndarray]:
    found = {}
    for name, formula in case.equations.exact.items():
        place = f"{case.origin.label}: [exact] {name}"
        if formula.varies & SOLUTION:
            raise InputError(f"{place}: uses a species. Write it in t, x, y and the parameters alone.")
        values = evaluate([formula], case.equations.values, times[:, None])[0]
        if not np.isfinite(values).all():
            raise InputError(f"{place}: is not a finite number at every node and output time. Correct it.")
        found[case.species.index(name)] = values
    return found
