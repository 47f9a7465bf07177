"""The sections that find a model's coefficients from the history of all its compartments."""

from __future__ import annotations

import datetime
from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from spatial_epi.experiment.domain import Level
from spatial_epi.study.schema.base import Formula, Keys, Positive

Label = Annotated[str, BeforeValidator(lambda value: str(value) if type(value) is int else value)]


class HistoryKeys(Keys):
    """What [identification] and [neural] share. A parameter is unknown unless [parameters] fixes or ties it."""

    until: datetime.date | None = None
    """The last day of data to use; by default the calibration's, or else the last that every table reaches."""
    compartments: dict[str, Formula] = {}
    """The people in a compartment, as a formula of the tables and `population`. By default a compartment is the table
    that observes it alone, and one that has neither holds the rest of the population."""
    levels: list[Level] | None = None
    """Each place of these levels gets an ODE of its own. The whole area always does, and by default each district."""
    reproduction: Formula | None = None
    """A reproduction number to report, as a formula of the parameters and compartments."""


class IdentificationKeys(HistoryKeys):
    """Find which polynomial terms the parameters need, and refine them. Later stages use the model that results."""

    degree: int = Field(default=3, ge=0, le=6)
    """The highest power of time among the candidates."""
    selection: Literal["bic", "stepwise"] = "bic"
    """How the terms are chosen: by the extended BIC, or by the stepwise F-test of Wang et al."""
    threshold: Positive | None = None
    """The F that a term needs to stay: by default that of the BIC, or 4 if stepwise. More leaves fewer terms."""
    ridge: Positive = 1e-10
    """The weight of the penalty on the scaled coefficients."""
    window_days: Positive = 4.0
    """The spacing of the test functions in time."""
    pde: bool = True
    """On a map, identify the equations with diffusion too."""
    pde_districts: list[Label] | None = Field(default=None, min_length=1)
    """The districts that the PDE covers; by default all."""
    smoothing_km: Positive | None = None
    """The standard deviation of the Gaussian that blurs the regions' densities; a quarter of a region's width."""
    field_sd: float = Field(default=0.5, ge=0)
    """The prior standard deviation of the logarithm of each parameter's factor in space; 0 keeps them uniform."""
    field_range_km: Positive | None = None
    """The range of those factors; one and a half times a region's width."""
    search_iterations: int = Field(default=500, gt=0)
    """The most iterations of each refinement."""
    prior_sd: Positive = 0.25
    """For later stages, each term gets a normal prior whose standard deviation is this share of its value."""


class NeuralKeys(HistoryKeys):
    """Learn the compartments with a deep and a Bayesian network, and the parameters from their slopes."""

    forecast_days: int = Field(default=30, ge=0)
    """How far to predict beyond `until`."""
    steps: int = Field(default=20_000, gt=0, le=1_000_000)
    """The steps of training for each network."""
    draws: int = Field(default=100, ge=2, le=10_000)
    """How many Bayesian networks make the bands."""
