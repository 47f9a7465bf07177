"""From a study to each `ForecastMethod`, for a run and for a backtest alike."""

from __future__ import annotations

import math
from dataclasses import replace
from itertools import product
from typing import Any

from spatial_epi.data import read_counts
from spatial_epi.data.columns import as_rates
from spatial_epi.errors import InputError, Note, suggest
from spatial_epi.experiment.domain import Domain
from spatial_epi.experiment.observations import Observations
from spatial_epi.experiment.travel import Travel
from spatial_epi.inference.distributions import Distribution, Normal
from spatial_epi.inference.samplers.smc import SMC
from spatial_epi.methods.forecast.method import NO_NETWORK, DefaultForecast
from spatial_epi.methods.forecast.tables import candidate_names
from spatial_epi.methods.incubation.fit import TEMPERING
from spatial_epi.methods.incubation.forecasts import WaveForecast
from spatial_epi.methods.incubation.model import WaveModel
from spatial_epi.methods.invasion.forecasts import InvasionForecast, table_name
from spatial_epi.models.incubation import Incubation
from spatial_epi.prediction.forecasting import ModelForecast
from spatial_epi.prediction.hubs.submission import Hub
from spatial_epi.study.context import Context
from spatial_epi.study.domain import table_domain
from spatial_epi.study.experiment import ParameterReader, distribution
from spatial_epi.study.schema.fitting import CalibrationKeys
from spatial_epi.study.schema.forecast import ArrivalKeys, ForecastKeys
from spatial_epi.study.schema.incubation import IncubationKeys
from spatial_epi.study.schema.model import ParameterKeys
from spatial_epi.study.schema.study import Study


def default_forecast(context: Context) -> DefaultForecast:
    keys, histories = context.study.forecast or ForecastKeys(), []
    for name, table in keys.histories.items():
        histories.append(as_rates(read_counts(context.inputs.path(table.file), **table.reading)))
        context.notes.extend(replace(note, text=f"{name}: {note.text}") for note in histories[-1].notes)
    options: dict[str, Any] = {"tables": keys.tables, "histories": histories, "partner": keys.partner}
    return DefaultForecast(keys.weeks, keys.draws, keys.coupled, keys.assumptions(), **options)


def hub_of(context: Context) -> Hub | None:
    keys = context.study.forecast.hub if context.study.forecast else None
    return Hub(context.inputs.path(keys.tasks), **keys.model_dump(exclude={"tasks", "model"})) if keys else None


def forecast_tables(study: Study) -> list[str]:
    """Those that the default forecaster may use, as far as their names tell."""
    return candidate_names(list(study.data), study.forecast.tables if study.forecast else None)


def regional_observations(context: Context, table: str | None = None) -> Observations:
    """What a built-in forecaster is given. With no map it forecasts the regions of a `table`, by default the first."""
    study = context.study
    if study.simulated or study.boundaries:
        return context.observations
    if study.network:
        context.notes.append(Note(NO_NETWORK, warning=True))
    first = table or forecast_tables(study)[0]
    domain = table_domain(context.inputs, context.tables[first], study.data[first].rename, context.notes)
    return context.tables.on(domain, context.notes)


def invasion_table(study: Study) -> str:
    return table_name(list(study.data) or ["cases"] * bool(study.simulated), (study.arrival or ArrivalKeys()).data)


def invasion_forecast(context: Context) -> tuple[InvasionForecast, Observations]:
    """With the horizon and the draws of [arrival]."""
    study, keys, name = context.study, context.study.arrival or ArrivalKeys(), invasion_table(context.study)
    if name not in study.data and not study.simulated:
        raise InputError(f"arrival.data: there is no table {name!r}. {suggest(name, study.data)}")
    observations = context.observations if study.network else regional_observations(context, name)
    travel = (_constant_travel(context, observations.domain) or True) if keys.travel else False
    method = InvasionForecast(**keys.model_dump(include={"weeks", "draws", "window_weeks", "diffusion"}))
    mobility = ParameterReader(study, context.notes)("mobility", keys.mobility) if keys.mobility else method.mobility
    return replace(method, table=name, travel=travel, mobility=mobility), observations


def _constant_travel(context: Context, domain: Domain) -> Travel | None:
    """[travel] as the invasion model can take it, with a strength and a decay that are plain numbers or priors."""
    study, travel = context.study, context.travel(domain)
    if travel is None:
        return None
    stated = study.parameters if "parameters" in context.sections else {}
    settings: dict[str, Any] = {}
    for name in travel.parameters():
        key, read = name.removeprefix("travel_"), ParameterReader(study, context.notes)
        given = read(name, stated[name]) if name in stated else getattr(travel, key)
        if given and (given.formula or given.time or given.space):
            text = f"{name} varies or is tied, which the invasion model cannot follow. It infers a constant one."
            context.notes.append(Note(text, warning=True))
            given = None
        settings[key] = given
    if "interventions" in context.sections and any(
        "travel_strength" in each.parameter for each in study.interventions.values()
    ):
        text = "The invasion model takes no intervention on travel. For a ban, give [travel] a dated table."
        context.notes.append(Note(text, warning=True))
    return replace(travel, **settings)


def model_forecast(context: Context) -> ModelForecast:
    keys, calibration = context.study.forecast or ForecastKeys(), context.study.calibration or CalibrationKeys()
    experiment, window = context.experiment, None if context.study.start else keys.window_weeks
    sampler = calibration.make_sampler(experiment)
    return ModelForecast(experiment, sampler, keys.weeks, keys.draws, calibration.warm_start, window)


def wave_forecast(keys: IncubationKeys) -> WaveForecast:
    method = WaveForecast(_wave_models(keys), math.ceil(keys.forecast_days / 7), keys.data, keys.since)
    method = replace(method, growth_sd=keys.growth_sd)
    sampler = keys.make_sampler()
    if not isinstance(sampler, SMC):
        return replace(method, sampler=sampler)
    return replace(
        method, tempering=replace(TEMPERING, **{key: getattr(sampler, key) for key in keys.model_extra or {}})
    )


def _wave_models(keys: IncubationKeys) -> list[WaveModel]:
    """Every number of waves with every error model. Each takes those of the study's parameters that it has."""
    period = Incubation(**keys.period.model_dump())
    choices = product(dict.fromkeys(keys.waves), dict.fromkeys(keys.noise))
    models = [WaveModel(waves=waves, noise=noise, incubation=period) for waves, noise in choices]
    known = dict.fromkeys(name for model in models for name in model.names)
    for name in keys.parameters:
        if name not in known:
            raise InputError(f"incubation.parameters: no model here has {name!r}. {suggest(name, known)}")
    given = {name: _value_or_prior(name, entry) for name, entry in keys.parameters.items()}
    return [replace(model, parameters={key: given[key] for key in given if key in model.names}) for model in models]


def _value_or_prior(name: str, entry: ParameterKeys) -> float | Distribution:
    if isinstance(entry.value, float):
        return entry.value
    prior = distribution(entry)
    if name == "start" and isinstance(prior, Normal) and entry.low is None:  # the one parameter that may be negative
        return replace(prior, low=-math.inf)
    return prior
