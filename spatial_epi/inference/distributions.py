"""Distributions of one number, each written as an increasing function of a standard normal variable.

Their settings may be arrays, to give each coefficient of a function or a field its own.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol, runtime_checkable

import numpy as np
from scipy.special import expit, log_ndtr, logit, ndtr, ndtri_exp

from spatial_epi.arrays import Array
from spatial_epi.errors import InputError

FAR_TAIL = 5.0
"""So many standard deviations out, a prior is taken to end."""


@runtime_checkable
class Distribution(Protocol):
    def value(self, normal: Array) -> Array: ...

    def slope(self, normal: Array) -> Array:
        """The derivative of `value`."""
        ...


@dataclass(frozen=True, eq=False)
class Normal:
    """A normal distribution, cut off at `low` and `high` if they are given."""

    mean: float | Array
    sd: float | Array
    low: float = -np.inf
    high: float = np.inf

    def __post_init__(self) -> None:
        sound = np.isfinite(self.mean) & _positive(self.sd) & (self.low < self.high)
        _require(sound, "normal", "a finite mean, a positive sd, and low below high")

    def value(self, normal: Array) -> Array:
        return np.clip(self.mean + self.sd * self._standard(normal)[0], self.low, self.high)

    def slope(self, normal: Array) -> Array:
        standard, log_mass = self._standard(normal)
        return self.sd * np.exp(log_mass + (standard**2 - normal**2) / 2)

    def _standard(self, normal: Array) -> tuple[Array, Array | float]:
        """The cut standard normal variable with the same quantile, and the log of the mass between the cuts."""
        if np.isinf(self.low) and np.isinf(self.high):
            return normal, 0.0
        a, b = (self.low - self.mean) / self.sd, (self.high - self.mean) / self.sd
        below = np.logaddexp(log_ndtr(a) + log_ndtr(-normal), log_ndtr(b) + log_ndtr(normal))
        above = np.logaddexp(log_ndtr(-a) + log_ndtr(-normal), log_ndtr(-b) + log_ndtr(normal))
        outer, inner = log_ndtr(np.minimum(a, -b)), log_ndtr(np.minimum(b, -a))  # from the tail that keeps its digits
        log_mass = inner + np.log(-np.expm1(outer - inner))
        return np.where(below < above, ndtri_exp(below), -ndtri_exp(above)), log_mass


@dataclass(frozen=True, eq=False)
class LogNormal:
    """A positive number whose logarithm is normal, with standard deviation `sd`."""

    median: float | Array
    sd: float | Array

    def __post_init__(self) -> None:
        _require(_positive(self.median) & _positive(self.sd), "log-normal", "a positive centre and sd")

    @classmethod
    def from_mode(cls, mode: float, sd: float) -> LogNormal:
        return cls(mode * np.exp(sd**2), sd)

    def value(self, normal: Array) -> Array:
        return self.median * np.exp(self.sd * normal)

    def slope(self, normal: Array) -> Array:
        return self.sd * self.value(normal)


@dataclass(frozen=True, eq=False)
class LogitNormal:
    """A share between 0 and 1 whose log odds are normal, with standard deviation `sd`."""

    median: float | Array
    sd: float | Array

    def __post_init__(self) -> None:
        inside = np.greater(self.median, 0) & np.less(self.median, 1)
        _require(inside & _positive(self.sd), "logit-normal", "a median between 0 and 1 and a positive sd")

    def value(self, normal: Array) -> Array:
        return expit(logit(self.median) + self.sd * normal)

    def slope(self, normal: Array) -> Array:
        share = self.value(normal)
        return self.sd * share * (1 - share)


@dataclass(frozen=True, eq=False)
class Uniform:
    """Every value from `low` to `high` alike."""

    low: float | Array
    high: float | Array

    def __post_init__(self) -> None:
        width = np.subtract(self.high, self.low)
        _require(np.isfinite(width) & (width > 0), "uniform", "finite ends, with low below high")

    def value(self, normal: Array) -> Array:
        return self.low + (self.high - self.low) * ndtr(normal)

    def slope(self, normal: Array) -> Array:
        return (self.high - self.low) * np.exp(-(normal**2) / 2) / np.sqrt(2 * np.pi)


@dataclass(frozen=True, eq=False)
class Shifted:
    """A number that is `shift` more than one from another distribution."""

    shift: float
    distribution: Distribution

    def value(self, normal: Array) -> Array:
        return self.shift + self.distribution.value(normal)

    def slope(self, normal: Array) -> Array:
        return self.distribution.slope(normal)


def _positive(setting: float | Array) -> Array:
    return np.isfinite(setting) & np.greater(setting, 0)


def _require(condition: Array, name: str, needs: str) -> None:
    if not np.all(condition):
        raise InputError(f"A {name} prior needs {needs}.")
