"""Sensitivity: which parameters matter, before any is calibrated."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import astuple, replace

import numpy as np

from spatial_epi.arrays import Array, Named
from spatial_epi.engines.forward import SEED
from spatial_epi.errors import InputError, Note
from spatial_epi.inference.problem import Problem
from spatial_epi.methods.sensitivity.indices import Effects, Ranges, morris, negligible, sobol
from spatial_epi.parallel import share_rows
from spatial_epi.progress import progress
from spatial_epi.report.page import Picture, Section, Table
from spatial_epi.report.sensitivity import effects_chart
from spatial_epi.study.context import Context, Finding
from spatial_epi.study.experiment import Experiment
from spatial_epi.study.observations import days_from

_ROWS_AT_ONCE = 512
_ENDS = np.array([-1.959964, 1.959964])  # of the central 95% of a prior
_KEYS = {"morris": ("mu_star", "mu_star_margin", "sigma"), "sobol": ("total", "total_margin", "first_order")}
_LABELS = {"morris": ("μ*, the mean effect", "σ, its spread"), "sobol": ("total index", "first-order index")}


def run(context: Context) -> Finding:
    study, experiment = context.study, context.experiment
    keys = study.sensitivity
    assert keys is not None
    asked = keys.until or (study.calibration.until if study.calibration else None)
    if asked is None and not experiment.likelihoods:
        raise InputError("[sensitivity] needs `until`, the day on which to measure the effects.")
    until, ranges = asked or experiment.last_day(), _ranges(context, experiment)
    forward = experiment.forward(experiment.simulation([days_from(study, until)]))
    # A stochastic engine gets one seed for all rows, so that chance is not taken for an effect.
    held = experiment.parameters.medians() | {SEED: np.array(context.seed())}

    def response(varied: Named) -> dict[str, Array]:
        rows, parts = len(next(iter(varied.values()))), []
        values = {name: np.broadcast_to(value, (rows, *value.shape)) for name, value in held.items()} | dict(varied)
        with progress("Varying the parameters") as advance:
            for first in range(0, rows, _ROWS_AT_ONCE):
                advance(first, rows)
                parts.append(share_rows(forward, {n: v[first : first + _ROWS_AT_ONCE] for n, v in values.items()}))
        return {name: np.concatenate([part[name][:, 0, 0] for part in parts]) for name in parts[0]}

    def analyse() -> dict[str, Array]:
        found = (morris if keys.method == "morris" else sobol)(response, ranges, keys.samples, context.seed())
        return {name: np.array(astuple(each)) for name, each in found.items()}

    effects = {name: Effects(*array) for name, array in context.remember(str(until), analyse).items()}
    fitted = {each.observable for each in experiment.likelihoods.values()}
    small = negligible({name: effects[name] for name in effects if name in fitted} or effects, keys.fix_below)
    if keys.fix_below and small.any() and experiment.likelihoods:
        last = (study.calibration and study.calibration.until) or experiment.last_day()
        share = keys.fix_below if keys.method == "morris" else np.sqrt(keys.fix_below)  # Sobol's is of a variance
        small &= _leave_the_fit(experiment.problem(last), ranges, held, share)
    fixed = {
        name: held[name]
        for name, is_small in zip(ranges, small, strict=True)
        if keys.fix_below and is_small and name in experiment.parameters.priors
    }
    if fixed:
        context.experiment = replace(experiment, parameters=experiment.parameters.fixing(fixed))
        at = ", ".join(f"{name} = {value:.3g}" for name, value in fixed.items())
        context.notes.append(Note(f"The sensitivity analysis found little effect of these, and fixed them: {at}."))

    measures = {
        observable: {
            name: dict(zip(_KEYS[keys.method], row, strict=True))
            for name, row in zip(ranges, np.transpose(astuple(each)), strict=True)
        }
        for observable, each in effects.items()
    }
    summary = {"method": keys.method, "until": until, "ranges": ranges, "effects": measures, "fixed": fixed}
    return Finding(summary, sections=lambda: _sections(keys.method, str(until), ranges, effects, fixed))


def _leave_the_fit(problem: Problem, ranges: Ranges, held: Named, share: float) -> Array:
    """(parameters,): whether crossing its range moves every stream by under a share of the most that any does.

    A delay or a diffusivity can leave the whole area's last total alone, and yet shape the days and places fitted.
    """
    values = {name: np.repeat(value[None], 2 * len(ranges), axis=0) for name, value in held.items()}
    for index, (name, ends) in enumerate(ranges.items()):
        values[name] = values[name].astype(float)
        values[name][2 * index : 2 * index + 2] = ends
    outputs = share_rows(problem.forward, values)
    predictions = (stream.predict(outputs, problem.forward.times) for stream in problem.streams)
    moves = [np.linalg.norm(each[1::2] - each[::2], axis=1) for each in predictions]
    return np.all([each <= share * each.max() for each in moves], axis=0)


def _ranges(context: Context, experiment: Experiment) -> dict[str, tuple[float, float]]:
    """Priors come from interventions, seeding, reports and earlier stages as well as from [parameters]."""
    ranges, parameters, entries = {}, experiment.parameters, context.study.parameters
    of_reports = (setting for report in experiment.reports.values() for setting in (report.probability, report.delay))
    constants = {*experiment.model.parameters, *of_reports} - set(parameters.variations)
    for name in dict.fromkeys([*entries, *parameters.priors]):
        given = entries[name].range if name in entries else None
        if name not in constants:
            if given and context.study.selection is None:  # with a selection, it may be another candidate's
                raise InputError(f"parameters.{name}: only a constant of the model, not tied or 0, can have a range.")
        elif given:
            ranges[name] = given
        elif name in parameters.priors:
            low, high = parameters.priors[name].distribution.value(_ENDS)
            ranges[name] = (low, high)
    return ranges


def _sections(
    method: str, until: str, ranges: Ranges, effects: Mapping[str, Effects], fixed: Named
) -> Iterator[Section]:
    names, unit = list(ranges), "people" if method == "morris" else "share of the variance"
    pictures = [
        Picture(
            f"sensitivity-{name}",
            effects_chart(f"What moves {name} on {until}", names, each, _LABELS[method], unit),
            "The black lines are 95% intervals.",
        )
        for name, each in effects.items()
    ]
    rows = [
        (name, *ranges[name], *(each.size[index] for each in effects.values()), name in fixed)
        for index, name in enumerate(names)
    ]
    table = Table("Ranges and effects", ("Parameter", "From", "To", *effects, "Fixed"), rows)
    text = f"Each parameter was varied over its range by the method of {method.capitalize()}."
    yield Section("Which parameters matter", [text, *pictures, table], rank=55)
