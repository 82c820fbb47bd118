"""The compile cache."""

import json
import os
import subprocess
import sys

import pytest
from problems import make, sird

import spatialdde as sd
from spatialdde.model.compile.binding import _function

PROGRAM = """
import json, numpy as np
from numba.core import event
from spatialdde.model.compile.binding import compiled
from spatialdde.model.expressions.evaluate import Values
from spatialdde.model.expressions.graph import state
from spatialdde.solver.kernels.model import run_model
u, out = np.full((1, 3), 2.0), np.zeros((1, 3))
with event.install_recorder("numba:run_pass") as passes:
    run_model(compiled([state(0) * state(0)], (), Values({}), 3), 0.0, u, u, u, u[0], out)
print(json.dumps([out.sum(), len(passes.buffer) > 0]))
"""


def test_two_processes_fill_the_cache_and_a_damaged_one_is_rebuilt(tmp_path):
    def start():
        environment = os.environ | {"SPATIALDDE_CACHE": str(tmp_path)}
        return subprocess.Popen([sys.executable, "-c", PROGRAM], stdout=subprocess.PIPE, env=environment)

    def answer(process):
        return json.loads(process.communicate()[0])

    assert [answer(process)[0] for process in [start(), start()]] == [12, 12]
    assert answer(start()) == [12, False]
    for path in tmp_path.rglob("*.nb?"):
        path.write_bytes(path.read_bytes()[:40])
    assert answer(start()) == [12, True]


@pytest.mark.parametrize(
    "changes",
    [
        {"parameters.sigma": 0, "parameters.A": 0.01},
        {"parameters.phi_r": "1/7", "parameters.nu_s": "0.1 * exp(-y)", "initial.i": 0.1},
        {
            "parameters.beta_e": {"at": [0, 1, 2], "values": [1, 0, 0.5]},
            "mesh.cells": [3, 3],
            "time.scheme": "backward-euler",
        },
    ],
)
def test_new_values_never_recompile(changes):
    sd.solve(sird(time__end=1))
    kernels = _function.cache_info().currsize
    sd.solve(sird(time__end=3).set(changes))
    assert _function.cache_info().currsize == kernels


def test_nor_without_a_mesh():
    case = make("-k * u(t - tau)", parameters={"k": 1, "tau": 0.5}, initial={"u": 1})
    sd.solve(case)
    kernels = _function.cache_info().currsize
    for value in (0, 1, 2.5):
        sd.solve(case.set({"parameters.k": value, "parameters.tau": value}))
    assert _function.cache_info().currsize == kernels
