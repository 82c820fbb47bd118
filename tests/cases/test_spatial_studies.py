"""The scripts of the published spatial studies, at their small sizes.

Reference values come from an independent P1 code, on 2000 cells or on a mesh of 43,401 triangles.
"""

import numpy as np
import pytest


def test_seird_on_a_line(study):
    found = study("seird-1d")
    assert found["orders"] == pytest.approx([2, 2, 1], abs=0.1)
    assert found["deaths"] == pytest.approx(0.012968, rel=1e-3)
    assert found["peak_day"] == 118
    assert found["peak_day_as_printed"] == pytest.approx(89, abs=1)
    assert found["exposed_peak"] < found["local_r0_below_1"] < found["infected_peak"]


def test_seird_equilibria(study):
    found = study("seird-equilibria")
    renewed, closed, dying = found["equilibria"]
    assert renewed[1:4] + closed[1:3] + dying[:4] == pytest.approx([0] * 9, abs=1e-6)
    assert (sum(renewed), sum(closed)) == pytest.approx((1000, 1000))
    assert found["balance_gap"] < 1e-5
    force = (renewed[0] - 400) / 2  # the block of e and i, linearised by hand
    block = [[force - 1 / 8 - 1 / 6 - 0.1, force], [1 / 8, -1 / 24 - 1 / 160 - 0.1]]
    assert np.sort(found["roots"]) == pytest.approx(
        np.sort([0, 0, -0.1, *np.linalg.eigvals(block)]), abs=1e-9
    )


def test_lotka_volterra_keeps_its_invariant_unless_it_diffuses(study):
    found = study("lotka-volterra")
    assert found["drift"] < 1e-7
    assert found["largest_rise"] < 0


def test_delay_on_a_line(study):
    found = study("delay-1d")
    assert found["peaks"] == pytest.approx([0.019859, 0.020954, 0.022382, 0.023731], rel=5e-3)
    deaths = found["deaths"]
    assert deaths["slow", 20, "lockdown"] == pytest.approx(0.010447, rel=5e-3)
    assert deaths["medium", 10, "no lockdown"] == pytest.approx(0.011894, rel=5e-3)
    assert deaths["slow", 20, "no lockdown, ν_i = 7.5e-4"] == pytest.approx(0.038307, rel=5e-3)
    assert "I < 0" in found["outcomes"]["slow", 20, "lockdown"]
    assert "blows up" in found["outcomes"]["fast", 15, "no lockdown"]


def test_the_blow_up_is_the_solutions_own(study):
    (found,) = study("delay-1d-blow-up").values()
    assert found["ends"] == pytest.approx([140.6, 140.6], abs=1.5)  # the reference code stalls on day 139
    assert found["slope"] == pytest.approx(9 / 40, rel=0.15)


def test_lombardy_as_published(study):
    found = study("lombardy-published")
    assert found[1000]["deaths"] == pytest.approx(40.47, rel=0.01)
    assert found[1000]["seird_deaths"] == pytest.approx(94.67, rel=0.02)
    assert found[0]["deaths"] == pytest.approx(10_248, rel=0.03)
    assert found[0]["seird_deaths"] == pytest.approx(1635, rel=0.03)
    assert found[0]["unstable_least"] < 0 < found[0]["least_infected"]


def test_lombardy_diffusion_scenarios(study):
    found = study("lombardy-seird")
    assert found[1000]["peak of I, baseline"] == pytest.approx(749.9, rel=0.02)
    assert found[0]["peak of I, baseline"] == pytest.approx(5328, rel=0.03)
    assert found[0]["peak of I, double"] < found[0]["peak of I, baseline"] < found[0]["peak of I, half"]
    assert found[0]["dI/d(nu_s)"] < 0
    assert found[0]["R0 with diffusion"] < found[0]["largest local R0"]
