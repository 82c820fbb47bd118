import re
from pathlib import Path

import pytest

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
