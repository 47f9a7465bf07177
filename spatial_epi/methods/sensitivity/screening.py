"""The effects of an experiment's constants on the whole area's counts, and the fixing of those that have none."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import astuple, dataclass
from typing import Literal

import numpy as np

from spatial_epi.arrays import Array, Named
from spatial_epi.engines.forward import SEED, team_size
from spatial_epi.errors import InputError, suggest
from spatial_epi.experiment.calendar import Date, as_date
from spatial_epi.experiment.experiment import Experiment
from spatial_epi.inference.problem import Problem
from spatial_epi.inference.workspace import Seed, Workspace
from spatial_epi.methods.sensitivity.indices import Effects, Ranges, morris, negligible, sobol
from spatial_epi.notebook import ShownAsReport
from spatial_epi.prediction.trajectories import solve_in_parts

_METHODS = {"morris": morris, "sobol": sobol}
_ENDS = np.array([-1.959964, 1.959964])  # of the central 95% of a prior
_ROWS_AT_ONCE = 512


@dataclass(frozen=True, eq=False)
class Sensitivity(ShownAsReport):
    """Each observable's `effects` on the day `until`, and the `experiment` with what has no effect `fixed`."""

    method: str
    until: np.datetime64
    ranges: Ranges
    effects: dict[str, Effects]
    fixed: dict[str, Array]
    experiment: Experiment


def analyse_sensitivity(
    experiment: Experiment,
    until: Date | None = None,
    method: Literal["morris", "sobol"] = "morris",
    *,
    samples: int = 2000,
    ranges: Mapping[str, tuple[float, float] | None] | None = None,
    fix_below: float = 0.0,
    fitted_until: Date | None = None,
    seed: Seed = 0,
) -> Sensitivity:
    """Vary each constant over its range among `ranges`, or else its prior's central 95%, in at most `samples` solves.

    A parameter is fixed at its prior's median if its effect is under the share `fix_below` of the largest, both on the
    day `until` and on all the data up to `fitted_until`. Both dates are by default the last of the data.
    """
    if method not in _METHODS:
        raise InputError(f"There is no sensitivity method {method!r}. {suggest(method, _METHODS)}")
    if until is None and not experiment.observation_models:
        raise InputError("[sensitivity] needs `until`, the day on which to measure the effects.")
    workspace, until = Workspace.of(seed, "sensitivity"), as_date(until or experiment.last_day())
    varied = _ranges(experiment, ranges or {})
    forward = experiment.forward(experiment.simulation([experiment.calendar.day(until)]))
    # A stochastic engine gets one seed for all rows, so that chance is not taken for an effect.
    held = experiment.medians() | {SEED: np.array(workspace.seed())}

    def response(changed: Named) -> dict[str, Array]:
        rows = len(next(iter(changed.values())))
        values = {name: np.broadcast_to(value, (rows, *value.shape)) for name, value in held.items()} | dict(changed)
        outputs = solve_in_parts(forward, values, _ROWS_AT_ONCE, "Varying the parameters", team_size(forward))
        return {name: output[:, 0, 0] for name, output in outputs.items()}

    def analyse() -> dict[str, Array]:
        found = _METHODS[method](response, varied, samples, workspace.seed())
        return {name: np.array(astuple(each)) for name, each in found.items()}

    effects = {name: Effects(*array) for name, array in workspace.remember(str(until), analyse).items()}
    fixed = {}
    if fix_below:
        fitted = {each.observable for each in experiment.observation_models.values()}
        small = negligible({name: effects[name] for name in effects if name in fitted} or effects, fix_below)
        if small.any() and fitted:
            share = fix_below if method == "morris" else np.sqrt(fix_below)  # Sobol's is of a variance
            small &= _leave_the_fit(experiment.problem(fitted_until), varied, held, share)
        fixed = {name: held[name] for name in np.array(list(varied))[small].tolist() if name in experiment.priors}
    return Sensitivity(method, until, varied, effects, fixed, experiment.fixing(fixed) if fixed else experiment)


def constants(experiment: Experiment) -> set[str]:
    """The parameters that can be varied: those of the model and its reports that are one number."""
    of_reports = (str(setting) for each in experiment.reports.values() for setting in (each.probability, each.delay))
    return {*experiment.full_model.parameters, *of_reports} - set(experiment.variations)


def _ranges(experiment: Experiment, given: Mapping[str, tuple[float, float] | None]) -> Ranges:
    ranges, variable = {}, constants(experiment)
    for name in dict.fromkeys([*given, *experiment.priors]):
        ends = given.get(name)
        if ends and name not in variable:
            raise InputError(f"parameters.{name}: only a constant of the model, not tied or 0, can have a range.")
        if ends and not ends[0] < ends[1]:
            raise InputError(f"The range of {name} must run from the lower number to the higher.")
        if ends:
            ranges[name] = ends
        elif name in variable and name in experiment.priors:
            low, high = experiment.priors[name].distribution.value(_ENDS)
            ranges[name] = (low, high)
    return ranges


def _leave_the_fit(problem: Problem, ranges: Ranges, held: Named, share: float) -> Array:
    """(parameters,): whether crossing its range moves every stream by under a share of the most that any does.

    A delay or a diffusivity can leave the whole area's last total alone, and yet shape the days and places fitted.
    """
    values = {name: np.repeat(value[None], 2 * len(ranges), axis=0) for name, value in held.items()}
    for index, (name, ends) in enumerate(ranges.items()):
        values[name] = values[name].astype(float)
        values[name][2 * index : 2 * index + 2] = ends
    outputs = problem.shared(problem.forward, values)
    predictions = (stream.predict(outputs, problem.forward.times, values) for stream in problem.streams)
    moves = [np.linalg.norm(each[1::2] - each[::2], axis=1) for each in predictions]
    return np.all([each <= share * each.max() for each in moves], axis=0)
