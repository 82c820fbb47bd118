"""The features in a GeoJSON, TopoJSON, Shapefile or GeoPackage file."""

import json
import warnings
import zipfile
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

from spatialdde.decoding import decoded
from spatialdde.errors import InputError, suggest
from spatialdde.extras import require
from spatialdde.files import read_bytes, read_noted_text
from spatialdde.phrases import listed

_SIGNATURES = {".shp": b"\0\0\x27\x0a", ".gpkg": b"SQLite format 3", ".zip": b"PK"}
_NO_CODE_PAGE = (0, 87)  # in a dBase header: none, and that of whichever machine wrote it


class Features(NamedTuple):
    shapes: list[Any]
    attributes: list[dict[str, Any]]
    crs: str | None  # as declared
    notes: tuple[str, ...] = ()


class _Layer(NamedTuple):
    source: Path | str | bytes  # as GDAL opens it
    name: str
    kind: str | None
    is_shapefile: bool = False
    has_code_page: bool = False


def read_features(path: Path, layer: str | None, encoding: str | None) -> Features:
    signature = _SIGNATURES.get(path.suffix.lower())
    if signature:
        if not read_bytes(path).startswith(signature):
            raise InputError(f"{path}: is not the {path.suffix} file that its name says. Export it again.")
        return _read_with_gdal(path, None, layer, encoding)
    text, notes = read_noted_text(path, encoding)
    try:
        document = json.loads(text)
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(
            f"{path}: is not valid JSON ({error}). It may be cut off; export it again."
        ) from None
    if isinstance(document, dict) and document.get("type") == "Topology":
        found = _read_with_gdal(path, json.dumps({"type": "Topology"} | document).encode(), layer, None)
    else:
        found = _read_geojson(path, document)
    return found._replace(notes=tuple(notes))


def _read_geojson(path: Path, document: Any) -> Features:
    from shapely.geometry import shape

    if (
        not isinstance(document, dict)
        or not isinstance(document.get("features", []), list)
        or "type" not in document
    ):
        raise InputError(f"{path}: is JSON, but neither GeoJSON nor TopoJSON. Export the map as GeoJSON.")
    features = document.get("features", [document if "geometry" in document else {"geometry": document}])
    shapes, rows = [], []
    for number, feature in enumerate(features, 1):
        try:
            with warnings.catch_warnings(action="ignore"):
                shapes.append(shape(feature["geometry"]) if feature["geometry"] else None)
            rows.append(dict(feature.get("properties") or {}))
        except Exception as error:
            raise InputError(f"{path}: feature {number} is no valid GeoJSON ({error}). Correct it.") from None
        if "id" in feature:
            rows[-1].setdefault("id", feature["id"])
    try:
        return Features(shapes, rows, str(document["crs"]["properties"]["name"]))
    except (KeyError, TypeError):
        return Features(shapes, rows, None)


def _read_with_gdal(path: Path, content: bytes | None, layer: str | None, encoding: str | None) -> Features:
    require("pyogrio")
    import pyogrio
    import shapely

    try:
        with warnings.catch_warnings(action="ignore"):
            layers = _layers(path, content)
            chosen = layers[_choose_layer(path, {name: each.kind for name, each in layers.items()}, layer)]
            as_bytes = chosen.is_shapefile and (encoding is not None or not chosen.has_code_page)
            about, _, shapes, columns = pyogrio.raw.read(
                chosen.source,
                layer=chosen.name,
                datetime_as_string=True,
                encoding="ISO-8859-1" if as_bytes else None,
            )
        values = dict(zip(about["fields"], (column.tolist() for column in columns), strict=True))
        rows = [{name: column[row] for name, column in values.items()} for row in range(len(shapes))]
        geometries = list(shapely.from_wkb(shapes, on_invalid="fix"))
    except InputError:
        raise
    except UnicodeError:
        raise InputError(
            f"{path}: its text is not in the code page that it declares. Name the true one with the option "
            'encoding (--encoding), as in "cp1252".'
        ) from None
    except Exception as error:
        reason = str(error).split(";")[0][:200]
        parts = " A Shapefile needs its .shx and .dbf beside it." * (path.suffix.lower() == ".shp")
        raise InputError(f"{path}: cannot be read as a map ({reason}).{parts} Export it again.") from None
    if path.suffix.lower() == ".shp" and any(geometry is None for geometry in geometries):
        declared = 2 * int.from_bytes(read_bytes(path)[24:28])
        if declared > path.stat().st_size:
            raise InputError(f"{path}: is cut off. Copy or export it again.")
    found = Features(geometries, rows, about["crs"])
    return _decoded_again(path, found, encoding) if as_bytes else found


def _layers(path: Path, content: bytes | None) -> dict[str, _Layer]:
    """GDAL looks for a Shapefile only at the top of a zip."""
    import pyogrio

    if path.suffix.lower() != ".zip":
        is_shapefile = path.suffix.lower() == ".shp"
        beside = path.parent.iterdir() if is_shapefile else ()
        parts = {each.suffix.lower(): each for each in beside if each.stem == path.stem}
        header = read_bytes(parts[".dbf"])[:32] if ".dbf" in parts else b""
        declared = ".cpg" in parts or _names_a_code_page(header)
        source: Path | str | bytes = content or path
        return {
            name: _Layer(source, name, kind, is_shapefile, declared)
            for name, kind in pyogrio.list_layers(source)
        }
    with zipfile.ZipFile(path) as archive:
        members = {
            name.lower(): name for name in archive.namelist() if not PurePosixPath(name).name.startswith(".")
        }
        maps = [name for name in members if name.endswith(".shp")] or [
            name for name in members if name.endswith((".gpkg", ".geojson", ".json", ".topojson"))
        ]
        if not maps:
            raise InputError(
                f"{path}: holds no map, but {listed(list(members.values())) or 'nothing'}. Unpack the map."
            )
        found = {}
        for member in maps:
            stem, source = (
                member.rpartition(".")[0],
                f"/vsizip/{{{path.resolve().as_posix()}}}/{members[member]}",
            )
            header = archive.open(members[f"{stem}.dbf"]).read(32) if f"{stem}.dbf" in members else b""
            declared = f"{stem}.cpg" in members or _names_a_code_page(header)
            for name, kind in pyogrio.list_layers(source):
                found[members[member], name] = _Layer(source, name, kind, member.endswith(".shp"), declared)
    names = [name for _, name in found]
    return {name if names.count(name) == 1 else member: each for (member, name), each in found.items()}


def _names_a_code_page(header: bytes) -> bool:
    return len(header) > 29 and header[29] not in _NO_CODE_PAGE


def _decoded_again(path: Path, found: Features, encoding: str | None) -> Features:
    """Latin-1 has kept each byte as it was."""
    parts = (each for row in found.attributes for pair in row.items() for each in pair)
    texts = list(dict.fromkeys(each for each in parts if isinstance(each, str)))
    try:
        text, note = decoded("\x1f".join(texts).encode("latin-1"), encoding)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    right: dict[Any, str] = dict(zip(texts, text.split("\x1f"), strict=False))
    rows = [
        {right[name]: right[value] if isinstance(value, str) else value for name, value in row.items()}
        for row in found.attributes
    ]
    return found._replace(attributes=rows, notes=(f"{path}: {note}",) if note else ())


def _choose_layer(path: Path, kinds: dict[str, str | None], layer: str | None) -> str:
    if layer is not None:
        if layer not in kinds:
            raise InputError(f'{path}: has no layer "{layer}". {suggest(layer, kinds)}')
        return layer
    drawn = [name for name, kind in kinds.items() if kind]
    areas = [name for name in drawn if "Point" not in str(kinds[name]) and "Line" not in str(kinds[name])]
    if len(choices := areas or drawn) != 1:
        raise InputError(
            f"{path}: has the layers {listed(list(kinds))}. Choose one with the option layer (--layer)."
        )
    return choices[0]
