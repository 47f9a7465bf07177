"""Counts as plain series (regions, periods), and the shifts and windows that are taken of those."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from spatial_epi.arrays import DAY, Array
from spatial_epi.data.counts import Counts
from spatial_epi.data.periods import MONTH, WEEK
from spatial_epi.data.weeks import by_period

YEAR_DAYS = 365.25


@dataclass(frozen=True, eq=False)
class Series:
    """The `new` counts (regions, periods) of the weeks or months that end on `ends`; NaN where they are unknown."""

    ends: Array
    new: Array
    monthly: bool

    @classmethod
    def of(cls, counts: Counts, last: np.datetime64 | None = None, *, by_week: bool = False) -> Series:
        """Up to a date, by default the table's last. A count that is still growing is raised to its final size.

        A negative count is unknown, and so are monthly counts where those `by_week` are wanted.
        """
        last = counts.dates[-1] if last is None else last
        if by_week and counts.period == MONTH:
            return cls(np.array([last]), np.full((len(counts.regions), 1), np.nan), monthly=False)
        ends, new = by_period(counts, last)
        if counts.completeness:
            starts = MONTH.ends(ends, -1) if counts.period == MONTH else ends - 7 * DAY
            new = new / np.maximum(counts.completeness.between(starts, ends), 0.1)
        return cls(ends, np.where(new < 0, np.nan, new), counts.period == MONTH)

    @property
    def period_days(self) -> float:
        return (MONTH if self.monthly else WEEK).days

    @property
    def per_year(self) -> float:
        return YEAR_DAYS / self.period_days

    @property
    def years(self) -> float:
        """Of periods in which anything was reported."""
        return float((self.new > 0).any(axis=0).sum() / self.per_year)

    def until(self, date: np.datetime64) -> Series:
        return replace(self, ends=self.ends[self.ends <= date], new=self.new[:, self.ends <= date])

    def recent(self, years: float) -> Series:
        periods = round(years * self.per_year)
        return replace(self, ends=self.ends[-periods:], new=self.new[:, -periods:])


def shifted(series: Array, periods: int) -> Array:
    """Each value so many periods earlier, or later if that is negative; NaN beyond the ends."""
    return pd.DataFrame(series.T).shift(periods).to_numpy().T


def rolling(series: Array, periods: int, statistic: str = "mean", *, center: bool = False) -> Array:
    """The "mean", "median" or "max" of each period with those before it, or around it. Gaps are passed over."""
    return pd.DataFrame(series.T).rolling(max(periods, 1), min_periods=1, center=center).agg(statistic).to_numpy().T
