"""Maps, population tables and rasters as they are published."""

import json
import zipfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import openpyxl
import pytest

import spatialdde as sd
from spatialdde.geo.fields.raster_units import area_of
from spatialdde.geo.maps import read_map
from spatialdde.mesh import shapes

shapely = pytest.importorskip("shapely")
rasterio = pytest.importorskip("rasterio")
pyproj = pytest.importorskip("pyproj")
geopandas = pytest.importorskip("geopandas")

TOWNS = {
    name: shapely.box(9 + 0.3 * k, 45, 9.3 + 0.3 * k, 45.3)
    for k, name in enumerate(["Alder", "Birch", "Cedar"])
}
AGES = "name,age,population\nAlder,young,60\nAlder,old,40\nBirch,young,120\nBirch,old,80\nCedar,all,300\n"
GLOBE = pyproj.Geod(ellps="WGS84")


@pytest.fixture(autouse=True)
def _in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def geojson(places=TOWNS, encoding="utf-8", **columns):
    features = [
        {
            "properties": {"name": name} | {key: each[k] for key, each in columns.items()},
            "geometry": shape.__geo_interface__,
        }
        for k, (name, shape) in enumerate(places.items())
    ]
    text = json.dumps({"type": "FeatureCollection", "features": features}, ensure_ascii=False)
    Path("map.geojson").write_bytes(text.encode(encoding))
    return "map.geojson"


def people(cli, text, *options):
    Path("people.csv").write_bytes(text if isinstance(text, bytes) else text.encode())
    return cli(
        "mesh",
        geojson(),
        "--population",
        "people.csv",
        "--regions",
        "name",
        "--cells",
        100,
        "--json",
        *options,
    )


def by_town(outcome):
    return [round(each["totals"]["population"]) for each in outcome.json["regions"].values()]


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (",Population\nAlder,100\nBirch,200\nCedar,300\n", []),
        (",0\nAlder,100\nBirch,200\nCedar,300\n", []),
        (",name,rank,Einwohner\n0,Alder,3,100\n1,Birch,2,200\n2,Cedar,1,300\n", []),
        ("name,pop_density,pop_2020\nAlder,1,100\nBirch,5,200\nCedar,9,300\n", []),
        ("name,n\nAlder,100\nBirch,200\nCedar,300\nUnknown,7\nUnknown,8\n", []),
        (AGES, ["--field", "population.sum=true"]),
        (
            AGES + "Alder,Total,100\n",
            ["--field", "population.sum=true", "--field", "population.where.age.not=Total"],
        ),
    ],
)
def test_a_table_of_residents(cli, text, options):
    assert by_town(people(cli, text, *options)) == [100, 200, 300]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            'name,rank,Population (2020)\nAlder,2,"42,000[3]"\nBirch,1,"18,500[4]"\n',
            '"42,000[3]" is not a number',
        ),
        (
            "name,households,all\nAlder,20,42k\nBirch,70,99k\n",
            'households, all, which begin with "20", "42k"',
        ),
        ("name,rank\nAlder,2\nBirch,1\nCedar,7\n", "--column"),
        ("name,n\nAlder,2\nBirch,1\nCedar,3\n", "--column"),
        ("name,as_of\nAlder,2020\nBirch,2020\nCedar,2019\n", "--column"),
        ("name,com\nAlder,15146\nBirch,15002\nCedar,15209\n", "--column"),
        ("name,pop_density\nAlder,20\nBirch,170\nCedar,3\n", "--column"),
        ("name;population;area\nAlder;42.000;12.5\nBirch;118.500;7.25\n", 'decimal = ","'),
        (AGES, "--field population.sum=true"),
        ("name,year,population\nAlder,2019,5\nAlder,2020,6\nBirch,2020,7\n", '"population.where.year=2020"'),
    ],
)
def test_a_doubtful_table_is_refused(cli, text, message):
    outcome = people(cli, text)
    assert (outcome.code, message in outcome.err) == (2, True), outcome.err


def test_years_and_coded_totals_are_not_added_up(cli):
    years = "name,year,population\nAlder,2019,5\nAlder,2020,6\nBirch,2020,7\n"
    ages = "name,Età,population\n" + "".join(f"{name},0,40\n{name},1,60\n{name},999,100\n" for name in TOWNS)
    for text, message in ((years, "with another year"), (ages, '{ not = "999" }')):
        assert message in people(cli, text, "--field", "population.sum=true").err


@pytest.mark.parametrize("heading", ["Rank", "No.", "", "place"])
def test_a_rank_is_not_joined_to_small_codes(heading):
    Path("people.csv").write_text(f"{heading},name,population\n1,Cedar,300\n2,Alder,100\n3,Birch Town,200\n")
    plate = shapes.rectangle([[9, 45], [9.9, 45.3]], [9, 3])
    keys = {"file": geojson(code=["001", "002", "003"]), "table": "people.csv", "column": "population"}
    if heading == "place":
        with pytest.raises(sd.InputError, match="two ways that disagree"):
            total(plate, **keys)
    else:
        found, notes = total(plate, **keys)
        assert (found, "1 polygon found no row: Birch" in notes) == (pytest.approx(400), True)


def test_thousands_beside_coordinates():
    Path("towns.csv").write_text("x;y;people\n0.2;0.2;950\n0.7;0.7;1.040\n")
    plate = shapes.rectangle([[0, 0], [1, 1]], [4, 4])
    with pytest.raises(sd.InputError, match='decimal = "," to read it as 1040'):
        total(plate, file="towns.csv")
    assert total(plate, file="towns.csv", decimal=",")[0] == pytest.approx(1990)


@pytest.mark.parametrize("is_summed", [False, True])
def test_a_count_that_is_merged_over_rows_counts_once(is_summed):
    book = openpyxl.Workbook()
    book.active.append(["name", "people", "part"])
    for k, name in enumerate(TOWNS, 1):
        book.active.append([name, 100 * k, "north"])
        book.active.append([None, None, "south"])
        for column in "AB":
            book.active.merge_cells(f"{column}{2 * k}:{column}{2 * k + 1}")
    book.save("people.xlsx")
    plate = shapes.rectangle([[9, 45], [9.9, 45.3]], [9, 3])
    assert total(plate, file=geojson(), table="people.xlsx", sum=is_summed)[0] == pytest.approx(600)


def test_an_age_in_a_list_of_cases_is_no_count():
    Path("cases.csv").write_text("x,y,age\n0.2,0.2,71\n0.7,0.7,34\n")
    plate = shapes.rectangle([[0, 0], [1, 1]], [4, 4])
    with pytest.raises(sd.InputError, match='column = "1"'):
        sd.add_field(plate, "seed", sd.FieldSource(file="cases.csv"))
    assert total(plate, file="cases.csv", column="1")[0] == pytest.approx(2)


@pytest.mark.parametrize(
    ("name", "encoding"), [("Ольха", "cp1251"), ("北京市", "gbk"), ("서울시", "cp949"), ("Plzeň", "cp1250")]
)
def test_another_code_page_is_noted_and_can_be_named(cli, name, encoding):
    command = (
        "mesh",
        geojson({name: TOWNS["Alder"]}, encoding),
        "--regions",
        "name",
        "--cells",
        50,
        "--json",
    )
    assert f'"{encoding}" for {name}' in cli(*command).err
    outcome = cli(*command, "--encoding", encoding)
    assert (list(outcome.json["regions"]), "UTF-8" in outcome.err) == ([name], False)


def test_one_stray_byte_spoils_no_other_letter():
    Path(geojson({"Münde": TOWNS["Alder"], "Caf?": TOWNS["Birch"]})).write_bytes(
        Path("map.geojson").read_bytes().replace(b"?", b"\xe9")
    )
    found = read_map("map.geojson")
    assert (found.attributes.text("name"), "but for 1 of its bytes" in found.notes[0]) == (
        ["Münde", "Café"],
        True,
    )


def test_a_case_that_is_not_unicode_is_read_with_a_warning():
    Path("case.toml").write_bytes(
        'title = "Ольха"\n[model.reaction]\nu = 1\n[time]\nend = 1\n'.encode("cp1251")
    )
    with pytest.warns(sd.RunWarning, match="not UTF-8.*Save it as UTF-8"):
        sd.load("case.toml")


def shapefile(name, encoding, folder="map"):
    Path(folder).mkdir(exist_ok=True)
    frame = geopandas.GeoDataFrame({"name": [name]}, geometry=[TOWNS["Alder"]], crs=4326)
    frame.to_file(f"{folder}/map.shp", encoding=encoding)
    return Path(folder)


def zipped(*folders):
    with zipfile.ZipFile("map.zip", "w") as archive:
        for path in (each for folder in folders for each in folder.iterdir()):
            archive.write(path)
            archive.writestr(f"__MACOSX/{path.parent}/._{path.name}", b"\0\5")
    return "map.zip"


@pytest.mark.parametrize("is_zipped", [False, True])
@pytest.mark.parametrize(
    ("name", "encoding", "has_cpg", "option", "is_noted"),
    [
        ("São João", "UTF-8", False, None, False),
        ("São João", "cp1252", False, None, True),
        ("Ольха", "cp1251", True, None, False),
        ("Ольха", "cp1251", False, "cp1251", False),
    ],
)
def test_the_names_in_a_shapefile(name, encoding, has_cpg, option, is_noted, is_zipped):
    folder = shapefile(name, encoding)
    if not has_cpg:
        (folder / "map.cpg").unlink()
    found = read_map(zipped(folder) if is_zipped else folder / "map.shp", encoding=option)
    assert (found.attributes.text("name"), bool(found.notes)) == ([name], is_noted)
    assert found.shapes[0].equals(TOWNS["Alder"])


def test_two_shapefiles_of_one_name_in_a_zip():
    file = zipped(shapefile("old", "UTF-8", "2011"), shapefile("new", "UTF-8", "2021"))
    with pytest.raises(sd.InputError, match=r"2011/map\.shp, 2021/map\.shp"):
        read_map(file)
    assert read_map(file, layer="2021/map.shp").attributes.text("name") == ["new"]


def square_at(longitude, latitude, crs, half=20):
    x, y = (
        np.array(pyproj.Transformer.from_crs(4326, crs, always_xy=True).transform(longitude, latitude)) / 1000
    )
    return replace(
        shapes.rectangle([[x - half, y - half], [x + half, y + half]], [12, 12]), crs=crs, unit="km"
    )


def square_km(mesh):
    (west, south), (east, north) = 1000 * mesh.points.min(axis=0), 1000 * mesh.points.max(axis=0)
    to_degrees = pyproj.Transformer.from_crs(mesh.crs, 4326, always_xy=True)
    return (
        abs(
            GLOBE.polygon_area_perimeter(
                *to_degrees.transform([west, east, east, west], [south, south, north, north])
            )[0]
        )
        / 1e6
    )


def geotiff(values, west, north, pixel, unit=None):
    place = rasterio.Affine(pixel, 0, west, 0, -pixel, north)
    with rasterio.open(
        "r.tif", "w", "GTiff", *values.shape[::-1], 1, "EPSG:4326", place, "float64"
    ) as raster:
        raster.write(values, 1)
        raster.units = [unit or ""]
    return "r.tif"


def total(mesh, **keys):
    mesh = sd.add_field(mesh, "people", sd.FieldSource(**keys))
    return mesh.node_sizes @ mesh.point_data["people"], " ".join(mesh.notes)


@pytest.mark.parametrize(
    ("unit", "size"),
    [
        *(
            (unit, 1e6)
            for unit in ("people/km²", "persons per square kilometer", "km-2", "1/km^2", "per sq. km")
        ),
        *(("m-2", 1), ("per 100 m2", 100), ("inhabitants/ha", 1e4), ("per sq mi", 1609.344**2)),
        *((unit, None) for unit in ("people", "people per pixel", "km2", "persons/hamlet", "")),
    ],
)
def test_units_per_area(unit, size):
    assert area_of(unit) == size


@pytest.mark.parametrize("crs", ["EPSG:32632", "EPSG:3857"])
@pytest.mark.parametrize(("unit", "density"), [("people/km2", 100), ("people per ha", 1)])
def test_a_band_of_densities(unit, density, crs):
    mesh = square_at(9.5, 45.5, crs)
    found, notes = total(mesh, file=geotiff(np.full((240, 240), density), 8.5, 46.5, 1 / 120, unit))
    assert (found, f"densities in {unit}" in notes) == (pytest.approx(100 * square_km(mesh), rel=1e-4), True)


def test_a_band_without_a_unit_is_said_to_be_counts():
    found, notes = total(square_at(9.5, 45.5, "EPSG:32632"), file=geotiff(np.ones((6, 6)), 9.47, 45.53, 0.01))
    assert (found, "as counts" in notes) == (pytest.approx(36), True)


@pytest.mark.parametrize(("west", "columns"), [(-180, 720), (0, 720), (-0.25, 721), (-180.25, 721)])
@pytest.mark.parametrize(("longitude", "crs"), [(-71, "EPSG:32619"), (0, "EPSG:32631"), (180, "EPSG:32660")])
def test_a_global_raster_has_no_seam(west, columns, longitude, crs):
    mesh, east = square_at(longitude, 40.2, crs, half=80), west + 0.25 + 0.5 * np.arange(columns)
    values = np.tile(200 + 100 * np.sin(np.radians(east)), (360, 1))
    wanted = (200 + 100 * np.sin(np.radians(longitude))) * square_km(mesh)
    assert total(mesh, file=geotiff(values, west, 90, 0.5, "km-2"))[0] == pytest.approx(wanted, rel=1e-3)


def test_a_raster_that_runs_on_past_the_date_line():
    mesh = square_at(-179.9, -17, "EPSG:32701")
    found, _ = total(mesh, file=geotiff(np.full((40, 40), 3.0), 178, -15, 0.1, "km-2"))
    assert found == pytest.approx(3 * square_km(mesh), rel=1e-4)


@pytest.mark.parametrize("outside", ["drop", None])
def test_a_map_of_the_world(outside):
    """The mesh lies in a land that reaches to where its projection fails."""
    mesh, land = square_at(9.5, 45.5, "EPSG:32632"), shapely.box(5, 0, 110, 50)
    world = {"Wide": land, "Far": shapely.box(95, -5, 105, -1), "Opposite": shapely.box(-175, -50, -165, -40)}
    area = square_km_of(land)
    found, notes = total(mesh, file=geojson(world, people=[50 * area, 1e9, 1e9]), outside=outside)
    assert (found, "were left out" in notes) == (pytest.approx(50 * square_km(mesh), rel=5e-3), True)


@pytest.mark.parametrize("crs", ["ESRI:54030", "ESRI:54009"])
def test_a_projected_map_of_the_world_that_touches_its_rim(crs):
    mesh = square_at(9.5, 45.5, "EPSG:32632")
    lands = shapely.segmentize([shapely.box(9.4, 45.4, 9.6, 45.6), shapely.box(30, 50, 180, 70)], 1)
    frame = geopandas.GeoDataFrame({"people": [1000, 1e8]}, geometry=list(lands), crs=4326).to_crs(crs)
    assert total(mesh, file=frame, outside="drop")[0] == pytest.approx(1000)


def test_a_mesh_across_the_rim_of_a_projected_raster_is_refused():
    with rasterio.open(
        "r.tif",
        "w",
        "GTiff",
        722,
        360,
        1,
        "ESRI:54009",
        rasterio.Affine(5e4, 0, -1.805e7, 0, -5e4, 9e6),
        "float64",
    ) as raster:
        raster.write(np.full((360, 722), 2500.0), 1)
    with pytest.raises(sd.InputError, match="gdalwarp"):
        total(square_at(180, -17, "EPSG:32760", half=60), file="r.tif")
    beside = square_at(177, -17, "EPSG:32760", half=60)
    assert total(beside, file="r.tif")[0] == pytest.approx(square_km(beside), rel=0.01)


def test_an_edge_that_goes_the_long_way_round_is_noted():
    with pytest.raises(sd.InputError, match="Fiji spans more than 180 degrees"):
        sd.mesh_region(geojson({"Fiji": shapely.box(179, -17, -179, -16)}), cells=100)
    assert "the long way round" in " ".join(sd.mesh_region("map.geojson", cells=5000).notes)
    mesh = sd.mesh_region(geojson({"Fiji": shapely.box(179, -17, 181, -16)}), cells=100)
    assert mesh.cell_sizes.sum() == pytest.approx(square_km_of(shapely.box(179, -17, 181, -16)), rel=0.01)


def square_km_of(shape):
    return abs(GLOBE.geometry_area_perimeter(shapely.segmentize(shape, 0.1))[0]) / 1e6
