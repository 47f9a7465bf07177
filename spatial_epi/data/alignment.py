"""A table's counts in the regions of a map, and what becomes of those that fit none."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from spatial_epi.arrays import Array
from spatial_epi.data.counts import Counts, carried_forward, differenced
from spatial_epi.data.matching import Aliases, Match, match, nearest, placed
from spatial_epi.data.messages import check_option, counted, listed
from spatial_epi.errors import InputError, Note


def align(
    counts: Counts,
    ids: Sequence[str],
    aliases: Aliases = (),
    *,
    unmatched: str = "drop",
    absent: str = "missing",
    rename: Mapping[str, str] | None = None,
) -> Counts:
    """The counts of a map's regions, in the order of `ids`. `aliases` are further labels, each parallel to `ids`.

    Rows with no polygon (`unmatched`): 'drop', 'spread' over the regions in proportion to their counts, or 'error'.
    Polygons with no row (`absent`): 'missing', 'zero' or 'error'. `rename` maps a table's label to the map's;
    labels that it gives to one region are added up.
    """
    check_option("unmatched", unmatched, ("drop", "spread", "error"))
    check_option("absent", absent, ("missing", "zero", "error"))
    ids = [str(label) for label in ids]
    counts, found = _at_level_of_map(counts, ids, aliases, rename)
    target, notes = found.target, found.notes
    values = placed(counts.values, found, counts.regions, ids, counts.source, counts.kind == "cumulative")
    people = counts.people()
    spare = sorted(np.flatnonzero(target < 0).tolist(), key=lambda row: -people[row])
    lacking = np.setdiff1d(np.arange(len(ids)), target).tolist()
    offer = nearest(
        lacking, ids, aliases, [labels[r] for labels in (counts.regions, *counts.other_labels) for r in spare]
    )
    if spare:
        lost = float(people[spare].sum())
        names = listed(_described(counts, row) for row in spare)
        finding = f"No polygon matches {counted(len(spare), 'region')} of the table, with {lost:,.0f} people: {names}."
        if unmatched == "error":
            raise InputError(f"{counts.source}: {finding}{offer} To go on, set `unmatched` to 'drop' or 'spread'.")
        if unmatched == "spread":
            values = _spread(counts, values, spare)
        action = "left out" if unmatched == "drop" else "shared among the regions in proportion to their counts"
        wider = " If the table covers more than the map, keep a part of it with `where`." * (len(spare) > len(ids))
        text = f"{finding} They were {action}.{wider}"
        notes.append(Note(text, lost, warning=bool(offer or lost > 0.05 * people.sum()), omits=unmatched == "drop"))
    if lacking:
        finding = f"The table has no row for {counted(len(lacking), 'region')}: {listed(ids[i] for i in lacking)}."
        if absent == "error":
            raise InputError(f"{counts.source}: {finding}{offer} To go on, set `absent` to 'missing' or 'zero'.")
        if absent == "zero":
            values[lacking] = np.where(np.isnan(values).all(axis=0), np.nan, 0)
        notes.append(Note(f"{finding} Their counts are {absent}.{offer}", warning=True))
    return replace(counts, regions=tuple(ids), values=values, notes=(*counts.notes, *notes), other_labels=())


def _at_level_of_map(
    counts: Counts, ids: Sequence[str], aliases: Aliases, rename: Mapping[str, str] | None
) -> tuple[Counts, Match]:
    """With each whole that is a region of the map, in place of those of its parts that are none."""
    wholes, size = counts.wholes, len(counts.regions)
    columns = [
        [*labels, *(whole.labels[at] for whole in wholes)]
        for at, labels in enumerate((counts.regions, *counts.other_labels))
    ]
    found = match(columns, ids, aliases, rename, counts.source)
    claimed = set(found.target[:size].tolist())
    used = [at for at, region in enumerate(found.target[size:].tolist()) if region >= 0 and region not in claimed]
    within = frozenset().union(*(wholes[at].parts for at in used))
    rows = [row for row in range(size) if found.target[row] >= 0 or counts.regions[row] not in within]
    values = counts.values
    if used:
        own = [wholes[at].counts.until(counts.dates[-1]) for at in used]
        values = np.vstack([values[rows], *((e if e.kind == counts.kind else e.cumulative()).values for e in own)])
        twice = any(counts.regions[row] in within for row in rows)
        text = f"The map has {listed(each.regions[0] for each in own)}, so that was used after all"
        found.notes.append(
            Note(f"{text}, {'beside' if twice else 'in place of'} its parts.", warning=twice, omits=True)
        )
        rows += [size + at for at in used]
    regions, *others = (tuple(labels[row] for row in rows) for labels in columns)
    chosen = replace(counts, regions=regions, values=values, other_labels=tuple(others), wholes=())
    return chosen, found._replace(target=found.target[rows], renamed=found.renamed[rows])


def _described(counts: Counts, row: int) -> str:
    names = [labels[row] for labels in counts.other_labels if labels[row] and not labels[row].isdecimal()]
    return f"{counts.regions[row]} ({names[0]})" if names and counts.regions[row].isdecimal() else counts.regions[row]


def _spread(counts: Counts, values: Array, spare: Sequence[int]) -> Array:
    """Raise each date's totals by the share that has no polygon. People wait until some region has a count."""
    new = counts.kind == "new"
    totals = np.where(np.isnan(values), np.nan, np.nancumsum(values, axis=1)) if new else values
    extra = np.nancumsum(counts.values[spare], axis=1) if new else carried_forward(counts.values[spare])
    located = np.nansum(carried_forward(totals), axis=0)
    totals = totals * (1 + np.divide(np.nansum(extra, axis=0), located, out=np.zeros_like(located), where=located > 0))
    return differenced(totals) if new else totals
