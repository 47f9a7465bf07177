"""Selection: each candidate's evidence, and OPAL's climb from the simplest group to a model that is not invalid."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from spatial_epi.errors import InputError, suggest
from spatial_epi.methods.opal.selection import occam_groups, plausibilities, select
from spatial_epi.progress import say
from spatial_epi.report.page import Section, Table, Verdict
from spatial_epi.study.context import Context, Finding, Fit
from spatial_epi.study.experiment import Experiment
from spatial_epi.study.schema.opal import Candidate
from spatial_epi.study.stages.validation import Trial, validate


def run(context: Context) -> Finding:
    study = context.study
    keys = study.selection
    assert keys is not None
    if not (study.calibration and study.validation):
        raise InputError("[selection] needs a [calibration] and a [validation], whose dates and tolerances it uses.")
    calibration, validation, until = study.calibration, study.validation, np.datetime64(study.calibration.until)
    experiments = {label: _experiment(context, label, candidate) for label, candidate in keys.models.items()}
    _check(context, experiments)

    fits = {}
    for label, experiment in experiments.items():
        say(f"  {label}")
        problem = experiment.problem(until)
        fits[label] = Fit(experiment, problem, context.sample(problem, keys.make_sampler(), f"{label} {until}"), until)
    sizes = {label: fit.problem.size for label, fit in fits.items()}
    evidence = {label: fit.posterior.figures["log_evidence"] for label, fit in fits.items()}
    trials: dict[str, dict[str, Trial]] = {}

    def passes(label: str) -> bool:
        say(f"  validating {label}")
        name = f"{label} {calibration.model_dump_json()} {validation.until}"
        _, trials[label] = validate(context, fits[label], validation, calibration.make_sampler(), name)
        return all(trial.passed for trial in trials[label].values())

    chosen, overall = select(sizes, evidence, passes), plausibilities(evidence)
    context.fit = fits[used := chosen or max(evidence, key=evidence.__getitem__)]
    context.experiment = context.fit.experiment

    models = {}
    for group in occam_groups(sizes):
        within = plausibilities({label: evidence[label] for label in group})
        for label in sorted(group, key=evidence.__getitem__, reverse=True):
            models[label] = {
                "parameters": sizes[label],
                "log_evidence": evidence[label],
                "log_evidence_error": fits[label].posterior.figures["log_evidence_error"],
                "plausibility_in_group": within[label],
                "plausibility": overall[label],
                "errors": {name: trial.error_after for name, trial in trials.get(label, {}).items()},
                "verdict": "not invalid" if label == chosen else "invalid" if label in trials else "not tested",
            }
    detail = f"The simplest of {len(models)} that passes." if chosen else f"The most plausible is {used}."
    warning = f"None of the models is valid. What follows is from the most plausible, {used}; do not act on it."
    return Finding(
        {"selected": chosen, "models": models},
        [Verdict("model selection", chosen or "none is valid", detail, chosen is not None)],
        [] if chosen else [warning],
        lambda: _sections(models),
    )


def _experiment(context: Context, label: str, candidate: Candidate) -> Experiment:
    changes = {"model": candidate, "parameters": context.study.parameters | candidate.parameters}
    try:
        experiment = Experiment.of(
            context.study.model_copy(update=changes), context.observations, spare_parameters=True
        )
        experiment.model.weights_of([str(keys.observable) for keys in experiment.likelihoods.values()])
    except InputError as error:
        raise InputError(f"selection.models.{label}: {error}") from None
    return experiment


def _check(context: Context, experiments: Mapping[str, Experiment]) -> None:
    first, *others = experiments.values()
    if any(other.likelihoods != first.likelihoods for other in others):
        raise InputError(
            "Evidence compares models on the same data. Give a [likelihood] for observables that all have."
        )
    used = {name for experiment in experiments.values() for name in experiment.parameters.medians()}
    assert context.study.selection is not None
    for entries in (context.study.parameters, *(keys.parameters for keys in context.study.selection.models.values())):
        for name, entry in entries.items():
            if entry.prior and name not in used and context.study.simulated is None:
                raise InputError(f"parameters.{name}: no candidate has such a parameter. {suggest(name, used)}")


def _sections(models: Mapping[str, Mapping[str, Any]]) -> Iterator[Section]:
    rows = [
        (
            label,
            found["parameters"],
            f"{found['log_evidence']:.1f} ± {found['log_evidence_error']:.1f}",
            f"{found['plausibility_in_group']:.1%}",
            f"{found['plausibility']:.1%}",
            ", ".join(f"{name} {error:.1%}" for name, error in found["errors"].items()),
            found["verdict"],
        )
        for label, found in models.items()
    ]
    columns = ("Model", "Parameters", "Log evidence", "Plausibility in group", "Overall", "Validation error", "Verdict")
    text = (
        "Models with the same number of parameters form a group. The most plausible of the simplest group was "
        "validated, and then that of each next group, until one was not invalid."
    )
    yield Section("Choice of model", [text, Table("The candidates", columns, rows)], rank=25)
