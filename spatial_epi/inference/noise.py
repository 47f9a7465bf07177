"""How data scatter about a model's prediction.

Data are (points,) and predictions (batch, points). Each setting of a noise is a number, or the name of a parameter.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, fields
from typing import ClassVar, Literal

import numpy as np
from scipy.special import betaln, digamma, gammaln, xlogy

from spatial_epi.arrays import Array, Named

MEAN = "_mean"
"""The key of the prediction, among the derivatives that a noise returns."""

FLOOR = 1e-6
"""People added to a prediction that must be positive, so that a count of one where none was predicted is possible."""

_LOG_ROOT_TWO_PI = np.log(2 * np.pi) / 2


@dataclass(frozen=True)
class Noise(ABC):
    """What all noises share."""

    least: ClassVar[float] = -np.inf
    """The smallest datum that has a density."""

    @property
    def parameters(self) -> dict[str, str]:
        """The parameter that stands for each setting that is not a number."""
        settings = {field.name: getattr(self, field.name) for field in fields(self) if "float" in str(field.type)}
        return {setting: name for setting, name in settings.items() if isinstance(name, str)}

    def setting(self, name: str, values: Named) -> Array:
        """(batch or 1, 1)."""
        setting = getattr(self, name)
        return np.reshape(values[setting] if isinstance(setting, str) else float(setting), (-1, 1))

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

    least = 0.0

    def log_density(self, data: Array, mean: Array, values: Named) -> Array:
        return xlogy(data, _positive(mean)) - _positive(mean) - gammaln(data + 1)

    def derivatives(self, data: Array, mean: Array, values: Named) -> dict[str, tuple[Array, Array]]:
        return {MEAN: ((data / _positive(mean) - 1) * (mean > 0), 1 / _positive(mean))}

    def sample(self, mean: Array, values: Named, generator: np.random.Generator) -> Array:
        return _poisson(_positive(mean), generator)


@dataclass(frozen=True)
class NegativeBinomial(Noise):
    """Counts with variance mean + mean² / `dispersion`."""

    dispersion: float | str = 10.0
    least = 0.0

    def log_density(self, data: Array, mean: Array, values: Named) -> Array:
        shape, mean = self.setting("dispersion", values), _positive(mean)
        counts, position = np.unique(data, return_inverse=True)  # special functions are dear, and counts repeat
        ways = -betaln(shape, counts + 1) - np.log(shape + counts)
        return ways.take(position, axis=1) - shape * np.log1p(mean / shape) - data * np.log1p(shape / mean)

    def derivatives(self, data: Array, mean: Array, values: Named) -> dict[str, tuple[Array, Array]]:
        shape, mu = self.setting("dispersion", values), _positive(mean)
        counts, position = np.unique(data, return_inverse=True)
        ways = (digamma(shape + counts) - digamma(shape)).take(position, axis=1)
        by_shape = ways - np.log1p(mu / shape) + (mu - data) / (mu + shape)
        precision = shape / (mu * (mu + shape))
        return {
            MEAN: ((data - mu) * precision * (mean > 0), precision),
            "dispersion": (by_shape, (mu / (mu + shape)) ** 2 / (2 * shape**2)),
        }

    def sample(self, mean: Array, values: Named, generator: np.random.Generator) -> Array:
        shape = self.setting("dispersion", values)
        return _poisson(generator.gamma(shape, _positive(mean) / shape), generator)


@dataclass(frozen=True)
class LogGaussian(Noise):
    """Lognormal: log(data + offset) is normal about log(prediction + offset). An offset admits counts of zero."""

    sd: float | str = 1.0
    offset: int = 0
    least = 0.0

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
        scatter = np.exp(self.setting("sd", values) * generator.standard_normal(mean.shape))
        return self._centre(mean) * scatter - self.offset

    def _centre(self, mean: Array) -> Array:
        return _positive(mean) + self.offset


@dataclass(frozen=True)
class RootGaussian(Noise):
    """Square-root normal: the density is that of the data's root, normal about the prediction's root."""

    sd: float | str = 0.5
    least = 0.0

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


def _positive(mean: Array) -> Array:
    return np.maximum(mean, 0) + FLOOR


def _poisson(mean: Array, generator: np.random.Generator) -> Array:
    """Poisson counts as floats. A mean that is NaN, or too large for the generator, stands for itself."""
    ordinary = mean < 1e15
    return np.where(ordinary, generator.poisson(np.where(ordinary, mean, 0)), mean)
