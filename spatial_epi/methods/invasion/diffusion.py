"""Where the cases of each region give rise to others, if infection diffuses on the mesh for a generation."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from spatial_epi.arrays import Array
from spatial_epi.experiment.domain import Domain


class Diffusion:
    """A share u of the density n diffuses as n ∂u/∂t = ∇·(D n ∇u), for two exponential stays that last `days` in all.

    Regions that share a vertex meet only through its edges, so that a coarse mesh does not mix a village with the city
    next door. Those who never leave a vertex thus keep their own region's rate, and the others take the vertex's.
    """

    def __init__(self, domain: Domain, people: Array, days: float) -> None:
        space, self._stay = domain.space, days / 2
        living = sparse.csr_matrix(domain.transfer.spreading.multiply(space.weights[:, None]).multiply(people))
        self._people = np.maximum(np.asarray(living.sum(axis=1)).ravel(), 1e-12)
        self._to_vertices = sparse.csr_matrix(sparse.diags(1 / self._people) @ living)
        self._to_regions = sparse.csr_matrix(sparse.diags(1 / np.asarray(living.sum(axis=0)).ravel()) @ living.T)
        coupling = space.coupling_through(self._people / space.weights)
        self._leaving = np.asarray(coupling.sum(axis=1)).ravel()
        self._stiffness = sparse.csc_matrix(sparse.diags(self._leaving) - coupling)

    def at(self, mobility: float) -> Callable[[Array], Array]:
        """The map of rates per head (batch, regions), for a diffusivity in km² per day."""
        spread, people = mobility * self._stay, self._people[:, None]
        matrix = sparse.csc_matrix(sparse.diags(self._people) + spread * self._stiffness)
        solve = splu(matrix, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}).solve
        never_left = (self._people / (self._people + spread * self._leaving)) ** 2

        def diffused(rates: Array) -> Array:
            start = self._to_vertices @ rates.T
            moved = solve(people * solve(people * start)) - never_left[:, None] * start
            return np.maximum(self._to_regions @ moved, 0).T + self._to_regions @ never_left * rates

        return diffused
