"""Counts by week or by month, which are the periods of forecasts."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from spatial_epi.arrays import DAY, Array
from spatial_epi.data.counts import Counts
from spatial_epi.data.periods import MONTH, WEEK, Period


def forecast_period(tables: Iterable[Counts]) -> Period:
    """Months if all counts are monthly. Otherwise weeks, which end on Saturday unless all end on another weekday."""
    period = Period.of(np.concatenate([table.dates for table in tables]))
    return period if period.name != "day" else WEEK


def daily_totals(counts: Counts, date: np.datetime64, days: int) -> Array:
    """(regions, days + 1): running totals on each day up to `date`, NaN on a day with no report.

    They stand still on the days that are `unreported`.
    """
    totals = np.full((len(counts.regions), days + 1), np.nan)
    known = counts.closed().cumulative()
    dates, values = known.dates, known.values
    if counts.kind == "new" and len(dates) > 1:  # the first count covers the usual step
        before = MONTH.end(dates[0], -1) if counts.period == MONTH else dates[0] - np.diff(dates).min()
        dates, values = np.append(before, dates), np.hstack([0 * values[:, :1], values])
    position = (dates - date).astype(int) + days
    inside = (position >= 0) & (position <= days)
    totals[:, position[inside]] = values[:, inside]
    return totals


def unreported(counts: Counts, date: np.datetime64, days: int) -> Array:
    """(regions, days): whether each day up to `date` lies in a gap that no report covers."""
    return np.diff(counts.unreported_days(date - DAY * np.arange(days + 1)[::-1])) > 0


def by_period(counts: Counts, last: np.datetime64, periods: int | None = None) -> tuple[Array, Array]:
    """The ends (periods,) of the periods up to `last`, by default all, and their new counts (regions, periods).

    They are months for monthly counts, and else weeks. A period is NaN unless reports cover it, and end where it does.
    In daily data, one up to two days earlier will do, since many places do not report at weekends; but never the last
    of the table, as more may follow. Of daily proportions it is the mean.
    """
    if counts.is_proportion:
        counts = replace(counts, kind="new", values=counts.values / (7 if counts.period.name == "day" else 1))
    period = MONTH if counts.period == MONTH and MONTH.end(last) == last else Period.of(np.array([last]))
    ends = period.ends(last, -np.arange((periods or max(len(period.between(counts.dates[0], last)), 1)) + 1)[::-1])
    days = (ends - ends[0]).astype(int) + 2
    totals = daily_totals(counts, last, int(days[-1]))
    at_ends = totals[:, days]
    for earlier in (totals[:, days - 1], totals[:, days - 2]):
        at_ends = np.where(np.isnan(at_ends) & (ends < counts.dates[-1]), earlier, at_ends)
    return ends[1:], np.where(np.diff(counts.unreported_days(ends)) > 0, np.nan, np.diff(at_ends))
