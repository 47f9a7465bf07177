"""Preconditioned Crank-Nicolson, about the prior (pCN) or about the Laplace approximation (gpCN).

A proposal leaves its reference Gaussian invariant, so the acceptance rate does not fall as a mesh is refined.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from spatial_epi.arrays import Array
from spatial_epi.errors import InputError
from spatial_epi.inference.laplace import Laplace, laplace
from spatial_epi.inference.optimisation import newton_cg
from spatial_epi.inference.problem import Problem
from spatial_epi.inference.samplers.base import ChainSampler, State, metropolis

_ACCEPTANCE = 0.3


@dataclass(frozen=True, kw_only=True)
class PCN(ChainSampler):
    """`step_size` is the share β of fresh noise in a proposal; if it is None, the warm-up tunes it."""

    name: ClassVar[str] = "pcn"
    step_size: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.step_size is not None and not 0 < self.step_size <= 1:
            raise InputError(f"The step_size of {self.name} must be above 0 and at most 1.")

    def start(self, problem: Problem, near: Array | None, generator: np.random.Generator) -> State:
        problem.require(self.name)
        prior = Laplace(np.zeros(problem.size), np.empty(0), np.empty((0, problem.size)))
        return self._about(prior, problem, near, generator)

    def step(self, problem: Problem, state: State, generator: np.random.Generator) -> State:
        reference = Laplace(state["mode"], state["eigenvalues"], state["eigenvectors"])
        points, size = state["points"], state["step_size"]
        fresh = reference.sample(len(points), generator) - reference.mode
        proposals = reference.mode + np.sqrt(1 - size**2) * (points - reference.mode) + size * fresh
        correction = reference.log_density(points) - reference.log_density(proposals)
        return metropolis(problem, state, proposals, correction, generator)

    def tune(self, state: State, history: Array) -> State:
        if self.step_size is not None:
            return state
        change = np.exp((state["accepted"].mean() - _ACCEPTANCE) / np.sqrt(len(history)))
        return {**state, "step_size": np.minimum(1.0, state["step_size"] * change)}

    def _about(self, reference: Laplace, problem: Problem, near: Array | None, generator: np.random.Generator) -> State:
        chains = self.first_points(problem, near, generator)
        return {**chains, **vars(reference), "step_size": np.array(self.step_size or 0.3)}


@dataclass(frozen=True, kw_only=True)
class GPCN(PCN):
    """pCN about the Laplace approximation, of rank at most `max_rank`, at the mode that Newton-CG finds."""

    name: ClassVar[str] = "gpcn"
    warmup: int = 200
    max_rank: int = 512

    def start(self, problem: Problem, near: Array | None, generator: np.random.Generator) -> State:
        problem.require(self.name, gradient=True)
        optimum = newton_cg(problem, None if near is None else near.mean(axis=0))
        reference = laplace(problem, optimum.point, generator, max_rank=self.max_rank)
        return self._about(reference, problem, reference.sample(4 * self.chains, generator), generator)
