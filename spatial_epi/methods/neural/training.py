"""Each place's parameters from the slopes of a deep and a Bayesian network, and their predictions."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from spatial_epi.arrays import DAY, Array, Named
from spatial_epi.errors import InputError, Note
from spatial_epi.experiment.calendar import Date
from spatial_epi.experiment.compartments import CompartmentCounts, PlaceHistory, changing_compartments
from spatial_epi.experiment.domain import Level
from spatial_epi.experiment.experiment import Experiment
from spatial_epi.inference.workspace import Seed, Workspace
from spatial_epi.methods.neural.learning import learn, load_networks
from spatial_epi.models.declaration import Model
from spatial_epi.notebook import ShownAsReport
from spatial_epi.prediction.quantiles import CENTRAL_95, Quantiles, coverage
from spatial_epi.prediction.reproduction import REPRODUCTION, reproduction_number
from spatial_epi.progress import progress

Extrapolation = Callable[[Model, PlaceHistory, Array], tuple[Named, Named]]
"""From a place's history to its people and its parameters (draws, times) at these times."""

_STORED = (0.5, 0.025, 0.975)  # the order of the quantiles in a checkpoint


@dataclass(frozen=True, eq=False)
class PlaceNetworks:
    """`series[method][name]` is a compartment, a parameter or the reproduction number, trained on up to `until`."""

    place: PlaceHistory
    until: np.datetime64
    compartments: Sequence[str]
    series: dict[str, dict[str, Quantiles]]

    def errors(self, method: str, *, later: bool) -> dict[str, float]:
        """Each compartment's root-mean-square error, as a share of the range that was trained on."""
        errors = {}
        for name in self.compartments:
            fitted = self.series[method][name].until(self.until)
            part = self.series[method][name].after(self.until) if later else fitted
            misses, extent = (part.median - part.observed)[~np.isnan(part.observed)], np.ptp(fitted.observed)
            if len(misses) and extent:
                errors[name] = float(np.sqrt(np.mean(misses**2)) / extent)
        return errors

    @property
    def later_coverage(self) -> float:
        """The share of the later data that lie in the Bayesian network's 95% band."""
        return coverage(*(self.series["bayesian"][name].after(self.until).covered() for name in self.compartments))


@dataclass(frozen=True, eq=False)
class Networks(ShownAsReport):
    """The whole area first. `left_out` says why a place has no ODE to compare with."""

    places: list[PlaceNetworks]
    left_out: dict[str, str]
    notes: Sequence[Note]


def train_networks(
    experiment: Experiment,
    until: Date | None = None,
    *,
    compartments: Mapping[str, str] | None = None,
    levels: Sequence[Level] | None = None,
    reproduction: str | None = None,
    forecast_days: int = 30,
    steps: int = 20_000,
    draws: int = 100,
    ode: Extrapolation | None = None,
    seed: Seed = 0,
) -> Networks:
    """Train a "deep" and a "bayesian" network for each place, with the keys of [neural], and predict beyond `until`.

    `ode` gives a further method to compare them with.
    """
    load_networks()
    workspace, formulas = Workspace.of(seed, "neural"), compartments or {}
    counts = CompartmentCounts.of(experiment, formulas, until)
    model, names = counts.model, changing_compartments(counts.model)
    dates = np.arange(counts.dates[0], counts.dates[-1] + (forecast_days + 1) * DAY)
    times = np.arange(len(dates), dtype=float)
    longer = CompartmentCounts.of(experiment, formulas, dates[-1], as_far_as=True)

    def reported(method: str, place: PlaceHistory, people: Named, parameters: Named) -> dict[str, Array]:
        found = {**{name: people[name] for name in names}, **parameters}
        if reproduction:
            densities = {name: values / place.history.space.weights.sum() for name, values in people.items()}
            found[REPRODUCTION] = reproduction_number(reproduction, model, {**densities, **parameters, "t": times})
        return {f"{method}.{name}": pd.DataFrame(each).quantile(_STORED).to_numpy() for name, each in found.items()}

    def trained(place: PlaceHistory, seed: int) -> dict[str, Array]:
        deep, bayesian = learn(model, place.history, days_ahead=forecast_days, steps=steps, draws=draws, seed=seed)
        found = reported("deep", place, deep.people, deep.coefficients)
        return found | reported("bayesian", place, bayesian.people, bayesian.coefficients)

    places, results, left_out = list(counts.places(levels)), list[PlaceNetworks](), {}
    with progress("Training") as advance:
        for place, later in zip(places, longer.places(levels), strict=True):
            advance(len(results), len(places))
            compared = {}
            try:  # first, since it is quick and meets any fault in the study
                compared = reported("ode", place, *ode(model, place, times)) if ode else {}
            except InputError as error:
                left_out[place.name] = str(error)
            label = f"{place.level} {place.id}"
            stored = workspace.remember(label, partial(trained, place, workspace.seed(label) % 2**31))
            data = {name: _data(place, later, name, len(dates)) for name in names}
            results.append(PlaceNetworks(place, counts.dates[-1], names, _series(stored | compared, dates, data)))
    return Networks(results, left_out, experiment.observations.all_notes)


def _data(trained: PlaceHistory, later: PlaceHistory, name: str, days: int) -> Array:
    """(days,): what was trained on, then what came later, then NaN."""
    data = np.full(days, np.nan)
    for history in (later.history, trained.history):
        data[: len(history.times)] = history.totals[name]
    return data


def _series(stored: Named, dates: Array, data: Named) -> dict[str, dict[str, Quantiles]]:
    series: dict[str, dict[str, Quantiles]] = {}
    for key, values in stored.items():
        method, name = key.split(".")
        observed = data.get(name, np.full(len(dates), np.nan))[:, None]
        ordered = values[np.argsort(_STORED), :, None]
        series.setdefault(method, {})[name] = Quantiles(name, dates, ordered, observed, probabilities=CENTRAL_95)
    return series
