"""Negative binomial noise that withstands backlogs.

A count has variance μ + (c μ)². Each region has a usual coefficient of variation, which is learnt, and each report has
its own c, which is at least the usual one and has a Pareto tail. A backlog or a missed week is then a report with a
large c, and carries little weight. All coefficients lie on one grid, so that they are summed out exactly.

This is a mixture of the `NegativeBinomial` of `inference.noise`. It cannot be a `Noise` itself, because a region's
reports share their usual coefficient, and so are not independent.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from spatial_epi.arrays import Array
from spatial_epi.inference.noise import negative_binomial_draws, negative_binomial_log_density

GRID = 0.02 * 1.6 ** np.arange(12)
SPREAD = 0.7
"""The standard deviation, among regions, of the logarithm of the usual coefficient."""


@dataclass(frozen=True, eq=False)
class RobustNoise:
    """`usual` (regions or 1, grid): the probability of each usual coefficient of variation."""

    usual: Array
    tail: float = 1.5

    @classmethod
    def around(cls, typical: Array) -> RobustNoise:
        """Lognormal about `typical` (regions,)."""
        return cls(softmax(-((np.log(GRID / typical[:, None]) / SPREAD) ** 2) / 2, axis=1))

    @property
    def _given_usual(self) -> Array:
        """(usual, grid): the probability of a report's own coefficient."""
        weights = np.triu((GRID[:, None] / GRID) ** self.tail)
        return weights / weights.sum(axis=1, keepdims=True)

    @property
    def typical(self) -> Array:
        """(regions or 1,): the mean of the usual coefficient."""
        return self.usual @ GRID

    def learn(self, data: Array, mean: Array, doubt: Array, length: Array) -> tuple[RobustNoise, Array]:
        """The noise in the light of `data` (regions, spans), and each report's probabilities (regions, spans, grid).

        `mean` is what all other reports predict for each, `doubt` the variance of its logarithm, and `length` the
        span in weeks. Missing data are NaN.
        """
        shape = 1 / (GRID**2 / length[..., None] + doubt[..., None])
        log_density = negative_binomial_log_density(np.nan_to_num(data)[..., None], mean[..., None], shape)
        density = softmax(np.where(np.isnan(data)[..., None], 0, log_density), axis=2) + 1e-200
        by_usual = density @ self._given_usual.T
        usual = softmax(np.log(self.usual) + np.log(by_usual).sum(axis=1), axis=1)
        return RobustNoise(usual, self.tail), density * ((usual[:, None] / by_usual) @ self._given_usual)

    def sample(self, mean: Array, generator: np.random.Generator) -> Array:
        """Weekly counts about `mean` (draws, regions, weeks)."""
        uniform, position = generator.random(mean.shape), np.zeros(mean.shape, np.int8)
        for below in np.cumsum(self.usual @ self._given_usual, axis=1).T[:-1]:
            position += uniform > np.repeat(below[:, None], mean.shape[2], axis=1)
        return negative_binomial_draws(mean, (1 / GRID**2)[position], generator)
