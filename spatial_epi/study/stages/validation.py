"""Validation: the calibration's posterior is the prior for later data, and the updated model is judged on them.

Sampling the first prior with all the data so far gives exactly that update, with no density fitted to the draws.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from spatial_epi.errors import InputError, suggest
from spatial_epi.inference.samplers.base import Sampler
from spatial_epi.methods.opal.validation import relative_error
from spatial_epi.report.page import Picture, Section, Table, Verdict
from spatial_epi.report.series import fan_chart
from spatial_epi.study.context import Context, Finding, Fit
from spatial_epi.study.draws import parameter_section, parameter_summary, sampler_blocks, save_posterior
from spatial_epi.study.observations import days_from
from spatial_epi.study.predictive import bands, trajectories
from spatial_epi.study.schema.fitting import Validation
from spatial_epi.study.territory import TOTAL

_DRAWS = 256


@dataclass(frozen=True)
class Trial:
    """One likelihood's relative errors on the validation days."""

    error_before: float
    error_after: float
    tolerance: float

    @property
    def passed(self) -> bool:
        return self.error_after <= self.tolerance

    @property
    def verdict(self) -> str:
        return "not invalid" if self.passed else "invalid"


def validate(
    context: Context, before: Fit, keys: Validation, sampler: Sampler, label: str = ""
) -> tuple[Fit, dict[str, Trial]]:
    """The updated fit, and a trial for each likelihood."""
    experiment, until = before.experiment, np.datetime64(keys.until)
    tolerances = keys.tolerance if isinstance(keys.tolerance, dict) else {}
    for name in set(tolerances or experiment.likelihoods) ^ set(experiment.likelihoods):
        hint = suggest(name, experiment.likelihoods) if name in tolerances else "Give one."
        raise InputError(f"validation.tolerance and the likelihoods differ in {name!r}. {hint}")
    later = {
        name: stream.select(stream.time > days_from(context.study, before.until))
        for name, stream in experiment.streams(until).items()
    }
    for name in (name for name, stream in later.items() if len(stream.data) == 0):
        raise InputError(f"validation: {name!r} has no data after {before.until} and up to {until}. Change a date.")

    problem = experiment.problem(until)
    after = Fit(experiment, problem, context.sample(problem, sampler, label, near=before.posterior.flat), until)
    outputs = [problem.outputs(fit.posterior.subset(_DRAWS), context.generator(label)) for fit in (before, after)]
    trials = {}
    for name, stream in later.items():
        errors = [relative_error(stream, stream.predict(each, problem.forward.times)) for each in outputs]
        tolerance = keys.tolerance[name] if isinstance(keys.tolerance, dict) else keys.tolerance
        trials[name] = Trial(errors[0], errors[1], tolerance)
    return after, trials


def run(context: Context) -> Finding:
    study, before = context.study, context.latest_fit()
    assert study.validation and study.calibration
    after, trials = validate(context, before, study.validation, study.calibration.make_sampler())
    context.fit = after

    charts, generator = [], context.generator("bands")
    levels = list(dict.fromkeys([TOTAL, *after.experiment.levels]))
    for when, fit in (("before", before), ("after", after)):
        outputs, values, _ = trajectories(fit.experiment, fit.posterior.subset(_DRAWS), after.until, levels, generator)
        for band in bands(fit.experiment, outputs, values, levels, generator):
            if band.fitted and band.level == TOTAL:
                charts.append((band.name, when, band.fan(0, f"{band.title.capitalize()}, {when} updating", fit.until)))

    def sections() -> Iterator[Section]:
        rows = [
            (name, f"{t.error_before:.1%}", f"{t.error_after:.1%}", f"{t.tolerance:.1%}", t.verdict)
            for name, t in trials.items()
        ]
        pictures = [
            Picture(f"validation-{name}-{when}", fan_chart(fan), f"The whole area; the error is {error:.1%}.")
            for name, when, fan in sorted(charts, key=lambda chart: chart[0])
            for error in [getattr(trials[name], f"error_{when}")]
        ]
        text = (
            f"The calibrated model was updated on the data after {before.until} and up to {after.until}. It is "
            "invalid if it cannot follow them even then. The error before updating shows how well it forecast "
            "those days. A model that is not invalid has passed one test; it has not been shown to be right."
        )
        table = Table("Relative errors", ("Counts", "Before updating", "After", "Tolerance", "Verdict"), rows)
        yield Section("Validation", [text, table, *pictures], rank=30)
        yield parameter_section("validation", after, context.truth)
        yield Section("Sampling after the update", sampler_blocks("validation", after.posterior), rank=71)

    errors = {name: {**vars(trial), "verdict": trial.verdict} for name, trial in trials.items()}
    return Finding(
        {"until": after.until, **after.posterior.figures, "errors": errors}
        | {"parameters": parameter_summary(after.problem, after.posterior)},
        [Verdict(name, trial.verdict, _detail(trial), trial.passed) for name, trial in trials.items()],
        [warning for name, trial in trials.items() for warning in _warnings(name, trial)],
        sections,
        {"posterior.nc": partial(save_posterior, problem=after.problem, posterior=after.posterior)},
    )


def _detail(trial: Trial) -> str:
    return (
        f"Off by {trial.error_after:.1%} on the validation days, and by {trial.error_before:.1%} before it saw them. "
        f"The tolerance is {trial.tolerance:.1%}."
    )


def _warnings(name: str, trial: Trial) -> Iterator[str]:
    if not trial.passed:
        yield f"The model is invalid for {name}: it cannot follow the validation data. Do not act on its forecast."
    elif trial.error_before > trial.tolerance:
        yield (
            f"The model missed the validation days' {name} by {trial.error_before:.0%} until it was updated on them, "
            "so its forecast may miss by as much."
        )
