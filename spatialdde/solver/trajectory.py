"""States and their derivatives at chosen times, without a run's bookkeeping: for analysis and fitting."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from spatialdde.case.case import Case
from spatialdde.model.expressions.evaluate import evaluate
from spatialdde.model.expressions.graph import DYNAMIC, ordered
from spatialdde.solver.derivatives.moving_jumps import moving_jumps
from spatialdde.solver.derivatives.quotients import Quotients
from spatialdde.solver.simulation import Simulation
from spatialdde.solver.space.problem import Problem


class Trajectory(NamedTuple):
    values: np.ndarray  # (times, species, points)
    derivatives: np.ndarray  # (times, species, points, keys)
    warnings: list[str]  # of the runs
    derivative_warnings: list[str]


def differentiable_keys(case: Case) -> dict[str, float]:
    """The dotted keys that the solution depends on, each with the size of its value (1 if zero or moving)."""
    system, sizes = case.equations.system, {}
    entries = [each for each in ordered(system.expressions) if each.op in ("input", "named")]
    for entry in entries:
        is_number = not entry.varies & DYNAMIC and not (case.equations.values.functions and entry.varies)
        sizes[entry.value] = (
            float(np.abs(evaluate([entry], case.equations.values)[0]).max()) if is_number else 0.0
        )
    return {key: size or 1.0 for key, size in sizes.items()}


def trajectory(
    case: Case,
    times: np.ndarray,
    keys: Mapping[str, float] | None = None,
    *,
    inputs: Mapping[str, float] | None = None,
    observe: Any = None,
) -> Trajectory:
    """Solve at the increasing `times`, with the derivatives by `keys`, each given with its typical size.

    The points are the nodes; or the rows of the matrix `observe`, which is applied to each field as it comes.
    `inputs` replaces numbers of the case, by dotted key, without checking it again.
    """
    keys = keys or {}
    with case.named_errors():
        moves = moving_jumps(case, keys, inputs)
        values, found, warnings = _by_equations(
            case, times, {k: keys[k] for k in keys if k not in moves}, inputs, observe
        )
        quotients = Quotients(case, times, inputs, partial(_states, times=times, observe=observe))
        found |= {key: quotients.derivative(key, move) for key, move in moves.items()}
    derivatives = np.stack([found[key] for key in keys], axis=-1) if keys else np.empty((*values.shape, 0))
    return Trajectory(values, derivatives, list(dict.fromkeys(warnings)), quotients.warnings)


def _by_equations(
    case: Case, times: np.ndarray, keys: Mapping[str, float], inputs: Mapping[str, float] | None, observe: Any
) -> tuple[np.ndarray, dict[str, np.ndarray], list[str]]:
    species, values, derivatives, warnings = len(case.species), np.empty(0), [], []
    for k, seeds in enumerate(_directions(case, keys)):
        simulation = Simulation(Problem(case, seeds, inputs), estimates=k == 0)
        states = _states(simulation, times, observe)
        change = states[:, simulation.problem.system.base_rows :][:, :species]
        values = states[:, :species] if case.mesh else states[:, :species, :1]
        derivatives += [change] if case.mesh else np.split(change, change.shape[2], axis=2)
        warnings += simulation.warnings()
    found = {key: change / size for (key, size), change in zip(keys.items(), derivatives, strict=False)}
    return values, found, warnings


def _states(simulation: Simulation, times: np.ndarray, observe: Any) -> np.ndarray:
    case = simulation.problem.case
    return np.concatenate(
        [_observed(batch, case, observe) for batch in simulation.states(times) if len(batch)]
    )


def _directions(case: Case, keys: Mapping[str, float]) -> Iterator[Mapping[str, Any]]:
    """Without a mesh all directions run side by side. On one they run in turn, through the same kernels."""
    names: Sequence[str] = list(keys)
    changes = np.diag(list(keys.values())) if keys else np.empty((1, 0))
    if case.mesh is None and keys:
        yield dict(zip(names, changes, strict=True))
    else:
        yield from (dict(zip(names, change.tolist(), strict=True)) for change in changes)


def _observed(batch: np.ndarray, case: Case, observe: Any) -> np.ndarray:
    if observe is None or case.mesh is None:
        return batch
    return (observe @ batch.reshape(-1, batch.shape[2]).T).T.reshape(*batch.shape[:2], -1)
