"""What a forecast method is, and the one that refits a user's own model."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from spatial_epi.arrays import DAY, Array
from spatial_epi.data.counts import Counts
from spatial_epi.data.periods import MONTH, Period
from spatial_epi.data.weeks import by_period, forecast_period
from spatial_epi.errors import InputError, Note
from spatial_epi.experiment.calendar import Date, as_date
from spatial_epi.experiment.calibration import Fit, calibrate
from spatial_epi.experiment.domain import LEVELS, Places
from spatial_epi.experiment.experiment import Experiment
from spatial_epi.experiment.observation_model import ObservationModel
from spatial_epi.experiment.observations import Observations
from spatial_epi.inference.noise import Poisson
from spatial_epi.inference.samplers.base import Sampler
from spatial_epi.inference.workspace import Seed, Workspace
from spatial_epi.prediction.prediction import Prediction, by_date_and_place
from spatial_epi.prediction.reproduction import PERIODS_SHOWN, recent_rt
from spatial_epi.prediction.trajectories import Trajectories

_ONLY_POISSON = (
    "running totals were fitted, and their noise says nothing of one week's count. The weeks have Poisson noise alone, "
    'so their intervals are likely too narrow. Fit counts = "new" instead.'
)


class ForecastMethod(Protocol):
    """Any function of this form: from the observations up to a date, to new counts in each of the weeks that follow.

    Each observable has the name of the table that it forecasts. `weekly_prediction` makes the result from arrays.
    Monthly tables are forecast by month, and `weeks` then means months.
    """

    def __call__(self, observations: Observations, date: np.datetime64, seed: int, /) -> Prediction: ...


@dataclass(frozen=True, eq=False)
class ModelForecast:
    """The `ForecastMethod` that calibrates an `experiment` to the data up to each date, and runs it `weeks` ahead.

    Its intervals are honest only if the experiment has `drift`. With `window_weeks`, each fit starts so long before its
    date, and not on the experiment's own first day.
    """

    experiment: Experiment
    sampler: Sampler | None = None
    weeks: int = 4
    draws: int = 500
    warm_start: bool | None = None
    window_weeks: int | None = None

    def __post_init__(self) -> None:
        check_sizes(weeks=self.weeks, draws=self.draws, window_weeks=self.window_weeks or 1)

    def __call__(self, observations: Observations, date: Date | None = None, seed: Seed = 0) -> Prediction:
        workspace = Workspace.of(seed, "forecast")
        fit = self.fit(observations, date, workspace)
        prediction = self.from_fit(fit, workspace)
        doubts = (Note(text, warning=True) for text in fit.posterior.warnings)
        return replace(prediction, notes=(*doubts, *prediction.notes))

    def fit(self, observations: Observations, date: Date | None = None, seed: Seed = 0) -> Fit:
        """The calibration that a forecast from this date rests on."""
        start = window_start(observations, date, self.window_weeks) if self.window_weeks else self.experiment.start
        experiment = replace(self.experiment, observations=observations, start=start, until=date)
        _weekly_targets(experiment)  # refuses before the slow part
        return calibrate(
            experiment, date, self.sampler, warm_start=self.warm_start, seed=Workspace.of(seed, "forecast")
        )

    def from_fit(self, fit: Fit, seed: Seed = 0) -> Prediction:
        """The forecast of a fit that has been made already."""
        experiment, generator = fit.experiment, Workspace.of(seed, "forecast").generator()
        domain, observations, targets = experiment.domain, experiment.observations, _weekly_targets(experiment)
        known = {name: observations.raw(name).until(fit.until) for name in targets}
        period = forecast_period(known.values())
        reference = period.end(fit.until)
        if reference < experiment.calendar.first:
            raise InputError(
                f"The first {period.name} to forecast would begin on {reference}, before the start. Fit longer."
            )
        ends = period.ends(reference, np.arange(self.weeks + 1))
        experiment, points = fit.carried_on(ends[-1], self.draws, generator)
        trajectories = Trajectories.run(experiment, points, ends[-1], domain.levels, generator)
        places = [domain.places(level) for level in domain.levels]
        observed, models, notes = {}, dict(targets), [*trajectories.notes, *stale_notes(known, fit.until)]
        for name, model in targets.items():
            if model.counts == "cumulative":
                models[name] = replace(model, counts="new", period=7, noise=Poisson())
                notes.append(Note(f"{name}: {_ONLY_POISSON}", warning=True))
            if observations.levels(name) == domain.levels and not observations.settings(name).shared_by:
                observed[name] = recent_weeks(observations.by_region(name), places, period, ends[1:])

        def counts(dates: Array) -> dict[str, xr.DataArray]:
            drawn = {name: _weekly_counts(trajectories, model, dates, generator) for name, model in models.items()}
            return {name: each.assign_attrs(days=round(period.days)) for name, each in drawn.items()}

        past = period.ends(reference, np.arange(-PERIODS_SHOWN, 1))
        past = past[past >= experiment.calendar.first]
        return Prediction(
            domain,
            fit.until,
            counts(ends),
            observed,
            rt=recent_rt(experiment, points, fit.until, period, generator),
            fitted=counts(past) if len(past) > 1 else {},
            densities=trajectories.typical_densities(generator) if domain.mesh else None,
            failed_solves=trajectories.failed_solves,
            drifts=experiment.drift,
            notes=tuple(notes),
        )


def window_start(observations: Observations, date: Date | None, periods: int) -> np.datetime64:
    """So many weeks or months before a date, by default the last; fewer if the tables had no count by then."""
    tables = [observations.raw(name) for name in observations.names]
    if not tables:
        raise InputError("A forecast needs a table of counts. Add a [data.NAME].")
    last = max(table.dates[-1] for table in tables) if date is None else as_date(date)
    period = MONTH if forecast_period(tables) == MONTH else Period.of(np.array([last]))
    starts = period.ends(last, np.arange(-periods, 0))
    begun = max(table.dates[0] for table in tables if table.dates[0] <= max(last, tables[0].dates[0]))
    if starts[-1] < begun:
        raise InputError(f"The counts begin on {begun}, under a {period.name} before {last}. Choose a later date.")
    return starts[starts >= begun][0]


def weekly_prediction(observations: Observations, date: Date, draws: Mapping[str, ArrayLike]) -> Prediction:
    """What a `ForecastMethod` returns, from each table's `draws` (draws, weeks, regions) in the weeks after a date.

    The regions are in the domain's order. The first week is the one that follows the last week's end up to the date.
    """
    date, domain = as_date(date), observations.domain
    tables = {name: observations.by_region(name) for name in draws}
    known = {name: table.until(date) for name, table in tables.items()}
    period = forecast_period(known.values())
    places, labelled, observed = [domain.places(domain.levels[-1])], {}, {}
    for name, given in draws.items():
        values = np.asarray(given, dtype=float)
        if values.ndim != 3 or values.shape[2] != len(domain.ids) or not values.size:
            raise InputError(f"The draws of {name} have shape {values.shape}, not (draws, weeks, {len(domain.ids)}).")
        ahead = period.ends(date, np.arange(1, values.shape[1] + 1))
        labelled[name] = by_date_and_place(values, ahead, places, days=round(period.days), fitted_level=places[0].level)
        observed[name] = recent_weeks(tables[name], places, period, ahead)
    return Prediction(domain, date, labelled, observed, notes=(*observations.all_notes, *stale_notes(known, date)))


def recent_weeks(
    counts: Counts, places: Sequence[Places], period: Period, ahead: Array, before: int = PERIODS_SHOWN
) -> xr.DataArray:
    """The new counts of the periods that end on the dates `ahead`, and of some `before`. `counts` are by region."""
    parts = []
    for each in places:
        dates, new = by_period(each.added_up(counts), ahead[-1], before + len(ahead))
        parts.append(new.T)
    return by_date_and_place(np.hstack(parts), dates, places, days=round(period.days))


def stale_notes(known: Mapping[str, Counts], date: np.datetime64) -> list[Note]:
    return [
        Note(f"The {name} end on {table.dates[-1]}, a week or more before the forecast of {date}.", warning=True)
        for name, table in known.items()
        if table.dates[-1] <= (MONTH.end(date, -1) if table.period == MONTH else date - 7 * DAY)
    ]


def check_sizes(**sizes: int) -> None:
    for name, size in sizes.items():
        if size < 1:
            raise InputError(f"A forecast needs at least one of {name}, not {size}.")


def _weekly_targets(experiment: Experiment) -> Mapping[str, ObservationModel]:
    """For each table that is fitted and is no census, its likelihood: of new counts if there is one, and the finest."""

    def preference(model: ObservationModel) -> tuple[bool, int]:
        return model.counts == "new", LEVELS.index(model.level)

    models = sorted(experiment.observation_models.values(), key=preference)
    targets = {each.data: each for each in models if experiment.observations.raw(each.data).kind != "level"}
    if not targets:
        raise InputError(
            "A forecast is of weekly new counts, and the model is fitted to no table of new counts or running totals. "
            "Add a [data.NAME] whose name is an observable, or ask for a [prediction]."
        )
    return targets


def _weekly_counts(
    trajectories: Trajectories, model: ObservationModel, ends: Array, generator: np.random.Generator
) -> xr.DataArray:
    """Noise that was fitted to daily reports is drawn for each day and summed. Any other is drawn for the week."""
    experiment = trajectories.experiment
    fitted = model.dates(experiment.observations, experiment.calendar, ends[-1])
    if len(fitted) < 2 or fitted[1] - fitted[0] > DAY:
        return trajectories.new_counts(model, ends, generator)
    daily = trajectories.new_counts(model, np.arange(ends[0], ends[-1] + DAY), generator)
    sums = daily.values.reshape(len(daily), -1, 7, daily.shape[2]).sum(axis=2)
    return daily.isel(date=slice(6, None, 7)).copy(data=sums)
