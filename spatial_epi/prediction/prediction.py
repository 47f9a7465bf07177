"""Draws by observable, date and place, whichever method made them."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cache, cached_property
from itertools import product

import numpy as np
import pandas as pd
import xarray as xr

from spatial_epi.arrays import DAY, Array, Named
from spatial_epi.data.periods import Period
from spatial_epi.errors import InputError, Note, suggest
from spatial_epi.experiment.domain import TOTAL, Domain, Level, Places
from spatial_epi.notebook import ShownAsReport
from spatial_epi.prediction.quantiles import FAN, Quantiles, labelled

DISCOUNTED_FILE = "discounted.csv"


@dataclass(frozen=True, eq=False)
class Prediction(ShownAsReport):
    """What is predicted on a `domain` from the data up to `until`. `prediction["cases"]` is an xarray DataArray.

    `draws` are (draw, date, place), and the data that were `observed` are (date, place), on dates of their own. A place
    has the coordinates `level`, `region` (its id) and `name`. The attribute `days` is the period that each new count
    covers: 30 for a month, and 0 for a running total or a census. `fitted_level` is "" for a quantity that was not
    fitted, and whose draws therefore have no noise. A share, such as of all visits, has the attribute `proportion`.

    Where the method gives them, `rt` (draw, date, place) is the effective reproduction number, and `densities`
    (_day, _node) are the compartments of a typical draw. `failed_solves` counts the draws that had to be left out.
    A forecast's draws are of the periods ahead alone, and `fitted` has the like for the periods before.
    """

    domain: Domain
    until: np.datetime64
    draws: Mapping[str, xr.DataArray]
    observed: Mapping[str, xr.DataArray] = field(default_factory=dict)
    _: KW_ONLY
    through: np.datetime64 | None = None
    """The day to which the model was run, which may lie beyond the last whole period."""
    fitted: Mapping[str, xr.DataArray] = field(default_factory=dict)
    rt: xr.DataArray | None = None
    densities: xr.Dataset | None = None
    failed_solves: int = 0
    drifts: bool = False
    """Whether it allows for changes of transmission in the days ahead."""
    discounted: pd.DataFrame | None = None
    """The reports that were left out or given little weight, where the method does that."""
    notes: tuple[Note, ...] = ()

    def __post_init__(self) -> None:
        if not self.draws:
            raise InputError("A prediction needs the draws of at least one observable.")
        for name, array in (*self.draws.items(), *self.observed.items(), *self.fitted.items()):
            has_labels = {"level", "region"} <= set(getattr(array, "coords", ())) and "days" in array.attrs
            levels = dict.fromkeys(array["level"].values.tolist()) if has_labels else {}
            ids = [label for level in levels for label in self.domain.places(level).ids]
            if not has_labels or array["region"].values.tolist() != ids or array.dims[-2:] != ("date", "place"):
                raise InputError(
                    f"The prediction of {name} must have each level's places in the domain's order, with their labels. "
                    "`weekly_prediction` makes one from a plain array."
                )

    def __getitem__(self, name: str) -> xr.DataArray:
        if name not in self.draws:
            raise InputError(f"Nothing called {name!r} was predicted. {suggest(name, self.draws)}")
        return self.draws[name]

    @cached_property
    def levels(self) -> list[Level]:
        """From the coarsest to the finest."""
        present = {level for draws in self.draws.values() for level in draws["level"].values}
        return [level for level in self.domain.levels if level in present]

    @property
    def period(self) -> Period | None:
        """Weeks or months, if it is a forecast of new counts in each of those that follow the last day of the data."""
        first = next(iter(self.draws.values()))
        period = Period.covering(first.attrs["days"], dates_of(first))
        if period is None:
            return None
        ends = period.ends(self.until, 1 + np.arange(first.sizes["date"]))
        parts = self.draws.values()
        alike = all(
            each.attrs["days"] == first.attrs["days"] and np.array_equal(dates_of(each), ends) for each in parts
        )
        return period if alike else None

    def quantiles(self, name: str, level: Level = TOTAL, probabilities: Sequence[float] = FAN) -> Quantiles:
        """Of one observable in the places of one level, on every date that has draws or data."""
        return self._with_data(self._quantiles(name, self[name], level, probabilities))

    @cached_property
    def fans(self) -> list[Quantiles]:
        """The usual quantiles of every observable, at every level."""
        return [self.quantiles(name, level) for name in self.draws for level in self.levels]

    @cached_property
    def fitted_fans(self) -> list[Quantiles]:
        """The same, of what is `fitted`."""
        pairs = product(self.fitted.items(), self.levels)
        return [self._with_data(self._quantiles(name, draws, level, FAN)) for (name, draws), level in pairs]

    def rt_quantiles(self, level: Level = TOTAL) -> Quantiles:
        """The usual quantiles of Rt, in the places of one level."""
        return self._rt_fans(level)

    def chance_of_growth(self, level: Level = TOTAL) -> Array:
        """(places,): the probability that Rt is above 1 on its last date."""
        return self.chances_of_growth(level)[-1]

    def chances_of_growth(self, level: Level = TOTAL) -> Array:
        """(dates, places): the same on each of its dates."""
        rt = at_level(self._rt, level)
        return np.where(np.isnan(rt[0]), np.nan, (rt > 1).mean(axis=0))

    def first(self, periods: int) -> Prediction:
        """Only so many periods ahead."""
        draws = {name: each.isel(date=slice(periods)) for name, each in self.draws.items()}
        observed = {name: each.sel(date=slice(draws[name]["date"][-1])) for name, each in self.observed.items()}
        return replace(self, draws=draws, observed=observed)

    def table(self) -> pd.DataFrame:
        """The rows of forecast.csv."""
        return forecast_table(self.fans, self.until)

    @property
    def _rt(self) -> xr.DataArray:
        if self.rt is None:
            raise InputError("The method that made this prediction gives no reproduction number.")
        return self.rt

    @cached_property
    def _rt_fans(self) -> Callable[[Level], Quantiles]:
        return cache(lambda level: self._quantiles("reproduction", self._rt, level, FAN))

    def _with_data(self, quantiles: Quantiles) -> Quantiles:
        if quantiles.name not in self.observed:
            return quantiles
        observed = self.observed[quantiles.name]
        dates = np.union1d(quantiles.dates, dates_of(observed))
        values = np.full((len(quantiles.values), len(dates), len(quantiles.places)), np.nan)
        values[:, np.isin(dates, quantiles.dates)] = quantiles.values
        data = np.full(values.shape[1:], np.nan)
        data[np.isin(dates, dates_of(observed))] = at_level(observed, quantiles.level)
        return replace(quantiles, dates=dates, values=values, observed=data)

    def _quantiles(self, name: str, draws: xr.DataArray, level: Level, probabilities: Sequence[float]) -> Quantiles:
        return Quantiles.of(
            name,
            dates_of(draws),
            at_level(draws, level),
            probabilities=probabilities,
            places=self.domain.places(level),
            days=draws.attrs["days"] or None,
            fitted_level=draws.attrs["fitted_level"] or None,
            proportion="proportion" in draws.attrs,
        )


def by_date_and_place(
    values: Array, dates: Array, places: Sequence[Places], *, days: int = 0, fitted_level: Level | None = None
) -> xr.DataArray:
    """Draws (draws, dates, places) or data (dates, places), labelled as a `Prediction` holds them.

    Along the last axis stand the `places` of each level in turn.
    """
    coordinates = {
        "date": dates,
        "level": ("place", [each.level for each in places for _ in each.ids]),
        "region": ("place", [label for each in places for label in each.ids]),
        "name": ("place", [name for each in places for name in each.names]),
    }
    dimensions = ("draw", "date", "place")[-values.ndim :]
    return xr.DataArray(values, coordinates, dimensions, attrs={"days": days, "fitted_level": fitted_level or ""})


def by_day_and_node(fields: Named, dates: Array, infectious: Sequence[str]) -> xr.Dataset:
    """Compartments (dates, nodes) in people per km², as a `Prediction` holds them. Days count from the first date."""
    # No compartment can be called "_day", since a name begins with a letter.
    variables = {name: (("_day", "_node"), each) for name, each in fields.items()}
    coordinates = {"_day": (dates - dates[0]) / DAY, "_date": ("_day", dates)}
    return xr.Dataset(variables, coordinates, {"infectious": list(infectious)})


def dates_of(array: xr.DataArray) -> Array:
    return array["date"].values.astype("datetime64[D]")


def quantile_rows(quantiles: Quantiles) -> pd.DataFrame:
    """A row for each place and date, with a column for each quantile."""
    places, dates = quantiles.places, quantiles.dates
    labels = {
        "level": places.level,
        "region": np.repeat(places.ids, len(dates)),
        "name": np.repeat(places.names, len(dates)),
        "date": np.tile(dates, len(places)).astype(str),
    }
    return pd.DataFrame(labels | labelled((each.T.ravel() for each in quantiles.values), quantiles.probabilities))


def forecast_table(fans: Sequence[Quantiles], until: np.datetime64) -> pd.DataFrame:
    """The one form of forecast.csv. `days` is empty for a total, and `until` is the last day of the data used."""
    parts = []
    for fan in map(Quantiles.predicted, fans):
        rows = quantile_rows(fan).assign(data=fan.observed.T.ravel(), until=str(until))
        rows.insert(0, "observable", fan.name)
        rows.insert(rows.columns.get_loc("date") + 1, "days", fan.days or np.nan)
        parts.append(rows)
    return pd.concat(parts, ignore_index=True)


def at_level(array: xr.DataArray, level: Level) -> Array:
    """A view of the places of one level."""
    columns = np.flatnonzero(array["level"].values == level)
    if not len(columns):
        raise InputError(f"Nothing was predicted by {level}. {suggest(level, array['level'].values.tolist())}")
    return array.values[..., columns[0] : columns[-1] + 1]
