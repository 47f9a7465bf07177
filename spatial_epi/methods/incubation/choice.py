"""From a table of cases to the series that are forecast."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Literal

import numpy as np

from spatial_epi.data import Counts, repair
from spatial_epi.errors import InputError, Note, suggest
from spatial_epi.experiment.calendar import Date
from spatial_epi.experiment.domain import Domain, Level
from spatial_epi.experiment.observations import Observations, Preprocessing
from spatial_epi.methods.incubation.series import CaseSeries

Choice = Literal["total", "each"] | Sequence[str | int] | Mapping[str, Sequence[str | int]]
"""The sum of a table's regions, each of them, those listed, or named sums of them."""


def table_name(names: Sequence[str], asked: str | None) -> str:
    """The table that is asked for; or the only one, or else "cases"."""
    if not names:
        raise InputError('[incubation] needs a table of cases. Add [data.cases] with file = "...".')
    name = asked or (names[0] if len(names) == 1 else "cases")
    if name not in names:
        raise InputError(f"The study has no table [data.{name}]; set incubation.data. {suggest(name, names)}")
    return name


def level_of(choice: Choice) -> Level:
    if isinstance(choice, Mapping):
        return "district"
    return "total" if choice == "total" else "region"


def chosen_counts(table: Counts, choice: Choice) -> Iterator[Counts]:
    """One region's worth of counts for each series, with only the notes that adding them up gave rise to."""
    for name, members in _groups(table, choice).items():
        yield replace(table, notes=()).grouped({name: members})


def chosen_observations(observations: Observations, name: str, choice: Choice) -> Observations:
    """One table alone, with each series as a region."""
    counts = observations.raw(name).grouped(_groups(observations.raw(name), choice))
    return Observations(Domain(counts.regions), {name: counts}, {name: observations.settings(name)}, matched=True)


def case_series(
    counts: Counts, settings: Preprocessing, since: Date | None, until: Date | None
) -> tuple[CaseSeries, list[Note]]:
    """A region's series, from nothing later than `until`, and what was done to it.

    Mending a fall in the running total leaves days of no cases, which would pass for enormous noise. Since only new
    counts are fitted, those reports can simply be left out.
    """
    known = counts if until is None else counts.until(until)
    cleaned = settings.clean(known)
    raw, mended = CaseSeries.from_counts(known), CaseSeries.from_counts(repair(known, falls=settings.falls))
    _, here, there = np.intersect1d(raw.dates, mended.dates, return_indices=True)
    altered = (raw.since[here] == mended.since[there]) & ~np.isclose(raw.new[here], mended.new[there])
    series = CaseSeries.from_counts(cleaned).between(since).from_first_case()
    doubtful = np.isin(series.dates, raw.dates[here][altered]) | (series.new < -1e-6)
    notes = list(cleaned.notes)
    if doubtful.any():
        text = f"Left out the reports that were negative, or altered to mend a fall: {doubtful.sum()} in all."
        notes.append(Note(text, float(np.abs(series.new[doubtful]).sum())))
    series = replace(series, new=np.maximum(series.new, 0)).select(~doubtful)  # smoothing can round 0 to just below
    return series, [replace(note, text=f"{series.name}: {note.text}") for note in notes]


def _groups(table: Counts, choice: Choice) -> dict[str, list[str]]:
    """The table's regions in each series, by its name."""
    names = dict(zip(table.regions, _readable_labels(table), strict=True))
    if isinstance(choice, Mapping):
        return {name: [_region(table, str(label)) for label in labels] for name, labels in choice.items()}
    if choice == "total":
        return {"total" if len(names) > 1 else names[table.regions[0]]: list(table.regions)}
    if choice == "each":
        return {names[region]: [region] for region in table.regions}
    regions = [_region(table, str(label)) for label in ([choice] if isinstance(choice, str) else choice)]
    return {names[region]: [region] for region in regions}


def _readable_labels(table: Counts) -> tuple[str, ...]:
    """Names rather than codes, if the table has a column of them that tells the regions apart."""
    for labels in (table.regions, *table.other_labels):
        if len(set(labels)) == len(labels) and not all(label.isdecimal() for label in labels):
            return labels
    return table.regions


def _region(table: Counts, label: str) -> str:
    """The region that has this label, in any of the table's columns of labels and in any case."""
    if label in table.regions:
        return label
    found = {
        region
        for labels in (table.regions, *table.other_labels)
        for region, other in zip(table.regions, labels, strict=True)
        if other.casefold() == label.casefold() or (label.isdecimal() and other.lstrip("0") == label.lstrip("0"))
    }
    if len(found) > 1:
        raise InputError(f"{table.source}: {label!r} names {len(found)} regions. {suggest('', sorted(found))}")
    if not found:
        hint = suggest(label, [other for labels in (table.regions, *table.other_labels) for other in labels])
        raise InputError(f"{table.source}: has no region {label!r} for incubation.series. {hint}")
    return found.pop()
