"""A domain's shapes and mesh in the coordinates of the page's map, where y points down."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import shapely

from spatial_epi.arrays import Array
from spatial_epi.experiment.domain import Domain
from spatial_epi.geometry.projection import reproject

_UNITS_ACROSS = 8000
_TOLERANCE = 2.0  # units: under a pixel until the map is enlarged five times


@dataclass(frozen=True)
class Frame:
    """A box of `width` by `height` units, whose top left `corner` is in km."""

    corner: tuple[float, float]
    units_per_km: float
    width: float
    height: float

    @classmethod
    def around(cls, domain: Domain) -> Frame:
        shapes = domain.boundaries.shapes if domain.boundaries else _points(domain)
        left, bottom, right, top = shapely.total_bounds(shapes)
        scale = _UNITS_ACROSS / max(right - left, top - bottom)
        return cls((left, top), scale, round(scale * (right - left)), round(scale * (top - bottom)))

    def outlines(self, shapes: Array) -> dict[str, Array]:
        """The `points` of all `rings`, where each ring and each of the `shapes` begins, and a spot for each name."""
        placed = shapely.simplify(shapely.transform(shapes, self._placed), _TOLERANCE)
        _, points, (rings, *owners) = shapely.to_ragged_array(placed)
        first_rings = owners[0][owners[1]] if len(owners) == 2 else owners[0]
        spots = np.full((len(shapes), 2), np.nan)
        spots[~shapely.is_empty(placed)] = shapely.get_coordinates(shapely.point_on_surface(placed))
        return {"points": points.round(), "rings": rings, "shapes": first_rings, "spots": spots.round()}

    def vertices(self, domain: Domain) -> Array:
        """(vertices, 2)."""
        return self._placed(shapely.get_coordinates(_points(domain))).round()

    def _placed(self, points: Array) -> Array:
        return (points - self.corner) * [self.units_per_km, -self.units_per_km]


def _points(domain: Domain) -> Array:
    """The mesh's vertices, in the map's own projection."""
    assert domain.mesh is not None
    points, source = shapely.points(domain.mesh.points), domain.mesh.crs
    target = domain.boundaries.crs if domain.boundaries else None
    return reproject(points, source, target) if source and target and source != target else points
