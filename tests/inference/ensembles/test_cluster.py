"""A real Dask scheduler with two worker processes, all on loopback."""

import json
import os
import signal
import socket
import subprocess
import sys
import time

import pandas as pd
import pytest
from problems import sird

import spatialdde as sd
from spatialdde.inference.ensembles import executors

distributed = pytest.importorskip("distributed")
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@pytest.fixture
def cluster(tmp_path_factory):
    """The scheduler's address, and the workers' processes."""
    folder, processes = tmp_path_factory.mktemp("cluster"), []

    def start(*arguments):
        command = [sys.executable, "-m", "dask", *arguments, *LOOPBACK, "--scheduler-file", "scheduler.json"]
        processes.append(subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL))

    try:
        start("scheduler", "--port", "0")
        for _ in range(2):
            start("worker", "--nthreads", "1", "--no-nanny", "--local-directory", ".")
        note = folder / "scheduler.json"
        while not (note.exists() and note.read_text().endswith("}")):
            assert processes[0].poll() is None
            time.sleep(0.05)
        address = json.loads(note.read_text())["address"]
        assert address.startswith("tcp://127.0.0.1:")
        with distributed.Client(address) as client:
            client.wait_for_workers(2, timeout=120)
        yield address, processes[1:]
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_a_sweep_survives_a_killed_worker_and_matches_a_local_run(cluster, tmp_path):
    address, workers = cluster
    owners, killed = [worker.pid for worker in workers], tmp_path / "killed"

    def kill_own_worker_once(x):
        if os.getppid() in owners and not killed.exists():
            killed.touch()
            os.kill(os.getppid(), signal.SIGKILL)
        return 0.02 + 0 * x

    sd.write_mesh(sird().mesh, tmp_path / "square.vtu")
    case = sird().set({"mesh.file": tmp_path / "square.vtu"})
    (tmp_path / "square.vtu").unlink()  # the workers get nothing from the disk
    seeds = [lambda x: 0.01 * x, kill_own_worker_once, lambda x: 0.03 * x]
    vary = {"initial.i": seeds, "parameters.sigma": "uniform(1, 3)"}

    remote = sd.sweep(case, vary, draws=4, scheduler=address)
    local = sd.sweep(case, vary, draws=4, workers=1)

    assert sorted(worker.poll() or 0 for worker in workers) == [-signal.SIGKILL, 0]
    assert remote.members["status"].tolist() == ["done"] * 12
    pd.testing.assert_frame_equal(remote.table, local.table, check_exact=True)


def test_a_missing_scheduler_is_bad_input(monkeypatch):
    monkeypatch.setattr(executors, "_CONNECT_SECONDS", 0.3)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        with pytest.raises(sd.InputError, match=r"cannot connect.*dask scheduler"):
            sd.sweep(sird(), {"parameters.sigma": [1]}, scheduler=f"127.0.0.1:{silent.getsockname()[1]}")
