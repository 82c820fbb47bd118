"""The nonlinear and linear solves: agreement, conservation, hard problems and failures."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from problems import LINE, SQUARE, make, norm, sird
from scipy import integrate, linalg

import spatialdde as sd
from spatialdde.solver.simulation import Simulation
from spatialdde.solver.space.problem import Problem

SOLVERS = ["auto", "gmres-jacobi", "amg", "direct"]


def everything(result):
    return np.array([result.field(name) for name in result.totals])


@pytest.mark.parametrize(
    "mesh", [{"interval": [0, 1], "cells": 101}, {"rectangle": [[0, 0], [1, 1]], "cells": [33, 30]}]
)
@pytest.mark.parametrize("mass", ["lumped", "consistent"])
def test_all_linear_solvers_agree(mesh, mass):
    case = sird(
        mesh=mesh,
        initial__s="1 + sin(9*x)",
        solver__mass=mass,
        solver__tolerance=1e-10,
        boundary__left__i=0.1,
        time__end=3,
    )
    results = [sd.solve(case.set({"solver.linear": name})) for name in SOLVERS]
    for result in results:
        assert everything(result) == pytest.approx(everything(results[-1]), abs=2e-9)
        assert result.summary["newton_iterations"] == 0, "the solver under test must not have been replaced"


@settings(max_examples=15)
@given(
    st.floats(0.01, 3),
    st.floats(1e-4, 5),
    st.floats(0, 4),
    st.sampled_from(SOLVERS[:2]),
    st.sampled_from(["lumped", "consistent"]),
)
def test_a_closed_population_is_conserved(beta, nu, sigma, linear, mass):
    changes = {
        "parameters.beta_e.values.0": beta,
        "parameters.nu_r": nu,
        "parameters.nu_i": nu,
        "parameters.sigma": sigma,
    }
    people = sum(sd.solve(sird(solver__linear=linear, solver__mass=mass).set(changes)).totals.values())
    assert people == pytest.approx(people[0], rel=1e-9)


@settings(max_examples=8)
@given(st.integers(0, 2**31), st.sampled_from([1, 2]))
def test_node_numbering_does_not_matter(seed, dimension):
    case = sird(solver__tolerance=1e-11, time__end=3, boundary__left__s=0.4)
    if dimension == 1:
        case = case.set({"mesh": {"interval": [0, 1], "cells": 30}, "initial.s": "1 + x"})
    rng, mesh = np.random.default_rng(seed), case.mesh
    order = rng.permutation(len(mesh.points))
    rank = np.argsort(order)
    tags = {tag: rank[facets] for tag, facets in mesh.boundaries.items()}
    shuffled = replace(
        mesh, points=mesh.points[order], cells=rng.permutation(rank[mesh.cells]), boundaries=tags
    )
    assert everything(sd.solve(case.set({"mesh": shuffled})))[:, rank] == pytest.approx(
        everything(sd.solve(case)), abs=1e-9
    )


def test_inflow_is_positive_and_exact():
    boundary = {"all": {"u": {"flux": 1}}, "top": {"u": {"flux": "-3 * x"}}}
    result = sd.solve(make("0", 2, diffusion=1, mesh=SQUARE, step=0.5, boundary=boundary))
    assert result.totals["u"] == pytest.approx((3 - 1.5) * result.times, abs=1e-12)


def test_robin_boundary():
    """At rest u = 1 + b x, with b = 2 (3 - u(1))."""
    boundary = {"left": {"u": 1}, "right": {"u": {"flux": "2 * (3 - u)"}}}
    result = sd.solve(make("0", 40, diffusion=1, mesh=LINE, step=1, boundary=boundary))
    assert result.field("u") == pytest.approx(1 + 4 / 3 * np.linspace(0, 1, 9), abs=1e-6)


@pytest.mark.parametrize("length", [1e-6, 1e6])
@pytest.mark.parametrize("size", [1e-30, 1e30])
def test_units_do_not_matter(length, size):
    def decay(length, size):
        mesh = {"rectangle": [[0, 0], [length, length]], "cells": [12, 12]}
        case = make(
            "0",
            diffusion=length**2 / 10,
            mesh=mesh,
            step=0.1,
            initial={"u": f"{size} * cos(pi * x / {length})"},
        )
        return sd.solve(case).field("u") / size

    assert decay(length, size) == pytest.approx(decay(1, 1), abs=1e-6)


def test_very_stiff_diffusion():
    mesh = {"rectangle": [[0, 0], [1, 1]], "cells": [40, 40]}
    result = sd.solve(make("-u", diffusion=1e7, mesh=mesh, step=0.01, initial={"u": "2 * x"}))
    assert result.field("u") == pytest.approx(math.exp(-1), rel=1e-3)


def test_stiff_reactions_with_stiff_diffusion():
    """A fast exchange makes two species diffuse as one, at their mean diffusivity."""
    case = make(
        {"a": "1e6 * (b - a)", "b": "1e6 * (a - b)"},
        diffusion={"a": 0.2},
        mesh={"interval": [0, 1], "cells": 200},
        step=0.01,
        initial={"a": "2 + 2 * cos(pi * x)"},
    )
    wanted = 1 + math.exp(-0.1 * math.pi**2) * np.cos(np.pi * case.mesh.points[:, 0])
    assert sd.solve(case).field("b") == pytest.approx(wanted, abs=1e-4)


def test_stiff_linear_system_with_a_positive_diagonal():
    result = sd.solve(
        make({"a": "998*a + 1998*b", "b": "-999*a - 1999*b"}, scheme="bdf2", step=0.01, initial={"a": 1})
    )
    wanted = linalg.expm(np.array([[998.0, 1998], [-999, -1999]]))[:, 0]
    assert [values[-1] for values in result.totals.values()] == pytest.approx(wanted, rel=1e-4)
    assert result.summary["halved_steps"] == 0


def test_robertson_kinetics():
    rates = {"a": "-0.04*a + 1e4*b*c", "b": "0.04*a - 1e4*b*c - 3e7*b^2", "c": "3e7*b^2"}
    result = sd.solve(make(rates, 40, scheme="bdf2", step=0.05, initial={"a": 1}))

    def slopes(_, u):
        return [
            -0.04 * u[0] + 1e4 * u[1] * u[2],
            0.04 * u[0] - 1e4 * u[1] * u[2] - 3e7 * u[1] ** 2,
            3e7 * u[1] ** 2,
        ]

    wanted = integrate.solve_ivp(slopes, (0, 40), [1, 0, 0], "Radau", rtol=1e-10, atol=1e-14).y[:, -1]
    assert [values[-1] for values in result.totals.values()] == pytest.approx(wanted, rel=1e-4)


def test_porous_medium_front():
    """Barenblatt's solution of u' = (u u')', whose diffusivity vanishes ahead of the front."""
    profile = "max(0, 0.3 * t^(-1/3) - x^2 / (6*t))"
    case = make("0", 5, diffusion="u", mesh={"interval": [-3, 3], "cells": 600}, step=0.05, initial={"u": 0})
    result = sd.solve(case.set({"time.start": 1, "initial.u": profile}))
    wanted = np.maximum(0, 0.3 * 5 ** (-1 / 3) - case.mesh.points[:, 0] ** 2 / 30)
    assert norm(case.mesh, result.field("u") - wanted) < 1e-3


@pytest.mark.parametrize("linear", SOLVERS[:2])
def test_no_noise_grows_ahead_of_a_front(linear):
    """Fisher's front runs into an unstable state, where any noise would start a new one."""
    strip = {"rectangle": [[0, 0], [160, 2]], "cells": [320, 4]}
    case = make("u * (1 - u)", 60, diffusion=1, mesh=strip, step=0.1, initial={"u": "x < 2"})
    found, exact = (sd.solve(case.set({"solver.linear": name})).totals["u"] for name in (linear, "direct"))
    assert found == pytest.approx(exact, rel=2e-3)
    assert (exact[-1] - exact[-11]) / 20 == pytest.approx(2, rel=0.03)


@pytest.mark.parametrize("linear", SOLVERS[:2])
def test_the_edge_of_an_epidemic_is_solved_too(linear):
    """The city is reached by values of 1e-9 and less, far below the tolerance, and they decide its timing."""
    strip = {"rectangle": [[0, 0], [1, 0.004]], "cells": [500, 2]}
    case = sd.load("seird-1d", {"mesh": strip, "time.end": 90, "solver.linear": linear})
    found, exact = (sd.solve(case.set({"solver.tolerance": each})).totals["e"] for each in (1e-6, 1e-11))
    assert found == pytest.approx(exact, rel=1e-3)


def test_more_species_than_lanes():
    names = [f"u{k}" for k in range(9)]
    case = make(
        dict.fromkeys(names, 0),
        diffusion={name: 0.01 * (k + 1) for k, name in enumerate(names)},
        mesh={"rectangle": [[0, 0], [1, 0.1]], "cells": [50, 5]},
        step=0.02,
        initial=dict.fromkeys(names, "cos(pi * x)"),
    )
    assert everything(sd.solve(case))[:, 0] == pytest.approx(
        np.exp(-0.01 * np.arange(1, 10) * np.pi**2), rel=2e-3
    )


def test_growth_faster_than_the_step_halves_it():
    with pytest.warns(sd.RunWarning, match="halved"):
        result = sd.solve(make("10 * u", scheme="backward-euler", step=0.25, initial={"u": 1}))
    assert (np.diff(result.totals["u"]) > 0).all()


def test_growth_that_diffusion_carries_off_keeps_the_step():
    case = make(
        "0",
        diffusion=1,
        mesh={"interval": [0, 1], "cells": 500},
        step=0.05,
        initial={"u": 1},
        boundary={"right": {"u": {"flux": "u/2"}}},
    )
    assert sd.solve(case).summary["steps"] == 20


@pytest.mark.parametrize("linear", SOLVERS[:2])
def test_a_fractional_power_of_nearly_nothing(linear):
    """Mackey and Glass's equation from a local seed, where the solver's own errors dip below zero."""
    settings = {
        "diffusion": 1e-3,
        "step": 0.1,
        "mesh": {"interval": [0, 1], "cells": 200},
        "initial": {"u": "exp(-(x/0.05)^2)"},
    }
    plain, guarded = (
        sd.solve(
            make(f"2 * u(t - 2) / (1 + {base}^9.65) - u", 10, **settings, solver={"linear": linear})
        ).totals["u"]
        for base in ("u(t - 2)", "abs(u(t - 2))")
    )
    assert plain == pytest.approx(guarded, rel=1e-6)


def test_a_held_value_jumps_cleanly():
    case = make(
        "0",
        diffusion="0.01 * u(t - 0.33)",
        mesh=LINE,
        step=0.1,
        initial={"u": 1},
        boundary={"all": {"u": 0}},
        output={"every": 0.05},
    )
    result = sd.solve(case)
    assert [result.field("u", t)[0] for t in result.times] == [1] + [0] * 20
    value = {"at": [0, 0.31], "values": [1, 3]}
    case = make(
        {"u": "0", "v": "u(t - 0.47)"}, mesh=LINE, step=0.1, initial={"u": 1}, boundary={"left": {"u": value}}
    )
    assert sd.solve(case).field("v")[0] == pytest.approx(0.78 + 3 * 0.22)


def test_a_switch_that_steps_cannot_land_on_is_warned_of():
    with pytest.warns(sd.RunWarning, match="first order"):
        sd.solve(make("t < x", mesh=LINE, step=0.1))


def test_negative_diffusivity_says_where():
    with pytest.raises(sd.InputError, match=r"\[model.diffusion\] u: .*negative, -0.5 at x = 0 and t = 0\."):
        sd.solve(make("0", diffusion="x - 0.5", mesh=LINE, step=0.1))
    with pytest.raises(sd.SolveError, match=r"negative, -0.05 at x = 1 and t = 0\.6") as failure:
        sd.solve(make("0", diffusion="1.55 - x - t", mesh=LINE, step=0.1))
    assert failure.value.result.times[-1] == 0.5


@pytest.mark.parametrize(
    "settings", [{}, {"scheme": "rk4", "step": 0.001}, {"mesh": LINE, "step": 0.001, "diffusion": 1}]
)
def test_blow_up_gives_its_time(settings):
    with pytest.raises(sd.SolveError, match="blows up") as failure:
        sd.solve(make("u^2", 2, initial={"u": 1}, **settings))
    result = failure.value.result
    assert result.summary["time_reached"] == pytest.approx(1, abs=0.005)
    assert result.status == "failed"
    assert result.totals["u"][:10] == pytest.approx(1 / (1 - result.times[:10]), rel=1e-3)


@pytest.mark.parametrize("settings", [{}, {"mesh": LINE, "step": 0.01}])
def test_a_rate_that_is_no_number_names_its_species(settings):
    with pytest.raises(
        sd.SolveError, match=r"equation of v is not a finite number just after t = (0\.5|0\.49)"
    ):
        sd.solve(make({"u": "-1", "v": "sqrt(u)"}, initial={"u": 0.5}, **settings))


@pytest.mark.parametrize("settings", [{}, {"mesh": LINE, "step": 0.01}])
def test_negative_values_are_kept_and_reported_once(settings):
    case = make("-u(t - 1)", 3, initial={"u": 1}, **settings)
    with pytest.warns(
        sd.RunWarning, match=r"u goes negative at t = [12].*reaches -0\.(5|49).* at t = 2"
    ) as caught:
        result = sd.solve(case)
    assert len(caught) == len(result.warnings) == 1
    assert result.totals["u"].min() == pytest.approx(-0.5, abs=1e-3)
    assert sd.solve(case.set({"model.signed": ["u"]})).warnings == []


@pytest.mark.parametrize("rate", [1e5, 1e10, 1e16])
def test_stiffness_needs_no_advice(rate):
    result = sd.solve(make(f"-{rate} * (u - 2 - cos(t))", 2))
    assert result.totals["u"][-1] == pytest.approx(2 + np.cos(2) + np.sin(2) / rate, rel=1e-8)
    assert result.warnings == [] and result.summary["steps"] < 2000


def test_rk4_says_when_its_step_is_too_long():
    with pytest.warns(sd.RunWarning, match="too long for rk4"):
        sd.solve(make("-30 * u", scheme="rk4", step=0.1, initial={"u": 1}))


@pytest.mark.parametrize("settings", [{"rtol": 1e-9}, {"mesh": LINE, "step": 0.1}])
def test_history_memory_is_flat(settings):
    sizes = []
    for end in (200, 600):
        case = make({"u": "1.8 * u * (1 - u(t - 1))", "v": "u"}, end, initial={"u": 0.5}, **settings)
        simulation = Simulation(Problem(case))
        assert sum(len(batch) for batch in simulation.states(np.array([end]))) == 1
        sizes.append(simulation.past.history.store.values.shape)
    assert sizes[0] == sizes[1]
    assert sizes[0][1] == 1, "only the delayed species is stored"
