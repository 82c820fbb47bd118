"""What each name of a case stands for."""

from __future__ import annotations

import datetime
import math
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import pairwise
from typing import Any

import numpy as np

from spatialdde import limits
from spatialdde.case.equations.noise import noise_of
from spatialdde.case.equations.python_values import at_nodes, of_time, takes_time
from spatialdde.case.equations.unoffered import unoffered_call, unoffered_name
from spatialdde.case.schema.section import place_of
from spatialdde.case.schema.tables import CaseFile, LostFunction, ModelSection, Noise, Schedule, as_date
from spatialdde.case.timeline import Timeline
from spatialdde.errors import InputError, suggest
from spatialdde.mesh.mesh import Mesh
from spatialdde.model import schedules
from spatialdde.model.builtin import builtin_model
from spatialdde.model.delays import lag_of, shifted, taps_in
from spatialdde.model.expressions.build import FUNCTIONS, build
from spatialdde.model.expressions.evaluate import Values, evaluate
from spatialdde.model.expressions.graph import (
    DYNAMIC,
    SOLUTION,
    SPACE,
    TIME,
    Node,
    T,
    const,
    node,
    ordered,
    state,
)
from spatialdde.model.expressions.syntax import DATE, NAME, NONLOCAL, Tree, quoted, with_subtractions

Path = tuple[Any, ...]
_LOOSE_DATE = re.compile(
    r"(?<![\w.])(?:(?:19|20)\d\d[-/]\d\d?[-/]\d\d?|\d\d?[-/]\d\d?[-/](?:19|20)\d\d|0\d/\d\d/\d\d)(?![\w.])"
)


@contextmanager
def placed(path: Path) -> Iterator[None]:
    """Say where an error inside the block arose, unless it says so already."""
    try:
        yield
    except InputError as error:
        raise error if str(error).startswith("[") else InputError(f"{place_of(path)}: {error}") from None
    except RecursionError:
        raise InputError(
            f"{place_of(path)}: definitions are nested too deeply. Merge some of them."
        ) from None


class Scope:
    """Turns the entries of a case into nodes of the graph, and collects the values of their leaves."""

    average: Callable[[Node, str], Node]  # `delayed(expression, kernel)`; see case.kernels

    def __init__(self, spec: CaseFile, mesh: Mesh | None, timeline: Timeline) -> None:
        self.mesh, self.timeline = mesh, timeline
        self.model, self.defaults = _with_builtin(spec.model)
        self._own_model = spec.model
        self.parameters = self.defaults | spec.parameters
        self.species = {name: row for row, name in enumerate(self.model.reaction)}
        named = dict.fromkeys(name for event in spec.events for name in event.set if name in self.parameters)
        self.settable = {
            name: row for row, name in enumerate(named, len(self.species))
        }  # parameters, as rows
        self.inputs: dict[str, float] = {}
        self.fields: dict[str, np.ndarray] = {}
        self.functions: dict[str, Callable[[float], np.ndarray]] = {}
        self.values = Values(self.inputs, self.fields, self.functions)
        self.labels: dict[Node, str] = {}
        self.schedule_times: dict[str, list[float]] = {}  # by dotted key
        self.node_draws: dict[str, np.ndarray] = {}  # by dotted key, as (times, nodes)
        self.renewed: set[str] = set()  # the dotted keys of noise that is drawn anew in time
        self.used: set[str] = set()
        self.notes: list[str] = []
        self._resolved: dict[str, Node] = {}
        self._open: list[str] = []
        self._places: list[Path] = []
        self._check_names()

    def quantity(self, path: Path, value: Any) -> Node:
        """An entry of the case, marked with its dotted key so that it can be differentiated by."""
        key = ".".join(map(str, path))
        with placed(path):
            result = self._entry(path, key, value)
        if result.op != "const":
            return node("named", result, value=key)
        self.inputs[key] = result.value
        return node("input", value=key)

    def expression(self, path: Path, formula: float | str) -> Node:
        if not isinstance(formula, str):
            return const(formula)
        self._places.append(path)
        try:
            with placed(path):
                return build(
                    self.as_read(formula, path), lambda name: self.lookup(name, formula), self._delay
                )
        finally:
            self._places.pop()

    def as_read(self, formula: str, path: Path | None = None) -> str:
        """What has the form of a date is a subtraction, unless the case has dates and the calendar that day."""

        def is_date(text: str) -> bool:
            if self.timeline.start_date is None:
                remedy = "For a date, set [time] start_date."
            elif _is_a_day(text):
                return True
            else:
                remedy = "It is no day of the calendar: for a date, correct it."
            note = f"{text} is read as a subtraction. {remedy} For a subtraction, add spaces."
            if path is not None and not any(note in each for each in self.notes):
                self.notes.append(f"{place_of(path)}: {note}")
            return False

        for text in _LOOSE_DATE.findall(formula) if self.timeline.start_date and path else ():
            note = (
                f"{text} is read as arithmetic. For a date, write it as in 2020-03-09; otherwise add spaces."
            )
            if not DATE.fullmatch(text) and not any(note in each for each in self.notes):
                self.notes.append(f"{place_of(path or ())}: {note}")
        return with_subtractions(formula, is_date)

    def lookup(self, name: str, context: str = "") -> Node:
        self.used.add(name)
        if name in self.species:
            return state(self.species[name])
        if name in self.settable:
            return state(self.settable[name])
        if name in self.model.define or name in self.parameters:
            return self._resolved.get(name) or self._resolve(name)
        if DATE.fullmatch(name):
            return const(self._date(name))
        if name in ("t", "pi"):
            return T if name == "t" else const(math.pi)
        if name in self._mesh_fields() or (self.mesh is None and name in ("x", "y")):
            return self.mesh_field(name)
        known = [*self.species, *self.parameters, *self.model.define, *self._mesh_fields(), *FUNCTIONS]
        hint = suggest(name, known)
        if missing := unoffered_name(name, self.species, self.mesh):
            like = suggest(name, [*self.parameters, *self.model.define])
            hint = f"{missing} {like}" if like.startswith("Did") else missing
        elif name in FUNCTIONS:
            hint = f"It is a function: write {name}(...)."
        elif not hint.startswith("Did"):
            hint = "Give it a value under [parameters]."
        elif self._is_builtin(self._places[-1]):
            hint = (
                f"The model {self.model.name} needs it under [parameters]. Is it missing, or misspelt there?"
            )
        raise InputError(f'unknown name "{name}" in {quoted(context or name)}. {hint}')

    def first_value(self, name: str) -> Node:
        """Of a parameter that events set."""
        value = self._resolved.get(name) or self._resolve(name)
        if value.varies & DYNAMIC:
            raise InputError(
                f"[parameters] {name}: an event sets it, so it cannot also change by a schedule, a species or "
                "another such parameter. Multiply it by a new parameter, and let the event set that."
            )
        return value

    def _date(self, text: str) -> float:
        if not _is_a_day(text):
            raise InputError(f"{text} is no time of the calendar. Correct it.")
        return self.timeline.time_of(as_date(text), place_of(self._places[-1]))

    def _is_builtin(self, place: Path) -> bool:
        return place[0] == "model" and len(place) == 3 and place[2] not in getattr(self._own_model, place[1])

    def mesh_field(self, name: str) -> Node:
        if self.mesh is None:  # refused if the equations turn out to need it
            return node("field", value=name)
        return self.field(name, at_nodes(self._mesh_fields()[name], self.mesh, f'the mesh field "{name}"'))

    def field(self, name: str, numbers: np.ndarray) -> Node:
        self.fields[name] = numbers
        return node("field", value=name)

    def _mesh_fields(self) -> dict[str, np.ndarray]:
        if self.mesh is None:
            return {}
        return {**self.mesh.point_data, **dict(zip("xy", self.mesh.points.T, strict=False))}

    def _resolve(self, name: str) -> Node:
        if name in self._open:
            circle = " -> ".join([*self._open[self._open.index(name) :], name])
            raise InputError(f'"{name}" is defined by itself ({circle}). Break the circle.')
        self._open.append(name)
        if name in self.parameters:
            self._resolved[name] = self.quantity(("parameters", name), self.parameters[name])
        else:
            self._resolved[name] = self.expression(("model", "define", name), self.model.define[name])
        return self._resolved[self._open.pop()]

    def _entry(self, path: Path, key: str, value: Any) -> Node:
        if isinstance(value, Schedule):
            return self._schedule(path, value)
        if isinstance(value, Noise):
            return noise_of(value, path, self)
        if isinstance(value, LostFunction) or (callable(value) and takes_time(value, path[0])):
            if path[0] != "history":
                raise InputError("only a history can be a Python function of time. Use an expression.")
            self.functions[key] = of_time(value, self.mesh, place_of(path))
            return node("function", T, value=key)
        if isinstance(value, np.ndarray) or callable(value):
            numbers = at_nodes(value, self.mesh)
            return const(numbers[0]) if self.mesh is None else self.field(key, numbers)
        return self.expression(path, value)

    def _schedule(self, path: Path, schedule: Schedule) -> Node:
        moments = [self.time((*path, "at", k), moment) for k, moment in enumerate(schedule.at)]
        times = self.schedule_times[".".join(map(str, path))] = list(
            map(float, evaluate(moments, self.values))
        )
        for earlier, later in pairwise(times):
            if not later > earlier:
                raise InputError(f"the times in `at` must increase, but {later:g} follows {earlier:g}.")
        if not np.isfinite(times).all():
            raise InputError("a time in `at` is not a finite number. Correct it.")
        values = [self.quantity((*path, "values", k), value) for k, value in enumerate(schedule.values)]
        if schedule.between == "linear":
            return schedules.linear(moments, values)
        return schedules.stepwise(moments[1:], values)

    def time(self, path: Path, moment: float | datetime.datetime | str) -> Node:
        if not isinstance(moment, str):
            return self.quantity(path, self.timeline.time_of(moment, place_of(path[:-2])))
        time = self.quantity(path, moment)
        if time.varies:
            raise InputError(
                f"{place_of(path)}: {quoted(moment)} must be one fixed time. For a switch that depends on the "
                "place or on a species, use where(test, a, b)."
            )
        return time

    def _delay(self, call: Tree, visit: Callable[[Tree], Node]) -> Node:
        name, *arguments = call.parts
        if name.text == "delayed":
            if len(arguments) != 2 or arguments[1].kind != "name":
                raise InputError(
                    f"{quoted(call.text)} must name a quantity and a kernel, as in delayed(i, w)."
                )
            now = visit(arguments[0])
            result = self.average(now, arguments[1].text)
        else:
            if not any(name.text in table for table in (self.species, self.parameters, self.model.define)):
                if name.text in ("integral", "mean"):
                    return self._integral(call, visit)
                known = [*FUNCTIONS, *self.species, *self.model.define, *self.parameters]
                hint = unoffered_call(name.text, self.species) or suggest(name.text, known)
                raise InputError(f'unknown function "{name.text}" in {quoted(call.text)}. {hint}')
            if len(arguments) > 1:
                raise InputError(
                    f"{quoted(call.text)} must have one argument, a time such as t - 1. It is read at the same "
                    "place; values at other places are not offered."
                )
            now, when = visit(name), visit(arguments[0])
            if not when.varies & TIME and not now.varies & (SOLUTION | TIME):
                raise InputError(f'the argument in {quoted(call.text)} is no time. Is a "*" missing?')
            if when.varies & SPACE and not when.varies & (TIME | SOLUTION):
                self.notes.append(
                    f"{place_of(self._places[-1])}: {quoted(call.text)} is read as {name.text} at the time "
                    f"{quoted(arguments[0].text)}. Values at other places are not offered."
                )
            if not when.varies & TIME and when.varies & SOLUTION:
                self.notes.append(
                    f"{place_of(self._places[-1])}: {quoted(call.text)} is read as {name.text} at the time "
                    f'{quoted(arguments[0].text)}. For a product, add a "*".'
                )
            result = shifted(now, lag_of(when))
        if len(ordered([result])) > limits.MODEL_TERMS + 3 * limits.SCHEDULE_VALUES:
            raise InputError(
                f"with its delays written out, {quoted(call.text)} is too large. Nest fewer delays."
            )
        for tap in taps_in([result]):
            self.labels.setdefault(tap, f"{place_of(self._places[-1])}: {quoted(call.text)}")
        return result

    def _integral(self, call: Tree, visit: Callable[[Tree], Node]) -> Node:
        """Without a mesh, a species is its own total."""
        name, *arguments = call.parts
        regions = self.mesh.regions if self.mesh else ()
        if not 1 <= len(arguments) <= 2:
            raise InputError(f"{quoted(call.text)} must have an expression, and may have a region after it.")
        region = arguments[1].text if arguments[1:] else None
        if region is not None and region not in regions:
            hint = suggest(region, regions) if regions else "Leave it out for the whole domain."
            raise InputError(f'{quoted(call.text)}: "{region}" is no region of the mesh. {hint} {NONLOCAL}')
        if self.mesh is None:
            return visit(arguments[0])
        sizes = self.mesh.node_sizes if region is None else self.mesh.region_sizes(region)
        weights = self.field(
            f"{name.text} over {region}", sizes / sizes.sum() if name.text == "mean" else sizes
        )
        return node("integral", visit(arguments[0]), weights, value=len(sizes))

    def _check_names(self) -> None:
        if not 0 < len(self.species) <= limits.SPECIES:
            raise InputError(
                f"[model.reaction]: must have 1 to {limits.SPECIES} species, not {len(self.species)}. "
                "Give one entry per species, or a built-in model as [model] name."
            )
        coordinates = "xy"[: self.mesh.dimension] if self.mesh else ""
        taken = dict.fromkeys(FUNCTIONS, "a function") | dict.fromkeys(coordinates, "a coordinate")
        taken["t"] = "the time"
        tables: dict[str, dict[str, Any]] = {
            "model.reaction": self.species,
            "model.define": self.model.define,
            "parameters": self.parameters,
        }
        for table, names in tables.items():
            for name in names:
                if not NAME.fullmatch(name):
                    raise InputError(f"[{table}]: {quoted(name)} is no name. Use letters, digits and _.")
                if name in taken:
                    raise InputError(f'[{table}] {name}: "{name}" is already {taken[name]}. Rename it.')
                taken[name] = f"in [{table}]"


def _is_a_day(text: str) -> bool:
    try:
        return bool(as_date(text))
    except ValueError:
        return False


def _with_builtin(model: ModelSection) -> tuple[ModelSection, dict[str, Any]]:
    """A built-in model with the case's own entries laid over it, and its default parameters."""
    if model.name is None:
        return model, {}
    builtin = builtin_model(model.name)
    tables = {
        key: entries + model.signed if key == "signed" else entries | getattr(model, key)
        for key, entries in builtin["model"].items()
    }
    return model.model_copy(update=tables), builtin.get("parameters", {})
