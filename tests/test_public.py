"""The two promises: programs keep working, and stored files keep opening."""

import inspect
import shutil
from pathlib import Path

import pytest
import typer

import spatialdde as sd
from spatialdde.cli.main import app

HERE = Path(__file__).parent


def signature(function):
    parameters = [
        each.replace(annotation=each.empty) for each in inspect.signature(function).parameters.values()
    ]
    return str(inspect.Signature(parameters))


def offered():
    """One line per public function, method and command."""
    for name in sd.__all__:
        thing = getattr(sd, name)
        if inspect.isfunction(thing) or name in ("Mesh", "FieldSource"):
            yield name + signature(thing)
        else:
            yield name
    methods = {
        "Case": ["set", "to_dict", "save"],
        "Result": ["field", "plot", "to_pyvista", "to_pandas", "to_xarray"],
    }
    for owner, names in methods.items():
        yield from (f"{owner}.{name}{signature(getattr(getattr(sd, owner), name))}" for name in names)
    for name, command in typer.main.get_command(app).commands.items():
        yield " ".join(
            [
                "spatialdde",
                name,
                *(option for each in command.params for option in each.opts if option.startswith("-")),
            ]
        )


def test_names_signatures_and_flags_are_pinned():
    """Add to public.txt as the interface grows; never change or remove what is there."""
    assert list(offered()) == (HERE / "public.txt").read_text().splitlines()


def test_attributes():
    result = sd.open_run(HERE / "format-1" / "run")
    assert (result.case.name, result.case.title, result.case.species) == ("case", "Format 1", ("s", "i", "d"))
    assert (result.status, result.warnings, result.summary["format"]) == ("done", [], 1)
    assert result.times.tolist() == [0, 1, 2]
    assert result.regions["west"]["s"][0] == pytest.approx(0.875)
    assert result.case.mesh.node_sizes @ result.field("i", t=1) == pytest.approx(result.totals["i"][1])


def test_a_stored_case_gives_the_stored_run():
    stored, again = sd.open_run(HERE / "format-1" / "run"), sd.solve(sd.load(HERE / "format-1" / "case.toml"))
    for name in stored.totals:
        assert again.field(name) == pytest.approx(stored.field(name), rel=1e-7)


@pytest.mark.parametrize("name", ["run", "well-mixed-run"])
def test_a_stored_checkpoint_resumes(name, tmp_path):
    folder = shutil.copytree(HERE / "format-1" / name, tmp_path / name)
    unbroken = sd.solve(sd.load(folder / "case.toml", {"time.end": 4}))
    resumed = sd.resume(folder, {"time.end": 4})
    for species, totals in unbroken.totals.items():
        assert resumed.totals[species] == pytest.approx(totals, rel=1e-7)
