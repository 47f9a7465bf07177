"""Places that are renamed, merged or split midway, so that a running total passes from one row to another."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from spatial_epi.arrays import Array
from spatial_epi.data.counts import carried_forward
from spatial_epi.data.messages import listed
from spatial_epi.errors import Note

_USUAL_REPORTS = 3
"""How many reports on each side give the usual rise."""


class Handover(NamedTuple):
    """From the report at index `at`, the rows `new` hold the `people` of the rows `old`, which report no more."""

    old: list[int]
    new: list[int]
    at: int
    people: float


def count_once(labels: Sequence[str], dates: Array, totals: Array) -> tuple[dict[int, int], list[Note]]:
    """Mend (regions, dates) running totals in place, and give the new row of each row that was only renamed.

    A renamed place has its whole series in both rows. After a merger or a split, each row keeps its own people.
    """
    renamed, notes = dict[int, int](), []
    for old, new, at, people in _handovers(totals):
        before, after = (listed(labels[row] for row in rows) for rows in (old, new))
        if len(old) == len(new) == 1 and np.isnan(totals[new[0], :at]).all():
            totals[new[0], :at] = totals[old[0], :at]
            renamed = {row: new[0] if heir == old[0] else heir for row, heir in renamed.items()} | {old[0]: new[0]}
            text = f"{after} carries on the running total of {before} from {dates[at]}, so they were read as one place."
        else:
            shares = np.round(people * np.cumsum(totals[new, at]) / totals[new, at].sum())
            totals[new, at:] -= np.diff(shares, prepend=0)[:, None]
            text = (
                f"{before} has no reports from {dates[at]}, when its {people:,.0f} people appear in {after}. "
                "They count once, where they were first reported. To make these one region, use `rename`."
            )
        notes.append(Note(text, people, warning=True))
    for row, heir in renamed.items():
        totals[row] = totals[heir]
    return renamed, notes


def _handovers(totals: Array) -> Iterator[Handover]:
    """Where rows stop for good, and others rise at once by just the people that they held."""
    reported = ~np.isnan(totals)
    first, end = reported.argmax(axis=1), totals.shape[1] - reported[:, ::-1].argmax(axis=1)
    for at in np.unique(end[end < totals.shape[1]]).tolist():
        stopped = np.flatnonzero((end == at) & (first < at - 1)).tolist()
        start = max(at - 1 - _USUAL_REPORTS, 0)
        held = carried_forward(totals[:, start : at + 1 + _USUAL_REPORTS])
        steps = np.abs(np.nan_to_num(np.diff(held)))
        rise = np.where(first == at, totals[:, at], totals[:, at] - totals[:, at - 1])
        usual = np.delete(steps, at - 1 - start, axis=1).max(axis=1, initial=0)
        for old in [[row] for row in stopped] + [stopped] * (len(stopped) > 1):
            if not set(old) <= set(stopped):
                continue
            people, begun = float(totals[old, at - 1].sum()), np.flatnonzero(first == at).tolist()
            free = [row for row in begun if np.isfinite(rise[row])]
            for new in [[int(np.nan_to_num(np.abs(rise - people), nan=np.inf).argmin())], free]:
                slack = 2 * usual[[*old, *new]].sum() + 0.02 * people + 3
                if new and abs(rise[new].sum() - people) <= slack <= people / 2:
                    yield Handover(old, new, at, people)
                    rise[new], stopped = np.nan, [row for row in stopped if row not in old]
                    break
