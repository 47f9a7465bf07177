"""The spellings of a label that mean the same, and the words by which columns and rows are recognised."""

from __future__ import annotations

import math
import re
import unicodedata

BLANK = "(blank)"
_BANDS = [
    re.compile(rf"\D*?{form}[^\d+]*", re.IGNORECASE)
    for form in (
        r"(?P<low>\d{1,3}) ?(?:-|_|to|a) ?A?(?P<high>\d{1,3})",
        r"(?P<low>\d{1,3}) ?(?:\+|(?:years )?(?:and|or) (?:over|older))",
        r"(?:≥|>=?|over) ?(?P<low>\d{1,3})",
        r"(?:≤|<=?|under) ?(?P<high>\d{1,3})",
    )
]
_WHOLE_NUMBER = re.compile(r"(\d+)(?:[.,]0+)?")
_GROUPED_NUMBER = re.compile(r"[1-9]\d{0,2}([,. '])\d{3}(\1\d{3})*")
_PLAIN_LETTERS = str.maketrans({"ø": "o", "ł": "l", "đ": "d", "ı": "i", "æ": "ae", "œ": "oe", "&": " and "})


def vocabulary(text: str) -> frozenset[str]:
    return frozenset(text.split())


PLACE_WORDS = (  # from the largest kind of place to the smallest
    vocabulary("country nation pais pays paese stato"),
    vocabulary("state stname region regione regiao estado bundesland land canton kanton uf ccaa admin1 adm1"),
    vocabulary("province provincia provincie prefecture department departement departamento dep oblast"),
    vocabulary("county ctyname cnty admin2 adm2 district distrito kreis landkreis bezirk parish borough powiat"),
    vocabulary("municipality municipio comune commune comuna gemeinde gemeente kommune kommun city town adm3"),
    vocabulary("ward tract village neighborhood neighbourhood barrio bairro adm4"),
)
CODE_WORDS = vocabulary("fips geoid code codice codigo cod id nuts ags insee ibge istat zip zipcode postcode nr")
NAME_WORDS = vocabulary("name nm nom nome nombre naam denominazione location area place zone geography abbr sigla key")
DATE_WORDS = vocabulary("date dates data datum fecha dato day dia jour giorno tag time timestamp week meldedatum")
COUNT_WORDS = vocabulary(
    "case cases casi casos cas falle faelle death deaths deceased deceduti deces fatalities obitos muertes count "
    "counts value values confirmed positive positivi recovered infected infections tests hospitalized hospitalised "
    "admissions active incidence anzahl"
)
POPULATION_WORDS = vocabulary(
    "population pop popestimate popolazione poblacion populacao einwohner bevolkerung inhabitants residents people"
)
TRAIT_WORDS = vocabulary(
    "age ages aged agegroup ageband edad idade eta alter altersgruppe leeftijd age90 sex gender sexo sexe sesso "
    "geschlecht race ethnicity outcome"
)
COORDINATE_WORDS = vocabulary("lat latitude latitudine lon long lng longitude longitudine")
CALENDAR_WORDS = vocabulary("year month weekday index row")
HEADING_WORDS = frozenset().union(*PLACE_WORDS, CODE_WORDS, NAME_WORDS, DATE_WORDS, COUNT_WORDS, POPULATION_WORDS)

_TOTAL_WORDS = vocabulary(
    "total totals totale totaal totalt subtotal sum gesamt insgesamt summe statewide nationwide razem ogołem итого "
    "всего 合計 合计 总计"
)
_TOTAL_LABELS = vocabulary("all overall allregions allcounties allstates allareas alldistricts allages")


def _unaccented(text: str) -> str:
    return re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", text))


def words(text: str) -> list[str]:
    """The words of a heading, in lower case and without accents: 'deathIncrease_7' has 'death', 'increase', '7'."""
    return re.findall(
        r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", _unaccented(text)).casefold()
    )


def without_float(label: str) -> str:
    """A code as it was before it became a float: '4001.0' is '4001'."""
    whole = re.fullmatch(r"(\d+)[.,]0{1,2}", label)
    return whole[1] if whole else label


def folded(label: str) -> str:
    """What is left of a label without case, accents, spacing, punctuation, leading zeros or a float's '.0'."""
    text = _unaccented(label).casefold().translate(_PLAIN_LETTERS).strip()
    if _GROUPED_NUMBER.fullmatch(text):
        return re.sub(r"\D", "", text)
    if whole := _WHOLE_NUMBER.fullmatch(text):
        return whole[1].lstrip("0") or "0"
    # A mark between digits stays, or the codes 1-11 and 11-1 would be one.
    parts = re.split(r"(?<=\d)[\W_]+(?=\d)", text)
    return "-".join("".join(c for c in part if unicodedata.category(c)[0] in "LNM") for part in parts) or text


def bare_name(label: str) -> str:
    """A folded name without the word for its kind of place: 'St. Clair County' is 'saintclair'."""
    kinds = frozenset().union(*PLACE_WORDS, ("of", "di", "de", "the"))
    parts = map(folded, re.split(r"[\s.-]+", label))
    return folded(" ".join("saint" if part == "st" else part for part in parts if part not in kinds))


def is_total(label: str) -> bool:
    """Whether a label names a total of other rows."""
    parts = words(label)
    return 0 < len(parts) <= 4 and (bool({parts[0], parts[-1]} & _TOTAL_WORDS) or "".join(parts) in _TOTAL_LABELS)


def names_nation(label: str) -> bool:
    """Whether a label is one by which forecast hubs and their tables call a whole country."""
    return folded(label) in {"us", "usa", "unitedstates", "national", "nation"} or is_total(label)


def place_level(heading: str) -> int | None:
    """How small the places of a column are, from 0 for countries; None if its heading does not say."""
    return next((level for level, known in enumerate(PLACE_WORDS) if known.intersection(words(heading))), None)


def band(label: str) -> tuple[float, float] | None:
    """The first and last age of a label such as '5-14' or '65+', if it is one."""
    found = next((match.groupdict() for form in _BANDS if len(label) < 40 and (match := form.fullmatch(label))), None)
    if found is None:
        return None
    low, high = float(found.get("low", 0)), float(found.get("high", math.inf))
    return (low, high) if low < high else None
