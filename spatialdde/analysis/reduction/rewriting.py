"""Deriving one case from another by editing the text of its formulas, so that its parameters stay names."""

from collections.abc import Callable, Collection, Iterable

from spatialdde.case.case import Case
from spatialdde.case.equations.calls import OPERATORS
from spatialdde.case.equations.scope import Scope
from spatialdde.case.equations.spatial.regions import cell_names
from spatialdde.case.overrides import Tables
from spatialdde.model.expressions.build import FUNCTIONS
from spatialdde.model.expressions.syntax import DATE, Tree, parse

_WITH_A_NAME = (
    "delayed",
    "convolve",
    "integral",
    "mean",
)  # of a kernel or a region, as their second argument


def is_delay(tree: Tree, scope: Scope) -> bool:
    """A call such as `i(t - 1)` or `i(0, t - 1)`."""
    return tree.kind == "call" and scope.calls.is_a_quantity(tree.parts[0].text)


def called(tree: Tree, scope: Scope) -> str:
    """The name of the function or the operator that it calls, if any."""
    return tree.parts[0].text if tree.kind == "call" and not is_delay(tree, scope) else ""


def with_operands(tree: Tree, scope: Scope, visit: Callable[[Tree], str]) -> str:
    """The text of `tree`, with each operand replaced by `visit(operand)`. What is called is no operand."""
    text, position = "", 0
    for index, part in enumerate(tree.parts):
        found = tree.text.index(part.text, position)
        is_label = tree.kind == "call" and (
            index == 0 or (index == 2 and called(tree, scope) in _WITH_A_NAME)
        )
        text += tree.text[position:found] + (part.text if is_label else visit(part))
        position = found + len(part.text)
    return text + tree.text[position:]


def bracketed(formula: float | str) -> str:
    """As text that is safe beside any operator."""
    text = str(formula)
    is_atom = parse(text).kind in ("number", "name", "call", "vector") and not DATE.match(text)
    return text if is_atom else f"({text})"


def scaled(factor: float, formula: str) -> str:
    return bracketed(formula) if abs(factor - 1) < 1e-12 else f"({float(factor)!r} * {bracketed(formula)})"


def joined(signs: Iterable[str], terms: Iterable[str]) -> str:
    """Each term after its sign, without a leading `+` or `*`."""
    text = " ".join(f"{sign} {term}" for sign, term in zip(signs, terms, strict=True))
    return text[2:] if text[0] in "+*" else f"1 {text}" if text[0] == "/" else text


class Names:
    """Gives names that the case does not have."""

    def __init__(self, case: Case) -> None:
        scope, fields = case.equations.scope, case.mesh.point_data if case.mesh else ()
        self._taken = {
            *scope.species,
            *scope.model.define,
            *scope.parameters,
            *fields,
            *cell_names(case.mesh),
        }
        self._taken |= {*FUNCTIONS, *OPERATORS}

    def new(self, wish: str) -> str:
        while wish in self._taken:
            wish += "_"
        self._taken.add(wish)
        return wish


def tables_of(case: Case, keys: Collection[str]) -> Tables:
    return {key: table for key, table in case.to_dict().items() if key in keys}


def derived(case: Case, tables: Tables, suffix: str, note: str) -> Case:
    """The case of `tables`, without the parameters that only the original needed."""
    origin = case.origin._replace(
        name=f"{case.name}-{suffix}", label=f"{case.origin.label} ({note})", text=""
    )
    tables = tables | {"title": f"{case.title}, {note}"}
    while True:
        result = Case(tables, origin, case.mesh if "mesh" in tables else None)
        unused = result.equations.unused
        if not unused:
            return result
        kept = {name: value for name, value in tables["parameters"].items() if name not in unused}
        tables = tables | {"parameters": kept}
