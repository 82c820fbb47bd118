"""`spatialdde mesh`."""

import csv
import json
from collections import Counter
from pathlib import Path

import pytest

from spatialdde.mesh.read import read_mesh

SQUARE = "4 2 4\n0 0 1\n2 0 1\n2 1 2\n0 1 2\n1 2 3 0\n1 3 4 7\n1 2 1\n2 3 2\n3 4 2\n4 1 3\n"


def write_map(names=("West", "East")):
    pytest.importorskip("gmsh")
    features = [
        {
            "properties": {"code": f"00{at}", "name": name, "height": 100 * at},
            "geometry": {
                "type": "Polygon",
                "coordinates": [[[at, 45], [at + 1, 45], [at + 1, 46], [at, 46]]],
            },
        }
        for at, name in enumerate(names, 1)
    ]
    Path("map.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": features}))


def test_describes_and_converts_a_mesh(cli):
    Path("m.msh").write_text(SQUARE)
    shown = cli("mesh", "m.msh").out
    assert (
        "4 nodes, 2 triangles" in shown
        and "1 (1), 2 (2), 3 (1)" in shown
        and "non-Delaunay   0 edges" in shown
    )
    about = cli("mesh", "m.msh", "--population", "50", "--out", "new/m.vtu", "--json").json
    assert (about["nodes"], about["cells"], about["area"]) == (4, 2, 2)
    assert read_mesh("new/m.vtu").point_data["population"] == pytest.approx([25] * 4)


def test_replaces_only_its_own_files_unasked(cli):
    Path("m.msh").write_text(SQUARE)
    Path("theirs.vtu").write_text("precious")
    assert "--force" in cli("mesh", "m.msh", "--out", "theirs.vtu").err
    assert Path("theirs.vtu").read_text() == "precious"
    assert cli("mesh", "m.msh", "--out", "theirs.vtu", "--force").code == 0
    assert cli("mesh", "m.msh", "--out", "theirs.vtu").code == 0
    assert cli("mesh", "theirs.vtu", "--out", "theirs.vtu").code == 2


def test_map_with_fields(cli):
    write_map(["[bold]=1+1</b>", "East"])
    Path("people.csv").write_text("code;men;women\n1;1.200;5\n2;300;6\n")
    options = "--regions name --cells 200 --population people.csv --column men --decimal , --field h=height"
    options += " --field h.kind=value --field seed.points=[[1.5,45.5,9]] --field seed.width=10 --out r.vtu"
    about = cli("mesh", "map.geojson", *options.split(), "--json").json
    assert about["regions"]["[bold]=1+1</b>"]["totals"]["population"] == pytest.approx(1200)
    assert (about["fields"]["h"]["max"], about["fields"]["seed"]["total"]) == pytest.approx((200, 9))
    assert "[bold]=1+1</b>" in cli("mesh", "r.vtu").out


@pytest.mark.parametrize(
    "suffix", [".msh", ".meshb", ".vtu", ".xdmf", ".geojson", ".shp", ".gpkg", ".zip", ".dwg"]
)
def test_unreadable_file_exits_with_2_and_its_name(cli, suffix):
    write_map()
    for content in (
        None,
        b"",
        {".shp": b"\0\0\x27\x0a", ".gpkg": b"SQLite format 3\0"}.get(suffix, b"PK") + b"\1\xff{" * 50,
    ):
        if content is not None:
            Path(f"bad{suffix}").write_bytes(content)
        outcome = cli("mesh", f"bad{suffix}", "--out", "r.vtu")
        assert (outcome.code, outcome.out) == (2, "") and outcome.err.startswith(f"error: bad{suffix}: ")
    assert not Path("r.vtu").exists()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("map.geojson people.csv", "follows --population"),
        ("m.msh --cells 100", "--cells applies only to maps"),
        ("map.geojson --out r.stl", "cannot write this format"),
        ("map.geojson --where West", "ATTRIBUTE=VALUE"),
        ("map.geojson --field a.widht=3", 'Did you mean "width"'),
        ("map.geojson --field a.width=wide", "is no number"),
        ("map.geojson --field a-b=5 --cells 50", "cannot stand in an expression"),
        ("map.geojson --population people.csv --cells 50", "people.csv: no such file"),
    ],
)
def test_bad_arguments(cli, arguments, message):
    write_map()
    outcome = cli("mesh", *arguments.split())
    assert outcome.code == 2 and message in outcome.err


def test_lombardy_from_its_municipalities(cli, shared):
    pytest.importorskip("gmsh")
    maps = sorted((shared / "data/lombardy/municipalities").glob("*.geojson"))
    table = shared / "data/italy/italy_population_source.csv"
    about = cli(
        "mesh", *maps, "--population", table, "--regions", "prov_acr", "--out", "r.vtu", "--json"
    ).json
    residents = {row[0]: int(row[2]) for row in list(csv.reader(table.read_text("utf-8").splitlines()))[2:]}
    expected = Counter()
    for town in (
        feature["properties"] for path in maps for feature in json.loads(path.read_bytes())["features"]
    ):
        expected[town["prov_acr"]] += residents.get(town["com_istat_code"], 0)
    assert about["fields"]["population"]["total"] == pytest.approx(expected.total(), rel=1e-12)
    assert {name: r["totals"]["population"] for name, r in about["regions"].items()} == pytest.approx(
        expected, rel=1e-9
    )
    assert about["area"] == pytest.approx(23_862, rel=2e-3)
    for code in ("012028", "012111", "012143", "015235", "015246", "015251", "097085"):
        assert code in " ".join(about["notes"])


def test_sicily_with_its_islands(cli, shared):
    pytest.importorskip("gmsh")
    options = ["--where", "reg_name=Sicilia", "--population", "5000000", "--json"]
    about = cli("mesh", shared / "data/italy/limits_IT_regions.geojson", *options).json
    assert (
        about["parts"] >= 14
        and about["area"] == pytest.approx(25_700, rel=5e-3)
        and about["crs"] == "EPSG:32633"
    )
    assert about["quality"]["non_delaunay_edges"] == 0 and "islands too small" in about["notes"][0]
    assert about["fields"]["population"]["total"] == pytest.approx(5e6, rel=1e-12)


def test_three_commands_from_a_map_to_a_run(cli):
    write_map()
    Path("people.csv").write_text("code,people\n1,50000\n2,900000\n")
    options = "--population people.csv --regions name --cells 1500 --out region.vtu"
    assert cli("mesh", "map.geojson", *options.split()).code == 0
    assert cli("new", "mine", "--from", "region", "--set", "mesh.file=region.vtu").code == 0
    assert (
        cli(
            "run",
            "mine.toml",
            "--set",
            "time.end=40",
            "--set",
            "time.scheme=adaptive",
            "--out",
            "run",
            "--json",
        ).json["warnings"]
        == []
    )
    west_and_east = list(csv.DictReader(Path("run/regions.csv").read_text().splitlines()))[-2:]
    infected = {row["region"]: float(row["i"]) for row in west_and_east}
    assert infected["East"] > max(1000, infected["West"])  # it starts where people are dense
    assert sum(float(row[name]) for row in west_and_east for name in "sird") == pytest.approx(950_020)
    assert Path("run/fields.pvd").read_text().count("<DataSet") == 21


def test_a_folder_stands_for_its_maps(cli):
    assert "is a folder with no maps" in cli("mesh", ".").err
    write_map()
    about = cli("mesh", ".", "--regions", "name", "--cells", 50, "--json").json
    assert list(about["regions"]) == ["East", "West"]
    Path("copy.json").write_text(Path("map.geojson").read_text())
    assert "several kinds (.geojson, .json)" in cli("mesh", ".").err
