"""Quantities over time at an inversion's optimum, and under its prior and its posterior."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from spatial_epi.arrays import Array
from spatial_epi.experiment.calendar import Calendar
from spatial_epi.methods.inversion.misfit import Series
from spatial_epi.prediction.quantiles import CENTRAL_90, Quantiles


class Runs(NamedTuple):
    """One quantity (draws, dates). The `optimum` is one draw."""

    optimum: Array
    prior: Array
    posterior: Array


@dataclass(frozen=True, eq=False)
class Course:
    """The `optimum` (dates,), and the quantiles of the `prior` and of the `posterior`, which has the data."""

    optimum: Array
    prior: Quantiles
    posterior: Quantiles

    @classmethod
    def of(cls, name: str, dates: Array, runs: Runs, data: Array | None = None, days: int | None = None) -> Course:
        prior = Quantiles.of(name, dates, runs.prior, probabilities=CENTRAL_90)
        posterior = Quantiles.of(name, dates, runs.posterior, data, probabilities=CENTRAL_90, days=days)
        return cls(runs.optimum[0], prior, posterior)

    @property
    def dates(self) -> Array:
        return self.posterior.dates

    def on(self, keep: Array) -> Course:
        return Course(self.optimum[keep], self.prior.on(keep), self.posterior.on(keep))

    def log_error(self, until: np.datetime64) -> float:
        """The median absolute log error of the optimum, on the positive data up to a date."""
        data = self.posterior.observed[:, 0]
        keep = (data > 0) & (self.dates <= until)
        errors = np.abs(np.log(np.maximum(self.optimum[keep], 1e-300) / data[keep]))
        return float(np.median(errors)) if len(errors) else np.nan


def count_courses(
    calendar: Calendar,
    fitted: Mapping[str, Series],
    later: Mapping[str, Series],
    runs: Mapping[str, Runs],
    until: float,
) -> tuple[dict[str, Course], dict[str, Course]]:
    """Those of each series' running total or census, and those of its new counts.

    `runs` are on every day from 0. The data are those `fitted` up to the day `until`, and `later` ones from then on.
    """
    totals, news = {}, {}
    for name, series in fitted.items():
        past, held_out, step = series.begun, later[name].days > until, max(round(series.step), 1)
        reported = np.append(series.days[past], later[name].days[held_out]).astype(int)
        beyond = np.arange(reported[-1] + step, runs[name].optimum.shape[1], step)
        days, unknown = np.append(reported, beyond), np.full(len(beyond), np.nan)
        dates, drawn = calendar.dates(days), Runs(*(run[:, days] for run in runs[name]))
        data = np.concatenate([series.values[past], later[name].values[held_out], unknown])
        totals[name] = Course.of(name, dates, drawn, data)
        if series.cumulative and len(days) > 1:
            new = np.concatenate([_new(series, step)[past][1:], _new(later[name], step)[held_out], unknown])
            increments = Runs(*(np.diff(run) * step / np.diff(days) for run in drawn))
            news[name] = Course.of(name, dates[1:], increments, new, step)
    return totals, news


def _new(series: Series, step: int) -> Array:
    """The new count at each report, for `step` days: after a gap, its average over the gap."""
    return np.append(np.nan, np.diff(series.values) * step / np.diff(series.days))
