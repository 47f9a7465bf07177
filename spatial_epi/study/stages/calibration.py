"""The stages that set a model against its data: selection, sensitivity, calibration, validation, numerical error."""

from __future__ import annotations

from collections.abc import Mapping

from spatial_epi.errors import InputError, located, suggest
from spatial_epi.experiment.calibration import calibrate
from spatial_epi.experiment.experiment import Experiment
from spatial_epi.inference.workspace import Workspace
from spatial_epi.methods.opal.numerical_error import check_numerics
from spatial_epi.methods.opal.selection import select_model
from spatial_epi.methods.opal.validation import validate
from spatial_epi.methods.sensitivity.screening import analyse_sensitivity, constants
from spatial_epi.report.calibration import calibration_chapter
from spatial_epi.report.chapter import Chapter
from spatial_epi.report.opal import numerical_error_chapter, selection_chapter, validation_chapter
from spatial_epi.report.sensitivity import sensitivity_chapter
from spatial_epi.study.context import Context
from spatial_epi.study.experiment import experiment_of
from spatial_epi.study.schema.study import Study


def selection(context: Context, workspace: Workspace) -> Chapter:
    study, keys = context.study, context.study.selection
    assert keys is not None
    if not (study.calibration and study.calibration.until and study.validation):
        raise InputError("[selection] needs a [calibration] and a [validation], whose dates and tolerances it uses.")
    candidates, travel = {}, context.travel(context.domain)
    for label, candidate in keys.models.items():
        own = study.model_copy(update={"model": candidate, "parameters": study.parameters | candidate.parameters})
        with located(f"selection.models.{label}"):
            candidates[label] = experiment_of(own, context.observations, context.covariates, travel, strict=False)
            candidates[label].medians()
    _check_priors_are_used(study, candidates)
    result = select_model(
        candidates,
        study.calibration.until,
        study.validation.until,
        study.validation.tolerance,
        tempering=keys.make_sampler(),
        sampler=study.calibration.make_sampler(),
        settings=study.calibration.fingerprint,
        seed=workspace,
    )
    context.fit = result.fits[result.best]
    context.experiment = context.fit.experiment
    return selection_chapter(result)


def sensitivity(context: Context, workspace: Workspace) -> Chapter:
    study, keys = context.study, context.study.sensitivity
    assert keys is not None
    ranges = {name: entry.range for name, entry in study.parameters.items()}
    if study.selection:  # a range may be for another candidate's parameter
        ranges = {name: ends for name, ends in ranges.items() if name in constants(context.experiment)}
    fitted_until = study.calibration.until if study.calibration else None
    settings = keys.model_dump(exclude={"until"})
    settings.update(ranges=ranges, fitted_until=fitted_until)
    result = analyse_sensitivity(context.experiment, keys.until or fitted_until, seed=workspace, **settings)
    context.experiment = result.experiment
    return sensitivity_chapter(result)


def calibration(context: Context, workspace: Workspace) -> Chapter:
    keys = context.study.calibration
    assert keys is not None
    context.fit = calibrate(
        context.experiment,
        keys.until,
        keys.make_sampler(context.experiment),
        warm_start=keys.warm_start,
        near=context.fit,
        seed=workspace,
    )
    return calibration_chapter(context.fit, context.truth, updated=context.study.validation is not None, seed=workspace)


def validation(context: Context, workspace: Workspace) -> Chapter:
    keys = context.study.validation
    assert keys is not None
    result = validate(context.latest_fit("validation"), keys.until, keys.tolerance, seed=workspace)
    context.fit = result.fit
    return validation_chapter(result, context.truth)


def numerical_error(context: Context, workspace: Workspace) -> Chapter:
    return numerical_error_chapter(check_numerics(context.latest_fit("numerical_error"), seed=workspace))


def _check_priors_are_used(study: Study, candidates: Mapping[str, Experiment]) -> None:
    assert study.selection is not None
    used = {name for experiment in candidates.values() for name in experiment.needed}
    for entries in (study.parameters, *(keys.parameters for keys in study.selection.models.values())):
        for name, entry in entries.items():
            if entry.prior and name not in used and study.simulated is None:
                raise InputError(f"parameters.{name}: no candidate has such a parameter. {suggest(name, used)}")
