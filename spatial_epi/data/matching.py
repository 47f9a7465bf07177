"""Matching a table's labels to the regions of a map."""

from __future__ import annotations

import difflib
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from spatial_epi.arrays import Array
from spatial_epi.data.counts import Counts, carried_forward, differenced
from spatial_epi.data.labels import bare_name, folded
from spatial_epi.data.messages import check_option, counted, listed, quoted
from spatial_epi.errors import InputError, Note, suggest

Aliases = Sequence[Sequence[str]]


def match(
    columns: Aliases, ids: Sequence[str], aliases: Aliases, rename: Mapping[str, str] | None, source: str
) -> tuple[Array, list[Note]]:
    """For each of a table's regions, the index of its id or -1. `columns` are their parallel labels, chief first."""
    known = [[str(label) for label in labels] for labels in (ids, *aliases)]
    if any(len(labels) != len(ids) for labels in known):
        raise InputError(f"{source}: each list of aliases must have one label for each of the {len(ids)} regions.")
    renamed = {folded(str(old)): str(new) for old, new in (rename or {}).items()}
    present = {folded(label) for labels in columns for label in labels} if renamed else set()
    for old in (old for old in rename or {} if folded(str(old)) not in present):
        raise InputError(f"{source}: has no region {quoted(old)} to rename. {suggest(str(old), columns[0])}")
    tried = [[renamed.get(folded(label), label) for label in labels] if renamed else labels for labels in columns]
    targets = [_match_column(labels, known) for labels in tried]
    best = int(np.argmax([len(set(target[target >= 0])) for target in targets]))
    target = targets[best]
    if (target < 0).all():
        raise InputError(
            f"{source}: none of its regions ({listed(columns[0], 3)}) matches one of the map's ({listed(ids, 3)}). "
            "Name as `region` the column with the map's codes or names; if names repeat, use codes."
        )
    inexact = [
        f"{quoted(label)} as {quoted(ids[index])}"
        for label, index in zip(columns[best], target, strict=True)
        if index >= 0 and all(label != labels[index] for labels in known)
    ]
    text = f"Matched {counted(len(inexact), 'label')} spelled otherwise on the map, such as {', '.join(inexact[:3])}."
    return target, ([Note(text)] if inexact else []) + _disagreement(columns, known, targets, best)


def _disagreement(columns: Aliases, known: Aliases, targets: Sequence[Array], best: int) -> list[Note]:
    """Two systems of numbers can match by chance. Then the names beside them do not."""
    ours, theirs = ([index for index, labels in enumerate(each) if _are_names(labels)] for each in (columns, known))
    rows = np.flatnonzero(targets[best] >= 0)
    if not ours or not theirs or any(np.mean(targets[own][rows] == targets[best][rows]) > 0.2 for own in ours):
        return []
    text = (
        f"The codes match the map's, but the names beside them do not: {quoted(columns[ours[0]][rows[0]])} was put in "
        f"{quoted(known[theirs[0]][targets[best][rows[0]]])}. If that is wrong, name another column as `region`."
    )
    return [Note(text, warning=True)]


def _are_names(labels: Sequence[str]) -> bool:
    return sum(len(label) > 3 and not any(map(str.isdigit, label)) for label in labels) > len(labels) / 2


def _match_column(labels: Sequence[str], known: list[list[str]]) -> Array:
    """Try ever looser spellings. A spelling that fits two regions fits none."""
    keys = {folded(label) for label in labels}
    known = sorted(known, key=lambda names: -len(keys.intersection(map(folded, names))))
    target = np.full(len(labels), -1)
    spellings: tuple[Callable[[str], str], ...] = (str, folded, bare_name)
    for spelled in spellings:
        for rank, names in enumerate(known):
            owners = defaultdict(list)
            for index, name in enumerate(names):
                owners[spelled(name)].append(index)
            # Numbers from two systems of codes agree only by chance.
            rows = {
                r: spelled(labels[r])
                for r in np.flatnonzero(target < 0).tolist()
                if not (rank and folded(labels[r]).isdecimal())
            }
            uses, claimed = Counter(rows.values()), set(target.tolist())
            for row, key in rows.items():
                # Baltimore City is not Baltimore County, so a bare name must be the only claim on its region.
                if (
                    key
                    and len(owners[key]) == 1
                    and (spelled is not bare_name or (uses[key] == 1 and owners[key][0] not in claimed))
                ):
                    target[row] = owners[key][0]
    return target


def nearest(regions: Sequence[int], ids: Sequence[str], aliases: Aliases, spare: Sequence[str]) -> str:
    """A sentence that offers, for the map's regions without a row, the table's unmatched labels that are most alike."""
    by_key = {folded(label): label for label in spare if not folded(label).isdecimal()}
    offers = []
    for region in regions[:20]:
        for names in (ids, *aliases):
            if near := difflib.get_close_matches(folded(str(names[region])), by_key, n=2, cutoff=0.65):
                offers.append(f"{' or '.join(quoted(by_key[key]) for key in near)} for {quoted(names[region])}")
                break
    return f" The nearest in the table: {'; '.join(offers)}. Correct it, or use `rename`." if offers else ""


def placed(values: Array, target: Array, labels: Sequence[str], ids: Sequence[str], source: str) -> Array:
    """(ids, dates) values. Two labels of one region are joined if they never disagree."""
    result = np.full((len(ids), values.shape[1]), np.nan)
    for row in np.flatnonzero(target >= 0):
        held = result[target[row]]
        if (np.abs(held - values[row]) > 0).any():
            rivals = listed(labels[other] for other in np.flatnonzero(target == target[row]).tolist())
            raise InputError(
                f"{source}: {rivals} all match the region {quoted(ids[target[row]])}, with different values. "
                "Keep one with `where`, or give them one name and set `duplicates`."
            )
        np.copyto(held, values[row], where=np.isnan(held))
    return result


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
    Polygons with no row (`absent`): 'missing', 'zero' or 'error'. `rename` maps a table's label to the map's.
    """
    check_option("unmatched", unmatched, ("drop", "spread", "error"))
    check_option("absent", absent, ("missing", "zero", "error"))
    ids = [str(label) for label in ids]
    target, notes = match([counts.regions, *counts.other_labels], ids, aliases, rename, counts.source)
    values = placed(counts.values, target, counts.regions, ids, counts.source)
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
        notes.append(Note(text, lost, warning=bool(offer or lost > 0.05 * people.sum())))
    if lacking:
        finding = f"The table has no row for {counted(len(lacking), 'region')}: {listed(ids[i] for i in lacking)}."
        if absent == "error":
            raise InputError(f"{counts.source}: {finding}{offer} To go on, set `absent` to 'missing' or 'zero'.")
        if absent == "zero":
            values[lacking] = np.where(np.isnan(values).all(axis=0), np.nan, 0)
        notes.append(Note(f"{finding} Their counts are {absent}.{offer}", warning=True))
    return Counts(tuple(ids), counts.dates, values, counts.kind, (*counts.notes, *notes), counts.source)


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
