"""From the graph to the source of a kernel that loops over nodes.

All that stays fixed during a run is hoisted into the arrays `c` (constants) and `f` (fields). The source
therefore holds no name or number of the user's, and a new value never changes it.
"""

from dataclasses import dataclass
from functools import lru_cache

from spatialdde.model.expressions.cancellation import without_cancellation
from spatialdde.model.expressions.graph import (
    DYNAMIC,
    ONE,
    SOLUTION,
    ZERO,
    Node,
    const,
    is_local,
    ordered,
    table_parts,
)

_FROM_MATH = [
    "atan",
    "cos",
    "cosh",
    "erf",
    "exp",
    "expm1",
    "log",
    "log1p",
    "sin",
    "sinh",
    "sqrt",
    "tan",
    "tanh",
]
_TEMPLATES = {
    "add": "{0} + {1}",
    "sub": "{0} - {1}",
    "mul": "{0} * {1}",
    "div": "{0} / {1}",
    "neg": "-{0}",
    "pow": "{0} ** {1}",
    "abs": "abs({0})",
    "min": "least({0}, {1})",
    "max": "greatest({0}, {1})",
    "where": "choose({0} == 0.0, {2}, choose({0} == {0}, {1}, {0}))",
    "finite": "choose({0} - {0} == 0.0, {0}, {1})",
    "named": "{0}",
    **{name: name + "({0}, {1})" for name in ("lt", "le", "eq")},
    **{name: name + "({0})" for name in _FROM_MATH},
    "floor": "floor({0})",
}
_BLOCK = 128  # nodes per pass; their results wait on the stack
_STACK_NUMBERS = 16_384
_MODULE = """\
from math import {functions}

from numpy import floor

from spatialdde.model.compile.intrinsics import choose, eq, greatest, le, least, lt, scratch, table_slot


def kernel(t, u, z, w, k, c, f, out, n):
    block = scratch({size})
{once}
    for first in range(0, n, {block}):
        count = min({block}, n - first)
        for b in range(count):
            j = first + b
{each}
        for row in range({rows}):
            for b in range(count):
                out[row * n + first + b] = block[row * {block} + b]
"""


@dataclass(frozen=True)
class Source:
    text: str
    constants: tuple[Node, ...]  # what `c` holds
    fields: tuple[Node, ...]  # the rows of `f`


@lru_cache(maxsize=256)
def generate(outputs: tuple[Node, ...], taps: tuple[Node, ...], by_node: int) -> Source:
    """`taps`, delayed or spatial, are the rows of `z`. `by_node` has the bits of `Node.varies` that vary there."""
    return _Writer(taps, by_node | SOLUTION).write(without_cancellation(outputs))


class _Writer:
    def __init__(self, taps: tuple[Node, ...], by_node: int) -> None:
        self.tap_rows = {tap: row for row, tap in enumerate(taps)}
        self.by_node = by_node
        self.names: dict[Node, str] = {ZERO: "0.0", ONE: "1.0"}
        self.constants: list[Node] = []
        self.fields: list[Node] = []
        self.tables: list[tuple[int, Node]] = []
        self.once: list[str] = []
        self.each: list[str] = []

    def write(self, outputs: tuple[Node, ...]) -> Source:
        for current in ordered(outputs, enter=lambda inner: bool(inner.varies & DYNAMIC) and is_local(inner)):
            if current.varies & DYNAMIC:
                self.define(current, self.expression(current))
        block = max(1, min(_BLOCK, _STACK_NUMBERS // len(outputs)))
        stores = [f"block[{row * block} + b] = {self.name(output)}" for row, output in enumerate(outputs)]
        self.place_tables()
        text = _MODULE.format(
            functions=", ".join(_FROM_MATH),
            size=block * len(outputs),
            block=block,
            rows=len(outputs),
            once="\n".join(" " * 4 + line for line in self.once),
            each="\n".join(" " * 12 + line for line in self.each + stores),
        )
        return Source(text, tuple(self.constants), tuple(self.fields))

    def define(self, current: Node, expression: str) -> None:
        self.names[current] = name = f"v{len(self.names)}"
        (self.each if current.varies & self.by_node else self.once).append(f"{name} = {expression}")

    def name(self, current: Node) -> str:
        if current not in self.names:
            if current.varies & self.by_node:
                self.define(current, f"f[{len(self.fields)} * n + j]")
                self.fields.append(current)
            else:
                self.define(current, f"c[{len(self.constants)}]")
                self.constants.append(current)
        return self.names[current]

    def expression(self, current: Node) -> str:
        match current.op, current.args:
            case "t", _:
                return "t"
            case "state", _:
                return f"u[{current.value:d} * n + j]"
            case (("past" | "spatial"), _):
                return f"z[{self.tap_rows[current]} * n + j]"
            case "row", _:
                return f"w[{current.value:d} * n + j]"
            case "scalar", _:
                return f"k[{current.value:d}]"
            case "table", _:
                return self.table(current)
            case "pow", (base, power) if power.op == "const" and power.value in (2, 3, 4):
                return " * ".join([self.name(base)] * int(power.value))
        return _TEMPLATES[current.op].format(*map(self.name, current.args))

    def table(self, current: Node) -> str:
        when = self.name(current.args[0])
        header = len(self.constants)
        self.constants += [ZERO] * 3
        self.tables.append((header, current))
        slot = f"table_slot(c, {header}, {when})"
        return f"f[{slot} * n + j]" if self.holds_fields(current) else f"c[{slot}]"

    def holds_fields(self, table: Node) -> bool:
        return any(option.varies & self.by_node for option in table_parts(table.args)[1])

    def place_tables(self) -> None:
        """Tables go last and are found through a header, so that their lengths are not in the source."""
        for header, table in self.tables:
            _, options, levels = table_parts(table.args)
            first_time = len(self.constants)
            self.constants += [ZERO, *levels]  # the first option needs no level
            home = self.fields if self.holds_fields(table) else self.constants
            self.constants[header : header + 3] = map(const, (first_time, len(options), len(home)))
            home += options
