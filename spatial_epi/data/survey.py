"""First choices of columns, for a draft that the user will read. The readers themselves ask instead of choosing."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Mapping, Sequence

from spatial_epi.data.columns import date_columns, dated_headings, describes_people, number_columns, says_rate
from spatial_epi.data.dates import names_day
from spatial_epi.data.dating import Dating
from spatial_epi.data.labels import COORDINATE_WORDS, POPULATION_WORDS, is_total, vocabulary, words
from spatial_epi.data.regions import names_places
from spatial_epi.data.reshaping import with_periods_down
from spatial_epi.data.shapes import are_regions, lists_cases
from spatial_epi.data.table import Table
from spatial_epi.errors import InputError

MEASURE_WORDS = {  # the surest first
    "cases": "cases casi casos cas falle fall case confirmed confirmados positive positivi infected infections",
    "deaths": "deaths death deceduti deceased dead deces obitos muertes fallecidos defunciones todesfall fatalities",
}
_NEUTRAL = vocabulary(
    "total totale totales tot cumulative cum new daily weekly nuovi nuevos novos neue num number anzahl of count covid "
    "covid19 19 disease confirmed reported by date publish specimen"
)
_SEXES = vocabulary(
    "male males men female females women maschi femmine hombres mujeres hommes femmes homens mulheres mannlich weiblich"
)


def number_headings(table: Table) -> list[str]:
    """What `value` may name: the words before the dates in the header, or else the columns of numbers."""
    dated = list(dated_headings(table).values())
    if len(dated) > 1:
        return list(dict.fromkeys(filter(None, dated)))
    if not place_headings(table):
        with contextlib.suppress(InputError):
            columns = number_columns(table, date_columns(table))
            if len(columns) > 1 and are_regions(table, columns, None):
                return []
    return undated_headings(table)


def is_line_list(
    table: Table, date: str | Mapping[str, str] | None, value: str | Sequence[str] | None, said: bool | None
) -> bool:
    """As `read_counts` would find, unless it is `said`."""
    table, date = Dating().with_parts_joined(table.quietly(), date)
    table = with_periods_down(table, value, weekly=False)
    return said if said is not None else lists_cases(Dating().with_column(table, date), date, value)


def undated_headings(table: Table) -> list[str]:
    """The columns of numbers that are not codes or coordinates, and are not headed by a date."""
    return [
        heading
        for column, heading in enumerate(table.headings)
        if not names_day(heading) and table.type_of(column) == "number" and not names_places(table, column)
        if not COORDINATE_WORDS.intersection(words(heading))
    ]


def place_headings(table: Table) -> list[str]:
    return [heading for column, heading in enumerate(table.headings) if names_places(table, column)]


def text_headings(table: Table) -> list[str]:
    """The other columns that might name places."""
    return [
        heading
        for column, heading in enumerate(table.headings)
        if table.type_of(column) == "text" and not (names_places(table, column) or describes_people(heading))
    ]


def mentions(text: str, measure: str) -> bool:
    return bool(set(MEASURE_WORDS[measure].split()).intersection(words(text)))


def measure_heading(headings: Sequence[str], measure: str) -> str | None:
    """The heading that says 'cases' or 'deaths' and nothing that narrows it, as 'cases_per_100k' does."""
    for word in MEASURE_WORDS[measure].split():
        for heading in headings:
            if word in words(heading) and set(words(heading)) <= {word, *_NEUTRAL}:
                return heading
    counts = [heading for heading in headings if not says_rate(heading)]
    if measure == "cases":  # the only one that speaks of cases, or else the only one beside the deaths
        living = [heading for heading in counts if not mentions(heading, "deaths")]
        fitting = [heading for heading in living if mentions(heading, measure)] or living * (living != counts)
        return fitting[0] if len(fitting) == 1 else None
    return None


def population_heading(headings: Sequence[str], *, of_people: bool = False) -> str | list[str] | None:
    """The latest population. In a table known to be `of_people`, a total will do, or the totals of the two sexes."""
    headed = [
        heading
        for heading in headings
        if any(word.strip("0123456789") in POPULATION_WORDS for word in words(heading))
        and not re.search("dens|rank|year|per|km|%|rate|change|share", heading, re.IGNORECASE)
    ]
    for fitting in (headed, [h for h in headings if is_total(h)], headings) if of_people else (headed,):
        sexes = [heading for heading in fitting if _SEXES.intersection(words(heading))]
        whole = [heading for heading in fitting if heading not in sexes]
        if whole and (fitting is headed or len(whole) == 1):
            return max(whole, key=lambda heading: (_year(heading), -len(heading)))
        if len(sexes) == 2:
            return sexes
    return None


def _year(heading: str) -> int:
    return max(map(int, re.findall(r"(?:19|20)\d\d", heading)), default=0)
