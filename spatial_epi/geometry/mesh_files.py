"""Meshes and their vertex fields on disk, through meshio."""

from __future__ import annotations

import contextlib
import io
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import meshio
import numpy as np

from spatial_epi.arrays import Array
from spatial_epi.errors import InputError, Note
from spatial_epi.files import written_whole
from spatial_epi.geometry import limits
from spatial_epi.geometry.mesh import Mesh, angles, edge_table, negative_weight_notes, signed_areas, without_unused

FORMAT_VERSION = 1
VERSION_KEY = "spatial_epi_format"
CRS_KEY = "spatial_epi_crs_"
"""meshio keeps only arrays in every format, so the CRS travels in hexadecimal in the name of a cell array."""

READERS = {".vtu": "vtu", ".vtk": "vtk", ".msh": "gmsh", ".xdmf": "xdmf", ".xmf": "xdmf"}
WRITER_OPTIONS: dict[str, dict[str, object]] = {
    "vtu": {"file_format": "vtu"},
    "vtk": {"file_format": "vtk"},
    "gmsh": {"file_format": "gmsh22", "binary": True},
    "xdmf": {"file_format": "xdmf", "data_format": "XML"},  # one file, so that it can be written whole
}


def write_mesh(path: Path | str, mesh: Mesh, fields: Mapping[str, Array] | None = None) -> None:
    """Write a mesh, with fields of shape (vertices,), as .vtu, .vtk, .msh or .xdmf."""
    path = Path(path)
    kind = READERS.get(path.suffix.lower())
    if kind is None:
        raise InputError(f"{path}: a mesh cannot be written in this format. End the name in {', '.join(READERS)}.")
    point_data = {name: np.asarray(values, dtype=float) for name, values in (fields or {}).items()}
    for name, values in point_data.items():
        if values.shape != (len(mesh.points),):
            raise InputError(f"{path}: field {name!r} has shape {values.shape}. Give one value for each vertex.")
        if not name.isprintable() or set(name) & set('"<>&' + " " * (kind == "vtk")):
            raise InputError(f"{path}: this format cannot hold a field named {name!r}. Use letters, digits and '_'.")
    ones = np.ones(len(mesh.triangles), dtype=np.int32)
    cell_data: dict[str, list[Array]] = {VERSION_KEY: [ones * float(FORMAT_VERSION)]}
    if mesh.crs:
        cell_data[CRS_KEY + mesh.crs.encode().hex()] = [ones * 0.0]
    if kind == "gmsh":
        cell_data |= {"gmsh:physical": [ones], "gmsh:geometrical": [ones]}
    points = np.column_stack([mesh.points, np.zeros(len(mesh.points))])
    content = meshio.Mesh(points, [("triangle", mesh.triangles)], point_data=point_data, cell_data=cell_data)
    with written_whole(path) as scratch:
        meshio.write(scratch, content, **WRITER_OPTIONS[kind])


def read_mesh(path: Path | str) -> tuple[Mesh, dict[str, Array]]:
    """Read and check a flat mesh of triangles, with its vertex fields. Coordinates are taken as they stand."""
    path = Path(path)
    limits.check_file(path, limits.MAX_FILE_BYTES, "Use a coarser mesh.")
    content = _parsed(path)
    version = max((float(np.max(block)) for block in content.cell_data.get(VERSION_KEY, ())), default=0)
    if version > FORMAT_VERSION:
        raise InputError(f"{path}: has format version {version:g}, which is newer than this program. Upgrade it.")
    points, triangles = _flat_triangles(content, path)

    notes = []
    points, triangles, used = without_unused(points, triangles)
    if unused := len(content.points) - len(points):
        notes.append(Note(f"Left out {unused:,} vertices of {path.name} that belong to no triangle."))
    _check_triangles(points, triangles, path)
    clockwise = signed_areas(points[triangles]) < 0
    triangles[clockwise] = triangles[clockwise, ::-1]
    _check_neighbours(triangles, path)
    if twins := len(points) - len(np.unique(points, axis=0)):
        text = f"{twins:,} vertices of {path.name} lie on top of others; nobody moves between such twins."
        notes.append(Note(text, warning=True))

    mesh = Mesh(points, triangles, crs=_stored_crs(content))
    if mesh.min_angle < 10:
        text = f"{path.name} has an angle of {mesh.min_angle:.2g} degrees; thin triangles force short time steps."
        notes.append(Note(text, warning=True))
    fields = {
        name: np.asarray(values[:, 0] if values.shape[1:] == (1,) else values, dtype=float)[used]
        for name, values in content.point_data.items()
        if not name.startswith("gmsh:")
    }
    return replace(mesh, notes=(*notes, *negative_weight_notes(mesh))), fields


def _parsed(path: Path) -> meshio.Mesh:
    chatter = io.StringIO()
    try:
        with contextlib.redirect_stdout(chatter), contextlib.redirect_stderr(chatter):
            return meshio.read(path, READERS.get(path.suffix.lower()))
    except (Exception, SystemExit) as error:  # meshio's readers fail in every way, and it exits when they do
        cause = "" if isinstance(error, SystemExit) or not str(error) else f" ({error})"
        raise InputError(f"{path}: cannot be read as a mesh{cause}. Save it as {', '.join(READERS)}.") from error


def _stored_crs(content: meshio.Mesh) -> str | None:
    for name in content.cell_data:
        if name.startswith(CRS_KEY):
            with contextlib.suppress(ValueError):
                return bytes.fromhex(name.removeprefix(CRS_KEY)).decode()
    return None


def _flat_triangles(content: meshio.Mesh, path: Path) -> tuple[Array, Array]:
    kinds = {block.type for block in content.cells if block.dim >= 2}
    if kinds != {"triangle"}:
        found = ", ".join(sorted(kinds)) or "no surface"
        raise InputError(f"{path}: has {found} cells. Give a mesh of three-node triangles alone.")
    points = np.asarray(content.points, dtype=float)
    triangles = np.concatenate([block.data for block in content.cells if block.type == "triangle"]).astype(np.int64)
    if len(points) > limits.MAX_VERTICES:
        raise InputError(f"{path}: has over the limit of {limits.MAX_VERTICES:,} vertices. Use a coarser mesh.")
    if not np.isfinite(points).all():
        raise InputError(f"{path}: some coordinates are not numbers. Export the mesh again.")
    if len(triangles) == 0 or triangles.min() < 0 or triangles.max() >= len(points):
        raise InputError(f"{path}: its triangles name vertices that it does not have. Export the mesh again.")
    if points.shape[1] > 2 and np.ptp(points[:, 2]) > 1e-9 * np.ptp(points[:, :2]):
        raise InputError(f"{path}: is not flat. Give a mesh in the x-y plane, in km.")
    return points[:, :2], triangles


def _check_triangles(points: Array, triangles: Array, path: Path) -> None:
    flat = np.flatnonzero(np.abs(angles(points[triangles])).min(axis=1) < 1e-8)
    if len(flat):
        raise InputError(f"{path}, triangle {flat[0] + 1}: has no area ({len(flat):,} such in all). Remove or remesh.")
    _, first = np.unique(np.sort(triangles, axis=1), axis=0, return_index=True)
    if len(repeats := np.setdiff1d(np.arange(len(triangles)), first)):
        raise InputError(
            f"{path}, triangle {repeats[0] + 1}: repeats an earlier one ({len(repeats):,} such in all). Remove them."
        )


def _check_neighbours(triangles: Array, path: Path) -> None:
    """Anticlockwise neighbours run along their common edge in opposite directions, unless they overlap."""
    directed = 2 * edge_table(triangles)[1] + (triangles[:, [1, 2, 0]] < triangles[:, [2, 0, 1]])
    folded = np.flatnonzero((np.bincount(directed.ravel())[directed] > 1).any(axis=1))
    if len(folded):
        raise InputError(f"{path}, triangle {folded[0] + 1}: overlaps its neighbour. Make the mesh again.")
