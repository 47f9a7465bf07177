"""Priors as maps from independent standard normal coordinates to named values.

Samplers and optimisers work in those coordinates, where every prior is N(0, I) and has no bounds.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np

from spatial_epi.arrays import Array, Named
from spatial_epi.errors import InputError, suggest
from spatial_epi.inference.correlation import Root
from spatial_epi.inference.distributions import FAR_TAIL, Distribution
from spatial_epi.inference.spectral import Spectral
from spatial_epi.parallel import on_threads

Result = TypeVar("Result")

_WORTH_A_THREAD = 100_000  # numbers


@dataclass(frozen=True, eq=False)
class Prior:
    """One parameter's coefficients: each follows the `distribution`, related along `time` and along `space`.

    Their shape is (), (time,), (nodes,) or (time, nodes), as in `Variation`. `scale`, a number or a parameter's name,
    multiplies the normal variables behind them: with `LogNormal(median, 1)` it is the sd of their logarithm.
    """

    distribution: Distribution
    time: Root | None = None
    space: Root | None = None
    scale: float | str = 1.0

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(root.shape[0] for root in self._roots)

    @cached_property
    def size(self) -> int:
        """The number of coordinates."""
        return math.prod(self._widths)

    @property
    def hyperparameters(self) -> list[str]:
        """The parameters that are its scale and its ranges."""
        names = [self.scale, *(root.range for root in self._roots if isinstance(root, Spectral))]
        return [name for name in names if isinstance(name, str)]

    def rescalings(self, values: Named) -> Iterator[tuple[str, Array, Array]]:
        """For each hyperparameter, given as (batch,): the log of its factor (batch, size or 1), and the derivative."""
        if isinstance(self.scale, str):
            scale = values[self.scale][:, None]
            yield self.scale, np.log(scale), 1 / scale
        for axis, root in enumerate(self._roots):
            if isinstance(root, Spectral) and root.range is not None:
                modes = np.indices(self._widths)[axis].ravel()
                logarithm, slope = root.rescaling(values[root.range])
                yield root.range, logarithm[:, modes], slope[:, modes]

    def correlate(self, coordinates: Array) -> Array:
        """(batch, size) -> (batch, *shape)."""
        array = self._fixed_scale * coordinates.reshape(len(coordinates), *self._widths)
        for axis, root in enumerate(self._roots, start=1):
            array = _along(axis, root.apply, array)
        return array

    def correlate_transposed(self, array: Array) -> Array:
        """(batch, *shape) -> (batch, size)."""
        for axis, root in reversed(list(enumerate(self._roots, start=1))):
            array = _along(axis, root.transposed, array)
        return self._fixed_scale * array.reshape(len(array), self.size)

    @cached_property
    def _widths(self) -> tuple[int, ...]:
        return tuple(root.shape[1] for root in self._roots)

    @property
    def _fixed_scale(self) -> float:
        return 1.0 if isinstance(self.scale, str) else self.scale

    @cached_property
    def _roots(self) -> list[Root]:
        return [root for root in (self.time, self.space) if root is not None]


class Amplitudes(NamedTuple):
    """The factors by which hyperparameters multiply the coordinates, as logarithms (batch, size).

    Each of `slopes` is a hyperparameter's position, the coordinates that it acts on, and the logarithms' derivative.
    """

    logarithms: Array
    slopes: list[tuple[int, slice, Array]]

    def push(self, directions: Array) -> Array:
        """(batch, size): the logarithms' change."""
        change = np.zeros(directions.shape)
        for position, span, slope in self.slopes:
            change[:, span] += slope * directions[:, position, None]
        return change

    def pull(self, weights: Array) -> Array:
        """(batch, size): the gradient of the weighted sum of the logarithms."""
        gradient = np.zeros(weights.shape)
        for position, span, slope in self.slopes:
            gradient[:, position] += (slope * weights[:, span]).sum(axis=1)
        return gradient


class Slopes(NamedTuple):
    """The derivative of a joint prior's values at some `points`: that of each distribution, and the `amplitudes`."""

    points: Array
    distributions: dict[str, Array]
    amplitudes: Amplitudes


class JointPrior:
    """Priors, packed in the order given into one flat vector. They are independent but for their hyperparameters."""

    def __init__(self, priors: Mapping[str, Prior | Distribution]) -> None:
        self.priors = {name: prior if isinstance(prior, Prior) else Prior(prior) for name, prior in priors.items()}
        self.slices, self.size = {}, 0
        for name, prior in self.priors.items():
            self.slices[name] = slice(self.size, self.size + prior.size)
            self.size += prior.size
        self.hyperparameters = list(dict.fromkeys(n for each in self.priors.values() for n in each.hyperparameters))
        for name in self.hyperparameters:
            self._check_hyperparameter(name)

    @property
    def constants(self) -> dict[str, int]:
        """The position of each parameter that is one number."""
        return {name: self.slices[name].start for name, prior in self.priors.items() if prior.shape == ()}

    def amplitudes(self, points: Array) -> Amplitudes:
        if np.shape(points)[1:] != (self.size,):
            raise InputError(f"Points need the shape (batch, {self.size}), not {np.shape(points)}.")
        normals = {name: points[:, self.slices[name].start] for name in self.hyperparameters}
        values = {name: self.priors[name].distribution.value(normal) for name, normal in normals.items()}
        logarithms, slopes = np.zeros(np.shape(points)), []
        for owner, prior in self.priors.items():
            for name, logarithm, slope in prior.rescalings(values):
                logarithms[:, self.slices[owner]] += logarithm
                per_coordinate = self.priors[name].distribution.slope(normals[name])[:, None]
                slopes.append((self.slices[name].start, self.slices[owner], slope * per_coordinate))
        return Amplitudes(logarithms, slopes)

    def values(self, points: Array) -> dict[str, Array]:
        """Named values (batch, *shape) at points (batch, size)."""
        normals = self._normals(_rescaled(points, self.amplitudes(points)))
        return {name: self.priors[name].distribution.value(normal) for name, normal in normals.items()}

    def values_and_slopes(self, points: Array) -> tuple[dict[str, Array], Slopes]:
        """The values, and the slopes that `push` and `pull` need."""
        amplitudes = self.amplitudes(points)
        rescaled = _rescaled(points, amplitudes)

        def both(name: str, prior: Prior) -> tuple[Array, Array]:
            normal = prior.correlate(rescaled[:, self.slices[name]])
            return prior.distribution.value(normal), prior.distribution.slope(normal)

        found = self._each(both, len(points))
        values, slopes = ({name: pair[k] for name, pair in found.items()} for k in range(2))
        return values, Slopes(points, slopes, amplitudes)

    def push(self, slopes: Slopes, directions: Array) -> dict[str, Array]:
        """The values' changes along directions (batch, size)."""
        if self.hyperparameters:
            directions = _rescaled(directions + slopes.points * slopes.amplitudes.push(directions), slopes.amplitudes)
        return {name: slopes.distributions[name] * change for name, change in self._normals(directions).items()}

    def pull(self, slopes: Slopes, gradients: Named) -> Array:
        """(batch, size): the gradient in the coordinates, from gradients with respect to every value."""

        def part(name: str, prior: Prior) -> Array:
            return prior.correlate_transposed(slopes.distributions[name] * gradients[name])

        parts = self._each(part, max(map(len, gradients.values()), default=0))
        gradient = _rescaled(np.concatenate(list(parts.values()), axis=1), slopes.amplitudes)
        return gradient + slopes.amplitudes.pull(slopes.points * gradient) if self.hyperparameters else gradient

    def _each(self, work: Callable[[str, Prior], Result], rows: int) -> dict[str, Result]:
        """By parameter. Threads share a large batch."""
        if rows * self.size < _WORTH_A_THREAD:
            return {name: work(name, prior) for name, prior in self.priors.items()}
        return dict(zip(self.priors, on_threads(lambda pair: work(*pair), list(self.priors.items())), strict=True))

    def _normals(self, points: Array) -> dict[str, Array]:
        return {name: prior.correlate(points[:, self.slices[name]]) for name, prior in self.priors.items()}

    def _check_hyperparameter(self, name: str) -> None:
        if name not in self.priors:
            raise InputError(f"{name!r} is a prior's scale or range, and has no prior. {suggest(name, self.priors)}")
        prior = self.priors[name]
        if prior.shape != () or prior.hyperparameters or not prior.distribution.value(np.array(-FAR_TAIL)) > 0:
            raise InputError(f"{name!r} is a prior's scale or range, so its own prior must be of one positive number.")


def _along(axis: int, function: Callable[[Array], Array], array: Array) -> Array:
    moved = array.swapaxes(axis, -1)
    return function(moved.reshape(-1, moved.shape[-1])).reshape(*moved.shape[:-1], -1).swapaxes(axis, -1)


def _rescaled(points: Array, amplitudes: Amplitudes) -> Array:
    return points * np.exp(amplitudes.logarithms) if amplitudes.slopes else points
