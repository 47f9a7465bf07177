"""Inversion: the penalised optimum of constants and functions of time, the posterior around it, and a forecast."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from spatial_epi.arrays import DAY, Array
from spatial_epi.errors import InputError
from spatial_epi.methods.inversion.misfit import log_misfit
from spatial_epi.methods.inversion.penalty import Penalty
from spatial_epi.methods.inversion.search import Inversion, Search, Spread
from spatial_epi.study import inverting
from spatial_epi.study.context import Context, Finding, Fit
from spatial_epi.study.draws import save_posterior
from spatial_epi.study.inverted import Inverted
from spatial_epi.study.observations import days_from, first_day
from spatial_epi.study.outlook import save_forecast
from spatial_epi.study.predictive import bands, trajectories
from spatial_epi.study.schema.inversion import InversionKeys
from spatial_epi.study.territory import TOTAL

_DRAWS = 1000


def run(context: Context) -> Finding:
    keys, study, territory = context.study.inversion, context.study, context.territory
    assert keys is not None
    experiment, unknowns = inverting.experiment_and_unknowns(keys, context.observations)
    last = max(context.observations.raw(name).dates[-1] for name in inverting.fitted_tables(keys, experiment))
    until, start = min(np.datetime64(keys.until or last), last), first_day(study)
    if until <= start:
        raise InputError(f"The inversion has no data between the start, {start}, and {until}. Check the dates.")
    day, end = float(days_from(study, until)), until + keys.forecast_days * DAY

    series = inverting.read_series(keys, experiment, until, noted=True)
    streams, notes = log_misfit(experiment.model, series, new_weight=keys.new_weight, sd=keys.sd)
    territory.notes.extend(notes)
    times = np.unique(np.concatenate([days for s in streams for days in (s.time, s.since) if days is not None]))
    simulation = experiment.simulation(times, observables=list(series))
    penalty = Penalty(**keys.penalty.model_dump())
    inversion = Inversion(simulation, streams, unknowns, experiment.parameters.medians(), penalty, experiment.forward)
    search = _searched(context, keys, inversion)

    problem = inversion.around(search, Spread(**keys.spread.model_dump()))
    posterior = context.sample(problem, keys.make_sampler())
    # A later [calibration] starts from these priors; a [prediction] from the posterior, without noise of counting.
    context.experiment = inverting.around_optimum(experiment, problem.prior.priors, inversion.variations(search.knots))
    known = context.experiment.parameters
    known = known.fixing({name: value for name, value in known.medians().items() if name not in unknowns})
    context.fit = fit = Fit(replace(context.experiment, parameters=known, likelihoods={}), problem, posterior, until)

    generator, points = context.generator(), posterior.subset(_DRAWS)
    at_optimum = replace(fit.experiment, parameters=known.fixing(search.values))
    runs = [
        trajectories(each, at, end, [TOTAL], generator)
        for each, at in (
            (at_optimum, np.empty((1, 0))),
            (fit.experiment, generator.standard_normal(points.shape)),
            (fit.experiment, points),
        )
    ]
    outputs = [{name: output[..., 0] for name, output in run[0].items()} for run in runs]
    later = inverting.read_series(keys, experiment, end, noted=False)
    counts = list(inverting.count_courses(experiment, series, later, outputs, day))
    totals, new = ({name: course for name, is_new, course in counts if is_new == kind} for kind in (False, True))
    dates = start + search.knots.astype("timedelta64[D]")
    varying = {n: inverting.course(n, dates, [run[1][n] for run in runs]) for n in unknowns if unknowns[n].varies}
    forecast = list(bands(fit.experiment, runs[2][0], runs[2][1], [TOTAL], generator))

    result = Inverted(fit, unknowns, search, totals, new, varying)
    files: dict[str, Callable[[Path], None]] = {
        "posterior.nc": partial(save_posterior, problem=problem, posterior=posterior),
        "forecast.csv": partial(save_forecast, bands=forecast, territory=territory),
        "inversion.csv": result.save,
    }
    failed = [f"{runs[2][2]} draws could not be solved up to {end}, and are not in the bands."] * bool(runs[2][2])
    return Finding(result.summary, result.verdicts(), [*result.warnings(), *failed], result.sections, files)


def _searched(context: Context, keys: InversionKeys, inversion: Inversion) -> Search:
    def search() -> dict[str, Array]:
        found = vars(inversion.solve(keys.knot_days, max_iterations=keys.search_iterations)[-1])
        values = {f"value.{name}": value for name, value in found["values"].items()}
        return values | {key: np.asarray(value) for key, value in found.items() if key != "values"}

    kept = context.remember("optimum", search)
    figures = (kept[key].item() for key in ("misfit", "penalty", "iterations", "converged"))
    return Search(kept["knots"], {name: kept[f"value.{name}"] for name in inversion.unknowns}, *figures)
