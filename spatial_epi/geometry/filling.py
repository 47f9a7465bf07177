"""Filling polygons with triangles, by Gmsh's frontal Delaunay method."""

from __future__ import annotations

import itertools
import signal
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
import shapely

from spatial_epi.arrays import Array
from spatial_epi.errors import InputError
from spatial_epi.geometry.mesh import signed_areas, without_unused
from spatial_epi.geometry.sizing import SizeField

OPTIONS = {
    "General.Terminal": 0,
    "General.NumThreads": 1,
    "Mesh.Algorithm": 6,
    "Mesh.ElementOrder": 1,
    "Mesh.RecombineAll": 0,
    "Mesh.RandomSeed": 1,
    "Mesh.Smoothing": 3,
    "Mesh.SubdivisionAlgorithm": 0,
    "Mesh.MeshSizeFactor": 1,
    "Mesh.MeshSizeMin": 0,
    "Mesh.MeshSizeFromPoints": 0,
    "Mesh.MeshSizeExtendFromBoundary": 0,
}
SQUARE = np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)])


def fill(polygons: list[shapely.Polygon], sizes: SizeField) -> tuple[Array, Array, Array]:
    """Points (n, 2), anticlockwise triangles (m, 3), and a mask (n,) of the points that lie on a polygon's edge.

    Polygons that touch must have the same vertices along their common border.
    """
    with _gmsh(OPTIONS | {"Mesh.MeshSizeMax": sizes.largest}) as gmsh:
        _add_surfaces(gmsh.model.geo, polygons, sizes)
        if sizes.smallest < sizes.largest:
            view = gmsh.view.add("sizes")
            squares = _size_squares(polygons, sizes)
            gmsh.view.addListData(view, "SQ", len(squares), squares.ravel())
            field = gmsh.model.mesh.field.add("PostView")
            gmsh.model.mesh.field.setNumber(field, "ViewTag", view)
            gmsh.model.mesh.field.setAsBackgroundMesh(field)
        gmsh.model.mesh.generate(2)
        tags, coordinates, _ = gmsh.model.mesh.getNodes()
        triangles = gmsh.model.mesh.getElementsByType(2)[1].astype(np.int64).reshape(-1, 3)
        inner = gmsh.model.mesh.getNodes(dim=2)[0]
    points = np.zeros((int(tags.max()) + 1, 2))
    points[tags] = coordinates.reshape(-1, 3)[:, :2]
    points, triangles, used = without_unused(points, triangles)
    clockwise = signed_areas(points[triangles]) < 0
    triangles[clockwise] = triangles[clockwise, ::-1]
    return points, triangles, ~np.isin(used, inner.astype(np.int64))


@contextmanager
def _gmsh(options: dict[str, float]) -> Iterator[Any]:
    """Gmsh with an empty model. Its state is global, so a caller who also uses it gets it back as it was."""
    try:
        import gmsh
    except (ImportError, OSError) as error:
        raise InputError(
            f"Gmsh cannot be loaded ({error}). Install the package gmsh and the system libraries that it needs; "
            "on Debian these are libglu1-mesa, libxcursor1, libxft2 and libxinerama1."
        ) from error
    ours = not gmsh.isInitialized()
    if ours:
        numbers = [each for each in signal.Signals if each.name in ("SIGPIPE", "SIGTERM", "SIGINT")]
        handlers = {number: signal.getsignal(number) for number in numbers}
        gmsh.initialize(readConfigFiles=False, interruptible=False)
        for number, handler in handlers.items():  # Gmsh has made each of these kill the process
            with suppress(ValueError, TypeError):  # off the main thread, or the handler is not Python's
                signal.signal(number, handler)
    model, views = gmsh.model.getCurrent(), set(gmsh.view.getTags())
    before = {name: gmsh.option.getNumber(name) for name in options}
    try:
        for name, value in options.items():
            gmsh.option.setNumber(name, value)
        gmsh.model.add("spatial-epi")
        yield gmsh
    finally:
        if ours:
            gmsh.finalize()
        else:
            for view in set(gmsh.view.getTags()) - views:
                gmsh.view.remove(view)
            gmsh.model.remove()
            gmsh.model.setCurrent(model)
            for name, value in before.items():
                gmsh.option.setNumber(name, value)


def _add_surfaces(geo: Any, polygons: list[shapely.Polygon], sizes: SizeField) -> None:
    rings, polygon_of_ring = shapely.get_rings(polygons, return_index=True)
    coordinates, ring_of_point = shapely.get_coordinates(rings, return_index=True)
    points, numbers = np.unique(coordinates, axis=0, return_inverse=True)
    local = sizes(points)
    tags = [geo.addPoint(x, y, 0) for x, y in points]
    lines: dict[tuple[int, int], int] = {}

    def line(start: int, end: int) -> int:
        if (end, start) in lines:
            return -lines[end, start]
        lines[start, end] = tag = geo.addLine(tags[start], tags[end])
        # Left to itself, Gmsh would halve every edge that is a little over a cell long.
        cells = 2 * np.linalg.norm(points[end] - points[start]) / (local[start] + local[end])
        geo.mesh.setTransfiniteCurve(tag, max(1, round(cells)) + 1)
        return tag

    loops: list[list[int]] = [[] for _ in polygons]
    walks = np.split(numbers.ravel(), np.flatnonzero(np.diff(ring_of_point)) + 1)
    for polygon, walk in zip(polygon_of_ring, walks, strict=True):
        loops[polygon].append(geo.addCurveLoop([line(*ends) for ends in itertools.pairwise(walk.tolist())]))
    for shell_and_holes in loops:
        geo.addPlaneSurface(shell_and_holes)
    geo.synchronize()


def _size_squares(polygons: list[shapely.Polygon], sizes: SizeField) -> Array:
    """A quadtree over the polygons in Gmsh's list form: for each square, four each of x, y, z and size."""
    west, south, east, north = shapely.total_bounds(polygons)
    centres, half = np.array([[(west + east) / 2, (south + north) / 2]]), 0.51 * max(east - west, north - south)
    tree, leaves = shapely.STRtree(polygons), []
    while len(centres):
        boxes = shapely.box(*(centres - 1.01 * half).T, *(centres + 1.01 * half).T)
        centres = centres[np.unique(tree.query(boxes)[0])]
        small = half <= 0.75 * sizes(centres)
        leaves.append(centres[small, None] + half * SQUARE)
        half /= 2
        centres = (centres[~small, None] + half * SQUARE).reshape(-1, 2)
    corners = np.concatenate(leaves)
    values = sizes(corners.reshape(-1, 2)).reshape(-1, 4)
    return np.hstack([corners[..., 0], corners[..., 1], np.zeros_like(values), values])
