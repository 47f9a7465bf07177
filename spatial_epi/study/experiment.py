"""From a study's [model], and the sections that go with it, to an experiment."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from spatial_epi.data.mobility import Mobility
from spatial_epi.errors import InputError, Note, located, suggest
from spatial_epi.experiment.calendar import Calendar, Date
from spatial_epi.experiment.covariates import Covariate
from spatial_epi.experiment.engine import Engine
from spatial_epi.experiment.events import Intervention, Seeding
from spatial_epi.experiment.experiment import Experiment
from spatial_epi.experiment.initial import InitialState
from spatial_epi.experiment.observation_model import Ascertainment, ObservationModel
from spatial_epi.experiment.observations import Observations
from spatial_epi.experiment.parameters import Parameter
from spatial_epi.experiment.travel import Travel
from spatial_epi.inference.distributions import Distribution, LogitNormal, LogNormal, Normal, Uniform
from spatial_epi.models.amendments import with_endemic
from spatial_epi.models.declaration import Flow, Model
from spatial_epi.models.groups import Groups, with_groups
from spatial_epi.models.library import built_in_model
from spatial_epi.models.variation import Every, PiecewiseLinear, Polynomial, Steps, TimeBasis, Window
from spatial_epi.prediction.forecasting import window_start
from spatial_epi.study.schema.fitting import LikelihoodKeys
from spatial_epi.study.schema.model import EngineKeys, InTime, ModelKeys, ParameterKeys
from spatial_epi.study.schema.network import InterventionKeys, TravelKeys
from spatial_epi.study.schema.study import Study

MOST_BREAKS = 10_000


def experiment_of(
    study: Study,
    observations: Observations,
    covariates: Mapping[str, Covariate],
    travel: Travel | None,
    *,
    strict: bool = True,
) -> Experiment:
    if study.model is None:
        raise InputError('The study needs a [model], such as name = "seird".')
    model, read = declared_model(study.model), ParameterReader(study, observations.notes)
    likelihoods = {name: _observation_model(name, keys) for name, keys in study.likelihood.items()}
    if study.simulated and not likelihoods:
        likelihoods = dict.fromkeys([*model.observables, *study.reporting], ObservationModel())
    seeding, reporting = {}, {}
    for name, keys in study.seeding.items():
        day, amount = (read.added(f"seeding.{name}", f"{name}_{key}", getattr(keys, key)) for key in ("day", "amount"))
        seeding[name] = Seeding(target=keys.target, source=keys.source, regions=keys.regions, day=day, amount=amount)
    for name, report in study.reporting.items():
        probability = read.added(f"reporting.{name}", f"{name}_probability", report.probability)
        delay = read.added(f"reporting.{name}", f"{name}_delay", report.delay)
        reporting[name] = Ascertainment(of=report.of, probability=probability, delay=delay, spread=report.spread)
    start = _start(study, observations)
    return Experiment(
        model,
        observations,
        start,
        initial=InitialState(**study.initial.model_dump()),
        parameters={name: read(name, keys) for name, keys in study.parameters.items()},
        likelihoods=likelihoods or None,
        seeding=seeding,
        interventions={name: read.intervention(name, keys) for name, keys in study.interventions.items()},
        reporting=reporting,
        covariates=covariates,
        travel=travel,
        engine=_engine(study.engine),
        drift=_drifts(study, observations.notes),
        under_way=start != study.start and bool(model.contacts),
        strict=strict,
    )


def _start(study: Study, observations: Observations) -> Date | None:
    """A model that forecasts, and has no start of its own, starts some weeks before the last day fitted."""
    keys = study.forecast
    if study.start or keys is None or keys.method != "model" or study.simulated:
        return study.start
    return window_start(observations, (study.calibration and study.calibration.until) or keys.until, keys.window_weeks)


def _drifts(study: Study, notes: list[Note]) -> bool:
    asked = study.forecast is not None and study.forecast.method == "model" and study.forecast.drift
    if asked and study.engine.name == "stochastic":
        text = (
            "The stochastic engine has no gradients, which drift needs. The forecast allows for no change of "
            "transmission, so its intervals are likely too narrow. Set forecast.drift = false to accept that."
        )
        notes.append(Note(text, warning=True))
    return asked and study.engine.name != "stochastic"


def declared_model(keys: ModelKeys) -> Model:
    options = keys.model_extra or {}
    if keys.compartments is None:
        model = built_in_model(keys.name, **options)
    else:
        for key in options:
            raise InputError(f"model.{key} is no key. {suggest(key, ModelKeys.model_fields)}")
        model = Model(keys.name, tuple(keys.compartments), ())
    model = replace(
        model,
        flows=(*model.flows, *(Flow(**flow.model_dump()) for flow in keys.flows)),
        definitions={**model.definitions, **keys.definitions},
        **keys.model_dump(include={"diffusivities", "observables", "start"}, exclude_none=True),
    )
    if keys.endemic is not None:
        with located("model.endemic"):
            model = with_endemic(model, str(keys.endemic))
    with located("model.groups"):
        return with_groups(model, Groups(**keys.groups.model_dump())) if keys.groups else model


class ParameterReader:
    """Turns entries that are written as in [parameters] into `Parameter`s, and notes what it takes them to mean."""

    def __init__(self, study: Study, notes: list[Note]) -> None:
        self._study, self._notes = study, notes

    def __call__(self, name: str, keys: ParameterKeys) -> Parameter:
        if keys.prior == "normal" and keys.low is None and not isinstance(keys.sd, str):
            self._notes.append(Note(f"The normal prior of {name} is cut off at 0. Set `low` to cut it elsewhere."))
        with located(f"parameters.{name}"):
            fixed = keys.formula if keys.value is None else keys.value
            parameter = Parameter(distribution(keys) if fixed is None else fixed)
            if isinstance(keys.sd, str):
                parameter = replace(parameter, scale=keys.sd)
            if keys.time:
                basis = _time_basis(keys.time, Calendar(self._study.start))
                parameter = replace(parameter, time=basis, range_days=keys.time.range_days)
        if keys.space is None:
            return parameter
        return replace(parameter, space=keys.space.form, range_km=keys.space.range_km, modes=keys.space.modes)

    def added(self, section: str, name: str, keys: ParameterKeys) -> Parameter:
        """One that a section makes. An entry of its name in [parameters] takes its place, so that --param works."""
        if name in self._study.parameters:
            self._notes.append(Note(f"parameters.{name} takes the place of what [{section}] gives."))
        return self(name, keys)

    def travel(self, keys: TravelKeys, movers: Mobility | None) -> Travel:
        settings = keys.model_dump(include={"law", "max_destinations", "known_ahead"})
        for key in ("strength", "decay"):
            name, given = f"travel_{key}", getattr(keys, key)
            if given:
                settings[key] = self.added("travel", name, given)
        with located("travel"):
            return Travel(movers=movers, **settings)

    def intervention(self, name: str, keys: InterventionKeys) -> Intervention:
        effect = self.added(f"interventions.{name}", name, keys.effect)
        return Intervention(effect=effect, **keys.model_dump(exclude={"effect"}))


def distribution(keys: ParameterKeys) -> Distribution:
    settings = keys.model_dump(include={"median", "mode", "mean", "sd", "low", "high"}, exclude_none=True)
    if isinstance(keys.sd, str):  # the parameter of that name scales this one
        settings |= {"sd": 1.0} | ({"low": -np.inf} if keys.prior == "normal" else {})
    if keys.prior == "lognormal":
        return LogNormal.from_mode(**settings) if "mode" in settings else LogNormal(**settings)
    if keys.prior == "normal":
        return Normal(**{"low": 0.0, **settings})
    return Uniform(**settings) if keys.prior == "uniform" else LogitNormal(**settings)


def _time_basis(keys: InTime, calendar: Calendar) -> TimeBasis | Every:
    if keys.form == "polynomial":
        return Polynomial(keys.degree, keys.span_days)
    if keys.every_days and not keys.breaks and keys.form != "window":
        return Every(keys.every_days, steps=keys.form == "steps")
    days = [calendar.day(when) for when in keys.breaks]
    if keys.every_days and len(days) > 1:
        if (days[-1] - days[0]) / keys.every_days > MOST_BREAKS:
            raise InputError(f"every_days makes over {MOST_BREAKS:,} breaks. Raise it.")
        days = sorted({*np.arange(days[0], days[-1], keys.every_days).tolist(), *days})
    if keys.form != "window":
        return (Steps if keys.form == "steps" else PiecewiseLinear)(tuple(days))
    if len(days) not in (1, 2):
        raise InputError("A window takes one or two breaks: when it starts, and when it ends.")
    return Window(*days)


def _observation_model(name: str, keys: LikelihoodKeys) -> ObservationModel:
    model = ObservationModel(
        **keys.model_dump(include={"observable", "data", "level", "counts", "period", "effects"}, exclude_none=True)
    )
    if keys.noise == "negative-binomial" and keys.dispersion is None:
        keys = keys.model_copy(update={"dispersion": f"dispersion_{name}"})
    return replace(model, effects=tuple(keys.effects), noise=keys.make_noise())


def _engine(keys: EngineKeys) -> Engine:
    options = keys.model_dump(exclude={"name", "steps_per_day"}) if keys.name == "fem" else {}
    return Engine(keys.name, keys.steps_per_day, options)
