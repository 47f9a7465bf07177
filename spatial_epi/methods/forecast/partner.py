"""The statistical partner: gradient-boosted trees that learn, from all places' past, what follows such counts.

Training on every place and on related histories at once is the lesson of Ray, Wang, Wolfinger and Reich (2025,
doi:10.1016/j.epidem.2024.100810). One set of trees gives the centre of the change to come and another its spread. The
errors that size the intervals are those on years that the trees did not see.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy

from spatial_epi.arrays import Array
from spatial_epi.methods.forecast.features import SEASON_YEARS, Features
from spatial_epi.methods.forecast.series import Series

WEIGHTS = {1.5: 0.0, 2.0: 0.5, 2.5: 0.6}
"""By the years of counts. Until it has seen the same season twice, the partner is worse than the model."""
ROWS = 40_000
"""About so many examples are drawn, however long the tables are."""
LEAST_ROWS = 150
FOLDS = 4
NEAR = 4
"""Horizons up to this one have trees of their own, so that asking for more does not change them."""
_TAIL = 0.01
"""The rarest errors are of outbreaks from nothing. Lent to large places, they would swamp the upper tail of a sum."""
_TREES: dict[str, Any] = {
    "feature_fraction": 0.5,
    "max_bin": 63,
    "num_threads": 1,
    "deterministic": True,
    "force_col_wise": True,
    "verbose": -1,
}
_CENTRE = _TREES | {"objective": "huber", "alpha": 1.5, "learning_rate": 0.08, "num_leaves": 24, "min_data_in_leaf": 40}
_SPREAD = _TREES | {"objective": "gamma", "learning_rate": 0.1, "num_leaves": 8, "min_data_in_leaf": 200}


def usual_weight(series: Series, histories: Sequence[Series]) -> float:
    """The partner's share of a forecast.

    Histories count once the series has the half a year to a year that shows its own scale.
    """
    years = max(each.years for each in (series, *histories))
    return float(np.interp(years, list(WEIGHTS), list(WEIGHTS.values())) * np.clip(2 * series.years - 1, 0, 1))


class _Examples(NamedTuple):
    rows: Array
    changes: Array
    folds: Array
    own: Array


class Partner:
    """Trained on a `series` and related `histories`, to forecast up to so many `periods` after the series' last."""

    def __init__(self, series: Series, histories: Sequence[Series], periods: int) -> None:
        seasonal = max(each.years for each in (series, *histories)) > SEASON_YEARS
        self._tables = [Features(each, source, seasonal) for source, each in enumerate((series, *histories))]
        bands = [range(1, NEAR + 1), range(NEAR + 1, periods + 1)]
        self._bands = [self._trained(horizons) for horizons in bands if horizons]

    @property
    def trained(self) -> bool:
        """Whether there was enough to learn from."""
        return bool(np.isfinite(self._bands[0][0]).any())

    def quantiles(self, probabilities: Array, steps: Array) -> Array:
        """Counts at `probabilities` (draws, regions, horizons), for horizons so many periods ahead, whole or not.

        They are NaN for a region whose last count is unknown, and where there was too little to learn from.
        """
        own, levels = self._tables[0], []
        centres, spreads = (np.hstack([np.zeros((len(own.level), 1)), *(b[k] for b in self._bands)]) for k in (0, 1))
        for column, step in enumerate(steps):
            share = np.maximum(1 - np.abs(np.arange(centres.shape[1]) - step), 0)
            used, errors = share > 0, self._bands[int(step > NEAR)][2]
            error = np.interp(probabilities[..., column], (np.arange(len(errors)) + 0.5) / len(errors), errors)
            levels.append(own.level[:, -1] + centres[:, used] @ share[used] + error * (spreads[:, used] @ share[used]))
        return own.counts(np.stack(levels, axis=2))

    def _trained(self, horizons: range) -> tuple[Array, Array, Array]:
        """The centre and spread (regions, horizons) of the change to come, and past errors in units of their spread."""
        import lightgbm

        own, (rows, changes, folds, is_own) = self._tables[0], self._examples(horizons)
        latest = np.broadcast_to(np.arange(own.level.shape[1]) == own.level.shape[1] - 1, own.level.shape)
        if is_own.sum() < LEAST_ROWS or len(np.unique(folds)) < 2:
            unknown = np.full((len(latest), len(horizons)), np.nan)
            return unknown, unknown, np.zeros(1)
        wanted = np.vstack([own.rows(horizon, latest) for horizon in horizons])
        unit = np.median(np.abs(changes)) + 1e-3
        data = lightgbm.Dataset(rows, changes / unit, params=_CENTRE, free_raw_data=False).construct()
        errors, centres = changes / unit, []
        for fold in np.unique(folds):
            trees = lightgbm.train(
                _CENTRE | {"seed": int(fold)}, data.subset(np.flatnonzero(folds != fold).tolist()), 100
            )
            errors[folds == fold] -= trees.predict(rows[folds == fold])
            centres.append(trees.predict(wanted))
        trees = lightgbm.train(_SPREAD, lightgbm.Dataset(rows, np.abs(errors) + 0.02), 60)
        centre, spread = (
            unit * np.sqrt(horizons) * np.reshape(each, (len(horizons), -1)).T
            for each in (np.mean(centres, axis=0), trees.predict(wanted))
        )
        return centre, spread, np.sort(errors[is_own] / trees.predict(rows[is_own]))

    def _examples(self, horizons: range) -> _Examples:
        """Each table gives as many. A change is divided by the root of its horizon, so that all are of one size."""
        generator, parts = np.random.default_rng(0), []
        for table in self._tables:
            folds = np.broadcast_to(_folds(table.series), table.level.shape)
            for horizon in horizons:
                change = table.change(horizon)
                known = np.isfinite(change)
                share = ROWS / len(self._tables) / len(horizons) / max(known.sum(), 1)
                chosen = known & (generator.random(known.shape) < share)
                own = np.full(chosen.sum(), table is self._tables[0])
                parts.append((table.rows(horizon, chosen), change[chosen] / np.sqrt(horizon), folds[chosen], own))
        return _Examples(*map(np.concatenate, zip(*parts, strict=True)))


def combined(draws: Array, partner: Partner, steps: Array, weight: float, generator: np.random.Generator) -> Array:
    """Each of the model's `draws` (draws, regions, horizons), averaged with the partner's quantile of the same rank.

    So the quantiles are averaged, on the scale of square roots, and the draws keep the model's dependence between
    places and weeks (Schefzik, Thorarinsdottir and Gneiting 2013, doi:10.1214/13-STS443).
    """
    ranks = scipy.stats.rankdata(np.nan_to_num(draws) + generator.random(draws.shape) / 2, axis=0)
    theirs = partner.quantiles(np.clip((ranks - 0.5) / len(draws), _TAIL, 1 - _TAIL), steps)
    return np.where(np.isnan(theirs), draws, (weight * np.sqrt(theirs) + (1 - weight) * np.sqrt(draws)) ** 2)


def _folds(series: Series) -> Array:
    """(periods,): by year from August, or by eight periods if there are few years."""
    if series.years > 3:
        return (series.ends.astype("datetime64[M]").astype(int) + 5) // 12 % FOLDS
    return np.arange(len(series.ends)) // 8 % FOLDS
