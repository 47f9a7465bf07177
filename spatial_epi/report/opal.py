"""The chapters that judge a model: validation, selection and numerical error."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np

from spatial_epi.arrays import Named
from spatial_epi.engines.fem.assembly import GET_FEM
from spatial_epi.errors import Note
from spatial_epi.experiment.domain import TOTAL
from spatial_epi.methods.opal.numerical_error import NumericalError
from spatial_epi.methods.opal.selection import Selection, occam_groups, plausibilities
from spatial_epi.methods.opal.validation import Trial, Validation
from spatial_epi.report.blocks import Answer, Picture, Section, Table, Verdict
from spatial_epi.report.chapter import Chapter, Files
from spatial_epi.report.charts import fan_chart
from spatial_epi.report.checks import check_blocks, check_summary
from spatial_epi.report.exports import write_csv
from spatial_epi.report.parameters import parameter_section, parameter_summary, sampler_blocks, save_posterior
from spatial_epi.report.style import sentence

_MOST_MISSED = 0.2
_LIMIT = 0.5  # of the noise's standard deviation
_WAYS = {  # how the model is solved again, and the remedy if that matters
    "mesh": ("on a finer mesh", "Raise mesh.vertices or mesh.grading."),
    "engine": ("with the other engine", "Raise engine.steps_per_day or mesh.vertices."),
    "steps": ("in steps a quarter as long", "Raise engine.steps_per_day."),
}


def validation_chapter(validation: Validation, truth: Named) -> Chapter:
    fit, trials = validation.fit, validation.trials
    errors = {name: {**vars(trial), "verdict": trial.verdict} for name, trial in trials.items()}
    summary = {"until": fit.until, **fit.posterior.figures, "errors": errors}
    summary["parameters"] = parameter_summary(fit.problem, fit.posterior)
    verdicts = [
        Verdict(name, each.verdict, _trial_detail(each), each.passed, held_out=True) for name, each in trials.items()
    ]
    summary["checks"] = check_summary(validation.checks)
    warnings = [*fit.posterior.warnings, *_trial_warnings(trials), *_place_warnings(validation)]
    files: Files = {"posterior.nc": partial(save_posterior, problem=fit.problem, posterior=fit.posterior)}
    if len(fit.experiment.domain.ids) > 1:
        files["validation.csv"] = partial(write_csv, table=validation.by_place)
    return Chapter(summary, verdicts, warnings, partial(_validation_sections, validation, truth), files)


def _place_warnings(validation: Validation) -> Iterator[str]:
    """A sum over places can pass while each of them is wrong."""
    for check in validation.checks:
        missed = (1 - check.coverage(0.95)) * check.counts
        if check.level != TOTAL and missed > max(2, _MOST_MISSED * check.counts):
            yield (
                f"By {check.level}, the 95% intervals held only {check.coverage(0.95):.0%} of the validation days' "
                f"{check.name}. Do not rely on the model for one {check.level}; validation.csv has each."
            )


def _place_tables(validation: Validation) -> Iterator[Table]:
    columns = ("Name", "Counted", "Error before updating", "After", "In the 95% intervals before")
    for check in validation.checks:
        table = validation.by_place
        own = table[(table["observable"] == check.name) & (table["level"] == check.level)].dropna()
        rows = [
            (row.name, row.data, f"{row.error_before:+.0%}", f"{row.error_after:+.0%}", f"{row.coverage_95:.0%}")
            for row in own.sort_values("data", ascending=False).itertuples()
        ]
        if check.level != TOTAL:
            yield Table(f"{sentence(check.name)} by {check.level}", columns, rows, folded=True)


def _trial_detail(trial: Trial) -> str:
    return (
        f"Off by {trial.error_after:.1%} on the validation days, and by {trial.error_before:.1%} before it saw them. "
        f"The tolerance is {trial.tolerance:.1%}."
    )


def _trial_warnings(trials: Mapping[str, Trial]) -> Iterator[str]:
    for name, trial in trials.items():
        if not trial.passed:
            yield f"The model is invalid for {name}: it cannot follow the validation data. Do not act on its forecast."
        elif trial.error_before > trial.tolerance:
            yield (
                f"The model missed the validation days' {name} by {trial.error_before:.0%} until it was updated on "
                "them, so its forecast may miss by as much."
            )


def _validation_sections(validation: Validation, truth: Named) -> Iterator[Section]:
    before, after = validation.calibrated, validation.fit
    rows, pictures = [], []
    for name, trial in validation.trials.items():
        rows.append(
            (name, f"{trial.error_before:.1%}", f"{trial.error_after:.1%}", f"{trial.tolerance:.1%}", trial.verdict)
        )
        for when, fans, until, error in (
            ("before", validation.before, before.until, trial.error_before),
            ("after", validation.after, after.until, trial.error_after),
        ):
            figure = fan_chart(fans[name], until, f"{sentence(fans[name].title)}, {when} updating")
            pictures.append(Picture(f"validation-{name}-{when}", figure, f"The whole area; the error is {error:.1%}."))
    text = (
        f"The calibrated model was updated on the data after {before.until} and up to {after.until}. It is "
        "invalid if it cannot follow them even then. The error before updating shows how well it forecast "
        "those days. A model that is not invalid has passed one test; it has not been shown to be right."
    )
    table = Table("Relative errors", ("Counts", "Before updating", "After", "Tolerance", "Verdict"), rows)
    checks = check_blocks("validation", {"calibrated model": validation.checks})
    yield Section("Validation", [text, table, *pictures, *checks, *_place_tables(validation)], rank=30)
    yield parameter_section("validation", after, truth)
    yield Section("Sampling after the update", sampler_blocks("validation", after.posterior), rank=71)


def selection_chapter(selection: Selection) -> Chapter:
    evidence, chosen, models = selection.log_evidence, selection.chosen, {}
    overall = plausibilities(evidence)
    verdicts = dict.fromkeys(selection.trials, "invalid") | ({chosen: "not invalid"} if chosen else {})
    for group in occam_groups(selection.sizes):
        within = plausibilities({label: evidence[label] for label in group})
        for label in sorted(group, key=evidence.__getitem__, reverse=True):
            models[label] = {
                "parameters": selection.sizes[label],
                "log_evidence": evidence[label],
                "log_evidence_error": selection.fits[label].posterior.figures["log_evidence_error"],
                "plausibility_in_group": within[label],
                "plausibility": overall[label],
                "errors": {name: trial.error_after for name, trial in selection.trials.get(label, {}).items()},
                "verdict": verdicts.get(label, "not tested"),
            }
    warnings = [text for fit in selection.fits.values() for text in fit.posterior.warnings]
    if chosen:
        verdict = Verdict("model selection", chosen, f"The simplest of {len(models)} that passes.", True, held_out=True)
    else:
        verdict = Verdict("model selection", "none is valid", f"The most plausible is {selection.best}.", False)
        warnings.append(
            f"None of the models is valid. What follows is from the most plausible, {selection.best}; do not act on it."
        )
    answer = Answer("Which model", verdict.outcome, verdict.detail)
    summary, sections = {"selected": chosen, "models": models}, partial(_selection_sections, models)
    return Chapter(summary, [verdict], warnings, sections, answers=lambda: [answer])


def _selection_sections(models: Mapping[str, Mapping[str, Any]]) -> Iterator[Section]:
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


def numerical_error_chapter(error: NumericalError) -> Chapter:
    summary = {name: {way: each._asdict() for way, each in ways.items()} for name, ways in error.differences.items()}
    warnings = list(_numerical_warnings(error))
    worst = np.nanmax([each.noise for ways in error.differences.values() for each in ways.values()], initial=0)
    detail = f"Solving again moves the counts by up to {worst:.2f} times their noise."
    notes = []
    if all(list(ways) == ["mesh"] for ways in error.differences.values()):
        detail += " Only the finer mesh was tried."
        text = "The check of numerical error used a finer mesh, and skipped the other engine, which needs DOLFINx."
        notes.append(Note(f"{text} {GET_FEM}", warning=True))
    verdict = Verdict("numerical error", "large" if warnings else "small", detail, not warnings)
    return Chapter(summary, [verdict], warnings, partial(_numerical_sections, error), notes=notes)


def _numerical_warnings(error: NumericalError) -> Iterator[str]:
    for way, (how, remedy) in _WAYS.items():
        shares = {name: ways[way].noise for name, ways in error.differences.items() if way in ways}
        large = [f"{name} by {share:.2f}" for name, share in shares.items() if share > _LIMIT]
        if np.isnan(list(shares.values())).any():
            yield f"The check of numerical error failed to solve {how}, so that part of the error is unknown."
        elif large:
            yield (
                f"Solving {how} moves {' and '.join(large)} times the noise, so the parameters make up for "
                f"numerical error. {remedy}"
            )


def _numerical_sections(error: NumericalError) -> Iterator[Section]:
    rows = [
        (name, _WAYS[way][0], f"{difference.relative:+.2%}", difference.noise)
        for name, ways in error.differences.items()
        for way, difference in ways.items()
    ]
    columns = ("Counts", "Solved again", "Change on the last day", "Largest change, in units of the noise")
    text = (
        f"A typical draw was solved again over the days fitted. A change above {_LIMIT} of the noise gives a warning."
    )
    yield Section("Numerical error", [text, Table("Changes", columns, rows)], rank=75)
