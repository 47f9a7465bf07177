"""Smoothing the noise of reporting. Both filters act on new counts, and keep each region's total."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from numbers import Integral

import numpy as np

from spatial_epi.arrays import Array
from spatial_epi.data.counts import Counts, differenced
from spatial_epi.data.messages import counted
from spatial_epi.errors import InputError, Note


def moving_average(counts: Counts, *, days: int = 7, repeats: int = 1) -> Counts:
    """A centred mean over `days`, taken `repeats` times. The series is mirrored at its ends."""
    for name, number in (("days", days), ("repeats", repeats)):
        if not isinstance(number, Integral) or not 1 <= number <= 1000:
            raise InputError(f"A moving average's `{name}` must be a whole number from 1 to 1,000, not {number!r}.")
    width = days / _step(counts)
    reach = int(np.ceil((width - 1) / 2))
    # The share of each step that the window covers: an even window takes half of the two outermost.
    weights = np.clip(width / 2 + 0.5 - np.abs(np.arange(-reach, reach + 1)), 0, 1)

    def smooth(series: Array) -> Array:
        for _ in range(repeats):
            series = np.convolve(np.pad(series, reach, mode="symmetric"), weights / weights.sum(), mode="valid")
        return series

    return _filtered(counts, smooth, f"a centred {days}-day moving average, applied {counted(repeats, 'time')}")


def difference_filter(counts: Counts, *, order: int) -> Counts:
    """The filter of Safta et al. (2020), of even order 2n: y − 4⁻ⁿ (Δⁿ)ᵀ Δⁿ y, with Δ the forward difference.

    Away from the ends it multiplies a wave of period p steps by 1 − sin²ⁿ(π/p).
    Above order 2 it can give negative counts.
    """
    if not isinstance(order, Integral) or order not in range(2, 13, 2):
        raise InputError(f"A difference filter's `order` must be 2, 4, 6, 8, 10 or 12, not {order!r}.")
    half = order // 2

    def smooth(series: Array) -> Array:
        if len(series) <= half:
            return series
        return series - (-0.25) ** half * np.diff(np.pad(np.diff(series, half), half), half)

    return _filtered(counts, smooth, f"a finite-difference filter of order {order}")


def _step(counts: Counts) -> int:
    """The days between the points of the coarsest even grid that holds every date."""
    return max(int(np.gcd.reduce(np.diff(counts.dates).astype(int))), 1)


def _filtered(counts: Counts, smooth: Callable[[Array], Array], name: str) -> Counts:
    """Filter each region on an even grid, with a count after a gap shared evenly over the gap, which stays missing.

    A gap that no count covers is bridged by a straight line, as in a census.
    """
    step, days = _step(counts), counts.dates.astype(int)
    by_totals = counts.kind != "level" and not counts.skips_gaps
    result = (counts.cumulative().values if by_totals else counts.values).copy()
    for values in result:
        reported = ~np.isnan(values)
        if reported.sum() < 2:
            continue
        known, series = days[reported], values[reported]
        if by_totals and counts.kind == "new":
            first = max(int(np.median(np.diff(days))) // step, 1) * step
            known, series = np.r_[known[0] - first, known], np.r_[0, series]
        grid = np.arange(known[0], known[-1] + 1, step)
        even = np.interp(grid, known, series)
        even = even[0] + np.r_[0, np.cumsum(smooth(np.diff(even)))] if by_totals else smooth(even)
        values[reported] = even[(days[reported] - grid[0]) // step]
    if by_totals:
        changes, before = differenced(result), differenced(counts.cumulative().values)
    else:
        changes, before = result, counts.values
    moved = float(np.nansum(np.abs(changes - before)) / 2)
    notes = [Note(f"The counts were smoothed with {name}.", None if counts.kind == "level" else moved)]
    if (negative := changes < -1e-9).any():
        text = f"After smoothing, {counted(negative.sum(), 'count')} fell below zero; none was clipped."
        notes.append(Note(text, float(-changes[negative].sum()), warning=True))
    return replace(counts, values=changes if counts.kind == "new" else result, notes=(*counts.notes, *notes))
