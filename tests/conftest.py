import runpy
from dataclasses import dataclass
from json import loads
from pathlib import Path

import pytest
from hypothesis import settings
from matplotlib import pyplot

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=100)
settings.load_profile("seeded")

ROOT = Path(__file__).resolve().parents[1]


@pytest.fixture(scope="session")
def shared():
    """The folder of public data and reference values, which is not part of the repository."""
    folder = ROOT.parent / "shared"
    if not folder.is_dir():
        pytest.skip("needs the data and reference values in ../shared")
    return folder


@pytest.fixture
def study(tmp_path, monkeypatch):
    """Run cases/NAME.py at its small size; returns its key numbers."""
    monkeypatch.syspath_prepend(ROOT / "cases")

    def run(name, **options):
        numbers = runpy.run_path(str(ROOT / "cases" / f"{name}.py"))["main"](tmp_path, True, **options)
        assert list(tmp_path.glob("*.png")), "the script drew no figure"
        return numbers

    yield run
    pyplot.close("all")


@dataclass
class Outcome:
    code: int
    out: str
    err: str

    @property
    def json(self):
        assert self.code == 0, self.err
        return loads(self.out)


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Run the command line in this process, in an empty folder. A traceback fails the test."""
    from spatialdde.cli.main import main

    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        capsys.readouterr()
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return Outcome(stop.value.code or 0, *capsys.readouterr())

    return run
