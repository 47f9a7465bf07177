"""Data made by running an experiment's own model, to see what can be recovered."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from spatial_epi.arrays import Array
from spatial_epi.data import Counts
from spatial_epi.errors import InputError, suggest
from spatial_epi.experiment.calendar import Date
from spatial_epi.experiment.experiment import Experiment
from spatial_epi.experiment.observations import Observations

_STREAM = 7001  # keeps these random numbers apart from a sampler's


def simulate_observations(
    experiment: Experiment, until: Date, parameters: Mapping[str, ArrayLike] | None = None, *, seed: int = 0
) -> tuple[Observations, dict[str, Array]]:
    """A table for each likelihood, at its level and with its noise; and the true value of each inferred parameter.

    Those that are not among the given `parameters` are drawn from their priors.
    """
    if not experiment.observation_models:
        raise InputError("There is nothing to simulate. Give a likelihood for each table that is wanted.")
    experiment = experiment.as_of(until)
    domain, calendar, generator = experiment.domain, experiment.calendar, np.random.default_rng([_STREAM, seed])
    days = calendar.days(calendar.period_ends(1, until))
    problem = experiment.prior_problem(experiment.simulation(days, experiment.levels))
    values = problem.values(generator.standard_normal((1, problem.size)), generator)
    for name, value in (parameters or {}).items():
        if name not in experiment.priors:
            raise InputError(f"simulated.parameters: {name!r} has no prior. {suggest(name, experiment.priors)}")
        if np.shape(value) not in ((), values[name].shape[1:]):
            raise InputError(f"simulated.parameters.{name}: needs one number, or {values[name][0].size}.")
        values[name] = np.broadcast_to(value, values[name].shape)

    outputs, slices, tables = problem.forward(values), domain.slices(experiment.levels), {}
    for each in experiment.observation_models.values():
        dates = calendar.period_ends(each.period or 1, until, each.ending)
        exact = outputs[each.observable][0, calendar.days(dates).astype(int), slices[each.level]].T
        if not np.isfinite(exact).all():
            raise InputError("[simulated]: the model cannot be solved at the true values. Choose milder ones.")
        mean = np.diff(exact) if each.counts == "new" else exact
        ends = calendar.days(dates)
        middles = (ends[1:] + ends[:-1]) / 2 if each.counts == "new" else ends
        mean = mean * experiment.effect(each, each.level, middles, values)[0].T
        counts = each.noise.sample(mean.reshape(1, -1), values, generator).reshape(mean.shape)
        if each.counts == "new":
            counts = np.hstack([exact[:, :1].round(), counts]).cumsum(axis=1)
        table = Counts(domain.places(each.level).ids, dates, counts, "cumulative", source="simulated data")
        tables[each.data] = each.level, table
    truth = {name: values[name][0] for name in experiment.priors}
    return replace(experiment.observations, simulated=tables), truth
