"""Counts that are reported for the whole area only, shared among its regions."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from spatial_epi.data.counts import Counts, carried_forward, differenced
from spatial_epi.errors import InputError, Note


def shared_out(total: Counts, among: Counts) -> Counts:
    """The running total, or census, of one region, in proportion to the latest of `among` on each of its dates."""
    if len(total.regions) > 1:
        raise InputError(
            f"{total.source}: has {len(total.regions):,} regions, and only a single total can be shared out. "
            "Keep its rows with `where`."
        )
    sums, parts = (each.values if each.kind == "level" else each.cumulative().values for each in (total, among))
    known = np.pad(np.nan_to_num(carried_forward(parts)), [(0, 0), (1, 0)])
    weights = known[:, np.searchsorted(among.dates, total.dates, side="right")]
    whole = weights.sum(axis=0)
    if (stranded := (whole <= 0) & (sums[0] > 0)).any():
        raise InputError(
            f"{total.source}: cannot be shared out on {total.dates[stranded][0]}, when {among.source} has no counts. "
            "Share it by another table."
        )
    values = sums * weights / np.where(whole > 0, whole, 1)
    note = Note("The total was shared among the regions by another table's counts.", float(total.people()[0]))
    values = differenced(values) if total.kind == "new" else values
    return replace(total, regions=among.regions, values=values, notes=(*total.notes, note), other_labels=())
