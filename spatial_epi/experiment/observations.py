"""Tables of counts, matched to a domain's regions, as they were known on a date."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from typing import Literal

import numpy as np

from spatial_epi.arrays import DAY
from spatial_epi.data import Counts, align, difference_filter, moving_average, repair
from spatial_epi.data.sharing import shared_out
from spatial_epi.data.truncation import with_short_ending
from spatial_epi.errors import InputError, Note, suggest
from spatial_epi.experiment.calendar import Date, as_date
from spatial_epi.experiment.domain import TOTAL, Domain, Level


@dataclass(frozen=True, kw_only=True)
class Preprocessing:
    """What is done to one table, with the settings of `align` and `repair`, and then by the filters that are asked for.

    A table of the whole area can be `shared_by` another: the regions share it in proportion to their counts there.
    """

    unmatched: Literal["drop", "spread", "error"] = "drop"
    absent: Literal["missing", "zero", "error"] = "missing"
    rename: Mapping[str, str] | None = None
    falls: Literal["lower", "hold", "keep", "error"] = "lower"
    backlogs: Literal["keep", "spread", "remove"] = "keep"
    shared_by: str | None = None
    average_days: int | None = None
    average_repeats: int = 1
    filter_order: int | None = None

    @property
    def smooths(self) -> bool:
        return bool(self.average_days or self.filter_order)

    def clean(self, counts: Counts) -> Counts:
        """Repaired and filtered."""
        return self.filtered(repair(counts, falls=self.falls, backlogs=self.backlogs))

    def filtered(self, counts: Counts) -> Counts:
        if self.average_days:
            counts = moving_average(counts, days=self.average_days, repeats=self.average_repeats)
        if self.filter_order:
            counts = difference_filter(counts, order=self.filter_order)
        return counts


@dataclass(frozen=True, eq=False)
class Observations:
    """`tables` of counts on a `domain`, each under the name of what it measures, such as "cases".

    A table is matched to the regions when it is first used. `simulated` tables take the place of any of their name;
    each is at the level given beside it. `notes` collects what was done to the input.
    """

    domain: Domain
    tables: Mapping[str, Counts] = field(default_factory=dict)
    preprocessing: Mapping[str, Preprocessing] = field(default_factory=dict)
    _: KW_ONLY
    simulated: Mapping[str, tuple[Level, Counts]] = field(default_factory=dict)
    matched: bool = False
    """Whether the tables have the domain's regions already."""
    notes: list[Note] = field(default_factory=list)

    def __post_init__(self) -> None:
        if not isinstance(self.tables, Mapping):
            raise InputError('Give the tables by name, as in {"cases": counts}.')
        for name in self.preprocessing:
            if name not in self.tables:
                raise InputError(f"preprocessing: there is no table {name!r}. {suggest(name, self.tables)}")

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys([*self.tables, *self.simulated]))

    @property
    def all_notes(self) -> tuple[Note, ...]:
        """The domain's and its own, each once."""
        return tuple(dict.fromkeys([*self.domain.notes, *self.notes]))

    def settings(self, name: str) -> Preprocessing:
        return self.preprocessing.get(name, Preprocessing())

    def raw(self, name: str) -> Counts:
        """A table that is neither repaired nor filtered. It is matched to the domain's regions, if there are any."""
        if name not in self.names:
            raise InputError(f"There is no table [data.{name}]. {suggest(name, self.names)}")
        if name in self.simulated:
            return self.simulated[name][1]
        if name not in self._matched:
            self._matched[name] = self.tables[name] if self.matched else self._match(name)
        return self._matched[name]

    def by_region(self, name: str) -> Counts:
        """`raw`, with exactly one row for each of the domain's `ids`: what a forecast is scored against."""
        counts, ids = self.raw(name), self.domain.ids
        if counts.regions == ids:
            return counts
        if len(ids) > 1:
            raise InputError(f"{counts.source}: has no counts of {name} for each region. Give a table by region.")
        return replace(counts, regions=ids) if len(counts.regions) == 1 else counts.grouped({ids[0]: counts.regions})

    def levels(self, name: str) -> tuple[Level, ...]:
        """The levels at which a table is known."""
        levels = self.domain.levels
        return levels[: levels.index(self.simulated[name][0]) + 1] if name in self.simulated else levels

    def counts(self, name: str, level: Level = "region", until: Date | None = None, *, noted: bool = True) -> Counts:
        """A table repaired, filtered and added up to a level, from nothing later than `until`.

        What was done to it goes in the `notes` if it is `noted`.
        """
        raw = self.raw(name)
        counts = raw if until is None else raw.until(until)
        if name in self.tables:
            counts = self._shared_out(name, self.settings(name).clean(counts), until)
        counts = self._added_up(counts, level)
        if noted:
            self._note(f"{name}, to {counts.dates[-1]}", counts.notes[len(raw.notes) :])
        return counts

    def last_usable(self, name: str, until: Date | None = None, *, noted: bool = True) -> np.datetime64:
        """`until` or the table's last date; or an earlier one, which is `noted`, if later reports are too thin."""
        raw = self.raw(name)
        known = raw if until is None or as_date(until) < raw.dates[0] else raw.until(until)
        usable = known.usable()
        if usable is known:
            return raw.dates[-1] if until is None else as_date(until)
        if noted:
            self._note(name, usable.notes[-1:])
        return usable.dates[-1] if until is None else min(usable.dates[-1], as_date(until))

    def only(self, names: Collection[str]) -> Observations:
        """With these tables alone."""
        return replace(
            self,
            tables={name: self.tables[name] for name in self.tables if name in names},
            preprocessing={name: self.settings(name) for name in self.tables if name in names},
            simulated={name: each for name, each in self.simulated.items() if name in names},
        )

    def until(self, date: Date) -> Observations:
        """With nothing later than the date, and so without any table that begins after it."""
        date = as_date(date)
        known = {name: self.raw(name).until(date) for name in self.names if self.raw(name).dates[0] <= date}
        return Observations(
            self.domain,
            {name: counts for name, counts in known.items() if name in self.tables},
            {name: settings for name, settings in self.preprocessing.items() if name in known},
            simulated={name: (level, known[name]) for name, (level, _) in self.simulated.items() if name in known},
            matched=True,
        )

    @cached_property
    def _matched(self) -> dict[str, Counts]:
        return {}

    def _match(self, name: str) -> Counts:
        domain, counts, settings = self.domain, self.tables[name], self.settings(name)
        if not isinstance(counts, Counts):
            raise InputError(f"The table {name!r} is no `Counts`. Make those by `read_counts`, or from arrays.")
        if domain.boundaries is None and len(counts.regions) == len(domain.ids) == 1 and domain.regions is not None:
            counts = replace(counts, regions=domain.ids)  # two tables of one place need not spell it alike
        elif domain.regions is not None and not settings.shared_by:
            options = {"unmatched": settings.unmatched, "absent": settings.absent, "rename": settings.rename}
            counts = align(counts, domain.ids, domain.aliases, **options)  # type: ignore[arg-type]
        self._note(name, counts.notes)
        return with_short_ending(counts)

    def _shared_out(self, name: str, counts: Counts, until: Date | None) -> Counts:
        by = self.settings(name).shared_by
        if by is None or self.domain.regions is None:
            return counts
        if self.settings(by).shared_by:
            raise InputError(f"data.{name}.shared_by: {by!r} is itself shared out. Name a table of counts by region.")
        return shared_out(counts, self.counts(by, until=until, noted=False))

    def _added_up(self, counts: Counts, level: Level) -> Counts:
        domain = self.domain
        if level != TOTAL and domain.regions is not None:
            places = domain.places(level)
            return counts if places.ids == counts.regions else places.added_up(counts)
        if domain.regions is None and len(counts.regions) > 1:
            added = Note(f"With no map, the whole area is the sum of the table's {len(counts.regions)} regions.")
            counts = replace(counts, notes=(*counts.notes, added))
        return counts.grouped({TOTAL: counts.regions})

    def _note(self, label: str, notes: tuple[Note, ...]) -> None:
        self.notes.extend(replace(note, text=f"{label}: {note.text}") for note in notes)


def running_totals(counts: Counts) -> Counts:
    """With a zero before a first new count, so that the first period is not lost. A census stays as it is."""
    if counts.kind != "new":
        return counts
    totals = counts.cumulative()
    before = counts.increments().first.min(initial=counts.dates[0] - DAY)
    zeros = np.where(np.isnan(totals.values[:, :1]), np.nan, 0.0)
    return replace(totals, dates=np.append(before, totals.dates), values=np.hstack([zeros, totals.values]))
