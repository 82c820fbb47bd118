"""The pulses that a rate may hold, such as exp(-((u - 1) / w)^2), as tests that tell their two sides apart.

Beside a narrow pulse the rate is level, so no estimate of a step's error shows that the step has leapt over it. But
then both tests of a pair have changed: their changes add up to 2 or more.

Pulses in time alone are found beforehand: see `switches.peaks`.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from functools import lru_cache
from itertools import combinations, pairwise

from spatialdde.model.expressions.build import floored
from spatialdde.model.expressions.graph import (
    OFF_NODES,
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
    table,
    table_parts,
    total,
)

Pair = tuple[Node, Node]
_FAR, _FOLDS = const(10), const(2.3)  # beside a pulse, it has fallen by this factor or these e-folds
_PER_QUARTER = const(2 / math.pi)  # of a period
_SHARP_POWER = 8
_MOST_FULLY_PAIRED = 6  # comparisons in one rate
_PRODUCTS = ("mul", "neg", "div", "named")
_CUTS = ("max", "min", "lt", "le")


@lru_cache(maxsize=64)
def sides_of_pulses(roots: tuple[Node, ...]) -> tuple[Node, ...]:
    """The tests, one pair after the other."""
    parts = _moving_parts(roots)
    pairs = [pair for shape in parts for pair in _sides_of_peaks(shape)]
    pairs += [(_less(z, -_FOLDS), _less(_FOLDS, z)) for z in _ramps(parts)]
    pairs += _windows(parts)
    pairs += [_entries(each) for each in parts if each.op == "table" and each.args[0] in parts]
    pairs += [pair for root in roots for pair in _comparisons(root)]
    if floors := {each: a for each in parts if (a := floored(each))}:
        pairs = [*((_unwrapped(a, floors), _unwrapped(b, floors)) for a, b in pairs), *_wraps(parts, floors)]
    return tuple(test for pair in dict.fromkeys(pairs) if ZERO not in pair for test in pair)


def _windows(parts: list[Node]) -> Iterator[Pair]:
    """What one threshold opens, and another or a decay closes: (u > 1) * (u < 1.01), or max(u, 0) * exp(-u)."""
    tests = _tests(each for each in parts if each.op in _CUTS)
    decays = [_less(each.args[0], -_FOLDS) for each in parts if each.op == "exp"]
    for group in _by_leaves(dict.fromkeys([*tests, *decays])):
        yield from (pair for pair in combinations(group, 2) if pair[0] in tests)


def _wraps(parts: list[Node], floors: dict[Node, Node]) -> Iterator[Pair]:
    """What the jump of a remainder opens and a threshold or a decay closes, or the reverse: mod(u, 1) < 0.01.

    A step also covers at most half a period.
    """
    tests = _tests(each for each in parts if each.op in _CUTS)
    tests += [_less(each.args[0], -_FOLDS) for each in parts if each.op == "exp"]
    for floor, a in floors.items():
        yield (a + a,) * 2
        for test in (test for test in tests if floor in ordered([test])):
            yield _turn(test, floor, a) * floor, _unwrapped(test, floors)


def _turn(test: Node, floor: Node, a: Node) -> Node:
    """How the test changes as the remainder of `a` falls back to 0."""

    def at(remainder: float) -> Node:
        return rewrite([test], lambda old, _: a - const(remainder) if old is floor else None)[0]

    return at(1e-12) - at(1 - 1e-12)


def _unwrapped(test: Node, floors: dict[Node, Node]) -> Node:
    """Without its changes at the jumps of remainders, which leap over nothing."""
    inside = set(ordered([test]))
    return test - total(_turn(test, floor, a) * floor for floor, a in floors.items() if floor in inside)


def _entries(schedule: Node) -> Pair:
    """Half the number of the entry that is read, twice: no step may pass over a whole entry."""
    clock, values, levels = table_parts(schedule.args)
    half = table(clock, [const(k / 2) for k in range(len(values))], levels)
    return half, half


def _comparisons(root: Node) -> Iterator[Pair]:
    """In one rate, any two may open and close a window: (u > 1) * (v < 2). Of many, only neighbours are paired."""
    tests = _tests(each for each in _moving_parts([root]) if each.op in ("lt", "le"))
    return combinations(tests, 2) if len(tests) <= _MOST_FULLY_PAIRED else pairwise(tests)


def _tests(cuts: Iterable[Node]) -> list[Node]:
    edges = {frozenset(edge): edge for each in cuts for edge in _edges(*each.args)}
    return [test for edge in edges.values() if (test := _less(*edge)).varies & (SOLUTION | TIME)]


@lru_cache(maxsize=1024)
def _edges(a: Node, b: Node) -> tuple[Pair, ...]:
    """What is compared, written so that one threshold mostly has one form.

    A product is zero with any factor, and the least or the greatest of two passes a level where either does.
    """
    edges = [(a, b)]
    if ZERO in (a, b):
        factors = _factors(b if a is ZERO else a)
        edges = [(each.args[0], each.args[1]) if each.op == "sub" else (each, ZERO) for each in factors]
    return tuple(dict.fromkeys(inner for edge in edges for inner in _through_extremes(*edge)))


def _through_extremes(a: Node, b: Node) -> list[Pair]:
    for one, level in ((a, b), (b, a)):
        if one.op in ("min", "max") and not level.varies & SOLUTION:
            return [edge for arg in one.args for edge in _edges(arg, level)]
    return [(a, b)]


def _less(a: Node, b: Node) -> Node:
    return node("lt", a, b)


def _moving_parts(roots: Iterable[Node]) -> list[Node]:
    parts = ordered(roots, lambda each: each.op not in ("past", "gated"))
    moving = (each for each in parts if each.varies & SOLUTION or each.varies == TIME | SPACE)
    return [each for each in moving if not each.varies & OFF_NODES]


def _by_leaves(parts: Iterable[Node]) -> list[list[Node]]:
    groups = defaultdict(list)
    for part in parts:
        leaves = ordered([part], lambda each: each.op != "past")
        groups[frozenset(each for each in leaves if each.op in ("state", "past", "t"))].append(part)
    return list(groups.values())


def _factors(product: Node) -> Counter[Node]:
    """Those that move, and how often each stands."""
    found: dict[Node, Counter[Node]] = {}
    for each in ordered([product], lambda inner: inner.op in _PRODUCTS):
        if each.op in _PRODUCTS:
            found[each] = sum((found[arg] for arg in each.args[: 1 + (each.op == "mul")]), Counter())
        else:
            found[each] = Counter([each] if each.varies & (SOLUTION | TIME) else [])
    return found[product]


def _folded(each: Node) -> list[Node]:
    """What it squares, or takes the size of."""
    if each.op == "mul":
        return [factor for factor, count in _factors(each).items() if count % 2 == 0]
    is_even = each.op == "pow" and (each.args[1].op != "const" or each.args[1].value % 2 == 0)
    return [
        base for base in each.args[:1] if (is_even or each.op == "abs") and base.varies & (SOLUTION | TIME)
    ]


def _sides_of_peaks(shape: Node) -> Iterator[Pair]:
    """`shape` peaks where something that is squared within it passes zero, or where a sine within it turns."""
    is_power = shape.op == "pow" and not (
        shape.args[1].op == "const" and 0 <= shape.args[1].value < _SHARP_POWER
    )
    if not (is_power or shape.op in ("exp", "div", *_CUTS)):
        return
    for each in _moving_parts(shape.args[shape.op == "div" :]):
        if each.op == "cosh":  # as in 1 / cosh(z)^2
            yield _less(each.args[0], -_FOLDS), _less(_FOLDS, each.args[0])
        peaks = [(z, z, ZERO, ONE) for z in _folded(each) if shape.op != "div" or _has_a_difference(z)]
        if each.op in ("sin", "cos"):
            slope = node("cos" if each.op == "sin" else "sin", *each.args)
            peaks = [(slope, each, top, _less(ZERO, top * each)) for top in (ONE, -ONE)]
            yield (each.args[0] * _PER_QUARTER,) * 2  # a longer step could end in the next cycle
        for across, part, top, near in peaks:
            far = near * _is_far(shape, _with(shape, part, top))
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
    """The arguments of sigmoid curves. One alone is no pulse, but its square or two of them may be.

    So may a Gompertz curve, whose exp is within another.
    """
    divided = _moving_parts(each.args[1] for each in parts if each.op == "div")
    ramps = [
        each for each in parts if each.op in ("tanh", "erf", "atan") or (each.op == "exp" and each in divided)
    ]
    squared = set(_moving_parts(z for each in (parts if ramps else ()) for z in _folded(each)))
    raised = _moving_parts(each.args[0] for each in parts if each.op == "exp")
    paired = [each for group in _by_leaves(ramps) for each in group if len(group) > 1 or each in squared]
    return [each.args[0] for each in (*paired, *(each for each in raised if each.op == "exp"))]
