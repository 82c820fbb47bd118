import socket
from pathlib import Path

import pytest

import spatialdde as sd

CASE = """
[model]
name = "distributed-sird"
[parameters]
beta = { at = [0, 30], values = [2e-4, 5e-5] }
phi_r = "1/24"
phi_d = "1/940"
[kernels.w]
type = "weights"
delays = [2, 6, 10]
[initial]
s = 990
i = 10
[time]
start_date = 2020-09-11
end = 60
[data]
file = "counts.csv"
date = "day"
[data.series]
i = "ill"
d = "dead"
[identify]
kernel = "w"
fit_to = ["i"]
draws = 0
spread = { beta = 0.05 }
seed = 1
"""


@pytest.fixture
def identify(cli):
    Path("wave.toml").write_text(CASE)
    table = sd.solve(sd.load("wave.toml", {"kernels.w.weights": [0, 0.25, 0.75]})).to_pandas()
    table.rename(columns={"date": "day", "i": "ill", "d": "dead"}).to_csv("counts.csv")
    return lambda *arguments: cli("identify", "wave.toml", *arguments)


def test_one_fit_as_json_and_its_case_runs(identify, cli):
    found = identify("--json").json
    assert found["delays"] == [2, 6, 10] and found["weights"] == pytest.approx([0, 0.25, 0.75], abs=1e-5)
    assert found["mean_delay"] == pytest.approx(9) and max(found["relative_l2"].values()) < 1e-6
    assert cli("run", "runs/wave-identify/identified.toml").code == 0


def test_draws_print_the_table_of_errors_and_what_is_not_determined(identify):
    outcome = identify("--set", "identify.draws=12", "--workers", 1, "--out", "drawn")
    words = " ".join(outcome.out.split())
    assert "mean weight frequency" in words and "mean relative L2 error min max" in words
    assert "follows the drawn beta" in words
    assert {"weights.png", "curves.png", "draws.csv"} <= {path.name for path in Path("drawn").iterdir()}


def test_offline_the_message_names_the_file_to_get(cli, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    name = sd.load("italy-delays").spec.data.url.rpartition("/")[2]
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        url = f"http://127.0.0.1:{silent.getsockname()[1]}/{name}"
        italy = cli("identify", "italy-delays", "--set", f"data.url={url}")
    assert (
        italy.code == 2 and "dpc-covid19-ita-andamento-nazionale.csv" in italy.err and "--data" in italy.err
    )
    austria = cli("identify", "austria-delays")
    assert austria.code == 2 and "CovidFaelle_Timeline.csv" in austria.err and not Path("runs").exists()
