"""Reading counts by region and date from a long table, or a wide one with dates or regions across."""

from __future__ import annotations

import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from spatial_epi.arrays import Array
from spatial_epi.data import labels as vocabulary
from spatial_epi.data.counts import KINDS, Counts, Kind
from spatial_epi.data.dates import parse_dates, serial_date, spelling
from spatial_epi.data.kinds import infer_kind
from spatial_epi.data.labels import folded, is_total, without_float, words
from spatial_epi.data.messages import check_option, counted, listed, quoted
from spatial_epi.data.numbers import is_number
from spatial_epi.data.records import TOTALS, added_columns, gather, total_note, total_rows
from spatial_epi.data.regions import Regions, find_regions, names_places
from spatial_epi.data.reshaping import filled_down, with_joined_dates
from spatial_epi.data.table import Table, Where, load_table
from spatial_epi.errors import InputError, Note, suggest

_NOT_COUNTS = (
    vocabulary.COORDINATE_WORDS | vocabulary.CALENDAR_WORDS | vocabulary.DATE_WORDS | vocabulary.POPULATION_WORDS
)
_PERIOD_WORDS = {"start", "starting", "beginning", "from"}, {"end", "ending", "to"}


@dataclass(frozen=True)
class _Request:
    region: str | None
    date: str | None
    value: str | Sequence[str] | None
    date_order: str | None
    year: int | None
    decimal: str | None
    duplicates: str


@dataclass(frozen=True)
class _Series:
    regions: Regions
    dates: Array
    values: Array
    heading: str


def read_counts(
    path: Path | str,
    *,
    region: str | None = None,
    date: str | None = None,
    value: str | Sequence[str] | None = None,
    where: Where | None = None,
    kind: Kind | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    date_order: str | None = None,
    year: int | None = None,
    decimal: str | None = None,
    duplicates: str = "error",
    totals: str = "drop",
) -> Counts:
    """The counts in a table, as written: nothing is repaired, and what is missing is NaN.

    `region`, `date` and `value` name columns and are needed only where the choice is not plain; several values are
    added. `where` keeps the rows with a value, or one of a list of values, in each named column. `date_order` is 'dmy',
    'mdy' or 'ymd'; `year` is that of the earliest date if none is written; `decimal` is '.' or ','. Duplicates that
    differ are an 'error', or give their 'sum', 'first', 'last' or 'max'. `totals` is 'drop' or 'keep'.
    """
    check_option("totals", totals, TOTALS)
    check_option("kind", kind or KINDS[0], KINDS)
    table = load_table(path, where, sheet, encoding)
    request = _Request(region, date, value, date_order, year, decimal, duplicates)
    across = _dates_across(table, request)
    series = _read_wide(table, across, request) if across else _read_long(table, request)
    if np.isnan(series.values).all():
        raise InputError(f"{table.source}: holds no numbers under {quoted(series.heading)}. Choose another `value`.")
    labels = series.regions.labels
    summary = total_rows(labels, series.values)
    if kind is None:
        kind, note = infer_kind(series.values, series.heading)
        table.notes.append(note)
    counts = Counts(tuple(labels), series.dates, series.values, kind, source=table.source)
    if summary.any():
        table.notes.append(total_note(labels, counts.people(), summary, totals))
    keep = ~summary | (totals == "keep")
    values = series.values[keep]
    if gaps := np.count_nonzero(np.isnan(values)):
        table.notes.append(Note(f"{gaps:,} of {values.size:,} values are not reported. They are missing, not zero."))
    regions, *others = (tuple(itertools.compress(names, keep)) for names in (labels, *series.regions.other_labels))
    return replace(counts, regions=regions, values=values, notes=tuple(table.notes), other_labels=tuple(others))


def _date_columns(table: Table) -> list[int]:
    """Columns of dates. Day numbers of a spreadsheet look like any others, so their heading must say so."""
    found = []
    for column, heading in enumerate(table.headings):
        if spelling(heading):
            continue
        dated = bool(vocabulary.DATE_WORDS.intersection(words(heading)))
        kind = table.type_of(column)
        serial = dated and kind == "number" and serial_date(table.texts[table.codes[0, column]])
        if serial or (kind == "date" and (dated or not names_places(table, column))):
            found.append(column)
    return found


def _dates_across(table: Table, request: _Request) -> dict[int, str]:
    """The columns that are headed by a date, each with the words before its date; empty for a long table."""
    if request.date is not None and any(folded(request.date) == folded(heading) for heading in table.headings):
        return {}
    spelled = {column: date for column, heading in enumerate(table.headings) if (date := spelling(heading))}
    found = {column: date.prefix for column, date in spelled.items()}
    if sum("year" in date.parts for date in spelled.values()) > 1:
        return found
    if _date_columns(table):
        return {}
    serials = {column: "" for column, heading in enumerate(table.headings) if serial_date(heading)}
    return found | serials if found or len(serials) > 1 else {}


def _read_wide(table: Table, across: dict[int, str], request: _Request) -> _Series:
    columns = _measure_columns(table, across, request.value)
    for column in range(max(columns[0] - 1, 0), min(columns[-1] + 2, len(table.headings))):
        heading = table.headings[column]
        if column not in across and table.type_of(column) == "number":
            inside = columns[0] < column < columns[-1]
            if not is_total(heading) and (inside or re.search(r"\d[-/.]\d", heading)):
                raise InputError(f"{table.source}: the heading {quoted(heading)} is not a date. Correct it.")
            if column > columns[-1] or inside:
                table.notes.append(Note(f"Left out the column {quoted(heading)}, which is not headed by a date."))
    headings = [table.headings[column] for column in columns]
    days, notes = parse_dates(
        headings, lambda _: f"{table.source}, header", request.date_order, request.year, table.title
    )
    table.notes.extend(notes)
    dates, when = np.unique(days, return_inverse=True)
    regions = find_regions(table, request.region, across)
    if regions is None and len(table.codes) > 1 and 0 not in across:
        regions = find_regions(table, table.headings[0], across)
        table.notes.append(Note(f"Regions were taken from the first column, {quoted(table.headings[0])}."))
    regions = regions or _one_region(table)
    values = gather(
        table, regions, when, list(dates), table.numbers(columns, request.decimal), request.duplicates, across
    )
    return _Series(regions, dates, values, across[columns[0]])


def _measure_columns(table: Table, across: dict[int, str], value: str | Sequence[str] | None) -> list[int]:
    """Of headings such as 'Cases 3/4' and 'Deaths 3/4', those of one measure."""
    measures = {folded(prefix): prefix for prefix in across.values()}
    if isinstance(value, str) and folded(value) in measures:
        return [column for column, prefix in across.items() if folded(prefix) == folded(value)]
    days = {tuple(date.parts.items()) for column in across if (date := spelling(table.headings[column]))}
    if len(measures) > 1 and (value is not None or len(days) < len(across)):
        raise InputError(f"{table.source}: has dates across for {listed(measures.values())}. Name one as `value`.")
    if value is not None:
        if not isinstance(value, str) or folded(value) in map(folded, table.headings) or any(measures):
            offer = suggest(str(value), measures.values()) if any(measures) else "Leave `value` out."
            raise InputError(f"{table.source}: has a column for each date, and none for {quoted(value)}. {offer}")
        table.notes.append(Note(f"The table has a column for each date, so `value` ({quoted(value)}) was not needed."))
    return list(across)


def _read_long(table: Table, request: _Request) -> _Series:
    table = filled_down(table)
    if not _date_columns(table):
        table = with_joined_dates(table)
    column = _date_column(table, request.date)
    named = [] if request.value is None else table.columns(request.value)
    table = _dated_rows(table, column, named)
    index, texts = table.distinct(column)
    days, notes = parse_dates(
        texts.tolist(),
        lambda at: table.place(int((index == at).argmax()), column),
        request.date_order,
        request.year,
        table.title,
    )
    table.notes.extend(notes)
    dates, position = np.unique(days, return_inverse=True)
    when = position[index]
    regions = find_regions(table, request.region, [column, *named], when)
    columns = named or _count_columns(table, [column, *([table.column(request.region)] if request.region else [])])
    headings = [table.headings[each] for each in columns]
    measures = [heading for heading in headings if vocabulary.COUNT_WORDS.intersection(words(heading))]
    if not named and len(columns) > 1:
        # 'Cases Kent' and 'Cases Essex' could be regions, but so could 'cases new' and 'cases total': ask.
        if (
            regions
            or measures
            or (request.duplicates == "error" and len(np.unique(table.codes, axis=0)) > 1.5 * len(dates))
        ):
            raise InputError(f"{table.source}: the counts may be in {table.names(columns)}. Name one as `value`.")
        table.notes.append(Note(f"Each column was read as a region: {listed(headings)}. If not, name one as `value`."))
        labels, owner = np.unique([without_float(heading) for heading in headings], return_inverse=True)
        order = np.argsort(np.unique(owner, return_index=True)[1])
        regions = Regions(np.argsort(order)[owner][None, :], labels[order].tolist())
        numbers, headings = table.numbers(columns, request.decimal), []
    else:
        regions = regions or _one_region(table)
        numbers = added_columns(table, columns, request.decimal)[:, None]
    values = gather(table, regions, when[:, None], list(dates), numbers, request.duplicates, [column, *columns])
    return _Series(regions, dates, values, " ".join(headings))


def _one_region(table: Table) -> Regions:
    return Regions(np.zeros(len(table.codes), int), ["total"])


def _date_column(table: Table, name: str | None) -> int:
    if name is not None:
        return table.column(name)
    found = _date_columns(table)
    headed = [c for c, heading in enumerate(table.headings) if folded(heading) in vocabulary.DATE_WORDS]
    found = [column for column in found if column in headed] or found or headed[:1]
    if not found:
        raise InputError(
            f"{table.source}: no dates were found, in a column or in the header. The columns are "
            f"{table.names(range(len(table.headings)))}. Name one as `date`, with dates like 2020-03-24."
        )
    starts, ends = ([c for c in found if known.intersection(words(table.headings[c]))] for known in _PERIOD_WORDS)
    if len(found) == 2 and len(starts) == len(ends) == 1:
        table.notes.append(Note(f"Each period is dated by its end, {table.names(ends)}."))
        return ends[0]
    if any((table.codes[:, other] != table.codes[:, found[0]]).any() for other in found[1:]):
        raise InputError(f"{table.source}: the dates may be in {table.names(found)}. Name one as `date`.")
    return found[0]


def _dated_rows(table: Table, column: int, values: Sequence[int]) -> Table:
    """Without totals over all dates, and without remarks, which have neither a date nor a number."""
    index, texts = table.distinct(column)
    undated = np.array([not (serial_date(text) or spelling(text)) for text in texts])[index]
    skipped = []
    for row in np.flatnonzero(undated).tolist():
        cells = table.texts[table.codes[row]]
        if not any(map(is_total, cells)) and any(map(is_number, cells[values] if values else cells)):
            cause = f"{quoted(cells[column])} is not a date" if cells[column] else "the date is missing"
            raise InputError(f"{table.place(row, column)}: {cause}. Write it like 2020-03-24, or name another `date`.")
        skipped.append(" ".join(cells).strip())
    if undated.all():
        raise InputError(f"{table.place(0, column)}: {quoted(texts[0])} is not a date. Name another column as `date`.")
    if skipped:
        table.notes.append(Note(f"Skipped {counted(len(skipped), 'row')} of totals or remarks: {listed(skipped, 3)}."))
    return table.rows(~undated)


def _count_columns(table: Table, taken: Sequence[int]) -> list[int]:
    """The columns of numbers that are not codes, coordinates, populations or row numbers."""
    free = [c for c in range(len(table.headings)) if c not in taken and not names_places(table, c)]
    found = [
        c for c in free if table.type_of(c) == "number" and not _NOT_COUNTS.issuperset(words(table.headings[c]) or "?")
    ]
    if len(found) > 1 and found[0] == 0 and re.fullmatch(r"column 1|Unnamed: 0|\.\.\.1|X|#|No\.?", table.headings[0]):
        found = found[1:]
    found = found or [c for c in free if (vocabulary.COUNT_WORDS | {"people"}).intersection(words(table.headings[c]))]
    if not found:
        columns = table.names(range(len(table.headings)))
        raise InputError(f"{table.source}: no column of counts was found among {columns}. Name one as `value`.")
    return found
