"""The same draws run forward under several plans, and what each plan averts."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from spatial_epi.arrays import Array, Named
from spatial_epi.errors import InputError, suggest
from spatial_epi.inference.priors import JointPrior
from spatial_epi.models.variation import Window
from spatial_epi.parallel import share_rows
from spatial_epi.report.exports import write_csv, write_geopackage
from spatial_epi.report.series import LEVELS, by_level
from spatial_epi.study.additions import Additions, switch_of
from spatial_epi.study.experiment import Experiment
from spatial_epi.study.observations import day_of
from spatial_epi.study.parameters import Parameters, resolve
from spatial_epi.study.schema.base import Level
from spatial_epi.study.schema.network import Plan
from spatial_epi.study.territory import Territory

_ROWS_AT_ONCE = 64


@dataclass(frozen=True, eq=False)
class Projection:
    """By observable: its `course` (draws, days) in the whole area, and its `end` (draws, places) at all levels."""

    course: dict[str, Array]
    end: dict[str, Array]

    @property
    def solved(self) -> Array:
        return np.all([np.isfinite(end).all(axis=1) for end in self.end.values()], axis=0)

    def select(self, keep: Array) -> Projection:
        return Projection(*({name: array[keep] for name, array in part.items()} for part in (self.course, self.end)))


@dataclass(frozen=True, eq=False)
class Outcome:
    """One observable under one scenario, in the places of one level. Quantiles are (5, places), at `LEVELS`.

    `averted` are those of the baseline less this scenario, draw by draw; `better` is the share of draws above zero.
    """

    scenario: str
    observable: str
    level: Level
    total: Array
    averted: Array
    better: Array


def planned(experiment: Experiment, plan: Plan, section: str) -> tuple[Experiment, JointPrior]:
    """The experiment under a plan, and the priors of the plan's own effects."""
    territory, old = experiment.territory, experiment.parameters
    fixed, variations = dict(old.fixed), dict(old.variations)
    for name, when in plan.lift.items():
        if (form := variations.get(switch_of(name))) is None or form.time is None:
            hint = suggest(name, territory.study.interventions)
            raise InputError(f"{section}.lift: the study has no intervention {name!r}. {hint}")
        if (end := day_of(when, territory.study)) > (start := form.time.breaks[0]):
            variations[switch_of(name)] = replace(form, time=Window(start, end))
        else:
            fixed[switch_of(name)] = 0 * fixed[switch_of(name)]

    additions, model = Additions(territory), experiment.model
    taken = [*territory.study.parameters, *old.priors, *old.fixed, *model.states, *model.definitions]
    for name, keys in plan.interventions.items():
        additions.enter(f"{section}.interventions.{name}", {name: keys.effect}, taken)
    ties = {name: entry.formula for name, entry in additions.entries.items() if entry.formula is not None}
    model = additions.intervene(model, plan.interventions, f"{section}.interventions").define(**ties)
    new = additions.join(resolve(additions.entries, additions.entries.keys() - ties.keys(), {}, territory))
    both = Parameters(old.priors | new.priors, fixed | new.fixed, variations | new.variations)
    for name in set(model.parameters) - {*both.priors, *both.fixed}:
        raise InputError(f"{section}: an effect uses {name!r}, which is no parameter. {suggest(name, taken)}")
    return replace(experiment, model=model, parameters=both), JointPrior(new.priors)


def project(experiment: Experiment, draws: Named, days: Array, observables: Sequence[str]) -> Projection:
    """`draws` (count, ...) hold every parameter that has a prior, and the seeds of a stochastic engine."""
    forward = experiment.forward(experiment.simulation(days, experiment.territory.levels, observables))
    count = len(next(iter(draws.values())))
    fixed = {name: np.broadcast_to(a, (count, *np.shape(a))) for name, a in experiment.parameters.fixed.items()}
    values = {**draws, **fixed}

    def rows(batch: Named) -> dict[str, Array]:
        return {name: np.hstack([output[:, :, 0], output[:, -1]]) for name, output in forward(batch).items()}

    parts = [
        share_rows(rows, {name: value[first : first + _ROWS_AT_ONCE] for name, value in values.items()})
        for first in range(0, count, _ROWS_AT_ONCE)
    ]
    whole = {name: np.concatenate([part[name] for part in parts]) for name in observables}
    return Projection(*({name: np.hsplit(a, [len(days)])[half] for name, a in whole.items()} for half in (0, 1)))


def outcomes(projections: dict[str, Projection], baseline: str, territory: Territory) -> Iterator[Outcome]:
    for scenario, projection in projections.items():
        for observable, end in projection.end.items():
            averted = projections[baseline].end[observable] - end
            for level, places in territory.slices(territory.levels).items():
                total, saved = (np.quantile(each[:, places], LEVELS, axis=0) for each in (end, averted))
                yield Outcome(scenario, observable, level, total, saved, np.mean(averted[:, places] > 0, axis=0))


def save_outcomes(path: Path, found: Sequence[Outcome], territory: Territory) -> None:
    """One row for each scenario, observable and place."""
    parts = []
    for outcome in found:
        places = territory.places(outcome.level)
        labels = {"scenario": outcome.scenario, "observable": outcome.observable, "level": outcome.level}
        parts.append(pd.DataFrame({**labels, "region": places.ids, "name": places.names, **_columns(outcome)}))
    write_csv(path, pd.concat(parts, ignore_index=True))


def save_outcome_maps(path: Path, found: Sequence[Outcome], territory: Territory) -> None:
    """A layer for each level, with a feature for each scenario, observable and place."""
    from geopandas import GeoDataFrame

    assert territory.regions is not None
    layers = {}
    for level in territory.levels[1:]:
        places, shapes = territory.places(level), territory.shapes(level)
        labels = {"region": places.ids, "name": places.names, "geometry": shapes}
        parts = [
            pd.DataFrame({"scenario": each.scenario, "observable": each.observable, **labels, **_columns(each)})
            for each in found
            if each.level == level
        ]
        layers[f"{level}s"] = GeoDataFrame(pd.concat(parts, ignore_index=True), crs=territory.regions.crs)
    write_geopackage(path, layers)


def _columns(outcome: Outcome) -> dict[str, Array]:
    total, averted = by_level(outcome.total, prefix="total_"), by_level(outcome.averted, prefix="averted_")
    return {**total, **averted, "chance_averted": outcome.better}
