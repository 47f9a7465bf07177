"""Measured quantities that a model's formulas may use, such as temperature or mobility."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Literal

import numpy as np

from spatial_epi.arrays import DAY, Array
from spatial_epi.data import Counts, RegionValues
from spatial_epi.data.matching import match
from spatial_epi.data.messages import check_option, counted, listed
from spatial_epi.errors import InputError, Note
from spatial_epi.experiment.calendar import as_date
from spatial_epi.experiment.domain import Domain
from spatial_epi.experiment.parameters import Parameter
from spatial_epi.models.variation import PiecewiseLinear

if TYPE_CHECKING:
    from spatial_epi.experiment.experiment import Experiment

_YEAR = 365.25
_ASSUMED = {"hold": "keep its last value", "seasonal": "follow the mean of earlier years"}


@dataclass(frozen=True, eq=False)
class Covariate:
    """A `table` by place, or by place and date. One that has a single place may hold `everywhere`.

    A value stands at the middle of its day, week or month, and acts `lag_days` later; straight lines join the values.
    Those after the last day fitted are not used unless they are `known_ahead`. `beyond` the last, it is assumed to
    "hold", or to be "seasonal": the mean of the same time in earlier years.
    """

    table: Counts | RegionValues
    _: KW_ONLY
    everywhere: bool = False
    lag_days: float = 0.0
    beyond: Literal["hold", "seasonal"] = "hold"
    known_ahead: bool = False
    rename: Mapping[str, str] | None = None

    def __post_init__(self) -> None:
        check_option("beyond", self.beyond, list(_ASSUMED))
        if not isinstance(self.table, Counts | RegionValues) or not 0 <= self.lag_days < np.inf:
            raise InputError("A covariate needs a table from `read_counts` or `read_values`, and a lag of at least 0.")

    def parameter(self, name: str, experiment: Experiment, *, by_place: bool) -> Parameter:
        """With a value at each node, or else `by_place`."""
        domain, rows = experiment.domain, self._rows(experiment.domain)
        varies = len(rows) > 1
        owners = (slice(None) if by_place else domain.owners("region")) if varies else 0
        space: Literal["region"] | None = "region" if varies else None
        if isinstance(self.table, RegionValues):
            return Parameter(np.asarray(self.table.values[rows][owners]), space=space)
        days, values = self._course(name, self.table, rows, experiment)
        return Parameter(values[owners].T, time=PiecewiseLinear(tuple(days.tolist())), space=space)

    def _rows(self, domain: Domain) -> Array:
        """The table's row for each region; or its one row, if that serves all."""
        table, source = self.table, getattr(self.table, "source", "The table")
        if len(table.regions) == 1 and (self.everywhere or len(domain.ids) == 1):
            return np.zeros(1, int)
        if self.everywhere or domain.regions is None:
            raise InputError(f"{source}: has {len(table.regions)} places, where one is needed. Choose by `where`.")
        labels = [table.regions, *getattr(table, "other_labels", ())]
        targets = match(labels, domain.ids, domain.aliases, self.rename, source).target
        counts = np.bincount(targets[targets >= 0], minlength=len(domain.ids))
        if (counts != 1).any():
            wrong = listed(np.array(domain.places("region").names)[counts != 1].tolist())
            raise InputError(f"{source}: needs exactly one row or series for {wrong}. Add any, or use `rename`.")
        return np.flatnonzero(targets >= 0)[np.argsort(targets[targets >= 0])]

    def _course(self, name: str, table: Counts, rows: Array, experiment: Experiment) -> tuple[Array, Array]:
        """The days on which values act, from just before day 0 to just after the last, and the values (rows, days)."""
        if not self.known_ahead:
            table = table.until(as_date(experiment.until or experiment.last_day()))
        step = float(np.median(np.diff(table.dates) / DAY)) if len(table.dates) > 1 else 1.0
        days = experiment.calendar.days(table.dates) - table.period.days / 2 + self.lag_days
        if days[0] > step:
            raise InputError(
                f"{table.source}: begins on {table.dates[0]}, too late for a start on {experiment.calendar.first} "
                f"with a lag of {self.lag_days:g} days. Start later."
            )
        values = self._filled(name, table, table.values[rows], days, experiment.notes)
        ahead = np.arange(days[-1] + step, experiment.reach + step, step)
        if experiment.reach > days[-1] + step:
            experiment.notes.append(Note(f"{name}: after {table.dates[-1]} it is taken to {_ASSUMED[self.beyond]}."))
        if self.beyond == "seasonal" and len(ahead):
            days, values = np.append(days, ahead), np.hstack([values, _seasonal(table, days, values, ahead)])
        first, last = np.searchsorted(days, [0, experiment.reach])
        kept = slice(max(first - 1, 0), last + 1)
        return days[kept], values[:, kept]

    def _filled(self, name: str, table: Counts, values: Array, days: Array, notes: list[Note]) -> Array:
        known = np.isfinite(values)
        if not known.any(axis=1).all():
            raise InputError(f"{table.source}: has no value up to {table.dates[-1]} for some regions. Give each one.")
        if gaps := int((~known[:, days >= 0]).sum()):
            text = f"{name}: {counted(gaps, 'missing value')} were filled by straight lines, or by the nearest."
            notes.append(Note(text, warning=gaps > 0.1 * known[:, days >= 0].size))
        return np.array([np.interp(days, days[keep], row[keep]) for row, keep in zip(values, known, strict=True)])


def _seasonal(table: Counts, days: Array, values: Array, ahead: Array) -> Array:
    """(rows, ahead): the mean over the years that have each of those days."""
    earlier = ahead[:, None] - _YEAR * np.arange(1, (ahead[-1] - days[0]) // _YEAR + 1)
    inside = (earlier >= days[0]) & (earlier <= days[-1])
    if not inside.any(axis=1).all():
        raise InputError(f'{table.source}: has under a year of values, too few for a season. Set beyond = "hold".')
    return np.array([(np.interp(earlier, days, row) * inside).sum(axis=1) / inside.sum(axis=1) for row in values])
