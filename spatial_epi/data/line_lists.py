"""Tables with a row for each case."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from spatial_epi.arrays import Array
from spatial_epi.data.columns import ONSET, describes_people, identifies_cases, identifies_rows, is_trait, numbers_rows
from spatial_epi.data.counts import ReportingDelays
from spatial_epi.data.labels import CALENDAR_WORDS, COORDINATE_WORDS, COUNT_WORDS, folded, vocabulary, words
from spatial_epi.data.messages import counted, quoted
from spatial_epi.data.regions import names_places, repeats
from spatial_epi.data.table import Table
from spatial_epi.errors import Note

_TALLY = re.compile(
    r"\b(cases?|cas[io]s?|fall|falle|counts?|anzahl)\b|^(n|value|metric value|freq|frequency|total|number|num)$"
)
_NEVER_TALLIES = CALENDAR_WORDS | vocabulary("week epiweek semana ano epi iso mmwr population pop")
_STAGES = (  # the headings of dates, from the best to count by to the worst
    re.compile("report|notif|regist|meld|publi|receiv"),
    re.compile("confirm|diagnos|test|specimen|sample|lab|event|^(date|fecha|data|datum)$"),
    ONSET,
    re.compile("admi|hosp|ingreso"),
    re.compile("death|died|obito|defun"),
)
_BIRTH = re.compile("birth|dob|nasc|nacim|geburt")


def is_line_list(table: Table, dates: Sequence[int]) -> bool:
    """Whether rows are cases. A table of counts has a column of them, and one row for each date, place and group."""
    if not dates:
        return False
    every = [column for column in range(len(table.headings)) if column not in dates]
    cases = [column for column in every if identifies_cases(table, column)]
    described = [c for c in every if c not in cases and not numbers_rows(table, c) and not identifies_rows(table, c)]
    tallies = [column for column in described if _TALLY.search(" ".join(words(table.headings[column])))]
    if any(_may_count(table, column, hidden=True) and not _all_ones(table, column) for column in tallies):
        return False
    numbers = [column for column in described if _may_count(table, column)]
    labels = [column for column in described if column not in numbers]
    traits = [column for column in labels if describes_people(table.headings[column])]

    def rows_repeat(columns: Sequence[int]) -> bool:
        return bool(repeats(*(table.codes[:200_000, column] for column in columns)).any())

    if all(_all_ones(table, column) for column in numbers):
        mistyped_counts = any(COUNT_WORDS.issuperset(words(table.headings[column])) for column in labels)
        return bool(cases or traits) or (not (numbers or mistyped_counts) and rows_repeat([*dates, *labels]))
    # The other numbers are either counts, or measurements of one person.
    if cases:
        return rows_repeat([dates[0], *(column for column in labels if names_places(table, column))])
    has_ages = any(table.type_of(column) == "number" for column in traits)
    if has_ages and onset_and_report(table, dates):
        return True
    return (has_ages or len(described) < len(every)) and rows_repeat([*dates, *labels])


def _all_ones(table: Table, column: int) -> bool:
    return table.type_of(column) == "number" and set(table.sample(column)) <= {"1", "1.0"}


def _may_count(table: Table, column: int, *, hidden: bool = False) -> bool:
    """Whether a column might hold counts, which may all be `hidden`."""
    heading = table.headings[column]
    if table.type_of(column) not in (("number", "missing") if hidden else ("number",)) or names_places(table, column):
        return False
    if not table.codes[:, column].any():
        return False
    if _NEVER_TALLIES.issuperset(words(heading)) or COORDINATE_WORDS.intersection(words(heading)[-1:]):
        return False
    return not is_trait(heading) or folded(heading) == "outcome"


def personal_columns(table: Table) -> list[int]:
    """Those that tell people apart, and so name no region. Rows that share a case's number are reported."""
    every = range(len(table.headings))
    ids = [c for c in every if identifies_cases(table, c) or identifies_rows(table, c)]
    for column in ids:
        cells = table.codes[:, column]
        again = int(repeats(cells[cells > 0]).sum()) if cells.any() else 0
        if again:
            text = f"{counted(again, 'row')} repeat an earlier {quoted(table.headings[column])}. Each counts as a case."
            table.notes.append(Note(text, again, warning=True))
    return [*ids, *(column for column in every if describes_people(table.headings[column]))]


def counting_date(table: Table, dates: Sequence[int]) -> int:
    """The date of report if most cases have one, as counts by any earlier date are incomplete in their last days."""
    filled = {column: int(np.count_nonzero(table.codes[:, column])) for column in dates}

    def rank(column: int) -> tuple[bool, bool, int, int]:
        born = bool(_BIRTH.search(folded(table.headings[column])))
        return born, filled[column] < 0.8 * max(filled.values()), _stage(table, column), -filled[column]

    return min(dates, key=rank)


def _stage(table: Table, column: int) -> int:
    heading = folded(table.headings[column])
    return next((stage for stage, form in enumerate(_STAGES) if form.search(heading)), len(_STAGES))


def onset_and_report(table: Table, dates: Sequence[int]) -> list[int]:
    """The two columns, or none."""
    onsets = [column for column in dates if ONSET.search(folded(table.headings[column]))]
    later = [column for column in dates if column not in onsets and _stage(table, column) < _STAGES.index(ONSET)]
    return [onsets[0], counting_date(table, later)] if onsets and later else []


def reporting_delays(table: Table, onset: Array, report: Array) -> ReportingDelays | None:
    """From each row's two dates, which are NaT where unknown."""
    known = ~np.isnat(onset) & ~np.isnat(report)
    if backwards := int((onset > report).sum()):
        text = f"{counted(backwards, 'case')} were reported before their onset. They count, but give no delay."
        table.notes.append(Note(text, backwards))
    if not (usable := known & (onset <= report)).any():
        return None
    pairs = pd.DataFrame({"onset": onset[usable], "report": report[usable]}).value_counts().sort_index()
    first, second = (pairs.index.get_level_values(level).to_numpy("datetime64[D]") for level in (0, 1))
    median = np.median((report[usable] - onset[usable]).astype(int))
    table.notes.append(Note(f"From onset to report took {median:g} days at the median, in {usable.sum():,} cases."))
    return ReportingDelays(first, second, pairs.to_numpy())
