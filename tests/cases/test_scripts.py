import ast
import re
import subprocess
import sys
from pathlib import Path

import pytest

import spatialdde as sd
from spatialdde.case.bundled import bundled_cases

ROOT = Path(__file__).resolve().parents[2]


def test_every_script_with_a_main_is_run_by_a_test():
    scripts = {path.stem for path in ROOT.glob("cases/*.py") if "\ndef main(" in path.read_text("utf-8")}
    tests = "".join(path.read_text("utf-8") for path in ROOT.glob("tests/**/test_*.py"))
    assert "hutchinson" in scripts
    assert scripts - set(re.findall(r'\bstudy\(\s*"([\w-]+)"', tests)) == set()


def test_the_outbreak_in_a_region_keeps_its_people_and_kills_one_in_a_hundred(study):
    first, last = (
        dict(zip("sird", each, strict=True)) for each in zip(*study("region").values(), strict=True)
    )
    assert first["i"] == pytest.approx(20, rel=1e-10)
    assert sum(last.values()) == pytest.approx(sum(first.values()), rel=1e-6)
    assert last["d"] / (last["d"] + last["r"]) == pytest.approx(0.01, rel=1e-4)
    assert last["s"] < first["s"] / 2


@pytest.mark.parametrize("path", sorted(ROOT.glob("cases/*.py")), ids=lambda path: path.name)
def test_a_script_uses_public_names_only(path):
    text = path.read_text("utf-8")
    imports = [
        ast.unparse(each) for each in ast.parse(text).body if isinstance(each, ast.Import | ast.ImportFrom)
    ]
    assert [each for each in imports if "spatialdde" in each] == ["import spatialdde as sd"]
    assert set(re.findall(r"\bsd\.(\w+)", text)) <= set(sd.__all__)
    assert not re.search(r"\.(spec|timeline|equations|origin)\b|\._[a-z]", text)


@pytest.mark.parametrize("name", bundled_cases())
def test_each_case_has_a_script_that_reads_the_case_beside_it(name):
    text = (ROOT / "cases" / f"{name}.py").read_text("utf-8")
    assert 'CASE = Path(__file__).with_suffix(".toml")' in text and f'load("{name}"' not in text


def test_a_script_that_is_handed_out_runs_on_its_own_with_the_users_case(cli, tmp_path):
    arguments = [
        "new",
        "mine",
        "--from",
        "seiqr",
        "--script",
        "--out",
        "study",
        "--set",
        "parameters.beta=1.5",
    ]
    assert cli(*arguments, "--json").json["script"] == str(Path("study/mine.py"))
    done = subprocess.run([sys.executable, "study/mine.py", "--small"], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    final = sd.solve(sd.load("study/mine.toml", {"time.end": 240})).totals["S"][-1]
    assert f"{final:.6g}" in done.stdout and abs(final - 0.346897) > 1e-4
    assert (tmp_path / "figures" / "mine" / "compartments.png").is_file()
    (tmp_path / "study" / "seiqr_theory.py").write_text("edited")
    assert cli("new", "second", "--from", "seiqr-scalar", "--script", "--out", "study", "--force").code == 0
    assert (tmp_path / "study" / "seiqr_theory.py").read_text() == "edited"


def test_no_script_replaces_a_users_file_or_hides_a_module(cli, tmp_path):
    (tmp_path / "mine.py").write_text("kept")
    assert "mine.py: already exists" in cli("new", "mine", "--script").err
    assert not (tmp_path / "mine.toml").exists()
    assert cli("new", "mine", "--force").code == 0 and (tmp_path / "mine.py").read_text() == "kept"
    assert "would hide" in cli("new", "random", "--script").err
    (tmp_path / "mine.py").unlink()
    assert "has no script" in cli("new", "other", "--from", "mine.toml", "--script").err
