import numpy as np
import pytest
from matplotlib.contour import ContourSet
from problems import make, sird
from scipy.linalg import eigvalsh

import spatialdde as sd
from spatialdde.plots.reproduction import plot_reproduction

RATES = {"sigma": 0.125, "beta_e": 0.3, "beta_i": 0.5, "phi_r": 0.04, "phi_e": 0.17, "phi_d": 0.006}


def equation_69(s):
    leaving = RATES["sigma"] + RATES["phi_e"]
    return s * (0.3 + 0.5 * RATES["sigma"] / (RATES["phi_r"] + RATES["phi_d"])) / leaving


def seird(**tables):
    return sd.load({"model": {"name": "seird"}, "parameters": RATES, "time": {"end": 60}} | tables)


def infection(gain, loss, **tables):
    return make({"i": f"{gain} - {loss}"}, **tables).set({"model.infections.i": gain})


def test_equation_69_at_the_start_and_along_a_run():
    case = seird(initial={"s": 0.9, "e": 0.01})
    assert sd.reproduction_number(case).value == pytest.approx(equation_69(0.9), rel=1e-14)
    assert sd.reproduction_number(case, at={"s": 2}).value == pytest.approx(equation_69(2), rel=1e-14)
    result = sd.solve(case)
    found = sd.reproduction_number(result)
    assert found.values == pytest.approx(equation_69(result.totals["s"]), rel=1e-13)
    assert not found.warnings


def test_the_local_field_is_equation_69():
    case = sd.load(
        "seird-1d", {"mesh.cells": 40} | {f"parameters.{key}": rate for key, rate in RATES.items()}
    )
    found = sd.reproduction_number(case, at={"s": "1 + x"})
    assert found.local[0] == pytest.approx(equation_69(1 + case.mesh.points[:, 0]), rel=1e-13)


def test_a_head_count_keeps_its_infected():
    case = make({"s": "-f", "i": "f - i/2", "r": "i/2"}, define={"f": "2 * s * i / (s + i + r)"})
    found = sd.reproduction_number(case.set({"model.infections.i": "f"}), at={"s": 5, "i": 3, "r": 2})
    assert found.value == pytest.approx(2 * 0.5 / 0.5)


def test_delays_kernels_and_schedules():
    found = sd.reproduction_number(sird(mesh=None, initial={"s": 1}), t=[0, 5])
    assert found.values == pytest.approx([0.9 / 0.06, 0.3 / 0.06])
    kernels = {"w": {"type": "gamma", "mean": 3, "sd": 2}}
    assert sd.reproduction_number(infection("delayed(3 * i, w)", "2 * i", kernels=kernels)).value == 1.5


@pytest.mark.parametrize("cells", [40, 2000])
def test_diffusion_through_a_value_boundary(cells):
    mesh = {"interval": [0, 1], "cells": cells}
    case = infection("3 * i", "i", diffusion={"i": 0.1}, step=1, mesh=mesh, boundary={"all": {"i": 0}})
    found = sd.reproduction_number(case)
    assert found.value == pytest.approx(
        3 / (1 + 0.1 * (2 * cells * np.sin(np.pi / (2 * cells))) ** 2), rel=1e-9
    )
    assert found.profile[0] == pytest.approx(np.sin(np.pi * case.mesh.points[:, 0]), abs=1e-6)


def test_slow_and_fast_diffusion_give_the_largest_and_the_mean():
    mesh = {"interval": [0, 1], "cells": 1000}
    for diffusivity, exact in ((1e-12, 3), (1e4, 2)):
        case = infection("(2 + cos(pi*x)) * i", "i", diffusion={"i": diffusivity}, step=1, mesh=mesh)
        assert sd.reproduction_number(case).value == pytest.approx(exact, rel=2e-5)


@pytest.mark.parametrize("peak", [1.1, 1.002, 0.9])
def test_new_infections_that_are_negative_almost_everywhere(peak):
    cells, spread = 600, 1e-5
    mesh = {"interval": [0, 1], "cells": cells}
    case = infection(f"({peak} * cos(x) - 1) * i", "i", diffusion={"i": spread}, step=1, mesh=mesh)
    with pytest.warns(sd.RunWarning, match="negative"):
        found = sd.reproduction_number(case)
    sizes, slopes = case.mesh.node_sizes, np.diff(np.eye(cells + 1), axis=0)
    gains = np.diag(sizes * (peak * np.cos(case.mesh.points[:, 0]) - 1))
    exact = eigvalsh(gains, np.diag(sizes) + spread * cells * slopes.T @ slopes)[-1]
    assert found.value == pytest.approx(max(exact, 0), rel=1e-7)


@pytest.mark.parametrize("boundary", [{}, {"left": {"i": 0}, "top": {"i": {"flux": "-0.05 * i"}}}])
def test_an_outbreak_grows_where_the_spatial_number_passes_one(boundary):
    rates = {"beta_e": 1, "phi_r": 0.5, "phi_d": 0, "sigma": 0.5, "nu_s": 0, "nu_i": 0.05}
    changes = {f"parameters.{name}": rate for name, rate in rates.items()}
    case = sird(boundary=boundary, initial__i="1e-9 * x", time={"end": 60, "step": 0.1}).set(changes)
    whole = sd.reproduction_number(case)
    assert whole.local.max() > 1.3 * whole.value > 1.3 * whole.local_mean[0] * (not boundary)
    for factor in (0.98, 1.02):
        scaled = case.set({"parameters.beta_e": factor / whole.value})
        assert sd.reproduction_number(scaled).value == pytest.approx(factor)
        infected = sd.solve(scaled).totals["i"]
        assert (infected[-1] > infected[-10]) == (factor > 1)


@pytest.mark.parametrize(
    ("gain", "loss", "message"),
    [
        ("0.1 * i", "i(t - 2)", "beyond its stability bound"),
        ("0.9 * i", "i(t - 1.4)", "no threshold here"),
        ("-i", "i", "negative"),
        ("0.5 * i + 1", "i", "no disease-free state"),
    ],
)
def test_broken_assumptions_are_named(gain, loss, message):
    with pytest.warns(sd.RunWarning) as caught:
        found = sd.reproduction_number(infection(gain, loss))
    assert message in found.warnings[0] == str(caught[0].message)


def test_no_removal_is_refused_unless_diffusion_provides_it():
    line = {"diffusion": {"i": 1}, "step": 1, "mesh": {"interval": [0, 1], "cells": 200}}
    for loss, tables in (("0", {}), ("(-i)", {}), ("0", line), ("(-i)", line)):
        with pytest.raises(sd.InputError, match="V is singular"):
            sd.reproduction_number(infection("i", loss, **tables))
    found = sd.reproduction_number(infection("i", "0", boundary={"all": {"i": 0}}, **line))
    assert found.value == pytest.approx(np.pi**-2, rel=1e-4)
    assert "singular" in found.warnings[0]


def test_a_model_must_name_its_infections():
    with pytest.raises(sd.InputError, match=r"\[model.infections\]: is missing"):
        sd.reproduction_number(make("-u"))


def test_the_map_draws_the_line_on_which_the_local_number_is_one():
    square = {"rectangle": [[0, 0], [1, 1]], "cells": [4, 4]}
    case = infection("2.5 * x * i", "i", diffusion={"i": 0.1}, step=1, mesh=square)
    figure = plot_reproduction(sd.reproduction_number(case))
    (line,) = figure.findobj(ContourSet)
    assert line.get_paths()[0].vertices[:, 0] == pytest.approx(0.4)


@pytest.mark.parametrize(
    ("infections", "removal"),
    [
        *(
            (form, "0.2*i")
            for form in ("where(i > 0, 0.6*s*i, 0)", "0.6*s*max(0, i)", "0.6*s*i*(i(t - 1) > 0)")
        ),
        ("where(i == 0, 0, 0.6*s*i)", "0.2*i"),
        ("where(s + i > 0, 0.6*s*i/(s + i), 0)", "0.2*i"),
        ("0.6*s*i", "where(i > 0, 0.1*i, 0) + 0.1*i"),
    ],
)
def test_a_guard_at_zero_leaves_the_number_as_it_is(infections, removal):
    rates = {"s": f"-{infections}", "i": f"{infections} - ({removal})"}
    case = make(rates, initial={"s": 1}).set({"model.infections.i": infections})
    assert sd.reproduction_number(case).value == pytest.approx(3)
    empty_half = case.set(
        {"mesh": {"interval": [0, 1], "cells": 4}, "time.step": 0.1, "initial.s": "x > 0.4"}
    )
    assert sd.reproduction_number(empty_half).value == pytest.approx(3)
