"""What each column of a table is for, by its heading and its cells: dates, counts, rates, or facts about people."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from spatial_epi.data import labels
from spatial_epi.data.counts import Counts
from spatial_epi.data.dates import names_day, serial_date, spelling
from spatial_epi.data.gaps import with_gaps
from spatial_epi.data.labels import band, folded, is_total, names_nation, vocabulary, words
from spatial_epi.data.messages import listed, quoted
from spatial_epi.data.numbers import is_number
from spatial_epi.data.regions import names_places
from spatial_epi.data.table import Table
from spatial_epi.errors import InputError, Note

_NOT_COUNTS = labels.COORDINATE_WORDS | labels.CALENDAR_WORDS | labels.DATE_WORDS | labels.POPULATION_WORDS
_NOT_COUNTS |= vocabulary("epi iso mmwr epiweek of")
_ABOUT_AGE = vocabulary("years year yrs months in at onset report diagnosis group band class cat n nu anos")
_CASE_ID = re.compile(
    r"(case|patient|person|caso|fall|paciente|notification)(id|no|nr|num|number|code|ref)"
    r"|(id|no|nr|num|numero)(de|of)?(case|patient|caso|paciente)"
)
ONSET = re.compile("onset|sympt|sintom|sinpri|erkrank|refdatum|episode")
_ROW_NUMBER = re.compile(r"column 1|Unnamed: 0|\.\.\.1|X|#|No\.?|__index_level_0__")
_RATE = re.compile(
    r"%|\b(rates?|ratio|pct|perc|percent(age)?|prop|proportion|share|positivity|taux|tasa|taxa|tasso|inzidenz"
    r"|(per|por|pour|pro|je) (capita|million|cent|mil|1 ?0{2,}\w*|1 000\w*)|\w*100 ?(k|000))\b"
)
_USED_AS_COUNT = "but is used as a count of people. If it is none, name another `value`."


def date_columns(table: Table) -> list[int]:
    """Columns of days, or else of weeks or months. A spreadsheet's day numbers need a heading that says so."""
    found = []
    for column, heading in enumerate(table.headings):
        if spelling(heading):
            continue
        dated = bool(labels.DATE_WORDS.intersection(words(heading)))
        kind = table.type_of(column)
        serial = dated and kind == "number" and serial_date(table.texts[table.codes[0, column]])
        if serial or (kind == "date" and (dated or not (names_places(table, column) or describes_people(heading)))):
            found.append(column)
    return [column for column in found if holds_days(table, column)] or found


def holds_days(table: Table, column: int) -> bool:
    return any(names_day(text) or serial_date(text) for text in table.sample(column))


def dated_headings(table: Table) -> dict[int, str]:
    """The columns that are headed by a date, each with the words before it. Bands of age are no dates."""
    bands = list(filter(None, map(band, table.headings)))
    starts = {low for low, _ in bands}
    banded = sum(high + 1 in starts for _, high in bands) >= len(bands) / 2
    found = {
        column: date
        for column, heading in enumerate(table.headings)
        if (date := spelling(heading))
        if "year" in date.parts or not (describes_people(heading) or (banded and band(heading)))
    }
    # Beside days, a month or a week dates a subtotal or a population.
    days = {column: date for column, date in found.items() if date.names_day}
    found = days if len(days) > len(found) / 2 else found
    return {
        column: date.prefix
        for column, date in found.items()
        if date.names_day or labels.POPULATION_WORDS.isdisjoint(words(date.prefix))
        if date.names_day or not is_total(date.prefix) or all(is_total(other.prefix) for other in found.values())
    }


def describes_people(heading: str) -> bool:
    """Whether a heading speaks of age, sex or another trait, and of no count."""
    found = words(heading)
    return not labels.TRAIT_WORDS.isdisjoint(found) and labels.COUNT_WORDS.isdisjoint(found)


def is_trait(heading: str) -> bool:
    """Whether a column gives a trait itself, such as an age, and not the people who have it, as 'Age 0-4' does."""
    return describes_people(heading) and set(words(heading)) <= labels.TRAIT_WORDS | _ABOUT_AGE


def identifies_cases(table: Table, column: int) -> bool:
    """Whether a column has a case's own number, which few other rows share. 'Case number' may be a count instead."""
    heading = folded(table.headings[column])
    if not (_CASE_ID.fullmatch(heading) and _mostly_distinct(table, column)):
        return False
    return "id" in heading or table.type_of(column) == "text" or _runs_by_one(table, column)


def identifies_rows(table: Table, column: int) -> bool:
    return words(table.headings[column])[-1:] == ["id"] and _mostly_distinct(table, column)


def _mostly_distinct(table: Table, column: int) -> bool:
    sample = table.codes[:20_000, column]
    return len(pd.unique(sample)) > 0.95 * len(sample)


def numbers_rows(table: Table, column: int) -> bool:
    """Whether a column only numbers the rows."""
    heading = table.headings[column]
    plain = _ROW_NUMBER.fullmatch(heading) or (len(table.codes) > 20 and not labels.COUNT_WORDS & set(words(heading)))
    return bool(plain) and _runs_by_one(table, column)


def _runs_by_one(table: Table, column: int) -> bool:
    texts = table.texts[table.codes[:200, column]]
    if len(texts) < 3 or not all(text.isdecimal() and len(text) < 16 for text in texts):
        return False
    return bool((np.abs(np.diff([int(text) for text in texts])) == 1).mean() > 0.8) and len(set(texts)) > len(texts) / 2


def says_rate(heading: str) -> bool:
    return bool(_RATE.search(" ".join(words(heading)) + "%" * ("%" in heading)))


def number_columns(table: Table, taken: Collection[int]) -> list[int]:
    """The columns of numbers that are not codes, coordinates, populations, traits or row numbers."""
    found = [
        column
        for column, heading in enumerate(table.headings)
        if column not in taken and table.type_of(column) == "number" and not names_places(table, column)
        if labels.COORDINATE_WORDS.difference({"long"}).isdisjoint(words(heading))
        if not (_NOT_COUNTS.issuperset(words(heading) or "?") or is_trait(heading) or identifies_cases(table, column))
    ]
    unnamed = [column for column in found[:1] if len(found) > 1 and _ROW_NUMBER.fullmatch(table.headings[column])]
    return [column for column in found if column not in unnamed and not (column == 0 and numbers_rows(table, column))]


def count_columns(table: Table, taken: Collection[int]) -> list[int]:
    """The `number_columns` that may count people. Beside whole numbers, rates and measurements do not."""
    numbers = number_columns(table, taken)
    found = [column for column in numbers if not says_rate(table.headings[column])]
    if numbers and not found:
        raise InputError(
            f"{table.source}: has only rates or shares, {table.names(numbers)}, and a model needs counts of people. "
            "Add a column of them: each rate times its population. To forecast the rate itself, name it as `value`, "
            "and set `per` to 100 for a percentage."
        )
    whole = [column for column in found if not _has_fractions(table, column)]
    if any(labels.COUNT_WORDS.intersection(words(table.headings[column])) for column in whole):
        found = whole
    if others := [column for column in numbers if column not in found]:
        table.notes.append(Note(f"Passed over {table.names(others)}, which hold rates or measurements, not counts."))
    named = labels.COUNT_WORDS | {"people", "residents"}
    free = [c for c in range(len(table.headings)) if c not in taken and not names_places(table, c)]
    found = found or [column for column in free if named.intersection(words(table.headings[column]))]
    if not found:
        raise InputError(
            f"{table.source}: no column of counts was found among {table.names(range(len(table.headings)))}. "
            "Name one as `value` or, if each row is one case, set `line_list` to true."
        )
    return found


def as_rates(counts: Counts) -> Counts:
    """Without the warning that its values are no counts, where that is known."""
    return replace(counts, notes=tuple(note for note in counts.notes if not note.text.endswith(_USED_AS_COUNT)))


def as_proportions(counts: Counts, per: float | None = None) -> Counts:
    """If they are those, or are rates `per` so many: without that warning, nor a row for the nation.

    No sum would show such a row to be the whole.
    """
    if per:
        rates, counts = counts.values, replace(counts, values=counts.values / per, kind="new")
        if not counts.is_proportion:
            low, high = np.nanmin(rates), np.nanmax(rates)
            raise InputError(f"{counts.source}: runs from {low:g} to {high:g}, so it holds no rates per {per:g}.")
    if not counts.is_proportion:
        return counts
    if counts.period.name != "day" and not counts.skips_gaps:
        of_periods, notes = with_gaps(replace(counts, kind="new"), "missing")
        counts = replace(of_periods, kind=counts.kind, notes=(*counts.notes, *notes))
    counts, whole = as_rates(counts), [label for label in counts.regions if names_nation(label)]
    rows = [row for row, label in enumerate(counts.regions) if label not in whole]
    if not (whole and rows):
        return counts
    regions, *others = (tuple(labels[row] for row in rows) for labels in (counts.regions, *counts.other_labels))
    note = Note(f"Left out {listed(whole)}: the whole area's proportion is worked out from the regions'.")
    return replace(
        counts, regions=regions, values=counts.values[rows], other_labels=tuple(others), notes=(*counts.notes, note)
    )


def check_counts(table: Table, columns: Sequence[int], *, may_list_cases: bool) -> None:
    """Refuse columns that can be no counts, and warn of those that hardly are."""
    for column in columns[:20]:
        heading = table.headings[column]
        if may_list_cases and (is_trait(heading) or identifies_cases(table, column)):
            raise InputError(
                f"{table.source}: {quoted(heading)} describes people, and does not count them. "
                "If each row is one case, leave `value` out and "
                "set `line_list` to true; if it does count them, to false."
            )
        if says_rate(heading) or _has_fractions(table, column):
            cause = "is headed as a rate or a share" if says_rate(heading) else "holds fractions"
            text = f"{quoted(heading)} {cause}, {_USED_AS_COUNT}"
            table.notes.append(Note(text, warning=True))
            return


def _has_fractions(table: Table, column: int) -> bool:
    """Three digits after a mark may be thousands, so they prove nothing."""
    numbers = [text for text in table.sample(column) if is_number(text)]
    return sum(bool(re.search(r"[.,](?!0*$|\d{3}$)\d+$", text)) for text in numbers) > 0.2 * len(numbers)
