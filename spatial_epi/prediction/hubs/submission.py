"""A forecast as the rows of a submission to a hub."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from spatial_epi.arrays import DAY
from spatial_epi.data.messages import listed
from spatial_epi.data.periods import Period
from spatial_epi.errors import InputError, Note, suggest
from spatial_epi.experiment.calendar import Date, as_date
from spatial_epi.experiment.observations import Observations
from spatial_epi.prediction.hubs.dates import end_dates, horizon_ends, season_ends
from spatial_epi.prediction.hubs.locations import hub_locations
from spatial_epi.prediction.hubs.rows import TableRows
from spatial_epi.prediction.hubs.tasks import MISSING, Round, read_rounds
from spatial_epi.prediction.hubs.validation import OUTPUT_COLUMNS, faults
from spatial_epi.prediction.prediction import Prediction

_LATEST_ROUND = 3  # periods after the data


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
        ends = [season_ends(round_, target, period) for target in self.targets.values()]
        for task in (task for task in round_.tasks if task.target in self.targets.values()):
            end_dates(round_, task, period)  # refuses before the slow part
            ends.append(horizon_ends(round_, task, period)[1])
        return max(len(period.between(period.end(until) + DAY, np.hstack(ends).max())), 1)

    def submission(self, prediction: Prediction, observations: Observations, seed: int = 0) -> Submission:
        """Of a forecast from these observations that reaches as far as `weeks` says."""
        period, notes, parts = prediction.period, list[Note](), list[tuple[str, pd.DataFrame]]()
        if period is None:
            raise InputError("A submission is made from a forecast of the weeks or months after the data.")
        round_ = self._round(period, prediction.until)
        for name, target in self.targets.items():
            labels = list(dict.fromkeys(label for task in round_.tasks_of(target) for label in task.values("location")))
            locations, told = hub_locations(labels, prediction, name, observations.raw(name), self.total)
            notes += told
            table = name, observations.by_region(name).until(prediction.until), locations
            parts += TableRows(round_, prediction, period, *table, self.rate_change, self.task_ids, seed, notes).of(
                target
            )
        rows = pd.concat([part for _, part in parts], ignore_index=True).reindex(
            columns=[*round_.columns, *OUTPUT_COLUMNS]
        )
        rows = rows.fillna(dict.fromkeys(round_.columns, MISSING))
        samples = rows["output_type"] == "sample"
        rows.loc[samples, "output_type_id"] = (1 + pd.factorize(rows["output_type_id"][samples])[0]).astype(str)
        for fault in faults(rows, round_):
            causes = "".join(f" {note.text}" for note in dict.fromkeys(notes) if note.warning)
            raise InputError(f"{self.tasks}: the submission for {round_.date} would not be valid, as {fault}.{causes}")
        made = dict.fromkeys(target for target, _ in parts)
        others = [target for target in round_.targets if target not in made]
        left = f" The round's other targets are left out: {listed(others)}." if others else ""
        notes.append(Note(f"The submission for {round_.date} holds {listed(made)}.{left}"))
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
                if as_date(each.date) <= until:
                    raise InputError(
                        f"The round of {each.date} cannot be forecast from data up to {until}. Set forecast.until to "
                        "the last day that was known then."
                    )
                return each
            horizons, ends = horizon_ends(each, each.tasks_of(next(iter(self.targets.values())))[0], period)
            if self.reference_date is None and first <= ends[horizons >= min(0, horizons[-1])][0] <= last:
                return each
        dates = [each.date for each in self._rounds] or ["none"]
        wanted = f"on {self.reference_date}" if self.reference_date else f"just after the data, which end on {until}"
        raise InputError(
            f"{self.tasks}: has no round {wanted}. Those with these targets run from {dates[0]} to {dates[-1]}. Give "
            "this season's tasks.json, or set forecast.until or forecast.hub.reference_date."
        )
