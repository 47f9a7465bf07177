"""Mending running totals that fall, and backlogs that were reported on one day."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from spatial_epi.arrays import Array
from spatial_epi.data.counts import Counts, differenced
from spatial_epi.data.messages import check_option, counted, quoted
from spatial_epi.errors import InputError, Note

DIP_REPORTS = 3
"""A fall that is made good within this many reports was a wrong report, not a revision."""
BACKLOG_RATIO = 5
BACKLOG_PEOPLE = 50
BACKLOG_WINDOW_DAYS = 14
SPREAD_DAYS = 28

_FALLS = {
    "lower": "Short dips were read as missing; after a lasting fall, the earlier totals were lowered to it",
    "hold": "Each total was held at its highest value so far",
    "keep": "They were kept",
    "error": "",
}
_BACKLOGS = {
    "keep": "They were kept; `backlogs` can spread or remove them",
    "spread": f"The excess was spread over the {SPREAD_DAYS} days before, in proportion to their counts",
    "remove": "The excess was removed, from later totals too",
}


def repair(counts: Counts, *, falls: str = "lower", backlogs: str = "keep") -> Counts:
    """Counts of the same kind, mended. Later reports change earlier ones, so call `until` first in a backtest.

    `falls` (negative new counts too): 'lower' the earlier totals, 'hold' the highest so far, 'keep', or 'error'.
    `backlogs`: 'keep' and report them, 'spread' them over the weeks before, or 'remove' them. A census is unchanged.
    """
    check_option("falls", falls, list(_FALLS))
    check_option("backlogs", backlogs, list(_BACKLOGS))
    if counts.kind == "level":
        return counts
    totals = counts.cumulative().values.copy()
    notes = [*_mend_falls(counts, totals, falls), *_mend_backlogs(counts, totals, backlogs)]
    if not notes:
        return counts
    return replace(
        counts, values=differenced(totals) if counts.kind == "new" else totals, notes=(*counts.notes, *notes)
    )


def _mend_falls(counts: Counts, totals: Array, option: str) -> list[Note]:
    """Mend (regions, dates) totals in place."""
    drops = np.maximum(-np.nan_to_num(differenced(totals)), 0)
    if not drops.any():
        return []
    region, date = np.unravel_index(drops.argmax(), drops.shape)
    finding = (
        f"Running totals fall {counted(np.count_nonzero(drops), 'time')}, by {drops.sum():,.0f} in all; "
        f"most in {quoted(counts.regions[region])} on {counts.dates[date]}, by {drops.max():,.0f}."
    )
    if option == "error":
        raise InputError(f"{counts.source}: {finding} Correct them, or set `falls` to 'lower', 'hold' or 'keep'.")
    for row in np.flatnonzero(drops.any(axis=1)) if option != "keep" else ():
        reported = ~np.isnan(totals[row])
        series = totals[row, reported]
        mended = np.maximum(np.maximum.accumulate(series) if option == "hold" else _lowered(series), 0)
        if counts.skips_gaps:  # the count after a dip covers no gap, so the two share what they hold
            mended = pd.Series(mended).interpolate(limit_area="inside").to_numpy()
        totals[row, reported] = mended
    large = drops.sum() > 0.05 * counts.people().sum()
    return [Note(f"{finding} {_FALLS[option]}.", float(drops.sum()), warning=bool(large))]


def _lowered(series: Array) -> Array:
    """Totals that never fall. Dips go first, or one stray zero would wipe out all that came before it."""
    series = series.copy()
    for start in np.flatnonzero(np.diff(series) < 0) + 1:
        # Sharing out a total makes falls of a fraction of a person, which are no wrong reports.
        if not series[start] <= series[start - 1] - 1:
            continue
        later = series[start:]
        # The lower middle of the last reports, so that coming down from a spike is no collapse.
        before = np.sort(series[max(start - 3, 0) : start])
        before = before[~np.isnan(before)]
        collapsed = later < before[(len(before) - 1) // 2] / 2
        recovered = later >= series[start - 1]
        if recovered[: DIP_REPORTS + 1].any():
            later[: recovered.argmax()] = np.nan
        elif collapsed[0] and not collapsed.all():
            later[: collapsed.argmin()] = np.nan
        elif collapsed[0] and (len(later) <= DIP_REPORTS or not later.any()):
            later[:] = np.nan
    return np.where(np.isnan(series), np.nan, np.fmin.accumulate(series[::-1])[::-1])


def _mend_backlogs(counts: Counts, totals: Array, option: str) -> list[Note]:
    """Mend (regions, dates) totals in place."""
    found = []
    for row, values in enumerate(totals):
        reported = np.flatnonzero(~np.isnan(values))
        days, series = counts.dates[reported].astype(int), values[reported]
        excess = _excess(days, series)
        for at in np.flatnonzero(excess).tolist():
            found.append((excess[at], counts.regions[row], counts.dates[reported[at]]))
            if option == "remove":
                series[at:] -= excess[at]
            elif option == "spread":
                start = min(int(np.searchsorted(days, days[at] - SPREAD_DAYS)), at - 1)
                growth = np.maximum.accumulate(series[start:at]) - series[start]
                whole = max(series[at] - excess[at] - series[start], growth[-1])
                shares = growth / whole if whole > 0 else (days[start:at] - days[start]) / (days[at] - days[start])
                series[start:at] += np.floor(excess[at] * shares)
        values[reported] = series
    if not found:
        return []
    people, (largest, region, date) = float(sum(item[0] for item in found)), max(found)
    text = (
        f"Found {counted(len(found), 'likely backlog')}, with {people:,.0f} people above the usual rate; the largest "
        f"is in {quoted(region)} on {date}, with {largest:,.0f}. {_BACKLOGS[option]}."
    )
    return [Note(text, people)]


def _excess(days: Array, totals: Array) -> Array:
    """For each report, the people above the usual rate if it is a backlog, or else 0.

    The usual rate is the higher of the means before and after, so that the start of a wave is no backlog.
    """
    excess = np.zeros(len(days))
    if len(days) < 3:
        return excess
    new = np.diff(totals)
    start, end = days[:-1], days[1:]
    # Where a total stands still between weekly updates, the update covers those days too.
    changed = np.maximum.accumulate(np.where(np.diff(totals, prepend=np.nan) != 0, days, days[0]))[:-1]
    covered = np.maximum(end - start, np.minimum(end - changed, 7))
    back, ahead = np.maximum(start - BACKLOG_WINDOW_DAYS, days[0]), np.minimum(end + BACKLOG_WINDOW_DAYS, days[-1])
    before = (totals[:-1] - np.interp(back, days, totals)) / np.maximum(start - back, 1)
    after = (np.interp(ahead, days, totals) - totals[1:]) / np.maximum(ahead - end, 1)
    usual = np.maximum(np.maximum(before, after), 0) * covered
    backlog = (new > BACKLOG_RATIO * usual) & (new - usual >= BACKLOG_PEOPLE) & (start - back >= 7) & (totals[:-1] > 0)
    excess[1:] = np.where(backlog, np.floor(new - usual), 0)
    return excess
