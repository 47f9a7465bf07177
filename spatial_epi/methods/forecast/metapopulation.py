"""Where a forecast is made: regions and their people, with or without a map."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from spatial_epi.arrays import Array
from spatial_epi.engines.space import Space
from spatial_epi.errors import InputError

COUNTLESS = 1e10
"""The people of a region whose population is not given: so many that the susceptible never run short."""


@dataclass(frozen=True, eq=False)
class Metapopulation:
    """`population` (regions,) on a `space` whose weights are people, so that its densities are shares of them.

    Each node has one region as its `owner`. Regions inform one another if they are `pooled`, or have `centres`
    (regions, 2) in km.
    """

    population: Array
    space: Space
    owner: Array
    centres: Array | None = None
    pooled: bool = False
    vertex: Array | None = None
    """(nodes,): on a mesh, the vertex of which each node is a part."""

    @classmethod
    def apart(cls, population: ArrayLike) -> Metapopulation:
        """Each region as one well-mixed place, fitted alone. A population may be NaN if it is unknown."""
        given = np.atleast_1d(np.asarray(population, dtype=float))
        people = _checked(np.where(np.isnan(given), COUNTLESS, given))
        return cls(people, Space(people), np.arange(len(people)))

    @classmethod
    def together(cls, population: ArrayLike) -> Metapopulation:
        """Regions with no map. They do not infect one another, but share a part of every change."""
        apart = cls.apart(population)
        return replace(apart, pooled=apart.size > 1)

    @classmethod
    def on_map(cls, population: ArrayLike, space: Space, spreading: sparse.sparray) -> Metapopulation:
        """Regions on a mesh, with the `spreading` (vertices, regions) of a `Transfer`.

        A vertex on a border becomes one node for each of its regions, so that a coarse mesh does not mix a village
        with the city next door. A share u of the density n diffuses as n ∂u/∂t = ∇·(D n ∇u), which moves infection
        and leaves the population where it is.
        """
        if space.mesh is None or space.coupling is None:
            raise InputError("A forecast on a map needs a mesh. Use `apart` for regions without one.")
        people = _checked(np.asarray(population, dtype=float))
        parts = sparse.coo_matrix(spreading)
        vertex, owner, spread = (array[parts.data > 0] for array in (parts.row, parts.col, parts.data))
        own_density = spread * people[owner]
        density = np.bincount(vertex, own_density, space.size)
        shares = sparse.csr_matrix(
            (own_density / density[vertex], (np.arange(len(vertex)), vertex)), (len(vertex), space.size)
        )
        coupling = shares @ space.coupling_through(density) @ shares.T
        centres = spreading.T @ (space.weights[:, None] * space.mesh.points)
        split = Space(own_density * space.weights[vertex], sparse.csr_matrix(coupling))
        return cls(people, split, owner, centres, vertex=vertex)

    @property
    def size(self) -> int:
        return len(self.population)

    @property
    def coupled(self) -> bool:
        return self.pooled or self.centres is not None

    @property
    def counting(self) -> sparse.csr_matrix:
        """(regions, nodes): from shares at the nodes to people by region."""
        return sparse.csr_matrix(
            (self.space.weights, (self.owner, np.arange(self.space.size))), (self.size, self.space.size)
        )


Ground = Metapopulation
"""Its public name."""


def _checked(people: Array) -> Array:
    """An empty region is given one person, since its rates per head would otherwise be undefined."""
    if not np.all(np.isfinite(people) & (people >= 0)):
        raise InputError("A forecast needs a finite population of at least 0 for every region.")
    return np.maximum(people, 1.0)
