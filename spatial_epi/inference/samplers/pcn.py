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
_WALKS = 0.4  # their share of gpCN's steps


@dataclass(frozen=True, kw_only=True)
class PCN(ChainSampler):
    """`step_size` is the share β of fresh noise in a proposal; if it is not given, the warm-up tunes it."""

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
        return metropolis(problem, state, *_crank_nicolson(state, generator), generator)

    def tune(self, state: State, history: Array) -> State:
        if self.step_size is not None:
            return state
        return {**state, "step_size": _tuned(state["step_size"], state["accepted"], len(history))}

    def _about(self, reference: Laplace, problem: Problem, near: Array | None, generator: np.random.Generator) -> State:
        chains = self.first_points(problem, near, generator)
        return {**chains, **vars(reference), "step_size": np.array(self.step_size or 0.3)}


@dataclass(frozen=True, kw_only=True)
class GPCN(PCN):
    """pCN about the Laplace approximation, of rank at most `max_rank`, at the mode that Newton-CG finds.

    A chain in a tail that the approximation lacks would reject every such step. So, unless the `step_size` is given,
    some steps are those of Rudolf and Sprungk (2018), which take the approximation's shape but not its centre.
    """

    name: ClassVar[str] = "gpcn"
    chains: int = 8
    warmup: int = 200
    draws: int = 100
    max_draws: int = 1500
    thin: int = 8  # a draw is a whole field, and neighbours in a chain are alike
    max_rank: int = 512

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.max_rank < 1:
            raise InputError(f"{self.name} needs a max_rank of at least 1.")

    def start(self, problem: Problem, near: Array | None, generator: np.random.Generator) -> State:
        problem.require(self.name, gradient=True)
        optimum = newton_cg(problem, None if near is None else near.mean(axis=0))
        reference = laplace(problem, optimum.point, generator, max_rank=self.max_rank)
        state = self._about(reference, problem, reference.sample(4 * self.chains, generator), generator)
        return {**state, "stride": np.array(0.3)}

    def step(self, problem: Problem, state: State, generator: np.random.Generator) -> State:
        walks = generator.random(self.chains) < (_WALKS if self.step_size is None else 0)
        proposals, correction = np.empty(state["points"].shape), np.empty(self.chains)
        for chosen, move in ((~walks, _crank_nicolson), (walks, _shaped_walk)):
            proposals[chosen], correction[chosen] = move({**state, "points": state["points"][chosen]}, generator)
        return {**metropolis(problem, state, proposals, correction, generator), "walked": walks}

    def tune(self, state: State, history: Array) -> State:
        if self.step_size is not None:
            return state
        moves = {"step_size": ~state["walked"], "stride": state["walked"]}
        return state | {key: _tuned(state[key], state["accepted"][used], len(history)) for key, used in moves.items()}


def _crank_nicolson(state: State, generator: np.random.Generator) -> tuple[Array, Array]:
    """Proposals that leave the reference Gaussian invariant, and their log corrections."""
    reference = Laplace(state["mode"], state["eigenvalues"], state["eigenvectors"])
    points, size = state["points"], state["step_size"]
    fresh = reference.sample(len(points), generator) - reference.mode
    proposals = reference.mode + np.sqrt(1 - size**2) * (points - reference.mode) + size * fresh
    return proposals, reference.log_density(points) - reference.log_density(proposals)


def _shaped_walk(state: State, generator: np.random.Generator) -> tuple[Array, Array]:
    """√(I - s²C) z + s √C ξ, for the reference's covariance C: it leaves the prior invariant."""
    points, stride, axes = state["points"], state["stride"], state["eigenvectors"]
    noise = generator.standard_normal(points.shape)
    kept, shares = np.sqrt(1 - stride**2), stride / np.sqrt(1 + state["eigenvalues"])
    along = points @ axes.T * (np.sqrt(1 - shares**2) - kept) + noise @ axes.T * (shares - stride)
    proposals = kept * points + stride * noise + along @ axes
    return proposals, ((proposals**2).sum(axis=1) - (points**2).sum(axis=1)) / 2


def _tuned(size: Array, accepted: Array, steps: int) -> Array:
    surplus = accepted.mean() - _ACCEPTANCE if len(accepted) else 0.0
    return np.minimum(1.0, size * np.exp(surplus / np.sqrt(steps)))
