"""The section that forecasts weekly counts."""

from __future__ import annotations

import datetime
from typing import Literal

from pydantic import Field

from spatial_epi.methods.forecast.assumptions import Assumptions
from spatial_epi.study.schema.base import Keys

OF_ANY_METHOD = {"method", "until", "weeks", "draws"}
OF_A_MODEL = {"drift", "window_weeks"}


class ForecastKeys(Keys):
    """Forecast weekly counts. The default method needs only [data.cases], [data.deaths] or both, and no keys here."""

    method: Literal["default", "model"] = "default"
    """The built-in forecaster, or the study's [model], fitted by the sampler of [calibration]. The keys from `coupled`
    on, but for `window_weeks`, are the built-in forecaster's."""
    until: datetime.date | None = None
    """The last day of data to use; by default the last there is."""
    weeks: int = Field(default=4, ge=1, le=12)
    """How many weeks to forecast; months, if the counts are monthly."""
    draws: int = Field(default=500, ge=20, le=20_000)
    """How many epidemics to simulate."""
    drift: bool = True
    """With the method "model": infer its start, and let its transmission and reporting change, in every stage."""
    coupled: bool = True
    """Whether the regions of a map inform and infect one another. If not, each is fitted alone."""
    window_weeks: int = Field(default=Assumptions.window_weeks, ge=4, le=52)
    """How many past weeks to fit, or months. A [model] that has a `start` is fitted from that instead."""
    latent_days: float = Field(default=Assumptions.latent_days, ge=0.5, le=100)
    """The mean time from infection to being infectious."""
    infectious_days: float = Field(default=Assumptions.infectious_days, ge=0.5, le=100)
    """The mean time for which a person is infectious."""
    immunity_days: float = Field(default=Assumptions.immunity_days, gt=0)
    """How long infections from before the fitted weeks protect, on average."""
    ascertainment: float = Field(default=Assumptions.ascertainment, gt=0, le=1)
    """The usual share of infections that are reported as cases."""
    case_delay_days: float = Field(default=Assumptions.case_delay_days, ge=0, le=28)
    """The mean time from becoming infectious to being reported."""
    death_delay_days: float = Field(default=Assumptions.death_delay_days, ge=0, le=60)
    """The mean time from ceasing to be infectious to being reported dead."""
    mobility: float = Field(default=Assumptions.mobility, ge=0, le=1000)
    """The diffusivity of infection, in km² per day."""

    def assumptions(self) -> Assumptions:
        return Assumptions(**self.model_dump(exclude={*OF_ANY_METHOD, "drift", "coupled"}))
