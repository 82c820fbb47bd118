"""What real meshes hold is repaired and reported, or refused by name and place."""

import meshio
import numpy as np
import pytest
import pyvista
import skfem

from spatialdde.errors import InputError
from spatialdde.mesh import shapes
from spatialdde.mesh.describe import describe
from spatialdde.mesh.read import read_mesh
from spatialdde.mesh.topology import signed_areas

SQUARE = np.array([[0.0, 0], [1, 0], [1, 1], [0, 1]])
HALVES = [[0, 1, 2], [0, 2, 3]]


def read(points, cells, **data):
    return read_mesh(meshio.Mesh(points, list(cells.items()), **data))


def test_clean_mesh_without_tags_has_no_notes():
    mesh = read(SQUARE, {"triangle": HALVES})
    assert (mesh.notes, mesh.boundaries, mesh.regions, mesh.cells.tolist()) == ((), {}, {}, HALVES)


def test_unused_points_clockwise_cells_constant_z_and_stray_lines():
    points = np.vstack([[9, 9, 0], np.column_stack([SQUARE, np.full(4, 120)])])
    cells = {"vertex": [[0]], "line": [[1, 2], [0, 1]], "triangle": [[1, 3, 2], [1, 3, 4]]}
    data = {"tag": [[0], [4, 4], [0, 0]], "k": [[0.0], [0.0, 0.0], [0.5, 0.25]]}
    mesh = read(points, cells, point_data={"u": np.arange(5.0)}, cell_data=data)
    assert mesh.notes == (
        "Removed 1 unused point.",
        "Dropped the constant z = 120.",
        "Turned 1 clockwise cell anticlockwise.",
        "Ignored 2 line or vertex cells with no part in a tagged boundary.",
    )
    assert mesh.points.tolist() == SQUARE.tolist() and (signed_areas(mesh.points, mesh.cells) == 0.5).all()
    assert mesh.point_data["u"].tolist() == [1, 2, 3, 4] and mesh.cell_data["k"].tolist() == [0.5, 0.25]
    assert mesh.boundaries["4"].tolist() == [[0, 1]]


@pytest.mark.parametrize("first", range(4))
def test_concave_quadrilateral_is_split_inside(first):
    points = [[0, 0], [2, 1], [0, 2], [1.5, 1], [2, 0]]
    cells = {"triangle": [[0, 4, 1]], "quad": [np.roll(range(4), first)]}
    mesh = read(points, cells, cell_data={"region": [[1], [2]]})
    assert (mesh.region_sizes("1").sum(), mesh.region_sizes("2").sum()) == pytest.approx((1, 0.5))


def test_separate_parts_are_kept_and_touching_pieces_joined():
    cells = {"triangle": np.vstack([HALVES, np.add(HALVES, 4)])}
    apart = read(np.vstack([SQUARE, SQUARE + np.array([2, 0])]), cells)
    assert describe(apart)["parts"] == 2 and "2 disconnected parts" in apart.notes[0]
    joined = read(np.vstack([SQUARE, SQUARE + np.array([1, 0])]), cells)
    assert len(joined.points) == 6 and joined.notes == ("Joined pieces of the mesh at 2 repeated nodes.",)


def test_slit_stays():
    points = [[0, 0], [1, 0], [0, 1], [-1, 0], [0, -1], [1, 0]]
    mesh = read(points, {"triangle": [[0, 1, 2], [0, 2, 3], [0, 3, 4], [0, 4, 5]]})
    assert len(mesh.points) == 6 and "slit" in mesh.notes[0]


def test_small_cells_at_coordinates_in_the_millions():
    mesh = read(SQUARE / 64 + [500_000, 5_000_000], {"triangle": HALVES})
    assert mesh.cell_sizes.sum() == 1 / 64**2 and not mesh.notes


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (skfem.MeshTet(), r"is a volume mesh: cell 0 at \(.*tetrahedron"),
        (pyvista.ImageData(dimensions=(2, 2, 2)), "is a volume mesh"),
        (pyvista.Sphere(), r"is a curved or tilted surface: z goes from the node at \(0, 0, -0.5\)"),
        (meshio.Mesh(SQUARE, [("line", [[0, 1], [1, 2]])]), "holds only lines"),
        (meshio.Mesh(SQUARE, [("vertex", [[0]])]), "holds no triangles"),
        (
            meshio.Mesh([*SQUARE, [2, 2]], [("triangle", [*HALVES, [0, 2, 4]])]),
            r"cell 2 has zero area.*\(2, 2\)",
        ),
        (meshio.Mesh([[0.0], [1], [1]], [("line", [[0, 1], [1, 2]])]), "cell 1 has zero length"),
        (
            meshio.Mesh(SQUARE, [("triangle", [[0, 1, 2], [0, 1, 3]])]),
            r"cells 0 and 1 overlap near \(0.5, 0\)",
        ),
        (meshio.Mesh(SQUARE * [1, np.nan], [("triangle", HALVES)]), "finite coordinates"),
    ],
)
def test_refusals(source, message):
    with pytest.raises(InputError, match=message):
        read_mesh(source)


def test_degrees_are_noticed_and_projected_on_request():
    pyproj = pytest.importorskip("pyproj")
    degrees = shapes.rectangle([[9, 45], [10, 46]], [8, 8])
    assert "look like degrees" in read_mesh(degrees).notes[0]
    assert (
        not read_mesh(degrees, unit="km").notes
        and not read_mesh(shapes.rectangle([[0, 0], [20, 9]], [1, 1])).notes
    )
    mesh = read_mesh(read_mesh(degrees), project=True)
    assert (mesh.crs, mesh.unit, mesh.notes) == ("EPSG:32632", "km", ("Projected to EPSG:32632, in km.",))
    area = pyproj.Geod(ellps="WGS84").polygon_area_perimeter([9, 10, 10, 9], [45, 45, 46, 46])[0] / 1e6
    assert mesh.cell_sizes.sum() == pytest.approx(area, rel=1e-3)
    with pytest.raises(InputError, match="do not fit WGS 84"):
        read_mesh(shapes.rectangle([[0, 0], [500, 500]], [1, 1]), project=True)


def test_non_delaunay_edges_are_the_positive_entries_of_the_stiffness_matrix():
    from skfem.models.poisson import laplace

    grid = shapes.rectangle([[0, 0], [1, 1]], [8, 8])
    points = grid.points + np.random.default_rng(0).uniform(-0.03, 0.03, grid.points.shape)
    stiffness = laplace.assemble(skfem.Basis(skfem.MeshTri(points.T, grid.cells.T), skfem.ElementTriP1()))
    expected = (np.triu(stiffness.toarray(), 1) > 0).sum()
    assert describe(read(points, {"triangle": grid.cells}))["quality"]["non_delaunay_edges"] == expected > 0
    assert describe(grid)["quality"]["non_delaunay_edges"] == 0
