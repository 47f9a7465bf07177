"""The sections that forecast weekly counts, and the arrival of an outbreak."""

from __future__ import annotations

import datetime
from dataclasses import fields
from typing import Annotated, Literal

from pydantic import Field, model_validator

from spatial_epi.methods.forecast.assumptions import Assumptions
from spatial_epi.methods.forecast.diseases import DISEASES, disease_name
from spatial_epi.methods.invasion.arrival import THRESHOLD
from spatial_epi.methods.invasion.forecasts import InvasionForecast
from spatial_epi.study.schema.base import Keys, Positive
from spatial_epi.study.schema.inputs import CountsFile
from spatial_epi.study.schema.model import ParameterKeys

OF_ANY_METHOD = {"method", "until", "weeks", "draws", "hub"}
OF_A_MODEL = {"drift", "window_weeks"}


class HubKeys(Keys):
    """Write a submission to a hubverse hub, as model-output/MODEL/DATE-MODEL.csv in the run folder."""

    tasks: str
    """The hub's tasks.json."""
    model: str = Field(pattern=r"^[A-Za-z0-9_+][A-Za-z0-9_+.]*-[A-Za-z0-9_+.]+$")
    """Your model's name at the hub, as team-model."""
    targets: dict[str, str] = Field(min_length=1)
    """The hub's target for each table, such as { admissions = "wk inc flu hosp" }. Its peak and rate-change targets
    follow."""
    reference_date: datetime.date | None = None
    """The round; by default the hub's first whose horizon 0 lies after the data."""
    total: str | None = None
    """The hub's location for the whole area; by default the one such as "US" that is no region."""
    rate_change: list[tuple[float, float]] | None = None
    """For each horizon from 0, the changes per 100,000 people below which a rate is stable and from which the
    change is large; by default FluSight's."""
    task_ids: dict[str, str] = {}
    """The value of each further column that the hub has, such as { age_group = "0-130" }."""


class ForecastKeys(Keys):
    """Forecast weekly or monthly counts. The default method needs only a [data.NAME], and takes COVID-19's figures
    unless it has a `disease`."""

    method: Literal["default", "model", "invasion"] = "default"
    """The built-in forecaster; the study's [model], fitted by the sampler of [calibration]; or the model of [arrival].
    The keys from `disease` on are the built-in forecaster's, but that a [model] takes `window_weeks`."""
    until: datetime.date | None = None
    """The last day of data to use; by default the last there is."""
    weeks: int = Field(default=4, ge=1, le=12)
    """How many weeks to forecast; months, if the counts are monthly."""
    draws: int = Field(default=500, ge=20, le=20_000)
    """How many epidemics to simulate."""
    hub: HubKeys | None = None
    drift: bool = True
    """With the method "model": infer its start, and let its transmission and reporting change, in every stage."""
    disease: str = "covid-19"
    """One of "covid-19", "influenza", "rsv", "dengue", "measles", "pertussis" or "ebola". It sets the defaults
    of the keys from `latent_days` on."""
    tables: list[str] | None = Field(default=None, min_length=1)
    """The tables to forecast; by default all but censuses, and those of recoveries, tests or vaccinations."""
    histories: dict[str, CountsFile] = {}
    """Long series of something related, in any places and units, from which the statistical partner also learns."""
    partner: float | None = Field(default=None, ge=0, le=1)
    """The weight of the statistical partner; by default 0 on 18 months of counts, 0.5 on two years, and at most 0.6."""
    holidays: str | None = None
    """The country whose public holidays disturb the reports, such as "US" or "DE-BY"; by default Christmas, New Year
    and Easter."""
    coupled: bool = True
    """Whether the regions inform one another, and on a map infect one another. If not, the model fits each alone."""
    window_weeks: int = Field(default=Assumptions.window_weeks, ge=4, le=52)
    """How many past weeks to fit, or months. A [model] that has a `start` is fitted from that instead."""
    delays: dict[str, Annotated[float, Field(ge=0, le=60)]] = {}
    """By table, the mean days to a report: from becoming infectious, or for deaths from ceasing to be."""
    ratios: dict[str, Annotated[float, Field(gt=0, le=1)]] = {}
    """By table, the share of infections that it counts."""
    mobility: float = Field(default=Assumptions.mobility, ge=0, le=1000)
    """The diffusivity of infection, in km² per day."""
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

    @model_validator(mode="after")
    def _of_the_disease(self) -> ForecastKeys:
        for key, value in DISEASES[disease_name(self.disease)].items():
            if key in ForecastKeys.model_fields and key not in self.model_fields_set:
                vars(self)[key] = value  # without counting as given
        return self

    def usual(self) -> set[str]:
        """The keys that are as the disease has them."""
        return {key for key, value in DISEASES[disease_name(self.disease)].items() if getattr(self, key, None) == value}

    def assumptions(self) -> Assumptions:
        return Assumptions.of(self.disease, **self.model_dump(include={each.name for each in fields(Assumptions)}))


class ArrivalKeys(Keys):
    """For each region with few cases: the chance of reaching a threshold in each week ahead, and the likely sources."""

    threshold: Positive = THRESHOLD
    """The cases, counted from the first week that is fitted, at which the outbreak has arrived."""
    data: str | None = None
    """The table of counts; by default "cases", or else the first."""
    until: datetime.date | None = None
    """The last day of data to use; by default that of [forecast], or the last there is."""
    weeks: int = Field(default=InvasionForecast.weeks, ge=1, le=12)
    """How many weeks to look ahead; months, if the counts are monthly."""
    draws: int = Field(default=InvasionForecast.draws, ge=20, le=20_000)
    """How many outbreaks to simulate."""
    window_weeks: int = Field(default=InvasionForecast.window_weeks, ge=2, le=104)
    """How many past weeks to fit, or months."""
    diffusion: bool = True
    """Whether infection diffuses on the mesh."""
    mobility: ParameterKeys | None = None
    """Its diffusivity in km² per day, as a number or a prior. It is inferred by default, about 10."""
    travel: bool = True
    """Whether people travel: as in [travel], or else by the gravity law on any map."""
