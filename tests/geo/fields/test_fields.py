"""Data from polygons, rasters and points on a mesh's nodes."""

import json
from dataclasses import replace

import numpy as np
import pytest

from spatialdde.errors import InputError
from spatialdde.geo.fields.add import add_field
from spatialdde.geo.fields.overlay import overlap
from spatialdde.geo.fields.source import FieldSource
from spatialdde.mesh import shapes

shapely = pytest.importorskip("shapely")
rasterio = pytest.importorskip("rasterio")
pyproj = pytest.importorskip("pyproj")

PLATE = shapes.rectangle([[0, 0], [4, 2]], [16, 8])
ON_MAP = replace(shapes.rectangle([[500, 5000], [540, 5020]], [40, 20]), crs="EPSG:32632", unit="km")
WEST, EAST = shapely.box(0, 0, 2, 2), shapely.box(2, 0, 4, 2)


@pytest.fixture(autouse=True)
def _in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def saved(name, text):
    with open(name, "w") as stream:  # noqa: PTH123
        stream.write(text)
    return name


def geojson(polygons, **columns):
    rows = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)] or [
        {}
    ] * len(polygons)
    features = [
        {"properties": row, "geometry": p.__geo_interface__} for p, row in zip(polygons, rows, strict=True)
    ]
    return saved("map.geojson", json.dumps({"type": "FeatureCollection", "features": features}))


def geotiff(values, west, north, pixel, crs=None, nodata=None):
    place = rasterio.Affine(pixel, 0, west, 0, -pixel, north)
    with rasterio.open(
        "r.tif", "w", "GTiff", *values.shape[::-1], 1, crs, place, "float64", nodata
    ) as raster:
        raster.write(values, 1)
    return "r.tif"


def put(mesh=PLATE, **keys):
    mesh = add_field(mesh, "people", FieldSource(**keys))
    return mesh.point_data["people"], mesh.node_sizes @ mesh.point_data["people"], " ".join(mesh.notes)


def test_overlap_agrees_with_geos():
    angles = np.linspace(0, 2 * np.pi, 400, endpoint=False)
    radii = np.random.default_rng(3).uniform(0.8, 1.3, 400)
    star = shapely.Polygon(np.column_stack([2 + radii * np.cos(angles), 1 + radii * np.sin(angles)]))
    polygons = np.array([star - shapely.Point(2, 1).buffer(0.4), shapely.box(0.01, 0.01, 0.02, 0.03)])
    found, triangles = overlap(PLATE, polygons), shapely.polygons(PLATE.points[PLATE.cells])
    pieces = shapely.intersection(polygons[found.polygons], triangles[found.cells])
    np.testing.assert_allclose(found.weights.sum(axis=1), shapely.area(pieces), atol=1e-14)
    moments = np.einsum("pk,pkx->px", found.weights, PLATE.points[PLATE.cells[found.cells]])
    np.testing.assert_allclose(
        moments, shapely.area(pieces)[:, None] * shapely.get_coordinates(shapely.centroid(pieces)), atol=1e-13
    )
    np.testing.assert_allclose(found.areas(2), shapely.area(shapely.intersection(polygons, WEST | EAST)))


def test_counts_become_a_density():
    field, total, notes = put(file=geojson([WEST, EAST], people=[400, 40]))
    np.testing.assert_allclose(field[PLATE.points[:, 0] < 2], 100)
    np.testing.assert_allclose(field[PLATE.points[:, 0] > 2], 10)
    assert total == pytest.approx(440, rel=1e-12) and not notes


def test_each_region_keeps_its_total():
    west = PLATE.points[PLATE.cells, 0].mean(axis=1) < 2
    mesh = replace(PLATE, regions={"west": np.flatnonzero(west), "east": np.flatnonzero(~west)})
    field, _, _ = put(mesh, file=geojson([WEST, EAST], people=[400, 40]))
    assert [mesh.region_sizes(name) @ field for name in mesh.regions] == pytest.approx([400, 40], rel=1e-10)


def test_counts_off_the_mesh():
    file = geojson(
        [WEST, shapely.box(2, 0, 6, 2), shapely.box(9, 0, 10, 1)], people=[400, 40, 100], name="abc"
    )
    _, total, notes = put(file=file)
    assert (
        total == pytest.approx(420)
        and "120 of the 540 in map.geojson lie off the mesh and were left out" in notes
    )
    _, total, notes = put(file=file, outside="nearest")
    assert total == pytest.approx(540, rel=1e-12) and "c (100) by 5.5" in notes
    assert put(file=geojson([shapely.box(0, 0, 4.1, 2)], people=[50]))[1] == pytest.approx(50, rel=1e-12)
    with pytest.raises(InputError, match=r"map.geojson: lies off the mesh: it spans \(9, 0\)"):
        put(file=geojson([shapely.box(9, 0, 10, 1)], people=[1]))


def test_values_are_averaged_and_filled():
    field, _, _ = put(file=geojson([WEST, EAST], nu=[0.1, -2]), column="nu", kind="value")
    assert (field[0], field[-1], field.max()) == pytest.approx((0.1, -2, 0.1))
    with pytest.raises(InputError, match=r"gives no value at .* option fill"):
        put(file=geojson([WEST], nu=[0.1]), column="nu", kind="value")
    field, total, _ = put(file=geojson([WEST]), kind="value", fill=0)
    assert (field[0], field[-1], total) == pytest.approx((1, 0, 4))


def test_join_finds_the_codes_and_lists_what_has_no_partner():
    file = geojson(
        [WEST, EAST, shapely.box(1, 1, 3, 2)], code=["001", "002", "007"], name=["Ash", "Elm", "Oak"]
    )
    table = saved("t.csv", "Residents\nID;Town;Total\n950;Far;9\n2;Elm Bay;40\n1;Ash Hill;400\n008;New;5\n")
    field, total, notes = put(file=file, table=table)
    assert (field[0], total) == pytest.approx((100, 440))
    assert "1 polygon found no row: 007 Oak" in notes and "first: 008 New (5), 950 Far (9)" in notes


def test_join_shares_a_count_by_area_and_filters_rows():
    file = geojson([shapely.box(0, 0, 1, 2), shapely.box(1, 0, 4, 2)], code=["A", "A"])
    table = saved("t.csv", "code,year,people\na,2019,8\na,2020,80\n")
    np.testing.assert_allclose(put(file=file, table=table, where={"year": 2020})[0], 10)
    with pytest.raises(InputError, match=r'line 3, column "code": "a" stands in an earlier row'):
        put(file=file, table=table)


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("row,id,people\n1,B,5\n2,A,6\n", {}, "in two ways that disagree"),
        ("id,men,women\nA,5,6\nB,7,8\n", {}, "option column .*men, women"),
        ("id,people\nX,5\nY,6\n", {}, 'no column matches .*code \\("A"\\)'),
        ("id,people\nA,5\nB,-6\n", {}, 'line 3, column "people": the count -6 is negative'),
        ('id,people\nA,5\nB,"4,323"\n', {}, "is ambiguous"),
        ("id,people\nA,5\nB,6\n", {"join": "cod"}, 'Did you mean "code"'),
        ("id,people\nA,5\nB,6\n", {"band": 1}, "band does not apply to polygons"),
    ],
)
def test_join_never_guesses(text, keys, message):
    with pytest.raises(InputError, match=message):
        put(file=geojson([WEST, EAST], fid=[1, 2], code="AB"), table=saved("t.csv", text), **keys)


@pytest.mark.parametrize("pixel", [1, 0.01])
def test_raster_coarser_or_finer_than_the_mesh(pixel):
    counts = np.full((round(2 / pixel), round(4 / pixel)), 5 * pixel**2)
    counts[: len(counts) // 2] *= 3
    field, total, _ = put(file=geotiff(counts, 0, 2, pixel))
    assert total == pytest.approx(counts.sum(), rel=1e-12) and (field[0], field[-1]) == pytest.approx((5, 15))


def test_raster_in_degrees_wider_than_the_mesh():
    counts = np.ones((100, 200))
    counts[:5] = -9999
    field, _, notes = put(ON_MAP, file=geotiff(counts, 8.5, 45.7, 0.01, "EPSG:4326", nodata=-9999))
    pixel = pyproj.Geod(ellps="WGS84").polygon_area_perimeter(
        [9, 9.01, 9.01, 9], [45.23, 45.23, 45.24, 45.24]
    )[0]
    np.testing.assert_allclose(field, 1e6 / pixel, rtol=3e-3)
    assert "left out" in notes
    np.testing.assert_allclose(put(ON_MAP, file="r.tif", kind="value")[0], 1)


def test_raster_faults():
    with pytest.raises(InputError, match=r"r.tif: holds the negative count -9999.*nodata"):
        put(file=geotiff(np.full((2, 4), -9999.0), 0, 2, 1))
    with pytest.raises(InputError, match=r"r.tif: lies off the mesh"):
        put(file=geotiff(np.ones((2, 4)), 100, 2, 1))
    with pytest.raises(InputError, match=r"r.tif: cannot be read as a raster"):
        put(file=saved("r.tif", "no picture"))


@pytest.mark.parametrize("way", ["list", "table", "map"])
def test_points_are_gaussians_at_their_longitude_and_latitude(way):
    longitude, latitude = pyproj.Transformer.from_crs(32632, 4326, always_xy=True).transform(
        520_300, 5_010_000
    )
    keys = {
        "list": {"points": [[longitude, latitude, 30]]},
        "table": {"file": saved("p.csv", f"town,Lat,Long,cases\nA,{latitude},{longitude},30\nunknown,,,2\n")},
        "map": {"file": geojson([shapely.Point(longitude, latitude)], cases=[30])},
    }
    field, total, notes = put(ON_MAP, width=1.5, **keys[way])
    exact = (
        30 / (2 * np.pi * 1.5**2) * np.exp(-((ON_MAP.points - [520.3, 5010]) ** 2).sum(axis=1) / (2 * 1.5**2))
    )
    np.testing.assert_allclose(field, exact, atol=1e-6)
    assert ('Took the counts from "cases"' in notes) == (way != "list")
    assert total == pytest.approx(30, rel=1e-12) and ("holding 2. The first is p.csv: line 3" in notes) == (
        way == "table"
    )


@pytest.mark.parametrize("width", [None, 1e-9, 0.5])
def test_points_keep_their_count_on_a_coast_and_when_narrow(width):
    assert put(points=[[0.01, 0.02, 7]], width=width)[1] == pytest.approx(7, rel=1e-12)


def test_point_off_the_mesh():
    with pytest.raises(InputError, match=r"point 1: \(45.2, 9.2\) lies off the mesh.*longitude comes before"):
        put(ON_MAP, points=[[45.2, 9.2, 1]], width=1)
    for outside, total in (("drop", 3), ("nearest", 7)):
        assert put(points=[[1, 1, 3], [9, 1, 4]], outside=outside)[1] == pytest.approx(total)


def test_seed_at_the_peak_of_a_field():
    for density, place in ((1 + PLATE.points.prod(axis=1), [4, 2]), (np.ones(len(PLATE.points)), [2, 1])):
        field, total, _ = put(replace(PLATE, point_data={"n": density}), peak_of="n", total=20, width=0.3)
        assert total == pytest.approx(20) and PLATE.points[field.argmax()].tolist() == place
    with pytest.raises(InputError, match='no field "n" with a peak'):
        put(peak_of="n")


def test_ascii_grid():
    header = "ncols 2\nnrows 1\nxllcorner 0\nyllcorner 0\ncellsize 2\nNODATA_value -1\n"
    field, total, _ = put(file=saved("r.asc", header + "40 -1\n"))
    assert (field[0], field[-1], total) == pytest.approx((10, 0, 40))
