"""The stages that look ahead: prediction, forecast, arrival, scenarios and incubation."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from spatial_epi.data.messages import listed
from spatial_epi.data.periods import Period
from spatial_epi.data.weeks import forecast_period
from spatial_epi.errors import InputError, Note, located
from spatial_epi.experiment.calendar import Date, as_date
from spatial_epi.experiment.observations import Observations
from spatial_epi.inference.workspace import Workspace
from spatial_epi.methods.forecast.diseases import disease_name
from spatial_epi.methods.incubation.forecasts import forecast_waves
from spatial_epi.methods.invasion.arrival import arrival_risk
from spatial_epi.methods.scenarios.plans import Plan
from spatial_epi.methods.scenarios.projection import project_scenarios
from spatial_epi.prediction.hubs.submission import Hub
from spatial_epi.prediction.nowcast import nowcast, nowcast_names
from spatial_epi.prediction.prediction import Prediction
from spatial_epi.prediction.predictive import predict
from spatial_epi.report.arrival import arrival_chapter
from spatial_epi.report.assumptions import with_assumptions
from spatial_epi.report.chapter import Chapter
from spatial_epi.report.predictions import forecast_chapter, prediction_chapter, with_submission
from spatial_epi.report.scenarios import scenarios_chapter
from spatial_epi.report.waves import waves_chapter
from spatial_epi.study.context import Context
from spatial_epi.study.experiment import ParameterReader
from spatial_epi.study.forecast_methods import (
    default_forecast,
    hub_of,
    invasion_forecast,
    model_forecast,
    regional_observations,
    wave_forecast,
)

_NOT_THE_MODEL = (
    "The weekly forecast is the default forecaster's, and uses neither the [model] nor what goes with it. "
    'To forecast with the model, set forecast.method = "model".'
)


def prediction(context: Context, workspace: Workspace) -> Chapter:
    keys = context.study.prediction
    assert keys is not None
    return prediction_chapter(predict(context.latest_fit("prediction"), keys.until, draws=keys.draws, seed=workspace))


def forecast(context: Context, workspace: Workspace) -> Chapter:
    keys = context.study.forecast
    assert keys is not None
    invasion = None
    if keys.method == "invasion":
        invasion, observations = invasion_forecast(context)
    else:
        observations = regional_observations(context) if keys.method == "default" else context.observations
    hub, weeks = hub_of(context), keys.weeks
    if hub:
        if keys.tables and (unforecast := [name for name in hub.targets if name not in keys.tables]):
            raise InputError(f"forecast.hub.targets has {listed(unforecast)}, which forecast.tables leaves out.")
        weeks = max(weeks, hub.weeks(*_origin(observations, hub, keys.until)))
    if invasion:
        whole = replace(invasion, weeks=weeks, draws=keys.draws)(observations, keys.until, context.study.seed)
    else:
        whole = _forecast(context, observations, weeks, workspace)
    used, prediction = observations.only(whole.draws).until(whole.until), whole.first(keys.weeks)
    chapter = forecast_chapter(prediction, nowcast(used, seed=workspace) if nowcast_names(used) else None)
    if keys.method == "default":
        chapter = with_assumptions(chapter, disease_name(keys.disease), keys.assumptions(), prediction.draws)
    if hub and keys.hub:
        return with_submission(chapter, hub.submission(whole, observations, context.study.seed), keys.hub.model)
    return chapter


def _origin(observations: Observations, hub: Hub, until: Date | None) -> tuple[Period, np.datetime64]:
    """The period and the date of a forecast of the hub's tables."""
    with located("forecast.hub.targets"):
        tables = [observations.raw(name) for name in hub.targets]
    date = as_date(until or max(table.dates[-1] for table in tables))
    return forecast_period(table.until(date) for table in tables), date


def _forecast(context: Context, observations: Observations, weeks: int, workspace: Workspace) -> Prediction:
    study, keys = context.study, context.study.forecast
    assert keys is not None
    if keys.method == "default":
        if study.model and "model" in context.sections:  # if no stage reads it, it is named among the unused
            context.notes.append(Note(_NOT_THE_MODEL, warning=True))
        return replace(default_forecast(context), weeks=weeks)(observations, keys.until, study.seed)
    method, fit = replace(model_forecast(context), weeks=weeks), context.fit
    until = as_date(keys.until or context.experiment.last_day())
    if study.calibration and fit and fit.until == until:
        return method.from_fit(fit, workspace)
    if study.calibration and fit:
        text = f"The forecast has a fit of its own, to {until}. The parameters shown were fitted to {fit.until}."
        context.notes.append(Note(text, warning=keys.until is None))
    own = method.fit(observations, until, workspace)
    context.fit = context.fit or own
    context.notes.extend(Note(text, warning=True) for text in own.posterior.warnings)
    return method.from_fit(own, workspace)


def arrival(context: Context, workspace: Workspace) -> Chapter:
    study, keys = context.study, context.study.arrival
    assert keys is not None
    method, observations = invasion_forecast(context)
    until = keys.until or (study.forecast.until if study.forecast else None)
    return arrival_chapter(arrival_risk(observations, until, keys.threshold, method, seed=workspace))


def scenarios(context: Context, workspace: Workspace) -> Chapter:
    keys, read = context.study.scenarios, ParameterReader(context.study, context.notes)
    assert keys is not None
    plans = {}
    for name, plan in keys.plans.items():
        plans[name] = Plan({key: read.intervention(key, each) for key, each in plan.interventions.items()}, plan.lift)
    settings = keys.model_dump(exclude={"plans"})
    return scenarios_chapter(project_scenarios(context.fit or context.experiment, plans, seed=workspace, **settings))


def incubation(context: Context, workspace: Workspace) -> Chapter:
    keys = context.study.incubation
    assert keys is not None
    settings = keys.model_dump(include={"series", "forecast_days", "earlier"})
    return waves_chapter(
        forecast_waves(context.observations, keys.until, wave_forecast(keys), seed=workspace, **settings)
    )
