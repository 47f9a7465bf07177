"""Backtests of the invasions of spring 2020: what diffusion and travel add to population size and pooling.

Forecasts are made on each Saturday to 2 May on which a map has 20 cases, and a tenth of its regions are still below the
threshold. Scores are of those regions, one to four weeks ahead. `mpiexec` shares the work among its ranks.
"""

from __future__ import annotations

import argparse
import io
from collections.abc import Iterator
from functools import cache

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import spatial_epi as se
from benchmarks.common import data_dir
from benchmarks.skill import MAPS
from spatial_epi.arrays import DAY
from spatial_epi.methods.invasion.record import Record
from spatial_epi.parallel import is_writer, share_tasks
from spatial_epi.prediction.hubverse import HUB_QUANTILES
from spatial_epi.prediction.prediction import at_level
from spatial_epi.prediction.quantiles import covered
from spatial_epi.prediction.scoring import weighted_interval_score
from spatial_epi.study.context import Context
from spatial_epi.study.inputs import open_study

NO_GEOGRAPHY = "no geography"
METHODS: dict[str, se.ForecastMethod] = {
    NO_GEOGRAPHY: se.InvasionForecast(diffusion=False, travel=False),
    "diffusion": se.InvasionForecast(travel=False),
    "travel": se.InvasionForecast(diffusion=False),
    "both": se.InvasionForecast(),
    "both, by the radiation law": se.InvasionForecast(travel=se.Travel(law="radiation")),
    **{
        f"default forecaster, mobility {km2}": se.DefaultForecast(draws=200, assumptions=se.Assumptions(mobility=km2))
        for km2 in (0, 1, 10)
    },
}
SATURDAYS = np.arange("2020-02-29", "2020-05-03", 7, dtype="datetime64[D]")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--threshold", type=float, default=10)
    threshold = parser.parse_args().threshold
    tasks = [(place, date, name) for place in ("Italy", *MAPS) for date in _dates(place, threshold) for name in METHODS]
    with threadpool_limits(1):
        parts = list(share_tasks(lambda task: _scores(*task, threshold).to_csv(index=False).encode(), tasks))
    if is_writer():
        _print(pd.concat(pd.read_csv(io.BytesIO(part)) for part in parts))


@cache
def _observations(place: str) -> se.Observations:
    if place == "Italy":
        return Context(open_study("italy", data_dir())).observations
    overrides = {
        "boundaries.where.STATEFP": MAPS[place][0],
        "mesh.vertices": MAPS[place][1],
        "data.cases.file": "counties/time_series_covid19_confirmed_US.csv",
        "data.cases.where.Province_State": place,
    }
    return Context(open_study("texas-counties", data_dir(), overrides)).observations.only(["cases"])


@cache
def _truth(place: str) -> Record:
    return Record.of(_observations(place), "cases", None, 2)


def _dates(place: str, threshold: float) -> Iterator[np.datetime64]:
    for date, totals in zip(SATURDAYS, _truth(place).totals_on(SATURDAYS), strict=True):
        if totals.sum() >= 20 and np.mean(totals < threshold) >= 0.1:
            yield date


def _scores(place: str, date: np.datetime64, method: str, threshold: float) -> pd.DataFrame:
    arrival = se.arrival_risk(_observations(place).until(date), date, threshold, METHODS[method])
    totals = _truth(place).totals_on(date + 7 * DAY * np.arange(5))
    arrived, new = totals[1:] >= threshold, np.diff(totals, axis=0)
    draws = at_level(arrival.prediction["cases"], "region")
    quantiles = np.moveaxis(np.quantile(draws, HUB_QUANTILES, axis=0), 0, -1)
    scores = {
        "region": np.indices(new.shape)[1],
        "below": np.broadcast_to(arrival.so_far < threshold, new.shape),
        "chance": arrival.chances,
        "arrived": arrived,
        "Brier": (arrival.chances - arrived) ** 2,
        "WIS": weighted_interval_score(quantiles, HUB_QUANTILES, new),
        "WIS of log(1 + count)": weighted_interval_score(np.log1p(quantiles), HUB_QUANTILES, np.log1p(new)),
        "95% coverage": covered(*np.quantile(draws, [0.025, 0.975], axis=0), new),
    }
    table = pd.DataFrame({name: each.ravel() for name, each in scores.items()})
    return table.assign(place=place, date=str(date), method=method)


def _print(scores: pd.DataFrame) -> None:
    everywhere = scores.pivot_table("WIS", "method", "place", sort=False, margins=True)[:-1]
    print(f"WIS of all regions, below the threshold or not\n{everywhere.round(1).to_string()}\n")
    scores = scores[scores["below"]]
    base = scores[scores["method"] == NO_GEOGRAPHY]
    print(base.groupby("place", sort=False).agg(dates=("date", "nunique"), rows=("date", "size")).T)
    for name in ("Brier", "WIS", "WIS of log(1 + count)"):
        means = scores.pivot_table(name, "method", "place", sort=False, margins=True)[:-1]
        sums = scores.pivot_table(name, ["place", "region"], "method", "sum", sort=False)
        resampled = np.random.default_rng(0).multinomial(len(sums), np.full(len(sums), 1 / len(sums)), 1000) @ sums
        ratios = resampled.div(resampled[NO_GEOGRAPHY], axis=0).quantile([0.05, 0.95]).T
        means = means.assign(ratio=means["All"] / means.loc[NO_GEOGRAPHY, "All"]).join(ratios)
        print(f"\n{name}, with its ratio to no geography, and that ratio's 90% interval over regions")
        print(means.round(4).to_string())
    print(f"\n{scores.groupby('method', sort=False)[['chance', 'arrived', '95% coverage']].mean().round(3)}")
    both = scores[scores["method"] == "both"]
    bins = pd.cut(both["chance"], [0, 0.05, 0.2, 0.5, 0.8, 0.95, 1], include_lowest=True)
    print(f"\nReliability of both\n{both.groupby(bins, observed=True)[['chance', 'arrived']].mean().round(3)}")


if __name__ == "__main__":
    main()
