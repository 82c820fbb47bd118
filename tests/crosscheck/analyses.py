"""Checks of the linear analyses against runs."""

import re
from contextlib import suppress

import numpy as np
from scipy import interpolate, optimize

import spatialdde as sd
from crosscheck import variants
from crosscheck.common import (
    Disagreement,
    NotApplicable,
    Skipped,
    fields,
    is_front,
    load,
    require,
    rng_of,
    units,
)
from crosscheck.draw_space import has_a_speed

_INVADED = 0.3  # the share of the models that also give a front, which has to be compiled


def _kinds(tables):
    return {kernel["type"] for kernel in tables.get("kernels", {}).values()}


def _accurate(tables, **changes):
    if is_front(tables) or re.search(r"\(c\d+\*t\)", str(tables)):
        raise NotApplicable
    scheme = "bdf2" if "mesh" in tables or _kinds(tables) - {"weights"} else "adaptive"
    return load(tables, time__scheme=scheme, time__rtol=1e-12, solver__tolerance=1e-11, **changes)


def _entries(case, state):
    return {
        name: field if case.mesh else float(field[0]) for name, field in zip(case.species, state, strict=True)
    }


def _run(case, end, step=0.05, **tables):
    step = step if case.to_dict()["time"]["scheme"] == "bdf2" else None
    return sd.solve(case.set(tables | {"time.end": end, "time.step": step, "output.every": end / 100}))


def _usable(found):
    """Not where a run would meet a corner, or a limiter."""
    is_rough = re.search("corner|outweighs", " ".join(found.warnings))
    if found.leading is None or is_rough or min(map(np.min, found.fields.values())) < 0:
        raise NotApplicable
    return found


def root_and_growth(tables):
    """About a uniform state, or else the steady state that takes its place."""
    case = _accurate(variants.autonomous(tables), solver__mass="lumped")
    try:
        found = sd.stability(case, equilibrium=True, roots=12)
    except (sd.InputError, sd.SolveError) as error:
        _unless_there_is_no_state(error)
    _require_the_leading_root(tables, case, _usable(found))


def _unless_there_is_no_state(error):
    if re.search(
        "no uniform eq|no steady state|no solution with|no finite|is negative|a state at rest", str(error)
    ):
        raise NotApplicable from None
    raise error


def profile_and_runs(tables):
    """A run along the leading eigenfunction of the steady state must go as its root, and none may outgrow it."""
    if "mesh" not in tables:
        raise NotApplicable
    case = _accurate(variants.timeless(tables))
    try:
        found = _usable(sd.stability(case, steady=True, roots=12))
    except (sd.InputError, sd.SolveError) as error:
        _unless_there_is_no_state(error)
    root, state = found.leading, np.array(list(found.fields.values()))
    shape = found.eigenfunctions[np.argmax(found.roots == root)]
    if (_kinds(tables) & {"gamma", "lognormal"} and root.real < -0.3) or abs(root) > 20:
        raise NotApplicable  # its past would not be small
    if not state.all() and re.search(r"\^\d+\.[1-9]", str(tables["model"])):
        raise NotApplicable  # the disturbance may be negative, and so have no such power
    shape = 1e-6 * shape / np.abs(shape / units(tables)[:, None]).max()
    history = {
        name: lambda t, k=k: state[k] + (shape[k] * np.exp(root * t)).real
        for k, name in enumerate(case.species)
    }
    end = min(4, 2 / abs(root))
    result = _run(case, end, min(0.02, end / 100), initial=None, history=history)
    wanted = (shape * np.exp(root * result.times)[:, None, None]).real / units(tables)[:, None]
    missed = np.abs((fields(result) - state) / units(tables)[:, None] - wanted).max() / np.abs(wanted).max()
    require(missed, 5e-3, f"a run along the eigenfunction of {root:.4g}, and that")
    with suppress(NotApplicable):
        _require_the_leading_root(tables, case, found)


def _require_the_leading_root(tables, case, found):
    """The exponent that best fits a small disturbance, beside the other slow roots, must be the leading root."""
    kinds = _kinds(tables)
    leading = found.leading
    end = min(24, 12 / max(abs(leading.real), 1e-9))
    slow = {z for z in found.roots if z.imag >= 0 and z.real > leading.real - 14 / end}
    # A long tail hides the roots behind it, and so does the end of the list.
    may_lack_roots = kinds & {"gamma", "lognormal"} or len(found.roots) >= 12
    has_slow_tail = kinds & {"gamma", "lognormal"} and leading.real < -0.05
    if (
        has_slow_tail
        or len(slow) > 3
        or end < 4
        or (may_lack_roots and found.roots[-1].real > leading.real - 14 / end)
    ):
        raise NotApplicable
    size = 1e-4 * np.exp(-max(leading.real, 0) * end)
    x = case.mesh.points[:, 0] / tables["parameters"]["L"] if case.mesh else 0
    pushes = size * units(tables) * np.linspace(1, 0.3, len(found.state))
    state = np.array(list(found.fields.values()))
    start = state + np.outer(pushes, 1 + 0.7 * np.cos(np.pi * x) + 0.5 * x**2)
    result = _run(case, end, initial=_entries(case, start))
    late = (fields(result)[50:] - state) / units(tables)[:, None]
    times, signal = result.times[50:] - result.times[50], late.reshape(len(late), -1) / np.abs(late).max()

    def misfit(root):
        waves = np.exp(np.outer(times, [complex(*root), *(slow - {leading})]))
        basis = np.hstack([waves.real, waves.imag])
        return (signal - basis @ np.linalg.lstsq(basis, signal, rcond=1e-10)[0]).ravel()

    seen = complex(*optimize.least_squares(misfit, [leading.real, leading.imag][: 1 + bool(leading.imag)]).x)
    if (
        np.abs(misfit([seen.real, seen.imag])).max() > 0.02
        or abs(seen - leading) > 0.01 * abs(leading) + 0.03 / end
    ):
        raise Disagreement(f"the leading root is {leading:.4g}, but a disturbance goes as {seen:.4g}")


def seasons_and_runs(tables):
    """With a seasonal loss of one species, a run must settle on the periodic solution as its multiplier says."""
    if has_a_speed(tables):  # each step would need an iterative solve, which takes minutes in all
        raise NotApplicable
    still = variants.timeless(tables)
    first, rates = next(iter(still["model"]["reaction"])), still["model"]["reaction"]
    rates[first] += f" - 0.2*(1 + sin(pi*t))*{first}"
    case = _accurate(still)
    try:
        found = sd.floquet(case, 2, at=sd.steady(case).fields, multipliers=3)
    except (sd.InputError, sd.SolveError) as error:
        _unless_there_is_no_state(error)
    states = np.array(list(found.states.values()))
    if found.warnings or found.neutral or states.min() < 0 or not 1e-3 < abs(found.leading) < 0.6:
        raise NotApplicable
    result = _run(case, 20, 0.01, initial=_entries(case, 1.001 * states[:, 0]))
    ends = fields(result)[::10] / units(tables)[:, None]
    size = max(np.abs(states / units(tables)[:, None, None]).max(), 1e-9)
    wanted = interpolate.CubicSpline(found.times, states.transpose(1, 0, 2))(result.times[:10])
    missed = np.abs((fields(result)[-11:-1] - wanted) / units(tables)[:, None]).max()
    require(missed / size, 2e-3, "the periodic solution and a run")
    changes, (leading, *others) = np.abs(np.diff(ends, axis=0)).max(axis=(1, 2)), found.multipliers
    last = np.flatnonzero(changes > 1e-8 * size).max(initial=0)
    if last > 1 and not leading.imag and (abs(others[0] / leading) if others else 0) ** (last - 1) < 0.003:
        require(
            abs(changes[last] / changes[last - 1] / abs(leading) - 1),
            0.05,
            f"the multiplier {leading:.4g} and a run",
        )


def speed_and_run(tables):
    """A pulled front, drawn for the purpose unless the model is one, must run at its linear speed."""
    rng = rng_of(tables)
    if not is_front(tables) and rng.random() > _INVADED:
        raise Skipped
    case = _refined(load(tables, time__scheme="adaptive")) if is_front(tables) else _invasion(rng)
    found = sd.front(case, run=True)
    run, linear = found.measured["right"], found.linear["right"]
    still_water = (linear.speed + found.linear["left"].speed) / 2
    seen = run.speed if run.is_faster else run.corrected
    require(
        abs(seen - linear.speed) / still_water, 0.02, f"the linear speed {linear.speed:.4g} and that of a run"
    )


def _refined(case):
    """The linear speed is that of the continuum, and a drawn front may be only two cells wide."""
    cells = case.to_dict()["mesh"]["cells"]
    return case.set({"mesh.cells": [2 * cells[0], cells[1]] if isinstance(cells, list) else 2 * cells})


def _invasion(rng):
    """Births that may come late, elsewhere and through a second stage, with drift. Crowding only slows them."""

    def pick(*options):
        return options[rng.integers(len(options))]

    def number(low, high):
        return round(float(rng.uniform(low, high)), 2)

    width = number(0.5, 1.5)
    kernels = {
        "w": pick(
            {"type": "gamma", "mean": number(0.5, 1), "sd": 0.4},
            {"type": "uniform", "low": 0.1, "high": number(0.5, 2)},
        ),
        "K": {"over": "space"}
        | pick(
            {"type": "gaussian", "sd": width},
            {"type": "top-hat", "radius": width},
            {"type": "exponential", "scale": width / 2},
        ),
    }
    parents = pick("u", f"u(t - {number(0.2, 1.5)})", "delayed(u, w)")
    births = pick("{}", "convolve({}, K)").format(f"{number(2, 4)}*{parents}/(1 + {parents})")
    spreading = f"{number(0.3, 1.5)}*u_xx - {pick(0, number(-0.5, 0.5))}*u_x - u"
    rates = pick(
        {"u": f"{spreading} + {births}"},
        {"u": f"{spreading} + 2*v", "v": f"{number(0, 1)}*v_xx - 2*v + {births}"},
    )
    tables = {
        "model": {"equations": rates},
        "kernels": kernels,
        "initial": {"u": "x < 3"},
        "time": {"end": 1, "rtol": 1e-5},
    }
    case = sd.load(tables | {"mesh": {"interval": [0, 100], "cells": 600}})
    linear = sd.front(case).linear["right"]
    length = 130 / linear.decay
    return case.set({"mesh.interval.1": length, "mesh.cells": 900, "time.end": 0.85 * length / linear.speed})
