"""Where a method gets its random numbers, runs its samplers and keeps its slow results."""

from __future__ import annotations

import hashlib
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from spatial_epi.arrays import Array
from spatial_epi.inference.posterior import Posterior
from spatial_epi.inference.problem import Problem
from spatial_epi.inference.runner import sample
from spatial_epi.inference.samplers.base import Sampler


@dataclass(eq=False)
class Workspace:
    """This one keeps nothing on disk; a study's run has one that writes checkpoints. Both give the same numbers.

    Checkpoints are found again by the `stage` and the labels, so those must never be reworded.
    """

    root_seed: int
    stage: str
    posteriors: list[Posterior] = field(default_factory=list)
    """All that were sampled here."""

    @staticmethod
    def of(seed: Seed, stage: str) -> Workspace:
        return seed if isinstance(seed, Workspace) else Workspace(seed, stage)

    def seed(self, label: str = "") -> int:
        """A seed that differs for each stage and label."""
        return int(hashlib.sha256(f"{self.root_seed} {self.stage} {label}".encode()).hexdigest()[:15], 16)

    def generator(self, label: str = "") -> np.random.Generator:
        return np.random.default_rng(self.seed(f"{label} generator"))

    def sample(
        self, problem: Problem, sampler: Sampler, label: str = "", near: Array | None = None, *, titled: bool = False
    ) -> Posterior:
        """`near` (points, size) are draws to start from. If `titled`, each warning begins with the label."""
        posterior = self._sample(problem, sampler, label, near)
        if titled:
            posterior = replace(posterior, warnings=tuple(f"{label}: {text}" for text in posterior.warnings))
        self.posteriors.append(posterior)
        return posterior

    def remember(self, label: str, compute: Callable[[], dict[str, Array]]) -> dict[str, Array]:
        """`compute()`, or what it gave before with the same data and settings."""
        return compute()

    def _sample(self, problem: Problem, sampler: Sampler, label: str, near: Array | None) -> Posterior:
        return sample(problem, sampler, seed=self.seed(label), near=near)


Seed = int | Workspace
"""What every method takes as its `seed`: a number, or the workspace of a run."""
