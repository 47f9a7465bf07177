"""One series' forecast from one date: rank the models, sample the best, predict, and judge."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from spatial_epi.arrays import DAY, Array
from spatial_epi.inference.posterior import Posterior
from spatial_epi.inference.problem import Problem
from spatial_epi.inference.samplers.base import Sampler
from spatial_epi.inference.samplers.smc import SMC
from spatial_epi.methods.incubation import CaseSeries, Coverage, WaveFit, WaveModel, predict_waves, rank_fits
from spatial_epi.methods.incubation.fit import TEMPERING
from spatial_epi.report.waves import WaveBands
from spatial_epi.study.context import Context
from spatial_epi.study.schema.incubation import IncubationForecast

_LEAST_COVERAGE = 0.75
_RECENT_REPORTS = 14
_MOST_ON_ONE_SIDE = 12  # of 14; a sound fit exceeds it about once in 500 times


@dataclass(frozen=True, eq=False)
class Forecast:
    """`ranking` has a row for each model, the best first, and `fit` is that one's."""

    fit: WaveFit
    ranking: list[dict[str, float | str]]
    bands: WaveBands
    hindcast: Coverage
    later: Coverage

    @property
    def name(self) -> str:
        return self.fit.series.name

    def warnings(self) -> Iterator[str]:
        """Reasons to doubt the bands."""
        if self.later.inside_95 < _LEAST_COVERAGE * self.later.reports:
            yield f"{self.name}: the 95% band holds only {self.later.inside_95} of {self.later.reports} later reports."
        if self.bands.reported[0, self.bands.dates > self.bands.until].min() < 0:
            yield f"{self.name}: normal errors take the forecast's band below zero, unlike negative-binomial ones."
        series = self.fit.series
        totals = np.r_[0, np.cumsum(self.bands.expected[2])]
        opens, closes = series.days_after(self.bands.dates[0] - DAY)
        if (usual := np.median(closes - opens)) > 1:
            yield (
                f"{self.name}: the reports usually cover {usual:g} days, and say nothing of how single days scatter. "
                "Rely on the expected cases, and not on the daily bands of reported cases."
            )
        centres = np.where(closes - opens == 1, self.bands.reported[2, closes - 1], totals[closes] - totals[opens])
        misses = (series.new - centres)[-_RECENT_REPORTS:]
        for count, side, too in (((misses > 0.5).sum(), "above", "low"), ((misses < -0.5).sum(), "below", "high")):
            if count > _MOST_ON_ONE_SIDE:
                yield (
                    f"{self.name}: {count} of the last {len(misses)} reports lie {side} the hindcast, so the forecast "
                    f"is likely too {too}. Allow more `waves`, or fit a shorter time with `since`."
                )


def forecast(
    context: Context,
    keys: IncubationForecast,
    models: Sequence[WaveModel],
    series: CaseSeries,
    everything: CaseSeries,
    *,
    refine: bool,
) -> Forecast:
    """`everything` is the series as it is known now, later data too. Without `refine`, the tempered draws serve."""
    label, sampler = f"{series.name}, to {series.dates[-1]}", keys.make_sampler()
    smc = TEMPERING
    if isinstance(sampler, SMC):
        smc = replace(smc, **{key: getattr(sampler, key) for key in keys.model_extra or {}})
    fits = []
    for model in models:
        problem = model.problem(series)
        fits.append(WaveFit(series, model, problem, _sample(context, problem, smc, f"{label}, {model.label}")))
    ranked = rank_fits(fits)
    ranking = [
        {"waves": fit.model.waves, "noise": fit.model.noise, "plausibility": plausibility}
        | {key: fit.posterior.figures[key] for key in ("log_evidence", "log_evidence_error")}
        for fit, plausibility in ranked
    ]
    best = ranked[0][0]
    if refine and not isinstance(sampler, SMC):
        best = replace(best, posterior=_sample(context, best.problem, sampler, label, best.posterior.flat))
    prediction = predict_waves(best, keys.forecast_days, seed=context.seed(label))
    later = everything.between(series.dates[-1] + DAY, prediction.dates[-1])
    bands = WaveBands.of(prediction, later)
    return Forecast(best, ranking, bands, prediction.coverage(series), prediction.coverage(later))


def _sample(context: Context, problem: Problem, sampler: Sampler, label: str, near: Array | None = None) -> Posterior:
    """A run has many fits, so each one's warnings say which it is."""
    posterior = context.sample(problem, sampler, label, near)
    context.posteriors[-1] = replace(posterior, warnings=tuple(f"{label}: {text}" for text in posterior.warnings))
    return posterior
