"""Meshes that users bring, and the ones that we write."""

import meshio
import numpy as np
import pytest

from spatial_epi.errors import InputError
from spatial_epi.geometry import Mesh, mesh_files, read_mesh, write_mesh

POINTS = np.array([[0, 0, 0], [1 / 3, 0, 0], [1 / 3, 0.3, 0], [0, 0.3, 0]])
MESH = Mesh(POINTS[:, :2], np.array([[0, 1, 2], [0, 2, 3]]), crs="+proj=laea +lat_0=52 +lon_0=10 +units=km")


def brought(tmp_path, points, cells, **options):
    meshio.write_points_cells(tmp_path / "own.vtu", np.array(points, float), cells, **options)
    return read_mesh(tmp_path / "own.vtu")


@pytest.mark.parametrize("suffix", [".vtu", ".vtk", ".msh", ".xdmf"])
def test_a_mesh_comes_back_as_it_was_written(tmp_path, suffix):
    write_mesh(tmp_path / f"mesh{suffix}", MESH, {"people": np.arange(4) / 7})
    mesh, fields = read_mesh(tmp_path / f"mesh{suffix}")
    np.testing.assert_allclose(mesh.points, MESH.points, rtol=1e-15)
    np.testing.assert_allclose(fields["people"], np.arange(4) / 7, rtol=1e-15)
    assert (mesh.triangles.tolist(), mesh.crs, list(fields)) == (MESH.triangles.tolist(), MESH.crs, ["people"])


def test_spare_vertices_go_and_triangles_are_turned(tmp_path):
    cells = {"line": [[1, 2]], "triangle": [[1, 3, 2], [1, 3, 4]]}
    mesh, fields = brought(tmp_path, [[9, 9, 0], *POINTS], cells, point_data={"s": np.arange(5.0)})
    assert (mesh.triangles.tolist(), fields["s"].tolist()) == ([[1, 2, 0], [0, 2, 3]], [1, 2, 3, 4])
    assert "Left out 1 vertices" in mesh.notes[0].text


def test_an_edge_that_breaks_positivity_is_reported(tmp_path):
    mesh, _ = brought(tmp_path, [[0, 0, 0], [4, 0, 0], [2, 1, 0], [2, -1, 0]], {"triangle": [[0, 1, 2], [0, 3, 1]]})
    assert [note.text[:34] for note in mesh.notes if note.warning] == ["1 of the mesh's 5 edges are not De"]


@pytest.mark.parametrize(
    ("points", "cells", "message"),
    [
        (POINTS, {"quad": [[0, 1, 2, 3]]}, "has quad cells"),
        (POINTS, {"triangle": [[0, 1, 2], [2, 1, 0]]}, "triangle 2: repeats"),
        (POINTS, {"triangle": [[0, 1, 2], [0, 1, 3]]}, "overlaps its neighbour"),
        (POINTS, {"triangle": [[0, 1, 7]]}, "vertices that it does not have"),
        ([[0, 0, 0], [1, 1, 0], [2, 2, 0]], {"triangle": [[0, 1, 2]]}, "has no area"),
        ([[0, 0, 0], [1, 0, 0], [0, 1, 1]], {"triangle": [[0, 1, 2]]}, "not flat"),
        ([[0, 0, 0], [1, 0, 0], [0, np.nan, 0]], {"triangle": [[0, 1, 2]]}, "not numbers"),
    ],
)
def test_unusable_meshes(tmp_path, points, cells, message):
    with pytest.raises(InputError, match=rf"own\.vtu.*{message}"):
        brought(tmp_path, points, cells)


def test_damaged_and_newer_files(tmp_path, monkeypatch):
    path = tmp_path / "mesh.vtu"
    write_mesh(path, MESH)
    monkeypatch.setattr(mesh_files, "FORMAT_VERSION", 0)
    with pytest.raises(InputError, match="newer than this program"):
        read_mesh(path)
    path.write_bytes(path.read_bytes()[:300])
    with pytest.raises(InputError, match="cannot be read as a mesh"):
        read_mesh(path)
