"""Monthly counts for a forecaster whose steps are weeks: the same equations, on a clock that runs slower."""

from __future__ import annotations

from dataclasses import fields, replace

import numpy as np

from spatial_epi.arrays import DAY, Array
from spatial_epi.data.counts import Counts
from spatial_epi.data.periods import MONTH
from spatial_epi.methods.forecast.assumptions import Assumptions

SLOWER = MONTH.days / 7
_WEEKLY_DRIFTS = ("reporting_sd", "fatality_sd")


def on_slow_clock(assumed: Assumptions) -> Assumptions:
    """The same disease and reporting, with times in sevenths of a month. The window holds as many months as weeks."""
    times = {each.name: getattr(assumed, each.name) / SLOWER for each in fields(assumed) if each.name.endswith("_days")}
    drifts = {name: getattr(assumed, name) * np.sqrt(SLOWER) for name in _WEEKLY_DRIFTS}
    delays = {name: days / SLOWER for name, days in assumed.delays.items()}
    return replace(assumed, **times, **drifts, delays=delays, mobility=assumed.mobility * SLOWER)


def as_weeks(counts: Counts, last: np.datetime64) -> Counts:
    """With each month a week long. The one that ends on `last` still does."""
    before = (counts.dates.astype("datetime64[M]") - last.astype("datetime64[M]")).astype(int)
    return replace(counts, dates=last + 7 * DAY * before)


def as_months(dates: Array, last: np.datetime64) -> Array:
    """The dates that `as_weeks` replaced."""
    return MONTH.ends(last, (dates - last) // (7 * DAY))
