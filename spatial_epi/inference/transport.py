"""A triangular map, fitted to draws, that straightens a curved ridge into a round cloud."""

from __future__ import annotations

from dataclasses import dataclass, fields
from functools import cache

import numpy as np

from spatial_epi.arrays import Array, Named

_MOST_CURVED_DIMENSIONS = 12  # the leading axes whose products may bend the later ones
_DRAWS_PER_TERM = 15
_SIGNIFICANT = 4.0  # standard errors, as if the distinct draws were independent, which they are not
_REACH = 3.5  # standard deviations beyond which the products stop growing
_pairs = cache(np.tril_indices)  # or this is much of a sampler's serial work


@dataclass(frozen=True, eq=False)
class Transport:
    """Along the draws' principal axes, widest first, each coordinate is a quadratic of those before, plus a residual.

    The residuals, each divided by its `spread`, are the reference coordinates. The map's Jacobian is constant.
    """

    centre: Array
    axes: Array
    scales: Array
    bends: Array
    spread: Array

    @classmethod
    def of(cls, state: Named) -> Transport:
        """The one whose fields a sampler's state holds."""
        return cls(*(state[field.name] for field in fields(cls)))

    @classmethod
    def fit(cls, draws: Array) -> Transport:
        """From draws (count, size). With too few distinct ones to fit a bend, the map is linear."""
        size, distinct = draws.shape[1], len(np.unique(draws[:, 0]))
        covariance = np.atleast_2d(np.cov(draws.T))
        shrinkage = (size / (size + distinct)) ** 2 * 0.1  # keeps the rank full when there are few draws
        variances, axes = np.linalg.eigh(covariance + np.diag(shrinkage * np.diag(covariance) + 1e-24))
        centre, axes, scales = draws.mean(axis=0), axes[:, ::-1], np.sqrt(np.maximum(variances[::-1], 1e-24))
        white = (draws - centre) @ axes / scales
        terms = _terms(white)
        gram, moments = terms.T @ terms / len(draws), terms.T @ white / len(draws)
        bends, spread = np.zeros(moments.shape), np.ones(size)
        for axis in range(1, size):
            used = _terms_before(axis)
            if distinct > _DRAWS_PER_TERM * used:
                bends[:used, axis] = _bend(gram[:used, :used], moments[:used, axis], distinct)
                spread[axis] = np.std(white[:, axis] - terms @ bends[:, axis]) * np.sqrt(1 + 4 * used / distinct)
        return cls(centre, axes, scales, bends, spread)

    def to_reference(self, points: Array) -> Array:
        white = (points - self.centre) @ self.axes / self.scales
        return (white - _terms(white) @ self.bends) / self.spread

    def from_reference(self, reference: Array) -> Array:
        white = reference * self.spread
        leading = min(len(self.centre), _MOST_CURVED_DIMENSIONS)
        for axis in range(1, leading):
            white[:, axis] += _terms(white[:, :axis]) @ self.bends[: _terms_before(axis), axis]
        white[:, leading:] += _terms(white) @ self.bends[:, leading:]
        return self.centre + (white * self.scales) @ self.axes.T


def _bend(gram: Array, moments: Array, count: int) -> Array:
    """Regress a coordinate of unit variance on its terms. One that chance could explain would throw the tails off."""
    gram = gram + np.eye(len(gram)) * 0.1 * len(gram) / count
    inverse = np.linalg.inv(gram)
    fitted = inverse @ moments
    kept = np.abs(fitted) > _SIGNIFICANT * np.sqrt(np.diag(inverse) * max(1 - fitted @ moments, 0) / count)
    kept[0] = True
    bend = np.zeros(len(gram))
    bend[kept] = np.linalg.solve(gram[np.ix_(kept, kept)], moments[kept])
    return bend


def _terms_before(axis: int) -> int:
    count = min(axis, _MOST_CURVED_DIMENSIONS) + 1
    return count * (count + 1) // 2


def _terms(white: Array) -> Array:
    """1, y0, y0², y1, y1 y0, y1², ...: ordered so that those of the first k axes come first."""
    padded = np.column_stack([np.ones(len(white)), np.clip(white[:, :_MOST_CURVED_DIMENSIONS], -_REACH, _REACH)])
    later, earlier = _pairs(padded.shape[1])
    return padded[:, later] * padded[:, earlier]
