"""Scenarios: named plans projected from the same draws and the same random numbers, and what each averts."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from spatial_epi.arrays import Array
from spatial_epi.engines.forward import SEED
from spatial_epi.errors import InputError, suggest
from spatial_epi.inference.problem import Problem
from spatial_epi.progress import progress
from spatial_epi.report.maps import region_map
from spatial_epi.report.page import Picture, Section, Table, Verdict
from spatial_epi.report.scenarios import scenario_chart
from spatial_epi.report.series import LEVELS, central
from spatial_epi.report.style import number
from spatial_epi.study.additions import is_running_total
from spatial_epi.study.context import Context, Finding
from spatial_epi.study.experiment import Experiment
from spatial_epi.study.observations import day_of, days_from, first_day
from spatial_epi.study.projections import (
    Outcome,
    Projection,
    outcomes,
    planned,
    project,
    save_outcome_maps,
    save_outcomes,
)
from spatial_epi.study.schema.network import Scenarios
from spatial_epi.study.territory import TOTAL, Territory

UNCHANGED = "unchanged"
_PER = 100_000


def run(context: Context) -> Finding:
    keys, territory = context.study.scenarios, context.territory
    assert keys is not None
    experiment = context.fit.experiment if context.fit else context.experiment
    observables, warnings = _observables(experiment, keys), list(_date_warnings(context, keys))
    plans = {name: planned(experiment, plan, f"scenarios.plans.{name}") for name, plan in keys.plans.items()}
    days, draws = np.arange(day_of(keys.until, context.study) + 1), _draws(context, experiment, keys.draws)
    count = len(draws[SEED])

    with progress("Running the scenarios") as advance:
        projections = {UNCHANGED: project(experiment, draws, days, observables)}
        for name, (changed, prior) in plans.items():
            advance(len(projections), len(plans) + 1)
            # An effect's random numbers follow from its name, so plans that share an intervention share its luck.
            normal = [context.generator(key).standard_normal((count, each.size)) for key, each in prior.priors.items()]
            effects = prior.values(np.hstack([np.empty((count, 0)), *normal]))
            projections[name] = project(changed, draws | effects, days, observables)
    solved = np.all([projection.solved for projection in projections.values()], axis=0)
    if not solved.any():
        raise InputError(f"No draw can be solved up to {keys.until} in every scenario. Check the effects and the date.")
    if failed := int((~solved).sum()):
        warnings.append(f"{failed} of {count} draws could not be solved in every scenario, and are left out of all.")
    projections = {name: projection.select(solved) for name, projection in projections.items()}
    found = list(outcomes(projections, keys.baseline, territory))

    totals = [outcome for outcome in found if outcome.level == TOTAL]
    summary = {"until": keys.until, "baseline": keys.baseline, "draws": count - failed, "failed_solves": failed}
    summary["plans"] = {name: {o.observable: _summary(o) for o in totals if o.scenario == name} for name in projections}
    files: dict[str, Callable[[Path], None]] = {
        "scenarios.csv": partial(save_outcomes, found=found, territory=territory)
    }
    if territory.regions:
        files["scenarios.gpkg"] = partial(save_outcome_maps, found=found, territory=territory)

    def sections() -> Iterator[Section]:
        text = (
            f"Each scenario runs the same {count - failed} {'posterior' if context.fit else 'prior'} draws to "
            f"{keys.until}. What it averts is counted draw by draw against {keys.baseline!r}; a negative number is an "
            "addition. The intervals take the plans' effects as they were given, and leave out noise in the counts."
        )
        charts = [_chart(name, projections, context) for name in observables]
        compared = [outcome for outcome in found if outcome.scenario != keys.baseline]
        yield Section("Scenarios", [text, _table(totals, keys), *charts, *_by_region(compared, territory)], rank=25)

    verdicts = [_verdict(outcome, keys) for outcome in totals if outcome.scenario != keys.baseline]
    return Finding(summary, verdicts, warnings, sections, files)


def _draws(context: Context, experiment: Experiment, count: int) -> dict[str, Array]:
    generator, parameters = context.generator(), experiment.parameters
    problem = Problem(experiment.forward(experiment.simulation([0.0])), parameters.priors, ())
    if context.fit:
        points = context.fit.posterior.subset(count)
    else:
        points = generator.standard_normal((count if problem.size or problem.noisy else 1, problem.size))
    return {SEED: np.zeros(len(points), int), **problem.values(points, generator)}


def _observables(experiment: Experiment, keys: Scenarios) -> list[str]:
    model, usual = experiment.model, experiment.simulation([0.0]).outputs
    fitted = [str(each.observable) for each in experiment.likelihoods.values() if experiment.observations.is_new(each)]
    totals = [name for name in usual if name in experiment.reports or is_running_total(model, name)]
    for name in keys.observables or ():
        if name not in (known := [*usual, *model.states]):
            raise InputError(f"scenarios.observables: the model has no {name!r}. {suggest(name, known)}")
    if not (chosen := keys.observables or [*totals, *fitted]):
        raise InputError("[scenarios]: no observable is a running total. Tally a flow, and name it in `observables`.")
    return list(dict.fromkeys(chosen))


def _date_warnings(context: Context, keys: Scenarios) -> Iterator[str]:
    """Of plans that rewrite the past, or come too late. What cannot be run at all is refused."""
    study, names = context.study, [UNCHANGED, *keys.plans]
    if UNCHANGED in keys.plans:
        raise InputError(f"scenarios.plans: {UNCHANGED!r} is the study as it was fitted. Give the plan another name.")
    if keys.baseline not in names:
        raise InputError(f"scenarios.baseline: there is no plan {keys.baseline!r}. {suggest(keys.baseline, names)}")
    now, last = context.fit.until if context.fit else first_day(study), days_from(study, keys.until)
    if last < max(1, days_from(study, now)):
        raise InputError(f"scenarios.until ({keys.until}) must come after {now}.")
    for name, plan in keys.plans.items():
        changes = [*plan.lift.values(), *(each.start for each in plan.interventions.values())]
        first = min(day_of(when, study) for when in changes)
        if context.fit and first < days_from(study, now):
            yield f"The scenario {name!r} changes days that were fitted, so it tells what might have been."
        if first >= last:
            yield f"The scenario {name!r} begins on or after {keys.until}, the last day projected."


def _summary(outcome: Outcome) -> dict[str, object]:
    total, averted = central(outcome.total[:, 0]), central(outcome.averted[:, 0])
    return {"total": total, "averted": averted, "chance_averted": outcome.better[0]}


def _verdict(outcome: Outcome, keys: Scenarios) -> Verdict:
    word, quantiles = "averted", outcome.averted[::2, 0]
    if quantiles[1] < 0:
        word, quantiles = "more", 0.0 - quantiles[::-1]
    low, median, high = map(number, quantiles)
    detail = f"By {keys.until}, against {keys.baseline!r}. 95% interval: {low} to {high}."
    return Verdict(f"{outcome.scenario}: {outcome.observable}", f"{median} {word}", detail)


def _table(totals: Sequence[Outcome], keys: Scenarios) -> Table:
    rows = [
        (o.scenario, o.observable, *o.total[[2, 0, 4], 0], *o.averted[[2, 0, 4], 0], f"{o.better[0]:.0%}")
        for o in sorted(totals, key=lambda outcome: outcome.observable)
    ]
    columns = ("Scenario", "Count", "Total", "2.5%", "97.5%", "Averted", "2.5%", "97.5%", "Draws with fewer")
    return Table(f"The whole area on {keys.until}", columns, rows)


def _chart(observable: str, projections: Mapping[str, Projection], context: Context) -> Picture:
    courses = {name: projection.course[observable] for name, projection in projections.items()}
    days = np.arange(courses[UNCHANGED].shape[1])
    lag, period = (7, "week") if len(days) > 28 else (1, "day")
    bands = {name: np.quantile(each[:, lag:] - each[:, :-lag], LEVELS, axis=0) for name, each in courses.items()}
    dates, now = (
        first_day(context.study) + days[lag:].astype("timedelta64[D]"),
        context.fit.until if context.fit else None,
    )
    figure = scenario_chart(f"New {observable} a {period}", dates, bands, now)
    return Picture(f"scenarios-{observable}", figure, "The whole area: medians, with 50% and 95% intervals.")


def _by_region(compared: Sequence[Outcome], territory: Territory) -> Iterator[Picture | Table]:
    local = [outcome for outcome in compared if outcome.level == "region"]
    for o in local if territory.regions else ():
        rate = _PER * o.averted[2] / np.where(territory.population > 0, territory.population, np.nan)
        shapes, title, unit = territory.shapes("region"), f"{o.scenario}: {o.observable}", f"for each {_PER:,} people"
        if np.any(rate < 0):
            figure = region_map(shapes, -rate, f"{title} added", unit, 0.0)
        else:
            figure = region_map(shapes, rate, f"{title} averted", unit)
        yield Picture(f"scenario-{o.scenario}-{o.observable}-map", figure, "The median of the draws.")
    for o in local:
        rows = list(zip(territory.places("region").names, *o.averted[[2, 0, 4]], strict=True))
        yield Table(
            f"{o.scenario}: {o.observable} averted by region", ("Region", "Median", "2.5%", "97.5%"), rows, True
        )
