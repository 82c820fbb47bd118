"""Checkpoints: after a kill, an interrupt or the end."""

import json
import os
import random
import re
import shutil
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
from problems import LINE, make, sird

import spatialdde as sd
from spatialdde.solver.run import Run

# Forks once per line of input, so that twenty runs need to start Python only once.
RUNNER = """
import os, sys
import spatialdde as sd
case = sd.load(sys.argv[1])
sd.solve(case.set({"time.end": 1}), sys.argv[1] + ".warm")
for folder in sys.stdin:
    child = os.fork()
    if not child:
        sd.solve(case, folder.strip())
        os._exit(0)
    print(child, flush=True)
    sys.stdin.readline()
    os.waitpid(child, 0)
    print(flush=True)
"""
needs_signals = pytest.mark.skipif(not hasattr(os, "fork"), reason="needs POSIX signals")


def assert_same(result, wanted, rel=1e-12):
    assert result.status == "done"
    assert result.times == pytest.approx(wanted.times, rel=1e-15)
    for name, values in wanted.totals.items():
        assert result.totals[name] == pytest.approx(values, rel=rel, abs=rel * np.abs(values).max())
        assert result.field(name) == pytest.approx(
            wanted.field(name), abs=rel * np.abs(wanted.field(name)).max()
        )


def wait_for(path):
    deadline = time.monotonic() + 200
    while not path.exists():
        assert time.monotonic() < deadline
        time.sleep(0.0005)


@needs_signals
def test_twenty_kills(tmp_path):
    case = sird(time__end=40, output__checkpoint_seconds=0.005)
    case.save(tmp_path / "case.toml")
    wanted, chance, from_checkpoint = sd.solve(case), random.Random(8), 0
    command = [sys.executable, "-c", RUNNER, str(tmp_path / "case.toml")]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as runner:
        for k in range(20):
            folder = tmp_path / f"run{k}"
            print(folder, file=runner.stdin, flush=True)
            child = int(runner.stdout.readline())
            wait_for(folder / ("case.toml" if k == 0 else f"fields/{chance.randrange(34):06d}.vtu"))
            time.sleep(chance.uniform(0, 0.003))
            os.kill(child, signal.SIGKILL)
            print(file=runner.stdin, flush=True)
            runner.stdout.readline()
            killed = sd.open_run(folder.rename(tmp_path / f"moved{k}"))
            for t in killed.times[-1:]:
                assert (killed.field("i", t) == wanted.field("i", t)).all()
            from_checkpoint += killed.status == "interrupted" and (killed.folder / "checkpoint.npz").exists()
            assert_same(sd.resume(killed.folder), wanted)
            assert not list(killed.folder.rglob("*.partial"))
    assert from_checkpoint >= 5


CASES = {
    "consistent, gmres": lambda: sird(
        solver__mass="consistent", solver__linear="gmres-jacobi", boundary__top__i="t/100"
    ),
    "direct": lambda: sird(solver__linear="direct", time__scheme="backward-euler"),
    "amg": lambda: sird(solver__linear="amg"),
    "kernel and jump": lambda: make(
        "-delayed(u^2, w) - u(t - 0.77)/4",
        6,
        mesh=LINE,
        step=0.1,
        diffusion=0.1,
        initial={"u": "1 + x"},
        history={"u": lambda t: np.exp(t) / 2},
        kernels={"w": {"type": "uniform", "low": 0, "high": 1}},
    ),
    "adaptive": lambda: make(
        "b * u * (1 - u(t - 1 - tanh(u)/2)) + (u > 1) / 9",
        900,
        initial={"u": 0.5},
        parameters={"b": {"at": [0, 3, 500], "values": [1, 1.4, 1.2]}},
    ),
    "rk4": lambda: make("1.8 * u * (1 - u(t - 1.003))", 90, initial={"u": 0.5}, scheme="rk4", step=0.01),
}


@pytest.mark.parametrize("name", CASES)
def test_any_checkpoint_leads_to_the_same_numbers(name, tmp_path, monkeypatch):
    checkpoint, copies = Run.checkpoint, []

    def keep_a_copy(self, file):
        checkpoint(self, file)
        copies.append((tmp_path / "run" / file).read_bytes())

    with monkeypatch.context() as patch:
        patch.setattr(Run, "checkpoint", keep_a_copy)
        sd.solve(CASES[name]().set({"output.checkpoint_seconds": 0}), tmp_path / "run")
    wanted = sd.solve(CASES[name]())
    assert len(copies) > 3
    for k in {0, 1, len(copies) // 2, len(copies) * 2 // 5, len(copies) - 1}:
        (tmp_path / "run" / "checkpoint.npz").write_bytes(copies[k])
        assert_same(sd.resume(tmp_path / "run", {"output.checkpoint_seconds": 9}), wanted)


@needs_signals
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupt_checkpoints_and_exits_with_130(number, tmp_path):
    sird(time__end=1e5, output__every=1).save(tmp_path / "case.toml")
    command = [sys.executable, "-m", "spatialdde", "run", "case.toml", "--out", "run", "--json"]
    with subprocess.Popen(
        command, cwd=tmp_path, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as process:
        wait_for(tmp_path / "run" / "totals.csv")
        wait_for(tmp_path / "run" / "fields" / "000002.vtu")
        assert sd.open_run(tmp_path / "run").status == "running"
        process.send_signal(number)
        out, err = process.communicate()
    assert process.returncode == 130
    assert "spatialdde resume run" in err
    summary = json.loads(out)
    assert summary["status"] == "interrupted"
    end = int(summary["time_reached"]) + 2
    assert_same(
        sd.resume(tmp_path / "run", {"time.end": end}), sd.solve(sird(time__end=end, output__every=1)), 1e-8
    )


@pytest.mark.parametrize("first_end", [3, 4], ids=["between switches", "on a switch"])
def test_extending(first_end, tmp_path):
    case = sird(output__every=1, solver__tolerance=1e-11)
    sd.solve(case.set({"time.end": first_end}), tmp_path)
    assert_same(sd.resume(tmp_path, {"time.end": 10}), sd.solve(case), 1e-9)
    assert_same(sd.open_run(tmp_path), sd.solve(case), 1e-9)


@pytest.mark.parametrize(
    "changes", [{}, {"mesh": None, "initial": {"s": 1, "i": 0.1}, "time.step": None, "time.rtol": 1e-11}]
)
def test_a_branch_equals_a_schedule(changes, tmp_path):
    case = sird(output__checkpoints=[3], solver__tolerance=1e-11).set(changes)
    sd.solve(case, tmp_path / "run")
    before = (tmp_path / "run" / "totals.csv").read_bytes()
    branch = sd.resume(
        tmp_path / "run", {"parameters.beta_e": 0.1, "parameters.mu": 0.01}, at=3, out=tmp_path / "branch"
    )
    schedules = {
        "parameters.beta_e": {"at": [0, 3], "values": [0.6, 0.1]},
        "parameters.mu": {"at": [0, 3], "values": [0, 0.01]},
    }
    assert_same(branch, sd.solve(case.set(schedules)), 1e-9)
    assert (tmp_path / "run" / "totals.csv").read_bytes() == before
    shutil.rmtree(tmp_path / "run")
    assert_same(sd.solve(sd.load(tmp_path / "branch" / "case.toml")), sd.open_run(tmp_path / "branch"), 1e-9)


def test_what_resume_refuses(tmp_path):
    run, out = tmp_path / "run", tmp_path / "out"
    sd.solve(sird(parameters__seed=0.1, initial__i="seed"), run)
    refusals = [
        ({"parameters.mu": 1}, {}, "a new folder with --out"),
        ({"mesh.cells": [3, 3]}, {"out": out}, "cannot change in mid-run"),
        ({"parameters.seed": 1, "time.end": 12}, {"out": out}, "acts on the start alone"),
        ({"parameters.sigma": 9, "time.end": 12}, {"out": out}, "further than the run has kept"),
        ({"time.end": 5}, {}, "nothing is left to run"),
        ({"parameters.mu": 1}, {"out": out}, "nothing is left to run"),
        ({}, {"out": out, "at": 5}, "kept no checkpoint at 5"),
    ]
    for changes, options, message in refusals:
        with pytest.raises(sd.InputError, match=message):
            sd.resume(run, changes, **options)
    assert not out.exists()
    (run / "case.toml").write_text(re.sub("sigma = .*", "sigma = 1", (run / "case.toml").read_text()))
    with pytest.raises(sd.InputError, match="Undo the edit"):
        sd.resume(run)


@pytest.mark.parametrize(
    "damage", [lambda b: b[: len(b) // 2], lambda b: b"", lambda b: b[:5000] + b"x" * 9 + b[5009:]]
)
def test_a_damaged_checkpoint(damage, tmp_path):
    wanted, path = sd.solve(sird(), tmp_path), tmp_path / "checkpoint.npz"
    path.write_bytes(damage(path.read_bytes()))
    with pytest.raises(sd.InputError, match=r"checkpoint\.npz: the checkpoint is damaged"):
        sd.resume(tmp_path, {"time.end": 12})
    assert_same(sd.open_run(tmp_path), wanted)
    path.unlink()
    assert_same(sd.resume(tmp_path), sd.solve(sird()))
