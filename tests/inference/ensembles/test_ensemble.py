"""Worker processes, for real."""

import contextlib
import json
import os
import signal
import subprocess
import sys
import threading
import time
import traceback

import numpy as np
import pandas as pd
import psutil
import pytest
from problems import make

import spatialdde as sd
from spatialdde.inference.ensembles import executors
from spatialdde.inference.ensembles.worker import Outcome

SCRIPT = """
import os, pathlib, signal, sys, time
import spatialdde as sd

signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's background job starts deaf to it
print("started")
def start(value):
    def initial():
        print("a member speaks")
        if value == 3 and not pathlib.Path("waiting").exists():
            pathlib.Path("waiting").write_text(str(os.getpid()))
            time.sleep(100)
        return value
    return initial

case = sd.load({"model": {"reaction": {"u": "-k * u"}}, "parameters": {"k": 1}, "time": {"end": 2}})
result = sd.sweep(case, {"initial.u": [start(value) for value in range(1, 6)]}, out="out")
print(result.reused, len(result.table.query("t == 2")))
"""


def test_results_do_not_depend_on_the_workers_and_a_crash_costs_one_member():
    case, parent = make("-k * u", 2, parameters={"k": 1}), os.getpid()

    def crash():
        if os.getpid() != parent:
            os._exit(7)
        raise MemoryError("too large")

    vary = {"initial.u": [1, crash, 2], "parameters.k": "uniform(1, 2)"}
    here, there = (sd.sweep(case, vary, draws=1, workers=workers) for workers in (1, 2))
    pd.testing.assert_frame_equal(here.table, there.table, check_exact=True)
    assert there.members["status"].tolist() == ["done", "failed", "done"]
    assert "died, twice (exit code 7)" in there.members["error"][1]
    assert here.members["error"][1] == "MemoryError: too large"


def test_workers_do_not_oversubscribe_the_cores(monkeypatch):
    def threads(_):
        import numba
        import scipy.linalg  # noqa: F401
        from threadpoolctl import threadpool_info

        counts = [numba.config.NUMBA_NUM_THREADS, *(pool["num_threads"] for pool in threadpool_info())]
        return Outcome({"process": os.getpid(), "threads": max(counts)})

    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "8")
    monkeypatch.setattr(executors, "available_cores", lambda: 2)
    found = [each.arrays for _, each in executors.execute(threads, dict.fromkeys(range(9)), 50, None)]
    assert [each["threads"] for each in found] == [1] * 9
    assert len({each["process"] for each in found} - {os.getpid()}) == 2


@pytest.mark.skipif(sys.platform == "win32", reason="sends Ctrl-C as a signal")
def test_a_plain_script_runs_once_and_ctrl_c_keeps_what_is_done(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    command, waiting = [sys.executable, "script.py"], tmp_path / "waiting"
    with subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as script:
        while not (waiting.exists() and waiting.read_text() and list(tmp_path.glob("out/members/*.npz"))):
            assert script.poll() is None
            time.sleep(0.02)
        script.send_signal(signal.SIGINT)
        assert script.communicate(timeout=60)[0].count(b"started") == 1
    if int(waiting.read_text()) != script.pid:
        with pytest.raises(ProcessLookupError):
            os.kill(int(waiting.read_text()), 0)
    summary = json.loads((tmp_path / "out" / "sweep.json").read_text())
    assert (summary["status"], summary["members"][2]["status"]) == ("interrupted", "pending")
    assert pd.read_csv(tmp_path / "out" / "sweep.csv")["member"].nunique() == summary["done"]

    kept = len(list(tmp_path.glob("out/members/*.npz")))
    again = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert again.stdout.splitlines()[-1] == f"{kept} 5"
    final = pd.read_csv(tmp_path / "out" / "sweep.csv").query("t == 2")["u"]
    np.testing.assert_allclose(final, np.arange(1, 6) * np.exp(-2), rtol=1e-6)


def test_no_thread_of_a_worker_waits_on_a_pipe_while_a_member_runs():
    """On Windows, one that reads standard input hangs the first import of NumPy or SciPy."""

    def waiting(_):
        frames = [frame for thread, frame in sys._current_frames().items() if thread != threading.get_ident()]
        return Outcome(
            {"in": [[each.name for each in traceback.extract_stack(frame)][3] for frame in frames]}
        )

    ((_, outcome),) = executors.execute(waiting, {0: None}, 2, None)
    assert outcome.arrays["in"] == ["_end_with"], "which only polls"


def test_a_worker_does_not_outlive_a_parent_that_is_killed(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT.replace('out="out"', "workers=2"))
    (tmp_path / "elsewhere").mkdir()
    (tmp_path / "elsewhere" / "random.py").write_text("raise SystemExit('the working folder was imported')")
    waiting = tmp_path / "elsewhere" / "waiting"
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([sys.executable, tmp_path / "script.py"], cwd=waiting.parent, **quiet) as script:
        while not (waiting.exists() and waiting.read_text()):
            assert script.poll() is None
            time.sleep(0.02)
        worker = psutil.Process(int(waiting.read_text()))
        script.kill()
    with contextlib.suppress(psutil.NoSuchProcess):
        for _ in range(500):
            if worker.status() == psutil.STATUS_ZOMBIE:
                return
            time.sleep(0.02)
        pytest.fail("the worker is still there")


@pytest.mark.skipif(sys.platform == "win32", reason="has no signal masks")
def test_a_worker_is_deaf_to_ctrl_c_from_its_first_moment():
    code = (
        "import signal; from spatialdde.inference.ensembles import executors, worker\n"
        "job = lambda _: worker.Outcome({'mask': signal.pthread_sigmask(signal.SIG_BLOCK, [])})\n"
        "outcomes = executors.execute(job, {0: 0, 1: 1}, 2, None)\n"
        "print(all(signal.SIGINT in each.arrays['mask'] for _, each in outcomes))"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert (done.stdout, done.stderr) == ("True\n", "")
