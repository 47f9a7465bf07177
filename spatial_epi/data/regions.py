"""Which column names the regions, and which region each row belongs to."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from spatial_epi.arrays import Array
from spatial_epi.data.labels import (
    BLANK,
    CODE_WORDS,
    COUNT_WORDS,
    NAME_WORDS,
    PLACE_WORDS,
    TRAIT_WORDS,
    folded,
    place_level,
    without_float,
    words,
)
from spatial_epi.data.messages import counted, listed, quoted
from spatial_epi.data.table import Table
from spatial_epi.errors import InputError, Note

_REGION_WORDS = frozenset().union(*PLACE_WORDS, CODE_WORDS, NAME_WORDS)


@dataclass(frozen=True)
class Regions:
    """Labels, and an index into them for each row."""

    index: Array
    labels: list[str]
    parts: Regions | None = None
    """The smaller places that the rows stand for, where several make up one region."""
    other_labels: list[list[str]] = field(default_factory=list)
    """The regions' labels in other columns."""


def names_places(table: Table, column: int) -> bool:
    """Whether a heading says that its column holds places. Over numbers, 'Kent County' is itself a place."""
    found = [re.sub(r"^(nuts|geoid|fips|zip|code|name)\d+$", r"\1", word) for word in words(table.headings[column])]
    known = [word in _REGION_WORDS or word.endswith(("fips", "code", "codigo", "codice")) for word in found]
    if not any(known) or TRAIT_WORDS.intersection(found):
        return False
    coded = bool(CODE_WORDS.intersection(found)) and not COUNT_WORDS.intersection(found)
    return all(known) or coded or table.type_of(column) == "text"


def find_regions(
    table: Table, name: str | None, taken: Collection[int], dates: Array | None = None, *, of_cases: bool = False
) -> Regions | None:
    """The regions in the named column, or in the one that plainly holds them; None if no column does.

    `taken` are the columns of dates and values; `dates` (rows,) numbers the date of each row of a long table. In a
    table `of_cases`, any number of rows may share a region.
    """
    free = [c for c, heading in enumerate(table.headings) if c not in taken and TRAIT_WORDS.isdisjoint(words(heading))]
    places = [column for column in free if names_places(table, column)]
    when = np.zeros(len(table.codes), int) if dates is None else dates
    if name is not None:
        return _regions(table, table.column(name), places, when, of_cases)
    candidates = [c for c in places if _filled(table, c) > 0.5] or [c for c in places if _filled(table, c) > 0]
    if of_cases and not candidates:
        return None
    if not of_cases and all(_repeated(table.codes[:, column], when) for column in candidates):
        texts = [c for c in free if c not in places and _filled(table, c) > 0.75 and table.type_of(c) == "text"]
        if not candidates and dates is not None and not repeats(when).any():
            return None
        if not any(place_level(table.headings[column]) is not None for column in candidates):
            candidates += texts
    if not candidates:
        return None
    column = _best(table, candidates, when)
    table.notes.append(Note(f"Regions were taken from the column {quoted(table.headings[column])}."))
    regions = _regions(table, column, places, when, of_cases)
    others = [_parallel_labels(table, other, regions) for other in candidates if other != column]
    return Regions(regions.index, regions.labels, regions.parts, [labels for labels in others if labels])


def _filled(table: Table, column: int) -> float:
    """The share of a column's cells that are not empty."""
    return int(np.count_nonzero(table.codes[:, column])) / len(table.codes)


def repeats(*keys: Array) -> Array:
    """A mask of the rows whose keys, all non-negative integers, are those of an earlier row."""
    joint = keys[0].astype(np.int64)
    for key in keys[1:]:
        joint = pd.factorize(joint)[0] if joint.max(initial=0) > 2**31 else joint
        joint = joint * (int(key.max(initial=0)) + 1) + key
    if joint.max(initial=0) < 4 * len(joint) and np.bincount(joint).max() == 1:
        return np.zeros(len(joint), bool)
    return pd.Index(joint).duplicated()


def _repeated(codes: Array, when: Array) -> int:
    """How many rows repeat the label and the date of an earlier row, blank labels aside."""
    used = np.zeros(codes.max() + 1, bool)
    used[codes] = used[0] = True
    shape = int(used.sum()), int(when.max()) + 1
    if shape[0] * shape[1] > 16 * len(codes):
        return int(repeats(codes[codes > 0], when[codes > 0]).sum())
    seen = np.zeros(shape, bool)
    seen[(np.cumsum(used, dtype=np.int32) - 1)[codes], when] = True
    return int(np.count_nonzero(codes) - np.count_nonzero(seen[1:]))


def _best(table: Table, candidates: Sequence[int], when: Array) -> int:
    """The column that tells the most rows apart; then codes before names, and the smaller kind of place."""
    if len(candidates) == 1:
        return candidates[0]

    def rank(column: int) -> tuple[float, ...]:
        codes, heading = table.codes[:, column], table.headings[column]
        distinct, repeated = np.flatnonzero(np.bincount(codes)[1:]), _repeated(codes, when)
        # A running number tells every row apart, but is no region's own code.
        serial = words(heading)[-1 if when.any() else 0 :] == ["id"] and len(distinct) == len(codes)
        coded = bool(CODE_WORDS.intersection(words(heading)))
        return serial, repeated, not coded, len(distinct) * bool(when.any()), -(place_level(heading) or 0)

    best = min(candidates, key=rank)
    if not names_places(table, best):
        own = table.distinct(best)[0]
        rivals = [c for c in candidates if rank(c)[1] == rank(best)[1] and (table.distinct(c)[0] != own).any()]
        if rivals or rank(best)[1] > len(when) / 4:
            raise InputError(f"{table.source}: the regions may be in {table.names(candidates)}. Name one as `region`.")
    return best


def _labels(table: Table, column: int) -> Regions:
    """The labels of one column, with spellings of the same label made one."""
    index, texts = table.distinct(column)
    keys, _ = pd.factorize(np.array([folded(text) for text in texts], dtype=object))
    first = np.unique(keys, return_index=True)[1]
    return Regions(keys[index], [without_float(text) for text in texts[first]])


def _regions(table: Table, column: int, places: Sequence[int], when: Array, of_cases: bool) -> Regions:
    others = [other for other in places if other != column]
    regions = _labels(table, column)
    index, texts = table.distinct(column)
    if len(texts) > len(regions.labels):
        kept = set(regions.labels)
        respelled = [text for text in texts if without_float(text) not in kept]
        clash = repeats(regions.index, when) & ~repeats(index, when)
        if not of_cases and clash.any() and not all(folded(text).isdecimal() for text in respelled):
            regions = Regions(index, list(texts))  # reported side by side, so they are different places
        elif respelled:
            table.notes.append(Note(f"Read {listed(respelled)} as other spellings of regions in the same column."))
    regions = _fill_blanks(table, regions, column, others)
    level = place_level(table.headings[column])
    if level is None or not repeats(regions.index, when).any():
        return regions
    levels = {other: found for other in others if (found := place_level(table.headings[other])) is not None}
    larger = [other for other in levels if levels[other] < level]
    for other in sorted(larger, key=lambda other: (table.type_of(other) != "text", -levels[other])):
        regions = _qualified(table, regions, other, when)
    if of_cases:
        return regions
    repeated = repeats(regions.index, when).sum()
    smaller = [_labels(table, other) for other in levels if levels[other] > level]
    parts = min(smaller, key=lambda parts: repeats(regions.index, when, parts.index).sum(), default=None)
    if parts and repeats(regions.index, when, parts.index).sum() < repeated:
        return Regions(regions.index, regions.labels, parts)
    return regions


def _relabelled(regions: Regions, rows: Array, index: Array, labels: Sequence[str]) -> Regions:
    """Give the rows under a mask new labels."""
    every = regions.index.copy()
    every[rows] = len(regions.labels) + index
    keys, texts = pd.factorize(np.array([*regions.labels, *labels], dtype=object))
    new, used = pd.factorize(keys[every])
    return Regions(new, list(texts[used]))


def _fill_blanks(table: Table, regions: Regions, column: int, others: Sequence[int]) -> Regions:
    """A row without a code, such as a prison or 'Unknown', goes by its names in the other columns of places."""
    blank = table.codes[:, column] == 0
    if not blank.any():
        return regions
    named = [other for other in others if table.type_of(other) == "text"]
    named = sorted(named, key=lambda other: -(place_level(table.headings[other]) or 0))[:2]
    rows, index = np.unique(table.codes[blank][:, [column, *named]], axis=0, return_inverse=True)
    labels = [", ".join(filter(None, table.texts[row])) or BLANK for row in rows]
    text = f"{quoted(table.headings[column])} is empty in {counted(blank.sum(), 'row')}, which go by {listed(labels)}."
    table.notes.append(Note(text, warning=BLANK in labels))
    return _relabelled(regions, blank, index.ravel(), labels)


def _qualified(table: Table, regions: Regions, column: int, when: Array) -> Regions:
    """Tell places of the same name apart by the larger place that each lies in."""
    larger = _labels(table, column)
    shared = np.unique(regions.index[repeats(regions.index, when) & ~repeats(regions.index, when, larger.index)])
    if not shared.size:
        return regions
    rows = np.isin(regions.index, shared)
    index, pairs = pd.factorize(regions.index[rows] * len(larger.labels) + larger.index[rows])
    labels = [
        f"{regions.labels[a]}, {larger.labels[b]}" for a, b in zip(*divmod(pairs, len(larger.labels)), strict=True)
    ]
    heading = quoted(table.headings[column])
    table.notes.append(Note(f"Places that share a name were told apart by {heading}: {listed(labels, 3)}."))
    return _relabelled(regions, rows, index, labels)


def _parallel_labels(table: Table, column: int, regions: Regions) -> list[str]:
    """Each region's label in another column, '' if it shares it; nothing if the column does not label regions."""
    codes = np.zeros(len(regions.labels), np.int32)
    codes[regions.index] = table.codes[:, column]
    uses = Counter(codes.tolist())
    if len(uses) <= len(codes) / 2 or (codes[regions.index] != table.codes[:, column]).mean() > 0.1:
        return []
    return [without_float(table.texts[code]) if uses[code] == 1 else "" for code in codes.tolist()]
