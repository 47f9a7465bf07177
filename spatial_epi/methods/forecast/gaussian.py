"""Exact Gaussian inference for many regions that each have a vector of unknowns and share a few patterns.

Given the shared patterns the regions are independent, so the cost grows only linearly with their number. That is
why the default forecaster has a Laplace approximation and priors of its own: in `inference.laplace`, thousands of
regions with their own trends would need a rank, and a number of adjoint solves, in the tens of thousands.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import combinations_with_replacement

import numpy as np

from spatial_epi.arrays import Array


@dataclass(frozen=True, eq=False)
class Component:
    """One independent part of a prior on (regions, unknowns), with covariance `root` `root`ᵀ among the unknowns.

    With `loading` (regions,) each region has a copy of its own, of that size. With (regions, patterns), the regions
    share one copy for each pattern. The data may revise its size if it is `adaptive`: each region's apart,
    unless it is shared.
    """

    root: Array
    loading: Array
    adaptive: bool = False

    @property
    def shared(self) -> bool:
        return self.loading.ndim == 2

    @property
    def shape(self) -> tuple[int, int]:
        """That of its standard normal coordinates."""
        return self.loading.shape[-1], self.root.shape[1]

    def apply(self, coordinates: Array) -> Array:
        """(batch, *shape) -> (batch, regions, unknowns)."""
        loaded = self.loading @ coordinates if self.shared else self.loading[:, None] * coordinates
        return (loaded.reshape(-1, self.shape[1]) @ self.root.T).reshape(*loaded.shape[:2], -1)


class Conditioned:
    """A zero-mean prior, seen through `jacobian` (regions, data, unknowns) with independent noise of `variance`."""

    def __init__(self, terms: Sequence[Component], jacobian: Array, variance: Array) -> None:
        self._terms, self._jacobian, self._variance = terms, jacobian, variance
        self._seen = [jacobian @ term.root for term in terms]
        covariance = variance[:, :, None] * np.eye(variance.shape[1])
        for term, seen in zip(terms, self._seen, strict=True):
            if not term.shared:
                covariance += term.loading[:, None, None] ** 2 * (seen @ seen.swapaxes(1, 2))
        self._own = np.linalg.inv(covariance)

        # Woodbury's identity brings in the shared terms, through the posterior covariance of their coordinates.
        self._shared = [k for k, term in enumerate(terms) if term.shared]
        ends = np.cumsum([0, *(np.prod(terms[k].shape) for k in self._shared)])
        self._where = {k: slice(ends[n], ends[n + 1]) for n, k in enumerate(self._shared)}
        self._weighted = {k: self._own @ self._seen[k] for k in self._shared}
        precision = np.eye(ends[-1])
        for a, b in combinations_with_replacement(self._shared, 2):
            block = np.tensordot(self._pairs(a, b), self._seen[a].swapaxes(1, 2) @ self._weighted[b], (0, 0))
            precision[self._where[a], self._where[b]] += block.swapaxes(1, 2).reshape(np.prod(terms[a].shape), -1)
            precision[self._where[b], self._where[a]] = precision[self._where[a], self._where[b]].T
        self._covariance = np.linalg.inv(precision)

    def mean(self, data: Array) -> Array:
        """(batch, regions, data) -> (batch, regions, unknowns)."""
        return self._unknowns(self._coordinates(data))

    def deviations(self, draws: int, generator: np.random.Generator, correlation: float = 0.0) -> Array:
        """(draws, regions, unknowns): draws from the posterior less its mean, by Matheron's rule.

        Regions that share no term can be drawn with a `correlation`, which leaves each one's own distribution alone.
        """

        def normal(regions: int, size: int) -> Array:
            if not correlation:
                return generator.standard_normal((draws, regions, size))
            common = np.sqrt(correlation) * generator.standard_normal((draws, 1, size))
            return common + np.sqrt(1 - correlation) * generator.standard_normal((draws, regions, size))

        prior = self._unknowns([normal(*term.shape) for term in self._terms])
        noise = np.sqrt(self._variance) * normal(*self._variance.shape)
        return prior - self.mean(_each(self._jacobian, prior) + noise)

    def left_out(self, data: Array) -> tuple[Array, Array]:
        """The mean and variance, without noise, of each datum (regions, data) given all the others."""
        precision = np.einsum("rii->ri", self._precision)
        return data - self._weigh(data[None])[0] / precision, np.maximum(1 / precision - self._variance, 0)

    def evidence(self, data: Array) -> dict[int, tuple[Array, Array]]:
        """For each adaptive term: its fitted coordinates' sum of squares, and how many the data determine.

        The two agree on average if the term has the right size. They are by region, unless it is shared.
        """
        found = {}
        for k, (term, (fitted,)) in enumerate(zip(self._terms, self._coordinates(data[None]), strict=True)):
            if term.adaptive and term.shared:
                left = np.trace(self._covariance[self._where[k], self._where[k]])
                found[k] = (fitted**2).sum(), fitted.size - left
            elif term.adaptive:
                determined = (self._seen[k] * (self._precision @ self._seen[k])).sum(axis=(1, 2))
                found[k] = (fitted**2).sum(axis=1), term.loading**2 * determined
        return found

    @cached_property
    def _precision(self) -> Array:
        """(regions, data, data): the diagonal blocks of the precision of all the data."""
        precision = self._own.copy()
        for a, b in combinations_with_replacement(self._shared, 2):
            block = self._covariance[self._where[a], self._where[b]]
            block = block.reshape(*self._terms[a].shape, *self._terms[b].shape)
            local = np.tensordot(self._pairs(a, b), block, ((1, 2), (0, 2)))
            part = self._weighted[a] @ local @ self._weighted[b].swapaxes(1, 2)
            precision -= part if a == b else part + part.swapaxes(1, 2)
        return precision

    def _pairs(self, a: int, b: int) -> Array:
        return self._terms[a].loading[:, :, None] * self._terms[b].loading[:, None]

    def _weigh(self, data: Array) -> Array:
        """The precision of all the data, times each row of a batch."""
        weights = _each(self._own, data)
        if self._shared:
            pulled = [self._terms[k].loading.T @ _each(self._seen[k].swapaxes(1, 2), weights) for k in self._shared]
            fitted = np.hstack([part.reshape(len(data), -1) for part in pulled]) @ self._covariance
            for k, part in zip(self._shared, pulled, strict=True):
                weights -= _each(
                    self._weighted[k], self._terms[k].loading @ fitted[:, self._where[k]].reshape(part.shape)
                )
        return weights

    def _coordinates(self, data: Array) -> list[Array]:
        weights = self._weigh(data)
        pulled = [_each(seen.swapaxes(1, 2), weights) for seen in self._seen]
        return [
            term.loading.T @ pull if term.shared else term.loading[:, None] * pull
            for term, pull in zip(self._terms, pulled, strict=True)
        ]

    def _unknowns(self, coordinates: Sequence[Array]) -> Array:
        return reduce(np.add, (term.apply(part) for term, part in zip(self._terms, coordinates, strict=True)))


def _each(matrices: Array, vectors: Array) -> Array:
    """Each region's matrix (regions, m, n) times its vectors (batch, regions, n)."""
    return (vectors.swapaxes(0, 1) @ matrices.swapaxes(1, 2)).swapaxes(0, 1)
