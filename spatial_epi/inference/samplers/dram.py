"""Delayed rejection with adaptive Metropolis (Haario, Laine, Mira and Saksman 2006).

A chain proposes a normal step whose covariance is learnt from the draws. If that is rejected it tries a shorter one,
and accepts it with the probability of Tierney and Mira (1999), which keeps the chain reversible. All chains learn
together, and only in the warm-up. Each point's likelihood is evaluated once, so an unbiased estimate serves as well.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from spatial_epi.arrays import Array
from spatial_epi.errors import InputError
from spatial_epi.inference.problem import Problem
from spatial_epi.inference.samplers.adaptive import recall_stragglers
from spatial_epi.inference.samplers.base import ChainSampler, State

_FIRST_ACCEPTANCE = 0.2  # a little bolder than a plain random walk, since there is a second try
_REFIT_EVERY = 25


@dataclass(frozen=True, kw_only=True)
class DRAM(ChainSampler):
    """Delayed rejection with adaptive Metropolis. The second try is `shrink` times as long as the first."""

    name: ClassVar[str] = "dram"
    warmup: int = 600
    thin: int = 10
    shrink: float = 0.4

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 0 < self.shrink < 1:
            raise InputError(f"{self.name} needs a shrink between 0 and 1, not {self.shrink:g}.")

    def start(self, problem: Problem, near: Array | None, generator: np.random.Generator) -> State:
        """With the proposal's `stride`, the `root` of its covariance, and which chains a second try `rescued`."""
        problem.require(self.name)
        return {
            **self.first_points(problem, near, generator),
            "root": _root(near) if near is not None and len(near) > 10 * problem.size else np.eye(problem.size),
            "stride": np.array(2.38 / np.sqrt(problem.size)),
            "rescued": np.zeros(self.chains, bool),
        }

    def step(self, problem: Problem, state: State, generator: np.random.Generator) -> State:
        here, factor = state["points"], state["stride"] * state["root"].T
        bold, timid = generator.standard_normal((2, *here.shape))
        timid *= self.shrink
        log_uniforms = -generator.standard_exponential((2, len(here)))
        at_here = _log_density(here, state["log_likelihood"])

        # Most first tries fail, so both are solved in one batch.
        tries = np.vstack([here + bold @ factor, here + timid @ factor])
        log_likelihoods = problem.log_likelihood(tries, generator)
        at_first, at_second = np.split(_log_density(tries, log_likelihoods), 2)
        accepted = log_uniforms[0] < at_first - at_here
        # The way back, from the second point, must also propose the first point and reject it.
        back = _log_excess(at_second, at_first) - ((bold - timid) ** 2).sum(axis=1) / 2
        forth = _log_excess(at_here, at_first) - (bold**2).sum(axis=1) / 2
        rescued = ~accepted & (log_uniforms[1] + forth < back)
        taken = np.arange(len(here)) + len(here) * rescued
        points, log_likelihood = tries[taken], log_likelihoods[taken]
        moved = accepted | rescued
        return {
            **state,
            "points": np.where(moved[:, None], points, here),
            "log_likelihood": np.where(moved, log_likelihood, state["log_likelihood"]),
            "accepted": moved,
            "rescued": rescued,
        }

    def tune(self, state: State, history: Array) -> State:
        steps, size = len(history), history.shape[-1]
        first = (state["accepted"] & ~state["rescued"]).mean()
        stride = state["stride"] * np.exp(2 * (first - _FIRST_ACCEPTANCE) / np.sqrt(steps))
        # A noisy likelihood rejects steps however short they are, which must not shrink them to nothing.
        state = {**state, "stride": np.maximum(stride, 0.4 / np.sqrt(size))}
        if steps % _REFIT_EVERY:
            return state
        recent = history[steps // 2 :]
        if steps <= self.warmup // 2:
            state, recent = recall_stragglers(state, recent)
        return {**state, "root": _root(recent.reshape(-1, size))}


def _log_density(points: Array, log_likelihood: Array) -> Array:
    """Of the posterior, up to a constant. A failed solve is impossible."""
    return np.where(np.isnan(log_likelihood), -np.inf, log_likelihood) - (points**2).sum(axis=1) / 2


def _log_excess(origin: Array, proposal: Array) -> Array:
    """log max(0, exp(origin) - exp(proposal)): the density at the origin times the chance of rejecting the proposal."""
    with np.errstate(all="ignore"):
        return np.where(proposal < origin, origin + np.log(-np.expm1(proposal - origin)), -np.inf)


def _root(draws: Array) -> Array:
    """The Cholesky factor of the covariance of draws (count, size), kept at full rank."""
    covariance = np.atleast_2d(np.cov(draws.T))
    return np.linalg.cholesky(covariance + np.diag(1e-8 * np.diag(covariance) + 1e-20))
