"""A Gaussian process in its Karhunen-Loève modes, where a change of its range only rescales each coordinate."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy
from scipy.sparse.linalg import LinearOperator, eigsh

from spatial_epi.arrays import Array
from spatial_epi.inference.correlation import Root
from spatial_epi.inference.distributions import FAR_TAIL, Distribution

MOST_MODES = 512
_DENSE_UP_TO = 1200
_TABULATED = 21  # ranges


@dataclass(frozen=True, eq=False)
class Spectral:
    """A root whose columns are the `modes` (values, coordinates). They hold the `share` of the process's variance.

    If the range is the parameter `range`, then `log_amplitudes` (ranges, coordinates) rescale the modes at each of the
    `ranges`.
    """

    modes: Array
    share: float = 1.0
    range: str | None = None
    ranges: Array | None = None
    log_amplitudes: Array | None = None

    @property
    def shape(self) -> tuple[int, int]:
        return self.modes.shape[0], self.modes.shape[1]

    def apply(self, rows: Array) -> Array:
        return rows @ self.modes.T

    def transposed(self, rows: Array) -> Array:
        return rows @ self.modes

    def rescaling(self, ranges: Array) -> tuple[Array, Array]:
        """(batch, coordinates): the log amplitudes at the `ranges` (batch,), and their derivative in the range."""
        within = np.clip(np.log(ranges), self._spline.x[0], self._spline.x[-1])
        per_range = (within == np.log(ranges)) / ranges
        return self._spline(within), self._spline(within, 1) * per_range[:, None]

    @cached_property
    def _spline(self) -> scipy.interpolate.CubicSpline:
        assert self.ranges is not None
        return scipy.interpolate.CubicSpline(np.log(self.ranges), self.log_amplitudes)


def karhunen_loeve(
    root_at: Callable[[float], Root], weights: Array, extent: float | tuple[str, Distribution], modes: int = MOST_MODES
) -> Spectral:
    """The leading `modes` of the process `root_at(range)`, with a mean variance of 1 under the `weights` (values,).

    `extent` is the range, or its name and prior. The modes are then those at the prior's median. At another range each
    has the variance that the process has along it there, which is the nearest covariance that has these modes.
    """
    scaling = np.sqrt(weights / weights.sum())
    usual = float(extent[1].value(np.array(0.0))) if isinstance(extent, tuple) else extent
    vectors = _leading_modes(root_at(usual), scaling, modes)

    def variances(root: Root) -> Array:
        return (root.transposed(vectors * scaling) ** 2).sum(axis=1)

    held = variances(root_at(usual))
    columns = (vectors / scaling).T * np.sqrt(held / held.sum())
    share = 1.0 if len(vectors) == len(weights) else min(1.0, float(held.sum()))
    if not isinstance(extent, tuple):
        return Spectral(columns, share)
    name, prior = extent
    shortest, longest = prior.value(np.array([-FAR_TAIL, FAR_TAIL]))
    ranges = np.geomspace(shortest, longest, _TABULATED)
    table = np.array([variances(root_at(each)) for each in ranges])
    relative = table / table.sum(axis=1, keepdims=True) * held.sum() / held
    return Spectral(columns, share, name, ranges, np.log(relative) / 2)


def _leading_modes(root: Root, scaling: Array, count: int) -> Array:
    """(modes, values): eigenvectors of the scaled covariance, each with a sign that no solver can change."""
    size = len(scaling)

    def covariance(rows: Array) -> Array:
        return root.apply(root.transposed(rows * scaling)) * scaling

    generic = np.cos(np.arange(size) ** 2)
    if size <= max(_DENSE_UP_TO, 2 * count):
        columns = np.linalg.eigh(covariance(np.eye(size)))[1]
    else:
        operator = LinearOperator((size, size), lambda vector: covariance(vector.reshape(1, -1))[0], dtype=float)
        columns = eigsh(operator, count, v0=generic)[1]
    vectors = columns.T[::-1][:count]
    return vectors * np.where(vectors @ generic < 0, -1, 1)[:, None]
