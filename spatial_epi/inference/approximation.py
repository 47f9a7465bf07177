"""The search for a posterior's Laplace approximation: a mode, its curvature and the hyperparameters, in turn."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np

from spatial_epi.arrays import Array
from spatial_epi.inference.laplace import laplace
from spatial_epi.inference.marginal import Marginal
from spatial_epi.inference.minimiser import Optimum
from spatial_epi.inference.optimisation import lbfgs, newton_cg
from spatial_epi.inference.problem import Problem
from spatial_epi.inference.whitening import Whitening

Optimiser = Literal["newton-cg", "l-bfgs-b"]

_SETTLED = 0.3  # posterior standard deviations
_ROUNDS, _ROUGH_ROUNDS = 8, 2
_ROUGH_COST = 0.5


@dataclass(frozen=True, eq=False)
class Approximation:
    """The last search's `optimum`, and whether the hyperparameters had `settled` by then."""

    whitening: Whitening
    optimum: Optimum
    settled: bool


def approximate(
    problem: Problem,
    start: Array | None,
    generator: np.random.Generator,
    *,
    max_rank: int,
    optimiser: Optimiser = "newton-cg",
    rough: bool = False,
) -> Approximation:
    """In each round: the mode given the hyperparameters, its eigenpairs, and better hyperparameters.

    A `rough` one is enough for a sampler that corrects it.
    """
    held, conditional = problem.hyperparameters, None
    for _ in range(_ROUGH_ROUNDS if rough else _ROUNDS):
        if optimiser == "l-bfgs-b":
            optimum = lbfgs(problem, start, held=held)
        elif rough or held:
            optimum = newton_cg(problem, start, held=held, metric=conditional, tolerance=_ROUGH_COST)
        else:
            optimum = newton_cg(problem, start)
        guess = conditional.eigenvectors if conditional else None
        conditional = laplace(problem, optimum.point, generator, max_rank=max_rank, held=held, guess=guess)
        if not held:
            return Approximation(Whitening.about(problem, conditional, np.eye(0)), optimum, True)
        marginal = Marginal(problem, conditional, generator)
        start, spread = marginal.updated, np.sqrt(np.diag(np.linalg.inv(marginal.precision)))
        settled = bool((np.abs(start - optimum.point)[held] < _SETTLED * spread).all())
        if settled:
            break
    return Approximation(Whitening.about(problem, marginal.conditional, marginal.precision), optimum, settled)
