"""Data made by running a study's own model."""

from __future__ import annotations

import numpy as np

from spatial_epi.arrays import Array
from spatial_epi.data import Counts
from spatial_epi.errors import InputError, suggest
from spatial_epi.inference.problem import Problem
from spatial_epi.study.experiment import Experiment
from spatial_epi.study.observations import days_from, period_ends
from spatial_epi.study.schema.base import Level
from spatial_epi.study.schema.fitting import Simulated

_STREAM = 7001  # keeps these random numbers apart from a sampler's


def simulate_data(experiment: Experiment, keys: Simulated) -> tuple[dict[str, tuple[Level, Counts]], dict[str, Array]]:
    """A table for each likelihood, at its level, and the true value of each parameter that has a prior."""
    territory, parameters = experiment.territory, experiment.parameters
    study, generator = territory.study, np.random.default_rng([_STREAM, territory.study.seed])
    for name in keys.parameters:
        if name not in parameters.priors:
            raise InputError(f"simulated.parameters: {name!r} has no prior. {suggest(name, parameters.priors)}")
    days = days_from(study, period_ends(study, 1, keys.until))
    forward = experiment.forward(experiment.simulation(days, experiment.levels))
    problem = Problem(forward, parameters.priors, (), parameters.fixed)
    values = problem.values(generator.standard_normal((1, problem.size)), generator)
    for name, value in keys.parameters.items():
        if np.shape(value) not in ((), values[name].shape[1:]):
            raise InputError(f"simulated.parameters.{name}: needs one number, or {values[name][0].size}.")
        values[name] = np.broadcast_to(value, values[name].shape)
    outputs, slices, tables = forward(values), territory.slices(experiment.levels), {}
    for likelihood in experiment.likelihoods.values():
        dates = period_ends(study, likelihood.period or 1, keys.until)
        exact = outputs[str(likelihood.observable)][0, days_from(study, dates).astype(int), slices[likelihood.level]].T
        if not np.isfinite(exact).all():
            raise InputError("[simulated]: the model cannot be solved at the true values. Choose milder ones.")
        new = likelihood.counts == "new"
        mean = np.diff(exact) if new else exact
        noisy = likelihood.make_noise().sample(mean.reshape(1, -1), values, generator).reshape(mean.shape)
        totals = np.hstack([exact[:, :1].round(), noisy]).cumsum(axis=1) if new else noisy
        counts = Counts(territory.places(likelihood.level).ids, dates, totals, "cumulative", source="simulated data")
        tables[str(likelihood.data)] = likelihood.level, counts
    return tables, {name: values[name][0] for name in parameters.priors}
