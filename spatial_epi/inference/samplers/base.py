"""What the runner asks of a sampler.

A state is a dict of arrays, so that any sampler can be checkpointed. A sampler keeps nothing itself and changes no
array in place: all that it learns is in the state that it returns.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from spatial_epi.arrays import Array, Named
from spatial_epi.errors import InputError
from spatial_epi.inference.posterior import MIN_ESS, Posterior
from spatial_epi.inference.problem import Problem

State = dict[str, Array]
Correction = Array | float | Callable[[Array], Array]
"""It may depend on the proposals' log likelihood."""


@dataclass(frozen=True, kw_only=True)
class Sampler(ABC):
    name: ClassVar[str]
    """As a study file spells it."""

    @abstractmethod
    def start(self, problem: Problem, near: Array | None, generator: np.random.Generator) -> State:
        """The first state. `near` (points, size), if given, are draws thought to lie near the posterior."""

    @abstractmethod
    def step(self, problem: Problem, state: State, generator: np.random.Generator) -> State: ...

    def nowhere_to_start(self) -> InputError:
        return InputError(
            f"{self.name} found nowhere to start: the solves fail, or the data are impossible, all over the prior. "
            "Check the priors' units, and that the noise is above zero for every datum."
        )


@dataclass(frozen=True, kw_only=True)
class ChainSampler(Sampler):
    """Markov chains, stepped together. A state has `points` (chains, size), `log_likelihood` and `accepted` (chains,).

    After at most `warmup` steps, every `thin`-th step is kept until there are `draws` for each chain. The run then
    goes on, up to `max_draws`, while R-hat is above 1.01 or an effective sample size is below `target_ess`.
    """

    traced: ClassVar[tuple[str, ...]] = ("points", "log_likelihood", "accepted")
    """The parts of a state that are kept for each draw."""
    chains: int = 16
    warmup: int = 400
    draws: int = 300
    max_draws: int = 4000
    target_ess: float = MIN_ESS
    thin: int = 1

    def __post_init__(self) -> None:
        if self.chains < 2 or self.draws < 8 or self.warmup < 0 or self.thin < 1:
            raise InputError(f"{self.name} needs at least 2 chains, 8 draws, a warmup of 0 and a thin of 1.")

    def tune(self, state: State, history: Array) -> State:
        """Called after each step of the warm-up, with the points so far (steps, chains, size)."""
        return state

    def is_tuned(self, state: State, history: Array) -> bool:
        """Whether the rest of the warm-up would teach it nothing, and so can be left out."""
        return False

    def diagnostics(self, state: State, kept: Named) -> tuple[dict[str, Any], list[str]]:
        """Its own figures and warnings, from the last state and from what was `traced` (chains, draws, ...)."""
        return {}, []

    def first_points(self, problem: Problem, near: Array | None, generator: np.random.Generator) -> State:
        """Chains at points from `near`, or else from the prior, where the data are possible."""
        points, log_likelihood = np.empty((self.chains, problem.size)), np.full(self.chains, -np.inf)
        for _ in range(50):
            lacking = ~np.isfinite(log_likelihood)
            if not lacking.any():
                return {"points": points, "log_likelihood": log_likelihood, "accepted": np.zeros(self.chains, bool)}
            count = int(lacking.sum())
            if near is None:
                points[lacking] = generator.standard_normal((count, problem.size))
            else:
                points[lacking] = generator.choice(near, count, replace=len(near) < count)
            log_likelihood[lacking] = problem.log_likelihood(points[lacking], generator)
        raise self.nowhere_to_start()


@dataclass(frozen=True, kw_only=True)
class ParticleSampler(Sampler):
    """A population that is moved to the posterior; the last state is the result."""

    @abstractmethod
    def completion(self, state: State) -> float:
        """How much of the work is done, from 0 to 1. The run ends at 1."""

    @abstractmethod
    def posterior(self, problem: Problem, state: State) -> Posterior: ...


def metropolis(
    problem: Problem, state: State, proposals: Array, log_correction: Correction, generator: np.random.Generator
) -> State:
    """Accept or reject a proposal for each chain, given log q(current | proposal) - log q(proposal | current).

    A chain that stays keeps its likelihood, so a noisy but unbiased estimate still gives the exact posterior. If the
    state has a `temperature`, the likelihood is raised to that power.
    """
    log_likelihood = problem.log_likelihood(proposals, generator)
    if callable(log_correction):
        log_correction = log_correction(log_likelihood)
    log_prior_ratio = ((state["points"] ** 2).sum(axis=1) - (proposals**2).sum(axis=1)) / 2
    with np.errstate(invalid="ignore"):
        gain = state.get("temperature", 1.0) * (log_likelihood - state["log_likelihood"])
    accepted = -generator.standard_exponential(len(proposals)) < gain + log_prior_ratio + log_correction
    return {
        **state,
        "points": np.where(accepted[:, None], proposals, state["points"]),
        "log_likelihood": np.where(accepted, log_likelihood, state["log_likelihood"]),
        "accepted": accepted,
        "proposals": proposals,
        "proposed_log_likelihood": log_likelihood,
    }
