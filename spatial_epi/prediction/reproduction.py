"""Reproduction numbers that a user defines by a formula, and those of a model's next-generation matrix."""

from __future__ import annotations

import numpy as np
import xarray as xr

from spatial_epi.arrays import Array, Named
from spatial_epi.data.periods import Period
from spatial_epi.engines.simulation import Simulation
from spatial_epi.errors import InputError, suggest
from spatial_epi.experiment.experiment import Experiment
from spatial_epi.models.declaration import Model
from spatial_epi.models.expressions import TIME, evaluate, names_in
from spatial_epi.models.infection import Infection
from spatial_epi.prediction.prediction import by_date_and_place

REPRODUCTION = "reproduction number"
PERIODS_SHOWN = 12
_ROWS_AT_ONCE = 32


def reproduction_number(formula: str, model: Model, values: Named) -> Array:
    """From the parameters, the densities and `t`. It is NaN where it is not positive."""
    expression = model.expand(formula)
    for name in sorted(names_in(expression) - set(values)):
        raise InputError(f"reproduction: {name!r} is no parameter or compartment. {suggest(name, values)}")
    shape = np.broadcast_shapes(*(value.shape for value in values.values()))
    number = np.broadcast_to(evaluate(expression, values), shape)
    return np.where(number > 0, number, np.nan)


def recent_rt(
    experiment: Experiment, points: Array, until: np.datetime64, period: Period, generator: np.random.Generator
) -> xr.DataArray | None:
    """`next_generation` on the last day fitted, and at steps of a period before it."""
    reference = period.end(until)
    dates = period.ends(reference, np.arange(-PERIODS_SHOWN, 1)) + (until - reference)
    return next_generation(experiment, points, dates[dates >= experiment.calendar.first], generator)


def next_generation(
    experiment: Experiment, points: Array, dates: Array, generator: np.random.Generator
) -> xr.DataArray | None:
    """Rt (draws, dates, places) for the `points` that can be solved; None if the model has no such number.

    It is that of each node alone, averaged over a place's infectious people, or over all its people if it has none.
    """
    domain, infection = experiment.domain, Infection(experiment.full_model)
    if not infection.infectious:
        return None
    simulation = experiment.simulation(experiment.calendar.days(dates), None, experiment.full_model.states)
    problem, counting = experiment.prior_problem(simulation), domain.counting(domain.levels)
    parts = []
    for first in range(0, len(points), _ROWS_AT_ONCE):
        batch = points[first : first + _ROWS_AT_ONCE]
        densities = problem.outputs(batch, generator)
        with np.errstate(all="ignore"):
            numbers = infection.reproduction(densities | _parameters(simulation, problem.values(batch)))
            weights = np.sum([np.maximum(densities[name], 0) for name in infection.infectious], axis=0)
            weights += 1e-12 * np.sum([densities[name] for name in infection.susceptible], axis=0)
            above, below = (counting @ each.reshape(-1, counting.shape[1]).T for each in (numbers * weights, weights))
            parts.append((above / below).T.reshape(len(batch), len(dates), -1))
    draws = np.concatenate(parts)
    draws = draws[np.isfinite(draws[:, :, 0]).all(axis=1)]
    return by_date_and_place(draws, dates, [domain.places(level) for level in domain.levels]) if len(draws) else None


def _parameters(simulation: Simulation, values: Named) -> dict[str, Array]:
    """(batch, times, nodes or 1) each, as they stood at the end of each day."""
    found = {TIME.name: simulation.times[None, :, None]}
    for name, form in simulation.forms.items():
        found[name] = np.stack([form.at(values[name], day, before=day > 0) for day in simulation.times], axis=1)
    return found


def below_one(numbers: Array, dates: Array) -> list[np.datetime64] | None:
    """The first and the last date of the longest spell in which the numbers are under 1."""
    spells = np.flatnonzero(np.diff(np.r_[0, numbers < 1, 0])).reshape(-1, 2)
    if not len(spells):
        return None
    first, after = spells[np.diff(spells).argmax()]
    return [dates[first], dates[after - 1]]
