"""Reading one number, such as a population, or one label, such as a district, for each region."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from spatial_epi.arrays import Array
from spatial_epi.data.dates import names_day
from spatial_epi.data.labels import COORDINATE_WORDS, POPULATION_WORDS, without_float, words
from spatial_epi.data.matching import Aliases, match, nearest, placed
from spatial_epi.data.messages import check_option, counted, listed, quoted
from spatial_epi.data.records import added_columns, gather
from spatial_epi.data.regions import Regions, find_regions, names_places
from spatial_epi.data.table import Table, Where, load_table
from spatial_epi.data.totals import TOTALS, find_totals, total_note
from spatial_epi.errors import InputError, Note


@dataclass(frozen=True, eq=False)
class RegionValues:
    """A number for each region; `values` is (regions,)."""

    regions: tuple[str, ...]
    values: Array
    notes: tuple[Note, ...] = ()


@dataclass(frozen=True)
class RegionLabels:
    """A text for each region."""

    regions: tuple[str, ...]
    values: tuple[str, ...]
    notes: tuple[Note, ...] = ()


def read_values(
    path: Path | str,
    ids: Sequence[str] | None = None,
    aliases: Aliases = (),
    *,
    region: str | None = None,
    value: str | Sequence[str] | None = None,
    where: Where | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    duplicates: str = "error",
    totals: str = "drop",
    rename: Mapping[str, str] | None = None,
) -> RegionValues:
    """A number for each region, in the order of `ids` if given, when each needs one. Options as in `read_counts`."""
    check_option("totals", totals, TOTALS)
    table = load_table(path, where, sheet, encoding)
    columns = [_number_column(table, region)] if value is None else table.columns(value)
    numbers = added_columns(table, columns, decimal)[:, None]

    def by_region(table: Table, heading: str | None) -> tuple[Regions, Array]:
        regions = _regions(table, heading, columns)
        return regions, gather(table, regions, np.zeros(1, int), [None], numbers, duplicates, columns)

    if ids is None:
        regions, values = by_region(table, region)
        summed = list(find_totals(regions.labels, values))
        if summed:
            table.notes.append(total_note(regions.labels, np.nan_to_num(values[:, 0]), summed, totals))
        keep = ~np.isin(np.arange(len(values)), summed) | (totals == "keep")
        return RegionValues(tuple(itertools.compress(regions.labels, keep)), values[keep, 0], tuple(table.notes))

    # The rows may be of smaller places, and another column name the map's.
    places = [heading for column, heading in enumerate(table.headings) if not region and names_places(table, column)]
    errors = []
    for heading in (region, *places):
        trial = table.quietly()
        try:
            regions, values = by_region(trial, heading)
            values, spare = _in_order(trial, regions, values, ids, aliases, rename)
        except InputError as error:
            errors.append(error)
            continue
        if heading != region:
            trial.notes.append(Note(f"Regions were taken from the column {quoted(heading)}."))
        if spare.any():
            names = listed(itertools.compress(regions.labels, spare))
            text = f"Left out {counted(spare.sum(), 'row')} of totals or of places not on the map: {names}."
            trial.notes.append(Note(text, float(np.nansum(numbers[spare[regions.index]]))))
        return RegionValues(tuple(map(str, ids)), values, (*table.notes, *trial.notes))
    raise errors[0]


def read_labels(
    path: Path | str,
    ids: Sequence[str] | None = None,
    aliases: Aliases = (),
    *,
    region: str | None = None,
    value: str | None = None,
    where: Where | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    rename: Mapping[str, str] | None = None,
) -> RegionLabels:
    """A text for each region, in the order of `ids` if given, when each must have one."""
    table = load_table(path, where, sheet, encoding)
    column = _label_column(table, region) if value is None else table.column(value)
    regions = _regions(table, region, [column])
    codes = np.zeros(len(regions.labels), int)
    filled = table.codes[:, column] > 0
    codes[regions.index[filled]] = table.codes[filled, column]
    for row in np.flatnonzero(filled & (codes[regions.index] != table.codes[:, column]))[:1]:
        both = listed(table.texts[[table.codes[row, column], codes[regions.index[row]]]])
        raise InputError(
            f"{table.place(row, column)}: {quoted(regions.labels[regions.index[row]])} has {both}. Keep one."
        )
    if ids is not None:
        codes = _in_order(table, regions, np.where(codes, codes, np.nan)[:, None], ids, aliases, rename)[0].astype(int)
    labels = regions.labels if ids is None else ids
    return RegionLabels(tuple(map(str, labels)), tuple(map(without_float, table.texts[codes])), tuple(table.notes))


def _regions(table: Table, name: str | None, taken: Sequence[int]) -> Regions:
    regions = find_regions(table, name, taken)
    free = [heading for column, heading in enumerate(table.headings) if column not in taken]
    if regions is None and len(free) == 1:
        regions = find_regions(table, free[0], taken)
    if regions is None:
        raise InputError(
            f"{table.source}: no column of regions was found among {listed(free, 45)}. Name one as `region`."
        )
    return regions


def _number_column(table: Table, region: str | None) -> int:
    """The only column of numbers, or the only one headed as a population."""
    taken = None if region is None else table.column(region)
    found = [
        column
        for column, heading in enumerate(table.headings)
        if column != taken and not names_day(heading) and not COORDINATE_WORDS.intersection(words(heading))
        if table.type_of(column) == "number" and not names_places(table, column)
    ]
    headed = [c for c in found if any(w.strip("0123456789") in POPULATION_WORDS for w in words(table.headings[c]))]
    rivals = [column for column in found if "pop" in table.headings[column].casefold()]
    found = sorted({*headed, *rivals}) if headed else found
    if len(found) != 1:
        choices = table.names(found or range(len(table.headings)))
        raise InputError(f"{table.source}: the numbers may be in {choices}. Name one as `value`.")
    table.notes.append(Note(f"Values were taken from the column {quoted(table.headings[found[0]])}."))
    return found[0]


def _label_column(table: Table, region: str | None) -> int:
    """The only column, beside that of the regions, in which labels repeat."""
    others = [c for c in range(len(table.headings)) if region is None or c != table.column(region)]
    found = [c for c in others if len(others) == 1 or 1 < len(pd.unique(table.codes[:, c])) < len(table.codes)]
    if len(found) != 1:
        raise InputError(f"{table.source}: the labels may be in {table.names(found or others)}. Name one as `value`.")
    return found[0]


def _in_order(
    table: Table,
    regions: Regions,
    values: Array,
    ids: Sequence[str],
    aliases: Aliases,
    rename: Mapping[str, str] | None,
) -> tuple[Array, Array]:
    """(ids,) values from (regions, 1), and a mask of the regions left over."""
    columns = [regions.labels, *regions.other_labels]
    found = match(columns, ids, aliases, rename, table.source)
    table.notes.extend(found.notes)
    target, result = found.target, placed(values, found, regions.labels, ids, table.source, running=False)[:, 0]
    if lacking := np.flatnonzero(np.isnan(result)).tolist():
        offer = nearest(
            lacking, ids, aliases, [labels[row] for labels in columns for row in np.flatnonzero(target < 0)]
        )
        raise InputError(
            f"{table.source}: has no value for {counted(len(lacking), 'region')} of the map: "
            f"{listed(ids[index] for index in lacking)}.{offer or ' Add them, or leave them off the map.'}"
        )
    return result, target < 0
