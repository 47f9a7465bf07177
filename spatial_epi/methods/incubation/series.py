"""One place's new cases, as the intervals in which they were reported."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from spatial_epi.arrays import DAY, Array
from spatial_epi.data.counts import Counts
from spatial_epi.errors import InputError, suggest
from spatial_epi.experiment.calendar import Date


@dataclass(frozen=True, eq=False)
class CaseSeries:
    """`new` cases (reports,) arose after the date `since` and up to the date `dates`. Reports need not be daily."""

    name: str
    since: Array
    dates: Array
    new: Array

    @classmethod
    def from_counts(cls, counts: Counts, region: str | None = None) -> CaseSeries:
        """The series of a region, which need not be named if it is the only one."""
        if region is None and len(counts.regions) == 1:
            region = counts.regions[0]
        if region not in counts.regions:
            raise InputError(f"{counts.source}: has no region {region!r}. {suggest(region or '', counts.regions)}")
        increments = counts.increments()
        mine = increments.region == counts.regions.index(region)
        return cls(region, increments.first[mine], increments.last[mine], increments.new[mine])

    @classmethod
    def daily(cls, new: Array, first: Date, name: str = "cases") -> CaseSeries:
        """From the new cases of consecutive days, the `first` of which is given."""
        dates = np.datetime64(first, "D") + DAY * np.arange(len(new))
        return cls(name, dates - DAY, dates, np.asarray(new, dtype=float))

    def between(self, first: Date | None = None, last: Date | None = None) -> CaseSeries:
        """The reports that cover nothing before the `first` day or after the `last`."""
        keep = np.ones(len(self.new), bool)
        if first is not None:
            keep &= self.since + DAY >= np.datetime64(first, "D")
        if last is not None:
            keep &= self.dates <= np.datetime64(last, "D")
        return self.select(keep)

    def select(self, keep: Array) -> CaseSeries:
        return replace(self, since=self.since[keep], dates=self.dates[keep], new=self.new[keep])

    def from_first_case(self) -> CaseSeries:
        """Without the zeros before the outbreak, which say more about when the table begins than about the disease."""
        return self.between(self.since[np.argmax(self.new > 0)] + DAY) if len(self.new) else self

    def days_after(self, origin: np.datetime64) -> tuple[Array, Array]:
        """Where each interval opens and closes, in whole days after the end of the date `origin`."""
        return (self.since - origin).astype(int), (self.dates - origin).astype(int)

    @property
    def label(self) -> str:
        return f"{self.name}, to {self.dates[-1]}"

    @property
    def per_day(self) -> Array:
        return self.new / (self.dates - self.since).astype(int)
