"""What the operators in space make of a state that is the same everywhere."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from spatialdde.analysis.reduction.rewriting import bracketed, called, is_delay, scaled
from spatialdde.case.equations.spatial.derivatives import DERIVATIVES
from spatialdde.errors import InputError
from spatialdde.model.expressions.evaluate import evaluate, evaluate_rows
from spatialdde.model.expressions.graph import OPERATOR, SOLUTION, SPACE
from spatialdde.model.expressions.syntax import Tree, parse, quoted
from spatialdde.spatial.geometry import geometry_of
from spatialdde.spatial.points import point_chain
from spatialdde.spatial.totals import sizes_of

if TYPE_CHECKING:
    from spatialdde.analysis.reduction.means import Means


def stirred(tree: Tree, means: Means) -> str | None:
    """None if `tree` is no such operator, or holds no species and so is a coefficient like any other."""
    scope, operator = means.scope, called(tree, means.scope)
    head = tree.parts[0].text if tree.kind == "call" else tree.text
    if not means.varies(tree) & SOLUTION and operator not in ("div", "laplace"):
        return None
    if operator in ("dx", "dy", "grad") and means.varies(tree.parts[1]) & (SPACE | OPERATOR) == SPACE:
        raise InputError(
            f"{quoted(tree.text)} does not vanish for a uniform state, and has no well-mixed form. Write it "
            "out by the product rule."
        )
    is_a_slope = tree.kind in ("name", "call") and not scope.owns(head) and scope.calls.is_a_quantity(head)
    if operator in DERIVATIVES or is_a_slope:
        return "0"
    if is_delay(tree, scope) and len(tree.parts) > 2:
        return means.within(_weights_at(tree.parts[1:-1], means), parse(f"{head}({tree.parts[-1].text})"))
    if operator not in ("integral", "mean", "convolve"):
        return None
    operand, *label = tree.parts[1:]
    of_one = means.node(f"{operator}({', '.join(['1', *(each.text for each in label)])})")
    if operator == "convolve":
        formula = _with_travel_times(means.within(means.weights, operand), label[0].text, means)
        return scaled(means.mean(of_one), formula)
    assert means.case.mesh is not None
    sizes = sizes_of(of_one.value.key, means.case.mesh)
    formula = means.within(sizes, operand)
    return bracketed(formula) if operator == "mean" else scaled(sizes.sum(), formula)


def _weights_at(place: Sequence[Tree], means: Means) -> np.ndarray:
    """Those of the nodes, in the mean of a value at another place."""
    assert means.case.mesh is not None
    geometry, weights = geometry_of(means.case.mesh), np.zeros(len(means.weights))
    points = evaluate_rows([means.node(each.text) for each in place], means.scope.values, len(weights))
    weights[geometry.order] = means.weights @ point_chain(list(points), geometry)[0]
    return np.maximum(weights, 0.0)


def _with_travel_times(formula: str, kernel: str, means: Means) -> str:
    """A speed becomes a kernel over the past, with a delay for each shell."""
    if means.case.spec.kernels[kernel].speed is None:
        return formula
    root, values = means.node(f"convolve(t, {kernel})"), means.scope.values
    assert values.space is not None
    count = root.value.operands
    parameters = evaluate(root.args[count:], values)
    lag = root.value.key.spacing / parameters[-1]
    # The integral of a signal that lasts while it crosses one shell.
    pulses = ([lag * (n <= k) for n in range(count)] for k in range(count - 1))
    shares = np.array(
        [means.weights @ values.space.apply(root.value, [*each, *parameters]) for each in pulses]
    )
    if shares.min() < -1e-9 * np.abs(shares).max():
        raise InputError(
            f"[kernels.{kernel}]: has a speed and negative weights, so it has no well-mixed form."
        )
    name, shares = means.names.new(f"{kernel}_travel"), np.maximum(shares, 0.0)
    delays, weights = lag * (np.arange(len(shares)) + 0.5), shares / shares.sum()
    means.added["kernels"][name] = {"type": "weights", "delays": delays.tolist(), "weights": weights.tolist()}
    return f"delayed({formula}, {name})"
