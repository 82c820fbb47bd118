"""The cases behind the entries of spatial.json, and the comparison with their values."""

import numpy as np

import spatialdde as sd


def spatial_case(name, setup, shared):
    tables = {
        "model": {"name": setup["model"]},
        "parameters": setup["parameters"],
        "time": {key: setup[key] for key in ("end", "step", "scheme")},
        "output": {"every": 1, "fields": False},
    }
    if "cells" in setup:
        bundled = sd.load(name.split()[0]).to_dict()
        tables |= {key: bundled[key] for key in ("initial", "boundary")}
        return sd.load(tables | {"mesh": {"interval": [0, 1], "cells": setup["cells"]}})
    initial = dict(entry.split(" = ") for entry in setup["initial"].split(", "))
    return sd.load(tables | {"initial": initial, "mesh": {"file": shared / "reference" / setup["mesh"]}})


def spatial_tolerance(setup):
    """As spatial-notes.md states them."""
    if setup["scheme"] == "backward-euler":
        return 1e-4
    return (1e-3 if "cells" in setup else 1e-2) * (1 if setup["step"] <= 0.0625 else 5)


def spatial_error(result, values):
    """The worst error, relative to each series' largest value."""
    errors = [
        np.abs(series[values["days"]] - values[name]).max() / np.abs(values[name]).max()
        for name, series in result.totals.items()
    ]
    infected = result.totals["i"]
    assert infected.argmax() == values["peak_day"]
    errors += [abs(infected.max() - values["peak_i"]) / values["peak_i"]]
    errors += [abs(infected.min() - values["least_i"]) / values["peak_i"]]
    return max(errors)
