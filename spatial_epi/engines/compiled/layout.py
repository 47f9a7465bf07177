"""A simulation as the flat arrays that a kernel reads: the struct `Setup` of interface.h."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from spatial_epi.arrays import Array
from spatial_epi.engines.simulation import Simulation
from spatial_epi.engines.travel import Trips


def setup_fields(simulation: Simulation, grid: Array | None = None) -> dict[str, Any]:
    """The fields of `Setup` that follow from the simulation; a `Sparse` is a tuple of three arrays."""
    space, grid = simulation.space, simulation.grid() if grid is None else grid
    coupling = sparse.csr_matrix((space.size, space.size)) if space.coupling is None else space.coupling
    # Neighbours on the map become neighbours in memory.
    order = reverse_cuthill_mckee(coupling, symmetric_mode=True) if coupling.nnz else np.arange(space.size)
    slot = np.full(len(grid), -1)
    slot[np.searchsorted(grid, simulation.times)] = np.arange(len(simulation.times))
    source, basis = _coefficients(simulation, grid, order)
    return {
        "nodes": space.size,
        "intervals": len(grid) - 1,
        "times": len(simulation.times),
        "observables": len(simulation.outputs),
        "places": simulation.counting.shape[0],
        "coefficients": len(source),
        "mass": space.weights[order].astype(float),
        "given": simulation.given[order],
        "edges": _triple((sparse.diags(0.5 / space.weights) @ coupling).tocsr()[order][:, order]),
        "counting": _triple(simulation.counting[:, order]),
        "observed": simulation.model.weights_of(simulation.outputs),
        "grid": grid,
        "slot": slot,
        "basis": basis,
        "source": source,
        **(_travel_fields(simulation.trips, grid, order) if simulation.trips else {}),
    }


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


def _coefficients(simulation: Simulation, grid: Array, order: Array) -> tuple[Array, tuple[Array, Array, Array]]:
    """Where each coefficient comes from, and the basis functions that are alive on each interval.

    On an interval a basis function is the quadratic through its ends and its middle. That is exact for steps, lines and
    parabolas, and of the scheme's own order for anything smooth.
    """
    intervals, parameters = len(grid) - 1, len(simulation.forms)
    sources, rows, columns, quadratics = [np.empty(0, int)], [np.empty(0, int)], [np.empty(0, int)], [np.empty((0, 3))]
    offset = 0
    for index, form in enumerate(simulation.forms.values()):
        left = middle = right = np.ones((intervals, 1))
        if form.time:
            left, middle = form.time.matrix(grid[:-1]), form.time.matrix((grid[:-1] + grid[1:]) / 2)
            right = form.time.matrix(grid[1:], before=True)
        curvature = 2 * (left + right) - 4 * middle
        quadratic = np.stack([left, right - left - curvature, curvature], axis=-1)
        interval, function = np.nonzero(quadratic.any(axis=-1))
        nodes = order if form.space else np.zeros(1, int)
        rows.append(interval * parameters + index)
        columns.append(offset + function * len(nodes))
        quadratics.append(quadratic[interval, function])
        sources.append((offset + np.arange(left.shape[1])[:, None] * len(nodes) + nodes).ravel())
        offset += len(sources[-1])
    row = np.concatenate(rows)
    by_row = np.argsort(row, kind="stable")
    starts = np.searchsorted(row[by_row], np.arange(intervals * parameters + 1))
    return np.concatenate(sources), (starts, np.concatenate(columns)[by_row], np.concatenate(quadratics)[by_row])
