"""How data vary about a model's prediction.

Data are (points,) and predictions (batch, points). Each setting of a noise is a number, or the name of a parameter.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Literal

import numpy as np
from scipy.special import digamma, gammaln, xlogy

from spatial_epi.arrays import Array, Named
from spatial_epi.errors import InputError

MEAN = "_mean"
"""The key of the prediction, among the derivatives that a noise returns."""

FLOOR = 1e-6
"""People added to a prediction that must be positive, so that a count of one where none was predicted is possible."""

_LOG_ROOT_TWO_PI = np.log(2 * np.pi) / 2


@dataclass(frozen=True)
class Noise(ABC):
    """What all noises share."""

    def __post_init__(self) -> None:
        settings, kind = self._settings, type(self).__name__
        numbers = {name: setting for name, setting in settings.items() if not isinstance(setting, str)}
        for name, number in numbers.items():
            if not 0 <= number < np.inf:
                raise InputError(f"The {name} of {kind} noise must be finite and not negative, not {number:g}.")
        if settings and not any(settings.values()):
            raise InputError(f"{kind} noise needs its {' or '.join(settings)} above zero, or given as a parameter.")

    @property
    def least(self) -> float:
        """The smallest datum that has a density."""
        return 0.0

    @cached_property
    def _settings(self) -> dict[str, float | str]:
        return {field.name: getattr(self, field.name) for field in fields(self) if "float" in str(field.type)}

    @property
    def parameters(self) -> dict[str, str]:
        """The parameter that stands for each setting that is not a number."""
        return {setting: name for setting, name in self._settings.items() if isinstance(name, str)}

    def setting(self, name: str, values: Named) -> Array:
        """(batch or 1, 1)."""
        setting = getattr(self, name)
        array = np.asarray(values[setting] if isinstance(setting, str) else setting, dtype=float)
        if array.ndim > 1 and array.size > len(array):
            raise InputError(f"The noise's {name}, {setting!r}, must be one number. It cannot vary in time or space.")
        return array.reshape(-1, 1)

    @abstractmethod
    def log_density(self, data: Array, mean: Array, values: Named) -> Array: ...

    @abstractmethod
    def derivatives(self, data: Array, mean: Array, values: Named) -> dict[str, tuple[Array, Array]]:
        """For `MEAN` and each setting: the log density's derivative, and a non-negative estimate of its curvature."""

    @abstractmethod
    def sample(self, mean: Array, values: Named, generator: np.random.Generator) -> Array: ...


@dataclass(frozen=True)
class Gaussian(Noise):
    """Normal, with standard deviation `absolute` + `relative` times the size of the data or of the prediction.

    New data are always drawn relative to the prediction, since that is all there is.
    """

    absolute: float | str = 0.0
    relative: float | str = 0.0
    relative_to: Literal["data", "model"] = "data"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.relative_to not in ("data", "model"):
            raise InputError(f"Gaussian noise is relative to 'data' or to 'model', not {self.relative_to!r}.")

    @property
    def least(self) -> float:
        return -np.inf

    def log_density(self, data: Array, mean: Array, values: Named) -> Array:
        sd = self._sd(self._size(data, mean), values)
        return -(((data - mean) / sd) ** 2) / 2 - np.log(sd) - _LOG_ROOT_TWO_PI

    def derivatives(self, data: Array, mean: Array, values: Named) -> dict[str, tuple[Array, Array]]:
        size = self._size(data, mean)
        sd = self._sd(size, values)
        residual = (data - mean) / sd
        by_sd = (residual**2 - 1) / sd
        growth = self.setting("relative", values) * np.sign(mean) * (self.relative_to == "model")
        return {
            MEAN: (residual / sd + by_sd * growth, (1 + 2 * growth**2) / sd**2),
            "absolute": (by_sd, 2 / sd**2),
            "relative": (by_sd * size, 2 * (size / sd) ** 2),
        }

    def sample(self, mean: Array, values: Named, generator: np.random.Generator) -> Array:
        return mean + self._sd(np.abs(mean), values) * generator.standard_normal(mean.shape)

    def _size(self, data: Array, mean: Array) -> Array:
        return np.abs(mean if self.relative_to == "model" else data)

    def _sd(self, size: Array, values: Named) -> Array:
        return self.setting("absolute", values) + self.setting("relative", values) * size


@dataclass(frozen=True)
class Poisson(Noise):
    """Counts whose variance is their mean."""

    def log_density(self, data: Array, mean: Array, values: Named) -> Array:
        return xlogy(data, _positive(mean)) - _positive(mean) - gammaln(data + 1)

    def derivatives(self, data: Array, mean: Array, values: Named) -> dict[str, tuple[Array, Array]]:
        return {MEAN: ((data / _positive(mean) - 1) * (mean > 0), 1 / _positive(mean))}

    def sample(self, mean: Array, values: Named, generator: np.random.Generator) -> Array:
        return _poisson(_positive(mean), generator)


@dataclass(frozen=True)
class NegativeBinomial(Noise):
    """Counts with variance mean + mean ^ `power` / `dispersion`: the NB-P of Greene (2008).

    With a power below 2, large counts are steadier than small ones, even beyond the Poisson part.
    """

    dispersion: float | str = 10.0
    power: float | str = 2.0

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.dispersion:
            raise InputError("NegativeBinomial noise needs its dispersion above zero, or given as a parameter.")

    def log_density(self, data: Array, mean: Array, values: Named) -> Array:
        shape = self._shape(mean, values)
        ways = _at_counts(_log_rising, shape, data) - gammaln(data + 1)
        return _negative_binomial(ways, data, _positive(mean), shape)

    def derivatives(self, data: Array, mean: Array, values: Named) -> dict[str, tuple[Array, Array]]:
        shape, mu, dispersion = self._shape(mean, values), _positive(mean), self.setting("dispersion", values)
        by_shape = _at_counts(_rising_slope, shape, data) - np.log1p(mu / shape) + (mu - data) / (mu + shape)
        by_log_shape, curvature = shape * by_shape, (mu / (mu + shape)) ** 2 / 2
        precision, log_mu = shape / (mu * (mu + shape)), np.log(mu)
        by_mean = (data - mu) * precision + by_log_shape * (2 - self.setting("power", values)) / mu
        return {
            MEAN: (by_mean * (mean > 0), precision),
            "dispersion": (by_log_shape / dispersion, curvature / dispersion**2),
            "power": (-by_log_shape * log_mu, curvature * log_mu**2),
        }

    def sample(self, mean: Array, values: Named, generator: np.random.Generator) -> Array:
        return negative_binomial_draws(_positive(mean), self._shape(mean, values), generator)

    def _shape(self, mean: Array, values: Named) -> Array:
        dispersion = self.setting("dispersion", values)
        return (
            dispersion
            if self.power == 2
            else dispersion * np.exp((2 - self.setting("power", values)) * np.log(_positive(mean)))
        )


@dataclass(frozen=True)
class LogGaussian(Noise):
    """Lognormal: log(data + offset) is normal about log(prediction + offset). An offset admits counts of zero."""

    sd: float | str = 1.0
    offset: int = 0

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.offset < 0:
            raise InputError(f"The offset of LogGaussian noise must not be negative, and is {self.offset}.")

    @property
    def least(self) -> float:
        return float(np.nextafter(-self.offset, np.inf))

    def log_density(self, data: Array, mean: Array, values: Named) -> Array:
        sd, shifted = self.setting("sd", values), data + self.offset
        return -((np.log(shifted / self._centre(mean)) / sd) ** 2) / 2 - np.log(sd * shifted) - _LOG_ROOT_TWO_PI

    def derivatives(self, data: Array, mean: Array, values: Named) -> dict[str, tuple[Array, Array]]:
        sd, centre = self.setting("sd", values), self._centre(mean)
        residual = np.log((data + self.offset) / centre) / sd
        return {
            MEAN: (residual / (sd * centre) * (mean > 0), 1 / (sd * centre) ** 2),
            "sd": ((residual**2 - 1) / sd, 2 / sd**2),
        }

    def sample(self, mean: Array, values: Named, generator: np.random.Generator) -> Array:
        factor = np.exp(self.setting("sd", values) * generator.standard_normal(mean.shape))
        return self._centre(mean) * factor - self.offset

    def _centre(self, mean: Array) -> Array:
        return _positive(mean) + self.offset


@dataclass(frozen=True)
class RootGaussian(Noise):
    """Square-root normal: the density is that of the data's root, normal about the prediction's root."""

    sd: float | str = 0.5

    def log_density(self, data: Array, mean: Array, values: Named) -> Array:
        sd = self.setting("sd", values)
        return -(((np.sqrt(data) - np.sqrt(_positive(mean))) / sd) ** 2) / 2 - np.log(sd) - _LOG_ROOT_TWO_PI

    def derivatives(self, data: Array, mean: Array, values: Named) -> dict[str, tuple[Array, Array]]:
        sd, root = self.setting("sd", values), np.sqrt(_positive(mean))
        residual = (np.sqrt(data) - root) / sd
        return {
            MEAN: (residual / (2 * sd * root) * (mean > 0), 1 / (2 * sd * root) ** 2),
            "sd": ((residual**2 - 1) / sd, 2 / sd**2),
        }

    def sample(self, mean: Array, values: Named, generator: np.random.Generator) -> Array:
        root = np.sqrt(_positive(mean)) + self.setting("sd", values) * generator.standard_normal(mean.shape)
        return np.maximum(root, 0) ** 2


def negative_binomial_log_density(data: Array, mean: Array, dispersion: Array) -> Array:
    """For a positive mean. The arguments broadcast, so each count may have a dispersion of its own."""
    return _negative_binomial(_log_rising(dispersion, data) - gammaln(data + 1), data, mean, dispersion)


def negative_binomial_draws(mean: Array, dispersion: Array, generator: np.random.Generator) -> Array:
    """Counts as floats; NaN where the mean is."""
    return _poisson(generator.gamma(dispersion, mean / dispersion), generator)


def _negative_binomial(log_ways: Array, data: Array, mean: Array, dispersion: Array) -> Array:
    return log_ways - dispersion * np.log1p(mean / dispersion) - data * np.log1p(dispersion / mean)


def _at_counts(function: Callable[[Array, Array], Array], shape: Array, data: Array) -> Array:
    """A special function of the shape and the count, which is 0 at a count of 0. They are dear, and counts repeat."""
    if shape.shape[1] == 1:
        counts, position = np.unique(data, return_inverse=True)
        return function(shape, counts).take(position, axis=1)
    result, some = np.zeros(shape.shape), np.flatnonzero(data)
    result[:, some] = function(shape.take(some, axis=1), data[some])
    return result


def _rising_slope(base: Array, count: Array) -> Array:
    return digamma(base + count) - digamma(base)


def _log_rising(base: Array, count: Array) -> Array:
    """log Γ(base + count) - log Γ(base). For a large base the two nearly cancel, so Stirling's series takes over."""
    plain = gammaln(base + count) - gammaln(base)
    if not (large := base > 1e4).any():
        return plain
    top = base + count
    return np.where(
        large, (top - 0.5) * np.log1p(count / base) + count * (np.log(base) - 1 - 1 / (12 * base * top)), plain
    )


def _positive(mean: Array) -> Array:
    return np.maximum(mean, 0) + FLOOR


def _poisson(mean: Array, generator: np.random.Generator) -> Array:
    """Poisson counts as floats. A mean that is NaN, or too large for the generator, stands for itself."""
    ordinary = mean < 1e15
    return np.where(ordinary, generator.poisson(np.where(ordinary, mean, 0)), mean)
