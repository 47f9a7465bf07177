"""The best guess of each report's new count, where a table has gaps, dips or series that begin late."""

from __future__ import annotations

import numpy as np

from spatial_epi.arrays import Array

FEW = 10
"""A first running total up to this, or up to any other region's rise that day, is taken for new cases."""


def rises(totals: Array, days: Array) -> tuple[Array, Array]:
    """Of running totals (regions, reports): the rise to each report, or NaN; and the regions that begin with old cases.

    A rise over a gap is spread evenly, and a fall counts only once the earlier height is passed.
    """
    filled, begun = np.full(totals.shape, np.nan), np.isfinite(totals)
    for row in np.flatnonzero(begun.any(axis=1)):
        highest = np.maximum.accumulate(totals[row, begun[row]])
        filled[row] = np.interp(days, days[begun[row]], highest, left=np.nan, right=np.nan)
    new, first = np.diff(filled, prepend=np.nan), begun.argmax(axis=1)
    opening = filled[np.arange(len(first)), first]
    old = opening > np.maximum(FEW, np.nan_to_num(new).max(axis=0)[first])
    for row in np.flatnonzero(np.isfinite(opening) & ~old):
        new[row, : first[row] + 1] = np.append(np.zeros(first[row]), opening[row])
    return new, old


def imputed(new: Array, days: Array, memory_days: float) -> Array:
    """A region with no count keeps the ratio to the others that it had in the reports nearest in time."""
    known, counts, filled = np.isfinite(new), np.nan_to_num(new), np.nan_to_num(new)
    for column in np.flatnonzero(~known.all(axis=0)):
        lacking = ~known[:, column]
        others = counts[~lacking].sum(axis=0) + 0.5
        weights = known[lacking] * np.exp(-np.minimum(np.abs(days - days[column]) / memory_days, 50))
        ratios = (weights * counts[lacking]).sum(axis=1) / np.maximum(weights @ others, np.finfo(float).tiny)
        filled[lacking, column] = ratios * others[column]
    return filled
