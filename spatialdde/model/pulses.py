"""The pulses that a rate may hold, such as exp(-((u - 1) / w)^2), as tests that tell their two sides apart.

Beside a narrow pulse the rate is level, so no estimate of a step's error shows that the step has leapt over it. But
then two tests of one group have both changed. Pulses in time alone are found beforehand: see `switches.peaks`.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import lru_cache

from spatialdde.model.expressions.graph import (
    ONE,
    SOLUTION,
    SPACE,
    TIME,
    ZERO,
    Node,
    const,
    node,
    ordered,
    rewrite,
)

Group = tuple[Node, ...]
_FAR, _FOLDS = const(10), const(2.3)  # beside a pulse, it has fallen by this factor or these e-folds
_SHARP_POWER = 8


@lru_cache(maxsize=64)
def smooth_pulses(roots: tuple[Node, ...]) -> tuple[Group, ...]:
    """For each, whether the solution is far to the one side, and far to the other."""
    parts = _moving_parts(roots)
    pairs = [pair for shape in parts for pair in _sides_of_peaks(shape)]
    pairs += [(_less(z, -_FOLDS), _less(_FOLDS, z)) for z in _ramps(parts)]
    return tuple(dict.fromkeys(pair for pair in pairs if ZERO not in pair))


@lru_cache(maxsize=64)
def windows(roots: tuple[Node, ...]) -> tuple[Group, ...]:
    """Comparisons of one quantity with several levels, as in (u > 1) * (u < 1.01)."""
    tests = {frozenset(each.args): each for each in _moving_parts(roots) if each.op in ("lt", "le")}
    return tuple(group for group in _by_leaves(tests.values()) if len(group) > 1)


def _less(a: Node, b: Node) -> Node:
    return node("lt", a, b)


def _moving_parts(roots: Iterable[Node]) -> list[Node]:
    parts = ordered(roots, lambda each: each.op != "past")
    return [each for each in parts if each.varies & SOLUTION or each.varies == TIME | SPACE]


def _by_leaves(parts: Iterable[Node]) -> list[Group]:
    groups = defaultdict(list)
    for part in parts:
        leaves = ordered([part], lambda each: each.op != "past")
        groups[frozenset(each for each in leaves if each.op in ("state", "past", "t"))].append(part)
    return [tuple(group) for group in groups.values()]


def _is_even(each: Node) -> bool:
    """Whether it may fold its first argument about zero."""
    if each.op == "pow":
        return each.args[1].op != "const" or each.args[1].value % 2 == 0
    return each.op == "abs" or (each.op == "mul" and each.args[0] is each.args[1])


def _sides_of_peaks(shape: Node) -> Iterator[Group]:
    """`shape` peaks where something that is squared within it passes zero, or where a sine within it turns."""
    is_power = shape.op == "pow" and not (
        shape.args[1].op == "const" and 0 <= shape.args[1].value < _SHARP_POWER
    )
    if not (is_power or shape.op in ("exp", "div", "max", "min", "lt", "le")):
        return
    for each in _moving_parts(shape.args[shape.op == "div" :]):
        inner = each.args[0] if each.args else each
        if each.op in ("sin", "cos"):
            across = node("cos" if each.op == "sin" else "sin", inner)
            peaks = [(top, _less(ZERO, top * each)) for top in (ONE, -ONE)]
        elif _is_even(each) and (shape.op != "div" or _has_a_difference(inner)):
            across, peaks = inner, [(ZERO, ONE)]
        else:
            continue
        for top, near in peaks:
            far = near * _is_far(shape, _with(shape, each, top))
            yield _less(across, ZERO) * far, _less(ZERO, across) * far


def _with(shape: Node, part: Node, value: Node) -> tuple[Node, ...]:
    """The arguments of `shape`."""
    return rewrite(shape.args, lambda old, _: value if old is part else old if old.op == "past" else None)


def _has_a_difference(base: Node) -> bool:
    """Without one, a divisor is a saturation such as K^2 + u^2, whose long tails no step misses."""
    return any(each.op in ("add", "sub") for each in _moving_parts([base]))


def _is_far(shape: Node, at_peak: tuple[Node, ...]) -> Node:
    if shape.op == "exp":
        return _less(shape.args[0] + _FOLDS, at_peak[0])
    if shape.op == "div":
        least = node("abs", at_peak[1])
        return _less(ZERO, least) * _less(_FAR * least, node("abs", shape.args[1]))
    peak = node(shape.op, *at_peak)
    if shape.op in ("lt", "le"):
        return node("abs", shape - peak)
    return _less(_FAR * node("abs", shape), node("abs", peak))


def _ramps(parts: list[Node]) -> list[Node]:
    """The arguments of tanh and of logistic curves. One alone is no pulse, but its square or two of them may be."""
    divided = _moving_parts(each.args[1] for each in parts if each.op == "div")
    ramps = [each for each in parts if each.op == "tanh" or (each.op == "exp" and each in divided)]
    squared = set(_moving_parts(each.args[0] for each in parts if _is_even(each)))
    return [
        each.args[0] for group in _by_leaves(ramps) for each in group if len(group) > 1 or each in squared
    ]
