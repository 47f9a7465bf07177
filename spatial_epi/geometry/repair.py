"""Making a mesh fit for an explicit scheme: no thin triangle, no needlessly short edge, no negative weight.

Edges are flipped and vertices are nudged until the triangles are acute, or as near to it as they will go. What still
breaks a promise after that is cut away, so the promises hold on any map.
"""

from __future__ import annotations

import numpy as np

from spatial_epi.arrays import Array
from spatial_epi.geometry.mesh import ROUNDING, angles, edge_table, edge_weights, signed_areas, without_unused
from spatial_epi.geometry.sizing import SizeField

MIN_ANGLE = 20.0
"""The promise, in degrees."""

# What nudging aims for, in degrees and in cells.
SMALL_ANGLE, LARGE_ANGLE, SHORT_EDGE = 30.0, 87.0, 0.6
CROWDED = 0.55
"""An edge of fewer cells than this loses a vertex, if it has one to spare."""

COAST_SHIFT = 0.1
ROUNDS = 30
FREE_ROUNDS = 6
"""The rounds in which the vertices of the outline stay where they are."""

_COMPASS = np.array([(np.cos(turn), np.sin(turn)) for turn in np.arange(8) * np.pi / 4])
STEPS = np.concatenate([np.zeros((1, 2)), 0.01 * _COMPASS, 0.04 * _COMPASS, 0.12 * _COMPASS])
"""The moves that are tried for a vertex, in cells. The first is to stay."""


def fitted_to_area(points: Array, triangles: Array, area: float, sizes: SizeField) -> Array:
    """The points with the whole coast moved in or out, by at most COAST_SHIFT cells, so as to enclose `area` km²."""
    facing = edge_table(triangles)[1]
    coastal = np.bincount(facing.ravel())[facing] == 1
    starts, ends = triangles[:, [1, 2, 0]][coastal], triangles[:, [2, 0, 1]][coastal]
    gradient = np.zeros_like(points)  # of the area, with respect to each point
    for end in (starts, ends):
        np.add.at(gradient, end, (points[ends] - points[starts]) @ np.array([(0, -0.5), (0.5, 0)]))
    deficit = area - signed_areas(points[triangles]).sum()
    lengths = np.linalg.norm(gradient, axis=1, keepdims=True)
    outward = sizes(points)[:, None] * np.divide(gradient, lengths, out=np.zeros_like(points), where=lengths > 0)
    moves = np.clip(deficit / (gradient * outward).sum(), -COAST_SHIFT, COAST_SHIFT) * outward
    while (
        spoilt := (angles((points + moves)[triangles]).min(axis=1) < MIN_ANGLE) & moves[triangles].any(axis=(1, 2))
    ).any():
        moves[triangles[spoilt]] = 0
    return points + moves


def repair(points: Array, triangles: Array, on_outline: Array, sizes: SizeField) -> tuple[Array, Array]:
    """Points and anticlockwise triangles with no angle under MIN_ANGLE and no edge of negative weight."""
    points, local = points.copy(), sizes(points)
    triangles = _flipped(points, triangles)
    for round_ in range(ROUNDS):
        if round_ % 3 == 1 and round_ < ROUNDS - 6:
            triangles = _flipped(points, _decluttered(points, triangles, on_outline, local))
        corners, cell = points[triangles], local[triangles].mean(axis=1)
        movable = np.zeros(len(points), dtype=bool)
        movable[triangles[_faults(corners, cell) > 0]] = True
        movable &= ~on_outline
        if round_ >= FREE_ROUNDS:
            shape = angles(corners)
            urgent = (shape.max(axis=1) > 90) | (shape.min(axis=1) < MIN_ANGLE + 3)
            urgent |= _lengths(corners).min(axis=1) < CROWDED * cell
            if not urgent.any():
                break
            movable[triangles[urgent]] = True
        _nudge(points, triangles, movable, local)
        triangles = _flipped(points, triangles)
    while (unfit := _unfit(points, triangles)).any():
        triangles = triangles[~unfit]
    return without_unused(points, triangles)[:2]


def _decluttered(points: Array, triangles: Array, on_outline: Array, local: Array) -> Array:
    """The triangles without inner vertices that crowd a neighbour, or have only four angles and so an obtuse one."""
    edges = edge_table(triangles)[0]
    degrees = np.bincount(edges.ravel(), minlength=len(points))
    lengths = np.linalg.norm(points[edges[:, 0]] - points[edges[:, 1]], axis=1)
    crowded = edges[lengths < CROWDED * local[edges].mean(axis=1)]
    surplus = degrees <= 4
    surplus[np.where(on_outline[crowded[:, 0]], crowded[:, 1], crowded[:, 0])] = True
    surplus &= ~on_outline
    near = surplus[triangles].any(axis=1)
    patch = triangles[near]
    for vertex in np.flatnonzero(surplus).tolist():
        star = (patch == vertex).any(axis=1)
        if not surplus[vertex] or not star.any():
            continue
        neighbours = np.setdiff1d(patch[star], vertex)
        fans = [_merged_into(heir, vertex, patch[star]) for heir in neighbours]
        best = max(fans, key=lambda fan: angles(points[fan]).min())
        if angles(points[best]).min() > 5:
            patch = np.concatenate([patch[~star], best])
            surplus[neighbours] = False
    return np.concatenate([triangles[~near], patch])


def _merged_into(heir: int, vertex: int, star: Array) -> Array:
    """The triangles around a vertex once a neighbour has taken its place."""
    rest = star[(star != heir).all(axis=1)]
    return np.where(rest == vertex, heir, rest)


def _faults(corners: Array, cell: Array) -> Array:
    """How far triangles (..., 3, 2) fall short of the aims: zero for a good one, infinite for one turned over."""
    shape = angles(corners)
    lengths = _lengths(corners) / cell[..., None]
    excess = (
        np.maximum(SMALL_ANGLE - shape, 0) ** 2
        + np.maximum(shape - LARGE_ANGLE, 0) ** 2
        + 100 * np.maximum(shape - 89.5, 0)
        + np.maximum(100 * (SHORT_EDGE - lengths), 0) ** 2
    )
    return np.where(shape.min(axis=-1) > 0, excess.sum(axis=-1), np.inf)


def _lengths(corners: Array) -> Array:
    return np.linalg.norm(corners - corners[..., [1, 2, 0], :], axis=-1)


def _nudge(points: Array, triangles: Array, movable: Array, local: Array) -> None:
    """Give each movable vertex, in place, the step that most lessens the faults of the triangles around it."""
    waiting = movable.copy()
    rank = np.random.default_rng(0).permutation(len(points))
    while waiting.any():
        triangles = triangles[waiting[triangles].any(axis=1)]
        # Vertices that share no triangle can move at once: take those that outrank their waiting neighbours.
        ranks = np.where(waiting[triangles], rank[triangles], -1)
        moving = waiting.copy()
        moving[triangles[ranks < ranks.max(axis=1, keepdims=True)]] = False
        row, corner = np.nonzero(moving[triangles])
        vertices, slot = np.unique(triangles[row, corner], return_inverse=True)
        moves = local[vertices, None, None] * STEPS
        trials = np.repeat(points[triangles[row], None].swapaxes(1, 2), len(STEPS), axis=1)
        trials[np.arange(len(row)), :, corner] += moves[slot]
        faults = np.zeros((len(vertices), len(STEPS)))
        np.add.at(faults, slot, _faults(trials, local[triangles[row]].mean(axis=1, keepdims=True)))
        points[vertices] += moves[np.arange(len(vertices)), faults.argmin(axis=1)]
        waiting &= ~moving


def _flipped(points: Array, triangles: Array) -> Array:
    """The Delaunay triangulation of the same points within the same outline, by Lawson's flips."""
    triangles = triangles.copy()
    while True:
        facing = edge_table(triangles)[1].ravel()
        wrong = (edge_weights(points, triangles) < -ROUNDING / 2) & (np.bincount(facing) == 2)
        if not wrong.any():
            return triangles
        corners = np.flatnonzero(wrong[facing])
        touched: set[int] = set()
        for one, other in corners[np.argsort(facing[corners], kind="stable")].reshape(-1, 2):
            if touched.isdisjoint(pair := (one // 3, other // 3)):
                touched.update(pair)
                apex, start, end = np.roll(triangles[one // 3], -(one % 3))
                across = triangles[other // 3, other % 3]
                triangles[list(pair)] = (apex, start, across), (apex, across, end)


def _unfit(points: Array, triangles: Array) -> Array:
    """A mask of the triangles that are too thin, or that face an edge of negative weight with an obtuse angle."""
    shape = angles(points[triangles])
    negative = edge_weights(points, triangles)[edge_table(triangles)[1]] < -ROUNDING / 2
    return ((shape < MIN_ANGLE) | (negative & (shape > 90))).any(axis=1)
