"""Transport that has no solution. With the equations frozen at a place, no ripple may grow without bound."""

from itertools import chain, product

import numpy as np

from spatialdde.model.expressions.derivatives import partials
from spatialdde.model.expressions.graph import ONE, ZERO, Node, state
from spatialdde.model.expressions.spatial import Operator, applied
from spatialdde.model.principal import by_slope, first_order, second_order
from spatialdde.solver.guards.skew import look_at_the_skew
from spatialdde.solver.space.present import sample_of
from spatialdde.solver.stepping.scheme import Scheme
from spatialdde.spatial.periodic import true_boundary

_LOOKS = 20  # in a run
_MOST_COLUMNS = 3000
_NOTABLE = 5.0  # e-folds of growth
_WAVENUMBERS = (1.0, 30.0, 300.0)  # over the highest that the mesh has
_ANGLES = 4


def is_a_look_due(scheme: Scheme, before: float) -> bool:
    timeline = scheme.problem.timeline
    first, last = (
        int(_LOOKS * (t - timeline.start) / (timeline.end - timeline.start)) for t in (before, scheme.t)
    )
    return last > first


def ill_posedness(scheme: Scheme, is_thorough: bool) -> str | None:
    """The message of an error, if there is one. Lesser doubts become warnings."""
    if not scheme.past.spatial:
        return None
    look = _Look(scheme, is_thorough)
    look.at_memory()
    return next(filter(None, map(look.at_one, look.rows)), None) or look.at_couplings()


class _Look:
    def __init__(self, scheme: Scheme, is_thorough: bool) -> None:
        self.scheme, problem = scheme, scheme.problem
        assert problem.mesh is not None and problem.operators is not None
        self.problem, self.mesh, self.operators = problem, problem.mesh, problem.operators
        self.system, self.rows, self.size = (
            problem.written,
            range(len(problem.case.species)),
            problem.mesh.dimension,
        )
        self.now, self.when = scheme.present(), problem.timeline.describe(scheme.t)
        self.now.t = max(self.now.t, problem.timeline.start)
        many = np.arange(0, problem.width, problem.width // _MOST_COLUMNS + 1)
        self.columns = many if is_thorough else sample_of(problem.width)
        self.taps = [
            tap
            for tap in self.system.taps
            if tap.value.kernel or tap.args[0].varies or self.now.rows(tap.args[:1]).any()
        ]

    def _values(self, roots: list[Node]) -> np.ndarray:
        """As (nodes, roots)."""
        if set(roots) == {ZERO}:
            return np.broadcast_to(0.0, (self.problem.width, len(roots)))
        return np.nan_to_num(self.now.rows(roots).T, posinf=0.0, neginf=0.0)

    def _tensor(self, row: int, leaf: Node) -> list[Node]:
        return [*chain(*second_order(self.system, row, leaf, self.size))]

    def _diffusivity(self, row: int, leaf: Node) -> np.ndarray:
        """The mean over the directions."""
        return self._values(self._tensor(row, leaf)[:: self.size + 1]).mean(axis=1)

    def _label(self, row: int) -> str:
        return self.system.labels[state(row)]

    def at_one(self, row: int) -> str | None:
        tensor = self._values(self._tensor(row, state(row)))
        least = tensor[:, 0]
        if self.size == 2:
            least = (least + tensor[:, 3] - np.hypot(least - tensor[:, 3], tensor[:, 1] + tensor[:, 2])) / 2
        noise = 10 * max(self.problem.case.spec.solver.tolerance, self.problem.timeline.rtol)
        if least.min() < -noise * np.abs(tensor).max():
            return (
                f"{self._label(row)}: the diffusivity is negative{' in some direction' * (self.size > 1)}, "
                f"{least.min():.3g}{self.problem.place(int(least.argmin()))} and {self.when}. Backward "
                "diffusion has no solution: correct its sign, or give it a floor as in max(n, 0)."
            )
        if tensor.any():
            if self.size == 2:
                look_at_the_skew(self.scheme, row, tensor, least)
            return None
        own = [tap for tap in self.taps if tap.value.row == row and not tap.value.kernel]
        if any(self._diffusivity(row, tap).any() for tap in own):
            return (
                f"{self._label(row)}: diffusion that is all delayed has no solution, as ever finer ripples grow "
                "ever faster. Add present diffusion that outweighs it."
            )
        if any(self._values([*first_order(self.system, row, tap, self.size)]).any() for tap in own):
            self.scheme.note_once(
                f"delayed drift {row}",
                f"the drift of {self.system.names[row]} is delayed, and nothing diffuses it. The finer a "
                "ripple, the faster it then grows. Add diffusion, or compare with a finer mesh.",
            )
        self._at_the_inflow(row)
        return None

    def _at_the_inflow(self, row: int) -> None:
        problem, speeds = self.problem, by_slope(self.system.rates[row], state(row), self.size)
        if set(speeds) == {ZERO}:
            return
        nodes = np.unique(self.operators.rank[true_boundary(self.mesh, self.mesh.outline)])
        nodes = nodes[~np.isin(row * problem.width + nodes, problem.boundary.places)]
        inward = [applied(Operator("cell divergence", axis), ONE) for axis in range(self.size)]
        velocity, normal = -self._values([*speeds])[nodes], self._values(inward)[nodes]
        sizes = np.abs(velocity).max(initial=0.0) * np.linalg.norm(normal, axis=1)
        for node in nodes[(velocity * normal).sum(axis=1) > 0.2 * sizes][:1]:
            self.scheme.note_once(
                f"inflow {row}",
                f"{self.system.names[row]} drifts in across the boundary{problem.place(node)}, where it has no "
                "value, so what enters is a copy of what is there. Give it a value under [boundary].",
            )

    def at_memory(self) -> None:
        """Fine ripples decay for all delays if |A^-1| B has no eigenvalue over 1.

        A has the present diffusivities between the species, and B the sums of the sizes of the delayed ones.
        """
        count, columns, rows = len(self.rows), self.columns, []
        delayed = np.zeros((len(columns), count, count))
        for row, tap in product(self.rows, self.taps if "memory" not in self.scheme.notes else ()):
            if set(self._tensor(row, tap)) != {ZERO}:
                read = self.system.rates[tap.value.row] if tap.value.slope else state(tap.value.row)
                shares = self._values([partials([read], state(of))[0] for of in self.rows])
                delayed[:, row] += np.abs(self._diffusivity(row, tap)[:, None] * shares)[columns]
                rows.append(row)
        if not delayed.any():
            return
        present = np.array(
            [[self._diffusivity(row, state(of))[columns] for row in self.rows] for of in self.rows]
        ).T
        floors = 1e-6 * np.maximum(np.einsum("nii->ni", delayed), np.abs(np.einsum("nii->ni", present))).max(
            axis=0
        )
        present += np.diag(np.where(floors > 0, floors, 1e-9 * delayed.max()))
        if np.abs(np.linalg.eigvals(np.abs(np.linalg.inv(present)) @ delayed)).max() > 1:
            self.scheme.note_once(
                "memory",
                f"{'; '.join(map(self._label, dict.fromkeys(rows)))}: at {self.when} the delayed diffusion "
                "outweighs the present one. Ripples of every wavelength can then grow, down to that of the mesh. "
                "Compare with a finer mesh.",
            )

    def at_couplings(self) -> str | None:
        """A ripple exp(i k n . x) grows as the eigenvalues of J + i k w . n - k^2 n . A n."""
        system, size, columns, pairs = (
            self.system,
            self.size,
            self.columns,
            list(product(self.rows, repeat=2)),
        )
        entries = {
            (row, of): [*self._tensor(row, state(of)), *first_order(system, row, state(of), size)]
            for row, of in pairs
        }
        coupled = sorted({row for row, of in pairs if row != of and set(entries[row, of]) != {ZERO}})
        if not coupled:
            return None
        roots = [
            each
            for row, of in pairs
            for each in (*entries[row, of], *partials([system.rates[row]], state(of)))
        ]
        found = self._values(roots)[columns].reshape(len(columns), len(self.rows), len(self.rows), -1)
        tensors, drifts, reactions = np.split(found, [size**2, -1], axis=-1)
        k = np.multiply.outer(_WAVENUMBERS, np.sqrt(2 * self.operators.rates[columns]))[..., None, None]
        for angle in np.pi * np.arange(_ANGLES if size > 1 else 1) / _ANGLES:
            n = np.array([np.cos(angle), np.sin(angle)])[:size]
            rates = np.linalg.eigvals(
                reactions[..., 0] + 1j * k * (drifts @ n) - k**2 * (tensors @ np.outer(n, n).ravel())
            )
            on_the_mesh, finer, finest = rates.real.max(axis=-1)
            is_unbounded = (
                (finer > 0) & (finest > 3 * finer) & (finest > 1e-7 * np.abs(rates[-1]).max(axis=-1))
            )
            folds = on_the_mesh * (self.problem.timeline.end - self.problem.timeline.start)
            for column in columns[is_unbounded & (folds > _NOTABLE)][:1]:
                return (
                    f"{'; '.join(map(self._label, coupled))}: at {self.when}{self.problem.place(column)} the "
                    "coupling makes ever finer ripples grow ever faster, like backward diffusion, so there "
                    "is no solution. Check its sign, weaken it, or let each species diffuse more."
                )
        return None
