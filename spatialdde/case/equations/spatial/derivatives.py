"""Derivatives in space, as they are typed. Without a mesh all is uniform, and they are zero."""

from spatialdde.errors import InputError
from spatialdde.mesh.mesh import Mesh
from spatialdde.model.expressions import vectors
from spatialdde.model.expressions.derivatives import partials
from spatialdde.model.expressions.graph import SOLUTION, ZERO, Node, const, is_local, node, ordered
from spatialdde.model.expressions.spatial import gradient, is_gradient
from spatialdde.model.expressions.syntax import quoted
from spatialdde.model.expressions.vectors import Value

DERIVATIVES = ("grad", "div", "laplace", "dx", "dy")


def derivative(name: str, operand: Value, text: str, mesh: Mesh | None) -> Value:
    if mesh is None:
        return ZERO
    axes = range(mesh.dimension)
    order = max(map(_order, vectors.components(operand))) + 1 + (name == "laplace")
    if order > 2:
        raise InputError(
            f"{quoted(text)} is a derivative of order {order}, and the highest on offer is 2. Lower it, or make "
            "the inner derivative a species of its own."
        )
    if name == "div":
        if vectors.rank(operand) > 1 or (
            len(vectors.components(operand)) != len(axes) and operand is not ZERO
        ):
            raise InputError(
                f"{quoted(text)} needs a vector of {len(axes)}, not {vectors.described(operand)}. Write it with "
                f"grad(e), or as {'[a]' if len(axes) == 1 else '[a, b]'}."
            )
        return node("divergence", *vectors.components(operand))
    if isinstance(operand, tuple):
        raise InputError(
            f"{quoted(text)} differentiates {vectors.described(operand)}, where a number belongs. For a vector, "
            "use div(v)."
        )
    if name in ("dx", "dy"):
        return _along(operand, "xy".index(name[1]), order, text, mesh)
    if name == "grad" and order == 2:
        raise InputError(
            f"{quoted(text)} is a vector of second derivatives. Write them one by one, as in u_xy."
        )
    slopes = tuple(slope_of(operand, axis, mesh) for axis in axes)
    return slopes if name == "grad" else node("divergence", *slopes)


def _along(operand: Node, axis: int, order: int, text: str, mesh: Mesh) -> Node:
    """A second derivative is the divergence of a vector along that axis. A mixed one is shared between both."""
    if axis >= mesh.dimension:
        raise InputError(
            f"{quoted(text)} is along y, and this mesh has only x. Remove it, or use a rectangle."
        )
    if order == 1:
        return slope_of(operand, axis, mesh)
    if mesh.symmetry:
        raise InputError(
            f"{quoted(text)} lacks the curvature of the {mesh.symmetry}. Write laplace(u) or div(v)."
        )
    if is_gradient(operand) and operand.value.key != axis:
        return node("divergence", *(const(0.5) * slope_of(operand.args[0], other, mesh) for other in (1, 0)))
    return node("divergence", *(operand if other == axis else ZERO for other in range(mesh.dimension)))


def slope_of(operand: Node, axis: int, mesh: Mesh | None) -> Node:
    """A formula of the place, such as a tilted potential, need not be periodic for its slope to be."""
    coordinates = [node("field", value=name) for name in "xy"]
    if mesh and mesh.periodic and not operand.varies & SOLUTION:
        others = (each for each in ordered([operand]) if each not in coordinates)
        if not any(each.op in ("field", "function", "spatial", "lt", "le", "eq") for each in others):
            return partials([operand], coordinates[axis])[0]
    return gradient(operand, axis)


def _order(expression: Node) -> int:
    parts = ordered([expression], is_local)
    return 2 if any(each.op == "divergence" for each in parts) else int(any(map(is_gradient, parts)))
