"""Counts by region and date, and what a gap in them means."""

from __future__ import annotations

import datetime
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

import numpy as np

from spatial_epi.arrays import DAY, Array
from spatial_epi.data.completeness import USABLE, Completeness
from spatial_epi.data.exports import spreadsheet_safe
from spatial_epi.data.messages import check_option, counted, quoted
from spatial_epi.data.periods import MONTH, Period
from spatial_epi.errors import InputError, Note, suggest

Kind = Literal["cumulative", "new", "level"]
KINDS = ("cumulative", "new", "level")
Gaps = Literal["covered", "missing"]
GAPS = ("covered", "missing")


class Increments(NamedTuple):
    """Reporting intervals, flat, ordered by region and then by date."""

    region: Array
    first: Array
    """The date before the interval."""
    last: Array
    """The last date of the interval."""
    new: Array


class ReportingDelays(NamedTuple):
    """From a line list: how many `people` had each pair of dates."""

    onset: Array
    report: Array
    people: Array

    def until(self, date: np.datetime64) -> ReportingDelays:
        return ReportingDelays(*(part[self.report <= date] for part in self))


class Whole(NamedTuple):
    """A row that was set aside, since its people are also in the rows `parts`. `labels` are all that it has."""

    labels: tuple[str, ...]
    counts: Counts
    parts: frozenset[str]


def carried_forward(values: Array) -> Array:
    """(regions, dates) values with each gap filled by the report before it; NaN before the first."""
    missing = np.isnan(values)
    if not missing.any():
        return values
    latest = np.maximum.accumulate(np.where(missing, 0, np.arange(values.shape[1], dtype=np.int32)), axis=1)
    return np.take_along_axis(values, latest, axis=1)


def differenced(totals: Array) -> Array:
    """New counts from (regions, dates) running totals that start at zero. A count after a gap covers the gap."""
    before = np.nan_to_num(carried_forward(totals))
    return totals - np.hstack([np.zeros((len(totals), 1)), before[:, :-1]])


def in_order(values: Any, labels: Sequence[str]) -> Any:
    """A pandas object that has these labels as its index, in their order. Anything else is taken by position."""
    is_labelled = hasattr(values, "loc") and set(values.index) == set(labels)
    return values.loc[list(labels)] if is_labelled else values


@dataclass(frozen=True, eq=False)
class Counts:
    """People by region and date: running totals ('cumulative'), 'new' since the last report, or a census ('level')."""

    regions: tuple[str, ...]
    dates: Array
    """Increasing datetime64[D], not always evenly spaced."""
    values: Array
    """(regions, dates), NaN where nothing was reported."""
    kind: Kind
    notes: tuple[Note, ...] = ()
    source: str = "counts"
    other_labels: tuple[tuple[str, ...], ...] = ()
    """The regions' labels in the table's other columns, which `align` tries if they fit a map better."""
    wholes: tuple[Whole, ...] = ()
    """Totals and former names, which `align` takes in place of their parts if they are what a map has."""
    delays: ReportingDelays | None = None
    completeness: Completeness | None = None
    """Of the latest counts, if they are known to be still growing."""
    gaps: Gaps = "covered"
    """Whether a new count after NaN has 'covered' those dates too, or their people are 'missing' from the table."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "regions", tuple(self.regions))
        object.__setattr__(self, "dates", np.asarray(self.dates, dtype="datetime64[D]"))
        object.__setattr__(self, "values", np.asarray(in_order(self.values, self.regions), dtype=float))
        check_option("kind", self.kind, KINDS)
        check_option("gaps", self.gaps, GAPS)
        if self.values.shape != (shape := (len(self.regions), len(self.dates))):
            raise InputError(f"{self.source}: the values have shape {self.values.shape}, not (regions, dates) {shape}.")
        if (self.dates[1:] <= self.dates[:-1]).any():
            raise InputError(f"{self.source}: the dates must increase. Sort them, and give each once.")

    @property
    def period(self) -> Period:
        """Whether the counts are by day, week or month."""
        return Period.of(self.dates)

    @property
    def is_proportion(self) -> bool:
        """Whether the values are shares, such as of all visits: none above 1, and not all whole."""
        if self.kind == "cumulative" or (self.values > 1).any() or (self.values < 0).any():
            return False
        return bool((self.values % 1 > 0).any())

    @property
    def is_census(self) -> bool:
        return self.kind == "level" and not self.is_proportion

    @property
    def skips_gaps(self) -> bool:
        """Whether these are new counts of which none covers a gap."""
        return self.kind == "new" and self.gaps == "missing"

    def reported(self) -> Counts:
        """Without the last dates, if no region has a report on them."""
        dates = self.dates[~np.isnan(self.values).all(axis=0)]
        return self.until(dates[-1] if dates.size else self.dates[0])

    def until(self, date: datetime.date | np.datetime64 | str) -> Counts:
        """The counts up to and including a date."""
        keep = self.dates <= np.datetime64(date, "D")
        if not keep.any():
            raise InputError(f"{self.source}: begins on {self.dates[0]}, after {date}. Choose a later date.")
        delays = None if self.delays is None else self.delays.until(np.datetime64(date, "D"))
        return replace(self, dates=self.dates[keep], values=self.values[:, keep], delays=delays)

    def cumulative(self) -> Counts:
        """Running totals. New counts are summed from the first, and what was missing stays so."""
        if self.kind == "level":
            raise InputError(f"{self.source}: a census has no running total or new counts. If it is none, set `kind`.")
        if self.kind == "cumulative":
            return self
        totals = np.where(np.isnan(self.values), np.nan, np.nancumsum(self.values, axis=1))
        return replace(self, values=totals, kind="cumulative")

    def increments(self) -> Increments:
        """The new count of each interval between a region's reports.

        A first running total opens no interval, as its start is unknown. A first new count covers the usual step.
        Gaps that are 'missing' lie in no interval.
        """
        totals = self.cumulative().values
        region, column = np.nonzero(~np.isnan(totals))
        last = self.dates[column]
        opens = np.diff(region, prepend=-1) > 0
        if self.kind == "new":
            first = np.where(opens, self._step_before(last), np.roll(last, 1))
            if self.skips_gaps:
                first = self._starts()[column]
            return Increments(region, first, last, self.values[region, column])
        new = np.diff(totals[region, column], prepend=0)
        return Increments(region[~opens], np.roll(last, 1)[~opens], last[~opens], new[~opens])

    def closed(self) -> Counts:
        """With 0 for each gap that is 'missing', so that a running total is known at both ends of every report.

        A difference of such totals holds only where `unreported_days` does not change.
        """
        return replace(self, values=np.nan_to_num(self.values), gaps="covered") if self.skips_gaps else self

    def unreported_days(self, dates: Array) -> Array:
        """(regions, dates): how many days up to each date lie in gaps that are 'missing'."""
        if not self.skips_gaps:
            return np.zeros((len(self.regions), len(dates)), int)
        missing, starts = np.isnan(self.values), self._starts()
        lengths = (self.dates - starts) // DAY
        column = np.minimum(np.searchsorted(self.dates, dates), len(self.dates) - 1)
        ahead = np.clip((self.dates[column] - dates) // DAY, 0, lengths[column])
        return np.cumsum(missing * lengths, axis=1)[:, column] - missing[:, column] * ahead

    def _starts(self) -> Array:
        """The date before each of the table's periods."""
        return np.append(self._step_before(self.dates[:1]), self.dates[:-1])

    def _step_before(self, dates: Array) -> Array:
        step = int(np.median(np.diff(self.dates) // DAY)) if len(self.dates) > 1 else 1
        return MONTH.ends(dates, -1) if self.period == MONTH else dates - step * DAY

    def people(self) -> Array:
        """(regions,) the people in each region: its last total or census, or the sum of its new counts."""
        if self.kind == "new":
            return np.nansum(self.values, axis=1)
        return np.nan_to_num(carried_forward(self.values)[:, -1])

    def grouped(self, groups: Mapping[str, Iterable[str]], *, silent_share: float = 0.05) -> Counts:
        """Sums over groups of regions.

        A member counts as zero before its first report, and stays at its last report through a gap. The group is
        missing on a date when no member reports, or the silent members hold more than `silent_share` of its people.
        """
        row_of = {region: row for row, region in enumerate(self.regions)}
        totals = self.values if self.kind == "level" else self.cumulative().values
        sums = np.empty((len(groups), len(self.dates)))
        withheld, carried = 0, 0.0
        for index, (group, regions) in enumerate(groups.items()):
            members = list(dict.fromkeys(regions))
            for unknown in (member for member in members if member not in row_of):
                raise InputError(
                    f"{self.source}: has no {quoted(unknown)} for {quoted(group)}. {suggest(unknown, row_of)}"
                )
            rows = [row_of[member] for member in members]
            reports = totals[rows]
            held = np.nan_to_num(carried_forward(reports))
            silent = np.where(np.isnan(reports), np.abs(held), 0).sum(axis=0)
            reported = ~np.isnan(reports).all(axis=0)
            usable = reported & (silent <= silent_share * np.abs(held).sum(axis=0))
            whole = np.nansum(self.values[rows], axis=0) if self.skips_gaps else held.sum(axis=0)
            sums[index] = np.where(usable, whole, np.nan)
            withheld += int((reported & ~usable).sum())
            carried += silent[usable].max(initial=0)
        notes = self.notes
        if withheld or carried:
            text = (
                f"In sums over regions, one that did not report stays at its last report. {counted(withheld, 'sum')} "
                f"in which such regions held over {silent_share:.0%} of the people were left missing."
            )
            notes += (Note(text, float(carried)),)
        values = differenced(sums) if self.kind == "new" and not self.skips_gaps else sums
        return replace(self, regions=tuple(groups), values=values, notes=notes, other_labels=(), wholes=(), delays=None)

    def usable(self) -> Counts:
        """Without the last reports, if they hold too little of their final counts to be fitted; with a warning."""
        last = self.completeness.last_usable(self.dates) if self.completeness else self.dates[-1]
        if self.completeness is None or last == self.dates[-1]:
            return self
        cut = self.dates[self.dates > last]
        which = f"The reports of {cut[0]} to {cut[-1]} are" if len(cut) > 1 else f"The report of {cut[0]} is"
        text = f"{which} under {USABLE:.0%} complete, by {self.completeness.basis}, and so not fitted."
        if self.completeness.guessed:
            text = (
                f"{which} short in all places, as incomplete counts are, and so not fitted. Set until = {last} to "
                "stop before, or give the table's `editions` or `report_delay`. If the fall is real, set "
                "report_delay = 0."
            )
        return replace(self.until(last), notes=(*self.notes, Note(text, warning=self.completeness.guessed)))

    def to_csv(self) -> str:
        """`region,date,value` for every reported value, sorted; safe to open in a spreadsheet."""
        dates = self.dates.astype(str).tolist()
        blocks = ["region,date,value\n"]
        for region, values in sorted(zip(self.regions, self.values, strict=True), key=lambda row: row[0]):
            label = spreadsheet_safe(region)
            if any(mark in label for mark in ',;\t"\r\n'):
                label = '"' + label.replace('"', '""') + '"'
            rows = zip(dates, (values + 0.0).tolist(), strict=True)
            blocks.append("".join(f"{label},{date},{value:.15g}\n" for date, value in rows if value == value))
        return "".join(blocks)
