"""The weeks before a date: all their reports as one array, and what the model expects of each."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from spatial_epi.arrays import DAY, Array, Named
from spatial_epi.data.counts import Counts
from spatial_epi.errors import InputError
from spatial_epi.methods.forecast.assumptions import Signal
from spatial_epi.methods.forecast.learning import Learnt
from spatial_epi.methods.forecast.metapopulation import Metapopulation
from spatial_epi.methods.forecast.prior import Layout
from spatial_epi.methods.forecast.reports import Reports, remembered
from spatial_epi.models.delays import Delay

MOST_INFECTED = 0.6
"""Where the assumed ascertainment would leave a larger share of a region immune, it is raised."""
DELAY_SPREAD = 3**-0.5
SURGE, SURGE_SHARE, SURGE_REGIONS = 2.0, 1 / 3, 3
ONSET_SHARE, ONSET_PEOPLE, LEAST_WEEKS = 0.01, 500, 3


def delays(signal: Signal, days: int) -> Array:
    """(days, days): the share of each day's events (columns) that is reported on each day."""
    return Delay(signal.delay_days, DELAY_SPREAD).daily_matrix(days)


def events(signal: Signal, outputs: Named) -> Array:
    """(regions, days, batch): the onsets of each day, or the ends of infections, from the epidemic's running totals."""
    return np.diff(outputs["removals" if signal.fatal else "onsets"], axis=1).T


class FittedWeeks:
    """`data` (regions, spans) holds the spans of each of `counts` in turn, at `spans`; `length` is each one's in weeks.

    The earliest table comes first. The equations take a region's whole population for its susceptible pool, so
    `ratios` (regions,) are each table's reports for each of their events, and `incidence` is the pool's mean daily
    loss. `early` marks the reports that are left out as the first of an outbreak, and `surge` those that are believed
    however far they jump.
    """

    def __init__(
        self, patches: Metapopulation, counts: Mapping[str, Counts], date: np.datetime64, learnt: Learnt
    ) -> None:
        self.learnt, self.date, assumed = learnt, date, learnt.assumptions
        self.signals, weeks, on_map = assumed.signals(counts), assumed.window_weeks, patches.centres is not None
        self.layout = Layout(len(learnt.holidays), tuple(self.signals))
        guide = self.layout.tables[0]
        self.reports = {
            name: Reports.of(counts[name], date, weeks, split=name == guide and not signal.fatal, pooled=on_map)
            for name, signal in self.signals.items()
        }
        parts = self.reports.values()
        ends = np.cumsum([0, *(len(part.week) for part in parts)])
        self.spans = {name: slice(ends[k], ends[k + 1]) for k, name in enumerate(self.signals)}
        self.by_day = counts[guide].period.name == "day"
        self.data = np.hstack([part.new for part in parts])
        self.length = np.clip(np.hstack([part.exposure.sum(axis=2) for part in parts]) / 7, 1 / 7, 1)
        self._operators = {
            name: part.exposure @ delays(self.signals[name], 7 * weeks) for name, part in self.reports.items()
        }

        onset, self.early = _onset(self.reports[guide], on_map), np.zeros(self.data.shape, bool)
        for name, span in self.spans.items():
            week, latest = self.reports[name].week, weeks - LEAST_WEEKS
            lag = int(self.signals[name].delay_days // 7)
            self.data[:, span][:, week < min(lag, latest)] = np.nan  # of people who were infected before the window
            early = week < np.minimum(onset + lag * (name != guide), latest)
            self.early[:, span] = early & (self.data[:, span] > 0)
            self.data[:, span][early] = np.nan

        self.surge = np.zeros(self.data.shape, bool)
        if patches.coupled:
            self.surge[:, self.spans[guide]] = _surge(self.reports[guide], self.length[:, self.spans[guide]])

        during = {name: np.nansum(part.new, axis=1) for name, part in self.reports.items()}
        pool = learnt.pool(self._assumed_pool(patches, counts[guide], during[guide]))
        level = {name: (people.mean() if on_map else people) + 0.5 for name, people in during.items()}
        self.ratios = {name: pool / patches.population * level[name] / level[guide] for name in self.signals}
        days = (self.reports[guide].exposure.sum(axis=2) * ~np.isnan(self.reports[guide].new)).sum(axis=1)
        self.incidence = (during[guide] + 0.5) / np.maximum(days, 1) / pool
        if on_map and days.any():
            self.incidence[days == 0] = np.median(self.incidence[days > 0])

    def expected(self, totals: Named) -> Array:
        """(regions, spans, batch): the events in each span, from running totals (batch, days + 1, regions)."""
        return np.hstack([operator @ events(self.signals[name], totals) for name, operator in self._operators.items()])

    def past_weeks(self, name: str, totals: Named, ratios: Array, passed: int) -> Array:
        """(batch, regions, weeks): the complete reports of the weeks that were fitted, the last `passed` days ago.

        `ratios` (batch, regions, weeks) are the reports for each event. The weeks are the calendar's, not the window's.
        """
        days, fitted = 7 * self.learnt.assumptions.window_weeks, np.isfinite(self.data[:, self.spans[name]]).any(axis=0)
        daily = delays(self.signals[name], days) @ np.maximum(events(self.signals[name], totals)[:, :days], 0)
        reports = daily.transpose(2, 0, 1) * np.repeat(ratios, 7, axis=2)[..., :days]
        first, end = 7 * self.reports[name].week[fitted.argmax()], days - passed
        weeks = (end - first) // 7
        return reports[..., end - 7 * weeks : end].reshape(*reports.shape[:2], weeks, 7).sum(axis=3)

    @property
    def share_in_pool(self) -> Array:
        """(regions,): the share of each region's people that its susceptible pool stands for."""
        guide = self.layout.tables[0]
        return self.ratios[guide] / self.signals[guide].ratio

    def _assumed_pool(self, patches: Metapopulation, counts: Counts, during: Array) -> Array:
        """(regions,): the reports that those who are still susceptible could give rise to."""
        assumed, name = self.learnt.assumptions, self.layout.tables[0]
        if during.sum() > patches.population.sum():
            raise InputError(
                f"{counts.source}: has {during.sum():,.0f} new {name} in {assumed.window_weeks} weeks, more people "
                f"than the population of {patches.population.sum():,.0f}. Check the population's unit, and the "
                "table's `kind`."
            )
        immune = during + remembered(counts, self.date - 7 * assumed.window_weeks * DAY, assumed.immunity_days)
        everyone = self.signals[name].ratio * assumed.susceptible * patches.population
        return np.maximum(everyone, immune / MOST_INFECTED) - immune


def _onset(reports: Reports, pooled: bool) -> Array:
    """(regions, 1): how many of the first weeks together hold under `ONSET_SHARE` of a large outbreak.

    They are not fitted. The first reports of an outbreak grow with the search for it, and say little of what follows.
    """
    new = np.nan_to_num(reports.new)
    so_far = np.cumsum(np.broadcast_to(new.sum(axis=0), new.shape) if pooled else new, axis=1)
    early = (so_far < ONSET_SHARE * so_far[:, -1:]) & (so_far[:, -1:] >= ONSET_PEOPLE)
    return early.sum(axis=1, keepdims=True)


def _surge(reports: Reports, length: Array) -> Array:
    """(regions, spans): those of the last week that are `SURGE` times any of the three weeks before, if many are.

    One region's jump may be a backlog. A jump in many at once is real.
    """
    latest = reports.week == reports.week[-1]
    before = ~latest & (reports.week >= reports.week[-1] - 3)
    limit = SURGE * np.nan_to_num(reports.new / length)[:, before].max(axis=1, keepdims=True) * length
    jumped = latest & (limit > 0) & (reports.new > limit + 3 * np.sqrt(limit))
    many = max(min(SURGE_REGIONS, len(limit)), SURGE_SHARE * (limit[:, -1] > 0).sum())
    return jumped & (jumped.any(axis=1).sum() >= many)
