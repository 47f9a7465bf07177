"""Adaptive projected SVGD: Algorithms 5.1 and 5.2 of Chen, Wu and Ghattas (2020).

Particles move only in the directions that the data inform, and keep their draws from the prior in all others. Where
the prior is N(0, I), those directions are plain eigenvectors of the mean outer product of the likelihood's gradients.

The kernel differs from the paper's in two ways. Its metric is the particles' own precision, which Λ + I approaches only
once they have arrived. And it has a linear term, which makes the mean and covariance exact for a normal posterior (Liu
and Wang, 2018); the Gaussian term alone loses variance as the rank grows.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from spatial_epi.arrays import Array
from spatial_epi.errors import InputError
from spatial_epi.inference.posterior import Posterior
from spatial_epi.inference.problem import Problem
from spatial_epi.inference.samplers.base import State
from spatial_epi.inference.samplers.svgd import PARTICLES_PER_DIRECTION, SVGD, accelerated, moved
from spatial_epi.inference.stein import Cloud


@dataclass(frozen=True, kw_only=True)
class ProjectedSVGD(SVGD):
    """SVGD in the directions whose eigenvalues are at least `threshold`, found anew `rebuild_every` few iterations.

    It needs gradients, and suits thousands of parameters if the data inform at most a quarter as many directions as
    there are `particles`. It runs for `iterations`, or until the mean move is below `tolerance` times the spread.
    """

    name: ClassVar[str] = "psvgd"
    _remedy: ClassVar[str] = "Raise iterations."
    iterations: int = 100
    rebuild_every: int = 10
    threshold: float = 0.01

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.rebuild_every < 1 or not self.threshold > 0:
            raise InputError(f"{self.name} needs a rebuild_every of at least 1 and a threshold above 0.")

    def start(self, problem: Problem, near: Array | None, generator: np.random.Generator) -> State:
        state = super().start(problem, None, generator)
        spectra = np.empty((0, min(self.particles, problem.size)))
        return {**state, "eigenvalues": spectra, "rebuilt": np.empty(0, int), "ranks": np.empty(0, int)}

    def step(self, problem: Problem, state: State, generator: np.random.Generator) -> State:
        if state["iteration"] % self.rebuild_every == 0 or state["move"] < self.tolerance:
            state = self._rebuild(state)
        state = accelerated(state, self._cloud(state), linear=True)
        return moved(problem, state, state["velocity"] @ state["basis"])

    def completion(self, state: State) -> float:
        fresh = state["iteration"] - 1 in state["rebuilt"]
        return 1.0 if fresh and state["move"] < self.tolerance else float(state["iteration"] / self.iterations)

    def posterior(self, problem: Problem, state: State) -> Posterior:
        posterior, rank = super().posterior(problem, state), len(state["basis"])
        eigenvalues = state["eigenvalues"][-1]
        leading = int(np.searchsorted(eigenvalues.cumsum(), 0.99 * eigenvalues.sum())) + 1
        informed = int((eigenvalues > max(1.0, self.threshold)).sum())
        warning = (
            f"The data inform at least {informed} directions, and {self.particles} particles can follow only {rank}, "
            "so the intervals are too wide. Raise particles."
        )
        return replace(
            posterior,
            figures={**posterior.figures, "rank": rank, "directions_for_99_percent": leading},
            arrays={key: state[key] for key in ("eigenvalues", "rebuilt", "ranks")},
            warnings=posterior.warnings + (warning,) * (informed > rank),
        )

    def _cloud(self, state: State) -> Cloud:
        coefficients = state["points"] @ state["basis"].T
        return Cloud.of(coefficients, state["gradients"] @ state["basis"].T - coefficients)

    def _rebuild(self, state: State) -> State:
        eigenvalues, basis = self._informed(state["gradients"])
        velocity = state["velocity"] @ (state["basis"] @ basis.T if "basis" in state else basis.T)
        return {
            **state,
            "basis": basis,
            "velocity": velocity,
            "eigenvalues": np.vstack([state["eigenvalues"], eigenvalues]),
            "rebuilt": np.append(state["rebuilt"], state["iteration"]),
            "ranks": np.append(state["ranks"], len(basis)),
        }

    def _informed(self, gradients: Array) -> tuple[Array, Array]:
        count, size = gradients.shape
        wide = size > count
        eigenvalues, vectors = np.linalg.eigh((gradients @ gradients.T if wide else gradients.T @ gradients) / count)
        eigenvalues = np.maximum(eigenvalues[::-1], 0)
        rank = np.clip((eigenvalues >= self.threshold).sum(), 1, count // PARTICLES_PER_DIRECTION)
        leading = vectors[:, ::-1][:, :rank]
        return eigenvalues, np.linalg.qr(gradients.T @ leading)[0].T if wide else leading.T
