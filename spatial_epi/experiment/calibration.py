"""Calibration: the posterior of an experiment's parameters, given its data up to a date."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from spatial_epi.arrays import Array
from spatial_epi.experiment.calendar import Date, as_date
from spatial_epi.experiment.experiment import Experiment
from spatial_epi.inference.extension import extended
from spatial_epi.inference.posterior import Posterior
from spatial_epi.inference.priors import JointPrior
from spatial_epi.inference.problem import Problem
from spatial_epi.inference.runner import sample
from spatial_epi.inference.samplers.adaptive import MOST_COORDINATES
from spatial_epi.inference.samplers.base import Sampler
from spatial_epi.inference.samplers.gaussian import LaplaceDraws
from spatial_epi.inference.samplers.hmc import HMC
from spatial_epi.inference.samplers.library import built_in_sampler
from spatial_epi.inference.samplers.two_level import TwoLevel
from spatial_epi.inference.workspace import Seed, Workspace
from spatial_epi.notebook import ShownAsReport

TWO_LEVEL_START = HMC(warmup=30, draws=30, max_draws=0, max_steps=16)


@dataclass(frozen=True, eq=False)
class Fit(ShownAsReport):
    """An experiment's `posterior`, which a `sampler` drew from the `problem` of its data up to `until`."""

    experiment: Experiment
    problem: Problem
    posterior: Posterior
    until: np.datetime64
    sampler: Sampler

    def values(self, draws: int | None = None) -> dict[str, Array]:
        """Each inferred parameter (draws, ...), in all the draws or in so many."""
        points = self.posterior.flat if draws is None else self.posterior.subset(draws)
        return self.problem.prior.values(points[:, : self.problem.size])

    def carried_on(self, through: Date, draws: int, generator: np.random.Generator) -> tuple[Experiment, Array]:
        """The experiment that can run to a later day, and so many draws for it, in which every process goes on."""
        experiment, points = self.experiment.as_of(self.until, through), self.posterior.subset(draws)
        if experiment is self.experiment:
            return experiment, points
        return experiment, extended(points, self.problem.prior, JointPrior(experiment.priors), generator)

    @property
    def keeps_trajectories(self) -> bool:
        """Whether each draw of a stochastic model carries the seeds of the trajectory that was fitted."""
        return self.posterior.points.shape[2] > self.problem.size


def default_sampler(experiment: Experiment) -> str:
    """HMC for a field, for drift or for many unknowns, if the engine has gradients; else the adaptive sampler."""
    has_field = any(each.space == "matern" and each.is_inferred for each in experiment.needed.values())
    is_large = experiment.drift or has_field or JointPrior(experiment.priors).size > MOST_COORDINATES
    return "hmc" if is_large and experiment.engine.name != "stochastic" else "adaptive"


def calibrate(
    experiment: Experiment,
    until: Date | None = None,
    sampler: Sampler | None = None,
    *,
    warm_start: bool | None = None,
    near: Fit | None = None,
    seed: Seed = 0,
) -> Fit:
    """Infer the parameters that have priors from the data up to `until`, by default all.

    The sampler is by default "hmc" for fields and "adaptive" for a few constants. It starts at the prior, or `near` an
    earlier fit of the same parameters. With a `warm_start` it starts from the deterministic model's posterior, which
    gradients find. That is the default for "two-level", whose chains do not get there in time.
    """
    workspace = Workspace.of(seed, "calibration")
    until = experiment.last_day() if until is None else as_date(until)
    experiment = experiment.as_of(until)
    problem = experiment.problem(until)
    points = near.posterior.flat if near and near.problem.size == problem.size else None

    sampler = sampler or built_in_sampler(default_sampler(experiment))
    two_level = sampler.name == TwoLevel.name

    def deterministic() -> dict[str, Array]:
        smooth = replace(experiment, engine=experiment.engine.deterministic).problem(until)
        quick = TWO_LEVEL_START if two_level else LaplaceDraws(optimiser="l-bfgs-b")
        return {"points": sample(smooth, quick, seed=workspace.seed("start"), near=points).flat}

    warm = two_level if warm_start is None else warm_start
    start = workspace.remember("start", deterministic)["points"] if warm else points
    return Fit(experiment, problem, workspace.sample(problem, sampler, near=start), until, sampler)
