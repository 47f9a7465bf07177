"""Validation: the calibration's posterior is the prior for later data, and the updated model is judged on them.

Sampling the first prior with all the data so far gives exactly that update, with no density fitted to the draws.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from spatial_epi.arrays import Array
from spatial_epi.errors import InputError, suggest
from spatial_epi.experiment.calendar import Date, as_date
from spatial_epi.experiment.calibration import Fit
from spatial_epi.inference.likelihood import Stream
from spatial_epi.inference.samplers.base import Sampler
from spatial_epi.inference.workspace import Seed, Workspace
from spatial_epi.notebook import ShownAsReport
from spatial_epi.prediction.checks import PredictiveCheck, check_prediction
from spatial_epi.prediction.prediction import Prediction
from spatial_epi.prediction.predictive import predictive_check
from spatial_epi.prediction.quantiles import Quantiles

Tolerance = float | Mapping[str, float]
"""The relative error above which a model is invalid: one number, or one for each likelihood."""

_DRAWS = 256


@dataclass(frozen=True)
class Trial:
    """One likelihood's relative errors on the validation days, before the model was updated on them and after."""

    error_before: float
    error_after: float
    tolerance: float

    @property
    def passed(self) -> bool:
        return self.error_after <= self.tolerance

    @property
    def verdict(self) -> str:
        return "not invalid" if self.passed else "invalid"


@dataclass(frozen=True, eq=False)
class Validation(ShownAsReport):
    """The `calibrated` fit, the `fit` that was updated on later data, and a trial for each likelihood.

    `before` and `after` are the two fits' predictions for the whole area, by likelihood. `checks` set the calibrated
    fit against the later data at every level, and `by_place` has a row for each likelihood and place.
    """

    calibrated: Fit
    fit: Fit
    trials: dict[str, Trial]
    before: dict[str, Quantiles]
    after: dict[str, Quantiles]
    checks: list[PredictiveCheck]
    by_place: pd.DataFrame

    @property
    def passed(self) -> bool:
        return all(trial.passed for trial in self.trials.values())


def validate(
    fit: Fit, until: Date, tolerance: Tolerance = 0.1, *, sampler: Sampler | None = None, seed: Seed = 0
) -> Validation:
    """Update a fit on the data up to `until`, by default with its own sampler, and judge whether it can follow them."""
    workspace = Workspace.of(seed, "validation")
    updated, trials = put_to_test(fit, as_date(until), tolerance, sampler or fit.sampler, workspace)
    generator, levels = workspace.generator("bands"), fit.experiment.domain.levels
    predictions = [predictive_check(each, updated.until, _DRAWS, generator, levels)[0] for each in (fit, updated)]
    before, after = ({name: each.quantiles(name) for name in trials if name in each.draws} for each in predictions)
    checks = check_prediction(predictions[0], fit.until)
    return Validation(fit, updated, trials, before, after, checks, _by_place(predictions, checks))


def _by_place(predictions: Sequence[Prediction], checks: Sequence[PredictiveCheck]) -> pd.DataFrame:
    """On the validation days: the sum of the counts, that of the medians before and after, and the coverage before."""
    parts, until = [], predictions[0].until
    for check in checks:
        fans = [each.quantiles(check.name, check.level).after(until) for each in predictions]
        rows = {
            "observable": check.name,
            "level": check.level,
            "region": fans[0].places.ids,
            "name": fans[0].places.names,
        }
        counted = np.nansum(fans[0].observed, axis=0)
        sums = {"data": counted}
        for when, fan in zip(("before", "after"), fans, strict=True):
            sums[when] = np.where(np.isnan(fan.observed), 0, fan.median).sum(axis=0)
            sums[f"error_{when}"] = (sums[when] - counted) / np.maximum(counted, 1)
        parts.append(pd.DataFrame({**rows, **sums, "coverage_95": check.coverage(0.95, axis=0)}))
    return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame()


def put_to_test(
    fit: Fit, until: np.datetime64, tolerance: Tolerance, sampler: Sampler, workspace: Workspace, label: str = ""
) -> tuple[Fit, dict[str, Trial]]:
    """The updated fit, and a trial for each likelihood."""
    experiment, earlier = fit.carried_on(until, len(fit.posterior.flat), workspace.generator(f"{label} ahead"))
    experiment = experiment.as_of(until)
    tolerances, later = _by_likelihood(tolerance, list(experiment.observation_models)), {}
    streams = experiment.streams(until)
    for name, stream in streams.items():
        later[name] = stream.time > experiment.calendar.day(fit.until)
        if not later[name].any():
            raise InputError(f"validation: {name!r} has no data after {fit.until} and up to {until}. Change a date.")

    problem = experiment.problem(until)
    posterior = workspace.sample(problem, sampler, label, near=earlier)
    draws = (replace(fit.posterior, points=earlier[None]), posterior)
    predictions = [problem.predictions(each.subset(_DRAWS), workspace.generator(label)) for each in draws]
    trials = {}
    for index, (name, keep) in enumerate(later.items()):
        before, after = (relative_error(streams[name].select(keep), each[index][:, keep]) for each in predictions)
        trials[name] = Trial(before, after, tolerances[name])
    return Fit(experiment, problem, posterior, until, sampler), trials


def relative_error(stream: Stream, predictions: Array) -> float:
    """How far the mean of predictions (draws, points) lies from a stream's data, for all of its places together.

    For totals and censuses this is the root mean square over days of the relative error, as in Jha, Cao and Oden
    (2020). New counts are too noisy for that, so it is the relative error of their sum. A count of 0 is taken as 1.
    """
    _, day = np.unique(stream.time if stream.since is None else np.zeros(len(stream.time)), return_inverse=True)
    data, predicted = np.bincount(day, stream.data), np.bincount(day, np.nanmean(predictions, axis=0))
    return float(np.sqrt(np.mean(((predicted - data) / np.maximum(np.abs(data), 1)) ** 2)))


def _by_likelihood(tolerance: Tolerance, names: list[str]) -> Mapping[str, float]:
    if not isinstance(tolerance, Mapping):
        tolerance = dict.fromkeys(names, tolerance)
    if not all(each > 0 for each in tolerance.values()):
        raise InputError("validation.tolerance is a relative error, and must be above 0.")
    for name in sorted(set(tolerance) ^ set(names)):
        hint = suggest(name, names) if name in tolerance else "Give one."
        raise InputError(f"validation.tolerance and the likelihoods differ in {name!r}. {hint}")
    return tolerance
