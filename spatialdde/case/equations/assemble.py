"""From the tables of a case to its system of equations."""

import difflib
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from spatialdde import limits
from spatialdde.case.equations.boundaries import boundary_terms
from spatialdde.case.equations.calls import Calls
from spatialdde.case.equations.events import events_of
from spatialdde.case.equations.kernels import Kernels
from spatialdde.case.equations.scope import Scope, placed
from spatialdde.case.equations.spatial.derivatives import derivative, slope_of
from spatialdde.case.equations.spatial.regions import check_jumps
from spatialdde.case.equations.spatial.transport import Parts, has_divergence, parts_of, refuse_divergence
from spatialdde.case.equations.start import Start
from spatialdde.case.schema.section import place_of
from spatialdde.case.schema.tables import CaseFile, Schedule
from spatialdde.case.timeline import Timeline
from spatialdde.errors import InputError, suggest
from spatialdde.mesh.mesh import Mesh
from spatialdde.model.events import Event, with_switches
from spatialdde.model.expressions import vectors
from spatialdde.model.expressions.cells import averaged_at_nodes
from spatialdde.model.expressions.graph import DYNAMIC, SPACE, TIME, ZERO, Node, node, ordered, state
from spatialdde.model.expressions.spatial import BY_CELL
from spatialdde.model.expressions.syntax import NAME, names_in, parse, quoted
from spatialdde.model.system import Flux, System


class Equations:
    """`system` and the `values` of its leaves. `scope` resolves further expressions in the case's names."""

    def __init__(self, spec: CaseFile, mesh: Mesh | None, timeline: Timeline) -> None:
        self.scope = scope = Scope(spec, mesh, timeline)
        self.kernels = Kernels(spec.kernels, scope)
        scope.calls = Calls(scope, self.kernels)
        self.values = scope.values
        self.diffusing: set[str] = set()  # the species whose entry in [model.diffusion] acts
        _check_species(spec, scope)
        for name in scope.settable:
            scope.first_value(name)
        for name in scope.model.define:
            scope.value_of(name)
        equations = [self._equation(name) for name in scope.species]
        infections = {name: self._term("infections", name) for name in scope.model.infections}
        exact = {name: scope.expression(("exact", name), text) for name, text in spec.exact.items()}
        events, uniform = events_of(spec.events, scope)
        parts = [
            self._parts(name, equation, uniform)
            for name, equation in zip(scope.species, equations, strict=True)
        ]
        self.reactions = self.at_nodes([each.reaction for each in parts])
        self.infections = dict(zip(infections, self.at_nodes(list(infections.values())), strict=True))
        self.exact = dict(zip(exact, self.at_nodes(list(exact.values())), strict=True))
        self.system = self._system(spec, parts, events, uniform)
        for each in ordered(self.system.history[: len(scope.species)] if scope.renewed else ()):
            if each.op == "named" and each.value in scope.renewed and each.varies & TIME:
                scope.notes.append(
                    f"[history]: the noise {each.value} is drawn anew only from the start on, and keeps its first "
                    "draw before that. For a history that varies, give a schedule or a Python function."
                )
        self.unused = self._unused(spec)
        self._check_lone_diffusivities(spec)
        self._check_size_and_space()
        check_jumps(self.system, scope)

    def place_of_equation(self, name: str) -> str:
        return place_of(self._path(name))

    def _path(self, name: str) -> tuple[str, str, str]:
        tables = ("equations", "reaction", "diffusion")
        return "model", next(table for table in tables if name in getattr(self.scope.model, table)), name

    def _term(self, table: str, name: str) -> Node:
        return self.scope.expression(("model", table, name), getattr(self.scope.model, table)[name])

    def _equation(self, name: str) -> Node:
        table = self._path(name)[1]
        return ZERO if table == "diffusion" else self._term(table, name)

    def _parts(self, name: str, equation: Node, uniform: set[int]) -> Parts:
        """With the species' entry of [model.diffusion], if it has one."""
        scope, row, path = self.scope, self.scope.species[name], ("model", "diffusion", name)
        text = scope.model.diffusion.get(name, 0)
        with placed(path):
            if scope.mesh is None:  # a diffusivity needs no value, but must still be an expression
                scope.used.update(names_in(parse(text)) if isinstance(text, str) else ())
            elif (diffusivity := scope.value(path, text)) is not ZERO:
                self.diffusing.add(name)
                refuse_divergence(vectors.components(diffusivity), scope.labels)
                if vectors.rank(diffusivity) == 1:
                    raise InputError(
                        f"{quoted(str(text))} is a vector. Give a number, or a tensor [[a, b], [b, c]]."
                    )
                slope = derivative("grad", state(row), name, scope.mesh)
                flux = vectors.product(diffusivity, slope, str(text))
                equation += node("divergence", *vectors.components(flux))
        with placed(self._path(name)):
            parts = parts_of(row, equation, uniform, scope.labels, partial(slope_of, mesh=scope.mesh))
        typed = f"{self.place_of_equation(name)}, in {' and '.join(parts.typed)}" if parts.typed else ""
        scope.labels[state(row)] = typed or place_of(
            path if name in scope.model.diffusion else self._path(name)
        )
        return parts

    def _system(self, spec: CaseFile, parts: list[Parts], events: list[Event], uniform: set[int]) -> System:
        scope, integrands = self.scope, self.kernels.integrands
        fluxes = [
            Flux(row, each.diffusivity, row) for row, each in enumerate(parts) if each.diffusivity is not ZERO
        ]
        transports = [
            term._replace(factor=self.at_nodes([term.factor])[0])
            for each in parts
            for term in each.transports
        ]
        inflows, dirichlet = boundary_terms(
            spec.boundary, scope, [each[0] for each in (*fluxes, *transports)]
        )
        start, named = Start(spec, scope), (*scope.species, *scope.settable)
        rates = [rate + self.at_nodes([inflows.get(row, ZERO)])[0] for row, rate in enumerate(self.reactions)]
        rates += [*(ZERO for _ in scope.settable), *self.at_nodes(integrands)]
        earlier = [
            start.before_start(each, "[model]: delayed() or a kernel with a speed") for each in integrands
        ]
        system = System(
            (*named, *("an averaged definition" for _ in integrands)),
            tuple(rates),
            tuple(fluxes),
            dirichlet,
            self.at_nodes([*map(start.initial, named), *(ZERO for _ in integrands)]),
            self.at_nodes([*map(start.history, named), *earlier]),
            frozenset(range(len(named), len(rates))),
            scope.labels,
            transports=tuple(transports),
        )
        terms, switches = with_switches(system.terms, len(rates), uniform)
        system, verdicts = system.with_terms(lambda _: terms), (ZERO,) * (len(switches) // 2)
        return replace(
            system,
            names=(*system.names, *("a switch" for _ in verdicts)),
            rates=system.rates + verdicts,
            initial=system.initial + verdicts,
            history=system.history + verdicts,
            events=(*switches, *events),
        )

    def at_nodes(self, roots: Sequence[Node]) -> tuple[Node, ...]:
        """With what is given by cell averaged onto the nodes."""
        mesh = self.scope.mesh
        has_cell_fields = any(name.endswith(BY_CELL) for name in self.scope.cells)
        return averaged_at_nodes(roots, mesh.dimension + 1) if mesh and has_cell_fields else tuple(roots)

    def _check_lone_diffusivities(self, spec: CaseFile) -> None:
        """A species that stands in [model.diffusion] and nowhere else is a misspelt one."""
        scope = self.scope
        mentioned = {*scope.model.reaction, *scope.used, *spec.initial, *spec.history}
        mentioned |= {
            name for table in (*spec.boundary.values(), *(e.set for e in spec.events)) for name in table
        }
        for name in (name for name in scope.model.diffusion if name not in mentioned):
            others = [other for other in scope.species if other != name]
            hint = suggest(name, others) if others else ""
            raise InputError(
                f'[model.diffusion] {name}: "{name}" is no species elsewhere in the case. {hint} If it only '
                "diffuses, give it a value under [initial]."
            )

    def _unused(self, spec: CaseFile) -> list[str]:
        """A parameter that nothing reads may be a misspelt one whose default is then in force."""
        scope = self.scope
        used = set(scope.used)
        for name in spec.parameters:
            scope.value_of(name)
        for name in spec.parameters:
            entry = spec.parameters[name]
            for formula in [*entry.at, *entry.values] if isinstance(entry, Schedule) else [entry]:
                used.update(names_in(parse(formula)) if isinstance(formula, str) else ())
        for formula in spec.data.formulas() if spec.data else ():
            used.update(NAME.findall(formula))
        unused = [name for name in spec.parameters if name not in used]
        defaulted = {name.lower(): name for name in scope.defaults if name not in spec.parameters}
        for name in unused:
            for close in difflib.get_close_matches(name.lower(), defaulted, n=1, cutoff=0.78):
                raise InputError(
                    f'[parameters] {name}: the model has no such name. Did you mean "{defaulted[close]}"?'
                )
        return unused

    def _check_size_and_space(self) -> None:
        system = self.system
        if sum(1 for each in ordered(system.terms) if each.varies & DYNAMIC) > limits.MODEL_TERMS:
            raise InputError(
                f"[model]: has more operations than the limit of {limits.MODEL_TERMS:,}. Simplify it."
            )
        if self.scope.mesh is None:
            self._refuse_fields()
        elif has_divergence([root for _, root in self._entries()]):
            for place, root in self._entries():
                try:
                    refuse_divergence([root], self.scope.labels)
                except InputError as error:
                    raise InputError(f"{place}: {error}") from None

    def _entries(self) -> list[tuple[str, Node]]:
        """Expressions with their places in the case."""
        system, count = self.system, len(self.scope.species)
        places = [
            *map(self.place_of_equation, system.names[:count]),
            *["[model]"] * (len(system.names) - count),
        ]
        entries = [
            *((f"[boundary] {system.names[each.row]}", each.value) for each in system.dirichlet),
            *zip(places, system.rates, strict=True),
            *((f"[[events]] {event.name}", root) for event in system.events for root in event.expressions),
        ]
        tables = {"initial": system.initial, "history": system.history}
        entries += [
            (f"[{key}] {name}", root)
            for key in tables
            for name, root in zip(system.names, tables[key], strict=True)
        ]
        others = {"model.infections": self.infections, "exact": self.exact} if self.scope.mesh else {}
        return entries + [(f"[{key}] {name}", root) for key in others for name, root in others[key].items()]

    def _refuse_fields(self) -> None:
        for place, root in self._entries():
            for leaf in ordered([root]) if root.varies & SPACE else ():
                if leaf.op == "field":
                    raise InputError(
                        f'{place}: depends on "{leaf.value}", but the case has no [mesh]. '
                        f'Add one, or give "{leaf.value}" a value under [parameters].'
                    )


def _check_species(spec: CaseFile, scope: Scope) -> None:
    tables = {
        "model.infections": list(scope.model.infections),
        "model.signed": scope.model.signed,
        "initial": list(spec.initial),
        "history": list(spec.history),
        "exact": list(spec.exact),
        "output.units": [name for name in spec.output.units if name not in ("t", "x")],
    }
    for table, names in tables.items():
        for name in names:
            if name not in scope.species:
                raise InputError(f'[{table}] {name}: "{name}" is no species. {suggest(name, scope.species)}')
