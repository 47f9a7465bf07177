"""The sections that examine a model: sensitivity, selection among several, and numerical error."""

from __future__ import annotations

import datetime
from typing import Literal

from pydantic import Field

from spatial_epi.study.schema.base import Keys
from spatial_epi.study.schema.fitting import Sampling
from spatial_epi.study.schema.model import ModelKeys, ParameterKeys


class SensitivityKeys(Keys):
    """Vary each constant that has a `range` or a prior, and measure its effect on the whole area's observables."""

    method: Literal["morris", "sobol"] = "morris"
    """Morris's screening, or Sobol's shares of the variance, which need several times the samples."""
    samples: int = Field(default=2000, gt=0, le=10_000_000)
    """The most solves to make."""
    until: datetime.date | None = None
    """The day on which effects are measured; by default the last of the calibration."""
    fix_below: float = Field(default=0.0, ge=0, lt=1)
    """Fix at its prior median a parameter whose effect on all that is fitted is under this share of the largest."""


class Candidate(ModelKeys):
    """One of the models to choose among, with the keys of [model]."""

    parameters: dict[str, ParameterKeys] = {}
    """Entries that take the place of those in [parameters], for this model alone."""


class SelectionKeys(Sampling):
    """Choose the simplest model that is plausible and not invalid. The stages after this one use it."""

    sampler: Literal["smc"] = "smc"
    """The sampler that gives the evidence. Its own settings are further keys of this section."""
    models: dict[str, Candidate] = Field(min_length=2)
    """The candidates, by labels of your choice."""


class NumericalErrorKeys(Keys):
    """After a fit on a mesh, solve a typical draw again on a finer mesh and with the other engine."""

    check: bool = True
    """Whether to do so."""
