"""Coordinates in which a posterior is nearly a standard normal, hyperparameters and all.

A prior's own coordinates are non-centred: when its scale grows, so do its values. That suits what the data say little
of. What they determine must instead stay put, so each coordinate is centred as far as the data inform it
(Papaspiliopoulos, Roberts and Sköld 2007). The Laplace approximation then whitens the result.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from spatial_epi.arrays import Array
from spatial_epi.inference.laplace import Laplace
from spatial_epi.inference.problem import Problem

_DIFFERENCE = 1e-4


class Located(NamedTuple):
    """A problem's `points` (batch, size), and the log of their prior's density in the centred coordinates.

    `pull` turns the log likelihood's gradient at them into the log posterior's in the centred coordinates.
    """

    points: Array
    log_prior: Array
    pull: Callable[[Array], Array]


@dataclass(frozen=True, eq=False)
class Whitening:
    """A normal distribution of offsets (batch, size) from the `mode`, in coordinates that are partly centred.

    `centring` (size,) runs from 0 to 1, and `amplitudes` are the mode's. The eigenpairs are those of a `Laplace`
    approximation given the hyperparameters, which are `held`. `root` (held, held) is that of their own covariance, and
    `response` (held, size) is how the mean of all else changes with each.
    """

    mode: Array
    eigenvalues: Array
    eigenvectors: Array
    held: Array
    centring: Array
    amplitudes: Array
    root: Array
    response: Array

    @classmethod
    def about(cls, problem: Problem, conditional: Laplace, precision: Array) -> Whitening:
        """`precision` is that of the hyperparameters."""
        held = np.array(problem.hyperparameters, int)
        information = conditional.eigenvalues @ conditional.eigenvectors**2
        unmoved = cls(
            **vars(conditional),
            held=held,
            centring=information / (1 + information),
            amplitudes=problem.prior.amplitudes(conditional.mode[None]).logarithms[0],
            root=np.linalg.cholesky(np.linalg.inv(precision)),
            response=np.zeros((len(held), problem.size)),
        )
        if not len(held):
            return unmoved
        nudges = _DIFFERENCE * (held[:, None] == np.arange(problem.size))
        nudged = unmoved.locate(problem, np.vstack([nudges, -nudges]))
        ahead, behind = np.split(nudged.pull(problem.score(nudged.points)), 2)
        response = np.nan_to_num(conditional.covariance_power((ahead - behind) / (2 * _DIFFERENCE), 1))
        response[:, held] = 0
        return replace(unmoved, response=response)

    @property
    def conditional(self) -> Laplace:
        return Laplace(self.mode, self.eigenvalues, self.eigenvectors)

    def colour(self, white: Array) -> Array:
        """Offsets, from independent standard normal numbers."""
        return self._with_change(self.conditional.covariance_power(white, 0.5), white[:, self.held] @ self.root.T)

    def whiten(self, offsets: Array) -> Array:
        """The inverse of `colour`."""
        white = self.conditional.covariance_power(offsets - offsets[:, self.held] @ self.response, -0.5)
        white[:, self.held] = np.linalg.solve(self.root, offsets[:, self.held].T).T
        return white

    def covariance(self, rows: Array) -> Array:
        """The offsets' covariance, applied to each of the rows."""
        change = (rows[:, self.held] + rows @ self.response.T) @ self.root @ self.root.T
        return self._with_change(self.conditional.covariance_power(rows, 1), change)

    def locate(self, problem: Problem, offsets: Array) -> Located:
        centred = self.mode + offsets
        amplitudes = problem.prior.amplitudes(centred)
        shrinkage = self.centring * (amplitudes.logarithms - self.amplitudes)
        factors = np.exp(-shrinkage)
        points = centred * factors

        def pull(score: Array) -> Array:
            on_points = score - points
            return on_points * factors - amplitudes.pull(self.centring * (points * on_points + 1))

        return Located(points, -(points**2 / 2 + shrinkage).sum(axis=1), pull)

    def offsets(self, problem: Problem, points: Array) -> Array:
        """The inverse of `locate`."""
        growth = problem.prior.amplitudes(points).logarithms - self.amplitudes
        return points * np.exp(self.centring * growth) - self.mode

    def _with_change(self, conditional: Array, change: Array) -> Array:
        offsets = conditional + change @ self.response
        offsets[:, self.held] = change
        return offsets
