"""A simulation as the flat arrays that a kernel reads: the struct `Setup` of interface.h."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from spatial_epi.arrays import Array
from spatial_epi.engines.compiled.kernel import Lanes
from spatial_epi.engines.compiled.schemes import schemes
from spatial_epi.engines.simulation import Simulation
from spatial_epi.engines.travel import Trips

_SORTED_TOGETHER = 128


class Parts(NamedTuple):
    """Nodes that are the parts of a mesh's vertices in each region: each one's `vertex` and `region`, (nodes,).

    Fields then have a value for each of the `regions`. Two parts must be coupled as their vertices are, times each
    one's share of its vertex's weight.
    """

    vertex: Array
    region: Array
    regions: int


def setup_fields(
    simulation: Simulation, lanes: Lanes, grid: Array | None = None, parts: Parts | None = None
) -> dict[str, Any]:
    """The fields of `Setup` that follow from the simulation, for vectors that are filled in this way.

    A struct is a tuple. The last vector of nodes is filled up with copies, which have no mass and are no neighbours.
    """
    space, width, grid = simulation.space, lanes.nodes, simulation.grid() if grid is None else grid
    coupling = sparse.csr_matrix((space.size, space.size)) if space.coupling is None else space.coupling
    edges = (sparse.diags(0.5 / space.weights) @ coupling).tocsr()
    if parts:
        order, joins, pools = _pooled(edges, space.weights, parts.vertex)
        pools["owner"], regions = parts.region[order], parts.regions
    else:
        order, pools = _order(coupling, np.ones(space.size) if simulation.model.diffusion else None), {}
        regions = space.size
    filled = np.pad(order, (0, -space.size % width), mode="edge")
    edges = edges[filled][:, order]
    entries = edges.tocoo()
    slot = np.full(len(grid), -1)
    slot[np.searchsorted(grid, simulation.times)] = np.arange(len(simulation.times))
    source, basis = _coefficients(simulation, grid, np.arange(regions) if parts else filled, regions, width)
    return {
        "nodes": len(filled) // width,
        "intervals": len(grid) - 1,
        "times": len(simulation.times),
        "observables": len(simulation.outputs),
        "places": simulation.counting.shape[0],
        "coefficients": len(source) // width,
        "columns": sum(math.prod(form.shape(regions)) for form in simulation.forms.values()),
        "schemes": tuple((len(each.table), each.reach, each.table) for each in schemes()),
        "mass": np.pad(space.weights[order].astype(float), (0, len(filled) - space.size)),
        "given": simulation.given[filled].T,
        "edges": _sliced(joins if parts else edges, lanes),
        "lead": 1 + int(np.abs(entries.col // width - entries.row // width).max(initial=0)),
        **pools,
        "counting": _triple(simulation.counting[:, order]),
        "observed": simulation.model.weights_of(simulation.outputs),
        "grid": grid,
        "slot": slot,
        "basis": basis,
        "source": source,
        **(_travel_fields(simulation.trips, grid, order) if simulation.trips else {}),
    }


def _order(coupling: sparse.csr_matrix, kinds: Array | None = None) -> Array:
    """Neighbours on the map become neighbours in memory. Runs of one kind and degree keep the loops predictable."""
    order = reverse_cuthill_mckee(coupling, symmetric_mode=True) if coupling.nnz else np.arange(coupling.shape[0])
    if kinds is None:
        return order
    degrees, windows = np.diff(coupling.indptr), np.arange(len(order)) // _SORTED_TOGETHER
    return order[np.lexsort((kinds[order], degrees[order], windows))]


def _pooled(edges: sparse.csr_matrix, mass: Array, vertex: Array) -> tuple[Array, sparse.csr_matrix, dict[str, Array]]:
    """The order of the parts, the edges among their vertices, and each part's `vertex` and `share` in that order."""
    _, first_parts, vertex, counts = np.unique(vertex, return_index=True, return_inverse=True, return_counts=True)
    joins = edges[first_parts] @ sparse.csr_matrix((np.ones(len(vertex)), (np.arange(len(vertex)), vertex)))
    vertices = _order(joins, counts)
    place = np.argsort(vertices)[vertex]
    order, share = np.argsort(place, kind="stable"), mass / np.bincount(vertex, mass)[vertex]
    return order, joins[vertices][:, vertices], {"vertex": place[order], "share": share[order]}


def _sliced(matrix: sparse.csr_matrix, lanes: Lanes) -> tuple[Array, Array, Array]:
    """Rows in groups that fill a vector, with their entries side by side. A column is an offset among doubles.

    Zeros make each row as long as the longest of its group.
    """
    width = lanes.nodes
    starts, columns, values = _triple(matrix)
    lengths = np.diff(starts)
    group_starts = np.append(0, np.cumsum(lengths.reshape(-1, width).max(axis=1)))
    row = np.repeat(np.arange(len(lengths)), lengths)
    places = (group_starts[row // width] + np.arange(len(row)) - starts[row]) * width + row % width
    all_columns = np.repeat(np.arange(0, len(lengths), width), width * np.diff(group_starts))
    all_values = np.zeros(len(all_columns))
    all_columns[places], all_values[places] = columns, values
    return group_starts, lanes.sets * all_columns, all_values


def _travel_fields(trips: Trips, grid: Array, order: Array) -> dict[str, Any]:
    return {
        "regions": trips.regions,
        "periods": len(trips.away),
        "period": trips.period(grid[:-1]),
        "homes": _triple(trips.homes[order]),
        "visited": _triple(trips.visited[:, order]),
        "trips": (trips.shares.indptr, trips.shares.indices, trips.shares.data.astype(float)),
        "away": trips.away.astype(float),
        "log_distance": trips.log_distances,
    }


def _triple(matrix: sparse.csr_matrix) -> tuple[Array, Array, Array]:
    matrix = matrix.sorted_indices()
    return matrix.indptr, matrix.indices, matrix.data.astype(float)


def _coefficients(
    simulation: Simulation, grid: Array, owners: Array, regions: int, width: int
) -> tuple[Array, tuple[Array, Array, Array]]:
    """Where each coefficient comes from, and the basis functions that are alive on each interval.

    On an interval a basis function is the quadratic through its ends and its middle. That is exact for steps, lines and
    parabolas, and of the scheme's own order for anything smooth.
    """
    intervals, parameters = len(grid) - 1, len(simulation.forms)
    sources, rows, columns, quadratics = [np.empty(0, int)], [np.empty(0, int)], [np.empty(0, int)], [np.empty((0, 3))]
    offset = filled = 0
    for index, form in enumerate(simulation.forms.values()):
        left = middle = right = np.ones((intervals, 1))
        if form.time:
            left, middle = form.time.matrix(grid[:-1]), form.time.matrix((grid[:-1] + grid[1:]) / 2)
            right = form.time.matrix(grid[1:], before=True)
        curvature = 2 * (left + right) - 4 * middle
        quadratic = np.stack([left, right - left - curvature, curvature], axis=-1)
        interval, function = np.nonzero(quadratic.any(axis=-1))
        nodes, size = (owners, regions) if form.space else (np.zeros(width, int), 1)
        rows.append(interval * parameters + index)
        columns.append((filled + function * len(nodes)) // width)
        quadratics.append(quadratic[interval, function])
        sources.append((offset + np.arange(left.shape[1])[:, None] * size + nodes).ravel())
        offset, filled = offset + left.shape[1] * size, filled + len(sources[-1])
    row = np.concatenate(rows)
    by_row = np.argsort(row, kind="stable")
    starts = np.searchsorted(row[by_row], np.arange(intervals * parameters + 1))
    return np.concatenate(sources), (starts, np.concatenate(columns)[by_row], np.concatenate(quadratics)[by_row])
