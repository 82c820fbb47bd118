"""Runs the examples in the manual: each page's `python` and `sh` blocks, in order, in one empty folder.

A block that names a file, by `title="name"` or by a first line such as `# case.toml`, is written out.
"""

import inspect
import os
import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest

import spatialdde as sd
from spatialdde.case.bundled import bundled_cases

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w*)([^\n]*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)


def blocks_of(page):
    return BLOCK.findall(page.read_text(encoding="utf-8"))


def name_of(page):
    return page.name


@pytest.mark.parametrize(
    "page", [page for page in PAGES if any(b[0] in ("python", "sh") for b in blocks_of(page))], ids=name_of
)
def test_examples_run(page, tmp_path, monkeypatch):
    if page.name == "your-region.md":
        try:
            import gmsh  # noqa: F401
        except (ImportError, OSError):
            pytest.skip("needs Gmsh and its system libraries")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    names = {"__name__": "__main__"}
    for language, options, text in blocks_of(page):
        file = re.search(r'title="(.+?)"', options) or (
            language == "toml" and re.match(r"# (\S+\.toml)\n", text)
        )
        if file:
            Path(file[1]).write_text(text, encoding="utf-8")
        elif language == "python":
            exec(compile(text, page.name, "exec"), names)
        elif language == "sh":
            done = subprocess.run(["bash", "-e", "-c", text], capture_output=True, text=True)
            assert done.returncode == 0, f"{text}\n{done.stderr}"


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_somewhere(page):
    prose = BLOCK.sub("", page.read_text(encoding="utf-8"))
    for target in re.findall(r"\]\((?!https?:)([^)#]+)", prose):
        assert (page.parent / target).exists(), target


def test_the_manual_names_every_page_and_public_name():
    readme, reference = (
        (ROOT / "README.md").read_text(encoding="utf-8"),
        (ROOT / "docs" / "python.md").read_text(encoding="utf-8"),
    )
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in readme] == []
    assert [name for name in sd.__all__ if f"`{name}" not in reference] == []


def test_the_generated_pages_are_current():
    """If not, run the script."""
    gallery, reference = (
        runpy.run_path(str(ROOT / "scripts" / name))["page"]
        for name in ("draw_gallery.py", "write_reference.py")
    )
    cases = {name: sd.load(name) for name in bundled_cases()}
    assert (ROOT / "docs" / "gallery.md").read_text(encoding="utf-8") == gallery(cases)
    assert (ROOT / "docs" / "reference.md").read_text(encoding="utf-8") == reference()


@pytest.mark.parametrize("name", [name for name in sd.__all__ if inspect.isfunction(getattr(sd, name))])
def test_a_docstring_explains_each_argument(name):
    function = getattr(sd, name)
    named = {
        *re.findall(r"`(\w+)`", function.__doc__),
        *re.findall(r"^ *(\w+)  ", function.__doc__, re.MULTILINE),
    }
    assert set(inspect.signature(function).parameters) - named <= {"case"}


def test_each_folder_states_its_job_is_small_and_is_in_the_diagram():
    diagram = next(
        text for language, _, text in blocks_of(ROOT / "docs" / "architecture.md") if language == "text"
    )
    for folder in {path.parent for path in (ROOT / "spatialdde").rglob("*.py")}:
        assert (folder / "__init__.py").read_text(encoding="utf-8").startswith('"""'), folder
        assert len(list(folder.glob("[!_]*.py"))) <= 12 or folder.name == "cli", folder  # a file per command
        assert f"{folder.name}/" in diagram, folder
