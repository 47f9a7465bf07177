"""Tempered sequential Monte Carlo (transitional MCMC), which gives the evidence as well as the posterior.

The likelihood's power, the temperature, rises from 0 to 1 in steps as long as the weights allow. At each temperature a
few particles are drawn by weight and run as Markov chains, and every state that they visit joins the next population:
the waste-free scheme of Dau and Chopin (2022). The chains' scatter gives the error of the evidence.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import scipy
from scipy.special import logsumexp

from spatial_epi.arrays import Array
from spatial_epi.errors import InputError
from spatial_epi.inference.posterior import Posterior
from spatial_epi.inference.problem import Problem
from spatial_epi.inference.samplers.adaptive import first_moves, jump_or_walk, tune_moves
from spatial_epi.inference.samplers.base import ParticleSampler, State
from spatial_epi.inference.transport import Transport

_MEMORY = 0.3  # the correlation with its start at which a chain has gone far enough
_MOST_MEMORY = 0.7


@dataclass(frozen=True, kw_only=True)
class SMC(ParticleSampler):
    """Each temperature costs `particles` solves, in batches of `chains`, and keeps `ess_share` of the effective sample.

    Chains that still remember where they began run on, to at most `max_stretch` times that cost. Four times the
    particles halve the error of the log evidence.
    """

    name: ClassVar[str] = "smc"
    particles: int = 768
    chains: int = 48
    ess_share: float = 0.5
    max_stretch: int = 3

    def __post_init__(self) -> None:
        if self.chains < 8 or self.particles < 2 * self.chains or not 0 < self.ess_share < 1 or self.max_stretch < 1:
            raise InputError(
                f"{self.name} needs at least 8 chains, twice as many particles as chains, "
                "an ess_share between 0 and 1 and a max_stretch of at least 1."
            )

    def start(self, problem: Problem, near: Array | None, generator: np.random.Generator) -> State:
        """Draws from the prior, whatever is `near`: the evidence is measured from there.

        The `population` is (length, chains, size), and the prior's draws are chains of length one.
        """
        problem.require(self.name)
        points = generator.standard_normal((self.particles, problem.size))
        log_likelihood = problem.log_likelihood(points, generator)
        possible = np.isfinite(log_likelihood)
        if possible.sum() < 4:
            raise self.nowhere_to_start()
        return {
            **first_moves(points),
            "population": points[None],
            "log_likelihoods": np.where(possible, log_likelihood, -np.inf)[None],
            "temperatures": np.zeros(1),
            "log_evidence": np.array(0.0),
            "variance": np.array(0.0),
            "memories": np.empty(0),
        }

    def step(self, problem: Problem, state: State, generator: np.random.Generator) -> State:
        """Go to the next temperature."""
        before, log_likelihoods = state["temperatures"][-1], state["log_likelihoods"]
        rise = _rise(log_likelihoods[np.isfinite(log_likelihoods)], 1 - before, self.ess_share)
        temperature = 1.0 if rise == 1 - before else before + rise
        log_gain = logsumexp(rise * log_likelihoods) - np.log(log_likelihoods.size)
        weights = np.exp(rise * log_likelihoods - log_gain)  # their mean is 1
        by_chain = weights.mean(axis=0)

        points = state["population"].reshape(-1, problem.size)
        starts = _resample(weights.ravel(), self.chains, generator)
        chains = {
            **vars(Transport.fit(points[_resample(weights.ravel(), len(points), generator)])),
            "stride": state["stride"],
            "jump_acceptance": state["jump_acceptance"],
            "temperature": np.array(temperature),
            "points": points[starts],
            "log_likelihood": log_likelihoods.ravel()[starts],
        }
        visited = self._run(problem, chains, generator)
        return {
            "stride": visited[-1]["stride"],
            "jump_acceptance": visited[-1]["jump_acceptance"],
            "population": np.stack([each["points"] for each in visited]),
            "log_likelihoods": np.stack([each["log_likelihood"] for each in visited]),
            "temperatures": np.append(state["temperatures"], temperature),
            "log_evidence": state["log_evidence"] + log_gain,
            "variance": state["variance"] + by_chain.var(ddof=1) / len(by_chain),
            "memories": np.append(state["memories"], _memory(visited[0], visited[-1])),
        }

    def completion(self, state: State) -> float:
        """Temperatures rise about geometrically, so the work done goes with their logarithm."""
        temperatures = state["temperatures"]
        if temperatures[-1] == 1 or len(temperatures) == 1:
            return float(temperatures[-1])
        return min(0.99, float(1 - np.log(temperatures[-1]) / np.log(temperatures[1])))

    def posterior(self, problem: Problem, state: State) -> Posterior:
        memory = float(state["memories"].max())
        figures = {
            "log_evidence": float(state["log_evidence"]),
            "log_evidence_error": float(np.sqrt(state["variance"])),
            "temperatures": len(state["memories"]),
            "converged": memory <= _MOST_MEMORY,
        }
        warning = (
            f"The particles moved too little (a correlation of {memory:.2f} with where they began), so the evidence "
            "is less certain than its error says. Raise particles or max_stretch."
        )
        arrays = {"temperatures": state["temperatures"], "log_likelihood": state["log_likelihoods"].T.reshape(1, -1)}
        points = np.swapaxes(state["population"], 0, 1).reshape(1, -1, problem.size)
        return Posterior(points, self.name, figures, arrays, () if figures["converged"] else (warning,))

    def _run(self, problem: Problem, chains: State, generator: np.random.Generator) -> list[State]:
        """The chains' states, from the first to the last."""
        visited, length = [chains], -(-self.particles // self.chains)
        while len(visited) < length or (
            len(visited) < self.max_stretch * length and _memory(chains, visited[-1]) > _MEMORY
        ):
            visited.append(tune_moves(jump_or_walk(problem, visited[-1], generator), rate=0.2))
        return visited


def _rise(log_likelihoods: Array, most: float, ess_share: float) -> float:
    """The rise in temperature, up to `most`, whose weights leave that share of the effective sample size."""
    below_best = log_likelihoods - log_likelihoods.max()

    def surplus(log_rise: float) -> float:
        weights = np.exp(np.exp(log_rise) * below_best)
        return float(weights.mean() ** 2 / (weights**2).mean() - ess_share)

    if surplus(np.log(most)) >= 0:
        return most
    return float(np.exp(scipy.optimize.brentq(surplus, -40 - np.log(-below_best.min()), np.log(most), xtol=1e-3)))


def _resample(weights: Array, count: int, generator: np.random.Generator) -> Array:
    """Systematic resampling: `count` positions, each as often as its weight asks, to within one."""
    cumulative = np.cumsum(weights)
    return np.searchsorted(cumulative, (1 - generator.random() + np.arange(count)) / count * cumulative[-1])


def _memory(first: State, last: State) -> float:
    """The correlation, over chains, between two states: of the coordinates on average."""
    before, after = (state["points"] - state["points"].mean(axis=0) for state in (first, last))
    scale = np.sqrt((before**2).sum(axis=0) * (after**2).sum(axis=0))
    return float(np.divide((before * after).sum(axis=0), scale, out=np.ones(len(scale)), where=scale > 0).mean())
