import numpy as np
import pytest
from pytest import approx

import spatialdde as sd

# case: its end, its diffusivities, a species that moves, and the species whose sum is conserved
CASES = {
    "delayed-sird": (25, "sir", "s", "sird"),
    "distributed-sird": (25, "sir", "s", "sird"),
    "seiqr": (6, "SIR", "S", "SEIQR"),
    "seiqr-distancing": (6, "SI", "S", ""),
    "seiqr-scalar": (6, "P", "P", ""),
    "sirdc": (12, "SIRC", "S", "SIRDC"),
}


def on_a_line(name, diffusivity):
    end, moving, *_ = CASES[name]
    changes = {"mesh": {"interval": [0, 1], "cells": 10}, "time.end": end, "time.step": 0.05}
    return sd.load(name, changes | {f"parameters.nu_{species}": diffusivity for species in moving})


@pytest.mark.parametrize("name", CASES)
def test_on_a_mesh_uniform_data_follow_the_well_mixed_solution(name):
    spatial = sd.solve(on_a_line(name, 1e-9))
    mixed = sd.solve(sd.load(name, {"time.end": CASES[name][0], "output.times": spatial.times}))
    for species, totals in mixed.totals.items():
        assert spatial.totals[species] == approx(totals, abs=0.01 * totals.max())  # the error of BDF2


@pytest.mark.parametrize("name", CASES)
def test_on_a_mesh_the_species_spread_and_the_population_is_conserved(name):
    *_, species, conserved = CASES[name]
    size = sd.solve(on_a_line(name, 1e-9)).totals[species][0]
    bump, spreads = {f"initial.{species}": f"{size} * (1 - 0.5*x)"}, []
    for diffusivity in (1e-12, 1.0):
        result = sd.solve(on_a_line(name, diffusivity / (size if species == "s" else 1)).set(bump))
        spreads.append(np.ptp(result.field(species)))
        population = sum((result.totals[each] for each in conserved), np.zeros(len(result.times)))
        assert population == approx(population[0], rel=1e-6)
    assert spreads[1] < spreads[0] / 10


def test_a_missing_diffusivity_is_asked_for():
    with pytest.raises(sd.InputError, match=r'"nu_S".*Give it a value under \[parameters\]'):
        sd.load("sirdc", {"mesh": {"interval": [0, 1], "cells": 4}, "time.step": 1})


def test_lotka_volterra_keeps_its_first_integral():
    tables = {
        "model": {"name": "lotka-volterra"},
        "parameters": {"alpha_r": 1.3, "mu_r": 0.2, "gamma": 0.7, "alpha_w": 0.4, "mu_w": 0.9},
        "initial": {"r": 1, "w": 0.5},
        "time": {"end": 30},
    }
    r, w = sd.solve(sd.load(tables)).totals.values()
    assert np.ptp(r) > 3
    assert np.ptp(0.4 * r - 0.9 * np.log(r) + 0.7 * w - 1.1 * np.log(w)) < 1e-6


def test_the_three_forms_of_seiqr_agree():
    """A history that solves the linear equations starts all three on the same solution."""
    from scipy.optimize import brentq

    beta, tau, gamma, sigma, pbar = 1.3, 1.25, 0.1, 0.7, 0.98 * np.exp(-0.125)
    z = brentq(lambda z: beta * np.exp(-z * sigma) * (1 - pbar * np.exp(-z * tau)) - gamma - z, 1e-3, 1)
    parameters = {"beta": beta, "tau": tau, "gamma": gamma, "sigma": sigma, "p": 0.98}
    seed = f"1e-7 * exp({z}*t)"

    def totals(name, history, **more):
        tables = {"model": {"name": name}, "parameters": parameters | more, "history": history}
        return sd.solve(sd.load(tables | {"time": {"end": 120, "atol": 1e-15}})).totals

    pair = {"S": f"exp(-beta * {seed})", "I": f"{z} * {seed}"}
    susceptible = totals("seiqr-si", pair)["S"]
    assert susceptible[-1] < 0.3
    assert totals("seiqr", pair, kappa=3)["S"] == approx(susceptible, abs=1e-6)
    assert np.exp(-beta * totals("seiqr-scalar", {"P": seed})["P"]) == approx(susceptible, abs=1e-6)


@pytest.mark.parametrize("way", ["added_noise", "multiplied_noise"])
def test_noise_has_its_seed_s_draws_whatever_the_step(way):
    """Without a response, and while S is near 1, ln I grows by the contact rate less gamma."""
    noise = {"noise": "uniform", "every": 0.5, "seed": 3}
    changes = {f"parameters.{way}": noise, "parameters.beta0": 0.4, "parameters.beta_star": 0.4}
    case = sd.load("sirdc", changes | {"time.end": 10, "initial": {"S": 1, "I": 1e-15}, "time.atol": 1e-30})
    draws = np.random.default_rng(3).random(20)
    contact = 0.4 + draws if way == "added_noise" else 0.4 * (1 + draws)
    for time in ({}, {"time.step": 0.013}, {"time.scheme": "rk4", "time.step": 0.03}):
        growth = np.diff(np.log(sd.solve(case.set(time)).totals["I"])) / 0.5
        assert growth == approx(contact - 0.2, abs=1e-6)
