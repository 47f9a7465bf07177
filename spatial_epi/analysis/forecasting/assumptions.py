"""Every number that a forecast takes for granted. They are the same for all places."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Assumptions:
    """The disease, its reporting, and how freely each may change. An `_sd` is on the scale of natural logarithms."""

    window_weeks: int = 12
    latent_days: float = 3.0
    infectious_days: float = 4.0
    mobility: float = 1.0
    """The diffusivity of the infected, in km² per day."""
    ascertainment: float = 0.3
    """The share of infections that are reported as cases."""
    immunity_days: float = 365.0
    case_delay_days: float = 4.0
    """The mean time from becoming infectious to being reported."""
    death_delay_days: float = 17.0
    """The mean time from ceasing to be infectious to being reported dead."""
    death_shape: float = 4.0

    transmission_sd: float = 0.17
    """How far the effective reproduction number of a large population strays from 1."""
    transmission_days: float = 28.0
    """How long it remembers where it was."""
    smooth_days: float = 0.0
    drift: float = 0.0
    regional_share: float = 0.4
    """On a map, the share of that variance which is regional; the rest is common to the whole map."""
    range_km: float = 200.0
    local_sd: float = 0.05
    """What a region of 100,000 people adds of its own."""
    local_days: float = 14.0
    power: float = 0.2
    reporting_sd: float = 0.03
    """The weekly drift of the share of infections that are reported."""
    local_reporting_sd: float = 0.05
    local_reporting_days: float = 28.0
    common_noise_sd: float = 0.06
    """On a map, the error that all regions' reports of one week share, as after a holiday."""
    fatality_sd: float = 0.07
    """The weekly drift of the fatality ratio."""
    fatality_drift: float = 0.0
    confidence: float = 6.0
    case_noise: float = 0.11
    death_noise: float = 0.17
    noise_spread: float = 0.7
    tail: float = 2.0
    split: int = 0
    iterations: int = 8
    future: float = 1.0
    spike: float = 1.5
    adapt: bool = True
