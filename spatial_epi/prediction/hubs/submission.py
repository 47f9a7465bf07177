"""A forecast as the rows of a submission to a hub."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from spatial_epi.arrays import DAY, Array
from spatial_epi.data.messages import listed
from spatial_epi.data.periods import MONTH, Period
from spatial_epi.errors import InputError, Note, suggest
from spatial_epi.experiment.calendar import Date, as_date
from spatial_epi.experiment.observations import Observations
from spatial_epi.prediction.forecasting import recent_weeks
from spatial_epi.prediction.hubs import outputs
from spatial_epi.prediction.hubs.locations import hub_locations
from spatial_epi.prediction.hubs.tasks import MISSING, Round, Task, read_rounds
from spatial_epi.prediction.hubs.validation import OUTPUT_COLUMNS, faults
from spatial_epi.prediction.prediction import Prediction, dates_of

_OF_DRAWS = ("quantile", "median", "mean", "sample", "cdf")
_FILLERS = {"wk", "week", "inc", "peak", "rate", "change"}
_LATEST_ROUND = 3  # periods after the data
_YEAR = 53


class Submission(NamedTuple):
    """The `rows` for the round of a `date`, all text but their `value`. They are valid under the hub's tasks.json."""

    date: str
    rows: pd.DataFrame
    notes: tuple[Note, ...]


@dataclass(frozen=True, eq=False)
class Hub:
    """A hubverse hub, by the path of its `tasks` file, and its target for each table in `targets`.

    The round is that of the `reference_date`, by default the first whose horizons from 0 all lie after the data.
    `total` is the hub's location for the whole area, `rate_change` its thresholds by horizon, and `task_ids` the
    values of any further columns, such as an age group.
    """

    tasks: Path | str
    targets: Mapping[str, str]
    _: KW_ONLY
    reference_date: Date | None = None
    total: str | None = None
    rate_change: Sequence[tuple[float, float]] | None = None
    task_ids: Mapping[str, str] = field(default_factory=dict)

    def weeks(self, period: Period, until: np.datetime64) -> int:
        """How many periods a forecast from a date must reach: the last horizon, or for a peak the season's end."""
        round_ = self._round(period, until)
        ends = [_ends(round_, round_.task(target), period)[1][-1] for target in self.targets.values()]
        ends += [_season(round_, target, period)[-1:] for target in self.targets.values()]
        return max(len(period.between(period.end(until) + DAY, np.hstack(ends).max())), 1)

    def submission(self, prediction: Prediction, observations: Observations, seed: int = 0) -> Submission:
        """Of a forecast from these observations that reaches as far as `weeks` says."""
        if prediction.period is None:
            raise InputError("A submission is made from a forecast of the weeks or months after the data.")
        round_, notes = self._round(prediction.period, prediction.until), list[Note]()
        parts, made = [], []
        for name, target in self.targets.items():
            table = _Table(self, round_, prediction, observations, name, target, notes, np.random.default_rng(seed))
            for each, rows in table.rows():
                parts.append(rows)
                made.append(each)
        rows = pd.concat(parts, ignore_index=True).reindex(columns=[*round_.columns, *OUTPUT_COLUMNS])
        rows = rows.fillna(dict.fromkeys(round_.columns, MISSING))
        _number_samples(rows, round_)
        for fault in faults(rows, round_):
            raise InputError(f"{self.tasks}: the submission for {round_.date} would not be valid, as {fault}.")
        others = [target for target in round_.targets if target not in made]
        left = f" The round's other targets are left out: {listed(others)}." if others else ""
        notes.append(Note(f"The submission for {round_.date} holds {listed(dict.fromkeys(made))}.{left}"))
        return Submission(round_.date, rows, tuple(dict.fromkeys(notes)))

    @cached_property
    def _rounds(self) -> list[Round]:
        rounds = read_rounds(self.tasks)
        known = list(dict.fromkeys(target for each in rounds for target in each.targets))
        for target in (target for target in self.targets.values() if target not in known):
            raise InputError(f"{self.tasks}: has no target {target!r}. {suggest(target, known)}")
        return [each for each in rounds if set(self.targets.values()) <= set(each.targets)]

    def _round(self, period: Period, until: np.datetime64) -> Round:
        first, last = period.end(until, 1), period.end(until, _LATEST_ROUND)
        for each in self._rounds:
            if self.reference_date is not None and each.date == str(as_date(self.reference_date)):
                return each
            horizons, ends = _ends(each, each.task(next(iter(self.targets.values()))), period)
            if self.reference_date is None and first <= ends[horizons >= min(0, horizons[-1])][0] <= last:
                return each
        dates = [each.date for each in self._rounds] or ["none"]
        wanted = f"on {self.reference_date}" if self.reference_date else f"just after the data, which end on {until}"
        raise InputError(
            f"{self.tasks}: has no round {wanted}. Those with these targets run from {dates[0]} to {dates[-1]}. Give "
            "this season's tasks.json, or set forecast.until or forecast.hub.reference_date."
        )


@dataclass(frozen=True, eq=False)
class _Table:
    """The rows of one table's `target`, and of those that follow from it."""

    hub: Hub
    round_: Round
    prediction: Prediction
    observations: Observations
    name: str
    target: str
    notes: list[Note]
    generator: np.random.Generator

    def rows(self) -> Iterator[tuple[str, pd.DataFrame]]:
        task = self.round_.task(self.target)
        horizons, ends = _ends(self.round_, task, self._period)
        yield from self._summaries(self.target, self._trajectories(ends), horizons)
        if "proportion" in self.prediction[self.name].attrs:
            return
        season = _season(self.round_, self.target, self._period)
        for target in _related(self.round_, self.target):
            task = self.round_.task(target)
            if set(task.categories()) == set(outputs.RATE_CHANGES):
                yield from self._rate_change(target, task)
            elif "peak" in target and season.size and task.categories():
                weeks = (
                    self._trajectories(season, gaps=True)
                    + self.generator.random((len(self._draws), len(season), 1)) / 2
                )
                chances = outputs.probabilities(weeks.argmax(axis=1), len(season))
                yield target, self._frame(target, "pmf", sorted(task.categories()), chances[:, None], None)
            elif "peak" in target and season.size:
                yield from self._summaries(
                    target, self._trajectories(season, gaps=True).max(axis=1, keepdims=True), None
                )

    @property
    def _period(self) -> Period:
        assert self.prediction.period is not None
        return self.prediction.period

    @property
    def _draws(self) -> Array:
        return self.prediction[self.name].values

    def _trajectories(self, ends: Array, *, gaps: bool = False) -> Array:
        """(draws, ends, places): what was reported for periods that are past, and then the draws.

        A past period with no report is NaN, or 0 if `gaps` are allowed.
        """
        prediction, ahead = self.prediction, dates_of(self.prediction[self.name])
        if ends[-1] > ahead[-1]:
            raise InputError(f"The hub needs a forecast up to {ends[-1]}, and this one ends on {ahead[-1]}.")
        past, is_past = prediction.observed.get(self.name), ends < ahead[0]
        if gaps:
            places = [prediction.domain.places(level) for level in prediction.levels]
            past = recent_weeks(self.observations.by_region(self.name), places, self._period, ahead[:1], _YEAR)
        whole = np.full((len(self._draws), len(ends), self._draws.shape[2]), np.nan)
        whole[:, ~is_past] = self._draws[:, np.searchsorted(ahead, ends[~is_past])]
        if past is not None:
            reported = past.reindex(date=ends[is_past].astype(past["date"].dtype)).values
            whole[:, is_past] = np.maximum(np.nan_to_num(reported) if gaps else reported, 0)
        return whole

    def _summaries(self, target: str, draws: Array, horizons: Array | None) -> Iterator[tuple[str, pd.DataFrame]]:
        for kind, output in self.round_.task(target).output_type.items():
            if kind in _OF_DRAWS:
                yield (
                    target,
                    self._frame(target, kind, *outputs.summarised(draws, kind, output, self.generator), horizons),
                )

    def _rate_change(self, target: str, task: Task) -> Iterator[tuple[str, pd.DataFrame]]:
        """From the week before the reference date, as FluSight defines it."""
        domain, (horizons, ends) = self.prediction.domain, _ends(self.round_, task, self._period)
        thresholds = self.hub.rate_change or outputs.flusight_thresholds(self.round_.date)
        defined = (horizons >= 0) & (horizons < len(thresholds))
        if domain.population is None:
            self.notes.append(Note(f"{target!r} needs a [population], and is left out.", warning=True))
            return
        if not self.hub.rate_change:
            self.notes.append(Note(f"{target!r} has FluSight's thresholds. forecast.hub.rate_change sets others."))
        before = self._period.end(ends[0], -1 - horizons[0])
        counts = self._trajectories(np.append(before, ends[defined])).round()
        change = counts[:, 1:] - counts[:, :1]
        people = np.hstack([domain.places(level).members @ domain.people for level in self.prediction.levels])
        limits = np.array(thresholds, float)[horizons[defined]]
        chances = outputs.probabilities(outputs.rate_change(np.nan_to_num(change), people, limits), 5)
        chances[:, np.isnan(change[0])] = np.nan
        yield target, self._frame(target, "pmf", outputs.RATE_CHANGES, chances, horizons[defined])

    def _frame(self, target: str, kind: str, ids: Sequence[str], values: Array, horizons: Array | None) -> pd.DataFrame:
        """From values (ids, horizons, places), which are NaN where there is no forecast."""
        task, round_ = self.round_.task(target), self.round_
        found = hub_locations(task.values("location"), self.prediction, self.hub.total, self.notes)
        found = {label: place for label, place in found.items() if not np.isnan(self._draws[0, 0, place])}
        steps = [MISSING] if horizons is None else horizons.astype(str)
        index = pd.MultiIndex.from_product([list(found), steps, ids], names=["location", "horizon", "output_type_id"])
        rows = pd.DataFrame({"value": values[..., list(found.values())].T.ravel()}, index).dropna().reset_index()
        rows = rows.assign(**{round_.column: round_.date, "target": target, "output_type": kind})
        if horizons is not None and task.values(task.end_column) != [MISSING]:
            every, ends = _ends(round_, task, self._period)
            dates = {str(step): _spelled(end, task, self._period) for step, end in zip(every, ends, strict=True)}
            rows[task.end_column] = rows["horizon"].map(dates)
        for column in (column for column in task.task_ids if column not in rows):
            rows[column] = self._only_value(task, column)
        return rows

    def _only_value(self, task: Task, column: str) -> str:
        choices = task.task_ids[column].needed or task.values(column)
        if column not in self.hub.task_ids and len(choices) > 1:
            raise InputError(f"The hub's {column} can be {listed(choices)}. Say which in forecast.hub.task_ids.")
        return self.hub.task_ids.get(column, choices[0])


def _ends(round_: Round, task: Task, period: Period) -> tuple[Array, Array]:
    """The horizons from 0 and any earlier that are required, and the ends of their periods.

    Horizon 0 is the month of the round's date, or the week that ends nearest to it.
    """
    unit = task.target_metadata[0].time_unit
    if not task.horizons or unit not in (None, period.name):
        has = f"horizons in {unit}s" if task.horizons else "no horizons"
        raise InputError(
            f"The hub's target {task.targets[0]!r} has {has}, and these counts are forecast by {period.name}."
        )
    needed = task.task_ids["horizon"].needed
    horizons = np.array([each for each in task.horizons if each >= min(0, task.horizons[-1]) or str(each) in needed])
    date = as_date(round_.date)
    return horizons, MONTH.ends(date - DAY, horizons + 1) if period == MONTH else period.ends(date + 3 * DAY, horizons)


def _spelled(end: np.datetime64, task: Task, period: Period) -> str:
    """The hub's date for a period. A month may go by any of its days."""
    same = 7 if period == MONTH else 10
    return next((date for date in task.values(task.end_column) if date[:same] == str(end)[:same]), str(end))


def _related(round_: Round, target: str) -> list[str]:
    """Such as "peak inc flu hosp" and "wk flu hosp rate change" for "wk inc flu hosp"."""

    def subject(name: str) -> set[str]:
        return set(re.findall(r"[a-z0-9]+", name.casefold())) - _FILLERS

    return [other for other in round_.targets if other != target and subject(other) == subject(target)]


def _season(round_: Round, target: str, period: Period) -> Array:
    """The weeks among which the hub seeks a peak; none if it does not, or if they are of another season."""
    for other in (other for other in _related(round_, target) if "peak" in other):
        weeks = sorted(round_.task(other).categories())
        if weeks and all(re.fullmatch(r"\d{4}-\d\d-\d\d", each) for each in weeks):
            ends = period.ends(np.array(weeks, "datetime64[D]") + 3 * DAY, 0)
            if ends[-1] - 7 * _YEAR * DAY < as_date(round_.date) <= ends[-1]:
                return ends
    return np.array([], "datetime64[D]")


def _number_samples(rows: pd.DataFrame, round_: Round) -> None:
    """A sample's id is its own within the file, and spans all the columns that the hub does not name as compound."""
    given = 0
    for task in (task for task in round_.tasks if "sample" in task.output_type):
        own = rows["output_type"] == "sample"
        if "target" in rows:
            own &= rows["target"].isin(task.targets)
        compound = task.output_type["sample"].output_type_id_params.compound_taskid_set or round_.columns
        if own.any():
            numbers = rows[own].groupby([*compound, "output_type_id"], sort=False).ngroup() + 1 + given
            rows.loc[own, "output_type_id"], given = numbers.astype(str), numbers.max()
