"""The steps that a period needs for the oscillations within it.

Steps that are too long for an oscillation damp it. Halving them then changes nothing, and seems to confirm them.
"""

import math
from collections.abc import Sequence

import numpy as np

from spatialdde.analysis.stability.roots.rightmost import roots_and_edge
from spatialdde.analysis.stability.sparse.blocks import blocks_of
from spatialdde.analysis.stability.sparse.search import Search
from spatialdde.solver.space.semidiscrete.linear import Linear

_MOMENTS, _ROOTS = 4, 6


def frozen_roots(linears: Sequence[Linear], line: float) -> np.ndarray:
    """The rightmost ones beyond the line, with the rates frozen at a few moments of the period."""
    found = [np.empty(0, complex)]
    with np.errstate(all="ignore"):
        for linear in linears[len(linears) // (2 * _MOMENTS + 1) :: len(linears) // _MOMENTS]:
            for block in blocks_of(linear):
                if block.is_pointwise:
                    equations = [each for each, _ in block.by_node()]
                    found += [
                        roots_and_edge(each, _ROOTS, line)[0]
                        for each in equations[:: 1 + len(equations) // 20]
                    ]
                else:
                    found.append(Search(block, _ROOTS, line).run().roots)
    roots = np.concatenate(found)
    return roots[roots.real > line]


def steps_for(roots: np.ndarray, period: float) -> int:
    """Over so many, an error of (radians per step)^4 / 1000 a radian comes to 5%."""
    radians = period * np.abs(roots.imag).max(initial=0.0)
    return math.ceil(radians * max(1.0, (radians / 50) ** 0.25))
