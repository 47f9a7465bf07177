"""Dates that a table gives in parts, such as a year beside a week, or as mere numbers."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from spatial_epi.arrays import DAY, Array
from spatial_epi.data.dates import years_named
from spatial_epi.data.labels import COUNT_WORDS, folded, without_float, words
from spatial_epi.data.messages import quoted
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
        if "week" not in found and said and named in (None, column) and are_pairs(table.sample(column)):
            found["week"] = column
    for parts in _CHOICES:
        columns = [found[part] for part in parts if part in found]
        if len(columns) < len(parts) or named not in (None, *columns):
            continue
        if joined := _with_parts(table, parts, columns, year):
            if parts in (("week",), ("month",)) and year is None:
                _check_for_years(table, parts[0], columns[0])
            return joined
    return table


def with_named_parts(table: Table, headings: Mapping[str, str], year: int | None) -> tuple[Table, str]:
    """As `with_joined_dates`, with the `headings` of the parts given. Also the heading of the column that results."""
    choices = [parts for parts in _CHOICES if parts != ("period",)]
    parts = next((parts for parts in choices if set(parts) == set(headings)), None)
    if parts is None:
        allowed = "; ".join(" and ".join(parts) for parts in choices)
        raise InputError(f"{table.source}: `date` has the parts {list(headings)}. Give one of these sets: {allowed}.")
    columns = [table.column(headings[part]) for part in parts]
    joined = _with_parts(table, parts, columns, year) if len(set(columns)) == len(columns) else None
    if joined is None:
        raise InputError(f"{table.source}: {table.names(columns)} hold no {' and '.join(parts)}. Correct `date`.")
    return joined, table.headings[columns[-1]]


def remedy_for_parts(table: Table) -> str:
    """A sentence that names them as `date`, if one column may hold years and another their weeks or months."""
    for year in _year_columns(table):
        for column in range(len(table.headings)):
            numbers = _whole_numbers(table, column)
            if len(numbers) > 1 and numbers[0] >= 1 and numbers[-1] <= 53:
                return " " + _naming_parts(table, year, "week" if numbers[-1] > 12 else "month", column)
    return ""


def _check_for_years(table: Table, unit: str, column: int) -> None:
    """Numbered periods would be laid over one another if their years, under an unknown heading, were passed over."""
    numbers = _whole_numbers(table, column)
    for year in _year_columns(table) if len(numbers) else ():
        if len(np.unique(table.codes[:, [year, column]], axis=0)) > len(numbers):
            raise InputError(
                f"{table.source}: the same {unit}s recur under several {table.names([year])}. "
                f"{_naming_parts(table, year, unit, column)} If those are not their years, set `year`."
            )


def _naming_parts(table: Table, year: int, unit: str, column: int) -> str:
    parts = f"year = {quoted(table.headings[year])}, {unit} = {quoted(table.headings[column])}"
    return f"For a year beside a {unit}, set `date` to {{ {parts} }}."


def _year_columns(table: Table) -> list[int]:
    """Those that hold nothing but one year, or a run of years."""
    numbers = {column: _whole_numbers(table, column) for column in range(len(table.headings))}
    return [
        column
        for column, years in numbers.items()
        if len(years) and years[0] >= 1900 and years[-1] < 2100 and (np.diff(years) == 1).all()
    ]


def _whole_numbers(table: Table, column: int) -> Array:
    """The distinct values of a column, in order; none if it holds anything but small whole numbers."""
    texts = [without_float(text) for text in table.distinct(column)[1] if text]
    are_whole = all(text.isdecimal() and len(text) < 5 for text in texts)
    return np.unique([int(text) for text in texts if are_whole])


def _with_parts(table: Table, parts: tuple[str, ...], columns: list[int], year: int | None) -> Table | None:
    """None if the `columns` do not hold such `parts`."""
    key = np.zeros(len(table.codes), np.int64)
    for column in columns:
        key = pd.factorize(key * len(table.texts) + table.codes[:, column])[0]
    rows = table.codes[np.unique(key, return_index=True)[1]][:, columns]
    cells = [[without_float(text) for text in table.texts[row]] for row in rows]
    if parts == ("period",):
        parts = _unit_of_periods([text for (text,) in cells])
    texts = _joined(table, cells, parts, columns, year) if parts else None
    if not texts:
        return None
    if len(columns) > 1:
        table.notes.append(Note(f"Dates were put together from {table.names(columns)}."))
    return _replaced(table, columns, texts, key)


def are_pairs(texts: Sequence[str] | Array) -> bool:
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
