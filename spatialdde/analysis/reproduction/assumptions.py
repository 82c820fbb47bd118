"""What must hold for a reproduction number to mean what it says."""

from collections.abc import Collection, Iterator

import numpy as np

from spatialdde.analysis.reproduction.next_generation import Generations
from spatialdde.analysis.stability.roots.characteristic import Characteristic
from spatialdde.analysis.stability.roots.rightmost import rightmost_roots
from spatialdde.analysis.stability.sparse.search import Search
from spatialdde.analysis.stability.steady.search import smearing_warnings
from spatialdde.solver.space.frozen import Frozen
from spatialdde.solver.space.linearisation import Term


def broken_assumptions(
    generations: Generations, local: np.ndarray, skip: Collection[str]
) -> Iterator[tuple[str, str]]:
    """The kind and the description of each, except the kinds in `skip`."""
    for check in (*_AT_EVERY_MOMENT, _removal, _delayed_removal, _delayed_growth):
        text = None if check.__name__ in skip else check(generations, local)
        if text:
            yield check.__name__, text


def fixed_assumptions(generations: Generations) -> list[str]:
    """Those that are broken and must hold at every moment of a cycle. The others are about rates that last."""
    return [text for check in _AT_EVERY_MOMENT if (text := check(generations, np.empty(0)))]


def growth_on_the_mesh(generations: Generations) -> str | None:
    """For a number below 1. A delayed loss may make the infected oscillate and grow, as no single node would."""
    _, new, block, _ = generations.on_the_mesh
    has_a_late_loss = bool(block.delayed) and (
        block.has_rest or any(block.parts[k].data.min(initial=0) < 0 for k in block.delayed)
    )
    has_tested_removal = block.is_local or new.has_rest or new.local.count_nonzero()  # in finding the number
    if has_tested_removal and not has_a_late_loss:
        return None
    with np.errstate(all="ignore"):
        roots = Search(block, 1, -1e-6 * block.unit).run().roots
    if not (roots.real > 0).any():
        return None
    return (
        f"the number is below 1, yet on this mesh the infected grow (root {max(roots, key=np.real):.4g}). "
        "The number is no threshold here; use `stability`."
    )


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


def _inflow(generations: Generations, local: np.ndarray) -> str | None:
    if generations.case.mesh is None or _sources(generations, local):
        return None
    whole, _, _, healthy = generations.on_the_mesh
    rates = np.abs(whole.equations.residual(healthy)[generations.rows]).max(axis=1)
    failing = rates > 1e-10 * whole.equations.reaction_sizes(healthy)[generations.rows]
    if not failing.any():
        return None
    return (
        f"{generations.names[failing.argmax()]} enters across the boundary even with nobody infected, so there is "
        "no disease-free state. The reproduction number leaves that source out."
    )


def _coarse_mesh(generations: Generations, local: np.ndarray) -> str | None:
    if generations.case.mesh is None:
        return None
    whole, _, _, healthy = generations.on_the_mesh
    names = [name for name in whole.equations.smeared(healthy) if name in generations.names]
    return next(iter(smearing_warnings(names)), None)


def _negative_infections(generations: Generations, local: np.ndarray) -> str | None:
    failing = (generations.f < -1e-9 * np.abs(generations.f).max()).any(axis=(1, 2))
    if not failing.any():
        return None
    return (
        f"the rate of new infections is negative{_where(failing)}, as with an Allee term below its threshold. "
        "The method assumes it is not; the largest real eigenvalue is given, which may be negative."
    )


_AT_EVERY_MOMENT = (_sources, _inflow, _coarse_mesh, _negative_infections)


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


def _delayed_removal(generations: Generations, local: np.ndarray) -> str | None:
    gains = [term._replace(slopes=-term.slopes) for term in generations.terms(generations.gains)]
    root = _growing_wave(generations.terms(generations.rates) + gains, np.isfinite(local))
    if root is None:
        return None
    return (
        f"the delayed removal is beyond its stability bound: even without new infections, the infected oscillate "
        f"and grow (root {root:.4g}). A reproduction number below 1 then does not mean decay; use `stability`."
    )


def _delayed_growth(generations: Generations, local: np.ndarray) -> str | None:
    root = _growing_wave(generations.terms(generations.rates), local < 1)
    if root is None:
        return None
    return (
        f"the local number is below 1, yet the delays make the infected oscillate and grow (root {root:.4g}). "
        "The number is no threshold here; use `stability`."
    )


def _growing_wave(terms: list[Term], where: np.ndarray) -> complex | None:
    """An oscillating root that does not decay, sought at the nodes where some coefficient is extreme."""
    nodes = np.flatnonzero(where)
    if not len(nodes) or not any(term.lag.any() or term.spread for term in terms):
        return None
    coefficients = np.vstack([np.vstack([term.slopes, term.lag])[:, nodes] for term in terms])
    for node in nodes[np.union1d(coefficients.argmin(axis=1), coefficients.argmax(axis=1))]:
        equation = Characteristic.from_terms(terms, len(terms[0].slopes), node)
        roots = rightmost_roots(equation, 1, -1e-9 * equation.unit)
        if len(roots) and roots[0].real >= 0 and roots[0].imag:
            return complex(roots[0])
    return None
