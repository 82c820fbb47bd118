"""Transport that has no solution, or that the mesh cannot resolve."""

import itertools

import numpy as np

from spatialdde.model.expressions.derivatives import partials
from spatialdde.model.expressions.evaluate import fill
from spatialdde.model.expressions.graph import ONE, ZERO, Node, state
from spatialdde.model.expressions.spatial import Operator, applied
from spatialdde.model.principal import by_slope, first_order, second_order
from spatialdde.solver.space.present import Present, sample_of
from spatialdde.solver.stepping.scheme import Scheme
from spatialdde.spatial.periodic import true_boundary

_SMEARED = 0.02  # the stabilising flow along an edge, over what the drift carries of the species' range
_NOTABLE = 5.0  # e-folds of growth
_BEYOND_THE_MESH = (1.0, 30.0, 300.0)  # wavenumbers, over the highest that the mesh has
_ANGLES = 4
_LOOKS = 20  # in a run


def look_at_drift(scheme: Scheme) -> None:
    """After a step, whose last evaluation has left its terms behind."""
    problem, spatial = scheme.problem, scheme.past.spatial
    for row, *terms in problem.drifts:
        if f"drift {row}" in scheme.notes or not spatial.known:
            continue
        with np.errstate(all="ignore"):
            fill(tuple(terms), spatial.known, spatial.values, scheme.t)
            added, strength = (spatial.known[each] for each in terms)
            if not np.ndim(added):
                continue
            shares = np.abs(added) / np.where(strength > 0, strength, np.inf)
        if shares.max() > _SMEARED * max(np.ptp(scheme.state[row]), 1e-3 * scheme.largest()[row]):
            scheme.note_once(
                f"drift {row}",
                f"the mesh is too coarse for the drift of {problem.system.names[row]}: at "
                f"{problem.timeline.describe(scheme.t)} a cell's Peclet number is over 2 where the solution "
                "is steep. Diffusion is added there so that it does not ring, and that smears it. Refine the "
                "mesh, and compare.",
            )


class WellPosedness:
    """The equations are frozen at each place, and a ripple of any wavelength must not grow without bound."""

    def __init__(self, scheme: Scheme) -> None:
        problem, self.timeline = scheme.problem, scheme.problem.timeline
        self.system, self.rows = problem.written, range(len(problem.case.species))
        self.dimension = problem.mesh.dimension if problem.mesh else 0
        self.is_needed = bool(self.dimension and scheme.past.spatial)

    def is_due(self, before: float, now: float) -> bool:
        first, last = (
            int(_LOOKS * (t - self.timeline.start) / (self.timeline.end - self.timeline.start))
            for t in (before, now)
        )
        return self.is_needed and last > first

    def fault(self, scheme: Scheme, everywhere: bool = False) -> str | None:
        """The message of an error, if there is one. Lesser doubts become warnings."""
        if not self.is_needed:
            return None
        now = scheme.present()
        now.t = max(now.t, scheme.problem.timeline.start)
        for row in self.rows:
            if found := self._of_one(scheme, now, row):
                return found
        return self._of_all(scheme, now, everywhere)

    def _tensor(self, now: Present, row: int, leaf: Node) -> np.ndarray:
        """As (nodes, dimension, dimension), or with one node if it is zero."""
        entries = list(itertools.chain(*second_order(self.system, row, leaf, self.dimension)))
        values = np.zeros(len(entries)) if set(entries) == {ZERO} else now.rows(entries).T
        return np.nan_to_num(values, posinf=0.0, neginf=0.0).reshape(-1, self.dimension, self.dimension)

    def _of_one(self, scheme: Scheme, now: Present, row: int) -> str | None:
        problem, label, tensor = (
            scheme.problem,
            self.system.labels[state(row)],
            self._tensor(now, row, state(row)),
        )
        mean = np.einsum("nii->n", tensor) / self.dimension
        least = mean - np.hypot(
            tensor[:, 0, 0] - mean, (tensor[:, 0, -1] + tensor[:, -1, 0]) / 2 * (self.dimension - 1)
        )
        when = problem.timeline.describe(scheme.t)
        if (
            least.min()
            < -10 * max(problem.case.spec.solver.tolerance, problem.timeline.rtol) * np.abs(tensor).max()
        ):
            return (
                f"{label}: the diffusivity is negative{' in some direction' * (self.dimension > 1)}, "
                f"{least.min():.3g}{problem.place(int(least.argmin()))} and {when}. Backward diffusion has no "
                "solution: correct its sign, or give it a floor as in max(n, 0)."
            )
        taps = [
            tap
            for tap in self.system.taps
            if tap.value.row == row
            and not tap.value.kernel
            and (tap.args[0].varies or now.rows(tap.args[:1]).any())
        ]
        delayed = sum(
            np.abs(np.einsum("nii->n", self._tensor(now, row, tap))) / self.dimension for tap in taps
        )
        if np.any(delayed) and not mean.any():
            return (
                f"{label}: diffusion that is all delayed has no solution, as ever finer ripples grow ever faster. "
                "Add present diffusion that outweighs it."
            )
        if np.any(delayed > (1 + 1e-9) * mean + 1e-6 * mean.max()):
            scheme.note_once(
                f"memory {row}",
                f"{label}: at {when} the delayed diffusion outweighs the present one. Ripples of every wavelength "
                "can then grow, down to that of the mesh. Compare with a finer mesh.",
            )
        if not mean.any():
            self._look_at_pure_drift(scheme, now, row, taps)
        return None

    def _look_at_pure_drift(self, scheme: Scheme, now: Present, row: int, taps: list[Node]) -> None:
        problem, mesh, name = scheme.problem, scheme.problem.mesh, self.system.names[row]
        assert mesh is not None and problem.operators is not None
        if any(now.rows(first_order(self.system, row, tap, self.dimension)).any() for tap in taps):
            scheme.note_once(
                f"memory {row}",
                f"the drift of {name} is delayed, and nothing diffuses it. The finer a ripple, the faster it then "
                "grows. Add diffusion, or compare with a finer mesh.",
            )
        speeds = by_slope(self.system.rates[row], state(row), self.dimension)
        if set(speeds) == {ZERO}:
            return
        nodes = np.unique(problem.operators.rank[true_boundary(mesh, mesh.outline)])
        nodes = nodes[~np.isin(row * problem.width + nodes, problem.boundary.places)]
        inward = [applied(Operator("cell divergence", axis), ONE) for axis in range(self.dimension)]
        velocity, normal = np.split(now.rows([*(-each for each in speeds), *inward])[:, nodes], 2)
        sizes = np.abs(velocity).max(initial=0.0) * np.linalg.norm(normal, axis=0)
        for node in nodes[(velocity * normal).sum(axis=0) > 0.2 * sizes][:1]:
            scheme.note_once(
                f"inflow {row}",
                f"{name} drifts in across the boundary{problem.place(node)}, where it has no value, so what enters "
                "is a copy of what is there. Give it a value under [boundary].",
            )

    def _of_all(self, scheme: Scheme, now: Present, everywhere: bool) -> str | None:
        """The growth rate is the largest real part of an eigenvalue of J + i k w . n - k^2 n . A n."""
        problem, system, size, count = scheme.problem, self.system, self.dimension, len(self.rows)
        pairs = list(itertools.product(self.rows, repeat=2))
        entries = {
            (row, of): (
                *itertools.chain(*second_order(system, row, state(of), size)),
                *first_order(system, row, state(of), size),
            )
            for row, of in pairs
        }
        coupled = sorted({row for (row, of), found in entries.items() if row != of and set(found) != {ZERO}})
        if not coupled:
            return None
        assert problem.operators is not None
        columns = (
            np.arange(0, problem.width, problem.width // 3000 + 1) if everywhere else sample_of(problem.width)
        )
        roots = [
            each
            for row, of in pairs
            for each in (*entries[row, of], *partials([system.rates[row]], state(of)))
        ]
        found = np.nan_to_num(now.rows(roots)[:, columns], posinf=0.0, neginf=0.0).T.reshape(
            -1, count, count, size**2 + size + 1
        )
        angles = np.pi * np.arange(_ANGLES if size > 1 else 1) / _ANGLES
        directions = np.array([np.cos(angles), np.sin(angles)])[:size].T
        k = np.multiply.outer(_BEYOND_THE_MESH, np.sqrt(2 * problem.operators.rates[columns]))[
            ..., None, None
        ]
        for n in directions:
            symbol = (
                found[..., -1]
                + 1j * k * (found[..., size**2 : -1] @ n)
                - k**2 * (found[..., : size**2] @ np.outer(n, n).ravel())
            )
            rates = np.linalg.eigvals(symbol)
            finest, finer, finest_of_all = rates.real.max(axis=-1)
            is_unbounded = (finest_of_all > 3 * finer) & (
                finest_of_all > 1e-7 * np.abs(rates[-1]).max(axis=-1)
            )
            folds = finest * (problem.timeline.end - problem.timeline.start)
            for column in columns[is_unbounded & (finer > 0) & (folds > _NOTABLE)][:1]:
                return (
                    f"{'; '.join(system.labels[state(row)] for row in coupled)}: at "
                    f"{problem.timeline.describe(scheme.t)}{problem.place(column)} the coupling makes ever finer "
                    "ripples grow ever faster, like backward diffusion, so there is no solution. Check its sign, "
                    "weaken it, or let each species diffuse more."
                )
        return None
