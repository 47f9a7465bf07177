"""The counts that an invasion is fitted to: by region, in weeks or months that end on the last usable report."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import compress

import numpy as np

from spatial_epi.arrays import DAY, Array
from spatial_epi.data.counts import Counts, carried_forward
from spatial_epi.data.messages import listed
from spatial_epi.data.periods import MONTH, Period
from spatial_epi.data.weeks import by_period
from spatial_epi.errors import InputError, Note
from spatial_epi.experiment.calendar import Date
from spatial_epi.experiment.observations import Observations, running_totals
from spatial_epi.methods.invasion.gaps import imputed, rises


@dataclass(frozen=True, eq=False)
class Record:
    """The last `periods` of some `counts` by region. `reported` are the same, with any later ones too thin to fit."""

    counts: Counts
    reported: Counts
    periods: int

    @classmethod
    def of(cls, observations: Observations, name: str, date: Date | None, periods: int) -> Record:
        raw = observations.by_region(name)
        if raw.kind == "level" or raw.is_proportion:
            raise InputError(f"{raw.source}: an invasion is followed in new counts or running totals of people.")
        if len(raw.regions) < 2:
            raise InputError(f"{raw.source}: has one place. An invasion needs counts for several regions.")
        usable = observations.counts(name, until=observations.last_usable(name, date))
        record = cls(usable, observations.counts(name, until=date, noted=False), periods)
        if len(record._days) < 3 or not record.estimated.any():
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
        """The first day of the periods, or of the table if that is later."""
        return max(self.ends[0] + DAY, self._totals.dates[0] + DAY * (self.counts.kind == "new"))

    @property
    def days(self) -> float:
        """From the first running total to the last."""
        return float(-self._days[0])

    @cached_property
    def new(self) -> Array:
        """(periods, regions): NaN where a period lacks a report at either end, or a running total fell."""
        new = by_period(self.counts, self.last, self.periods)[1].T
        return np.where(new < 0, np.nan, new)

    @cached_property
    def estimated(self) -> Array:
        """(periods, regions): the same, with gaps filled and late reports allowed for."""
        return np.diff([np.interp((self.ends - self.last) / DAY, self._days, row, left=0) for row in self._filled]).T

    def whole_area(self, days_before: Array) -> Array:
        """Its running total of those, so many days before the last."""
        return np.interp(-days_before, self._days, self._filled.sum(axis=0))

    @cached_property
    def so_far(self) -> Array:
        """(regions,): reported since the periods began. A series that begins within them adds its first total."""
        first, last = self.totals_on(np.array([self.ends[0], self.reported.dates[-1]]))
        return np.maximum(last - first, 0)

    def totals_on(self, dates: Array) -> Array:
        """(dates, regions): the latest running total that was reported by each date, or 0."""
        totals = running_totals(self.reported)
        carried = np.pad(np.nan_to_num(carried_forward(totals.values)).T, ((1, 0), (0, 0)))
        return carried[np.searchsorted(totals.dates, dates, side="right")]

    def notes(self) -> Iterator[Note]:
        (new, old), regions = self._rises, self.counts.regions
        begun = self._totals.dates[np.isfinite(self._totals.values).argmax(axis=1)]
        if (undated := old & (begun > self.ends[0])).any():
            text = "counts towards the threshold, but its cases have no date and are not taken to be infectious"
            yield Note(f"The first running total of {listed(compress(regions, undated))} {text}.", warning=True)
        if (silent := np.isnan(new[:, self._totals.dates > self.ends[-2]]).all(axis=1)).any():
            text = f"There is no count for the last {self.period.name} from {listed(compress(regions, silent))}"
            yield Note(f"{text}. Each is taken to have kept its earlier share of the cases, if any.", warning=True)

    @cached_property
    def _totals(self) -> Counts:
        return running_totals(self.counts)

    @cached_property
    def _days(self) -> Array:
        return (self._totals.dates - self.last) / DAY

    @cached_property
    def _rises(self) -> tuple[Array, Array]:
        if self.counts.kind == "new":
            return np.pad(np.maximum(self.counts.values, 0), ((0, 0), (1, 0))), np.zeros(len(self.counts.regions), bool)
        return rises(self.counts.values, self._days)

    @cached_property
    def _filled(self) -> Array:
        """(regions, reports): running totals."""
        new, dates = imputed(self._rises[0], self._days, self.period.days), self._totals.dates
        if self.counts.completeness:
            new[:, 1:] /= self.counts.completeness.between(dates[:-1], dates[1:])
        return np.cumsum(new, axis=1)
