"""The priors of one forecast, as the counts before it revise them: empirical Bayes, with no later data."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from spatial_epi.arrays import DAY, Array
from spatial_epi.data.counts import Counts
from spatial_epi.data.periods import MONTH
from spatial_epi.data.weeks import forecast_period
from spatial_epi.errors import Note
from spatial_epi.methods.forecast.assumptions import Assumptions, kind_of
from spatial_epi.methods.forecast.course import Course, reliability, walk_variance
from spatial_epi.methods.forecast.holidays import Holidays
from spatial_epi.methods.forecast.series import Series, shifted

YEARS = 8
"""Surveillance changes, so older counts are left to the statistical partner."""
RECORD = (2.0, 10.0)
"""A wave of cases is unprecedented from the first of these multiples of the highest earlier count, and wholly so at
the second. Its ratio of severe outcomes then falls, as testing widens, care improves or a milder variant spreads."""
DILUTION, EASING = 0.2, 0.08
"""That ratio goes as the counts to minus this power, and falls by this much a week besides."""


@dataclass(frozen=True, eq=False)
class Learnt:
    """Revised `assumptions`, and the prior's mean over the weeks that are fitted and those ahead.

    A `course` has the weight `trust` beside what was assumed: none on one year of counts, and all from two. `offsets`
    (weeks,) are added to each table's log reports, and `holidays` (weeks,) marks the weeks that have one.
    """

    assumptions: Assumptions
    course: Course | None
    trust: float
    dilution: float
    offsets: dict[str, Array]
    holidays: Array
    notes: tuple[Note, ...]

    @property
    def reproduction(self) -> Array | float:
        """(regions, weeks + 1): the expected log Rt. With no course, the epidemic holds level."""
        return self.trust * self.course.reproduction if self.course else 0.0

    def pool(self, assumed: Array) -> Array:
        """(regions,): the reports that the susceptible could yet give rise to, beside those that were `assumed`."""
        return 1 / (self.trust / self.course.pool + (1 - self.trust) / assumed) if self.course else assumed


def learn(known: Mapping[str, Counts], assumed: Assumptions, last: np.datetime64, ends: Array) -> Learnt:
    """From tables with the earliest first, up to the day `last`, for the periods after it that have these `ends`.

    A week of the `assumed` times is one period of the counts.
    """
    by_week = forecast_period(known.values()) != MONTH
    series = {name: Series.of(table, last, by_week=by_week).recent(YEARS) for name, table in known.items()}
    (guide, first), *later = series.items()
    past, lag = assumed.window_weeks, assumed.signal(guide).lag_days / 7
    weeks = np.arange(past + len(ends))
    offsets, holidays = {name: np.zeros(len(weeks)) for name in known}, np.zeros(len(weeks))
    if by_week:
        edges = np.append(last + 7 * DAY * np.arange(-past, 1), ends)
        calendar = Holidays(assumed.holidays, min(edges[0], *(each.ends[0] for each in series.values())), edges[-1])
        offsets = {name: calendar.effects(each, edges) for name, each in series.items()}
        holidays = calendar.within(edges).max(axis=1)

    trust, course, notes = float(np.clip(first.years - 1, 0, 1)), None, []
    if trust:
        times = {"generation": assumed.generation_days / 7, "lag": lag, "memory": assumed.transmission_days / 7}
        course = Course.fit(first.new, np.arange(-past, len(ends) + 1), per_year=first.per_year, **times)
    if course:
        assumed = _with_drift(assumed, course, trust)
        lags = (round(assumed.signal(name).lag_days / 7 - lag) for name, _ in later)
        drifts = [_severity_sd(each.new, shifted(first.new, k)) for (_, each), k in zip(later, lags, strict=True)]
        if np.isfinite(drifts).any():
            assumed = replace(
                assumed, fatality_sd=assumed.fatality_sd * _towards(np.nanmax(drifts), assumed.fatality_sd, trust)
            )
        notes.append(_described(guide, first, course, trust))

    novelty = _novelty(np.nansum(first.new, axis=0), past) if kind_of(guide) == "cases" else 0.0
    if later and novelty:
        offsets |= {name: offsets[name] - novelty * EASING * (weeks - past / 2) for name, _ in later}
        notes.append(
            Note(f"The {guide} are far above any before, so the other counts are expected to lag behind them.")
        )
    return Learnt(assumed, course, trust, novelty * DILUTION, offsets, holidays, tuple(notes))


def _towards(found: float, assumed: float, trust: float) -> float:
    """The factor, from 1/4 to 4, that takes a standard deviation so far towards the one that was found."""
    return float(np.clip(found / assumed, 0.25, 4) ** trust) if assumed else 1.0


def _with_drift(assumed: Assumptions, course: Course, trust: float) -> Assumptions:
    whole = float(np.hypot(assumed.transmission_sd, assumed.local_sd))
    factor = _towards(course.drift_sd, whole, trust)
    common = np.clip(course.common * (whole / max(assumed.transmission_sd, 1e-9)) ** 2, 0.1, 0.9)
    return replace(
        assumed,
        transmission_sd=assumed.transmission_sd * factor,
        local_sd=assumed.local_sd * factor,
        regional_share=trust * (1 - common) + (1 - trust) * assumed.regional_share,
    )


def _severity_sd(severe: Array, mild: Array) -> float:
    """The step of a random walk in the log ratio of two series, by how much more it moves in 12 periods than in 4."""
    severe, mild = severe[:, -mild.shape[1] :], mild[:, -severe.shape[1] :]
    ratio = np.nan_to_num(np.log((severe + 0.5) / (mild + 0.5)))
    weights = np.minimum(reliability(severe), reliability(mild)) ** 2
    return float(np.sqrt(np.maximum(walk_variance(ratio, weights, 12) - walk_variance(ratio, weights, 4), 0) / 8))


def _novelty(totals: Array, window: int) -> float:
    """From 0 to 1. With no counts before the window, its first stands for them."""
    record = totals[: max(len(totals) - window, 1)].max()
    return float(np.interp(np.log((totals[-window:].max() + 1) / (record + 1)), np.log(RECORD), (0, 1)))


def _described(name: str, series: Series, course: Course, trust: float) -> Note:
    weight = "" if trust == 1 else f" These estimates have a weight of {trust:.0%} beside the usual figures."
    return Note(
        f"In {series.years:.1f} years of {name}, the seasons changed transmission by a factor of "
        f"{np.exp(course.seasonal_range):.2f}. Immunity lowered Rt by 1% for each {course.pool.sum() / 100:,.0f} "
        f"reported {name}. Beyond those two effects, Rt varied by {course.drift_sd:.0%}.{weight}"
    )
