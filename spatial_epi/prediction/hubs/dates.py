"""Which periods a hub's horizons and seasons mean."""

from __future__ import annotations

import re

import numpy as np

from spatial_epi.arrays import DAY, Array
from spatial_epi.data.periods import MONTH, Period
from spatial_epi.errors import InputError
from spatial_epi.experiment.calendar import as_date
from spatial_epi.prediction.hubs.tasks import MISSING, Round, Task

LONGEST_SEASON = 53  # weeks


def horizon_ends(round_: Round, task: Task, period: Period) -> tuple[Array, Array]:
    """The horizons from 0 and any earlier that are required, and the ends of their periods.

    Horizon 0 is the month of the round's date, or the week that ends nearest to it.
    """
    unit = task.target_metadata[0].time_unit
    if not task.horizons or unit not in (None, period.name):
        has = f"horizons in {unit}s" if task.horizons else "no horizons"
        raise InputError(f"The hub's target {task.target!r} has {has}, and these counts are forecast by {period.name}.")
    needed, first = task.task_ids["horizon"].needed, min(0, task.horizons[-1])
    horizons = np.array([each for each in task.horizons if each >= first or str(each) in needed])
    date = as_date(round_.date)
    return horizons, MONTH.ends(date - DAY, horizons + 1) if period == MONTH else period.ends(date + 3 * DAY, horizons)


def end_dates(round_: Round, task: Task, period: Period) -> dict[str, str]:
    """By horizon, the hub's date for its period. A month may go by any of its days."""
    allowed, found = task.values(task.end_column), {}
    same = len("2024-01") if period == MONTH else None
    for horizon, end in zip(*horizon_ends(round_, task, period), strict=True):
        dates = [date for date in allowed if date == MISSING or date[:same] == str(end)[:same]]
        if not dates:
            theirs, ours = (f"{as_date(day).item():%A}" for day in (allowed[0], end))
            why = "" if period == MONTH or theirs == ours else f" Its weeks end on {theirs}, and the table's on {ours}."
            raise InputError(f"The hub has no {task.end_column} of {end}, for horizon {horizon}.{why}")
        found[str(horizon)] = dates[0]
    return found


def season_ends(round_: Round, target: str, period: Period) -> Array:
    """The weeks among which the hub seeks a target's peak; none if it does not, or if they are of another season."""
    for task in (task for task in round_.related(target) if "peak" in task.target):
        weeks = sorted(task.categories())
        if weeks and all(re.fullmatch(r"\d{4}-\d\d-\d\d", each) for each in weeks):
            ends = period.ends(np.array(weeks, "datetime64[D]") + 3 * DAY, 0)
            if ends[-1] - 7 * LONGEST_SEASON * DAY < as_date(round_.date) <= ends[-1]:
                return ends
    return np.array([], "datetime64[D]")
