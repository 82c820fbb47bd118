"""From the state that a user gives to the one that is analysed, with a word where that is hardly the one meant."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from spatialdde.analysis.stability.equilibrium import Balance
from spatialdde.analysis.stability.steady.newton import Rest
from spatialdde.case.case import Case
from spatialdde.errors import SolveError
from spatialdde.solver.space.semidiscrete.equations import Semidiscrete

_PATTERNED = 0.1  # the range of a field that is meant as a pattern, over its size
_NEARER = "For another one, start nearer to it with --at or [initial], or with `steady --run`."


class Reached(NamedTuple):
    rest: Rest
    warnings: list[str]
    notes: list[str]


def rest_of(
    case: Case, fields: np.ndarray, t: float, is_lumped: bool = False, is_frozen: bool = True
) -> Rest:
    """`fields` has a number for each species, or one for each node too."""
    balance = Balance(case, t)
    fields = fields if fields.ndim == 2 else balance.spread(fields)
    return Rest.of(
        Semidiscrete(case, t, is_frozen, is_lumped), fields, balance.scales(np.abs(fields).max(axis=1))
    )


def steady_near(start: Rest) -> Reached:
    """By Newton's method, which finds unstable states too. If that loses what the start had, by steps in time."""
    start.equations.require_finite(start.residual)
    found, notes = start.newton(), []
    if found is None or _loss(start, found, is_gross=True):
        other = start.relaxed()
        if other is not None and (found is None or not _loss(start, other, is_gross=True)):
            ending = f"ended {_loss(start, found, is_gross=True)}" if found else "did not converge"
            found, notes = other, [f"Newton's method {ending}, so this state was reached by steps in time."]
    if found is None:
        raise SolveError(
            f"{start.equations.case.origin.label}: no steady state was found near "
            f"{describe_fields(start.by_name)}. A species may grow or pile up without end. If there is one, "
            "start nearer to it with --at or [initial], or from the end of a run with `steady --run`."
        )
    found.equations.check_diffusion(found.state)
    loss = loss_warnings(start, found)
    if found.is_uniform and not (loss or start.is_uniform):
        notes.append("The state is uniform, though the start was not. For a pattern, start nearer to one.")
    return Reached(found, loss, notes)


def loss_warnings(start: Rest, found: Rest) -> list[str]:
    loss = _loss(start, found, is_gross=False)
    return [f"the search ended {loss}, and the result is about that state. {_NEARER}"] * bool(loss)


def newly_negative(case: Case, before: np.ndarray, after: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Which species are so `after`, though neither `before` nor by declaration."""
    is_signed = np.isin(case.species, case.equations.scope.model.signed)
    return (before.min(axis=1) >= 0) & (after.min(axis=1) < -1e-6 * sizes) & ~is_signed


def _loss(start: Rest, found: Rest, is_gross: bool) -> str | None:
    """What the start had, and the state lacks. With `is_gross`, one species of several may die out."""
    case, before, after = start.equations.case, start.fields, found.fields
    gone = before.any(axis=1) & ~after.any(axis=1)
    is_negative = newly_negative(case, before, after, found.scales[: len(after)])
    had_a_pattern = (np.ptp(before, axis=1) > _PATTERNED * np.abs(before).max(axis=1)).any()
    if not (gone.any() or is_negative.any() or (had_a_pattern and found.is_uniform)) or _is_linear(
        start, found
    ):
        return None
    if gone.any() and not after.any():
        return "at zero"
    if is_negative.any():
        return f"where {case.species[is_negative.argmax()]} is negative"
    if had_a_pattern and found.is_uniform:
        return "at a uniform state, far from the profile that was given"
    return None if is_gross else f"where {case.species[gone.argmax()]} is zero"


def _is_linear(start: Rest, found: Rest) -> bool:
    """Between the two. If so, there is no other steady state to find."""
    first, second = start.jacobian.local, found.jacobian.local
    way = (found.state - start.state)[start.jacobian.rows]
    changes = start.jacobian.change(way), found.jacobian.change(way)
    is_same = abs(first - second).max() <= 1e-12 * abs(first).max()
    return bool(is_same and np.allclose(*changes, rtol=0, atol=1e-9 * np.abs(changes).max()))


def describe_fields(fields: Mapping[str, np.ndarray]) -> str:
    def of(name: str, field: np.ndarray) -> str:
        low, high = field.min() + 0.0, field.max() + 0.0
        is_level = high - low <= 1e-9 * max(-low, high)
        return f"{name} = {high:.8g}" if is_level else f"{name} from {low:.6g} to {high:.6g}"

    return ", ".join(map(of, fields, fields.values()))


def drift_warnings(rest: Rest) -> list[str]:
    return smearing_warnings(rest.equations.smeared(rest.state))


def smearing_warnings(names: list[str]) -> list[str]:
    return [
        f"the drift of {', '.join(names)} outweighs its diffusion across a cell, so the mesh adds diffusion of its "
        "own. The result holds for this mesh; refine it, and compare."
    ] * bool(names)
