"""The map redrawn at the scale of the mesh.

Simplifying a coast ring by ring leaves short edges, sharp spikes and rings that cross. Here points are spaced out
along all the lines at once, so that no two are close, and are joined by a Delaunay triangulation, whose edges cannot
cross. The triangles that are mostly land make the new outline. What is much thinner than a cell, land or water,
goes to whichever surrounds it.
"""

from __future__ import annotations

import itertools

import numpy as np
import shapely
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import Delaunay, KDTree

from spatial_epi.arrays import Array
from spatial_epi.geometry.sizing import SizeField

# Lengths in cells.
CRACK = 0.05
CORNER_DEPTH = 0.1
CORNER_SPACING = 0.75
POINT_SPACING = 0.65

AREA_SLACK = 0.001
"""The share of the area that is not worth a notch in the coast."""

PROBES = np.array([(i + 1 / 3, j + 1 / 3, 5 - i - j + 1 / 3) for i in range(6) for j in range(6 - i)]) / 6
"""Barycentric coordinates of 21 points spread evenly over a triangle."""


def dissolve(shapes: Array, sizes: SizeField) -> shapely.Geometry:
    """All the regions as one, with the cracks and slivers between them closed and the smallest lakes filled."""
    crack = CRACK * sizes.smallest
    simple = shapely.simplify(shapes, crack / 4)
    swollen = shapely.union_all(shapely.buffer(shapely.get_parts(simple), crack, join_style="mitre", mitre_limit=2))
    masses = shapely.get_parts(shapely.buffer(swollen, -crack, join_style="mitre", mitre_limit=2))
    rings, mass_of = shapely.get_rings(masses, return_index=True)
    keep = np.diff(mass_of, prepend=-1) > 0  # the first ring of each is its shore, and the rest are holes
    keep[~keep] = _are_lakes(shapely.polygons(rings[~keep]), rings[keep][mass_of[~keep]], simple, sizes)
    land = shapely.union_all(shapely.polygons(rings[keep], indices=mass_of[keep])) if keep.any() else swollen
    shapely.prepare(land)
    return land


def _are_lakes(holes: Array, shores: Array, shapes: Array, sizes: SizeField) -> Array:
    """A mask of the holes that are over half a cell in area, and are not inland slivers where borders fail to meet."""
    areas = shapely.area(holes)
    hole, region = shapely.STRtree(shapes).query(holes, "dwithin", CRACK * sizes.smallest)
    neighbours = np.bincount(hole, minlength=len(holes))
    around = np.bincount(hole, shapely.area(shapes)[region], len(holes)) / neighbours.clip(min=1)
    roundness = 4 * np.pi * areas / shapely.length(holes) ** 2
    cells = sizes(shapely.get_coordinates(shapely.centroid(holes)))
    shapely.prepare(shores)
    lagoons = shapely.dwithin(shores, holes, cells / 2)
    slivers = (neighbours >= 2) & (roundness < 0.5) & (areas < around / 4) & ~lagoons
    return ~slivers & (areas > cells**2 / 2)


def redraw(land: shapely.Geometry, shapes: Array, sizes: SizeField, follow_borders: bool) -> list[shapely.Polygon]:
    """Polygons with edges about a cell long that stand for the land: its masses, or else the parts of its regions."""
    rings = _rings(land, sizes)
    if follow_borders:
        rings = np.concatenate([rings, _rings(shapes, sizes)])
    if len(rings) == 0:
        return []
    corners = _corners(rings, sizes)
    if follow_borders:
        corners = corners[np.argsort(-_lines_meeting(corners, land, shapes, sizes), kind="stable")]
    corners = _thinned(corners, CORNER_SPACING * sizes(corners))
    points = np.concatenate([corners, *_between_corners(rings, corners, sizes)])
    points = _thinned(points, POINT_SPACING * sizes(points))

    # A far frame keeps the points of a straight coast off the convex hull, where they would form flat triangles.
    frame = points.mean(axis=0) + 3 * (np.ptp(points, axis=0).max() + sizes.largest) * np.array(
        [(-1, -1), (1, -1), (1, 1), (-1, 1)]
    )
    delaunay = Delaunay(np.concatenate([points, frame]) - points.mean(axis=0))
    triangles = np.concatenate([points, frame])[delaunay.simplices]
    probes = PROBES @ triangles
    dryness = shapely.contains_xy(land, probes[..., 0], probes[..., 1]).mean(axis=1)
    dryness[(delaunay.simplices >= len(points)).any(axis=1)] = 0
    cells = shapely.polygons(triangles)
    dry = _kept(dryness, shapely.area(cells), delaunay.neighbors, land.area)
    if not dry.any():
        return []
    owners = _owners(probes[dry], shapes) if follow_borders else np.zeros(dry.sum())
    return list(shapely.get_parts([shapely.union_all(cells[dry][owners == owner]) for owner in np.unique(owners)]))


def _rings(shapes: Array | shapely.Geometry, sizes: SizeField) -> Array:
    """The rings that are large enough to matter, the longest first."""
    rings = shapely.get_rings(shapely.get_parts(shapes))
    rings = rings[shapely.area(shapely.polygons(rings)) > 0.05 * sizes.smallest**2]
    return rings[np.argsort(-shapely.length(rings), kind="stable")]


def _corners(rings: Array, sizes: SizeField) -> Array:
    """The points that Douglas-Peucker simplification keeps, the most prominent first."""
    found = []
    halvings = int(np.ceil(np.log2(sizes.largest / sizes.smallest))) + 4
    for depth in 8 * CORNER_DEPTH * sizes.largest / 2.0 ** np.arange(halvings):
        points = shapely.get_coordinates(shapely.simplify(rings, depth))
        found.append(points[depth >= 0.99 * CORNER_DEPTH * sizes(points)])
    return np.concatenate(found)


def _lines_meeting(points: Array, land: shapely.Geometry, borders: Array, sizes: SizeField) -> Array:
    """3 where borders meet each other or the coast, 2 along the coast, and 1 along a border."""
    spots, reach = shapely.points(points), CRACK * sizes(points)
    near = np.bincount(shapely.STRtree(borders).query(spots, "dwithin", reach)[0], minlength=len(points))
    coast = land.boundary
    shapely.prepare(coast)
    coastal = shapely.dwithin(coast, spots, reach)
    return np.where(near + coastal >= 3, 3, 1 + coastal)


def _between_corners(rings: Array, corners: Array, sizes: SizeField) -> list[Array]:
    """Points about a cell apart on each stretch of ring from one corner to the next."""
    traced = shapely.segmentize(shapely.simplify(rings, CRACK * sizes.smallest), sizes.smallest / 8)
    points, ring_of = shapely.get_coordinates(traced, return_index=True)
    local = sizes(points)
    distance, nearest = KDTree(corners).query(points)
    found = []
    for rows in np.split(np.arange(len(points)), np.flatnonzero(np.diff(ring_of)) + 1):
        trace, gap = points[rows], distance[rows] / local[rows]
        cells = np.concatenate([[0], np.cumsum(np.linalg.norm(np.diff(trace, axis=0), axis=1) / local[rows[1:]])])
        closest = (gap <= np.roll(gap, 1)) | (nearest[rows] != np.roll(nearest[rows], 1))
        stops = cells[closest & (gap <= np.roll(gap, -1)) & (gap < 0.3)]
        if len(stops) == 0:
            stops = np.zeros(1)
            found.append(trace[:1])
        for start, end in itertools.pairwise([*stops, stops[0] + cells[-1]]):
            along = np.linspace(start, end, round(end - start) + 1)[1:-1] % cells[-1]
            found.append(np.column_stack([np.interp(along, cells, axis) for axis in trace.T]))
    return found


def _thinned(points: Array, spacing: Array) -> Array:
    """The points that are left when each in turn removes the later ones within its spacing."""
    tree, keep = KDTree(points), np.ones(len(points), dtype=bool)
    for index in range(len(points)):
        if keep[index]:
            near = np.array(tree.query_ball_point(points[index], spacing[index]))
            keep[near[near > index]] = False
    return points[keep]


def _kept(dryness: Array, areas: Array, neighbours: Array, land_area: float) -> Array:
    """A mask of the triangles that are mostly land, with the closest calls on the coast settled to keep the area."""
    dry = dryness > 0.5
    # A gap between neighbours leaves a few half-wet triangles; the sea and real lakes have some that are all water.
    one, other = np.repeat(np.arange(len(dry)), 3), neighbours.ravel()
    wet = (other >= 0) & ~dry[one] & ~dry[other]
    links = sparse.coo_array((np.ones(wet.sum()), (one[wet], other[wet])), shape=(len(dry), len(dry)))
    waters = connected_components(links, directed=False)[1]
    dry |= ~np.isin(waters, waters[dryness < 0.15])
    for _ in range(3):
        excess = areas[dry].sum() - land_area
        coastal = (dry[neighbours] != dry[:, None]).any(axis=1)
        doubt = np.abs(dryness - 0.5)
        close = np.flatnonzero(coastal & (dry == (excess > 0)) & (doubt < 0.25))
        close = close[np.argsort(doubt[close], kind="stable")]
        dry[close[np.cumsum(areas[close]) <= abs(excess) - AREA_SLACK * land_area]] = excess < 0
    return dry


def _owners(probes: Array, borders: Array) -> Array:
    """The region that holds the most of each triangle's probes (m, probes, 2), or -1 if none holds any."""
    region, probe = shapely.STRtree(shapely.points(probes.reshape(-1, 2))).query(borders, "contains")
    pairs, votes = np.unique(np.column_stack([probe // len(PROBES), region]), axis=0, return_counts=True)
    pairs = pairs[np.lexsort((-votes, pairs[:, 0]))]
    voted, winner = np.unique(pairs[:, 0], return_index=True)
    owners = np.full(len(probes), -1)
    owners[voted] = pairs[winner, 1]
    return owners
