"""Whether a new count that follows a gap covers the gap too, or only its own day, week or month."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from spatial_epi.arrays import Array
from spatial_epi.data.counts import Counts, Gaps
from spatial_epi.data.messages import counted, listed
from spatial_epi.errors import InputError, Note

_SMALL = 20
"""Counts below this may be hidden, or have no row for being zero. They say nothing of a gap by their size."""
_MEANINGS = {
    "missing": "A count after a gap covers only its own {period}, and the gap is unknown",
    "covered": "A count after a gap covers the gap too",
}


def with_gaps(counts: Counts, gaps: Gaps | None) -> tuple[Counts, list[Note]]:
    """The counts with the meaning of their `gaps`, which is found if not given. Missing periods get their dates."""
    if counts.kind != "new":
        if gaps:
            raise InputError(f"{counts.source}: `gaps` is for new counts, not for {counts.kind!r} ones. Leave it out.")
        return counts, []
    complete = _on_every_date(counts)
    spans = _spans(complete.values)
    if not (spans > 1).any():
        return counts, []
    meaning, reason = (gaps, "") if gaps else _likely_meaning(complete, spans)
    text = _MEANINGS[meaning].format(period=counts.period.name)
    if not gaps:
        other = next(each for each in _MEANINGS if each != meaning)
        text += f"{reason}. If not, set `gaps` to {other!r}"
    if meaning == "covered":
        return counts, [Note(f"{text}.")]
    notes = [Note(f"{text}.")]
    if len(absent := np.setdiff1d(complete.dates, counts.dates)):
        text = f"The table has no row for {counted(len(absent), counts.period.name)}: {listed(absent.astype(str))}."
        notes.insert(0, Note(text, omits=True))
    return replace(complete, gaps="missing"), notes


def _on_every_date(counts: Counts) -> Counts:
    """With NaN on each date that the usual step calls for and the table lacks, if all its dates keep to that step."""
    if len(counts.dates) < 3:
        return counts
    grid = counts.period.between(counts.dates[0], counts.dates[-1])
    places = np.searchsorted(grid, counts.dates)
    step = int(np.median(np.diff(places)))
    if (places % step).any() or len(counts.dates) == len(grid[::step]):
        return counts
    values = np.full((len(counts.regions), len(grid[::step])), np.nan)
    values[:, places // step] = counts.values
    return replace(counts, dates=grid[::step], values=values)


def _spans(values: Array) -> Array:
    """(regions, dates): the dates since a region's report before; 0 at its first report, and where it has none."""
    reported, columns = ~np.isnan(values), np.arange(values.shape[1], dtype=np.int32)
    latest = np.maximum.accumulate(np.where(reported, columns, -1), axis=1)
    before = np.pad(latest[:, :-1], ((0, 0), (1, 0)), constant_values=-1)
    return np.where(reported & (before >= 0), columns - before, 0)


def _likely_meaning(counts: Counts, spans: Array) -> tuple[Gaps, str]:
    """With the reason, as the end of a sentence."""
    if counts.period.name == "day":
        return "covered", ", as after a weekend with no reports"
    if (counts.values % 1 > 0).any():  # rates, which do not add up over time
        return "missing", ""
    after = spans > 1
    seen, usual, lengths = counts.values[after], _usual(counts.values, after)[after], spans[after]
    lacks_small_counts = not np.isin([0, 1], counts.values).all()
    if lacks_small_counts and np.median(usual) < _SMALL:
        return "covered", ", since the gaps seem to be small counts that were left out"
    large = usual >= _SMALL
    halfway = usual[large] @ np.sqrt(lengths[large])  # between one period's count and the whole span's, by ratio
    if seen[large].sum() > halfway:
        return "covered", ", since such counts are larger than those around them"
    return "missing", ""


def _usual(values: Array, after: Array) -> Array:
    """(regions, dates): the level of each region's counts, by those that do not come `after` a gap."""
    usual, columns = np.zeros(values.shape), np.arange(values.shape[1])
    for row in np.flatnonzero(after.any(axis=1)):
        plain = ~np.isnan(values[row]) & ~after[row]
        usual[row] = np.interp(columns, columns[plain], values[row, plain])
    return usual
