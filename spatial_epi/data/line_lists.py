"""Tables with a row for each case."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from spatial_epi.arrays import Array
from spatial_epi.data.columns import ONSET, describes_people, identifies_cases, number_columns
from spatial_epi.data.counts import ReportingDelays
from spatial_epi.data.labels import COUNT_WORDS, folded, vocabulary, words
from spatial_epi.data.messages import counted, quoted
from spatial_epi.data.regions import repeats
from spatial_epi.data.table import Table
from spatial_epi.errors import Note

_TALLY_WORDS = COUNT_WORDS | vocabulary("n freq frequency total number num")
_REPORT = re.compile("report|notif|regist|meld|publi|receiv|ingreso")
_TEST = re.compile("confirm|diagnos|test|specimen|sample|lab")
_OTHER = re.compile("birth|dob|nasc|nacim|geburt|death|died|outcome|obito|defun|updat|actualiz|extract|datenstand")


def is_line_list(table: Table, dates: Sequence[int]) -> bool:
    """Whether rows are cases: no column counts people, or those that might are beside facts about one person."""
    every = range(len(table.headings))
    if not dates:
        return False
    numbers = number_columns(table, dates)
    tallies = [column for column in every if _TALLY_WORDS.intersection(words(table.headings[column]))]
    if any(_exceeds_one(table, column) for column in tallies if column in numbers):
        return False
    if any(identifies_cases(table, column) for column in every):
        return True
    traits = [column for column in every if column not in numbers and describes_people(table.headings[column])]
    if not numbers:  # unless its counts are all hidden or mistyped, or are rates
        tallied = any(set(words(table.headings[column])) <= _TALLY_WORDS for column in tallies)
        return not tallied and bool(traits or repeats(table.codes[:, dates[0]]).any())
    if all(set(table.sample(column)) == {"1"} for column in numbers):
        return bool(traits)
    ages = [column for column in traits if table.type_of(column) == "number"]
    # A table of counts by age has one row for each age; a list of people soon has two who are alike.
    keys = [table.codes[:, column] for column in every if column not in numbers]
    return bool(ages) and (len(dates) > 1 or bool(repeats(*keys).any()))


def _exceeds_one(table: Table, column: int) -> bool:
    return not set(table.sample(column)) <= {"0", "1", "0.0", "1.0"}


def personal_columns(table: Table) -> list[int]:
    """Those that tell people apart, and so name no region. Rows that share a case's number are reported."""
    every = range(len(table.headings))
    ids = [c for c in every if identifies_cases(table, c) or folded(table.headings[c]) == "id"]
    for column in ids[:]:
        cells = table.codes[:, column]
        again = int(repeats(cells[cells > 0]).sum()) if cells.any() else 0
        if again > len(cells) / 10:
            ids.remove(column)
        elif again:
            text = f"{counted(again, 'row')} repeat an earlier {quoted(table.headings[column])}. Each counts as a case."
            table.notes.append(Note(text, again, warning=True))
    return [*ids, *(column for column in every if describes_people(table.headings[column]))]


def counting_date(table: Table, dates: Sequence[int]) -> int:
    """The date of report if most cases have one, as counts by any earlier date are incomplete in their last days."""
    filled = {column: int(np.count_nonzero(table.codes[:, column])) for column in dates}

    def rank(column: int) -> tuple[bool, bool, int, int]:
        heading = folded(table.headings[column])
        stage = next((k for k, form in enumerate((_REPORT, _TEST, ONSET)) if form.search(heading)), 1)
        return bool(_OTHER.search(heading)), filled[column] < 0.8 * max(filled.values()), stage, -filled[column]

    return min(dates, key=rank)


def onset_and_report(table: Table, dates: Sequence[int]) -> list[int]:
    """The two columns, or none."""
    onsets = [column for column in dates if ONSET.search(folded(table.headings[column]))]
    later = [c for c in dates if c not in onsets and not _OTHER.search(folded(table.headings[c]))]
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
