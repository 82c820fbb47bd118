"""The cases that come with the package."""

import re
import sys
import tomllib
from pathlib import Path

from spatialdde.errors import InputError, suggest
from spatialdde.files import read_text

_PACKAGE = Path(__file__).resolve().parents[1]
# A wheel carries cases/ and meshes/ inside the package; a clone has them beside it.
BUNDLED = _PACKAGE / "bundled" if (_PACKAGE / "bundled").is_dir() else _PACKAGE.parent


def bundled_cases() -> dict[str, str]:
    """The title of each, by name."""
    paths = sorted((BUNDLED / "cases").glob("*.toml"), key=lambda path: path.stem)
    return {path.stem: tomllib.loads(path.read_text(encoding="utf-8")).get("title", "") for path in paths}


def case_path(source: str | Path) -> Path:
    """A file if there is one, or else the bundled case of that name."""
    path = Path(source)
    if path.is_file() or path.suffix == ".toml":
        return path
    names = bundled_cases()
    if str(source) in names:
        return BUNDLED / "cases" / f"{source}.toml"
    if Path(f"{source}.toml").is_file():
        return Path(f"{source}.toml")
    raise InputError(f"{source}: is neither a case file nor a bundled case. {suggest(str(source), names)}")


def script_files(source: str, target: Path) -> dict[Path, str]:
    """The text of a case's script under the name `target`, and of the modules beside it that are not yet there."""
    script = case_path(source).with_suffix(".py")
    if not script.is_file():
        raise InputError(f"{source}: has no script, as there is no {script}. Leave out --script.")
    text = read_text(script)
    imported = re.findall(r"^(?:from|import) (\w+)", text, re.MULTILINE)
    if target.stem in {*imported, *sys.stdlib_module_names, *sys.modules}:
        raise InputError(
            f"{target}: would hide Python's module {target.stem} from the script. Choose another name."
        )
    beside = [path for name in imported if (path := script.with_name(f"{name}.py")).is_file()]
    missing = [path for path in beside if not target.with_name(path.name).exists()]
    return {target: text} | {target.with_name(path.name): read_text(path) for path in missing}
