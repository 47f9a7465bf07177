"""Moves in a transport map's reference coordinates that a surrogate of the log density guides."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from spatial_epi.arrays import Array
from spatial_epi.inference.surrogate import polynomial

FREEDOM = 6
"""Of Student's t. Its tails can be this heavy because the surrogate turns down the draws that are of no use."""

_TRIES = 32
_TRUSTED = 6.0  # standard deviations, beyond which the surrogate's correction stays as it is
_MOST_CORRECTION = 4.0  # of the log density of a jump
_STRANDED = 2.0  # by so much the log density exceeds that of the jumps where a chain walks half as often as it can
_MOST_WALKS = 0.8


def log_student(reference: Array, freedom: int = FREEDOM) -> Array:
    return -(freedom + reference.shape[-1]) / 2 * np.log1p((reference**2).sum(axis=-1) / freedom)


class Guide(NamedTuple):
    """The `form` of a polynomial for the log density, which is usually `level` above Student's."""

    form: Array
    level: Array

    def jumps(self, here: Array, generator: np.random.Generator) -> tuple[Array, Array]:
        """For each chain, one of many draws from Student's t, and the log correction for choosing it so."""
        count, size = here.shape
        variance = FREEDOM / generator.chisquare(FREEDOM, (count, _TRIES, 1))
        tries = np.sqrt(variance) * generator.standard_normal((count, _TRIES, size))
        weights = self._weights(np.concatenate([here[:, None], tries], axis=1))
        ours, theirs = weights[:, 0], weights[:, 1:]
        chosen = np.arange(count), np.argmax(theirs / generator.standard_exponential(theirs.shape), axis=1)
        forth = theirs.sum(axis=1)
        odds = (ours / (forth - theirs[chosen] + ours)) / (theirs[chosen] / forth)
        return tries[chosen], log_student(here) - log_student(tries[chosen]) + np.log(odds)

    def walks(self, reference: Array, log_density: Array) -> Array:
        """The further chance of a walk. It is high where jumps seldom land, for from there they are seldom accepted."""
        excess = log_density - self.level - log_student(reference) - np.log(self._weights(reference))
        return _MOST_WALKS * expit(2 * (excess - _STRANDED))

    def _weights(self, reference: Array) -> Array:
        trusted = np.clip(reference, -_TRUSTED, _TRUSTED).reshape(-1, reference.shape[-1])
        excess = polynomial(self.form, trusted) - self.level - log_student(trusted)
        return (np.exp(np.minimum(excess, _MOST_CORRECTION)) + np.exp(-_MOST_CORRECTION)).reshape(reference.shape[:-1])
