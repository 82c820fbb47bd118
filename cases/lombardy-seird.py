"""SEIRD in Lombardy: the diffusion scenarios, sensitivity maps and R0 of Viguerie 2020, Figs. 11 to 15."""

import warnings

from spatial_runs import attempt, draw_maps, draw_totals, lombardy
from study import launch

import spatialdde as sd
from spatialdde.cli.common import print_table
from spatialdde.plots.canvas import new_figure, save_figure

ALLEE = (1000, 0)
# The factors on nu_s, and on the other diffusivities.
SCENARIOS = {"baseline": (1, 1), "double": (2, 2), "half": (0.5, 0.5), "ν_s half, others double": (0.5, 2)}
DAY = 20  # of the sensitivity maps and of R0


def scenarios(case):
    return {
        name: attempt(case.set({"parameters.factor_s": on_s, "parameters.factor_eir": on_others}))
        for name, (on_s, on_others) in SCENARIOS.items()
    }


def sensitivities(case, panels):
    with warnings.catch_warnings():  # with A = 1000 the model removes infections, and e goes negative
        warnings.simplefilter("ignore", sd.RunWarning)
        found = sd.sensitivity(case.set({"time.end": DAY}), ["nu_e", "nu_s"])
    numbers = {}
    for ax, name in zip(panels, ("nu_e", "nu_s"), strict=True):
        title = f"A = {case.spec.parameters['A']}: d(i)/d({name})"
        draw_maps([ax], case.mesh, {title: found[name].field("i")}, "")
        by_province = {province: sums["i"][-1] for province, sums in found[name].regions.items()}
        numbers[f"dI/d({name})"] = found[name].totals["i"][-1]
        numbers[f"province most sensitive to {name}"] = max(by_province, key=lambda p: abs(by_province[p]))
    return numbers


def reproduction(result, out):
    r0, mesh = sd.reproduction_number(result, t=DAY), result.case.mesh
    growth = result.field("i", DAY + 1) - result.field("i", DAY)
    figure, (left, right) = new_figure(1, 2, title=f"A = 0, day {DAY} (Fig. 15)")
    draw_maps([left], mesh, {"local R0": r0.local[0]}, "")
    draw_maps([right], mesh, {"the day's change of the infected": growth}, "people/km²")
    save_figure(figure, out / "r0.png")
    return {
        "largest local R0": r0.local.max(),
        "R0 with diffusion": r0.value,
        "km² where i grows though local R0 < 1": mesh.node_sizes[(growth > 0) & (r0.local[0] < 1)].sum(),
    }


def main(out, small):
    base = lombardy("lombardy-seird", small).set({"time.end": 30} if small else {})
    cases = {allee: base.set({"parameters.A": allee}) for allee in ALLEE}
    totals, curves = new_figure(1, 2, title="The four diffusion scenarios (Fig. 13)")
    maps, panels = new_figure(2, 2, title=f"Day {DAY} (Fig. 14)", panel=(3.9, 3))
    found = {}
    for k, (allee, case) in enumerate(cases.items()):
        runs = scenarios(case)
        draw_totals(curves[k], runs, "i", f"A = {allee}")
        figure, grid = new_figure(
            2, 4, title=f"The infected, A = {allee} (Figs. 11 and 12)", panel=(3.2, 2.7)
        )
        for row, day in ((grid[:4], 14), (grid[4:], 30)):
            fields = {f"{name}, day {day}": result.field("i", day) for name, result in runs.items()}
            draw_maps(row, case.mesh, fields, "people/km²")
        save_figure(figure, out / f"scenarios-A{allee}.png")
        found[allee] = {f"peak of I, {name}": result.totals["i"].max() for name, result in runs.items()}
        found[allee] |= {
            f"last week's change of I, {name}": r.totals["i"][-1] - r.totals["i"][-8]
            for name, r in runs.items()
        }
        found[allee] |= sensitivities(case, panels[2 * k : 2 * k + 2])
        if allee == 0:  # as eq. 69 assumes
            found[allee] |= reproduction(runs["baseline"], out)
    save_figure(totals, out / "totals.png")
    save_figure(maps, out / "sensitivity.png")

    published = {
        "peak of I, ν_s half, others double": "above the baseline",
        "last week's change of I, baseline": "grows",
        "last week's change of I, double": "does not grow",
        "last week's change of I, half": "grows",
        "province most sensitive to nu_e": "those of the outbreak",
        "province most sensitive to nu_s": "MI",
        "km² where i grows though local R0 < 1": "around Milan",
    }
    rows = [(key, published.get(key), *(found[allee].get(key) for allee in ALLEE)) for key in found[0]]
    print_table(["quantity", "published", *(f"A = {allee}" for allee in ALLEE)], rows)
    return found


if __name__ == "__main__":
    launch(main)
