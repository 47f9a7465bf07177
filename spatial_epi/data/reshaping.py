"""Making plain what a long table spreads over several cells: dates in parts, and labels written only once."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from spatial_epi.arrays import DAY, Array
from spatial_epi.data.dates import is_date, month_number, years_named
from spatial_epi.data.labels import COUNT_WORDS, folded, without_float, words
from spatial_epi.data.messages import quoted
from spatial_epi.data.regions import names_places
from spatial_epi.data.table import Table
from spatial_epi.errors import InputError, Note

PLAIN_YEAR = 2001
"""Stands in where a table has no calendar. It begins on a Monday."""
_FIRST_WEEK_OF_SEASON = 40
_OF = "(?:iso|epi|mmwr|cdc|current|report|reporting|calendar|kalender|melde|onset|surveillance|year|num|no|nu)*"
_NUMBER = "(?:number|num|no|nr|name|year|ofyear|epidemiologic[ao]|epi)?"
_PARTS = {
    part: re.compile(form)
    for part, form in {
        "year": f"{_OF}(year|yr|jahr|ano|anio|anno|annee){_NUMBER}",
        "season": ".{0,9}(season|saison)|stagione|temporada",
        "month": f"{_OF}(month|monat|(ano)?mes|mese|mois){_NUMBER}",
        "day": f"(day|days|dia|giorno|jour|tag){_NUMBER}|t|time",
        "week": f"(?!currentweek){_OF}(epidemiological|yr)?(week|wk|woche|semana|settimana|semaine|kw|se|ew){_NUMBER}",
        "period": "(time)?period[eo]?(id)?|date|datum|fecha|data",
    }.items()
}
_CHOICES = [
    tuple(parts.split())
    for parts in ("year month day", "year week", "season week", "year month", "week", "month", "day", "period")
]
_WEEK_WORD = re.compile("week|woche|seman|semain|settiman")
_NUMBERED_WEEK = re.compile(r"(?:week|wk|w|kw|se|semana|semaine)(\d\d?)")
_SEASON = re.compile(r"((?:19|20)\d\d) ?[-/] ?(?:\d\d){1,2}")
_YEAR_AND_NUMBER = re.compile(r"((?:19|20)\d\d)[-/_ .]?(\d\d?)|(\d\d?)[-/_ .]((?:19|20)\d\d)")


def with_joined_dates(table: Table, named: int | None, year: int | None, *, weekly: bool) -> Table:
    """The table with one column of dates, weeks or months, in place of their parts or of their mere numbers.

    A `named` column must be among those that are used. `year` is the first, where the table gives none. Periods
    such as 202401 are months, unless they pass 12 or are said to be `weekly`.
    """
    found = {
        part: column
        for column in [*range(len(table.headings)), *([] if named is None else [named])]
        for part, pattern in _PARTS.items()
        if pattern.fullmatch(folded(table.headings[column])) and COUNT_WORDS.isdisjoint(words(table.headings[column]))
    }
    for column, heading in enumerate(table.headings):
        said = weekly or bool(_WEEK_WORD.search(folded(heading)))
        if "week" not in found and said and named in (None, column) and _are_pairs(table.sample(column)):
            found["week"] = column
    for parts in _CHOICES:
        columns = [found[part] for part in parts if part in found]
        if len(columns) < len(parts) or named not in (None, *columns):
            continue
        key = np.zeros(len(table.codes), np.int64)
        for column in columns:
            key = pd.factorize(key * len(table.texts) + table.codes[:, column])[0]
        rows = table.codes[np.unique(key, return_index=True)[1]][:, columns]
        cells = [[without_float(text) for text in table.texts[row]] for row in rows]
        if parts == ("period",):
            parts = _unit_of_periods([text for (text,) in cells])
        if parts and (texts := _joined(table, cells, parts, columns, year)):
            if len(columns) > 1:
                table.notes.append(Note(f"Dates were put together from {table.names(columns)}."))
            return _replaced(table, columns, texts, key)
    return table


def _are_pairs(texts: Sequence[str] | Array) -> bool:
    """Whether most texts are a year and a week or a month."""
    pairs = [pair for text in texts if (pair := _YEAR_AND_NUMBER.fullmatch(text)) and len(text) > 5]
    return len(pairs) > len(texts) / 2 and all(0 < int(pair[2] or pair[3]) <= 53 for pair in pairs)


def _unit_of_periods(texts: list[str]) -> tuple[str, ...]:
    numbers = [int(pair[2] or pair[3]) for text in texts if (pair := _YEAR_AND_NUMBER.fullmatch(text))]
    if len(numbers) <= len(texts) / 2:
        return ()
    return ("week",) if max(numbers) > 12 else ("month",)


def _joined(
    table: Table, cells: list[list[str]], parts: tuple[str, ...], columns: list[int], year: int | None
) -> list[str] | None:
    """A text for each row of `cells`; None if they are not such parts of dates. Remarks stay as they are."""
    unit, texts = parts[-1], ["-".join(filter(None, row)) for row in cells]
    numbers = [re.fullmatch(rf"(?:[^\W\d_]+[ .-]?)?(\d{{1,{4 if unit == 'day' else 3}}})", row[-1]) for row in cells]
    at = [index for index, number in enumerate(numbers) if number]
    values = [int(number[1]) for number in numbers if number]
    if parts == ("year", "month") and any(_SEASON.fullmatch(row[0]) for row in cells):
        raise InputError(f"{table.source}: its years are seasons, such as 2022-23. Give each month its calendar year.")
    if len(parts) == 3 or (parts == ("year", "month") and not at):
        return texts if any(len(row[-1]) < 10 and not _YEAR_AND_NUMBER.match(row[-1]) for row in cells) else None
    if len(at) <= len(cells) / 2:
        pairs = {index: pair for index, row in enumerate(cells) if (pair := _YEAR_AND_NUMBER.fullmatch(row[-1]))}
        if len(parts) > 1 or unit == "day" or not pairs:
            return None
        at, years = list(pairs), [pair[1] or pair[4] for pair in pairs.values()]
        values = [int(pair[2] or pair[3]) for pair in pairs.values()]
    elif len(parts) == 1:
        dates = _on_a_calendar(table, np.array(values), unit, columns[0], year)
        date_of = dict(zip(at, dates, strict=True))
        return [date_of.get(index, text) for index, text in enumerate(texts)]
    else:
        years = _years(table, [cells[index][0] for index in at], values)
    for index, own_year, value in zip(at, years, values, strict=True):
        texts[index] = f"{own_year}-{'W' * (unit == 'week')}{value:02}"
    return texts


def _years(table: Table, years: list[str], numbers: list[int]) -> list[str]:
    """The years as they are, unless they are seasons such as 2023/24. A table in order of time shows their start."""
    seasons = [_SEASON.fullmatch(year) for year in years]
    if not any(seasons):
        return years
    earliest = numbers[0] if np.median(np.diff(numbers) if numbers[1:] else 1) > 0 else numbers[-1]
    summer = range(21, _FIRST_WEEK_OF_SEASON)
    start = earliest if earliest in summer else _FIRST_WEEK_OF_SEASON
    text = f"Each season was taken to begin with week {start}. If not, give calendar years."
    table.notes.append(Note(text, warning=any(number in summer for number in numbers)))
    return [
        str(int(season[1]) + (number < start)) if season else year
        for season, year, number in zip(seasons, years, numbers, strict=True)
    ]


def _on_a_calendar(table: Table, numbers: Array, unit: str, column: int, year: int | None) -> list[str]:
    """Days, weeks or months that have only a number, counted from the start of a year."""
    named = years_named(table.title)
    first = year or (named[0] if named else PLAIN_YEAR)
    text = f"{table.names([column])} has numbers and no calendar, so {unit} 1 was taken for the first of {first}."
    table.notes.append(Note(text + " To choose another, set `year`." * (not year), warning=not (year or named)))
    steps, most = np.diff(numbers, prepend=numbers[0]), {"day": 366, "week": 53, "month": 12}[unit]
    turns = np.cumsum((steps < -0.9 * most).astype(int) - (steps > 0.9 * most))
    if numbers.max() > most or numbers.min() < 1 or unit == "day":  # a running count, which knows no New Year
        if unit == "month":
            return (np.datetime64(f"{first}-01") + (numbers - 1).astype("timedelta64[M]")).astype(str).tolist()
        days = numbers if unit == "day" else 7 * numbers
        return (np.datetime64(f"{first}-01-01") + (days - 1) * DAY).astype(str).tolist()
    years = first + turns - turns.min()
    return [f"{own}-{'W' * (unit == 'week')}{number:02}" for own, number in zip(years, numbers, strict=True)]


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


def with_periods_down(table: Table, value: str | Sequence[str] | None, *, weekly: bool) -> Table:
    """A long table, if headings such as 'Jan', 'Week 2' or '2021-13' stand across and need more to make them dates."""
    headings = dict(enumerate(table.headings))
    months = {c: str(number) for c, heading in headings.items() if (number := month_number(heading))}
    weeks = {c: found[1] for c, heading in headings.items() if (found := _NUMBERED_WEEK.fullmatch(folded(heading)))}
    pairs = {c: heading for c, heading in headings.items() if _are_pairs([heading]) and not heading.isdecimal()}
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
