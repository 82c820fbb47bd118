"""A case as it was understood, and how its run went, as the rows of the page's tables."""

from __future__ import annotations

import datetime
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from markupsafe import Markup

from spatialdde.case.case import Case
from spatialdde.case.flow_tables import COLUMNS
from spatialdde.case.schema.tables import ByRegion, Inflow, LostFunction, Noise, Schedule
from spatialdde.model.expressions.evaluate import evaluate
from spatialdde.model.expressions.graph import DYNAMIC
from spatialdde.model.expressions.syntax import names_in, parse
from spatialdde.phrases import listed
from spatialdde.plots.canvas import length_unit, time_text, time_unit
from spatialdde.plots.report.mathml import (
    LONGEST,
    NABLA,
    bracketed,
    factor,
    formula,
    math,
    operator,
    symbol,
    with_own_names,
)
from spatialdde.plots.ticks import amount_text
from spatialdde.results.result import Result, on_events
from spatialdde.spatial.periodic import true_boundary

_MOST_ENTRIES = 24  # of a schedule or a kernel
_ROOM = 150_000  # characters of markup for each table
_COUNTS = ("steps", "rejected_steps", "halved_steps", "stiff_steps", "evaluations", "failed_linear_solves")
_CLOCKS = {"solve_s": "solving", "setup_s": "set-up", "compile_s": "compiling", "output_s": "writing"}
_EDGES = {
    "lose": "weight beyond the domain is lost",
    "rescale": "the weights add up to 1 at every point",
    "no flux": "with no flux across the boundary",
    "zero": "with zero on the boundary",
}


class Row(NamedTuple):
    """`left` and `right` are text, or else Markup."""

    left: str
    right: str
    remark: str = ""


def equation_tables(case: Case) -> dict[str, list[Row]]:
    model = case.equations.scope.model
    tables = {
        "": _equations(case),
        "Definitions": (Row(_equals(symbol(name)), formula(text)) for name, text in model.define.items()),
        "Kernels": _kernels(case),
        f"Initial values, at {time_text(case, case.timeline.start)}": _initial_values(case),
        "History, before the start": _histories(case),
        "Boundaries": _boundaries(case),
        "Events": _events(case),
    }
    with with_own_names({*case.species, *model.define, *case.equations.scope.parameters}):
        return {title: rows for title, table in tables.items() if (rows := _bounded(table))}


def parameter_table(case: Case) -> list[Row]:
    return _bounded(_parameters(case))


def solver_table(result: Result) -> list[Row]:
    case, summary = result.case, result.summary
    timeline, solver, mesh = case.timeline, case.spec.solver, case.mesh
    scheme = f"rtol {timeline.rtol:g}" + (f", atol {timeline.atol:g}" if timeline.atol else "")
    if timeline.scheme != "adaptive":
        scheme = f"step {timeline.step:g} {time_unit(case)}"
    rows = [Row("status", result.status), Row("scheme", f"{timeline.scheme}, {scheme}")]
    if mesh is not None:
        powers = mesh.dimension - 1 + [None, "cylinder", "sphere"].index(mesh.symmetry)
        size = f"{('length', 'area', 'volume')[powers]} {amount_text(mesh.cell_sizes.sum())}"
        unit = length_unit(case) and length_unit(case) + ("", "²", "³")[powers]
        rows.append(Row("mesh", f"{len(mesh.points):,} nodes, {len(mesh.cells):,} cells, {size} {unit}"))
        rows += [Row("linear solver", solver.linear), Row("mass matrix", solver.mass)]
    if timeline.scheme in ("bdf2", "backward-euler"):
        rows.append(Row("tolerance", f"{solver.tolerance:g}"))
    for key, count in summary.items():
        if (key in _COUNTS or key.endswith("_iterations")) and isinstance(count, int):
            name = key.replace("_", " ").replace("picard", "Picard").replace("newton", "Newton")
            rows.append(Row(name, f"{count:,}"))
    rows += [Row("events", line) for line in on_events(result).splitlines()]
    for key, seconds in summary.get("timing", {}).items():
        rows.append(Row(f"time for {_CLOCKS.get(key, key)}", f"{amount_text(seconds, 3)} s"))
    return [
        *rows,
        Row("outputs", f"{len(result.times):,}"),
        Row("run by", f"spatialdde {summary['version']}"),
    ]


def _equations(case: Case) -> Iterator[Row]:
    model = case.equations.scope.model
    moving, rates = case.equations.diffusing, model.reaction | model.equations
    d = '<mi mathvariant="normal">d</mi>' if case.mesh is None else "<mi>∂</mi>"
    for name in case.species:
        left = f"<mfrac><mrow>{d}{symbol(name)}</mrow><mrow>{d}<mi>t</mi></mrow></mfrac>"
        if name in moving:
            flow = f'{_diffusivity(case, name)}<mspace width="0.2em"/>{NABLA}{symbol(name)}'
            left += f"{operator('-')}{NABLA}{operator('*')}{bracketed(flow)}"
        yield Row(_equals(left), formula(rates.get(name, 0)))


def _diffusivity(case: Case, name: str) -> str:
    text = str(case.equations.scope.model.diffusion[name])
    if len(text) > LONGEST:
        return f"<msub><mi>D</mi>{symbol(name)}</msub>"
    return factor(parse(text))


def _kernels(case: Case) -> Iterator[Row]:
    for name, kernel in case.spec.kernels.items():
        if kernel.type == "weights":
            delays = kernel.delays or []
            weights = kernel.weights or [f"1/{len(delays)}"] * len(delays)
            pairs = zip(map(formula, delays), map(formula, weights), strict=True)
            right = _listing([(Markup("delay {}").format(delay), weight) for delay, weight in pairs])
            remark = "scaled to add up to 1" if kernel.weights else "equal, as none are given"
        elif kernel.type == "flows":
            rows = ([row[key] for key in COLUMNS] if isinstance(row, dict) else row for row in kernel.table)
            right = _listing([(f"{origin} → {to}", formula(share)) for origin, to, share in rows])
            remark = "in each region, the sum of share times the origin's mean"
        elif kernel.over == "space":
            right = _listing([(key, formula(value)) for key, value in kernel.formulas.items()])
            remark = "over space; " + _EDGES[kernel.boundary if kernel.type == "heat" else kernel.edge]
        else:
            right = _listing([(key, formula(value)) for key, value in kernel.formulas.items()])
            tail = case.equations.kernels.tails.get(name)
            remark = f"cut off at a delay of {tail['longest_delay']:.4g}" if tail else ""
        yield Row(math(f"{symbol(name)}<mtext>:&nbsp;{kernel.type}&emsp;</mtext>"), right, remark)


def _initial_values(case: Case) -> Iterator[Row]:
    for name in case.species:
        if name in case.spec.initial:
            yield Row(_equals(symbol(name)), _quantity(case, case.spec.initial[name]))
        else:
            value = "the end of its history" if name in case.spec.history else formula(0)
            yield Row(_equals(symbol(name)), value, "by default")


def _histories(case: Case) -> Iterator[Row]:
    for name, history in case.spec.history.items():
        left = _equals(symbol(name) + bracketed("<mi>t</mi>"))
        names_species = isinstance(history, str) and set(names_in(parse(history))) & set(case.species)
        yield Row(
            left, _quantity(case, history), "a species stands for its initial value" * bool(names_species)
        )
    if case.equations.system.taps and len(case.spec.history) < len(case.species):
        yield Row("", f"Each {'other ' * bool(case.spec.history)}species keeps its initial value.")


def _events(case: Case) -> Iterator[Row]:
    for k, event in enumerate(case.spec.events):
        times = [
            f"{each:%Y-%m-%d}" if isinstance(each, datetime.date) else str(each).removesuffix(".0")
            for each in event.at or ()
        ]
        cause = (
            f"at {listed(times)}"
            if event.at is not None
            else f"when {event.when}"
            if event.when
            else f"every {event.every}"
        )
        remark = f"{event.name or f'event {k + 1}'}, {cause}"
        for name, value in event.set.items():
            yield Row(math(symbol(name) + operator("←")), formula(value), remark)
        if event.stop:
            yield Row("", "the run stops", remark)


def _boundaries(case: Case) -> Iterator[Row]:
    for tag, conditions in case.spec.boundary.items():
        for name, condition in conditions.items():
            place = "on the boundary, unless a tag says otherwise" if tag == "all" else f"on {tag}"
            if isinstance(condition, Inflow):
                left = _equals(f"<mtext>inflow of&nbsp;</mtext>{symbol(name)}")
                yield Row(left, _quantity(case, condition.flux), place)
            else:
                yield Row(_equals(symbol(name)), _quantity(case, condition), place)
    mesh = case.mesh
    if mesh is not None and mesh.periodic:
        yield Row("", f"Periodic in {' and '.join('xy'[axis] for axis in mesh.periodic)}.")
    if mesh is not None and mesh.symmetry:
        yield Row("", f"x is the radius of a {mesh.symmetry}.")
    if mesh is not None and len(true_boundary(mesh, mesh.outline)):
        yield Row("", "No flux elsewhere." if case.spec.boundary else "No flux across the boundary.")


def _parameters(case: Case) -> Iterator[Row]:
    scope = case.equations.scope
    for name in dict.fromkeys([*case.spec.parameters, *scope.parameters]):
        given = scope.parameters[name]
        remarks = [
            name * (symbol(name) != f"<mi>{name}</mi>"),
            _worked_out(case, name, given),
            "the model's default" * (name not in case.spec.parameters),
            "not used" * (name in case.equations.unused),
        ]
        yield Row(_equals(symbol(name)), _quantity(case, given), "; ".join(filter(None, remarks)))


def _worked_out(case: Case, name: str, given: Any) -> str:
    """The value of a parameter that is written as an expression, or its range over the mesh."""
    if isinstance(given, int | float) or name not in case.spec.parameters:
        return ""
    root = case.equations.scope.value_of(name)
    if isinstance(root, tuple) or root.varies & DYNAMIC or (root.varies and case.mesh is None):
        return ""
    (values,) = evaluate([root], case.equations.values)
    low, high = (amount_text(float(extreme(values)), 6) for extreme in (np.min, np.max))
    return f"comes to {low}" if low == high else f"from {low} to {high} over the mesh"


def _quantity(case: Case, given: Any) -> str:
    if isinstance(given, Schedule):
        word = "at" if given.between == "linear" else "from"
        moments = (
            moment if isinstance(moment, str) else time_text(case, case.timeline.time_of(moment, "at"))
            for moment in given.at
        )
        entries = [
            (f"{word} {moment}", formula(value)) for moment, value in zip(moments, given.values, strict=True)
        ]
        return _listing(entries) + (" with straight lines between" if given.between == "linear" else "")
    if isinstance(given, ByRegion):
        rest = [] if given.elsewhere is None else [("elsewhere", formula(given.elsewhere))]
        return _listing([(f"in {region}", formula(value)) for region, value in given.regions.items()] + rest)
    if isinstance(given, Noise):
        law = "U(0, 1)" if given.noise == "uniform" else "N(0, 1)"
        where = " at each node" if given.per == "node" else ""
        held = f", each held for {given.every:g}" if given.every else ""
        return f"draws from {law}{where}{held} (seed {given.seed})"
    if isinstance(given, LostFunction) or callable(given):
        name = given.function if isinstance(given, LostFunction) else getattr(given, "__name__", "")
        return f"the Python function {name}"
    return "an array from Python" if isinstance(given, np.ndarray) else formula(given)


def _listing(entries: Sequence[tuple[str, str]]) -> Markup:
    item = Markup('<span class="entry"><small>{}</small>{}</span>')
    shown = [item.format(*entry) for entry in entries[:_MOST_ENTRIES]]
    if len(entries) > len(shown):
        shown.append(item.format("and", f"{len(entries) - len(shown):,} more"))
    return Markup("").join(shown)


def _equals(left: str) -> Markup:
    return math(left + operator("="))


def _bounded(rows: Iterator[Row]) -> list[Row]:
    kept: list[Row] = []
    size = 0
    for row in rows:
        size += sum(map(len, row))
        if size > _ROOM:
            return [*kept, Row("", "The rest is too long for this page; the case file has it.")]
        kept.append(row)
    return kept
