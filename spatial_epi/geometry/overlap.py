"""Moving people between regions and the vertices of a mesh, by exact areas of overlap."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import shapely
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.spatial import KDTree

from spatial_epi.arrays import Array
from spatial_epi.errors import InputError, Note
from spatial_epi.geometry.mesh import Mesh, cross
from spatial_epi.geometry.rasters import PopulationRaster
from spatial_epi.geometry.regions import Regions, by_region, checked_population, listed

FAR = 5.0
"""A region that is off the mesh by more cells than this was not what the mesh was made for."""
_EMPTY = 1e-6  # of its region's density: empty land keeps so much, and thus an owner


@dataclass(frozen=True, eq=False)
class Transfer:
    """The two ways between regions and vertices. Neither makes or loses anybody.

    `counting` (regions, vertices) is in km²: `counting @ density` is people by region, and its columns sum to the
    vertex areas. `spreading` (vertices, regions) is the density that one person in each region makes.
    """

    counting: sparse.csr_array
    spreading: sparse.csr_array
    notes: tuple[Note, ...] = ()

    def spread(self, people: ArrayLike) -> Array:
        """People per km² at the vertices, from people by region, (regions,) or (k, regions)."""
        return (self.spreading @ by_region(people, self.spreading.shape[1], "count of people").T).T

    def count(self, density: ArrayLike) -> Array:
        """People by region, from people per km² at the vertices, (vertices,) or (k, vertices)."""
        return (self.counting @ np.asarray(density, dtype=float).T).T


def transfer(
    regions: Regions, mesh: Mesh, population: ArrayLike | None = None, *, raster: PopulationRaster | None = None
) -> Transfer:
    """The transfer between these regions and this mesh.

    A vertex near a border belongs to several regions. They share it by area or, given a `population` (regions,), by
    the people that each puts there. Then counting the spread population gives it back exactly, and a small county is
    not credited with the people of the city next door.
    A region's people are spread evenly over it, or as in a `raster`.
    """
    people = None if population is None else checked_population(population, regions)
    shapes = shapes_on(mesh, regions)
    overlaps, notes = _attached(_overlaps(shapes, mesh), shapes, mesh, regions, people)
    if raster is not None:
        overlaps = _settled(overlaps, raster.on(regions, regions.areas), mesh)
    shares = _scaled_rows(overlaps, 1 / overlaps.sum(axis=1))
    # A region with nobody in it keeps a vanishing claim, so that it has the vertices that no other region wants.
    claims = overlaps if people is None else _scaled_rows(shares, np.maximum(people, 1e-14 * people[people > 0].min()))

    unclaimed = np.flatnonzero(claims.sum(axis=0) == 0)
    vertex, region = shapely.STRtree(shapes).query_nearest(shapely.points(mesh.points[unclaimed]), all_matches=False)
    claims = claims + sparse.csr_array((np.ones(len(vertex)), (region, unclaimed[vertex])), shape=claims.shape)
    if (outside := mesh.vertex_areas[unclaimed].sum() / mesh.area) > 0.01:
        text = f"{outside:.0%} of the mesh lies in no region; it starts empty and is counted with the nearest one."
        notes.append(Note(text, warning=True))
    return Transfer(
        counting=sparse.csr_array(_scaled_rows(claims.T, mesh.vertex_areas / claims.sum(axis=0)).T),
        spreading=_scaled_rows(shares.T, 1 / mesh.vertex_areas),
        notes=tuple(notes),
    )


def shapes_on(mesh: Mesh, regions: Regions) -> Array:
    """The regions' shapes in the coordinates of the mesh, which may have been made from a larger or smaller map."""
    return _in_crs_of(mesh, regions.shapes, regions.crs)


def _in_crs_of(mesh: Mesh, shapes: Array, crs: str | None) -> Array:
    if mesh.crs is None or crs is None or mesh.crs == crs:
        return shapes
    from spatial_epi.geometry.projection import parse_crs, reproject

    moved = reproject(shapes, crs, parse_crs(mesh.crs, "The mesh"))
    return shapely.make_valid(moved, method="structure", keep_collapsed=False)


def _scaled_rows(matrix: sparse.sparray, factors: Array) -> sparse.csr_array:
    return sparse.csr_array(matrix.multiply(factors[:, None]))


def _overlaps(shapes: Array, mesh: Mesh) -> sparse.csr_array:
    """The integral in km² of each vertex's hat function over each region, (regions, vertices)."""
    cells = shapely.polygons(mesh.points[mesh.triangles])
    pieces, region_of = _small_pieces(shapes)
    shapely.prepare(pieces)
    piece, cell = shapely.STRtree(cells).query(pieces, "intersects")
    common = cells[cell]
    cut = ~shapely.contains_properly(pieces[piece], common)
    common[cut] = shapely.intersection(pieces[piece[cut]], common[cut])
    areas = shapely.area(common)
    real = areas > 1e-12 * np.minimum(mesh.triangle_areas[cell], shapely.area(pieces)[piece])
    piece, cell, common, areas = piece[real], cell[real], common[real], areas[real]

    # A hat function is linear in a triangle, so its integral is the area times its value at the centroid.
    hats = _hats(mesh, cell, shapely.get_coordinates(shapely.centroid(common)))
    integrals = areas[:, None] * hats / hats.sum(axis=1, keepdims=True)
    where = np.repeat(region_of[piece], 3), mesh.triangles[cell].ravel()
    return sparse.csr_array((integrals.ravel(), where), shape=(len(shapes), len(mesh.points)))


def _hats(mesh: Mesh, cells: Array, points: Array) -> Array:
    """(points, 3): in proportion to the hat functions of a triangle's corners, at a point within it."""
    arms = mesh.points[mesh.triangles[cells]] - points[:, None]
    return np.abs(cross(arms[:, [1, 2, 0]], arms[:, [2, 0, 1]]))


def _settled(overlaps: sparse.csr_array, raster: PopulationRaster, mesh: Mesh) -> sparse.csr_array:
    """The overlaps, each times the raster's mean density under that hat function in that region, which averages 1.

    People beyond the mesh's redrawn coast go to the nearest vertex. A region that is one patch stays as it is.
    """
    spots = _in_crs_of(mesh, shapely.points(raster.points), raster.crs)
    points = shapely.get_coordinates(spots)
    cell, patch = shapely.STRtree(spots).query(shapely.polygons(mesh.points[mesh.triangles]), "intersects")
    patch, first = np.unique(patch, return_index=True)
    hats = _hats(mesh, cell[first], points[patch])
    where = np.repeat(patch, 3), mesh.triangles[cell[first]].ravel()
    under = sparse.csr_array(((hats / hats.sum(axis=1, keepdims=True)).ravel(), where), (len(points), len(mesh.points)))
    divided = np.bincount(raster.owners) > 1
    off = np.setdiff1d(np.flatnonzero(divided[raster.owners]), patch)
    beside = sparse.csr_array((np.ones(len(off)), (off, KDTree(mesh.points).query(points[off])[1])), under.shape)

    def by_region(amounts: Array, hats: sparse.csr_array) -> sparse.csr_array:
        patches = sparse.csr_array((amounts, (raster.owners, np.arange(len(points)))), (len(raster.ids), len(points)))
        return patches @ hats

    pairs = overlaps.tocoo()
    people, areas = (by_region(each, under)[pairs.row, pairs.col] for each in (raster.people, raster.areas))
    # A hat that holds no patch takes the density of its region's nearest, unless the raster ends before it.
    apart = 10 * np.ptp(np.vstack([points, mesh.points]))
    tree = KDTree(np.column_stack([points, apart * raster.owners]))
    distance, nearest = tree.query(np.column_stack([mesh.points[pairs.col], apart * pairs.row]))
    reach = 2 * np.sqrt(raster.areas[nearest] + mesh.vertex_areas[pairs.col])
    guess = (raster.people / raster.areas)[nearest] * (distance < reach)
    density = np.where(divided[pairs.row], np.maximum(np.divide(people, areas, out=guess, where=areas > 0), _EMPTY), 1)
    return sparse.csr_array((pairs.data * density, pairs.coords), pairs.shape) + by_region(raster.people, beside)


def _small_pieces(shapes: Array) -> tuple[Array, Array]:
    """The shapes in pieces of few points, and the shape of each. Clipping costs as much as the whole piece is long."""
    pieces, owner = shapely.get_parts(shapes, return_index=True)
    for _ in range(12):
        large = shapely.get_num_coordinates(pieces) > 1000
        if not large.any():
            break
        west, south, east, north = shapely.bounds(pieces[large]).T
        across, up = (west, (west + east) / 2, east), (south, (south + north) / 2, north)
        boxes = [shapely.box(across[i], up[j], across[i + 1], up[j + 1]) for i in (0, 1) for j in (0, 1)]
        quarters, source = shapely.get_parts(shapely.intersection(pieces[large], boxes).ravel(), return_index=True)
        areal = shapely.area(quarters) > 0
        pieces = np.concatenate([pieces[~large], quarters[areal]])
        owner = np.concatenate([owner[~large], np.tile(owner[large], 4)[source[areal]]])
    return pieces, owner


def _attached(
    overlaps: sparse.csr_array, shapes: Array, mesh: Mesh, regions: Regions, people: Array | None
) -> tuple[sparse.csr_array, list[Note]]:
    """The overlaps, with each region that misses the mesh put at the nearest vertex."""
    missed = np.flatnonzero(overlaps.sum(axis=1) == 0)
    if len(missed) == 0:
        return overlaps, []
    largest = [max(shapely.get_parts(shape), key=shapely.area) for shape in shapes[missed]]
    distance, nearest = KDTree(mesh.points).query(shapely.get_coordinates(shapely.point_on_surface(largest)))
    far = distance > FAR * np.sqrt(3 * mesh.vertex_areas[nearest])
    if far.sum() > len(regions) / 2:
        raise InputError(
            f"{far.sum():,} of the {len(regions):,} regions lie far off the mesh. "
            "Give a mesh in the same km coordinates as the map, or let one be made from the map."
        )
    notes = []
    for group, where, warning in ((~far, "just off", False), (far, "far off", True)):
        if group.any():
            names = listed([regions.names[region] for region in missed[group]])
            text = f"These lie {where} the mesh, so their people are put at its nearest vertex: {names}."
            notes.append(Note(text, None if people is None else float(people[missed[group]].sum()), warning))
    return overlaps + sparse.csr_array((regions.areas[missed], (missed, nearest)), shape=overlaps.shape), notes
