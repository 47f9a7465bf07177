"""Numbered weeks. An ISO week runs from Monday to Sunday; an MMWR week, as in the Americas, from Sunday to Saturday."""

from __future__ import annotations

import datetime
import re
from collections.abc import Callable, Sequence

from epiweeks import Week, Year

from spatial_epi.data.labels import folded
from spatial_epi.data.messages import check_option
from spatial_epi.errors import InputError, Note

CALENDARS = {"iso": "an ISO week, dated by its Sunday", "mmwr": "an MMWR week, dated by its Saturday"}
_SYSTEMS = {"iso": "iso", "mmwr": "cdc"}
_HINTS = {"iso": re.compile("iso|kw|woche"), "mmwr": re.compile("epi|mmwr|cdc|^(se|ew)$")}


def weeks_in(year: int, calendar: str) -> int:
    return Year(year, _SYSTEMS[calendar]).totalweeks()


def week_ends(
    weeks: Sequence[tuple[int, int]], calendar: str | None, heading: str, place: Callable[[int], str]
) -> tuple[list[datetime.date], Note]:
    """The last day of each (year, week). With no `calendar`, the weeks themselves choose one, or else the heading."""
    hinted = [name for name, hint in _HINTS.items() if hint.search(folded(heading))][:1]
    if calendar:
        check_option("calendar", calendar, list(CALENDARS))
    faults = {name: _faults(weeks, name) for name in ([calendar] if calendar else [*hinted, *CALENDARS])}
    chosen = min(faults, key=faults.__getitem__)
    if hinted and not faults[hinted[0] if hinted[0] in faults else chosen][0] and not calendar:
        chosen = hinted[0]
    for index, (year, week) in enumerate(weeks):
        if not 1 <= week <= weeks_in(year, chosen):
            raise InputError(f"{place(index)}: {year} has no week {week}. Correct it, or give dates like 2020-03-24.")
    reason = ", since only that calendar has these years' weeks" * (len(set(faults.values())) > 1)
    text = f"Each week was read as {CALENDARS[chosen]}{reason}." + " If not, set `calendar`." * (not calendar)
    return [Week(year, week, _SYSTEMS[chosen]).enddate() for year, week in weeks], Note(text)


def _faults(weeks: Sequence[tuple[int, int]], calendar: str) -> tuple[int, int]:
    """How many of the weeks a calendar lacks, and how many of its 53rd weeks they pass over."""
    given = set(weeks)
    long_years = {year for year, _ in given if weeks_in(year, calendar) == 53}
    lacking = sum(week == 53 and year not in long_years for year, week in given)
    skipped = sum({(year, 52), (year + 1, 1)} <= given and (year, 53) not in given for year in long_years)
    return lacking, skipped
