"""The COVID-19 Forecast Hub's baseline: no change, give or take the changes of the past."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from spatial_epi.arrays import Array
from spatial_epi.data.counts import Counts
from spatial_epi.data.weeks import by_period, forecast_period
from spatial_epi.errors import InputError
from spatial_epi.experiment.calendar import Date, as_date
from spatial_epi.experiment.observations import Observations
from spatial_epi.prediction.forecasting import check_sizes, weekly_prediction
from spatial_epi.prediction.hubverse import HUB_QUANTILES, quantile_table
from spatial_epi.prediction.prediction import Prediction

BASELINE = "baseline"
_WALKS = 2000
_STRATA = np.arange(201) / 200
"""Draws at these probabilities have the Hubs' quantiles exactly."""


@dataclass(frozen=True)
class BaselineForecast:
    """The `ForecastMethod` against which others are scored: each table's last weekly count, and a random walk.

    It is made for each region alone. Its draws are evenly spaced quantiles, so they cannot be added up.
    """

    weeks: int = 4

    def __post_init__(self) -> None:
        check_sizes(weeks=self.weeks)

    def __call__(self, observations: Observations, date: Date | None = None, seed: int = 0) -> Prediction:
        names = [name for name in observations.names if not observations.raw(name).is_census]
        if not names:
            raise InputError("The baseline needs a table of new counts or running totals.")
        tables = {name: observations.by_region(name) for name in names}
        date = as_date(date or max(table.dates[-1] for table in tables.values()))
        reference = forecast_period(table.until(date) for table in tables.values()).end(date)
        draws = {name: baseline(_history(table, reference), self.weeks, _STRATA) for name, table in tables.items()}
        return weekly_prediction(observations, date, {name: each.swapaxes(1, 2) for name, each in draws.items()})


def baseline_table(counts: Mapping[str, Counts], date: np.datetime64, horizons: int = 4) -> pd.DataFrame:
    """The baseline's quantiles for the weeks after `date`, from the counts up to it."""
    quantiles = {name: baseline(_history(table, date), horizons) for name, table in counts.items()}
    return quantile_table(BASELINE, next(iter(counts.values())).regions, date, quantiles)


def baseline(history: Array, horizons: int = 4, probabilities: Sequence[float] | Array = HUB_QUANTILES) -> Array:
    """Quantiles (probabilities, regions, horizons), from weekly counts (regions, weeks) that may have gaps.

    It is the last count plus h independent draws from the weekly changes and their negatives, cut off at zero. Each
    draw comes with its mirror image, so that the median is exactly that count.
    """
    generator, levels = np.random.default_rng(0), np.array(probabilities)
    shares = (np.array([generator.permutation(_WALKS) for _ in range(horizons)]) + 0.5) / _WALKS
    ranks = np.minimum((np.abs(2 * levels - 1) * _WALKS).astype(int), _WALKS - 1)
    quantiles = np.full((len(levels), len(history), horizons), np.nan)
    for region, counts in enumerate(history):
        changes = np.diff(counts)
        changes = changes[~np.isnan(changes)]
        if changes.size:
            both = np.sort([*changes, *-changes])
            walks = np.interp(shares, np.linspace(0, 1, len(both)), both).cumsum(axis=0)
            reach = np.sort(np.abs(walks), axis=1)[:, ranks]
            last = max(counts[~np.isnan(counts)][-1], 0)
            quantiles[:, region] = np.maximum(last + np.sign(levels - 0.5) * reach, 0).T
    return quantiles


def _history(counts: Counts, date: np.datetime64) -> Array:
    return by_period(counts.until(date), date)[1]
