"""The natural history of each disease that the forecaster knows by name.

The two stays add up to about the generation time in the sources. Delays and ratios depend on a country's reporting far
more than on the disease, so they are round figures of the right order.
"""

from __future__ import annotations

import re

from spatial_epi.errors import InputError, suggest

_LIFE = 70 * 365.0
_STAYS = ("latent_days", "infectious_days", "immunity_days", "susceptible", "transmission_sd", "local_sd")
_DELAYS = ("case_delay_days", "admission_delay_days", "death_delay_days")
_RATIOS = ("ascertainment", "visit_ratio", "admission_ratio", "death_ratio")


def _disease(stays: tuple[float, ...], delays: tuple[float, ...], ratios: tuple[float, ...]) -> dict[str, float]:
    return dict(zip((*_STAYS, *_DELAYS, *_RATIOS), map(float, (*stays, *delays, *ratios)), strict=True))


DISEASES: dict[str, dict[str, float]] = {
    # The defaults, which backtests chose near those of Hart et al. 2022, doi:10.7554/eLife.70767, and
    # Reese et al. 2021, doi:10.1093/cid/ciaa1780
    "covid-19": {},
    # Chan et al. 2025, doi:10.1016/j.epidem.2025.100815; Reed et al. 2015, doi:10.1371/journal.pone.0118369
    "influenza": _disease((1.5, 1.7, 365, 0.5, 0.09, 0.04), (4, 4, 12), (0.02, 0.04, 0.005, 0.0004)),
    # Vink et al. 2014, doi:10.1093/aje/kwu209; Weber et al. 2001, doi:10.1016/S0025-5564(01)00066-9
    "rsv": _disease((3, 4.5, 200, 0.5, 0.15, 0.07), (4, 5, 12), (0.01, 0.01, 0.003, 0.0002)),
    # Latent in the mosquito and then in the person. Chan and Johansson 2012, doi:10.1371/journal.pone.0050972;
    # cross-protection: Reich et al. 2013, doi:10.1098/rsif.2013.0414
    "dengue": _disease((12, 5, 730, 0.5, 0.25, 0.11), (6, 5, 5), (0.05, 0.05, 0.015, 0.00005)),
    # Where most are vaccinated. Vink et al. 2014
    "measles": _disease((8, 4, _LIFE, 0.08, 0.3, 0.13), (7, 7, 10), (0.5, 0.3, 0.15, 0.003)),
    # Vink et al. 2014; Wearing and Rohani 2009, doi:10.1371/journal.ppat.1000647
    "pertussis": _disease((8, 15, 30 * 365, 0.3, 0.3, 0.13), (21, 14, 7), (0.05, 0.02, 0.003, 0.00005)),
    # WHO Ebola Response Team 2014, doi:10.1056/NEJMoa1411100
    "ebola": _disease((10, 5, _LIFE, 1, 0.35, 0.15), (6, 5, 4), (0.6, 0.5, 0.5, 0.4)),
}
"""The fields of `Assumptions` that each one sets."""

_OTHER_NAMES = {"covid": "covid-19", "covid19": "covid-19", "sars-cov-2": "covid-19", "flu": "influenza"}


def disease_name(name: str) -> str:
    """As `DISEASES` spells it."""
    key = _OTHER_NAMES.get(name.casefold(), name.casefold())
    if key not in DISEASES:
        raise InputError(
            f"The disease {name!r} is not known by name. {suggest(key, DISEASES)} For another, name the most "
            "similar, and set its latent_days, infectious_days and delays."
        )
    return key


def disease_in(text: str) -> str | None:
    """The one disease that a text, such as a file's name, speaks of."""
    found = {_OTHER_NAMES.get(word, word) for word in re.findall(r"[a-z]+", text.casefold())} & set(DISEASES)
    return found.pop() if len(found) == 1 else None
