"""From regions to a mesh."""

from __future__ import annotations

import math

import numpy as np
import shapely
from numpy.typing import ArrayLike

from spatial_epi.arrays import Array
from spatial_epi.errors import InputError, Note
from spatial_epi.geometry import limits, outline
from spatial_epi.geometry.filling import fill
from spatial_epi.geometry.mesh import Mesh
from spatial_epi.geometry.rasters import PopulationRaster
from spatial_epi.geometry.regions import Regions, checked_population, listed
from spatial_epi.geometry.repair import fitted_to_area, repair
from spatial_epi.geometry.sizing import CELL_AREA, SizeField, relative_sizes, squares

DEFAULT_VERTICES = 3000
FAR = 1.5
"""A region that is off the mesh by more cells than this gets a triangle of its own."""

PATCH = np.array([(0, 1), (-math.sqrt(3) / 2, -0.5), (math.sqrt(3) / 2, -0.5)]) / math.sqrt(3)


def mesh_regions(
    regions: Regions,
    *,
    size_km: float | None = None,
    vertices: int | None = None,
    population: ArrayLike | None = None,
    grading: float = 3.0,
    follow_borders: bool = False,
    raster: PopulationRaster | None = None,
) -> Mesh:
    """Mesh the regions with no angle under 20 degrees and no edge of negative cotangent weight.

    Give either the number of `vertices` (about 3,000 by default) or `size_km`, the edge length of the largest cells.
    With a `population` (regions,), cells in crowded regions are up to `grading` times smaller than the largest.
    With a `raster`, that holds for the crowded parts of a region.
    With `follow_borders`, edges run along the borders between regions, as far as cells of this size can.
    """
    _check_settings(size_km, vertices, grading)
    people = None if population is None else checked_population(population, regions)
    relative = np.ones(len(regions)) if people is None else relative_sizes(regions.areas, people, grading)
    zones, areas = regions.shapes, regions.areas
    if raster is not None:
        side = size_km / math.sqrt(grading) if size_km else math.sqrt(areas.sum() / (vertices or DEFAULT_VERTICES))
        settled = raster.on(regions, raster.totals[raster.rows(regions)] if people is None else people)
        zones, areas, in_zones = squares(settled.points, settled.areas, settled.people, side)
        relative = relative_sizes(np.maximum(areas, side**2 / 4), in_zones, grading)
    vertices_at_1_km = float((areas / relative**2).sum() / CELL_AREA)

    def draft_at(size: float) -> _Draft:
        _check_borders(regions.shapes, size * (relative if raster is None else 1))
        return _Draft(regions.shapes, SizeField(zones, size * relative), follow_borders)

    if size_km is None:
        wanted = vertices or DEFAULT_VERTICES
        size, drafts = math.sqrt(vertices_at_1_km / wanted), []
        for _ in range(4):  # coasts and graded margins add vertices that the estimate knows nothing of
            drafts.append(draft_at(size))
            ratio = len(drafts[-1].points) / wanted
            if abs(ratio - 1) < 0.04:
                break
            size *= min(max(ratio, 0.25), 4) ** 0.54
        draft = min(drafts, key=lambda draft: abs(len(draft.points) - wanted))
    else:
        _check_size(size_km, vertices_at_1_km)
        draft = draft_at(size_km)

    points, triangles = draft.points, draft.triangles
    if len(triangles):
        points = fitted_to_area(points, triangles, draft.area, draft.sizes)
        points, triangles = repair(points, triangles, draft.on_outline, draft.sizes)
    mesh, patched = _with_far_islands(Mesh(points, triangles), regions, draft.sizes)
    return Mesh(mesh.points, mesh.triangles, _notes(mesh, regions, draft, patched), regions.crs)


class _Draft:
    """Gmsh's mesh of the redrawn outline, before repair."""

    points: Array
    triangles: Array
    on_outline: Array

    def __init__(self, shapes: Array, sizes: SizeField, follow_borders: bool) -> None:
        self.sizes = sizes
        land = outline.dissolve(shapes, self.sizes)
        self.area = min(land.area, shapely.area(shapes).sum())  # the one counts filled gaps, the other overlaps twice
        polygons = outline.redraw(land, shapes, self.sizes, follow_borders)
        nothing = np.empty((0, 2)), np.empty((0, 3), dtype=int), np.empty(0, dtype=bool)
        self.points, self.triangles, self.on_outline = fill(polygons, self.sizes) if polygons else nothing


def _check_borders(shapes: Array, sizes: Array | float) -> None:
    if (shapely.length(shapes) / sizes).sum() > limits.MAX_VERTICES:
        raise InputError(
            f"The map's borders alone would take more than the limit of {limits.MAX_VERTICES:,} vertices. "
            "Ask for larger cells, and check that the regions are areas and not lines."
        )


def _check_settings(size_km: float | None, vertices: int | None, grading: float) -> None:
    if size_km is not None and vertices is not None:
        raise InputError("The mesh has both `size_km` and `vertices` set. Give only one: each fixes the other.")
    if size_km is not None and not 0 < size_km < math.inf:
        raise InputError(f"The mesh's `size_km` is {size_km}. Give a positive length.")
    if vertices is not None and not limits.MIN_VERTICES <= vertices <= limits.MAX_VERTICES:
        raise InputError(
            f"A mesh of {vertices:,} vertices was asked for. "
            f"Ask for between {limits.MIN_VERTICES} and the limit of {limits.MAX_VERTICES:,}."
        )
    if not 1 <= grading <= limits.MAX_GRADING:
        raise InputError(f"The mesh's `grading` is {grading}. Give a ratio from 1 (uniform) to {limits.MAX_GRADING:g}.")


def _check_size(size_km: float, vertices_at_1_km: float) -> None:
    finest, coarsest = math.sqrt(vertices_at_1_km / limits.MAX_VERTICES), math.sqrt(vertices_at_1_km)
    usual = f"{math.sqrt(vertices_at_1_km / DEFAULT_VERTICES):.2g} km gives about {DEFAULT_VERTICES:,} vertices"
    if size_km < finest:
        raise InputError(
            f"Cells of {size_km:g} km would need more than the limit of {limits.MAX_VERTICES:,} vertices on this map. "
            f"Raise `size_km` above {finest:.2g}; {usual}."
        )
    if size_km > coarsest:
        raise InputError(f"A cell of {size_km:g} km is larger than the whole map. Lower `size_km`; {usual}.")


def _with_far_islands(mesh: Mesh, regions: Regions, sizes: SizeField) -> tuple[Mesh, list[str]]:
    """The mesh with one ordinary triangle on each region that lies far from the rest, and those regions' names."""
    tree = shapely.STRtree(shapely.polygons(mesh.points[mesh.triangles]))
    largest = [max(shapely.get_parts(shape), key=shapely.area) for shape in regions.shapes]
    centres = shapely.get_coordinates(shapely.point_on_surface(largest))
    local = sizes(centres)
    near = tree.query(shapely.points(centres), "dwithin", FAR * local)[0]
    patches: list[Array] = []
    names = []
    for region in np.setdiff1d(np.arange(len(regions)), near):
        centre = centres[region]
        if all(np.linalg.norm(patch - centre, axis=1).min() > FAR * local[region] for patch in patches):
            patches.append(centre + local[region] * PATCH)
            names.append(regions.names[region])
    added = len(mesh.points) + np.arange(3 * len(patches)).reshape(-1, 3)
    return Mesh(np.concatenate([mesh.points, *patches]), np.concatenate([mesh.triangles, added])), names


def _notes(mesh: Mesh, regions: Regions, draft: _Draft, patched: list[str]) -> tuple[Note, ...]:
    sizes, covered = draft.sizes, shapely.union_all(regions.shapes).area
    cells = (
        f"{sizes.largest:.3g}" if sizes.smallest == sizes.largest else f"{sizes.smallest:.3g} to {sizes.largest:.3g}"
    )
    excess = mesh.area / draft.area - 1
    text = (
        f"The mesh has {len(mesh.points):,} vertices and cells of {cells} km. Islets, lakes, gaps and straits "
        f"much narrower than a cell are smoothed away; its area differs from the map's by {excess:+.2%}."
    )
    notes = [Note(text, warning=abs(excess) > 0.05)]
    if (overlap := regions.areas.sum() - covered) > 1e-4 * covered:
        text = f"Regions overlap on {overlap:,.4g} km² ({overlap / covered:.2%} of the map), which they share."
        notes.append(Note(text, warning=overlap > 0.05 * covered))
    if patched:
        notes.append(Note(f"Small and far from other land, these have one triangle each: {listed(patched)}."))
    return tuple(notes)
