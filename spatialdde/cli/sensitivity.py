"""`spatialdde sensitivity`."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated

import typer

from spatialdde.cli.options import CaseArgument, JsonOption, OutOption, SetOption, load_case
from spatialdde.cli.output import out_folder, print_json, say, show
from spatialdde.errors import InputError
from spatialdde.files import remove

if TYPE_CHECKING:
    from spatialdde.case.case import Case

_TO_HELP = "Parameters or dotted keys. A schedule stands for its values, and a kernel for its weights."


def sensitivity(
    source: CaseArgument,
    to: Annotated[list[str], typer.Option(metavar="NAME...", help=_TO_HELP)],
    # An option takes one value, so the further names of `--to a b c` arrive as arguments.
    more: Annotated[list[str] | None, typer.Argument(metavar="NAME", hidden=True)] = None,
    at: Annotated[
        str | None, typer.Option(metavar="TIME", help="The time or date of the maps; by default the end.")
    ] = None,
    settings: SetOption = None,
    out: OutOption = None,
    as_json: JsonOption = False,
) -> None:
    """Differentiate the fields and totals by parameters."""
    from spatialdde.analysis.sensitivity.files import TOTALS
    from spatialdde.analysis.sensitivity.keys import resolve_keys
    from spatialdde.analysis.sensitivity.study import sensitivity
    from spatialdde.plots.canvas import save_figure
    from spatialdde.plots.sensitivity import plot_sensitivity, plot_sensitivity_fields
    from spatialdde.results.folder import SERIES, has_fields

    case = load_case(source, settings)
    keys = resolve_keys(case, [name for given in (*to, *(more or ())) for name in given.split(",") if name])
    if at is not None:
        _check_time(case, at)
    if case.mesh:
        say(f"Solving once for each of {len(keys)} keys." if len(keys) > 1 else "Solving.")
    folder = out_folder(out, case, "sensitivity")
    found = sensitivity(case, keys, out=folder)
    written = {"Totals": folder / TOTALS}
    written["Figure"] = save_figure(plot_sensitivity(found), folder / "sensitivity.png")
    if has_fields(case):
        written["Fields"] = save_figure(plot_sensitivity_fields(found, at), folder / "sensitivity-fields.png")
        written["ParaView"] = folder / SERIES
    else:
        remove(folder / "sensitivity-fields.png")  # an earlier study's
    if as_json:
        print_json(found.to_dict())
        return
    show(found)
    print("", *(f"{f'{what}:':<10}{path}" for what, path in written.items()), sep="\n")


def _check_time(case: Case, at: str) -> None:
    from spatialdde.results.folder import has_fields

    if not has_fields(case):
        raise InputError("--at: is the time of the maps, and this case keeps no fields. Leave it out.")
    times, wanted = case.timeline.outputs, case.timeline.moment(at)
    nearest = times[abs(times - wanted).argmin()]
    if not abs(nearest - wanted) <= 1e-9 * (times[-1] - times[0]):
        raise InputError(f"--at: {at} is no output time; the nearest is {nearest:g}. Use that.")
