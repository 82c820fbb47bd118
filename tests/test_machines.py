"""What Windows and the disks of clusters do, injected as their documentation describes it; and other libraries."""

import errno
import io
import json
import os
import re
import shutil
import subprocess
import sys
import tomllib
from importlib.metadata import packages_distributions
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from problems import LINE, SQUARE, make

import spatialdde as sd
from spatialdde import files, locks
from spatialdde.cli.main import main
from spatialdde.model.compile import numba_internals

ROOT = Path(__file__).resolve().parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]


def decay(**tables):
    return make("-u", 2, initial={"u": 1}, mesh=LINE, step=0.1, output={"every": 0.5}, **tables)


def python(code, **environment):
    done = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, env=os.environ | environment
    )
    assert done.returncode == 0, done.stderr
    return done


@pytest.fixture
def held(monkeypatch):
    """By a file's name, how many more times replacing or removing it is denied."""
    denials, replace, unlink = {}, Path.replace, Path.unlink

    def deny(path):
        if denials.get(path.name, 0) > 0 and path.exists():
            denials[path.name] -= 1
            raise PermissionError(errno.EACCES, "The file is being used by another process", str(path))

    monkeypatch.setattr(Path, "replace", lambda self, target: deny(target) or replace(self, target))
    monkeypatch.setattr(Path, "unlink", lambda self, missing_ok=False: deny(self) or unlink(self, missing_ok))
    monkeypatch.setattr(files, "HELD_SECONDS", 0.3)
    return denials


def test_a_virus_scanner_is_waited_for(held, tmp_path):
    held["summary.json"] = 2
    sd.solve(decay(), tmp_path)
    assert (held["summary.json"], json.loads((tmp_path / "summary.json").read_text())["status"]) == (
        0,
        "done",
    )


@pytest.mark.parametrize("name", ["totals.csv", "summary.json", "checkpoint.npz", "fields.pvd", "case.toml"])
def test_a_file_that_stays_open_does_not_end_a_run(held, name, tmp_path):
    sd.solve(decay(), tmp_path)
    held[name] = 10**6
    with pytest.warns(sd.RunWarning, match=f"{name}: is held by another program"):
        sd.resume(tmp_path, {"time.end": 3})
    opened = sd.open_run(tmp_path)
    assert (opened.status, opened.times[-1], opened.summary["time_reached"]) == ("done", 3, 3)
    held[name] = 0
    resumed, whole = sd.resume(tmp_path, {"time.end": 4}), sd.solve(decay().set({"time.end": 4}))
    assert resumed.totals["u"] == pytest.approx(whole.totals["u"], rel=1e-9)
    assert not list(tmp_path.glob("*pending*"))


def test_nor_does_it_stop_a_run_that_replaces_the_last(held, tmp_path):
    sd.solve(decay(), tmp_path)
    held["totals.csv"] = 10**6
    sd.solve(decay().set({"initial.u": 5}), tmp_path, force=True)
    assert sd.open_run(tmp_path).totals["u"][0] == pytest.approx(5)


@pytest.mark.parametrize(
    "command", ["run", "stability", "sensitivity --to β", "sweep --vary parameters.β=1,2 --workers 1"]
)
def test_greek_letters_in_redirected_output(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    make({"σ": "-β*σ"}, parameters={"β": 1}, initial={"σ": 1}, title="θ").save("case.toml")
    streams = [io.TextIOWrapper(io.BytesIO(), "cp1252") for _ in range(2)]
    monkeypatch.setattr(sys, "stdout", streams[0])
    monkeypatch.setattr(sys, "stderr", streams[1])
    name, *options = command.split()
    with pytest.raises(SystemExit) as stop:
        main([name, "case.toml", *options])
    streams[0].flush()
    assert (stop.value.code, b"\\u03" in streams[0].buffer.getvalue()) == (0, True)


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))], ids=lambda page: page.name
)
def test_the_quotes_of_examples_survive_cmd_exe(page):
    """It passes single quotes on, and gives < > | & ^ a meaning outside double quotes."""
    commands = re.findall(
        r"(?m)^(?:\$ )?((?:spatialdde|pip|py) .*)$|`((?:spatialdde|pip|--set) [^`]*)`",
        page.read_text("utf-8"),
    )
    bare = [re.sub(r'"[^"]*"| #.*', "", "".join(each)) for each in commands]
    assert [each for each in bare if re.search(r"['<>|&^]|\\$", each)] == []


@pytest.fixture(params=["ENOSYS", "ENOLCK", "EOPNOTSUPP"])
def no_flock(request, monkeypatch):
    fcntl, code = pytest.importorskip("fcntl"), getattr(errno, request.param)

    def fail(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(fcntl, "flock", fail)


def test_a_run_on_a_disk_without_locks(no_flock, tmp_path):
    with pytest.warns(sd.RunWarning, match="this disk has no locks"):
        sd.solve(decay(), tmp_path)
    assert sd.resume(tmp_path, {"time.end": 3}).status == sd.open_run(tmp_path).status == "done"


def test_a_cache_without_locks_is_still_shared_and_outlasts_a_killed_holder(no_flock, tmp_path):
    (tmp_path / "lock.held").touch()
    os.utime(tmp_path / "lock.held", (0, 0))
    with locks.cache_lock(tmp_path):
        assert (tmp_path / "lock.held").stat().st_mtime > 0
    assert not list(tmp_path.iterdir())


def test_a_cache_lock_that_never_comes_is_waited_for_once(tmp_path, monkeypatch):
    from filelock import FileLock

    from spatialdde.model.compile import jit

    monkeypatch.setattr(jit, "compile_cache", lambda: tmp_path)
    monkeypatch.setattr(locks, "PATIENCE", 0.05)
    with FileLock(tmp_path / "lock"), pytest.warns(sd.RunWarning, match="without the cache") as caught:
        assert jit.kernel(twice)(2) == 4
    assert len(caught) == 1


def twice(number):
    return 2 * number


def test_two_nodes_with_one_process_id_do_not_share_a_partial_file(tmp_path):
    with files.replacing(tmp_path / "a") as first, files.replacing(tmp_path / "a") as second:
        first.write_text("first")
        second.write_text("second")
    assert (tmp_path / "a").read_text() == "first"


def test_snapshots_are_plain_xml_and_read_back_exactly(tmp_path):
    case = make({"σ": "-σ", "v": "σ"}, initial={"σ": "x + y/3"}, mesh=SQUARE, step=0.5)
    sd.solve(case, tmp_path)
    root = ElementTree.parse(tmp_path / "fields" / "000001.vtu").getroot()
    assert {each.get("format") for each in root.iter("DataArray")} == {"binary"}
    for name in case.species:
        assert (sd.open_run(tmp_path).field(name) == sd.solve(case).field(name)).all()


PARAVIEW = """
import json, sys
from paraview import simple, servermanager
series = simple.OpenDataFile(sys.argv[1])
totals = simple.IntegrateVariables(series)
found = []
for t in series.TimestepValues:
    totals.UpdatePipeline(t)
    found.append([t, servermanager.Fetch(totals).GetPointData().GetArray("u").GetValue(0)])
print(json.dumps(found))
"""


@pytest.mark.skipif(not shutil.which("pvpython"), reason="needs ParaView's pvpython, as in python3-paraview")
@pytest.mark.parametrize("mesh", [LINE, SQUARE])
def test_paraview_opens_a_run(mesh, tmp_path):
    result = sd.solve(make("u", initial={"u": "x^2"}, mesh=mesh, step=0.25), tmp_path)
    (tmp_path / "look.py").write_text(PARAVIEW)
    environment = {name: value for name, value in os.environ.items() if not name.startswith("PYTHON")}
    environment["PATH"] = (
        f"{Path(shutil.which('pvpython')).parent}{os.pathsep}{os.defpath}"  # for its own Python
    )
    command = [shutil.which("pvpython"), tmp_path / "look.py", tmp_path / "fields.pvd"]
    done = subprocess.run(command, capture_output=True, text=True, check=True, env=environment)
    seen = json.loads(done.stdout.splitlines()[-1])
    assert np.array(seen) == pytest.approx(np.c_[result.times, result.totals["u"]], rel=1e-9)


GMSH = """
import locale, signal, subprocess, threading, geopandas, shapely, spatialdde as sd
from pathlib import Path
SETS = "SigIgn", "SigCgt"

def state():
    handlers = [line for line in Path("/proc/self/status").read_text().splitlines() if line[:6] in SETS]
    paths = subprocess.run(["/bin/sh", "-c", "echo $PATH ${PYTHONPATH-unset}"], capture_output=True).stdout
    return handlers, paths, locale.setlocale(locale.LC_ALL)

def mesh():
    sd.mesh_region(geopandas.GeoDataFrame(geometry=[shapely.box(9, 45, 9.1, 45.1)], crs=4326), cells=20)
    print(state() == before)

signal.signal(signal.SIGTERM, lambda *_: print("handled"))
locale.setlocale(locale.LC_ALL, "C.UTF-8")
thread = threading.Thread(target=int)
thread.start()  # the C library adds a handler of its own with the first thread
before = state()
mesh()
thread = threading.Thread(target=mesh)
thread.start()
thread.join()
signal.raise_signal(signal.SIGTERM)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="reads the handlers from /proc")
def test_gmsh_leaves_the_process_as_it_was():
    try:
        import gmsh  # noqa: F401
    except (ImportError, OSError):
        pytest.skip("needs Gmsh and its system libraries")
    assert python(GMSH).stdout.split() == ["True", "True", "handled"]


def test_a_changed_numba_is_named():
    code = (
        "import numba.core.cgutils as inner; del inner.gep_inbounds\n"
        "from spatialdde.cli.main import main; main(['run', 'hutchinson'])"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (done.returncode, "Traceback" in done.stderr) == (2, False)
    assert numba_internals.TESTED in done.stderr and numba_internals.TESTED in PROJECT["dependencies"]


def test_all_that_is_imported_is_declared():
    lines = [
        *PROJECT["dependencies"],
        *(line for each in PROJECT["optional-dependencies"].values() for line in each),
    ]
    declared = {
        name.lower().replace("_", "-") for line in lines for name in re.findall(r"[A-Za-z][\w-]+", line)
    }
    source = "\n".join(path.read_text("utf-8") for path in ROOT.glob("spatialdde/**/*.py"))
    imported = set(
        re.findall(r"(?m)^\s*(?:import (\w+)[\w.]*(?: as \w+)?(?:  #.*)?$|from (\w+)[\w.]* import )", source)
    )
    modules = {"".join(each) for each in imported} - set(sys.stdlib_module_names) - {"spatialdde"}
    owners = packages_distributions()
    assert len(modules) > 25
    assert [
        each
        for each in modules
        if declared.isdisjoint(name.lower().replace("_", "-") for name in owners.get(each, [each]))
    ] == []
