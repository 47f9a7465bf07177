"""Which column dates a table's rows, and the last day of the period that each row covers."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from spatial_epi.arrays import DAY, Array
from spatial_epi.data.columns import date_columns, holds_days
from spatial_epi.data.date_parts import remedy_for_parts, with_joined_dates, with_named_parts
from spatial_epi.data.dates import parse_dates, serial_date, spelling
from spatial_epi.data.labels import DATE_WORDS, folded, is_total, words
from spatial_epi.data.messages import check_option, counted, listed, quoted
from spatial_epi.data.numbers import is_number
from spatial_epi.data.periods import MONTH, Period, begin_months
from spatial_epi.data.reshaping import filled_down
from spatial_epi.data.table import Table
from spatial_epi.errors import InputError, Note

_STARTS = re.compile(r"\b(\w*(start|begin)\w*|commenc\w+|from|w ?c|week of|inicio|ini|debut|von|inizio|first day)\b")
_ENDS = re.compile(r"\b(\w*end|end\w*|to|w ?e|fin|fim|final|bis|fine|last)\b")
_MONDAY = Period("week", 2)


@dataclass(frozen=True)
class Dating:
    """How a table's dates are to be read, where it does not show that itself. See `read_counts`."""

    order: str | None = None
    year: int | None = None
    calendar: str | None = None
    dated_by: str | None = None

    def with_parts_joined(self, table: Table, date: str | Mapping[str, str] | None) -> tuple[Table, str | None]:
        """The table and the heading of its dates, where `date` may name a column for each part of them."""
        if not isinstance(date, Mapping):
            return table, date
        return with_named_parts(filled_down(table), date, self.year)

    def with_column(self, table: Table, name: str | None) -> Table:
        """The table with a date, a week or a month in each row of one column, if it has the parts for that."""
        table = filled_down(table)
        named = None if name is None else table.column(name)
        dated = date_columns(table) if named is None else [named]
        if any(holds_days(table, column) for column in dated):
            return table
        return with_joined_dates(table, named, self.year, weekly=self.calendar is not None)

    def parse(self, table: Table, texts: Sequence[str], place: Callable[[int], str], heading: str) -> Array:
        days, notes = parse_dates(
            texts, place, self.order, self.year, table.title, calendar=self.calendar, heading=heading
        )
        table.notes.extend(note for note in notes if note not in table.notes)
        return days

    def of_column(self, table: Table, column: int) -> tuple[Array, Array]:
        """For each row an index into the days that the column's distinct texts spell, and those days."""
        index, texts = table.distinct(column)

        def place(at: int) -> str:
            return table.place(int((index == at).argmax()), column)

        return index, self.parse(table, texts.tolist(), place, table.headings[column])

    def of_rows(self, table: Table, columns: Sequence[int]) -> Array:
        """(rows, columns) days, NaT where a cell has no digit. Each column helps to read the others."""
        cells = table.codes[:, columns]
        spelled = [code for code in pd.unique(cells.ravel()) if re.search(r"\d", table.texts[code])]

        def place(at: int) -> str:
            row, column = np.argwhere(cells == spelled[at])[0]
            return table.place(row, columns[column])

        days = np.full(len(table.texts), np.datetime64("NaT", "D"))
        days[spelled] = self.parse(table, table.texts[spelled].tolist(), place, table.headings[columns[0]])
        return days[cells]

    def period_ends(self, table: Table, dates: Array, heading: str | None, *, new: bool) -> Array:
        """The last day of each week or month, if the dates are their first. `new` counts always cover a period.

        There is no `heading` if the table spelled whole periods, whose ends these are already.
        """
        if heading is None:
            if self.dated_by == "start":
                raise InputError(f"{table.source}: names whole weeks or months. Leave `dated_by` out.")
            return dates
        if self.dated_by is not None:
            check_option("dated_by", self.dated_by, ("start", "end"))
        said = " ".join(words(heading))
        months = len(dates) > 1 and begin_months(dates)
        period = MONTH if months else Period.of(dates)
        if self.dated_by == "end" or (self.dated_by is None and (_ENDS.search(said) or len(dates) < 2)):
            return dates
        if period.name == "day" or (period.name == "month" and not months):
            if self.dated_by:
                raise InputError(f"{table.source}: its dates begin neither weeks nor months. Leave `dated_by` out.")
            return dates
        named = period.name in said and (months or period == _MONDAY)
        if not (self.dated_by or _STARTS.search(said) or named or (months and new)):
            if new and period.weekday:
                text = (
                    "Each date was taken for the last day of its week. If it is the first, set `dated_by` to 'start'."
                )
                table.notes.append(Note(text))
            return dates
        apart = max(round(float(np.median(np.diff(dates) / DAY)) / period.days), 1) if len(dates) > 1 else 1
        ends = period.ends(dates, apart) - (0 if months else 1) * DAY
        span = period.name if apart == 1 else counted(apart, period.name)
        text = f"Each date was taken for the first day of its {span}, so the last of them ends on {ends[-1]}."
        table.notes.append(Note(text + " If not, set `dated_by` to 'end'." * (self.dated_by is None)))
        return ends


def day_heading(heading: str, example: str) -> str | None:
    """The heading, unless its dates are whole periods, as the `example` shows."""
    found = spelling(example)
    return None if found and (found.is_range or not (found.names_day or "weekday" in found.parts)) else heading


def date_column(table: Table, name: str | None) -> int:
    if name is not None:
        return table.column(name)
    found = date_columns(table)
    headed = [column for column, heading in enumerate(table.headings) if folded(heading) in DATE_WORDS]
    found = [column for column in found if column in headed] or found or headed[:1]
    if not found:
        raise InputError(
            f"{table.source}: no dates were found, in a column or in the header. The columns are "
            f"{table.names(range(len(table.headings)))}. Name one as `date`, with dates like 2020-03-24."
            + remedy_for_parts(table)
        )
    # The day on which a table was published may stand in every row.
    found = [column for column in found if (table.codes[:, column] != table.codes[0, column]).any()] or found
    starts, ends = ([c for c in found if form.search(" ".join(words(table.headings[c])))] for form in (_STARTS, _ENDS))
    if len(found) == 2 and len(starts) == len(ends) == 1:
        table.notes.append(Note(f"Each period is dated by its end, {table.names(ends)}."))
        return ends[0]
    if len(found) > 1 and not holds_days(table, found[0]):  # such as 2024-01 beside January 2024
        spellings = np.unique(table.codes[:, found], axis=0)
        found = found[:1] if all(len(set(column)) == len(spellings) for column in spellings.T) else found
    if any((table.codes[:, other] != table.codes[:, found[0]]).any() for other in found[1:]):
        raise InputError(f"{table.source}: the dates may be in {table.names(found)}. Name one as `date`.")
    return found[0]


def dated_rows(table: Table, column: int, values: Sequence[int]) -> Table:
    """Without totals over all dates, and without remarks, which have neither a date nor a number."""
    index, texts = table.distinct(column)
    undated = np.array([not _dates_a_row(text) for text in texts])[index]
    skipped = []
    for row in np.flatnonzero(undated).tolist():
        cells = table.texts[table.codes[row]]
        if not any(map(is_total, cells)) and any(map(is_number, cells[values] if values else cells)):
            cause = f"{quoted(cells[column])} is not a date" if cells[column] else "the date is missing"
            remedy = f"Write it like 2020-03-24, or name another `date`.{remedy_for_parts(table)}"
            raise InputError(f"{table.place(row, column)}: {cause}. {remedy}")
        skipped.append(" ".join(cells).strip())
    if undated.all():
        raise InputError(f"{table.place(0, column)}: {quoted(texts[0])} is not a date. Name another column as `date`.")
    if skipped:
        table.notes.append(Note(f"Skipped {counted(len(skipped), 'row')} of totals or remarks: {listed(skipped, 3)}."))
    return table.rows(~undated)


def _dates_a_row(text: str) -> bool:
    """'Total March 2021' does not."""
    found = spelling(text)
    return bool(serial_date(text)) or (found is not None and (found.names_day or not is_total(found.prefix)))
