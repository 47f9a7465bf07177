"""The section that forecasts from case counts alone."""

from __future__ import annotations

import datetime
from typing import Annotated, Literal

from pydantic import BeforeValidator, Field, model_validator

from spatial_epi.methods.incubation.forecasts import GROWTH_SD
from spatial_epi.study.schema.base import Keys, Positive
from spatial_epi.study.schema.fitting import Sampling
from spatial_epi.study.schema.model import ParameterKeys

_ONE_OR_MORE = BeforeValidator(lambda given: given if isinstance(given, list) else [given])
_Labels = Annotated[list[str | int], Field(min_length=1), _ONE_OR_MORE]


class IncubationPeriod(Keys):
    """The days from infection to a reported case, which are lognormal. The defaults are for COVID-19's symptoms."""

    log_mean: float = 1.621
    """The mean of the natural logarithm of the period."""
    log_sd: Positive = 0.418
    """Its standard deviation."""
    uncertainty: Literal["none", "student", "uniform"] = "none"
    """Take those two as known, as estimates from `sample_size` patients, or as anywhere in their ranges."""
    sample_size: int = 36
    """For "student": the number of patients."""
    log_mean_range: tuple[float, float] = (1.504, 1.755)
    """For "uniform": the least and greatest `log_mean`."""
    log_sd_range: tuple[float, float] = (0.271, 0.542)
    """For "uniform": the least and greatest `log_sd`."""


class IncubationKeys(Sampling):
    """Forecast from case counts alone, by waves of infection and an incubation period. It needs no map or [model]."""

    sampler: str = "smc"
    """Models are ranked by "smc", whose draws serve by default. Another sampler goes on from the best one's draws."""
    data: str | None = None
    """The table of cases, if the study has several."""
    series: Literal["total", "each"] | dict[str, _Labels] | _Labels = "total"
    """What to forecast: the sum of the table's regions, each of them, those listed, or named sums of them."""
    since: datetime.date | None = None
    """The first day to fit. A series is never fitted before its first case."""
    until: datetime.date | None = None
    """The last day to fit; by default the last that there is. Later data are set against the forecast."""
    forecast_days: int = Field(default=10, ge=1, le=365)
    """How far beyond `until` to forecast."""
    growth_sd: float = Field(default=GROWTH_SD, ge=0, le=1)
    """How far the daily growth rate may depart from the waves' after the last report; 0 gives the paper's bands."""
    earlier: list[datetime.date] = []
    """Forecast from each of these dates too, with only the data up to it."""
    waves: Annotated[list[Annotated[int, Field(ge=1, le=8)]], Field(min_length=1), _ONE_OR_MORE] = [1, 2]
    """The number of waves, or several numbers to rank by evidence."""
    noise: Annotated[
        list[Literal["additive", "multiplicative", "negative-binomial"]], Field(min_length=1), _ONE_OR_MORE
    ] = ["negative-binomial"]
    """The error model, or several to rank by evidence. "multiplicative" has an additive part too."""
    period: IncubationPeriod = IncubationPeriod()
    """The incubation period."""
    parameters: dict[str, ParameterKeys] = {}
    """Numbers or priors, in place of the default priors."""

    @model_validator(mode="after")
    def _consistent(self) -> IncubationKeys:
        if not self.series:
            raise ValueError("`series` names nothing; add a region, or remove it")
        for date in (*self.earlier, *([self.since] if self.since else [])):
            if self.until and date >= self.until:
                raise ValueError(f"`since` and `earlier` must come before `until` ({self.until}), and {date} does not")
        for name, entry in self.parameters.items():
            if (
                entry.time
                or entry.space
                or isinstance(entry.sd, str)
                or not (entry.prior or isinstance(entry.value, float))
            ):
                raise ValueError(f"parameters.{name} must be one number or a plain prior")
        return self
