"""A study's tables of counts: as they are now, and as they stood on any date."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, fields

import numpy as np

from spatial_epi.data import Counts, read_counts, read_values
from spatial_epi.data.columns import as_proportions
from spatial_epi.data.dates import parse_dates
from spatial_epi.data.table import load_table
from spatial_epi.data.truncation import with_delay, with_editions
from spatial_epi.errors import InputError, Note
from spatial_epi.experiment.covariates import Covariate
from spatial_epi.experiment.domain import Domain
from spatial_epi.experiment.observations import Observations, Preprocessing
from spatial_epi.models.delays import Delay
from spatial_epi.study.inputs import Inputs
from spatial_epi.study.schema.inputs import CovariateKeys, Data

_PREPROCESSING = {each.name for each in fields(Preprocessing)}
_MOST_EDITIONS = 16  # reporting changes, so older ones say little of it now


@dataclass(frozen=True, eq=False)
class Tables(Mapping[str, Counts]):
    """Each is read when it is first needed, so those that were `read` are those that had an effect."""

    inputs: Inputs
    sections: Mapping[str, Data]
    read: dict[str, Counts] = field(default_factory=dict)

    def __getitem__(self, name: str) -> Counts:
        if name not in self.read:
            keys = self.sections[name]
            counts = _read(self.inputs, keys.model_copy(update={"kind": "new"}) if keys.per else keys)
            takes_proportions = keys.per or self.inputs.study.forecast_method == "default"
            self.read[name] = as_proportions(counts, keys.per) if takes_proportions else counts
        return self.read[name]

    def __contains__(self, name: object) -> bool:
        return name in self.sections

    def __iter__(self) -> Iterator[str]:
        return iter(self.sections)

    def __len__(self) -> int:
        return len(self.sections)

    def on(self, domain: Domain, notes: list[Note]) -> Observations:
        settings = {
            name: Preprocessing(**keys.model_dump(include=_PREPROCESSING)) for name, keys in self.sections.items()
        }
        return Observations(domain, self, settings, notes=notes)


class Editions:
    """Tables that hold many editions, each of which is dated in one `column`."""

    def __init__(self, inputs: Inputs, names: Iterable[str], column: str) -> None:
        self._inputs, self._column = inputs, column
        self._spellings = {name: _edition_dates(inputs, inputs.study.data[name], column) for name in names}

    @property
    def issued(self) -> list[np.datetime64]:
        return [date for spellings in self._spellings.values() for date in spellings]

    def as_of(self, date: np.datetime64) -> Tables:
        """The latest edition of each table that had one by then."""
        sections = {}
        for name, spellings in self._spellings.items():
            keys, earlier = self._inputs.study.data[name], [day for day in spellings if day <= date]
            if earlier:
                known = [spellings[day] for day in (earlier if keys.editions == self._column else [max(earlier)])]
                sections[name] = _where(keys, self._column, known)
        return Tables(self._inputs, sections)


def read_covariate(inputs: Inputs, keys: CovariateKeys) -> Covariate:
    path, options = inputs.path(keys.file), keys.options()
    options["totals"] = "keep"
    settings = keys.model_dump(include={"lag_days", "beyond", "known_ahead", "rename"})
    if keys.by == "place":
        return Covariate(read_values(path, **options), **settings)
    table = read_counts(
        path, date=keys.date, date_order=keys.date_order, kind="level", line_list=False, suppressed=[], **options
    )
    if keys.by == "date" and len(table.regions) > 1:
        raise InputError(f'{table.source}: has {len(table.regions)} places. Set by = "both", or choose one by `where`.')
    return Covariate(table, everywhere=keys.by == "date", **settings)


def _read(inputs: Inputs, keys: Data) -> Counts:
    path = inputs.path(keys.file)
    if keys.editions:
        spellings = _edition_dates(inputs, keys, keys.editions)
        *earlier, last = (_where(keys, keys.editions, [spellings[day]]) for day in sorted(spellings)[-_MOST_EDITIONS:])
        latest = read_counts(path, **last.reading)
        alike = (each.model_copy(update={"kind": latest.kind}) for each in earlier)
        return with_editions(latest, [read_counts(path, **each.reading) for each in alike])
    counts = read_counts(path, **keys.reading)
    if keys.report_delay is None:
        return counts
    delay = Delay(keys.report_delay, keys.report_delay_spread)
    return with_delay(counts, delay.arrived(np.arange(365) + 0.5))


def _where(keys: Data, column: str, values: list[str]) -> Data:
    return keys.model_copy(update={"where": {**(keys.where or {}), column: values if values[1:] else values[0]}})


def _edition_dates(inputs: Inputs, keys: Data, column: str) -> dict[np.datetime64, str]:
    """Each edition's date, with its spelling in the table."""
    table = load_table(inputs.path(keys.file), keys.where, keys.sheet, keys.encoding)
    texts, place = table.distinct(table.column(column))[1].tolist(), f"{table.source}, column {column!r}"
    dates, _ = parse_dates(texts, lambda _: place, keys.date_order, None, table.title)
    return dict(zip(dates, texts, strict=True))
