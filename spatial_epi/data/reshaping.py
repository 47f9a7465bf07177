"""Making plain what a long table spreads over several cells: dates in parts, and labels written only once."""

from __future__ import annotations

import datetime
import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from spatial_epi.arrays import Array
from spatial_epi.data.labels import folded, without_float
from spatial_epi.data.messages import quoted
from spatial_epi.data.regions import names_places
from spatial_epi.data.table import Table
from spatial_epi.errors import InputError, Note

_YEAR = "year|yr|ano|anno|annee|jahr"
_WEEK = "week|wk|semana|settimana|semaine|woche|kw"
_PARTS = {
    "year": re.compile(rf"(iso|epi|mmwr)?({_YEAR})"),
    "month": re.compile("month|mes|mese|mois|monat"),
    "day": re.compile("day|dia|giorno|jour|tag"),
    "week": re.compile(rf"(iso|epi|mmwr)?({_YEAR})?({_WEEK})(number|num|no)?"),
}


def with_joined_dates(table: Table) -> Table:
    """The table with one column of dates in place of a year, month and day, or of a year and week in one or two."""
    found = {
        part: column
        for column, heading in enumerate(table.headings)
        for part, pattern in _PARTS.items()
        if pattern.fullmatch(folded(heading))
    }
    parts = next((p for p in (("year", "month", "day"), ("year", "week"), ("week",)) if set(p) <= set(found)), None)
    if parts is None:
        return table
    columns = [found[part] for part in parts]
    rows, index = np.unique(table.codes[:, columns], axis=0, return_inverse=True)
    texts = ["-".join(map(without_float, filter(None, table.texts[row]))) for row in rows]
    text = f"Dates were put together from {table.names(columns)}."
    if "week" in parts:
        american = folded(table.headings[found["week"]]).startswith(("epi", "mmwr"))
        weeks = [re.fullmatch(r"((?:19|20)\d\d)[-/_ ]?(\d\d?)", text) for text in texts]
        if not any(weeks):
            return table
        for at, week in enumerate(weeks):
            if week and not (day := _last_day(int(week[1]), int(week[2]), american)):
                place = table.place(int((index == at).argmax()), found["week"])
                raise InputError(
                    f"{place}: {week[1]} has no week {week[2]}. Correct it, or give dates like 2020-03-24."
                )
            texts[at] = str(day) if week else texts[at]
        system = "an MMWR week, dated by its Saturday" if american else "an ISO week, dated by its Sunday"
        text += f" Each week was read as {system}."
    table.notes.append(Note(text))
    return _replaced(table, columns, texts, index.ravel())


def _last_day(year: int, week: int, american: bool) -> datetime.date | None:
    """In both systems week 1 holds 4 January. It starts on Sunday in the MMWR's, and on Monday in the ISO's."""
    fourth = datetime.date(year, 1, 4)
    last = fourth + datetime.timedelta(7 * week - 1 - (fourth.weekday() + american) % 7)
    return last if (last - datetime.timedelta(3)).year == year else None


def _replaced(table: Table, columns: Sequence[int], texts: Sequence[str], index: Array) -> Table:
    """The last of the columns holds `texts[index]`, and the others are gone."""
    codes = table.codes.copy()
    codes[:, columns[-1]] = np.where([bool(text) for text in texts], len(table.texts) + np.arange(len(texts)), 0)[index]
    kept = [column for column in range(len(table.headings)) if column not in columns[:-1]]
    return replace(
        table,
        headings=tuple(table.headings[column] for column in kept),
        codes=codes[:, kept],
        texts=np.concatenate([table.texts, np.array(texts, dtype=object)]),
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
