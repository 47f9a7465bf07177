"""Neural networks: each place's parameters from the slopes of a deep and a Bayesian network, and a prediction."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from spatial_epi.arrays import Array, Named
from spatial_epi.engines.compiled.engine import CompiledEngine
from spatial_epi.engines.simulation import Simulation
from spatial_epi.errors import InputError
from spatial_epi.methods.identification import History
from spatial_epi.methods.neural.learning import learn, load_networks
from spatial_epi.models.declaration import Model
from spatial_epi.models.variation import PiecewiseLinear, Variation
from spatial_epi.progress import progress
from spatial_epi.report.exports import write_csv
from spatial_epi.report.identification import Curve, chart_grid
from spatial_epi.report.page import Picture, Section, Table, Verdict
from spatial_epi.report.series import LEVELS, by_level
from spatial_epi.study.context import Context, Finding
from spatial_epi.study.identification.census import Census, Place, below_one, open_model, reproduction, shown
from spatial_epi.study.identification.fits import Ode
from spatial_epi.study.identification.results import MOST_PLACES_DRAWN, REPRODUCTION
from spatial_epi.study.schema.identification import IdentificationKeys, Neural

_METHODS = {"deep": "Deep network", "bayesian": "Bayesian network", "ode": "Identified ODE"}
_LEAST_COVERAGE = 0.5


@dataclass(frozen=True, eq=False)
class _Result:
    """`series[method][name]` is (3, dates): the median and a 95% band. The first `fitted` dates were trained on."""

    place: Place
    dates: Array
    fitted: int
    series: dict[str, dict[str, Array]]
    data: dict[str, Array]

    def errors(self, method: str, later: bool) -> dict[str, float]:
        """As shares of the range that was trained on."""
        found, ranges = {}, {name: np.ptp(values[: self.fitted]) for name, values in self.data.items()}
        for name, values in self.data.items():
            misses = np.split(self.series[method][name][0, : len(values)] - values, [self.fitted])[later]
            if len(misses) and ranges[name]:
                found[name] = float(np.sqrt(np.mean(misses**2)) / ranges[name])
        return found

    @property
    def coverage(self) -> float | None:
        """The share of the later data that lie in the Bayesian band."""
        bands = ((self.series["bayesian"][name][:, : len(u)], u) for name, u in self.data.items())
        inside = np.array([(band[1] <= u) & (u <= band[2]) for band, u in bands])[:, self.fitted :]
        return float(inside.mean()) if inside.size else None

    @property
    def summary(self) -> dict[str, Any]:
        summary: dict[str, Any] = {"level": self.place.level, "region": self.place.id, "later_coverage": self.coverage}
        for method, series in self.series.items():
            summary[method] = {"errors": self.errors(method, False), "later_errors": self.errors(method, True)}
            if REPRODUCTION in series:
                summary[method]["below_one"] = below_one(series[REPRODUCTION][0, : self.fitted], self.dates)
        return summary

    def charts(self) -> dict[str, list[Curve]]:
        charts = {name: [Curve("Data", self.dates[: len(u)], u, data=True)] for name, u in self.data.items()}
        for method, series in self.series.items():
            for name, (middle, *band) in series.items():
                curve = Curve(_METHODS[method], self.dates, middle, band, ratio=name == REPRODUCTION)
                charts.setdefault(name, []).append(curve)
        return charts


def run(context: Context) -> Finding:
    keys = context.study.neural
    assert keys is not None
    load_networks()
    model = open_model(context.study, "neural")
    census = Census.of(context.observations, model, keys)
    dates = census.dates[0] + np.arange(len(census.dates) + keys.forecast_days).astype("timedelta64[D]")
    longer = Census.of(context.observations, model, keys, dates[-1])
    places, results, warnings = list(census.places(keys.levels)), list[_Result](), []
    with progress("Training") as advance:
        for place, later in zip(places, longer.places(keys.levels), strict=True):
            advance(len(results), len(places))
            series = {}
            try:  # first, since it is quick and meets any fault in the study
                series["ode"] = _solved(model, place, keys, len(dates))
            except InputError as error:
                warnings.append(f"{place.name} has no identified ODE to compare with. {error}")
            label = f"{place.level} {place.id}"
            kept = context.remember(label, partial(_trained, model, place.history, keys, context.seed(label) % 2**31))
            for key, values in kept.items():
                method, name = key.split(".")
                series.setdefault(method, {})[name] = values
            trained, all_known = place.history.totals, later.history.totals
            data = {name: np.r_[trained[name], all_known[name][len(census.dates) :]] for name in shown(model)}
            ordered = {method: series[method] for method in _METHODS if method in series}
            results.append(_Result(place, dates, len(census.dates), ordered, data))
    whole = results[0]
    if whole.coverage is not None and whole.coverage < _LEAST_COVERAGE:
        warnings.append(
            f"The Bayesian network's 95% bands hold {whole.coverage:.0%} of the later data. They show the doubt in "
            "its weights only, and are no forecast intervals."
        )
    summary = {"until": census.dates[-1], "places": [result.summary for result in results]}
    files = {"neural.csv": partial(_save, results=results)}
    return Finding(summary, list(_verdicts(whole)), warnings, partial(_sections, results), files)


def _trained(model: Model, history: History, keys: Neural, seed: int) -> dict[str, Array]:
    networks = learn(model, history, days_ahead=keys.forecast_days, steps=keys.steps, draws=keys.draws, seed=seed)
    found: dict[str, Array] = {}
    for method, network in zip(("deep", "bayesian"), networks, strict=True):
        series = _series(model, history, keys, network.times, network.people, network.coefficients)
        found |= {f"{method}.{name}": values for name, values in series.items()}
    return found


def _solved(model: Model, place: Place, keys: Neural, days: int) -> dict[str, Array]:
    """The ODE that [identification] finds by default, run on with its parameters held at their last values."""
    equations, history = Ode.of(model, place, IdentificationKeys()).refined.equations, place.history
    times, curves = np.arange(float(days)), equations.at(np.arange(float(days)))
    forms = dict.fromkeys(curves, Variation(PiecewiseLinear(tuple(times))))
    simulation = Simulation(equations.model, history.space, history.start, times, None, model.states, forms)
    people = {name: values[..., 0] for name, values in CompiledEngine(simulation)(curves).items()}
    return _series(model, history, keys, times, people, {name: curve[None] for name, curve in curves.items()})


def _series(
    model: Model, history: History, keys: Neural, times: Array, people: Named, parameters: Named
) -> dict[str, Array]:
    """The median and the 95% band (3, times) of what is reported, from draws (draws, times)."""
    draws = {**{name: people[name] for name in shown(model)}, **parameters}
    if keys.reproduction:
        densities = {name: values / history.space.weights.sum() for name, values in people.items()}
        draws[REPRODUCTION] = reproduction(keys.reproduction, model, {**densities, **parameters, "t": times})
    return {name: pd.DataFrame(values).quantile([0.5, 0.025, 0.975]).to_numpy() for name, values in draws.items()}


def _verdicts(whole: _Result) -> Iterator[Verdict]:
    for method in whole.series:
        fitted, later = (max(whole.errors(method, each).values(), default=None) for each in (False, True))
        if fitted is not None:
            detail = "The largest error, as a share of a compartment's range."
            outcome = f"{fitted:.1%} in the fit" + ("" if later is None else f", {later:.1%} in the prediction")
            yield Verdict(_METHODS[method], outcome, detail)


def _sections(results: Sequence[_Result]) -> Iterator[Section]:
    whole, *parts = results
    until, names = whole.dates[whole.fitted - 1], list(whole.data)
    rows = [
        (
            r.place.name,
            _METHODS[method],
            *(100 * r.errors(method, k).get(n, np.nan) for k in (False, True) for n in names),
        )
        for r in results
        for method in r.series
    ]
    columns = ("Place", "Method", *(f"{part} {name}, %" for part in ("Fit of", "Prediction of") for name in names))
    caption = "People, then parameters. The band holds 95% of the Bayesian networks; the prediction is shaded."
    blocks: list[str | Table | Picture] = [
        f"The networks were trained up to {until}. The identified ODE keeps its last parameters after that day.",
        Picture("neural", chart_grid(whole.charts(), until=until), caption),
        Table("Root-mean-square errors, as shares of the range trained on", columns, rows, folded=len(rows) > 6),
    ]
    yield Section("Neural networks", blocks, rank=25)
    if parts:
        pictures = [
            Picture(f"neural-{r.place.level}-{r.place.id}", chart_grid(r.charts(), until=until), f"{r.place.name}.")
            for r in parts[:MOST_PLACES_DRAWN]
        ]
        yield Section("Networks for each place", [*pictures, "neural.csv has every place."], rank=26)


def _save(path: Path, results: Sequence[_Result]) -> None:
    frames = [
        pd.DataFrame(
            {"date": result.dates, "method": method, "level": result.place.level, "region": result.place.id}
            | {"quantity": name, **by_level(values[[1, 0, 2]], LEVELS[::2])}
        )
        for result in results
        for method, series in result.series.items()
        for name, values in series.items()
    ]
    write_csv(path, pd.concat(frames))
