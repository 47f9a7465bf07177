"""Which tables the default forecaster takes, and how it takes a table of proportions."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from spatial_epi.arrays import Array
from spatial_epi.data.counts import Counts
from spatial_epi.data.messages import listed
from spatial_epi.data.periods import MONTH
from spatial_epi.data.weeks import forecast_period
from spatial_epi.errors import InputError, Note, suggest
from spatial_epi.experiment.observations import Observations, Preprocessing
from spatial_epi.methods.forecast.assumptions import Assumptions, kind_of
from spatial_epi.methods.forecast.metapopulation import COUNTLESS

_NOT_OF_INFECTIONS = re.compile(r"recover|test(s|ed)|vaccin|dose|^active$")
_REPAIRS = ("falls", "backlogs", "average_days", "average_repeats", "filter_order")
_USUAL_RATE, _USUAL_COUNT = 2e-4, 200.0
"""A proportion is taken to stand, on average, for so many reports a week for each person; or else in each region."""


def candidate_names(tables: Sequence[str], chosen: Sequence[str] | None = None) -> list[str]:
    """Those that are `chosen`, or else all whose names could be of new illness. "cases" comes first."""
    for name in chosen or ():
        if name not in tables:
            raise InputError(f"There is no table {name!r} to forecast. {suggest(name, tables)}")
    names = chosen or [name for name in tables if not _NOT_OF_INFECTIONS.search(name.casefold())]
    if not names:
        others = f" It has {listed(tables)}; to forecast one of those, name it in forecast.tables." if tables else ""
        raise InputError(f"A forecast needs the study to have a table of counts, such as [data.cases].{others}")
    return sorted(names, key=lambda name: (name != "cases", name != "deaths"))


def target_names(observations: Observations, chosen: Sequence[str] | None = None) -> list[str]:
    """The candidates, but for any census. Unless it is chosen, so is a table of the whole area left out."""
    names = candidate_names(observations.names, chosen)
    by_region = [name for name in names if chosen or not observations.settings(name).shared_by] or names
    censuses = [name for name in by_region if observations.raw(name).is_census]
    if censuses and (chosen or censuses == by_region):
        raise InputError(
            f"{observations.raw(censuses[0]).source}: was read as a census, and a forecast is of new counts. If it "
            f'holds those, set data.{censuses[0]}.kind = "new"; if percentages, set data.{censuses[0]}.per = 100.'
        )
    if censuses:
        observations.notes.append(Note(f"A census is not forecast: {listed(censuses)}.", warning=True))
    return [name for name in by_region if name not in censuses]


def table_notes(observations: Observations, names: Sequence[str], assumed: Assumptions) -> Iterator[Note]:
    """What is assumed of each table, and which of its settings go unused."""
    for key, given in (("delays", assumed.delays), ("ratios", assumed.ratios)):
        for name in (name for name in given if name not in names):
            raise InputError(f"forecast.{key} names {name!r}, which is not forecast. {suggest(name, names)}")
    for name in names:
        settings, usual = vars(observations.settings(name)), vars(Preprocessing())
        changed = [key for key in _REPAIRS if settings[key] != usual[key]]
        if changed:
            text = f"{name}: A forecast deals with falls and backlogs itself, and does not use {listed(changed)}."
            yield Note(text, warning=True)
        counts, signal = observations.raw(name), assumed.signal(name)
        if counts.period == MONTH and forecast_period(map(observations.raw, names)) != MONTH:
            yield Note(f"{name}: is by month, and is forecast by week as the other tables are.", warning=True)
        if name not in ("cases", "deaths"):
            what = f"a proportion of {kind_of(name)}" if counts.is_proportion else kind_of(name)
            yield Note(
                f"{name}: taken as {what}, with {signal.ratio:g} reports for each infection and a delay of "
                f"{signal.delay_days:g} days. forecast.ratios and forecast.delays change those."
            )
        values = counts.values[counts.values > 0]
        if not counts.is_proportion and values.size and values.max() <= 100 and np.mean(values % 1 > 0) > 0.5:
            text = f"{name}: taken as counts, though few are whole. If they are percentages, set data.{name}.per = 100."
            yield Note(text, warning=True)


@dataclass(frozen=True, eq=False)
class Target:
    """A table as `counts` of people. Those of a proportion are out of so many `denominators` (regions,) a period."""

    counts: Counts
    denominators: Array | None = None

    @classmethod
    def of(cls, table: Counts, people: Array, until: np.datetime64) -> Target:
        """The true denominators are unknown. These weigh the regions by their people, and set the least noise."""
        if not table.is_proportion:
            return cls(table)
        known = table.until(max(until, table.dates[0])).values
        mean = np.nanmean(known) if (known > 0).any() else _USUAL_RATE
        denominators = np.where(people < COUNTLESS, people * min(_USUAL_RATE / mean, 1), _USUAL_COUNT / mean)
        each_report = denominators[:, None] / (7 if table.period.name == "day" else 1)
        return cls(replace(table, values=table.values * each_report, kind="new"), denominators)
