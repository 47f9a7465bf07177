"""The gamma-distributed delay from an event to its report, which every observation model uses.

The incubation period of `models.incubation` is not one of these: Safta et al. (2020) take it from patients' records as
lognormal, with uncertain parameters of its own.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import gammainc

from spatial_epi.arrays import Array

_SHORTEST = 1e-12  # days; stands for a mean of 0


@dataclass(frozen=True, eq=False)
class Delay:
    """`mean` is in days, a number or (batch, 1). The standard deviation is `spread` times it; 0 makes all equal."""

    mean: float | Array
    spread: float = 0.0

    def arrived(self, lags: Array) -> Array:
        """The share of the events that are reported within each of the `lags`, in days."""
        return self._gamma_distribution(lags, extra_shape=0)

    def overdue(self, lags: Array) -> tuple[Array, Array]:
        """E max(lag - delay, 0), which is the integral of `arrived`, and its derivative in the mean."""
        length_biased = self._gamma_distribution(lags, extra_shape=1)
        excess = lags * self.arrived(lags) - self.mean * length_biased
        return np.where(np.greater_equal(self.mean, 0), excess, np.nan), -length_biased

    def daily_matrix(self, days: int) -> Array:
        """(days, days): the share of each day's events (columns), taken at noon, that is reported on each day.

        Events before the first day are taken to have come at that day's rate.
        """
        lags = np.arange(days)[:, None] - np.arange(days)
        arrived = self.arrived(lags + 0.5)
        arrived[:, 0] = 1
        return -np.diff(arrived, axis=1, append=0)

    def _gamma_distribution(self, lags: Array, extra_shape: int) -> Array:
        if not self.spread:
            return (lags > self.mean).astype(float)
        shape = self.spread**-2
        return gammainc(shape + extra_shape, shape * np.maximum(lags, 0) / np.maximum(self.mean, _SHORTEST))
