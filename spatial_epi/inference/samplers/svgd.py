"""Stein variational gradient descent (Liu and Wang, 2016): particles climb the posterior and repel one another."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from spatial_epi.arrays import Array
from spatial_epi.errors import InputError
from spatial_epi.inference.posterior import Posterior
from spatial_epi.inference.problem import Problem
from spatial_epi.inference.samplers.base import ParticleSampler, State
from spatial_epi.inference.stein import LONGEST_STEP, Cloud, paced

PARTICLES_PER_DIRECTION = 4
"""The fewest with which a covariance is estimated."""

_MOST_IMBALANCE = 0.25


@dataclass(frozen=True, kw_only=True)
class SVGD(ParticleSampler):
    """Moves `particles` for `iterations`, or until their mean move is below `tolerance` times their spread.

    It needs gradients. Beyond a few dimensions the particles bunch together and understate the variance: use psvgd.
    """

    name: ClassVar[str] = "svgd"
    _remedy: ClassVar[str] = "Use psvgd, or raise particles and iterations."
    particles: int = 500
    iterations: int = 300
    tolerance: float = 1e-4

    def __post_init__(self) -> None:
        if self.particles < 8 or self.iterations < 1 or not self.tolerance >= 0:
            raise InputError(f"{self.name} needs at least 8 particles, 1 iteration and a tolerance of 0.")

    def start(self, problem: Problem, near: Array | None, generator: np.random.Generator) -> State:
        problem.require(self.name, gradient=True)
        points, gradients = np.empty((2, self.particles, problem.size))
        log_likelihood, lacking = np.empty(self.particles), np.ones(self.particles, bool)
        # Particles that coincide would never part, so draws that chains repeated are used once.
        spare = np.empty((0, problem.size)) if near is None else generator.permutation(np.unique(near, axis=0))
        for _ in range(50):
            count = int(lacking.sum())
            fresh = generator.standard_normal((max(count - len(spare), 0), problem.size))
            if near is not None:
                fresh = generator.choice(near, len(fresh)) + fresh * (0.1 * near.std(axis=0) + 1e-6)
            points[lacking], spare = np.vstack([spare[:count], fresh]), spare[count:]
            log_likelihood[lacking], gradients[lacking] = problem.gradient(points[lacking])
            if not (lacking := ~_usable(log_likelihood, gradients)).any():
                break
        else:
            raise self.nowhere_to_start()
        return {
            "points": points,
            "log_likelihood": log_likelihood,
            "gradients": gradients,
            "velocity": np.zeros_like(points),
            "steps": np.full((self.particles, 1), LONGEST_STEP),
            "iteration": np.array(0),
            "move": np.array(np.inf),
        }

    def step(self, problem: Problem, state: State, generator: np.random.Generator) -> State:
        state = accelerated(state, self._cloud(state), linear=False)
        return moved(problem, state, state["velocity"])

    def completion(self, state: State) -> float:
        return 1.0 if state["move"] < self.tolerance else float(state["iteration"] / self.iterations)

    def posterior(self, problem: Problem, state: State) -> Posterior:
        imbalance = self._cloud(state).imbalance
        warning = (
            f"After {state['iteration']} iterations the particles' mean or variance is still off by about "
            f"{imbalance:.0%} in some direction. Do not rely on their intervals. {self._remedy}"
        )
        figures = {"approximate": True, "iterations": int(state["iteration"]), "imbalance": imbalance}
        return Posterior(state["points"][None], self.name, figures, {}, (warning,) * (imbalance > _MOST_IMBALANCE))

    def _cloud(self, state: State) -> Cloud:
        points = state["points"]
        few = len(points) < PARTICLES_PER_DIRECTION * points.shape[1]
        return Cloud.of(points, state["gradients"] - points, diagonal=few)


def accelerated(state: State, cloud: Cloud, *, linear: bool) -> State:
    """The state with the next moves as its `velocity`, in the coordinates that the cloud was made from."""
    moves, steps = paced(cloud.direction(linear=linear), cloud.whiten(state["velocity"]), state["steps"])
    move = np.sqrt((moves**2).mean(axis=1)).mean()
    return {**state, "velocity": cloud.colour(moves), "steps": steps, "move": np.array(move)}


def moved(problem: Problem, state: State, moves: Array) -> State:
    """The state after the moves. A particle whose solve fails stays where it was."""
    found = {"points": state["points"] + moves}
    found["log_likelihood"], found["gradients"] = problem.gradient(found["points"])
    failed = ~_usable(found["log_likelihood"], found["gradients"])
    for key, array in found.items():
        array[failed] = state[key][failed]
    return {**state, **found, "iteration": state["iteration"] + 1}


def _usable(log_likelihood: Array, gradients: Array) -> Array:
    return np.isfinite(log_likelihood) & np.isfinite(gradients).all(axis=1)
