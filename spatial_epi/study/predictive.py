"""Posterior predictive quantiles by place and date, and how they stand against the data."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from spatial_epi.arrays import DAY, Array, Named
from spatial_epi.errors import InputError
from spatial_epi.inference.problem import Problem
from spatial_epi.progress import progress
from spatial_epi.report.series import LEVELS, Fan, new_counts
from spatial_epi.study.experiment import Experiment
from spatial_epi.study.observations import Date, days_from, first_day, period_ends, running_totals
from spatial_epi.study.schema.base import Level
from spatial_epi.study.schema.fitting import Likelihood

_ROWS_AT_ONCE = 64
_DATES_AT_ONCE = 8  # bounds the memory that noise and quantiles take


@dataclass(frozen=True, eq=False)
class Band:
    """One quantity in the places of one level. `quantiles` are (5, dates, places), at `report.series.LEVELS`.

    `period` is the days that each new count covers, or None for a running total or a census. `data` (dates, places) is
    NaN where there is none. A quantity with no likelihood has no noise, and is not `fitted`.
    """

    name: str
    level: Level
    dates: Array
    period: int | None
    quantiles: Array
    data: Array
    fitted: bool

    @property
    def title(self) -> str:
        return self.name if self.period is None else new_counts(self.name, self.period)

    def fan(self, place: int, title: str, fitted_until: np.datetime64 | None) -> Fan:
        until = fitted_until if self.fitted else self.dates[0] - DAY
        return Fan(title, self.dates, self.quantiles[..., place], self.dates, self.data[:, place], until)

    def coverage(self, keep: Array) -> float:
        """The share of the data on the dates kept that lie inside the 95% interval; NaN if there are none."""
        data, low, high = self.data[keep], self.quantiles[0, keep], self.quantiles[-1, keep]
        inside = (np.floor(low) <= data) & (data <= np.ceil(high))
        return float(inside[np.isfinite(data)].mean()) if np.isfinite(data).any() else np.nan


def trajectories(
    experiment: Experiment, points: Array, until: Date, levels: Sequence[Level], generator: np.random.Generator
) -> tuple[dict[str, Array], dict[str, Array], int]:
    """The observables (draws, days from 0, places) and values for the points that could be solved, and the failures."""
    days = np.arange(float(days_from(experiment.territory.study, until)) + 1)
    fitted = (str(keys.observable) for keys in experiment.likelihoods.values())
    names = list(dict.fromkeys([*fitted, *experiment.simulation(days).outputs]))
    forward = experiment.forward(experiment.simulation(days, levels, names))
    problem = Problem(forward, experiment.parameters.priors, (), experiment.parameters.fixed)
    outputs: dict[str, Array] = {}
    with progress("Running the draws forward") as advance:
        for first in range(0, len(points), _ROWS_AT_ONCE):
            advance(first, len(points))
            for name, part in problem.outputs(points[first : first + _ROWS_AT_ONCE], generator).items():
                if first == 0:
                    outputs[name] = np.empty((len(points), *part.shape[1:]))
                outputs[name][first : first + len(part)] = part
    solved = np.isfinite(next(iter(outputs.values()))[:, -1, 0])
    if not solved.any():
        raise InputError(f"The model cannot be solved up to {until} for any draw. Choose an earlier date.")
    outputs = outputs if solved.all() else {name: output[solved] for name, output in outputs.items()}
    return outputs, problem.values(points[solved]), int((~solved).sum())


def typical_draw(outcomes: Array) -> int:
    """The draw whose outcome is the median."""
    return int(np.argsort(outcomes)[len(outcomes) // 2])


def bands(
    experiment: Experiment, outputs: Named, values: Named, levels: Sequence[Level], generator: np.random.Generator
) -> Iterator[Band]:
    """From `trajectories`: a band at each level for each likelihood, then for each observable that has none.

    Noise is drawn at the likelihood's own level and summed to coarser ones. At finer ones it is drawn anew.
    """
    study, slices = experiment.territory.study, experiment.territory.slices(levels)
    until = first_day(study) + (next(iter(outputs.values())).shape[1] - 1) * DAY
    seen = {keys.observable for keys in experiment.likelihoods.values()}
    others = {name: Likelihood(observable=name, data=name, counts="cumulative") for name in outputs if name not in seen}
    for name, keys in {**experiment.likelihoods, **others}.items():
        new = experiment.observations.is_new(keys)
        dates = _dates(experiment, keys, until) if new else period_ends(study, 1, until)
        if len(dates) <= new:
            continue
        days, output = days_from(study, dates).astype(int), outputs[str(keys.observable)]
        parts: dict[Level, list[Array]] = {level: [] for level in levels}
        for first in range(0, len(days) - new, _DATES_AT_ONCE):
            mean = output[:, days[first : first + _DATES_AT_ONCE + new]]
            drawn = {
                level: np.diff(mean[..., part], axis=1) if new else mean[..., part] for level, part in slices.items()
            }
            if name not in others:
                drawn = _with_noise(experiment, keys, drawn, values, generator)
            for level in levels:
                parts[level].append(np.quantile(drawn[level], LEVELS, axis=0))
        period = int((dates[1] - dates[0]).astype(int)) if new else None
        for level in levels:
            quantiles = np.concatenate(parts[level], axis=1)
            data = _data(experiment, keys.model_copy(update={"level": level}), dates, new, quantiles.shape[-1])
            yield Band(name, level, dates[int(new) :], period, quantiles, data, name not in others)


def _with_noise(
    experiment: Experiment, keys: Likelihood, means: dict[Level, Array], values: Named, generator: np.random.Generator
) -> dict[Level, Array]:
    drawn: dict[Level, Array] = {}
    for level in (level for level in reversed(experiment.territory.levels) if level in means):
        if keys.level in drawn:
            drawn[level] = drawn[keys.level] @ _holding(experiment, level, keys.level).T
        else:
            flat = means[level].reshape(len(means[level]), -1)
            drawn[level] = keys.make_noise().sample(flat, values, generator).reshape(means[level].shape)
    return drawn


def _holding(experiment: Experiment, coarse: Level, fine: Level) -> Array:
    """(coarse places, fine places): which holds which."""
    places = experiment.territory.places
    return ((places(coarse).members @ places(fine).members.T).toarray() > 0).astype(float)


def _dates(experiment: Experiment, keys: Likelihood, until: np.datetime64) -> Array:
    """The ends of the likelihood's periods, or else of the table's usual step."""
    study = experiment.territory.study
    if keys.period:
        return period_ends(study, keys.period, until)
    reports = experiment.observations.raw(str(keys.data)).dates
    step = DAY * (int(np.median(np.diff(reports) / DAY)) if len(reports) > 1 else 1)
    return np.arange(first_day(study) + (reports[-1] - first_day(study)) % step, until + DAY, step)


def _data(experiment: Experiment, keys: Likelihood, dates: Array, new: bool, places: int) -> Array:
    observations, table = experiment.observations, np.full((len(dates), places), np.nan)
    if keys.data in observations.names and keys.level in observations.levels(str(keys.data)):
        counts = observations.counts(str(keys.data), keys.level, noted=False)
        counts = counts if counts.kind == "level" else running_totals(counts)
        table[np.isin(dates, counts.dates)] = counts.values[:, np.isin(counts.dates, dates)].T
    return np.diff(table, axis=0) if new else table
