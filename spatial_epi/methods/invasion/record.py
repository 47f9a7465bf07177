"""The counts that an invasion is fitted to: by region, in weeks or months that end on the last day of the data."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from spatial_epi.arrays import DAY, Array
from spatial_epi.data.counts import Counts, carried_forward
from spatial_epi.data.messages import listed
from spatial_epi.data.periods import MONTH, Period
from spatial_epi.data.weeks import by_period
from spatial_epi.errors import InputError, Note
from spatial_epi.experiment.calendar import Date
from spatial_epi.experiment.observations import Observations, running_totals


@dataclass(frozen=True, eq=False)
class Record:
    """The last `periods` of some `counts`, which have a row for each region."""

    counts: Counts
    periods: int

    @classmethod
    def of(cls, observations: Observations, name: str, date: Date | None, periods: int) -> Record:
        raw = observations.by_region(name)
        if raw.kind == "level" or raw.is_proportion:
            raise InputError(f"{raw.source}: an invasion is followed in new counts or running totals of people.")
        if len(raw.regions) < 2:
            raise InputError(f"{raw.source}: has one place. An invasion needs counts for several regions.")
        record = cls(observations.counts(name, until=observations.last_usable(name, date)), periods)
        if len(record._totals.dates) < 3 or not record.so_far.any():
            raise InputError(
                f"{raw.source}: an invasion needs three reports, and a case in the {periods} {record.period.name}s up "
                f"to {record.last}. Choose a later date, or raise window_weeks."
            )
        return record

    @property
    def last(self) -> np.datetime64:
        return self.counts.dates[-1]

    @cached_property
    def period(self) -> Period:
        return MONTH if self.counts.period == MONTH else Period.of(np.array([self.last]))

    @cached_property
    def ends(self) -> Array:
        """(periods + 1,): the day before the first period, and the last day of each."""
        return self.period.ends(self.last, np.arange(-self.periods, 1))

    @property
    def since(self) -> np.datetime64:
        """The first day of the periods, or the first report if that is later."""
        return max(self.ends[0] + DAY, self.counts.dates[0])

    @cached_property
    def new(self) -> Array:
        """(periods, regions): NaN where a period lacks a report at either end, or a running total fell."""
        new = by_period(self.counts, self.last, self.periods)[1].T
        return np.where(new < 0, np.nan, new)

    @cached_property
    def apparent(self) -> Array:
        """(periods, regions): the same, with each count in the period in which it came to light."""
        return np.maximum(np.diff(self.totals_on(self.ends), axis=0), 0)

    @property
    def so_far(self) -> Array:
        """(regions,): in all the periods. A table that begins within them adds its whole first total."""
        return self.apparent.sum(axis=0)

    def totals_on(self, dates: Array) -> Array:
        """(dates, regions): the latest running total by each date, or 0."""
        return self._carried[np.searchsorted(self._totals.dates, dates, side="right")]

    def whole_area(self, days_before: Array) -> Array:
        """Its running total so many days before the last, once late reports are in."""
        dates, new = self._totals.dates, np.maximum(np.diff(self._carried[1:].sum(axis=1)), 0)
        if self.counts.completeness:
            new = new / self.counts.completeness.on(dates[1:])
        return np.interp(-days_before, (dates - self.last) / DAY, np.append(0, np.cumsum(new)))

    @property
    def days(self) -> float:
        """From the first running total to the last."""
        return float((self.last - self._totals.dates[0]) / DAY)

    @property
    def notes(self) -> list[Note]:
        reported = np.isfinite(self._totals.values[:, self._totals.dates > self.ends[-2]]).any(axis=1)
        silent = [self.counts.regions[row] for row in np.flatnonzero(~reported)]
        text = f"There is no report in the last {self.period.name} from {listed(silent)}; no new case is assumed there."
        return [Note(text, warning=True)] if silent else []

    @cached_property
    def _totals(self) -> Counts:
        return running_totals(self.counts)

    @cached_property
    def _carried(self) -> Array:
        """(dates + 1, regions), from a row of zeros."""
        return np.pad(np.nan_to_num(carried_forward(self._totals.values)).T, ((1, 0), (0, 0)))
