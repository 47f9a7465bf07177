"""One move of Stein variational gradient descent: its direction, its length, and how far the particles are from rest.

Points and scores (gradients of the log posterior) are (particles, size).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from spatial_epi.arrays import Array

LONGEST_STEP = 0.5
_MOMENTUM = 0.9
_NEIGHBOURS = 20  # a particle with fewer leans on the linear kernel
_FARTHEST = 1.0  # in units of the particles' spread


@dataclass(frozen=True, eq=False)
class Cloud:
    """Particles in coordinates where their mean is 0 and their covariance I: a point is the mean plus `white @ root`.

    `curvature` is minus the covariance of points and scores, which by Stein's identity is I at the posterior. With too
    few particles to estimate matrices, `root` and `curvature` are their diagonals.
    """

    white: Array
    scores: Array
    root: Array
    curvature: Array

    @classmethod
    def of(cls, points: Array, scores: Array, *, diagonal: bool = False) -> Cloud:
        offsets = points - points.mean(axis=0)
        if diagonal:
            root = offsets.std(axis=0)
            return cls(offsets / root, scores * root, root, -(offsets * scores).mean(axis=0))
        white, root = np.linalg.qr(offsets)
        white, root = white * np.sqrt(len(points)), root / np.sqrt(len(points))
        return cls(white, scores @ root.T, root, -white.T @ (scores @ root.T) / len(points))

    def whiten(self, moves: Array) -> Array:
        return moves / self.root if self.root.ndim == 1 else moves @ np.linalg.inv(self.root)

    def colour(self, moves: Array) -> Array:
        return moves * self.root if self.root.ndim == 1 else moves @ self.root

    @property
    def imbalance(self) -> float:
        """The worst breach of Stein's identities for a mean and a variance: about their relative error."""
        diagonal = self.curvature if self.root.ndim == 1 else np.diag(self.curvature)
        return float(max(np.abs(diagonal - 1).max(), np.abs(self.scores.mean(axis=0)).max()))

    @property
    def _strays(self) -> Array:
        """(particles, 1): where -x·∇log p, which is χ² at a normal posterior, is four standard deviations too large."""
        size = self.white.shape[1]
        return -(self.white * self.scores).sum(axis=1, keepdims=True) > size + 4 * np.sqrt(2 * size)

    def direction(self, *, linear: bool) -> Array:
        """The descent of the KL divergence for a Gaussian kernel, plus 1 + x·x' if `linear`, as a Newton step."""
        total, neighbours = gaussian_descent(self.white, self.scores)
        if linear:
            # A particle's own score comes with no repulsion. It would draw most to the mode, and the linear kernel
            # would make up the variance by flinging out a few. So it is kept only to bring strays back.
            total -= self.scores * ~self._strays
        direction = total / (neighbours + _NEIGHBOURS * linear)
        if linear:
            direction += self.scores.mean(axis=0) + self.white - self.white @ self.curvature
        if self.root.ndim == 1:
            return direction / np.maximum(self.scores.std(axis=0), 1)
        _, singular, axes = np.linalg.svd(self.curvature)
        return direction @ (axes.T / np.maximum(singular, 1)) @ axes


def gaussian_descent(points: Array, scores: Array) -> tuple[Array, Array]:
    """Σ k ∇log p + ∇k and Σ k (particles, 1) over the particles, for k = exp(-distance² log N / median distance²)."""
    lengths = (points**2).sum(axis=1)
    kernel = points @ (-2 * points.T)
    kernel += lengths
    kernel += lengths[:, None]
    some = kernel[:64, 64:] if len(points) > 128 else kernel[np.triu_indices(len(points), 1)]  # enough for a median
    bandwidth = np.median(some) / np.log(len(points))
    kernel = np.exp(np.divide(kernel, -bandwidth, out=kernel), out=kernel)
    neighbours = kernel.sum(axis=1, keepdims=True)
    return kernel @ (scores - 2 / bandwidth * points) + 2 / bandwidth * neighbours * points, neighbours


def paced(direction: Array, last: Array, steps: Array) -> tuple[Array, Array]:
    """The moves along a direction, with momentum from the `last`, and each particle's new step (particles, 1)."""
    agreement = (direction * last).sum(axis=1, keepdims=True)
    steps = np.where(agreement < 0, steps * 0.7, np.minimum(steps * 1.2, LONGEST_STEP))
    moves = steps * direction + _MOMENTUM * last * (agreement > 0) * (np.sqrt((last**2).mean()) < 0.1)
    return moves / np.maximum(np.sqrt((moves**2).mean(axis=1, keepdims=True)) / _FARTHEST, 1), steps
