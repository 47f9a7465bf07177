"""The default forecaster as a `ForecastMethod`: from observations to a prediction for every place."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace

import numpy as np
import xarray as xr
from scipy import sparse

from spatial_epi.arrays import DAY, Array
from spatial_epi.data.counts import Counts
from spatial_epi.data.periods import MONTH, Period
from spatial_epi.data.weeks import forecast_period
from spatial_epi.errors import InputError, Note
from spatial_epi.experiment.calendar import Date, as_date
from spatial_epi.experiment.domain import TOTAL, Domain, Places
from spatial_epi.experiment.mesh_domain import MeshDomain
from spatial_epi.experiment.network_domain import NetworkDomain
from spatial_epi.experiment.observations import Observations
from spatial_epi.methods.forecast.assumptions import Assumptions
from spatial_epi.methods.forecast.forecaster import Forecast, Forecaster, so_far
from spatial_epi.methods.forecast.metapopulation import Metapopulation
from spatial_epi.methods.forecast.partner import Partner, combined, usual_weight
from spatial_epi.methods.forecast.series import Series
from spatial_epi.methods.forecast.tables import Target, table_notes, target_names
from spatial_epi.prediction.forecasting import check_sizes, recent_weeks
from spatial_epi.prediction.prediction import Prediction, by_date_and_place, by_day_and_node, dates_of

NO_NETWORK = 'The default forecaster cannot use a [network], and leaves it out. forecast.method = "model" can.'
_DRAWS_AT_ONCE = 50  # a nation's draws are too large to copy whole
_LEAD_DAYS = 7
"""A table that lags the earliest by more than this is half as much the partner's: the model has its leading sign."""


@dataclass(frozen=True, eq=False)
class DefaultForecast:
    """The built-in `ForecastMethod`, for any tables of new counts or proportions, or those named in `tables`.

    It also estimates Rt. Regions that are `coupled` inform one another, and on a `MeshDomain` they infect one another
    too. `partner` is the weight, from 0 to 1, of boosted trees that learn from the tables' past and from any related
    `histories`; by default it grows with the length of those.
    """

    weeks: int = 4
    draws: int = 500
    coupled: bool = True
    assumptions: Assumptions = field(default_factory=Assumptions)
    _: KW_ONLY
    tables: Sequence[str] | None = None
    histories: Sequence[Counts] = ()
    partner: float | None = None
    _forecasters: dict[Domain, Forecaster] = field(default_factory=dict, init=False, repr=False)

    def __post_init__(self) -> None:
        check_sizes(weeks=self.weeks, draws=self.draws)
        if self.partner is not None and not 0 <= self.partner <= 1:
            raise InputError(f"The partner's weight is {self.partner}. Give one from 0 to 1.")

    def __call__(self, observations: Observations, date: Date | None = None, seed: int = 0) -> Prediction:
        domain, forecaster = observations.domain, self.prepare(observations)
        tables = {name: observations.by_region(name) for name in target_names(observations, self.tables)}
        ends = {name: observations.last_usable(name, date) for name in tables}
        targets = {name: Target.of(tables[name], forecaster.ground.population, ends[name]) for name in tables}
        usable = {name: each.counts.until(max(ends[name], each.counts.dates[0])) for name, each in targets.items()}
        if date is None and any(len(usable[name].dates) < len(tables[name].dates) for name in tables):
            date = max(table.dates[-1] for table in tables.values())
        forecast = forecaster(usable, None if date is None else as_date(date), seed)
        period = MONTH if forecast_period(tables.values()) == MONTH else Period.of(np.array([forecast.reference_date]))
        forecast = self._with_partner(forecast, usable, period, seed)
        prediction = _prediction(domain, forecast, targets, period)
        densities = _densities(domain, forecaster.ground, forecast, period)
        return replace(prediction, densities=densities, notes=(*observations.all_notes, *forecast.notes))

    def prepare(self, observations: Observations) -> Forecaster:
        """The forecaster of a domain's regions. It is made once, with any mesh that it needs."""
        domain = observations.domain
        if domain not in self._forecasters:
            domain.notes.extend(table_notes(observations, target_names(observations, self.tables), self.assumptions))
            if isinstance(domain, NetworkDomain):
                domain.notes.append(Note(NO_NETWORK, warning=True))
            names = dict(zip(domain.ids, domain.boundaries.names, strict=True)) if domain.boundaries else {}
            patches = self._patches(domain)
            self._forecasters[domain] = Forecaster(patches, self.assumptions, self.weeks, self.draws, names=names)
        return self._forecasters[domain]

    def _patches(self, domain: Domain) -> Metapopulation:
        unknown = domain.population is None and domain.boundaries is None
        people = np.full(len(domain.ids), np.nan) if unknown else domain.people
        if self.coupled and isinstance(domain, MeshDomain) and len(domain.ids) > 1:
            return Metapopulation.on_map(people, domain.space, domain.transfer.spreading)
        return Metapopulation.together(people) if self.coupled else Metapopulation.apart(people)

    def _with_partner(self, forecast: Forecast, tables: Mapping[str, Counts], period: Period, seed: int) -> Forecast:
        draws, notes, signals = dict(forecast.draws), list(forecast.notes), self.assumptions.signals(tables)
        ahead = period.ends(forecast.reference_date, 1 + np.arange(self.weeks))
        histories = [
            _history(each, period, forecast.date) for each in self.histories if each.dates[0] + 7 * DAY <= forecast.date
        ]
        generator, earliest = np.random.default_rng([seed, 1]), next(iter(signals.values())).lag_days
        for name, signal in signals.items():
            series = Series.of(tables[name].reported().until(forecast.date), by_week=period != MONTH)
            weight = self.partner
            if weight is None:
                weight = usual_weight(series, histories) / (2 if signal.lag_days > earliest + _LEAD_DAYS else 1)
            if not weight:
                continue
            steps = (ahead - series.ends[-1]) / DAY / period.days
            steps = steps.round() if period == MONTH else steps
            partner = Partner(series, histories, int(np.ceil(steps[-1])))
            if not partner.trained:
                notes.append(Note(f"{name}: There are too few counts to train the statistical partner.", warning=True))
                continue
            draws[name] = combined(draws[name], partner, steps, weight, generator)
            reported = np.nan_to_num(so_far(tables[name], forecast.reference_date, forecast.date))
            draws[name][..., 0] = np.maximum(draws[name][..., 0], reported)
            notes.append(Note(f"{name}: The statistical partner has a weight of {weight:.0%}."))
        if histories and all(draws[name] is forecast.draws[name] for name in draws):
            notes.append(Note("The histories have no effect, as the statistical partner has no weight.", warning=True))
        return replace(forecast, draws=draws, notes=tuple(notes))


def _history(counts: Counts, period: Period, date: np.datetime64) -> Series:
    if (counts.period == MONTH) != (period == MONTH):
        raise InputError(f"{counts.source}: is by {counts.period.name}, and cannot teach a forecast by {period.name}.")
    return Series.of(replace(counts, kind="new") if counts.kind == "level" else counts).until(date)


def _prediction(domain: Domain, forecast: Forecast, targets: Mapping[str, Target], period: Period) -> Prediction:
    """Each larger place's draws are the sums of its regions'. Its Rt is theirs, weighted by the infectious."""
    alone = domain.boundaries is None and len(domain.ids) == 1
    places = [domain.places(level) for level in ((TOTAL,) if alone else domain.levels)]
    draws, observed, fitted = {}, {}, {}
    rt = _summed(forecast.reproduction * forecast.infectious, places)
    rt /= _summed(np.where(np.isnan(forecast.reproduction), np.nan, forecast.infectious), places)

    def labelled(values: Array, first: int) -> xr.DataArray:
        ends = period.ends(forecast.reference_date, first + np.arange(values.shape[2]))
        sums = _summed(values, places)
        return by_date_and_place(sums, ends, places, days=round(period.days), fitted_level=places[-1].level)

    for name, target in targets.items():
        values, past = forecast.draws[name], forecast.fitted[name]
        if np.isfinite(values).any():
            draws[name], fitted[name] = labelled(values, 1), labelled(past, 1 - past.shape[2])
            observed[name] = recent_weeks(target.counts, places, period, dates_of(draws[name]))
            if target.denominators is not None:
                out_of = _summed(np.where(np.isnan(values[:1, :, :1]), np.nan, target.denominators[:, None]), places)
                for part in (draws, observed, fitted):
                    part[name] = _proportion(part[name], out_of[0, 0])
    prediction = Prediction(domain, forecast.date, draws, observed, fitted=fitted, discounted=forecast.discounted)
    return replace(prediction, rt=by_date_and_place(rt, _steps(forecast, period, rt.shape[1]), places), drifts=True)


def _steps(forecast: Forecast, period: Period, count: int) -> Array:
    """The dates of the model's first few weekly steps."""
    later = np.arange(count) + 1 - forecast.reproduction.shape[2]
    return period.ends(forecast.reference_date, later) + (forecast.date - forecast.reference_date)


def _densities(domain: Domain, patches: Metapopulation, forecast: Forecast, period: Period) -> xr.Dataset | None:
    if forecast.by_node is None or patches.vertex is None:
        return None
    people = np.array([np.bincount(patches.vertex, step, domain.space.size) for step in forecast.by_node])
    return by_day_and_node({"i": people / domain.space.weights}, _steps(forecast, period, len(people)), ["i"])


def _summed(draws: Array, places: Sequence[Places]) -> Array:
    """(draws, regions, dates) -> (draws, dates, places). A region with no forecast adds nothing to a larger place."""
    members = sparse.vstack([each.members for each in places], format="csr")
    sums = np.empty((members.shape[0], len(draws), draws.shape[2]))
    for first in range(0, len(draws), _DRAWS_AT_ONCE):
        part = np.nan_to_num(draws[first : first + _DRAWS_AT_ONCE]).swapaxes(0, 1)
        sums[:, first : first + _DRAWS_AT_ONCE] = (members @ part.reshape(len(part), -1)).reshape(-1, *part.shape[1:])
    sums[members @ np.isfinite(draws[0, :, 0]) == 0] = np.nan
    return sums.transpose(1, 2, 0)


def _proportion(counts: xr.DataArray, denominators: Array) -> xr.DataArray:
    return counts.copy(data=np.minimum(counts.values / denominators, 1)).assign_attrs(proportion=1)
