"""Every number that a forecast takes for granted, until the counts' own past says otherwise."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from spatial_epi.errors import InputError
from spatial_epi.methods.forecast.diseases import DISEASES, disease_name

_KINDS = {
    "deaths": r"death|dead|died|mortal|fatal",
    "admissions": r"admi|hosp|inpatient|(?<![a-z])icu",
    "visits": r"visit|emergenc|consult|(?<![a-z])(ed|ili|ari)(?![a-z])",
}


def kind_of(name: str) -> str:
    """What a table counts, by its name: "deaths", "admissions", "visits" or else "cases"."""
    return next((kind for kind, words in _KINDS.items() if re.search(words, name.casefold())), "cases")


class Signal(NamedTuple):
    """How one table is tied to infections: its reports for each, and their mean delay.

    The delay runs from becoming infectious or, if it is `fatal`, from ceasing to be. `lag_days` run from infection.
    """

    ratio: float
    delay_days: float
    fatal: bool
    lag_days: float


@dataclass(frozen=True, kw_only=True)
class Assumptions:
    """The disease, its reporting, and how freely each may change. The defaults are for COVID-19; `of` gives another's.

    An `_sd` is on the scale of natural logarithms, and the `_days` after it is how long that deviation is remembered.
    Local reporting and the noise are for a region of a million people.
    """

    window_weeks: int = 10
    latent_days: float = 3.0
    infectious_days: float = 4.0
    mobility: float = 1.0
    """The diffusivity of infection, in km² per day."""
    susceptible: float = 0.5
    """The share of people whom a wave can reach, were none infected of late."""
    immunity_days: float = 365.0

    ascertainment: float = 0.18
    """The share of infections that are reported as cases. Each `_ratio` is the same for another kind of table."""
    visit_ratio: float = 0.03
    admission_ratio: float = 0.01
    death_ratio: float = 0.005
    case_delay_days: float = 4.0
    """The mean time from becoming infectious to being reported, as a case or a visit."""
    admission_delay_days: float = 8.0
    death_delay_days: float = 21.0
    """The mean time from ceasing to be infectious to being reported dead."""
    ratios: Mapping[str, float] = field(default_factory=dict, hash=False)
    """By table, in place of the ratio of its kind."""
    delays: Mapping[str, float] = field(default_factory=dict, hash=False)
    """By table, in days, in place of the delay of its kind."""
    holidays: str | None = None
    """The country whose public holidays may disturb the reports, such as "US" or "DE-BY"."""

    transmission_sd: float = 0.18
    """How far the effective reproduction number of a large population strays from its usual course."""
    transmission_days: float = 21.0
    regional_share: float = 0.55
    """The share of that variance which is regional; the rest is common to all places."""
    range_km: float = 200.0
    local_sd: float = 0.08
    local_days: float = 14.0

    reporting_sd: float = 0.03
    """The weekly drift of the share of infections that are reported."""
    local_reporting_sd: float = 0.15
    local_reporting_days: float = 28.0
    holiday_sd: float = 0.03
    """The share of any week's reports that all regions put off. It is more in a week with a known holiday."""
    tilt_sd: float = 0.2
    fatality_sd: float = 0.08
    """The weekly drift of severity: the ratio to infections of deaths, and of any table but the earliest."""
    local_fatality_sd: float = 0.5
    case_noise: float = 0.16
    """The usual coefficient of variation of a week's count, beyond Poisson's."""
    death_noise: float = 0.17

    @classmethod
    def of(cls, disease: str, **changes: Any) -> Assumptions:
        """Those for a disease, such as "influenza", "rsv", "dengue" or "measles", with any `changes`."""
        return cls(**{**DISEASES[disease_name(disease)], **changes})

    @property
    def generation_days(self) -> float:
        return self.latent_days + self.infectious_days

    def signal(self, name: str) -> Signal:
        kind = kind_of(name)
        ratio, delay = {
            "cases": (self.ascertainment, self.case_delay_days),
            "visits": (self.visit_ratio, self.case_delay_days),
            "admissions": (self.admission_ratio, self.admission_delay_days),
            "deaths": (self.death_ratio, self.death_delay_days),
        }[kind]
        delay, fatal = self.delays.get(name, delay), kind == "deaths"
        lag = delay + (self.generation_days if fatal else self.latent_days)
        return Signal(self.ratios.get(name, ratio), delay, fatal, lag)

    def signals(self, names: Iterable[str]) -> dict[str, Signal]:
        """With the earliest first. That table sets the course, and the others' ratios to it drift."""
        found = {name: self.signal(name) for name in names}
        if not found:
            raise InputError("A forecast needs at least one table of counts.")
        return dict(sorted(found.items(), key=lambda item: (item[1].fatal, item[1].delay_days, item[0] != "cases")))
