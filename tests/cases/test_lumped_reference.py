"""The well-mixed models against the trajectories of lumped.json, each to its stated tolerance."""

import json
import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import spatialdde as sd

theory = SimpleNamespace(**runpy.run_path(str(Path(__file__).parents[2] / "cases" / "seiqr_theory.py")))


def solved(name, parameters, setup, changes=None, every=None):
    """Returns the case, with outputs `every` apart or else at 4001 times, and its result."""
    changes = {f"parameters.{key}": value for key, value in parameters.items()} | (changes or {})
    if setup["history"]["type"] == "constant":
        changes["initial"] = {key: value for key, value in setup["history"].items() if key != "type"}
    else:
        changes["parameters.a"] = setup["history"]["a"]
    end = setup["t_end"]
    case = sd.load(name, changes | {"time.end": end, "time.rtol": 1e-10, "output.every": every or end / 4000})
    return case, sd.solve(case)


def sampled(times, series, setup):
    indices = np.searchsorted(times, np.array(setup["times"]) - 1e-9)
    assert times[indices] == pytest.approx(setup["times"])
    return {name: values[indices] for name, values in series.items()}


def peak(times, values):
    """Its height and its time, by a parabola through the three highest samples."""
    k = values.argmax()
    if k in (0, len(values) - 1):
        return values[k], times[k]
    before, top, after = values[k - 1 : k + 2]
    shift = (after - before) / (2 * (2 * top - before - after))
    return top + (after - before) * shift / 4, times[k] + shift * (times[k + 1] - times[k])


def delayed_sird(setup, wanted):
    parameters = dict(setup["parameters"])
    lockdown = {"at": [0, parameters.pop("t_lockdown")], "values": [1, parameters.pop("lockdown_factor")]}
    parameters |= {name: f"lockdown * {parameters[name]}" for name in ("beta_e", "beta_i")}
    case, result = solved("delayed-sird", parameters | {"lockdown": lockdown}, setup, every=0.002)
    i = result.totals["i"]
    found = sampled(result.times, result.totals, setup)
    # The highest sample, since a peak may be the kink at the lockdown.
    found |= {"peak_i": i.max(), "peak_time": result.times[i.argmax()], "min_i": i.min()}
    if "blow_up_time" in wanted:
        with pytest.raises(sd.SolveError, match="blows up") as failure:
            sd.solve(case.set({"time.end": 267, "output.every": 1}))
        found["blow_up_time"] = failure.value.result.summary["time_reached"]
    return found


def seiqr_final_size(setup, wanted):
    beta, tau, p, gamma = (setup["parameters"][name] for name in ("beta", "tau", "p", "gamma"))
    return {
        "R0": theory.reproduction_number(beta, tau, p, gamma),
        "S_inf": theory.final_size(beta, tau, p, gamma),
        "growth_rate": theory.growth_rate(beta, tau, p, gamma),
        "beta_critical": theory.critical_beta(tau, p, gamma),
        "tau_critical": theory.critical_tau(beta, p, gamma),
    }


def seiqr_scalar(setup, wanted):
    case, result = solved("seiqr-scalar", setup["parameters"], setup)
    beta, tau, p, gamma = (setup["parameters"][name] for name in ("beta", "tau", "p", "gamma"))
    times, series = result.times, result.totals | {"S": np.exp(-beta * result.totals["P"])}
    formulas = {
        "multiple_scales": lambda given: theory.multiple_scales(times, beta, tau, given["c1"]),
        "long_wave_1": lambda given: theory.first_long_wave(times, beta, tau, given["P0"]),
        "long_wave_2": lambda given: theory.second_long_wave(times, beta, tau, p, gamma, given["P0"]),
    }
    found = {"S_inf": np.exp(-beta * sd.solve(case.set({"time.end": 2000})).totals["P"][-1])}
    for name, given in setup["approximations"].items():
        series[f"S_{name}"] = formulas[name](given)
        found[f"max_error_{name}"] = np.abs(series[f"S_{name}"] - series["S"]).max()
    return found | sampled(times, series, setup)


def seiqr_si(setup, wanted):
    parameters = dict(setup["parameters"])
    beta, change = parameters["beta"], parameters.pop("dbeta")
    switches = [0, parameters.pop("T_c", 1), parameters.pop("T_o", 2)]
    parameters["beta"] = {"at": switches, "values": [beta, beta + change, beta]}
    case, result = solved("seiqr-distancing", parameters, setup)
    series = dict(result.totals)
    finer = sd.solve(case.set({"output.every": 0.01}))
    found = {"S_end": series["S"][-1], "peak_I": finer.totals["I"].max()}
    if "galerkin" in setup:
        reduced = sd.solve(sd.galerkin(case, modes=3)).totals
        assert len(reduced) == 6
        series |= {f"{name}_galerkin": reduced[name] for name in "SI"}
        found |= {f"max_error_galerkin_{name}": np.abs(reduced[name] - series[name]).max() for name in "SI"}
    return found | sampled(result.times, series, setup)


def seiqr_full(setup, wanted):
    _, result = solved("seiqr", setup["parameters"], setup)
    return sampled(result.times, result.totals, setup)


def sirdc(setup, wanted):
    parameters, response = setup["parameters"], setup["response"].replace("tanh", "tanh_step")
    variant = {"model.define.response": response, "model.define.signal": setup["signal"]}
    _, result = solved("sirdc", parameters, setup, variant, every=0.005)
    found = sampled(result.times, result.totals, setup) | {"D_end": result.totals["D"][-1]}
    death_rate = parameters["delta"] * parameters["theta"] * result.totals["R"]
    for name, values in (("I", result.totals["I"]), ("death_rate", death_rate)):
        found[f"peak_{name}"], found[f"peak_{name}_time"] = peak(result.times, values)
    return found


def weighted_delay_sird(setup, wanted):
    given = setup["parameters"]
    beta = {"at": [0, given["t_switch"]], "values": [given["beta"], given["beta"] * given["factor"]]}
    kernel = {"kernels.w.delays": given["sigmas"], "kernels.w.weights": given["weights"]}
    parameters = {"beta": beta, "phi_r": given["phi_r"], "phi_d": given["phi_d"]}
    _, result = solved("distributed-sird", parameters, setup, kernel, every=1)
    return sampled(result.times, result.totals, setup)


def allowed(name, tolerance):
    """A quantity's own absolute tolerance replaces the general ones."""
    own = (
        "max_error"
        if "max_error" in name
        else "peak_time"
        if name.startswith("peak") and "time" in name
        else name
    )
    if f"{own}_atol" in tolerance:
        return {"rtol": 0, "atol": tolerance[f"{own}_atol"]}
    return {"rtol": tolerance["rtol"], "atol": tolerance["atol"]}


@pytest.mark.parametrize(
    "compute",
    [delayed_sird, seiqr_final_size, seiqr_scalar, seiqr_si, seiqr_full, sirdc, weighted_delay_sird],
    ids=lambda compute: compute.__name__,
)
def test_every_value_is_matched(compute, shared):
    entries = json.loads((shared / "reference" / "lumped.json").read_text())
    own = {
        name: entry for name, entry in entries.items() if entry["setup"]["model"].lower() == compute.__name__
    }
    assert own
    for name, entry in own.items():
        found = compute(entry["setup"], entry["values"])
        for quantity, value in entry["values"].items():
            np.testing.assert_allclose(
                found[quantity], value, **allowed(quantity, entry["tolerance"]), err_msg=f"{name}: {quantity}"
            )
