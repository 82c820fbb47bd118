"""Uniform equilibria: telling one, finding one nearby, and the neutral directions it has by construction."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from spatialdde.analysis.stability.roots.characteristic import Characteristic
from spatialdde.analysis.states import state_of
from spatialdde.case.case import Case
from spatialdde.errors import InputError
from spatialdde.solver.space.frozen import Frozen, check_finite
from spatialdde.solver.space.linearisation import summed

_CLOSE_ENOUGH = 1e-6  # of the size of a rate's terms: a state typed with six digits passes
_EXACT = 1e-12
_RANK = 1e-11


class NoModes(InputError):
    """Disturbances of this state do not split into modes of the Laplacian, so the sparse matrices must serve."""


class Balance:
    """The reactions at the time `t`, as a function of a uniform state with one number per species."""

    def __init__(self, case: Case, t: float) -> None:
        self.case, self.t = case, t
        self.frozen = Frozen(case, case.equations.reactions, t)
        self.width = len(case.mesh.points) if case.mesh else 1

    def rates(self, state: np.ndarray) -> np.ndarray:
        return self.frozen.values(self.spread(state))[:, 0]

    def jacobian(self, state: np.ndarray) -> np.ndarray:
        return summed(self.frozen.terms(self.spread(state)), (self.width, len(state), len(state)))[0]

    def scales(self, state: np.ndarray) -> np.ndarray:
        """Each species' size in `state`, or where that is zero, one in its own units."""
        return np.where(state != 0, np.abs(state), self._units)

    @cached_property
    def _units(self) -> np.ndarray:
        """Its initial size, or else what it would gain over the run once the others are there."""
        sizes, timeline = np.abs(state_of(self.case, None, self.t)).max(axis=1), self.case.timeline
        for factor in np.repeat([1, 1e-3, 1e3], (sizes == 0).sum()):  # a threshold may keep it from gaining
            rates = np.nan_to_num(np.abs(self.rates(factor * sizes)), posinf=0.0)
            gains = rates * (timeline.end - timeline.start)
            sizes = np.where(sizes > 0, sizes, gains)
        if not sizes.all():  # one that nothing feeds is measured by its effect on the others
            slopes = np.nan_to_num(np.abs(self.jacobian(sizes)), posinf=0.0)[sizes > 0]
            effects = (slopes / sizes[sizes > 0, None]).max(axis=0, initial=0.0) * (
                timeline.end - timeline.start
            )
            sizes = np.divide(1, effects, out=sizes, where=(sizes == 0) & (effects > 0))
        return np.where(sizes > 0, sizes, sizes.max() or 1.0)

    def spread(self, state: np.ndarray) -> np.ndarray:
        return np.broadcast_to(state[:, None], (len(state), self.width))

    def characteristic(self, state: np.ndarray) -> Characteristic:
        terms = self.frozen.terms(self.spread(state))
        for term in terms:
            check_finite(self.case, self.case.species, term.slopes.T[:, :, None])
            if not all(map(is_uniform, (*term.slopes, term.lag))):
                raise NoModes
        return Characteristic.from_terms(terms, len(state))

    def unbalanced(self, state: np.ndarray) -> np.ndarray:
        """Each species' rate where it is largest, or 0 where that is as good as zero."""
        rates = self.frozen.values(self.spread(state))
        check_finite(self.case, self.case.species, rates.T[:, :, None])
        rates[np.abs(rates) <= _CLOSE_ENOUGH * self.frozen.sizes(self.spread(state))] = 0
        return rates[np.arange(len(state)), np.abs(rates).argmax(axis=1)]

    def is_solved(self, state: np.ndarray) -> bool:
        return bool((np.abs(self.rates(state)) <= _EXACT * self.frozen.sizes(self.spread(state))[:, 0]).all())

    def is_linear(self, state: np.ndarray) -> bool:
        """Between zero and `state`. If so, all equilibria there have the same roots."""
        return np.allclose(self.jacobian(state), self.jacobian(0 * state), rtol=1e-9, atol=0)

    def with_totals(self, start: np.ndarray, model: np.ndarray) -> np.ndarray | None:
        """An equilibrium near `start` that has the conserved totals of the state `model`."""
        return self._newton(start, self.conserved, self.conserved @ model)

    def polished(self, state: np.ndarray) -> np.ndarray:
        """An equilibrium typed with a few digits, made exact: else a neutral root would be off zero."""
        found = None if self.unbalanced(state).any() else self.with_totals(state, state)
        return found if found is not None and np.allclose(found, state, rtol=1e-4, atol=0) else state

    def search(self, start: np.ndarray) -> np.ndarray:
        """An equilibrium near `start`, if possible with its totals. Where Newton stalls, it starts afresh."""
        scale = self.scales(start)
        draws = (
            np.random.default_rng(0).uniform(-0.5, 1, (12, len(start))) * np.geomspace(0.1, 2, 12)[:, None]
        )
        for guess in [start, *(start + scale * draws)]:
            is_absent = (start == 0) & (self.rates(np.where(start == 0, 0, guess)) == 0)
            guess = np.where(is_absent, 0, guess)
            found = self.with_totals(guess, start)
            if found is None and len(self.conserved):
                found = self._newton(guess, self.conserved[:0], np.empty(0))
            if found is not None and not self.unbalanced(found).any():
                return found
        raise InputError(
            f"no uniform equilibrium was found near {describe(self.case, start)}. Start nearer to one with --at."
        )

    @cached_property
    def conserved(self) -> np.ndarray:
        """Rows w with w . f(u) = 0 for every constant u, such as the ones that add up a closed population.

        They span the null space of the matrix whose rows are f at 2 n + 4 random states, for n species.
        """
        count = len(self.case.species)
        trials, rng = [], np.random.default_rng(1)
        for scale in np.resize([1.0, 1e-2, 1e2], 2 * count + 4):
            state = self.spread(scale * self._units * rng.uniform(0.1, 1, count))
            rates, sizes = self.frozen.values(state)[:, 0], self.frozen.sizes(state)[:, 0]
            if np.isfinite(rates).all():
                trials.append(np.where(np.abs(rates) > 1e-14 * sizes, rates / self._units, 0))
        return null_space(np.array(trials)).T / self._units if len(trials) > count else np.empty((0, count))

    def neutral_count(self, state: np.ndarray, equation: Characteristic) -> int:
        """The zero roots that conserved quantities and families of equilibria account for.

        A family that changes a conserved total shares that total's root. Other zero roots mark a threshold.
        With conserved rows W and the families' directions V, it is rows(W) + columns(V) - rank(W M'(0) V).
        """
        value, slope = (each[0].real for each in equation.matrices(np.zeros(1, complex)))
        scales = self.scales(state)
        ratios = scales / scales[:, None]
        directions = null_space(np.where(np.abs(value) > 1e-13 * equation.sizes, value * ratios, 0))
        if not directions.size:
            return 0
        family = directions[:, [self._leads_to_equilibria(state, each, directions) for each in directions.T]]
        totals = self.conserved * scales
        shared = totals / np.linalg.norm(totals, axis=1, keepdims=True) @ (slope * ratios) @ family
        rank = np.linalg.matrix_rank(shared, 1e-9 * np.abs(slope * ratios).max()) if shared.size else 0
        return len(self.conserved) + family.shape[1] - int(rank)

    def _leads_to_equilibria(self, state: np.ndarray, direction: np.ndarray, flat: np.ndarray) -> bool:
        """`direction` is one of the columns of `flat`, in units of each species' scale."""
        target, scales = self.rates(state), self.scales(state)
        for sign in (1, -1):  # one side may be out of bounds
            start = state + sign * 0.01 * scales * direction
            if self._newton(start, flat.T / scales, flat.T / scales @ start, target) is not None:
                return True
        return False

    def _newton(
        self, state: np.ndarray, rows: np.ndarray, totals: np.ndarray, target: np.ndarray | float = 0.0
    ) -> np.ndarray | None:
        """Solve f(u) = target with rows . u = totals. Where that leaves a choice, small species move least."""
        scale = self.scales(state)

        def residual(u: np.ndarray) -> np.ndarray:
            return np.concatenate([self.rates(u) - target, rows @ u - totals])

        def error(u: np.ndarray) -> float:
            sizes = np.concatenate([self.frozen.sizes(self.spread(u))[:, 0], np.abs(rows) @ scale])
            return float(np.max(np.abs(residual(u)) / np.maximum(sizes, 1e-300)))

        best, least = None, _EXACT
        for _ in range(80):
            had_one = best is not None  # one more step then takes it to full precision
            for candidate in (state, np.where(np.abs(state) > 1e-13 * scale, state, 0)):
                if (size := error(candidate)) <= least:
                    best, least = candidate, size
            if had_one or least < 1e-15:
                break
            moved = _damped_step(state, np.vstack([self.jacobian(state), rows]), residual, 1e-8 * scale)
            if moved is None:
                break
            state = moved
        return best


def _damped_step(
    state: np.ndarray, matrix: np.ndarray, residual: Callable[[np.ndarray], np.ndarray], smallest: np.ndarray
) -> np.ndarray | None:
    """Newton's step d from matrix d = -r by `least_change`, with Armijo's backtracking.

    Its length s is the first of 1, 1/2, ..., 2^-11 with |W r(u + s d)| < (1 - s / 100) |W r(u)|, for the rows'
    weights W.
    """
    errors = residual(state)
    if not (np.isfinite(matrix).all() and np.isfinite(errors).all()):
        return None
    step, weights = least_change(matrix, -errors, np.abs(state) + smallest)
    for length in 0.5 ** np.arange(12):
        after = np.linalg.norm(weights * residual(state + length * step))
        if after < (1 - length / 100) * np.linalg.norm(weights * errors):
            return state + length * step
    return None


def is_uniform(numbers: np.ndarray) -> bool:
    return bool(np.ptp(numbers) <= 1e-12 * np.abs(numbers).max())


def describe(case: Case, state: np.ndarray) -> str:
    return ", ".join(f"{name} = {value:.8g}" for name, value in zip(case.species, state, strict=True))


def null_space(matrix: np.ndarray) -> np.ndarray:
    """Orthonormal columns. The rank does not depend on the units of the rows and the columns.

    From the SVD of the equilibrated matrix, where a singular value up to 1e-11 of the largest counts as 0.
    """
    scaled, _, columns = _equilibrated(matrix)
    _, values, vectors = np.linalg.svd(scaled)
    rank = (values > _RANK * values.max(initial=0)).sum()
    return np.linalg.qr(columns[:, None] * vectors[rank:].T)[0]


def least_change(matrix: np.ndarray, wanted: np.ndarray, scales: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The least-squares solution that is smallest relative to `scales`, and the weights of its rows.

    Of the x that minimise |W (A x - wanted)|, that with the least |x / scales|. W_i = 1 / max_j |A_ij scales_j|.
    """
    matrix = matrix * scales  # so that nothing below depends on the units of the species
    scaled, rows, columns = _equilibrated(matrix)
    step = columns * np.linalg.lstsq(scaled, rows * wanted, rcond=_RANK)[0]
    free = null_space(matrix)
    return scales * (step - free @ (free.T @ step)), rows


def _equilibrated(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """r_i A_ij c_j, with r and c: r_i = 1 / max_j |A_ij|, and then c_j = 1 / max_i |r_i A_ij|."""

    def inverse(sizes: np.ndarray) -> np.ndarray:
        return 1 / np.where(sizes > 1e-150, sizes, 1)

    rows = inverse(np.abs(matrix).max(axis=1))
    columns = inverse(np.abs(matrix * rows[:, None]).max(axis=0))
    return matrix * rows[:, None] * columns, rows, columns
