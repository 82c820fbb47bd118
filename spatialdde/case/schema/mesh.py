"""The `[mesh]` table of a case, and the mesh that it describes."""

from __future__ import annotations

import math
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from spatialdde.case.schema.section import Section, number_from
from spatialdde.errors import InputError, suggest
from spatialdde.mesh import shapes
from spatialdde.mesh.mesh import Mesh
from spatialdde.mesh.projection import located
from spatialdde.mesh.raw import check_cell_count
from spatialdde.mesh.read import read_mesh, with_sides
from spatialdde.mesh.refine import refine
from spatialdde.model.expressions.build import build
from spatialdde.model.expressions.evaluate import Values, evaluate_rows
from spatialdde.model.expressions.graph import Node, const, node
from spatialdde.spatial.periodic import twins


class FieldSection(Section):
    """A `[mesh.fields.NAME]` table. `spatialdde.geo.fields.source.FieldSource` explains the keys."""

    file: str | None = None
    table: str | None = None
    points: list[list[float]] | None = None
    peak_of: str | None = None
    column: str | None = None
    kind: Literal["count", "value"] = "count"
    join: str | None = None
    where: dict[str, Any] = Field(default_factory=dict)
    total: float | None = None
    fill: float | None = None
    outside: Literal["nearest", "drop"] | None = None
    width: float | None = None
    x: str | None = None
    y: str | None = None
    crs: str | None = None
    layer: str | None = None
    band: int | None = None
    sheet: str | None = None
    header_line: int | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    sum: bool = False


class MeshSection(Section):
    interval: list[float] | None = None
    rectangle: list[list[float]] | None = None
    cells: Any = None
    file: Any = None  # in Python, anything that `read_mesh` takes
    crs: str | None = None
    unit: str | None = None
    project: bool = False
    periodic: bool | list[Literal["x", "y"]] = False
    symmetry: Literal["cylinder", "sphere"] | None = None
    regions: dict[str, str] = Field(default_factory=dict)
    refine: int = Field(default=0, ge=0)
    fields: dict[str, FieldSection] = Field(default_factory=dict)

    @field_validator("interval")
    @classmethod
    def _ends_rise(cls, ends: list[float] | None) -> list[float] | None:
        if ends is not None and not (len(ends) == 2 and 0 < ends[1] - ends[0] < 1e100):
            raise ValueError(f"{ends} is no interval. Give its left and then its right end, as in [0, 1].")
        return ends

    @field_validator("rectangle")
    @classmethod
    def _corners_rise(cls, corners: list[list[float]] | None) -> list[list[float]] | None:
        if corners is not None and not (
            [len(corner) for corner in corners] == [2, 2]
            and all(0 < high - low < 1e100 for low, high in zip(*corners, strict=True))
        ):
            raise ValueError(
                f"{corners} is no rectangle. Give its lower left and upper right, as in [[0, 0], [2, 1]]."
            )
        return corners

    @field_validator("cells")
    @classmethod
    def _cells_are_counts(cls, cells: Any) -> Any:
        given = cells if isinstance(cells, list) else [cells]
        counts = [number_from(each, whole=True) if isinstance(each, str) else each for each in given]
        if cells is not None and not all(type(count) is int and count > 0 for count in counts):
            raise ValueError(
                f"{cells!r} is no count of cells. Give whole numbers above 0, as in 200 or [80, 40]."
            )
        return counts if isinstance(cells, list) else counts[0]

    @field_validator("periodic", mode="before")
    @classmethod
    def _axes_or_all(cls, axes: Any) -> Any:
        if not (
            isinstance(axes, bool) or (isinstance(axes, list) and all(each in ("x", "y") for each in axes))
        ):
            raise ValueError(f'{axes!r} names no axes. Give true, or on a rectangle ["x"] or ["y"].')
        return axes

    @field_validator("file")
    @classmethod
    def _path_as_text(cls, file: Any) -> Any:
        if isinstance(file, int | float | list | dict) or (isinstance(file, str) and not file):
            raise ValueError(f'{file!r} is no path. Give one in quotes, as in "region.msh".')
        return os.fspath(file) if isinstance(file, os.PathLike) else file

    @model_validator(mode="after")
    def _one_domain(self) -> Self:
        given = [key for key in ("interval", "rectangle", "file") if getattr(self, key) is not None]
        if len(given) != 1:
            found = f"has both {given[0]} and {given[1]}" if given else "names no domain"
            raise ValueError(f"{found}. Give one of interval, rectangle and file.")
        if self.file is not None and self.cells is not None:
            raise ValueError(
                "cells does not apply to a mesh from a file. Remove it; refine = 1 halves the cells."
            )
        if self.interval is not None and not isinstance(self.cells, int):
            raise ValueError("an interval needs one count of cells, as in cells = 200.")
        if self.rectangle is not None and not (isinstance(self.cells, list) and len(self.cells) == 2):
            raise ValueError("a rectangle needs its cells along x and along y, as in cells = [80, 40].")
        return self


def build_mesh(section: MeshSection, folder: Path) -> Mesh:
    """The mesh, refined and with its fields. Paths count from `folder`."""
    mesh = _from_file(section, folder) if section.file is not None else _from_shape(section)
    with _at("[mesh] refine"):
        check_cell_count(len(mesh.cells) * 2 ** (mesh.dimension * min(section.refine, 100)))
    for _ in range(section.refine):
        mesh = refine(mesh)
    for name, keys in section.fields.items():
        from spatialdde.geo.fields.add import add_field
        from spatialdde.geo.fields.source import FieldSource

        paths = {key: folder / path for key in ("file", "table") if (path := getattr(keys, key)) is not None}
        with _at(f"[mesh.fields.{name}]"):
            mesh = add_field(mesh, name, FieldSource(**(keys.model_dump() | paths)))
    for name, test in section.regions.items():
        with _at(f"[mesh.regions] {name}"):
            mesh = replace(mesh, regions={**mesh.regions, name: _cells_where(test, mesh)})
    return _with_its_kind_of_domain(mesh, section)


def _cells_where(test: str, mesh: Mesh) -> np.ndarray:
    """At their centroids."""
    nodal = {**mesh.point_data, **dict(zip("xy", mesh.points.T, strict=False))}
    fields = {**mesh.cell_data, **{name: values[mesh.cells].mean(axis=1) for name, values in nodal.items()}}

    def lookup(name: str) -> Node:
        if name == "pi" and name not in fields:
            return const(math.pi)
        if np.ndim(fields.get(name, 0)) != 1:
            raise InputError(f'"{name}" is no coordinate or field of the mesh. {suggest(name, fields)}')
        return node("field", value=name)

    verdicts = evaluate_rows([build(test, lookup)], Values({}, fields), len(mesh.cells))[0]
    if not np.isin(verdicts, (0, 1)).all() or not verdicts.any():
        raise InputError('must be a comparison that holds at the centroid of some cell, as in "x < 0.5".')
    return np.flatnonzero(verdicts)


def _with_its_kind_of_domain(mesh: Mesh, section: MeshSection) -> Mesh:
    """A `Mesh` from Python keeps its own, unless the table says otherwise."""
    if "periodic" in section.model_fields_set:
        axes = (
            section.periodic
            if isinstance(section.periodic, list)
            else "xy"[: mesh.dimension * section.periodic]
        )
        mesh = replace(mesh, periodic=tuple(sorted(set(map("xy".index, axes)))))
    mesh = replace(mesh, symmetry=section.symmetry) if section.symmetry else mesh
    with _at("[mesh] symmetry"):
        if mesh.symmetry and (mesh.dimension > 1 or mesh.periodic or mesh.points.min() < 0):
            raise InputError(
                "needs an interval of radii, from 0 or more, that is not periodic. Give one, or remove it."
            )
    with _at("[mesh] periodic"):
        if mesh.dimension in mesh.periodic:
            raise InputError("an interval has no y. Give periodic = true.")
        twins(mesh)
    return mesh


def _from_file(section: MeshSection, folder: Path) -> Mesh:
    source = folder / section.file if isinstance(section.file, str) else section.file
    with _at("[mesh] file"):
        return with_sides(read_mesh(source, crs=section.crs, unit=section.unit, project=section.project))


def _from_shape(section: MeshSection) -> Mesh:
    with _at("[mesh] cells"):
        if section.interval is not None:
            check_cell_count(section.cells)
            mesh = shapes.interval(section.interval, section.cells)
        else:
            check_cell_count(2 * math.prod(section.cells))
            mesh = shapes.rectangle(section.rectangle or (), section.cells)
        if not mesh.cell_sizes.all():
            raise InputError(
                "the cells are too small to tell their corners apart. Use fewer, or another unit."
            )
    if section.crs is None and not section.project:
        return replace(mesh, unit=section.unit)
    with _at("[mesh] crs"):
        return located(mesh, section.crs, section.unit, section.project)


@contextmanager
def _at(place: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
