"""Split Hamiltonian Monte Carlo (Shahbaba et al. 2014), with the Laplace approximation's covariance as inverse mass.

The motion under that normal distribution is a rotation, and is integrated exactly. Only what it misses is left to the
kicks, so the step need not shrink as a mesh is refined. All chains take the same number of steps, and so share the
engine's vector lanes.
"""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import Any, ClassVar

import numpy as np

from spatial_epi.arrays import Array, Named
from spatial_epi.errors import InputError
from spatial_epi.inference.approximation import approximate
from spatial_epi.inference.problem import Problem
from spatial_epi.inference.samplers.base import ChainSampler, State
from spatial_epi.inference.whitening import Whitening

_QUARTER_TURN = np.pi / 2  # after which a draw from a normal distribution is independent of the last
_FIRST_STEP = 0.2
_DIVERGENT_ENERGY = 1000.0
_WILD = 6.0  # standard deviations of the prior, by which a path may change its farthest coordinate
_TOLERATED = 0.005  # the share of paths that may diverge without a warning


@dataclass(frozen=True, kw_only=True)
class HMC(ChainSampler):
    """The warm-up tunes the step for an `acceptance` rate. A path has at most `max_steps`, each of them a gradient."""

    name: ClassVar[str] = "hmc"
    traced: ClassVar[tuple[str, ...]] = (*ChainSampler.traced, "diverging", "n_steps")
    chains: int = 8
    warmup: int = 50
    draws: int = 150
    max_draws: int = 1500
    max_rank: int = 768
    acceptance: float = 0.85
    max_steps: int = 64

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.max_rank < 1 or self.max_steps < 1 or not 0 < self.acceptance < 1:
            raise InputError(f"{self.name} needs a max_rank and max_steps of at least 1, and an acceptance below 1.")

    def start(self, problem: Problem, near: Array | None, generator: np.random.Generator) -> State:
        problem.require(self.name, gradient=True)
        first = None if near is None else near.mean(axis=0)
        whitening = approximate(problem, first, generator, max_rank=self.max_rank, rough=True).whitening
        # The approximation's own draws can lie far off a curved ridge, from where no path is accepted.
        offsets = whitening.colour(generator.standard_normal((4 * self.chains, problem.size)) / 2)
        points = self.first_points(problem, whitening.locate(problem, offsets).points, generator)["points"]
        chains = _evaluated(problem, whitening, whitening.offsets(problem, points), points)
        return {**vars(whitening), **chains, "step_size": np.array(_FIRST_STEP), "mean": np.zeros(problem.size)}

    def step(self, problem: Problem, state: State, generator: np.random.Generator) -> State:
        whitening = _whitening(state)
        length = _QUARTER_TURN * generator.uniform(0.8, 1.6)  # hyperparameters turn more slowly
        steps = int(np.clip(length / state["step_size"] + generator.random(), 1, self.max_steps))
        angles = min(float(state["step_size"]), length) * generator.uniform(0.8, 1.2, (self.chains, 1))
        momentum = generator.standard_normal(state["points"].shape)
        with np.errstate(all="ignore"):
            end, velocity, lost = _path(problem, whitening, state, whitening.colour(momentum), angles, steps)
            error = _energy(end, whitening.whiten(velocity)) - _energy(state, momentum)
        diverging = lost | ~(error < _DIVERGENT_ENERGY)
        chance = np.exp(-np.where(diverging, np.inf, np.maximum(error, 0)))
        accepted = generator.random(self.chains) < chance
        moved = {key: np.where(accepted, new.T, state[key].T).T for key, new in end.items()}
        counts = np.full(self.chains, steps)
        return {**state, **moved, "accepted": accepted, "chance": chance, "diverging": diverging, "n_steps": counts}

    def tune(self, state: State, history: Array) -> State:
        """The step; and twice, the rotation's centre and the hyperparameters' covariance."""
        steps, surplus = len(history), state["chance"].mean() - self.acceptance
        size = np.minimum(state["step_size"] * np.exp(2 * surplus / np.sqrt(3 + steps)), _QUARTER_TURN)
        # The gradient has a mean of zero, and cancels the offsets' scatter as far as the posterior is normal.
        centres = state["offsets"] + _whitening(state).covariance(state["gradient"])
        mean = state["mean"] + (centres.mean(axis=0) - state["mean"]) * min(1, 3 / steps)
        state = {**state, "step_size": size, "mean": mean}
        if steps < 10 or steps not in (self.warmup // 3, 3 * self.warmup // 4):
            return state
        recent = history[steps // 3 :, :, state["held"]].reshape((steps - steps // 3) * self.chains, -1)
        recentred = {"mode": state["mode"] + mean, "offsets": state["offsets"] - mean, "mean": 0 * mean}
        return {**state, **recentred, "root": _revised(state["root"], recent)}

    def diagnostics(self, state: State, kept: Named) -> tuple[dict[str, Any], list[str]]:
        divergences, paths = int(kept["diverging"].sum()), kept["diverging"].size
        figures = {
            "divergences": divergences,
            "step_size": float(state["step_size"]),
            "steps_per_draw": float(kept["n_steps"].mean()),
            "informed_directions": int((state["eigenvalues"] > 1).sum()),
        }
        warning = (
            f"{divergences:,} of {paths:,} paths diverged, so the chains may miss a part of the posterior. "
            "Raise acceptance, or narrow the priors."
        )
        return figures, [warning] if divergences > _TOLERATED * paths else []


def _whitening(state: State) -> Whitening:
    return Whitening(*(state[field.name] for field in fields(Whitening)))


def _evaluated(problem: Problem, whitening: Whitening, offsets: Array, points: Array) -> State:
    log_likelihood, score = problem.gradient(points)
    here = whitening.locate(problem, offsets)
    densities = {"log_prior": here.log_prior, "log_likelihood": log_likelihood}
    return {"offsets": offsets, "points": points, "gradient": here.pull(score), **densities}


def _energy(state: State, momentum: Array) -> Array:
    return (momentum**2).sum(axis=1) / 2 - state["log_prior"] - state["log_likelihood"]


def _path(
    problem: Problem, whitening: Whitening, start: State, velocity: Array, angles: Array, steps: int
) -> tuple[State, Array, Array]:
    """Each chain's end, its velocity there, and whether it was lost on the way.

    Far out in the prior a model is stiff or meaningless, so a chain that runs there is lost, and is solved where it
    started. The rule is the same both ways along a path, so the chain stays reversible.
    """
    offsets, gradient, cosines, sines = start["offsets"], start["gradient"], np.cos(angles), np.sin(angles)
    least = most = np.abs(start["points"]).max(axis=1)
    for step in range(steps):
        velocity = velocity + (angles if step else angles / 2) * (whitening.covariance(gradient) + offsets)
        offsets, velocity = cosines * offsets + sines * velocity, cosines * velocity - sines * offsets
        here = whitening.locate(problem, offsets)
        farthest = np.abs(here.points).max(axis=1)
        least, most = np.minimum(least, farthest), np.maximum(most, farthest)
        lost = ~(most - least < _WILD)
        points = np.where(lost[:, None], start["points"], here.points)
        if step < steps - 1:
            gradient = here.pull(problem.score(points))
    end = _evaluated(problem, whitening, offsets, points)
    return end, velocity + angles / 2 * (whitening.covariance(end["gradient"]) + offsets), lost


def _revised(root: Array, draws: Array) -> Array:
    """The root of the covariance of some draws, drawn towards an earlier one as far as they are few."""
    offsets, weight = draws - draws.mean(axis=0), 10 + 5 * len(root)
    return np.linalg.cholesky((offsets.T @ offsets + weight * root @ root.T) / (len(draws) + weight))
