"""Each limit refuses at once: in a process with a cap on its memory and on its processor time."""

import json
import subprocess
import sys

import pytest
from problems import sird

pytest.importorskip("resource")

PROGRAM = """
import json, resource, sys
resource.setrlimit(resource.RLIMIT_DATA, (2 * 2**30,) * 2)
resource.setrlimit(resource.RLIMIT_CPU, (90, 90))
import spatialdde as sd
tables, attempts = json.load(sys.stdin)
for changes in attempts:
    try:
        sd.solve(sd.load(tables, changes))
        print("accepted")
    except sd.InputError as error:
        print(error)
"""
DOUBLING = {f"model.define.g{k + 1}": f"g{k}(t - sigma/{k + 2}) * g{k}(t - phi_r/{k + 2})" for k in range(40)}
CHAIN = {f"model.define.g{k}": f"g{k + 1} + 1" for k in range(3000)}
FINE = {"mesh.cells": [300, 300]}
ATTEMPTS = [
    ({"parameters.sigma": "9^9^9^9"}, "[parameters] sigma"),
    ({"initial.i": "(" * 5000 + "1" + ")" * 5000}, "nesting"),
    ({"initial.i": "-" * 5000 + "1"}, "nesting"),
    ({"initial.i": "1+" * 10**6 + "1"}, "characters, over the limit"),
    (DOUBLING | {"model.define.g0": "i"}, "too large"),
    (CHAIN | {"model.define.g3000": "i"}, "nested too deeply"),
    ({f"model.reaction.u{k}": 0 for k in range(600)}, "1 to 500 species"),
    ({"parameters.phi_r": {"noise": "uniform", "every": 1e-9, "seed": 1}}, "Raise every"),
    ({"parameters.phi_r": {"at": list(range(50_000)), "values": [1] * 50_000}}, "more values than the limit"),
    ({"mesh": {"interval": [0, 1], "cells": 10**12}}, "[mesh] cells"),
    ({"mesh.refine": 30}, "[mesh] refine"),
    ({"time.step": 1e-12}, "[time] step"),
    ({"output.every": 1e-12}, "[output] every"),
    ({"output.every": 1e-5}, "snapshots are over the limit"),
    (FINE | {"output.every": 1e-3}, "GB in memory"),
    (FINE | {"time.step": 1e-5}, "the history would take"),
    (FINE | {"time.step": 1e-4, "parameters.sigma": "s"}, "max_delay"),
]


def test_limits():
    job = json.dumps([sird().to_dict(), [changes for changes, _ in ATTEMPTS]])
    done = subprocess.run([sys.executable, "-c", PROGRAM], input=job, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    for line, (_, wanted) in zip(done.stdout.splitlines(), ATTEMPTS, strict=True):
        assert wanted in line
