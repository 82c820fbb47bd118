"""From the tables of a case to its system of equations."""

import difflib
from collections.abc import Sequence

from spatialdde import limits
from spatialdde.case.equations.boundaries import boundary_terms
from spatialdde.case.equations.events import events_of
from spatialdde.case.equations.kernels import Kernels
from spatialdde.case.equations.scope import Scope
from spatialdde.case.equations.start import Start
from spatialdde.case.schema.tables import CaseFile, Schedule
from spatialdde.case.timeline import Timeline
from spatialdde.errors import InputError, suggest
from spatialdde.mesh.mesh import Mesh
from spatialdde.model.events import has_integral, with_switches
from spatialdde.model.expressions.graph import DYNAMIC, SPACE, TIME, ZERO, Node, ordered
from spatialdde.model.expressions.syntax import NAME, NONLOCAL, names_in, parse
from spatialdde.model.system import Flux, System


class Equations:
    """`system` and the `values` of its leaves. `scope` resolves further expressions in the case's names."""

    def __init__(self, spec: CaseFile, mesh: Mesh | None, timeline: Timeline) -> None:
        self.scope = scope = Scope(spec, mesh, timeline)
        self.kernels = Kernels(spec.kernels, scope)
        scope.average = self.kernels.average
        self.values = scope.values
        _check_species(spec, scope)
        for name in scope.model.define:
            scope.lookup(name)
        self.reactions = tuple(self._term("reaction", name) for name in scope.species)
        self.infections = {name: self._term("infections", name) for name in scope.model.infections}
        self.exact = {name: scope.expression(("exact", name), text) for name, text in spec.exact.items()}
        fluxes = self._fluxes()
        inflows, dirichlet = boundary_terms(spec.boundary, scope, [flux.row for flux in fluxes])
        events, uniform = events_of(spec.events, scope)
        start, integrands = Start(spec, scope), self.kernels.integrands
        named = (*scope.species, *scope.settable)
        rates = [rate + inflows.get(row, ZERO) for row, rate in enumerate(self.reactions)]
        rates += [*(ZERO for _ in scope.settable), *integrands]
        terms, switches = with_switches([*rates, *(flux.coefficient for flux in fluxes)], len(rates), uniform)
        verdicts = (ZERO,) * (len(switches) // 2)
        self.system = System(
            (*named, *("an averaged definition" for _ in integrands), *("a switch" for _ in verdicts)),
            terms[: len(rates)] + verdicts,
            tuple(
                flux._replace(coefficient=new) for flux, new in zip(fluxes, terms[len(rates) :], strict=True)
            ),
            dirichlet,
            (*map(start.initial, named), *(ZERO for _ in integrands), *verdicts),
            (
                *map(start.history, named),
                *(start.before_start(g, "[model]: delayed()") for g in integrands),
                *verdicts,
            ),
            frozenset(range(len(named), len(rates))),
            scope.labels,
            events=(*switches, *events),
        )
        for each in ordered(self.system.history[: len(scope.species)] if scope.renewed else ()):
            if each.op == "named" and each.value in scope.renewed and each.varies & TIME:
                scope.notes.append(
                    f"[history]: the noise {each.value} is drawn anew only from the start on, and keeps its first "
                    "draw before that. For a history that varies, give a schedule or a Python function."
                )
        self.unused = self._unused(spec)
        self._check_size_and_space()

    def _term(self, table: str, name: str) -> Node:
        return self.scope.expression(("model", table, name), getattr(self.scope.model, table)[name])

    def _fluxes(self) -> tuple[Flux, ...]:
        scope = self.scope
        if scope.mesh is None:  # the diffusivities need no values, but must still be expressions
            with_text = {name: text for name, text in scope.model.diffusion.items() if isinstance(text, str)}
            for name, text in with_text.items():
                try:
                    scope.used.update(names_in(parse(text)))
                except InputError as error:
                    raise InputError(f"[model.diffusion] {name}: {error}") from None
            return ()
        moving = {row: name for name, row in scope.species.items() if name in scope.model.diffusion}
        fluxes = (Flux(row, self._term("diffusion", name), row) for row, name in moving.items())
        return tuple(flux for flux in fluxes if flux.coefficient is not ZERO)

    def _unused(self, spec: CaseFile) -> list[str]:
        """A parameter that nothing reads may be a misspelt one whose default is then in force."""
        scope = self.scope
        used = set(scope.used)
        for name in spec.parameters:
            scope.lookup(name)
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
        else:
            self._refuse_totals()

    def _entries(self, history: Sequence[Node]) -> list[tuple[str, Node]]:
        """Expressions with their places in the case."""
        system = self.system
        tables = {"model.reaction": system.rates, "initial": system.initial, "history": history}
        return [
            (f"[{table}] {name}", root)
            for table, roots in tables.items()
            for name, root in zip(system.names, roots, strict=False)
        ]

    def _refuse_totals(self) -> None:
        system = self.system
        entries = self._entries(system.history[: len(self.scope.species)])  # an average's may hold a switch
        entries += [
            (f"[model.diffusion] {system.names[each.row]}", each.coefficient) for each in system.fluxes
        ]
        entries += [(f"[boundary] {system.names[each.row]}", each.value) for each in system.dirichlet]
        for place, root in entries if has_integral([root for _, root in entries]) else ():
            if has_integral([root]):
                raise InputError(f"{place}: {NONLOCAL}")

    def _refuse_fields(self) -> None:
        system = self.system
        entries = self._entries(system.history)
        entries += [
            (f"[[events]] {event.name}", root) for event in system.events for root in event.expressions
        ]
        for place, root in entries:
            for leaf in ordered([root]) if root.varies & SPACE else ():
                if leaf.op == "field":
                    raise InputError(
                        f'{place}: depends on "{leaf.value}", but the case has no [mesh]. '
                        f'Add one, or give "{leaf.value}" a value under [parameters].'
                    )


def _check_species(spec: CaseFile, scope: Scope) -> None:
    tables = {
        "model.diffusion": list(scope.model.diffusion),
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
