"""Draws of the parameters run forward, and then through the observation model."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from spatial_epi.arrays import DAY, Array, Named
from spatial_epi.errors import InputError, Note
from spatial_epi.experiment.domain import LEVELS, Level
from spatial_epi.experiment.experiment import Experiment
from spatial_epi.experiment.observation_model import ObservationModel
from spatial_epi.models.infection import Infection
from spatial_epi.parallel import share_rows
from spatial_epi.prediction.prediction import Prediction, by_date_and_place, by_day_and_node
from spatial_epi.progress import progress

_ROWS_AT_ONCE = 64
_MOST_FRAMES = 60
_DATES_AT_ONCE = 8  # bounds the memory that drawing noise takes


@dataclass(frozen=True, eq=False)
class Trajectories:
    """The `outputs` (draws, days from 0, places of the `levels`) without noise, and each draw's parameter `values`."""

    experiment: Experiment
    levels: Sequence[Level]
    outputs: dict[str, Array]
    values: dict[str, Array]
    failed_solves: int

    @classmethod
    def run(
        cls,
        experiment: Experiment,
        points: Array,
        until: np.datetime64,
        levels: Sequence[Level],
        generator: np.random.Generator,
    ) -> Trajectories:
        """From `points` (draws, size) in the prior's coordinates. Those that cannot be solved are counted, and left."""
        days = np.arange(experiment.calendar.day(until) + 1)
        fitted = [each.observable for each in experiment.observation_models.values()]
        names = list(dict.fromkeys([*fitted, *experiment.observables]))
        problem = experiment.prior_problem(experiment.simulation(days, levels, names))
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
        if not solved.all():
            outputs = {name: output[solved] for name, output in outputs.items()}
        return cls(experiment, levels, outputs, problem.values(points[solved]), int((~solved).sum()))

    @property
    def dates(self) -> Array:
        return self.experiment.calendar.dates(np.arange(next(iter(self.outputs.values())).shape[1]))

    @property
    def notes(self) -> tuple[Note, ...]:
        """On the input, and on any draws that failed."""
        tried = len(next(iter(self.outputs.values()))) + self.failed_solves
        text = f"{self.failed_solves} of {tried} draws could not be solved up to {self.dates[-1]}, and are left out."
        failures = [Note(text, warning=True)] if self.failed_solves else []
        return (*self.experiment.observations.all_notes, *failures)

    def typical_values(self) -> dict[str, Array]:
        """The parameters of the draw whose last total is the median."""
        typical = typical_draw(next(iter(self.outputs.values()))[:, -1, 0])
        return {name: value[typical] for name, value in self.values.items()}

    def typical_densities(self, generator: np.random.Generator) -> xr.Dataset:
        """That draw's compartments at every node, on evenly spaced days."""
        experiment, last = self.experiment, len(self.dates) - 1
        days = np.arange(0.0, last + 1, math.ceil(last / _MOST_FRAMES))
        everywhere = experiment.simulation(days, None, experiment.model.compartments)
        fields = experiment.solve(everywhere, self.typical_values(), generator)
        return by_day_and_node(fields, self.dates[days.astype(int)], Infection(experiment.model).infectious)

    def prediction(self, fitted_until: np.datetime64, generator: np.random.Generator) -> Prediction:
        """The counts that each likelihood expects, with its noise; then each other observable, without any."""
        experiment, draws, data = self.experiment, {}, {}
        for name, each in experiment.observation_models.items():
            dates = each.dates(experiment.observations, experiment.calendar, self.dates[-1])
            if not each.is_new(experiment.observations):
                draws[name] = self._labelled(
                    self._noisy(each, self._at(each, dates), dates, generator), dates, 0, each.level
                )
                data[name] = self._labelled(self._data(each, dates), dates)
            elif len(dates) > 1:
                draws[name] = self.new_counts(each, dates, generator)
                data[name] = self._labelled(np.diff(self._data(each, dates), axis=0), dates[1:])
        fitted = {each.observable for each in experiment.observation_models.values()}
        for name, output in self.outputs.items():
            if name not in fitted and name not in draws:
                draws[name] = self._labelled(output, self.dates)
                data[name] = self._labelled(self._data(ObservationModel().named(name), self.dates), self.dates)
        prediction = Prediction(experiment.domain, fitted_until, draws, data, through=self.dates[-1])
        return replace(prediction, failed_solves=self.failed_solves, drifts=experiment.drift, notes=self.notes)

    def new_counts(self, model: ObservationModel, ends: Array, generator: np.random.Generator) -> xr.DataArray:
        """With noise, between each of the evenly spaced dates `ends` and the next."""
        counts = self._noisy(model, np.diff(self._at(model, ends), axis=1), ends, generator)
        return self._labelled(counts, ends[1:], int((ends[1] - ends[0]) / DAY), model.level)

    def _at(self, model: ObservationModel, dates: Array) -> Array:
        """A copy of an observable's output on these dates."""
        return self.outputs[model.observable][:, self.experiment.calendar.days(dates).astype(int)]

    def _noisy(self, model: ObservationModel, means: Array, dates: Array, generator: np.random.Generator) -> Array:
        """Counts about the `means` (draws, dates, places), which they overwrite: on the `dates`, or between them."""
        domain, days = self.experiment.domain, self.experiment.calendar.days(dates)
        slices, days = domain.slices(self.levels), days if len(days) == means.shape[1] else (days[1:] + days[:-1]) / 2
        for first in range(0, means.shape[1], _DATES_AT_ONCE):
            part = means[:, first : first + _DATES_AT_ONCE]
            by_level = {level: part[..., columns] for level, columns in slices.items()}
            for level, expected in by_level.items():
                if model.effects and LEVELS.index(level) >= LEVELS.index(model.level):  # coarser levels are sums
                    expected *= self.experiment.effect(model, level, days[first : first + _DATES_AT_ONCE], self.values)
            for level, counts in model.draw(domain, by_level, self.values, generator).items():
                part[..., slices[level]] = counts
        return means

    def _data(self, model: ObservationModel, dates: Array) -> Array:
        """(dates, places): the totals or the census that were observed."""
        return np.hstack([model.observed(self.experiment.observations, level, dates) for level in self.levels])

    def _labelled(self, values: Array, dates: Array, days: int = 0, fitted: Level | None = None) -> xr.DataArray:
        places = [self.experiment.domain.places(level) for level in self.levels]
        return by_date_and_place(values, dates, places, days=days, fitted_level=fitted)


def solve_in_parts(
    solve: Callable[[Named], dict[str, Array]], values: Named, rows: int, label: str, team_size: int
) -> dict[str, Array]:
    """A long batch of values, so many `rows` at a time and shared among teams of ranks, under a progress bar."""
    count, parts = len(next(iter(values.values()))), []
    with progress(label) as advance:
        for first in range(0, count, rows):
            advance(first, count)
            batch = {name: value[first : first + rows] for name, value in values.items()}
            parts.append(share_rows(solve, batch, team_size))
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def typical_draw(outcomes: Array) -> int:
    """The draw whose outcome is the median."""
    return int(np.argsort(outcomes)[len(outcomes) // 2])
