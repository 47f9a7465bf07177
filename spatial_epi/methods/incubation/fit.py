"""Ranking models of a series by their evidence, and drawing from one's posterior."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import softmax

from spatial_epi.arrays import Array
from spatial_epi.inference.posterior import Posterior
from spatial_epi.inference.problem import Problem
from spatial_epi.inference.samplers.base import Sampler
from spatial_epi.inference.samplers.smc import SMC
from spatial_epi.inference.workspace import Seed, Workspace
from spatial_epi.methods.incubation.model import WaveModel
from spatial_epi.methods.incubation.series import CaseSeries

TEMPERING = SMC(particles=2048, chains=64)


@dataclass(frozen=True, eq=False)
class WaveFit:
    """A model's posterior, given a series. Its times are days after the end of the date `origin`."""

    series: CaseSeries
    model: WaveModel
    problem: Problem
    posterior: Posterior

    @property
    def origin(self) -> np.datetime64:
        return self.series.since[0]

    @property
    def draws(self) -> dict[str, Array]:
        """(chains, draws) of each parameter that has a prior."""
        values = self.problem.prior.values(self.posterior.flat)
        return {name: value.reshape(self.posterior.points.shape[:2]) for name, value in values.items()}

    def refined(self, sampler: Sampler, *, seed: Seed = 0) -> WaveFit:
        """The same posterior by Markov chains that start from these draws, and whose convergence can be judged."""
        workspace = Workspace.of(seed, "incubation")
        posterior = workspace.sample(self.problem, sampler, self.series.label, self.posterior.flat, titled=True)
        return replace(self, posterior=posterior)


def fit_waves(series: CaseSeries, model: WaveModel | None = None, *, smc: SMC = TEMPERING, seed: Seed = 0) -> WaveFit:
    """Temper from the prior, which needs no starting point and gives `posterior.figures["log_evidence"]`."""
    model = model or WaveModel()
    problem = model.problem(series)
    posterior = Workspace.of(seed, "incubation").sample(problem, smc, f"{series.label}, {model.label}", titled=True)
    return WaveFit(series, model, problem, posterior)


def rank_fits(fits: Sequence[WaveFit]) -> list[tuple[WaveFit, float]]:
    """Tempered fits of one series with their plausibilities, the most plausible first. All are equal beforehand."""
    evidences = np.array([fit.posterior.figures["log_evidence"] for fit in fits])
    return [(fits[index], float(softmax(evidences)[index])) for index in np.argsort(-evidences)]
