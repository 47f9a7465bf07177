"""Predictive checks: where the data fall among a prediction's draws."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from spatial_epi.arrays import Array
from spatial_epi.experiment.calendar import Date, as_date
from spatial_epi.experiment.domain import Level
from spatial_epi.prediction.prediction import Prediction, at_level, dates_of

PIT_BINS = 10


@dataclass(frozen=True, eq=False)
class PredictiveCheck:
    """Of one observable at one level. `pit` (dates, places) is the probability integral transform of each datum.

    Ties are split at random, so it is uniform if the data are like the draws, even for small counts (Czado, Gneiting
    and Held 2009). It is NaN where there is no datum.
    """

    name: str
    level: Level
    pit: Array

    @property
    def counts(self) -> int:
        return int(np.isfinite(self.pit).sum())

    def coverage(self, width: float, axis: int | None = None) -> Array:
        """The share of the data in the central interval of this probability: of all, or along an `axis`."""
        inside, known = np.abs(self.pit - 0.5) <= width / 2, np.isfinite(self.pit).sum(axis=axis)
        return inside.sum(axis=axis) / np.where(known, known, np.nan)

    @property
    def histogram(self) -> Array:
        """(PIT_BINS,): the share of the data in each tenth."""
        return np.histogram(self.pit[np.isfinite(self.pit)], PIT_BINS, (0, 1))[0] / max(self.counts, 1)


def check_prediction(prediction: Prediction, after: Date | None = None, *, seed: int = 0) -> list[PredictiveCheck]:
    """For each fitted observable and each level that has data: on all their dates, or on those `after` one."""
    generator, checks = np.random.default_rng(seed), []
    for name, draws in prediction.draws.items():
        if not draws.attrs["fitted_level"] or name not in prediction.observed:
            continue
        observed = prediction.observed[name]
        dates, ours, theirs = np.intersect1d(dates_of(draws), dates_of(observed), return_indices=True)
        kept = slice(None) if after is None else dates > as_date(after)
        for level in prediction.levels:
            values, data = at_level(draws, level)[:, ours[kept]], at_level(observed, level)[theirs[kept]]
            ranks = (values < data).sum(axis=0) + generator.random(data.shape) * ((values == data).sum(axis=0) + 1)
            pit = np.where(np.isnan(data) | np.isnan(values[0]), np.nan, ranks / (len(values) + 1))
            checks.append(PredictiveCheck(name, level, pit))
    return [check for check in checks if check.counts]
