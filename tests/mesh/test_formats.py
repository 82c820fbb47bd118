"""Mesh files and objects, as the programs that people use write them."""

import subprocess
import sys
from dataclasses import replace

import meshio
import numpy as np
import pytest
import pyvista
import skfem
from hypothesis import given
from hypothesis import strategies as st

from spatialdde.errors import InputError
from spatialdde.mesh import shapes
from spatialdde.mesh.read import read_mesh
from spatialdde.mesh.write import write_mesh

FREEFEM = "4 2 4\n0 0 1\n1.5 0 1\n1.5 1 2\n0 1 2\n1 2 3 0\n1 3 4 7\n1 2 1\n2 3 2\n3 4 2\n4 1 3\n"
ODD_NAME = "a \"<b>&amp; 'é'\n\x01"


def length(mesh, tag):
    return mesh.facet_sizes(mesh.boundaries[tag]).sum()


@pytest.fixture(scope="module")
def gmsh_files(tmp_path_factory):
    """A 2 x 1 plate by Gmsh itself: quadrilaterals in the west, triangles in the east, of second order."""
    gmsh = pytest.importorskip("gmsh")
    folder = tmp_path_factory.mktemp("gmsh")
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    model = gmsh.model
    model.add("plate")
    model.occ.fragment(
        [(2, model.occ.addRectangle(0, 0, 0, 1, 1))], [(2, model.occ.addRectangle(1, 0, 0, 1, 1))]
    )
    model.occ.synchronize()
    lines = lambda *box: [tag for _, tag in model.getEntitiesInBoundingBox(*box, dim=1)]  # noqa: E731
    model.addPhysicalGroup(1, lines(-0.1, -0.1, -1, 0.1, 1.1, 1), 5, "inlet")
    model.addPhysicalGroup(1, lines(-0.1, -0.1, -1, 2.1, 0.1, 1), 6)
    model.addPhysicalGroup(2, [1], 5, "west side")
    model.addPhysicalGroup(2, [1, 2], 9)
    model.mesh.setRecombine(2, 1)
    model.mesh.generate(2)
    model.mesh.setOrder(2)
    tags, points, _ = model.mesh.getNodes()
    view = gmsh.view.add("height")
    gmsh.view.addHomogeneousModelData(view, 0, "plate", "NodeData", tags[::-1], points[1::3][::-1])
    for version in (2.2, 4.1):
        for binary in (0, 1):
            gmsh.option.setNumber("Mesh.MshFileVersion", version)
            gmsh.option.setNumber("Mesh.Binary", binary)
            gmsh.view.write(view, str(folder / f"{version}-{binary}.msh"))
    gmsh.option.setNumber("Mesh.Binary", 0)
    gmsh.write(str(folder / "plate.vtk"))
    gmsh.option.setNumber("Mesh.SaveAll", 1)
    gmsh.write(str(folder / "all.msh"))
    for name, value in (("SaveAll", 0), ("SaveParametric", 1), ("MshFileVersion", 2.2)):
        gmsh.option.setNumber(f"Mesh.{name}", value)
    for binary in (0, 1):
        gmsh.option.setNumber("Mesh.Binary", binary)
        gmsh.write(str(folder / f"parametric-{binary}.msh"))
    gmsh.finalize()
    return folder


@pytest.mark.parametrize("name", ["2.2-0", "2.2-1", "4.1-0", "4.1-1", "all"])
def test_gmsh(gmsh_files, name):
    mesh = read_mesh(gmsh_files / f"{name}.msh")
    assert mesh.cell_sizes.sum() == pytest.approx(2)
    assert {tag: length(mesh, tag) for tag in mesh.boundaries} == pytest.approx({"inlet": 1, "5": 1, "6": 2})
    assert {tag: mesh.region_sizes(tag).sum() for tag in mesh.regions} == pytest.approx(
        {"west side": 1, "9": 2}
    )
    assert "Used only the corners" in mesh.notes[0] and "quadrilaterals into two" in mesh.notes[1]
    if name != "all":
        np.testing.assert_allclose(mesh.point_data["height"], mesh.points[:, 1], atol=1e-14)


@pytest.mark.parametrize("binary", [0, 1])
def test_gmsh_with_parametric_nodes(gmsh_files, binary):
    path = gmsh_files / f"parametric-{binary}.msh"
    mesh = read_mesh(path)
    assert b"$ParametricNodes" in path.read_bytes()
    assert (mesh.cell_sizes.sum(), length(mesh, "inlet")) == pytest.approx((2, 1))


def test_vtk_from_gmsh(gmsh_files):
    mesh = read_mesh(gmsh_files / "plate.vtk")
    assert mesh.cell_sizes.sum() == pytest.approx(2)
    assert sum(length(mesh, tag) for tag in mesh.boundaries) == pytest.approx(3)


def test_gmsh_through_meshio(gmsh_files):
    mesh = read_mesh(meshio.gmsh.read(gmsh_files / "2.2-0.msh"))
    assert set(mesh.boundaries) == {"inlet", "5", "6"} and set(mesh.regions) == {"west side", "9"}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_freefem_is_told_from_gmsh_by_content(tmp_path, encoding):
    (tmp_path / "m.msh").write_text(FREEFEM, encoding, newline="\r\n")
    mesh = read_mesh(tmp_path / "m.msh")
    assert {tag: length(mesh, tag) for tag in mesh.boundaries} == {"1": 1.5, "2": 2.5, "3": 1}
    assert {name: cells.tolist() for name, cells in mesh.regions.items()} == {"0": [0], "7": [1]}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (FREEFEM[:-9], "line 10: ends within the 4 edges"),
        (FREEFEM.replace("1.5 1", "1,5 1"), 'line 4: "1,5" stands where a number belongs'),
        (FREEFEM.replace("1 3 4 7", "1 3 5 7"), "cell 2 uses a node that is not among the 4"),
        (FREEFEM.replace("1 3 4 7", "1 3 0 7"), "cell 2 uses a node"),
        (FREEFEM + "1 2 3\n", "line 12: goes on after"),
        ("4 1000000000000 4\n", "more than the limit"),
        ("4 1 0\n0 0 0 1\n1 0 0 1\n0 1 0 1\n0 0 1 1\n1 2 3 4 0\n", "is a volume mesh: cell 1"),
        (
            "$MeshFormat\n4 0 8\n$EndMeshFormat\n$Nodes\n$EndNodes\n$Elements\n$EndElements\n",
            "format 4.1 or 2.2",
        ),
        ("hello", "no mesh format"),
    ],
)
def test_faults_in_text_are_placed(tmp_path, text, message):
    (tmp_path / "m.msh").write_text(text)
    with pytest.raises(InputError, match=f"m.msh: .*{message}"):
        read_mesh(tmp_path / "m.msh")


WORDS = st.sampled_from(["", "0", "1", "2", "5", "-1", "0.5", "1e308", "nan", "inf", "x", "9" * 30, "1 1"])


@given(st.dictionaries(st.integers(0, len(FREEFEM.split()) - 1), WORDS, max_size=3), st.binary(max_size=3))
def test_any_freefem_file_gives_a_mesh_or_a_named_fault(tmp_path_factory, changes, tail):
    path = tmp_path_factory.getbasetemp() / "any.msh"
    path.write_bytes(
        " ".join(changes.get(at, word) for at, word in enumerate(FREEFEM.split())).encode() + tail
    )
    try:
        mesh = read_mesh(path)
    except InputError as error:
        assert str(error).startswith(str(path)) and error.__cause__ is None  # not the catch-all
    else:
        assert (mesh.node_sizes > 0).all() and np.isfinite(mesh.node_sizes).all()


def test_medit_keeps_coordinates_in_the_millions(tmp_path):
    vertices = "\n".join(f"{500000.125 + x} {5000000.125 + y} 0" for x, y in [(0, 0), (0.25, 0), (0, 0.25)])
    (tmp_path / "m.mesh").write_text(
        f"MeshVersionFormatted 1\nDimension\n2\nVertices 3\n{vertices}\nTriangles\n1\n1 2 3 4\nEnd"
    )
    assert read_mesh(tmp_path / "m.mesh").region_sizes("4").sum() == pytest.approx(1 / 32)


@pytest.mark.parametrize("suffix", [".meshb", ".xdmf", ".vtu"])
def test_files_from_meshio(tmp_path, suffix):
    plate = shapes.rectangle([[0, 0], [2, 1]], [2, 1])
    cells = [("triangle", plate.cells), ("line", plate.boundaries["top"])]
    tags = {"medit:ref" if suffix == ".meshb" else "cell_tags": [np.array([1, 1, 2, 2]), np.array([8, 8])]}
    meshio.Mesh(np.pad(plate.points, ((0, 0), (0, 1))), cells, cell_data=tags).write(tmp_path / f"m{suffix}")
    mesh = read_mesh(tmp_path / f"m{suffix}")
    assert length(mesh, "8") == 2 and mesh.regions["2"].tolist() == [2, 3]


@pytest.mark.parametrize(
    ("source", "size"),
    [
        (skfem.MeshLine(np.linspace(0, 3, 4)).refined(), 3),
        (skfem.MeshTri().refined(2), 1),
        (skfem.MeshQuad().refined(), 1),
        (skfem.MeshTri2.from_mesh(skfem.MeshTri().refined()), 1),
        (meshio.Mesh([[0.0], [2.0], [1.0]], [("line", [[0, 2], [1, 2]])]), 2),
        (pyvista.Line((0, 0, 0), (2, 0, 0), resolution=4), 2),
        (pyvista.ImageData(dimensions=(3, 4, 1)), 6),
        (pyvista.Plane(i_size=2, j_size=3).triangulate().strip(), 6),
        (pyvista.Polygon(n_sides=6).extract_cells(1), 1.5 * 3**0.5),
    ],
    ids=lambda value: type(value).__name__,
)
def test_objects(source, size):
    assert read_mesh(source).cell_sizes.sum() == pytest.approx(size)


def test_tags_of_scikit_fem():
    square = skfem.MeshTri().refined(2).with_boundaries({"top": lambda x: x[1] == 1})
    mesh = read_mesh(square.with_subdomains({"west": lambda x: x[0] < 0.5}))
    assert (mesh.points[mesh.boundaries["top"], 1] == 1).all() and length(mesh, "top") == 1
    assert mesh.region_sizes("west").sum() == pytest.approx(0.5) and not mesh.notes
    line = read_mesh(skfem.MeshLine().refined().with_boundaries({"end": lambda x: x[0] == 1}))
    assert line.points[line.boundaries["end"]].item() == 1
    with pytest.raises(InputError, match="the dict object: is not a mesh"):
        read_mesh({})


def full_mesh(dimension, name="u"):
    mesh = shapes.interval([0.1, 1], 6) if dimension == 1 else shapes.rectangle([[0.1, 0], [2, 1]], [3, 1])
    random = np.random.default_rng(1)
    return replace(
        mesh,
        regions={"west": np.array([3, 0, 1]), f"{name} side": np.array([1, 4])},
        point_data={name: random.random(len(mesh.points)), "wind": random.random((len(mesh.points), 3))},
        cell_data={name: np.arange(6)},
        crs="EPSG:32632",
        unit="km",
    )


def assert_same(first, second):
    assert (first.crs, first.unit, first.notes) == (second.crs, second.unit, second.notes)
    np.testing.assert_array_equal(first.points, second.points, strict=True)
    np.testing.assert_array_equal(first.cells, second.cells, strict=True)
    for part in ("boundaries", "regions", "point_data", "cell_data"):
        assert list(getattr(first, part)) == list(getattr(second, part))
        for name, values in getattr(first, part).items():
            np.testing.assert_array_equal(values, getattr(second, part)[name], strict=True)


@pytest.mark.parametrize("name", [ODD_NAME, "a \"b\" & 'σ'", "region"])
@pytest.mark.parametrize("dimension", [1, 2])
def test_vtu_round_trip_is_exact_also_through_vtk(tmp_path, dimension, name):
    mesh = full_mesh(dimension, name)
    assert write_mesh(mesh, tmp_path / "m.vtu") == ()
    assert_same(read_mesh(tmp_path / "m.vtu"), mesh)
    assert_same(read_mesh(pyvista.read(tmp_path / "m.vtu")), mesh)


def test_large_vtu_spans_several_blocks(tmp_path):
    mesh = shapes.interval([0, 1], 2**18)
    write_mesh(mesh, tmp_path / "m.vtu")
    assert_same(read_mesh(tmp_path / "m.vtu"), mesh)
    assert pyvista.read(tmp_path / "m.vtu").n_cells == 2**18


def test_own_vtu_needs_neither_vtk_nor_the_geo_extra(tmp_path):
    write_mesh(full_mesh(2), tmp_path / "m.vtu")
    code = "import sys; from spatialdde.mesh.read import read_mesh; read_mesh('m.vtu'); print(*sys.modules)"
    modules = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True
    ).stdout.split()
    assert "meshio" in modules and not {"pyproj", "shapely", "gmsh", "pyvista", "pandas"} & set(modules)


def test_vtu_cut_in_another_program_drops_stale_tags(tmp_path):
    write_mesh(full_mesh(2), tmp_path / "m.vtu")
    mesh = read_mesh(pyvista.read(tmp_path / "m.vtu").extract_cells([2, 3, 4, 5]))
    assert not mesh.boundaries and "boundary tags and projection are dropped" in mesh.notes[0]
    assert {name: cells.tolist() for name, cells in mesh.regions.items()} == {"west": [1], "u side": [2]}


def test_newer_format_is_refused(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("spatialdde.mesh.formats.vtu.FORMAT", 2)
        write_mesh(full_mesh(1), tmp_path / "m.vtu")
    with pytest.raises(InputError, match=r"mesh format 2.*Upgrade"):
        read_mesh(tmp_path / "m.vtu")


@pytest.mark.parametrize("suffix", [".msh", ".mesh", ".vtk", ".xdmf"])
def test_conversion_says_what_is_lost(tmp_path, suffix):
    mesh = full_mesh(2)
    (note,) = write_mesh(mesh, tmp_path / f"m{suffix}")
    again = read_mesh(tmp_path / f"m{suffix}")
    np.testing.assert_array_equal(again.points[again.cells], mesh.points[mesh.cells])
    assert "projection" in note and ("the fields u" in note) == ("u" not in again.point_data)
    assert ("left is 1" in note) == ("left" not in again.boundaries) and length(again, "1") == 1
    if suffix == ".msh":
        assert again.regions["west"].tolist() == [0, 1, 3]
        np.testing.assert_array_equal(again.point_data["wind"], mesh.point_data["wind"])


def test_failed_write_keeps_the_earlier_file(tmp_path):
    write_mesh(full_mesh(2), tmp_path / "m.msh")
    before = (tmp_path / "m.msh").read_bytes()
    with pytest.raises(UnicodeEncodeError):
        write_mesh(full_mesh(2, "\ud800"), tmp_path / "m.msh")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [before]
    with pytest.raises(InputError, match=r"m.vtu: cannot be written"):
        write_mesh(full_mesh(2), tmp_path / "missing" / "m.vtu")


@pytest.mark.parametrize("suffix", [".vtu", ".msh", ".mesh", ".xdmf", ".vtk"])
def test_cut_off_file_is_named(tmp_path, suffix):
    path = tmp_path / f"m{suffix}"
    write_mesh(full_mesh(2), path)
    data = path.read_bytes()
    for end in (
        [data.find(b"CELL_TYPES") - 9] if suffix == ".vtk" else range(0, len(data) - 20, len(data) // 13)
    ):
        path.write_bytes(data[:end])
        try:
            assert "Check that it is whole" in read_mesh(path).notes[0]
        except InputError as error:
            assert str(error).startswith(str(path))


@pytest.mark.parametrize("storage", ["XML", "HDF"])
def test_xdmf_with_vertices_lines_and_second_order_cells_among_the_others(tmp_path, storage):
    points = np.array([[0, 0], [1, 0], [1, 1], [0, 1], [2, 0], [1.5, 0], [1.5, 0.5], [1, 0.5]])
    cells = [
        ("vertex", [[0]]),
        ("line", [[0, 3]]),
        ("quad", [[0, 1, 2, 3]]),
        ("triangle6", [[1, 4, 2, 5, 6, 7]]),
    ]
    source = meshio.Mesh(points, cells, {"east": points[:, 0]}, {"cell_tags": [[0], [7], [1], [2]]})
    meshio.write(tmp_path / "m.xdmf", source, data_format=storage)
    mesh = read_mesh(tmp_path / "m.xdmf")
    assert {name: mesh.cell_sizes[cells].sum() for name, cells in mesh.regions.items()} == {"1": 1, "2": 0.5}
    assert length(mesh, "7") == 1
    assert np.array_equal(mesh.point_data["east"], mesh.points[:, 0])


@pytest.mark.parametrize(
    ("kind", "suffix"), [(skfem.MeshTri, ".vtk"), (skfem.MeshTri, ".xdmf"), (skfem.MeshQuad, ".xdmf")]
)
def test_tags_in_a_file_that_scikit_fem_saved(tmp_path, kind, suffix):
    source = kind().refined(2).with_subdomains({"low": lambda x: x[1] < 0.25})
    source = source.with_boundaries({"west": lambda x: x[0] == 0, "rest": lambda x: x[0] > 0})
    source.save(str(tmp_path / f"m{suffix}"))
    mesh = read_mesh(tmp_path / f"m{suffix}")
    assert (length(mesh, "west"), length(mesh, "rest")) == (1, 3)
    assert not mesh.points[mesh.boundaries["west"], 0].any()
    assert mesh.cell_sizes[mesh.regions["low"]].sum() == 0.25 and not mesh.cell_data


FENICSX = """<Xdmf Version="3.0" xmlns:xi="https://www.w3.org/2001/XInclude"><Domain>
<Grid Name="mesh" GridType="Uniform">
  <Topology TopologyType="Triangle"><DataItem Dimensions="2 3" NumberType="Int">0 1 2 0 2 3</DataItem></Topology>
  <Geometry GeometryType="XY"><DataItem Dimensions="4 2">5000000.1 0 5000003.1 0 5000002.1 1 5000000.1 1</DataItem>
  </Geometry></Grid>
<Grid Name="facet_tags" GridType="Uniform"><xi:include xpointer="xpointer(/Xdmf/Domain/Grid/Geometry)"/>
  <Topology TopologyType="PolyLine" NodesPerElement="2">
    <DataItem Dimensions="2 2" NumberType="Int" Format="HDF">m.h5:/MeshTags/facets/topology</DataItem></Topology>
  <Attribute Name="facet_tags" Center="Cell"><DataItem Dimensions="2 1">7 8</DataItem></Attribute></Grid>
<Grid Name="materials" GridType="Uniform">
  <Geometry Reference="XML">/Xdmf/Domain/Grid/Geometry</Geometry>
  <Topology TopologyType="Triangle"><DataItem Dimensions="2 3" NumberType="Int">3 0 2 1 2 0</DataItem></Topology>
  <Attribute Name="materials" Center="Cell"><DataItem Dimensions="2 1">1 2</DataItem></Attribute></Grid>
<Grid Name="u" GridType="Collection" CollectionType="Temporal"><Grid Name="u" GridType="Uniform">
  <Attribute Name="u" Center="Node"><DataItem Dimensions="4 1">1 2 3 4</DataItem></Attribute></Grid></Grid>
</Domain></Xdmf>"""


def test_xdmf_with_grids_of_tags_and_no_format(tmp_path):
    import h5py

    (tmp_path / "m.xdmf").write_text(FENICSX)
    with pytest.raises(InputError, match=r"m\.h5, which is missing"):
        read_mesh(tmp_path / "m.xdmf")
    with h5py.File(tmp_path / "m.h5", "w") as file:
        file["MeshTags/facets/topology"] = [[3, 0], [0, 1]]
    mesh = read_mesh(tmp_path / "m.xdmf")
    areas = {name: mesh.cell_sizes[cells].sum() for name, cells in mesh.regions.items()}
    assert areas == pytest.approx({"1": 1, "2": 1.5})
    assert (length(mesh, "7"), length(mesh, "8"), mesh.points[0, 0]) == (1, pytest.approx(3), 5000000.1)
    assert mesh.notes == ("Did not read the grids that hold no tags: u.",)


def test_two_grids_of_tags_with_the_same_numbers_stay_apart(tmp_path):
    grids = "".join(
        f'<Grid Name="{name}"><Topology TopologyType="Polyline"><DataItem Dimensions="1 2">{nodes}</DataItem>'
        '</Topology><Attribute Name="f" Center="Cell"><DataItem Dimensions="1">1</DataItem></Attribute></Grid>'
        for name, nodes in (("inlet", "3 0"), ("outlet", "0 1"))
    )
    (tmp_path / "m.xdmf").write_text(
        FENICSX[: FENICSX.index('<Grid Name="facet')] + grids + "</Domain></Xdmf>"
    )
    mesh = read_mesh(tmp_path / "m.xdmf")
    assert (length(mesh, "1"), length(mesh, "outlet_1"), len(mesh.notes)) == (1, pytest.approx(3), 1)
