"""Draws from the Laplace approximation itself: quick in any dimension, and exact only for a linear Gaussian problem."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np

from spatial_epi.arrays import Array
from spatial_epi.errors import InputError, suggest
from spatial_epi.inference.laplace import laplace
from spatial_epi.inference.minimiser import Optimum
from spatial_epi.inference.optimisation import lbfgs, newton_cg
from spatial_epi.inference.posterior import Posterior
from spatial_epi.inference.problem import Problem
from spatial_epi.inference.samplers.base import ParticleSampler, State

_OPTIMISERS: dict[str, Callable[[Problem, Array | None], Optimum]] = {"newton-cg": newton_cg, "l-bfgs-b": lbfgs}


@dataclass(frozen=True, kw_only=True)
class LaplaceDraws(ParticleSampler):
    """Finds the mode with the `optimiser`, then makes `particles` draws from an approximation of rank `max_rank`."""

    name: ClassVar[str] = "laplace"
    particles: int = 400
    max_rank: int = 512
    optimiser: Literal["newton-cg", "l-bfgs-b"] = "newton-cg"

    def __post_init__(self) -> None:
        if self.particles < 2 or self.max_rank < 1:
            raise InputError(f"{self.name} needs at least 2 particles and a max_rank of at least 1.")
        if self.optimiser not in _OPTIMISERS:
            raise InputError(f"There is no optimiser {self.optimiser!r}. {suggest(self.optimiser, _OPTIMISERS)}")

    def start(self, problem: Problem, near: Array | None, generator: np.random.Generator) -> State:
        problem.require(self.name, gradient=True)
        optimum = _OPTIMISERS[self.optimiser](problem, None if near is None else near.mean(axis=0))
        return {key: np.asarray(value) for key, value in vars(optimum).items()}

    def step(self, problem: Problem, state: State, generator: np.random.Generator) -> State:
        found = laplace(problem, state["point"], generator, max_rank=self.max_rank)
        points = found.sample(self.particles, generator)
        return {**state, "points": points, "eigenvalues": found.eigenvalues, "truncated": np.array(found.truncated)}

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
        arrays = {"mode": state["point"], "eigenvalues": state["eigenvalues"]}
        return Posterior(state["points"][None], self.name, figures, arrays, tuple(warnings))
