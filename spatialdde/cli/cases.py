"""`spatialdde cases` and `spatialdde new`."""

from pathlib import Path
from typing import Annotated

import typer

from spatialdde.cli.options import ForceOption, JsonOption, OutOption, SetOption, load_case
from spatialdde.cli.output import print_json, print_table
from spatialdde.errors import InputError
from spatialdde.phrases import for_shell


def cases(as_json: JsonOption = False) -> None:
    """List the bundled cases."""
    from spatialdde.case.bundled import bundled_cases

    titles = bundled_cases()
    if as_json:
        print_json({"cases": [{"name": name, "title": title} for name, title in titles.items()]})
    else:
        print_table(["case", "title"], titles.items())
        print("\nRun one with `spatialdde run CASE`, or copy it with `spatialdde new NAME --from CASE`.")


def new(
    name: Annotated[str, typer.Argument(metavar="NAME", help="The copy is written to NAME.toml.")],
    source: Annotated[str, typer.Option("--from", metavar="CASE", help="The case to copy.")] = "delay-1d",
    settings: SetOption = None,
    out: OutOption = None,
    force: ForceOption = False,
    as_json: JsonOption = False,
    script: Annotated[
        bool, typer.Option("--script", help="Also copy the case's script, to NAME.py.")
    ] = False,
) -> None:
    """Copy a case, to edit it."""
    from spatialdde.case.bundled import script_files
    from spatialdde.files import write_text

    case = load_case(source, settings)
    path = (out or Path()) / f"{name.removesuffix('.toml')}.toml"
    scripts = script_files(source, path.with_suffix(".py")) if script else {}
    meshes = (path.with_name(f"{path.stem}-{name}.vtu") for name in ("mesh", "coarse-mesh"))
    for taken in (path, *meshes, *scripts):
        if taken.is_dir():
            raise InputError(f"{taken}: is a folder. Choose another name.")
        if taken.exists() and not force:
            raise InputError(f"{taken}: already exists. Choose another name, or replace it with --force.")
    path.parent.mkdir(parents=True, exist_ok=True)
    case.save(path)
    for target, text in scripts.items():
        write_text(target, text)
    if as_json:
        print_json({"case": path} | ({"script": path.with_suffix(".py")} if script else {}))
        return
    print(f"Wrote {path}. Edit it, and then: spatialdde run {for_shell(path)}")
    if script:
        print(
            f"Wrote {', '.join(map(str, scripts))}. For its figures: python {for_shell(path.with_suffix('.py'))}"
        )
