"""What each name of a case stands for."""

from __future__ import annotations

import datetime
import math
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import reduce
from itertools import pairwise
from operator import or_
from typing import TYPE_CHECKING, Any

import numpy as np

from spatialdde import limits
from spatialdde.case.equations.noise import noise_of
from spatialdde.case.equations.python_values import at_nodes, of_time, takes_time
from spatialdde.case.equations.spatial.regions import by_region, cell_field, cell_names
from spatialdde.case.equations.unoffered import unoffered_name
from spatialdde.case.schema.formulas import as_date
from spatialdde.case.schema.section import place_of
from spatialdde.case.schema.tables import ByRegion, CaseFile, LostFunction, ModelSection, Noise, Schedule
from spatialdde.case.timeline import Timeline
from spatialdde.errors import InputError, suggest
from spatialdde.mesh.mesh import Mesh
from spatialdde.model import schedules
from spatialdde.model.builtin import builtin_model
from spatialdde.model.expressions.build import FUNCTIONS, RESERVED, build_value
from spatialdde.model.expressions.evaluate import Values, evaluate
from spatialdde.model.expressions.graph import (
    DYNAMIC,
    Node,
    T,
    const,
    node,
    state,
)
from spatialdde.model.expressions.syntax import DATE, NAME, quoted, with_subtractions
from spatialdde.model.expressions.vectors import Value, components, number
from spatialdde.spatial.space import Space

if TYPE_CHECKING:
    from spatialdde.case.equations.calls import Calls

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

    calls: Calls  # which need the scope themselves

    def __init__(self, spec: CaseFile, mesh: Mesh | None, timeline: Timeline) -> None:
        self.mesh, self.timeline = mesh, timeline
        self.model, self.defaults = _with_builtin(spec.model)
        self._own_model = spec.model
        self.parameters = self.defaults | spec.parameters
        builtin = builtin_model(spec.model.name)["model"]["reaction"] if spec.model.name else ()
        names = dict.fromkeys([*builtin, *self.model.reaction, *self.model.equations, *self.model.diffusion])
        self.species = {name: row for row, name in enumerate(names)}
        named = dict.fromkeys(name for event in spec.events for name in event.set if name in self.parameters)
        self.settable = {
            name: row for row, name in enumerate(named, len(self.species))
        }  # parameters, as rows
        self.inputs: dict[str, float] = {}
        self.fields: dict[str, np.ndarray] = {}
        self.functions: dict[str, Callable[[float], np.ndarray]] = {}
        self.cells: dict[str, np.ndarray] = {}
        self.values = Values(
            self.inputs, self.fields, self.functions, {}, self.cells, Space(mesh) if mesh else None
        )
        self.labels: dict[Node, str] = {}
        self.schedule_times: dict[str, list[float]] = {}  # by dotted key
        self.node_draws: dict[str, np.ndarray] = {}  # by dotted key, as (times, nodes)
        self.renewed: set[str] = set()  # the dotted keys of noise that is drawn anew in time
        self.used: set[str] = set()
        self.notes: list[str] = []
        self._resolved: dict[str, Value] = {}
        self._open: list[str] = []
        self.places: list[Path] = []  # of the entries that are being read
        self._check_names()

    def owns(self, name: str) -> bool:
        return name in self.species or name in self.parameters or name in self.model.define

    def quantity(self, path: Path, value: Any) -> Node:
        """An entry of the case, marked with its dotted key so that it can be differentiated by."""
        with placed(path):
            return number(self._marked(self._entry(path, value), ".".join(map(str, path))), str(value))

    def _marked(self, value: Value, key: str) -> Value:
        if isinstance(value, tuple):
            return tuple(self._marked(part, f"{key}.{k}") for k, part in enumerate(value))
        if value.op != "const":
            return node("named", value, value=key)
        self.inputs[key] = value.value
        return node("input", value=key)

    def expression(self, path: Path, formula: float | str) -> Node:
        with placed(path):
            return number(self.value(path, formula), str(formula))

    def value(self, path: Path, formula: float | str, variable: str = "") -> Value:
        """A number, a vector or a tensor. `variable` is a name that stands for itself, as in a kernel's weight."""
        if not isinstance(formula, str):
            return const(formula)
        self.places.append(path)
        try:
            with placed(path):
                return build_value(
                    self.as_read(formula, path),
                    lambda name: (
                        node("field", value=name) if name == variable else self.value_of(name, formula)
                    ),
                    self.calls.value,
                )
        finally:
            self.places.pop()

    def varies(self, formula: float | str) -> int:
        """The bits of `Node.varies`, of a number or of any entry of a vector."""
        return reduce(or_, (each.varies for each in components(self.value(("model",), formula))))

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

    def lookup(self, name: str) -> Node:
        return number(self.value_of(name), name)

    def value_of(self, name: str, context: str = "") -> Value:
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
        if name in cell_names(self.mesh):
            return cell_field(name, self)
        if (derivative := self.calls.derivative_named(name)) is not None:
            return derivative
        known = [*self.species, *self.parameters, *self.model.define, *self._mesh_fields(), *FUNCTIONS]
        known += cell_names(self.mesh)
        hint = suggest(name, known)
        if missing := unoffered_name(name, self.species, self.mesh):
            like = suggest(name, [*self.parameters, *self.model.define])
            hint = f"{missing} {like}" if like.startswith("Did") else missing
        elif name in RESERVED:
            hint = f"It is a function: write {name}(...)."
        elif not hint.startswith("Did"):
            hint = "Give it a value under [parameters]."
        elif self._is_builtin(self.places[-1]):
            hint = (
                f"The model {self.model.name} needs it under [parameters]. Is it missing, or misspelt there?"
            )
        raise InputError(f'unknown name "{name}" in {quoted(context or name)}. {hint}')

    def first_value(self, name: str) -> Node:
        """Of a parameter that events set."""
        value = self._resolved.get(name) or self._resolve(name)
        if isinstance(value, tuple):
            raise InputError(
                f"[parameters] {name}: an event cannot set a vector or a tensor. Write it with a new parameter "
                'among its entries, as in ["c", 0], and let the event set that.'
            )
        if value.varies & DYNAMIC:
            raise InputError(
                f"[parameters] {name}: an event sets it, so it cannot also change by a schedule, a species or "
                "another such parameter. Multiply it by a new parameter, and let the event set that."
            )
        return value

    def _date(self, text: str) -> float:
        if not _is_a_day(text):
            raise InputError(f"{text} is no time of the calendar. Correct it.")
        return self.timeline.time_of(as_date(text), place_of(self.places[-1]))

    def _is_builtin(self, place: Path) -> bool:
        return place[0] == "model" and len(place) == 3 and place[2] not in getattr(self._own_model, place[1])

    def mesh_field(self, name: str) -> Node:
        if self.mesh is None:  # refused if the equations turn out to need it
            return node("field", value=name)
        numbers = at_nodes(self._mesh_fields()[name], self.mesh, f'the mesh field "{name}"')
        if name in ("x", "y") and name not in self.cells:
            self.cells[name] = numbers[self.mesh.cells].mean(axis=1)
        return self.field(name, numbers)

    def field(self, name: str, numbers: np.ndarray) -> Node:
        self.fields[name] = numbers
        return node("field", value=name)

    def _mesh_fields(self) -> dict[str, np.ndarray]:
        if self.mesh is None:
            return {}
        return {**self.mesh.point_data, **dict(zip("xy", self.mesh.points.T, strict=False))}

    def _resolve(self, name: str) -> Value:
        if name in self._open:
            circle = " -> ".join([*self._open[self._open.index(name) :], name])
            raise InputError(f'"{name}" is defined by itself ({circle}). Break the circle.')
        self._open.append(name)
        if name in self.parameters:
            with placed(path := ("parameters", name)):
                self._resolved[name] = self._marked(
                    self._entry(path, self.parameters[name]), f"parameters.{name}"
                )
        else:
            self._resolved[name] = self.value(("model", "define", name), self.model.define[name])
        return self._resolved[self._open.pop()]

    def _entry(self, path: Path, value: Any) -> Value:
        key = ".".join(map(str, path))
        if isinstance(value, ByRegion):
            return by_region(value, path, self)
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
        return self.value(path, value)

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

    def _check_names(self) -> None:
        if not 0 < len(self.species) <= limits.SPECIES:
            raise InputError(
                f"[model.reaction]: must have 1 to {limits.SPECIES} species, not {len(self.species)}. "
                "Give one entry per species, there or in [model.equations], or a built-in model as [model] name."
            )
        coordinates = "xy"[: self.mesh.dimension] if self.mesh else ""
        taken = dict.fromkeys(RESERVED, "a function") | dict.fromkeys(coordinates, "a coordinate")
        taken["t"] = "the time"
        tables: dict[str, dict[str, Any]] = {
            "model.reaction": self.model.reaction,
            "model.equations": self.model.equations,
            "model.diffusion": {
                k: v for k, v in self.model.diffusion.items() if k not in self.model.reaction
            },
            "model.define": self.model.define,
            "parameters": self.parameters,
        }
        for table, names in tables.items():
            for name in names:
                if not NAME.fullmatch(name):
                    raise InputError(f"[{table}]: {quoted(name)} is no name. Use letters, digits and _.")
                if name in taken:
                    is_twice = table.startswith("model") and "model.define" not in (table, taken[name][4:-1])
                    remedy = (
                        "Keep one of the two." if is_twice and taken[name].startswith("in") else "Rename it."
                    )
                    raise InputError(f'[{table}] {name}: "{name}" is already {taken[name]}. {remedy}')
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
    for key in tables.keys() & {"reaction", "diffusion"}:  # a whole equation takes the place of both
        tables[key] = {
            k: v for k, v in tables[key].items() if k not in model.equations or k in getattr(model, key)
        }
    return model.model_copy(update=tables), builtin.get("parameters", {})
