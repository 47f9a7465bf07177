"""Forecasts of one series or many, from one date or a sequence of them: rank the models, sample the best, predict."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from spatial_epi.arrays import DAY, Array
from spatial_epi.data.weeks import forecast_period
from spatial_epi.errors import InputError, Note
from spatial_epi.experiment.calendar import Date, as_date
from spatial_epi.experiment.domain import Level
from spatial_epi.experiment.observations import Observations
from spatial_epi.inference.samplers.base import Sampler
from spatial_epi.inference.samplers.smc import SMC
from spatial_epi.inference.workspace import Seed, Workspace
from spatial_epi.methods.incubation.choice import Choice, case_series, chosen_counts, level_of, table_name
from spatial_epi.methods.incubation.fit import TEMPERING, WaveFit, fit_waves, rank_fits
from spatial_epi.methods.incubation.model import WaveModel
from spatial_epi.methods.incubation.prediction import Coverage, predict_waves
from spatial_epi.methods.incubation.series import CaseSeries
from spatial_epi.notebook import ShownAsReport
from spatial_epi.prediction.forecasting import check_sizes, weekly_prediction
from spatial_epi.prediction.prediction import Prediction
from spatial_epi.prediction.quantiles import Quantiles
from spatial_epi.progress import say

GROWTH_SD = 0.025
"""A day: the default forecaster's 0.18 in the logarithm of Rt, over a generation of a week."""
_USUAL_MODELS = (WaveModel(waves=1), WaveModel(waves=2))
_WEEKLY_DRAWS = 2000


@dataclass(frozen=True, eq=False)
class SeriesForecast:
    """One series' forecast from one date. `ranking` has a row for each model, the best first, and `fit` is that one's.

    `fans` are of the daily "cases" as reported, the "expected_cases" and the "infections". The reports that came
    `later` were not fitted.
    """

    fit: WaveFit
    ranking: list[dict[str, float | str]]
    fans: dict[str, Quantiles]
    later: CaseSeries
    fitted_coverage: Coverage
    later_coverage: Coverage

    @property
    def name(self) -> str:
        return self.fit.series.name

    @property
    def until(self) -> np.datetime64:
        return self.fit.series.dates[-1]


@dataclass(frozen=True, eq=False)
class WaveForecasts(ShownAsReport):
    """For each series, its forecasts in order of date. `left_out` says why any that were asked for are missing."""

    sequences: list[list[SeriesForecast]]
    level: Level
    forecast_days: int
    smoothed: bool
    left_out: list[str]
    notes: list[Note]


@dataclass(frozen=True, eq=False)
class WaveForecast:
    """The `ForecastMethod` of waves of infection and an incubation period, for each region of the table `data` alone.

    The `models` are ranked by the evidence that `tempering` gives. Its draws serve, unless a `sampler` goes on from
    the best one's. Nothing before `since` is fitted. After the last report, the daily growth rate may depart from the
    waves' with the standard deviation `growth_sd`.
    """

    models: Sequence[WaveModel] = _USUAL_MODELS
    weeks: int = 1
    data: str | None = None
    since: Date | None = None
    tempering: SMC = TEMPERING
    sampler: Sampler | None = None
    growth_sd: float = GROWTH_SD

    def __post_init__(self) -> None:
        check_sizes(models=len(self.models), weeks=self.weeks)

    def __call__(self, observations: Observations, date: Date | None = None, seed: Seed = 0) -> Prediction:
        workspace = Workspace.of(seed, "incubation")
        name, domain = table_name(observations.names, self.data), observations.domain
        table = observations.by_region(name)
        date = as_date(date or table.dates[-1])
        period = forecast_period([table.until(date)])
        if period.name != "week":
            raise InputError(f"{table.source}: is by month, which is too coarse for an incubation period of days.")
        ends = period.ends(date, np.arange(self.weeks + 1))
        values, notes = np.full((_WEEKLY_DRAWS, self.weeks, len(domain.ids)), np.nan), []
        for column, region in enumerate(domain.ids):
            series, _ = case_series(table.grouped({region: [region]}), observations.settings(name), self.since, date)
            if reason := self.unfit(series):
                notes.append(Note(f"Left out: {reason}", warning=True))
                continue
            fit, _ = self.best_fit(series, workspace, refine=True)
            notes += [Note(text, warning=True) for text in fit.posterior.warnings]
            values[..., column] = _weekly_reports(fit, ends, workspace.seed(series.label), self.growth_sd)
        if np.isnan(values).all():
            raise InputError(notes[0].text.removeprefix("Left out: "))
        prediction = weekly_prediction(observations, date, {name: values})
        return replace(prediction, notes=(*prediction.notes, *notes))

    def unfit(self, series: CaseSeries) -> str | None:
        """Why a series cannot be fitted, if it cannot. One thin series must not cost the others their forecasts."""
        try:
            self.models[0].problem(series)
        except InputError as error:
            return str(error)
        return None

    def best_fit(
        self, series: CaseSeries, workspace: Workspace, *, refine: bool
    ) -> tuple[WaveFit, list[dict[str, float | str]]]:
        """The most plausible model's fit, and a row for each model."""
        ranked = rank_fits([fit_waves(series, model, smc=self.tempering, seed=workspace) for model in self.models])
        ranking = []
        for fit, plausibility in ranked:
            evidence = {key: fit.posterior.figures[key] for key in ("log_evidence", "log_evidence_error")}
            ranking.append(
                {"waves": fit.model.waves, "noise": fit.model.noise, "plausibility": plausibility} | evidence
            )
        best = ranked[0][0]
        return best.refined(self.sampler, seed=workspace) if refine and self.sampler else best, ranking


def forecast_waves(
    observations: Observations,
    until: Date | None = None,
    method: WaveForecast | None = None,
    *,
    series: Choice = "total",
    forecast_days: int = 10,
    earlier: Sequence[Date] = (),
    seed: Seed = 0,
) -> WaveForecasts:
    """Forecast each of the `series` by day from case counts alone, and also from each `earlier` date.

    `series` is "total", "each", a list of regions, or named sums of them. The earlier forecasts use the tempered draws.
    """
    workspace, method = Workspace.of(seed, "incubation"), method or WaveForecast()
    name = table_name(observations.names, method.data)
    table, settings = observations.raw(name), observations.settings(name)
    notes, left_out, sequences = list(observations.all_notes), [], []
    if series == "total" and len(table.regions) > 1:
        notes.append(Note(f"{name}: the forecast is of the sum of the table's {len(table.regions)} regions."))

    def forecast(known: CaseSeries, everything: CaseSeries, *, refine: bool) -> SeriesForecast:
        fit, ranking = method.best_fit(known, workspace, refine=refine)
        draws = predict_waves(fit, forecast_days, seed=workspace.seed(known.label), growth_sd=method.growth_sd)
        later = everything.between(known.dates[-1] + DAY, draws.dates[-1])
        fans = {fan.name: fan for fan in draws.prediction(known, later).fans}
        return SeriesForecast(fit, ranking, fans, later, draws.coverage(known), draws.coverage(later))

    for counts in chosen_counts(table, series):
        say(f"  {counts.regions[0]}")
        series_until = partial(case_series, counts, settings, method.since)
        (latest, done), (everything, _) = series_until(until), series_until(None)
        notes += done
        if reason := method.unfit(latest):
            left_out.append(reason)
            continue
        sequence = []
        for date in sorted(set(map(as_date, earlier))):
            if date >= latest.dates[-1]:
                left_out.append(f"{latest.name}: its data end on {latest.dates[-1]}, so {date} is not earlier.")
            elif date < counts.dates[0]:
                left_out.append(f"No forecast from {date}. {latest.name}: its data begin on {counts.dates[0]}.")
            elif reason := method.unfit(series_until(date)[0]):
                left_out.append(f"No forecast from {date}. {reason}")
            else:
                sequence.append(forecast(series_until(date)[0], everything, refine=False))
        sequences.append([*sequence, forecast(latest, everything, refine=True)])
    if not sequences:
        raise InputError(left_out[0])
    return WaveForecasts(sequences, level_of(series), forecast_days, settings.smooths, left_out, notes)


def _weekly_reports(fit: WaveFit, ends: Array, seed: int, growth_sd: float) -> Array:
    """(draws, weeks). Noise is drawn for each day if the reports that were fitted are daily, and else for each week."""
    series = fit.series
    days = int((ends[-1] - series.dates[-1]) / DAY)
    draws = predict_waves(fit, days, draws=_WEEKLY_DRAWS, seed=seed, growth_sd=growth_sd)
    ahead = draws.dates > ends[0]
    if np.median((series.dates - series.since) / DAY) == 1:
        return draws.reported[:, ahead].reshape(_WEEKLY_DRAWS, -1, 7).sum(axis=2)
    expected = draws.means[:, ahead].reshape(_WEEKLY_DRAWS, -1, 7).sum(axis=2)
    return fit.problem.streams[0].noise.sample(expected, draws.values, np.random.default_rng(seed))
