"""From the keys of [incubation] to series of cases and candidate models."""

from __future__ import annotations

import datetime
from collections.abc import Iterator
from dataclasses import replace
from itertools import product

import numpy as np

from spatial_epi.data import Counts, repair
from spatial_epi.errors import InputError, Note, suggest
from spatial_epi.inference.distributions import Distribution, Normal
from spatial_epi.methods.incubation import CaseSeries, Incubation, WaveModel
from spatial_epi.study.observations import prepared
from spatial_epi.study.parameters import distribution
from spatial_epi.study.schema.incubation import IncubationForecast
from spatial_epi.study.schema.inputs import Data
from spatial_epi.study.schema.model import Parameter
from spatial_epi.study.schema.study import Study


def table_name(study: Study, keys: IncubationForecast) -> str:
    if not study.data:
        raise InputError('[incubation] needs a table of cases. Add [data.cases] with file = "...".')
    name = keys.data or (next(iter(study.data)) if len(study.data) == 1 else "cases")
    if name not in study.data:
        raise InputError(f"The study has no table [data.{name}]; set incubation.data. {suggest(name, study.data)}")
    return name


def chosen_counts(table: Counts, keys: IncubationForecast) -> Iterator[Counts]:
    """One region's worth of counts for each series, with only the notes that adding them up gave rise to."""
    names = dict(zip(table.regions, _readable_labels(table), strict=True))
    if keys.series == "total":
        groups = {"total" if len(names) > 1 else names[table.regions[0]]: list(table.regions)}
    elif keys.series == "each":
        groups = {names[region]: [region] for region in table.regions}
    elif isinstance(keys.series, dict):
        groups = {name: [_region(table, str(label)) for label in labels] for name, labels in keys.series.items()}
    else:
        groups = {names[region]: [region] for region in (_region(table, str(label)) for label in keys.series)}
    for name, members in groups.items():
        yield replace(table, notes=()).grouped({name: members})


def case_series(
    counts: Counts, reading: Data, since: datetime.date | None, until: datetime.date | None
) -> tuple[CaseSeries, list[Note]]:
    """A region's series, from nothing later than `until`, and what was done to it.

    Mending a fall in the running total leaves days of no cases, which would pass for enormous noise. Since only new
    counts are fitted, those reports can simply be left out.
    """
    known = counts if until is None else counts.until(until)
    ready = prepared(known, reading)
    raw, mended, series = map(CaseSeries.from_counts, (known, repair(known, falls=reading.falls), ready))
    _, here, there = np.intersect1d(raw.dates, mended.dates, return_indices=True)
    altered = (raw.since[here] == mended.since[there]) & ~np.isclose(raw.new[here], mended.new[there])
    series = series.between(since).from_first_case()
    doubtful = np.isin(series.dates, raw.dates[here][altered]) | (series.new < -1e-6)
    notes = list(ready.notes)
    if doubtful.any():
        text = f"Left out the reports that were negative, or altered to mend a fall: {doubtful.sum()} in all."
        notes.append(Note(text, float(np.abs(series.new[doubtful]).sum())))
    series = replace(series, new=np.maximum(series.new, 0)).select(~doubtful)  # smoothing can round 0 to just below
    return series, [replace(note, text=f"{series.name}: {note.text}") for note in notes]


def candidates(keys: IncubationForecast) -> list[WaveModel]:
    """Every number of waves with every error model. Each takes those of the study's parameters that it has."""
    period = Incubation(**keys.period.model_dump())
    choices = product(dict.fromkeys(keys.waves), dict.fromkeys(keys.noise))
    models = [WaveModel(waves=waves, noise=noise, incubation=period) for waves, noise in choices]
    known = dict.fromkeys(name for model in models for name in model.names)
    for name in keys.parameters:
        if name not in known:
            raise InputError(f"incubation.parameters: no model here has {name!r}. {suggest(name, known)}")
    given = {name: _value_or_prior(name, entry) for name, entry in keys.parameters.items()}
    return [replace(model, parameters={key: given[key] for key in given if key in model.names}) for model in models]


def _value_or_prior(name: str, entry: Parameter) -> float | Distribution:
    if isinstance(entry.value, float):
        return entry.value
    prior = distribution(entry)
    if name == "start" and isinstance(prior, Normal) and entry.low is None:  # the one parameter that may be negative
        return replace(prior, low=-float("inf"))
    return prior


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
