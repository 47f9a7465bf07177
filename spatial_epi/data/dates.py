"""Dates, weeks and months as people write them. The order of day and month is settled for a whole column at once."""

from __future__ import annotations

import datetime
import functools
import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from spatial_epi.arrays import Array
from spatial_epi.data.calendars import week_ends
from spatial_epi.data.labels import folded
from spatial_epi.data.messages import check_option, quoted
from spatial_epi.data.periods import MONTH
from spatial_epi.errors import InputError, Note

ORDERS = ("dmy", "mdy", "ymd")
_MONTH_NAMES = (
    "january janvier januar janner enero gennaio janeiro januari",
    "february fevrier februar febrero febbraio fevereiro februari",
    "march mars marz mrz marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juin juni junio giugno junho",
    "july juillet juli julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october octobre oktober octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december decembre dezember diciembre dicembre dezembro",
)
_MONTHS = {
    name[:length]: month
    for month, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in (3, 4, None)
    if name[:length] != "jui"
}
_TIME = re.compile(
    r"(?:T|,? (?:at )?|_)\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)?"
    r" ?(?:[ap]\.?m\.?)? ?(?:[A-Z]{1,4})? ?(?:[+-]\d\d:?(?:\d\d)?)?$",
    re.IGNORECASE,
)
_WEEKDAY = re.compile(r"\(?\b(?:mon|tues?|wed(?:nes)?|thu(?:rs?)?|fri|sat(?:ur)?|sun)(?:day)?\b[.,)]*", re.IGNORECASE)
_NAME = r"(?P<name>[^\W\d_]{3,10})\.?"
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th|er|\.)?"
_YEAR = r"(?:,?[ /-](?:de )?'?(?P<year>\d{4}|\d\d))?"
_FULL_YEAR = r"(?P<year>(?:19|20)\d\d)"
_WEEK = r"(?:(?:epi|iso|mmwr)?[ -]?(?:week|wk|woche|semana|semaine|settimana)|[ek]?w|se?)[ ._-]?(?P<week>\d\d?)"
_RANGE_MARK = re.compile(r" ?[/~_-] ?| (?:to|through|thru|bis|au?|al|até) ", re.IGNORECASE)
_DAYS_OF_MONTH = re.compile(r"([^\W\d_]{3,10}\.?) (\d\d?) ?- ?(\d\d?, ?\d{4})$")
_FORMS = [
    re.compile(rf"(?<!\d)(?<!\d[-/.]){form}$", re.IGNORECASE)
    for form in (
        r"(?P<year>\d{4}) ?[-/._年년] ?(?P<month>\d\d?) ?[-/._月월] ?(?P<day>\d\d?)[.日일]?",
        r"(?P<year>(?:19|20)\d\d)(?P<month>[01]\d)(?P<day>[0-3]\d)(?:[.,]0+|T\d{4,6}Z?)?",
        rf"{_FULL_YEAR}[-/_, ]{{0,3}}{_WEEK}(?:-(?P<weekday>[1-7]))?",
        rf"(?<![^\W\d_]){_WEEK}(?:[-/_., ]{{1,3}}| of | de ){_FULL_YEAR}",
        r"(?P<first>\d\d?)(?P<mark>[-/._]) ?(?P<second>\d\d?)(?P=mark) ?(?P<year>\d{4}|\d\d)",
        rf"(?P<year>\d{{4}})[ /-]{_NAME}[ /-]{_DAY}",
        rf"{_DAY}[ /-]?(?:de |of )?{_NAME}(?:,?[ /-]?(?:de )?'?(?P<year>\d{{4}}|\d\d))?",
        rf"(?<![^\W\d_]){_NAME}[ /-]?{_DAY}{_YEAR}",
        rf"{_FULL_YEAR}(?:[-/_年]|[- ]?M)(?P<month>0?[1-9]|1[0-2])月?",
        rf"(?P<month>0?[1-9]|1[0-2])[-/]{_FULL_YEAR}",
        rf"(?<![^\W\d_]){_NAME}(?:,? de |[ ,/_-]{{0,2}}){_FULL_YEAR}",
        rf"{_FULL_YEAR}[ /_-]{_NAME}",
        r"(?P<first>\d\d?)(?P<mark>[-/]|\.(?=\d\d?\.))(?P<second>\d\d?)\.?",
    )
]


class Spelling(NamedTuple):
    """A date at the end of a text: its parts by name, and the words before it."""

    parts: dict[str, str]
    prefix: str
    is_range: bool = False

    @property
    def names_day(self) -> bool:
        """Whether it is a day or a range of days, and not a week or a month."""
        return "day" in self.parts or "first" in self.parts


@functools.lru_cache(maxsize=16384)
def spelling(text: str) -> Spelling | None:
    """How a text spells a day, a week or a month, if it ends with one. Of a range of days, the last counts.

    A time of day and a weekday are passed over.
    """
    if len(text) > 120 or not re.search(r"\d", text):
        return None
    text = _DAYS_OF_MONTH.sub(r"\1 \2 - \1 \3", _WEEKDAY.sub("", _TIME.sub("", text.rstrip("*†‡)"))).strip())
    whole = _one_date(text)
    if whole and not re.search(r"\d", whole.prefix):
        return whole
    for mark in _RANGE_MARK.finditer(text):
        before, last = text[: mark.start()], _one_date(text[mark.end() :])
        if last and last.names_day and not last.prefix:
            if (first := _one_date(before)) and first.names_day:
                return Spelling(last.parts, first.prefix, is_range=True)
            if re.fullmatch(_DAY, before) and "name" in last.parts:
                return last._replace(is_range=True)
    return whole


def _one_date(text: str) -> Spelling | None:
    for form in _FORMS:
        if found := form.search(text):
            parts = {name: part for name, part in found.groupdict().items() if part}
            if "name" in parts:
                if folded(parts["name"]) not in _MONTHS:
                    continue
                parts["month"] = str(_MONTHS[folded(parts["name"])])
            return Spelling(parts, text[: found.start()].strip(" _-:,("))
    return None


def names_day(text: str) -> bool:
    """Whether a text ends with a day of the calendar."""
    found = spelling(text)
    return found is not None and found.names_day


def month_number(name: str) -> int | None:
    return _MONTHS.get(folded(name))


def is_date(text: str) -> bool:
    """Whether a text is a date and nothing else."""
    found = spelling(text)
    return found is not None and not found.prefix


def serial_date(text: str) -> str | None:
    """The date for a spreadsheet's count of days (1954 to 2064), or Unix seconds or milliseconds (2001 to 2033)."""
    if re.fullmatch(r"1\d{9}(\d{3})?", text):
        return str(np.datetime64(int(text[:10]), "s").astype("datetime64[D]"))
    if not re.fullmatch(r"[2-5]\d{4}([.,]\d+)?", text):
        return None
    return str(np.datetime64("1899-12-30") + np.timedelta64(int(text[:5]), "D"))


def parse_dates(
    texts: Sequence[str],
    place: Callable[[int], str],
    order: str | None,
    year: int | None,
    title: str,
    *,
    calendar: str | None = None,
    heading: str = "",
) -> tuple[Array, list[Note]]:
    """The days (datetime64[D]) that texts spell, given in the file's order. A week or a month gives its last day.

    `place` says where an index stands.
    """
    notes = []
    if serials := [text for text in texts if serial_date(text)]:
        system = "Unix time, in UTC" if serials[0].startswith("1") else "spreadsheet day numbers"
        notes.append(Note(f"Dates were read as {system}: {serials[0]} is {serial_date(serials[0])}."))
    spelled = []
    for index, text in enumerate(texts):
        if (found := spelling(serial_date(text) or text)) is None:
            raise InputError(f"{place(index)}: {quoted(text)} is not a date. Write it like 2020-03-24.")
        spelled.append(found.parts)
    if year is None and _are_months(spelled):
        spelled = [{"month": parts["month"], "year": parts["day"]} for parts in spelled]
    if any(parts.keys() <= {"year", "month", "name"} for parts in spelled):
        doubt = f" If {quoted(texts[0])} is a week, set `calendar`." * ("name" not in spelled[0])
        notes.append(Note(f"Each month is dated by its last day.{doubt}"))
    if weekly := [index for index, parts in enumerate(spelled) if "week" in parts]:
        weeks = [(int(spelled[index]["year"]), int(spelled[index]["week"])) for index in weekly]
        ends, note = week_ends(weeks, calendar, heading, lambda at: place(weekly[at]))
        notes.append(note)
        for index, end in zip(weekly, ends, strict=True):
            end -= datetime.timedelta(7 - int(spelled[index].get("weekday", 7)))
            spelled[index] = {"year": str(end.year), "month": str(end.month), "day": str(end.day)}
    if order is None:
        order = _order(spelled, texts, place, notes)
    check_option("date_order", order, ORDERS)
    days = [_day(parts, order) for parts in spelled]
    if None in days:
        index = days.index(None)
        reading = f" in the order {order!r}" if "first" in spelled[index] else ""
        raise InputError(f"{place(index)}: {quoted(texts[index])} is not a day of the calendar{reading}. Correct it.")
    dates = np.array(days, dtype="datetime64[D]")
    if yearless := [index for index, parts in enumerate(spelled) if "year" not in parts]:
        for index, found_year in zip(
            yearless, _years(dates[yearless], year, title, place(yearless[0]), notes), strict=True
        ):
            if (day := _day(spelled[index], order, found_year)) is None:
                raise InputError(f"{place(index)}: {found_year} has no {quoted(texts[index])}. Set `year`.")
            dates[index] = day
    return dates, notes


def _are_months(spelled: list[dict[str, str]]) -> bool:
    """Whether texts such as 'Nov-22', 'Dec-22' and 'Jan-23' are months in a row, as a spreadsheet shortens them."""
    if any(parts.keys() != {"name", "month", "day"} or len(parts["day"]) < 2 for parts in spelled):
        return False
    months = [12 * int(parts["day"]) + int(parts["month"]) for parts in spelled]
    return len(months) > 1 and bool((np.abs(np.diff(months)) == 1).mean() > 0.5)


def _day(parts: dict[str, str], order: str, default_year: int = 2000) -> datetime.date | None:
    """The day in one order, or None if there is no such day. The default year is a leap year."""
    year, month, day = parts.get("year"), parts.get("month"), parts.get("day")
    if "first" in parts:
        if order == "ymd" and year and len(year) == 2:
            year, month, day = parts["first"], parts["second"], year
        else:
            day, month = (parts["first"], parts["second"])[:: 1 if order == "dmy" else -1]
    number = default_year if year is None else int(year)
    if year and len(year) <= 2:
        number += 2000 if number < 69 else 1900
    try:
        if not 1500 <= number <= 2200:
            return None
        first = datetime.date(number, int(month or 0), int(day or 1))
        return first if day else MONTH.end(np.datetime64(first), 1).item()
    except ValueError:
        return None


def _order(spelled: list[dict[str, str]], texts: Sequence[str], place: Callable[[int], str], notes: list[Note]) -> str:
    """The only order in which the dates exist."""
    doubtful = [index for index, parts in enumerate(spelled) if "first" in parts]
    if not doubtful:
        return "ymd"
    days = {order: [_day(spelled[index], order) for index in doubtful] for order in ORDERS}
    spans = {
        order: int(np.ptp([d.toordinal() for d in found if d])) for order, found in days.items() if None not in found
    }
    short_years = all(len(spelled[index].get("year", "")) == 2 for index in doubtful)
    year_first = spans.pop("ymd", None)
    # Read in any other order, consecutive days that begin with a two-digit year lie years apart.
    if short_years and year_first is not None and all(span > max(year_first, 364) for span in spans.values()):
        notes.append(Note(f"{quoted(texts[doubtful[0]])} was read as {days['ymd'][0]}. If not, set `date_order`."))
        return "ymd"
    if len(spans) < 2 or days["dmy"] == days["mdy"]:
        return min(("dmy", "mdy"), key=lambda order: days[order].count(None))
    at = next(i for i, (one, other) in enumerate(zip(days["dmy"], days["mdy"], strict=True)) if one != other)
    example = quoted(texts[doubtful[at]])
    if all(spelled[index]["mark"] == "." for index in doubtful) and spans["dmy"] <= spans["mdy"]:
        notes.append(Note(f"Dates with dots, such as {example}, were read day first. If not, set `date_order`."))
        return "dmy"
    raise InputError(
        f"{place(doubtful[at])}: {example} is ambiguous: it may be {days['dmy'][at]:%d %B} or {days['mdy'][at]:%d %B}, "
        "and no other date settles it. Set `date_order` to 'dmy' (day first) or 'mdy' (month first)."
    )


def _years(days: Array, year: int | None, title: str, place: str, notes: list[Note]) -> list[int]:
    """The year of each date that has none. A leap of over half a year between neighbours crosses a New Year."""
    steps = np.diff(days.astype(int), prepend=days[:1].astype(int))
    later = np.cumsum((steps < -183).astype(int) - (steps > 183))
    later -= later.min()
    if year is None:
        named = years_named(title)
        if not named or named[-1] - named[0] != later.max():
            raise InputError(f"{place}: the dates have no year. Set `year` to that of the earliest date.")
        year = named[0]
        notes.append(Note(f"The dates have no year; they were read as starting in {year}, which the title names."))
    return (year + later).tolist()


def years_named(title: str) -> list[int]:
    return sorted({int(found) for found in re.findall(r"(?<!\d)(?:19|20)\d\d(?!\d)", title)})
