"""Coefficients that are given by cell: as they are within a cell, and as a node's share of the cells sees them.

Within a cell, a comparison of the coordinates has its verdict at the centroid. A jump along faces is then exact.
"""

from collections.abc import Callable, Sequence

from spatialdde.model.expressions.graph import (
    DYNAMIC,
    OFF_NODES,
    ONE,
    SOLUTION,
    SPACE,
    ZERO,
    Node,
    const,
    is_local,
    node,
    ordered,
    rewrite,
    total,
    where,
)
from spatialdde.model.expressions.spatial import Operator, applied, is_by_cell, is_gradient, is_uniform

Move = Callable[[Node], Node]


def has_cell_values(expression: Node) -> bool:
    """Whether it holds a gradient, a field by cell or a comparison of the coordinates."""
    return any(map(_of_a_cell, ordered([expression], is_local)))


def lifted(expression: Node, from_nodes: Move, from_cells: Move = lambda each: each) -> Node:
    """With each largest part that has nodal values moved by the first, and each value of a cell by the second."""
    new: dict[Node, Node] = {}

    def moved(part: Node) -> Node:
        return new.get(part) or (part if is_uniform(part) else from_nodes(part))

    for each in ordered([expression], lambda inner: is_local(inner) and not _of_a_cell(inner)):
        if _of_a_cell(each):
            new[each] = from_cells(_in_its_cell(each))
        elif is_local(each) and any(arg in new for arg in each.args):
            new[each] = node(each.op, *map(moved, each.args), value=each.value)
    return moved(expression)


def in_cells(expression: Node, corners: int) -> Node:
    """The mean over the corners of each cell, with the cell's own values at them all."""
    if not has_cell_values(expression):
        return lifted(expression, lambda each: applied(Operator("cell mean", onto="cells"), each))
    each_corner = dict.fromkeys(_at_corner(expression, k) for k in range(corners))
    return total(each_corner) / const(len(each_corner))


def by_regions(operator: Operator, operand: Node, corners: int) -> Node:
    """For an operator that sums over regions: a node on their border would mix the coefficients of both."""
    if has_cell_values(operand):
        return applied(operator._replace(of_cells=True), in_cells(operand, corners))
    return applied(operator, operand)


def averaged_at_nodes(roots: Sequence[Node], corners: int) -> tuple[Node, ...]:
    """With each fixed coefficient that holds a field by cell replaced by its mean over a node's share of the cells.

    What divides is averaged as its inverse, and the two sides of a `where` are mixed.
    """
    by_cell: set[Node] = set()
    for each in ordered(roots):
        if is_by_cell(each) or (
            is_local(each) and not each.varies & DYNAMIC and by_cell.intersection(each.args)
        ):
            by_cell.add(each)
    if not by_cell:
        return tuple(roots)

    def mean(part: Node) -> Node:
        return total(
            applied(Operator("from corner", k, of_cells=True), _at_corner(part, k)) for k in range(corners)
        )

    def rule(old: Node, args: tuple[Node, ...]) -> Node | None:
        if old in by_cell:
            return mean(old)
        if old.op == "div" and old.args[1] in by_cell:
            return args[0] * mean(ONE / old.args[1])
        if old.op != "where" or old.args[0] not in by_cell:
            return None
        true, false = (mean(where(old.args[0], *sides)) for sides in ((ONE, ZERO), (ZERO, ONE)))
        return where(true, true * args[1], ZERO) + where(false, false * args[2], ZERO)

    return rewrite(roots, rule)


def _at_corner(expression: Node, corner: int) -> Node:
    return lifted(expression, lambda each: applied(Operator("corner", corner, "cells"), each))


def _of_a_cell(each: Node) -> bool:
    if each.op not in ("lt", "le") or each.varies & (SPACE | SOLUTION | OFF_NODES) != SPACE:
        return is_gradient(each) or is_by_cell(each)
    leaves = (inner for inner in ordered([each], is_local) if inner.op in ("field", "function", "spatial"))
    return all(leaf.op == "field" and (leaf.value in ("x", "y") or is_by_cell(leaf)) for leaf in leaves)


def _in_its_cell(each: Node) -> Node:
    if is_gradient(each):
        return applied(Operator("cell gradient", each.value.key, "cells"), *each.args)
    return rewrite([each], lambda old, _: node("cells", value=old.value) if old.op == "field" else None)[0]
