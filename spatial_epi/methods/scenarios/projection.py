"""Named plans, projected from the same draws and the same random numbers."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from spatial_epi.arrays import Array, Named
from spatial_epi.engines.forward import SEED, team_size
from spatial_epi.errors import InputError, Note, located, suggest
from spatial_epi.experiment.calendar import Date, as_date
from spatial_epi.experiment.calibration import Fit
from spatial_epi.experiment.domain import Domain
from spatial_epi.experiment.experiment import Experiment
from spatial_epi.inference.priors import JointPrior
from spatial_epi.inference.workspace import Seed, Workspace
from spatial_epi.methods.scenarios.plans import Plan
from spatial_epi.models.amendments import is_running_total
from spatial_epi.notebook import ShownAsReport
from spatial_epi.prediction.forecasting import check_sizes
from spatial_epi.prediction.quantiles import Quantiles
from spatial_epi.prediction.trajectories import solve_in_parts

UNCHANGED = "unchanged"
_ROWS_AT_ONCE = 64


@dataclass(frozen=True, eq=False)
class Outcome:
    """One observable under one scenario, in the places of one level, on the last day.

    `averted` is the baseline less this scenario, draw by draw; `chance_averted` (places,) is how often that is above 0.
    """

    scenario: str
    total: Quantiles
    averted: Quantiles
    chance_averted: Array


@dataclass(frozen=True, eq=False)
class Scenarios(ShownAsReport):
    """The `outcomes` of each scenario, and by observable and scenario the whole area's `incidence` over time.

    `fitted_until` is None if the `draws` were from the priors.
    """

    domain: Domain
    until: np.datetime64
    fitted_until: np.datetime64 | None
    baseline: str
    draws: int
    failed_solves: int
    outcomes: list[Outcome]
    incidence: dict[str, dict[str, Quantiles]]
    notes: list[Note]


def project_scenarios(
    source: Fit | Experiment,
    plans: Mapping[str, Plan],
    until: Date,
    *,
    baseline: str = UNCHANGED,
    observables: Sequence[str] | None = None,
    draws: int = 400,
    seed: Seed = 0,
) -> Scenarios:
    """Run `draws` of a fit's posterior, or of an experiment's priors, as they are ("unchanged") and under each plan.

    What a plan averts of the `observables`, by default every running total, is counted against the `baseline`.
    """
    workspace, until = Workspace.of(seed, "scenarios"), as_date(until)
    fit, experiment = (source, source.experiment) if isinstance(source, Fit) else (None, source)
    check_sizes(draws=draws)
    _check(experiment, plans, baseline, until, fit)
    generator = workspace.generator()
    experiment, points = fit.carried_on(until, draws, generator) if fit else (replace(experiment, through=until), None)
    names, days = _observables(experiment, observables), np.arange(experiment.calendar.day(until) + 1)
    experiments = {UNCHANGED: experiment}
    for name, plan in plans.items():
        with located(f"scenarios.plans.{name}"):
            experiments[name] = plan.applied_to(experiment)
    values = _draws(experiment, points, draws, generator)

    runs = {}
    for name, changed in experiments.items():
        effects = _effects(changed, values, workspace)
        runs[name] = _project(changed, values | effects, days, names)
    solved = np.all([np.isfinite(each).all(axis=1) for run in runs.values() for each in run.values()], axis=0)
    if not solved.any():
        raise InputError(f"No draw can be solved up to {until} in every scenario. Check the effects and the date.")
    courses, ends = {}, {}
    for scenario, run in runs.items():
        courses[scenario] = {name: each[solved, : len(days)] for name, each in run.items()}
        ends[scenario] = {name: each[solved, len(days) :] for name, each in run.items()}

    notes = [*experiment.observations.all_notes, *_date_notes(experiment, plans, until, fit)]
    failed = int((~solved).sum())
    if failed:
        text = f"{failed} of {len(solved)} draws could not be solved in every scenario, and are left out of all."
        notes.append(Note(text, warning=True))
    dates = experiment.calendar.dates(days)
    incidence = {name: {each: _incidence(name, dates, courses[each][name]) for each in runs} for name in names}
    outcomes = list(_outcomes(ends, baseline, experiment.domain, until))
    fitted_until = fit.until if fit else None
    return Scenarios(
        experiment.domain, until, fitted_until, baseline, int(solved.sum()), failed, outcomes, incidence, notes
    )


def _check(
    experiment: Experiment, plans: Mapping[str, Plan], baseline: str, until: np.datetime64, fit: Fit | None
) -> None:
    names, calendar = [UNCHANGED, *plans], experiment.calendar
    if not all(isinstance(plan, Plan) for plan in plans.values()):
        raise InputError('Each scenario is a `Plan`, as in Plan({"closure": intervention}).')
    if UNCHANGED in plans:
        raise InputError(f"scenarios.plans: {UNCHANGED!r} is the study as it was fitted. Give the plan another name.")
    if baseline not in names:
        raise InputError(f"scenarios.baseline: there is no plan {baseline!r}. {suggest(baseline, names)}")
    now = fit.until if fit else calendar.first
    if calendar.day(until) < max(1, calendar.day(now)):
        raise InputError(f"scenarios.until ({until}) must come after {now}.")


def _date_notes(
    experiment: Experiment, plans: Mapping[str, Plan], until: np.datetime64, fit: Fit | None
) -> Iterator[Note]:
    """Of plans that rewrite the past, or come too late."""
    calendar = experiment.calendar
    for name, plan in plans.items():
        first = plan.first_day(calendar)
        if fit and first < calendar.day(fit.until):
            text = f"The scenario {name!r} changes days that were fitted, so it tells what might have been."
            yield Note(text, warning=True)
        if first >= calendar.day(until):
            yield Note(f"The scenario {name!r} begins on or after {until}, the last day projected.", warning=True)


def _observables(experiment: Experiment, asked: Sequence[str] | None) -> list[str]:
    model, known = experiment.full_model, [*experiment.observables, *experiment.model.states]
    for name in asked or ():
        if name not in known:
            raise InputError(f"scenarios.observables: the model has no {name!r}. {suggest(name, known)}")
    totals = [name for name in experiment.observables if name in experiment.reporting or is_running_total(model, name)]
    fitted = [
        each.observable for each in experiment.observation_models.values() if each.is_new(experiment.observations)
    ]
    chosen = asked or [*totals, *fitted]
    if not chosen:
        raise InputError("[scenarios]: no observable is a running total. Tally a flow, and name it in `observables`.")
    return list(dict.fromkeys(chosen))


def _draws(
    experiment: Experiment, points: Array | None, count: int, generator: np.random.Generator
) -> dict[str, Array]:
    """Every parameter that has a prior, and the seeds of a stochastic engine."""
    problem = experiment.prior_problem(experiment.simulation([0.0]))
    if points is None:
        points = generator.standard_normal((count if problem.size or problem.noisy else 1, problem.size))
    values = problem.values(points, generator)
    return {SEED: np.zeros(len(points), int)} | {name: values[name] for name in values if name not in experiment.fixed}


def _effects(experiment: Experiment, known: Named, workspace: Workspace) -> dict[str, Array]:
    """Draws of a plan's own effects. They follow from their names, so plans that share one share its luck."""
    effects: dict[str, Array] = {}
    for name, prior in experiment.priors.items():
        if name not in known:
            normal = workspace.generator(name).standard_normal((len(known[SEED]), prior.size))
            effects |= JointPrior({name: prior}).values(normal)
    return effects


def _project(experiment: Experiment, draws: Named, days: Array, observables: Sequence[str]) -> dict[str, Array]:
    """By observable (draws, days + places): the whole area on each day, then every place on the last."""
    forward = experiment.forward(experiment.simulation(days, experiment.domain.levels, observables))
    fixed = {name: np.broadcast_to(each, (len(draws[SEED]), *each.shape)) for name, each in experiment.fixed.items()}

    def kept(batch: Named) -> dict[str, Array]:
        outputs = {name: _with_effects(experiment, name, totals, batch) for name, totals in forward(batch).items()}
        return {name: np.hstack([output[:, :, 0], output[:, -1]]) for name, output in outputs.items()}

    found = solve_in_parts(kept, {**draws, **fixed}, _ROWS_AT_ONCE, "Running a scenario", team_size(forward))
    return {name: found[name] for name in observables}


def _with_effects(experiment: Experiment, name: str, totals: Array, values: Named) -> Array:
    """Daily running totals (draws, days, places) as they would be counted, if a likelihood has effects on them."""
    models = [each for each in experiment.observation_models.values() if each.observable == name and each.effects]
    if not models or not models[0].is_new(experiment.observations):
        return totals
    domain, model, new = experiment.domain, models[0], np.diff(totals, axis=1)
    slices, middays = domain.slices(domain.levels), np.arange(new.shape[1]) + 0.5
    finest = new[..., slices[domain.levels[-1]]] * experiment.effect(model, domain.levels[-1], middays, values)
    members = sparse.vstack([domain.places(level).members for level in domain.levels], format="csr")
    counted = (members @ finest.reshape(-1, finest.shape[2]).T).T.reshape(new.shape)
    return np.concatenate([totals[:, :1], counted], axis=1).cumsum(axis=1)


def _outcomes(ends: Mapping[str, Named], baseline: str, domain: Domain, until: np.datetime64) -> Iterator[Outcome]:
    dates = np.array([until])
    for scenario, totals in ends.items():
        for name, total in totals.items():
            averted = ends[baseline][name] - total
            for level, columns in domain.slices(domain.levels).items():
                places = domain.places(level)
                yield Outcome(
                    scenario,
                    Quantiles.of(name, dates, total[:, None, columns], places=places),
                    Quantiles.of(name, dates, averted[:, None, columns], places=places),
                    np.mean(averted[:, columns] > 0, axis=0),
                )


def _incidence(name: str, dates: Array, totals: Array) -> Quantiles:
    """By week if the projection is longer than four, and else by day."""
    lag = 7 if len(dates) > 28 else 1
    return Quantiles.of(name, dates[lag:], totals[:, lag:] - totals[:, :-lag], days=lag)
