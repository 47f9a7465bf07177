"""A mesh of triangles in the plane. This module needs only NumPy and SciPy."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from spatial_epi.arrays import Array
from spatial_epi.errors import Note

ROUNDING = 1e-9
"""A cotangent weight this little below zero is a right angle, rounded."""


@dataclass(frozen=True, eq=False)
class Mesh:
    """`points` (n, 2) in km and `triangles` (m, 3) of indices into them. `crs` is that of the points, if known."""

    points: Array
    triangles: Array
    notes: tuple[Note, ...] = ()
    crs: str | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "points", np.ascontiguousarray(self.points, dtype=np.float64))
        object.__setattr__(self, "triangles", np.ascontiguousarray(self.triangles, dtype=np.int64))

    @cached_property
    def triangle_areas(self) -> Array:
        """The area of each triangle in km², (m,)."""
        return np.abs(signed_areas(self.points[self.triangles]))

    @cached_property
    def vertex_areas(self) -> Array:
        """The lumped mass in km², (n,): a third of each triangle goes to each of its vertices."""
        return np.bincount(self.triangles.ravel(), np.repeat(self.triangle_areas / 3, 3), len(self.points))

    @property
    def area(self) -> float:
        """The whole area in km²."""
        return float(self.triangle_areas.sum())

    @property
    def min_angle(self) -> float:
        """The smallest angle of any triangle, in degrees."""
        return float(np.abs(angles(self.points[self.triangles])).min())

    def refined(self) -> tuple[Mesh, sparse.csr_array]:
        """The mesh with each triangle split into four, and the matrix (fine, coarse) that interpolates onto it.

        The old vertices come first. Interpolation keeps every integral, and splitting keeps every angle; so an obtuse
        triangle gives an edge of negative weight, which the new mesh's notes report.
        """
        edges, facing = edge_table(self.triangles)
        count = len(self.points)
        halves = (np.full(edges.size, 0.5), edges.ravel(), np.arange(0, edges.size + 1, 2))
        midpoints = sparse.csr_array(halves, shape=(len(edges), count))
        prolongation = sparse.csr_array(sparse.vstack([sparse.identity(count), midpoints]))
        (a, b, c), (bc, ca, ab) = self.triangles.T, (facing + count).T
        children = np.array([[a, ab, ca], [ab, b, bc], [ca, bc, c], [bc, ca, ab]]).transpose(2, 0, 1).reshape(-1, 3)
        fine = replace(self, points=prolongation @ self.points, triangles=children)
        return replace(fine, notes=(*self.notes, *negative_weight_notes(fine))), prolongation


def signed_areas(corners: Array) -> Array:
    """Areas of triangles with corners (..., 3, 2), positive if these run anticlockwise."""
    return cross(corners[..., 1, :] - corners[..., 0, :], corners[..., 2, :] - corners[..., 0, :]) / 2


def angles(corners: Array) -> Array:
    """The angle in degrees at each of the corners (..., 3, 2), negative if they run clockwise."""
    ahead, behind = corners[..., [1, 2, 0], :] - corners, corners[..., [2, 0, 1], :] - corners
    return np.degrees(np.arctan2(cross(ahead, behind), (ahead * behind).sum(axis=-1)))


def cross(first: Array, second: Array) -> Array:
    """The cross product of plane vectors (..., 2)."""
    return first[..., 0] * second[..., 1] - first[..., 1] * second[..., 0]


def edge_table(triangles: Array) -> tuple[Array, Array]:
    """The distinct edges (e, 2), and the index (m, 3) of the edge that faces each corner of each triangle."""
    ends = np.sort(triangles[:, [[1, 2], [2, 0], [0, 1]]], axis=2).astype(np.int64)
    base = int(triangles.max(initial=0)) + 1
    keys, facing = np.unique(ends[..., 0] * base + ends[..., 1], return_inverse=True)
    return np.column_stack(np.divmod(keys, base)), facing.reshape(-1, 3)


def edge_weights(points: Array, triangles: Array) -> Array:
    """For each edge of `edge_table`, half the sum of the cotangents that face it: minus its entry in the stiffness."""
    cotangents = 1 / np.tan(np.radians(np.abs(angles(points[triangles]))))
    return np.bincount(edge_table(triangles)[1].ravel(), cotangents.ravel() / 2)


def without_unused(points: Array, triangles: Array) -> tuple[Array, Array, Array]:
    """The points that some triangle uses, the triangles renumbered to suit, and the old indices of those points."""
    used, renumbered = np.unique(triangles, return_inverse=True)
    return points[used], renumbered.reshape(-1, 3), used


def negative_weight_notes(mesh: Mesh) -> list[Note]:
    """A warning if diffusion on this mesh can make a density negative."""
    weights = edge_weights(mesh.points, mesh.triangles)
    if not (count := int((weights < -ROUNDING).sum())):
        return []
    text = (
        f"{count:,} of the mesh's {len(weights):,} edges are not Delaunay (their cotangent weight is negative), "
        "so diffusion across them need not keep densities positive."
    )
    return [Note(text, warning=True)]
