"""A study's tables of counts: as they are now, and as they stood on any date."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, fields

import numpy as np

from spatial_epi.data import Counts, read_counts
from spatial_epi.data.dates import parse_dates
from spatial_epi.data.table import load_table
from spatial_epi.errors import Note
from spatial_epi.experiment.domain import Domain
from spatial_epi.experiment.observations import Observations, Preprocessing
from spatial_epi.study.inputs import Inputs
from spatial_epi.study.schema.inputs import Data

_PREPROCESSING = {each.name for each in fields(Preprocessing)}


@dataclass(frozen=True, eq=False)
class Tables(Mapping[str, Counts]):
    """Each is read when it is first needed, so those that were `read` are those that had an effect."""

    inputs: Inputs
    sections: Mapping[str, Data]
    read: dict[str, Counts] = field(default_factory=dict)

    def __getitem__(self, name: str) -> Counts:
        keys = self.sections[name]
        if name not in self.read:
            self.read[name] = read_counts(self.inputs.path(keys.file), **keys.reading)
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
        self._spellings = {name: self._dates_in(inputs.study.data[name]) for name in names}

    @property
    def issued(self) -> list[np.datetime64]:
        return [date for spellings in self._spellings.values() for date in spellings]

    def as_of(self, date: np.datetime64) -> Tables:
        """The latest edition of each table that had one by then."""
        sections = {}
        for name, spellings in self._spellings.items():
            keys, earlier = self._inputs.study.data[name], [day for day in spellings if day <= date]
            if earlier:
                where = {**(keys.where or {}), self._column: spellings[max(earlier)]}
                sections[name] = keys.model_copy(update={"where": where})
        return Tables(self._inputs, sections)

    def _dates_in(self, keys: Data) -> dict[np.datetime64, str]:
        """Each edition's date, with its spelling in the table."""
        table = load_table(self._inputs.path(keys.file), keys.where, keys.sheet, keys.encoding)
        texts, place = (
            table.distinct(table.column(self._column))[1].tolist(),
            f"{table.source}, column {self._column!r}",
        )
        dates, _ = parse_dates(texts, lambda _: place, keys.date_order, None, table.title)
        return dict(zip(dates, texts, strict=True))
