"""Smooth densities on a mesh from people by region. Each holds exactly the people that it was given."""

from __future__ import annotations

import math

import numpy as np
import shapely
from numpy.typing import ArrayLike
from scipy.spatial.distance import cdist

from spatial_epi.arrays import Array
from spatial_epi.errors import InputError
from spatial_epi.geometry.mesh import Mesh
from spatial_epi.geometry.overlap import shapes_on, transfer
from spatial_epi.geometry.regions import Regions, by_region

BLOCK = 2_000_000
"""The most kernel values that are held at once."""


def gaussian_density(regions: Regions, mesh: Mesh, people: ArrayLike) -> Array:
    """People per km² at the vertices, as a Gaussian on each region's centroid with variance area / 4π.

    This is equation (25) of Jha, Cao and Oden (2020), but each Gaussian is scaled to hold its region's people on the
    mesh and not on the whole plane. `people` is (regions,) or (k, regions); the result is (vertices,) or (k, vertices).
    """
    counts = by_region(people, len(regions), "count of people")
    centres = shapely.get_coordinates(shapely.centroid(shapes_on(mesh, regions)))
    variances = regions.areas / (4 * math.pi)
    density = np.zeros((*counts.shape[:-1], len(mesh.points)))
    for rows in _blocks(np.arange(len(regions)), len(mesh.points)):
        squares = cdist(centres[rows], mesh.points, "sqeuclidean")
        # Measured from the nearest vertex, even a Gaussian much narrower than a cell cannot underflow everywhere.
        bells = np.exp((squares.min(axis=1, keepdims=True) - squares) / (2 * variances[rows, None]))
        density += counts[..., rows] @ (bells / (bells @ mesh.vertex_areas)[:, None])
    return density


def smoothed_density(regions: Regions, mesh: Mesh, people: ArrayLike, width_km: float) -> Array:
    """People per km² at the vertices: uniform in each region, then blurred by a Gaussian of deviation `width_km`.

    This is equation (56) of Wang et al. (2020), which divides by the part of the Gaussian that is on the map. That
    keeps a uniform density uniform but not the total, so the result is scaled to hold the people given.
    `people` is (regions,) or (k, regions); the result is (vertices,) or (k, vertices).
    """
    if not 0 < width_km < math.inf:
        raise InputError(f"The smoothing width is {width_km} km. Give a positive length.")
    at_vertices = transfer(regions, mesh).spread(people) * mesh.vertex_areas
    density = np.empty_like(at_vertices)
    x = mesh.points[:, 0]
    for rows in _blocks(np.argsort(x), len(x)):
        near = np.flatnonzero((x >= x[rows[0]] - 8 * width_km) & (x <= x[rows[-1]] + 8 * width_km))
        kernel = np.exp(-0.5 * (cdist(mesh.points[near], mesh.points[rows]) / width_km) ** 2)
        density[..., rows] = at_vertices[..., near] @ kernel / (mesh.vertex_areas[near] @ kernel)
    wanted, held = at_vertices.sum(axis=-1), density @ mesh.vertex_areas
    return density * np.divide(wanted, held, out=np.ones_like(held), where=held != 0)[..., None]


def _blocks(rows: Array, columns: int) -> list[Array]:
    return np.array_split(rows, min(len(rows), math.ceil(len(rows) * columns / BLOCK)))
