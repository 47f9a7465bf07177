"""The default sampler: Metropolis-Hastings in coordinates that the warm-up learns.

The warm-up fits a transport map to all chains' draws, again and again. In the map's reference coordinates a chain
either jumps to a draw from Student's t, all the way or part of it, or takes a random-walk step. The better the map, the
more it jumps. After the warm-up nothing changes, so the chains are Markov chains.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from spatial_epi.arrays import Array
from spatial_epi.inference.problem import Problem
from spatial_epi.inference.samplers.base import ChainSampler, State, metropolis
from spatial_epi.inference.transport import Transport

MOST_COORDINATES = 40
"""Beyond so many, a warm-up has too few draws to learn a map from."""
_FREEDOM = 15  # tails heavier than the posterior's, so that a chain far out can come back
_WALK_ACCEPTANCE = 0.3
_MOST_JUMPS = 0.95
_PARTIAL = 0.4  # the share of jumps that go part of the way
_REFIT_EVERY = 20
_REACH = 10  # with four of its standard deviations, the most that one move may change the log prior


@dataclass(frozen=True, kw_only=True)
class Adaptive(ChainSampler):
    """Needs no gradient and no tuning by hand. It suits up to a few dozen parameters."""

    name: ClassVar[str] = "adaptive"

    def start(self, problem: Problem, near: Array | None, generator: np.random.Generator) -> State:
        problem.require(self.name)
        chains = self.first_points(problem, near, generator)
        return {**chains, **first_moves(first_draws(near, problem.size, generator))}

    def step(self, problem: Problem, state: State, generator: np.random.Generator) -> State:
        return jump_or_walk(problem, state, generator)

    def tune(self, state: State, history: Array) -> State:
        return refitted(tune_moves(state, rate=max(0.05, len(history) ** -0.5)), history, self.warmup)


def first_draws(near: Array | None, size: int, generator: np.random.Generator) -> Array:
    """What the first map is fitted to: the draws `near` the posterior if they are enough, and else the prior's."""
    return near if near is not None and len(near) > 10 * size else generator.standard_normal((10 * size, size))


def refitted(state: State, history: Array, warmup: int) -> State:
    """Now and then, with a map that is fitted anew to the later half of the warm-up's points so far."""
    steps = len(history)
    if steps % _REFIT_EVERY:
        return state
    recent = history[steps // 2 :]
    if steps <= warmup // 2:
        state, recent = recall_stragglers(state, recent)
    return {**state, **vars(Transport.fit(recent.reshape(-1, history.shape[-1])))}


def first_moves(draws: Array) -> State:
    """The part of a state that `jump_or_walk` needs, for a posterior that looks like the draws (count, size)."""
    stride = np.array(1.5 / np.sqrt(draws.shape[1]))
    return {**vars(Transport.fit(draws)), "stride": stride, "jump_acceptance": np.array(0.1)}


def jump_or_walk(problem: Problem, state: State, generator: np.random.Generator) -> State:
    transport = Transport.of(state)
    here = transport.to_reference(state["points"])
    count, size = here.shape
    jumps = generator.random(count) < np.clip(4 * state["jump_acceptance"], 0.1, _MOST_JUMPS)
    normal = generator.standard_normal(here.shape)
    # A partial jump is Crank-Nicolson for Student's t. It frees a chain from a place that the map makes too rare.
    partial = generator.random((count, 1)) < _PARTIAL
    fresh = np.where(partial, generator.uniform(0.5, 0.9, (count, 1)), 1.0)
    squares = partial * (here**2).sum(axis=1, keepdims=True)
    variance = (_FREEDOM + squares) / generator.chisquare(_FREEDOM + partial * size)
    student = np.sqrt(1 - fresh**2) * here + fresh * np.sqrt(variance) * normal
    strides = state["stride"] * np.exp(0.4 * generator.standard_normal((count, 1)))
    there = np.where(jumps[:, None], student, here + strides * normal)

    def log_student(reference: Array) -> Array:
        return -(_FREEDOM + size) / 2 * np.log1p((reference**2).sum(axis=1) / _FREEDOM)

    correction = np.where(jumps, log_student(here) - log_student(there), 0.0)
    proposals = transport.from_reference(there)
    # Far out in the prior a model is stiff or meaningless, so such a move is refused, and the row is solved where it
    # stands. The rule is the same both ways, so the chain stays reversible.
    usual = np.sqrt(size / 2 + ((transport.centre @ transport.axes * transport.scales) ** 2).sum())
    wild = np.abs((proposals**2).sum(axis=1) - (state["points"] ** 2).sum(axis=1)) / 2 > _REACH + 4 * usual
    proposals[wild], correction[wild] = state["points"][wild], -np.inf
    return {**metropolis(problem, state, proposals, correction, generator), "jumped": jumps}


def tune_moves(state: State, rate: float) -> State:
    """Learn from the last step how far to walk and how often to jump; `rate` is its weight, up to 1."""
    accepted, jumped = state["accepted"], state["jumped"]
    stride, jump_acceptance = state["stride"], state["jump_acceptance"]
    if not jumped.all():
        stride = stride * np.exp(2 * rate * (accepted[~jumped].mean() - _WALK_ACCEPTANCE))
    if jumped.any():
        jump_acceptance = jump_acceptance + rate * (accepted[jumped].mean() - jump_acceptance)
    return {**state, "stride": stride, "jump_acceptance": jump_acceptance}


def recall_stragglers(state: State, recent: Array) -> tuple[State, Array]:
    """Move chains that are far less probable than the rest to where others are, and forget their recent draws.

    The margin is well beyond the spread of the log density within one mode, so comparable modes all keep their chains.
    """
    log_density = state["log_likelihood"] - (state["points"] ** 2).sum(axis=1) / 2
    size = state["points"].shape[1]
    behind = log_density < np.median(log_density) - 10 - 3 * np.sqrt(size)
    source = np.arange(len(behind))
    source[behind] = np.argsort(-log_density)[: behind.sum()]
    moved = {key: state[key][source] for key in ("points", "log_likelihood")}
    return {**state, **moved}, recent[:, ~behind]
