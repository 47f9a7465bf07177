"""What the statistical partner sees of a series: levels and changes that mean the same in any place and unit."""

from __future__ import annotations

import numpy as np
import pandas as pd

from spatial_epi.arrays import Array
from spatial_epi.methods.forecast.series import Series, rolling, shifted

POWER = 0.25
"""Counts are compared by their fourth roots, which steadies their variance without the logarithm's trouble at zero."""
SEASON_YEARS = 1.5
"""With less, the time of year would only name single waves."""
LEAST_YEARS_ALIKE = 3
"""The other years that a place's usual course must rest on."""


class Features:
    """Of one table. `level` (regions, periods) is its counts, scaled by each region's 95th percentile and transformed.

    `source` is 0 for the table that is forecast. The others are related histories, in units of their own.
    """

    def __init__(self, series: Series, source: int, seasonal: bool) -> None:
        self.series, counts, year = series, series.new, round(series.per_year)
        self._offset = 0.0 if source else 0.5
        high = np.nan_to_num(pd.DataFrame(counts.T).quantile(0.95).to_numpy())[:, None]
        self._scale = np.where(high > 0, high, 1.0) if source else np.maximum(high, 1.0)
        self.level = level = ((counts + self._offset) / self._scale) ** POWER / POWER
        change = level - shifted(level, 1)
        everywhere, trend = (self._across_places(each, by_size=not source) for each in (level, change))
        anomaly = level - self._in_other_years(level)
        day = pd.DatetimeIndex(series.ends).day_of_year.to_numpy()[None] * (1.0 if seasonal else np.nan)
        columns = [
            # the place's own level, slope and bend
            level,
            *(shifted(change, k) for k in range(3)),
            *(level - shifted(level, k) for k in (2, 4, 8)),
            *(level - rolling(level, k) for k in (2, 4)),
            rolling(level, 2) - shifted(rolling(level, 2), 2),
            # the same in all places
            everywhere,
            trend,
            shifted(trend, 1),
            rolling(trend, 3),
            trend - shifted(rolling(trend, 2), 1),
            level - everywhere,
            change - trend,
            # how much of the pool is spent
            *(rolling(counts / self._scale, k) for k in (year // 4, year)),
            level - rolling(level, year // 2, "max"),
            # how noisy the series is
            rolling(np.abs(change - shifted(change, 1)), 13),
            np.log(self._scale) * (np.nan if source else 1.0),
            np.array(float(source)),
            # the time of year, which turns in summer so that the weeks about New Year are neighbours
            np.cos(2 * np.pi * day / 365),
            np.sin(2 * np.pi * day / 365),
            (day + 188) % 365,
            # how this year compares with the others
            anomaly,
            rolling(anomaly, 3),
            self._across_places(anomaly),
            self._in_other_years(level - shifted(level, 1 if series.monthly else 3)),
        ]
        self._columns = np.stack(np.broadcast_arrays(*columns), axis=2, dtype=np.float32)

    def change(self, horizon: int) -> Array:
        """(regions, periods): that of the level over so many periods to come."""
        return shifted(self.level, -horizon) - self.level

    def rows(self, horizon: int, chosen: Array) -> Array:
        """(rows, features), for the regions and periods that a mask has `chosen`."""
        usual = self._in_other_years(self.change(horizon))
        more = np.broadcast_arrays(float(horizon), usual, self._across_places(usual))
        return np.column_stack([self._columns[chosen], *(each[chosen] for each in more)]).astype(np.float32)

    def counts(self, level: Array) -> Array:
        """The inverse of the transformation, for levels (..., regions, horizons)."""
        return np.maximum((POWER * np.maximum(level, 0)) ** (1 / POWER) * self._scale - self._offset, 0)

    def _across_places(self, values: Array, *, by_size: bool = False) -> Array:
        weights = np.isfinite(values) * (np.sqrt(self._scale) if by_size else 1.0)
        with np.errstate(invalid="ignore"):
            return (np.nansum(weights * values, axis=0) / weights.sum(axis=0))[None]

    def _in_other_years(self, values: Array) -> Array:
        """The mean at the same time of year. Without the year itself, it tells training no more than a forecast."""
        total, seen, periods = np.zeros(values.shape), np.zeros(values.shape), values.shape[1]
        known, filled = np.isfinite(values), np.nan_to_num(values)
        for years in range(1, int(periods / self.series.per_year) + 1):
            gap = round(years * self.series.per_year)
            for sums, part in ((total, filled), (seen, known)):
                sums[:, gap:] += part[:, : periods - gap]
                sums[:, : periods - gap] += part[:, gap:]
        return np.where(seen >= LEAST_YEARS_ALIKE, total / np.maximum(seen, 1), np.nan)
