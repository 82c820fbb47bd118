"""What a call in an expression stands for: a delay, a value at a place, a derivative, a total or a kernel."""

from __future__ import annotations

import re

from spatialdde import limits
from spatialdde.case.equations.kernels import Kernels
from spatialdde.case.equations.scope import Scope
from spatialdde.case.equations.spatial.derivatives import DERIVATIVES, derivative
from spatialdde.case.equations.spatial.kernels import convolved
from spatialdde.case.equations.unoffered import unoffered_call
from spatialdde.case.schema.section import place_of
from spatialdde.errors import InputError, suggest
from spatialdde.model.delays import lag_of, shifted, taps_in
from spatialdde.model.expressions.build import FUNCTIONS, Visit
from spatialdde.model.expressions.cells import by_regions
from spatialdde.model.expressions.evaluate import evaluate
from spatialdde.model.expressions.graph import DYNAMIC, ONE, SOLUTION, SPACE, TIME, Node, node, ordered, state
from spatialdde.model.expressions.spatial import Operator, applied, is_uniform
from spatialdde.model.expressions.syntax import Tree, quoted
from spatialdde.model.expressions.vectors import Value, components, each_of, number
from spatialdde.spatial.periodic import true_boundary

OPERATORS = (*DERIVATIVES, "integral", "mean", "convolve", "delayed")
SUBSCRIPTED = re.compile(r"(.+)_([xy]+)")


class Calls:
    def __init__(self, scope: Scope, kernels: Kernels) -> None:
        self.scope, self.kernels = scope, kernels

    def value(self, call: Tree, visit: Visit) -> Value | None:
        """None for a plain function. The case's own names come first."""
        scope, (name, *arguments) = self.scope, call.parts
        if self.is_a_quantity(name.text):
            result = self._elsewhere(call, visit)
        elif name.text in FUNCTIONS:
            return None
        elif name.text in DERIVATIVES:
            if len(arguments) != 1:
                raise InputError(
                    f"{name.text} takes one argument, but {quoted(call.text)} gives it {len(arguments)}."
                )
            result = derivative(name.text, visit(arguments[0]), call.text, scope.mesh)
        elif name.text in OPERATORS:
            result = (self._total if name.text in ("integral", "mean") else self._under_a_kernel)(call, visit)
        else:
            known = [*FUNCTIONS, *OPERATORS, *scope.species, *scope.model.define, *scope.parameters]
            hint = unoffered_call(name.text, scope.species) or suggest(name.text, known)
            raise InputError(f'unknown function "{name.text}" in {quoted(call.text)}. {hint}')
        return self._labelled(result, call.text)

    def is_a_quantity(self, name: str) -> bool:
        """If so, a call of it reads it at another time or place."""
        return self.scope.owns(name) or self.derivative_named(name) is not None

    def derivative_named(self, name: str) -> Value | None:
        """Of a name such as u_x or u_xy."""
        found = SUBSCRIPTED.fullmatch(name)
        if found is None or found[1] not in self.scope.species:
            return None
        result: Value = state(self.scope.species[found[1]])
        for axis in found[2]:
            result = derivative(f"d{axis}", result, name, self.scope.mesh)
        return self._labelled(result, name)

    def _labelled(self, result: Value, text: str) -> Value:
        roots, labels = components(result), self.scope.labels
        if len(ordered(roots)) > limits.MODEL_TERMS + 3 * limits.SCHEDULE_VALUES:
            raise InputError(f"with its delays written out, {quoted(text)} is too large. Nest fewer delays.")
        for tap in taps_in(roots):
            labels.setdefault(tap, f"{place_of(self.scope.places[-1])}: {quoted(text)}")
        for root in (root for root in roots if root.op == "divergence"):
            labels.setdefault(root, quoted(text))
        return result

    def _elsewhere(self, call: Tree, visit: Visit) -> Value:
        """The place, if any, and then the time."""
        name, *place, time = call.parts
        now, when = visit(name), number(visit(time), time.text)
        varies = max(each.varies & (SOLUTION | TIME) for each in components(now))
        reading = (
            f"{place_of(self.scope.places[-1])}: {quoted(call.text)} is read as {name.text} at the time "
        )
        reading += f"{quoted(time.text)}."
        if place:
            coordinates = self._place(call, [number(visit(each), each.text) for each in place], when)
            now = each_of(now, lambda each: self._at(each, coordinates, call))
        elif not when.varies & TIME and not varies:
            raise InputError(f'the argument in {quoted(call.text)} is no time. Is a "*" missing?')
        elif when.varies & SPACE and not when.varies & (TIME | SOLUTION):
            self.scope.notes.append(
                f"{reading} For a value at a place, give the time after it, as in u(x, t)."
            )
        elif not when.varies & TIME and when.varies & SOLUTION:
            self.scope.notes.append(f'{reading} For a product, add a "*".')
        try:
            return each_of(now, lambda each: shifted(each, lag_of(when)))
        except InputError as error:
            raise InputError(f"in {quoted(call.text)}, {error}") from None

    def _place(self, call: Tree, coordinates: list[Node], when: Node) -> list[Node]:
        mesh = self.scope.mesh
        form = f"{call.parts[0].text}({'x, y' if mesh and mesh.dimension == 2 else 'x'}, t - 1)"
        is_swapped = when.varies & SPACE and not when.varies & (TIME | SOLUTION)
        if len(coordinates) not in ((mesh.dimension,) if mesh else (1, 2)) or is_swapped:
            raise InputError(f"{quoted(call.text)} must give the place and then the time, as in {form}.")
        if any(each.varies & DYNAMIC for each in coordinates):
            raise InputError(
                f"{quoted(call.text)} has a place that moves, which is not offered. Give a fixed place and "
                f"then the time, as in {form}."
            )
        return coordinates

    def _at(self, now: Node, coordinates: list[Node], call: Tree) -> Node:
        is_here = all(
            each is node("field", value=axis) for each, axis in zip(coordinates, "xy", strict=False)
        )
        if is_here or self.scope.mesh is None or is_uniform(now):
            return now
        operator = Operator("point", is_uniform=all(map(is_uniform, coordinates)))
        try:
            evaluate([applied(operator, ONE, *coordinates)], self.scope.values)
        except InputError as error:
            raise InputError(f"in {quoted(call.text)}, {error}") from None
        return applied(operator, now, *coordinates)

    def _under_a_kernel(self, call: Tree, visit: Visit) -> Value:
        name, *arguments = call.parts
        if len(arguments) != 2 or arguments[1].kind != "name":
            raise InputError(
                f"{quoted(call.text)} must name a quantity and a kernel, as in {name.text}(i, w)."
            )
        now, kernel = visit(arguments[0]), arguments[1].text
        self.kernels.require(kernel, "time" if name.text == "delayed" else "space")
        if name.text == "delayed":
            return each_of(now, lambda each: self.kernels.average(each, kernel))
        return each_of(now, lambda each: convolved(each, kernel, self.kernels))

    def _total(self, call: Tree, visit: Visit) -> Value:
        """Without a mesh, a species is its own total."""
        name, *arguments = call.parts
        if not 1 <= len(arguments) <= 2:
            raise InputError(
                f"{quoted(call.text)} must have an expression, and may have a region or a boundary tag after it."
            )
        part = self._part(arguments[1].text, call) if arguments[1:] else None
        mesh, operator = self.scope.mesh, Operator(name.text, part, is_uniform=True)
        if mesh is None:
            return visit(arguments[0])
        if part and part[0] == "region":
            return each_of(visit(arguments[0]), lambda each: by_regions(operator, each, mesh.dimension + 1))
        return each_of(visit(arguments[0]), lambda each: applied(operator, each))

    def _part(self, name: str, call: Tree) -> tuple[str, str]:
        mesh = self.scope.mesh
        tags = {"all": mesh.outline, **mesh.boundaries} if mesh else {}
        regions = [*mesh.regions] if mesh else []
        usable = [tag for tag, facets in tags.items() if mesh and len(true_boundary(mesh, facets))]
        if name in regions and name in usable:
            self.scope.notes.append(
                f'{quoted(call.text)}: "{name}" is read as the region, not the boundary tag.'
            )
        if name not in regions + usable:
            hint = (
                suggest(name, regions + usable) if regions + usable else "Leave it out for the whole domain."
            )
            raise InputError(
                f'{quoted(call.text)}: "{name}" is no region of the mesh, nor part of its boundary. {hint}'
            )
        return "region" if name in regions else "boundary", name
