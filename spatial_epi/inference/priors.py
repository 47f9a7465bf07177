"""Priors as maps from independent standard normal coordinates to named values.

Samplers and optimisers work in those coordinates, where every prior is N(0, I) and has no bounds.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from spatial_epi.arrays import Array, Named
from spatial_epi.errors import InputError
from spatial_epi.inference.correlation import Root
from spatial_epi.inference.distributions import Distribution


@dataclass(frozen=True, eq=False)
class Prior:
    """One parameter's coefficients: each follows the `distribution`, related along `time` and along `space`.

    Their shape is (), (time,), (nodes,) or (time, nodes), as in `Variation`.
    """

    distribution: Distribution
    time: Root | None = None
    space: Root | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(root.shape[0] for root in self._roots)

    @property
    def size(self) -> int:
        """The number of coordinates."""
        return math.prod(root.shape[1] for root in self._roots)

    def correlate(self, coordinates: Array) -> Array:
        """(batch, size) -> (batch, *shape)."""
        array = coordinates.reshape(len(coordinates), *(root.shape[1] for root in self._roots))
        for axis, root in enumerate(self._roots, start=1):
            moved = np.moveaxis(array, axis, -1)
            array = np.moveaxis(root.apply(moved.reshape(-1, root.shape[1])).reshape(*moved.shape[:-1], -1), -1, axis)
        return array

    def correlate_transposed(self, array: Array) -> Array:
        """(batch, *shape) -> (batch, size)."""
        for axis, root in enumerate(self._roots, start=1):
            moved = np.moveaxis(array, axis, -1)
            rows = root.transposed(moved.reshape(-1, root.shape[0]))
            array = np.moveaxis(rows.reshape(*moved.shape[:-1], -1), -1, axis)
        return array.reshape(len(array), self.size)

    @property
    def _roots(self) -> list[Root]:
        return [root for root in (self.time, self.space) if root is not None]


class JointPrior:
    """Independent priors, packed in the order given into one flat vector."""

    def __init__(self, priors: Mapping[str, Prior | Distribution]) -> None:
        self.priors = {name: prior if isinstance(prior, Prior) else Prior(prior) for name, prior in priors.items()}
        self.slices, self.size = {}, 0
        for name, prior in self.priors.items():
            self.slices[name] = slice(self.size, self.size + prior.size)
            self.size += prior.size

    def values(self, points: Array) -> dict[str, Array]:
        """Named values (batch, *shape) at points (batch, size)."""
        return {name: self.priors[name].distribution.value(normal) for name, normal in self._normals(points).items()}

    def values_and_slopes(self, points: Array) -> tuple[dict[str, Array], dict[str, Array]]:
        """The values, and the slopes that `push` and `pull` need."""
        pairs = {name: (self.priors[name].distribution, normal) for name, normal in self._normals(points).items()}
        return (
            {name: distribution.value(normal) for name, (distribution, normal) in pairs.items()},
            {name: distribution.slope(normal) for name, (distribution, normal) in pairs.items()},
        )

    def push(self, slopes: Named, directions: Array) -> dict[str, Array]:
        """The values' changes along directions (batch, size)."""
        return {name: slopes[name] * change for name, change in self._normals(directions).items()}

    def pull(self, slopes: Named, gradients: Named) -> Array:
        """(batch, size): the gradient in the coordinates, from gradients with respect to every value."""
        parts = [prior.correlate_transposed(slopes[name] * gradients[name]) for name, prior in self.priors.items()]
        return np.concatenate(parts, axis=1)

    def _normals(self, points: Array) -> dict[str, Array]:
        if np.shape(points)[1:] != (self.size,):
            raise InputError(f"Points need the shape (batch, {self.size}), not {np.shape(points)}.")
        return {name: prior.correlate(points[:, self.slices[name]]) for name, prior in self.priors.items()}
