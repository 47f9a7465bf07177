"""How large a cell should be at each place."""

from __future__ import annotations

import numpy as np
import shapely
from scipy.spatial import KDTree

from spatial_epi.arrays import Array

GROWTH = 0.2
"""The most that the cell size grows for each km from a finer region. Gentle growth keeps triangles well shaped."""

CELL_AREA = np.sqrt(3) / 2
"""The area that a vertex has in a lattice of equilateral triangles with sides of 1."""


def relative_sizes(areas: Array, population: Array, grading: float) -> Array:
    """Each region's cell size as a share of the largest, between 1 / grading and 1.

    Size goes as density to the power -1/3. The finest cells go to the densest fifth of the people, so that one tiny,
    crowded region does not set the scale for all the rest.
    """
    density = population / areas
    order = np.argsort(density)
    crowded = density[order][np.searchsorted(np.cumsum(population[order]), 0.8 * population.sum())]
    sizes = np.maximum(density / crowded, grading**-3.0).clip(max=1) ** (-1 / 3)
    return sizes / sizes.max()


def squares(points: Array, areas: Array, people: Array, side: float) -> tuple[Array, Array, Array]:
    """The squares of a grid that hold any of some patches, with the land and the people in each."""
    side = max(side, 3 * float(np.sqrt(np.median(areas))))
    corners, square = np.unique(np.floor(points / side), axis=0, return_inverse=True)
    boxes = shapely.box(*(side * corners).T, *(side * (corners + 1)).T)
    return boxes, np.bincount(square.ravel(), areas), np.bincount(square.ravel(), people)


class SizeField:
    """The edge length in km that is wanted at any point: its region's, or less near a finer region."""

    def __init__(self, shapes: Array, sizes: Array) -> None:
        self.largest = float(sizes.max())
        self.smallest = float(sizes.min())
        # Regions are put in a few classes of size, so that a query costs one search for each class.
        steps = int(np.ceil(np.log(self.largest / self.smallest) / np.log(1.2)))
        ladder = np.geomspace(self.largest, self.smallest, steps + 1)
        rungs = np.abs(np.log(sizes[:, None] / ladder)).argmin(axis=1)
        self._classes = []
        for rung in np.unique(rungs[rungs > 0]):
            area = shapely.union_all(shapely.simplify(shapes[rungs == rung], ladder[rung] / 10))
            shapely.prepare(area)
            rim = KDTree(shapely.get_coordinates(shapely.segmentize(area, ladder[rung] / 2)))
            self._classes.append((ladder[rung], area, rim))

    def __call__(self, points: Array) -> Array:
        """Sizes (n,) at points (n, 2)."""
        sizes = np.full(len(points), self.largest)
        for size, area, rim in self._classes:
            distance = rim.query(points, distance_upper_bound=(self.largest - size) / GROWTH)[0]
            distance[shapely.contains_xy(area, points)] = 0
            sizes = np.minimum(sizes, size + GROWTH * distance)
        return sizes
