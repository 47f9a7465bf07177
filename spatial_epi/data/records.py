"""From the rows of a table to one value for each region and date: duplicates, parts of regions and totals."""

from __future__ import annotations

import itertools
from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from spatial_epi.arrays import Array
from spatial_epi.data import limits
from spatial_epi.data.labels import is_total
from spatial_epi.data.messages import check_option, counted, listed, quoted
from spatial_epi.data.regions import BLANK, Regions
from spatial_epi.data.table import Table
from spatial_epi.errors import InputError, Note

DUPLICATES = ("error", "sum", "first", "last", "max")
TOTALS = ("drop", "keep")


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
        table.notes.append(Note(text, float(np.nansum(values[partial])), warning=True))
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
    limits.check(table.source, len(owner) * len(dates), limits.REGION_DATES, "regions times dates")
    if len(owner) * len(dates) > max(limits.MOSTLY_EMPTY, 1000 * values.size):
        raise InputError(
            f"{table.source}: has {len(owner):,} regions and {len(dates):,} dates, but only {values.size:,} numbers. "
            "Name the right columns as `region` and `date`."
        )
    present = ~np.isnan(values)
    cells = ((unit[:, None] if unit.ndim == 1 else unit) * len(dates) + when)[present]
    numbers = values[present]
    grid: Array = np.full(len(owner) * len(dates), np.nan)
    grid[cells] = numbers
    if np.count_nonzero(~np.isnan(grid)) < len(cells):
        repeated = np.flatnonzero(np.bincount(cells)[cells] > 1)
        groups = pd.Series(numbers[repeated]).groupby(cells[repeated])
        differ = (groups.transform("first") != numbers[repeated]).to_numpy()
        if duplicates == "error" and differ.any():
            second = repeated[differ.argmax()]
            both = [int((cells == cells[second]).argmax()), second]
            which, date = divmod(cells[second], len(dates))
            subject = (
                "a table with no column of regions"
                if regions.labels == ["total"]
                else quoted(regions.labels[owner[which]])
            )
            subject += f" on {dates[date]}" if dates[date] else ""
            raise _conflict(table, np.nonzero(present)[0][both], numbers[both], subject, taken)
        chosen = groups.agg("first" if duplicates == "error" else duplicates)
        grid[chosen.index] = chosen.to_numpy()
        extra = counted(len(repeated) - len(chosen), "duplicate value")
        action = {"error": "each was the same and counts once", "sum": "they were added"}
        people = numbers[repeated].sum() - (groups.first() if duplicates == "sum" else chosen).sum()
        text = f"Found {extra}; {action.get(duplicates, f'the {duplicates} was kept')}."
        table.notes.append(Note(text, float(people)))
    grid = grid.reshape(len(owner), len(dates))
    if regions.parts:
        return _add_parts(table, grid, owner, [regions.parts.labels[index] for index in part], regions.labels)
    return grid


def _conflict(table: Table, rows: Array, numbers: Array, subject: str, taken: Collection[int]) -> InputError:
    differing = [c for c in np.flatnonzero(table.codes[rows[0]] != table.codes[rows[1]]).tolist() if c not in taken]
    differing = [column for column in differing if table.type_of(column) != "number"] or differing
    hint = (
        f"The rows differ in {table.names(differing[:4])}: choose with `where` or `region`, or set"
        if differing
        else "Add a column that tells the rows apart, or set"
    )
    where = " and ".join(dict.fromkeys(f"row {number}" for number in table.row_numbers[rows]))
    return InputError(
        f"{table.source}, {where}: duplicate values for {subject}, {numbers[0]:.15g} and {numbers[1]:.15g}. "
        f"{hint} `duplicates` to 'sum', 'first', 'last' or 'max'."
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
        table.notes.append(Note(f"Took the total row alone, not its parts as well, for {listed(whole)}."))
    return result


def total_rows(labels: Sequence[str], values: Array) -> Array:
    """A mask of the regions, in (regions, dates) values, that are totals of others: by their name, or by their sums."""
    named = np.array([is_total(label) for label in labels])
    if named.all():
        return ~named
    sizes = np.where(named, 0, np.nansum(values, axis=1))
    totals = named.copy()
    # A code such as 26000 heads the codes that begin with 26.
    coded = sorted((label.zfill(20), row) for row, label in enumerate(labels) if label.isdecimal())
    for zeros in (2, 3):
        for _, group in itertools.groupby(coded, key=lambda item: item[0][:-zeros]):
            (code, head), *rest = group
            members = [row for _, row in rest if not totals[row]]
            if not code.endswith("0" * zeros) or not np.isclose(sizes[head], sizes[members].sum()):
                continue
            if np.count_nonzero(sizes[members]) >= 4 or sizes[head] >= 10_000:
                totals[head] |= np.array_equal(np.nan_to_num(values[head]), np.nansum(values[members], axis=0))
    largest = int(np.where(totals, 0, sizes).argmax())
    others = ~totals & (np.arange(len(labels)) != largest)
    # Among a few small numbers one may be the sum of the rest by chance, unless it is also unnamed or coded zero.
    marked = labels[largest] == BLANK or not labels[largest].strip("0")
    if np.count_nonzero(sizes[others]) >= (2 if marked else 4) and sizes[largest] > sizes[others].sum() / 2:
        sums = np.nansum(values[others], axis=0)
        totals[largest] |= np.allclose(np.nan_to_num(values[largest]), sums, rtol=0.03 if marked else 0, atol=1e-6)
    return totals


def total_note(labels: Sequence[str], sizes: Array, totals: Array, option: str) -> Note:
    """What became of the totals. `sizes` are the people in each region."""
    names = listed(itertools.compress(labels, totals))
    people = float(sizes[totals].sum())
    if option == "keep":
        return Note(f"Kept {names}, though it looks like a total of other rows.", people)
    rest = f"{sizes[~totals].sum():,.0f}"
    return Note(
        f"Left out {names} as a total of other rows: it has {people:,.0f} people, and they have {rest}.", people
    )
