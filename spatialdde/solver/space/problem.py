"""A case made ready for a time scheme."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np

from spatialdde.case.case import Case
from spatialdde.case.checks import location
from spatialdde.errors import InputError
from spatialdde.model.expressions.evaluate import Values, evaluate_rows
from spatialdde.model.roots import noise_key, with_tolerant_roots
from spatialdde.model.tangent import OFFSET, tangent_system, with_offset
from spatialdde.solver.space.dirichlet import DirichletValues
from spatialdde.solver.space.operators import Operators, operators_of
from spatialdde.solver.space.transport import Drift, discretised
from spatialdde.spatial.space import Space

_NOISE = 1e-4  # of a species' size at the start


class Problem:
    """The system, its values, and the columns of its state.

    On a mesh the columns are the nodes, in the solver's own order. Without one there is one column, or one
    for each direction if the `seeds` are arrays.

    `seeds` adds the sensitivity equations along a direction, given as a change of each key. `inputs` replaces
    numbers of the case without checking it again, and `offset` adds a number to the entry of one key.
    """

    def __init__(
        self,
        case: Case,
        seeds: Mapping[str, float | np.ndarray] | None = None,
        inputs: Mapping[str, float] | None = None,
        offset: tuple[str, float] | None = None,
    ) -> None:
        self.case, self.timeline, self.mesh = case, case.timeline, case.mesh
        self.varied = offset[0] if offset else None
        system, values = case.equations.system, case.equations.values
        numbers = {**values.inputs, **(inputs or {})}
        if offset and offset[0] in numbers:
            numbers[offset[0]] += offset[1]
        elif offset:
            system, numbers[OFFSET] = with_offset(system, offset[0]), offset[1]
        tolerant = with_tolerant_roots(system)
        system = self.written = tolerant or system  # before it is discretised or differentiated
        self.drifts: tuple[Drift, ...] = ()
        if self.mesh is not None:
            system, self.drifts = discretised(system, self.mesh.dimension)
        self.system = tangent_system(system, frozenset(seeds)) if seeds else system
        self.values = Values(numbers, values.fields, values.functions, seeds or {}, values.cells)
        self.operators: Operators | None = None
        if self.mesh is None:
            self.width = max((np.size(seed) for seed in self.values.seeds.values()), default=1)
        else:
            self.operators = operators_of(self.mesh)
            ordered = self.values.at_nodes(self.operators.order)
            self.values = replace(ordered, space=Space(self.mesh, in_solver_order=True), whole=None)
            self.width = len(self.operators.order)
        if tolerant:
            sizes = np.abs(self.initial[: system.base_rows]).max(axis=1)
            numbers |= {
                noise_key(row): _NOISE * (size or sizes.max() or 1.0) for row, size in enumerate(sizes)
            }

    @cached_property
    def initial(self) -> np.ndarray:
        state = evaluate_rows(self.system.initial, self.values, self.width)
        for row, column in np.argwhere(~np.isfinite(state))[:1]:
            raise InputError(
                f"[initial] {self.system.names[row]}: is {state[row, column]}{self.place(column)}, "
                "not a finite number. Correct it, or the history that it starts from."
            )
        return state

    @cached_property
    def partners(self) -> np.ndarray:
        """For a row of derivatives, the row that it is the derivative of; otherwise the row itself."""
        return np.arange(len(self.system.names)) % self.system.base_rows

    @cached_property
    def boundary(self) -> DirichletValues:
        return DirichletValues(self.system.dirichlet, self.values, self.width)

    def place(self, column: int) -> str:
        return "" if self.operators is None else location(self.mesh, self.operators.order[column])

    def in_mesh_order(self, columns: np.ndarray) -> np.ndarray:
        return columns if self.operators is None else columns.take(self.operators.rank, axis=-1)

    def in_solver_order(self, columns: np.ndarray) -> np.ndarray:
        return columns if self.operators is None else columns.take(self.operators.order, axis=-1)
