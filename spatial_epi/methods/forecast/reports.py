"""From a table of counts to the spans of days that are fitted, and from the model's events to those spans."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from spatial_epi.arrays import DAY, Array
from spatial_epi.data.counts import Counts, carried_forward
from spatial_epi.data.weeks import daily_totals, unreported

SPIKE = 2.5
SETTLED = 0.9
"""A day that is this complete is taken as it stands, for the pattern of weekdays and for the week under way."""
WEEKDAY_WEEKS = 6
WEEKDAY_PEOPLE = 100.0
"""A region's weekday pattern is half its own, and half that of all regions, when it rests on this many people."""


@dataclass(frozen=True, eq=False)
class Reports:
    """One kind of count in the window: `new` (regions, spans) people, NaN where a span holds no usable report.

    `exposure` (regions, spans, days) is the weight of each day of the window in each span, and `week` (spans,) the
    week in which each ends. `weekdays` (regions, 7) average 1, and begin with the weekday after the forecast's date.
    """

    new: Array
    exposure: Array
    week: Array
    weekdays: Array
    ends: Array
    """(regions, spans): the date on which each ends."""
    falls: Array
    """(regions, spans): the fall of a running total that made a span unusable, or 0."""
    backlogs: Array
    """(regions, days): the people that were set aside from a day that stood far above those around it, or 0."""

    @classmethod
    def of(
        cls, counts: Counts, date: np.datetime64, weeks: int, *, split: bool = False, pooled: bool = False
    ) -> Reports:
        """Weeks that end on `date`, the last in two parts if it is to be `split`. Nothing after `date` is read.

        Where a region did not report on the day that a span ends, the span ends at its report before.
        """
        days = 7 * weeks
        totals = daily_totals(counts, date, days)
        missing = unreported(counts, date, days)
        backlogs = _backlogs(np.diff(totals))
        totals[:, 1:] -= np.cumsum(backlogs, axis=1)
        marks = np.union1d(7 * np.arange(weeks + 1), [days - 3 * split])
        reported = np.where(np.isnan(totals), -1, np.arange(days + 1))
        first = np.where(reported < 0, days, reported).min(axis=1, keepdims=True)
        edges = np.maximum(np.maximum.accumulate(reported, axis=1)[:, marks], first)
        new = np.diff(np.take_along_axis(totals, edges, axis=1))
        inside = (edges[:, :-1, None] <= np.arange(days)) & (np.arange(days) < edges[:, 1:, None])
        inside &= ~missing[:, None]
        shares = reported_shares(counts, date, days)
        settled = np.where((shares > SETTLED) & ~missing, np.diff(totals), np.nan)
        weekdays = _weekdays(settled[:, -7 * min(WEEKDAY_WEEKS, weeks) :], pooled)
        exposure = inside * (np.tile(weekdays, weeks) * shares)[:, None]
        usable = inside.any(axis=2) & (new >= 0)
        week = (marks[1:] - 1) // 7
        ends, falls = date + DAY * (edges[:, 1:] - days), np.where(new < 0, -new, 0)
        return cls(np.where(usable, new, np.nan), exposure, week, weekdays, ends, falls, backlogs)


def reported_shares(counts: Counts, date: np.datetime64, days: int) -> Array:
    """(days,): how complete the count is of each day up to `date`."""
    return counts.completeness.on(date - DAY * np.arange(days)[::-1]) if counts.completeness else np.ones(days)


def remembered(counts: Counts, date: np.datetime64, memory_days: float) -> Array:
    """(regions,): the people counted up to `date`, each fading exponentially with the time since."""
    known = counts.dates <= date
    new = np.diff(np.nan_to_num(carried_forward(counts.cumulative().values[:, known])), prepend=0)
    return np.maximum(new @ np.exp((counts.dates[known] - date).astype(int) / memory_days), 0)


def _backlogs(daily: Array) -> Array:
    """(regions, days): what a day holds beyond `SPIKE` times the third largest from 10 days before to 7 after.

    A report after silent days is allowed as much for each of them. The further a day passes its limit, the less of
    it is believed, down to that third largest.
    """
    days = np.arange(daily.shape[1])
    new = np.nan_to_num(daily)
    latest = np.maximum.accumulate(np.where(new != 0, days, -1), axis=1)
    covered = np.minimum(days - np.pad(latest, ((0, 0), (1, 0)), constant_values=-1)[:, :-1], 14)
    around = np.lib.stride_tricks.sliding_window_view(np.pad(new / covered, ((0, 0), (10, 7))), 18, axis=1)
    usual = np.sort(around, axis=2)[..., -3]
    limit = SPIKE * covered * usual
    excess = np.maximum(new - limit - 3 * np.sqrt(np.abs(limit)), 0)
    return np.where(usual > 0, np.minimum(2 * excess, np.maximum(new - covered * usual, 0)), 0)


def _weekdays(daily: Array, pooled: bool) -> Array:
    """(regions, 7): each weekday's mean share of a complete week, times 7. Each week counts alike, backlog or not."""
    weeks = np.maximum(daily.reshape(len(daily), -1, 7), 0)
    people = np.nan_to_num(weeks.sum(axis=2, keepdims=True))
    weight = np.minimum(people, WEEKDAY_PEOPLE)
    evidence = (np.nan_to_num(weeks) / np.maximum(people, 1e-9) * weight).sum(axis=1)
    usual = evidence.sum(axis=0) * pooled + WEEKDAY_PEOPLE / 7
    pattern = evidence + WEEKDAY_PEOPLE * usual / usual.sum()
    return 7 * pattern / pattern.sum(axis=1, keepdims=True)
