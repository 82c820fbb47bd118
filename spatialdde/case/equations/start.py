"""Initial values and histories, which may each stand in for the other."""

from __future__ import annotations

from spatialdde.case.equations.scope import Scope
from spatialdde.case.schema.tables import CaseFile
from spatialdde.errors import InputError
from spatialdde.model.delays import shifted
from spatialdde.model.expressions.graph import PAST, ZERO, Node, T, const, rewrite, row_of


class Start:
    """In both tables, the name of a species stands for its initial value."""

    def __init__(self, spec: CaseFile, scope: Scope) -> None:
        self.scope, self.names = scope, [*scope.species, *scope.settable]
        self.written = {
            table: {name: scope.quantity((table, name), value) for name, value in entries.items()}
            for table, entries in (("initial", spec.initial), ("history", spec.history))
        }
        self._initial: dict[str, Node] = {}
        self._open: list[str] = []

    def initial(self, name: str) -> Node:
        if name in self.scope.settable:
            return self.scope.first_value(name)
        if name not in self._initial:
            table = "initial" if name in self.written["initial"] else "history"
            if name in self._open:
                raise InputError(
                    f'[{table}] {name}: needs the initial value of "{name}" itself. Break the circle.'
                )
            self._open.append(name)
            expression = self._without_species(table, name) if name in self.written[table] else ZERO
            start = const(self.scope.timeline.start)
            self._initial[self._open.pop()] = rewrite(
                [expression], lambda old, _: start if old is T else None
            )[0]
        return self._initial[name]

    def history(self, name: str) -> Node:
        return (
            self._without_species("history", name) if name in self.written["history"] else self.initial(name)
        )

    def before_start(self, expression: Node, what: str) -> Node:
        """An expression of the species, as it was before the start."""

        def rule(old: Node, args: tuple[Node, ...]) -> Node | None:
            if (
                old.op in ("state", "past")
                and row_of(old) >= len(self.names)
                and not (old.args and old.value.kernel)
            ):
                raise InputError(
                    f"{what} holds a kernel with a speed, which is not offered. Make that a species."
                )
            if old.op == "state":
                return self.history(self.names[old.value])
            if old.op != "past":
                return None
            if old.value.kernel:
                raise InputError(f'{what} averages another continuous kernel. Make one of them "weights".')
            return shifted(self.history(self.names[old.value.row]), args[0])

        return rewrite([expression], rule)[0]

    def _without_species(self, table: str, name: str) -> Node:
        expression = self.written[table][name]
        if expression.varies & PAST:
            raise InputError(f"[{table}] {name}: cannot hold a delayed species. Write its formula instead.")
        order = list(self.written["initial"])
        below = order[order.index(name) :] if table == "initial" else []

        def rule(old: Node, _: tuple[Node, ...]) -> Node | None:
            if old.op != "state":
                return None
            other, mesh = self.names[old.value], self.scope.mesh
            if other not in below:
                return self.initial(other)
            if mesh is not None and other in mesh.point_data:
                return self.scope.mesh_field(other)
            raise InputError(f'[initial] {name}: uses "{other}", which is not above it. Reorder the entries.')

        return rewrite([expression], rule)[0]
