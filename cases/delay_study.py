"""What the scripts that identify delays share."""

import spatialdde as sd
from spatialdde.plots.canvas import save_figure
from spatialdde.plots.identify import plot_curves, plot_weights

TARGETS = (["i", "d"], ["i"], ["r"], ["d"])
GRIDS = {7: range(2, 35, 5), 12: range(2, 36, 3), 34: range(2, 36)}


def identified(case, data, out, name):
    """Identify, and draw both figures. A repeated study skips the finished draws."""
    result = sd.identify(case, data, out=out / name)
    save_figure(plot_weights(result), out / f"{name}-weights.png")
    save_figure(plot_curves(result), out / f"{name}-curves.png")
    return result


def by_target(case, data, out, targets):
    return {
        ", ".join(target): identified(case.set({"identify.fit_to": target}), data, out, "-".join(target))
        for target in targets
    }


def by_resolution(case, data, out):
    """The mean delay with 7, 12 and 34 weights."""
    return {
        size: identified(
            case.set({"kernels.w.delays": grid}), data, out, "i-d" if size == 12 else f"{size}-delays"
        ).mean_delay
        for size, grid in GRIDS.items()
    }


def dominant(result):
    return result.delays[result.weights.argmax()]
