"""The default forecaster as a `ForecastMethod`: from observations to a prediction for every place."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from spatial_epi.arrays import Array
from spatial_epi.data.counts import Counts
from spatial_epi.data.messages import listed
from spatial_epi.data.periods import MONTH, Period
from spatial_epi.data.weeks import forecast_period
from spatial_epi.errors import InputError, Note
from spatial_epi.experiment.calendar import Date, as_date
from spatial_epi.experiment.domain import TOTAL, Domain, Places
from spatial_epi.experiment.mesh_domain import MeshDomain
from spatial_epi.experiment.network_domain import NetworkDomain
from spatial_epi.experiment.observations import Observations, Preprocessing
from spatial_epi.methods.forecast.assumptions import Assumptions
from spatial_epi.methods.forecast.forecaster import TARGETS, Forecast, Forecaster
from spatial_epi.methods.forecast.metapopulation import COUNTLESS, Metapopulation
from spatial_epi.prediction.forecasting import check_sizes, recent_weeks
from spatial_epi.prediction.prediction import Prediction, by_date_and_place

NO_NETWORK = 'The default forecaster cannot use a [network], and fits each region alone. forecast.method = "model" can.'
_REPAIRS = ("falls", "backlogs", "average_days", "average_repeats", "filter_order")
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

    def __post_init__(self) -> None:
        check_sizes(weeks=self.weeks, draws=self.draws)

    def __call__(self, observations: Observations, date: Date | None = None, seed: int = 0) -> Prediction:
        domain = observations.domain
        counts = {name: observations.by_region(name) for name in target_names(observations.names)}
        of_regions, of_whole = self.prepare(observations)
        ends = {name: observations.last_usable(name, date) for name in counts}
        usable = {name: table.until(max(ends[name], table.dates[0])) for name, table in counts.items()}
        if date is None and any(len(usable[name].dates) < len(counts[name].dates) for name in counts):
            date = max(table.dates[-1] for table in counts.values())
        forecast = of_regions(usable, None if date is None else as_date(date), seed)
        places = self._places(domain, of_regions)
        parts = [_Summed.of(forecast, each) for each in places]
        if not of_regions.ground.coupled and len(domain.ids) > 1:
            # Regions that were fitted alone rise and fall independently, so the sum of their draws would be too sure.
            sums = {name: places[0].added_up(table.until(forecast.date)) for name, table in usable.items()}
            parts[0] = _Summed.of(of_whole(sums, forecast.date, seed), Places.whole())
        prediction = _prediction(domain, forecast, counts, places, parts)
        return replace(prediction, notes=(*observations.all_notes, *forecast.notes))

    def prepare(self, observations: Observations) -> tuple[Forecaster, Forecaster]:
        """The forecasters of a domain's regions and of their sum. They are made once, with any mesh that they need."""
        domain = observations.domain
        if domain not in self._forecasters:
            domain.notes.extend(Note(text, warning=True) for text in _ignored(observations))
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
        if forecaster.ground.coupled:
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


def _ignored(observations: Observations) -> Iterator[str]:
    if isinstance(observations.domain, NetworkDomain):
        yield NO_NETWORK
    for name in target_names(observations.names):
        settings, usual = vars(observations.settings(name)), vars(Preprocessing())
        changed = [key for key in _REPAIRS if settings[key] != usual[key]]
        if changed:
            yield f"{name}: A forecast deals with falls and backlogs itself, and does not use {listed(changed)}."


class _Summed(NamedTuple):
    """Draws (draws, dates, places) of each target's `counts`, and of `rt`, which is weighted by the infectious."""

    counts: dict[str, Array]
    rt: Array

    @classmethod
    def of(cls, forecast: Forecast, places: Places) -> _Summed:
        def summed(draws: Array) -> Array:
            by_place = places.members @ draws.swapaxes(0, 1).reshape(draws.shape[1], -1)
            return by_place.reshape(len(places), len(draws), -1).transpose(1, 2, 0)

        rt = summed(forecast.reproduction * forecast.infectious) / summed(forecast.infectious)
        return cls({name: summed(draws) for name, draws in forecast.draws.items()}, rt)


def _prediction(
    domain: Domain, forecast: Forecast, counts: Mapping[str, Counts], places: list[Places], parts: list[_Summed]
) -> Prediction:
    draws, observed = {}, {}
    monthly = forecast_period(counts.values()) == MONTH
    period = MONTH if monthly else Period.of(np.array([forecast.reference_date]))
    for name, values in forecast.draws.items():
        if np.isfinite(values).any():
            ahead = period.ends(forecast.reference_date, np.arange(1, values.shape[2] + 1))
            joined = np.dstack([part.counts.pop(name) for part in parts])
            draws[name] = by_date_and_place(
                joined, ahead, places, days=round(period.days), fitted_level=places[-1].level
            )
            observed[name] = recent_weeks(counts[name], places, period, ahead)
    past = period.ends(forecast.reference_date, -np.arange(forecast.reproduction.shape[2])[::-1])
    steps = past + (forecast.date - forecast.reference_date)
    rt = by_date_and_place(np.dstack([part.rt for part in parts]), steps, places)
    return Prediction(domain, forecast.date, draws, observed, rt=rt, drifts=True)
