"""From the names that users give parameters to the dotted keys that can be differentiated by."""

import datetime
import re
from collections.abc import Collection, Iterable

from spatialdde.case.case import Case
from spatialdde.case.overrides import key_parts
from spatialdde.case.schema.tables import Schedule
from spatialdde.errors import InputError, suggest
from spatialdde.model.expressions.evaluate import evaluate
from spatialdde.model.expressions.graph import ordered
from spatialdde.solver.trajectory import differentiable_keys


def resolve_keys(case: Case, names: str | Iterable[str]) -> dict[str, float]:
    """The keys that `names` stand for, in order, each with its typical size: what `trajectory` takes.

    A name is a dotted key, with or without `parameters.` or `kernels.` in front. A schedule stands for its
    values, a "weights" kernel for its weights, and any other table or list for its entries.
    """
    sizes = differentiable_keys(case)
    names = [names] if isinstance(names, str) else names
    with case.named_errors():
        return {key: sizes[key] for name in names for key in _expanded(case, name, sizes)}


def short_name(key: str) -> str:
    return key.removeprefix("parameters.")


def key_label(case: Case, key: str) -> str:
    """The short name, with the time of a schedule's value or the delay of a kernel's weight."""
    table, name, *rest = key.split(".")
    if table == "kernels" and rest[0] == "weights":
        return f"{key} (delay {(case.spec.kernels[name].delays or [])[int(rest[1])]})"
    schedule = case.equations.scope.parameters.get(name) if table == "parameters" else None
    if not isinstance(schedule, Schedule) or rest[:1] != ["values"]:
        return short_name(key)
    moment = schedule.at[int(rest[1])]
    when = f"t = {moment:g}" if isinstance(moment, float) else f"t = {moment}"
    if isinstance(moment, datetime.datetime):
        when = f"{moment:%Y-%m-%d}"
    return f"{short_name(key)} ({'at' if schedule.between == 'linear' else 'from'} {when})"


def key_value(case: Case, key: str) -> float | None:
    """None where the entry is no single number, because it varies in time or space, or with a species."""
    system, values = case.equations.system, case.equations.values
    if key in values.inputs:
        return float(values.inputs[key])
    for entry in ordered(system.expressions):
        if entry.op == "named" and entry.value == key and not entry.varies:
            return float(evaluate([entry], values)[0])
    return None


def _expanded(case: Case, name: str, known: Collection[str]) -> list[str]:
    if not isinstance(name, str):
        raise InputError(f'{name!r} is no name. Give a parameter as text, such as "sigma".')
    path = ".".join(key_parts(name.strip()))
    for key in (f"parameters.{path}", f"kernels.{path}", path):
        entries = [other for other in known if other.startswith(f"{key}.")]
        if key.removeprefix("kernels.") in case.spec.kernels and key.startswith("kernels."):
            entries = [other for other in entries if ".delays." not in other]
        # A schedule has a key of its own beside those of its values, and its times must be named.
        entries = [other for other in entries if not re.search(r"\.at\.\d+$", other.removeprefix(key))]
        schedules = {other.partition(".values.")[0] for other in entries if ".values." in other}
        if entries or key in known:
            return sorted(set(entries) - schedules, key=_natural) or [key]
    raise InputError(_why_not(case, path, known))


def _natural(key: str) -> list[str]:
    return [part.zfill(9) if part.isdecimal() else part for part in key.split(".")]


def _why_not(case: Case, path: str, known: Collection[str]) -> str:
    scope, bare = case.equations.scope, short_name(path)
    if bare in scope.parameters or path.removeprefix("kernels.") in case.spec.kernels:
        where = "" if case.mesh else " (without a [mesh] nothing diffuses)"
        return f'the solution does not depend on "{bare}"{where}. Leave it out.'
    species = path.removeprefix("initial.")
    if species in scope.species and f"initial.{species}" in known:
        return f'"{path}" is a species, not a parameter. For its initial value, write "initial.{species}".'
    if species in scope.species:
        return f'"{species}" has no entry in [initial]. Give it one, and write "initial.{species}".'
    if bare in scope.model.define:
        return (
            f'"{bare}" is a definition, not a parameter. Name a parameter in it, or move it to [parameters].'
        )
    holder, _, index = bare.rpartition(".")
    times = scope.schedule_times.get(f"parameters.{holder}".removesuffix(".at"), ())
    if holder.endswith(".at") and times:
        if index == "0":
            return f'the solution does not depend on "{bare}": the first value also holds before its time.'
        return f'"{path}" is no entry: that list has the entries 0 to {len(times) - 1}.'
    count = sum(short_name(key).rpartition(".")[0] in (holder, f"kernels.{holder}") for key in known)
    if index.isdecimal() and count and holder:
        return f'"{path}" is no entry: that list has the entries 0 to {count - 1}.'
    offered = known if path.startswith("parameters.") else map(short_name, known)
    return f'unknown parameter "{path}". {suggest(path, [*offered, *case.spec.kernels])}'
