"""What earlier years of the counts say of an epidemic's course: its seasons, its susceptible pool and its drift.

In an SIRS model, log Rt is the season's log transmission, less the recent infections over the size of the pool. That is
fitted to the growth of the counts in all places together, much as in the TSIR of Finkenstädt and Grenfell (2000,
doi:10.1111/1467-9876.00187). What it leaves unexplained is the drift. Times are in periods of the data.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy

from spatial_epi.arrays import Array
from spatial_epi.methods.forecast.series import rolling

HARMONICS = 2
MEMORIES = (0.25, 0.5, 1.0)
"""The years for which a wave may hold back the next. The one that fits best is taken."""
USUAL_YEARS = 4
"""A place's pool is in proportion to its mean count over so many years before."""
LARGEST_POOL = 50.0
"""In usual years' counts."""
_SEASON_RIDGE, _OWN_SEASON_RIDGE = 0.5, 0.6  # in years of data
_HALF_WEIGHT = 20.0  # the count at which Poisson noise matches the rest


class _Regression(NamedTuple):
    error: float
    coefficients: Array
    residuals: Array
    burden: Array
    """(regions, periods): the counts so far, fading, over a usual year's."""
    fading: float


@dataclass(frozen=True, eq=False)
class Course:
    """`reproduction` (regions, knots) is the expected log Rt, but for the infections that are yet to come.

    `pool` (regions,) is the number of reports that would lower log Rt by 1. The drift about that course has the
    standard deviation `drift_sd`, and the share `common` of its variance is the same in all places.
    """

    reproduction: Array
    pool: Array
    drift_sd: float
    common: float
    seasonal_range: float
    """Of log transmission, from its trough to its crest."""

    @classmethod
    def fit(
        cls, new: Array, knots: Array, *, per_year: float, generation: float, lag: float, memory: float
    ) -> Course | None:
        """From the `new` counts (regions, periods), for `knots` that are counted from the end of the last.

        `lag` runs from infection to report, and `memory` is that of the drift. None if the counts never change.
        """
        periods, window = new.shape[1], min(round(USUAL_YEARS * per_year), new.shape[1])
        usual = np.nan_to_num(rolling(new, window))[:, np.maximum(np.arange(periods), window - 1)] + 0.5
        growth, weights = _growth(new)
        if not (weights * growth).any():
            return None
        growth, filled = generation * growth, np.where(np.isnan(new), usual, new)
        seasons = _harmonics(np.arange(1 - periods, 0) / per_year)
        fits = [_regress(growth, weights, seasons, filled, usual, years, per_year) for years in MEMORIES]
        best = min(fits, key=lambda fit: fit.error)
        level, depletion, season = best.coefficients[0], best.coefficients[1], best.coefficients[2:]

        ridge = _OWN_SEASON_RIDGE * per_year * np.eye(seasons.shape[1])
        normal = np.einsum("ti,rt,tj->rij", seasons, weights, seasons) + ridge
        own = np.linalg.solve(normal, ((weights * best.residuals) @ seasons)[..., None])[..., 0]
        drift = best.residuals - own @ seasons.T

        # Those infected in the last `lag` are not yet reported, and are taken to be as many as in the last period.
        reported = knots + lag
        ahead = np.maximum(reported, 0)
        burden = np.array([np.interp(reported, np.arange(1 - periods, 1), row) for row in best.burden])
        burden = burden * best.fading**ahead + filled[:, -1:] / usual[:, -1:] * np.minimum(ahead, lag) / per_year
        reproduction = level - depletion * burden + (season + own) @ _harmonics(reported / per_year).T

        variance = _drift_variance(drift, weights, memory)
        everywhere = weights.sum(axis=0, keepdims=True)
        shared = _drift_variance((weights * drift).sum(axis=0) / np.maximum(everywhere, 1e-9), everywhere, memory)
        pool = usual[:, -1] * per_year / max(depletion, 1 / LARGEST_POOL)
        seasonal_range = float(np.ptp(_harmonics(np.arange(52) / 52) @ season))
        return cls(reproduction, pool, variance**0.5, shared / variance, seasonal_range)


def walk_variance(series: Array, weights: Array, lag: int) -> float:
    """The weighted mean square of the changes of `series` (regions, periods) over a lag; NaN if there are none."""
    change, both = series[:, lag:] - series[:, :-lag], np.minimum(weights[:, lag:], weights[:, :-lag])
    return float((both * change**2).sum() / both.sum()) if both.any() else np.nan


def reliability(new: Array) -> Array:
    """From 0 to 1: how much the logarithm of each count (regions, periods) tells, by the size of those around it."""
    level = np.nan_to_num(rolling(new, 4, "median", center=True))
    return np.isfinite(new) * level / (level + _HALF_WEIGHT)


def _growth(new: Array) -> tuple[Array, Array]:
    """(regions, periods - 1): the changes of the log counts, with backlogs trimmed, and their weights."""
    growth = np.diff(np.log(new + 0.5))
    weights, growth = reliability(new)[:, 1:] * np.isfinite(growth), np.nan_to_num(growth)
    limit = 4 * np.sqrt((weights * growth**2).sum() / max(weights.sum(), 1e-9))
    return np.clip(growth, -limit, limit), weights


def _harmonics(years: Array) -> Array:
    angles = 2 * np.pi * years[:, None] * np.arange(1, HARMONICS + 1)
    return np.hstack([np.cos(angles), np.sin(angles)])


def _regress(
    growth: Array, weights: Array, seasons: Array, new: Array, usual: Array, years: float, per_year: float
) -> _Regression:
    """A count that is high by chance is followed by a fall, which is no depletion. So the burden of the period before
    is the instrument for each."""
    fading = np.exp(-1 / (years * per_year))
    before = usual[:, :1] / (1 - fading)
    burden = (scipy.signal.lfilter([1], [1, -fading], new - usual[:, :1], axis=1) + before) / (usual * per_year)
    columns = np.broadcast_arrays(1.0, -burden[:, :-1], *seasons.T)
    design = np.stack(columns, axis=2)
    instruments = design.copy()
    instruments[:, 1:, 1] = design[:, :-1, 1]
    weighted = instruments * (weights * growth.shape[1] / weights.sum())[..., None]
    normal, right = np.einsum("rti,rtj->ij", weighted, design), np.einsum("rti,rt->i", weighted, growth)
    normal += np.diag([0.01, 0.01, *[_SEASON_RIDGE * per_year] * seasons.shape[1]])
    coefficients = np.linalg.solve(normal, right)
    if coefficients[1] < 0:  # a pool cannot grow by being used
        free = np.arange(len(right)) != 1
        coefficients = np.insert(np.linalg.solve(normal[free][:, free], right[free]), 1, 0)
    residuals = growth - design @ coefficients
    return _Regression(float((weights * residuals**2).sum()), coefficients, residuals, burden, fading)


def _drift_variance(drift: Array, weights: Array, memory: float) -> float:
    """Noise in the counts adds as much to a change over four periods as over one, and so cancels."""

    def of_unit_process(lag: int) -> float:
        return np.exp(-np.abs(np.arange(lag)[:, None] - np.arange(lag)) / memory).sum()

    long, short = (walk_variance(np.cumsum(drift, axis=1), weights, lag) for lag in (4, 1))
    return float(np.fmax(long - short, 1e-6) / (of_unit_process(4) - of_unit_process(1)))
