"""From a file's coordinates to km in an equal-area projection that is centred on the map."""

from __future__ import annotations

import numpy as np
import shapely
from pyproj import CRS, Transformer
from pyproj.exceptions import ProjError

from spatial_epi.arrays import Array
from spatial_epi.errors import InputError, Note

DEGREES = "EPSG:4326"
ASK = "Set `crs` to the system that they are in (such as 'EPSG:32633'), or `km_per_unit` if the map is a drawing."


def parse_crs(crs: object, source: str) -> CRS:
    """The coordinate system that a user named."""
    try:
        return CRS.from_user_input(crs)
    except ProjError as error:
        raise InputError(f"{source}: {crs!r} is not a known coordinate system. Give one like 'EPSG:4326'.") from error


def assumed_crs(shapes: Array, source: str, notes: list[Note]) -> CRS:
    """Longitude and latitude, for a file that names no system, if its coordinates are plainly that."""
    points = shapely.get_coordinates(shapes)
    drawn = (points == points.round()).all() or (points.min(axis=0) == 0).all()
    if drawn or not _could_be_degrees(points):
        raise InputError(
            f"{source}: names no coordinate system, and its coordinates ({_extent(points)}) "
            f"are not plainly longitude and latitude. {ASK}"
        )
    notes.append(Note(f"The map names no coordinate system; {_extent(points)} was read as longitude and latitude."))
    return CRS(DEGREES)


def to_equal_area(shapes: Array, crs: CRS, source: str, notes: list[Note]) -> tuple[Array, str]:
    """The shapes in km, and the PROJ string of their new coordinates."""
    points = shapely.get_coordinates(shapes)
    misfit = InputError(f"{source}: its coordinates ({_extent(points)}) do not fit the system {crs.name!r}. {ASK}")
    if crs.is_geographic and crs.axis_info[0].unit_name.lower().startswith("degree") and not _could_be_degrees(points):
        raise misfit
    if crs.is_projected:
        if _could_be_degrees(points) and crs.axis_info[0].unit_conversion_factor < 2:
            raise misfit  # degrees under a label that says metres or feet: no real map is so small and so placed
        shapes = shapely.segmentize(shapes, np.ptp(points, axis=0).max() / 200 or 1.0)
    try:
        shapes = reproject(shapes, crs, DEGREES)
    except ProjError as error:
        raise misfit from error
    points = shapely.get_coordinates(shapes)
    if not np.isfinite(points).all():
        raise misfit

    longitude, latitude = _central_longitude(points[:, 0]), round((points[:, 1].min() + points[:, 1].max()) / 2, 1)
    reach = _degrees_from(points, longitude, latitude).max()
    if reach < 120:
        target = f"+proj=laea +lat_0={latitude:g} +lon_0={longitude:g} +datum=WGS84 +units=km +no_defs"
        shapes = shapely.transform(shapes, lambda xy: _unwrapped(xy, longitude))
    else:  # an azimuthal projection tears the far side of the globe apart
        target = "+proj=eqearth +datum=WGS84 +units=km +no_defs"
    if reach > 35:
        text = "The map spans so much of the globe that distances at its rim are off by over 5%; areas are right."
        notes.append(Note(text, warning=True))
    # A border that follows a parallel is straight in degrees and curved in km.
    return reproject(shapely.segmentize(shapes, 0.25), DEGREES, target), target


def reproject(shapes: Array, source: CRS | str, target: CRS | str) -> Array:
    """The shapes with each of their points moved from one coordinate system to another."""
    return shapely.transform(shapes, Transformer.from_crs(source, target, always_xy=True).transform, interleaved=False)


def _central_longitude(longitudes: Array) -> float:
    """The meridian opposite the widest stretch that holds no point, so that a map may cross the antimeridian."""
    ordered = np.unique(longitudes % 360)
    gaps = np.diff(ordered, append=ordered[0] + 360)
    return round(float((ordered[gaps.argmax()] + gaps.max() / 2) % 360 - 180), 1)


def _unwrapped(points: Array, longitude: float) -> Array:
    turns = np.round((points[:, 0] - longitude) / 360)
    return np.column_stack([points[:, 0] - 360 * turns, points[:, 1]])


def _degrees_from(points: Array, longitude: float, latitude: float) -> Array:
    east, north, centre = np.radians(points[:, 0] - longitude), np.radians(points[:, 1]), np.radians(latitude)
    cosine = np.sin(centre) * np.sin(north) + np.cos(centre) * np.cos(north) * np.cos(east)
    return np.degrees(np.arccos(cosine.clip(-1, 1)))


def _could_be_degrees(points: Array) -> bool:
    return bool((np.abs(points).max(axis=0) <= (360.001, 90.001)).all())


def _extent(points: Array) -> str:
    (west, south), (east, north) = points.min(axis=0), points.max(axis=0)
    return f"x from {west:.7g} to {east:.7g}, y from {south:.7g} to {north:.7g}"
