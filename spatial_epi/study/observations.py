"""A study's tables of counts, matched to its map and turned into streams for a likelihood."""

from __future__ import annotations

import datetime
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from spatial_epi.arrays import DAY, Array
from spatial_epi.data import Counts, align, difference_filter, moving_average, read_counts, repair
from spatial_epi.data.sharing import shared_out
from spatial_epi.data.weeks import SATURDAY
from spatial_epi.errors import InputError, Note, suggest
from spatial_epi.inference.likelihood import Stream
from spatial_epi.study.schema.base import Level
from spatial_epi.study.schema.fitting import Likelihood
from spatial_epi.study.schema.inputs import Data
from spatial_epi.study.schema.study import Study
from spatial_epi.study.territory import TOTAL, Territory

Date = datetime.date | np.datetime64


def first_day(study: Study) -> np.datetime64:
    if study.start is None:
        raise InputError("The study needs the date of day 0, as in start = 2020-06-01, above its first section.")
    return np.datetime64(study.start, "D")


def days_from(study: Study, dates: Date | Array) -> Array:
    """Days since the study's start."""
    return (np.asarray(dates, dtype="datetime64[D]") - first_day(study)).astype(float)


def day_of(when: float | datetime.date, study: Study) -> float:
    """A key that may be a day or a date, as a day."""
    return float(days_from(study, when)) if isinstance(when, datetime.date) else when


def period_ends(study: Study, period: int | str, until: Date) -> Array:
    """The dates from the start to `until` on which a period ends."""
    start = first_day(study)
    first, step = (start + (SATURDAY - start) % (7 * DAY), 7) if period == "week" else (start, int(period))
    return np.arange(first, np.datetime64(until, "D") + DAY, step * DAY)


@dataclass(frozen=True, eq=False)
class Observations:
    """Tables are read when first needed. `simulated` ones stand in their place, each with the level that it is at."""

    territory: Territory
    simulated: Mapping[str, tuple[Level, Counts]] = field(default_factory=dict)

    @property
    def names(self) -> list[str]:
        return list({**self.territory.study.data, **self.simulated})

    def raw(self, name: str) -> Counts:
        """A table as it was written, by the map's regions if there is a map."""
        if name not in self.names:
            raise InputError(f"The study has no table [data.{name}]. {suggest(name, self.names)}")
        if name not in self._read:
            self._read[name] = self.simulated[name][1] if name in self.simulated else self._read_table(name)
        return self._read[name]

    def levels(self, name: str) -> tuple[Level, ...]:
        """The levels at which a table is known."""
        levels = self.territory.levels
        return levels[: levels.index(self.simulated[name][0]) + 1] if name in self.simulated else levels

    def counts(self, name: str, level: Level = "region", until: Date | None = None, *, noted: bool = True) -> Counts:
        """A table repaired, filtered and added up to a level, from nothing later than `until`.

        What was done to it goes in the report if it is `noted`.
        """
        counts = self.raw(name) if until is None else self.raw(name).until(until)
        if keys := self.territory.study.data.get(name):
            counts = prepared(counts, keys)
            if keys.shared_by and self.territory.divided:
                counts = self._shared(name, counts, keys.shared_by, until)
        if self.territory.regions is None and len(counts.regions) > 1:
            added = Note(f"With no map, the whole area is the sum of the table's {len(counts.regions)} regions.")
            counts = replace(counts, notes=(*counts.notes, added))
        if level == TOTAL or not self.territory.divided:
            counts = counts.grouped({TOTAL: counts.regions})
        elif (places := self.territory.places(level)).ids != counts.regions:
            members = ([self.territory.ids[index] for index in row.indices] for row in places.members)
            counts = counts.grouped(dict(zip(places.ids, members, strict=True)))
        if noted:
            made_here = counts.notes[len(self.raw(name).notes) :]
            label = f"{name}, to {counts.dates[-1]}"
            self.territory.notes.extend(replace(note, text=f"{label}: {note.text}") for note in made_here)
        return counts

    def is_new(self, keys: Likelihood) -> bool:
        """Whether a likelihood compares new counts."""
        return keys.counts == "new" and not (keys.data in self.names and self.raw(str(keys.data)).kind == "level")

    def stream(self, keys: Likelihood, until: Date, first_place: int = 0, *, noted: bool = True) -> Stream:
        """The data after day 0 and up to `until`. The level's places stand from `first_place` among the outputs."""
        study = self.territory.study
        counts = self.counts(str(keys.data), keys.level, until, noted=noted)
        if counts.kind != "level" and (keys.period or not self.is_new(keys)):
            counts = running_totals(counts)
        if keys.period:
            keep = np.isin(counts.dates, period_ends(study, keys.period, until))
            counts = replace(counts, dates=counts.dates[keep], values=counts.values[:, keep])
        if self.is_new(keys):
            place, first, last, data = counts.increments()
            since, time = days_from(study, first), days_from(study, last)
        else:
            place, column = np.nonzero(~np.isnan(counts.values))
            data, since, time = counts.values[place, column], None, days_from(study, counts.dates[column])
        keep = time > 0 if since is None else since >= 0
        since = None if since is None else since[keep]
        return Stream(str(keys.observable), data[keep], time[keep], keys.make_noise(), first_place + place[keep], since)

    def _shared(self, name: str, total: Counts, by: str, until: Date | None) -> Counts:
        if getattr(self.territory.study.data.get(by), "shared_by", None):
            raise InputError(f"data.{name}.shared_by: {by!r} is itself shared out. Name a table of counts by region.")
        return shared_out(total, self.counts(by, until=until, noted=False))

    @cached_property
    def _read(self) -> dict[str, Counts]:
        return {}

    def _read_table(self, name: str) -> Counts:
        territory, keys = self.territory, self.territory.study.data[name]
        counts = read_counts(territory.inputs.path(keys.file), **keys.reading)
        if territory.divided and not keys.shared_by:
            counts = align(counts, territory.ids, territory.aliases, **keys.matching)
        territory.notes.extend(replace(note, text=f"{name}: {note.text}") for note in counts.notes)
        return counts


def prepared(counts: Counts, keys: Data) -> Counts:
    """Repaired and filtered as a table's section asks."""
    counts = repair(counts, falls=keys.falls, backlogs=keys.backlogs)
    if keys.average_days:
        counts = moving_average(counts, days=keys.average_days, repeats=keys.average_repeats)
    if keys.filter_order:
        counts = difference_filter(counts, order=keys.filter_order)
    return counts


def running_totals(counts: Counts) -> Counts:
    """With a zero before a first new count, so that the first period is not lost."""
    totals = counts.cumulative()
    if counts.kind == "cumulative":
        return totals
    before = counts.increments().first.min(initial=counts.dates[0] - DAY)
    zeros = np.where(np.isnan(totals.values[:, :1]), np.nan, 0.0)
    return replace(totals, dates=np.append(before, totals.dates), values=np.hstack([zeros, totals.values]))
