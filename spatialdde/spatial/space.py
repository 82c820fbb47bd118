"""Applying the operators of an expression to fields."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from spatialdde.mesh.mesh import Mesh
from spatialdde.model.expressions.spatial import Operator
from spatialdde.spatial.convolution import Convolution
from spatialdde.spatial.geometry import Geometry, geometry_of
from spatialdde.spatial.grid import grid_of
from spatialdde.spatial.heat import Heat
from spatialdde.spatial.local import Chain, chain_of
from spatialdde.spatial.points import point_chain, slope_chain
from spatialdde.spatial.totals import flows_chain, total_chain

NONLOCAL = ("convolution", "heat", "flows", "integral", "mean", "point")
_MOST_MATRICES = 12
_CHANGE = 1e-5  # of a kernel's parameter, for the derivative of its weights

Function = Callable[[Sequence[Any]], np.ndarray]  # of the operands, each with the places along its last axis


class Space:
    """For fields in the mesh's numbering of nodes, or in the solver's. `Convolution` explains `by_magnitude`."""

    def __init__(self, mesh: Mesh, in_solver_order: bool = False, by_magnitude: bool = False) -> None:
        self.mesh, self.in_solver_order, self.by_magnitude = mesh, in_solver_order, by_magnitude
        self._made: dict[tuple[Any, ...], Function] = {}

    @property
    def geometry(self) -> Geometry:
        return geometry_of(self.mesh)

    def apply(self, operator: Operator, arguments: Sequence[Any]) -> Any:
        is_renumbered = not self.in_solver_order
        if is_renumbered and not operator.of_cells:
            order = self.geometry.order
            arguments = [each[..., order] if np.shape(each)[-1:] > (1,) else each for each in arguments]
        operands, parameters = arguments[: operator.operands], arguments[operator.operands :]
        key = operator, *(np.asarray(each).tobytes() for each in parameters)
        if key not in self._made:
            self._made[key] = self._function(operator, parameters)
        result = self._made[key](operands)
        is_nodal = operator.onto == "nodes" and not operator.is_uniform
        return result[..., self.geometry.rank] if is_renumbered and is_nodal else result

    def matrices(self, operator: Operator) -> Chain | None:
        """Of one that couples only neighbours, in the solver's numbering."""
        return None if operator.kind in NONLOCAL else chain_of(operator, self.geometry)

    def written_out(self, operator: Operator, parameters: Sequence[Any]) -> Any:
        """The matrix of a nonlocal one, likewise. The last few are kept with the mesh, for a search over others."""
        from scipy import sparse

        kept = self.geometry.kept.setdefault("matrices", {})
        key = operator, *(np.asarray(each).tobytes() for each in parameters)
        if key not in kept:
            if len(kept) > _MOST_MATRICES:
                kept.clear()
            width = len(self.mesh.cells) if operator.of_cells else self.geometry.nodes
            kept[key] = sparse.csr_array(self._function(operator, parameters)([np.eye(width)]).T)
        return kept[key]

    def _function(self, operator: Operator, parameters: Sequence[Any]) -> Function:
        geometry, k = self.geometry, operator.wrt - 1
        match operator.kind:
            case "convolution":
                whole = Convolution(
                    grid_of(geometry, operator.key.coarseness), operator.key, parameters, self.by_magnitude
                )
                function = (
                    whole.derivative(k, _CHANGE * (abs(parameters[k]) or 1.0)) if operator.wrt else whole
                )
                return lambda operands: _time_by_time(function, operands, geometry.nodes)
            case "heat":
                heat = Heat(geometry, parameters[0], operator.key, is_derivative=bool(operator.wrt))
                return lambda operands: _time_by_time(lambda each: heat(each)[0], operands, geometry.nodes)
            case "flows":
                chain = flows_chain(operator, geometry)
            case "point":
                chain = (
                    slope_chain(parameters, k, geometry)
                    if operator.wrt
                    else point_chain(parameters, geometry)
                )
            case "integral" | "mean":
                chain = total_chain(operator, geometry)
            case _:
                chain = chain_of(operator, geometry)
        return lambda operands: _through(chain, operands[0])


def _through(chain: Chain, field: Any) -> np.ndarray:
    width = chain[-1].shape[1]
    if np.shape(field)[-1:] != (width,):
        field = field + np.zeros(width)
    field = field.T
    for matrix in reversed(chain):
        field = matrix @ field
    return field.T


def _time_by_time(
    function: Callable[[np.ndarray], np.ndarray], operands: Sequence[Any], nodes: int
) -> np.ndarray:
    """The operands may have a row for each of several times."""
    if all(np.shape(each) == (nodes,) for each in operands):
        return function(np.array(operands))
    fields = np.stack(np.broadcast_arrays(*operands, np.zeros(nodes))[:-1], axis=-2)
    return function(fields) if fields.ndim == 2 else np.array([function(each) for each in fields])
