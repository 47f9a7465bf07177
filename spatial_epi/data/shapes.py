"""The shapes that a table of counts takes: long, dates across, regions across, or a row for each case."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from spatial_epi.arrays import DAY, Array
from spatial_epi.data import line_lists
from spatial_epi.data.columns import (
    check_counts,
    count_columns,
    date_columns,
    dated_headings,
    describes_people,
    is_trait,
)
from spatial_epi.data.counts import ReportingDelays
from spatial_epi.data.dates import serial_date, spelling
from spatial_epi.data.dating import Dating, date_column, dated_rows, day_heading
from spatial_epi.data.labels import COUNT_WORDS, band, folded, is_total, without_float, words
from spatial_epi.data.messages import counted, listed, quoted
from spatial_epi.data.periods import MONTH, Period, begin_months
from spatial_epi.data.records import added_columns, check_size, gather
from spatial_epi.data.regions import Regions, find_regions
from spatial_epi.data.reshaping import with_periods_down
from spatial_epi.data.suppression import uncensored
from spatial_epi.data.table import Table
from spatial_epi.data.totals import follows_sum
from spatial_epi.errors import InputError, Note, suggest


@dataclass(frozen=True)
class Request:
    """The options of `read_counts` that say where the counts are."""

    region: str | None
    date: str | None
    value: str | Sequence[str] | None
    decimal: str | None
    duplicates: str
    line_list: bool | None
    suppressed: Sequence[str | int] | None
    hidden: str
    dating: Dating


@dataclass(frozen=True)
class Series:
    """(regions, dates) values as they were written, with the headings of the values and of the dates."""

    regions: Regions
    dates: Array
    values: Array
    heading: str
    date_heading: str | None
    of_cases: bool = False
    """Whether rows were counted."""
    delays: ReportingDelays | None = None
    by_onset: bool = False


def read_series(table: Table, request: Request) -> Series:
    table = with_periods_down(table, request.value, weekly=request.dating.calendar is not None)
    if across := _dates_across(table, request):
        return _read_wide(table, across, request)
    table = request.dating.with_column(table, request.date)
    if lists_cases(table, request.date, request.value) if request.line_list is None else request.line_list:
        return _read_cases(table, request)
    return _read_long(table, request)


def lists_cases(table: Table, date: str | None, value: str | Sequence[str] | None) -> bool:
    named = [column for column, heading in enumerate(table.headings) if date and folded(heading) == folded(date)]
    return value is None and line_lists.is_line_list(table, list(dict.fromkeys([*named, *date_columns(table)])))


def _dates_across(table: Table, request: Request) -> dict[int, str]:
    """The columns that are headed by a date, each with the words before its date; empty for a long table."""
    if request.line_list or (request.date is not None and folded(request.date) in map(folded, table.headings)):
        return {}
    found = dated_headings(table)
    if sum("year" in date.parts for column in found if (date := spelling(table.headings[column]))) > 1:
        return found
    if date_columns(table):
        return {}
    serials = {column: "" for column, heading in enumerate(table.headings) if serial_date(heading)}
    return found | serials if found or len(serials) > 1 else {}


def _read_wide(table: Table, across: dict[int, str], request: Request) -> Series:
    columns = _measure_columns(table, across, request.value)
    for column in range(max(columns[0] - 1, 0), min(columns[-1] + 2, len(table.headings))):
        heading = table.headings[column]
        if column not in across and table.type_of(column) == "number":
            inside = columns[0] < column < columns[-1]
            if not (is_total(heading) or spelling(heading)) and (inside or re.search(r"\d[-/.]\d", heading)):
                raise InputError(f"{table.source}: the heading {quoted(heading)} is not a date. Correct it.")
            if column > columns[-1] or inside:
                text = f"Left out the column {quoted(heading)}, which is not headed by a date like the others."
                table.notes.append(Note(text, omits=True))
    headings = [table.headings[column] for column in columns]
    days = request.dating.parse(table, headings, lambda _: f"{table.source}, header", headings[0])
    dates, when = np.unique(days, return_inverse=True)
    regions = find_regions(table, request.region, across)
    if regions is None and len(table.codes) > 1 and 0 not in across:
        regions = find_regions(table, table.headings[0], across)
        table.notes.append(Note(f"Regions were taken from the first column, {quoted(table.headings[0])}."))
    regions = regions or _one_region(table)
    numbers = uncensored(table, columns, request.suppressed, request.hidden).numbers(columns, request.decimal)
    values = gather(table, regions, when, list(dates), numbers, request.duplicates, across)
    return Series(regions, dates, values, across[columns[0]], day_heading(across[columns[0]], headings[0]))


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


def _read_long(table: Table, request: Request) -> Series:
    column = date_column(table, request.date)
    named = [] if request.value is None else table.columns(request.value)
    table = dated_rows(table, column, named)
    index, days = request.dating.of_column(table, column)
    dates, position = np.unique(days, return_inverse=True)
    when = position[index]
    regions = find_regions(table, request.region, [column, *named], when)
    columns = named or count_columns(table, [column, *([table.column(request.region)] if request.region else [])])
    check_counts(table, columns, may_list_cases=request.line_list is None)
    table = uncensored(table, columns, request.suppressed, request.hidden)
    headings = [table.headings[each] for each in columns]
    if not named and len(columns) > 1:
        repeated = request.duplicates == "error" and len(np.unique(table.codes, axis=0)) > 1.5 * len(dates)
        if regions or repeated or not are_regions(table, columns, request.decimal):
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
    return Series(
        regions, dates, values, " ".join(headings), day_heading(table.headings[column], table.sample(column)[0])
    )


def are_regions(table: Table, columns: Sequence[int], decimal: str | None) -> bool:
    """Whether columns are places. 'Cases Kent' could be one, but so could 'cases new': only their sum may say cases."""
    headings = [table.headings[column] for column in columns]
    measures = [at for at, heading in enumerate(headings) if COUNT_WORDS.intersection(words(heading))]
    if any(is_trait(heading) or (describes_people(heading) and band(heading)) for heading in headings):
        return False
    if len(measures) != 1 or len(columns) < 4:
        return not measures
    numbers = np.nan_to_num(table.quietly().numbers(columns, decimal).T)
    return follows_sum(numbers[measures[0]], np.delete(numbers, measures[0], axis=0))


def _read_cases(table: Table, request: Request) -> Series:
    if request.value is not None:
        raise InputError(f"{table.source}: the rows of a line list are counted, so it has no `value`. Leave that out.")
    dated = date_columns(table)
    column = line_lists.counting_date(table, dated) if dated and not request.date else date_column(table, request.date)
    heading = table.headings[column]
    others = " To count by another date, name it as `date`." * (len(dated) > 1 and not request.date)
    text = f"Each of the {len(table.codes):,} rows was counted as one case, on its {quoted(heading)}.{others}"
    table.notes.append(Note(text))
    pair = line_lists.onset_and_report(table, dated)
    day, *both = request.dating.of_rows(table, [column, *pair]).T
    delays = line_lists.reporting_delays(table, *both) if pair else None
    known = ~np.isnat(day)
    if not known.any():
        raise InputError(f"{table.source}: no case has a date in {quoted(heading)}. Name another column as `date`.")
    if undated := int(np.count_nonzero(~known)):
        text = f"Left out {counted(undated, 'case')} with no {quoted(heading)}."
        table.notes.append(Note(text, undated, warning=True, omits=True))
    table, day = table.rows(known), day[known]
    regions = find_regions(table, request.region, [*dated, *line_lists.personal_columns(table)], of_cases=True)
    regions, dates = regions or _one_region(table), _without_gaps(np.unique(day))
    check_size(table, len(regions.labels), len(dates), len(day))
    cells = regions.index * len(dates) + np.searchsorted(dates, day)
    values = np.bincount(cells, minlength=len(regions.labels) * len(dates)).reshape(-1, len(dates))
    named, by_onset = day_heading(heading, table.sample(column)[0]), column in pair[:1]
    return Series(regions, dates, values.astype(float), "", named, True, delays, by_onset)


def _without_gaps(dates: Array) -> Array:
    """Every day, week or month from the first date to the last: one with no row had no case."""
    if len(dates) > 2 and begin_months(dates):
        return MONTH.between(dates[0] - DAY, dates[-1]) + DAY
    return (Period.of(dates) if len(dates) > 2 else Period("day")).between(dates[0], dates[-1])


def _one_region(table: Table) -> Regions:
    return Regions(np.zeros(len(table.codes), int), ["total"])
