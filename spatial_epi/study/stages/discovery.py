"""The stages that find how parameters change in time: identification, neural networks and inversion."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from pathlib import Path

import tomli_w

from spatial_epi.errors import InputError, located, suggest
from spatial_epi.files import write_text
from spatial_epi.inference.distributions import Normal
from spatial_epi.inference.workspace import Workspace
from spatial_epi.methods.identification.fits import extrapolate_ode
from spatial_epi.methods.identification.identification import Identification, identify_equations
from spatial_epi.methods.inversion.inversion import invert
from spatial_epi.methods.inversion.penalty import Penalty, Unknown
from spatial_epi.methods.inversion.search import Spread
from spatial_epi.methods.neural.training import train_networks
from spatial_epi.report.chapter import Chapter
from spatial_epi.report.identification import identification_chapter
from spatial_epi.report.inversion import inversion_chapter
from spatial_epi.report.neural import neural_chapter
from spatial_epi.study.context import Context
from spatial_epi.study.experiment import declared_model
from spatial_epi.study.schema.inversion import UnknownKeys
from spatial_epi.study.schema.model import ParameterKeys
from spatial_epi.study.schema.study import Study

_SAW_TOO_MUCH = "The identification saw the validation's data, so that test is too easy. Set its `until`."


def identification(context: Context, _: Workspace) -> Chapter:
    study, keys = context.study, context.study.identification
    assert keys is not None
    fitted_until = study.calibration.until if study.calibration else None
    result = identify_equations(context.experiment, keys.until or fitted_until, **keys.model_dump(exclude={"until"}))
    if "engine" in context.sections:  # a later stage solves it, for which the whole map must be meshed
        context.experiment = result.experiment
    chapter = identification_chapter(result)
    if study.validation and result.counts.dates[-1].item() > fitted_until:
        chapter = replace(chapter, warnings=[_SAW_TOO_MUCH, *chapter.warnings])
    return replace(
        chapter, files=chapter.files | {"identified.toml": partial(_save_identified, study=study, result=result)}
    )


def neural(context: Context, workspace: Workspace) -> Chapter:
    study, keys = context.study, context.study.neural
    assert keys is not None
    until = keys.until or (study.calibration.until if study.calibration else None)
    experiment = context.declared(context.observations)
    settings = keys.model_dump(exclude={"until"})
    return neural_chapter(train_networks(experiment, until, ode=extrapolate_ode, seed=workspace, **settings))


def inversion(context: Context, workspace: Workspace) -> Chapter:
    study, keys = context.study, context.study.inversion
    assert keys is not None
    experiment, unknowns = context.declared(context.observations), {}
    for name, entry in keys.unknowns.items():
        with located(f"inversion.unknowns.{name}"):
            unknowns[name] = _unknown(name, entry, study)
    plain = {"until", "forecast_days", "knot_days", "start_above", "new_weight", "sd", "search_iterations"}
    result = invert(
        experiment,
        unknowns,
        penalty=Penalty(**keys.penalty.model_dump()),
        spread=Spread(**keys.spread.model_dump()),
        sampler=keys.make_sampler(),
        seed=workspace,
        **keys.model_dump(include=plain),
    )
    context.experiment, context.fit = result.experiment, result.fit
    return inversion_chapter(result)


def _unknown(name: str, keys: UnknownKeys, study: Study) -> Unknown:
    """Its reference is by default its number or median in [parameters], or else the model's own value."""
    assert study.model is not None
    model, given = declared_model(study.model), study.parameters.get(name)
    if given is None and name not in model.parameters and keys.reference is None:
        raise InputError(f"the model has no such parameter. {suggest(name, model.parameters)}")
    usual: object = model.defaults.get(name)
    if given:
        usual = given.median if given.prior else given.value
    reference = usual if keys.reference is None else keys.reference
    if not isinstance(reference, int | float):
        raise InputError("give it a `reference` from which to start, or a plain number in [parameters].")
    return Unknown(float(reference), **keys.model_dump(exclude={"reference"}))


def _save_identified(path: Path, study: Study, result: Identification) -> None:
    """The sections that take the place of the study's own."""
    assert study.model is not None
    model = study.model.model_copy(update={"start": {}})
    only_in_start = set(declared_model(study.model).parameters) - set(declared_model(model).parameters)
    entries = {name: entry for name, entry in study.parameters.items() if name not in only_in_start}
    for name, found in result.parameters.items():
        is_prior = isinstance(found, Normal)
        written = (
            {"prior": "normal", **{key: getattr(found, key) for key in ("mean", "sd", "low")}} if is_prior else found
        )
        entries[name] = ParameterKeys.model_validate(written)
    identified = study.model_copy(update={"model": model, "parameters": entries})
    content = identified.model_dump(include={"model", "parameters"}, exclude_defaults=True)
    write_text(path, tomli_w.dumps({"format_version": study.format_version, **content}))
