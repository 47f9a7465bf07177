"""The default forecaster as a `ForecastMethod`: from observations to a prediction for every place."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from spatial_epi.arrays import Array
from spatial_epi.data.counts import Counts
from spatial_epi.data.messages import listed
from spatial_epi.errors import InputError, Note
from spatial_epi.experiment.calendar import Date
from spatial_epi.experiment.domain import TOTAL, Domain, Places
from spatial_epi.experiment.mesh_domain import MeshDomain
from spatial_epi.experiment.observations import Observations
from spatial_epi.methods.forecast.assumptions import Assumptions
from spatial_epi.methods.forecast.forecaster import TARGETS, Forecast, Forecaster
from spatial_epi.methods.forecast.metapopulation import COUNTLESS, Metapopulation
from spatial_epi.prediction.forecasting import WEEK, recent_weeks
from spatial_epi.prediction.prediction import Prediction, by_date_and_place

_NO_POPULATION = "With no [population] the susceptible never run short, and a large wave is forecast to go on too long."


@dataclass(frozen=True, eq=False)
class DefaultForecast:
    """The built-in `ForecastMethod`, for the tables "cases", "deaths" or both. It also estimates Rt.

    On a `MeshDomain` the regions inform and infect one another if they are `coupled`; otherwise each is fitted alone.
    """

    weeks: int = 4
    draws: int = 500
    coupled: bool = True
    assumptions: Assumptions = field(default_factory=Assumptions)
    _forecasters: dict[Domain, tuple[Forecaster, Forecaster]] = field(default_factory=dict, init=False, repr=False)

    def __call__(self, observations: Observations, date: Date | None = None, seed: int = 0) -> Prediction:
        domain = observations.domain
        counts = {name: observations.reported(name) for name in target_names(observations.names)}
        of_regions, of_whole = self.prepare(domain)
        forecast = of_regions(counts, date, seed)
        places = self._places(domain, of_regions)
        parts = [_summed(forecast, each) for each in places]
        if of_regions.ground.centres is None and len(domain.ids) > 1:
            # Regions that were fitted alone rise and fall independently, so the sum of their draws would be too sure.
            sums = {name: table.until(forecast.date).grouped({TOTAL: domain.ids}) for name, table in counts.items()}
            parts[0] = _summed(of_whole(sums, forecast.date, seed), Places.whole())
        return _prediction(domain, forecast, counts, places, parts)

    def prepare(self, domain: Domain) -> tuple[Forecaster, Forecaster]:
        """The forecasters of a domain's regions and of their sum. They are made once, with any mesh that they need."""
        if domain not in self._forecasters:
            patches = self._patches(domain)
            everyone = Metapopulation.apart(min(patches.population.sum(), COUNTLESS))
            forecaster = Forecaster(patches, self.assumptions, self.weeks, self.draws)
            self._forecasters[domain] = forecaster, replace(forecaster, ground=everyone)
        return self._forecasters[domain]

    def _patches(self, domain: Domain) -> Metapopulation:
        if domain.population is None and domain.boundaries is None:
            domain.notes.append(Note(_NO_POPULATION, warning=True))
            return Metapopulation.apart(np.full(len(domain.ids), np.nan))
        if self.coupled and isinstance(domain, MeshDomain) and len(domain.ids) > 1:
            return Metapopulation.on_map(domain.people, domain.space, domain.transfer.spreading)
        return Metapopulation.apart(domain.people)

    def _places(self, domain: Domain, forecaster: Forecaster) -> list[Places]:
        if forecaster.ground.centres is not None:
            return [domain.places(level) for level in domain.levels]
        if domain.boundaries is None and len(domain.ids) == 1:
            return [domain.places(TOTAL)]
        return [domain.places(TOTAL), domain.places("region")]


def target_names(tables: list[str]) -> list[str]:
    """Those of the tables that the default forecaster uses."""
    names = [name for name in TARGETS if name in tables]
    if not names:
        others = f" It has {listed(tables)}; any count of new illness may be given as cases." if tables else ""
        raise InputError(f"A forecast needs the study to have [data.cases], [data.deaths] or both.{others}")
    return names


def _summed(forecast: Forecast, places: Places) -> dict[str, Array]:
    """Draws (draws, dates, places) of each target, and under "" of Rt, which is weighted by the infectious."""

    def summed(draws: Array) -> Array:
        by_place = places.members @ draws.swapaxes(0, 1).reshape(draws.shape[1], -1)
        return by_place.reshape(len(places), len(draws), -1).transpose(1, 2, 0)

    rt = summed(forecast.reproduction * forecast.infectious) / summed(forecast.infectious)
    return {"": rt, **{name: summed(draws) for name, draws in forecast.draws.items()}}


def _prediction(
    domain: Domain,
    forecast: Forecast,
    counts: Mapping[str, Counts],
    places: list[Places],
    parts: list[dict[str, Array]],
) -> Prediction:
    def joined(name: str) -> Array:
        return np.concatenate([part.pop(name) for part in parts], axis=2)

    draws, observed = {}, {}
    for name, values in forecast.draws.items():
        if np.isfinite(values).any():
            ahead = forecast.reference_date + WEEK * np.arange(1, values.shape[2] + 1)
            draws[name] = by_date_and_place(joined(name), ahead, places, days=7, fitted_level=places[-1].level)
            observed[name] = recent_weeks(counts[name], places, ahead)
    steps = forecast.date - WEEK * np.arange(forecast.reproduction.shape[2])[::-1]
    rt = by_date_and_place(joined(""), steps, places)
    return Prediction(domain, forecast.date, draws, observed, rt=rt, notes=forecast.notes)
