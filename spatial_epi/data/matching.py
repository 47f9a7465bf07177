"""Matching a table's labels to the regions of a map."""

from __future__ import annotations

import difflib
import functools
import itertools
import json
import re
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from spatial_epi.arrays import Array
from spatial_epi.data.counts import carried_forward
from spatial_epi.data.labels import folded
from spatial_epi.data.messages import counted, listed, quoted
from spatial_epi.data.spellings import MOST, by_code, loose_spellings
from spatial_epi.errors import InputError, Note, suggest

Aliases = Sequence[Sequence[str]]


class Match(NamedTuple):
    """For each of a table's regions: its `target`, the index of its id or -1, and whether it was `renamed` to that.

    If they are `nested`, the table's regions are parts of the map's.
    """

    target: Array
    renamed: Array
    nested: bool
    notes: list[Note]


def match(
    columns: Aliases, ids: Sequence[str], aliases: Aliases, rename: Mapping[str, str] | None, source: str
) -> Match:
    """`columns` are the parallel labels of the table's regions, chief first."""
    known = [[str(label) for label in labels] for labels in (ids, *aliases)]
    if any(len(labels) != len(ids) for labels in known):
        raise InputError(f"{source}: each list of aliases must have one label for each of the {len(ids)} regions.")
    renamed = {folded(str(old)): str(new) for old, new in (rename or {}).items()}
    present = {folded(label) for labels in columns for label in labels} if renamed else set()
    for old in (old for old in rename or {} if folded(str(old)) not in present):
        raise InputError(f"{source}: has no region {quoted(old)} to rename. {suggest(str(old), columns[0])}")
    tried = [[renamed.get(folded(label), label) for label in labels] if renamed else labels for labels in columns]
    targets = [_match_column(labels, known) for labels in tried]
    best = int(np.argmax([_covered(target) for target in targets]))
    notes, nested = [], False
    if _covered(targets[best]) < MOST * min(len(ids), len(columns[0])):
        ruled = ((at, found) for at, labels in enumerate(tried) for names in known if (found := by_code(labels, names)))
        if first := next(ruled, None):
            best, (target, rule) = first
            targets[best], nested = target, _covered(target) < len(target[target >= 0])
            text = f"Codes were matched {rule}{', and the smaller places added up' * nested}."
            notes.append(Note(text, warning=True))
    target, given = targets[best], np.zeros(len(columns[0]), bool)
    for labels, own in zip(columns, targets, strict=True) if renamed else ():
        rows = np.array([folded(label) in renamed for label in labels])
        target, given = np.where(rows & (own >= 0), own, target), given | rows
    if (target < 0).all():
        offer = nearest(range(len(ids)), ids, aliases, [label for labels in columns for label in labels])
        raise InputError(
            f"{source}: none of its regions ({listed(columns[0], 3)}) matches one of the map's ({listed(ids, 3)}). "
            f"Name as `region` the column with the map's codes or names; if names repeat, use codes.{offer}"
        )
    inexact = [
        f"{quoted(label)} as {quoted(ids[index])}"
        for label, index in zip(columns[best], target, strict=True)
        if index >= 0 and all(label != labels[index] for labels in known)
    ]
    text = f"Matched {counted(len(inexact), 'label')} spelled otherwise on the map, such as {', '.join(inexact[:3])}."
    notes += ([Note(text)] if inexact else []) + ([] if nested else _disagreement(columns, known, targets, best))
    return Match(target, given, nested, notes)


def _covered(target: Array) -> int:
    return len(set(target[target >= 0]))


def _disagreement(columns: Aliases, known: Aliases, targets: Sequence[Array], best: int) -> list[Note]:
    """Two systems of numbers can match by chance. Then the names beside them do not."""
    ours, theirs = ([index for index, labels in enumerate(each) if _are_names(labels)] for each in (columns, known))
    rows = np.flatnonzero(targets[best] >= 0)
    if not (rows.size and ours and theirs):
        return []
    if any(np.mean(targets[own][rows] == targets[best][rows]) > 0.2 for own in ours):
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
    loose = functools.cache(lambda rank: loose_spellings(labels, known[rank]))
    for looseness, (rank, names) in itertools.product(range(5), enumerate(known)):
        # Numbers from two systems of codes agree only by chance.
        left = [row for row in np.flatnonzero(target < 0).tolist() if not (rank and folded(labels[row]).isdecimal())]
        if not left:
            continue
        spelled = (str, folded)[looseness] if looseness < 2 else loose(rank)[looseness - 2]
        owners = defaultdict(list)
        for index, name in enumerate(names):
            owners[spelled(name)].append(index)
        rows = {row: spelled(labels[row]) for row in left}
        uses, claimed = Counter(rows.values()), set(target.tolist())
        for row, key in rows.items():
            # Baltimore City is not Baltimore County, so a loose spelling must be the only claim on its region.
            alone = uses[key] == 1 and claimed.isdisjoint(owners[key])
            if key and len(owners[key]) == 1 and (looseness < 2 or alone):
                target[row] = owners[key][0]
    return target


def nearest(regions: Sequence[int], ids: Sequence[str], aliases: Aliases, spare: Sequence[str]) -> str:
    """A sentence that pairs the map's regions that have no row with the unmatched labels that are most like them."""
    by_key = {folded(label): label for label in spare if not any(map(str.isdigit, label))}
    likely = []
    for region in regions[:50]:
        for name in dict.fromkeys(folded(str(names[region])) for names in (ids, *aliases)):
            within = [key for key in by_key if min(len(key), len(name)) > 3 and (key in name or name in key)]
            for key in {*difflib.get_close_matches(name, by_key, n=2, cutoff=0.65), *within[:2]}:
                likely.append((-difflib.SequenceMatcher(None, key, name).ratio(), by_key[key], region))
    pairs: dict[str, int] = {}
    for _, label, region in sorted(likely):
        if label not in pairs and region not in pairs.values():
            pairs[label] = region
    if not pairs:
        return ""
    names = next((labels for labels in (ids, *aliases) if _are_names(labels) and len(set(labels)) == len(ids)), ids)
    entries = (" = ".join(json.dumps(str(x), ensure_ascii=False) for x in (a, names[b])) for a, b in pairs.items())
    return f" If these are the same places, set `rename` to {{ {', '.join(entries)} }}."


def placed(values: Array, found: Match, labels: Sequence[str], ids: Sequence[str], source: str, running: bool) -> Array:
    """(ids, dates) values, which may be `running` totals.

    Labels of one region are joined if they never disagree. Its parts, and labels that were renamed to it, are added.
    """
    result, target = np.full((len(ids), values.shape[1]), np.nan), found.target
    result[target[target >= 0]] = values[target >= 0]
    for region in np.flatnonzero(np.bincount(target[target >= 0]) > 1).tolist():
        rows = np.flatnonzero(target == region)
        own = values[rows]
        heads = [row for row in rows.tolist() if re.fullmatch(rf".*{re.escape(folded(ids[region]))}00+", labels[row])]
        if found.nested and heads and np.nansum(own) < 2.1 * np.nansum(values[heads[0]]):  # 26000 totals 26001, 26003
            own = values[heads[:1]]
        if not found.nested and not (np.fmax.reduce(own) > np.fmin.reduce(own)).any():
            result[region] = np.fmax.reduce(own)
        elif found.nested or found.renamed[rows].any():
            unknown = np.isnan(own).all(axis=0) | (own.shape[1] == 1 and np.isnan(own).any())
            result[region] = np.where(unknown, np.nan, np.nansum(carried_forward(own) if running else own, axis=0))
        else:
            rivals = listed(labels[row] for row in rows.tolist())
            raise InputError(
                f"{source}: {rivals} all match the region {quoted(ids[region])}, with different values. "
                "Keep one with `where` or, to add them up, `rename` them to it."
            )
    return result
