"""Write docs/gallery.md and its pictures: each bundled case, with its equations and its command.

Given names, it draws only their pictures anew.
"""

import io
import re
import sys
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from PIL import Image

import spatialdde as sd
from spatialdde.case.bundled import bundled_cases
from spatialdde.plots import canvas
from spatialdde.plots.fields import draw_space_time

DOCS = Path(__file__).parents[1] / "docs"
INTRODUCTION = """<!-- Written by scripts/draw_gallery.py. -->
# Gallery

These cases come with spatialdde. To start from one, copy it with its script, which draws its figures and
prints its tables:

```sh
spatialdde new mine --from hutchinson --script
spatialdde run mine.toml
```

Then edit `mine.toml` or `mine.py`, and run `python mine.py`. With `--small`, it runs a quick, coarse version.
In the equations, `u(t - tau)` is u at the time `tau` ago, and `delayed(u, w)` is its average over the past with the
[kernel](case-reference.md) w. `convolve(e, K)` is a [weighted sum over space](space.md). The parameters' values
are in the case.
"""
SECTIONS = {2: "On a region or a rectangle", 1: "On a line", 0: "Without space"}
# Which species a map shows, and when. Otherwise it is i, at its peak.
MAPS = {
    "hutchinson": ("u", 2),
    "lotka-volterra": ("r", 10),
    "lombardy-published": ("i", 10),
    "lombardy-seird": ("i", 30),
    "turing-delay": ("u", 100),
    "travel": ("i", 60),
}
BY_DATA = (
    "\nThe picture shows a run with a single delay of 14 days. The command finds the delays from the data.\n"
)
ALLEE = "\nThe published Allee term turns the infection negative where few live: see [why](published.md).\n"
NOTES = {
    "austria-delays": BY_DATA
    + "In this run, the delayed removal drives i below zero. [Where the file is](identification.md).\n",
    "italy-delays": BY_DATA + "It [downloads them](identification.md) once.\n",
    "sirdc": "\n`signal` and `response` each name one of the definitions after them, so that `--set` can choose.\n",
    "lombardy-published": ALLEE,
    "lombardy-seird": ALLEE,
}
DATA_FILES = {"austria-delays": " --data CovidFaelle_Timeline.csv"}


def needs_data(case):
    return any(kernel.type == "weights" and kernel.weights is None for kernel in case.spec.kernels.values())


def equations(case):
    """Those of the species, and then the definitions that they use."""
    model, lines = case.equations.scope.model, []
    moving, rates = case.equations.diffusing, model.reaction | model.equations
    for name in case.species:
        rate = str(rates.get(name, 0))
        spreading = f"div({model.diffusion[name]} * grad({name})) + " if name in moving else ""
        lines.append(f"d{name}/dt = {spreading}{rate}".replace("+ -", "- "))
    used = {}
    while new := {k: v for k, v in model.define.items() if k not in used and k in names_in(lines, used)}:
        used |= new
    return lines + [""] * bool(used) + [f"{name} = {used[name]}" for name in model.define if name in used]


def names_in(lines, used):
    return re.findall(r"\w+", " ".join([*lines, *map(str, used.values())]))


def entry(name, case):
    command = "identify" if case.spec.identify else "run"
    return (
        f"\n### {name}\n\n{case.title}.\n\n![{case.title}](gallery/{name}.png)\n{NOTES.get(name, '')}\n"
        + "\n".join(["```text", *equations(case), "```", "", "```console"])
        + f"\nspatialdde {command} {name}{DATA_FILES.get(name, '')}\n```\n"
    )


def page(cases):
    text = INTRODUCTION
    for dimension, heading in SECTIONS.items():
        own = {
            name: case
            for name, case in cases.items()
            if (case.mesh.dimension if case.mesh else 0) == dimension
        }
        text += f"\n## {heading}\n" + "".join(entry(*each) for each in own.items())
    return text


def picture(name, case):
    if needs_data(case):
        case = case.set({"kernels.w.weights": [float(each == 14) for each in case.spec.kernels["w"].delays]})
    elif case.spec.identify:
        figure = sd.identify(case).plot()
        figure.suptitle("")
        figure.set_size_inches(5.6, 3)
        return figure
    result = sd.solve(case)
    figure, panels = canvas.new_figure(1, 2 if case.mesh else 1, panel=(4.5 if case.mesh else 5.6, 3))
    result.plot(ax=panels[-1])
    if len(case.species) > 1:
        canvas.add_legend(panels[-1], outside=True)
    if case.mesh and case.mesh.dimension == 1:
        shown = "i" if "i" in case.species else case.species[-1]
        fields = np.array([result.field(shown, t) for t in result.times])
        draw_space_time(panels[0], case, result.times, fields, label=shown)
    elif case.mesh:
        result.plot(*MAPS.get(name) or ("i", result.times[result.totals["i"].argmax()]), ax=panels[0])
    return figure


def save_small(figure, path):
    full = io.BytesIO()
    figure.savefig(full, format="png", dpi=85)
    plt.close(figure)
    Image.open(full).convert("RGB").quantize(128, Image.Quantize.MEDIANCUT, kmeans=1).save(
        path, optimize=True
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", sd.RunWarning)
    cases = {name: sd.load(name) for name in bundled_cases()}
    (DOCS / "gallery").mkdir(exist_ok=True)
    (DOCS / "gallery.md").write_text(page(cases), encoding="utf-8")
    for name in sys.argv[1:] or cases:
        save_small(picture(name, cases[name]), DOCS / "gallery" / f"{name}.png")
