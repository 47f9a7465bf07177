"""The section [inversion]: a penalised fit of constants and functions of time, and the posterior around it."""

from __future__ import annotations

import datetime
from typing import Annotated, Literal

from pydantic import Field

from spatial_epi.study.schema.base import Keys, Positive
from spatial_epi.study.schema.fitting import Sampling


class UnknownKeys(Keys):
    """A parameter to invert for."""

    form: Literal["constant", "ratio", "rate"] = "constant"
    """A positive constant; or a function of time that lies between 0 and 1, or is positive."""
    reference: float | None = None
    """Where the search starts; by default its number or `median` in [parameters], or else the model's own."""
    bounds: tuple[float, float] | None = None
    """By default from half the reference (a quarter, for a function of time) to twice it."""
    first_bounds: tuple[float, float] | None = None
    """Other bounds for day 0."""
    anchored: bool = True
    """Whether the penalty pulls it towards the reference."""
    rising: bool = False
    """Whether a fall is penalised twice as much as a rise."""


class PenaltyKeys(Keys):
    """The penalty on changes in time and on departures from the references."""

    weight: Positive = 100.0
    """Its weight against the misfit."""
    varying_scale: Positive = 10.0
    """Divides a function of time's departures from its reference."""
    constant_scale: Positive = 5.0
    """Divides a constant's relative departure."""


class SpreadKeys(Keys):
    """The width of the priors, whose medians are the optimum."""

    smoothness: Positive = 1000.0
    """The precision of the daily change in half the log odds of a ratio, or half the logarithm of a rate."""
    shrinkage: Positive = 1.0
    """The precision, for each day, of that quantity's departure from the optimum."""
    relative_sd: Positive = 0.1
    """The standard deviation of a constant's logarithm, as a share of that logarithm's size."""
    least_sd: Positive = 0.05
    """The least that this standard deviation may be."""


class InversionKeys(Sampling):
    """Fit the whole area's counts on a log scale, sample around the optimum, and forecast.

    Every table that is named as an observable is fitted.
    """

    sampler: str = "psvgd"
    """The sampler. Its own settings, such as `particles` and `iterations`, are further keys of this section."""
    until: datetime.date | None = None
    """The last day of data to use; by default the last that there is."""
    forecast_days: int = Field(default=28, ge=0, le=3650)
    """How far beyond that to forecast. Functions of time keep their last values."""
    unknowns: dict[str, UnknownKeys] = Field(min_length=1)
    """The parameters to invert for."""
    knot_days: list[Annotated[int, Field(gt=0)]] = Field(default=[7, 1], min_length=1)
    """The days between the knots of the functions of time, in each search in turn."""
    start_above: dict[str, Annotated[float, Field(ge=0)]] = {}
    """For a table, the count that it must have passed before it is fitted; 0 if not given."""
    new_weight: float = Field(default=0.1, ge=0)
    """The weight of a new count's squared log error, where a running total's or a census's is 1."""
    sd: Positive = 1.0
    """The standard deviation of the logarithm of a daily running total or census."""
    search_iterations: int = Field(default=3000, gt=0)
    """The most iterations in each search."""
    penalty: PenaltyKeys = PenaltyKeys()
    spread: SpreadKeys = SpreadKeys()
