"""Epidemiological weeks, and counts by week."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from spatial_epi.arrays import DAY, Array
from spatial_epi.data.counts import Counts

SATURDAY = np.datetime64("2000-01-01")


def week_end(tables: Iterable[Counts], date: np.datetime64) -> np.datetime64:
    """The last day up to `date` that ends a week: a Saturday or, if all counts are weekly, their own weekday."""
    weekdays = np.unique(np.concatenate([(table.dates - SATURDAY).astype(int) % 7 for table in tables]))
    last_weekday = weekdays[0] if len(weekdays) == 1 else 0
    days_past = ((date - SATURDAY).astype(int) - last_weekday) % 7
    return date - days_past * DAY


def daily_totals(counts: Counts, date: np.datetime64, days: int) -> Array:
    """(regions, days + 1): running totals on each day up to `date`, NaN on a day with no report."""
    totals = np.full((len(counts.regions), days + 1), np.nan)
    known = counts.cumulative()
    dates, values = known.dates, known.values
    if counts.kind == "new" and len(dates) > 1:  # the first count covers the usual step
        dates = np.append(dates[0] - np.diff(dates).min(), dates)
        values = np.hstack([0 * values[:, :1], values])
    position = (dates - date).astype(int) + days
    inside = (position >= 0) & (position <= days)
    totals[:, position[inside]] = values[:, inside]
    return totals


def weekly(counts: Counts, last: np.datetime64, weeks: int | None = None) -> tuple[Array, Array]:
    """The ends (weeks,) of the weeks up to `last`, by default all, and their new counts (regions, weeks).

    A week is NaN unless it and the week before end on a report. In daily data, one up to two days earlier will do,
    since many places do not report at weekends; but never the last of the table, as more may follow.
    """
    if weeks is None:
        weeks = max(int((last - counts.dates[0]).astype(int)) // 7 + 1, 1)
    totals = daily_totals(counts, last, 7 * weeks + 2)
    ends = last - 7 * DAY * np.arange(weeks + 1)[::-1]
    at_ends = totals[:, 2::7]
    for earlier in (totals[:, 1::7], totals[:, ::7]):
        at_ends = np.where(np.isnan(at_ends) & (ends < counts.dates[-1]), earlier, at_ends)
    return ends[1:], np.diff(at_ends)
