"""From a study's [model] and [parameters] to a model, priors, fixed values and variations."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from spatial_epi.arrays import Array
from spatial_epi.errors import InputError, Note, suggest
from spatial_epi.inference import correlation
from spatial_epi.inference.distributions import Distribution, LogitNormal, LogNormal, Normal, Uniform
from spatial_epi.inference.priors import Prior
from spatial_epi.models.declaration import Flow, Model
from spatial_epi.models.groups import Groups, with_groups
from spatial_epi.models.library import built_in_model
from spatial_epi.models.variation import PiecewiseLinear, Polynomial, Steps, TimeBasis, Variation, Window
from spatial_epi.study.observations import day_of
from spatial_epi.study.schema.model import InTime, ModelKeys, Parameter
from spatial_epi.study.schema.study import Study
from spatial_epi.study.territory import Territory

MOST_BREAKS = 10_000


@dataclass(frozen=True, eq=False)
class Parameters:
    """Every parameter has either a prior or a fixed value, and a variation if it is not constant."""

    priors: dict[str, Prior] = field(default_factory=dict)
    fixed: dict[str, Array] = field(default_factory=dict)
    variations: dict[str, Variation] = field(default_factory=dict)

    def fixing(self, values: Mapping[str, float | Array]) -> Parameters:
        """With these parameters held at these values."""
        priors = {name: prior for name, prior in self.priors.items() if name not in values}
        return replace(self, priors=priors, fixed=self.fixed | {name: np.asarray(values[name]) for name in values})

    def medians(self) -> dict[str, Array]:
        """One value for every parameter: the fixed one, or its prior's median."""
        return self.fixed | {name: p.distribution.value(np.zeros(p.shape)) for name, p in self.priors.items()}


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
    try:
        return with_groups(model, Groups(**keys.groups.model_dump())) if keys.groups else model
    except InputError as error:
        raise InputError(f"model.groups: {error}") from None


def tied(model: Model, entries: Mapping[str, Parameter]) -> Model:
    """The model with the study's ties. Zeros are written in too, so that the terms they switch off cost nothing."""
    model = model.define(**{name: entry.formula for name, entry in entries.items() if entry.formula is not None})
    values = {**model.defaults, **{name: entry.value for name, entry in entries.items()}}
    return model.define(**{name: "0" for name in model.parameters if values.get(name) == 0})


def resolve(
    entries: Mapping[str, Parameter], needed: Collection[str], defaults: Mapping[str, float], territory: Territory
) -> Parameters:
    """The `needed` parameters, in the order of the study's entries."""
    if lacking := [name for name in needed if name not in entries and name not in defaults]:
        raise InputError(f"[parameters] needs a number, a formula or a prior for {', '.join(lacking)}.")
    found = Parameters(fixed={name: np.asarray(defaults[name]) for name in needed if name not in entries})
    for name, entry in entries.items():
        if name not in needed:
            continue
        try:
            form = Variation(time_basis(entry.time, territory.study) if entry.time else None, entry.space is not None)
            if entry.prior:
                found.priors[name] = _prior(name, entry, form, territory)
            else:
                found.fixed[name] = _value(entry, form, territory)
        except InputError as error:
            raise InputError(f"parameters.{name}: {error}") from None
        if form != Variation():
            found.variations[name] = form
    return found


def time_basis(keys: InTime, study: Study) -> TimeBasis:
    if keys.form == "polynomial":
        return Polynomial(keys.degree, keys.span_days)
    days = [day_of(when, study) for when in keys.breaks]
    if keys.every_days and len(days) > 1:
        if (days[-1] - days[0]) / keys.every_days > MOST_BREAKS:
            raise InputError(f"every_days makes over {MOST_BREAKS:,} breaks. Raise it.")
        days = sorted({*np.arange(days[0], days[-1], keys.every_days).tolist(), *days})
    if keys.form != "window":
        return (Steps if keys.form == "steps" else PiecewiseLinear)(tuple(days))
    if len(days) not in (1, 2):
        raise InputError("A window takes one or two breaks: when it starts, and when it ends.")
    return Window(*days)


def _prior(name: str, entry: Parameter, form: Variation, territory: Territory) -> Prior:
    in_time: correlation.Root | None = correlation.independent(form.time.size) if form.time else None
    if form.time and entry.time and entry.time.range_days:
        if entry.time.form not in ("linear", "steps"):
            raise InputError("range_days needs the form 'linear' or 'steps'.")
        days = form.time.breaks if entry.time.form == "linear" else [min(0, form.time.breaks[0]), *form.time.breaks]
        in_time = correlation.exponential_process(days, entry.time.range_days)
    in_space: correlation.Root | None = None
    if entry.space and entry.space.form == "matern":
        in_space = correlation.Matern(territory.space, entry.space.range_km or 0.0)
    elif entry.space:
        in_space = correlation.grouped(territory.owners("region" if entry.space.form == "region" else "district"))
    if entry.prior == "normal" and entry.low is None:
        territory.notes.append(Note(f"The normal prior of {name} is cut off at 0. Set `low` to cut it elsewhere."))
    return Prior(distribution(entry), in_time, in_space)


def distribution(entry: Parameter) -> Distribution:
    keys = entry.model_dump(include={"median", "mode", "mean", "sd", "low", "high"}, exclude_none=True)
    if entry.prior == "lognormal":
        return LogNormal.from_mode(**keys) if "mode" in keys else LogNormal(**keys)
    if entry.prior == "normal":
        return Normal(**{"low": 0.0, **keys})
    return Uniform(**keys) if entry.prior == "uniform" else LogitNormal(**keys)


def _value(entry: Parameter, form: Variation, territory: Territory) -> Array:
    if isinstance(entry.value, dict):
        if entry.space is None or entry.space.form == "matern":
            raise InputError("Values by place need space.form = 'region' or 'district'.")
        by_position = {territory.position(entry.space.form, label): value for label, value in entry.value.items()}
        names = territory.places(entry.space.form).names
        if lacking := [name for position, name in enumerate(names) if position not in by_position]:
            raise InputError(f"There is no value for {lacking[0]!r}. Give one for every {entry.space.form}.")
        value = np.array([by_position[owner] for owner in territory.owners(entry.space.form)])
    elif isinstance(entry.value, list):
        if len(entry.value) != (size := form.time.size if form.time else 0):
            raise InputError(f"The value has {len(entry.value)} numbers, for {size} functions of time.")
        value = np.array(entry.value)[:, None] if form.space else np.array(entry.value)
    elif isinstance(form.time, Polynomial) and form.time.size > 1:
        raise InputError(f"Give the polynomial's {form.time.size} coefficients as a list.")
    else:
        value = np.asarray(entry.value)
    return np.broadcast_to(value, form.shape(territory.space.size))
