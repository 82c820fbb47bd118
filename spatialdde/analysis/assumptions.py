"""What must hold for a reproduction number to mean what it says."""

from __future__ import annotations

from collections.abc import Collection, Iterator

import numpy as np

from spatialdde.analysis.linearise import Frozen
from spatialdde.analysis.next_generation import Generations


def broken_assumptions(
    generations: Generations, local: np.ndarray, skip: Collection[str]
) -> Iterator[tuple[str, str]]:
    """The kind and the description of each, except the kinds in `skip`."""
    for check in (_sources, _negative_infections, _removal):
        text = None if check.__name__ in skip else check(generations, local)
        if text:
            yield check.__name__, text


def _where(failing: np.ndarray) -> str:
    return f" at {failing.sum():,} of {len(failing):,} nodes" if len(failing) > 1 else ""


def _sources(generations: Generations, local: np.ndarray) -> str | None:
    rates = Frozen(generations.case, generations.rates, generations.t)
    failing = np.abs(rates.values(generations.healthy)) > 1e-10 * rates.sizes(generations.healthy)
    if not failing.any():
        return None
    return (
        f"{generations.names[failing.any(axis=1).argmax()]} changes even with nobody infected, so there is no "
        "disease-free state. The reproduction number leaves that source out; if it is another infected "
        "species, add that to [model.infections]."
    )


def _negative_infections(generations: Generations, local: np.ndarray) -> str | None:
    failing = (generations.f < -1e-9 * np.abs(generations.f).max()).any(axis=(1, 2))
    if not failing.any():
        return None
    return (
        f"the rate of new infections is negative{_where(failing)}, as with an Allee term below its threshold. "
        "The method assumes it is not; the largest real eigenvalue is given, which may be negative."
    )


def _removal(generations: Generations, local: np.ndarray) -> str | None:
    finite = np.isfinite(local) & (np.linalg.det(generations.v) != 0)
    stays = np.linalg.inv(generations.v[finite])
    failing = ~np.isfinite(local)
    failing[finite] = stays.min(axis=(1, 2), initial=0) < -1e-9 * np.abs(stays).max(axis=(1, 2), initial=0)
    if not failing.any():
        return None
    return (
        f"V is singular or its inverse has a negative entry{_where(failing)}: the infected are not all removed "
        "in time, and the local number has no meaning there. Check that [model.infections] lists every source."
    )
