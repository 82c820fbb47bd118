import numpy as np
import pytest
from problems import make
from scipy import optimize, special

import spatialdde as sd
from spatialdde.analysis.stability.roots.characteristic import Characteristic, Delay
from spatialdde.analysis.stability.roots.rightmost import rightmost_roots

BRUSSELATOR = {"u": "a - (b + 1)*u + u^2*v", "v": "b*u - u^2*v"}
STEADY = {"u": "a", "v": "b/a"}


def line_eigenvalues(length, cells):
    return (2 * cells / length * np.sin(np.pi * np.arange(cells + 1) / (2 * cells))) ** 2


def on_line(reaction, diffusion, length=1, cells=50, **tables):
    return make(
        reaction, diffusion=diffusion, step=0.1, mesh={"interval": [0, length], "cells": cells}, **tables
    )


def brusselator(b, length, cells):
    return on_line(BRUSSELATOR, {"u": 1, "v": 9}, length, cells, parameters={"a": 3, "b": b})


def turing_thresholds(eigenvalues):
    return 1 + eigenvalues + (1 + eigenvalues) / eigenvalues


def test_a_narrow_turing_band_among_thousands_of_modes():
    thresholds = turing_thresholds(line_eigenvalues(1000, 5000)[1:])
    found = sd.stability(brusselator(thresholds.min() + 1e-7, 1000, 5000), at=STEADY)
    assert (found.verdict, found.mode.number) == ("unstable", thresholds.argmin() + 1)
    assert found.mode.number > 300
    assert (found.roots.real > 0).sum() == 1
    assert np.count_nonzero(np.diff(found.mode_shape > 0)) == found.mode.number
    assert found.dispersion.bands[0] == pytest.approx((1, 1), abs=3e-3)
    assert sd.stability(brusselator(thresholds.min() - 1e-7, 1000, 5000), at=STEADY).stable


def test_the_turing_threshold():
    thresholds = turing_thresholds(line_eigenvalues(100, 400)[1:])
    found = sd.critical_value(brusselator(3.5, 100, 400), "b", at={"u": 3, "v": 3.5 / 3})
    assert found.value == pytest.approx(thresholds.min(), rel=1e-10)
    assert (found.kind, found.mode.number) == ("steady", thresholds.argmin() + 1)


def test_a_band_between_modes_or_beyond_the_mesh_is_mentioned():
    small = sd.stability(brusselator(4.1, 1, 20), at=STEADY)
    assert small.stable
    assert "no such mode" in small.notes[-1]
    assert "too coarse" in sd.stability(brusselator(4.1, 100, 20), at=STEADY).warnings[0]


@pytest.mark.parametrize("seed", range(4))
def test_the_search_agrees_with_visiting_every_mode(seed):
    rng = np.random.default_rng(seed)
    now, past = rng.normal(size=(2, 3, 3)) * [[[1.5]], [[0.6 * (seed % 4 > 0)]]]
    now -= np.diag([-0.5, 2, 3])
    spreading = np.array([0.01 * (seed % 3 > 0), 1, 10 ** rng.uniform(-2, 1)])
    reaction = {
        name: " + ".join(f"({a})*{u} + ({b})*{u}(t - 0.7)" for a, b, u in zip(*rows, "uvw", strict=True))
        for name, *rows in zip("uvw", now, past, strict=True)
    }
    case = on_line(reaction, dict(zip("uvw", spreading, strict=True)), 20, 50)
    equation = Characteristic(now, {Delay(0.7, None): past})
    every = np.concatenate(
        [rightmost_roots(equation.damped(mu * spreading), 4) for mu in line_eigenvalues(20, 50)]
    )
    assert sd.stability(case, roots=4).roots.real[:4] == pytest.approx(
        np.sort(every.real)[::-1][:4], rel=1e-8
    )


def test_value_boundaries_remove_the_uniform_mode():
    case = on_line("-2 * u(t - 1)", 0.1, boundary={"all": {"u": 0}})
    damping = 0.1 * line_eigenvalues(1, 50)[1]
    found = sd.stability(case)
    assert found.leading == pytest.approx(special.lambertw(-2 * np.exp(damping)) - damping)
    assert (found.stable, sd.stability(case.set({"boundary": None})).stable) == (True, False)
    assert found.mode_shape == pytest.approx(np.sin(np.pi * case.mesh.points[:, 0]), abs=1e-9)
    assert "boundary condition of u" in sd.stability(case.set({"boundary.all.u": 1})).warnings[0]


def test_a_leaking_boundary():
    case = on_line("u", 2, cells=1000, boundary={"right": {"u": {"flux": "-3 * u"}}})
    wavenumber = optimize.brentq(lambda k: 2 * k * np.tan(k) - 3, 0.1, 1.5)
    assert sd.stability(case).leading == pytest.approx(1 - 2 * wavenumber**2, rel=1e-6)


def test_modes_of_a_rectangle_and_of_a_mesh_file(tmp_path):
    case = sd.load("hutchinson", {"mesh.cells": [48, 24]})
    sd.write_mesh(case.mesh, tmp_path / "box.msh")
    exact = np.sort([np.pi**2 * (m**2 / 4 + n**2) for m in range(8) for n in range(4)])[:12]
    for each in (case, case.set({"mesh.file": tmp_path / "box.msh"})):
        found = sd.stability(each, at={"u": 1})
        assert [mode.eigenvalue for mode in found.modes] == pytest.approx(exact, rel=1e-2)
        assert (found.mode.number, found.leading) == (0, pytest.approx(special.lambertw(-1.8)))


def test_a_high_mode_of_a_large_triangle_mesh():
    from spatialdde.solver.space.elements import Elements

    case = brusselator(4.05, 1, 1).set({"mesh": {"rectangle": [[0, 0], [25, 25]], "cells": [29, 29]}})
    scale = case.mesh.node_sizes**-0.5
    eigenvalues = np.linalg.eigvalsh(
        scale[:, None] * Elements(case.mesh).stiffness(np.ones(len(case.mesh.cells))).toarray() * scale
    )
    jacobians = np.array([[3.05, 9], [-4.05, -9]]) - eigenvalues[:, None, None] * np.diag([1, 9])
    growth = np.linalg.eigvals(jacobians).real.max(axis=1)
    found = sd.stability(case, at=STEADY)
    assert found.roots.real == pytest.approx(np.sort(growth)[::-1][:8], rel=1e-8)
    assert growth[found.mode.number] == pytest.approx(growth.max(), rel=1e-8)


def test_mass_conservation_is_neutral_on_a_mesh():
    found = sd.stability(on_line({"u": "v - u", "v": "u - v"}, {"u": 0.01, "v": 0.01}))
    assert (found.verdict, found.neutral, found.mode.number) == ("stable", 1, 1)
    assert found.leading == pytest.approx(-0.01 * line_eigenvalues(1, 50)[1])


def test_with_a_species_that_stays_put_the_finest_mode_may_lead():
    found = sd.stability(on_line({"u": "-u - 2*v", "v": "u + 0.2*v"}, {"u": 1}, 100, 2000))
    jacobian = [[-1 - line_eigenvalues(100, 2000)[-1], -2], [1, 0.2]]
    assert (found.mode.number, found.leading) == (2000, pytest.approx(np.linalg.eigvals(jacobian).max()))


def test_twin_species_with_the_same_double_root():
    found = sd.stability(on_line({u: f"-{u}(t - 1) / exp(1)" for u in "uv"}, {"u": 1, "v": 1}), roots=1)
    assert found.leading == pytest.approx(-1)


def test_the_critical_length_of_a_patch():
    found = sd.critical_value(on_line("u * (1 - u)", 1, 3, boundary={"all": {"u": 0}}), "mesh.interval.1")
    assert found.value == pytest.approx(line_eigenvalues(1, 50)[1] ** 0.5, rel=1e-9)


def test_what_has_no_modes_is_analysed_on_the_mesh():
    for found in (
        sd.stability(on_line("-(1 + x) * u", 1)),
        sd.stability(brusselator(3, 1, 10).set({"boundary.left.u": 3}), at=STEADY),
    ):
        assert (found.modes, found.is_checked, found.is_equilibrium) == ((), True, True)
    assert "not uniform" in sd.stability(on_line("-u", 1, initial={"u": "x"})).warnings[0]
