"""Arrival risk: for each region with few cases, whether and when it will pass a threshold, and who will infect it."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from itertools import product

import numpy as np
import pandas as pd

from spatial_epi.arrays import Array
from spatial_epi.errors import InputError
from spatial_epi.experiment.calendar import Date, as_date
from spatial_epi.experiment.domain import Domain
from spatial_epi.experiment.observations import Observations
from spatial_epi.inference.workspace import Seed, Workspace
from spatial_epi.methods.invasion.forecasts import WINDOW_WEEKS, Invasion, InvasionForecast, table_name
from spatial_epi.methods.invasion.record import Record
from spatial_epi.notebook import ShownAsReport
from spatial_epi.prediction.forecasting import ForecastMethod
from spatial_epi.prediction.prediction import Prediction, at_level, dates_of

THRESHOLD = 10
SOURCES_NAMED = 3
ROUTES = ("diffusion", "travel", "anywhere")
_SOURCES_AT_ONCE = 256


@dataclass(frozen=True, eq=False)
class Arrival(ShownAsReport):
    """Of the table `name`: each region's count `so_far`, from the date `since` to that of the `prediction`.

    `chances` (horizons, regions) are those of reaching the `threshold` by each of the `dates`. The invasion model also
    gives the shares of a region's imported infections that come from each of the `sources` (regions, regions) and by
    each of the `routes`, and draws of its `parameters`.
    """

    prediction: Prediction
    name: str
    threshold: float
    since: np.datetime64
    so_far: Array
    chances: Array
    sources: Array | None = None
    routes: dict[str, Array] = field(default_factory=dict)
    parameters: dict[str, Array] = field(default_factory=dict)

    @property
    def domain(self) -> Domain:
        return self.prediction.domain

    @property
    def dates(self) -> Array:
        return dates_of(self.prediction[self.name])

    @cached_property
    def at_risk(self) -> Array:
        """The regions that are below the threshold or have no report, the likeliest to reach it first."""
        order = np.lexsort(-np.nan_to_num(self.chances))
        return order[~(self.so_far[order] >= self.threshold)]

    @property
    def likely(self) -> Array:
        """(regions,): the horizon, from 0, in which the threshold is likeliest to be reached, if it is at all."""
        return np.diff(np.nan_to_num(self.chances), axis=0, prepend=0).argmax(axis=0)

    def table(self) -> pd.DataFrame:
        """The rows of arrival.csv."""
        places, rows = self.domain.places("region"), self.at_risk
        ids, names = np.array(places.ids, object), np.array(places.names, object)
        columns = {"region": ids[rows], "name": names[rows], "so_far": self.so_far[rows]}
        columns |= {f"chance_{horizon}": each[rows] for horizon, each in enumerate(self.chances, start=1)}
        columns["likely_date"] = np.where(self.chances[-1, rows] > 0, self.dates[self.likely[rows]].astype(str), "")
        if self.sources is not None:
            ranked = np.argsort(-self.sources[rows], axis=1)[:, :SOURCES_NAMED]
            for rank, source in enumerate(ranked.T, start=1):
                share = self.sources[rows, source]
                columns[f"source_{rank}"] = np.where(share > 0, ids[source], "")
                columns[f"source_{rank}_name"] = np.where(share > 0, names[source], "")
                columns[f"source_{rank}_share"] = share
        columns |= {f"from_{route}": shares[rows] for route, shares in self.routes.items()}
        settings = {"threshold": self.threshold, "since": str(self.since), "until": str(self.prediction.until)}
        return pd.DataFrame(columns).assign(**settings)


def arrival_risk(
    observations: Observations,
    date: Date | None = None,
    threshold: float = THRESHOLD,
    method: ForecastMethod | None = None,
    *,
    seed: Seed = 0,
) -> Arrival:
    """From the data up to a date, by default their last, and by any `method`, by default `InvasionForecast`.

    Cases count towards the threshold from that method's `window_weeks` before the date, or else from twelve.
    """
    if not 0 < threshold < np.inf:
        raise InputError(f"The threshold is {threshold}. Give a number of cases above 0.")
    method = method or InvasionForecast()
    name = table_name(observations.names, getattr(method, "table", None))
    record = Record.of(observations, name, date, getattr(method, "window_weeks", None) or WINDOW_WEEKS)
    if isinstance(method, InvasionForecast):
        invasion = method.run(observations, date, seed)
        prediction, details = invasion.prediction, (*_sources(invasion), invasion.parameters)
    else:
        until = observations.raw(name).dates[-1] if date is None else as_date(date)
        prediction = method(observations.until(until), until, Workspace.of(seed, "arrival").root_seed)
        details = (None, {}, {})  # type: ignore[assignment]
    if prediction.period is None:
        raise InputError("Arrival risk needs a forecast of new counts by week or month.")
    first, reference = record.totals_on(np.array([record.ends[0], prediction.period.end(prediction.until)]))
    ahead = np.cumsum(at_level(prediction[name], "region"), axis=1)
    chances = (np.maximum(reference - first + ahead, record.so_far) >= threshold).mean(axis=0)
    chances[np.isnan(ahead[0])] = np.nan
    so_far = np.where(np.isfinite(record.reported.values).any(axis=1), record.so_far, np.nan)
    return Arrival(prediction, name, threshold, record.since, so_far, chances, *details)


def _sources(invasion: Invasion) -> tuple[Array, dict[str, Array]]:
    """At the parameters' medians, over all the periods ahead."""
    model, regions = invasion.model, invasion.rates.shape[1]
    days = [model.middle(model.record.periods + ahead) for ahead in range(len(invasion.rates))]
    periods = np.array([model.routes.period(day) for day in days])
    sources, routes = np.zeros((regions, regions)), np.zeros((len(ROUTES), regions))
    for period, first in product(np.unique(periods), range(0, regions, _SOURCES_AT_ONCE)):
        rates, day = invasion.rates[periods == period].sum(axis=0), days[np.argmax(periods == period)]
        alone = np.eye(min(_SOURCES_AT_ONCE, regions - first), regions, first)
        exposure = np.array(model.routes.exposure(invasion.medians, alone * rates, day)) * (1 - alone)
        sources[:, first : first + len(alone)] += exposure.sum(axis=0).T
        routes += exposure.sum(axis=1)
    imported = np.maximum(routes.sum(axis=0), np.finfo(float).tiny)
    shares = {route: each / imported for route, each in zip(ROUTES, routes, strict=True) if each.any()}
    return sources / imported[:, None], shares
