"""Small cases, and the measurement of orders."""

import math

import numpy as np

import spatialdde as sd

LINE = {"interval": [0, 1], "cells": 8}
SQUARE = {"rectangle": [[0, 0], [1, 1]], "cells": [4, 3]}


def make(reaction, end=1, *, diffusion=None, define=None, step=None, scheme=None, rtol=None, **tables):
    """A case from its equations; a string is the equation of `u`."""
    model = {"reaction": {"u": reaction} if isinstance(reaction, str) else reaction, "define": define}
    model["diffusion"] = {"u": diffusion} if isinstance(diffusion, str | int | float) else diffusion
    time = {"end": end, "step": step, "scheme": scheme, "rtol": rtol}
    return sd.load({"model": model, "time": time} | tables)


def sird(**changes):
    """A small epidemic on a square, with a lockdown and a delay that is no multiple of the step."""
    tables = {
        "model": {"name": "delayed-sird"},
        "parameters": {
            "sigma": 2.3,
            "beta_e": {"at": [0, 4], "values": [0.6, 0.2]},
            "beta_i": "beta_e / 2",
            "phi_r": 0.05,
            "phi_d": 0.01,
            "nu_s": "0.02 * (1 + x)",
            "nu_i": 0.01,
            "nu_r": 0.02,
        },
        "mesh": {"rectangle": [[0, 0], [1, 1]], "cells": [14, 12]},
        "initial": {"s": "0.2 + exp(-((x - 0.3)^2 + (y - 0.6)^2) / 0.05)", "i": "0.05 * s * x"},
        "time": {"end": 10, "step": 0.25},
    }
    return sd.load(tables, {key.replace("__", "."): value for key, value in changes.items()})


SINE = np.sin(np.linspace(0, math.pi, 9))
SINE_TOTAL = SINE.sum() / 8
SINE_DECAY = (16 * math.sin(math.pi / 16)) ** 2  # the discrete Laplacian's, so that no error in space is left


def sine_mode(rate="-k * u(t - tau)", end=2, **tables):
    """A linear equation on LINE, held at 0 at both ends. It starts from nothing as SINE, and keeps that shape."""
    own = {
        "mesh": LINE,
        "parameters": {"k": 1, "tau": 0.737, "D": 0.1},
        "boundary": {"all": {"u": 0}},
        "initial": {"u": "sin(pi*x)"},
        "history": {"u": 0},
    }
    return make(rate, end, diffusion="D", **own | tables)


def sine_height(t, k=1, tau=0.737, D=0.1):
    """Of `sine_mode`, by the method of steps."""
    ages = (np.maximum(t - n * tau, 0) for n in range(int(np.max(t) / tau) + 1))
    return sum(
        (-k * age) ** n / math.factorial(n) * np.exp(-D * SINE_DECAY * age) for n, age in enumerate(ages)
    )


def orders(errors):
    """Observed between levels that each halve the size."""
    return np.log2(np.array(errors[:-1]) / np.array(errors[1:]))


def norm(mesh, field):
    return np.sqrt(mesh.node_sizes @ field**2)


def unstructured(across=7, seed=0):
    """Delaunay triangles on the unit square, between points that are shaken off a grid."""
    from scipy.spatial import Delaunay

    points = np.stack(np.meshgrid(*[np.linspace(0, 1, across + 1)] * 2), axis=-1).reshape(-1, 2)
    shaken = np.random.default_rng(seed).uniform(-0.3, 0.3, points.shape) / across
    points += shaken * ((points > 0) & (points < 1))
    return sd.read_mesh(sd.Mesh(points, Delaunay(points).simplices))


def whole(equations, mesh, end=1, changes=None, **tables):
    """A case from whole equations; a string is that of `u`. `changes` are dotted."""
    model = {"equations": {"u": equations} if isinstance(equations, str) else equations}
    tables = {
        "model": model | tables.pop("model", {}),
        "time": {"end": end} | tables.pop("time", {}),
    } | tables
    return sd.load(tables | {"mesh": mesh}, changes or {})


def in_space(kind, **keys):
    return {"over": "space", "type": kind} | keys


def last(result, name="u"):
    return result.field(name, result.times[-1])


def orders_in_space(case, refinements=(1, 2, 3)):
    """Of the largest L2 error over the outputs and the species, against the case's [exact] solution."""
    errors, exact = [], case.to_dict()["exact"]
    for refine in refinements:
        result = sd.solve(case.set({"mesh.refine": refine}))
        mesh, names = result.case.mesh, vars(np) | case.to_dict().get("parameters", {})
        names |= dict(zip("xy", mesh.points.T, strict=False))
        errors.append(
            max(
                norm(mesh, result.field(name, t) - eval(text.replace("^", "**"), names | {"t": t}))
                for name, text in exact.items()
                for t in result.times
            )
        )
    return orders(errors)


HELD = {"all": {"u": 0}}


def line(length, cells, **keys):
    return {"interval": [0, length], "cells": cells} | keys


def held_logistic(cells=200, **changes):
    """Hutchinson's equation between zero ends (Busenberg and Huang 1996)."""
    tables = {"boundary": HELD, "initial": {"u": "0.5*sin(x)"}, "parameters": {"r": 2, "tau": 1}}
    case = whole("u_xx + r*u*(1 - u(t - tau))", line("pi", cells), **tables)
    return case.set({key.replace("__", "."): value for key, value in changes.items()})


def late_swing(case, span, window, name="u"):
    """Half the swing at the end of a run, at the place where it is largest."""
    times = span - np.linspace(window, 0, 400)
    result = sd.solve(case.set({"time.end": span, "output.times": times.tolist()}))
    return np.ptp([result.field(name, t) for t in result.times[-400:]], axis=0).max() / 2
