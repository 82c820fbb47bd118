"""`spatialdde mesh`: mesh a region from its map, or check and convert a mesh."""

from __future__ import annotations

import contextlib
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from spatialdde.cli.options import ForceOption, JsonOption
from spatialdde.cli.output import print_json, print_table, say
from spatialdde.errors import InputError, suggest
from spatialdde.mesh.formats import MAP_SUFFIXES

if TYPE_CHECKING:
    from spatialdde.geo.fields.source import FieldSource
    from spatialdde.mesh.mesh import Mesh

_TEXT_KEYS = (
    "file",
    "table",
    "peak_of",
    "column",
    "kind",
    "join",
    "outside",
    "x",
    "y",
    "crs",
    "layer",
    "sheet",
    "decimal",
    "encoding",
)
_SOURCE = "a table to join to the polygons, an attribute, a raster, another map, or a total to spread evenly"


def _text(metavar: str, help_text: str) -> Any:
    return Option(metavar=metavar, help=help_text, show_default=False)


def mesh(
    inputs: Annotated[list[Path], Argument(metavar="INPUT", help="One or more maps, or one mesh.")],
    out: Annotated[Path | None, _text("FILE", "Write the mesh: .vtu, or .msh, .mesh, .vtk, .xdmf.")] = None,
    where: Annotated[
        list[str] | None, _text("ATTRIBUTE=VALUE", "Use only these features; repeatable.")
    ] = None,
    regions: Annotated[str | None, _text("ATTRIBUTE", "The attribute that names the regions.")] = None,
    size: Annotated[float | None, _text("KM", "The edge length.")] = None,
    cells: Annotated[int | None, _text("N", "About this many triangles (by default 10,000).")] = None,
    finer: Annotated[str | None, _text("FIELD", "Smaller cells where this field is dense.")] = None,
    population: Annotated[str | None, _text("SOURCE", f"The field population, from {_SOURCE}.")] = None,
    column: Annotated[str | None, _text("NAME", "The population's column, if in doubt.")] = None,
    join: Annotated[str | None, _text("ATTRIBUTE=COLUMN", "The population's codes, if in doubt.")] = None,
    decimal: Annotated[str | None, _text("MARK", "The population's decimal mark, if in doubt.")] = None,
    sheet: Annotated[str | None, _text("NAME", "The population's sheet, if in doubt.")] = None,
    field: Annotated[
        list[str] | None,
        _text("NAME=SOURCE", "Another field; NAME.KEY=VALUE sets any key of [mesh.fields.NAME]. Repeatable."),
    ] = None,
    crs: Annotated[str | None, _text("CODE", "The input's coordinate system, as EPSG:32632.")] = None,
    unit: Annotated[str | None, _text("UNIT", "The input's unit of length, as km.")] = None,
    project: Annotated[bool, Option("--project", help="Project a mesh in degrees to km.")] = False,
    layer: Annotated[str | None, _text("NAME", "The layer of a map that has several.")] = None,
    encoding: Annotated[
        str | None, _text("NAME", "Of maps and tables that are not UTF-8, as cp1251.")
    ] = None,
    force: ForceOption = False,
    as_json: JsonOption = False,
) -> None:
    """Mesh a region from its map, or check and convert a mesh.

    Maps: GeoJSON, TopoJSON, Shapefile, GeoPackage. Meshes: Gmsh, FreeFEM, Medit, VTU, VTK, XDMF.

    \b
    spatialdde mesh towns.geojson --population people.csv --regions district --out region.vtu
    """
    from spatialdde.geo.meshing.region import mesh_region
    from spatialdde.mesh.describe import describe
    from spatialdde.mesh.write import write_mesh

    shorthand = {"": population, ".column": column, ".join": join, ".decimal": decimal, ".sheet": sheet}
    settings = [f"population{key}={value}" for key, value in shorthand.items() if value is not None]
    fields = _fields([*settings, *(field or ())], encoding)
    if out is not None:
        _check_out(out, inputs, force)
    of_maps: dict[str, Any] = {
        "regions": regions,
        "size": size,
        "cells": cells,
        "finer": finer,
        "layer": layer,
    }
    if all(path.suffix.lower() in MAP_SUFFIXES or path.is_dir() for path in inputs):
        result = mesh_region(
            inputs,
            where=_conditions(where or []),
            fields=fields,
            crs=crs,
            unit=unit,
            encoding=encoding,
            **of_maps,
        )
    else:
        _check_is_for_mesh(inputs, {**of_maps, "where": where or None})
        result = _from_mesh(inputs[0], fields, crs, unit, project)
    about = describe(result)
    if out is not None:
        out.parent.mkdir(parents=True, exist_ok=True)
        about["notes"] += write_mesh(result, out)
    for note in about["notes"]:
        say(f"note: {note}")
    if as_json:
        print_json({**about, "file": out})
    else:
        _print_description(about, out)


def _from_mesh(
    path: Path, fields: dict[str, FieldSource], crs: str | None, unit: str | None, project: bool
) -> Mesh:
    from spatialdde.geo.fields.add import add_field
    from spatialdde.mesh.read import read_mesh

    result = read_mesh(path, crs=crs, unit=unit, project=project)
    for name, source in fields.items():
        try:
            result = add_field(result, name, source)
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
    return result


def _check_is_for_mesh(inputs: list[Path], of_maps: dict[str, Any]) -> None:

    path = next(path for path in inputs if path.suffix.lower() not in MAP_SUFFIXES)
    no_map = f"{path}: is not a map ({', '.join(MAP_SUFFIXES)})"
    if len(inputs) > 1:
        raise InputError(
            f"{no_map}. Give several maps or one mesh; a table of residents follows --population."
        )
    for option, value in of_maps.items():
        if value is not None:
            raise InputError(f"{no_map}, and --{option} applies only to maps. Leave it out.")


def _check_out(out: Path, inputs: list[Path], force: bool) -> None:
    """Our own meshes can be made again, so they are replaced without asking."""
    from spatialdde.mesh.formats.vtu import SIGNATURE
    from spatialdde.mesh.write import check_suffix

    check_suffix(out)
    if out.is_file() and not force:
        with out.open("rb") as stream:
            ours = SIGNATURE in stream.read(100)
        if not ours or any(path.exists() and out.samefile(path) for path in inputs):
            raise InputError(f"{out}: exists already. Choose another name, or replace it with --force.")


def _conditions(settings: list[str]) -> dict[str, Any]:
    conditions: dict[str, Any] = {}
    for setting in settings:
        attribute, equals, value = setting.partition("=")
        if not equals:
            raise InputError(f'--where {setting}: has no "=". Write ATTRIBUTE=VALUE, as in reg_name=Sicilia.')
        _add_condition(conditions, attribute, value)
    return conditions


def _add_condition(conditions: dict[str, Any], attribute: str, value: str) -> None:
    """ATTRIBUTE.not=VALUE leaves rows out."""
    name = attribute.strip().removesuffix(".not")
    is_negated = name != attribute.strip()
    values = conditions.setdefault(name, {"not": []} if is_negated else [])
    if isinstance(values, dict) != is_negated:
        raise InputError(f'where: "{name}" has values both to keep and to leave out. Give one kind.')
    (values["not"] if is_negated else values).append(value)


def _fields(settings: list[str], encoding: str | None) -> dict[str, FieldSource]:
    from spatialdde.geo.fields.raster import DRIVERS
    from spatialdde.geo.fields.source import FieldSource

    keys: dict[str, dict[str, Any]] = {}
    for setting in settings:
        target, equals, value = setting.partition("=")
        name, _, key = target.strip().partition(".")
        if not equals:
            raise InputError(f'--field {setting}: has no "=". Write NAME=SOURCE or NAME.KEY=VALUE.')
        own, key = keys.setdefault(name, {}), key or _key_of_source(value)
        if key.startswith("where."):
            _add_condition(own.setdefault("where", {}), key.removeprefix("where."), value)
        else:
            own[key] = _typed(f"--field {target}", key, value)
    for own in keys.values():
        if encoding and Path(own.get("file", "")).suffix.lower() not in DRIVERS:
            own.setdefault("encoding", encoding)
    return {name: FieldSource(**own) for name, own in keys.items()}


def _key_of_source(value: str) -> str:
    from spatialdde.tables import TABLE_SUFFIXES

    with contextlib.suppress(ValueError):
        float(value)
        return "total"
    if Path(value).suffix.lower() in TABLE_SUFFIXES:
        return "table"
    return "file" if Path(value).suffix[1:].isalpha() else "column"


def _typed(place: str, key: str, value: str) -> Any:
    import tomllib

    from pydantic import ValidationError

    from spatialdde.case.schema.mesh import FieldSection

    if key not in FieldSection.model_fields:
        raise InputError(f'{place}: unknown key "{key}". {suggest(key, FieldSection.model_fields)}')
    try:
        typed = value if key in _TEXT_KEYS else tomllib.loads(f"value = {value}")["value"]
        return getattr(FieldSection.model_validate({key: typed}), key)
    except tomllib.TOMLDecodeError:
        raise InputError(f'{place}: "{value}" is no number or list. Write it as in a case file.') from None
    except ValidationError as error:
        raise InputError(f'{place}: "{value}" does not fit. {error.errors()[0]["msg"]}.') from None


def _print_description(about: dict[str, Any], out: Path | None) -> None:
    from spatialdde.phrases import counted, listed

    quality, flat, unit = (
        about["quality"],
        about["dimension"] == 2,
        f" {about['unit']}" if about["unit"] else "",
    )
    tags = [f"{tag} ({facets})" for tag, facets in about["boundaries"].items()]
    nouns = {"nodes": "node", "cells": "triangle" if flat else "interval", "parts": "part"}
    shortest, median, longest = (quality[f"{which}_edge"] for which in ("min", "median", "max"))
    lines = {
        "mesh": ", ".join(counted(about[key], noun) for key, noun in nouns.items()),
        "area" if flat else "length": f"{about['area']:,.7g}{unit}{'^2' * bool(flat and unit)}",
        "projection": about["crs"],
        "edges": f"{shortest:.3g} to {longest:.3g}{unit}, median {median:.3g}",
        "angles": flat and f"{quality['min_angle']:.1f} to {quality['max_angle']:.1f} degrees",
        "non-Delaunay": flat
        and counted(quality["non_delaunay_edges"], "edge")
        + ", near which diffusion can turn a positive field negative" * bool(quality["non_delaunay_edges"]),
        "boundary tags": listed(tags, 30) or "none",
        "cell fields": listed(about["cell_fields"], 30),
    }
    print("\n".join(f"{name:<15}{text}" for name, text in lines.items() if text))
    if about["fields"]:
        print()
        print_table(
            ["field", "min", "max", "total"], ([name, *f.values()] for name, f in about["fields"].items())
        )
    if about["regions"]:
        shown = [name for name, f in about["fields"].items() if f["total"] is not None][:2]
        rows = [
            [name, r["cells"], r["area"], *map(r["totals"].get, shown)]
            for name, r in about["regions"].items()
        ]
        print()
        print_table(["region", "cells", "area" if flat else "length", *shown], rows[:30])
        if len(rows) > 30:
            print(f"and {len(rows) - 30:,} more, which --json lists")
    if out is not None:
        print(f"\nWrote {out}.")
        if flat and "population" in about["fields"]:
            print(f"Next: spatialdde new outbreak --from region --set mesh.file={out}")
