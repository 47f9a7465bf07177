"""How a model's events become reported counts. The same objects serve for fitting and for predicting."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy import sparse

from spatial_epi.arrays import DAY, Array, Named
from spatial_epi.data.counts import Counts
from spatial_epi.errors import InputError
from spatial_epi.experiment.calendar import Calendar, Date, Step
from spatial_epi.experiment.domain import LEVELS, TOTAL, Domain, Level
from spatial_epi.experiment.observations import Observations, running_totals
from spatial_epi.experiment.parameters import Given, Parameter
from spatial_epi.inference.likelihood import Stream
from spatial_epi.inference.noise import Gaussian, LogGaussian, NegativeBinomial, Noise

_UNKNOWN_DISPERSION = NegativeBinomial("dispersion")


@dataclass(frozen=True, kw_only=True)
class Ascertainment:
    """Under the name NAME, the observable that is a share of the events in the running total `of`, reported late.

    `probability` and the mean `delay` in days become the parameters NAME_probability and NAME_delay. The delay is gamma
    distributed, with a standard deviation of `spread` times its mean. `of` is by default the model's own NAME.
    """

    of: str | None = None
    probability: Given = 1.0
    delay: Given = 0.0
    spread: float = 0.0

    def __post_init__(self) -> None:
        Parameter.of(self.probability).check_within(0, 1, "The probability of reporting")
        Parameter.of(self.delay).check_within(0, np.inf, "The delay in reporting")


@dataclass(frozen=True, kw_only=True)
class ObservationModel:
    """How an `observable` is compared with the table `data`, in the places of a `level`. Both default to its name.

    It compares "new" `counts` or "cumulative" ones; a census is compared as it stands. `period` is the days between
    comparisons, counted from the start, or "week" for weeks that end on Saturday; by default every report is one.
    The `noise` is by default negative binomial, with the parameter dispersion_NAME. `effects` name parameters that
    multiply the expected counts; they may vary in time, and by region or district.
    """

    observable: str = ""
    data: str = ""
    level: Level = TOTAL
    counts: Literal["new", "cumulative"] = "new"
    period: Step | None = None
    noise: Noise = _UNKNOWN_DISPERSION
    effects: Sequence[str] = ()
    ending: Date | None = None
    """A date on which a period of so many days ends, in place of the start."""

    def __post_init__(self) -> None:
        if not isinstance(self.noise, Noise):
            raise InputError(f"An observation model's noise is one such as Poisson(), not {self.noise!r}.")
        if self.counts not in ("new", "cumulative"):
            raise InputError(f"An observation model's counts are 'new' or 'cumulative', not {self.counts!r}.")
        if self.period not in (None, "week", "month") and not (isinstance(self.period, int) and self.period > 0):
            raise InputError(f"An observation model's period is 'week', 'month' or whole days, not {self.period!r}.")

    def named(self, name: str) -> ObservationModel:
        """With the defaults that follow from its name."""
        noise = NegativeBinomial(f"dispersion_{name}") if self.noise is _UNKNOWN_DISPERSION else self.noise
        observable = self.observable or name
        return replace(self, observable=observable, data=self.data or observable, noise=noise)

    def is_new(self, observations: Observations) -> bool:
        """Whether it compares new counts."""
        is_census = self.data in observations.names and observations.raw(self.data).kind == "level"
        return self.counts == "new" and not is_census

    def stream(self, observations: Observations, calendar: Calendar, until: Date, first_place: int = 0) -> Stream:
        """The data after day 0 and up to `until`. The level's places stand from `first_place` among the outputs."""
        until = observations.last_usable(self.data, until)
        counts, new = observations.counts(self.data, self.level, until), self.is_new(observations)
        reports = counts
        if self.period or not new:
            counts = running_totals(counts.closed() if new else counts)
        if self.period:
            keep = np.isin(counts.dates, calendar.period_ends(self.period, until, self.ending))
            counts = replace(counts, dates=counts.dates[keep], values=counts.values[:, keep])
        if new:
            place, first, last, data = counts.increments()
            keep = (first >= calendar.first) & _are_reported(reports, place, first, last)
            first, last, known = first[keep], last[keep], observations.raw(self.data).completeness
            since, time, places = calendar.days(first), calendar.days(last), first_place + place[keep]
            shares = known.between(first, last) if known else None
            return Stream(self.observable, data[keep], time, self.noise, places, since, completeness=shares)
        place, column = np.nonzero(~np.isnan(counts.values) & (counts.dates > calendar.first))
        time = calendar.days(counts.dates[column])
        return Stream(self.observable, counts.values[place, column], time, self.noise, first_place + place)

    def dates(self, observations: Observations, calendar: Calendar, until: Date) -> Array:
        """Every day for a total or a census. New counts lie between the ends of periods, or of the table's steps."""
        if not self.is_new(observations):
            return calendar.period_ends(1, until)
        if self.period:
            return calendar.period_ends(self.period, until, self.ending)
        if observations.raw(self.data).period.name == "month":
            return calendar.period_ends("month", until)
        reports = observations.raw(self.data).dates
        step = int(np.median(np.diff(reports) / DAY)) if len(reports) > 1 else 1
        offset = int(calendar.day(reports[-1])) % step
        return calendar.period_ends(1, until)[offset::step]

    def observed(self, observations: Observations, level: Level, dates: Array) -> Array:
        """(dates, places): the totals or the census on these dates, repaired and filtered; NaN where unknown."""
        table = np.full((len(dates), len(observations.domain.places(level))), np.nan)
        if self.data in observations.names and level in observations.levels(self.data):
            counts = running_totals(observations.counts(self.data, level, noted=False))
            table[np.isin(dates, counts.dates)] = counts.values[:, np.isin(counts.dates, dates)].T
        return table

    def draw(
        self, domain: Domain, means: Mapping[Level, Array], values: Named, generator: np.random.Generator
    ) -> dict[Level, Array]:
        """Reports about each level's `means` (draws, dates, places), given the parameters' `values` (draws, ...).

        Noise is drawn at the level that is fitted, and summed to coarser ones. At finer ones it is drawn anew.
        """
        drawn: dict[Level, Array] = {}
        for level in reversed([level for level in domain.levels if level in means]):
            if self.level in drawn:
                drawn[level] = drawn[self.level] @ domain.places(level).holding(domain.places(self.level)).T
            else:
                flat = means[level].reshape(len(means[level]), -1)
                drawn[level] = self.noise.sample(flat, values, generator).reshape(means[level].shape)
        return drawn


def effect_matrix(
    name: str, effect: Parameter, domain: Domain, level: Level, days: Array, places: Array
) -> sparse.csr_matrix:
    """(points, coefficients): an effect's value on each of the `days`, in each of those `places` of a level."""
    in_time = sparse.coo_matrix(effect.basis.matrix(days) if effect.basis else np.ones((len(days), 1)))
    if effect.space is None:
        return in_time.tocsr()
    if effect.space == "matern" or LEVELS.index(effect.space) > LEVELS.index(level):
        raise InputError(f"parameters.{name}: multiplies counts by {level}, so it cannot vary more finely in space.")
    own = domain.places(effect.space)
    owners = own.holding(domain.places(level)).argmax(axis=0)[places]
    columns = in_time.col * len(own) + owners[in_time.row]
    return sparse.csr_matrix((in_time.data, (in_time.row, columns)), (len(days), in_time.shape[1] * len(own)))


def check_stream(name: str, stream: Stream, until: Date) -> None:
    """Refuse data that the likelihood `name` cannot use."""
    if len(stream.data) == 0:
        raise InputError(f"likelihood.{name}: has no data between the start and {until}. Check the dates and `period`.")
    noise, zeros = stream.noise, int((stream.data == 0).sum())
    if zeros and isinstance(noise, Gaussian) and noise.absolute == 0 and noise.relative_to == "data":
        raise InputError(f"likelihood.{name}: {zeros} counts are zero, so they would have no noise. Add absolute = 1.")
    if zeros and isinstance(noise, LogGaussian) and noise.offset == 0:
        raise InputError(f"likelihood.{name}: {zeros} counts are zero, which has no logarithm. Add offset = 1.")


def _are_reported(counts: Counts, region: Array, first: Array, last: Array) -> Array:
    """Whether each interval, from after `first` to `last`, is free of gaps that no report covers."""
    dates = np.union1d(first, last)
    days = counts.unreported_days(dates)
    return days[region, np.searchsorted(dates, first)] == days[region, np.searchsorted(dates, last)]
