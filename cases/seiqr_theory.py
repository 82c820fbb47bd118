"""Final size, threshold and approximations of the SEIQR model (Vyasarayani 2020), for a latency of 1."""

import numpy as np
from scipy.optimize import brentq
from scipy.special import exprel

import spatialdde as sd


def infectious_time(tau, p, gamma):
    """The mean time spent in I: (1 - pbar) / gamma, which tends to tau for p = 1 as gamma vanishes."""
    escaping = 0.0 if p == 1 else (1 - p) / gamma if gamma else np.inf
    return p * tau * exprel(-gamma * tau) + escaping


def reproduction_number(beta, tau, p=1.0, gamma=0.0):
    """An outbreak needs it above 1 (eq. 17 and 21)."""
    return beta * infectious_time(tau, p, gamma)


def critical_beta(tau, p=1.0, gamma=0.0):
    return 1 / infectious_time(tau, p, gamma)


def critical_tau(beta, p=1.0, gamma=0.0):
    """The longest time to quarantine that stops an outbreak: infinite if any does, negative if none."""
    if gamma == 0:
        return 1 / beta if p == 1 else -np.inf
    return np.log(p / (1 - gamma / beta)) / gamma if beta > gamma else np.inf


def final_size(beta, tau, p=1.0, gamma=0.0):
    """S at the end of an outbreak from an infinitesimal seed: -ln S = R0 (1 - S) (eq. 25 and 64)."""
    r0 = reproduction_number(beta, tau, p, gamma)
    if not 1 < r0 < np.inf:
        return float(r0 <= 1)
    return np.exp(-brentq(lambda c: r0 * exprel(-c) - 1, 0, r0 + 1, xtol=1e-15))


def growth_rate(beta, tau, p=1.0, gamma=0.0):
    """The rate z of a growing outbreak: z + gamma = beta exp(-z) (1 - pbar exp(-z tau)) (eq. 20)."""
    if reproduction_number(beta, tau, p, gamma) <= 1:
        raise ValueError("no outbreak grows, as the reproduction number is not above 1.")
    return brentq(
        lambda z: np.exp(-z) * reproduction_number(beta, tau, p, gamma + z) - 1, 1e-300, beta, xtol=1e-16
    )


def multiple_scales(times, beta, tau, centre):
    """S for weak growth with p = 1 and gamma = 0. Eq. 47 is misprinted; this follows from eq. 12 and 46."""
    excess = beta * tau - 1
    return np.exp(-excess * (1 + np.tanh(beta * excess * (times - centre) / (1 + 2 * beta))))


def first_long_wave(times, beta, tau, start):
    """S by eq. 59, for p = 1 and gamma = 0, from P(0) = `start`."""
    rate = "((2 + beta*P) * P + 2*P / (beta*tau) + 4 * (1 - exp(beta*P)) / (beta^2 * tau)) / (tau + 2)"
    return _susceptible({"P": rate}, {"beta": beta, "tau": tau}, start, times)


def second_long_wave(times, beta, tau, p, gamma, start):
    """S by eq. 62, from P(0) = `start` and P'(0) = 0."""
    acceleration = (
        "beta*V^2 + 2/mu * (pbar * (1 + tau) - 1 - exp(beta*P)/beta) * V"
        " + 2/(beta*mu) * (pbar - 1 + (1 - pbar - gamma*P) * exp(beta*P))"
    )
    parameters = {"beta": beta, "tau": tau, "p": p, "gamma": gamma}
    parameters |= {"pbar": "p * exp(-gamma*tau)", "mu": "pbar * (1 + tau)^2 - 1"}
    return _susceptible({"P": "V", "V": acceleration}, parameters, start, times)


def _susceptible(reaction, parameters, start, times):
    """At `times`, which begin at 0."""
    tables = {
        "model": {"reaction": reaction, "signed": list(reaction)},
        "parameters": parameters,
        "initial": {"P": start},
        "time": {"end": times[-1], "rtol": 1e-10},
        "output": {"times": times},
    }
    return np.exp(-parameters["beta"] * sd.solve(sd.load(tables)).totals["P"])
