"""Sensitivity: which parameters matter, before any is calibrated."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import astuple, replace

import numpy as np

from spatial_epi.analysis.sensitivity import Effects, Ranges, morris, negligible, sobol
from spatial_epi.arrays import Array, Named
from spatial_epi.engines.forward import SEED
from spatial_epi.errors import InputError, Note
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


def _ranges(context: Context, experiment: Experiment) -> dict[str, tuple[float, float]]:
    ranges, parameters = {}, experiment.parameters
    for name, entry in context.study.parameters.items():
        if name not in experiment.model.parameters or name in parameters.variations:
            if entry.range:
                raise InputError(f"parameters.{name}: only a constant of the model, not tied or 0, can have a range.")
        elif entry.range:
            ranges[name] = entry.range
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
