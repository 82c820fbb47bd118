"""Meshing regions from maps."""

import json
import sys
import zipfile

import numpy as np
import pytest

from spatialdde.errors import InputError
from spatialdde.geo.fields.source import FieldSource
from spatialdde.geo.meshing.region import mesh_region
from spatialdde.mesh.describe import describe
from spatialdde.mesh.read import read_mesh

geopandas = pytest.importorskip("geopandas")
shapely = pytest.importorskip("shapely")
pyproj = pytest.importorskip("pyproj")
gmsh = pytest.importorskip("gmsh")
box = shapely.box
PEOPLE = {"people": FieldSource()}


def drawing(*polygons, **columns):
    return geopandas.GeoDataFrame(columns, geometry=list(polygons))


def towns():
    """Two neighbours, one with a lake, and an island."""
    shapes = [
        box(9, 45, 9.2, 45.2) - box(9.05, 45.05, 9.1, 45.1),
        box(9.2, 45, 9.4, 45.2),
        box(9.45, 45, 9.5, 45.05),
    ]
    return drawing(*shapes, name=["West", "East", "Isle"], people=[9000, 500, 70]).set_crs(4326)


def true_area(frame):
    geod = pyproj.Geod(ellps="WGS84")
    return (
        sum(
            geod.geometry_area_perimeter(shapely.orient_polygons(s.segmentize(0.01)))[0]
            for s in frame.geometry
        )
        / 1e6
    )


def holes(mesh):
    """By Euler's formula."""
    edges = (3 * len(mesh.cells) + len(mesh.outline)) // 2
    return describe(mesh)["parts"] - len(mesh.points) + edges - len(mesh.cells)


def assert_sound(mesh):
    quality = describe(mesh)["quality"]
    assert quality["non_delaunay_edges"] == 0 and quality["min_angle"] > 18
    assert quality["min_edge"] > quality["median_edge"] / 10
    np.testing.assert_array_equal(read_mesh(mesh).cells, mesh.cells)  # nothing to repair


@pytest.mark.parametrize(
    ("name", "crs"), [("m.geojson", 4326), ("m.geojson", 3857), ("m.shp", 32632), ("m.gpkg", 3857)]
)
def test_formats_and_projections_give_the_same_region(tmp_path, name, crs):
    towns().to_crs(crs).to_file(tmp_path / name)
    mesh = mesh_region(tmp_path / name, regions="name", cells=600, fields=PEOPLE)
    about = describe(mesh)
    assert (mesh.crs, mesh.unit, about["parts"], holes(mesh), mesh.notes) == ("EPSG:32632", "km", 2, 1, ())
    assert about["area"] == pytest.approx(true_area(towns()), rel=1e-3) and about["cells"] == pytest.approx(
        600, rel=0.1
    )
    totals = {name: region["totals"]["people"] for name, region in about["regions"].items()}
    assert totals == pytest.approx({"West": 9000, "East": 500, "Isle": 70}, rel=1e-10)
    assert_sound(mesh)


def test_topojson(tmp_path):
    arcs = [[[1, 0], [0, 1]], [[1, 1], [-1, 0], [0, -1], [1, 0]], [[1, 0], [1, 0], [0, 1], [-1, 0]]]
    areas = [
        {"type": "Polygon", "arcs": [a], "properties": {"name": n}}
        for n, a in (("W", [0, 1]), ("E", [2, -1]))
    ]
    document = {"objects": {"areas": {"type": "GeometryCollection", "geometries": areas}}, "arcs": arcs}
    document |= {"type": "Topology", "transform": {"scale": [0.2, 0.2], "translate": [9, 45]}}
    (tmp_path / "m.json").write_text(json.dumps(document), "utf-16")
    mesh = mesh_region(tmp_path / "m.json", where={"name": "e"}, cells=100)
    assert mesh.cell_sizes.sum() == pytest.approx(true_area(towns()[1:2]), rel=1e-3)


def test_several_files_and_layers(tmp_path):
    towns()[:1].to_file(tmp_path / "a.geojson")
    towns()[1:].to_crs(32632).to_file(tmp_path / "b.gpkg", layer="towns")
    mesh = mesh_region(
        [tmp_path / "*.geojson", tmp_path / "b.gpkg"], where={"name": ["West", "East"]}, size=2
    )
    assert describe(mesh)["parts"] == 1 and describe(mesh)["quality"]["median_edge"] == pytest.approx(
        2, rel=0.1
    )
    assert mesh.cell_sizes.sum() == pytest.approx(true_area(towns()[:2]), rel=1e-3)
    towns().to_file(tmp_path / "b.gpkg", layer="old")
    with pytest.raises(InputError, match=r"b.gpkg: has the layers towns, old"):
        mesh_region(tmp_path / "b.gpkg")
    assert len(mesh_region(tmp_path / "b.gpkg", layer="old", regions="name", size=2).regions) == 3


@pytest.mark.parametrize(
    "shapes", [[box(-10, 35, 30, 60)], [box(179, -17, 180, -16), box(-180, -17, -179.5, -16)]]
)
def test_continent_and_date_line_keep_their_area(shapes):
    frame = drawing(*shapely.segmentize(shapes, 0.5))
    mesh = mesh_region(frame, cells=500)
    assert mesh.cell_sizes.sum() == pytest.approx(true_area(frame), rel=5e-3) and describe(mesh)["parts"] == 1


def test_invalid_polygons_are_repaired_and_lines_left_out():
    bow_tie = shapely.Polygon([(0, 0), (10, 10), (10, 0), (0, 10)])
    mesh = mesh_region(
        drawing(bow_tie, shapely.LineString([(0, 0), (1, 1)]), None, name=list("abc")), unit="km", size=1
    )
    assert mesh.cell_sizes.sum() == pytest.approx(50) and mesh.crs is None
    assert mesh.notes == ("Repaired 1 invalid polygon: a.", "Left out 2 features with no area: b, c.")


def test_gaps_and_overlaps_between_neighbours_are_closed():
    random = np.random.default_rng(4)
    cells = shapely.voronoi_polygons(shapely.multipoints(random.uniform(0, 30, (9, 2))))
    tidy = shapely.segmentize(shapely.intersection(shapely.get_parts(cells), box(0, 0, 30, 30)), 0.5)
    rough = [
        shapely.Polygon(p.exterior.coords[:-1] + random.normal(0, 0.02, (len(p.exterior.coords) - 1, 2)))
        for p in tidy
    ]
    mesh = mesh_region(drawing(*rough, name=range(9)), regions="name", unit="km", size=1)
    assert (describe(mesh)["parts"], holes(mesh)) == (1, 0)
    assert [mesh.region_sizes(name).sum() for name in mesh.regions] == pytest.approx(
        shapely.area(tidy), rel=0.03
    )
    assert_sound(mesh)


def test_narrow_neck_stays_a_link_and_a_narrow_strait_a_gap():
    dumbbell = shapely.union_all([box(0, 0, 5, 5), box(5, 2.4, 8, 2.5), box(8, 0, 13, 5)])
    mesh = mesh_region(drawing(dumbbell, box(13.1, 0, 18, 5)), unit="km", size=1)
    assert describe(mesh)["parts"] == 2 and not mesh.notes
    assert_sound(mesh)


def test_small_islands_and_holes_are_reported_and_their_people_kept():
    frame = drawing(
        box(0, 0, 10, 10) - box(5, 5, 5.1, 5.1),
        box(12, 0, 12.2, 0.2),
        name=["Main", "Rock"],
        people=[1000, 30],
    )
    mesh = mesh_region(frame, unit="km", size=1, fields=PEOPLE)
    assert "Left out 1 island too small for the cells: 0.04 km^2 in Rock" in mesh.notes[0]
    assert "Filled 1 hole" in mesh.notes[1] and "to the nearest cell: Rock (30) by 2." in mesh.notes[2]
    assert mesh.node_sizes @ mesh.point_data["people"] == pytest.approx(1030, rel=1e-12)
    assert mesh.points[mesh.point_data["people"].argmax()] == pytest.approx([10, 0], abs=1)


def test_finer_where_a_field_is_dense():
    city = box(10, 10, 16, 16)
    frame = drawing(box(0, 0, 40, 40) - city, city, name=["country", "city"], people=[1000, 9000])
    mesh = mesh_region(frame, unit="km", regions="name", cells=1500, fields=PEOPLE, finer="people")
    sizes = {name: np.median(mesh.cell_sizes[cells]) for name, cells in mesh.regions.items()}
    assert sizes["city"] < sizes["country"] / 5 and len(mesh.cells) == pytest.approx(1500, rel=0.1)
    assert_sound(mesh)


def test_callers_gmsh_is_left_as_it_was():
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        gmsh.model.add("mine")
        gmsh.option.setNumber("Mesh.ElementOrder", 2)
        assert_sound(mesh_region(towns(), cells=200))
        assert (gmsh.model.getCurrent(), gmsh.option.getNumber("Mesh.ElementOrder")) == ("mine", 2)
    finally:
        gmsh.finalize()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cells": 10**12}, "more than the limit"),
        ({"size": 1e-200}, "more than the limit"),
        ({"size": 500}, "nothing is left"),
        ({"size": 1, "cells": 100}, "Give one of them"),
        ({"regions": "nam"}, 'Did you mean "name"'),
        ({"where": {"name": "Wets"}}, 'Did you mean "West"'),
        ({"finer": "people"}, 'no field "people"'),
        ({"crs": "EPSG:0"}, "no known coordinate system"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(InputError, match=message):
        mesh_region(towns(), **options)


def test_metres_without_a_system_are_not_guessed():
    frame = drawing(*towns().to_crs(32632).geometry)
    with pytest.raises(InputError, match=r"declares no coordinate system.*--crs"):
        mesh_region(frame)
    assert mesh_region(frame, crs="EPSG:32632", size=2).cell_sizes.sum() == pytest.approx(
        frame.area.sum() / 1e6, rel=1e-3
    )


def test_missing_extra_and_system_library_name_their_remedy(monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "gmsh", None)
    with pytest.raises(InputError, match=r'spatialdde\[geo\].* -m pip install "geopandas>=.* "gmsh>='):
        mesh_region("m.geojson")
    monkeypatch.delitem(sys.modules, "gmsh")
    (tmp_path / "gmsh.py").write_text("raise OSError('libGLU.so.1: cannot open shared object file')")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(InputError, match=r"libGLU.*apt-get install libglu1-mesa"):
        mesh_region("m.geojson")


def test_shapefile_zipped_or_damaged(tmp_path):
    towns().to_file(tmp_path / "m.shp")
    with zipfile.ZipFile(tmp_path / "m.zip", "w") as archive:
        for suffix in (".shp", ".shx", ".dbf", ".prj"):
            archive.write(tmp_path / f"m{suffix}", f"m{suffix}")
    assert list(mesh_region(tmp_path / "m.zip", regions="name", size=2).regions) == ["East", "Isle", "West"]
    (tmp_path / "m.shp").write_bytes((tmp_path / "m.shp").read_bytes()[:-40])
    with pytest.raises(InputError, match=r"m.shp: (is cut off|cannot be read)"):
        mesh_region(tmp_path / "m.shp", size=2)
    (tmp_path / "m.shx").unlink()
    with pytest.raises(InputError, match=r"needs its .shx and .dbf"):
        mesh_region(tmp_path / "m.shp", size=2)


def test_long_borders_follow_their_parallels():
    frame = drawing(box(-125, 25, -67, 49), people=[3e8]).set_crs(4326)
    mesh = mesh_region(frame, cells=2400, fields=PEOPLE)
    # Simplifying may move the 10,000 km of parallels by 5% of an edge of 115 km. Straight ones lose 6%.
    assert mesh.cell_sizes.sum() == pytest.approx(true_area(frame), abs=10_000 * 0.05 * 115)
    assert mesh.node_sizes @ mesh.point_data["people"] == pytest.approx(3e8, rel=1e-10)
