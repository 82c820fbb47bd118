"""The case `seird-1d` in py-pde: finite differences, and compiled Euler steps of the longest stable length."""

import time

import numpy as np
import pde

import spatialdde as sd

# S, E, I, R and D on day 200, from a separate P1 code on 2000 cells with BDF2, extrapolated to a step of 0.
EIGHTH = np.array(
    [
        0.05584805318617472,
        0.0012674079657526253,
        0.007930897486167137,
        0.2296045116230112,
        0.012968880491935928,
    ]
)
SIXTEENTH = np.array(
    [
        0.05585054102902208,
        0.0012676689302642506,
        0.007932807821949814,
        0.22960025531315206,
        0.012968477657593298,
    ]
)
REFERENCE = SIXTEENTH + (SIXTEENTH - EIGHTH) / 3


def prepare(cells):
    """Compiles, and returns a function that solves and gives the final totals and the seconds taken."""
    case = sd.load("seird-1d", {"mesh.cells": 2 * cells, "time.end": 0.25})
    start = sd.solve(case)
    grid = pde.CartesianGrid([[0, 1]], cells)
    state = pde.FieldCollection([pde.ScalarField(grid, start.field(name, 0)[1::2]) for name in "seird"])
    n, force = "(S + E + I + R)", "0.375 * S * (E + I)"

    def spreading(name, nu):
        return f"{nu} * ({n} * laplace({name}) + d_dx({n}) * d_dx({name}))"

    rates = {
        "S": f"{spreading('S', 3.75e-5)} - {force}",
        "E": f"{spreading('E', 7.5e-4)} + {force} - (0.09375 + 0.125) * E",
        "I": f"{spreading('I', 7.5e-11)} + 0.09375 * E - (0.03125 + 0.0046875) * I",
        "R": f"{spreading('R', 3.75e-5)} + 0.125 * E + 0.03125 * I",
        "D": "0.0046875 * I",
    }
    rename = str.maketrans("SEIRD", "abcfg")  # SymPy has its own S, E and I
    equation = pde.PDE(
        {name.translate(rename): rate.translate(rename) for name, rate in rates.items()},
        bc={"x-": {"derivative": 0}, "x+": {"value": 0}},
    )
    stable_step = 0.9 / cells**2 / (2 * 7.5e-4 * 1.06)
    stepper = pde.EulerSolver(equation, backend="numba", adaptive=False).make_stepper(state, stable_step)
    stepper(state.copy(), 0.0, 2 * stable_step)

    def solve():
        final, began = state.copy(), time.perf_counter()
        stepper(final, 0.0, 200.0)
        return np.array([field.integral for field in final]), time.perf_counter() - began

    return solve
