"""One table's forecast as a hub's rows: its own target, and those that follow from it."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from spatial_epi.arrays import Array
from spatial_epi.data.counts import Counts
from spatial_epi.data.messages import listed
from spatial_epi.data.periods import Period
from spatial_epi.errors import InputError, Note
from spatial_epi.prediction.forecasting import recent_weeks
from spatial_epi.prediction.hubs import outputs
from spatial_epi.prediction.hubs.dates import LONGEST_SEASON, end_dates, horizon_ends, season_ends
from spatial_epi.prediction.hubs.tasks import MISSING, Round, Task
from spatial_epi.prediction.prediction import Prediction, dates_of

_OF_DRAWS = ("quantile", "median", "mean", "sample", "cdf")
Parts = Iterator[tuple[str, pd.DataFrame]]
"""Each is a target, and some of its rows."""


@dataclass(frozen=True, eq=False)
class TableRows:
    """Of the forecast `name`, whose `counts` are by region, in the places that the hub has as `locations`."""

    round_: Round
    prediction: Prediction
    period: Period
    name: str
    counts: Counts
    locations: Mapping[str, int]
    thresholds: Sequence[tuple[float, float]] | None
    task_ids: Mapping[str, str]
    seed: int
    notes: list[Note]

    def of(self, target: str) -> Parts:
        for task in self.round_.tasks_of(target):
            horizons, ends = horizon_ends(self.round_, task, self.period)
            yield from self._summaries(task, self._trajectories(ends), horizons)
        if "proportion" in self.prediction[self.name].attrs:
            return
        season = season_ends(self.round_, target, self.period)
        for task in self.round_.related(target):
            if set(task.categories()) == set(outputs.RATE_CHANGES):
                yield from self._rate_change(task)
            elif "peak" in task.target and season.size:
                yield from self._peak(task, self._trajectories(season, gaps=True))

    def _trajectories(self, ends: Array, *, gaps: bool = False) -> Array:
        """(draws, ends, places): what was reported for periods that are past, and then the draws.

        A past period with no report is NaN, or 0 if `gaps` are allowed.
        """
        prediction, draws, ahead = (
            self.prediction,
            self.prediction[self.name].values,
            dates_of(self.prediction[self.name]),
        )
        if ends[-1] > ahead[-1]:
            raise InputError(f"The hub needs a forecast up to {ends[-1]}, and this one ends on {ahead[-1]}.")
        past, is_past = prediction.observed.get(self.name), ends < ahead[0]
        if gaps:
            places = [prediction.domain.places(level) for level in prediction.levels]
            past = recent_weeks(self.counts, places, self.period, ahead[:1], LONGEST_SEASON)
        whole = np.full((len(draws), len(ends), draws.shape[2]), np.nan)
        whole[:, ~is_past] = draws[:, np.searchsorted(ahead, ends[~is_past])]
        if past is not None:
            reported = past.reindex(date=ends[is_past].astype(past["date"].dtype)).values
            whole[:, is_past] = np.maximum(np.nan_to_num(reported) if gaps else reported, 0)
        return whole

    def _summaries(self, task: Task, draws: Array, horizons: Array | None) -> Parts:
        for kind, output in task.output_type.items():
            if kind in _OF_DRAWS:
                ids, values = outputs.summarised(draws, kind, output, np.random.default_rng(self.seed))
                yield task.target, self._frame(task, kind, ids, values, horizons)

    def _peak(self, task: Task, season: Array) -> Parts:
        if not task.categories():
            yield from self._summaries(task, season.max(axis=1, keepdims=True), None)
            return
        untied = season + np.random.default_rng(self.seed).random((*season.shape[:2], 1)) / 2
        chances = outputs.probabilities(untied.argmax(axis=1), season.shape[1])
        yield task.target, self._frame(task, "pmf", sorted(task.categories()), chances[:, None], None)

    def _rate_change(self, task: Task) -> Parts:
        """From the week before the reference date, as FluSight defines it."""
        domain, (horizons, ends) = self.prediction.domain, horizon_ends(self.round_, task, self.period)
        thresholds = self.thresholds or outputs.flusight_thresholds(self.round_.date)
        defined = (horizons >= 0) & (horizons < len(thresholds))
        if not domain.has_people:
            self.notes.append(Note(f"{task.target!r} needs a [population], and is left out.", warning=True))
            return
        if not self.thresholds:
            self.notes.append(Note(f"{task.target!r} has FluSight's thresholds. forecast.hub.rate_change sets others."))
        before = self.period.end(ends[0], -1 - horizons[0])
        counts = self._trajectories(np.append(before, ends[defined])).round()
        change = counts[:, 1:] - counts[:, :1]
        people = np.hstack([domain.places(level).members @ domain.people for level in self.prediction.levels])
        categories = outputs.rate_change(np.nan_to_num(change), people, np.array(thresholds, float)[horizons[defined]])
        chances = outputs.probabilities(categories, len(outputs.RATE_CHANGES))
        chances[:, np.isnan(change[0])] = np.nan
        yield task.target, self._frame(task, "pmf", outputs.RATE_CHANGES, chances, horizons[defined])

    def _frame(self, task: Task, kind: str, ids: Sequence[str], values: Array, horizons: Array | None) -> pd.DataFrame:
        """From values (ids, horizons, places), which are NaN where they rest on a report that is missing."""
        found = {label: place for label, place in self.locations.items() if label in task.values("location")}
        steps = [MISSING] if horizons is None else horizons.astype(str)
        index = pd.MultiIndex.from_product([list(found), steps, ids], names=["location", "horizon", "output_type_id"])
        rows = pd.DataFrame({"value": values[..., list(found.values())].T.ravel()}, index).reset_index()
        if lacking := rows["location"][rows["value"].isna()].unique().tolist():
            text = f"For want of the last week's report, rows of {task.target!r} are left out for {listed(lacking)}."
            self.notes.append(Note(text, warning=True))
        rows = rows.dropna().assign(**{self.round_.column: self.round_.date, "output_type": kind})
        if horizons is not None:
            rows[task.end_column] = rows["horizon"].map(end_dates(self.round_, task, self.period))
        for column in (column for column in task.task_ids if column not in rows):
            rows[column] = self._only_value(task, column)
        if kind == "sample":  # one sample spans the columns that are not compound
            compound = task.output_type[kind].output_type_id_params.compound_taskid_set or list(task.task_ids)
            rows["output_type_id"] = rows["output_type_id"].str.cat(rows[compound], "|") + f"|{task.number}"
        return rows

    def _only_value(self, task: Task, column: str) -> str:
        choices = task.task_ids[column].needed or task.values(column)
        if column not in self.task_ids and len(choices) > 1:
            raise InputError(f"The hub's {column} can be {listed(choices)}. Say which in forecast.hub.task_ids.")
        return self.task_ids.get(column, choices[0])
