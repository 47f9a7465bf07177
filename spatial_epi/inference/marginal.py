"""Hyperparameters by their marginal likelihood, with all else integrated out by the Laplace approximation.

The joint mode will not do. A field fits part of the noise there, so the noise seems smaller than it is, and a field's
own scale grows without the penalty that its many coordinates should pay.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from spatial_epi.arrays import Array
from spatial_epi.inference.laplace import Laplace
from spatial_epi.inference.likelihood import Stream
from spatial_epi.inference.minimiser import minimise
from spatial_epi.inference.noise import MEAN
from spatial_epi.inference.problem import Problem

_PROBES = 32
_DIFFERENCE = 1e-3
_REACH = 2.0  # the prior's standard deviations, in one update


@dataclass(frozen=True, eq=False)
class Marginal:
    """About a `conditional` approximation: one that holds the problem's hyperparameters as they are at its mode."""

    problem: Problem
    conditional: Laplace
    generator: np.random.Generator

    @cached_property
    def updated(self) -> Array:
        """The mode, with better hyperparameters and the same values of all else: the update of MacKay (1992)."""
        held, mode = self.problem.hyperparameters, self.conditional.mode
        steps = _DIFFERENCE * np.eye(len(held))

        def objective(point: Array) -> tuple[float, Array]:
            costs = self._cost(point + np.vstack([np.zeros(len(held)), steps, -steps]))
            ahead, behind = np.split(costs[1:], 2)
            return float(costs[0]), (ahead - behind) / (2 * _DIFFERENCE)

        bounds = scipy.optimize.Bounds(mode[held] - _REACH, mode[held] + _REACH)
        best = minimise(objective, mode[held], max_iterations=50, bounds=bounds, ftol=1e-8).point
        points, growth = self._with(best[None])
        return points[0] * np.exp(-growth[0])

    @cached_property
    def precision(self) -> Array:
        """(hyperparameters, hyperparameters): the prior's, and the information that the data have of them."""
        return np.eye(len(self.problem.hyperparameters)) + self._of_the_priors() + self._of_the_noise()

    def _cost(self, hyperparameters: Array) -> Array:
        """(batch,): minus the log marginal posterior, if the share that the data determine of each thing stayed."""
        _, growth = self._with(hyperparameters)
        of_priors = (self.conditional.mode**2 * np.exp(-2 * growth) / 2 + self._resolution * growth).sum(axis=1)
        return (hyperparameters**2).sum(axis=1) / 2 + of_priors + self._noise_cost(hyperparameters)

    def _noise_cost(self, hyperparameters: Array) -> Array:
        values, cost = self.problem.values(self._with(hyperparameters)[0]), np.zeros(len(hyperparameters))
        for stream, mean, leverage in self._fitted:
            means = np.broadcast_to(mean, (len(cost), len(stream.data)))
            weights = stream.noise.derivatives(stream.data, means, values)[MEAN][1]
            cost += (leverage * np.log(weights) / 2 - stream.noise.log_density(stream.data, means, values)).sum(axis=1)
        return cost

    def _with(self, hyperparameters: Array) -> tuple[Array, Array]:
        """The mode with each of these (batch, hyperparameters), and the growth of its log amplitudes."""
        prior, mode = self.problem.prior, self.conditional.mode
        points = np.tile(mode, (len(hyperparameters), 1))
        points[:, self.problem.hyperparameters] = hyperparameters
        return points, prior.amplitudes(points).logarithms - prior.amplitudes(mode[None]).logarithms

    @cached_property
    def _resolution(self) -> Array:
        """(size,): the share of each coordinate's prior variance that the data remove."""
        eigenvalues = self.conditional.eigenvalues
        return eigenvalues / (1 + eigenvalues) @ self.conditional.eigenvectors**2

    @cached_property
    def _fitted(self) -> list[tuple[Stream, Array, Array]]:
        """Each stream that has a noise to infer, its mean, and each datum's leverage: its pull on its own mean."""
        problem, mode = self.problem, self.conditional.mode
        deviations = self.conditional.sample(_PROBES, self.generator) - mode
        deviations[:, problem.hyperparameters] = 0
        values, fitted = problem.values(mode[None]), []
        changes = problem.prediction_changes(mode, deviations)
        for stream, mean, change in zip(problem.streams, problem.predictions(mode[None]), changes, strict=True):
            if stream.noise.parameters:
                weights = stream.noise.derivatives(stream.data, mean, values)[MEAN][1]
                fitted.append((stream, mean, weights * (change**2).mean(axis=0)))
        return fitted

    def _of_the_priors(self) -> Array:
        """2 tr(K Gᵢ K Gⱼ), for the resolution matrix K and each one's slopes G of the log amplitudes, by probing."""
        problem, axes, eigenvalues = self.problem, self.conditional.eigenvectors, self.conditional.eigenvalues
        held, roots = problem.hyperparameters, np.sqrt(eigenvalues / (1 + eigenvalues))
        directions = np.zeros((len(held), problem.size))
        directions[np.arange(len(held)), held] = 1
        slopes = problem.prior.amplitudes(self.conditional.mode[None]).push(directions)
        probes = (self.generator.choice([-1.0, 1.0], (_PROBES, len(roots))) * roots) @ axes
        images = np.array([(probes * slope @ axes.T * roots).ravel() for slope in slopes])
        return 2 * images @ images.T / _PROBES

    def _of_the_noise(self) -> Array:
        """The curvature of the noises' cost, by differences, without any negative part."""
        held, prior = self.problem.hyperparameters, self.problem.prior
        names = {name for stream, _, _ in self._fitted for name in stream.noise.parameters.values()}
        own = [held.index(position) for name, position in prior.constants.items() if name in names]
        centre, steps = self.updated[held], 10 * _DIFFERENCE * np.eye(len(held))[own]
        curvature = np.zeros((len(held), len(held)))
        for row, step in zip(own, steps, strict=True):
            corners = [self._noise_cost(centre + a * step + b * steps) * a * b for a in (1, -1) for b in (1, -1)]
            curvature[row, own] = sum(corners) / (20 * _DIFFERENCE) ** 2
        eigenvalues, vectors = np.linalg.eigh((curvature + curvature.T) / 2)
        return vectors * np.maximum(eigenvalues, 0) @ vectors.T
