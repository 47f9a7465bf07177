"""The choices that make a model of a series, and the problem that they pose."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from spatial_epi.engines.convolution import Convolution, wave_parameters
from spatial_epi.errors import InputError, suggest
from spatial_epi.inference.distributions import Distribution, LogNormal, Normal, Shifted
from spatial_epi.inference.likelihood import Stream
from spatial_epi.inference.noise import Gaussian, NegativeBinomial, Noise
from spatial_epi.inference.problem import Problem
from spatial_epi.methods.incubation.series import CaseSeries
from spatial_epi.models.incubation import Incubation

ErrorModel = Literal["additive", "multiplicative", "negative-binomial"]
ERROR_MODELS: dict[str, Noise] = {
    "additive": Gaussian(absolute="absolute"),
    "multiplicative": Gaussian(absolute="absolute", relative="relative", relative_to="model"),
    "negative-binomial": NegativeBinomial("dispersion"),
}
"""The noises of Safta et al., under the names that they give them."""

_LEAST_REPORTS = 7
_ONSET_SHARE = 0.002  # of the cases so far: past the first imported ones, and still early in the rise
_LEAST_SD = 0.5  # a narrower normal density is no probability of a whole number, and gains without bound on zeros


@dataclass(frozen=True, kw_only=True)
class WaveModel:
    """`waves` of infection, an `incubation` period and an error model.

    The `noise` 'multiplicative' has an additive part too. `parameters` fix values, or replace the default priors.
    """

    waves: int = 1
    noise: ErrorModel = "negative-binomial"
    incubation: Incubation = field(default_factory=Incubation)
    parameters: Mapping[str, float | Distribution] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.noise not in ERROR_MODELS:
            raise InputError(f"There is no error model {self.noise!r}. {suggest(self.noise, ERROR_MODELS)}")
        for name, value in self.parameters.items():
            if name not in self.names:
                raise InputError(f"The model has no parameter {name!r}. {suggest(name, self.names)}")
            if name != "start" and isinstance(value, int | float) and not value > 0:
                raise InputError(f"The parameter {name!r} must be above zero, not {value:g}.")

    @property
    def names(self) -> list[str]:
        """Of all its parameters."""
        of_waves = [name for wave in range(self.waves) for name in wave_parameters(wave + 1)]
        return [*of_waves, *ERROR_MODELS[self.noise].parameters.values()]

    @property
    def label(self) -> str:
        return f"{self.waves} wave{'s' * (self.waves > 1)}, {self.noise}"

    def problem(self, series: CaseSeries) -> Problem:
        """Time 0 is where the series' first interval opens."""
        if len(series.new) < _LEAST_REPORTS or series.new.sum() <= 0:
            raise InputError(
                f"{series.name}: has {len(series.new)} reports and {series.new.sum():g} cases to fit, and needs "
                f"at least {_LEAST_REPORTS} reports and a case. Fit a longer time, or a larger region."
            )
        if series.new.min() < ERROR_MODELS[self.noise].least:
            raise InputError(
                f"{series.name}: has {series.new.min():g} cases on {series.dates[series.new.argmin()]}, which "
                f"{self.noise} noise cannot give. Repair falling counts, smooth less sharply, or choose another noise."
            )
        opens, closes = series.days_after(series.since[0])
        chosen = {**_default_priors(series, self.waves), **self.parameters}
        fixed = {name: value for name, value in chosen.items() if isinstance(value, int | float)}
        return Problem(
            Convolution(int(closes[-1]), waves=self.waves, incubation=self.incubation),
            {name: prior for name in self.names if not isinstance(prior := chosen[name], int | float)},
            [Stream("cases", series.new, closes, ERROR_MODELS[self.noise], since=opens)],
            fixed,
        )


def _default_priors(series: CaseSeries, waves: int) -> dict[str, float | Distribution]:
    """Broad priors. They take from the data only the outbreak's onset, its length and its order of magnitude."""
    _, days = series.days_after(series.since[0])
    cases = series.new.sum()
    onset = days[np.argmax(np.cumsum(series.new) >= _ONSET_SHARE * cases)]
    length = max(days[-1] - onset, 14) / waves
    priors: dict[str, float | Distribution] = {}
    for wave in range(1, waves + 1):
        start, total, shape, scale = wave_parameters(wave)
        priors[start] = Normal(onset - 12.0, 10.0) if wave == 1 else LogNormal(length, 0.4)
        priors[total] = LogNormal(cases / waves * (2 if wave == waves else 1), 1.2)
        priors[shape], priors[scale] = LogNormal(4.0, 0.6), LogNormal(12.0, 0.8)
    return {
        **priors,
        "absolute": Shifted(_LEAST_SD, LogNormal(np.sqrt(cases / len(days)), 2.0)),
        "relative": LogNormal(0.2, 1.0),
        "dispersion": LogNormal(10.0, 1.5),
    }
