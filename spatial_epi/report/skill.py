"""One target of a backtest: its mean scores by horizon, place and date, and its forecasts beside what happened."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from spatial_epi.arrays import Array
from spatial_epi.data.weeks import by_period
from spatial_epi.experiment.domain import Domain, Places
from spatial_epi.prediction.backtest import Backtest
from spatial_epi.prediction.hubverse import MODEL
from spatial_epi.prediction.quantiles import FAN, Quantiles, covered
from spatial_epi.prediction.scoring import mean_scores
from spatial_epi.report.explorer.packing import MOST_NUMBERS
from spatial_epi.report.explorer.topics import Layer, Scale, Topic, Values
from spatial_epi.report.style import sentence

_PERIODS_BEFORE = 8
_RATIO = "The weighted interval score (WIS) as a share of the baseline's. Under 1 is better than the baseline."
_COVERAGE = "The share of the counts that fell inside their 95% intervals."


@dataclass(frozen=True, eq=False)
class Skill:
    """From the `scores` of all targets and models. Only the whole `backtest` has a map, and the forecasts."""

    target: str
    scores: pd.DataFrame
    backtest: Backtest | None = None
    _means: dict[tuple[str, ...], pd.DataFrame] = field(default_factory=dict, init=False)

    @cached_property
    def domain(self) -> Domain:
        return self.backtest.domain if self.backtest else Domain(self.scores.index.unique("location").tolist())

    @cached_property
    def places(self) -> Places:
        return self.domain.places(self.domain.levels[-1])

    def by(self, *keys: str) -> pd.DataFrame:
        """The method's `mean_scores`, with the keys as their index."""
        if keys not in self._means:
            means = mean_scores(self.scores.xs(self.target, level="target", drop_level=False), keys)
            self._means[keys] = means[means["model"] == MODEL].set_index(list(keys) or "model")
        return self._means[keys]

    def by_place(self, column: str) -> Array:
        """(places,)."""
        return self.by("location")[column].reindex(self.places.ids).to_numpy()

    @cached_property
    def truth(self) -> Quantiles:
        """The counts of each period from a few before the first forecast, with no quantiles."""
        assert self.backtest is not None
        period, (first, last) = self.backtest.period, (self.forecasts[end].dates[end] for end in (0, -1))
        periods = len(period.between(first, last)) + _PERIODS_BEFORE
        dates, new = by_period(self.backtest.truth[self.target], last, periods)
        nothing = np.full((len(FAN), *new.T.shape), np.nan)
        return Quantiles(self.target, dates, nothing, new.T, places=self.places, days=round(period.days))

    @cached_property
    def forecasts(self) -> list[Quantiles]:
        """In order of date."""
        assert self.backtest is not None
        fans = []
        for date, rows in self._rows.groupby("reference_date"):
            horizons = rows.index.unique("horizon").sort_values()
            grid = pd.MultiIndex.from_product([horizons, self.places.ids])
            table = rows.droplevel("reference_date").swaplevel().reindex(grid)[list(FAN)]
            values = table.to_numpy().T.reshape(len(FAN), len(horizons), -1)
            dates = self.backtest.period.ends(np.datetime64(date, "D"), horizons)
            fans.append(Quantiles(self.target, dates, values, np.full(values.shape[1:], np.nan), places=self.places))
        return fans

    def coverage(self) -> pd.DataFrame:
        """Of each central interval (columns, by its width) at each horizon."""
        observed = self.scores["observed"].xs((MODEL, self.target), level=("model", "target"))
        rows = self._rows.reindex(observed.index)
        tails = [tail for tail in rows.columns if tail < 0.5]
        inside = {round(1 - 2 * tail, 6): covered(rows[tail], rows[round(1 - tail, 6)], observed) for tail in tails}
        return pd.DataFrame(inside, rows.index).groupby("horizon").mean()

    def topic(self) -> Topic:
        by_date = self.by("reference_date", "location")["wis_ratio"].unstack().reindex(columns=self.places.ids)
        dates, ratio = by_date.index.to_numpy("datetime64[D]"), Scale(1, (0.5, 2), logarithmic=True)
        coverage = Scale(limits=(0.5, 1), percent=True)

        def measure(label: str, key: str, about: str, scale: Scale, values: Array) -> Layer:
            part = Values(self.places, dates[-len(values) :], values[None])
            layer = Layer("measure", [part], label, key=key, about=about, scale=scale)
            return layer if len(values) > 1 else replace(layer, charted=False, timing="all")

        layers = [
            measure("Relative WIS", "skill", _RATIO, ratio, self.by_place("wis_ratio")[None]),
            measure("95% coverage", "coverage", _COVERAGE, coverage, self.by_place("coverage_95")[None]),
        ]
        if len(dates) > 1:
            layers.append(measure("Relative WIS by forecast date", "skill-by-date", _RATIO, ratio, by_date.to_numpy()))
        if self.backtest is None:
            return Topic(f"Backtest of {self.target}", layers, opens="skill")
        truth, period = self.truth, self.backtest.period
        every = math.ceil(2 * len(self.backtest.truth) * sum(fan.values.size for fan in self.forecasts) / MOST_NUMBERS)
        layers += [Layer("past", [fan], str(period.end(fan.dates[0], -1))) for fan in self.forecasts[::every]]
        layers.append(Layer("data", [Values(self.places, truth.dates, truth.observed[None])]))
        return Topic(sentence(truth.title), layers, self.domain, period=period.name, opens="skill")

    @cached_property
    def _rows(self) -> pd.DataFrame:
        assert self.backtest is not None
        return self.backtest.forecasts.xs((MODEL, self.target), level=("model", "target"))
