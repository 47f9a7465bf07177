"""Where people live within the regions of a map, from a GeoTIFF of people per cell such as WorldPop's or GHSL's."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from pyproj import CRS, Transformer
from pyproj.exceptions import ProjError
from scipy.spatial import KDTree

from spatial_epi.arrays import Array
from spatial_epi.errors import InputError, Note, get_extra
from spatial_epi.geometry.mesh import cross
from spatial_epi.geometry.regions import Regions, listed

SAMPLES = 250_000
"""A raster's cells are joined or divided until about so many lie on the map."""
_CELLS_AT_ONCE = 8_000_000
_MOST_SEA = 20  # times the land; a map of far-flung islands gets larger patches
_MOST_PEOPLE = 1e9  # in one cell
_GRID = 64  # lines each way, to find the part of the raster that the map covers


@dataclass(frozen=True, eq=False)
class PopulationRaster:
    """Small patches of a map: their centres `points` (patches, 2) in km, their `areas` and their `people`.

    Each lies in the region `ids[owners]`. `crs` is that of the points.
    """

    ids: tuple[str, ...]
    owners: Array
    points: Array
    areas: Array
    people: Array
    crs: str | None = None
    notes: tuple[Note, ...] = ()
    cell_area: float = 0.0
    """That of the file's own cells, in km²."""

    @property
    def totals(self) -> Array:
        """(regions,): the raster's own count of people."""
        return np.bincount(self.owners, self.people, len(self.ids))

    def rows(self, regions: Regions) -> list[int]:
        """Where each of these regions stands among its own."""
        position = {label: row for row, label in enumerate(self.ids)}
        if regions.crs != self.crs or not set(regions.ids) <= set(position):
            raise InputError("The population raster was read for another map. Read it again for this one.")
        return [position[label] for label in regions.ids]

    def on(self, regions: Regions, population: Array) -> PopulationRaster:
        """For some of its regions, in their order, each scaled to its `population`.

        A region in which the raster has nobody is settled evenly.
        """
        rows = np.full(len(self.ids), -1)
        rows[self.rows(regions)] = np.arange(len(regions))
        kept = rows[self.owners] >= 0
        owners, areas = rows[self.owners[kept]], self.areas[kept]
        people = np.where(self.totals[self.owners[kept]] > 0, self.people[kept], areas)
        people *= (population / np.bincount(owners, people))[owners]
        return replace(self, ids=regions.ids, owners=owners, points=self.points[kept], areas=areas, people=people)

    def centres(self, regions: Regions) -> Array:
        """(regions, 2): the mean place of each one's people."""
        own = self.on(regions, np.ones(len(regions)))
        return np.column_stack([np.bincount(own.owners, own.people * axis) for axis in own.points.T])


def read_raster(path: Path | str, regions: Regions, *, band: int | None = None) -> PopulationRaster:
    """The part of a GeoTIFF that lies on a map. Cells with no data hold nobody. `band` is counted from 1."""
    try:
        import rasterio
    except ImportError:
        raise InputError(f"{path}: a raster needs the package rasterio: {get_extra('raster')}") from None
    if not Path(path).is_file():
        raise InputError(f"{path}: there is no such file.")
    if regions.crs is None:
        raise InputError(f"{path}: a raster needs a map of the Earth, and this one is a drawing.")
    try:
        with warnings.catch_warnings(action="ignore", category=rasterio.errors.NotGeoreferencedWarning):
            # No other driver is tried, as some formats name further files or servers.
            source = rasterio.open(Path(path).resolve(), driver="GTiff")
        with source:
            reader = _Reader(source, regions, str(path), band)
            patches = list(reader.patches())
    except rasterio.errors.RasterioError as error:
        raise InputError(f"{path}: cannot be read as a GeoTIFF ({error.__cause__ or error}).") from None
    except ProjError:
        raise InputError(f"{path}: its coordinate system is not one of the Earth. Give it the right one.") from None
    if not any(people.any() for *_, people in patches):
        raise InputError(f"{path}: has nobody on the map. Check that it covers the same place, and its `band`.")
    owners, points, areas, people = map(np.concatenate, zip(*patches, strict=True))
    return _completed(
        PopulationRaster(regions.ids, owners, points, areas, people, regions.crs, cell_area=reader.cell_area), regions
    )


class _Reader:
    def __init__(self, source: Any, regions: Regions, name: str, band: int | None) -> None:
        if source.crs is None or source.transform.is_identity:
            raise InputError(f"{name}: does not say where on the Earth it lies. Give it a coordinate system.")
        if (band is None and source.count > 1) or not 1 <= (1 if band is None else band) <= source.count:
            raise InputError(f"{name}: has {source.count} bands. Choose one as `band`, counted from 1.")
        self._source, self._regions, self._name, self._band = source, regions, name, band or 1
        crs = CRS.from_wkt(source.crs.to_wkt())
        self._to_map = Transformer.from_crs(crs, regions.crs, always_xy=True)
        self._in_degrees, self.cell_area = crs.is_geographic, 0.0

    def patches(self) -> Iterator[tuple[Array, Array, Array, Array]]:
        """The owners, points, areas and people of those on the map, strip by strip."""
        for first_row, first_column, last_row, last_column in self._windows():
            middle = np.array([(first_row + last_row) / 2]), np.array([(first_column + last_column) / 2])
            self.cell_area = np.nan_to_num(self._placed(*middle, 1)[1][0], nan=np.inf)
            window_area = self.cell_area * (last_row - first_row) * (last_column - first_column)
            area = max(self._regions.areas.sum(), window_area / _MOST_SEA)
            side = math.sqrt(area / SAMPLES / self.cell_area) if self.cell_area < np.inf else 1.0  # in cells
            joined, parts = max(round(side), 1), max(round(1 / side), 1)
            height = joined * max(_CELLS_AT_ONCE // ((last_column - first_column) * joined * parts**2), 1)
            for top in range(first_row, last_row, height):
                people = self._blocks(((top, min(top + height, last_row)), (first_column, last_column)), joined)
                people = np.kron(people, np.full((parts, parts), parts**-2.0))
                rows, columns = (np.indices(people.shape).reshape(2, -1) + 0.5) * joined / parts
                points, areas = self._placed(top + rows, first_column + columns, joined / parts)
                owners = _owners(points, self._regions.shapes)
                kept = (owners >= 0) & (areas > 0)
                yield owners[kept], points[kept], areas[kept], people.ravel()[kept]

    def _windows(self) -> Iterator[tuple[int, int, int, int]]:
        """The rows and columns that the map covers: two sets, where it straddles the raster's seam."""
        source, shapes = self._source, self._regions.shapes
        west, south, east, north = shapely.total_bounds(shapes)
        outlines = shapely.segmentize(shapely.envelope(shapes), max(east - west, north - south) / _GRID)
        corners = shapely.get_coordinates(outlines)
        x, y = self._to_map.transform(corners[:, 0], corners[:, 1], direction="INVERSE")
        x, y = x[np.isfinite(x + y)], y[np.isfinite(x + y)]
        if self._in_degrees and len(x):
            x = (x - x[0] + 180) % 360 - 180 + x[0]
        for turn in (-360, 0, 360) if self._in_degrees else (0,):
            columns, rows = _applied(~source.transform, x + turn, y)
            first = np.floor([rows.min(initial=np.inf), columns.min(initial=np.inf)]).clip(0, source.shape)
            last = np.ceil([rows.max(initial=0), columns.max(initial=0)]).clip(0, source.shape)
            if (last > first).all():
                yield int(first[0]), int(first[1]), int(last[0]), int(last[1])

    def _blocks(self, window: tuple[tuple[int, int], tuple[int, int]], side: int) -> Array:
        """The people in squares of so many cells."""
        source, band = self._source, self._band
        stored = np.ma.masked_invalid(source.read(band, window=window, masked=True))
        cells = (stored.astype(float) * source.scales[band - 1] + source.offsets[band - 1]).filled(0)
        for odd in cells[(cells < 0) | (cells > _MOST_PEOPLE)][:1]:
            raise InputError(
                f"{self._name}: has a cell of {odd:g} people. If that stands for no data, say so in the file, "
                f"as by `rio edit-info --nodata {odd:g}`."
            )
        for axis in (0, 1):
            cells = np.add.reduceat(cells, np.arange(0, cells.shape[axis], side), axis=axis)
        return cells

    def _placed(self, rows: Array, columns: Array, side: float) -> tuple[Array, Array]:
        """The centres (n, 2) on the map of squares of so many cells, and their areas in km²."""
        centre, across, down = (
            np.column_stack(self._to_map.transform(*(_applied(self._source.transform, columns + right, rows + below))))
            for right, below in ((0, 0), (side / 100, 0), (0, side / 100))
        )
        with np.errstate(invalid="ignore"):  # where a point is off the Earth
            return centre, np.abs(cross(across - centre, down - centre)) * 100**2


def _applied(affine: Any, x: Array, y: Array) -> tuple[Array, Array]:
    """Written out, since the operator for this differs between versions of the package affine."""
    return affine.a * x + affine.b * y + affine.c, affine.d * x + affine.e * y + affine.f


def _owners(points: Array, shapes: Array) -> Array:
    """The region of each point, or -1."""
    order = np.argsort(points[:, 0])
    x, y = points[order].T
    owners = np.full(len(points), -1)
    for region, (west, south, east, north) in enumerate(shapely.bounds(shapes)):
        near = np.arange(*np.searchsorted(x, [west, east]))
        near = near[(y[near] >= south) & (y[near] <= north)]
        owners[order[near[shapely.intersects_xy(shapes[region], x[near], y[near])]]] = region
    return owners


def _completed(raster: PopulationRaster, regions: Regions) -> PopulationRaster:
    """With a single patch for each region that has none or nobody, and notes on those that it says too little of."""
    covered, patch = np.bincount(raster.owners, raster.areas, len(regions)), float(np.median(raster.areas))
    whole, kept = np.flatnonzero(raster.totals == 0), raster.totals[raster.owners] > 0
    points = shapely.get_coordinates(shapely.centroid(regions.shapes[whole]))
    distance, nearest = KDTree(raster.points).query(points)
    within_a_patch = (covered[whole] == 0) & (distance < 2 * math.sqrt(patch))
    people = within_a_patch * (raster.people / raster.areas)[nearest] * regions.areas[whole]
    raster = replace(
        raster,
        owners=np.append(raster.owners[kept], whole),
        points=np.vstack([raster.points[kept], points]),
        areas=np.append(raster.areas[kept], regions.areas[whole]),
        people=np.append(raster.people[kept], people),
    )

    def named(mask: Array) -> str:
        return listed([regions.names[row] for row in np.flatnonzero(mask)])

    text = f"The population raster has cells of {math.sqrt(raster.cell_area):.2g} km."
    notes, empty = [Note(text, float(raster.people.sum().round()))], raster.totals == 0
    if empty.any():
        notes.append(
            Note(f"The raster has nobody in {named(empty)}. Any people there are spread evenly.", warning=True)
        )
    rim = 0.5 * shapely.length(regions.shapes) * math.sqrt(patch)  # the most that patches on a border might miss
    if (partial := ~empty & (covered < 0.98 * regions.areas - rim)).any():
        notes.append(
            Note(f"The raster covers only part of {named(partial)}; the rest is taken as empty.", warning=True)
        )
    return replace(raster, notes=tuple(notes))
