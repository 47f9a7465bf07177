"""From the rows of a table to one value for each region and date: duplicates, and parts of regions."""

from __future__ import annotations

from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from spatial_epi.arrays import Array
from spatial_epi.data import limits
from spatial_epi.data.labels import COUNT_WORDS, is_total, words
from spatial_epi.data.messages import check_option, counted, listed, quoted
from spatial_epi.data.regions import Regions
from spatial_epi.data.strata import counted_once
from spatial_epi.data.table import Table
from spatial_epi.errors import InputError, Note

DUPLICATES = ("error", "sum", "first", "last", "max")


def added(values: Array, axis: int) -> Array:
    """The sum of the values that are there; NaN where none is."""
    return np.where(np.isnan(values).all(axis=axis), np.nan, np.nansum(values, axis=axis))


def added_columns(table: Table, columns: Sequence[int], decimal: str | None) -> Array:
    """(rows,) sums of columns. A row that lacks one of them is missing, since its sum would be too low."""
    values = table.numbers(columns, decimal)
    if len(columns) == 1:
        return values[:, 0]
    values = values[:, ~np.isnan(values).all(axis=0)] if not np.isnan(values).all() else values
    table.notes.append(Note(f"Added the columns {table.names(columns)}."))
    if (partial := np.isnan(values).any(axis=1) & ~np.isnan(values).all(axis=1)).any():
        text = f"{counted(partial.sum(), 'row')} with only some of these columns filled were read as missing."
        table.notes.append(Note(text, float(np.nansum(values[partial])), warning=True, omits=True))
    return values.sum(axis=1)


def gather(
    table: Table,
    regions: Regions,
    when: Array,
    dates: Sequence[object],
    values: Array,
    duplicates: str,
    taken: Collection[int],
) -> Array:
    """(regions, dates) values.

    `values` is (rows, columns). `regions.index` and `when`, an index into `dates`, broadcast against it once the
    former, if it has one dimension, is made a column. `taken` are the table's columns of dates and values.
    """
    check_option("duplicates", duplicates, DUPLICATES)
    unit, owner = regions.index, np.arange(len(regions.labels))
    if regions.parts:
        unit, pairs = pd.factorize(regions.index * len(regions.parts.labels) + regions.parts.index)
        owner, part = divmod(pairs, len(regions.parts.labels))
    check_size(table, len(owner), len(dates), values.size)
    present = ~np.isnan(values)
    every = (unit[:, None] if unit.ndim == 1 else unit) * len(dates) + when
    grid: Array = np.full(len(owner) * len(dates), np.nan)
    grid[every[present]] = values[present]
    if np.count_nonzero(~np.isnan(grid)) < np.count_nonzero(present):
        apart = False
        if duplicates in ("error", "sum"):
            keep, apart = counted_once(table, every[:, 0], values, taken)
            present &= keep[:, None]
        cells, numbers = every[present], values[present]
        grid[:] = np.nan
        grid[cells] = np.bincount(cells, numbers)[cells] if apart else numbers
        if not apart and (repeated := np.flatnonzero(np.bincount(cells)[cells] > 1)).size:
            groups = pd.Series(numbers[repeated]).groupby(cells[repeated])
            differ = (groups.transform("first") != numbers[repeated]).to_numpy()
            if duplicates == "error" and differ.any():
                second = repeated[differ.argmax()]
                both = [int((cells == cells[second]).argmax()), second]
                which, date = divmod(cells[second], len(dates))
                subject = _subject(regions, owner[which], dates[date])
                raise _conflict(table, np.nonzero(present)[0][both], numbers[both], subject, taken)
            chosen = groups.agg("first" if duplicates == "error" else duplicates)
            grid[chosen.index] = chosen.to_numpy()
            people = numbers[repeated].sum() - (groups.first() if duplicates == "sum" else chosen).sum()
            table.notes.append(_duplicates_note(len(repeated) - len(chosen), duplicates, float(people)))
    grid = grid.reshape(len(owner), len(dates))
    if regions.parts:
        return _add_parts(table, grid, owner, [regions.parts.labels[index] for index in part], regions.labels)
    return grid


def check_size(table: Table, regions: int, dates: int, numbers: int) -> None:
    limits.check(table.source, regions * dates, limits.REGION_DATES, "regions times dates")
    if regions * dates > max(limits.MOSTLY_EMPTY, 1000 * numbers):
        raise InputError(
            f"{table.source}: has {regions:,} regions and {dates:,} dates, but only {numbers:,} numbers. "
            "Name the right columns as `region` and `date`."
        )


def _duplicates_note(extra: int, option: str, people: float) -> Note:
    action = {"error": "each was the same and counts once", "sum": "they were added"}
    text = f"Found {counted(extra, 'duplicate value')}; {action.get(option, f'the {option} was kept')}."
    return Note(text, people, omits=option != "sum")


def _subject(regions: Regions, region: int, date: object) -> str:
    place = "a table with no column of regions" if regions.labels == ["total"] else quoted(regions.labels[region])
    return f"{place} on {date}" if date else place


def _conflict(table: Table, rows: Array, numbers: Array, subject: str, taken: Collection[int]) -> InputError:
    differing = [c for c in np.flatnonzero(table.codes[rows[0]] != table.codes[rows[1]]).tolist() if c not in taken]
    differing = [column for column in differing if table.type_of(column) != "number"] or differing
    hint = (
        f"The rows differ in {table.names(differing[:4])}: choose with `where` or `region`, or set"
        if differing
        else "Add a column that tells the rows apart, or set"
    )
    counts = any(COUNT_WORDS.intersection(words(table.headings[column])) for column in taken)
    lists = " But if each row is one case, set `line_list` to true instead." * (not counts)
    where = " and ".join(dict.fromkeys(f"row {number}" for number in table.row_numbers[rows]))
    return InputError(
        f"{table.source}, {where}: duplicate values for {subject}, {numbers[0]:.15g} and {numbers[1]:.15g}. "
        f"{hint} `duplicates` to 'sum' if they are different people, or else to 'first', 'last' or 'max'.{lists}"
    )


def _add_parts(table: Table, values: Array, owner: Array, parts: Sequence[str], labels: Sequence[str]) -> Array:
    """Add up smaller places. An unnamed part may be the mainland, to be added, or the whole, to be taken alone."""
    result = np.empty((len(labels), values.shape[1]))
    divided: list[str] = []
    whole: list[str] = []
    for region, rows in pd.Series(owner).groupby(owner).indices.items():
        sizes = np.nansum(values[rows], axis=1)
        own = [
            row
            for row, size in zip(rows, sizes, strict=True)
            if is_total(parts[row])
            or (parts[row] in ("", labels[region]) and len(rows) > 2 and abs(sizes.sum() - 2 * size) < 0.03 * size)
        ]
        result[region] = values[own[0]] if own else added(values[rows], axis=0)
        if len(rows) > 1:
            (whole if own else divided).append(labels[region])
    if divided:
        table.notes.append(Note(f"Added the rows of the smaller places within {listed(divided)}."))
    if whole:
        table.notes.append(Note(f"Took the total row alone, not its parts as well, for {listed(whole)}.", omits=True))
    return result
