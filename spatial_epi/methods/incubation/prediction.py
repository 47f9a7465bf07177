"""Hindcasts and forecasts from a fit, and how they fare against reports."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from spatial_epi.arrays import DAY, Array
from spatial_epi.engines.convolution import Convolution
from spatial_epi.engines.forward import SEED
from spatial_epi.errors import InputError
from spatial_epi.experiment.domain import Domain
from spatial_epi.methods.incubation.fit import WaveFit
from spatial_epi.methods.incubation.series import CaseSeries
from spatial_epi.prediction.prediction import Prediction, by_date_and_place
from spatial_epi.prediction.quantiles import Quantiles

_LEAD_DAYS = 21  # the infections behind the first cases came before them
_MEMORY_DAYS = 21.0
_PERIODS_TRIED = 32
_MOST_CURVES = 2000  # further draws repeat the curves with new noise, which is far cheaper


class Coverage(NamedTuple):
    """Of so many `reports`, how many lay inside the central 50% and 95% posterior predictive intervals."""

    reports: int
    inside_50: int
    inside_95: int


@dataclass(frozen=True, eq=False)
class WaveDraws:
    """Draws (draws, dates) of each day's people, from three weeks before the first report.

    `infections` and `expected` cases are push-forward: they hold the uncertainty of the parameters alone. `reported`
    cases are posterior predictive: they hold the noise of reports too, about `means` that may leave the waves after
    the last report. `values` (draws,) are the parameters.
    """

    fit: WaveFit
    dates: Array
    infections: Array
    expected: Array
    means: Array
    reported: Array
    values: dict[str, Array]

    def coverage(self, series: CaseSeries) -> Coverage:
        """Against those of the reports that lie within the dates. One of several days is compared as a whole."""
        series = series.between(self.dates[0], self.dates[-1])
        opens, closes = series.days_after(self.dates[0] - DAY)
        totals = np.cumsum(np.pad(self.means, ((0, 0), (1, 0))), axis=1)
        longer = self.fit.problem.streams[0].noise.sample(
            totals[:, closes] - totals[:, opens], self.values, np.random.default_rng(0)
        )
        draws = np.where(closes - opens == 1, self.reported[:, closes - 1], longer)
        reports = Quantiles.of("cases", series.dates, draws, series.new)
        return Coverage(len(series.new), int(reports.covered(0.5).sum()), int(reports.covered(0.95).sum()))

    def prediction(self, *known: CaseSeries) -> Prediction:
        """By day, with the `known` reports that cover one day alone."""
        data = np.full(len(self.dates), np.nan)
        for series in known:
            daily = series.dates - series.since == DAY
            data[np.searchsorted(self.dates, series.dates[daily])] = series.new[daily]
        domain = Domain([self.fit.series.name])
        label = partial(by_date_and_place, dates=self.dates, places=[domain.places("region")], days=1)
        draws = {
            "cases": label(self.reported[..., None], fitted_level="region"),
            "expected_cases": label(self.expected[..., None]),
            "infections": label(self.infections[..., None]),
        }
        return Prediction(domain, self.fit.series.dates[-1], draws, {"cases": label(data[:, None])})


def predict_waves(
    fit: WaveFit, days: int = 10, *, draws: int = 8000, seed: int = 0, growth_sd: float = 0.0
) -> WaveDraws:
    """The hindcast, and a forecast of `days` beyond the last report.

    After that report the daily growth rate departs from the waves' by a normal amount with the sd `growth_sd`.
    """
    if days < 0 or draws < 1:
        raise InputError(f"A forecast needs days that are not negative and at least one draw, not {days} and {draws}.")
    generator, problem = np.random.default_rng([seed, 1, 0, 1]), fit.problem
    points = fit.posterior.subset(min(draws, _MOST_CURVES))
    values = problem.values(points)
    if problem.noisy:
        values[SEED] = _plausible_periods(fit, points, generator)
    dates = np.arange(fit.origin + DAY * (1 - _LEAD_DAYS), fit.series.dates[-1] + DAY * (days + 1))
    forward = Convolution(len(dates), waves=fit.model.waves, incubation=fit.model.incubation)
    totals = forward({**values, "start": values["start"] + _LEAD_DAYS})
    rows = np.arange(draws) % len(points)
    infections, expected = (np.diff(totals[name][rows, :, 0], axis=1) for name in ("infections", "cases"))
    values = {name: value[rows] for name, value in values.items()}
    ahead = np.maximum((dates - fit.series.dates[-1]) / DAY, 0) / _MEMORY_DAYS
    spread = _MEMORY_DAYS * np.sqrt(2 * (ahead + np.expm1(-ahead)))  # of an integrated Ornstein-Uhlenbeck process
    departures = growth_sd * np.random.default_rng([seed, 2]).standard_normal((draws, 1))
    means = expected * np.exp(departures * spread)
    reported = problem.streams[0].noise.sample(means, values, generator)
    return WaveDraws(fit, dates, infections, expected, means, reported, values)


def _plausible_periods(fit: WaveFit, points: Array, generator: np.random.Generator) -> Array:
    """(draws,) seeds of incubation periods, each chosen from several by its likelihood at that point.

    A period drawn afresh would shift the cases away from the data that the point was fitted to, and widen the bands.
    """
    problem, seeds = fit.problem, generator.integers(2**63, size=(_PERIODS_TRIED, len(points)))
    values = problem.values(points)
    log_weights = [problem.likelihood.log_density(problem.forward({**values, SEED: row}), values) for row in seeds]
    return seeds[np.argmax(log_weights + generator.gumbel(size=seeds.shape), axis=0), np.arange(len(points))]
