"""The exact second and third derivatives of a semidiscrete system, along a disturbance of a state at rest.

With u = u0 + e v1(t) + e^2 v2(t), the graph is differentiated by e. A leaf that reads u at t - lag(u) has the
derivative v(t - lag) - u'(t - lag) dlag/de, so the symbols are a leaf's derivatives by e and by t.
"""

from collections.abc import Mapping
from functools import lru_cache

import numpy as np

from spatialdde.model.expressions.derivatives import tangents
from spatialdde.model.expressions.graph import Node, node, ordered
from spatialdde.model.expressions.spatial import applied
from spatialdde.solver.space.semidiscrete.linear import Linear

# By n, the flat amplitude of exp(i n omega t); a field is the real part of their sum.
Waves = Mapping[int, np.ndarray]
_PHASES = 2 * np.pi * np.arange(8) / 8  # enough to part the harmonics of a cubic


def harmonics(
    linear: Linear, u: np.ndarray, omega: float, first: Waves, second: Waves, order: int
) -> np.ndarray:
    """The coefficient of e^order in F, without its part that is linear in v_order, as waves for n = 0, 1, 2."""
    equations, found = linear.equations, []
    roots = _derivative(equations.rates, order)
    symbols = [each for each in ordered(roots) if each.op == "row"]
    places = {leaf: k for k, leaf in enumerate(equations.leaves)}
    reads = [
        {n: linear.reads(linear.factors(1j * n * omega), amplitude) for n, amplitude in waves.items()}
        for waves in ({}, first, second if order > 2 else {}, {})
    ]
    for phase in _PHASES:
        known = equations.at_rest(u)
        for symbol in symbols:
            leaf, by_size, by_time = symbol.value
            waves = (
                (1j * n * omega) ** by_time * np.exp(1j * n * phase) * each[places[leaf]]
                for n, each in reads[by_size].items()
            )
            known[symbol] = by_size * sum(waves, np.zeros(u.shape[1])).real
        found.append(equations.rows(roots, known).ravel() / (2 if order == 2 else 6))
    return np.fft.rfft(found, axis=0)[:3] / len(_PHASES) * np.array([[1], [2], [2]])


@lru_cache(maxsize=16)
def _derivative(roots: tuple[Node, ...], order: int) -> tuple[Node, ...]:
    for _ in range(order):
        roots = tangents(roots, _by_size, is_guarded=False)
    return roots


def _by_size(current: Node, changes: tuple[Node, ...]) -> Node | None:
    if current.op == "spatial":
        count = current.value.operands
        return applied(current.value, *changes[:count], *current.args[count:])
    if current.op not in ("state", "past", "row"):
        return None
    leaf, by_size, by_time = current.value if current.op == "row" else (current, 0, 0)
    own = node("row", value=(leaf, by_size + 1, by_time))
    if leaf.op == "state":
        return own
    return own - node("row", value=(leaf, by_size, by_time + 1)) * _derivative(leaf.args[:1], 1)[0]
