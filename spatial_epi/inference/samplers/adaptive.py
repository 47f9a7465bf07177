"""The default sampler: Metropolis-Hastings in coordinates that the warm-up learns.

The warm-up fits a transport map to all chains' draws, again and again. In the map's reference coordinates a chain
either jumps to a draw from Student's t, all the way or part of it, or takes a random-walk step. The better the map, the
more it jumps.

The warm-up also fits a polynomial to the log densities that it has met. A full jump then goes to one of many draws,
chosen by that surrogate as in multiple-try Metropolis (Liu, Liang and Wong 2000), and only that one is solved. A chain
walks more often where such jumps seldom land. The warm-up ends early once the chains are at rest and most jumps are
accepted. After it nothing changes, so the chains are Markov chains, and exact however poor the surrogate is.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from spatial_epi.arrays import Array
from spatial_epi.inference.problem import Problem
from spatial_epi.inference.samplers.base import ChainSampler, State, metropolis
from spatial_epi.inference.samplers.guided import FREEDOM, Guide, log_student
from spatial_epi.inference.surrogate import fit_polynomial, is_near_peak
from spatial_epi.inference.transport import Transport

MOST_COORDINATES = 40
"""Beyond so many, a warm-up has too few draws to learn a map from."""
_FREEDOM = 15  # tails heavier than the posterior's, so that a chain far out can come back
_WALK_ACCEPTANCE = 0.3
_MOST_JUMPS = 0.95
_PARTIAL = 0.4  # the share of jumps that go part of the way
_REFIT_EVERY = 20
_LEAST_WARMUP = 0.2  # the share of the warm-up that is always done
_GOOD_ACCEPTANCE = 0.75
_REMEMBERED = 2500
_GUIDED_PARTIAL = 0.15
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
        state = _remembered(tune_moves(state, rate=max(0.05, len(history) ** -0.5)))
        if len(history) % _REFIT_EVERY:
            return state
        return _with_surrogate(refitted(state, history, self.warmup))

    def is_tuned(self, state: State, history: Array) -> bool:
        steps = len(history)
        if steps % _REFIT_EVERY or steps < max(_LEAST_WARMUP * self.warmup, 2 * _REFIT_EVERY):
            return False
        earlier, later = (part.reshape(-1, history.shape[-1]) for part in np.array_split(history[steps // 2 :], 2))
        guided = len(state["surrogate"]) > 0 and state["jump_acceptance"] > _GOOD_ACCEPTANCE
        return bool(guided) and _alike(Transport.of(state), earlier, later)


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
    guide = Guide(state["surrogate"], state["level"]) if len(state.get("surrogate", ())) else None
    freedom, partial_share = (FREEDOM, _GUIDED_PARTIAL) if guide else (_FREEDOM, _PARTIAL)

    def jump_chance(reference: Array, points: Array, log_likelihood: Array) -> Array:
        usual = np.clip(4 * state["jump_acceptance"], 0.1, _MOST_JUMPS)
        return usual * (1 - guide.walks(reference, _log_density(points, log_likelihood))) if guide else usual

    chance = jump_chance(here, state["points"], state["log_likelihood"])
    jumps = generator.random(count) < chance
    normal = generator.standard_normal(here.shape)
    # A partial jump is Crank-Nicolson for Student's t. It frees a chain from a place that the map makes too rare.
    partial = generator.random((count, 1)) < partial_share
    fresh = np.where(partial, generator.uniform(0.5, 0.9, (count, 1)), 1.0)
    squares = partial * (here**2).sum(axis=1, keepdims=True)
    variance = (freedom + squares) / generator.chisquare(freedom + partial * size)
    student = np.sqrt(1 - fresh**2) * here + fresh * np.sqrt(variance) * normal
    strides = state["stride"] * np.exp(0.4 * generator.standard_normal((count, 1)))
    there = np.where(jumps[:, None], student, here + strides * normal)
    correction = np.where(jumps, log_student(here, freedom) - log_student(there, freedom), 0.0)
    if guide:
        full = jumps & ~partial[:, 0]
        there[full], correction[full] = guide.jumps(here[full], generator)
    proposals = transport.from_reference(there)
    # Far out in the prior a model is stiff or meaningless, so such a move is refused, and the row is solved where it
    # stands. The rule is the same both ways, so the chain stays reversible.
    usual = np.sqrt(size / 2 + ((transport.centre @ transport.axes * transport.scales) ** 2).sum())
    wild = np.abs((proposals**2).sum(axis=1) - (state["points"] ** 2).sum(axis=1)) / 2 > _REACH + 4 * usual
    proposals[wild], correction[wild] = state["points"][wild], -np.inf

    def corrected(log_likelihood: Array) -> Array:
        """The way back must be by the same kind of move."""
        back = jump_chance(there, proposals, log_likelihood)
        return correction + np.log(np.where(jumps, back / chance, (1 - back) / (1 - chance)))

    return {**metropolis(problem, state, proposals, corrected, generator), "jumped": jumps}


def _log_density(points: Array, log_likelihood: Array) -> Array:
    return log_likelihood - (points**2).sum(axis=1) / 2


def _remembered(state: State) -> State:
    """With the last proposals among those that have been `met`: rows of a point and its log density."""
    points, log_likelihood = state["proposals"], state["proposed_log_likelihood"]
    met = np.column_stack([points, _log_density(points, log_likelihood)])
    met = np.vstack([state.get("met", met[:0]), met])
    return {**state, "met": met[is_near_peak(met[:, -1], points.shape[1])][-_REMEMBERED:]}


def _with_surrogate(state: State) -> State:
    """Of the log density in the map's coordinates. It is empty if that cannot be predicted, as a noisy one cannot."""
    reference, log_density = Transport.of(state).to_reference(state["met"][:, :-1]), state["met"][:, -1]
    chains = Transport.of(state).to_reference(state["points"])
    level = np.median(_log_density(state["points"], state["log_likelihood"]) - log_student(chains))
    return {**state, "surrogate": fit_polynomial(reference, log_density), "level": np.array(level)}


def _alike(transport: Transport, earlier: Array, later: Array) -> bool:
    """Whether two sets of draws have about the same centre and spread along each of the map's axes."""
    first, second = transport.to_reference(earlier), transport.to_reference(later)
    shift, spreads = np.abs(first.mean(axis=0) - second.mean(axis=0)), np.array([first.std(axis=0), second.std(axis=0)])
    return bool(shift.max() < 0.3 and (spreads.max(axis=0) < 1.25 * spreads.min(axis=0)).all())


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
    log_density = _log_density(state["points"], state["log_likelihood"])
    size = state["points"].shape[1]
    behind = log_density < np.median(log_density) - 10 - 3 * np.sqrt(size)
    source = np.arange(len(behind))
    source[behind] = np.argsort(-log_density)[: behind.sum()]
    moved = {key: state[key][source] for key in ("points", "log_likelihood")}
    return {**state, **moved}, recent[:, ~behind]
