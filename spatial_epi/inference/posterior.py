"""Draws from a posterior, and whether to believe them."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from spatial_epi.arrays import Array

MAX_RHAT = 1.01
MIN_ESS = 400


@dataclass(frozen=True, eq=False)
class Posterior:
    """`points` are (chains, draws, size), in the problem's coordinates; particles stand as one chain.

    `figures` are the method's own results, fit for JSON, such as `acceptance` or `log_evidence`; for Markov chains they
    include `max_rhat` and `min_ess`. `arrays` are its larger results, and `warnings` what a reader must be told.
    """

    points: Array
    method: str
    figures: dict[str, Any] = field(default_factory=dict)
    arrays: dict[str, Array] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()

    @property
    def flat(self) -> Array:
        """(chains × draws, size)."""
        return self.points.reshape(-1, self.points.shape[-1])

    def subset(self, count: int) -> Array:
        """Up to `count` draws (count, size), spread evenly over chains and time."""
        total = len(self.flat)
        return self.flat[np.arange(min(count, total)) * total // min(count, total)]


def convergence(draws: Array) -> tuple[Array, Array]:
    """ArviZ's rank-normalised split R-hat, and the lesser of its bulk and tail effective sample sizes.

    `draws` are (chains, draws, quantities). A quantity that never moved gets an infinite R-hat and no effective draws.
    """
    from arviz_stats.base import array_stats

    series = np.moveaxis(draws, -1, 0)
    with np.errstate(all="ignore"):
        rhat = array_stats.rhat(series)
        ess = np.minimum(array_stats.ess(series), array_stats.ess(series, method="tail", prob=(0.05, 0.95)))
    stuck = (np.ptp(draws, axis=1) == 0).all(axis=0) | np.isnan(rhat) | np.isnan(ess)
    return np.where(stuck, np.inf, rhat), np.where(stuck, 0.0, ess)
