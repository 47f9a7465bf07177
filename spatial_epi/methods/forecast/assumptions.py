"""Every number that a forecast takes for granted. They are the same for all places, and were chosen for COVID-19."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Assumptions:
    """The disease, its reporting, and how freely each may change.

    An `_sd` is on the scale of natural logarithms, and the `_days` after it is how long that deviation is remembered.
    Local reporting and the noise are for a region of a million people.
    """

    window_weeks: int = 10
    latent_days: float = 3.0
    infectious_days: float = 4.0
    mobility: float = 1.0
    """The diffusivity of infection, in km² per day."""
    ascertainment: float = 0.18
    """The share of infections that are reported as cases."""
    immunity_days: float = 365.0
    case_delay_days: float = 4.0
    """The mean time from becoming infectious to being reported."""
    death_delay_days: float = 21.0
    """The mean time from ceasing to be infectious to being reported dead."""

    transmission_sd: float = 0.18
    """How far the effective reproduction number of a large population strays from 1."""
    transmission_days: float = 21.0
    regional_share: float = 0.4
    """On a map, the share of that variance which is regional; the rest is common to the whole map."""
    range_km: float = 200.0
    local_sd: float = 0.08
    local_days: float = 14.0

    reporting_sd: float = 0.03
    """The weekly drift of the share of infections that are reported."""
    local_reporting_sd: float = 0.15
    local_reporting_days: float = 28.0
    holiday_sd: float = 0.03
    """On a map, the share of a week's reports that all regions put off to the next."""
    tilt_sd: float = 0.2
    fatality_sd: float = 0.08
    """The weekly drift of the fatality ratio."""
    local_fatality_sd: float = 0.5
    case_noise: float = 0.16
    """The usual coefficient of variation of a week's count, beyond Poisson's."""
    death_noise: float = 0.17
