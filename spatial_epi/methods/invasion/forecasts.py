"""The invasion model as a `ForecastMethod`: fit its routes, then draw whole cases, period by period."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from itertools import compress

import numpy as np
from scipy.special import softmax

from spatial_epi.arrays import DAY, Array
from spatial_epi.data.messages import listed
from spatial_epi.data.periods import MONTH
from spatial_epi.data.weeks import forecast_period
from spatial_epi.errors import InputError, Note
from spatial_epi.experiment.calendar import Calendar, Date, as_date
from spatial_epi.experiment.domain import Domain
from spatial_epi.experiment.network_domain import NetworkDomain
from spatial_epi.experiment.observations import Observations
from spatial_epi.experiment.parameters import Given, Parameter
from spatial_epi.experiment.travel import Travel
from spatial_epi.inference.distributions import Distribution
from spatial_epi.inference.laplace import laplace
from spatial_epi.inference.likelihood import Stream
from spatial_epi.inference.optimisation import lbfgs
from spatial_epi.inference.problem import Problem
from spatial_epi.inference.workspace import Seed, Workspace
from spatial_epi.methods.invasion.model import MOBILITY, NOISE, PRIORS, OneStepAhead, Step, rows_of
from spatial_epi.methods.invasion.record import Record
from spatial_epi.methods.invasion.routes import Routes
from spatial_epi.methods.invasion.trend import totals_ahead
from spatial_epi.prediction.forecasting import check_sizes, recent_weeks, stale_notes
from spatial_epi.prediction.prediction import Prediction, by_date_and_place

PROPOSALS, PARAMETER_SETS = 200, 50
WINDOW_WEEKS = 12
_EVERYONE = 1e10


@dataclass(frozen=True, eq=False)
class Invasion:
    """A fit and its `prediction`. `parameters` are draws of those that were inferred, and `medians` are of all.

    `rates` (periods, regions) are the cases per head that will give rise to others in each period ahead, on average.
    """

    model: OneStepAhead
    parameters: dict[str, Array]
    medians: dict[str, float]
    prediction: Prediction
    rates: Array


@dataclass(frozen=True, eq=False)
class InvasionForecast:
    """The `ForecastMethod` for an outbreak that is still reaching new places, from one `table` of counts by region.

    Cases spread by `diffusion`, on a `MeshDomain`, and by `travel`: a `Travel`, or if True the commuting of a
    network or the gravity law on any map. The diffusivity `mobility` (km² per day) and the strength and decay of
    travel are inferred unless they are numbers.
    """

    weeks: int = 4
    draws: int = 2000
    _: KW_ONLY
    table: str | None = None
    window_weeks: int = WINDOW_WEEKS
    diffusion: bool = True
    mobility: Given = MOBILITY
    travel: Travel | bool = True

    def __post_init__(self) -> None:
        check_sizes(weeks=self.weeks, draws=self.draws, window_weeks=self.window_weeks)
        Parameter.of(self.mobility).check_within(0, np.inf, "The mobility")

    def __call__(self, observations: Observations, date: Date | None = None, seed: Seed = 0) -> Prediction:
        return self.run(observations, date, seed).prediction

    def run(self, observations: Observations, date: Date | None = None, seed: Seed = 0) -> Invasion:
        """The forecast, with what it rests on."""
        name, domain = table_name(observations.names, self.table), observations.domain
        record = Record.of(observations, name, date, self.window_weeks)
        known = observations.raw(name) if date is None else observations.raw(name).until(date)
        date = known.dates[-1] if date is None else as_date(date)
        generator = Workspace.of(seed, "arrival").generator(str(date))
        problem = self._problem(domain, record)
        points, doubts = _posterior(problem, generator)
        model, values = problem.forward, problem.values(points)
        assert isinstance(model, OneStepAhead)

        period = forecast_period([known])
        ends = period.ends(period.end(date), np.arange(self.weeks + 1))
        steps = (ends - record.last) / DAY / period.days
        steps = steps.round() if period == MONTH else steps
        new, rates = _simulated(model, values, int(np.ceil(steps[-1])), self.draws, generator)
        by_region = np.diff(_totals_at(steps, new, record.totals_on(np.append(ends, record.last)), generator), axis=1)

        places = [domain.places(level) for level in domain.levels]
        sums = np.vstack([each.members @ by_region.reshape(-1, len(domain.ids)).T for each in places])
        sums = sums.T.reshape(self.draws, self.weeks, -1)
        draws = by_date_and_place(sums, ends[1:], places, days=round(period.days), fitted_level="region")
        observed = recent_weeks(observations.by_region(name), places, period, ends[1:])
        notes = (
            *observations.all_notes,
            *stale_notes({name: known}, date),
            *record.notes(),
            *_crowding(model),
            *doubts,
        )
        prediction = Prediction(domain, date, {name: draws}, {name: observed}, drifts=True, notes=notes)
        medians = {key: float(np.median(each)) for key, each in values.items()}
        return Invasion(model, {key: values[key] for key in problem.priors}, medians, prediction, rates)

    def _travel(self, domain: Domain) -> Travel | None:
        if not isinstance(self.travel, bool):
            return self.travel
        if self.travel and isinstance(domain, NetworkDomain):
            return Travel(movers=domain.commuters, strength=domain.time_away)
        return Travel() if self.travel and domain.boundaries else None

    def _problem(self, domain: Domain, record: Record) -> Problem:
        diffusion, travel = self.diffusion and domain.mesh is not None, self._travel(domain)
        trips = travel.trips(_as_nodes(domain), Calendar(record.ends[0]), record.last) if travel else None
        routes = Routes(domain, record.period.days, diffusion=diffusion, trips=trips)
        given = ({"mobility": self.mobility} if diffusion else {}) | (travel.parameters() if travel else {})
        priors, fixed = _split({**PRIORS, **given})
        model = OneStepAhead(routes, record, list(priors))
        time, place = np.nonzero(model.fitted)
        return Problem(model, priors, [Stream("new", record.new[time, place], time.astype(float), NOISE, place)], fixed)


def table_name(names: Sequence[str], name: str | None) -> str:
    """The one that is named, or else that of cases, or else the first."""
    if not names:
        raise InputError("An invasion needs a table of counts by region. Add a [data.NAME].")
    return name or ("cases" if "cases" in names else names[0])


def _as_nodes(domain: Domain) -> Domain:
    """The same regions, with no mesh to be made and no commuters."""
    return Domain(domain.regions, domain.people, raster=domain.raster, notes=domain.notes)


def _split(given: Mapping[str, Given]) -> tuple[dict[str, Distribution], dict[str, float]]:
    priors, fixed = {}, {}
    for name, each in given.items():
        parameter = Parameter.of(each)
        if parameter.number is not None:
            fixed[name] = parameter.number
        elif isinstance(parameter.value, Distribution) and not (parameter.time or parameter.space):
            priors[name] = parameter.value
        else:
            raise InputError(f"For an invasion, {name} must be a number or a prior, the same at all times and places.")
    return priors, fixed


def _posterior(problem: Problem, generator: np.random.Generator) -> tuple[Array, list[Note]]:
    """Draws from the Laplace approximation, resampled by truncated importance weights (Ionides 2008)."""
    if not len(problem.streams[0].data):
        text = "No period of counts follows the first cases yet, so the routes of spread are those of the priors."
        return generator.standard_normal((PROPOSALS, problem.size)), [Note(text, warning=True)]
    optimum = lbfgs(problem)
    normal = laplace(problem, optimum.point, generator)
    points = normal.sample(PROPOSALS, generator)
    log_ratios = problem.log_likelihood(points) - (points**2).sum(axis=1) / 2 - normal.log_density(points)
    weights = np.minimum(softmax(np.nan_to_num(log_ratios, nan=-np.inf)), PROPOSALS**-0.5)
    return generator.choice(points, PROPOSALS, p=weights / weights.sum()), []


def _is_crowded(model: OneStepAhead) -> Array:
    return model.record.so_far > model.routes.people / 2


def _crowding(model: OneStepAhead) -> list[Note]:
    named = listed(compress(model.record.counts.regions, _is_crowded(model)))
    text = f"The cases of {named} are over half of the population, so that sets no limit there. Check its unit."
    return [Note(text, warning=True)] if _is_crowded(model).any() else []


def _simulated(
    model: OneStepAhead, values: Mapping[str, Array], periods: int, draws: int, generator: np.random.Generator
) -> tuple[Array, Array]:
    """The new cases (draws, periods, regions) after the record, and the `rates` of an `Invasion`."""
    record, people = model.record, model.routes.people
    totals, new = totals_ahead(record, periods, draws, generator), np.zeros((draws, periods, len(people)))
    rates, room = np.zeros(new.shape[1:]), np.where(_is_crowded(model), _EVERYONE, people - record.so_far)
    for row, chosen in zip(rows_of(values), np.array_split(np.arange(draws), min(PARAMETER_SETS, draws)), strict=False):
        state, of_noise = model.follow(row)[1].repeated(len(chosen)), {name: np.array([row[name]]) for name in row}
        for ahead in range(periods):
            step = Step(model.routes, row, state, model.middle(record.periods + ahead))
            scale = totals[chosen, ahead, None] / step.relative.sum(axis=1, keepdims=True)
            spared = np.maximum(room - new[chosen].sum(axis=1), 0).astype(int)
            mean = np.minimum(scale * step.relative, room)
            new[chosen, ahead] = np.minimum(NOISE.sample(mean, of_noise, generator), spared)
            state = step.after(new[chosen, ahead], mean)
            rates[ahead] += (scale * step.rates).sum(axis=0) / draws
    return new, rates


def _totals_at(steps: Array, new: Array, reported: Array, generator: np.random.Generator) -> Array:
    """(draws, steps, regions): running totals so many periods after the record, whose cases fall evenly within each.

    `reported` has those that are known on the same days, and last that at the record's end.
    """
    totals = []
    for step, known in zip(steps, reported, strict=False):
        whole, part = int(step // 1), step % 1
        if step <= 0:
            totals.append(np.broadcast_to(known, new[:, 0].shape))
            continue
        begun = generator.binomial(new[:, whole].astype(np.int64), part) if part else 0
        totals.append(reported[-1] + new[:, :whole].sum(axis=1) + begun)
    return np.maximum.accumulate(np.stack(totals, axis=1), axis=1)
