"""The time from infection to symptoms: lognormal, with parameters that may themselves be uncertain."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.special import chdtri, stdtrit

from spatial_epi.arrays import Array
from spatial_epi.errors import InputError, suggest

Uncertainty = Literal["none", "student", "uniform"]
_UNCERTAINTIES = ("none", "student", "uniform")


@dataclass(frozen=True, kw_only=True)
class Incubation:
    """The logarithm of the period in days is normal, with `log_mean` μ and `log_sd` σ.

    The defaults are for COVID-19 (Lauer et al. 2020, as quoted by Safta et al. 2020). With the `uncertainty` 'student',
    μ and σ scatter as the estimates from `sample_size` patients would: by Student's t and by the root of a chi-square.
    With 'uniform' they lie anywhere in their ranges.
    """

    log_mean: float = 1.621
    log_sd: float = 0.418
    uncertainty: Uncertainty = "none"
    sample_size: int = 36
    log_mean_range: tuple[float, float] = (1.504, 1.755)
    log_sd_range: tuple[float, float] = (0.271, 0.542)

    def __post_init__(self) -> None:
        if self.uncertainty not in _UNCERTAINTIES:
            raise InputError(f"The incubation has no uncertainty {self.uncertainty!r}. {suggest('', _UNCERTAINTIES)}")
        if self.sample_size < 10:
            raise InputError(f"The incubation's sample_size must be at least 10, not {self.sample_size}.")
        pairs = {"log_mean": (self.log_mean, -1, 4), "log_sd": (self.log_sd, 0.1, 1)}
        for name, (value, least, most) in pairs.items():
            low, high = getattr(self, f"{name}_range")
            if not (least <= value <= most and least <= low <= high <= most):
                raise InputError(
                    f"The incubation's {name} and its range (low end first) must lie between {least} and {most}. "
                    "They describe the natural logarithm of the period in days."
                )
            if self.uncertainty == "uniform" and not low <= value <= high:
                raise InputError(f"The incubation's {name}, {value:g}, is outside {name}_range. Give that range too.")

    def quantiles(self, of_mean: Array, of_sd: Array) -> tuple[Array, Array]:
        """μ and σ at the given probabilities. They are independent, so uniform numbers give a random draw."""
        if self.uncertainty == "student":
            freedom = self.sample_size - 1
            return (
                self.log_mean + self.log_sd / np.sqrt(self.sample_size) * stdtrit(freedom, of_mean),
                self.log_sd * np.sqrt(chdtri(freedom, 1 - of_sd) / freedom),
            )
        if self.uncertainty == "uniform":
            return np.interp(of_mean, (0, 1), self.log_mean_range), np.interp(of_sd, (0, 1), self.log_sd_range)
        return np.full(np.shape(of_mean), self.log_mean), np.full(np.shape(of_sd), self.log_sd)
