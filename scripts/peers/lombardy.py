"""The benchmark problem: the delayed SIRD model with Table 2 of Guglielmi 2022, A = 0 and Backward Euler."""

import numpy as np

import spatialdde as sd

STEP, DELAY, PHI_R, PHI_D, TOLERANCE = 0.25, 8, 3 / 64, 3 / 320, 1e-6
SWITCHES = [0, 11, 24, 30, 66]
BETA = [3.75e-4, 3.11e-5, 2.0625e-5, 1.5e-5, 2.75e-5]
NU_S = [0.0435, 0.0198, 0.009, 0.0075, 0.02175]
NU_I = [0.02175, 0.01, 0.0045, 0.00325, 0.010625]
# Totals of s, i, r and d on day 94, from a separate P1 code with Picard iterations to 1e-9.
REFERENCE = np.array([9880467.271986336, 1443.5674764743694, 51239.300437561025, 10247.860087450254])


def case(mesh, days=94, linear="auto", s="s0", i="i0"):
    beta, nu_s, nu_i = ({"at": SWITCHES, "values": values} for values in (BETA, NU_S, NU_I))
    parameters = {"sigma": DELAY, "phi_r": PHI_R, "phi_d": PHI_D, "beta_e": beta, "beta_i": beta}
    return sd.load(
        {
            "model": {"name": "delayed-sird"},
            "parameters": parameters | {"nu_s": nu_s, "nu_i": nu_i, "nu_r": nu_s},
            "mesh": mesh,
            "initial": {"s": s, "i": i},
            "time": {"end": days, "step": STEP, "scheme": "backward-euler"},
            "solver": {"linear": linear, "tolerance": TOLERANCE},
            "output": {"every": 1, "fields": False},
        }
    )


def period(step):
    """Which column of the table holds during a step, counted from 0."""
    return int(np.searchsorted(SWITCHES, (step + 0.5) * STEP)) - 1


def initial_state(mesh):
    empty = np.zeros(len(mesh.points))
    return np.array([mesh.point_data["s0"], mesh.point_data["i0"], empty, empty])
