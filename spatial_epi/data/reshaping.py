"""Making a plain long table of one with periods across, or with labels that are written only once."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from spatial_epi.data.date_parts import are_pairs
from spatial_epi.data.dates import is_date, month_number
from spatial_epi.data.labels import folded
from spatial_epi.data.messages import quoted
from spatial_epi.data.regions import names_places
from spatial_epi.data.table import Table
from spatial_epi.errors import Note

_NUMBERED_WEEK = re.compile(r"(?:week|wk|w|kw|se|semana|semaine)(\d\d?)")


def with_periods_down(table: Table, value: str | Sequence[str] | None, *, weekly: bool) -> Table:
    """A long table, if headings such as 'Jan', 'Week 2' or '2021-13' stand across and need more to make them dates."""
    headings = dict(enumerate(table.headings))
    months = {c: str(number) for c, heading in headings.items() if (number := month_number(heading))}
    weeks = {c: found[1] for c, heading in headings.items() if (found := _NUMBERED_WEEK.fullmatch(folded(heading)))}
    pairs = {c: heading for c, heading in headings.items() if are_pairs([heading]) and not heading.isdecimal()}
    if pairs and (weekly or not all(map(is_date, pairs.values()))):
        weeks = pairs
    unit, across = max(("month", months), ("week", weeks), key=lambda choice: len(choice[1]))
    if len(across) < 3 or value is not None or any(table.type_of(column) == "date" for column in headings):
        return table
    kept = [column for column in headings if column < min(across)]
    if others := [column for column in headings if column not in kept and column not in across]:
        table.notes.append(Note(f"Left out {table.names(others)}, as no {unit} heads it.", omits=True))
    periods = np.tile(len(table.texts) + np.arange(len(across), dtype=np.int32), len(table.codes))
    columns = np.repeat(table.codes[:, kept], len(across), axis=0), periods, table.codes[:, list(across)].ravel()
    return replace(
        table,
        headings=(*(headings[column] for column in kept), unit, "count"),
        codes=np.column_stack(columns),
        texts=np.append(table.texts, np.array(list(across.values()), dtype=object)),
        row_numbers=np.repeat(table.row_numbers, len(across)),
    )


def filled_down(table: Table) -> Table:
    """The table with the labels of its first column repeated, if each is written once, at the head of its rows."""
    first = table.codes[:, 0]
    if not (first[0] and 1 < np.count_nonzero(first) <= len(first) / 2):
        return table
    labels = first[first > 0]
    if len(np.unique(labels)) < len(labels) or not (table.type_of(0) == "date" or names_places(table, 0)):
        return table
    codes = table.codes.copy()
    codes[:, 0] = labels[np.cumsum(first > 0) - 1]
    table.notes.append(Note(f"Empty cells under {quoted(table.headings[0])} were read as repeats of the one above."))
    return replace(table, codes=codes)
