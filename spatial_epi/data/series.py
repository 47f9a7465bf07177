"""Reading counts by region and date, whatever the shape of their table."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from spatial_epi.data.counts import GAPS, KINDS, Counts, Gaps, Kind, Whole
from spatial_epi.data.dating import Dating
from spatial_epi.data.gaps import with_gaps
from spatial_epi.data.kinds import infer_kind
from spatial_epi.data.messages import check_option, quoted
from spatial_epi.data.shapes import Request, read_series
from spatial_epi.data.succession import count_once
from spatial_epi.data.table import Where, load_table
from spatial_epi.data.totals import TOTALS, doubtful_total, find_totals, total_note
from spatial_epi.data.truncation import of_line_list
from spatial_epi.errors import InputError, Note


def read_counts(
    path: Path | str,
    *,
    region: str | None = None,
    date: str | Mapping[str, str] | None = None,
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
    line_list: bool | None = None,
    calendar: str | None = None,
    dated_by: str | None = None,
    suppressed: Sequence[str | int] | None = None,
    hidden: str = "missing",
    gaps: Gaps | None = None,
) -> Counts:
    """The counts in a table, with each person once and each period dated by its last day. What is missing is NaN.

    `region`, `date` and `value` name columns and are needed only where the choice is not plain; several values are
    added, and a date may be in parts, as {"year": "Rok", "week": "Týden"}.
    `where` keeps the rows with a value, or one of a list of values, in each named column. `date_order` is 'dmy',
    'mdy' or 'ymd'; `year` is that of the earliest date if none is written; `decimal` is '.' or ','. Duplicates that
    differ are an 'error', or give their 'sum', 'first', 'last' or 'max'. `totals` is 'drop' or 'keep'.

    The rest are found if not given: whether the table is a `line_list`, with a row for each case; the `calendar` of
    numbered weeks, 'iso' or 'mmwr'; whether weeks or months are `dated_by` their 'start' or 'end'; and the codes that
    stand for `suppressed` counts. Such `hidden` counts are 'missing', or the 'middle' of their range. So is whether
    `gaps` in new counts are 'covered' by the next count, or 'missing' from the table.
    """
    check_option("totals", totals, TOTALS)
    check_option("kind", kind or KINDS[0], KINDS)
    check_option("gaps", gaps or GAPS[0], GAPS)
    table, dating = load_table(path, where, sheet, encoding), Dating(date_order, year, calendar, dated_by)
    table, date = dating.with_parts_joined(table, date)
    request = Request(region, date, value, decimal, duplicates, line_list, suppressed, hidden, dating)
    series = read_series(table, request)
    labels, values = series.regions.labels, series.values
    if np.isnan(values).all():
        raise InputError(f"{table.source}: holds no numbers under {quoted(series.heading)}. Choose another `value`.")
    if series.of_cases and kind not in (None, "new"):
        raise InputError(f"{table.source}: a line list gives new counts, not {kind!r} ones. Leave `kind` out.")
    if series.of_cases:
        kind = "new"
    elif kind is None:
        kind, note = infer_kind(values, series.heading)
        table.notes.append(note)
    dates = dating.period_ends(table, series.dates, series.date_heading, new=kind == "new")
    summed = {} if series.of_cases else find_totals(labels, values)
    counts = Counts(tuple(labels), dates, values, kind, source=table.source, delays=series.delays)
    if series.delays and series.by_onset:
        counts = replace(counts, completeness=of_line_list(series.delays))
    if summed:
        table.notes.append(total_note(labels, counts.people(), list(summed), totals))
    wholes = summed if totals == "drop" else {}
    if kind == "cumulative" and np.isnan(values[:, -1]).any():
        rows = np.setdiff1d(np.arange(len(labels)), list(summed))
        places = values[rows]
        renamed, notes = count_once([labels[row] for row in rows], dates, places)
        values[rows] = places
        wholes = wholes | {int(rows[old]): [int(rows[new])] for old, new in renamed.items()}
        table.notes.extend(notes)
    counts, notes = with_gaps(replace(counts, values=values), gaps)
    table.notes.extend(notes)
    counts = _set_aside(counts, series.regions.other_labels, wholes)
    if totals == "drop" and not series.of_cases:
        table.notes.extend(doubtful_total(counts.regions, counts.values))
    if unknown := np.count_nonzero(np.isnan(counts.values)):
        text = f"{unknown:,} of {counts.values.size:,} values are not reported. They are missing, not zero."
        table.notes.append(Note(text))
    return replace(counts, notes=tuple(table.notes))


def _set_aside(counts: Counts, other_labels: Sequence[Sequence[str]], parts: Mapping[int, list[int]]) -> Counts:
    """Without the rows whose people are also in other rows, their `parts`."""
    columns = [counts.regions, *other_labels]
    wholes = tuple(
        Whole(
            tuple(labels[row] for labels in columns),
            Counts((counts.regions[row],), counts.dates, counts.values[[row]], counts.kind),
            frozenset(counts.regions[member] for member in members),
        )
        for row, members in parts.items()
    )
    kept = [row for row in range(len(counts.regions)) if row not in parts]
    regions, *others = (tuple(labels[row] for row in kept) for labels in columns)
    values = counts.values[kept] if parts else counts.values
    return replace(counts, regions=regions, values=values, other_labels=tuple(others), wholes=wholes)
