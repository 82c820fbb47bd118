"""The `[mesh]` table, refinement, and the bundled meshes."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import skfem
from pydantic import ValidationError

from spatialdde.case.schema.mesh import MeshSection, build_mesh
from spatialdde.errors import InputError
from spatialdde.mesh import shapes
from spatialdde.mesh.describe import describe
from spatialdde.mesh.read import read_mesh
from spatialdde.mesh.refine import refine
from spatialdde.mesh.topology import signed_areas
from spatialdde.mesh.write import write_mesh

MESHES = Path(__file__).resolve().parents[2] / "meshes"
UNIT_SQUARE = [[0, 0], [1, 1]]


def build(folder=Path(), **keys):
    return build_mesh(MeshSection.model_validate(keys), folder)


def test_shapes_files_and_objects(tmp_path):
    assert len(build(interval=[0, 1], cells=5, refine=2).cells) == 20
    write_mesh(build(rectangle=[[0, 0], [2, 1]], cells=[4, 2]), tmp_path / "m.vtu")
    assert build(tmp_path, file="m.vtu").cell_sizes.sum() == 2
    square = build(file=skfem.MeshTri().refined())
    assert set(square.boundaries) == {"left", "right", "bottom", "top"}
    assert square.points[square.boundaries["top"], 1].tolist() == [[1, 1], [1, 1]]


def test_fields_are_put_on_the_refined_mesh(tmp_path):
    (tmp_path / "cases.csv").write_text("x,y,cases\n0.25,0.5,7\n")
    fields = {"seed": {"file": "cases.csv", "width": 0.05}}
    mesh = build(tmp_path, rectangle=UNIT_SQUARE, cells=[4, 4], refine=2, fields=fields)
    assert mesh.node_sizes @ mesh.point_data["seed"] == pytest.approx(7, rel=1e-12)
    assert mesh.points[mesh.point_data["seed"].argmax()].tolist() == [0.25, 0.5]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "names no domain"),
        ({"interval": [0, 1], "file": "m.vtu"}, "has both"),
        ({"interval": [1, 0], "cells": 2}, "is no interval"),
        ({"interval": [0, 1]}, "needs one count"),
        ({"interval": [0, 1], "cells": 0}, "no count of cells"),
        ({"interval": [0, 1], "cells": True}, "no count of cells"),
        ({"rectangle": [[0, 0], [1]], "cells": [2, 2]}, "is no rectangle"),
        ({"rectangle": UNIT_SQUARE, "cells": 4}, "along x and along y"),
        ({"file": "m.vtu", "cells": 4}, "does not apply"),
        ({"file": 3}, "is no path"),
    ],
)
def test_bad_tables(keys, message):
    with pytest.raises(ValidationError, match=message):
        MeshSection.model_validate(keys)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"interval": [0, 1], "cells": 10**12}, r"\[mesh\] cells: .*more than the limit"),
        ({"rectangle": UNIT_SQUARE, "cells": [10**200, 10**200]}, r"\[mesh\] cells: .*more than the limit"),
        ({"interval": [0, 1], "cells": 10, "refine": 10**9}, r"\[mesh\] refine: .*more than the limit"),
        ({"interval": [1, 1 + 1e-15], "cells": 100}, r"\[mesh\] cells: .*too small"),
        ({"file": "nowhere.msh"}, r"\[mesh\] file: nowhere.msh: no such file"),
        (
            {"rectangle": UNIT_SQUARE, "cells": [1, 1], "fields": {"a": {}}},
            r"\[mesh.fields.a\]: names no data",
        ),
    ],
)
def test_refusals_start_with_their_place(keys, message):
    with pytest.raises(InputError, match=f"^{message}"):
        build(**keys)


@pytest.mark.parametrize("parent", [shapes.interval([0, 2], 5), shapes.rectangle([[0, 0], [2, 1]], [3, 2])])
def test_refinement_carries_everything(parent):
    random = np.random.default_rng(2)
    parent = replace(
        parent,
        points=parent.points**2,
        regions={"a": np.array([0, 3])},
        point_data={"u": random.random(len(parent.points)), "x": parent.points[:, 0] ** 2},
        cell_data={"k": random.random(len(parent.cells))},
    )
    child = refine(parent)
    assert len(child.cells) == 2**parent.dimension * len(parent.cells)
    np.testing.assert_array_equal(child.points[: len(parent.points)], parent.points)
    np.testing.assert_array_equal(child.point_data["x"], child.points[:, 0])
    for integral in (
        lambda mesh: mesh.node_sizes @ mesh.point_data["u"],
        lambda mesh: mesh.region_sizes("a") @ mesh.point_data["u"],
        lambda mesh: mesh.facet_sizes(mesh.boundaries["right"]) @ mesh.point_data["u"],
        lambda mesh: mesh.cell_sizes @ mesh.cell_data["k"],
    ):
        assert integral(child) == pytest.approx(integral(parent), rel=1e-14)
    assert not read_mesh(child).notes  # so it is conforming and anticlockwise, and its tags mark sides


@pytest.mark.parametrize(
    ("name", "fewest", "most"), [("lombardy", 40_000, 45_000), ("lombardy-coarse", 4_500, 5_500)]
)
def test_bundled_lombardy(name, fewest, most):
    mesh = read_mesh(MESHES / f"{name}.vtu")
    about, quality = describe(mesh), describe(mesh)["quality"]
    assert fewest <= about["cells"] <= most and (mesh.crs, mesh.unit, mesh.notes) == ("EPSG:32632", "km", ())
    assert (
        about["area"] == pytest.approx(23_862, rel=1e-3) and (signed_areas(mesh.points, mesh.cells) > 0).all()
    )
    assert quality["non_delaunay_edges"] == 0 and quality["min_angle"] > 20
    assert quality["min_edge"] > quality["median_edge"] / 4
    assert about["fields"]["population"]["total"] == pytest.approx(9_943_004, rel=1e-12)
    assert about["fields"]["population"]["min"] > 0
    assert " ".join(mesh.regions) == "BG BS CO CR LC LO MB MI MN PV SO VA"
    for province, region in about["regions"].items():
        assert about["fields"][f"seed_{province}"]["total"] == pytest.approx(1, rel=1e-14)
        assert region["totals"][f"seed_{province}"] > 0.5
    seed = mesh.node_sizes * mesh.point_data["seed_MI"]
    assert seed @ (mesh.points - seed @ mesh.points) ** 2 == pytest.approx([9, 9], rel=0.02)
