"""The weeks before a date: all their reports as one array, and what the model expects of each."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from spatial_epi.arrays import DAY, Array, Named
from spatial_epi.data.counts import Counts
from spatial_epi.errors import InputError
from spatial_epi.methods.forecast.assumptions import Assumptions
from spatial_epi.methods.forecast.epidemic import NOMINAL_FATALITY
from spatial_epi.methods.forecast.metapopulation import Metapopulation
from spatial_epi.methods.forecast.reports import Reports, remembered
from spatial_epi.models.delays import Delay

MOST_INFECTED = 0.6
"""Where the assumed ascertainment would leave a larger share of a region immune, it is raised."""
DELAY_SPREAD = 3**-0.5
ONSET_SHARE, ONSET_PEOPLE, LEAST_WEEKS = 0.01, 500, 3


def delays(assumed: Assumptions, name: str, days: int) -> Array:
    """(days, days): the share of each day's cases or deaths (columns) that is reported on each day."""
    mean = assumed.case_delay_days if name == "cases" else assumed.death_delay_days
    return Delay(mean, DELAY_SPREAD).daily_matrix(days)


class FittedWeeks:
    """`data` (regions, spans) holds the spans of each of `counts` in turn, at `spans`; `length` is each one's in weeks.

    By region, `ascertainment` is the share of infections that are reported, `immune` the share of people who are
    immune at the start, and `incidence` the mean daily share of the others who are infected.
    """

    def __init__(
        self, patches: Metapopulation, counts: Mapping[str, Counts], date: np.datetime64, assumed: Assumptions
    ) -> None:
        weeks, pooled = assumed.window_weeks, patches.coupled
        self.reports = {
            name: Reports.of(table, date, weeks, split=name == "cases", pooled=pooled) for name, table in counts.items()
        }
        parts = self.reports.values()
        ends = np.cumsum([0, *(len(part.week) for part in parts)])
        self.spans = {name: slice(ends[k], ends[k + 1]) for k, name in enumerate(counts)}
        self.data = np.hstack([part.new for part in parts])
        if "deaths" in counts:  # the first deaths are of people who were infected before the window
            self.data[:, self.spans["deaths"]][:, : int(assumed.death_delay_days // 7)] = np.nan
        self.length = np.clip(np.hstack([part.exposure.sum(axis=2) for part in parts]) / 7, 1 / 7, 1)
        self._operators = {
            name: part.exposure @ delays(assumed, name, 7 * weeks) for name, part in self.reports.items()
        }

        guide = "cases" if "cases" in counts else "deaths"
        onset = _onset(self.reports[guide], pooled)
        for name, span in self.spans.items():
            lag = int(assumed.death_delay_days // 7) if name != guide else 0
            self.data[:, span][self.reports[name].week < np.minimum(onset + lag, weeks - LEAST_WEEKS)] = np.nan
        new, exposure = self.reports[guide].new, self.reports[guide].exposure
        before, during = (
            remembered(counts[guide], date - 7 * weeks * DAY, assumed.immunity_days),
            np.nansum(new, axis=1),
        )
        if during.sum() > patches.population.sum():
            raise InputError(
                f"{counts[guide].source}: has {during.sum():,.0f} new {guide} in {weeks} weeks, more people than the "
                f"population of {patches.population.sum():,.0f}. Check the population's unit, and the table's `kind`."
            )
        usual = assumed.ascertainment if guide == "cases" else NOMINAL_FATALITY
        share = np.maximum(usual, (before + during) / (MOST_INFECTED * patches.population))
        self.ascertainment = {"cases": share, "deaths": share / usual if guide == "deaths" else np.ones(patches.size)}
        self.immune = before / (share * patches.population)
        days = (exposure.sum(axis=2) * ~np.isnan(new)).sum(axis=1)
        self.incidence = (during + 0.5) / np.maximum(days, 1) / (share * patches.population * (1 - self.immune))
        if pooled and days.any():
            self.incidence[days == 0] = np.median(self.incidence[days > 0])

    def expected(self, totals: Named) -> Array:
        """(regions, spans, batch): the events in each span, from running totals (batch, days + 1, regions)."""
        return np.hstack([operator @ np.diff(totals[name], axis=1).T for name, operator in self._operators.items()])


def _onset(reports: Reports, pooled: bool) -> Array:
    """(regions, 1): how many of the first weeks together hold under `ONSET_SHARE` of a large outbreak.

    They are not fitted. The first reports of an outbreak grow with the search for it, and say little of what follows.
    """
    new = np.nan_to_num(reports.new)
    so_far = np.cumsum(np.broadcast_to(new.sum(axis=0), new.shape) if pooled else new, axis=1)
    early = (so_far < ONSET_SHARE * so_far[:, -1:]) & (so_far[:, -1:] >= ONSET_PEOPLE)
    return early.sum(axis=1, keepdims=True)
