"""Draws from the Laplace approximation itself: quick in any dimension, and exact only for a linear Gaussian problem."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar, get_args

import numpy as np

from spatial_epi.arrays import Array
from spatial_epi.errors import InputError, suggest
from spatial_epi.inference.approximation import Optimiser, approximate
from spatial_epi.inference.posterior import Posterior
from spatial_epi.inference.problem import Problem
from spatial_epi.inference.samplers.base import ParticleSampler, State

_OPTIMISERS = get_args(Optimiser)
_CHECKED = 64  # draws
_MOST_MISMATCH = 1.0  # at which importance sampling would keep a third of the draws


@dataclass(frozen=True, kw_only=True)
class LaplaceDraws(ParticleSampler):
    """Finds the mode with the `optimiser`, then makes `particles` draws from an approximation of rank `max_rank`."""

    name: ClassVar[str] = "laplace"
    particles: int = 400
    max_rank: int = 512
    optimiser: Optimiser = "newton-cg"

    def __post_init__(self) -> None:
        if self.particles < 2 or self.max_rank < 1:
            raise InputError(f"{self.name} needs at least 2 particles and a max_rank of at least 1.")
        if self.optimiser not in _OPTIMISERS:
            raise InputError(f"There is no optimiser {self.optimiser!r}. {suggest(self.optimiser, _OPTIMISERS)}")

    def start(self, problem: Problem, near: Array | None, generator: np.random.Generator) -> State:
        problem.require(self.name, gradient=True)
        return {"point": np.zeros(problem.size) if near is None else near.mean(axis=0)}

    def step(self, problem: Problem, state: State, generator: np.random.Generator) -> State:
        found = approximate(problem, state["point"], generator, max_rank=self.max_rank, optimiser=self.optimiser)
        whitening, white = found.whitening, generator.standard_normal((self.particles, problem.size))
        draws = whitening.locate(problem, whitening.colour(white))
        log_ratios = (draws.log_prior + (white**2).sum(axis=1) / 2)[:_CHECKED]
        log_ratios += problem.log_likelihood(draws.points[:_CHECKED])
        results = {
            **vars(found.optimum),
            "converged": found.optimum.converged and found.settled,
            "points": draws.points,
            "eigenvalues": whitening.eigenvalues,
            "truncated": whitening.conditional.truncated,
            "mismatch": log_ratios.std() if np.isfinite(log_ratios).all() else np.inf,
        }
        return {key: np.asarray(value) for key, value in results.items()}

    def completion(self, state: State) -> float:
        return 1.0 if "points" in state else 0.5

    def posterior(self, problem: Problem, state: State) -> Posterior:
        warnings = []
        if not state["converged"]:
            warnings.append(f"The search for the mode stopped, unconverged, after {state['iterations']} iterations.")
        if state["truncated"]:
            warnings.append(
                f"The data inform more than {self.max_rank} directions, so the intervals are too wide. Raise max_rank."
            )
        figures = {
            "approximate": True,
            "iterations": int(state["iterations"]),
            "cost": float(state["cost"]),
            "informed_directions": int((state["eigenvalues"] > 1).sum()),
        }
        if "mismatch" in state:  # a checkpoint of release 0.1.0 has none
            figures["log_ratio_sd"] = float(state["mismatch"])
            if state["mismatch"] > _MOST_MISMATCH:
                warnings.append(
                    "The posterior is not the normal distribution that laplace takes it for: the logarithm of their "
                    f"ratio has a standard deviation of {state['mismatch']:.3g} over the draws, where up to "
                    f'{_MOST_MISMATCH:g} is harmless. Intervals and totals may be wrong. Set sampler = "hmc".'
                )
        arrays = {"mode": state["point"], "eigenvalues": state["eigenvalues"]}
        return Posterior(state["points"][None], self.name, figures, arrays, tuple(warnings))
