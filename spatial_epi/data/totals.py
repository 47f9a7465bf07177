"""Totals among the parts: a country among its regions, or a city among its boroughs."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from spatial_epi.arrays import Array
from spatial_epi.data.labels import BLANK, is_total
from spatial_epi.data.messages import listed
from spatial_epi.errors import Note

TOTALS = ("drop", "keep")
UNPLACED_SHARE = 0.15
"""A total may exceed its parts by this much, for the people whose place is not known."""
_TELLING_VALUES = 4


def find_totals(labels: Sequence[str], values: Array) -> dict[int, list[int]]:
    """Each row of (regions, dates) values that is a total of others, by its name or its numbers, with those others."""
    named = np.array([is_total(label) for label in labels])
    if named.all():
        return {}
    values = np.nan_to_num(values) if np.isnan(values).any() else values
    sizes = np.where(named, 0, values.sum(axis=1))
    totals = {int(row): np.flatnonzero(~named).tolist() for row in np.flatnonzero(named)}
    totals |= _headed_by_code(labels, values, sizes)
    for _ in range(3):  # counties in states, in census regions, in a country
        rows = np.setdiff1d(np.arange(len(labels)), list(totals))
        totals |= _beside_their_parts(rows, values, sizes)
    rows = np.setdiff1d(np.arange(len(labels)), list(totals))
    largest = int(rows[sizes[rows].argmax()])
    others = rows[rows != largest]
    # Among a few small numbers one may be the sum of the rest by chance, unless it is also unnamed or coded zero.
    marked = labels[largest] == BLANK or not labels[largest].strip("0")
    if (count := np.count_nonzero(sizes[others])) >= 2 and sizes[largest] > sizes[others].sum() / 2:
        parts = values[others]
        close = np.allclose(values[largest], parts.sum(axis=0), rtol=0.03 if marked else 0, atol=1e-6)
        if (close and (marked or count >= 4)) or follows_sum(values[largest], parts):
            totals[largest] = others.tolist()
    return totals


def follows_sum(whole: Array, parts: Array) -> bool:
    """Whether a series is the sum of (parts, dates), or a little above it.

    A large place may hold half of all cases, but its counts then stray from the others' by chance, as a total's do not.
    """
    if not _near_sum(whole, parts):
        return False
    total = parts.sum(axis=0)
    if (np.diff(whole) < 0).mean() < 0.1:  # running totals
        whole, total = np.diff(whole), np.diff(total)
    if np.abs(whole - total).sum() <= 0.02 * whole.sum():
        return True
    stray = whole - total * whole.sum() / max(total.sum(), 1)
    return bool((stray**2).sum() < 0.25 * (whole + total).sum())


def _near_sum(whole: Array, parts: Array) -> bool:
    excess = whole - parts.sum(axis=0)
    close = np.abs(excess).sum() <= UNPLACED_SHARE * whole.sum() and -excess[excess < 0].sum() <= 0.01 * whole.sum()
    return bool(close) and _telling(whole, parts)


def doubtful_total(labels: Sequence[str], values: Array) -> list[Note]:
    """A warning if the largest of (regions, dates) values is near the sum of the rest, though that may be chance."""
    sizes = values.sum(axis=1, where=~np.isnan(values))
    largest = int(sizes.argmax())
    if len(labels) < 4 or abs(2 * sizes[largest] - sizes.sum()) > UNPLACED_SHARE * sizes[largest]:
        return []
    if not _near_sum(np.nan_to_num(values[largest]), np.nan_to_num(np.delete(values, largest, axis=0))):
        return []
    text = f"{listed([labels[largest]])} is a little above the sum of the others. If it is their total, drop its rows."
    return [Note(text, float(sizes[largest]), warning=True)]


def _telling(whole: Array, parts: Array) -> bool:
    """Whether there are enough different numbers for a sum to be no accident."""
    if len(np.unique(whole[whole > 0])) < _TELLING_VALUES:
        return False
    return not np.allclose(parts * whole.sum(), np.outer(parts.sum(axis=1), whole))


def _headed_by_code(labels: Sequence[str], values: Array, sizes: Array) -> dict[int, list[int]]:
    """A code such as 26000 heads the codes that begin with 26."""
    totals: dict[int, list[int]] = {}
    coded = sorted((label.zfill(20), row) for row, label in enumerate(labels) if label.isdecimal())
    for zeros in (2, 3):
        for _, group in itertools.groupby(coded, key=lambda item: item[0][:-zeros]):
            (code, head), *rest = group
            members = [row for _, row in rest if row not in totals]
            if not code.endswith("0" * zeros) or abs(sizes[head] - sizes[members].sum()) >= sizes[head] / 2:
                continue
            many = np.count_nonzero(sizes[members]) >= 4 or sizes[head] >= 10_000
            exact = many and np.array_equal(values[head], values[members].sum(axis=0))
            if exact or (len(members) > 1 and follows_sum(values[head], values[members])):
                totals[head] = members
    return totals


def _beside_their_parts(rows: Array, values: Array, sizes: Array) -> Iterator[tuple[int, list[int]]]:
    """Those of the rows that are exactly the sum of the ones just below them, or just above."""
    for order in (rows, rows[::-1]):
        running = np.cumsum(np.abs(sizes[order]))
        ends = np.minimum(np.searchsorted(running, running + sizes[order]), len(order) - 1)
        for at in np.flatnonzero((running[ends] == running + sizes[order]) & (ends - np.arange(len(order)) > 1)):
            head, members = order[at], order[at + 1 : ends[at] + 1]
            if np.array_equal(values[head], values[members].sum(axis=0)) and _telling(values[head], values[members]):
                yield int(head), members.tolist()


def total_note(labels: Sequence[str], sizes: Array, totals: Sequence[int], option: str) -> Note:
    """What became of the totals. `sizes` are the people in each region."""
    names = listed(labels[row] for row in sorted(totals))
    people = float(sizes[totals].sum())
    if option == "keep":
        return Note(f"Kept {names}, though it looks like a total of other rows.", people)
    rest = f"{sizes.sum() - people:,.0f}"
    text = f"Left out {names} as a total of other rows: it has {people:,.0f} people, and they have {rest}."
    named = all(is_total(labels[row]) for row in totals)
    text += " If it is a place like them, set `totals` to 'keep'." * (not named)
    twice = len(totals) == 1 and bool(sizes.sum() - people > 1.5 * people > 0)
    text += " The others may hold subtotals too: keep one level with `where`, or give a map." * twice
    return Note(text, people, warning=twice, omits=True)
