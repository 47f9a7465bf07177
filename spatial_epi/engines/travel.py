"""Travel between the regions of any space. Travellers run the risk of the places that they visit, and come home.

A contact flow whose rate per head is λ(x) takes the people at x at the rate

    (1 - m a(x)) λ(x) + m Σ_r homes(x, r) Σ_s shares(r, s) Σ_y visited(s, y) λ(y),

where m is the model's travel strength, and a(x) is the same sum with 1 in place of λ. Each of the three sums is a
sparse product, so a step costs as much as there are nodes and flows.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from spatial_epi.arrays import Array
from spatial_epi.errors import InputError


@dataclass(frozen=True, eq=False)
class Trips:
    """`shares` (periods × regions, regions): the share of each region's people who are in each other on one day.

    A new period begins on each of the days `breaks`. The rows of `homes` (nodes, regions) say whose a node's people
    are, and those of `visited` (regions, nodes) where a region's visitors go; all sum to one. With `distances` in km,
    one for each stored entry of the shares, a region's travellers are shared out again in proportion to share over
    distance to the power of the model's travel decay.
    """

    shares: sparse.csr_matrix
    homes: sparse.csr_matrix
    visited: sparse.csr_matrix
    breaks: Sequence[float] = ()
    distances: Array | None = None

    def __post_init__(self) -> None:
        nodes, regions = self.homes.shape
        if self.visited.shape != (regions, nodes) or self.shares.shape != ((len(self.breaks) + 1) * regions, regions):
            raise InputError(
                f"Trips among {regions} regions on {nodes} nodes, with {len(self.breaks)} breaks, cannot have shares "
                f"of shape {self.shares.shape} and visited nodes of shape {self.visited.shape}."
            )
        if not (np.all(np.diff(self.breaks) > 0) and np.all(np.isfinite(self.shares.data) & (self.shares.data >= 0))):
            raise InputError("Trips need breaks in increasing order, and shares that are finite and at least 0.")
        if self.distances is not None and not (
            np.shape(self.distances) == (self.shares.nnz,) and all(self.distances > 0)
        ):
            raise InputError(f"Give a positive distance for each of the {self.shares.nnz:,} flows.")

    @classmethod
    def of_mixing(cls, mixing: sparse.csr_matrix) -> Trips:
        """Those of a network, whose nodes are its regions."""
        elsewhere = sparse.csr_matrix(mixing - sparse.diags(mixing.diagonal()))
        elsewhere.eliminate_zeros()
        identity = sparse.identity(mixing.shape[0], format="csr")
        return cls(elsewhere, identity, identity)

    @property
    def regions(self) -> int:
        return self.shares.shape[1]

    @cached_property
    def away(self) -> Array:
        """(periods, regions): the share of the people who travel."""
        return np.asarray(self.shares.sum(axis=1)).reshape(-1, self.regions)

    @cached_property
    def log_distances(self) -> Array:
        return np.zeros(self.shares.nnz) if self.distances is None else np.log(self.distances)

    def period(self, days: Array | float) -> Array:
        """That which holds just after each of the days."""
        return np.searchsorted(self.breaks, days, side="right")

    def flows(self, period: int, decay: float) -> tuple[sparse.csr_matrix, sparse.csr_matrix]:
        """(regions, regions): the shares in one period, and their derivative in the decay."""
        rows = self.shares.indptr[period * self.regions : (period + 1) * self.regions + 1]
        entries, origin = slice(rows[0], rows[-1]), np.repeat(np.arange(self.regions), np.diff(rows))
        logs = self.log_distances[entries]
        pull = self.shares.data[entries] * np.exp(-decay * logs)
        chance = pull / np.maximum(np.bincount(origin, pull), np.finfo(float).tiny)[origin]
        shares = chance * self.away[period][origin]
        slopes = shares * (np.bincount(origin, chance * logs)[origin] - logs)
        pattern, shape = (self.shares.indices[entries], rows - rows[0]), (self.regions, self.regions)
        return sparse.csr_matrix((shares, *pattern), shape), sparse.csr_matrix((slopes, *pattern), shape)
