"""The reports that a fit left out or gave little weight, so that none is discounted without a word."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from spatial_epi.arrays import DAY, Array
from spatial_epi.data.messages import counted
from spatial_epi.errors import Note
from spatial_epi.methods.forecast.fit import WindowFit
from spatial_epi.methods.forecast.window import FittedWeeks
from spatial_epi.prediction.prediction import DISCOUNTED_FILE

OUTLIER = 3.0
"""A report this many standard deviations of its region's usual noise from the fit is in the noise's heavy tail."""
_MOST_NAMED = 3
_REASONS = {
    "fall": "lowered the running total, and went unfitted",
    "backlog": "stood far above the days around, so the excess was taken for a backlog",
    "outlier": "lay far from what all others imply, and got little weight",
    "onset": "came at the very start of a large outbreak, and went unfitted",
}


def discounted_reports(regions: Sequence[str], window: FittedWeeks, fit: WindowFit) -> pd.DataFrame:
    """A row for each, the latest first. `date` ends the report's span, and `people` is by how many the fit differs."""
    parts = []
    for name, span in window.spans.items():
        reports, data, expected = window.reports[name], window.data[:, span], fit.expected[:, span]
        variance = 1 / (expected + 0.5) + fit.noise[name].typical[:, None] ** 2 / window.length[:, span]
        far = np.log((data + 0.5) / (expected + 0.5)) ** 2 > OUTLIER**2 * variance
        days = np.broadcast_to(window.date - DAY * np.arange(reports.backlogs.shape[1])[::-1], reports.backlogs.shape)
        found: dict[str, tuple[Array, Array]] = {
            "fall": (-reports.falls, reports.ends),
            "backlog": (reports.backlogs, days),
            "outlier": (np.where(far & ~window.surge[:, span], data - expected, 0), reports.ends),
            "onset": (np.where(window.early[:, span], reports.new, 0), reports.ends),
        }
        for reason, (people, dates) in found.items():
            at = np.nonzero(people)
            columns = {"region": np.array(regions, object)[at[0]], "date": dates[at], "people": people[at].round(1)}
            parts.append(pd.DataFrame({"observable": name, **columns, "reason": reason}))
    return pd.concat(parts).sort_values("date", ascending=False, kind="stable", ignore_index=True)


def discount_notes(discounted: pd.DataFrame, names: Mapping[str, str]) -> Iterator[Note]:
    for (name, reason), rows in discounted.groupby(["observable", "reason"], sort=False):
        latest = rows.head(_MOST_NAMED).itertuples()
        named = ", ".join(f"{names.get(row.region, row.region)!r} on {row.date:%Y-%m-%d}" for row in latest)
        more = f", and {len(rows) - _MOST_NAMED:,} more in {DISCOUNTED_FILE}" if len(rows) > _MOST_NAMED else ""
        text = f"{counted(len(rows), 'report')} of {name} {_REASONS[reason]}: {named}{more}."
        yield Note(text, float(rows["people"].abs().sum().round()), warning=True)
