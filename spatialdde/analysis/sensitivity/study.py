"""`sensitivity`: the derivatives of fields and totals by parameters."""

from __future__ import annotations

import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from spatialdde import limits
from spatialdde.analysis.sensitivity.files import FORMAT, check_folder, write_sensitivity
from spatialdde.analysis.sensitivity.keys import key_label, key_value, resolve_keys, short_name
from spatialdde.case.case import Case, require_case
from spatialdde.display import Parts, Shown, Table, through_pyplot
from spatialdde.errors import InputError, RunWarning, SolveError, suggest
from spatialdde.results.folder import has_fields
from spatialdde.results.record import Record, integration_weights
from spatialdde.results.result import Result
from spatialdde.solver.solve import check_runnable
from spatialdde.solver.trajectory import trajectory

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COPIES = 3  # of the derivatives that are in memory at the worst moment


@dataclass(frozen=True, repr=False)
class Sensitivity(Shown):
    """Made by `sensitivity`. `found["sigma"]` is the derivative by sigma, with all that a `Result` offers:

        found["sigma"].totals["d"], found["sigma"].regions["MI"]["d"], found["sigma"].field("i", t=20)

    solution     the `Result` of the case itself
    derivatives  the same derivatives, by dotted key
    """

    solution: Result
    derivatives: dict[str, Result]

    def __getitem__(self, name: str) -> Result:
        keys = list(resolve_keys(self.solution.case, name))
        if len(keys) > 1:
            raise InputError(f'"{name}" has {len(keys)} entries. Name one, such as "{short_name(keys[0])}".')
        if keys[0] not in self.derivatives:
            hint = suggest(name, map(short_name, self.derivatives))
            raise InputError(f'the derivative by "{name}" was not asked for. {hint}')
        return self.derivatives[keys[0]]

    def to_dict(self) -> dict[str, Any]:
        """For each key, the derivatives of the final and the peak totals, and d log(final total) / d log(key)."""
        solution = self.solution
        return {
            "format": FORMAT,
            "final_totals": {name: float(each[-1]) for name, each in solution.totals.items()},
            "peak_totals": {name: float(each.max()) for name, each in solution.totals.items()},
            "derivatives": {key: self._digest(key) for key in self.derivatives},
            "warnings": solution.warnings,
        }

    def _digest(self, key: str) -> dict[str, Any]:
        case, totals, changes = self.solution.case, self.solution.totals, self.derivatives[key].totals
        value = key_value(case, key)
        return {
            "label": key_label(case, key),
            "value": value,
            "final_totals": {name: float(each[-1]) for name, each in changes.items()},
            "peak_totals": {name: float(each[totals[name].argmax()]) for name, each in changes.items()},
            "elasticities": {
                name: float(value * each[-1] / totals[name][-1]) if value and totals[name][-1] else None
                for name, each in changes.items()
            },
        }

    @through_pyplot()
    def plot(self, t: Any = None) -> Figure:
        """Each total's response to a rise of 1% in each key; or, given an output time, the derivatives' fields."""
        from spatialdde.plots.sensitivity import plot_sensitivity, plot_sensitivity_fields

        if t is not None and not has_fields(self.solution.case):
            raise InputError("this study has no fields to draw at a time. Leave out t.")
        return plot_sensitivity(self) if t is None else plot_sensitivity_fields(self, t)

    def _parts(self) -> Parts:
        case = self.solution.case
        yield f"{case.title}\nDerivatives of the totals. The elasticity is their change in % for a rise of 1%.\n"
        rows = [
            (
                *(("", None) if k else (entry["label"], entry["value"])),
                name,
                entry["peak_totals"][name],
                entry["final_totals"][name],
                None if entry["elasticities"][name] is None else f"{entry['elasticities'][name]:.3g}",
            )
            for entry in map(self._digest, self.derivatives)
            for k, name in enumerate(case.species)
        ]
        yield Table(["by", "value", "of", "at its peak", "at the end", "elasticity at the end"], rows)

    @property
    def warnings(self) -> list[str]:
        """What puts the solution or its derivatives in doubt."""
        return self.solution.warnings

    def __repr__(self) -> str:
        return f"Sensitivity({self.solution.case.title!r} to {', '.join(map(short_name, self.derivatives))})"


def sensitivity(case: Case, to: str | Iterable[str], *, out: str | Path | None = None) -> Sensitivity:
    """Solve the forward sensitivity equations for the parameters or dotted keys `to`; `out` is a folder for them.

    For v = du/dp they are the model's own equations, differentiated symbolically:

        dv/dt = div(D grad v) + div((D_u v + D_p) grad u) + f_u v + f_past (v(t - lag) - u'(t - lag) lag_p) + f_p

    and likewise its initial values, history and boundary conditions.
    """
    require_case(case, "sensitivity")
    check_runnable(case, in_memory=True)
    keys = resolve_keys(case, to)
    with case.named_errors():
        _check_size(case, len(keys))
    if out is not None:
        check_folder(Path(out))
    observe = None if has_fields(case) else integration_weights(case.mesh)
    try:
        values, derivatives, notes, doubts = trajectory(case, case.timeline.outputs, keys, observe=observe)
    except SolveError as failure:
        raise SolveError(f"{case.origin.label}: {failure}") from None
    notes = [*case.equations.scope.notes, *notes, *doubts]
    for message in notes:
        warnings.warn(message, RunWarning, stacklevel=2)
    found = Sensitivity(
        _as_result(case, values, notes),
        {key: _as_result(_titled(case, key), derivatives[..., k], notes) for k, key in enumerate(keys)},
    )
    if out is not None:
        write_sensitivity(Path(out), found.solution, found.derivatives, found.to_dict())
    return found


def _check_size(case: Case, keys: int) -> None:
    if not keys:
        raise InputError("no parameter is named. Give one or more, as in --to sigma.")
    nodes = len(case.mesh.points) if case.mesh and has_fields(case) else 1
    size = 8 * _COPIES * len(case.timeline.outputs) * len(case.species) * nodes * keys
    if size > limits.RESULT_BYTES:
        raise InputError(
            f"[output] every: the derivatives by {keys} keys take {size / 2**30:,.0f} GB, over the limit of "
            f"{limits.RESULT_BYTES / 2**30:g} GB in memory. Raise it, set fields = false, or name fewer keys."
        )


def _titled(case: Case, key: str) -> Case:
    """So that a derivative's figures do not pass for the solution's."""
    units = {name: unit for name, unit in case.spec.output.units.items() if name not in case.species}
    return case.set({"title": f"Derivative by {key_label(case, key)}", "output.units": units})


def _as_result(case: Case, states: np.ndarray, notes: list[str]) -> Result:
    """`states` holds fields where the case keeps them, and otherwise their sums."""
    times, summary = case.timeline.outputs.copy(), {"status": "done", "warnings": list(notes)}
    if not has_fields(case):
        return Result(case, times, states.transpose(0, 2, 1), summary, [])
    record = Record(len(case.species), case.mesh)
    record.add(times, states)
    return Result(case, times, record.sums, summary, list(states))
