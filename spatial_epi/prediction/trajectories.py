"""Draws of the parameters run forward, and then through the observation model."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from spatial_epi.arrays import DAY, Array, Named
from spatial_epi.errors import InputError, Note
from spatial_epi.experiment.domain import Level
from spatial_epi.experiment.experiment import Experiment
from spatial_epi.experiment.observation_model import ObservationModel
from spatial_epi.parallel import share_rows
from spatial_epi.prediction.prediction import Prediction, by_date_and_place
from spatial_epi.progress import progress

_ROWS_AT_ONCE = 64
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
        tried = len(next(iter(self.outputs.values()))) + self.failed_solves
        text = f"{self.failed_solves} of {tried} draws could not be solved up to {self.dates[-1]}, and are left out."
        return (Note(text, warning=True),) if self.failed_solves else ()

    def typical_values(self) -> dict[str, Array]:
        """The parameters of the draw whose last total is the median."""
        typical = typical_draw(next(iter(self.outputs.values()))[:, -1, 0])
        return {name: value[typical] for name, value in self.values.items()}

    def observe(self, fitted_until: np.datetime64, generator: np.random.Generator) -> Prediction:
        """The reports that each likelihood expects, with its noise; then each other observable, without any."""
        experiment = self.experiment
        draws, observed = {}, {}
        for name, each in experiment.observation_models.items():
            dates = each.dates(experiment.observations, experiment.calendar, self.dates[-1])
            new = each.is_new(experiment.observations)
            if len(dates) > new:
                draws[name] = self.reports(each, dates, generator, new=new)
                observed[name] = self.observed(each, dates, new=new)
        fitted = {each.observable for each in experiment.observation_models.values()}
        for name in self.outputs:
            if name not in fitted and name not in draws:
                draws[name] = self._labelled(self.outputs[name], self.dates)
                observed[name] = self.observed(ObservationModel().named(name), self.dates, new=False)
        prediction = Prediction(experiment.domain, fitted_until, draws, observed, through=self.dates[-1])
        return replace(prediction, failed_solves=self.failed_solves, notes=self.notes)

    def reports(
        self, model: ObservationModel, dates: Array, generator: np.random.Generator, *, new: bool
    ) -> xr.DataArray:
        """Noisy counts on evenly spaced `dates`, or the `new` ones between each and the next."""
        domain, output = self.experiment.domain, self.outputs[model.observable]
        days, slices = self.experiment.calendar.days(dates).astype(int), domain.slices(self.levels)
        counts = np.empty((len(output), len(dates) - new, output.shape[2]))
        for first in range(0, counts.shape[1], _DATES_AT_ONCE):
            means = output[:, days[first : first + _DATES_AT_ONCE + new]]
            if new:
                means = np.diff(means, axis=1)
            by_level = {level: means[..., columns] for level, columns in slices.items()}
            for level, drawn in model.draw(domain, by_level, self.values, generator).items():
                counts[:, first : first + _DATES_AT_ONCE, slices[level]] = drawn
        period = int((dates[1] - dates[0]) / DAY) if new else 0
        return self._labelled(counts, dates[int(new) :], period, model.level)

    def observed(self, model: ObservationModel, dates: Array, *, new: bool) -> xr.DataArray:
        """The data that `reports` are to be compared with."""
        totals = np.hstack([model.observed(self.experiment.observations, level, dates) for level in self.levels])
        return self._labelled(np.diff(totals, axis=0), dates[1:]) if new else self._labelled(totals, dates)

    def _labelled(self, values: Array, dates: Array, days: int = 0, fitted: Level | None = None) -> xr.DataArray:
        places = [self.experiment.domain.places(level) for level in self.levels]
        return by_date_and_place(values, dates, places, days=days, fitted_level=fitted)


def solve_in_parts(
    solve: Callable[[Named], dict[str, Array]], values: Named, rows: int, label: str
) -> dict[str, Array]:
    """A long batch of values, so many `rows` at a time and shared among the ranks, under a progress bar."""
    count, parts = len(next(iter(values.values()))), []
    with progress(label) as advance:
        for first in range(0, count, rows):
            advance(first, count)
            parts.append(share_rows(solve, {name: value[first : first + rows] for name, value in values.items()}))
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def typical_draw(outcomes: Array) -> int:
    """The draw whose outcome is the median."""
    return int(np.argsort(outcomes)[len(outcomes) // 2])
