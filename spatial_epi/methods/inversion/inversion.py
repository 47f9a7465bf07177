"""An experiment's penalised optimum, the posterior around it, and a forecast."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from spatial_epi.arrays import DAY, Array
from spatial_epi.errors import InputError, Note, suggest
from spatial_epi.experiment.calendar import Date, as_date
from spatial_epi.experiment.calibration import Fit
from spatial_epi.experiment.domain import TOTAL
from spatial_epi.experiment.experiment import Experiment
from spatial_epi.experiment.observations import running_totals
from spatial_epi.experiment.parameters import Parameter
from spatial_epi.inference.distributions import LogNormal
from spatial_epi.inference.likelihood import stream_times
from spatial_epi.inference.samplers.base import Sampler
from spatial_epi.inference.samplers.psvgd import ProjectedSVGD
from spatial_epi.inference.workspace import Seed, Workspace
from spatial_epi.methods.inversion.courses import Course, Runs, count_courses
from spatial_epi.methods.inversion.misfit import Series, log_misfit, with_remainders
from spatial_epi.methods.inversion.penalty import Penalty, Unknown
from spatial_epi.methods.inversion.search import PenalisedProblem, Search, Spread
from spatial_epi.notebook import ShownAsReport
from spatial_epi.prediction.prediction import Prediction
from spatial_epi.prediction.trajectories import Trajectories

_DRAWS = 1000
_ANY_PRIOR = LogNormal(1.0, 1.0)


@dataclass(frozen=True, eq=False)
class Inversion(ShownAsReport):
    """The optimum that a `search` found, and the `fit` around it, whose `prediction` has no noise of counting.

    `experiment` has priors around the optimum, for a calibration to start from. The courses are those of the running
    `totals` and censuses, of the `new` counts, and of the `varying` unknowns.
    """

    unknowns: Mapping[str, Unknown]
    search: Search
    experiment: Experiment
    fit: Fit
    prediction: Prediction
    totals: dict[str, Course]
    new: dict[str, Course]
    varying: dict[str, Course]


def invert(
    experiment: Experiment,
    unknowns: Mapping[str, Unknown],
    until: Date | None = None,
    *,
    forecast_days: int = 28,
    knot_days: Sequence[int] = (7, 1),
    start_above: Mapping[str, float] | None = None,
    new_weight: float = 0.1,
    sd: float = 1.0,
    search_iterations: int = 3000,
    penalty: Penalty | None = None,
    spread: Spread | None = None,
    sampler: Sampler | None = None,
    seed: Seed = 0,
) -> Inversion:
    """Fit the whole area's counts on a log scale, sample around the optimum, and forecast, with [inversion]'s keys.

    Every table that is named as an observable is fitted. Other parameters are held at their values or prior medians.
    """
    workspace, experiment = Workspace.of(seed, "inversion"), _freed(experiment, unknowns)
    thresholds = _thresholds(experiment, start_above or {})
    last = max(experiment.observations.raw(name).dates[-1] for name in thresholds)
    until, start = min(as_date(until or last), last), experiment.calendar.first
    if until <= start:
        raise InputError(f"The inversion has no data between the start, {start}, and {until}. Check the dates.")

    series = _series(experiment, thresholds, until, noted=True)
    streams, notes = log_misfit(experiment.full_model, series, new_weight=new_weight, sd=sd)
    experiment.notes.extend(notes)
    simulation = experiment.simulation(stream_times(streams), observables=list(series))
    penalised = PenalisedProblem(
        simulation, streams, unknowns, experiment.medians(), penalty or Penalty(), experiment.forward
    )
    stored = workspace.remember(
        "optimum", lambda: penalised.solve(knot_days, max_iterations=search_iterations)[-1].arrays
    )
    search = Search.from_arrays(stored)

    problem, sampler = penalised.around(search, spread), sampler or ProjectedSVGD()
    forms = penalised.variations(search.knots)
    priors = {name: Parameter(prior, time=forms[name].time) for name, prior in problem.prior.priors.items()}
    others = {name: each for name, each in experiment.parameters.items() if name not in priors}
    around = replace(experiment, parameters={**priors, **others})
    held = {name: value for name, value in around.medians().items() if name in around.priors and name not in unknowns}
    sampled = replace(around.fixing(held), likelihoods={})
    fit = Fit(sampled, problem, workspace.sample(problem, sampler), until, sampler)

    end, generator, points = until + forecast_days * DAY, workspace.generator(), fit.posterior.subset(_DRAWS)
    prior_points = generator.standard_normal(points.shape)
    optimum = Trajectories.run(sampled.fixing(search.values), np.empty((1, 0)), end, [TOTAL], generator)
    prior = Trajectories.run(sampled, prior_points, end, [TOTAL], generator)
    posterior = Trajectories.run(sampled, points, end, [TOTAL], generator)
    three = (optimum, prior, posterior)

    outputs = {name: Runs(*(each.outputs[name][..., 0] for each in three)) for name in series}
    later = _series(experiment, thresholds, end, noted=False)
    totals, new = count_courses(experiment.calendar, series, later, outputs, experiment.calendar.day(until))
    knots, varying = experiment.calendar.dates(search.knots), {}
    for name, unknown in unknowns.items():
        if unknown.varies:
            varying[name] = Course.of(name, knots, Runs(*(each.values[name] for each in three)))
    return Inversion(unknowns, search, around, fit, posterior.prediction(until, generator), totals, new, varying)


def _freed(experiment: Experiment, unknowns: Mapping[str, Unknown]) -> Experiment:
    """With every unknown as a parameter, even one whose value is zero."""
    free = replace(
        experiment, parameters={**experiment.parameters, **dict.fromkeys(unknowns, _ANY_PRIOR)}, strict=False
    )
    in_model = free.full_model.parameters
    for name in unknowns:
        if name not in in_model:
            raise InputError(
                f"inversion.unknowns.{name}: it is no parameter of the model as this study runs it. "
                f"{suggest(name, in_model)}"
            )
        given = Parameter.of(experiment.parameters.get(name, 0.0))
        if given.time or given.space or not (given.is_inferred or given.number is not None):
            raise InputError(
                f"inversion.unknowns.{name}: its entry in [parameters] must be a plain number or prior, or be left out."
            )
        if given.is_inferred:
            free.notes.append(Note(f"The inversion replaces the prior of {name} with its own."))
    held = sorted(name for name in free.priors if name in in_model and name not in unknowns)
    if held:
        text = f"The inversion holds {', '.join(held)} at the prior's median. List as unknowns what is to vary."
        free.notes.append(Note(text, warning=True))
    return free


def _thresholds(experiment: Experiment, start_above: Mapping[str, float]) -> dict[str, float]:
    """For each table that is fitted, the count that it must have passed."""
    observables = experiment.model.observables or experiment.model.states
    names = [name for name in experiment.observations.names if name in observables]
    if not names:
        hint = suggest("", observables)
        raise InputError(f"There is nothing to fit. Add a [data.NAME] whose name is an observable. {hint}")
    for name in sorted(start_above.keys() - names):
        raise InputError(f"inversion.start_above: {name!r} is no table that is fitted. {suggest(name, names)}")
    return {name: start_above.get(name, 0) for name in names}


def _series(
    experiment: Experiment, thresholds: Mapping[str, float], until: np.datetime64, *, noted: bool
) -> dict[str, Series]:
    """The whole area's counts, repaired and smoothed with nothing later than `until`."""
    found = {}
    for name, threshold in thresholds.items():
        counts = experiment.observations.counts(name, TOTAL, until, noted=noted)
        totals = running_totals(counts)
        if counts.kind == "new" and totals.dates[0] > experiment.calendar.first:
            text = (
                f"{name}: its running total takes the count up to {totals.dates[0]} as 0. "
                "If it was not, give running totals."
            )
            experiment.notes.append(Note(text, warning=True))
        values: Array = totals.values[0]
        known = np.isfinite(values)
        days = experiment.calendar.days(totals.dates[known])
        found[name] = Series(days, values[known], counts.kind != "level", threshold)
    return with_remainders(experiment.full_model, found)
